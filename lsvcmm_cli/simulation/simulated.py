"""A simulated study, and its files."""

import re
from dataclasses import dataclass
from pathlib import Path

import biom
import h5py
import pandas as pd

from lsvcmm_cli.errors import UsageError
from lsvcmm_cli.results.ownership import opening
from lsvcmm_cli.results.staging import replacing

MARKER = "SIMULATED.txt"
_GENERATOR = "lsvcmm simulate"
_BEGINNINGS = {
    "otu.biom": _GENERATOR,
    "table.tsv": r"\Afeature\tS0",
    "meta.tsv": r"\Asample\t.*\n(S0\d+|M\d+\.w\d+)\t",
    "truth.tsv": r"\Afeature\tterm\ttime\teffect\n",
}


@dataclass(frozen=True)
class Simulated:
    """`table` is features x samples. `truth` has the columns feature, term, time and effect."""

    table: pd.DataFrame
    metadata: pd.DataFrame
    truth: pd.DataFrame
    description: str
    lineages: list[list[str]] | None = None

    def write(self, folder: Path) -> list[str]:
        """Counts with a taxonomy go to BIOM, and other values to TSV. Gives the files' names."""
        _refuse_other_data(folder)
        with replacing(folder) as stage:
            if self.lineages is None:
                self.table.to_csv(stage / "table.tsv", sep="\t", float_format="%.6g")
            else:
                self._write_biom(stage / "otu.biom", self.lineages)
            self.metadata.to_csv(stage / "meta.tsv", sep="\t")
            self.truth.to_csv(stage / "truth.tsv", sep="\t", index=False, float_format="%.6g")
            (stage / MARKER).write_text(self.description + "\n")
            return sorted(path.name for path in stage.iterdir())

    def _write_biom(self, path: Path, lineages: list[list[str]]) -> None:
        table = biom.Table(
            self.table.to_numpy(),
            list(self.table.index),
            list(self.table.columns),
            observation_metadata=[{"taxonomy": lineage} for lineage in lineages],
            table_id="simulated",
            type="OTU table",
        )
        with h5py.File(path, "w") as file:
            table.to_hdf5(file, generated_by=_GENERATOR)


def _refuse_other_data(folder: Path) -> None:
    """A simulated file has the marker beside it, and begins as ours do."""
    for name, pattern in _BEGINNINGS.items():
        if (path := folder / name).is_file() and path.stat().st_size:
            content = path.read_bytes() if name == "otu.biom" and (folder / MARKER).exists() else opening(path)
            if not ((folder / MARKER).exists() and re.search(pattern.encode(), content)):
                raise UsageError(f"{path} was not simulated, and would be lost. Choose another folder with -o.")
