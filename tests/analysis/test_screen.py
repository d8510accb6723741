"""Taxa against many measurements of the host."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, contents, counts, fit, gaussian, pvalues, sample_sheet, save

from lsvcmm_cli import DataError, read_results

NAMES = ["il_1", "il_2", "il_6"]


def with_measurements():
    metadata = sample_sheet((12, 12))
    values = np.random.default_rng(5).normal(size=(len(metadata), 3)).round(3)
    return metadata.join(pd.DataFrame(values, metadata.index, NAMES))


def screen(table, metadata, **options):
    return fit(table, metadata, "", **{"screen": "il_*", **QUICK, **options})


def pairs(results):
    return set(zip(results.findings["feature"], results.findings["term"], strict=True))


def test_each_is_a_term_and_the_table_has_one_false_discovery_rate():
    metadata = with_measurements()
    results = screen(gaussian(metadata, 15, np.outer([1, -1] + [0] * 13, metadata["il_6"])), metadata)
    assert set(results.pvalues["term"]) == set(NAMES)
    assert pairs(results) == {("F0000", "il_6"), ("F0001", "il_6")}
    assert results.findings["log_fold_change"].abs().between(0.7, 1.3).all()
    np.testing.assert_allclose(results.pvalues["qvalue"], stats.false_discovery_control(results.pvalues["pvalue"]))


def test_gaps_in_one_column_cost_the_others_nothing():
    metadata = with_measurements()
    table = gaussian(metadata, 10)
    gaps = metadata.assign(il_1=metadata["il_1"].where(metadata["time"] != 2))
    whole, holed = screen(table, metadata), screen(table, gaps)
    assert pvalues(holed, "il_2").tolist() == pvalues(whole, "il_2").tolist()
    assert pvalues(holed, "il_1").tolist() != pvalues(whole, "il_1").tolist()
    assert (holed.samples["status"] == "used").all()


def test_a_measurement_is_tested_beside_the_formulas_terms():
    metadata = with_measurements()
    is_b = (metadata["group"] == "B").to_numpy()
    metadata["il_1"] = metadata["age"] + 6 * is_b
    table = gaussian(metadata, 10, np.outer([5] * 3 + [0] * 7, is_b))
    assert ("F0000", "il_1") in pairs(screen(table, metadata))
    beside = fit(table, metadata, screen="il_*", **QUICK)
    assert set(beside.findings["term"]) == {"group[T.B]"}


@pytest.mark.parametrize(("lag", "is_found"), [(1, True), (0, False), (-1, False)])
def test_a_lag_sets_each_sample_against_a_later_measurement(lag, is_found):
    metadata = with_measurements()
    later = metadata.groupby("subject")["il_2"].shift(-1).fillna(0)
    table = gaussian(metadata, 10, np.outer([1.5] + [0] * 9, later))
    shuffled = metadata.sample(frac=1, random_state=0)
    assert (("F0000", "il_2") in pairs(screen(table, shuffled, lag=lag))) == is_found


def test_a_column_that_cannot_be_tested_is_named():
    metadata = with_measurements().assign(il_9=1.0)
    results = screen(gaussian(metadata), metadata)
    assert "not-screened" in results.warning_codes
    assert set(results.pvalues["term"]) == set(NAMES)
    for given, words in [("il_9", "None of the columns"), ("tnf*", "No free column"), ("time", "another job")]:
        with pytest.raises(DataError, match=words):
            screen(gaussian(metadata), metadata, screen=given)


def test_shards_the_community_and_the_heat_map(lsvcmm, tmp_path):
    metadata = with_measurements()
    metadata["cage"] = pd.factorize(metadata["subject"])[0] // 2
    table = counts(metadata, 16, np.outer([1.5, -1.5] + [0] * 14, metadata["il_6"]))
    command = [*save(tmp_path, table, metadata), "--screen", "il_1,il_6", "--cluster", "cage", "--community"]
    assert "Screening 2 measurements" in lsvcmm("check", *command)
    lsvcmm("fit", *command, "--report", "-o", "whole")
    for shard in (1, 2):
        lsvcmm("fit", *command, "--shard", f"{shard}/2", "-o", shard)
    lsvcmm("merge", 1, 2, "-o", "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    assert set(read_results("whole").community["term"]) == {"il_1", "il_6"}
    assert '<section id="screen">' in (tmp_path / "whole" / "report.html").read_text("utf-8")
    lsvcmm("plot", "whole", "-o", "figures")
    drawn = pd.read_csv(next((tmp_path / "figures").rglob("screen*.tsv")), sep="\t").set_index("feature")
    assert drawn["value"]["F0000"] > 1 > -1 > drawn["value"]["F0001"]
