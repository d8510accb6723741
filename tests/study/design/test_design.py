import numpy as np
import pandas as pd
import pytest
from support import counts, curves, fit, gaussian, late_in, prepared, sample_sheet

from lsvcmm_cli import DataError, UsageError

METADATA = sample_sheet((6, 6, 6))
TABLE = counts(METADATA)


def names(formula, metadata=METADATA, **options):
    return [effect.name for effect in prepared(TABLE, metadata, formula, **options)[0].effects][1:]


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("group", {}, ["group", "group[T.B]", "group[T.C]"]),
        ("~ group + (1|subject)", {"reference": "group=B"}, ["group", "group[T.A]", "group[T.C]"]),
        ("~ sex * age", {}, ["sex[T.M]", "age", "sex[T.M]:age"]),
        ("~ age * sex - age:sex", {}, ["age", "sex[T.M]"]),
        ("~ sex / drug", {}, ["sex[T.M]", "sex:drug", "sex[F]:drug", "sex[M]:drug"]),
        ("~ drug:age + sex + age", {}, ["sex[T.M]", "age", "drug:age"]),
        ("~ drug", {"reference": "drug=1.0"}, ["drug[T.0]"]),
        ("~ C(drug) + log(dose)", {}, ["C(drug)[T.1]", "log(dose)"]),
        ("~ sex", {"constant": "age + sex:age"}, ["sex[T.M]", "age", "sex[T.M]:age"]),
    ],
)
def test_term_names(formula, options, expected):
    assert names(formula, **options) == expected


def test_columns_hold_what_their_names_say():
    design = prepared(TABLE, METADATA, "~ group * sex + log(dose):age", reference="group=C")[0].design
    columns = {column.name: column.values for column in design.varying}
    np.testing.assert_array_equal(columns["group[T.A]:sex[T.M]"], (METADATA["group"] == "A") & (METADATA["sex"] == "M"))
    np.testing.assert_allclose(columns["log(dose):age"], np.log(METADATA["dose"]) * METADATA["age"])


@pytest.mark.parametrize("column", ["body site", "body-site", "weight (g)", "16S.run", "class", "C", "v0", "größe"])
@pytest.mark.parametrize("quote", ["", "`"])
def test_odd_column_names_and_levels(column, quote):
    metadata = METADATA.assign(**{column: METADATA["sex"].map({"F": "None", "M": "a:b [x], {y}/+"})})
    assert names(f"~ {quote}{column}{quote} + age", metadata) == [f"{column}[T.a:b [x], {{y}}/+]", "age"]


@pytest.mark.parametrize(
    "formula",
    [
        "~ {open('evaluated', 'w')}",
        "~ open('evaluated', 'w')",
        "~ I(age * 2)",
        "y ~ group",
        "~ group +",
        "~ (group",
        "~ 0 + group",
        "~ .",
        "~ (age|subject)",
        "~ 2:age",
        "~ `group",
    ],
)
def test_formulas_are_never_evaluated_and_bad_ones_are_explained(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match="Cannot use --formula"):
        names(formula)
    assert not list(tmp_path.iterdir())


def with_cell(column, value):
    metadata = METADATA.astype({column: object})
    metadata.loc["S0003", column] = value
    return metadata


@pytest.mark.parametrize(
    ("formula", "metadata", "options", "message"),
    [
        ("~ gruop", METADATA, {}, "no column 'gruop'.*Did you mean 'group'"),
        ("~ group - gruop", METADATA, {}, "no column 'gruop'"),
        ("~ group", METADATA, {"reference": "group=b"}, "no level 'b'.*Did you mean 'B'"),
        ("~ group", METADATA, {"keep": "sex=f"}, "no value 'f'.*Did you mean 'F'"),
        ("~ group", METADATA, {"keep": "sex=F", "drop": "sex=F"}, "No sample"),
        ("~ group", METADATA, {"keep": "group=A"}, "'A' in all the samples"),
        ("~ group", METADATA, {"keep": "time=2"}, "share one time"),
        ("~ group * time", METADATA, {}, "is the time"),
        ("~ group + subject", METADATA, {}, "is the subject"),
        ("~ age", with_cell("age", "dead"), {}, "'dead'.*S0003"),
        ("~ log(dose)", with_cell("dose", 0), {}, "S0003: 0"),
        ("~ group", with_cell("dose", -1), {"weights": "dose"}, "positive numbers.*S0003: -1"),
        (
            "~ group + cage",
            METADATA.assign(cage=METADATA["group"] == "C"),
            {},
            "'cage' is aliased with 'group': cage = True",
        ),
        (
            "~ group + phase",
            METADATA.assign(phase=METADATA["time"] > 2),
            {},
            "'phase: True vs False' is aliased with time",
        ),
        ("~ group", METADATA.assign(phase=METADATA["time"] > 2), {"constant": "phase"}, "aliased with time"),
        ("~ group * sex", METADATA.query("group != 'C' or sex == 'F'"), {}, "combination group = C and sex = M"),
        ("~ group + label", METADATA.assign(label=METADATA.index + "x"), {}, "90 levels in 90 samples"),
        ("~ group", METADATA, {"grid": 600}, "1,800 coefficients"),
        ("~ group", METADATA, {"grid": 10**10}, "limit"),
        ("~ group", METADATA, {"grid": "0,9"}, "from 0 to 4"),
        ("~ group", METADATA, {"keep": "subject=M000,M006"}, "2 subjects for 2"),
        ("~ group", METADATA.assign(day=1), {}, "Several columns.*'day', 'time'"),
        ("~ group", METADATA.rename(columns={"subject": "who"}), {}, "No column.*--subject.*'who'"),
        ("~ group", METADATA, {"min_depth": 1e9}, "90 depth below"),
    ],
)
def test_errors_name_the_cause(formula, metadata, options, message):
    with pytest.raises(DataError, match=message):
        prepared(TABLE, metadata, formula, **options)


def absent_from_b():
    table = TABLE.copy()
    table.loc["F0002", (METADATA["group"] == "B").to_numpy()] = 0
    return table


@pytest.mark.parametrize(
    ("table", "metadata", "formula", "message"),
    [
        (TABLE, with_cell("group", "a"), "~ group", "differ only in case.*'A / a'"),
        (TABLE, with_cell("subject", "m 000"), "~ group", "'M000 / m 000'"),
        (TABLE, METADATA.assign(arm=METADATA["group"].map(ord) - 64), "~ arm", "only 1, 2, 3.*--reference arm=1"),
        (TABLE, METADATA.iloc[:70], "~ group", r"very few subjects.*group = C \(2\)"),
        (TABLE, METADATA.query("group != 'C' or time < 3"), "~ group", "time 3, 4.*'C vs A'"),
        (absent_from_b(), METADATA, "~ group", "1 feature absent from a whole group.*F0002"),
        (TABLE, METADATA.iloc[15:45], "~ group", "too small for any discovery"),
        (TABLE, METADATA.iloc[10:50], "~ group", "lone effect cannot be found"),
        (TABLE, METADATA.assign(subject=np.arange(90) // 5 % 6), "~ group", "reuses IDs"),
        (TABLE, METADATA.assign(subject=METADATA.index), "~ group", "has one sample"),
    ],
)
def test_warnings(table, metadata, formula, message):
    assert (
        pd.Series(prepared(table, metadata, formula, inference="permutation")[1].warnings).str.contains(message).any()
    )


def test_unequal_depth_gets_a_note_or_if_it_is_left_a_warning():
    table, message = TABLE * np.where(METADATA["group"] == "B", 8, 1), "depth differs with 'B vs A'"
    equalized, left = (prepared(table, METADATA, equalize_depth=choice)[1] for choice in ("auto", "off"))
    assert any(message in note and "common depth" in note for note in equalized.notes)
    assert not any("depth" in text for text in equalized.warnings)
    assert any(message in text and "--equalize-depth on" in text for text in left.warnings)


def test_a_sound_study_gets_no_warning():
    assert prepared(TABLE, METADATA)[1].warnings == []


def test_every_sample_is_accounted_for():
    metadata = METADATA.astype(object).drop("S0001")
    metadata.loc["extra"] = metadata.iloc[0]
    metadata.loc["S0002", "group"], metadata.loc["S0003", "age"] = "Missing: Not provided", "NA"
    table = TABLE.assign(S0004=0)
    samples = fit(table, metadata, drop="subject=M016,M017", inference="none").samples.set_index("sample")
    assert samples["reason"].dropna().to_dict() == {
        "S0001": "not in the metadata",
        "S0002": "no value for group",
        "S0004": "depth below 1",
        **{f"S00{index}": "excluded by --drop on subject" for index in range(80, 90)},
        "extra": "not in the table",
    }
    assert samples.loc["S0003", :"depth"].tolist() == ["used", None, "M000", 3, TABLE["S0003"].sum()]


def test_keep_takes_levels_with_commas_and_adds_up_within_a_column():
    metadata = METADATA.replace({"group": {"A": "No, never"}})
    study, _ = prepared(TABLE, metadata, keep=["group=No, never", "group=C", "time=0,1.0"])
    assert set(study.used_samples) == set(METADATA.query("group != 'B' and time < 2").index)


@pytest.mark.parametrize("absent", ["A", "B"])
@pytest.mark.parametrize("inference", ["calibrated", "bootstrap"])
def test_no_effect_is_extrapolated_to_times_that_a_group_lacks(absent, inference):
    metadata = sample_sheet((12, 12), visits=7).query("group != @absent or time in [0, 1, 3, 4]")
    results = fit(gaussian(metadata, 2), metadata, inference=inference, resamples=99)
    for table, column in ((results.coefficients, "estimate"), (results.bands, "lower")):
        assert curves(table, "group[T.B]", column).isna().all().tolist() == [0, 0, 1, 0, 0, 1, 1]
    assert results.pvalues["pvalue"].notna().all()


def test_a_narrow_kernel_gives_na_where_it_sees_no_samples():
    metadata = sample_sheet()
    results = fit(gaussian(metadata, 1), metadata, grid=9, kernel="epanechnikov", bandwidth=0.05, inference="none")
    assert curves(results.coefficients, "group[T.B]", "estimate").iloc[0].isna().tolist() == [0, 1] * 4 + [0]


def test_times_come_back_as_they_went_in():
    metadata = sample_sheet((10, 10))
    table = gaussian(metadata, 1, 9 * late_in(metadata))
    plain = fit(table, metadata)
    days = pd.Timestamp("2024-02-20") + pd.to_timedelta(7 * metadata["time"], "D")
    staggered = days + pd.to_timedelta(pd.factorize(metadata["subject"])[0], "D")
    for times, options, span in [
        (days.dt.strftime("%d/%m/%Y"), {}, ["2024-03-12", "2024-03-19"]),
        (staggered, {"time_origin": "subject"}, [21, 28]),
        ("Day " + (metadata["time"] - 4).astype(str), {}, [-1, 0]),
    ]:
        results = fit(table, metadata.assign(time=times), **options)
        assert results.intervals[["start", "end"]].to_numpy().tolist() == [span]
        np.testing.assert_allclose(results.bands["lower"], plain.bands["lower"], atol=1e-5)


def test_the_default_grid():
    sizes = {}
    for visits in (20, 21):
        metadata = sample_sheet(visits=visits)
        sizes[visits] = len(prepared(counts(metadata), metadata)[0].timeline.grid)
    assert sizes == {20: 20, 21: 12}
