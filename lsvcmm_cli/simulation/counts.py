"""Sparse counts with planted effects, for any sampling plan."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsvcmm_cli.simulation.simulated import Simulated

_PLANTED_SHARE = 0.003
_LINEAGES = [
    "Firmicutes Bacilli Lactobacillales Lactobacillaceae Lactobacillus",
    "Firmicutes Bacilli Lactobacillales Streptococcaceae Streptococcus",
    "Firmicutes Bacilli Lactobacillales Enterococcaceae Enterococcus",
    "Firmicutes Bacilli Bacillales Staphylococcaceae Staphylococcus",
    "Firmicutes Clostridia Clostridiales Lachnospiraceae Blautia",
    "Firmicutes Clostridia Clostridiales Lachnospiraceae Roseburia",
    "Firmicutes Clostridia Clostridiales Ruminococcaceae Oscillospira",
    "Bacteroidetes Bacteroidia Bacteroidales Bacteroidaceae Bacteroides",
    "Bacteroidetes Bacteroidia Bacteroidales Prevotellaceae Prevotella",
    "Proteobacteria Gammaproteobacteria Pasteurellales Pasteurellaceae Haemophilus",
    "Proteobacteria Betaproteobacteria Neisseriales Neisseriaceae Neisseria",
    "Actinobacteria Actinobacteria Actinomycetales Corynebacteriaceae Corynebacterium",
    "Fusobacteria Fusobacteriia Fusobacteriales Fusobacteriaceae Fusobacterium",
]


@dataclass(frozen=True)
class Sampling:
    """Who was sampled when, and what is planted. Arrays other than `knots` have an entry per row of `metadata`.

    Each of `planted` takes one taxon: a term, and its log-fold changes at the times `knots`, straight in between.
    `exposures` says which samples each term acts on. Samples that share a number in `subject`, or in `cluster`, share
    a random effect. `drift` is the size of the steps that each taxon takes between knots, in all samples alike.
    """

    metadata: pd.DataFrame
    subject: np.ndarray
    time: np.ndarray
    knots: np.ndarray
    exposures: dict[str, np.ndarray]
    planted: list[tuple[str, list[float]]]
    cluster: np.ndarray | None = None
    drift: float = 0.25


@dataclass(frozen=True)
class CountScenario:
    subjects: int
    features: int = 300
    noise_variance: float = 0.6
    variance_ratio: float = 0.5
    effect_size: float = 1.0

    def sequence(self, sampling: Sampling, rng: np.random.Generator, description: str) -> Simulated:
        features = pd.Index([f"Otu{index + 1:04d}" for index in range(self.features)], name="feature")
        logs, truth = self._background(sampling, rng), []
        for index, (term, curve) in enumerate(sampling.planted[: self.features // 2], start=self.features // 20):
            effect = self.effect_size * np.array(curve)
            change = np.interp(sampling.time, sampling.knots, effect) * sampling.exposures[term]
            logs[index] += change + self._room(logs, index, effect)
            truth += [(features[index], term, *point) for point in zip(sampling.knots, effect, strict=True)]

        shares = np.exp(logs - logs.max(axis=0))
        depths = rng.lognormal(np.log(10_000), 0.3, len(sampling.time)).astype(int)
        counts = rng.multinomial(depths, (shares / shares.sum(axis=0)).T).T
        lineages = [
            [f"{rank}__{name}" for rank, name in zip("kpcofg", ["Bacteria", *lineage.split()], strict=True)]
            for lineage in rng.choice(_LINEAGES, self.features)
        ]
        return Simulated(
            pd.DataFrame(counts, features, sampling.metadata.index.rename(None)),
            sampling.metadata,
            pd.DataFrame(truth, columns=["feature", "term", "time", "effect"]),
            description,
            lineages,
        )

    def _room(self, logs: np.ndarray, index: int, effect: np.ndarray) -> float:
        """What to add to a planted taxon's logs, so that it is seen but does not crowd out the rest.

        One that rises starts where one that falls ends, so together they leave the others' shares as they were.
        """
        share = np.median(logs[index] - np.logaddexp.reduce(logs))
        return float(np.log(_PLANTED_SHARE) - share - (max(effect.max(), 0) + min(effect.min(), 0)) / 2)

    def _background(self, sampling: Sampling, rng: np.random.Generator) -> np.ndarray:
        """Log abundances with nothing planted, features x samples."""
        levels = np.sort(rng.normal(0, 3.5, self.features))[::-1]
        walks = rng.normal(0, sampling.drift, (self.features, len(sampling.knots))).cumsum(axis=1)
        drift = np.array([np.interp(sampling.time, sampling.knots, walk) for walk in walks])
        shared = sum(
            np.sqrt(self.variance_ratio) * rng.normal(size=(self.features, units.max() + 1))[:, units]
            for units in (sampling.subject, sampling.cluster)
            if units is not None
        )
        return np.asarray(
            levels[:, None] + drift + np.sqrt(self.noise_variance) * (shared + rng.normal(size=drift.shape))
        )
