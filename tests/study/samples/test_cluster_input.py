import numpy as np
import pytest
from support import counts, prepared, sample_sheet

from lsvcmm_cli import DataError, UsageError

PLAIN = sample_sheet((8, 8), visits=3)
NUMBER = np.arange(48) // 3
METADATA = PLAIN.assign(cage=[f"c{number // 2}" for number in NUMBER], tag=NUMBER % 2, room="north")
TABLE = counts(PLAIN)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("~ group", {"cluster": "cage"}),
        ("~ group + (1|cage/subject)", {}),
        ("~ group + (1 | cage) + (1 | subject)", {}),
        ("~ (1|subject) + group + (1|cage)", {}),
        ("~ group + (1|cage) + (1|cage:subject)", {}),
        ("~ group + (1|`cage` / subject)", {"subject": "subject", "cluster": "cage"}),
        ("~ group + (1|subject)", {"cluster": "cage"}),
        ("~ group + (1|cage)", {"cluster": "cage"}),
    ],
)
def test_every_way_to_name_a_cluster(formula, options):
    study, log = prepared(TABLE, METADATA, formula, **options)
    assert (study.roles.subject, study.roles.cluster) == ("subject", "cage")
    assert study.layout.clusters.tolist() == (np.arange(16) // 2).tolist()
    assert study.samples["subject"].tolist() == PLAIN["subject"].tolist()
    assert "Column 'cage' gives 8 clusters of 2 subjects." in log.notes


def test_numbers_that_start_again_in_each_cage_are_different_mice():
    metadata = METADATA.assign(time=METADATA["time"] + NUMBER)
    study, _ = prepared(TABLE, metadata, "~ group + (1|cage/tag)", time_origin="subject")
    assert study.layout.subject.tolist() == NUMBER.tolist()
    assert study.layout.clusters.tolist() == (np.arange(16) // 2).tolist()
    assert study.samples.loc["S0047", ["subject", "time"]].tolist() == ["c7/1", 2]


@pytest.mark.parametrize("formula", ["~ group + (1|cage/subject)", "~ group + (1|cage) + (1|subject)"])
def test_a_sample_with_no_cluster_is_dropped(formula):
    metadata = METADATA.assign(cage=METADATA["cage"].mask(METADATA.index == "S0004", "NA"))
    study, _ = prepared(TABLE, metadata, formula)
    assert study.samples.loc["S0004", "reason"] == "no value for cage"
    assert study.layout.subjects == 16


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("~ group", {"subject": "tag", "cluster": "cage"}, DataError, r"'0' is in 'c0', 'c1'.*\(1\|cage/tag\)"),
        ("~ group + (1|tag) + (1|cage)", {}, DataError, r"neither.*\(1\|cage/tag\)"),
        ("~ group", {"cluster": "room"}, DataError, "one cluster"),
        ("~ group", {"cluster": "cgae"}, DataError, "Did you mean 'cage'"),
        ("~ group + (1|cgae/subject)", {}, DataError, "--formula names.*'cage'"),
        ("~ group", {"cluster": "subject"}, UsageError, "both the subject and the cluster"),
        ("~ group", {"cluster": "time"}, UsageError, "both the time and the cluster"),
        ("~ group", {"cluster": "cage", "constant": "cage"}, DataError, "is the cluster, so it cannot be a term"),
        ("~ group + (1|cage)", {"subject": "subject"}, UsageError, "give --cluster cage"),
        ("~ group + (1|cage/subject)", {"cluster": "room"}, UsageError, "--cluster names 'room'"),
        ("~ group + (1|cage/subject)", {"subject": "cage"}, UsageError, "--subject names 'cage'"),
        ("~ group + (1|room) + (1|cage/subject)", {}, UsageError, "at most one level"),
        ("~ group + (1|room/cage/subject)", {}, UsageError, "only random effects"),
        ("~ group + (1|cage/cage)", {}, UsageError, "at most one level"),
    ],
)
def test_clusters_that_cannot_be_used(formula, options, error, message):
    with pytest.raises(error, match=message):
        prepared(TABLE, METADATA, formula, **options)


def test_a_column_with_another_job_is_no_candidate_for_the_subject():
    assert prepared(TABLE, PLAIN.rename(columns={"group": "donor"}), "~ donor")[0].roles.subject == "subject"
    metadata = METADATA.rename(columns={"cage": "donor"})
    assert prepared(TABLE, metadata, cluster="donor")[0].roles.subject == "subject"


@pytest.mark.parametrize("column", ["time", "week"])
@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("~ time", "--formula '~ 1'"),
        ("~ C(time) + (1|subject)", "--formula '~ 1'"),
        ("~ group * time + sex", r"--formula '~ group \+ sex'.*--change-from first"),
    ],
)
def test_time_as_a_term_is_told_what_to_type(column, formula, advice):
    with pytest.raises(DataError, match=advice):
        prepared(TABLE, PLAIN.rename(columns={"time": column}), formula)


def test_a_second_time_column_as_a_term_is_warned_of():
    metadata = PLAIN.assign(visit=PLAIN["time"] + NUMBER % 2 * PLAIN["time"] ** 2)
    records = dict(prepared(TABLE, metadata, "~ group + visit")[1].records)
    assert "--time visit" in records["time-as-term"]
    assert "time-as-term" not in dict(prepared(TABLE, metadata, "~ group + visit", time="time")[1].records)
