from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.study.samples.cells import as_numeric, is_missing, numbers
from lsvcmm_cli.study.samples.times import parse_times

SHEET = Metadata(pd.DataFrame(), "sheet.tsv")


def column(text):
    cells = text.split("|")
    return pd.Series(cells, index=[f"s{number}" for number in range(len(cells))], name="x")


def test_missing_words():
    assert is_missing(column("|NA|n/a|NaN|not provided|Missing: Not provided|#N/A|#DIV/0!|Not Applicable")).all()
    assert not is_missing(column("None|none|null|Na|-|0|unknown|missing teeth")).any()


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1|-2.5|1e-3|+.5|1.234", [1, -2.5, 0.001, 0.5, 1.234]),
        ("1,5|1,234|2", [1.5, 1.234, 2]),
        ("1,234.5|1,234", [1234.5, 1234]),
        ("1.234,5|1.234", [1234.5, 1234]),
        ("1 234,5|−3|１２", [1234.5, -3, 12]),
        ("inf|1e999|1_000|10²|0x1|five|", [np.nan] * 7),
    ],
)
def test_numbers(cells, values):
    np.testing.assert_array_equal(numbers(column(cells), SHEET), values)


@pytest.mark.parametrize("cells", ["1,234|5", "1,5|2.5", "1,234|2.5", "1.234|2,5"])
def test_ambiguous_numbers_are_refused(cells):
    with pytest.raises(DataError, match=r"Column 'x' of sheet\.tsv"):
        numbers(column(cells), SHEET)


@pytest.mark.parametrize("cells", ["WT|KO", "1A|1B|2A|2B|3A", "m1|m2|m3|m4", "10mg|20mg", "20-29|30-39|40-49", "a|b|0"])
def test_text_columns(cells):
    assert as_numeric(column(cells), SHEET) is None


def test_numeric_columns_unless_declared():
    assert as_numeric(column("1|2.5"), SHEET).tolist() == [1, 2.5]
    assert as_numeric(column("1|2"), Metadata(pd.DataFrame(), "", frozenset("x"))) is None


@pytest.mark.parametrize("cells", ["1|ill|3", "5 kg|6 kg|7.5 kg", "5%|6%|7%", "$5|$6|$7", "1|<2|3"])
def test_stray_words_and_units_are_refused(cells):
    with pytest.raises(DataError, match=r"sample 's1'.*--drop.*--reference"):
        as_numeric(column(cells), SHEET)


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        ("-1|0|2.5", [-1, 0, 2.5], ""),
        ("Day 7|day14|D-1|d_0|0", [7, 14, -1, 0, 0], "day"),
        ("week4|Wk 0,5", [4, 0.5], "week"),
        ("4 weeks|1 week|-2 weeks", [4, 1, -2], "week"),
        ("T0|T1|T10", [0, 1, 10], ""),
        ("week-0|week-4", [0, 4], "week"),
        ("D-1", [-1], "day"),
    ],
)
def test_numbers_and_labels_as_times(cells, values, unit):
    times = parse_times(column(cells), SHEET, None, Log())
    assert (times.values.tolist(), times.unit, times.are_dates) == (values, unit, False)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("Day 7|Visit 2", "mix units"),
        ("Day 7|14", "mix units"),
        ("pre1|post1", "mix units"),
        ("baseline|week4|week8", r"'baseline' \(sample 's0'\)"),
        ("Day-0|Day7", "minus sign"),
        ("Jan-24|Jan-25", "incomplete dates"),
        ("2/7/14|3/8/14", "--date-format '%d/%m/%y' .* or --date-format '%m/%d/%y'"),
        ("24-01-13|24-02-20", "%y-%m-%d"),
        ("2024-01-31|2024-02-30", "'2024-02-30'"),
        ("2024-01-31|2024-02-01|soon", "'soon'"),
        ("13/01/2024|01/13/2024", "'01/13/2024'"),
        ("2024-01-31T10:00Z|2024-01-31T10:00", "time zone"),
    ],
)
def test_unclear_times_are_refused(cells, message):
    with pytest.raises(DataError, match=message):
        parse_times(column(cells), SHEET, None, Log())


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%m/%d/%y", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y", "%d%b%Y"]
)
def test_dates_round_trip(form):
    days = np.random.default_rng(0).integers(17_000, 17_400, 30).tolist()
    cells = column("|".join(format(date(1970, 1, 1) + timedelta(day), form) for day in days))
    for stated in (None, form):
        times = parse_times(cells, SHEET, stated, Log())
        assert (times.values.tolist(), times.are_dates, times.unit) == (days, True, "day")


@pytest.mark.parametrize(
    ("cells", "form", "value"),
    [("2/1/70", "%d/%m/%y", 1), ("2/1/70", "%m/%d/%y", 31), ("1970-01-02 06:00", None, 1.25),
     ("1/13/1970 6:00 PM", None, 12.75), ("1970-01-02T06:00+06:00", None, 1), ("1970-01-02", "%d/%m/%Y", 1)],
)  # fmt: skip
def test_stated_formats_and_times_of_day(cells, form, value):
    assert parse_times(column(cells), SHEET, form, Log()).values.tolist() == [value]


@pytest.mark.parametrize("cells", ["45294|45322", "240131|240205", "week-1|week-2"])
def test_doubtful_readings_are_warnings(cells):
    parse_times(column(cells), SHEET, None, log := Log())
    assert len(log.warnings) == 1
