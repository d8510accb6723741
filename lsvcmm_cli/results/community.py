"""Add the community's tables and record to the results."""

from dataclasses import replace
from importlib.metadata import version

import pandas as pd

from lsvcmm_cli.community.analysis import CommunityAnalysis
from lsvcmm_cli.community.differences import Difference
from lsvcmm_cli.meaning import Meaning
from lsvcmm_cli.results.assemble import with_shown_times
from lsvcmm_cli.results.record import CommunityRecord, as_json, listed_comparisons
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import COMMUNITY_TABLES
from lsvcmm_cli.results.tsv import typed
from lsvcmm_cli.study.study import Study


def with_community(results: Results, study: Study, analysed: CommunityAnalysis) -> Results:
    rows = [(measure, *row) for measure, differences in analysed.differences.items() for row in differences]
    samples = study.samples.loc[study.used_samples, ["subject", "time"]].assign(**analysed.by_sample)
    tested = with_shown_times(pd.DataFrame(rows, columns=["measure", *Difference._fields]), study)
    tables = {
        "community": tested.assign(comparison=tested["comparison"].map(Meaning.words)),
        "diversity": samples.rename_axis("sample").reset_index(),
    }
    community, diversity = (
        typed(tables[name].reindex(columns=columns), dates=study.timeline.are_dates)
        for name, columns in COMMUNITY_TABLES.items()
    )
    record = CommunityRecord(
        features=analysed.counts.features,
        depth=analysed.counts.depth,
        explained=analysed.explained,
        floors={term: float(f"{floor:.4g}") for term, floor in analysed.floors.items()},
        scikit_bio=version("scikit-bio"),
    )
    told = [*results.record.told, *zip(tested["term"], tested["comparison"], strict=True)]
    added = as_json({"comparisons": listed_comparisons(told, results.record.design), "community": record})
    return replace(results, community=community, diversity=diversity, run=results.run | added)
