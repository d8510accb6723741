"""What the speed benchmark times. A row is a run of this version, and the runs that it is set against."""

import functools
import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rivals import has_r_package
from speed_inputs import (
    dense_tsv,
    for_r,
    ladder_tree,
    random_tree,
    sheets_of,
    simulated,
    sparse_biom,
    with_measurements,
)
from tables import ROOT

RELEASE = "f7ba2d6"
RELEASE_LABEL = f"release {RELEASE}"
TOMKOVICH_FEATURES = 368
EXAMPLE = (ROOT / "example_data/otu.biom", ROOT / "example_data/meta.tsv", "--formula", "~ genotype * diagnosis + sex")
SAME_WORK = ("--bandwidth", 0.2, "--inference", "bootstrap")
COMMUNITY = ("--community",)
TWEEDIE = ("--family", "tweedie")


class Unavailable(Exception):
    """A row needs a study or a program that is not here."""


def timed(command, **variables):
    """Wall seconds, CPU seconds and peak MB of one process, in a folder of its own; and what it printed."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment |= {name: str(value) for name, value in variables.items()}
    with tempfile.TemporaryDirectory() as folder:
        # GNU time, because a child's peak memory as Python sees it starts from its parent's.
        command = ["/usr/bin/time", "-f", "%U %S %M", *map(str, command)]
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        wall = time.perf_counter() - start
    if done.returncode:
        raise Unavailable(f"{' '.join(command[3:])} failed:\n{done.stderr[-2000:]}")
    user, system, kilobytes = map(float, done.stderr.split()[-3:])
    return np.array([wall, user + system, kilobytes / 1000]), done.stdout


@dataclass(frozen=True)
class Bench:
    """Each method that times gives a function, which makes one measurement whenever it is called."""

    cache: Path
    tomkovich_folder: Path
    scale: float
    with_release: bool

    def release(self):
        if not (folder := self.cache / RELEASE).exists():
            archive = subprocess.run(["git", "archive", RELEASE, "lsvcmm_cli"], cwd=ROOT, capture_output=True)
            if archive.returncode:
                raise Unavailable(f"git has no commit {RELEASE} here. Use a full clone.")
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
        return folder

    def tomkovich(self, column="vendor"):
        if not self.tomkovich_folder.is_dir():
            raise Unavailable("the Tomkovich study was not found. Give its folder with --tomkovich.")
        files = (self.tomkovich_folder / name for name in ("vendors.subsample.shared", "processed_metadata.tsv"))
        return *files, "--formula", f"~ {column}", "--subject", "mouse_id", "--time", "day"

    def study(self, features, subjects, write_table=dense_tsv):
        return simulated(self.cache, write_table, round(features * self.scale), max(8, round(subjects * self.scale)))

    def lsvcmm(self, source, *arguments, compiled=None):
        command = [sys.executable, "-m", "lsvcmm_cli", *arguments]
        return timed(command, PYTHONPATH=source, NUMBA_CACHE_DIR=compiled or self.cache / "compiled")[0]

    def fit(self, study, options=(), *, source=ROOT, threads=2):
        warm_up(self, source, options)
        return lambda: self.lsvcmm(source, "fit", *study, *options, "--threads", threads)

    def check(self, source):
        self.lsvcmm(source, "check", *EXAMPLE)
        return lambda: self.lsvcmm(source, "check", *EXAMPLE)

    def compiling(self, source):
        """What a first run of the example takes beyond a second."""
        self.lsvcmm(source, "check", *EXAMPLE)

        def measure():
            with tempfile.TemporaryDirectory() as empty:
                cold, warm = (self.lsvcmm(source, "fit", *EXAMPLE, "--threads", 2, compiled=empty) for _ in range(2))
            return np.array([*(cold - warm)[:2], cold[2]])

        return measure

    def in_r(self, package, script, argument, features, column="vendor"):
        """A script that prints its seconds per OTU is scaled from them to the whole study."""
        if not has_r_package(package):
            raise Unavailable(f"the R package {package} is not installed.")
        total = for_r(*self.tomkovich()[:2], column, features, path := self.cache / f"for_r_{column}_{features}.tsv")

        def measure():
            command = ["Rscript", Path(__file__).with_name(script), path, argument]
            figures, printed = timed(command, OPENBLAS_NUM_THREADS=1, OMP_NUM_THREADS=1)
            if per_feature := re.search(r"seconds_per_feature (\S+) (\S+)", printed):
                figures[:2] = [float(seconds) * total for seconds in per_feature.groups()]
            return figures

        return measure

    def beside_release(self, study, options=()):
        return self.of_both(lambda source: self.fit(study, options, source=source))

    def beside_r(self, label, package, script, argument, features, column="vendor", options=()):
        features = max(round(features * self.scale), 2)
        label += f", from {features} of the OTUs" * (features < TOMKOVICH_FEATURES)
        return self.fit(self.tomkovich(column), options), {
            label: self.in_r(package, script, argument, features, column)
        }

    def beside_linda(self):
        return self.beside_r("LinDA", "LinDA", "r_peers.R", "LinDA", TOMKOVICH_FEATURES)

    def beside_maaslin(self, column, features):
        return self.beside_r("MaAsLin 3", "maaslin3", "r_peers.R", "maaslin3", features, column)

    def beside_r_package(self, work, options):
        return self.beside_r("R package", "LSVCMM", "r_baseline.R", work, 2, options=options)

    def beside_a_tenth(self, study, label, tenth):
        own, others = self.beside_release(study)
        return own, others | {label: self.fit(tenth)}

    def with_tree(self, features, subjects, write_tree):
        study, tree = self.study(features, subjects), write_tree(self.cache, round(features * self.scale))
        return self.fit((*study, "--tree", tree), COMMUNITY), {"without it": self.fit(study)}

    def ladder(self, features, subjects):
        """Few features are fitted, so that the tree's part shows."""
        study = *self.study(features, subjects), "--min-prevalence", 0.999, "--tree"
        trees = (write_tree(self.cache, round(features * self.scale)) for write_tree in (ladder_tree, random_tree))
        ladder, balanced = (self.fit((*study, tree), COMMUNITY) for tree in trees)
        return ladder, {"a random tree": balanced}

    def shards(self, count, *size):
        runs = [self.fit((*self.study(*size), "--shard", f"{index + 1}/{count}"), threads=1) for index in range(count)]

        def measure():
            figures = np.array([run() for run in runs])
            return np.array([*figures[:, :2].sum(axis=0), figures[:, 2].max()])

        return measure, {"one whole run": self.fit(self.study(*size), threads=1)}

    def sheets(self, count, subjects_each):
        table, metadata, *formula = self.study(50, count * subjects_each)
        first, *more = sheets_of(metadata, count)
        further = [argument for sheet in more for argument in ("--metadata", sheet)]
        return lambda: self.lsvcmm(ROOT, "check", table, first, *further, *formula), {
            "one sheet": lambda: self.lsvcmm(ROOT, "check", table, metadata, *formula)
        }

    def screen(self, count, *size):
        table, metadata, *_ = self.study(*size)
        every, one = (
            self.fit((table, with_measurements(metadata, count), "--screen", name)) for name in ("host*", "host0")
        )
        return every, {"one measurement": one}

    def every_rank(self):
        study = *self.tomkovich(), "--taxonomy", self.tomkovich_folder / "vendors.taxonomy"
        return self.fit((*study, "--rank", "all")), {"the OTUs alone": self.fit(study)}

    def power(self):
        pilot = [argument for argument in self.tomkovich() if argument not in ("--formula", "~ vendor")]
        return lambda: self.lsvcmm(ROOT, "power", *pilot, "--threads", 2), {
            "the default analysis": self.fit(self.tomkovich())
        }

    def shard(self, *size):
        return self.beside_release((*self.study(*size), "--shard", "1/100"))

    def of_both(self, timing):
        return timing(ROOT), {RELEASE_LABEL: timing(self.release())} if self.with_release else {}


@functools.cache
def warm_up(bench, source, options):
    """Fill the compile cache for those options."""
    bench.lsvcmm(source, "fit", *simulated(bench.cache, dense_tsv, 100, 20), *options)


ROWS = {
    "tomkovich": ("Tomkovich, default analysis", lambda bench: bench.beside_release(bench.tomkovich())),
    "two-groups": ("Tomkovich, two groups", lambda bench: bench.beside_release(bench.tomkovich("experiment"))),
    "same-work": ("Tomkovich, the same work as R", lambda bench: bench.beside_release(bench.tomkovich(), SAME_WORK)),
    "tweedie": (
        "Tomkovich, `--family tweedie`",
        lambda bench: (bench.fit(bench.tomkovich(), TWEEDIE), {"the Gaussian default": bench.fit(bench.tomkovich())}),
    ),
    "features": (
        "10,000 features × 2,000 samples",
        lambda bench: bench.beside_a_tenth(bench.study(10_000, 200), "a tenth of the features", bench.study(1000, 200)),
    ),
    "subjects": (
        "1,000 features × 20,000 samples",
        lambda bench: bench.beside_a_tenth(bench.study(1000, 2000), "a tenth of the subjects", bench.study(1000, 200)),
    ),
    "threads": (
        "1,000 features × 2,000 samples",
        lambda bench: (bench.fit(bench.study(1000, 200)), {"one thread": bench.fit(bench.study(1000, 200), threads=1)}),
    ),
    "community": ("10,000 features × 2,000 samples, `--tree`", lambda bench: bench.with_tree(10_000, 200, random_tree)),
    "ladder": ("20,000 features × 200 samples, a ladder-shaped `--tree`", lambda bench: bench.ladder(20_000, 20)),
    "shards": ("Ten shards of 10,000 features × 2,000 samples, together", lambda bench: bench.shards(10, 10_000, 200)),
    "sheets": ("`check` with 100 sheets of 100 samples", lambda bench: bench.sheets(100, 10)),
    "screen": ("`--screen` of 100 measurements, 300 features × 400 samples", lambda bench: bench.screen(100, 300, 40)),
    "every-rank": ("Tomkovich, `--rank all`", lambda bench: bench.every_rank()),
    "power": ("`power` on Tomkovich", lambda bench: bench.power()),
    "dense-shard": ("One shard in 100 of a dense 50,000 × 1,000 TSV", lambda bench: bench.shard(50_000, 100)),
    "sparse-shard": (
        "One shard in 100 of a sparse 200,000 × 10,000 BIOM table",
        lambda bench: bench.shard(200_000, 1000, sparse_biom),
    ),
    "check": ("`check` on the example", lambda bench: bench.of_both(bench.check)),
    "compile": ("The first run's compile", lambda bench: bench.of_both(bench.compiling)),
    "linda": ("Tomkovich, default analysis", lambda bench: bench.beside_linda()),
    "maaslin3": ("Tomkovich, default analysis", lambda bench: bench.beside_maaslin("vendor", 8)),
    "maaslin3-two-groups": ("Tomkovich, two groups", lambda bench: bench.beside_maaslin("experiment", 92)),
    "r-same-work": ("Tomkovich, the same work as R", lambda bench: bench.beside_r_package("bootstrap", SAME_WORK)),
    "r-tweedie": ("Tomkovich, `--family tweedie`", lambda bench: bench.beside_r_package("tweedie", TWEEDIE)),
}
