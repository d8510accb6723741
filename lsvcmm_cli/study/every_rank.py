"""Add the clades to a study of features. The reference, the panel and the warnings stay those of the features."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import counted
from lsvcmm_cli.log import Log
from lsvcmm_cli.study.cohort import Cohort
from lsvcmm_cli.study.diagnostics.of_response import absences
from lsvcmm_cli.study.response.features import filter_reasons
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.study.table.clades import find_clades
from lsvcmm_cli.study.table.counts import Counts


def with_clades(study: Study, cohort: Cohort, least_prevalence: float, log: Log) -> Study:
    every = cohort.abundances.of_samples(cohort.cells.index)
    clades = find_clades(cohort.abundances.features, every, cohort.table.taxonomy, cohort.table.source)
    if not clades.ids:
        log.notes.append("The taxonomy puts no two features in a clade of their own, so --rank all adds no tests.")
        return study
    sums = Counts(clades.sums, np.arange(len(clades.ids)), every.columns)
    prevalence = sums.samples_holding() / len(cohort.cells)
    reasons = filter_reasons(prevalence, least_prevalence, study.scale)
    added = pd.DataFrame(
        {"reason": reasons, "taxonomy": clades.lineages, "prevalence": prevalence, "rank": clades.ranks},
        pd.Index(clades.ids, dtype=object),
    ).assign(absent_from=np.where(reasons == "", absences(study.design, sums), ""))
    features = pd.concat([study.features, added]).sort_index()
    features["parent"] = pd.Series(clades.around, dtype=object).reindex(features.index, fill_value="")

    own, ids = study.kept.counts, features.index[features["reason"] == ""]
    rows = study.kept_ids.append(added.index).get_indexer(ids)
    kept = replace(
        study.kept,
        counts=Counts(sparse.vstack([own.table[own.rows], clades.sums], format="csr"), rows, own.columns),
        prevalence=features.loc[ids, "prevalence"].to_numpy(float),
        clades=np.flatnonzero(rows >= len(own)),
        parents=ids.get_indexer(pd.Index(features.loc[ids, "parent"])),
    )
    log.notes.append(
        f"Testing {counted(len(kept.clades), 'clade')} beside the {counted(len(own), 'feature')}, with one false "
        "discovery rate. A clade's counts include its features that the filter leaves out."
    )
    return replace(study, features=features, kept=kept, response=replace(study.response, features=kept))
