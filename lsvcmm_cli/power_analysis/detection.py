"""The default test of `fit`, without the curves and sizes, which have no say in what is found."""

import numpy as np
import pandas as pd

from lsvcmm_cli.analysis.procedures import procedure_of
from lsvcmm_cli.analysis.runner import normalizations_of
from lsvcmm_cli.analysis.screening import fittable
from lsvcmm_cli.analysis.stable_taxa import find_stable_taxa
from lsvcmm_cli.analysis.testing import plan_comparisons
from lsvcmm_cli.inference.significance.multiplicity import benjamini_hochberg
from lsvcmm_cli.options.plan import Plan
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.threads import worker_pool


def qvalues(study: Study, plan: Plan) -> pd.Series:
    """By feature, for a study with one tested effect. They are missing for features that cannot be tested."""
    comparisons = plan_comparisons(study, plan.inference, plan.curves)
    # The threads are spent on whole studies.
    with worker_pool(1) as pool:
        normalizations = normalizations_of(
            study, comparisons, find_stable_taxa(study, comparisons, pool), plan.inference
        )
        (test,) = procedure_of(plan.inference).tests(study, comparisons, normalizations, pool)
    pvalues = np.full(len(study.kept), np.nan)
    features, step = fittable(study, np.arange(len(study.kept))), study.layout.features_at_once
    for start in range(0, len(features), step):
        block = features[start : start + step]
        with np.errstate(all="ignore"):
            pvalues[block] = test(block, study.kept.counts[block]).pvalues
    return pd.Series(benjamini_hochberg(pvalues), study.kept_ids)
