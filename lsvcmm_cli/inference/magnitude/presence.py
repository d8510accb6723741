"""How much more often a taxon is found, and how much more of it there is where it is found, at equal sensitivity.

Both are plain contrasts with no trial δ, since nothing is thinned further. Shapes: F features, each with a window
of the B bins; m rows.
"""

import numpy as np
from scipy import special

from lsvcmm_cli.inference.magnitude.contrasts import BinScores, Contrasts
from lsvcmm_cli.inference.magnitude.inversion import Sizes
from lsvcmm_cli.inference.significance.channels import WherePresent
from lsvcmm_cli.model.layout import Array


def two_parts(contrasts: Contrasts, held: WherePresent, windows: Array, level: float) -> tuple[Sizes, Sizes]:
    """The difference in the share of samples that hold it, and the log fold change there. `held` is F x m."""
    # Rounded, so that a taxon that is always there differs by exactly nothing.
    chances, df = held.weights.T.round(7), contrasts.degrees_of_freedom(windows)
    quantile = -special.stdtrit(df, (1 - level) / 2)
    thinning = contrasts.squares @ (chances * (1 - chances))
    share, variance = _contrast(contrasts.scores(chances)._replace(modelled=thinning), contrasts, windows)
    # Groups that part cleanly show no spread. So allow for one unit on each side that is like the other side.
    margin = np.sqrt(quantile**2 * variance + 8 * (special.ndtri((1 - level) / 2) * share / (df + 2)) ** 2)
    log, variance = _contrast(contrasts.scores(held.values.T, chances), contrasts, windows)
    spread = quantile * np.sqrt(variance)
    return Sizes(*np.round([share, share - margin, share + margin], 9) + 0.0), Sizes(log, log - spread, log + spread)


def _contrast(scores: BinScores, contrasts: Contrasts, windows: Array) -> tuple[Array, Array]:
    """The estimate and its variance. NaN where the two sides have nothing to compare."""
    total, slope, least = (np.vecdot(windows, part.T) for part in (scores.total, scores.slope, scores.modelled))
    slope = np.where(slope > 1e-3 * windows @ contrasts.sample_information, slope, np.nan)
    seen = np.square(np.einsum("fb,buf->fu", windows, scores.parts)).sum(axis=1)
    return total / slope, np.maximum(seen, least) / slope**2
