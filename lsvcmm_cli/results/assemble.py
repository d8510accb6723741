"""Lay the estimates of a study out as tables, with the record of the run."""

import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from lsvcmm_cli.analysis.estimates import Estimates, Finding, FoldChangeRow
from lsvcmm_cli.analysis.runner import Analysis
from lsvcmm_cli.analysis.testing import judged_within
from lsvcmm_cli.inference.bands import Band
from lsvcmm_cli.inference.effect import nearest_grid_time
from lsvcmm_cli.inference.significance.comparison import Route
from lsvcmm_cli.inference.significance.multiplicity import passes
from lsvcmm_cli.inference.significance.pooling import learns_weights
from lsvcmm_cli.inference.significance.spread import spreads_may_matter
from lsvcmm_cli.inputs import Inputs
from lsvcmm_cli.labels import distinct_names
from lsvcmm_cli.log import Log
from lsvcmm_cli.meaning import Meaning
from lsvcmm_cli.model.tuning import SUMMARIES
from lsvcmm_cli.results.design import describe_design
from lsvcmm_cli.results.record import InputFile, Methods, RunRecord, WarningEntry, as_json, listed_comparisons
from lsvcmm_cli.results.reference import describe_reference
from lsvcmm_cli.results.results import Observations, Results
from lsvcmm_cli.results.schema import FILTERED, FORMAT_VERSION, OTHER_SHARD, TABLES, TIME_COLUMNS
from lsvcmm_cli.results.tsv import rounded, typed
from lsvcmm_cli.study.groups import groups_in_whole
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.version import __version__

_FEATURES_AT_ONCE = 64
_LIBRARIES = ("biom-format", "formulaic", "numba", "numpy", "pandas", "scipy")


def assemble(inputs: Inputs, analysis: Analysis, settings: dict[str, Any], log: Log) -> Results:
    """The results as yet without q-values, findings or intervals."""
    study, features, estimates = analysis.study, analysis.features, analysis.estimates
    ids = study.kept_ids[features.start : features.stop].to_numpy(object)
    points, size_factors = _points(study, ids), _size_factors(analysis)
    tables = {
        "coefficients": points.assign(estimate=estimates.curves.ravel()),
        "features": _features(analysis, ids),
        "fold_changes": _fold_changes(analysis, ids),
        "samples": _samples(study, size_factors),
    }
    if analysis.procedure.plan.has_tests:
        tables["bands"] = _bands(study, points, estimates, features)
        tables["pvalues"] = _pvalues(study, ids, estimates)
    return Results(
        **{
            name: typed(tables.get(name, pd.DataFrame()).reindex(columns=columns), dates=study.timeline.are_dates)
            for name, columns in TABLES.items()
        },
        run=as_json(_record(inputs, analysis, settings, log)),
        observations=_observations(study, features, estimates.values)._replace(size_factors=size_factors),
        candidates=typed(_candidates(analysis, ids), dates=study.timeline.are_dates),
    )


def _size_factors(analysis: Analysis) -> np.ndarray | None:
    """Tested effects x the samples used, and NaN for a sample that a test leaves out."""
    if analysis.study.reference is None or not analysis.normalizations:
        return None
    logs = np.full((len(analysis.normalizations), analysis.study.layout.samples), np.nan)
    for row, normalization in zip(logs, analysis.normalizations, strict=True):
        row[normalization.study.positions] = normalization.log_size_factors
    return rounded(np.exp(logs))


def _samples(study: Study, size_factors: np.ndarray | None) -> pd.DataFrame:
    samples = study.samples.assign(status=np.where(study.samples["reason"] == "", "used", "dropped"))
    if size_factors is not None and np.allclose(size_factors, size_factors[0], rtol=1e-6, atol=0, equal_nan=True):
        samples["size_factor"] = pd.Series(size_factors[0], study.used_samples)
    return samples.rename_axis("sample").reset_index()


def _within(analysis: Analysis) -> dict[str, list[str]]:
    return {
        level: [each.effect.name for each in inside] for level, inside in judged_within(analysis.comparisons).items()
    }


def _resampling(analysis: Analysis) -> dict[str, list[str]]:
    """The terms by their scheme: signs are flipped, or units permuted, or subjects permuted inside clusters."""
    terms: dict[str, list[str]] = {}
    for each in analysis.comparisons:
        scheme = "flips" if each.scheme.flips else "inside" if each.scheme.inside_clusters else "units"
        terms.setdefault(scheme, []).append(each.effect.name)
    return terms


def _observations(study: Study, features: range, values: np.ndarray) -> Observations:
    shares = None
    if study.kept.depths is not None:
        shares = np.empty_like(values)
        for rows, in_study in _chunks(features):
            shares[rows] = study.kept.counts[in_study] / study.kept.depths
    groups = np.array([groups_in_whole(study, effect).codes for effect in study.effects + study.screened], np.int16)
    return Observations(values, study.timeline.times, study.layout.subject, groups, shares)


def _chunks(features: range) -> Iterator[tuple[slice, slice]]:
    """A few features at a time: their rows in the results, and in the study."""
    for start in range(0, len(features), _FEATURES_AT_ONCE):
        some = features[start : start + _FEATURES_AT_ONCE]
        yield slice(start, start + len(some)), slice(some.start, some.stop)


def _fold_changes(analysis: Analysis, ids: np.ndarray) -> pd.DataFrame:
    terms = [effect.name for effect in analysis.study.tested]
    rows = [(ids[each.row], terms[each.test], *point) for each in analysis.descriptions for point in each.fold_changes]
    return with_shown_times(pd.DataFrame(rows, columns=["feature", "term", *FoldChangeRow._fields]), analysis.study)


def with_shown_times(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    for column in TIME_COLUMNS & set(table):
        times = table[column].dropna()
        table[column] = pd.Series(study.timeline.shown(times.to_numpy(float)), times.index)
    return table


def _candidates(analysis: Analysis, ids: np.ndarray) -> pd.DataFrame:
    """One that has no window, because no time's samples tell the terms apart, still has a row."""
    study, may_pass = analysis.study, passes(analysis.estimates.pvalues, analysis.procedure.plan.fdr)
    terms = [effect.name for effect in study.tested]
    blanks = [[Finding(effect.meaning, caveat="no window")] for effect in study.tested]
    rows = [
        (ids[each.row], terms[each.test], *finding)
        for each in analysis.descriptions
        for finding in each.findings or (blanks[each.test] if may_pass[each.row, each.test] else [])
    ]
    table = with_shown_times(pd.DataFrame(rows, columns=["feature", "term", *Finding._fields], dtype=object), study)
    taxonomy = study.features["taxonomy"][table["feature"]].to_numpy()
    kept = study.features.loc[study.kept_ids, "taxonomy"]
    clades = study.features["rank"][kept.index[study.kept.clades]].to_dict()
    names = dict(zip(kept.index, distinct_names(kept.index.tolist(), kept.tolist(), clades=clades), strict=True))
    is_contaminant = study.features["contaminant"][table["feature"]].eq(True).to_numpy()
    table.loc[is_contaminant, "caveat"] = [
        f"{caveats};contaminant".lstrip(";") for caveats in table["caveat"][is_contaminant]
    ]
    return table.assign(
        comparison=table["comparison"].map(Meaning.words),
        name=table["feature"].map(names),
        fold_change=np.exp(table["log_fold_change"].to_numpy(float)) if study.scale.gives_ratios else np.nan,
        taxonomy=taxonomy,
        lineage=taxonomy,
        rank=study.features["rank"][table["feature"]].to_numpy(),
    ).reindex(columns=TABLES["findings"])


def _points(study: Study, ids: np.ndarray) -> pd.DataFrame:
    grid = study.timeline.shown(study.timeline.grid)
    times = [np.full(1, np.nan, grid.dtype) if effect.is_constant else grid for effect in study.curves]
    terms = np.repeat(np.array([effect.name for effect in study.curves], object), list(map(len, times)))
    return _by_feature(ids, term=terms, time=np.concatenate(times))


def _by_feature(ids: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """The same rows for each feature."""
    rows = len(next(iter(columns.values())))
    repeated = {
        "feature": np.repeat(ids, rows),
        **{name: np.tile(column, len(ids)) for name, column in columns.items()},
    }
    return pd.DataFrame({name: pd.Series(column, dtype=column.dtype) for name, column in repeated.items()})


def _bands(study: Study, points: pd.DataFrame, estimates: Estimates, features: range) -> pd.DataFrame:
    band = Band(*estimates.bands.transpose(1, 0, 2).reshape(len(Band._fields), -1))
    nearest = nearest_grid_time(study.layout)[:, None] == np.arange(len(study.layout.grid))
    counted = np.hstack([effect.compared[:, None] & (effect.is_constant or nearest) for effect in study.curves])
    detected = [(study.kept.counts[rows] != 0) @ counted.astype(np.float32) for _, rows in _chunks(features)]
    return points.assign(
        **band._asdict(),
        excludes_zero=pd.arrays.BooleanArray((band.lower > 0) | (band.upper < 0), np.isnan(band.lower)),
        detected=np.concatenate([np.zeros(0), *map(np.ravel, detected)]).astype(int),
    )


def _pvalues(study: Study, ids: np.ndarray, estimates: Estimates) -> pd.DataFrame:
    reasons = np.where(estimates.undetected, "zero in all the compared samples", "").astype(object)
    is_missing = np.isnan(estimates.pvalues)
    reasons = np.where(is_missing & ~estimates.undetected, estimates.reason[:, None], reasons)
    methods = np.array([route.label for route in Route], object)[estimates.routes]
    return _by_feature(ids, term=np.array([effect.name for effect in study.tested], object)).assign(
        pvalue=estimates.pvalues.ravel(),
        resamples=estimates.resamples.ravel(),
        reason=reasons.ravel(),
        method=np.where(is_missing, "", methods).ravel(),
    )


def _features(analysis: Analysis, ids: np.ndarray) -> pd.DataFrame:
    study, estimates, stable = analysis.study, analysis.estimates, analysis.stable
    features = study.features.join(pd.DataFrame(estimates.summaries, index=ids, columns=SUMMARIES))
    features["status"] = np.where(features["reason"] == "", OTHER_SHARD, FILTERED)
    features.loc[features["status"] == OTHER_SHARD, "reason"] = "fitted by another shard"
    features.loc[ids, "status"], features.loc[ids, "reason"] = estimates.status, estimates.reason
    if stable:
        features["stable"] = pd.Series(stable.votes == 1, study.kept_ids[stable.candidates], dtype="boolean")
    return features.rename_axis("feature").reset_index()


def _record(inputs: Inputs, analysis: Analysis, settings: dict[str, Any], log: Log) -> RunRecord:
    study, comparisons, design = analysis.study, analysis.comparisons, describe_design(analysis.study)
    libraries = {library: version(library) for library in _LIBRARIES}
    terms = [effect.name for effect in study.tested]
    told = [(terms[each.test], finding.comparison) for each in analysis.descriptions for finding in each.findings]
    return RunRecord(
        format_version=FORMAT_VERSION,
        versions={"lsvcmm": __version__, "python": platform.python_version(), **libraries},
        settings=settings,
        inputs={role: InputFile(inputs.paths[role], checksum) for role, checksum in inputs.checksums.items()},
        design=design,
        notes=list(log.notes),
        warnings=log.warnings,
        warning_records=[WarningEntry(*record) for record in log.records],
        reference=describe_reference(study, analysis.stable),
        within=_within(analysis),
        resampling=_resampling(analysis),
        adjusted=[each.effect.name for each in analysis.normalizations if each.thins_other_terms],
        presence=[each.effect.name for each in analysis.normalizations if each.scores_presence],
        below_floor=[each.effect.name for each in comparisons if analysis.procedure.goes_below_floor(study, each)],
        even_weights=[each.effect.name for each in comparisons if not learns_weights(each.scheme)],
        unequal_groups=[each.effect.name for each in comparisons if spreads_may_matter(each.scheme)],
        methods=Methods(),
        comparisons=listed_comparisons(told, design),
    )
