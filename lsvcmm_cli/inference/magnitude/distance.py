"""When, and by how much, whole communities differ. Each bin of time is judged alone.

Shapes: n samples, m rows, A axes, B bins.
"""

import numpy as np
from scipy import special

from lsvcmm_cli.inference.magnitude.contrasts import Contrasts
from lsvcmm_cli.inference.magnitude.location import Evidence
from lsvcmm_cli.model.layout import Array

# A bin this clear is inside the window. Communities that collapse give z-scores so much larger that the days on which
# they merely differ would pass for convergence.
_CLEAR = 3.3
_ROWS_AT_ONCE = 500


def distance_evidence(contrasts: Contrasts, coordinates: Array) -> Evidence:
    """A bin's pseudo-F is about F(ν, ν·df), where ν = trace(Σ)²/trace(Σ²) counts the axes that matter.

    `coordinates` is A x n. Box (1954), Annals of Mathematical Statistics 25, 290-302.
    """
    total, parts, *_ = contrasts.scores(coordinates.T[contrasts.rows.sample])
    each, lengths = np.eye(len(total)), np.square(parts).sum(axis=2)
    # B x B: products of the two bins' Gram matrices of units, without their diagonals.
    products = np.array([np.square(one.T @ parts).sum(axis=(1, 2)) for one in parts]) - lengths @ lengths.T
    squares, within = np.maximum(np.diagonal(products), 1e-300), lengths.sum(axis=1)
    axes = np.clip((within**2 - np.square(lengths).sum(axis=1)) / squares, 1, len(coordinates))
    ratios = np.square(total).sum(axis=1) / np.maximum(within, 1e-300)
    df = contrasts.degrees_of_freedom(each)
    z = -special.ndtri(special.fdtrc(axes, axes * df, ratios))
    # Two or three samples leave nothing to judge a distance by.
    precision = contrasts.information * (within > 0) * (df > 1)
    pairs = np.outer(precision, precision) * (1 - each) > 0
    correlation = (products / np.outer(squares**0.5, squares**0.5))[pairs].sum() / max(pairs.sum(), 1)
    return Evidence(z.clip(-_CLEAR, _CLEAR)[None], precision[None], np.array([correlation]))


def explained_share(contrasts: Contrasts, distance: Array, window: Array) -> float:
    """PERMANOVA's R² among samples of the same time, pooled over the window's bins. `distance` is n x n.

    Once centred, -d²/2 holds the samples' inner products: McArdle and Anderson (2001), Ecology 82, 290-297.
    """
    samples, sums = contrasts.rows.sample, np.zeros((2, len(window)))
    for first in range(0, len(samples), _ROWS_AT_ONCE):
        inner = -(distance[np.ix_(samples, samples[first : first + _ROWS_AT_ONCE])] ** 2) / 2
        sums += contrasts.products(inner, np.eye(len(samples), inner.shape[1], -first))
    explained, total = sums @ window
    return float(np.clip(explained / total, 0, 1))
