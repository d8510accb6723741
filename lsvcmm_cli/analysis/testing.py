"""Set up the test of each effect."""

import numpy as np

from lsvcmm_cli.inference.significance.arrangements import Allowance
from lsvcmm_cli.inference.significance.comparison import Comparison, Test
from lsvcmm_cli.inference.significance.moderated import ModeratedTest
from lsvcmm_cli.inference.significance.null_fits import Block
from lsvcmm_cli.inference.significance.pooled import PooledTest
from lsvcmm_cli.inference.significance.separate import SeparateTest
from lsvcmm_cli.study.study import Study

POOLED_PANEL = 256
# Its p-values are no finer than one in the panel times the arrangements.
MODERATED_PANEL = 4000


def plan_comparisons(study: Study) -> list[Comparison]:
    effects, allowance = study.tested if study.settings.inference != "none" else [], Allowance(study.layout.subjects)
    return [Comparison(study.layout, study.settings, effect, study.design.fixed, allowance) for effect in effects]


def block_of(study: Study, features: np.ndarray) -> Block:
    response, settings = study.response, study.settings
    is_pooled = settings.inference == "calibrated" and settings.test == "pooled"
    present = response.where_present(features) if is_pooled else None
    if settings.family == "tweedie":
        log_ratios = None if present is None else response.transformed(features)
        return Block(response.in_reads(features), present, response.log_sizes, log_ratios, response.is_equalized)
    return Block(response[features], present, equalized=response.is_equalized)


def panel_of(study: Study) -> np.ndarray:
    """The features that the tests learn from, before any that cannot be fitted are taken out."""
    if study.settings.inference == "moderated":
        count = len(study.response)
        return np.linspace(0, count - 1, min(count, MODERATED_PANEL)).round().astype(int)
    return study.response.panel(POOLED_PANEL)


def build_test(study: Study, comparison: Comparison, panel: np.ndarray, panel_block: Block) -> Test:
    if study.settings.inference == "moderated":
        return ModeratedTest(comparison, panel_block)
    if study.settings.test == "separate" or not len(panel):
        return SeparateTest(comparison)
    return PooledTest(comparison, panel, panel_block)
