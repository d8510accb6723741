"""What a load is, and which reads share it."""

import numpy as np
import pytest
from support import counts, prepared, sample_sheet

from lsvcmm_cli import DataError, UsageError

METADATA = sample_sheet((8, 8))
TABLE = counts(METADATA)
NOISE = np.random.default_rng(0).normal(size=80)
LOADS = np.rint(1e9 * np.exp(0.7 * NOISE))
WITH_HOST = TABLE.T.assign(Host=TABLE.sum() * np.where(METADATA["group"] == "B", 4, 0)).T


def warnings(loads, name="cells"):
    return dict(prepared(TABLE, METADATA.assign(**{name: loads}), load=name)[1].records)


@pytest.mark.parametrize("base", [10, np.e, 2])
@pytest.mark.parametrize("fallen", [25, 40, 55])
def test_logarithms_with_a_wide_spread_are_pointed_out(base, fallen):
    logs = np.log(LOADS / np.where(np.arange(80) < fallen, 1e6, 1)) / np.log(base)
    assert "logarithm" in warnings(logs)["loads-like-logs"]


def test_a_wild_value_does_not_hide_logarithms():
    with pytest.raises(DataError, match=r"logarithm.*Check 'S0079: 999"):
        warnings(np.r_[np.log10(LOADS[:79]), 999])


@pytest.mark.parametrize("name", ["log_cells", "cellsLog10", "logCFU", "ln_copies", "Ct"])
def test_a_name_may_tell_of_logarithms(name):
    with pytest.raises(DataError, match="logarithm"):
        warnings(LOADS / 2e8, name)


@pytest.mark.parametrize("unit", [1, 2e8, 1e10])
def test_amounts_pass_in_any_unit_and_with_log_inside_a_word(unit):
    assert not {"loads-like-logs", "wild-loads"} & set(warnings(LOADS / unit, "microbiological_load"))


@pytest.mark.parametrize("value", [999, 1e6, 1e12])
def test_a_wild_load_is_named(value):
    assert "1 load far" in (text := warnings(np.r_[value, LOADS[1:]])["wild-loads"]) and "S0000" in text


@pytest.mark.parametrize("as_shares", [False, True])
def test_load_of_says_whether_dropped_features_share_the_load(as_shares):
    def run(**options):
        table, depth = (WITH_HOST / WITH_HOST.sum(), {"depth": "reads"}) if as_shares else (WITH_HOST, {})
        metadata = METADATA.assign(cells=LOADS, reads=WITH_HOST.sum())
        study, log = prepared(table, metadata, load="cells", drop_features=("Host",), **depth, **options)
        return pytest.approx(study.response.size_factors * LOADS), "load-of-dropped" in dict(log.records)

    assert run() == (WITH_HOST.sum().to_numpy(), True)
    assert run(load_of="all") == (WITH_HOST.sum().to_numpy(), False)
    assert run(load_of="kept") == (TABLE.sum().to_numpy(), False)


@pytest.mark.parametrize(("load_of", "counted"), [(None, WITH_HOST), ("kept", TABLE)])
def test_an_absolute_table_keeps_its_amounts_whatever_is_dropped(load_of, counted):
    study, log = prepared(WITH_HOST, METADATA, load="total", drop_features=("Host",), load_of=load_of)
    np.testing.assert_allclose(study.kept.counts[:] / study.response.size_factors, TABLE)
    np.testing.assert_allclose(study.loads, counted.sum())
    assert "load-of-dropped" not in dict(log.records)


def test_load_of_needs_a_load():
    with pytest.raises(UsageError, match="needs --load"):
        prepared(TABLE, METADATA, load_of="kept")
