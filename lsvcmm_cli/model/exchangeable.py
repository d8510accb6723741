"""Compound symmetry's pass over the samples. Compiled, since numpy's `reduceat` makes other threads wait."""

from lsvcmm_cli.model.compiled import kernel
from lsvcmm_cli.model.layout import Array


@kernel
def sum_by_subject(values: Array, starts: Array, out: Array) -> None:
    """From F x n to F x N."""
    for f in range(len(values)):
        sample = 0
        for subject in range(len(starts) - 1):
            total = 0.0
            while sample < starts[subject + 1]:
                total += values[f, sample]
                sample += 1
            out[f, subject] = total
