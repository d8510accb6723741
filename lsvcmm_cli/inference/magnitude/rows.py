"""The samples that an effect's size is made from, and what they are compared within."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.inference.effect import Effect, orthonormal_basis
from lsvcmm_cli.inference.significance.within import CLUSTERS, SUBJECTS, members_of
from lsvcmm_cli.inference.windows import Bins, time_bins
from lsvcmm_cli.model.layout import Array, Layout


class Rows(NamedTuple):
    """Each part has an entry for each row. A change has the baseline's samples once for each bin.

    `x` is the tested column. A bin's `group`s are compared, and its `cell`s, which cut a number finer, are made equally
    sensitive. Each `period` has separate effects of the other terms.
    Values are centred within each of `centred_within` in turn; the last is what the effect is told within.
    """

    sample: Array
    bin: Array
    x: Array
    group: Array
    cell: Array
    period: Array
    unit: Array
    centred_within: list[Array]
    is_baseline: Array

    def of(self, rows: Array) -> "Rows":
        return Rows._make([codes[rows] for codes in part] if isinstance(part, list) else part[rows] for part in self)


def rows_of(layout: Layout, effect: Effect, bins: Bins, groups: Array, cells: Array, within: str | None) -> Rows:
    """`groups` gives each sample's group, or -1 if it does not inform the effect."""
    if effect.since is not None:
        return _change_rows(layout, effect, bins, groups, cells)
    sample = np.flatnonzero(groups >= 0)
    period, clusters = time_bins(layout).of_sample[sample], members_of(layout, CLUSTERS)[sample]
    centred_within = [period]
    if within == SUBJECTS:
        centred_within.append(layout.subject[sample])
    elif within == CLUSTERS:
        centred_within = [period * layout.subjects + clusters]
    return Rows(
        sample=sample,
        bin=bins.of_sample[sample],
        x=effect.columns(layout)[sample, 0],
        group=groups[sample],
        cell=cells[sample],
        period=period,
        unit=layout.subject[sample] if within == CLUSTERS else clusters,
        centred_within=centred_within,
        is_baseline=np.zeros(len(sample), bool),
    )


def _change_rows(layout: Layout, effect: Effect, bins: Bins, groups: Array, cells: Array) -> Rows:
    """Where it can, a bin is compared with the same subjects' baseline, so that drop-out does not pass for a change."""
    baseline, pieces = _baseline_samples(layout, effect, bins, groups >= 0), []
    series = layout.pairing
    for index in (index for index in range(bins.count) if index != bins.baseline):
        later = (bins.of_sample == index) & (groups >= 0)
        paired = (np.bincount(series, baseline) * np.bincount(series, later) > 0)[series]
        is_paired = all(_stands_for(layout, side & paired, side) for side in (baseline, later))
        sample = np.flatnonzero((baseline | later) & (paired | (not is_paired)))
        pieces.append([sample, np.full(len(sample), index), (1 + series[sample]) * is_paired])
    sample, of_bin, pair = np.hstack(pieces)
    is_later = ~baseline[sample]
    period = 2 * of_bin + is_later
    return Rows(
        sample=sample,
        bin=of_bin,
        x=effect.columns(layout)[sample, 0] * is_later,
        group=2 * groups[sample] + is_later,
        cell=2 * cells[sample] + is_later,
        period=period,
        unit=members_of(layout, CLUSTERS)[sample],
        centred_within=([period] if not effect.is_level else []) + [of_bin * (series.max() + 2) + pair],
        is_baseline=~is_later,
    )


def _baseline_samples(layout: Layout, effect: Effect, bins: Bins, used: Array) -> Array:
    """Those of the nearest time, if it was well attended; else each subject's nearest in the baseline's bin."""
    if bins.is_stretch:
        return np.asarray(used & (bins.of_sample == bins.baseline))
    assert effect.since is not None
    distances = np.where(used & (bins.of_sample == bins.baseline), np.abs(layout.time - effect.since[0]), np.inf)
    np.minimum.at(least := np.full(layout.pairing.max() + 1, np.inf), layout.pairing, distances)
    nearest = np.isfinite(distances) & (distances == least[layout.pairing])
    exact = nearest & (distances == distances.min())
    return np.asarray(exact if _stands_for(layout, exact, nearest) else nearest)


def _stands_for(layout: Layout, some: Array, samples: Array) -> bool:
    """Whether some of the samples hold a third of their subjects, and tell all their terms apart."""
    few, many = (len(np.unique(layout.subject[rows])) for rows in (some, samples))
    ranks = {orthonormal_basis(layout.varying[rows]).shape[1] for rows in (some, samples)}
    return 3 * few >= many and len(ranks) == 1
