import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform
from support import QUICK, contents, counts, fit, late_in, prepared_run, sample_sheet, save

import lsvcmm_cli
from lsvcmm_cli.commands.summary import result_lines
from lsvcmm_cli.community.differences import distance_differences
from lsvcmm_cli.community.measures import ordinate
from lsvcmm_cli.inference.significance.channels import Coordinates
from lsvcmm_cli.inference.significance.distance import DistanceTest

TERM = "group[T.B]"


def planned(metadata, formula="~ group", **options):
    return prepared_run(counts(metadata), metadata, formula, **options)


def points(metadata, seed, effect=0.0, axes=20):
    """Axes x samples, of falling variance, with a level for each subject."""
    rng, subject = np.random.default_rng(seed), pd.factorize(metadata["subject"])[0]
    noise = rng.normal(size=(axes, subject.max() + 1))[:, subject] + rng.normal(size=(axes, len(subject)))
    return (noise + effect) / np.arange(1, axes + 1)[:, None] ** 0.5


def with_a_loss(metadata, lost):
    """Half of the taxa all but vanish from those samples."""
    return counts(metadata, 40, -6 * np.outer(np.arange(40) % 2, lost), level=2.0)


@pytest.mark.parametrize("seed", range(4))
def test_the_pvalue_is_that_of_trying_every_labelling_by_hand(seed):
    metadata = sample_sheet((4, 5), visits=3)
    values = points(metadata, seed, 0.4 * (metadata["group"] == "B").to_numpy())
    by_subject = values.reshape(20, 9, 3)
    residuals = by_subject - by_subject.mean(axis=1, keepdims=True)
    scores = residuals @ np.linalg.inv(np.eye(3) + 0.7)
    windows = [scores[:, :, first : last + 1].sum(axis=2) for first in range(3) for last in range(first, 3)]
    grams = np.array([own.T @ own for own in windows])
    labels = np.array([np.isin(range(9), chosen) - 4 / 9 for chosen in itertools.combinations(range(9), 4)])
    statistics = np.einsum("bi,wij,bj->bw", labels, grams, labels) / np.einsum("bi,wii->bw", labels**2, grams)
    largest = ((statistics - statistics.mean(axis=0)) / statistics.std(axis=0)).max(axis=1)
    test = DistanceTest(planned(metadata).comparisons[0], Coordinates(values, 0.7))
    assert test.pvalue(9999) == pytest.approx(np.mean(largest >= largest[0]))


@pytest.mark.parametrize(
    ("sizes", "formula", "options", "spread"),
    [
        ((8, 8), "~ group + age", {}, 1),
        ((24, 8), "~ group", {}, 1.5),
        ((20, 20), "~ drug", {}, 1),
        ((12,), "~ 1", {}, 1),
        ((12, 12), "~ group", {"cluster": "cage"}, 1),
    ],
)
def test_no_effect_is_found_one_time_in_twenty(sizes, formula, options, spread):
    metadata = sample_sheet(sizes, visits=4, seen=0.9)
    metadata["cage"] = metadata["subject"].str[1:].astype(int) // 2
    comparison, pvalues = planned(metadata, formula, **options).comparisons[0], []
    for seed in range(200):
        values = points(metadata, seed) * np.where(metadata["group"] == "B", spread, 1)
        values += np.random.default_rng([seed, 1]).normal(size=(20, 20))[:, metadata["cage"]] * bool(options)
        pvalues.append(DistanceTest(comparison, Coordinates(values, 1.0)).pvalue(249))
    assert 0.015 <= np.mean(np.array(pvalues) <= 0.05) <= 0.1


def test_the_share_of_the_variance_is_permanovas():
    metadata = sample_sheet((6, 9), visits=3)
    ready, distance = planned(metadata, fdr=1e-9), squareform(pdist(points(metadata, 0).T, "cityblock"))

    def squares(members):
        return (distance[np.ix_(members, members)] ** 2).sum() / len(members) / 2

    total, within = (sum(map(squares, metadata.groupby(by).indices.values())) for by in ("time", ["time", "group"]))
    (difference,) = distance_differences(
        ready.study, ready.comparisons, distance, ordinate(distance), ready.plan.inference
    )
    assert (difference.start, difference.end, difference.effect) == (0, 2, pytest.approx(1 - within / total))


def test_a_late_loss_is_found_by_every_measure_with_its_window_and_size():
    metadata = sample_sheet((12, 12))
    results = fit(with_a_loss(metadata, late_in(metadata)), metadata, community=True, **QUICK)
    found = results.community.set_index("measure")
    assert found.index.tolist() == ["richness", "shannon", "bray-curtis", "aitchison"]
    assert (found["pvalue"] < 0.01).all()
    assert found[["start", "end"]].to_numpy().tolist() == [[3, 4]] * 4
    late = results.diversity.query("time >= 3").join(metadata["group"], on="sample").groupby("group")["richness"].mean()
    assert found.loc["richness", "effect"] == pytest.approx(late["B"] - late["A"], rel=1e-4)
    assert found.loc["richness", "lower"] < found.loc["richness", "effect"] < found.loc["richness", "upper"] < 0


def test_a_joint_test_names_the_odd_group_and_a_change_counts_from_each_subjects_baseline():
    metadata = sample_sheet((8, 8, 8)).drop("S0000")
    table = with_a_loss(metadata, late_in(metadata, "C"))
    results = fit(table, metadata, community=True, change_from="first", **QUICK)
    found = results.community.query("measure == 'aitchison'").set_index("term")
    assert found.loc["group", "comparison"] in ("C vs A", "C vs B")
    assert found.loc["change(group=C)", ["start", "end"]].tolist() == [3, 4]
    assert found.loc["change(group=C)", "pvalue"] < 0.05 < found.loc["change(group=B)", "pvalue"]
    moved = results.diversity.set_index(["subject", "time"])["aitchison_from_baseline"]
    assert moved["M000"].isna().all()
    assert moved["M023", 0] == 0 < moved["M023", 1] < moved["M023", 4]


def test_the_summary_opens_on_it_and_shards_merge_into_the_same_files(lsvcmm, tmp_path):
    metadata = sample_sheet((10, 10))
    files = save(tmp_path / "inputs", with_a_loss(metadata, late_in(metadata)), metadata)
    command = "fit", *files, "--formula", "~ group", "--community"
    said = lsvcmm(*command, "-o", "whole")
    assert said.index("The communities differ from time 3 to time 4 (Bray-Curtis, p = ") < said.index("Features that")
    assert "Richness is lower by" in said
    for number in (1, 2):
        lsvcmm(*command, "--shard", f"{number}/2", "-o", number)
    assert "The communities differ" in lsvcmm("merge", 2, 1, "-o", "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    assert len(lsvcmm_cli.read_results("merged").diversity) == 100


def test_a_later_run_removes_the_earlier_runs_tables_and_never_the_users_own(lsvcmm, files, tmp_path):
    lsvcmm("fit", *files, "--community", "-o", "out")
    lsvcmm("fit", *files, "-o", "out")
    assert not (tmp_path / "out/diversity.tsv").exists()
    (tmp_path / "out/diversity.tsv").write_text("mine")
    lsvcmm("fit", *files, "-o", "out")
    assert (tmp_path / "out/diversity.tsv").read_text() == "mine"


def test_pairing_changes_the_test_and_not_the_share_of_the_variance():
    metadata = sample_sheet((8, 8), visits=3)
    metadata["pair"] = metadata["subject"].str[1:].astype(int) % 8
    values = points(metadata, 0) + 3 * np.random.default_rng(0).normal(size=(20, 8))[:, metadata["pair"]]
    distance = squareform(pdist(values.T))
    plans = (planned(metadata, fdr=1e-9, cluster=cluster) for cluster in (None, "pair"))
    alone, paired = (
        distance_differences(own.study, own.comparisons, distance, ordinate(distance), own.plan.inference)[0]
        for own in plans
    )
    assert paired.effect == pytest.approx(alone.effect)


def test_each_site_has_its_own_baseline_and_a_later_exposure_does_not():
    sites = sample_sheet((6, 6)).assign(subject=lambda own: "M" + (own["subject"].str[1:].astype(int) % 6).astype(str))
    exposed = sample_sheet((12,)).assign(group=lambda own: np.where(own["drug"] * own["time"] > 0, "B", "A"))
    exposed.loc["S0000", "group"] = "B"
    for metadata in (sites, exposed):
        options = {"community": True, "change_from": 0, "inference": "none", **QUICK}
        moved = fit(counts(metadata, 20), metadata, **options).diversity.set_index("time")["aitchison_from_baseline"]
        assert (moved[0] == 0).all()
        assert (moved.drop(0) > 0).all()


def test_a_defined_community_that_turns_is_told_in_both_directions():
    metadata = sample_sheet((10, 10), visits=6)
    is_poor = ((metadata["group"] == "B") == (metadata["time"] < 3)).to_numpy()
    table = (counts(metadata, 12, level=5) + 200) * ~np.outer(np.arange(12) < 3, is_poor)
    results = fit(table, metadata, community=True, **QUICK)
    rows = results.community.query("measure == 'richness'").sort_values("start")
    np.testing.assert_allclose(rows[["start", "end", "effect"]], [[0, 2, -3], [3, 5, 3]], atol=1e-3)
    assert "from time 0 to time 2; then higher by 3 taxa" in "".join(result_lines(results))


def test_three_against_three_is_called_too_small_and_the_bootstrap_does_not_cap_the_permutations():
    def analysed(size, **options):
        metadata = sample_sheet((size, size))
        return fit(with_a_loss(metadata, late_in(metadata)), metadata, community=True, **QUICK, **options)

    assert "B vs A (the design is too small, since no p can be below 0.1)" in "".join(result_lines(analysed(3)))
    assert analysed(10, inference="bootstrap", resamples=20).community["pvalue"].max() < 0.01


def test_terms_with_the_same_levels_each_get_their_figures_under_their_own_title():
    metadata = sample_sheet((8, 8)).assign(diet=lambda own: own["sex"].map({"F": "A", "M": "B"}))
    figures = lsvcmm_cli.plot(fit(counts(metadata), metadata, "~ group + diet", community=True, **QUICK), top=0)
    titles = [figures[f"diversity_{name}_T.B"].get_suptitle() for name in ("group", "diet")]
    assert titles == ["B vs A (group)", "B vs A (diet)"]


def test_the_load_is_tested_among_the_measures_and_drawn():
    metadata = sample_sheet((12, 12))
    noise = np.random.default_rng(0).normal(0, 0.3, len(metadata))
    metadata["cells"] = 1e9 * np.exp(noise - np.log(10) * late_in(metadata))
    results = fit(counts(metadata, 20), metadata, load="cells", community=True, **QUICK)
    (row,) = results.community.query("measure == 'load'").itertuples()
    assert (row.start, row.end) == (3, 4)
    assert row.lower < -np.log(10) < row.upper < -2
    np.testing.assert_allclose(results.diversity["load"], metadata["cells"], rtol=1e-5)
