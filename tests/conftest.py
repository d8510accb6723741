from typing import NamedTuple

import numpy as np
import pytest
from support import EXAMPLE, ROOT, counts, late_in, sample_sheet, save

from lsvcmm_cli.commands.main import main

# Tests here start processes or a browser, or fit many studies. Mark any other such test `slow` itself.
SLOW_PLACES = [
    ROOT / "tests" / place
    for place in (
        *(
            "analysis",
            "community/test_differences.py",
            "power_analysis",
            "integrations",
            "project",
            "report",
            "inference/test_pooled.py",
            "commands/test_process.py",
            "results/test_results.py",
        ),
        *("inference/test_inference.py", "inference/test_awkward_designs.py", "inference/test_resampling_units.py"),
    )
]


def pytest_itemcollected(item):
    if any(item.path.is_relative_to(place) for place in SLOW_PLACES) and not item.get_closest_marker("quick"):
        item.add_marker(pytest.mark.slow)


class Outcome(NamedTuple):
    status: int
    messages: str


@pytest.fixture
def lsvcmm(capsys, tmp_path, monkeypatch):
    """Run a command line in this process and in a scratch folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        outcome = Outcome(main([str(argument) for argument in arguments]), capsys.readouterr().err)
        assert outcome.status == status, outcome.messages
        assert "unexpectedly" not in outcome.messages
        return outcome.messages

    return run


@pytest.fixture
def files(tmp_path):
    """A table and metadata, with the formula. The first 3 of the 40 features change late in group B."""
    metadata = sample_sheet((10, 10), seen=0.9)
    table = counts(metadata, 40, np.outer([3, 3, -3] + [0] * 37, late_in(metadata)))
    return *save(tmp_path / "inputs", table, metadata), "--formula", "~ group"


@pytest.fixture(scope="session")
def example_results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    options = ["--formula", "~ genotype * diagnosis + sex", "--reference", "genotype=WT", "--report", "--quiet"]
    assert main(["fit", *map(str, EXAMPLE), *options, "--threads", "2", "-o", str(folder)]) == 0
    return folder
