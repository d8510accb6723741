"""The methods paragraph says what was run, and nothing that was not."""

import pytest
from support import DATA, counts, fit, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.report.methods import methods_paragraph
from lsvcmm_cli.report.view import View

# Each phrase, and the runs that must have it. No other run may.
RUNS = {
    "default": {},
    "separate": {"test": "separate"},
    "moderated": {"inference": "moderated"},
    "bootstrap": {"inference": "bootstrap", "resamples": 50, "cluster": "cage"},
    "none": {"inference": "none"},
    "equalized": {"equalize_depth": "on"},
    "clusters": {"cluster": "cage"},
    "change": {"change_from": 1},
    "one group": {"formula": "~ 1"},
    "counts": {"family": "tweedie", "power": 1.2},
    "as given": {"transform": "none"},
    "fewer features": {"drop_features": "F0003"},
}
EVERY = {*RUNS, "format 1"}
POOLED = EVERY - {"separate", "moderated", "bootstrap", "none", "format 1"}
PHRASES = {
    "pooled score test": POOLED,
    "samples that held the feature": POOLED - {"as given"},
    "separately for each feature": {"separate", "format 1"},
    "share one null distribution": {"moderated"},
    "50 bootstrap resamples of clusters": {"bootstrap"},
    "No tests": {"none"},
    "permuting": EVERY - {"bootstrap", "none", "one group"},
    "common depth": {"equalized"},
    "16 subjects in 8 clusters (cage)": {"clusters", "bootstrap"},
    "leave-one-cluster-out": {"clusters", "bootstrap"},
    "change since time 1": {"change"},
    "change since time 0": {"one group"},
    "Tweedie variance of power 1.2": {"counts"},
    "centred log-ratios": EVERY - {"counts", "as given"},
    "fold change": EVERY - {"none", "as given", "format 1"},
    "mean difference": {"as given"},
    "equal weights": {"separate", "moderated", "bootstrap"},
    "where the band excludes zero": {"format 1"},
    "F0003 were left out": {"fewer features"},
}


@pytest.mark.parametrize("run", sorted(EVERY))
def test_the_paragraph_follows_the_run(run):
    metadata = sample_sheet()
    metadata["cage"] = "c" + (metadata["subject"].str[1:].astype(int) // 2).astype(str)
    if run in RUNS:
        results = fit(counts(metadata, 6, level=5), metadata, **{"equalize_depth": "off", **RUNS[run]})
    else:
        results = lsvcmm_cli.read_results(DATA / "format_1")
    paragraph = methods_paragraph(View(results))
    assert [phrase for phrase in PHRASES if phrase in paragraph] == [own for own in PHRASES if run in PHRASES[own]]
