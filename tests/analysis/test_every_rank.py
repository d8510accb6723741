"""--rank all: which clades are tested, at which rank a signal is told, and the q-values of those that lead."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from support import QUICK, contents, counts, fit, late_in, prepared, sample_sheet, save

import lsvcmm_cli
from lsvcmm_cli.commands.summary import result_lines
from lsvcmm_cli.inference.significance.multiplicity import benjamini_hochberg


def genus(number):
    return f"k__B;p__P{number // 4};f__F{number // 2};g__G{number}"


def taxonomy_of(table):
    """Four features to a genus, two genera to a family, and two families to a phylum."""
    return pd.DataFrame({"Taxon": [genus(row // 4) for row in range(len(table))]}, table.index)


@pytest.fixture(scope="module")
def study():
    """All of the genus G0 rises late, and so does one feature of G4."""
    metadata = sample_sheet((20, 20))
    table = counts(metadata, 48, np.outer(np.isin(range(48), [0, 1, 2, 3, 16]) * 4, late_in(metadata)))
    return table, metadata


@pytest.fixture(scope="module")
def results(study):
    return fit(*study, taxonomy=taxonomy_of(study[0]), rank="all", fdr=0.01)


def test_each_signal_leads_at_its_own_rank(results):
    found = results.findings.set_index("feature")
    assert set(found.index[found["leads"]]) == {genus(0), "F0016"}
    assert {"F0000", genus(4), "k__B;p__P0"} <= set(found.index)
    assert found.loc[[genus(0), "F0016"], ["name", "rank", "lineage", "pattern"]].to_numpy().tolist() == [
        ["G0 (genus)", "genus", genus(0), "from then on"],
        ["F0016 G4", "feature", genus(4), "from then on"],
    ]
    summary = "\n".join(result_lines(results))
    assert "G0 (genus)" in summary
    assert "F0000" not in summary.split("2 findings:")[1]
    tree = lsvcmm_cli.plot(results, top=0)["tree_group_T.B"].data.set_index("feature")
    assert tree.loc["F0016"].tolist() == [genus(4), "higher", 3, 4]


def test_the_clades_leave_the_features_curves_and_reference_alone(study, results):
    plain = fit(*study, fdr=0.01)
    own = results.bands[results.bands["feature"].isin(study[0].index)].reset_index(drop=True)
    pd.testing.assert_frame_equal(own, plain.bands, rtol=1e-5)
    pd.testing.assert_frame_equal(results.size_factors, plain.size_factors)
    assert results.bands[results.bands["feature"] == genus(0)]["excludes_zero"].any()


def test_a_chain_is_one_clade_and_filtered_features_count_in_it(tmp_path):
    metadata = sample_sheet()
    table = counts(metadata, 7)
    table.iloc[1, 1:] = 0
    lineages = ["p__A;f__A;g__A", "p__A;f__A;g__A", "p__B;f__B;g__B", "p__B;f__B;g__", "p__B;f__C;g__C", "p__D", "p__D"]
    taxonomy = pd.DataFrame({"Taxon": [f"k__K;{lineage}" for lineage in lineages]}, table.index)
    taxonomy.rename_axis("Feature ID").to_csv(path := tmp_path / "taxonomy.tsv", sep="\t")
    study, _ = prepared(table, metadata, taxonomy=path, rank="all")
    clades = study.kept_ids[study.kept.clades]
    assert study.features.loc[clades, "rank"].to_dict() == {
        "k__K;p__A;f__A;g__A": "genus",
        "k__K;p__B": "phylum",
        "k__K;p__B;f__B": "family",
        "k__K;p__D": "phylum",
    }
    assert study.features["parent"][["F0002", "F0004", "k__K;p__B;f__B"]].tolist() == [
        "k__K;p__B;f__B",
        *["k__K;p__B"] * 2,
    ]
    assert study.features["reason"]["F0001"] == "prevalence below 0.05"
    assert study.kept.counts[study.kept.clades[:1]].sum() == table.iloc[:2].to_numpy().sum()


@pytest.mark.parametrize("seed", range(5))
def test_focused_qvalues_are_those_of_trying_every_threshold(seed):
    rng = np.random.default_rng(seed)
    pvalues = (rng.random(40) ** 4).round(3) + 0.001
    explained = np.where(rng.random(40) < 0.4, np.maximum(pvalues, rng.permutation(pvalues)), np.inf)
    rates = {t: 40 * t / max(np.sum((pvalues <= t) & (explained > t)), 1) for t in pvalues}
    expected = [min(1, *(rate for t, rate in rates.items() if t >= p)) for p in pvalues]
    np.testing.assert_allclose(benjamini_hochberg(pvalues, explained), expected)


def test_shards_merge_into_the_same_files(study, lsvcmm, tmp_path):
    taxonomy_of(study[0]).rename_axis("Feature ID").to_csv("taxonomy.tsv", sep="\t")
    command = ["fit", *save(tmp_path, *study), "--formula", "group", "--taxonomy", "taxonomy.tsv", "--rank", "all"]
    command += ["--change-from", "first", "--screen", "dose"]
    lsvcmm(*command, "-o", "whole", "--report")
    for shard in (1, 2, 3):
        lsvcmm(*command, "--shard", f"{shard}/3", "-o", shard)
    lsvcmm("merge", 1, 2, 3, "-o", "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    assert "Katsevich" in (tmp_path / "whole" / "report.html").read_text("utf-8")


def test_what_it_needs_is_named(study):
    with pytest.raises(lsvcmm_cli.DataError, match="--rank all needs a taxonomy"):
        prepared(*study, rank="all")
    with pytest.raises(lsvcmm_cli.UsageError, match="--transform"):
        prepared(*study, rank="all", transform="none")


def test_patterns_and_coming_back():
    metadata = sample_sheet((25,), visits=6)
    courses = np.array([[0, 0, 1, 1, 0, 0], [0, 1, 1, 1, 1, 1], *[[0] * 6] * 18])
    results = fit(counts(metadata, 20, 4 * courses[:, metadata["time"]], level=5), metadata, "~ 1", fdr=0.01, **QUICK)
    assert results.findings.set_index("feature")["pattern"].to_dict() == {
        "F0000": "for a time",
        "F0001": "from then on",
    }
    returns = [line.split()[0] for line in result_lines(results) if "back by time 4" in line]
    assert returns == ["F0000"]


def test_sequences_go_by_their_taxons_name_and_files_keep_the_id():
    metadata = sample_sheet((10, 10))
    table = counts(metadata, 10, np.outer([5, 5, 5] + [0] * 7, late_in(metadata)))
    table.index = ["TACGGAGG" * 20 + "".join(np.random.default_rng(row).choice(list("ACGT"), 12)) for row in range(10)]
    taxonomy = pd.DataFrame({"Taxon": [f"k__B;g__{name}" for name in ["Dorea", *["Blautia"] * 9]]}, table.index)
    results = fit(table, metadata, taxonomy=taxonomy, **QUICK)
    names = results.findings.set_index("feature")["name"]
    tag = hashlib.md5(table.index[1].encode()).hexdigest()[:6]
    assert names[table.index[:2]].tolist() == ["Dorea", f"Blautia ({tag})"]
    (stem,) = lsvcmm_cli.plot(results, "Dorea")
    assert stem.startswith("TACGGAGG")
    assert table.index[0][-12:] in stem
