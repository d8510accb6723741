"""What the tests compared a taxon with, for the run record."""

import numpy as np

from lsvcmm_cli.analysis.stable_taxa import StableTaxa
from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.windows import Bins, effect_bins
from lsvcmm_cli.results.record import ReferenceRecord, Shift
from lsvcmm_cli.study.groups import effect_groups, effect_sides
from lsvcmm_cli.study.study import Study

# A bin speaks for the stable taxa only with this many samples on each side, unless no bin has more.
_FEWEST_SAMPLES = 3


def describe_reference(study: Study, stable: StableTaxa | None) -> ReferenceRecord:
    if stable is None:
        return ReferenceRecord(study.reference, 0, [])
    shifts = [_largest_shift(study.of(effect), effect, stable.by_effect[effect.name]) for effect in study.tested]
    return ReferenceRecord(study.reference, len(stable.candidates), list(filter(None, shifts)))


def _largest_shift(study: Study, effect: Effect, stable: np.ndarray) -> Shift | None:
    """The stable taxa's mean share of the reads on two sides of the effect, where and when those differ most."""
    assert study.kept.depths is not None
    shares, bins = study.kept.counts[stable].sum(axis=0) / study.kept.depths, effect_bins(study.layout, effect)
    names, members = zip(*_sides(study, effect, bins), strict=True)
    # Sides x bins, and then sides x sides x bins.
    samples = np.sum(members, axis=2)
    means = np.array(members) @ shares / np.maximum(samples, 1)
    logs, is_pair = np.log(means + 1e-9), np.triu(np.ones((len(names), len(names)), bool), 1)[:, :, None]
    fewer = np.minimum(samples[:, None], samples) * is_pair
    if not (fewest := min(_FEWEST_SAMPLES, fewer.max())):
        return None
    gaps = np.where(fewer >= fewest, np.abs(logs[:, None] - logs), -1)
    *pair, widest = np.unravel_index(gaps.argmax(), gaps.shape)
    times = study.timeline.times[effect.compared & (bins.of_sample == widest)]
    weights = np.array([members[side][widest] / samples[side, widest] for side in pair]) / study.kept.depths
    by_feature = np.vstack([chunk @ weights.T for chunk in study.kept.counts.chunks()])
    gains = np.diff(by_feature)[:, 0] * np.sign(means[pair[0], widest] - means[pair[1], widest])
    gainer = study.kept.own[gains[study.kept.own].argmax()]
    one, other = pair
    return Shift(
        term=effect.name,
        taxa=len(stable),
        time=None if effect.is_constant else study.timeline.shown(study.bin_times(bins)).tolist()[widest],
        span=None if effect.is_constant else study.timeline.shown_span(times.min(), times.max()),
        sides=None if effect.is_level else (names[one], names[other]),
        shares=_briefly(*means[pair, widest]),
        feature=study.kept_ids[gainer],
        feature_shares=_briefly(*by_feature[gainer]),
    )


def _briefly(one: float, other: float) -> tuple[float, float]:
    return float(f"{one:.4g}"), float(f"{other:.4g}")


def _sides(study: Study, effect: Effect, bins: Bins) -> list[tuple[str, np.ndarray]]:
    """Each one's name, and its samples in each bin. Every group of a joint test is a side."""
    groups = effect_groups(study, effect)
    if effect.is_joint:
        return [(name, bins.members * (groups.codes == code)) for code, name in enumerate(groups.names)]
    if effect.is_level:
        members = bins.members * (groups.codes >= 0)
        return [("", members[[bins.baseline] * bins.count]), ("", members)]
    sides = effect_sides(study, effect)
    return [
        (" and ".join(groups.names[code] for code in np.unique(groups.codes[inside])), bins.members * inside)
        for inside in (sides == -1, sides == 1)
    ]
