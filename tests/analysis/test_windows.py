"""Windows and outer windows where some times say little or nothing."""

import numpy as np
import pytest
from support import QUICK, counts, fit, gaussian, sample_sheet

METADATA = sample_sheet((25, 25), visits=7)
IN_B, TIME = (METADATA["group"] == "B").to_numpy(), METADATA["time"].to_numpy()
PLANTED = 20


def findings(effects, presence):
    """Of the planted taxa, half of which fall in each group. `presence` is the chance that a sample holds one."""
    sides = np.array([IN_B, ~IN_B] * (PLANTED // 2))
    table = counts(METADATA, 100, np.pad(-effects * sides, ((0, 100 - PLANTED), (0, 0))), level=5)
    table.iloc[:PLANTED] *= np.random.default_rng(1).random(sides.shape) < presence
    found = fit(table, METADATA, **QUICK).findings.drop_duplicates("feature")
    found = found[found["feature"].isin(table.index[:PLANTED])]
    assert len(found) >= 0.8 * PLANTED
    return found


def test_times_at_which_few_hold_a_taxon_are_no_sign_that_it_does_not_differ():
    found = findings(3.0, np.where(TIME < 3, 0.08, 1))
    assert (found["earliest_start"] == 0).all()
    assert (found["end"] == 6).all()


def test_nor_do_they_start_a_window_on_the_strength_of_the_later_ones():
    assert (findings(3.0 * (TIME >= 3), np.where(TIME < 3, 0.08, 1))["start"] == 3).mean() >= 0.8


def test_times_at_which_many_hold_it_and_do_not_differ_are_ruled_out():
    assert (findings(3.0 * (TIME >= 3), 1)["earliest_start"] >= 2).mean() >= 0.9


def test_only_the_outer_window_reaches_times_with_no_reads():
    found = findings(3.0, (TIME > 0) & (TIME < 6))
    assert set(map(tuple, found[["earliest_start", "start", "end", "latest_end"]].values)) == {(0, 1, 5, 6)}


def test_and_times_that_one_group_missed():
    metadata = METADATA[~IN_B | (TIME < 6)]
    found = fit(gaussian(metadata, 5, 5 * (metadata["group"] == "B").to_numpy()), metadata, **QUICK).findings
    assert found[["end", "latest_end"]].values.tolist() == [[5, 6]] * 5


def test_a_taxon_that_differs_only_where_present_gets_its_window():
    found = findings(3.0 * ((TIME >= 2) & (TIME <= 4)), 0.4)
    assert ((found["start"] == 2) & (found["end"] == 4)).mean() >= 0.8


@pytest.mark.parametrize("mirror", [1, -1])
def test_an_outer_window_holds_an_end_that_falls_inside_a_bin(mirror):
    times = mirror * (TIME + np.random.default_rng(0).uniform(-0.4, 0.4, len(TIME)))
    differs, metadata = mirror * times > 3.37, METADATA.assign(time=times)
    found = fit(gaussian(metadata, 10, 6 * IN_B * differs), metadata, grid=7, **QUICK).findings
    assert len(found) == 10
    assert (found["earliest_start"] <= times[differs].min() + 1e-4).all()
    assert (found["latest_end"] >= times[differs].max() - 1e-4).all()
    assert (found["latest_end"] - found["earliest_start"]).median() < 3.5
