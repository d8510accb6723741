"""Sparse counts shaped like the oral cancer study of Fontaine et al., with planted effects. No real data go in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsvcmm_cli.simulation.counts import CountScenario, Sampling
from lsvcmm_cli.simulation.simulated import Simulated

WEEKS = np.array([0, 4, 8, 12, 16, 22])
_SHARE_MISSING_MIDDLE, _SHARE_LOST = 28 / 65, 12 / 306
_KO, _SCC, _BOTH, _MALE = "genotype[T.KO]", "diagnosis[T.SCC]", "genotype[T.KO]:diagnosis[T.SCC]", "sex[T.M]"

# Log-fold changes by week. Rises and falls nearly cancel, so the CLR stays close to them.
_PLANTED: list[tuple[str, list[float]]] = [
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


@dataclass(frozen=True)
class MouseScenario(CountScenario):
    subjects: int = 65

    def draw(self, seed: int) -> Simulated:
        rng = np.random.default_rng(seed)
        mouse, visit = np.nonzero(self._seen(rng))
        cell = rng.permutation(self.subjects)
        ko, scc, male = (cell[mouse] // step % 2 for step in (1, 2, 4))
        # A stream of their own, so that the cages change no other value.
        cage = _cages(cell % 2 + cell // 4 % 2 * 2, np.random.default_rng([seed, 1]))
        samples = pd.Index([f"M{i + 1:02d}.w{WEEKS[v]:02d}" for i, v in zip(mouse, visit, strict=True)], name="sample")
        columns = {
            "mouse": [f"M{i + 1:02d}" for i in mouse],
            "week": WEEKS[visit],
            "genotype": np.where(ko, "KO", "WT"),
            "diagnosis": np.where(scc, "SCC", "ED/CIS"),
            "sex": np.where(male, "M", "F"),
            "cage": [f"C{number + 1:02d}" for number in cage[mouse]],
        }
        exposures = {_KO: ko, _SCC: scc, _BOTH: ko * scc, _MALE: male}
        return self.sequence(
            Sampling(pd.DataFrame(columns, samples), mouse, WEEKS[visit], WEEKS, exposures, _PLANTED),
            rng,
            f"Simulated, with seed {seed}: {self}.\nNo mouse was sampled, and the taxon names are random labels.\n"
            "truth.tsv lists the planted log-fold changes against WT, ED/CIS and F; every other effect is zero.",
        )

    def _room(self, logs: np.ndarray, index: int, effect: np.ndarray) -> float:
        """Among 300 taxa, the planted ones are small enough already for this to do."""
        return float(-max(effect.max(), 0) / 3)

    def _seen(self, rng: np.random.Generator) -> np.ndarray:
        seen = np.ones((self.subjects, len(WEEKS)), bool)
        seen[rng.choice(self.subjects, round(self.subjects * _SHARE_MISSING_MIDDLE), replace=False), 1:4] = False
        seen.flat[rng.choice(np.flatnonzero(seen), round(seen.sum() * _SHARE_LOST), replace=False)] = False
        return seen


def _cages(kinds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each mouse's cage, shared with another of its kind; an odd one out makes a third."""
    cages = np.zeros(len(kinds), int)
    for kind in np.unique(kinds):
        mice = rng.permutation(np.flatnonzero(kinds == kind))
        count = max(len(mice) // 2, 1)
        cages[mice] = kind * len(kinds) + np.arange(len(mice)) % count
    return np.asarray(pd.factorize(cages)[0])
