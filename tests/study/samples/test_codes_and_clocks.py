"""Codes for missing values, and times that count from different events or are written in different ways."""

import numpy as np
import pandas as pd
import pytest
from support import counts, prepared, sample_sheet, save

from lsvcmm_cli.errors import DataError

SHEET = sample_sheet((6, 6), visits=3)
TABLE = counts(SHEET)


def with_code(code):
    return SHEET.assign(bmi=[code] * 3 + np.repeat(np.arange(20, 31), 3).tolist())


@pytest.mark.parametrize("term", ["bmi", "center(bmi)"])
@pytest.mark.parametrize("code", [-999, -99, -9, -1, 99, 999, 9999, 888, 999.9])
def test_a_code_among_plausible_values_is_pointed_out(code, term):
    warning = dict(prepared(TABLE, with_code(code), f"~ group + {term}")[1].records)["missing-code"]
    assert "--missing" in warning
    assert warning.rstrip(".").endswith(str(code))


@pytest.mark.parametrize("values", [[-1, 1], [-1, 0, 1], [70, 77, 88, 99, 95], [-9, -3, 4], [10, 400, 999, 1500]])
def test_ordinary_values_are_no_codes(values):
    sheet = SHEET.assign(x=np.repeat(np.resize(values, 12), 3))
    assert "missing-code" not in dict(prepared(TABLE, sheet, "~ group + x")[1].records)


def test_a_code_among_the_times_is_pointed_out():
    for first, is_code in ((-999, True), (-7, False), (99, False)):
        log = prepared(TABLE, SHEET.assign(time=[first, *SHEET["time"][1:]]))[1]
        assert ("missing-code" in dict(log.records)) == is_code


@pytest.mark.parametrize("cell", ["-999", "-999.0", "-999,00", "−999", "Refused"])
def test_missing_names_further_codes(cell):
    study, log = prepared(TABLE, with_code(cell), "~ group + bmi", missing="-999,refused")
    assert list(study.used_samples) == list(SHEET.index[3:])
    assert "missing-code" not in dict(log.records)


def test_a_sample_may_be_called_like_a_code():
    names = {SHEET.index[-1]: "999"}
    study = prepared(TABLE.rename(columns=names), with_code(999).rename(index=names), "~ group + bmi", missing="999")[0]
    assert (len(study.used_samples), study.used_samples[-1]) == (33, "999")


@pytest.mark.parametrize(
    "labels", [["D0", "D14", "D3 post"], ["week 1", "week 2", "4 weeks after"], ["D7 pre", "D14", "post D14"]]
)
def test_a_time_after_an_event_is_not_on_the_clock_of_plain_times(labels):
    sheet = SHEET.assign(time=labels * 12)
    with pytest.raises(DataError, match=f"--time-labels '{labels[2]}=TIME'"):
        prepared(TABLE, sheet)
    assert prepared(TABLE, sheet, time_labels=f"{labels[2]}=17")[0].samples["time"].iloc[2] == 17


@pytest.mark.parametrize("form", ["%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%Y-%b"])
def test_a_year_and_a_month_are_a_date(form):
    months = pd.to_datetime(["2021-11-01", "2021-12-01", "2022-02-01"])
    study = prepared(TABLE, SHEET.assign(time=list(months.strftime(form)) * 12), time_origin="subject")[0]
    assert study.samples["time"].iloc[:3].tolist() == [0, 30, 92]


def test_months_that_are_flawed_or_look_like_numbers():
    with pytest.raises(DataError, match="'2021-13'"):
        prepared(TABLE, SHEET.assign(time=["2021-11", "2021-12", "2021-13"] * 12))
    log = prepared(TABLE, SHEET.assign(time=["2021.11", "2021.12", "2022.01"] * 12))[1]
    assert "years and months" in dict(log.records)["time-like-dates"]


def test_a_month_with_two_digits_needs_its_format():
    sheet = SHEET.assign(time=["Nov-21", "Dec-21", "Feb-22"] * 12)
    with pytest.raises(DataError, match="--date-format, such as %b-%y"):
        prepared(TABLE, sheet)
    study = prepared(TABLE, sheet, date_format="%b-%y", time_origin="subject")[0]
    assert study.samples["time"].iloc[:3].tolist() == [0, 30, 92]


def joined(tmp_path, ours, theirs, keys=("subject", "time"), **options):
    second = SHEET.assign(time=theirs * 12).reset_index()[[*keys, "dose"]]
    second.iloc[::-1].to_csv(tmp_path / "more.csv", index=False)
    files = save(tmp_path, TABLE, SHEET.assign(time=ours * 12).drop(columns="dose"))
    study = prepared(*files, "~ group + dose", more_metadata=[tmp_path / "more.csv"], **options)[0]
    return next(variable.values for variable in study.design.listed if variable.name == "dose")


@pytest.mark.parametrize("keys", [("subject", "time"), ("sample", "time")])
@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        (["Day 0", "Day 7", "Day 14"], ["0", "7", "14"], {}),
        (["0", "7", "14"], ["D00", "D07", "D14"], {}),
        (["day 0", "day 7", "day 14"], ["week 0", "week 1", "week 2"], {}),
        (["2024-01-02", "2024-01-20", "2024-02-03"], ["02/01/2024", "20/01/2024", "03/02/2024"], {}),
        (["02/01/24", "03/01/24", "04/01/24"], ["2024-01-02", "2024-01-03", "2024-01-04"], {"date_format": "%d/%m/%y"}),
        (["pre", "mid", "end"], ["0", "7", "14"], {"time_labels": "pre=0,mid=7,end=14"}),
    ],
)
def test_a_second_sheets_times_are_read_as_the_firsts(tmp_path, ours, theirs, options, keys):
    assert joined(tmp_path, ours, theirs, keys, **options) == pytest.approx(joined(tmp_path, ours, ours, **options))


def test_times_from_another_event_are_not_joined(tmp_path):
    with pytest.raises(DataError, match="dose"):
        joined(tmp_path, ["D1", "D7", "D14"], ["D1 post", "D7 post", "D14 post"])


@pytest.mark.parametrize(("decimal", "written"), [("comma", "1.664"), ("point", "1,664")])
def test_a_stated_decimal_mark_leaves_the_other_for_thousands(tmp_path, decimal, written):
    metadata = sample_sheet()
    metadata["cells"] = [written, *map(str, range(500, 499 + len(metadata)))]
    study, _ = prepared(*save(tmp_path, counts(metadata), metadata), load="cells", decimal=decimal)
    assert study.loads[:2].tolist() == [1664, 500]
