"""All of the table's features at a common depth, with their places in the tree: what the measures are taken from."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.community.failed import have_failed, without_failed
from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inference.reference.log_ratios import Scale
from lsvcmm_cli.inference.reference.thinning import COMMON_QUANTILE
from lsvcmm_cli.inputs import Tree
from lsvcmm_cli.log import Log
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.study.table.abundance import LARGEST_PERCENT_TOTAL

# The distances take samples² of memory, and their ordination samples³ of time: here 1.5 GB, and a minute.
MOST_SAMPLES = 5000
# By judgement: a sample with under this share of the 10th percentile's reads may not drag all the others down.
_LEAST_SHARE_OF_USUAL = 0.5
# numpy's limit for drawing without replacement. Past it, replacing makes no difference.
_MOST_READS = 10**9
_FEATURES_AT_ONCE = 128
# Above zero, so that every count keeps its place in the sparse table.
_LEAST_RETENTION = 1e-9


@dataclass(frozen=True)
class CommunityCounts:
    """`counts` is samples x the features that occur, in the layout's order. `depth` is None if they are no reads.

    `tips` has each feature's node in the `tree`, or -1. Where samples failed, `failed` has their reads, `counts` lacks
    them, and so does the study `rest`.
    """

    counts: sparse.csr_array
    depth: int | None
    tree: Tree | None
    tips: np.ndarray
    failed: pd.Series | None = None
    rest: Study | None = None

    @property
    def features(self) -> int:
        return int(self.counts.shape[1])

    def of_samples(self, samples: np.ndarray | slice) -> "CommunityCounts":
        return self if isinstance(samples, slice) else replace(self, counts=self.counts[samples])

    def on_tree(self) -> "CommunityCounts":
        """Only the features that the tree has, at a common depth of their own."""
        counts = self.counts[:, self.tips >= 0]
        depths = counts.sum(axis=1)
        depth = self.depth and _common_depth(depths[~have_failed(depths)])
        return replace(self, counts=counts, depth=depth, tips=self.tips[self.tips >= 0])

    def rarefied(self, seed: int) -> sparse.csr_array:
        """A draw of `depth` reads from each sample that has more.

        It depends on the seed and the counts, and on no name or order. Rarefaction is after Sanders (1968), American
        Naturalist 102, 243-282.
        """
        if self.depth is None:
            return self.counts
        drawn = self.counts.copy()
        for start, end in zip(drawn.indptr[:-1], drawn.indptr[1:], strict=True):
            reads = drawn.data[start:end].astype(np.int64)
            rng = np.random.default_rng([seed, zlib.crc32(reads.tobytes())])
            if reads.sum() >= _MOST_READS:
                drawn.data[start:end] = rng.multinomial(self.depth, reads / reads.sum())
            elif reads.sum() > self.depth:
                drawn.data[start:end] = rng.multivariate_hypergeometric(reads, self.depth)
        drawn.eliminate_zeros()
        return drawn

    def thinned(self, scale: Scale, read: float, seed: int) -> "CommunityCounts | None":
        """Without what the model's other terms do to each feature, as in the taxa's tests. None if that is nothing.

        `read` is one read in the table's units.
        """
        by_feature, shares = sparse.csr_array(self.counts.T), []
        for first in range(0, by_feature.shape[0], _FEATURES_AT_ONCE):
            counts = by_feature[first : first + _FEATURES_AT_ONCE].toarray()
            if (retentions := scale.further_retentions(np.rint(counts / read))) is None:
                return None
            shares.append(sparse.csr_array(np.maximum(retentions, _LEAST_RETENTION) * (counts > 0)))
        kept = sparse.csr_array(sparse.vstack(shares).T)
        kept.sort_indices()
        if self.depth is None:
            return replace(self, counts=self.counts * kept)
        for start, end in zip(kept.indptr[:-1], kept.indptr[1:], strict=True):
            reads = self.counts.data[start:end].astype(np.int64)
            drawn = np.random.default_rng([seed, 1, zlib.crc32(reads.tobytes())]).binomial(reads, kept.data[start:end])
            # A sample with no reads would have no distance to any other.
            kept.data[start:end] = drawn if drawn.any() else reads
        kept.eliminate_zeros()
        return replace(self, counts=kept, depth=_common_depth(kept.sum(axis=1)))


def _common_depth(depths: np.ndarray) -> int:
    return int(depths[depths >= _LEAST_SHARE_OF_USUAL * np.quantile(depths, COMMON_QUANTILE)].min())


def community_counts(study: Study, tree: Tree | None, log: Log) -> CommunityCounts:
    """Gather the counts, and choose their common depth. Whatever can be refused is refused here, before any fit."""
    abundances, samples = study.unranked, study.used_samples
    assert abundances is not None
    if len(samples) > MOST_SAMPLES:
        raise DataError(
            f"--community compares every pair of samples, and takes at most {MOST_SAMPLES:,}; this analysis of "
            f"{abundances.source} has {len(samples):,}. Leave it out, or choose some of them with --keep."
        )
    reads, failed, rest = abundances.depths[samples], None, None
    are_reads = abundances.are_whole and reads.max() > LARGEST_PERCENT_TOTAL
    if are_reads and (has_failed := have_failed(reads.to_numpy())).any():
        if (rest := without_failed(study, has_failed)) is not None:
            failed, samples = reads[has_failed], rest.used_samples
        _warn_of_failed(reads[has_failed], reads[~has_failed], log, are_left_out=rest is not None)
    counts = sparse.vstack(list(abundances.of_samples(samples).chunks()), format="csr")
    # By their counts, so that names play no part. The uneven weights tell apart those with equal totals.
    order = np.lexsort([counts @ np.sqrt(2 + np.arange(len(samples))), counts.sum(axis=1)])
    order = order[np.diff(counts.indptr)[order] > 0]
    counts, features = sparse.csr_array(counts[order].T), [abundances.features[row] for row in order]
    counts.sort_indices()

    depths, depth = counts.sum(axis=1), None
    if are_reads:
        depth = _common_depth(depths)
        log.notes.append(f"The community's measures use all {len(features):,} features, at {depth:,} reads a sample.")
    else:
        log.notes.append(
            "Richness, Faith's diversity and unweighted UniFrac need reads at a common depth, and are left out. If the "
            "metadata has the reads per sample, name that column with --depth."
        )
    if depth and len(shallow := samples[depths < depth]):
        log.warn(
            "below-common-depth",
            f"The community is measured at {depth:,} reads, but {counted(len(shallow), 'sample')} had fewer "
            f"({listing(shallow, most=3)}), and so seem poorer in taxa. --min-depth {depth} leaves them out.",
        )
    tips = _tips(tree, features, abundances.source, counts, samples, log) if tree else np.zeros(0, int)
    return CommunityCounts(counts, depth, tree, tips, failed, rest)


def _warn_of_failed(failed: pd.Series, others: pd.Series, log: Log, *, are_left_out: bool) -> None:
    cause = (
        f"{counted(len(failed), 'sample')} had at most {failed.max():,.0f} reads ({listing(failed.index, most=3)}), "
        f"where the others' median is {others.median():,.0f}."
    )
    option = f"--min-depth {failed.max() + 1:.0f}"
    if are_left_out:
        log.warn(
            "failed-samples",
            f"{cause} Such samples are left out of the community's diversities and distances. The taxa's tests keep "
            f"them; {option} leaves them out there too.",
        )
    else:
        log.warn(
            "shallow-community",
            f"{cause} The design cannot spare them, so they stay in the community, where they may set the depth for "
            f"all or pass for a difference. {option} leaves them out.",
        )


def _tips(
    tree: Tree, features: list[str], source: str, counts: sparse.csr_array, samples: pd.Index, log: Log
) -> np.ndarray:
    """Newick writes a space as an underscore, and some programs read it back as a space."""
    unclaimed = sorted(tree.tips.keys() - set(features))
    respelt = {name.replace(" ", "_"): tree.tips[name] for name in unclaimed}
    tips = np.array([tree.tips.get(name, respelt.get(name.replace(" ", "_"), -1)) for name in features])
    if not (missing := sorted(name for name, tip in zip(features, tips, strict=True) if tip < 0)):
        return tips
    placed = counts @ (tips >= 0) / counts.sum(axis=1)
    problem = (
        f"The tree in {tree.source} lacks {len(missing):,} of the {len(features):,} features in {source}: "
        f"{listing(missing)}."
    )
    if 2 * len(missing) > len(features) and placed.mean() < 0.5:
        raise DataError(
            f"{problem} Its tips are named like {listing(sorted(tree.tips)[:2])}. Give the tree that was built from "
            "this table, or leave those features out with --drop-features."
        )
    if len(empty := samples[placed == 0]):
        raise DataError(
            f"{problem} It has nothing at all of {listing(empty)}. Leave those samples out with --drop, or give a "
            "fuller tree."
        )
    log.warn(
        "not-in-tree",
        f"{problem} They hold {1 - placed.mean():.1%} of the mean sample, and up to {1 - placed.min():.1%}. They are "
        "left out of Faith's diversity and UniFrac, and of nothing else.",
    )
    return tips
