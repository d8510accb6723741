"""What must hold of every feature table, whatever wrote it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.labels import rows_named
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.clades import one_rank
from lsvcmm_cli.readers.containers.matrices import are_whole, column_sums
from lsvcmm_cli.readers.containers.numbers import BLANKS
from lsvcmm_cli.readers.ids import require_unique
from lsvcmm_cli.readers.lineages import looks_like_lineages, taxonomy_from_columns
from lsvcmm_cli.readers.no_taxa import without_measured_rows, without_rows_beyond_the_whole
from lsvcmm_cli.readers.profile import Profile
from lsvcmm_cli.readers.strata import without_strata
from lsvcmm_cli.readers.totals import (
    refuse_hidden_ranks,
    warn_of_named_totals,
    without_named_total,
    without_subtotals,
    without_unnamed_total,
)

_ROUNDING = 1.01
_MOST_SHOWN = 5


def checked(profile: Profile, is_used: Callable[[str], bool], reading: ReadingPlan, log: Log) -> FeatureTable:
    """`is_used` tells the samples that the analysis may use. A flaw in another does not stop it."""
    table = profile.table
    if not table.features or not table.samples:
        raise DataError(f"{table.source} has no {'samples' if table.features else 'features'}. Check its filtering.")
    require_unique(table.features, "feature", table.source)
    table.values.sum_duplicates()
    table.values.eliminate_zeros()
    if profile.flaws.blanks:
        log.notes.append(f"Read {counted(profile.flaws.blanks, 'empty cell')} of {table.source} as 0.")
    table, bad = _without_flaws(profile, is_used, reading, log)
    profile = without_measured_rows(replace(profile, table=table), reading, log)
    profile = without_strata(without_named_total(profile, log), log)
    if profile.has_functions:  # a total may or may not include the strata
        profile = without_named_total(profile, log)
    size = len(profile.table.features)
    table = one_rank(profile, reading.filters.rank, log).table
    may_hold_sums = len(table.features) == size and not profile.has_functions and table.values.data.min(initial=0) >= 0
    if may_hold_sums:
        table = without_subtotals(without_unnamed_total(table, log), log)
    if may_hold_sums and reading.scale.is_compositional:
        table = without_rows_beyond_the_whole(table, reading, log)
    if bad is not None and len(bad := bad[bad["feature"].isin(table.features)]):
        raise _bad_cells(bad, profile.flaws.texts, is_used, table.source)
    warn_of_named_totals(table, log)
    if may_hold_sums and profile.nesting is not False and reading.scale.is_compositional:
        refuse_hidden_ranks(table, log)
    if reading.scale.is_compositional:
        _check_scale(table, profile, log)
    if table.taxonomy is None and not profile.has_functions and looks_like_lineages(table.features):
        return replace(table, taxonomy=taxonomy_from_columns(table.features, {"": table.features}, table.source))
    return table


def _without_flaws(
    profile: Profile, is_used: Callable[[str], bool], reading: ReadingPlan, log: Log
) -> tuple[FeatureTable, pd.DataFrame | None]:
    """The table with 0 in its bad cells, and those of them that are an error unless their row is set aside."""
    table, values, bad = profile.table, profile.table.values, None
    used = np.array([is_used(sample) for sample in table.samples])
    require_unique([sample for sample, is_in in zip(table.samples, used, strict=True) if is_in], "sample", table.source)
    tally = Counter(table.samples)
    flawed = np.array([not sample or tally[sample] > 1 for sample in table.samples])
    least, most = values.data.min(initial=0), values.data.max(initial=0)
    allows_negative = reading.scale.is_as_given
    if not np.isfinite([least, most]).all() or (least < 0 and not allows_negative):
        entries = np.flatnonzero(~np.isfinite(values.data) | (not allows_negative and values.data < 0))
        rows, places = np.searchsorted(values.indptr, entries, side="right") - 1, values.indices[entries]
        is_wanted = _wanted_rows(table, reading)[rows]
        features, samples = np.array(table.features, dtype=object), np.array(table.samples, dtype=object)
        cells = {"feature": features[rows], "sample": samples[places], "value": values.data[entries]}
        bad = pd.DataFrame(cells)[used[places] & is_wanted]
        flawed[places[is_wanted & ~used[places]]] = True
        values.data[entries] = 0
        values.eliminate_zeros()
    if not flawed.any():
        return table, bad
    names = [table.samples[place] for place in np.flatnonzero(flawed)]
    log.notes.append(
        f"Set aside {counted(len(names), 'sample')} of {table.source} that the analysis does not use, and whose "
        f"cells or IDs are flawed: {listing(names)}."
    )
    sound = [table.samples[place] for place in np.flatnonzero(~flawed)]
    return replace(table, values=values[:, ~flawed], samples=sound), bad


def _wanted_rows(table: FeatureTable, reading: ReadingPlan) -> np.ndarray:
    lineages = table.taxonomy.lineages if table.taxonomy and not reading.taxonomy else {}
    kept = rows_named(table.features, lineages, reading.filters.keep_features)
    wanted = np.full(
        len(table.features), not kept or not all(kept.values()) or bool(reading.taxonomy or reading.filters.rank)
    )
    for rows in kept.values():
        wanted[rows] = True
    for rows in rows_named(table.features, lineages, reading.filters.drop_features).values():
        wanted[rows] = False
    return wanted


def _bad_cells(
    bad: pd.DataFrame, known: dict[tuple[str, str], str], is_used: Callable[[str], bool], source: str
) -> DataError:
    is_negative = np.isfinite(bad["value"])
    chosen = bad[is_negative == is_negative.all()]
    texts, shown = [], []
    for feature, sample, value in chosen.head(_MOST_SHOWN).to_numpy():
        cell = (feature, sample)
        texts.append(known.get(cell, known.get((sample, feature), f"{value:g}")))
        shown.append(f"{listing(texts[-1:]) if texts[-1] else 'nothing'} at ({listing(cell)})")
    cells = ", ".join(shown) + (" and more" if len(chosen) > _MOST_SHOWN else "")
    if is_negative.all():
        return DataError(
            f"{source} has negative values: {cells}. Give counts or proportions or, if the values are already "
            "transformed, --transform none."
        )
    if len(texts) > 1 and all(map(is_used, texts)):
        return DataError(
            f"{source} has sample IDs among its values: {cells}. If two runs were pasted together, save each as a "
            "file of its own, and give the further ones with --table."
        )
    advice = (
        "If an empty cell means that the feature is absent, give --blank zero. Else correct"
        if BLANKS & {*texts}
        else "Correct"
    )
    return DataError(
        f"{source} has cells that are not finite numbers: {cells}. {advice} them, or leave out the sample "
        "with --drop or the feature with --drop-features."
    )


def _check_scale(table: FeatureTable, profile: Profile, log: Log) -> None:
    data = table.values.data
    largest = data.max(initial=0)
    if largest == 1 == data.min(initial=1) and len(table.features) > 2:
        log.warn(
            "presence-absence",
            f"{table.source} holds only 0 and 1, like a table of presence and absence, but is analysed as counts. "
            "Give the abundances, or --transform none.",
        )
    if largest > 100 * _ROUNDING or are_whole(data):
        return
    totals = column_sums(table.values)
    whole = profile.whole or (1.0 if largest <= 1 else 100.0)
    if not (over := totals > whole * _ROUNDING).any():
        return
    problem = (
        f"{counted(int(over.sum()), 'sample')} of {table.source} total more than {whole:g}, up to {totals.max():.4g} "
        f"in {table.samples[int(totals.argmax())]!r}"
    )
    if profile.whole:
        raise DataError(
            f"{problem}, which {profile.producer}'s relative abundances cannot: some rows count twice, or these are "
            "other values. Give the table as the tool wrote it or, if it was transformed, --transform none."
        )
    wholes = totals / whole
    has_top_row = len(totals) / 2 <= np.count_nonzero(abs(data / whole - 1) < 0.001) <= 8 * len(totals)
    if has_top_row or np.mean((abs(wholes - np.rint(wholes)) < 0.002) & (wholes > 0.5)) >= 0.5:
        log.warn(
            "over-the-whole",
            f"{problem}, although they look like shares of it. If some rows include others, give --drop-features.",
        )
