import numpy as np
import pandas as pd
import pytest
from support import QUICK, counts, late_in, plan_of, prepared, sample_sheet, save

import lsvcmm_cli
from lsvcmm_cli import DataError, UsageError, power
from lsvcmm_cli.log import Log
from lsvcmm_cli.power_analysis.detection import qvalues
from lsvcmm_cli.power_analysis.pilot import prepare_pilot
from lsvcmm_cli.power_analysis.studies import choose_changed, draw_study, planted
from lsvcmm_cli.readers import read_inputs

METADATA = sample_sheet((8, 8), visits=4)
METADATA["pen"] = METADATA["subject"].str[1:].astype(int) // 2
TABLE = counts(METADATA, 60)
RNG = np.random.default_rng


def pilot_of(table=TABLE, visits=(), **options):
    plan = plan_of(formula="~ 1", **options)
    return prepare_pilot(read_inputs(table, METADATA, plan.reading, Log()), plan, visits, Log())


def test_the_test_is_that_of_fit():
    table = counts(METADATA, 60, np.outer([3] * 4 + [0] * 56, late_in(METADATA)))
    fitted = lsvcmm_cli.fit(table, METADATA, "~ group", **QUICK).pvalues["qvalue"]
    np.testing.assert_allclose(qvalues(prepared(table, METADATA)[0], plan_of()), fitted, rtol=1e-5)


def test_within_the_pilots_size_no_subject_comes_twice_and_clusters_stay_in_one_group():
    drawn = draw_study(pilot_of(cluster="pen"), 7, RNG(0))
    samples = pd.DataFrame({"subject": drawn.subject, "unit": drawn.unit, "group": drawn.group})
    assert samples.groupby("group")["subject"].nunique().tolist() == [7, 7]
    assert samples.groupby("unit")["group"].nunique().max() == 1
    columns = {tuple(column) for column in drawn.reads.toarray().T}
    assert len(columns) == 56
    assert columns <= {tuple(column) for column in TABLE.to_numpy().T}


def test_copies_of_a_sparse_taxon_vary_as_much_as_new_subjects_would():
    """It is in two of the pilot's samples at each time, so plain copies would have half of the variance."""
    table = counts(METADATA, 400, level=6) * (RNG(0).random((400, 16, 4)).argsort(axis=1) < 2).reshape(400, -1)
    table.iloc[0] = 10**8
    drawn = draw_study(pilot_of(table), 200, RNG(1))
    logs = np.log(pd.DataFrame(drawn.reads.toarray()[1:].T).replace(0, np.nan))
    assert logs.groupby(drawn.time).var().mean(axis=None) == pytest.approx(2, rel=0.12)


def test_half_of_the_changed_taxa_rise_and_half_fall_and_no_other_moves():
    pilot = pilot_of(TABLE * 1000)
    drawn, changed = draw_study(pilot, 8, RNG(0)), choose_changed(pilot, 0.1, RNG(0))
    before, after = drawn.reads.toarray(), planted(drawn, changed, 4, RNG(0)).table.values.toarray()
    kept = [after[:, drawn.group == own].sum(axis=1) / before[:, drawn.group == own].sum(axis=1) for own in (0, 1)]
    np.testing.assert_allclose(np.sort((kept[1] / kept[0])[changed]), [0.25] * 3 + [4] * 3, rtol=0.02)
    np.testing.assert_array_equal(np.delete(after, changed, axis=0), np.delete(before, changed, axis=0))


def test_a_dominant_taxon_is_never_changed_and_visits_choose_samples():
    table = TABLE.copy()
    table.iloc[5] *= 100
    pilot = pilot_of(table, visits=("0", "3"))
    assert sorted(set(range(60)) - set(pilot.changeable)) == [5]
    assert pilot.time.tolist() == [0, 3] * 16


def test_power_rises_with_subjects_and_size_and_does_not_depend_on_threads():
    options = {"subjects": [20, 8], "fold_change": [1.01, 8], "simulations": 4}
    table = power(TABLE, METADATA, **options).table
    assert table[["subjects", "extrapolated"]].to_numpy().tolist() == [[8, False]] * 2 + [[20, True]] * 2
    none, some, still_none, most = table["power"]
    assert max(none, still_none) < 0.05 < some < 0.9 < most
    assert (table["lower"] <= table["power"]).all()
    pd.testing.assert_frame_equal(table, power(TABLE, METADATA, threads=2, **options).table)


def test_a_pilot_may_come_in_several_data_frames():
    options = {"subjects": 8, "fold_change": 8, "simulations": 3}
    parts = {"more_tables": [TABLE.iloc[:, 32:]], "more_metadata": [METADATA[["pen"]]]}
    in_parts = power(TABLE.iloc[:, :32], METADATA.drop(columns="pen"), cluster="pen", **parts, **options)
    pd.testing.assert_frame_equal(in_parts.table, power(TABLE, METADATA, cluster="pen", **options).table)


def test_the_command_writes_a_table_a_figure_and_a_sentence(lsvcmm, tmp_path):
    files = save(tmp_path / "inputs", TABLE / TABLE.sum(), METADATA)
    said = lsvcmm("power", *files, "--subjects", "3,20", "--fold-change", 10, "--simulations", 3, "--format", "svg")
    table = pd.read_csv("lsvcmm_power/power.tsv", sep="\t")
    assert list(table) == ["subjects", "fold_change", "power", "lower", "upper", "extrapolated"]
    sentence = (tmp_path / "lsvcmm_power/power.txt").read_text()
    assert sentence.startswith("With 20 subjects in each of two groups, and about 4 samples from each, we expect to")
    assert f"detect {table['power'][1]:.0%} of the taxa that differ 10-fold" in sentence
    assert "extrapolated from a pilot of 16 subjects" in sentence
    assert all(words in said for words in (sentence.strip(), "Simulating: 0 of 6", "holds no counts", "'pen'"))
    assert "beyond the pilot" in (tmp_path / "lsvcmm_power/power.svg").read_text()


@pytest.mark.parametrize(
    ("options", "error", "says"),
    [
        ({"subjects": 2}, UsageError, "at least 3"),
        ({"fold_change": 0.5}, UsageError, "above 1"),
        ({"share_changed": 0.9}, UsageError, "hold still"),
        ({"family": "tweedie"}, UsageError, "default test"),
        ({"visits": "0,9"}, DataError, "choose among its own: 0, 1, 2, 3"),
        ({"keep": "pen=0,1"}, DataError, "has 4 subjects"),
        ({"subjects": 3, "cluster": "group"}, DataError, "has 2 clusters"),
    ],
)
def test_what_cannot_be_foretold_is_refused(options, error, says):
    with pytest.raises(error, match=says):
        power(TABLE, METADATA, **options)
