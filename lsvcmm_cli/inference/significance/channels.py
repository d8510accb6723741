"""Channels: the ways in which a test looks at F features in n samples.

A test scores each channel that it is given, and learns from the other features which to trust.
docs/architecture.md says how to add one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lsvcmm_cli.model.layout import Array


class AllSamples(NamedTuple):
    """Log-ratios, or values taken as they are (F x n), with the zeros among them.

    Thinned in expectation, a rare taxon is faint and steady in a deep group, which could pass for an effect. Against
    that there is `thinning_variance` (F x n), which real thinning would have added; or for the CLR, as released, a
    `tolerance`: the square of a change in one sample that is too small to count.
    """

    values: Array
    thinning_variance: Array | None = None
    tolerance: float = 0.0


class WherePresent(NamedTuple):
    """F x n: log-ratios, and each sample's chance of holding the taxon after thinning, which is its weight."""

    values: Array
    weights: Array


class Presence(NamedTuple):
    """F x n: each sample's chance of holding the taxon after thinning."""

    values: Array

    @property
    def as_values(self) -> AllSamples:
        """Exactly zero for a taxon that is always there. To differ in a sample or two is too little to count."""
        return AllSamples(self.values - 1, self.values * (1 - self.values).clip(0), tolerance=2.0**2)


class Reads(NamedTuple):
    """Counts (F x n) for the log-link model, and its offsets (n)."""

    values: Array
    log_exposures: Array


class Coordinates(NamedTuple):
    """Principal coordinates (axes x n). They share a variance ratio, so that no rotation of them changes a test."""

    values: Array
    variance_ratio: float


Channel = AllSamples | WherePresent | Presence | Reads | Coordinates


def some_features(channels: Sequence[Channel], rows: Array | slice) -> list[Channel]:
    def of(part: Any) -> Any:
        return part[rows] if np.ndim(part) == 2 else part

    return [type(channel)(*map(of, channel)) for channel in channels]
