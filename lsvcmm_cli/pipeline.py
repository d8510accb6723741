"""Read, prepare, fit each feature, adjust. The command and the Python API both run this."""

import os
from dataclasses import dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from lsvcmm_cli.analysis.cost import Cost, estimate_cost
from lsvcmm_cli.analysis.procedures import Procedure, procedure_of
from lsvcmm_cli.analysis.runner import Progress, analyse, usable_threads
from lsvcmm_cli.analysis.small_studies import resolution_warnings
from lsvcmm_cli.analysis.testing import plan_comparisons, within_notes
from lsvcmm_cli.community.census import Census, take_census
from lsvcmm_cli.community.survey import survey
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inputs import Inputs
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.config import settings_from
from lsvcmm_cli.options.plan import Plan
from lsvcmm_cli.options.resolve import as_recorded, resolve
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers import read_inputs, split_in_memory
from lsvcmm_cli.results.assemble import assemble
from lsvcmm_cli.results.community import with_community
from lsvcmm_cli.results.conclusion import conclude
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.study.prepare import prepare_study
from lsvcmm_cli.study.study import Study


@dataclass(frozen=True)
class PreparedRun:
    """An analysis that has passed every check and is ready to run."""

    settings: Settings
    plan: Plan
    inputs: Inputs
    study: Study
    procedure: Procedure
    comparisons: list[Comparison]
    log: Log
    census: Census | None

    @property
    def cost(self) -> Cost:
        _, shards = self.plan.shard or (1, 1)
        return estimate_cost(self.study, self.procedure, usable_threads(self.plan.threads), shards)

    def run(self, progress: Progress = lambda done, total: None) -> Results:
        index, _ = self.plan.shard or (1, 1)
        # One BLAS thread per worker keeps to --threads, and keeps the order of sums fixed.
        with threadpool_limits(1):
            analysis = analyse(self.study, self.comparisons, self.procedure, self.plan, progress)
            results = assemble(self.inputs, analysis, as_recorded(self._settings_used()), self.log)
            if self.census and index == 1:
                results = with_community(results, self.study, survey(analysis, self.census))
        return results if self.plan.shard else conclude(results)

    def _settings_used(self) -> Settings:
        """With every default that depends on the data filled in."""
        study, roles = self.study, self.study.roles
        return replace(
            self.settings,
            subject=roles.subject,
            time=roles.time,
            cluster=roles.cluster,
            min_depth=study.least_depth,
            min_prevalence=self.plan.filters.min_prevalence,
            pseudocount=study.response.pseudocount,
        )


def prepare(table: Any, metadata: Any, settings: Settings, log: Log, **in_memory: Any) -> PreparedRun:
    """Read and check everything. `in_memory` goes to `read_inputs`. Paths of further inputs are among the settings."""
    plan = resolve(settings)
    procedure = procedure_of(plan.inference)
    with threadpool_limits(1):
        inputs = read_inputs(table, metadata, plan.reading, log, **in_memory)
        study = prepare_study(inputs, plan, log)
        procedure.refuse_unfit(study)
        census = take_census(study, inputs.tree, log) if plan.describes_community else None
        comparisons = plan_comparisons(study, plan.inference, plan.curves)
        if plan.inference.has_tests:
            log.notes.extend(within_notes(comparisons))
            log.records.extend(resolution_warnings(study, comparisons, procedure))
    return PreparedRun(settings, plan, inputs, study, procedure, comparisons, log, census)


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
    return prepare(table, metadata, settings, Log(), **in_memory).run()
