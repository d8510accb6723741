"""The two Gaussian scenarios of Fontaine et al.: two groups, whose difference is zero over part of the time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import UsageError
from lsvcmm_cli.simulation.simulated import Simulated


@dataclass(frozen=True)
class PaperScenario:
    """With `irregular`, each subject is seen at its own few of 100 times; else some miss the same visits of 10."""

    irregular: bool = False
    subjects: int = 100
    features: int = 20
    observed: float | None = None
    noise_variance: float = 1.0
    variance_ratio: float = 1.0
    rho: float = 1.0
    effect_size: float = 1.0

    @property
    def curve(self) -> np.ndarray:
        """The true difference at each time."""
        time = np.linspace(0, 1, 100 if self.irregular else 10)
        shape = 1 / (1 + np.exp(20 * (0.6 - time))) if self.irregular else -np.cos(2 * np.pi * time)
        return self.effect_size * np.where(shape < 0.05, 0, shape)

    def draw(self, seed: int) -> Simulated:
        rng, curve = np.random.default_rng(seed), self.curve
        subject, time = np.nonzero(self._seen(rng, len(curve)))
        group = rng.integers(0, 2, self.subjects)
        effects = rng.normal(size=(self.features, self.subjects, len(curve)))
        carry = self.rho ** (1 / (len(curve) - 1))
        for visit in range(1, len(curve)):
            effects[:, :, visit] = carry * effects[:, :, visit - 1] + np.sqrt(1 - carry**2) * effects[:, :, visit]
        noise = np.sqrt(self.variance_ratio) * effects[:, subject, time] + rng.normal(size=(self.features, len(time)))

        samples = pd.Index([f"S{index:05d}" for index in range(len(time))], name="sample")
        features = pd.Index([f"F{index:05d}" for index in range(self.features)], name="feature")
        metadata = pd.DataFrame(
            {"subject": [f"M{i:04d}" for i in subject], "time": time, "group": group[subject]}, samples
        )
        values = curve[time] * group[subject] + np.sqrt(self.noise_variance) * noise
        points = pd.MultiIndex.from_product([features, ["group"], range(len(curve))], names=["feature", "term", "time"])
        truth = pd.DataFrame({"effect": np.tile(curve, self.features)}, points).reset_index()
        description = f"Simulated, with seed {seed}: {self}.\nFit it with --formula '~ group' --transform none."
        return Simulated(pd.DataFrame(values, features, samples.rename(None)), metadata, truth, description)

    def _seen(self, rng: np.random.Generator, times: int) -> np.ndarray:
        if self.irregular:
            visits = round(times * (self.observed or 0.1))
            if visits < 1:
                raise UsageError("--observed must be at least 0.01, so that each subject has a sample.")
            return rng.permuted(np.tile(np.arange(times) < visits, (self.subjects, 1)), axis=1)
        share = np.sqrt(1 - (self.observed or 0.5))
        absent, missed = (rng.choice(size, round(size * share), replace=False) for size in (self.subjects, times))
        seen = np.ones((self.subjects, times), bool)
        seen[np.ix_(absent, missed)] = False
        return seen
