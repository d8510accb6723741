"""What holds of any table: nothing counts twice, nothing is dropped without cause, and only taxa are features."""

import io

import h5py
import numpy as np
import pytest
from community import RANKS, Community, beside, prefixed, text
from reading import COUNTS, METADATA, TABLE, biom_table, counts, hdf5, read, zipped

from lsvcmm_cli.errors import DataError

SEEDS = pytest.mark.parametrize("seed", range(10))
SPELLINGS = {
    "bars": prefixed,
    "semicolons": lambda lineage: prefixed(lineage, "; "),
    "no prefixes": ";".join,
    "a root": lambda lineage: ";".join(["Root", *lineage]),
    "R's dots": lambda lineage: prefixed(lineage, "."),
    "padded": lambda lineage: ";".join([*lineage, *["NA"] * (7 - len(lineage))]),
}


def read_rows(folder, c, rows, header=("id",), **options):
    inputs, log = read(folder, text([*header, *c.samples], *rows), c.sheet, **options)
    return inputs.table, log


def totals(table):
    return table.values.sum(axis=0)


def codes(log):
    return [record.code for record in log.records]


@SEEDS
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_nested_ranks_count_once_in_any_spelling_and_order(tmp_path, spelling, seed):
    c, spell = Community(seed), SPELLINGS[spelling]
    clades = c.clades(c.percents if seed % 2 else c.counts)
    rows = beside(map(spell, clades), [row.round(4) for row in clades.values()])
    table, log = read_rows(tmp_path, c, [rows[at] for at in c.rng.permutation(len(rows))])
    assert sorted(table.features) == sorted(map(spell, c.lineages))
    assert any(f"set aside {len(clades) - len(c.lineages):,} rows" in note for note in log.notes)
    phyla = read_rows(tmp_path, c, rows, rank="phylum")[0]
    assert phyla.features == [spell(lineage) for lineage in c.clades(c.counts, [2])]


@SEEDS
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_remainders_are_not_taken_for_parents(tmp_path, spelling, seed):
    c = Community(seed)
    clades = {lineage: c.rng.poisson(c.rng.lognormal(4, 1.5, len(c.samples))) for lineage in c.clades(c.counts)}
    chosen = [lineage for lineage in clades if len(lineage) == 7 or c.rng.random() < 0.5]
    table, _ = read_rows(tmp_path, c, beside(map(SPELLINGS[spelling], chosen), map(clades.get, chosen)))
    assert len(table.features) == len(chosen)


@SEEDS
def test_a_clade_that_metaphlan_files_twice_counts_once(tmp_path, seed):
    """The species move to another order, and their family's row stays where it was."""
    c = Community(seed)
    clades, family = c.clades(c.percents), c.lineages[-1][:5]
    moved = (*family[:3], "Elsewhere", family[4])
    rows = [
        [prefixed(moved + lineage[5:] if lineage[:5] == family != lineage else lineage), *row.round(5)]
        for lineage, row in clades.items()
    ]
    table, _ = read_rows(tmp_path, c, rows, ["clade_name"])
    assert (len(table.features), totals(table)) == (len(c.lineages), pytest.approx(100, abs=0.01))


@SEEDS
@pytest.mark.parametrize("place", ["before", "after"])
def test_subtotals_with_no_lineage_are_set_aside(tmp_path, place, seed):
    c, rows = Community(seed), []
    values = c.counts + c.rng.poisson(20, c.counts.shape)
    for part in np.array_split(np.arange(len(values)), 2):
        own, subtotal = beside([c.species[at] for at in part], values[part]), [f"All {part[0]}", *values[part].sum(0)]
        rows += [subtotal, *own] if place == "before" else [*own, subtotal]
    table, log = read_rows(tmp_path, c, [*rows, ["Everything", *values.sum(axis=0)]])
    assert (table.features, set(codes(log))) == (c.species, {"total-row"})


@SEEDS
@pytest.mark.parametrize("fields", [("rank",), ("lineage",), ("rank", "lineage"), ()])
def test_taxpasta_from_metaphlan_counts_once_or_is_refused(tmp_path, fields, seed):
    """Clades that NCBI does not know, here the orders, are added up under ID 0."""
    c = Community(seed)
    clades = c.clades((c.percents * 1e6).astype(int))
    rows = [[0, *[""] * len(fields), *sum(row for lineage, row in clades.items() if len(lineage) == 4)]]
    for number, (lineage, row) in enumerate(clades.items(), 100):
        names = ["cellular organisms", *lineage[:3], *lineage[4:]]
        notes = {"rank": RANKS[len(lineage) - 1], "lineage": ";".join(names)}
        own = {("Bacteria",): 2, ("Archaea",): 2157}.get(lineage, number)
        rows += [[own, *map(notes.get, fields), *row]] * (len(lineage) != 4)
    if fields:
        table, _ = read_rows(tmp_path, c, rows, ["taxonomy_id", *fields])
        assert (len(table.features), totals(table)) == (len(c.lineages), pytest.approx(1e8, rel=1e-4))
    else:
        with pytest.raises(DataError, match=r"several ranks.*--add-lineage"):
            read_rows(tmp_path, c, rows, ["taxonomy_id"])


@SEEDS
@pytest.mark.parametrize("word", [str.title, lambda rank: rank[0].upper().replace("K", "D")])
def test_a_column_of_ranks_tells_bare_names_apart(tmp_path, word, seed):
    c = Community(seed)
    clades = c.clades(c.counts)
    rows = beside([(lineage[-1], word(RANKS[len(lineage) - 1])) for lineage in clades], clades.values())
    table, _ = read_rows(tmp_path, c, sorted(rows), ["name", "level"])
    assert table.features == sorted(c.species)


@SEEDS
@pytest.mark.parametrize("order", ["down the tree", "up the tree", "by size"])
def test_bare_names_of_all_ranks_never_pass_unnoticed(tmp_path, order, seed):
    c = Community(seed)
    values = c.counts + c.rng.poisson(20, c.counts.shape)
    rows = [[lineage[-1], *row] for lineage, row in c.clades(values).items()]
    if order == "by size":
        try:
            assert "mixed-ranks" in codes(read_rows(tmp_path, c, sorted(rows, key=lambda row: sum(row[1:])))[1])
        except DataError as error:
            assert "several ranks" in str(error)
    else:
        assert sorted(read_rows(tmp_path, c, rows[:: 1 if "down" in order else -1])[0].features) == sorted(c.species)


@pytest.mark.parametrize("stratum", ["g__Bacteroides", "Bacteroides_ovatus", "g__Bacteroides.s__ovatus"])
def test_strata_are_known_under_any_header(tmp_path, stratum):
    c = Community(0)
    strata = [f"{otu}|{name}" for name in (stratum, "unclassified") for otu in c.otus]
    table, _ = read_rows(tmp_path, c, beside([*c.otus, *strata], [*c.counts, *c.counts / 2, *c.counts / 4]))
    assert table.features == c.otus


@SEEDS
def test_a_bad_cell_matters_only_at_the_rank_that_is_kept(tmp_path, seed):
    c = Community(seed)
    clades = c.clades(c.percents)
    rows = beside(map(prefixed, clades), clades.values())
    rows[seed % 6][1 + seed % 4] = "?"
    table, _ = read_rows(tmp_path, c, rows, ["clade_name"])
    assert (len(table.features), totals(table)) == (len(c.lineages), pytest.approx(100))
    with pytest.raises(DataError, match=r"'\?' at \('k__Bacteria"):
        read_rows(tmp_path, c, rows, ["clade_name"], rank=RANKS[seed % 6])


def test_a_producers_columns_may_be_in_any_order(tmp_path):
    table = "#mpa_v30\ns3\ts2\ts1\tclade_name\n1200\t0\t1\tA\n6\t5\t4\tB\n"
    assert counts(read(tmp_path, table)[0].table) == COUNTS


@pytest.mark.parametrize("total", ["5\t5\t1206", "6\t5\t1215"], ids=["of the functions", "of every row"])
def test_a_total_under_functions_is_set_aside(tmp_path, total):
    table = TABLE.replace("id", "# Pathway") + f"A|g__X.s__y\t1\t0\t9\nTotal\t{total}\n"
    assert counts(read(tmp_path, table)[0].table) == COUNTS


def test_a_total_under_a_tree_is_set_aside(tmp_path):
    c = Community(0)
    clades = c.clades(c.counts)
    labels = [(str(at), RANKS[len(lineage) - 1], ";".join(lineage)) for at, lineage in enumerate(clades, 100)]
    rows = [*beside(labels, clades.values()), ["Total", "", "", *sum(clades.values())]]
    table, _ = read_rows(tmp_path, c, rows, ["taxonomy_id", "rank", "lineage"])
    assert np.array_equal(table.values.toarray(), c.counts)


def test_percentages_past_the_whole_are_refused_or_pointed_out(tmp_path):
    c = Community(0)
    rows = beside(
        [*c.species, "Bacteria", "Firmicutes"], [*c.percents, [100.0] * len(c.samples), c.percents[:2].sum(0)]
    )
    assert "over-the-whole" in codes(read_rows(tmp_path, c, rows)[1])
    with pytest.raises(DataError, match="total more than 100"):
        read_rows(tmp_path, c, rows, ["clade_name"])


def test_a_measurement_is_no_taxon_unless_values_are_fitted_as_they_are(tmp_path):
    table = "sample,Otu1,Otu2,Otu3,Otu4,Otu5,weight_g,lactate\ns1,1,2,3,9,9,20,1\ns2,4,5,6,8,1,21,2\n"
    inputs, log = read(tmp_path, table)
    assert inputs.table.features == [f"Otu{number}" for number in range(1, 6)]
    assert "'weight_g', 'lactate'" in log.warnings[0]
    assert len(read(tmp_path, table, transform="none")[0].table.features) == 7


def test_the_id_column_is_one_that_is_unique(tmp_path):
    table = "name\ttax_id\ts1\ts2\ts3\nsp.\tA\t1\t0\t1200\nsp.\tB\t4\t5\t6\n"
    assert counts(read(tmp_path, table)[0].table) == COUNTS


@pytest.mark.parametrize("kind", ["PresenceAbsence", "Composition"])
def test_an_artifact_of_other_values_is_not_taken_for_counts(tmp_path, kind):
    members = {"u/metadata.yaml": f"type: FeatureTable[{kind}]\n", "u/data/feature-table.biom": hdf5(biom_table())}
    with pytest.raises(DataError, match=rf"{kind}.*--transform none"):
        read(tmp_path, zipped(members))
    assert counts(read(tmp_path, zipped(members), transform="none")[0].table) == COUNTS


@pytest.mark.parametrize("blank", ["", "NA"])
def test_blank_cells_are_zero_only_when_asked(tmp_path, blank):
    table = TABLE.replace("\t0", f"\t{blank}")
    with pytest.raises(DataError, match="--blank zero"):
        read(tmp_path, table)
    inputs, log = read(tmp_path, table, blank="zero")
    assert counts(inputs.table) == COUNTS
    assert any("1 empty cell" in note for note in log.notes)


def test_of_two_copies_in_biom_the_one_that_fits_the_header_is_read(tmp_path):
    buffer = io.BytesIO(hdf5(biom_table()))
    with h5py.File(buffer, "r+") as file:
        del file["observation/matrix/data"]
        file["observation/matrix/data"] = np.ones(9)
    inputs, log = read(tmp_path, buffer.getvalue())
    assert (counts(inputs.table), codes(log)) == (COUNTS, ["biom-copies"])


@pytest.mark.parametrize("in_table", [True, False])
@pytest.mark.parametrize(
    "form",
    ["{}_Abundance-RPKs", "{}.bracken", "10317.{}", "/data/run{}/{}_R1.fastq.gz", "{}_S{}_L001_R1_001", "X{}"],
)
def test_sample_names_match_despite_a_common_affix(tmp_path, form, in_table):
    ids = ["1a", "1a_b", "11a"]
    longer = [form.format(*((at, name) if "run" in form else (name, at))) for at, name in enumerate(ids)]
    ours, theirs = (longer, ids) if in_table else (ids, longer)
    inputs, log = read(tmp_path, text(["id", *ours], ["A", 1, 2, 3]), text("sample\tx", *beside(theirs[::-1], "abc")))
    assert counts(inputs.table) == {"A": dict(zip(theirs, [1, 2, 3], strict=True))}
    assert any("common prefix or suffix" in note for note in log.notes)


@pytest.mark.parametrize("names", ["s1_R1 s1_R2 s2_R1 s2_R2", "a/s1.fq b/s1.fq a/s2.fq b/s2.fq", "s10 s20 s30 s40"])
def test_an_affix_that_is_not_one_to_one_or_cuts_a_number_is_no_match(tmp_path, names):
    with pytest.raises(DataError, match="no sample IDs in common"):
        read(tmp_path, text(["id", *names.split()], ["A", 1, 2, 3, 4]), METADATA)


def test_a_pair_that_a_long_table_repeats_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"'more than one row' at \('A', 's1'\)"):
        read(tmp_path, "sample,otu,count\ns1,A,1\ns1,B,2\ns2,A,3\ns2,B,4\ns1,A,5\n")
