"""For rules that only power or a hard design shows the need of. Each test fails with its rule switched off."""

import numpy as np
import pandas as pd
from support import QUICK, counts, fit, gaussian, pvalues, sample_sheet

TERM = "group[T.B]"


def test_a_faint_steady_taxon_in_the_deep_group_is_no_effect():
    """The floor under the observed variance, at what real thinning would have added."""
    metadata = sample_sheet((15, 15))
    rng, depths = np.random.default_rng(0), np.where(metadata["group"] == "B", 1, 100)
    means = np.outer(np.repeat([300, 0.02], [20, 300]), depths)
    table = pd.DataFrame(rng.poisson(means), [f"F{row:04d}" for row in range(320)], metadata.index)
    assert (pvalues(fit(table, metadata, resamples=499, **QUICK), TERM)[20:] <= 0.05).mean() < 0.08


def test_noise_that_a_samples_taxa_share_hides_no_effect_where_present():
    """The second channel's centring on the stable taxa."""
    metadata = sample_sheet((12, 12), visits=4)
    rng, in_b = np.random.default_rng(0), (metadata["group"] == "B").to_numpy()
    effects = np.outer(np.resize([0.8, -0.8], 120) * (np.arange(120) < 24), in_b)
    amounts = np.exp(7 + effects + 0.3 * gaussian(metadata, 120))
    table = (amounts * (rng.random(amounts.shape) < rng.uniform(0.05, 0.95, len(metadata)))).round().astype(int)
    assert (pvalues(fit(table, metadata, resamples=999, **QUICK), TERM)[:24] <= 0.02).mean() > 0.8


def test_a_bloom_that_rules_the_size_factors_does_not_pass_for_stable():
    """The first rounds' distance from the median taxon."""
    metadata = sample_sheet((15, 15))
    table = counts(metadata, 60, np.outer(np.arange(60) < 18, 6 * (metadata["group"] == "B")), level=3)
    assert not fit(table, metadata, resamples=99, **QUICK).features["stable"][:18].any()


def test_near_copies_do_not_choose_one_anothers_window():
    """Leaving each feature's own directions out of what its weights are learnt from."""
    metadata, found = sample_sheet((12, 12), visits=12), []
    for seed in range(30):
        shared = np.random.default_rng(seed).normal(size=(4, len(metadata))).repeat(10, axis=0)
        table = gaussian(metadata, 40, 6 * shared, seed=seed)
        found.append(pvalues(fit(table, metadata, resamples=249, **QUICK), TERM))
    assert np.mean(np.concatenate(found) <= 0.05) < 0.11


def test_what_a_cage_shares_does_not_blunt_a_test_inside_cages():
    """Taking the clusters' levels out before the variance ratio is estimated."""
    metadata = sample_sheet((16, 16), visits=6)
    metadata["cage"] = metadata["subject"].str[1:].astype(int) % 16
    rng, in_b = np.random.default_rng(0), (metadata["group"] == "B").to_numpy()
    table = 0 * gaussian(metadata, 200) + rng.normal(size=(200, len(metadata)))
    table += 0.8 * (in_b & (metadata["time"] >= 2).to_numpy()) + 5 * rng.normal(size=(200, 16))[:, metadata["cage"]]
    assert (pvalues(fit(table, metadata, cluster="cage", resamples=999, **QUICK), TERM) <= 0.005).mean() > 0.62
