"""Read, prepare, fit each feature, adjust. The command and the Python API both run this."""

import os
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from lsvcmm_cli.analysis.cost import Cost, estimate_cost
from lsvcmm_cli.analysis.resolution import resolution_warnings
from lsvcmm_cli.analysis.runner import Progress, analyse, usable_threads
from lsvcmm_cli.analysis.testing import plan_comparisons, within_notes
from lsvcmm_cli.community.census import Census, take_census
from lsvcmm_cli.community.survey import survey
from lsvcmm_cli.inference.bootstrap import refuse_too_many_resamples
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inputs import Inputs
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.config import settings_from
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers import read_inputs, split_in_memory
from lsvcmm_cli.results.assemble import assemble
from lsvcmm_cli.results.community import with_community
from lsvcmm_cli.results.conclusion import conclude
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.study.prepare import prepare_study
from lsvcmm_cli.study.study import Study


@dataclass(frozen=True)
class Plan:
    """An analysis that has passed every check and is ready to run."""

    inputs: Inputs
    study: Study
    comparisons: list[Comparison]
    log: Log
    census: Census | None

    @property
    def cost(self) -> Cost:
        return estimate_cost(self.study, usable_threads(self.study.settings.threads))

    def run(self, progress: Progress = lambda done, total: None) -> Results:
        index, shards = self.study.settings.shard or (1, 1)
        count = len(self.study.kept)
        features = range((index - 1) * count // shards, index * count // shards)
        # One BLAS thread per worker keeps to --threads, and keeps the order of sums fixed.
        with threadpool_limits(1):
            analysis = analyse(self.study, self.comparisons, features, progress)
            results = assemble(self.inputs, analysis, self.log)
            if self.census and index == 1:
                results = with_community(results, self.study, survey(analysis, self.census))
        return results if self.study.settings.shard else conclude(results)


def plan(table: Any, metadata: Any, settings: Settings, log: Log, **in_memory: Any) -> Plan:
    """`in_memory` goes to `read_inputs`. Paths of further inputs are among the settings."""
    with threadpool_limits(1):
        inputs = read_inputs(table, metadata, settings, log, **in_memory)
        study = prepare_study(inputs, settings, log)
        refuse_too_many_resamples(study.layout, study.settings)
        census = take_census(study, inputs.tree, log) if settings.describes_community else None
        comparisons = plan_comparisons(study)
        if settings.inference != "none":
            log.notes.extend(within_notes(comparisons))
            log.records.extend(resolution_warnings(study, comparisons))
    return Plan(inputs, study, comparisons, log, census)


def fit(
    table: Any,
    metadata: Any = None,
    formula: str | None = None,
    *,
    config: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Results:
    """Run the analysis of `lsvcmm fit`, and return its tables without writing or printing anything.

    `table` and `metadata` are data frames or paths, and so are `taxonomy` and the items of `more_tables` and
    `more_metadata`. Other options are the command's flags with underscores (`lambda_` for `--lambda`).
    Read `Results.warnings`. Bad input raises `LsvcmmError`.

    >>> results = fit(counts, samples, "~ genotype + sex", reference={"genotype": "WT"})
    >>> results.findings[["name", "comparison", "start", "end", "fold_change"]]
    """
    options, in_memory = split_in_memory(options)
    settings = settings_from(config, options if formula is None else {**options, "formula": formula})
    return plan(table, metadata, settings, Log(), **in_memory).run()
