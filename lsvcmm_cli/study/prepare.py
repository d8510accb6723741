"""Turn the inputs into a study. Each step takes what the earlier ones gave, and none goes back."""

from lsvcmm_cli.inputs import Inputs
from lsvcmm_cli.log import Log
from lsvcmm_cli.model.covariance import CovarianceModel
from lsvcmm_cli.options.plan import Plan
from lsvcmm_cli.study.cohort import choose_cohort
from lsvcmm_cli.study.design.build import specify_model
from lsvcmm_cli.study.diagnostics.of_design import design_warnings
from lsvcmm_cli.study.diagnostics.of_response import absences, response_warnings
from lsvcmm_cli.study.every_rank import with_clades
from lsvcmm_cli.study.listings import list_features, list_samples
from lsvcmm_cli.study.response.build import build_response, choose_reference
from lsvcmm_cli.study.response.features import filter_features
from lsvcmm_cli.study.screen import with_screen
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.study.subsets import with_span
from lsvcmm_cli.study.table.units import in_working_units


def prepare_study(inputs: Inputs, plan: Plan, log: Log, *, diagnose: bool = True) -> Study:
    cohort = choose_cohort(in_working_units(inputs, plan.design, log), plan, log)
    model = specify_model(cohort, plan.design, log)
    kept, prevalence, reasons = filter_features(cohort, plan.filters.min_prevalence, plan.scale)
    reference = choose_reference(plan.scale, len(kept), log)
    response = build_response(cohort, model, kept, reference, plan.scale, log)
    features = list_features(inputs.table, cohort, prevalence, reasons, plan.filters.rank)
    if plan.scale.gives_ratios:
        features.loc[features["reason"] == "", "absent_from"] = absences(model.design, kept.counts)
    study = Study(
        roles=cohort.roles,
        scale=plan.scale,
        covariance=CovarianceModel.of(plan.curves),
        least_depth=cohort.least_depth,
        **model._asdict(),
        kept=kept,
        response=response,
        reference=reference,
        features=features,
        samples=list_samples(cohort, model.timeline),
        used_samples=cohort.cells.index,
        unranked=cohort.unranked,
        loads=cohort.numbers(cohort.roles.load, "the --load") if cohort.roles.load else None,
    )
    if diagnose:
        log.records += [*design_warnings(study, cohort.metadata, plan.design), *response_warnings(study)]
    if plan.filters.adds_clades:
        study = with_clades(study, cohort, plan.filters.min_prevalence, log)
    if plan.design.during:
        study = with_span(study, plan.design, cohort.metadata.source, log)
    return with_screen(study, cohort.metadata, plan.design, log) if plan.design.screen else study
