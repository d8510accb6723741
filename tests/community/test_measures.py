"""The measures are scikit-bio's, on the same draw."""

import gzip
import io
import re
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from skbio import TreeNode
from skbio.diversity import alpha_diversity, beta_diversity
from skbio.stats.composition import clr
from skbio.stats.ordination import pcoa
from support import DATA, QUICK, counts, fit, prepared_run, sample_sheet

from lsvcmm_cli import DataError, UsageError
from lsvcmm_cli.community import rarefied
from lsvcmm_cli.community.branches import branch_sums
from lsvcmm_cli.community.measures import Measures, ordinate
from lsvcmm_cli.inputs import Tree
from lsvcmm_cli.report.community import verdicts
from lsvcmm_cli.report.methods import methods_paragraph
from lsvcmm_cli.report.view import View

METADATA = sample_sheet((8, 8))
TABLE = counts(METADATA, 60, level=0.0)
TABLE.iloc[:3] *= 20


def newick(names, seed=0):
    rng, clades = np.random.default_rng(seed), list(names)
    while len(clades) > 1:
        pair = [f"{clades.pop(rng.integers(len(clades)))}:{rng.exponential():.3f}" for _ in range(2)]
        clades.append(f"({','.join(pair)})")
    return clades[0] + ";"


NEWICK = newick([*TABLE.index, "unseen_1", "unseen_2"])


@pytest.fixture
def tree(tmp_path):
    (tmp_path / "tree.nwk").write_text(NEWICK)
    return tmp_path / "tree.nwk"


def community_counts_of(table=TABLE, metadata=METADATA, **options):
    return prepared_run(table, metadata, community=True, **options).community


def test_each_measure_is_scikit_bios(tree):
    community_counts = community_counts_of(tree=tree)
    drawn, names = community_counts.rarefied(0), {node: name for name, node in community_counts.tree.tips.items()}
    dense = drawn.toarray().astype(int)
    on_tree = {"taxa": [names[tip] for tip in community_counts.tips], "tree": TreeNode.read([NEWICK])}
    deep = dense.sum(axis=1) == community_counts.depth
    assert deep.mean() > 0.9
    ours = Measures(community_counts, drawn).diversities() | dict(Measures(community_counts, drawn).distances())
    expected = {
        "richness": alpha_diversity("sobs", dense),
        "shannon": alpha_diversity("shannon", dense, base=np.e),
        "faith": alpha_diversity("faith_pd", dense, **on_tree),
        "bray-curtis": beta_diversity("braycurtis", dense / dense.sum(axis=1, keepdims=True)).data,
        "aitchison": beta_diversity("euclidean", clr(dense[:, dense.any(axis=0)] + 0.5), validate=False).data,
        "unweighted-unifrac": beta_diversity("unweighted_unifrac", dense, **on_tree).data,
        "weighted-unifrac": beta_diversity("weighted_unifrac", dense, **on_tree).data,
    }
    assert list(ours) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(ours[name], values, rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_coordinates_are_scikit_bios_and_keep_euclidean_distances():
    community_counts = community_counts_of()
    distance = dict(Measures(community_counts, community_counts.rarefied(0)).distances())["aitchison"]
    ours, theirs = ordinate(distance), pcoa(distance)
    np.testing.assert_allclose(np.abs(ours.coordinates[:3].T), theirs.samples.iloc[:, :3].abs(), atol=1e-6)
    np.testing.assert_allclose(ours.explained[:3], theirs.proportion_explained[:3])
    assert np.linalg.norm(ours.coordinates[:, 0] - ours.coordinates[:, 9]) == pytest.approx(distance[0, 9])


def test_the_draw_depends_on_the_seed_and_on_no_name_or_order():
    def diversity(table, **options):
        return fit(table, METADATA, community=True, inference="none", **QUICK, **options).diversity

    renamed = TABLE.set_axis([f"taxon{index}" for index in np.random.default_rng(0).permutation(60)]).iloc[::-1, ::-1]
    pd.testing.assert_frame_equal(diversity(TABLE), diversity(renamed))
    assert (diversity(TABLE)["shannon"] != diversity(TABLE, seed=1)["shannon"]).mean() > 0.9


def test_the_filter_and_the_rank_do_not_touch_the_measures_and_dropped_features_do():
    taxonomy = pd.Series([f"k__Bacteria;g__G{index % 6}" for index in range(60)], TABLE.index)
    options = {"community": True, "inference": "none", **QUICK}
    whole = fit(TABLE, METADATA, **options)
    narrow = fit(TABLE, METADATA, taxonomy=taxonomy, rank="genus", min_prevalence=0.9, **options)
    pd.testing.assert_frame_equal(whole.diversity, narrow.diversity)
    assert fit(TABLE, METADATA, drop_features="F0007", **options).run["community"]["features"] == 59


def test_a_shallow_sample_keeps_its_row_and_does_not_set_the_depth():
    table = TABLE * 10
    table["S0004"] = [400, 150] + [0] * 58
    results = fit(table, METADATA, community=True, inference="none", **QUICK)
    assert results.run["community"]["depth"] == table.drop(columns="S0004").sum().min()
    assert results.diversity.set_index("sample").loc["S0004", ["depth", "richness"]].tolist() == [550, 2]
    assert "below-common-depth" in results.warning_codes


def test_proportions_have_no_measure_that_needs_a_depth_until_it_is_given(tree):
    shares, metadata = TABLE / TABLE.sum(), METADATA.assign(reads=TABLE.sum())
    without = fit(shares, metadata, transform="clr", tree=tree, **QUICK)
    assert without.community["measure"].tolist() == ["shannon", "bray-curtis", "aitchison", "weighted-unifrac"]
    assert without.diversity["richness"].isna().all()
    restored = fit(shares, metadata, transform="clr", tree=tree, depth="reads", **QUICK)
    pd.testing.assert_frame_equal(restored.diversity, fit(TABLE, METADATA, tree=tree, **QUICK).diversity)
    assert "distances (Lozupone et al. 2007)" in methods_paragraph(View(without))
    assert "distances (Lozupone and Knight 2005; Lozupone et al. 2007)" in methods_paragraph(View(restored))


def test_a_tree_reads_alike_however_it_was_saved(tree, tmp_path):
    with zipfile.ZipFile(tmp_path / "tree.qza", "w") as archive:
        archive.writestr("0a1b/metadata.yaml", "type: Phylogeny[Rooted]\n")
        archive.writestr("0a1b/data/tree.nwk", NEWICK)
    (tmp_path / "tree.gz").write_bytes(gzip.compress(NEWICK.encode()))
    (tmp_path / "windows.tre").write_text(
        "[&R] " + NEWICK.replace(",", ",\r\n").replace("F0001", "'F0001'"), "utf-8-sig"
    )
    expected = community_counts_of(tree=tree)
    for name in ("tree.qza", "tree.gz", "windows.tre"):
        community_counts = community_counts_of(tree=tmp_path / name)
        np.testing.assert_array_equal(community_counts.tips, expected.tips)
        np.testing.assert_array_equal(community_counts.tree.lengths, expected.tree.lengths)


def test_an_unrooted_tree_is_rooted_at_its_midpoint(tmp_path):
    text = f"({','.join(newick(TABLE.index[part::3])[:-1] + f':{1 + 9 * part}' for part in range(3))});"
    (tmp_path / "unrooted.nwk").write_text(text)
    TreeNode.read(io.StringIO(text)).root_at_midpoint().write(str(tmp_path / "rooted.nwk"))
    faith = [
        Measures(own, own.counts).diversities()["faith"]
        for own in (community_counts_of(tree=path) for path in tmp_path.glob("*.nwk"))
    ]
    np.testing.assert_allclose(*faith)


def on_tree(folder, text, table=TABLE):
    """The tree's measures side by side, and the warnings."""
    (folder / "own.tre").write_text(text)
    run = prepared_run(table, METADATA, tree=folder / "own.tre")
    measures = Measures(run.community, run.community.rarefied(0))
    distances = [values for name, values in measures.distances() if "unifrac" in name]
    return np.column_stack([measures.diversities()["faith"], *distances]), dict(run.log.records)


NUMBERED = re.sub(r"F(\d{4})", lambda match: str(int(match[1]) + 1), NEWICK)
TRANSLATION = ",\n".join(f"{number} '{name}'" for number, name in enumerate(TABLE.index, 1))


@pytest.mark.parametrize(
    "text",
    [
        f"#NEXUS\n[it's mine]\nbegin trees;\n tree t = [&R] {NEWICK}\nend;",
        f"#nexus\nBEGIN TREES;\nTRANSLATE\n{TRANSLATION};\nTREE * one [&lnP=-3]={NUMBERED}\nEND;",
        re.sub(r"(F\d{4})", r'"\1"', NEWICK),
        re.sub(r"(F\d{4})", r'\1[&rate={1,2},name="a;b"]', NEWICK),
        re.sub(r"(:[\d.]+)", r"\1{7}", NEWICK),
        NEWICK.replace("):", ")95/100:"),
        NEWICK.rstrip(";"),
        re.sub(r"unseen_\d", "", NEWICK),
    ],
    ids=["nexus", "translated", "quotes", "comments", "placed", "support", "no semicolon", "unnamed"],
)
def test_a_tree_gives_the_same_in_each_dialect(tmp_path, text):
    values, warnings = on_tree(tmp_path, text)
    expected, usual = on_tree(tmp_path, NEWICK)
    np.testing.assert_array_equal(values, expected)
    assert warnings == usual


@pytest.mark.parametrize(
    ("name", "written"),
    [("E. coli", "E._coli"), ("E_coli", "E coli"), ("[Eubacterium] x", "[Eubacterium]_x"), ("a's (b)", "'a''s (b)'")],
)
def test_a_tip_is_found_however_its_name_is_written(tmp_path, name, written):
    values, _ = on_tree(tmp_path, NEWICK.replace("F0001", written), TABLE.rename({"F0001": name}))
    np.testing.assert_array_equal(values, on_tree(tmp_path, NEWICK)[0])


def test_an_unrooted_trees_midpoint_needs_no_names(tmp_path):
    text = f"({newick(TABLE.index[:30])[:-1]}:1,{newick(TABLE.index[30:])[:-1]}:2,far:40);"
    np.testing.assert_allclose(on_tree(tmp_path, text.replace("far", ""))[0], on_tree(tmp_path, text)[0])


@pytest.mark.parametrize("length", ["", ":", ":NaN", ":NA"])
def test_a_missing_length_is_named(tmp_path, length):
    values, warnings = on_tree(tmp_path, re.sub(r"F0003:[\d.]+", f"F0003{length}", NEWICK))
    assert "'F0003'" in warnings["missing-branch-lengths"]
    np.testing.assert_array_equal(values, on_tree(tmp_path, re.sub(r"F0003:[\d.]+", "F0003:0", NEWICK))[0])


def test_a_second_tree_is_pointed_out(tmp_path):
    assert "2 trees" in on_tree(tmp_path, f"{NEWICK}\n{newick(TABLE.index, 1)}")[1]["several-trees"]


def test_features_that_were_not_placed_leave_the_trees_measures_only(tmp_path):
    text = newick(TABLE.index[2:])
    values, warnings = on_tree(tmp_path, text)
    assert "'F0000', 'F0001'" in warnings["not-in-tree"]
    np.testing.assert_allclose(values, on_tree(tmp_path, text, TABLE[2:])[0])
    options = {"community": True, "inference": "none", **QUICK}
    ours, plain = (fit(TABLE, METADATA, tree=tree, **options).diversity for tree in (tmp_path / "own.tre", None))
    pd.testing.assert_frame_equal(ours[["shannon", "bray_curtis_pc1"]], plain[["shannon", "bray_curtis_pc1"]])


def test_a_tree_experiments_rows_are_placed_by_their_links():
    """tree_experiment.R wrote the object. Its tips have other names, and its last row is a clade."""
    run = prepared_run(DATA / "r_objects/tree_experiment.rds", None, community=True)
    faith = Measures(run.community, run.community.counts).diversities()["faith"]
    assert faith.tolist() == [100 + 1 + 16, 100 + 1 + 2 + 16, 100 + 4 + 32, 100 + 2 + 16 + 32] * 2
    assert "altExp 'metabolites'" in " ".join(run.log.notes)


def with_failed(samples):
    table = TABLE * 10
    table[samples] = np.tile(np.r_[6, 4, 2, [0] * 57][:, None], len(samples))
    return table


@pytest.mark.parametrize(
    "options",
    [{}, {"change_from": "0"}, {"during": "2..4", "constant": "sex"}, {"screen": "dose"}, {"constant": "age"}],
    ids=str,
)
def test_failed_samples_are_left_out_of_the_community_as_if_dropped(options):
    failed = [*METADATA.index[5:10], *METADATA.index[13::11]]
    options = {"community": True, "relative_to": "total", **options, **QUICK}
    ours, dropped = (fit(with_failed(failed), METADATA, min_depth=least, **options) for least in (1, 13))
    assert "--min-depth 13" in ours.warnings[ours.warning_codes.index("failed-samples")]
    assert ours.run["community"] == dropped.run["community"]
    pd.testing.assert_frame_equal(ours.community, dropped.community, rtol=1e-3)
    is_failed = ours.diversity["sample"].isin(failed)
    pd.testing.assert_frame_equal(ours.diversity[~is_failed].reset_index(drop=True), dropped.diversity)
    assert ours.diversity[is_failed]["shannon"].isna().all() and set(ours.diversity[is_failed]["depth"]) == {12}


def test_failed_samples_that_the_design_needs_stay_with_a_warning():
    metadata = METADATA.assign(group=np.where(METADATA["subject"] < "M003", "A", "B"))
    run = prepared_run(with_failed(list(metadata.index[:15])), metadata, community=True)
    assert run.community.counts.shape[0] == 80
    assert "15 samples" in dict(run.log.records)["shallow-community"]


def test_a_measure_that_could_not_be_tested_says_so():
    results = fit(counts(METADATA, level=9), METADATA, community=True, **QUICK)
    verdict = list(verdicts(results, View(results).summary))[-1]
    assert verdict == ("Could not be tested", ["Richness: it varies too little among the samples"])


def test_a_phyloseq_objects_own_tree_is_used():
    """with_tree.R wrote the object, and phyloseq's UniFrac of its samples."""
    community_counts = community_counts_of(DATA / "r_objects/with_tree.rds", None)
    expected = pd.read_csv(DATA / "r_objects/with_tree_unifrac.tsv", sep="\t", header=None)
    np.testing.assert_allclose(
        dict(Measures(community_counts, community_counts.counts).distances())["weighted-unifrac"], expected, atol=1e-6
    )


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (newick(TABLE.index[50:]), "lacks 50 of the 60 features .*'F0000', 'F0001'"),
        (NEWICK.replace("F0003:", "F0003:Inf,x:"), "infinite branch length, at 'F0003'"),
        ("#NEXUS\nbegin taxa;\nend;", "no TREE line"),
        (newick([*TABLE.index, "F0003"]), "several tips named 'F0003'"),
        (f"({','.join(TABLE.index)});", "no branch lengths"),
        (NEWICK[:200], "no tree in Newick format"),
        ("feature\ttaxon\n", "no tree in Newick format"),
    ],
)
def test_an_unfit_tree_is_refused_by_name(tmp_path, text, says):
    (tmp_path / "bad.nwk").write_text(text)
    with pytest.raises(DataError, match=f"bad.nwk.*{says}"):
        community_counts_of(tree=tmp_path / "bad.nwk")


def test_too_many_samples_and_values_that_are_no_counts_are_refused_before_the_fit(monkeypatch):
    with pytest.raises(UsageError, match="--community"):
        community_counts_of(transform="log")
    monkeypatch.setattr(rarefied, "MOST_SAMPLES", 79)
    with pytest.raises(DataError, match=r"at most 79; .* has 80"):
        community_counts_of()


@pytest.mark.parametrize("is_tip_first", [True, False])
def test_a_ladders_branches_take_memory_for_few_sums_at_a_time(is_tip_first):
    tips, samples = 3000, 200
    inner = np.arange(tips) * (2 if is_tip_first else 1)
    leaves = inner + 1 if is_tip_first else 2 * tips - 1 - inner
    parents = np.empty(2 * tips, int)
    parents[inner], parents[leaves] = [-1, *inner[:-1]], inner
    tree = Tree(parents, np.ones(2 * tips), {}, "ladder")
    tracemalloc.start()
    total = sum(
        lengths @ below for below, lengths in branch_sums(sparse.eye_array(tips, samples, format="csr"), tree, leaves)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Sample i holds one read, of the tip at depth i + 2.
    np.testing.assert_array_equal(total, np.arange(samples) + 2)
    assert peak < 8 * tips * samples
