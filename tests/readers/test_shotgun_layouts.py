"""A known community, saved as each profiler would save it, reads back exactly."""

import io

import biom
import h5py
import numpy as np
import pytest
from community import RANKS, Community, Saved, assert_reads_back, beside, prefixed, text

NCBI_RANKS = ("superkingdom", *RANKS[1:])


def clade_rows(c, values, letters="kpcofgst"):
    return [[prefixed(lineage, letters=letters), *row.round(5)] for lineage, row in c.clades(values).items()]


def with_strains(rows):
    """Each species has one genome bin."""
    return [*rows, *([f"{name}|t__SGB{at}", *row] for at, (name, *row) in enumerate(rows) if "s__" in name)]


def metaphlan_2(c):
    rows = clade_rows(c, c.percents)
    content = text(["ID", *c.samples], ["#SampleID", *["Metaphlan2_Analysis"] * len(c.samples)], *with_strains(rows))
    return Saved(content, "MetaPhlAn", list(map(prefixed, c.lineages)), c.percents)


def metaphlan_3(c):
    rows = [[name, "|".join("2" * (name.count("|") + 1)), *row] for name, *row in clade_rows(c, c.percents)]
    header = ["clade_name", "NCBI_tax_id", *(f"{sample}_profile" for sample in c.samples)]
    return Saved(text("#mpa_v30", header, *rows), "MetaPhlAn", list(map(prefixed, c.lineages)), c.percents)


def metaphlan_4(c):
    unknown = c.rng.uniform(5, 40, len(c.samples)).round(5)
    percents = c.percents * (1 - unknown / 100)
    rows = with_strains(clade_rows(c, percents))
    content = text("#mpa_vJun23", ["clade_name", *c.samples], ["UNCLASSIFIED", *unknown], *rows)
    return Saved(content, "MetaPhlAn", list(map(prefixed, c.lineages)), percents, others={"UNCLASSIFIED": unknown})


def sylph_merged(c):
    rows = with_strains(clade_rows(c, c.percents, "dpcofgs"))
    content = text(["clade_name", *(f"reads/{sample}_R1.fastq.gz" for sample in c.samples)], *rows)
    return Saved(content, "sylph", [prefixed(lineage, letters="dpcofgs") for lineage in c.lineages], c.percents)


def sylph_profile(c):
    rows = [[f"{sample}.fq", c.otus[row], share, 1.5, 98.1, "a contig"] for row, sample, share in c.cells(c.percents)]
    header = ["Sample_file", "Genome_file", "Taxonomic_abundance", "Sequence_abundance", "Adjusted_ANI", "Contig_name"]
    return Saved(text(header, *rows), "sylph", c.otus, c.percents, False)


def humann_3(c, header="# Pathway", stratum="g__{0}.s__{0}_x"):
    ids = [f"PWY-{at}: &beta;-{name}; step {at}" for at, name in enumerate(c.species)]
    rows = [["UNMAPPED", *c.counts.sum(axis=0) * 1.5]]
    for name, lineage, row in zip(ids, c.lineages, c.counts, strict=True):
        rows += [[name, *row], [f"{name}|{stratum.format(lineage[5])}", *row * 0.8], [f"{name}|unclassified", *row / 8]]
    content = text([header, *(f"{sample}_Abundance" for sample in c.samples)], *rows)
    return Saved(content, "HUMAnN", ids, c.counts, False, others={"UNMAPPED": np.array(rows[0][1:])})


def humann_4(c):
    return humann_3(c, "# Pathway HUMAnN v4.0.0.alpha.1", "s__{0}_x.t__SGB9")


def bracken(c):
    header = ["name", "taxonomy_id", "taxonomy_lvl"]
    header += [f"{sample}.bracken_{unit}" for sample in c.samples for unit in ("num", "frac")]
    values = np.dstack([c.counts, c.percents.round(3) / 100]).reshape(len(c.otus), -1)
    rows = beside([(name, 500 + at, "S") for at, name in enumerate(c.species)], values)
    return Saved(text(header, *rows), "Bracken", c.species, c.counts, False)


def kraken_mpa(c):
    rows = clade_rows(c, c.counts)
    for row in rows:  # reads that were placed no lower
        row[1:] = np.array(row[1:]) + (6 - row[0].count("|")) * sum(other[0].startswith(row[0]) for other in rows) // 30
    saved = text(["#Classification", *c.samples], *rows)
    return Saved(saved, "KrakenTools", list(map(prefixed, c.lineages)), c.counts, species_add_up=False)


def kraken_reports(c):
    def line(code, name, depth, row):
        pairs = np.column_stack([row, row * (code == "S")]).ravel()
        return ["1.0000", row.sum(), 0, *pairs, code, 7, "  " * depth + name]

    unknown = c.rng.poisson(90, len(c.samples))
    lines = [line("U", "unclassified", 0, unknown), line("R", "root", 0, c.counts.sum(axis=0))]
    for lineage, row in c.clades(c.counts).items():
        lines += [line("DPCOFGS"[len(lineage) - 1], lineage[-1], len(lineage) + (len(lineage) > 1), row)]
        lines += [line("D1", f"{lineage[0]} group", 2, row)] * (len(lineage) == 1)
    numbers = [f"S{number}" for number in range(1, len(c.samples) + 1)]
    content = text(
        f"#Number of Samples: {len(numbers)}",
        "#Total Number of Reads: 9",
        *([f"#{number}", f"reports/{sample}.kreport"] for number, sample in zip(numbers, c.samples, strict=True)),
        [
            "#perc",
            "tot_all",
            "tot_lvl",
            *(f"{s}_{x}" for s in numbers for x in ("all", "lvl")),
            "lvl_type",
            "taxid",
            "name",
        ],
        *lines,
    )
    ids = ["|".join(map("{}__{}".format, "dpcofgs", lineage)) for lineage in c.lineages]
    return Saved(content, "KrakenTools", ids, c.counts, others={"unclassified": unknown})


def taxpasta_labels(lineages):
    """Some lineages have a clade that is no rank."""
    for number, lineage in enumerate(lineages, 100):
        names, ranks = list(lineage), list(NCBI_RANKS[: len(lineage)])
        if lineage[1:2] == ("Phylum0",):
            names.insert(1, "A group")
            ranks.insert(1, "clade")
        yield number, lineage[-1], ranks[-1], ";".join(names), ";".join(ranks)


def taxpasta_all_ranks(c):
    clades = c.clades(c.counts)
    header = ["taxonomy_id", "name", "rank", "lineage", "rank_lineage", *c.samples]
    return Saved(text(header, *beside(taxpasta_labels(clades), clades.values())), "taxpasta", c.species, c.counts)


def taxpasta_direct_counts(c):
    """From Kraken, a clade's row has only the reads that were placed no lower."""
    clades = {lineage: c.rng.poisson(3, len(c.samples)) for lineage in c.clades(c.counts, range(1, 7))}
    others = {lineage[-1]: row for lineage, row in clades.items()}
    clades |= dict(zip(c.lineages, c.counts, strict=True))
    header = ["taxonomy_id", "name", "rank", "lineage", "rank_lineage", *c.samples]
    content = text(header, *beside(taxpasta_labels(clades), clades.values()))
    return Saved(content, "taxpasta", c.species, c.counts, species_add_up=False, others=others)


def taxpasta_long(c):
    labels = list(taxpasta_labels(c.lineages))
    rows = [[*labels[row], count, sample] for row, sample, count in c.cells(c.counts)]
    header = ["taxonomy_id", "name", "rank", "lineage", "rank_lineage", "count", "sample"]
    return Saved(text(header, *rows), "taxpasta", c.species, c.counts)


def taxpasta_biom(c):
    ids, buffer = [str(100 + at) for at in range(len(c.otus))], io.BytesIO()
    lineages = [{"taxonomy": [lineage[0], "A kingdom", *lineage[1:]]} for lineage in c.lineages]
    ranks = {"ranks": ("csv", ";".join(["Superkingdom", *map(str.title, RANKS)]))}
    with h5py.File(buffer, "w") as file:
        biom.Table(c.counts, ids, c.samples, lineages, observation_group_metadata=ranks).to_hdf5(file, "taxpasta")
    return Saved(buffer.getvalue(), "taxpasta", ids, c.counts)


def motus(c):
    ids = [f"{name} [ref_mOTU_v3_{at:05}]" for at, name in enumerate(c.species)]
    unknown = c.rng.poisson(9, len(c.samples))
    rows = beside([*ids, "unassigned"], [*c.counts, unknown])
    content = text(
        "# git tag version 3.0.3 |  motus merge", "# call: motus", ["#consensus_taxonomy", *c.samples], *rows
    )
    return Saved(content, "mOTUs", ids, c.counts, False, others={"unassigned": unknown})


def emu(c):
    cells = [[count or "" for count in row] for row in c.counts * 1.0]
    rows = beside([lineage[::-1] for lineage in c.lineages], cells)
    return Saved(text([*NCBI_RANKS[::-1], *c.samples], *rows), "Emu", list(map(";".join, c.lineages)), c.counts)


def kaiju(c):
    ids = [";".join(lineage) + ";" for lineage in c.lineages]
    rows = [[f"out/{sample}.out", 1.25, count, 500 + row, ids[row]] for row, sample, count in c.cells(c.counts)]
    rows += [[f"out/{sample}.out", 0.5, 7 + at, "NA", "unclassified"] for at, sample in enumerate(c.samples)]
    content = text(["file", "percent", "reads", "taxon_id", "taxon_name"], *rows)
    return Saved(content, "Kaiju", ids, c.counts, others={"unclassified": 7 + np.arange(len(c.samples))})


def coverm(c):
    methods = ("Relative Abundance (%)", "Covered Fraction", "Read Count")
    values = np.dstack([c.percents * 0.9, c.percents / 100, c.counts]).reshape(len(c.otus), -1)
    header = ["Genome", *(f"bins.fna/{sample}_1.fq.gz {method}" for sample in c.samples for method in methods)]
    content = text(header, ["unmapped", *[10, "NA", "NA"] * len(c.samples)], *beside(c.otus, values))
    return Saved(content, "CoverM", c.otus, c.counts, False)


def coverm_sparse(c):
    rows = [[sample, c.otus[row], share] for row, sample, share in c.cells(c.percents)]
    return Saved(text(["Sample", "Genome", "Relative Abundance (%)"], *rows), "CoverM", c.otus, c.percents, False)


def picrust2(c):
    labels = [(f"EC:1.1.1.{at}", f"{name}; a kinase") for at, name in enumerate(c.species)]
    content = text(["function", "description", *c.samples], *beside(labels, c.counts / 4))
    return Saved(content, "PICRUSt2", [name for name, _ in labels], c.counts / 4, False)


def picrust2_stratified(c):
    rows = [row for share in (1, 3) for row in beside([(otu, f"seq{share}") for otu in c.otus], c.counts * share / 4)]
    return Saved(text(["pathway", "sequence", *c.samples], *rows), "PICRUSt2", c.otus, c.counts, False)


def picrust2_contributions(c):
    cells = [(share, *cell) for share in (1, 3) for cell in c.cells(c.counts)]
    rows = [[sample, c.otus[row], f"seq{share}", 5, count * share / 4] for share, row, sample, count in cells]
    header = ["sample", "function", "taxon", "taxon_abun", "taxon_function_abun"]
    return Saved(text(header, *rows), "PICRUSt2", c.otus, c.counts, False)


LAYOUTS = [
    *(metaphlan_2, metaphlan_3, metaphlan_4, sylph_merged, sylph_profile, humann_3, humann_4, bracken, kraken_mpa),
    *(kraken_reports, taxpasta_all_ranks, taxpasta_direct_counts, taxpasta_long, taxpasta_biom, motus, emu, kaiju),
    *(coverm, coverm_sparse, picrust2, picrust2_stratified, picrust2_contributions),
]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_community_reads_back(tmp_path, layout, seed):
    community = Community(seed)
    assert_reads_back(tmp_path, community, layout(community))
