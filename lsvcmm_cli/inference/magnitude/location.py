"""When a feature differs: the bins that its windows' posterior includes."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.inference.significance.null_fits import PRESENT, RESPONSE
from lsvcmm_cli.inference.windows import Bins
from lsvcmm_cli.model.layout import Array

_INCLUSION = 0.4
# Standard errors that a stretch of the opposite direction needs, being the best of dozens.
_TURN = 3.3
_CLEAR = 3.0
# The response alone says little below this T, which one window in 370 reaches by chance.
_CONVINCING = 9.0


class Evidence(NamedTuple):
    """One feature's windows. `roots` (of T, signed) and `weights` are `channels` x windows.

    `marginal` is each window's mean effect over its standard error, from the unsmoothed fit; NaN if it has none.
    `alone` is the same for an effect that is constant in the window, and zero at all other times.
    """

    channels: list[str]
    roots: Array
    weights: Array
    marginal: Array
    alone: Array


class Span(NamedTuple):
    """An index into the windows, and the channel that the evidence for it rests on."""

    window: int
    channel: str = RESPONSE


def fitted_evidence(solutions: Array, variances: Array, readers: Array, bins: Bins) -> tuple[Array, Array]:
    """`marginal` and `alone` of Evidence, each F x windows, from fits (F x d) with those variances (F x d x d).

    `readers` (windows x d) read the mean effect, and are zero where no sample informs it.
    """
    errors = np.sqrt(np.vecdot(readers @ variances, readers))
    marginal = np.where(errors > 0, solutions @ readers.T / errors, np.nan)
    single = (bins.ends[0] == bins.ends[1]) & readers.any(axis=1)
    by_bin, windows = readers[single], bins.windows[:, bins.ends[0][single]]
    covariance = by_bin @ variances @ by_bin.T
    weighted = windows @ np.linalg.inv(covariance * (1 + 1e-6 * np.eye(len(by_bin))))
    sums = (weighted @ (solutions @ by_bin.T)[:, :, None])[:, :, 0]
    return marginal, sums / np.sqrt(np.maximum(np.vecdot(weighted, windows), 1e-300))


def locate(evidence: Evidence, bins: Bins, units: int) -> list[Span]:
    """The main span, and then the best one of the opposite direction on each side of it, if there is any."""
    usable = np.isfinite(evidence.marginal)
    marginal = np.where(usable, evidence.marginal, 0)
    # T cannot pass the number of units, so strong effects would tie. The likelihood ratio does not level off.
    ratios = -units * np.log1p(-np.minimum(evidence.roots**2 / units, 0.99))
    # The null fit takes a large effect for the subjects' own levels, and then scores a window as it does all the other
    # times. The full fit tells them apart.
    whole = np.array(evidence.channels) != PRESENT
    ratios[whole] = (ratios[whole] + evidence.alone**2) / 2
    logs = np.where(usable, np.log(evidence.weights) + ratios / 2, -np.inf)
    posterior = np.exp(logs - logs.max())
    posterior[evidence.roots * np.sum(posterior * np.sign(evidence.roots)) < 0] = 0
    main = _extended(_span(posterior.sum(axis=0), bins, usable), marginal, bins)
    spans = [Span(main, _channel(evidence, posterior))]

    first, last = bins.ends
    for side in (last < first[main], first > last[main]):
        against = np.where(side, -np.sign(marginal[main]) * marginal, 0)
        if against.max() > _TURN:
            turn = _span(np.exp((against**2 - against.max() ** 2) / 2) * (against > 0), bins, usable)
            spans.append(Span(_extended(turn, marginal * side, bins)))
    return spans


def _extended(window: int, marginal: Array, bins: Bins) -> int:
    """With the neighbouring bins that differ clearly in the same direction, although by less."""
    first, last = bins.ends
    is_clear = np.zeros(bins.count)
    is_clear[first[first == last]] = np.sign(marginal[window]) * marginal[first == last] > _CLEAR
    holds_it = (first <= first[window]) & (last >= last[window])
    adds_only_clear = (bins.windows - bins.windows[window]) @ (1 - is_clear) == 0
    return int(np.argmax((last - first + 1) * (holds_it & adds_only_clear)))


def _channel(evidence: Evidence, posterior: Array) -> str:
    """The likeliest; but not the samples that hold the taxon, if all the samples convince by themselves."""
    whole, masses = np.array(evidence.channels) != PRESENT, posterior.sum(axis=1)
    plausible = posterior.sum(axis=0) > 0.01 * posterior.max()
    if np.square(evidence.roots[whole][:, plausible]).max() >= _CONVINCING:
        masses = np.where(whole, masses, -1)
    return evidence.channels[masses.argmax()]


def _span(posterior: Array, bins: Bins, usable: Array) -> int:
    """The window from the first to the last bin that is likely enough to be inside. Failing that, the likeliest."""
    included = np.flatnonzero(posterior @ bins.windows >= _INCLUSION * posterior.sum())
    first, last = bins.ends
    matches = (first == included.min(initial=bins.count)) & (last == included.max(initial=-1)) & usable
    return int(matches.argmax() if matches.any() else posterior.argmax())
