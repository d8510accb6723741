"""When a feature differs: a posterior over windows, from the statistic of each bin alone.

Outside the window, the bins' z-scores are standard normal, and correlated alike because a unit is in all of them.
Inside, they have a mean too, which varies from bin to bin. That is the epidemic change-point model of Levin and Kline
(1985), Statistics in Medicine 4, 469-488, with a prior over its two ends.

Shapes: F features, B bins, W windows.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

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
    """Each feature's bins (F x B). `precision` is a bin's share of information: 0 if it has no estimate or no reads.

    `correlation` (F) is that between the bins' `z`.
    """

    z: Array
    precision: Array
    correlation: Array


class Span(NamedTuple):
    """The first and last bins of a window, and of the outer window that likely holds the true one."""

    first: int
    last: int
    earliest: int
    latest: int


def locate(evidence: Evidence, bins: Bins, level: float, *, may_fall: bool = True) -> list[list[Span]]:
    """For each feature, the main span; then the best one of the opposite direction on each side, if there is any."""
    (first, last), is_seen = bins.ends, evidence.precision > 0
    usable = is_seen[:, first] & is_seen[:, last]
    precision = evidence.precision * is_seen
    precision /= np.maximum(precision.sum(axis=1) / np.maximum(is_seen.sum(axis=1), 1), 1e-300)[:, None]
    correlation = evidence.correlation.clip(0, _LARGEST_CORRELATION)
    rises, falls = _log_posteriors(Evidence(evidence.z, precision, correlation), bins)
    rising, falling = np.logaddexp.reduce(np.where(usable, [rises, falls], -np.inf), axis=2)
    is_fall = (falling > rising)[:, None] & may_fall
    likelier, opposite = np.where(is_fall, [falls, rises], [rises, falls])
    spans: list[list[Span]] = [[] for _ in usable]

    def add_spans(candidates: Array, logs: Array, allowed: Array) -> Array:
        """For the features that have any candidate among the windows."""
        rows, found = np.flatnonzero(candidates.any(axis=1)), np.zeros((len(spans), len(Span._fields)), int)
        found[rows] = _spans(logs[rows], allowed[rows], precision[rows], bins, level)
        for row in rows:
            spans[row].append(Span._make(found[row].tolist()))
        return found

    main = add_spans(usable, likelier, usable)
    held = np.maximum(is_seen @ bins.windows.T, 1)
    sums = (evidence.z * is_seen) @ bins.windows.T / np.sqrt(held * (1 + (held - 1) * correlation[:, None]))
    turns = usable & (np.where(is_fall, sums, -sums) > _TURN) & may_fall
    for side in (last < main[:, :1], first > main[:, 1:2]):
        add_spans(turns & side, np.where(side, opposite, -np.inf), side & usable)
    return [[_clear_of(span, found) for span in found] for found in spans]


def _clear_of(span: Span, spans: list[Span]) -> Span:
    """No outer window reaches into a stretch of the other direction."""
    return span._replace(
        earliest=max([span.earliest, *(other.last + 1 for other in spans if other.last < span.first)]),
        latest=min([span.latest, *(other.first - 1 for other in spans if other.first > span.last)]),
    )


def _log_posteriors(evidence: Evidence, bins: Bins) -> Array:
    """2 x F x W: of a rise and of a fall in each window, against no effect, over all strengths."""
    # Directions x F x strengths x B.
    is_seen, shared = evidence.precision[:, None] > 0, evidence.correlation[:, None, None]
    # Past _TURN on the other side, a z-score is an effect of its own, and no sign of the units' usual levels.
    z = np.maximum(np.array([evidence.z, -evidence.z]), -_TURN)[:, :, None]
    means = _STRENGTHS * np.sqrt(evidence.precision[:, None])

    def terms(residuals: Array, variances: Array) -> list[Array]:
        """What each bin adds to the arguments of `log_likelihood`."""
        each = 1 / variances, residuals / variances, residuals**2 / variances + np.log(variances)
        return [term * is_seen for term in each]

    def log_likelihood(precision: Array, weighted: Array, deviance: Array) -> Array:
        """Under a diagonal covariance plus `shared` everywhere, by Sherman and Morrison's formula."""
        spread = 1 + shared * precision
        return np.asarray((shared / spread * weighted**2 - deviance - np.log(spread)) / 2)

    inside = terms(z - means, 1 - shared + (_UNEVENNESS * means) ** 2)
    outside = terms(z, 1 - shared + (_REMAINDER * means) ** 2)
    by_window = (
        without.sum(axis=-1, keepdims=True) + (within - without) @ bins.windows.T
        for within, without in zip(inside, outside, strict=True)
    )
    null = (term.sum(axis=-1, keepdims=True) for term in terms(z, 1 - shared))
    first, last = bins.ends
    prior = np.log(_END_ODDS) * np.add(first == first.min(), last == last.max(), dtype=float)
    ratios = log_likelihood(*by_window) - log_likelihood(*null)
    peaks = ratios.max(axis=2)
    return np.asarray(np.log(np.exp(ratios - peaks[:, :, None]).sum(axis=2)) + peaks + prior)


def _spans(log_posterior: Array, usable: Array, precision: Array, bins: Bins, level: float) -> Array:
    """F x a span's fields, from F x W.

    Of the `usable` windows, a span is that from the first to the last bin likely enough to be inside, or else the
    likeliest. The outer window draws on all of them: a bin that says nothing does not rule an effect out.
    """
    (first, last), each = bins.ends, np.arange(bins.count)
    posterior, tail = special.softmax(log_posterior, axis=1), (1 - level) / 2
    earliest = np.count_nonzero(posterior @ (first[:, None] <= each) < tail, axis=1)
    latest = np.count_nonzero(posterior @ (last[:, None] <= each) < 1 - tail, axis=1)
    posterior = special.softmax(np.where(usable, log_posterior, -np.inf), axis=1)
    # A bin with less than the mean precision owes its inclusion to its neighbours, and so needs more to be an end.
    inside = 1 - posterior @ bins.windows <= (1 - _INCLUSION) * np.minimum(precision, 1)
    start, end = np.where(inside, each, bins.count).min(axis=1), np.where(inside, each, -1).max(axis=1)
    matches = usable & (first == start[:, None]) & (last == end[:, None])
    best = np.where(matches.any(axis=1), matches.argmax(axis=1), posterior.argmax(axis=1))
    return np.column_stack([first[best], last[best], np.minimum(earliest, first[best]), np.maximum(latest, last[best])])
