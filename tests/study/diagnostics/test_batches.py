"""The warning of a batch that goes with a tested term."""

import numpy as np
import pandas as pd
import pytest
from support import counts, prepared, sample_sheet


def warnings_of(metadata, effect, formula="~ group", **options):
    table = counts(metadata, 40, np.outer(np.random.default_rng(3).normal(size=40), effect))
    _, log = prepared(table, metadata, formula, **options)
    return [warning.text for warning in log.records if warning.code == "forgotten-batch"]


def on_plates(share):
    """That share of each group's samples is on its own plate."""
    metadata = sample_sheet((20, 20))
    is_usual = np.random.default_rng(4).random(len(metadata)) < share
    return metadata.assign(plate=np.where((metadata["group"] == "B") == is_usual, "p2", "p1"))


def test_a_batch_is_named_with_its_flag_and_the_advice_is_conditional():
    metadata = on_plates(0.8)
    (message,) = warnings_of(metadata, metadata["plate"] == "p2")
    assert "--adjust plate" in message
    assert "If it is a consequence of 'group', leave it out" in message
    assert not warnings_of(metadata, metadata["plate"] == "p2", adjust="plate")


@pytest.mark.parametrize(("share", "strength"), [(0.5, 1), (0.8, 0), (1, 1)], ids=["balanced", "inert", "restates"])
def test_a_column_must_go_with_the_term_and_with_the_community_and_say_something_else(share, strength):
    metadata = on_plates(share)
    assert not warnings_of(metadata, strength * (metadata["plate"] == "p2"))


def test_ids_are_no_batches():
    metadata = sample_sheet((10, 10))
    metadata = metadata.assign(barcode=metadata.index + "x", ear_tag=pd.factorize(metadata["subject"])[0] + 700)
    assert not warnings_of(metadata, metadata["group"] == "B")


def test_a_plate_that_goes_with_time_matters_to_a_change():
    metadata = sample_sheet((30,))
    is_late = (metadata["time"] >= 2) == (np.random.default_rng(4).random(len(metadata)) < 0.85)
    metadata["plate"] = np.where(is_late, "p2", "p1")
    (message,) = warnings_of(metadata, is_late, "~ 1")
    assert "goes with time" in message
