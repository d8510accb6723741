"""Providers' and other tools' tables: what is no taxon, where the lineages are, and tables that hold the design."""

import struct

import pandas as pd
import pytest
from reading import CELLS, COUNTS, METADATA, TABLE, cells, counts, read, workbook

from lsvcmm_cli.errors import DataError, UsageError

OTUS = "id\ts1\ts2\ts3\nOTU1\t10\t20\t70\nOTU2\t35\t75\t4\nOTU3\t55\t5\t26\n"


def turned(text):
    return "".join("\t".join(row) + "\n" for row in zip(*(line.split("\t") for line in text.splitlines()), strict=True))


@pytest.mark.parametrize("lie", [str, turned])
@pytest.mark.parametrize(
    "name",
    ["Shannon.effective", "InvSimpson", "Chao1", "se.ACE", "Observed", "Faith's PD", "SpeciesRichness", "F/B ratio"],
)
def test_a_diversity_index_is_no_taxon(tmp_path, name, lie):
    table = f"{TABLE}Shannonella\t7\t8\t2\n{name}\t2.5\t1.25\t3.5\n"
    inputs, log = read(tmp_path, lie(table))
    assert inputs.table.features == ["A", "B", "Shannonella"]
    assert name in " ".join(log.warnings)
    assert name in read(tmp_path, lie(table), transform="none")[0].table.features


@pytest.mark.parametrize("name", ["#CLASS", "#CLASS:day", "#Class2"])
def test_a_row_of_classes_is_no_taxon(tmp_path, name):
    inputs, log = read(tmp_path, TABLE.replace("id", "#NAME").replace("A\t", f"{name}\t0\t7\t14\nA\t"))
    assert counts(inputs.table) == COUNTS
    assert name in dict(log.records)["not-features"]


@pytest.mark.parametrize("lie", [str, turned])
def test_a_row_beyond_the_whole_is_no_taxon(tmp_path, lie):
    assert read(tmp_path, lie(OTUS + "Butyrate\t12\t31\t9\n"))[0].table.features == ["OTU1", "OTU2", "OTU3"]
    assert "Butyrate" in read(tmp_path, lie(OTUS.replace("55", "85") + "Butyrate\t12\t31\t9\n"))[0].table.features


@pytest.mark.parametrize("first", ["Taxonomy", "Genus", "id"])
def test_lineages_are_found_by_their_contents(tmp_path, first):
    table = f"{first}\ts1\ts2\ts3\tdetail\nA\t1\t0\t1200\tk__B;f__F;g__A;\nB\t4\t5\t6\tk__B;f__G;g__B;\n"
    lineages = {"A": ("k__B", "f__F", "g__A"), "B": ("k__B", "f__G", "g__B")}
    inputs = read(tmp_path, table)[0]
    assert (counts(inputs.table), inputs.table.taxonomy.lineages) == (COUNTS, lineages)
    given = "id\tTaxon\tdetail\nA\tA\tk__B;f__F;g__A\nB\tB\tk__B;f__G;g__B\n"
    assert read(tmp_path, taxonomy=given)[0].table.taxonomy.lineages == lineages


@pytest.mark.parametrize("last", ["Taxonomy", "Genus"])
def test_lineages_that_are_the_ids_win_over_a_column_of_bare_names(tmp_path, last):
    table = f"detail\ts1\ts2\ts3\t{last}\nk__B;f__F;g__A\t1\t0\t1200\tA\nk__B;f__G;g__B\t4\t5\t6\tB\n"
    lineages = {"k__B;f__F;g__A": ("k__B", "f__F", "g__A"), "k__B;f__G;g__B": ("k__B", "f__G", "g__B")}
    assert read(tmp_path, table)[0].table.taxonomy.lineages == lineages


COMBINED = pd.DataFrame(
    {
        "sample": ["s1", "s2", "s3"],
        "mouse": [1, 2, 2],
        "group": ["WT", "KO", "KO"],
        "week": [0, 4, 8],
        "CRP": [1.5, 2, 9],
        "Blautia": [1, 0, 1200],
        "Dorea": [4, 5, 6],
        "Roseburia": [7, 9, 8],
        "Others": [3, 3, 1],
        "Shannon": [1.1, 1.2, 0.2],
    }
)
TAXA = ["Blautia", "Dorea", "Roseburia", "Others"]
SAVED = {
    "text": lambda frame: frame.to_csv(index=False),
    "numbered": lambda frame: frame.to_csv(),
    "commas": lambda frame: frame.to_csv(index=False, sep=";", decimal=","),
    "turned": lambda frame: turned(frame.to_csv(index=False, sep="\t")),
    "workbook": lambda frame: workbook({"all": [list(frame), *frame.to_numpy().tolist()]}),
    "frame": lambda frame: frame,
    "taxa first": lambda frame: frame[TAXA + [name for name in frame if name not in TAXA]].to_csv(index=False),
}


@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("form", SAVED)
def test_one_table_holds_the_design_and_the_taxa(tmp_path, form, has_ids):
    frame = COMBINED if has_ids else COMBINED.drop(columns="sample")
    inputs, log = read(tmp_path, SAVED[form](frame), None, formula="~ group")
    assert inputs.table.features == TAXA
    assert inputs.table.values.toarray().T.tolist() == COMBINED[TAXA].to_numpy().tolist()
    sheet = inputs.metadata.cells.loc[inputs.table.samples]
    assert sheet[["group", "week"]].to_numpy().tolist() == [["WT", "0"], ["KO", "4"], ["KO", "8"]]
    assert (inputs.table.samples == ["s1", "s2", "s3"]) == has_ids
    assert "'CRP'" in dict(log.records)["design-in-table"]


@pytest.mark.parametrize("taxa", [["t1", "t2", "t3"], ["blautia", "dorea", "roseburia"], ["OTU1", "OTU2", "OTU3"]])
def test_a_measurement_before_the_taxa_is_told_by_its_unlike_name(tmp_path, taxa):
    frame = COMBINED.rename(columns={"CRP": "Calprotectin", **dict(zip(TAXA, taxa, strict=False))})
    assert read(tmp_path, frame.drop(columns="Others"), None, formula="~ group")[0].table.features == taxa


def test_a_table_with_its_design_may_be_named_twice(tmp_path):
    COMBINED.to_csv(path := tmp_path / "all.csv", index=False)
    assert read(tmp_path, path, path, formula="~ group")[0].table.features == TAXA


@pytest.mark.parametrize(
    "table",
    [
        METADATA,
        "mouse\tweek\tgroup\tage\tweight\tbmi\n1\t0\tWT\t3\t20\t9\n2\t4\tKO\t4\t21\t8\n",
        "mouse\tweek\tgroup\ttaxon\tcount\tshare\n1\t0\tWT\tA\t3\t0.3\n1\t0\tWT\tB\t7\t0.7\n",
    ],
)
def test_a_sheet_or_a_long_table_is_not_taken_for_one(tmp_path, table):
    with pytest.raises(UsageError, match="Give the METADATA"):
        read(tmp_path, table, None, formula="~ group")


def sourmash_summary():
    shares = {
        "superkingdom": {"d__B": 0.9, "unclassified": 0.1},
        "phylum": {"d__B;p__X": 0.5, "d__B;p__Y": 0.3, "unclassified": 0.2},
    }
    rows = [
        f"{sample},{rank},{share / 2},{lineage},{share}\n"
        for sample in ("s1", "s2", "s3")
        for rank, lineages in shares.items()
        for lineage, share in lineages.items()
    ]
    return "query_name,rank,fraction,lineage,f_weighted_at_rank\n" + "".join(rows), shares


@pytest.mark.parametrize(("rank", "kept"), [(None, "phylum"), ("Phylum", "phylum"), ("domain", "superkingdom")])
def test_sourmash_gives_the_weighted_shares_of_one_rank(tmp_path, rank, kept):
    table, shares = sourmash_summary()
    assert {name: row["s2"] for name, row in counts(read(tmp_path, table, rank=rank)[0].table).items()} == shares[kept]


def test_sourmash_lacks_the_rank_or_repeats_a_row(tmp_path):
    table = sourmash_summary()[0]
    with pytest.raises(UsageError, match="no rank 'genus'"):
        read(tmp_path, table, rank="genus")
    with pytest.raises(DataError, match="more than one row"):
        read(tmp_path, table + table.splitlines()[-1] + "\n")
    with pytest.raises(DataError, match="both 'Phylum' and 'phylum'"):
        read(tmp_path, table.replace(",phylum,", ",Phylum,", 1))
    with pytest.raises(DataError, match="has a lineage"):
        read(tmp_path, "query_name,rank,fraction,lineage\ns1,phylum,1,\ns2,phylum,1,\ns3,phylum,1,\n")


def test_sourmashs_matches_are_added_by_lineage(tmp_path):
    rows = [f"0.25,{name},{sample},d__B;p__{name[0]}\n" for sample in ("s1", "s2", "s3") for name in ("X1", "X2", "Y1")]
    table = read(tmp_path, "f_unique_weighted,name,query_name,lineage\n" + "".join(rows))[0].table
    assert {name: row["s1"] for name, row in counts(table).items()} == {"d__B;p__X": 0.5, "d__B;p__Y": 0.25}


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def strings(*values):
    return integers(16, len(values)) + b"".join(integers(9, len(value)) + value.encode() for value in values)


def pairs(members):
    tagged = (integers(1026, 1, 9, len(name)) + name.encode() + value for name, value in members.items())
    return b"".join(tagged) + integers(254)


def r_frame(rows, **columns):
    described = {"names": strings(*columns), "class": strings("data.frame"), "row.names": strings(*rows)}
    return integers(787, len(columns)) + b"".join(columns.values()) + pairs(described)


def test_a_microeco_object_is_one_study(tmp_path):
    fields = {
        "self": integers(255 + (1 << 8)),
        "otu_table": r_frame("AB", s1=integers(13, 2, 1, 4), s2=integers(13, 2, 0, 5), s3=integers(13, 2, 1200, 6)),
        "sample_table": r_frame(["s1", "s2", "s3"], group=strings("WT", "KO", "KO"), week=integers(13, 3, 0, 4, 8)),
        "tax_table": r_frame("BA", Family=strings("f__G", "f__F"), Genus=strings("g__B", "g__A")),
        "phylo_tree": integers(254),
    }
    environment = integers(4, 0, 242) + pairs(fields) + integers(254) + pairs({"class": strings("microtable", "R6")})
    inputs = read(tmp_path, b"X\n" + integers(2, 0, 0) + environment, None)[0]
    assert (counts(inputs.table), cells(inputs)) == (COUNTS, CELLS)
    assert inputs.table.taxonomy.lineages["A"] == ("f__F", "g__A")
