"""Read, prepare, fit each feature, adjust. The command and the Python API both run this."""

from dataclasses import dataclass, fields, replace
from typing import Any, Unpack

from threadpoolctl import threadpool_limits

from lsvcmm_cli.analysis.cost import Cost, estimate_cost
from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.analysis.procedures import Procedure, procedure_of
from lsvcmm_cli.analysis.runner import Progress, analyse
from lsvcmm_cli.analysis.small_studies import resolution_warnings
from lsvcmm_cli.analysis.testing import plan_comparisons, within_notes
from lsvcmm_cli.community.analysis import analyse_community
from lsvcmm_cli.community.cost import community_cost
from lsvcmm_cli.community.rarefied import CommunityCounts, community_counts
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inputs import Inputs
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.config import settings_from
from lsvcmm_cli.options.keywords import FilePath, FitOptions, Sheet, Table, showing_keywords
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
from lsvcmm_cli.threads import usable_threads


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
    community: CommunityCounts | None

    @property
    def cost(self) -> Cost:
        index, shards = self.plan.shard or (1, 1)
        cost = estimate_cost(self.study, self.procedure, usable_threads(self.plan.threads), shards)
        if self.community is None or index > 1:
            return cost
        effects = [comparison.effect for comparison in self.comparisons if self.procedure.adjusts_community]
        adjusted = sum(Normalization(self.study.of(effect), effect).thins_other_terms for effect in effects)
        added = community_cost(self.community, len(self.comparisons), adjusted)
        return Cost(cost.seconds + added.seconds, cost.megabytes + added.megabytes)

    def run(self, progress: Progress = lambda done, total: None) -> Results:
        index, _ = self.plan.shard or (1, 1)
        # One BLAS thread per worker keeps to --threads, and keeps the order of sums fixed.
        with threadpool_limits(1):
            analysis = analyse(self.study, self.comparisons, self.procedure, self.plan, progress)
            results = assemble(self.inputs, analysis, as_recorded(self._settings_used()), self.log)
            if self.community and index == 1:
                results = with_community(
                    results, self.study, analyse_community(analysis, self.community, self.plan.curves)
                )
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
        community = community_counts(study, inputs.tree, log) if plan.describes_community else None
        comparisons = plan_comparisons(study, plan.inference, plan.curves)
        if plan.inference.has_tests:
            log.notes.extend(within_notes(comparisons))
            log.records.extend(resolution_warnings(study, comparisons, procedure))
    return PreparedRun(settings, plan, inputs, study, procedure, comparisons, log, community)


@showing_keywords(FitOptions, fields(Settings))
def fit(
    table: Table,
    metadata: Sheet | None = None,
    formula: str | None = None,
    *,
    config: FilePath | None = None,
    **options: Unpack[FitOptions],
) -> Results:
    """Find which taxa differ, when, and by how much. This is `lsvcmm fit`, but it writes and prints nothing.

    Parameters
    ----------
    table
        The counts or proportions: a path, a `biom.Table`, or a data frame in either orientation.
    metadata
        The sample sheet: a path or a data frame. It may be left out where the table carries its own.
    formula
        The terms whose effects vary with time, such as '~ genotype + sex'.
    config
        A TOML file of settings. The other arguments override it.
    **options
        The command's flags with underscores, and `lambda_` for --lambda.

    Returns
    -------
    Results
        The tables as data frames. Read its `warnings`.

    Raises
    ------
    DataError, UsageError
        If an input cannot be used as it is, or if an argument is wrong.

    References
    ----------
    Fontaine, D'Silva, de Medeiros, Chen, Zhu and Li (2026), arXiv:2601.10872.

    Examples
    --------
    >>> import lsvcmm
    >>> study = "example_data/otu.biom", "example_data/meta.tsv"
    >>> results = lsvcmm.fit(*study, "~ genotype", reference={"genotype": "WT"})
    >>> results.findings["comparison"].unique().tolist()
    ['KO vs WT']
    """
    given, in_memory = split_in_memory(options)
    settings = settings_from(config, given if formula is None else {**given, "formula": formula})
    return prepare(table, metadata, settings, Log(), **in_memory).run()
