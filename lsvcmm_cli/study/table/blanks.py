"""Likely contaminants, from the blanks that --controls names. Nothing is dropped.

A reagent's taxon competes with a sample's DNA, so it holds more of a blank than of a sample. A taxon that leaks from
the samples into the blanks holds no more. The rule for prevalence is adapted from decontam: Davis, Proctor, Holmes,
Relman and Callahan (2018), Microbiome 6, 226.
"""

import numpy as np
import pandas as pd
from scipy import special

from lsvcmm_cli.errors import counted, flag, listing
from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.labels import taxon_name
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ScalePlan,
)
from lsvcmm_cli.study.table.abundance import COUNTS, Abundances

# By judgement, a blank is enriched past this multiple of the samples' mean share, if chance does not explain its reads.
_ENRICHMENT, _CHANCE = 2, 0.05
# decontam's default threshold.
_PREVALENCE_PVALUE = 0.1
# A usual rule in metabolomics: a real feature is three times as intense in the samples as in a blank.
_SIGNAL_OVER_BLANK = 3
_MOST_NAMED = 10


def find_contaminants(
    table: FeatureTable, abundances: Abundances, samples: pd.Index, blanks: pd.Index, scale: ScalePlan, log: Log
) -> pd.Series | None:
    """By feature: whether half of the blanks are enriched in it, or more of them than its prevalence explains.

    Shares are of the `table` as it was read, so that dropping a contaminant does not make another of what leaked in.
    """
    depths = pd.Series(table.values.sum(axis=0), table.samples)
    blanks = blanks[depths[blanks] > 0]
    if blanks.empty:
        log.warn(
            "empty-blanks",
            f"No blank that --controls names has any reads in {table.source}, so no contaminant can be told.",
        )
        return None
    samples = samples[depths[samples] > 0]
    of_samples, in_blanks = abundances.of_samples(samples), abundances.of_samples(blanks)[:]
    scales = 1 / depths[samples].to_numpy() if scale.counts_reads else np.ones(len(samples))
    means = np.concatenate([chunk @ scales for chunk in of_samples.chunks()]) / len(samples)
    if scale.counts_reads:
        are_reads = abundances.kind(blanks) == COUNTS
        enriched = _enriched(in_blanks, np.outer(means, depths[blanks]), are_reads=are_reads).sum(axis=1)
    else:
        enriched = (_SIGNAL_OVER_BLANK * in_blanks > means[:, None]).sum(axis=1)
    pvalues = _fisher_pvalues(enriched, len(blanks), of_samples.samples_holding(), len(samples))
    is_likely = pd.Series((2 * enriched >= len(blanks)) | (pvalues < _PREVALENCE_PVALUE), abundances.features)
    _name_contaminants(table.taxonomy, pd.Series(means, is_likely.index)[is_likely & (means > 0)], len(blanks), log)
    return is_likely


def _enriched(values: np.ndarray, expected: np.ndarray, *, are_reads: bool) -> np.ndarray:
    """Features x blanks. `expected` is what the samples' mean shares would give."""
    is_higher = values > _ENRICHMENT * expected
    if not are_reads:
        return np.asarray(is_higher)
    return np.asarray(is_higher & (special.pdtrc(np.maximum(values - 1, 0), _ENRICHMENT * expected) < _CHANCE))


def _fisher_pvalues(in_blanks: np.ndarray, blanks: int, in_samples: np.ndarray, samples: int) -> np.ndarray:
    """One-sided: the chance that as many of a feature's occurrences fall among the blanks."""
    from scipy.stats import hypergeom  # slow to import, and seldom needed

    cases, of_feature = np.unique(np.column_stack([in_blanks, in_samples]), axis=0, return_inverse=True)
    return np.asarray(hypergeom.sf(cases[:, 0] - 1, blanks + samples, cases.sum(axis=1), blanks)[of_feature.ravel()])


def _name_contaminants(taxonomy: Taxonomy | None, means: pd.Series, blanks: int, log: Log) -> None:
    """`means` has the contaminants that occur in the samples too."""
    if means.empty:
        log.notes.append(f"Judging by {counted(blanks, 'blank')}, no feature of the samples looks like a contaminant.")
        return
    features = means.sort_values(ascending=False, kind="stable").index
    lineages = taxonomy.lineages if taxonomy else {}
    names = [taxon_name(feature, ";".join(lineages.get(feature, ()))) for feature in features]
    log.warn(
        "contaminants",
        f"Judging by {counted(blanks, 'blank')}, the samples hold {counted(len(names), 'likely contaminant')}, the "
        f"most abundant first: {listing(names, _MOST_NAMED)} (see contaminant in features.tsv; after Davis et al. "
        f"2018). None was dropped. To leave one out, give {flag('--drop-features', features[0])}.",
    )
