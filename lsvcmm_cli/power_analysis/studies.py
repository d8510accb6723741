"""Planned studies, made from a pilot: draw its units, label them at random, and plant effects by thinning."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.inputs import FeatureTable, Inputs, Metadata
from lsvcmm_cli.power_analysis.pilot import Pilot
from lsvcmm_cli.power_analysis.smoothing import with_fresh_noise


class Drawn(NamedTuple):
    """A study with no effect. `reads` is features x samples, and the rest have an entry for each sample."""

    reads: sparse.csr_array
    subject: np.ndarray
    unit: np.ndarray
    group: np.ndarray
    time: np.ndarray


def draw_study(pilot: Pilot, each: int, rng: np.random.Generator) -> Drawn:
    """`each` subjects for each group, unit by unit. Past the pilot's size, units are drawn with replacement."""
    pieces, subjects, repeats = [], 0, not pilot.holds(each)
    units = enumerate(rng.integers(pilot.units, size=2 * each) if repeats else rng.permutation(pilot.units))
    for group in (0, 1):
        while (wanted := (group + 1) * each - subjects) > 0:
            number, unit = next(units)
            for member in rng.permutation(np.unique(pilot.subject[pilot.unit == unit]))[:wanted]:
                samples = np.flatnonzero(pilot.subject == member)
                pieces.append(np.array(np.broadcast_arrays(samples, subjects, number, group)))
                subjects += 1
    sample, subject, *labels = np.hstack(pieces)
    reads = with_fresh_noise(pilot, sample, subject, rng) if repeats else pilot.reads[:, sample]
    return Drawn(sparse.csr_array(reads), subject, labels[0], labels[1], pilot.time[sample])


def choose_changed(pilot: Pilot, share: float, rng: np.random.Generator) -> np.ndarray:
    """One from each stretch of prevalence, so that every study has its share of the rare and of the common."""
    count = min(max(round(share * pilot.tested), 1), len(pilot.changeable))
    places = (np.arange(count) + rng.random()) * len(pilot.changeable) / count
    return np.asarray(rng.permutation(pilot.changeable[places.astype(int)]))


def planted(study: Drawn, changed: np.ndarray, fold_change: float, rng: np.random.Generator) -> Inputs:
    """Half of the changed taxa are thinned in one group, and half in the other. Features are named by their rows."""
    reads = study.reads.copy()
    for index, feature in enumerate(changed):
        entries = slice(*reads.indptr[feature : feature + 2])
        is_thinned = study.group[reads.indices[entries]] == index % 2
        reads.data[entries] = rng.binomial(
            reads.data[entries].astype(np.int64), np.where(is_thinned, 1 / fold_change, 1)
        )
    reads.eliminate_zeros()
    features, samples = (list(map(str, range(count))) for count in reads.shape)
    columns = {name: list(map(repr, getattr(study, name).tolist())) for name in ("subject", "unit", "group", "time")}
    table = FeatureTable(reads, features, samples, "a study drawn from the pilot")
    return Inputs(table, Metadata(pd.DataFrame(columns, samples, dtype=object), table.source), {}, {})
