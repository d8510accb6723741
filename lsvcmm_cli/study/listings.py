"""The lists of all the input's features and samples, with the reason why any is left out."""

import numpy as np
import pandas as pd

from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.labels import FEATURE
from lsvcmm_cli.study.cohort import Cohort
from lsvcmm_cli.study.design.time_grid import Timeline


def list_samples(cohort: Cohort, timeline: Timeline) -> pd.DataFrame:
    timed = cohort.samples["time"].dropna()
    samples = cohort.samples.assign(time=pd.Series(timeline.shown(timed.to_numpy()), timed.index))
    return samples.assign(depth=np.nan) if cohort.abundances.least < 0 else samples


def list_features(
    as_read: FeatureTable, cohort: Cohort, prevalence: np.ndarray, reasons: np.ndarray, rank: str | None
) -> pd.DataFrame:
    """Under --rank the rows are sums, of which the features that were never selected are no part."""
    features = _rows(cohort.table, cohort.abundances.features, prevalence, reasons)
    features["contaminant"] = cohort.contaminants
    features["rank"] = rank.casefold() if rank else FEATURE
    if rank is not None or len(features) == len(as_read.features):
        return features
    ids = sorted(set(as_read.features) - set(features.index))
    others = _rows(as_read, ids, np.full(len(ids), np.nan), "left out by --drop-features or --keep-features")
    others.loc[cohort.standard_features, "reason"] = "named by --relative-to"
    return pd.concat([features, others.assign(rank=FEATURE)]).sort_index()


def _rows(table: FeatureTable, ids: list[str], prevalence: np.ndarray, reasons: np.ndarray | str) -> pd.DataFrame:
    lineages = table.taxonomy.lineages if table.taxonomy else {}
    columns = {
        "reason": reasons,
        "taxonomy": [";".join(lineages.get(feature, ())) for feature in ids],
        "prevalence": prevalence,
        "absent_from": "",
    }
    return pd.DataFrame(columns, index=pd.Index(ids, dtype=object))
