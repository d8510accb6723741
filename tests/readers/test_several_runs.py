"""--table: further sequencing runs."""

import json

import pandas as pd
import pytest
import support
from reading import COUNTS, METADATA, cells, counts, read, written

import lsvcmm_cli
from lsvcmm_cli.errors import DataError

FIRST, SECOND = "id\ts1\ts2\nA\t1\t0\nB\t4\t2\n", "id,s3,s2\nB,6,3\nA,1200,0\nC,7,0\n"


def codes(log):
    return [record.code for record in log.records]


def runs(folder, first, second, metadata=METADATA, **settings):
    return read(folder, first, metadata, more_tables=[written(folder, "run2", second)], **settings)


@pytest.mark.parametrize("second", [SECOND, "sample,B,A,C\ns3_R1.fq,6,1200,7\ns2_R1.fq,3,0,0\n"])
def test_runs_are_joined_by_feature_and_a_resequenced_sample_is_summed(tmp_path, second):
    inputs, log = runs(tmp_path, FIRST, second)
    assert counts(inputs.table) == COUNTS | {"C": {"s1": 0, "s2": 0, "s3": 7}}
    assert inputs.metadata.cells["table_run"].tolist() == ["run1", "run2", "run2"]
    assert codes(log) == ["resequenced-samples"] and "'s2'" in log.warnings[0]


def test_proportions_are_averaged_and_never_joined_to_another_scale(tmp_path):
    shares = "id\ts1\ts2\nA\t0.25\t0.5\nB\t0.75\t0.5\n"
    table = runs(tmp_path, shares, "id\ts2\ts3\nA\t0.25\t0.1\nB\t0.75\t0.9\n")[0].table
    assert counts(table)["A"] == {"s1": 0.25, "s2": 0.375, "s3": 0.1}
    for other, scale in ((SECOND, "counts"), ("id\ts2\ts3\nA\t25.5\t10\nB\t74.5\t90\n", "percentages")):
        with pytest.raises(DataError, match=f"holds proportions, and .*run2 holds {scale}"):
            runs(tmp_path, shares, other)


AMOUNTS = "id\ts1\ts2\ts3\nA\t1000\t2000\t3000\nB\t4000\t5000\t6000\n"


def test_absolute_amounts_that_were_measured_twice_are_averaged(tmp_path):
    inputs, log = runs(tmp_path, AMOUNTS, "id,s2,s3\nA,3000,3000\nB,5000,6000\nC,10,0\n", load="total")
    assert {name: row["s2"] for name, row in counts(inputs.table).items()} == {"A": 2500, "B": 5000, "C": 5}
    assert codes(log) == ["resequenced-samples"] and "Averaged" in log.warnings[0]


@pytest.mark.parametrize("options", [{"transform": "none"}, {"transform": "log"}, {"load": "total"}])
def test_other_features_of_the_same_samples_are_not_averaged_with_zeros(tmp_path, options):
    inputs, log = runs(tmp_path, AMOUNTS, "id,s1,s2,s3\nC,700,800,900\nD,100,200,300\n", **options)
    assert {name: row["s1"] for name, row in counts(inputs.table).items()} == {"A": 1000, "B": 4000, "C": 700, "D": 100}
    assert codes(log) == []


def test_a_feature_that_was_not_measured_in_some_samples_is_left_out_by_name(tmp_path):
    inputs, log = runs(tmp_path, AMOUNTS, "id,s1,s2\nB,4500,5000\nC,7.5,8\n", transform="log")
    assert {name: row["s1"] for name, row in counts(inputs.table).items()} == {"A": 1000, "B": 4250}
    assert "'C' in some samples ('s3')" in dict(log.records)["unmeasured-features"]
    with pytest.raises(DataError, match="not measured is not 0"):
        runs(tmp_path, FIRST, "id,s3,s4\nC,1.5,2\nD,3,5\n", transform="log")


@pytest.mark.parametrize(
    ("second", "options"),
    [
        ("id,s3,s4\nA,3e6,2e6\nB,5e6,6e6\n", {}),
        ("id,s3,s4\nA,3000.5,2000\nB,5000,6000\n", {}),
        ("id,s3,s4\nA,300,200\nB,500,600\n", {"load": "total"}),
        ("id,s3,s4\nA,8.1,7.6\nB,8.5,8.7\n", {"transform": "none"}),
    ],
)
def test_a_table_in_other_units_is_pointed_out(tmp_path, second, options):
    assert "tables-in-other-units" in codes(runs(tmp_path, AMOUNTS, second, **options)[1])


def test_a_run_given_twice_or_with_no_known_sample_is_refused(tmp_path):
    with pytest.raises(DataError, match="count twice"):
        runs(tmp_path, FIRST, FIRST)
    with pytest.raises(DataError, match=r"run2 and .* no sample IDs in common"):
        runs(tmp_path, FIRST, "id,p,q\nA,1,2\nB,3,5\n")


def test_ids_that_may_not_mean_the_same_in_each_run_are_pointed_out(tmp_path):
    first = "id\ts1\ts2\ttaxonomy\nOtu1\t1\t0\tBacteria;Alphota\nOtu2\t4\t2\tBacteria;Betota\n"
    second = first.replace("s1\ts2", "s3\ts4")
    inputs, log = runs(tmp_path, first, second + "Otu3\t1\t1\tArchaea;Gammota\n")
    assert (codes(log), inputs.table.taxonomy.lineages["Otu3"]) == (["numbered-features"], ("Archaea", "Gammota"))
    with pytest.raises(DataError, match="numbered separately"):
        runs(tmp_path, first, second.replace("Alphota", "Gammota"))
    assert "runs-share-few-features" in codes(runs(tmp_path, FIRST, "id,s3,s4\nC,1,2\nD,3,5\n")[1])


def test_each_run_may_carry_its_own_samples(tmp_path):
    header = "OTU,Sample,Abundance,group,week\n"
    first = header + "A,s1,1,WT,0\nB,s1,4,WT,0\nA,s2,0,KO,4\nB,s2,5,KO,4\n"
    second = header + "A,s3,1200,KO,8\nB,s3,6,KO,8\n"
    inputs, _ = runs(tmp_path, first, second, None)
    assert counts(inputs.table) == COUNTS
    assert cells(inputs)["week"] == {"s1": "0", "s2": "4", "s3": "8"}


SHEET = support.sample_sheet((6, 6), visits=4)
TABLE = support.counts(SHEET)
ODD_SUBJECT = SHEET["sex"] == "M"


@pytest.mark.parametrize(
    ("in_second", "options", "named"),
    [
        (SHEET["group"] == "B", {}, "'group'"),
        ((SHEET["group"] == "B") & (SHEET["time"] >= 2), {}, "'group'"),
        (SHEET["time"] >= 2, {"change_from": "first"}, "time"),
        (SHEET["time"] >= 2, {}, None),
        (ODD_SUBJECT, {}, None),
        ((SHEET["group"] == "B") & ODD_SUBJECT, {"constant": "table_run"}, None),
    ],
)
def test_a_run_that_goes_with_what_is_tested_is_warned_of(tmp_path, in_second, options, named):
    TABLE.loc[:, in_second].to_csv(tmp_path / "run2.csv")
    _, log = support.prepared(TABLE.loc[:, ~in_second], SHEET, more_tables=tmp_path / "run2.csv", **options)
    found = [record.text for record in log.records if record.code == "run-confounded"]
    assert [f"goes with {named}," in text for text in found] == [True] * bool(named)


def test_a_study_in_pieces_gives_the_results_of_the_whole():
    subjects = SHEET.groupby("subject")[["group"]].first()
    pieces = {"more_tables": [TABLE.loc[:, ODD_SUBJECT]], "more_metadata": subjects}
    joined = support.fit(TABLE.loc[:, ~ODD_SUBJECT], SHEET[["subject", "time"]], **pieces, **support.QUICK)
    pd.testing.assert_frame_equal(joined.pvalues, support.fit(TABLE, SHEET, **support.QUICK).pvalues)


def test_every_input_is_recorded_and_shards_must_agree_on_each(lsvcmm, tmp_path):
    files = support.save(tmp_path, TABLE.loc[:, ~ODD_SUBJECT], SHEET.drop(columns="group"))
    SHEET[["group"]].to_csv("groups.csv")
    for name, factor in (("run2.csv", 1), ("copy.csv", 1), ("other.csv", 2)):
        (factor * TABLE.loc[:, ODD_SUBJECT]).to_csv(name)
        options = ("--formula", "~ group", "--inference", "none", "--lambda", 0.1, "--metadata", "groups.csv")
        shard = "1/2" if name == "run2.csv" else "2/2"
        lsvcmm("fit", *files, *options, "--table", name, "--shard", shard, "-o", name[:-4])
    recorded = json.loads((tmp_path / "run2/run.json").read_text())["inputs"]
    assert {role: own["path"] for role, own in recorded.items()} == {
        "table": str(files[0]),
        "table_2": "run2.csv",
        "metadata": str(files[1]),
        "metadata_2": "groups.csv",
    }
    assert len(lsvcmm_cli.merge(["run2", "copy"]).analysed) == len(TABLE)
    with pytest.raises(DataError, match="differ in the table_2 file"):
        lsvcmm_cli.merge(["run2", "other"])
