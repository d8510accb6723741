"""Effects within subjects or clusters.

A random intercept mixes the effect within subjects with the difference between them, and the two can have opposite
signs. With each subject's mean of the term in the model, only the effect within is left: Mundlak (1978), Econometrica
46, 69-85. The same goes for clusters.
"""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.model.layout import Array, Layout

SUBJECTS, CLUSTERS = "subjects", "clusters"
# The term must change within enough of them for sign flips to give p < 0.01, and by a tenth of its variance...
_FEWEST_CHANGING, _LEAST_SHARE = 8, 0.1
# ...or else so much that little is lost.
_AMPLE_SHARE = 0.75
# With fewer, a whole visit may be of other subjects than the rest, as when animals are killed for it.
_FOLLOWED_SHARE = 0.9
# At this variance ratio, a subject's level is as good as a fixed effect.
FIXED_LEVELS = 100.0


def within_level(layout: Layout, effect: Effect, *, always: bool = False) -> str | None:
    """SUBJECTS or CLUSTERS if the effect can be told within them; None if it must be told between units.

    A change is within subjects by its nature. With `always`, any change within subjects is enough.
    """
    if effect.since is not None or not (effect.within_subjects or layout.clusters is not None):
        return None
    values = effect.columns(layout)[effect.compared]
    total = np.sum((values - values.mean(axis=0)) ** 2)
    for level in ([SUBJECTS] if effect.within_subjects else []) + ([CLUSTERS] if layout.clusters is not None else []):
        members = members_of(layout, level)[effect.compared]
        centred = values - group_means(values, members)
        # Part of a joint test may lie wholly between them, as the groups' mean difference does in `site / group`.
        if np.linalg.svd(centred, compute_uv=False).min() ** 2 < 1e-12 * total:
            continue
        inside = np.bincount(members, np.sum(centred**2, axis=1)) / max(total, 1e-300)
        if (always and level == SUBJECTS) or inside.sum() >= (
            _LEAST_SHARE if np.count_nonzero(inside > 1e-12) >= _FEWEST_CHANGING else _AMPLE_SHARE
        ):
            return level
    return None


def follows_subjects(layout: Layout, bin_of_sample: Array, compared: Array) -> bool:
    """Whether nearly all the compared samples are of subjects seen at several times, so that a change shows in them."""
    first, last = (ufunc.reduceat(bin_of_sample, layout.starts[:-1]) for ufunc in (np.minimum, np.maximum))
    return bool((first < last)[layout.subject[compared]].mean() >= _FOLLOWED_SHARE)


def differs_between(layout: Layout, effect: Effect, level: str) -> bool:
    """Whether so much of the term's variance lies between subjects or clusters that ignoring it costs power."""
    values = effect.columns(layout)[effect.compared]
    means = group_means(values, members_of(layout, level)[effect.compared])
    return bool(means.var(axis=0).sum() > (1 - _AMPLE_SHARE) * values.var(axis=0).sum())


def members_of(layout: Layout, level: str) -> Array:
    """Each sample's subject, or its cluster."""
    return layout.subject if level == SUBJECTS else layout.units[layout.subject]


def group_means(values: Array, members: Array) -> Array:
    """Each row of values (n x k) replaced by the mean of its group's rows."""
    sums = np.zeros((members.max() + 1, values.shape[1]))
    np.add.at(sums, members, values)
    return np.asarray(sums[members] / np.bincount(members)[members, None])


def with_means(null: Layout, columns: Array, level: str) -> Layout:
    """The null model, with the subjects' or clusters' means of whichever of the columns (n x k) it lacks."""
    means = null.weighted(group_means(columns, members_of(null, level)).T).T
    known = null.design / np.maximum(np.linalg.norm(null.design, axis=0), 1e-300)
    leftover = means - known @ np.linalg.lstsq(known, means, rcond=1e-9)[0]
    vectors, singular_values, _ = np.linalg.svd(leftover / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), False)
    added = vectors[:, singular_values > 1e-6] * np.sqrt(null.samples / null.weights)[:, None]
    return replace(null, constant=np.hstack([null.constant, added]))
