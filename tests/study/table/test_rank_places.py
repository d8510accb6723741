"""Ranks in lineages that do not name them."""

import numpy as np
import pandas as pd
import pytest
from reading import counts, read
from scipy import sparse
from support import counts as drawn
from support import prepared, sample_sheet

from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.log import Log
from lsvcmm_cli.study.table.ranks import rank_namer, sum_to_rank

BLAUTIA = "Clostridia;Lachnospirales;Lachnospiraceae;Blautia"
RANKS = ("phylum", "class", "order", "family", "genus")


def taxonomy_of(*lineages):
    return Taxonomy({f"f{at}": tuple(text.split(";")) for at, text in enumerate(lineages)}, "x")


def summed(rank, *lineages):
    taxonomy, log = taxonomy_of(*lineages), Log()
    table = FeatureTable(sparse.csr_array(np.ones((len(lineages), 1))), list(taxonomy.lineages), ["s"], "t", taxonomy)
    return [name.rpartition(";")[2] for name in sum_to_rank(table, rank, log).features], dict(log.records)


@pytest.mark.parametrize(
    ("lineage", "is_usual"),
    [
        (f"Bacteria;Bacillota;{BLAUTIA}", True),
        (f"Bacteria;Firmicutes;{BLAUTIA};obeum", True),
        (f"Root;Bacteria;Firmicutes;{BLAUTIA}", True),
        (f"Bacteria;Bacillati;Bacillota;{BLAUTIA}", False),
        (f"Bacteria;Bacteria_none;Firmicutes;{BLAUTIA};Blautia obeum", False),
        (f"cellular organisms;Bacteria;Terrabacteria group;Firmicutes;{BLAUTIA}", False),
        (f"Firmicutes;{BLAUTIA}", False),
    ],
)
def test_ranks_are_found_by_the_endings_of_the_names(lineage, is_usual):
    phylum = "Bacillota" if "Bacillota" in lineage else "Firmicutes"
    for rank, name in zip(RANKS, [phylum, *BLAUTIA.split(";")], strict=True):
        names, warnings = summed(rank, lineage)
        assert names == [name]
        assert ("unnamed-ranks" not in warnings) == is_usual


@pytest.mark.parametrize(
    ("lineage", "names"),
    [
        ("Eukaryota;Fungi;Dikarya;Basidiomycota;Agaricomycotina;Agaricomycetes;Agaricomycetidae;Agaricales;"
         "Agaricineae;Agaricaceae;Lepiota", "Basidiomycota Agaricomycetes Agaricales Agaricaceae Lepiota"),
        ("Fungi;Ascomycota;Saccharomycetes;Saccharomycetales;Debaryomycetaceae;Candida",
         "Ascomycota Saccharomycetes Saccharomycetales Debaryomycetaceae Candida"),
        ("Bacteria;Firmicutes;Clostridia;Clostridiales;XI;Finegoldia",
         "Firmicutes Clostridia Clostridiales XI Finegoldia"),
        ("Bacteria;Proteobacteria;Deltaproteobacteria;Myxococcales;Cystobacterineae;Archangium",
         "Proteobacteria Deltaproteobacteria Myxococcales Cystobacterineae Archangium"),
        ("Bacteria;Firmicutes;Clostridia;Gracilibacteraceae;Gracilibacteraceae;Lutispora",
         "Firmicutes Clostridia Gracilibacteraceae Gracilibacteraceae Lutispora"),
        ("Bacteria;Firmicutes;Clostridia;Clostridia;Hungateiclostridiaceae;Fastidiosipila",
         "Firmicutes Clostridia Clostridia Hungateiclostridiaceae Fastidiosipila"),
    ],
)  # fmt: skip
def test_clades_between_the_ranks_and_names_with_no_ending(lineage, names):
    assert [summed(rank, lineage)[0][0] for rank in RANKS] == names.split()


def test_lineages_of_two_layouts_in_one_table():
    lineages = (
        f"Bacteria;Bacillati;Bacillota;{BLAUTIA}",
        "Bacteria;Bacillati",
        "Bacteria;Fusobacteriota;Fusobacteriia;Fusobacteriales;Fusobacteriaceae;Fusobacterium",
    )
    assert summed("genus", *lineages)[0] == ["Blautia", "unclassified", "Fusobacterium"]
    assert summed("phylum", *lineages)[0] == ["Bacillota", "unclassified", "Fusobacteriota"]
    assert summed("kingdom", *lineages)[0] == ["Bacteria", "Bacillati"]
    assert summed("domain", *lineages)[0] == ["Bacteria"]


def test_a_lineage_with_no_telling_name_follows_its_relatives():
    lineages = (f"Bacteria;Bacteria_none;Firmicutes;{BLAUTIA}", "Bacteria;Bacteria_none;Proteobacteria")
    assert summed("phylum", *lineages)[0] == ["Firmicutes", "Proteobacteria"]


def test_an_odd_number_of_levels_with_no_endings_is_pointed_out():
    assert "unnamed-ranks" in summed("phylum", "Blautia;obeum")[1]
    assert summed("phylum", "Bacteria;Firmicutes") == (["Firmicutes"], {})


def test_every_clade_is_named_for_its_rank():
    taxonomy = taxonomy_of(f"Bacteria;Bacillati;Bacillota;{BLAUTIA}")
    lineage, rank_of = taxonomy.lineages["f0"], rank_namer(taxonomy)
    assert [rank_of(lineage[:depth]) for depth in range(1, 8)] == ["domain", "kingdom", *RANKS]


def test_a_table_of_nested_ranks_keeps_the_right_one(tmp_path):
    names = f"Bacteria;Bacillati;Bacillota;{BLAUTIA}".split(";")
    rows = [f"{';'.join(names[:depth])}\t30\t40\t50\n" for depth in range(1, 7)]
    rows += [f"{';'.join(names[:6])};{genus}\t15\t20\t25\n" for genus in ("Blautia", "Dorea")]
    table = read(tmp_path, "id\ts1\ts2\ts3\n" + "".join(rows), rank="genus")[0].table
    assert [name.rpartition(";")[2] for name in counts(table)] == ["Blautia", "Dorea"]


@pytest.mark.parametrize(
    ("name", "left"),
    [("unclassified", 2), ("Unclassified,Dorea", 1), ("Lachnospiraceae unclassified", 3), ("f__R;unclassified", 3)],
)
def test_features_with_no_name_at_the_rank_are_dropped_by_the_name_they_are_given(name, left):
    sheet = sample_sheet()
    table = drawn(sheet, 7)
    lineages = ["f__Lachnospiraceae;g__" + genus for genus in ("Blautia", "Dorea", "")] + ["f__R"]
    lineages += [f"f__B;g__B{number}" for number in range(3)]
    taxonomy = pd.Series(lineages, table.index)
    study = prepared(table.assign(taxonomy=taxonomy), sheet, rank="genus", drop_features=name)[0]
    assert len(study.kept_ids) == left + 3
