"""Turn the inputs into a study: choose the samples, build the design, then filter and transform the features."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.inference.effect import neighbourhoods
from lsvcmm_cli.inputs import FeatureTable, Inputs, Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.cohort import choose_cohort
from lsvcmm_cli.study.design.design import Design, aliased_with_time, refuse_aliases, refuse_oversize
from lsvcmm_cli.study.design.effects import list_effects
from lsvcmm_cli.study.design.roles import Roles
from lsvcmm_cli.study.design.time_grid import Timeline, build_timeline
from lsvcmm_cli.study.design.variables import numeric_column, read_variables
from lsvcmm_cli.study.diagnostics.of_design import design_warnings
from lsvcmm_cli.study.diagnostics.of_response import absences, response_warnings
from lsvcmm_cli.study.response import abundance
from lsvcmm_cli.study.response.baseline import typical_log_ratios
from lsvcmm_cli.study.samples.spellings import look_alikes
from lsvcmm_cli.study.study import Study


def prepare_study(inputs: Inputs, settings: Settings, log: Log) -> Study:
    metadata, cohort = inputs.metadata, choose_cohort(inputs, settings, log)
    roles, cells, abundances = cohort.roles, cohort.cells, cohort.abundances
    timeline = build_timeline(cohort.times, cells[roles.subject], roles.time, metadata, settings, log)
    design = _design(roles, cells, metadata, settings, log)
    refuse_oversize(design, len(timeline.grid))
    layout = _layout(design, timeline, _weights(roles, cells, metadata), cohort.clusters)
    refuse_aliases(design, layout, metadata.source)
    effects, near = list_effects(design, settings), neighbourhoods(layout)
    estimable = {effect.name: effect.estimable(layout, near) for effect in effects if not effect.is_joint}
    for name in (name for name in reversed(estimable) if not estimable[name].any()):
        raise aliased_with_time(name, metadata.source)

    counts = abundances.of_samples(cells.index)
    features = _feature_table(cohort.table, abundances.features, np.diff(counts.indptr) / len(cells), settings)
    kept = (features["reason"] == "").to_numpy()
    values = (counts if kept.all() else counts[kept]).toarray()
    detected, flat = values != 0, np.ptp(values, axis=1) == 0
    settings = replace(
        settings,
        subject=roles.subject,
        time=roles.time,
        cluster=roles.cluster,
        min_depth=cohort.least_depth,
        min_prevalence=abundance.least_prevalence(settings),
    )
    if settings.transform == "clr":
        in_ratio = counts if settings.clr_over == "all" or kept.all() else counts[kept]
        settings = replace(settings, pseudocount=abundance.choose_pseudocount(in_ratio, cohort.kind, settings, log))
        values = _log_ratios(values, counts[~kept], design, timeline, layout, settings)
        features.loc[kept, "absent_from"] = absences(design, detected)
    if roles.offset:
        values -= numeric_column(cells[roles.offset], metadata, "numbers, being the --offset")

    timed = cohort.samples["time"].dropna()
    samples = cohort.samples.assign(time=pd.Series(timeline.shown(timed.to_numpy()), timed.index))
    if counts.data.min(initial=0) < 0:
        samples["depth"] = np.nan
    study = Study(
        settings, layout, design, timeline, effects, estimable, values, detected, flat, features, samples, cells.index
    )
    log.records += [*design_warnings(study, metadata), *response_warnings(study)]
    return study


def _design(roles: Roles, cells: pd.DataFrame, metadata: Metadata, settings: Settings, log: Log) -> Design:
    subject, subjects = pd.factorize(cells[roles.subject])
    log.records.extend(look_alikes(roles.subject, list(subjects)))
    variables = read_variables(roles.symbols, cells, subject, metadata, settings, log)
    design = Design({variable.symbol: variable for variable in variables}, roles.varying, roles.constant, subject)
    for variable in variables:
        if variable.symbol in design.changing:
            log.notes.append(f"{variable.name!r} changes within subjects.")
    return design


def _weights(roles: Roles, cells: pd.DataFrame, metadata: Metadata) -> np.ndarray:
    if not roles.weights:
        return np.ones(len(cells))
    weights = numeric_column(cells[roles.weights], metadata, "positive numbers, being the --weights", positive=True)
    return np.asarray(weights / weights.mean())


def _layout(design: Design, timeline: Timeline, weights: np.ndarray, clusters: np.ndarray | None) -> Layout:
    return Layout(
        time=timeline.scaled(timeline.times),
        subject=design.subject,
        varying=design.matrix(design.varying),
        constant=design.matrix(design.constant) - design.centres,
        grid=timeline.scaled(timeline.grid),
        weights=weights,
        clusters=clusters,
    )


def _feature_table(table: FeatureTable, ids: list[str], prevalence: np.ndarray, settings: Settings) -> pd.DataFrame:
    lineages = table.taxonomy.lineages if table.taxonomy else {}
    columns = {
        "reason": abundance.filter_reasons(prevalence, settings, table.source),
        "taxonomy": [";".join(lineages.get(feature, ())) for feature in ids],
        "prevalence": prevalence,
        "absent_from": "",
    }
    return pd.DataFrame(columns, index=pd.Index(ids, dtype=object))


def _log_ratios(
    kept: np.ndarray, others: sparse.csr_array, design: Design, timeline: Timeline, layout: Layout, settings: Settings
) -> np.ndarray:
    assert settings.pseudocount is not None
    if settings.baseline == "mean":
        return abundance.centred_log_ratios(kept, others if settings.clr_over == "all" else None, settings.pseudocount)
    # Modes are taken term by term, so fixed references keep the baseline free of --reference.
    canonical = _layout(design.with_default_references(), timeline, layout.weights, None)
    return typical_log_ratios(kept, np.count_nonzero(kept, axis=1), settings.pseudocount, canonical)
