"""Choose the taxa that hold still, by scoring each against the others and dropping those that change most.

Testing against reference taxa follows Brill, Amir and Heller (2022), Annals of Applied Statistics 16, 2648-2671.
"""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.analysis.screening import fittable
from lsvcmm_cli.inference.reference.log_ratios import Scale
from lsvcmm_cli.inference.reference.modes import spatial_median
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.significance.pooling import log_evidence
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.plan import (
    STABLE,
)
from lsvcmm_cli.study.response.features import PANEL_SIZE
from lsvcmm_cli.study.study import Study

# The shares of the candidates that are kept in each round. A reference spoilt by changed taxa misranks the rest, so the
# clearest changes go first. The last share is the method's assumption: two thirds hold still. Without the fourth
# round, 31% of findings were false after a 55-fold bloom, not 20%; without the spatial median, 56%.
_KEPT_SHARES = (8 / 9, 7 / 9, 2 / 3, 2 / 3)
# With fewer of the candidates, the curves' size factors would be noisy.
_LEAST_SHARED = 1 / 4


class StableTaxa(NamedTuple):
    """The features that were judged, and each tested effect's stable ones among them."""

    candidates: Array
    by_effect: dict[str, Array]

    @property
    def votes(self) -> Array:
        """For each candidate, the share of the effects for which it is stable."""
        return np.asarray(np.mean([np.isin(self.candidates, taxa) for taxa in self.by_effect.values()], axis=0))

    @property
    def shared(self) -> Array:
        """One set for the curves of all terms: the taxa stable for every one, or failing that for the most."""
        return np.asarray(self.candidates[self.votes >= np.quantile(self.votes, 1 - _LEAST_SHARED)])


def find_stable_taxa(study: Study, comparisons: list[Comparison], pool: Executor) -> StableTaxa | None:
    """Among the most prevalent features. Each term has its own, which its pairs and contrasts share."""
    if study.reference != STABLE or not comparisons:
        return None
    if not len(candidates := fittable(study, study.kept.panel(among=PANEL_SIZE))):
        return None
    terms = {comparison.effect.name: _whole_term(study, comparison, comparisons) for comparison in comparisons}
    found = {
        term: _least_changed(study.of(term.effect), term, candidates, pool) for term in dict.fromkeys(terms.values())
    }
    return StableTaxa(candidates, {name: found[term] for name, term in terms.items()})


def _whole_term(study: Study, comparison: Comparison, comparisons: list[Comparison]) -> Comparison:
    """The first test whose columns hold all of this one's. A group's own change is a term by itself."""
    effect = comparison.effect
    for other in (other for other in comparisons if study.of(other.effect) is study.of(effect)):
        is_alike = (other.effect.is_constant, other.effect.since) == (effect.is_constant, effect.since)
        if is_alike and not other.effect.is_level and not effect.contrast[:, ~other.effect.contrast.any(axis=0)].any():
            return other
    return comparison


def _least_changed(study: Study, comparison: Comparison, candidates: Array, pool: Executor) -> Array:
    """A great bloom can rule the first size factors, so that it seems to hold still while all the rest fall.

    So until the last round, a taxon's scores count by their distance from the median taxon's.
    """
    candidates = candidates if isinstance(study.positions, slice) else fittable(study, candidates)
    stable, reads = candidates, np.rint(study.kept.in_reads(candidates))
    chunks = np.split(reads, range(step := study.layout.features_at_once, len(candidates), step))
    for rounds_left, share in zip(reversed(range(len(_KEPT_SHARES))), _KEPT_SHARES, strict=True):
        scale = Normalization(study, comparison.effect, stable).scale
        scores = np.concatenate(list(pool.map(partial(_standardized, comparison, scale), chunks)))
        evidence = log_evidence(scores - spatial_median(scores) if rounds_left else scores, comparison.bins)
        stable = candidates[np.sort(np.argsort(evidence, kind="stable")[: round(share * len(candidates))])]
    return stable


def _standardized(comparison: Comparison, scale: Scale, reads: Array) -> Array:
    """As the test scores them. A unit's own s² would cap a small group's evidence, and its blooms pass for stable."""
    # Presence is left out, since a size factor is made of amounts.
    channels, scheme = scale.channels(reads), comparison.scheme
    scores = comparison.scores([channels.all_samples, channels.where_present])
    if not scheme.flips:
        scores = scores.with_one_spread(scheme.resampling.observed.squares.sum())
    return comparison.scorer.standardized(scores)
