"""Sparse counts shaped like the oral cancer study of Fontaine et al., with planted effects. No real data go in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsvcmm_cli.simulation.simulated import Simulated

WEEKS = np.array([0, 4, 8, 12, 16, 22])
_SHARE_MISSING_MIDDLE, _SHARE_LOST = 28 / 65, 12 / 306
_KO, _SCC, _BOTH, _MALE = "genotype[T.KO]", "diagnosis[T.SCC]", "genotype[T.KO]:diagnosis[T.SCC]", "sex[T.M]"

# Log-fold changes by week. Rises and falls nearly cancel, so the CLR stays close to them.
_PLANTED = [
    (_KO, [0, 0, 0, 0, 2.5, 3]),
    (_KO, [0, 0, 0, 0, -2.5, -3]),
    (_KO, [0, 3, 3.5, 3, 0, 0]),
    (_KO, [-3, -3, 0, 0, 0, 0]),
    (_KO, [2, 2, 2, 2, 2, 2]),
    (_SCC, [0, 0, 0, 2.5, 3, 3]),
    (_SCC, [0, 0, 0, 0, -3, -3]),
    (_SCC, [0, 0, 0, 0, 0, 3.5]),
    (_BOTH, [0, 0, 0, 0, 4, 4]),
    (_BOTH, [0, 0, 0, 0, -4, -4]),
    (_MALE, [-1.8, -1.8, -1.8, -1.8, -1.8, -1.8]),
]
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
class MouseScenario:
    subjects: int = 65
    features: int = 300
    noise_variance: float = 0.6
    variance_ratio: float = 0.5
    effect_size: float = 1.0

    def draw(self, seed: int) -> Simulated:
        rng = np.random.default_rng(seed)
        mouse, visit = np.nonzero(self._seen(rng))
        cell = rng.permutation(self.subjects)[mouse]
        ko, scc, male = cell % 2, cell // 2 % 2, cell // 4 % 2
        samples = pd.Index([f"M{i + 1:02d}.w{WEEKS[v]:02d}" for i, v in zip(mouse, visit, strict=True)], name="sample")
        columns = {
            "mouse": [f"M{i + 1:02d}" for i in mouse],
            "week": WEEKS[visit],
            "genotype": np.where(ko, "KO", "WT"),
            "diagnosis": np.where(scc, "SCC", "ED/CIS"),
            "sex": np.where(male, "M", "F"),
        }

        features = pd.Index([f"Otu{index + 1:04d}" for index in range(self.features)], name="feature")
        levels = np.sort(rng.normal(0, 3.5, self.features))[::-1]
        drift = rng.normal(0, 0.25, (self.features, len(WEEKS))).cumsum(axis=1)
        own = np.sqrt(self.variance_ratio) * rng.normal(size=(self.features, self.subjects))[:, mouse]
        logs = levels[:, None] + drift[:, visit] + np.sqrt(self.noise_variance) * (own + rng.normal(size=own.shape))
        design, truth = {_KO: ko, _SCC: scc, _BOTH: ko * scc, _MALE: male}, []
        # Planted taxa are common enough to be seen, but too small to crowd out the rest when they rise.
        for index, (term, curve) in enumerate(_PLANTED[: self.features // 2], start=self.features // 20):
            effect = self.effect_size * np.array(curve)
            logs[index] += effect[visit] * design[term] - max(effect.max(), 0) / 3
            truth += [(features[index], term, week, value) for week, value in zip(WEEKS, effect, strict=True)]

        shares = np.exp(logs - logs.max(axis=0))
        depths = rng.lognormal(np.log(10_000), 0.3, len(samples)).astype(int)
        counts = rng.multinomial(depths, (shares / shares.sum(axis=0)).T).T
        lineages = [
            [f"{rank}__{name}" for rank, name in zip("kpcofg", ["Bacteria", *lineage.split()], strict=True)]
            for lineage in rng.choice(_LINEAGES, self.features)
        ]
        return Simulated(
            pd.DataFrame(counts, features, samples.rename(None)),
            pd.DataFrame(columns, samples),
            pd.DataFrame(truth, columns=["feature", "term", "time", "effect"]),
            f"Simulated, with seed {seed}: {self}.\nNo mouse was sampled, and the taxon names are random labels.\n"
            "truth.tsv lists the planted log-fold changes against WT, ED/CIS and F; every other effect is zero.",
            lineages,
        )

    def _seen(self, rng: np.random.Generator) -> np.ndarray:
        seen = np.ones((self.subjects, len(WEEKS)), bool)
        seen[rng.choice(self.subjects, round(self.subjects * _SHARE_MISSING_MIDDLE), replace=False), 1:4] = False
        seen.flat[rng.choice(np.flatnonzero(seen), round(seen.sum() * _SHARE_LOST), replace=False)] = False
        return seen
