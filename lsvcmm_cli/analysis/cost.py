"""Roughly what a run will take. The constants are from one machine's timings of 12 to 500 coefficients."""

from typing import NamedTuple

from lsvcmm_cli.analysis.procedures import Procedure
from lsvcmm_cli.study.response.features import PANEL_SIZE
from lsvcmm_cli.study.study import Study

LONG_SECONDS = 600


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    @property
    def words(self) -> str:
        units = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
        unit, length = next((unit, length) for unit, length in units if self.seconds >= 2 * length)
        return f"{float(f'{self.seconds / length:.1g}'):,.0f} {unit} and {max(self.megabytes / 1000, 0.3):.1f} GB"


def estimate_cost(study: Study, procedure: Procedure, threads: int, shards: int) -> Cost:
    samples, coefficients = study.layout.samples, study.layout.coefficients
    features = len(study.kept) / shards
    tests = len(study.tested) * procedure.scores_features
    pass_over_data = 6e-4 + 3.5e-7 * samples
    fitting, testing = pass_over_data + 1.2e-8 * coefficients**3, tests * (pass_over_data + 4e-10 * coefficients**3)
    each = (fitting + testing) * (1.5 if study.scale.fits_counts else 1)
    refit = 1e-4 + 1e-8 * samples * coefficients if study.scale.fits_counts else 8e-6 + 7e-9 * coefficients**2
    each += procedure.refits * refit
    setting_up = 4e-9 * coefficients**3 * (1 + tests) + min(len(study.kept), PANEL_SIZE) * testing / 2
    design = 8 * samples * coefficients * (50 + 3 * tests) + min(3e5 * study.layout.subjects, 1.6e8)
    output = features * (8 * samples + 400 * sum(map(len, study.estimable.values())))
    held = design + output + 16 * study.kept.counts.table.nnz
    return Cost(2 + (setting_up + features * each) / threads, 200 + 50 * threads + held / 1e6)
