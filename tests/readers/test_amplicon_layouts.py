"""A known community, saved as each amplicon tool would save it, reads back exactly."""

import io
import json

import biom
import h5py
import numpy as np
import pytest
from community import RANKS, Community, Saved, assert_reads_back, beside, prefixed, text
from reading import hdf5, zipped


def mothur_shared(c, label="0.03", size="numOtus"):
    rows = beside([(label, sample, len(c.otus)) for sample in c.samples], c.counts.T)
    lineages = [(otu, 9, "(100);".join([*lineage[:6], ""])) for otu, lineage in zip(c.otus, c.lineages, strict=True)]
    options = {"taxonomy": text(["OTU", "Size", "Taxonomy"], *lineages)}
    return Saved(text(["label", "Group", size, *c.otus], *rows), "mothur", c.otus, c.counts, options=options)


def mothur_asvs(c):
    return mothur_shared(c, "ASV", "numASVs")


def mothur_phylotypes(c):
    return mothur_shared(c, "1", "numPhylos")


def mothur_count_table(c):
    rows = beside(zip(c.otus, c.counts.sum(axis=1), strict=True), c.counts)
    return Saved(text(["Representative_Sequence", "total", *c.samples], *rows), "mothur", c.otus, c.counts, False)


def mothur_compressed_count_table(c):
    cells = [[f"{at},{count}" for at, count in enumerate(row, 1) if count] for row in c.counts]
    content = text(
        "#Compressed Format: groupIndex,abundance.",
        "#" + "".join(f"{at},{sample}\t" for at, sample in enumerate(c.samples, 1)),
        ["Representative_Sequence", "total", *c.samples],
        *beside(zip(c.otus, c.counts.sum(axis=1), strict=True), cells),
    )
    return Saved(content, "mothur", c.otus, c.counts, False)


def mothur_summary(c):
    clades = {(): c.counts.sum(axis=0)} | c.clades(c.counts)
    numbers = {lineage: str(number) for number, lineage in enumerate(clades)}
    places = [".".join(numbers[lineage[:depth]] for depth in range(len(lineage) + 1)) for lineage in clades]
    rows = [
        [len(lineage), place, lineage[-1] if lineage else "Root", 1, row.sum(), *row]
        for place, (lineage, row) in zip(places, clades.items(), strict=True)
    ]
    content = text(["taxlevel", "rankID", "taxon", "daughterlevels", "total", *c.samples], *rows)
    return Saved(content, "mothur", [";".join(lineage) for lineage in c.lineages], c.counts)


def usearch_and_sintax(c):
    names = [[f"{letter}:{name}" for letter, name in zip("dpcofgs", each, strict=True)] for each in c.lineages]
    rows = [
        [f"{otu};size=9;", ",".join(f"{name}(0.9000)" for name in each), "+", ",".join(each[:5])]
        for otu, each in zip(c.otus, names, strict=True)
    ]
    content = text(["#OTU ID", *c.samples], *beside(c.otus, c.counts))
    return Saved(content, "USEARCH", c.otus, c.counts, options={"taxonomy": text(*rows)})


def dada2(c):
    sequences = ["".join(c.rng.choice(list("ACGT"), 120)) for _ in c.otus]
    content = text(['""', *sequences], *beside(c.samples, c.counts.T), separator=",")
    taxonomy = text(['""', *map(str.title, RANKS)], *beside(sequences, c.lineages), separator=",")
    return Saved(content, "DADA2", sequences, c.counts, options={"taxonomy": taxonomy})


def ampliseq(c):
    labels = [(otu, *lineage, 0.9, 1, "ACGT") for otu, lineage in zip(c.otus, c.lineages, strict=True)]
    header = ["ASV_ID", *map(str.title, RANKS), "confidence", "genus_confidence", "sequence", *c.samples]
    return Saved(text(header, *beside(labels, c.counts)), "DADA2", c.otus, c.counts)


def qiime2_export(c):
    rows = [[*row, prefixed(each, "; ")] for row, each in zip(beside(c.otus, c.counts * 1.0), c.lineages, strict=True)]
    content = text("# Constructed from biom file", ["#OTU ID", *c.samples, "taxonomy"], *rows)
    return Saved(content, "QIIME 2", c.otus, c.counts)


def qiime2_bar_plot(c):
    ids = [prefixed(lineage, ";", "dpcofgs") for lineage in c.lineages]
    rows = [[*row, *c.sheet.loc[row[0]], 21.5] for row in beside(c.samples, c.counts.T * 1.0)]
    content = text(["index", *ids, *c.sheet, "Lactate"], *rows, separator=",")
    return Saved(content, "QIIME 2", ids, c.counts, carries_sheet=True)


def biom_table(c):
    lineages = [{"taxonomy": prefixed(lineage).split("|")} for lineage in c.lineages]
    return biom.Table(c.counts, c.otus, c.samples, lineages, c.sheet.to_dict("records"))


def qiime2_artifact(c):
    members = {"u/metadata.yaml": "type: FeatureTable[Frequency]\n", "u/data/feature-table.biom": hdf5(biom_table(c))}
    return Saved(zipped(members), "QIIME 2", c.otus, c.counts)


def biom_1_0(c):
    return Saved(biom_table(c).to_json("kraken-biom v1.2"), "kraken-biom", c.otus, c.counts, carries_sheet=True)


def biom_1_0_from_r(c):
    document = json.loads(biom_table(c).to_json("biomformat 1.26")) | {"matrix_type": "dense"}
    document["rows"] = [{"id": row["id"], "metadata": row["metadata"]["taxonomy"]} for row in document["rows"]]
    return Saved(json.dumps(document | {"data": c.counts.tolist()}), "biomformat", c.otus, c.counts)


def biom_2_0(c):
    table = biom_table(c)
    buffer = io.BytesIO(hdf5(table))
    with h5py.File(buffer, "r+") as file:
        for axis in ("observation", "sample"):
            del file[f"{axis}/metadata"]
            file[f"{axis}/metadata"] = np.array([json.dumps(table.metadata(axis=axis)).encode()])
    return Saved(buffer.getvalue(), "", c.otus, c.counts, carries_sheet=True)


def biom_2_1(c):
    return Saved(hdf5(biom_table(c)), "", c.otus, c.counts, carries_sheet=True)


def psmelt(c):
    rows = [
        [number, c.otus[row], sample, count, *c.sheet.loc[sample], *c.lineages[row]]
        for number, (row, sample, count) in enumerate(c.cells(c.counts), 1)
    ]
    content = text(['""', "OTU", "Sample", "Abundance", *c.sheet, *map(str.title, RANKS)], *rows, separator=",")
    return Saved(content, "phyloseq", c.otus, c.counts, carries_sheet=True)


def long_table(c):
    order = c.rng.permutation(3)
    rows = [
        ("bug", "library", "hits"),
        *((c.otus[row], sample, count) for row, sample, count in c.cells(c.counts)),
    ]
    return Saved(text(*([row[at] for at in order] for row in rows)), "", c.otus, c.counts, False)


LAYOUTS = [
    *(mothur_shared, mothur_asvs, mothur_phylotypes, mothur_count_table, mothur_compressed_count_table, mothur_summary),
    *(usearch_and_sintax, dada2, ampliseq, qiime2_export, qiime2_bar_plot, qiime2_artifact),
    *(biom_1_0, biom_1_0_from_r, biom_2_0, biom_2_1, psmelt, long_table),
]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_community_reads_back(tmp_path, layout, seed):
    community = Community(seed)
    assert_reads_back(tmp_path, community, layout(community))
