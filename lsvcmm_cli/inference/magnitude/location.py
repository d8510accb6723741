"""When a feature differs: a posterior over windows, from the statistic of each bin alone.

Outside the window, the bins' z-scores are standard normal, and correlated alike because a unit is in all of them.
Inside, they have a mean too, which varies from bin to bin. That is the epidemic change-point model of Levin and Kline
(1985), Statistics in Medicine 4, 469-488, with a prior over its two ends.
"""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.inference.windows import Bins
from lsvcmm_cli.model.layout import Array

# The mean z-score of a bin inside the window, each as likely beforehand.
_STRENGTHS = np.geomspace(1, 16, 9)[:, None]
# Its standard deviation from bin to bin, as a share of it. Chosen on planted real counts.
_UNEVENNESS = 0.3
# Outside the window, the groups have converged to within about this share of it. At 0, the window of a huge effect
# takes in any bin that chance has raised.
_REMAINDER = 0.1
# A window's end must be this likely to be inside. At 0.4, a sixth of a diet's effects began before the diet did; at
# 0.7 a twentieth, for 4% less of the true spans.
_INCLUSION = 0.7
# The z-score that a stretch of the opposite direction needs, being the best of dozens.
_TURN = 3.3
# Real differences mostly last, so a window is this much likelier beforehand for each end of the study that it reaches.
_END_ODDS = 3.0
# Each bin keeps a tenth of its variance to itself, so that two alike do not count as certain.
_LARGEST_CORRELATION = 0.9


class Evidence(NamedTuple):
    """One feature's bins. `precision` is each one's share of information, and 0 if it has no estimate or no reads.

    `correlation` is that between the bins' `z`.
    """

    z: Array
    precision: Array
    correlation: float


class Span(NamedTuple):
    """The first and last bins of a window, and of the outer window that likely holds the true one."""

    first: int
    last: int
    earliest: int
    latest: int


def locate(evidence: Evidence, bins: Bins, level: float, *, may_fall: bool = True) -> list[Span]:
    """The main span, and then the best one of the opposite direction on each side of it, if there is any."""
    first, last = bins.ends
    is_seen = evidence.precision > 0
    usable = is_seen[first] & is_seen[last]
    if not usable.any():
        return []
    precision = evidence.precision / evidence.precision[is_seen].mean()
    evidence = evidence._replace(
        precision=precision, correlation=min(max(evidence.correlation, 0), _LARGEST_CORRELATION)
    )
    logs = dict(zip((1, -1), _log_posteriors(evidence, bins), strict=True))
    if not may_fall:
        return [_span(logs[1], usable, precision, bins, level)]
    sign = max(logs, key=lambda side: np.logaddexp.reduce(logs[side][usable]))
    spans = [main := _span(logs[sign], usable, precision, bins, level)]
    held = np.maximum(bins.windows @ is_seen, 1)
    against = -sign * (bins.windows @ (evidence.z * is_seen)) / np.sqrt(held * (1 + (held - 1) * evidence.correlation))
    for side in (last < main.first, first > main.last):
        if (against[side & usable] > _TURN).any():
            spans.append(_span(np.where(side, logs[-sign], -np.inf), side & usable, precision, bins, level))
    # No outer window reaches into a stretch of the other direction.
    return [
        span._replace(
            earliest=max([span.earliest, *(other.last + 1 for other in spans if other.last < span.first)]),
            latest=min([span.latest, *(other.first - 1 for other in spans if other.first > span.last)]),
        )
        for span in spans
    ]


def _log_posteriors(evidence: Evidence, bins: Bins) -> Array:
    """2 x windows: of a rise and of a fall in each window, against no effect, over all strengths."""
    is_seen, shared = evidence.precision > 0, evidence.correlation
    # Directions x strengths x bins.
    # Past _TURN on the other side, a z-score is an effect of its own, and no sign of the units' usual levels.
    z = np.maximum(np.array([evidence.z, -evidence.z]), -_TURN)[:, None]
    means = _STRENGTHS * np.sqrt(evidence.precision)

    def terms(residuals: Array, variances: Array) -> Array:
        """What each bin adds to the arguments of `log_likelihood`."""
        each = np.empty((4, len(z), *variances.shape))
        each[0], each[1], each[3] = 1 / variances, residuals / variances, np.log(variances)
        each[2] = each[1] * residuals
        return np.asarray(each * is_seen)

    def log_likelihood(precision: Array, weighted: Array, squares: Array, log_det: Array) -> Array:
        """Under a diagonal covariance plus `shared` everywhere, by Sherman and Morrison's formula."""
        spread = 1 + shared * precision
        return np.asarray(-(squares - shared * weighted**2 / spread + log_det + np.log(spread)) / 2)

    inside = terms(z - means, 1 - shared + (_UNEVENNESS * means) ** 2)
    outside = terms(z, 1 - shared + (_REMAINDER * means) ** 2)
    null = terms(z, np.full((1, bins.count), 1 - shared)).sum(axis=-1, keepdims=True)
    by_window = outside.sum(axis=-1, keepdims=True) + (inside - outside) @ bins.windows.T
    first, last = bins.ends
    prior = np.log(_END_ODDS) * np.add(first == first.min(), last == last.max(), dtype=float)
    ratios = log_likelihood(*by_window) - log_likelihood(*null)
    peaks = ratios.max(axis=1)
    return np.asarray(np.log(np.exp(ratios - peaks[:, None]).sum(axis=1)) + peaks + prior)


def _span(log_posterior: Array, usable: Array, precision: Array, bins: Bins, level: float) -> Span:
    """Of the `usable` windows, that from the first to the last bin likely enough to be inside, or else the likeliest.

    The outer window draws on all of them: a bin that says nothing does not rule an effect out.
    """
    first, last = bins.ends
    posterior, tail = _normalized(log_posterior), (1 - level) / 2
    earliest = np.searchsorted(np.bincount(first, posterior).cumsum(), tail)
    latest = np.searchsorted(np.bincount(last, posterior).cumsum(), 1 - tail)
    posterior = _normalized(np.where(usable, log_posterior, -np.inf))
    doubts = 1 - posterior @ bins.windows
    # A bin with less than the mean precision owes its inclusion to its neighbours, and so needs more to be an end.
    inside = np.flatnonzero(doubts <= (1 - _INCLUSION) * np.minimum(precision, 1))
    matches = usable & (first == inside.min(initial=bins.count)) & (last == inside.max(initial=-1))
    best = matches.argmax() if matches.any() else posterior.argmax()
    return Span(int(first[best]), int(last[best]), int(min(earliest, first[best])), int(max(latest, last[best])))


def _normalized(logs: Array) -> Array:
    """scipy's softmax takes several times as long on so few numbers, and this runs for every finding."""
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
