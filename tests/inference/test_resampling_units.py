import numpy as np
import pandas as pd
import pytest
from count_cases import layout_of, two_groups
from dense import DenseCounts
from support import counts as simulated_counts
from support import plan_of, prepared, sample_sheet

from lsvcmm_cli.errors import UsageError
from lsvcmm_cli.inference.bootstrap import Bootstrap, CountBootstrap
from lsvcmm_cli.inference.significance.resampling import Permutations
from lsvcmm_cli.model.counts.tuning import CountModel
from lsvcmm_cli.model.tuning import Model

TUNING = {"bandwidth": 0.3, "anchor": 0.3, "lambda_": 0.05, "variance_ratio": 0.8}


@pytest.mark.parametrize(("model", "bootstrap"), [(Model, Bootstrap), (CountModel, CountBootstrap)])
def test_a_clusters_subjects_are_drawn_together(model, bootstrap):
    clusters = np.arange(20) % 7
    counts = bootstrap(model(layout_of(two_groups()[1], clusters), plan_of(**TUNING).curves), 19, 0).counts
    assert (counts == counts[:, clusters]).all()
    assert (counts[:, :7].sum(axis=1) == 7).all()
    assert counts[:, :7].std(axis=0).min() > 0


@pytest.mark.parametrize("rho", [1.0, 0.3])
def test_a_count_replicate_is_the_fit_to_resampled_subjects(rho):
    metadata, dense, counts, offsets = two_groups(features=2)
    options = {"covariance": "ar1", "rho": rho} if rho < 1 else {}
    model = CountModel(layout_of(dense), plan_of(**TUNING, **options).curves)
    bootstrap = CountBootstrap(model, 19, 0)
    replicates = bootstrap.replicates(model.fit(counts, offsets), counts, offsets, 1)
    assert len(replicates) == 19

    y = counts[1] + 2 * dense.half_leverages(offsets, dense.hats)
    held = (1.5, 0.8, rho, (0.3, 0.3, "gaussian"), 0.05, 0.5, dense.unpenalised(y, offsets, 1.5, 0.8, rho))
    pilot = dense.sparse(y, offsets, *held)[1]
    metadata = metadata.assign(y=y, offset=offsets)
    for replicate, drawn in zip(replicates[:2], bootstrap.counts.astype(int), strict=False):
        subjects = enumerate(np.repeat(metadata["subject"].unique(), drawn))
        rows = pd.concat(metadata[metadata["subject"] == name].assign(subject=copy) for copy, name in subjects)
        again = DenseCounts(rows, [rows["group"] == "B"])
        expected = again.sparse(rows["y"].to_numpy(), rows["offset"].to_numpy(), *held, pilot)[0]
        np.testing.assert_allclose(replicate, expected, atol=2e-3)


def test_too_many_replicates_are_refused_by_a_stated_limit():
    metadata = sample_sheet()
    table = simulated_counts(metadata)
    with pytest.raises(UsageError, match="the limit is 1,000,000"):
        prepared(table, metadata, inference="bootstrap", resamples=1_000_001)
    prepared(table, metadata, inference="bootstrap", resamples=1_000_000)
    prepared(table, metadata, resamples=10_000_000)


@pytest.mark.parametrize("kinds", [2, 3, 40])
def test_resamples_are_the_same_whether_kept_packed_or_drawn_again(kinds):
    tested = np.linalg.qr((np.arange(40) % kinds - (kinds - 1) / 2)[:, None])[0]
    kept, packed = (Permutations(tested, np.ones((40, 1)) / 40**0.5, np.zeros(40, int), 0, own) for own in (1e9, 1e5))
    for _ in range(2):
        pieces = [batch.tested for batch in packed.batches(250, 2500)]
        whole = np.concatenate([kept.batch(index).tested for index in range(3)], axis=2)
        np.testing.assert_array_equal(np.concatenate(pieces, axis=2), whole[:, :, 250:2500])
