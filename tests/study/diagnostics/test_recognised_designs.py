import numpy as np
import pandas as pd
import pytest
from support import DATA, SHARED, gaussian, needs_shared, prepared, sample_sheet


def told(metadata, table=None, formula="~ group", **options):
    """The warnings by code, and the notes as one text."""
    table = gaussian(metadata, 30) if table is None else table
    log = prepared(table, metadata, formula, transform="none", **options)[1]
    return dict(log.records), " ".join(log.notes)


def number(metadata):
    return pd.factorize(metadata["subject"])[0]


def with_cage_effects(metadata, cages, seed=0):
    return gaussian(metadata, 30, seed=seed) + gaussian(metadata.assign(subject=cages), 30, seed=seed + 1000)


@pytest.mark.parametrize(
    ("case", "formula", "says", "never"),
    [
        ("cages", "~group", "--cluster cage", "cross-over"),
        ("two-sites", "~group", "Column 'site' tells them apart", "unique"),
        ("two-sites", "~group + site", "paired design", "unique"),
        ("staggered-dates", "~group", "--time-origin subject", "gather"),
        ("visit-windows", "~group", "form the grid: 0,30,90,180.", "does not reach"),
        ("crossover", "~diet", "cross-over", "unique"),
        ("donor-term", "~donor", "'mouse_id' as the subject", "Several columns"),
    ],
)
def test_check_says_what_the_design_is(lsvcmm, case, formula, says, never):
    folder = DATA / "designs" / case
    said = " ".join(lsvcmm("check", folder / "table.tsv", folder / "meta.tsv", "--formula", formula).split())
    assert says in said
    assert never not in said


SHEET = sample_sheet((12, 12), visits=3)


@pytest.mark.parametrize(
    "name", ["cage", "Cage ID", "unique_cage", "litter_no", "FamilyID", "household", "tank", "pen"]
)
def test_a_cluster_with_a_usual_name(name):
    metadata = SHEET.assign(**{name: number(SHEET) // 3})
    assert f"--cluster {name}." in told(metadata)[0]["unused-cluster"].replace("'", "")
    assert "unused-cluster" not in told(metadata, cluster=name)[0]


@pytest.mark.parametrize(
    "columns",
    [
        {"cage": number(SHEET)},
        {"cage": number(SHEET) % 12},
        {"cage": "NA"},
        {"cage": "the only one"},
        {"family_history": number(SHEET) // 3, "litter_size": number(SHEET) // 4},
    ],
)
def test_columns_that_are_no_clusters_inside_a_term(columns):
    assert told(SHEET.assign(**columns))[0] == {}


def test_one_cage_a_group():
    assert list(told(SHEET.assign(cage=number(SHEET) // 12))[0]) == ["one-cluster-a-group"]


def test_a_cluster_of_any_name_shows_in_the_residuals():
    metadata = SHEET.assign(shelf=number(SHEET) // 3, ear=number(SHEET) % 4 + 4 * (SHEET["group"] == "B"))
    assert "--cluster shelf." in told(metadata, with_cage_effects(metadata, metadata["shelf"]))[0]["unused-cluster"]


def test_cage_numbers_that_start_again_in_each_group_differ_from_mixed_cages():
    metadata = SHEET.assign(cage=number(SHEET) % 12 // 3)
    assert "start again" in told(metadata, with_cage_effects(metadata, number(SHEET) // 3))[0]["unused-cluster"]
    assert told(metadata, with_cage_effects(metadata, metadata["cage"]))[0] == {}


def test_many_idle_columns_seldom_raise_the_warning_even_among_correlated_features():
    warned = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        halves = [np.concatenate([rng.permutation(12), 12 + rng.permutation(12)]) for _ in range(20)]
        metadata = SHEET.assign(**{f"idle{index}": order[number(SHEET)] // 3 for index, order in enumerate(halves)})
        table = gaussian(SHEET, 30, 2 * gaussian(SHEET, 1, seed=seed + 100).to_numpy(), seed)
        warned += "unused-cluster" in told(metadata, table)[0]
    assert warned <= 1


@needs_shared
def test_real_cages_show_under_any_name():
    folder = SHARED / "studies/tomkovich"
    metadata = pd.read_csv(folder / "processed_metadata.tsv", sep="\t", index_col=0, dtype=str)
    metadata = metadata.rename(columns={"unique_cage": "box"})
    log = prepared(folder / "vendors.subsample.shared", metadata, "~ vendor", subject="mouse_id", time="day")[1]
    assert "--cluster box." in dict(log.records)["unused-cluster"]


# Twelve IDs, each in both groups at every time.
TWICE = SHEET.assign(subject=number(SHEET) % 12).drop(columns="age")


@pytest.mark.parametrize("seed", range(5))
def test_a_cross_over_is_told_from_reused_ids_by_the_data(seed):
    warnings, notes = told(TWICE, gaussian(TWICE, 30, seed=seed))
    assert warnings == {}
    assert "cross-over" in notes
    assert "different individuals" in told(TWICE, gaussian(SHEET, 30, seed=seed))[0]["reused-ids"]


@pytest.mark.parametrize(
    ("metadata", "formula"),
    [
        (TWICE.rename(columns={"group": "genotype"}), "~ genotype"),
        (TWICE.assign(sex=np.array(["F", "M"])[number(SHEET) // 6 % 3 % 2]), "~ group"),
        (TWICE.assign(cage=number(SHEET) // 3), "~ group"),
        (SHEET.replace({"subject": {"M012": "M000"}}), "~ group"),
    ],
)
def test_reused_ids_show_in_the_sheet(metadata, formula):
    assert "reused-ids" in told(metadata, formula=formula)[0]


@pytest.mark.parametrize(
    ("metadata", "formula"),
    [
        (TWICE.rename(columns={"group": "body_site"}), "~ body_site"),
        (TWICE.assign(period=(number(SHEET) + number(SHEET) // 12) % 2), "~ group"),
    ],
)
def test_sites_and_periods_are_paired_however_unlike(metadata, formula):
    assert told(metadata, gaussian(SHEET, 30), formula)[0] == {}


def test_a_cross_over_on_a_running_clock():
    metadata = sample_sheet((12,), visits=4)
    metadata["group"] = np.where((metadata["time"] // 2 + number(metadata)) % 2, "A", "B")
    assert "cross-over" in told(metadata)[1]
    assert "cross-over" not in told(sample_sheet(visits=8), formula="~ drug")[1]


def test_repeated_samples():
    def repeated(rows, **columns):
        again = SHEET.iloc[rows].rename(index=lambda sample: sample + "b").assign(**columns)
        return told(pd.concat([SHEET.assign(**dict.fromkeys(columns, "x y")), again]))[0].get("repeated-samples")

    assert repeated([0, 9]) is None
    assert "tells them apart" not in repeated(slice(None))
    assert "--replicates sum" in repeated(slice(None))
    assert "--keep 'who=x y'" in repeated(slice(0, 18, 3), who="mother")
    assert "Column 'tissue'" in repeated(slice(None), tissue="skin", run="2")
    assert "(1|cage/subject)" in repeated(slice(None), cage="2")


@pytest.mark.parametrize(("mothers", "is_named"), [(6, True), (2, False)])
def test_mothers_are_told_apart_among_other_repeated_visits(mothers, is_named):
    again = SHEET.iloc[:30].rename(index=lambda sample: sample + "b")
    metadata = pd.concat([again, SHEET]).assign(who="infant")
    metadata.loc[again.index[:mothers], "who"] = "mother"
    assert ("--keep who=infant" in told(metadata)[0]["repeated-samples"]) == is_named


@pytest.mark.parametrize(
    ("delay", "options", "warned"),
    [(0, {}, False), (1, {}, True), (20, {}, True), (20, {"time_origin": "subject"}, False)],
)
def test_staggered_dates(delay, options, warned):
    metadata = sample_sheet((12, 12), visits=5)
    days = 14 * metadata["time"] + delay * number(metadata) % 12 * max(delay, 2)
    metadata["time"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")).astype(str)
    # A third of the subjects missed the first visit, which is no staggering.
    metadata = metadata[(np.arange(120) % 15 != 0)]
    assert ("staggered-starts" in told(metadata, **options)[0]) == warned


@pytest.mark.parametrize(("column", "term"), [("FamilyID", "sex"), ("cage", "group")])
def test_clusters_that_span_the_levels_are_not_said_to_restart(column, term):
    sheet = sample_sheet((15, 15), visits=2)
    clusters = number(sheet) // 3
    # Two of each three are alike, and in six of the ten clusters the third has the other level.
    levels = (clusters + ((number(sheet) % 3 == 2) & (clusters < 6))) % 2
    sheet = sheet.assign(**{column: clusters, term: np.array(["F", "M"])[levels]})
    warning = told(sheet, with_cage_effects(sheet, 2 * clusters + levels), f"~ {term}")[0]["unused-cluster"]
    assert f"give --cluster {column}" in warning
    assert "its own ID" not in warning


@pytest.mark.parametrize(
    ("column", "values", "is_named"),
    [("mom_child", "C M", True), ("who", "Infant Mother", True), ("mother_fed_infant", "yes no", False)],
)
def test_mothers_on_days_of_their_own_are_pointed_out(column, values, is_named):
    child, mother = values.split()
    sheet = SHEET.assign(**{column: np.where(SHEET["time"] == 0, mother, child)})
    assert (f"--keep {column}={child}" in told(sheet)[0].get("parents-and-children", "")) == is_named
