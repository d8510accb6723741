"""Warnings that rest on the whole community: a batch that was forgotten, and randomised arms that began apart."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import flag, listing
from lsvcmm_cli.inference.effect import orthonormal_basis
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.study.diagnostics.context import DiagnosticContext
from lsvcmm_cli.study.formula.terms import as_written, term_name
from lsvcmm_cli.study.samples.lookup import as_number
from lsvcmm_cli.study.samples.usual_names import names_a_batch, names_a_cluster

# Each of a batch's two tests must pass the first. The second bounds the chance of a false alarm over all columns.
_CHANCE, _CHANCE_OVER_ALL = 0.01, 0.03
_FLIPS = 4000
# A column with more levels, fewer samples in each or more gaps is an ID, a measurement or a note.
_MOST_LEVELS, _SAMPLES_PER_LEVEL, _LEAST_FILLED = 30, 5, 0.8
# With less of a term's variance left beside a column, or the other way round, the one restates the other.
_LEAST_LEFT = 0.1
# One trial in this many is warned of its baseline by chance.
_ONE_TRIAL_IN = 500


def forgotten_batches(context: DiagnosticContext) -> Iterator[WarningRecord]:
    """Of the columns that go with a tested term, and that explain the community beyond the model."""
    layout, batches, terms = context.study.layout, _candidates(context), _tested_columns(context)
    if not (batches and terms):
        return
    flips = _SignFlips(layout.units[layout.subject])
    model = orthonormal_basis(layout.design / np.sqrt(layout.weights)[:, None])
    needed, found = min(_CHANCE, _CHANCE_OVER_ALL / (len(batches) * len(terms))), []
    for column, members in batches.items():
        for term, (tested, others) in terms.items():
            batch = _left_by(members, others)
            # Adjusting for it must leave some of the term to test.
            if _share_left(tested, batch) < _LEAST_LEFT or (term is None and not names_a_batch(column)):
                continue
            if flips.pvalue(tested, batch) <= needed:
                beyond = _left_by(members, model)
                if beyond.size and (pvalue := flips.pvalue(beyond, context.residuals)) <= _CHANCE:
                    found.append((pvalue, not names_a_batch(column), column, "time" if term is None else repr(term)))
                break
    if found:
        (*_, column, goes_with), *rest = sorted(found, key=lambda batch: (batch[1], batch))
        formula = " + ".join(filter(None, [context.plan.adjust, _as_factor(column, context.cells[column])]))
        more = f" The same holds for {listing(batch[2] for batch in rest)}." if rest else ""
        yield WarningRecord(
            "forgotten-batch",
            f"Column {column!r} goes with {goes_with}, and the communities differ by it beyond what the model "
            "explains. If it is a batch, or anything else that could cause a difference, that can pass for a "
            "finding: give "
            f"{flag('--adjust', formula)}. If it is a consequence of {goes_with}, leave it out, since adjusting would "
            f"remove the effect.{more}",
        )


def unequal_baselines(context: DiagnosticContext) -> Iterator[WarningRecord]:
    """--randomized takes the arms to be level at the baseline, and would report part of a gap there as a change."""
    study, layout = context.study, context.study.layout
    if not (change := next((effect for effect in study.effects if effect.is_randomized), None)):
        return
    bins = time_bins(layout, change.since)
    rows = np.flatnonzero(bins.of_sample == bins.baseline)
    arms = next(variable for variable in study.design.listed if variable.symbol.column == context.plan.randomized)
    values, ones = context.values[rows] - context.values[rows].mean(axis=0), np.full((len(rows), 1), len(rows) ** -0.5)
    tested = _left_by(_members(arms.groups()[0][rows]), ones)
    flips = _SignFlips(layout.units[layout.subject[rows]])
    if flips.pvalue(tested, values / np.maximum(values.std(axis=0), 1e-9)) <= 1 / _ONE_TRIAL_IN:
        yield WarningRecord(
            "unequal-baselines",
            f"The levels of {arms.name!r} already differ at the baseline, by more than chance would give. If they were "
            "not assigned at random after it, or were processed in different batches, part of that gap will pass for a "
            "change: leave out --randomized.",
        )


class _SignFlips:
    """Tests whether two sets of columns go together, by flipping the signs of whole units' products."""

    def __init__(self, units: np.ndarray) -> None:
        codes = np.unique(units, return_inverse=True)[1]
        self._members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        self._signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (_FLIPS, codes.max() + 1))

    def pvalue(self, one: np.ndarray, other: np.ndarray) -> float:
        observed, flipped = 0.0, np.zeros(_FLIPS)
        for column in one.T:
            scores = (self._members @ (column[:, None] * other)).astype(np.float32)
            observed += np.square(scores.sum(axis=0)).sum()
            flipped += np.square(self._signs @ scores).sum(axis=1)
        return (1 + np.count_nonzero(flipped >= observed * (1 - 1e-4))) / (1 + _FLIPS)


def _candidates(context: DiagnosticContext) -> dict[str, np.ndarray]:
    """The spare columns with a few levels, each as samples x levels. Of columns that say the same, one is kept."""
    most = min(_MOST_LEVELS, len(context.cells) // _SAMPLES_PER_LEVEL)
    found: dict[bytes, tuple[str, np.ndarray]] = {}
    for column, codes in sorted(context.spare_columns.items(), key=lambda item: not names_a_batch(item[0])):
        # Clusters and the tables' runs have warnings of their own.
        is_other = names_a_cluster(column) or column == context.metadata.run_column
        if not is_other and 2 <= len(np.unique(codes[codes >= 0])) <= most and np.mean(codes >= 0) >= _LEAST_FILLED:
            found.setdefault(pd.factorize(codes)[0].tobytes(), (column, _members(codes)))
    return dict(found.values())


def _tested_columns(context: DiagnosticContext) -> dict[str | None, tuple[np.ndarray, np.ndarray]]:
    """For each term, and under None for time if a change is tested: its columns beyond the others', and those."""
    study, design = context.study, context.study.design
    columns, hats = (design.varying + design.constant)[1:], study.layout.interpolation
    tested: dict[str | None, tuple[np.ndarray, np.ndarray]] = {}
    for term in (term for term in design.varying_terms + design.constant_terms if term not in design.adjusted):
        others = orthonormal_basis(
            np.hstack([hats, design.matrix([column for column in columns if not set(term) <= set(column.term)])])
        )
        tested[term_name(term)] = (
            _left_by(design.matrix([column for column in columns if column.term == term]), others),
            others,
        )
    if not any(effect.since is not None for effect in study.effects):
        return tested
    others = orthonormal_basis(design.matrix(design.varying + design.constant))
    return {**tested, None: (_left_by(hats, others), others)}


def _members(codes: np.ndarray) -> np.ndarray:
    return np.asarray(codes[:, None] == np.unique(codes), float)


def _left_by(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what the columns add to that orthonormal `basis`."""
    columns = orthonormal_basis(columns)
    vectors, lengths, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return np.asarray(vectors[:, lengths > 1e-6])


def _share_left(tested: np.ndarray, batch: np.ndarray) -> float:
    """Of the tested columns' variance, in the direction that the batch explains best. Both are orthonormal."""
    return (
        float(1 - np.linalg.svd(batch.T @ tested, compute_uv=False).max() ** 2) if batch.size and tested.size else 0.0
    )


def _as_factor(column: str, cells: pd.Series) -> str:
    """Plates 1 to 5 would otherwise be fitted as a number."""
    numbers = {cell for cell in cells if not np.isnan(as_number(cell))}
    return f"factor({as_written(column)})" if len(numbers) > 2 else as_written(column)
