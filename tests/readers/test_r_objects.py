"""Objects that R itself saved, by tests/data/r_objects/write.R."""

import gzip

import numpy as np
import pytest
from reading import CELLS, COUNTS, METADATA, cells, counts, read
from support import DATA, prepared

from lsvcmm_cli.errors import DataError, LsvcmmError, UsageError

SAVED = DATA / "r_objects"


@pytest.mark.parametrize(
    ("name", "label"),
    [("phyloseq.rds", None), ("experiment.rds", None), ("one_study.RData", None), ("two_studies.RData", "experiment")],
)
def test_an_object_gives_its_counts_taxonomy_and_sample_data(tmp_path, name, label):
    inputs, log = read(tmp_path, SAVED / name, None, label=label)
    assert (counts(inputs.table), log.warnings) == (COUNTS, [])
    assert inputs.table.taxonomy.lineages == {"A": ("Bacteria", "Firmicutes"), "B": ("Archaea",)}
    assert inputs.metadata.cells.to_numpy().tolist() == [
        ["WT", "0", "1", "2024-01-31", "TRUE", "Zürich", "2024-01-31"],
        ["KO", "4", "2", "", "FALSE", "", "2024-02-01"],
        ["KO", "8", "3", "2024-03-27", "", "x", "2024-02-02"],
    ]
    assert [level for level in inputs.metadata.levels["group"] if level != "het"] == ["WT", "KO"]


def test_a_matrix_and_a_data_frame_are_a_table_and_its_metadata(tmp_path):
    inputs, _ = read(tmp_path, SAVED / "matrix.rds", SAVED / "sheet.rds")
    assert (counts(inputs.table), cells(inputs)) == (COUNTS, CELLS)
    with pytest.raises(UsageError, match="Give the METADATA file"):
        read(tmp_path, SAVED / "matrix.rds", None)


def test_a_sheet_that_is_given_replaces_the_objects_own(tmp_path):
    assert cells(read(tmp_path, SAVED / "phyloseq.rds", METADATA.replace("WT", "x"))[0])["group"]["s1"] == "x"


def test_objects_and_assays_are_chosen_by_label(tmp_path):
    with pytest.raises(DataError, match=r"'study', 'experiment'.*--label"):
        read(tmp_path, SAVED / "two_studies.RData", None)
    table = read(tmp_path, SAVED / "two_studies.RData", None, label="experiment/shares")[0].table
    assert counts(table)["A"]["s1"] == 0.2


def test_a_factors_first_level_is_the_reference():
    study, _ = prepared(DATA / "cases/phyloseq/study.rds", None)  # its levels are trt, ctl
    assert [effect.name for effect in study.tested] == ["group[T.ctl]"]


def test_damage_never_escapes_as_another_exception(tmp_path):
    rng, whole = np.random.default_rng(0), gzip.decompress((SAVED / "two_studies.RData").read_bytes())
    refused = 0
    for trial in range(400):
        data = bytearray(whole)
        data[rng.integers(len(data))] = rng.choice([0, 1, 2, 13, 16, 254, 255])
        try:
            read(tmp_path, bytes(data), None, label=["study", "experiment"][trial % 2])
        except LsvcmmError:
            refused += 1
    assert 0 < refused < 400
