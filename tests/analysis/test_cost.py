import numpy as np
import pytest
from support import counts, prepared_run, sample_sheet, save

from lsvcmm_cli.analysis.cost import Cost, estimate_cost

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (Cost(3.4, 250), "3 seconds and 0.3 GB"),
        (Cost(1700, 1260), "30 minutes and 1.3 GB"),
        (Cost(3e5, 9e3), "3 days and 9.0 GB"),
    ],
)
def test_words(cost, words):
    assert cost.words == words


def test_shards_and_threads_divide_the_work():
    metadata = sample_sheet()
    ready = prepared_run(counts(metadata, 3000), metadata)
    shard, threaded, whole = (
        estimate_cost(ready.study, ready.procedure, *split) for split in ((1, 10), (3, 1), (1, 1))
    )
    assert shard.seconds < threaded.seconds < whole.seconds


def test_check_gives_the_estimate_and_warns_of_a_long_run(lsvcmm, files, tmp_path):
    said = lsvcmm("check", *files)
    assert "It should take about 2 seconds and 0.3 GB" in said
    assert "long run" not in said
    metadata = sample_sheet((60, 60), visits=20)
    metadata["group"] = np.char.add("g", (np.arange(len(metadata)) // 60).astype(str))
    said = lsvcmm("check", *save(tmp_path / "large", counts(metadata, 100), metadata), "--formula", "~ group")
    assert "Warning: This is a long run" in said
    assert "800 coefficients" in said


def test_the_community_counts_in_the_shard_that_measures_it():
    metadata = sample_sheet((200, 200))
    table = counts(metadata, 20)
    plain, first, second = (
        prepared_run(table, metadata, community=community, shard=shard).cost
        for community, shard in ((False, "1/2"), (True, "1/2"), (True, "2/2"))
    )
    assert second == plain
    assert first.seconds > plain.seconds + 2
    # At least the matrix of distances, and its principal coordinates' copy.
    assert first.megabytes > plain.megabytes + 2 * 8 * len(metadata) ** 2 / 1e6
