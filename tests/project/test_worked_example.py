"""The numbers of the worked example in docs/inference.md are the product's, and follow from one another."""

import itertools

import numpy as np
import pytest
from support import ROOT, prepared_run

from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.commands.summary import result_lines

PAGE = (ROOT / "docs/inference.md").read_text("utf-8")
TREATED = np.repeat([-1, 1], 4)


def row(title):
    line = next(line for line in PAGE.splitlines() if line.startswith(f"| {title} |"))
    return np.array(line.split("|")[2:-1], float)


def test_the_worked_example():
    folder = ROOT / "example_data/eight_mice"
    ready = prepared_run(folder / "counts.tsv", folder / "mice.tsv")
    results, (comparison,) = ready.run(), ready.comparisons
    normalization = Normalization(ready.study, comparison.effect, np.flatnonzero(results.features["stable"]))
    counts = ready.study.kept.counts[:1]
    size_factors = np.exp(normalization.scale.log_size_factors)[1::2]
    logs = np.log(counts[0, 1::2] / size_factors)
    np.testing.assert_array_equal([row("Count, day 0"), row("Count, day 7")], counts.reshape(8, 2).T)
    np.testing.assert_allclose(row("Size factor, day 7"), size_factors, atol=0.51)
    np.testing.assert_allclose(row("Log-ratio, day 7"), logs, atol=0.051)

    by_day = comparison.scores(normalization.channels(counts)).parts[0, :2, :, 0]
    shown = np.array([row("Score, day 0"), row("Score, day 7")])
    np.testing.assert_allclose(shown, by_day[0] * np.linalg.norm(shown) / np.linalg.norm(by_day[0]), atol=0.07)
    by_window = np.array([[1, 0], [0, 1], [1, 1]]) @ by_day

    def statistics(labels):
        return (by_window @ labels) ** 2 / np.square(by_window).sum(axis=2)

    assert "it is {:.1f} for day 0, {:.1f} for day 7, and {:.1f} for both".format(*statistics(TREATED)[0]) in PAGE
    splits = [np.where(np.isin(np.arange(8), [7, *others]), 1, -1) for others in itertools.combinations(range(7), 3)]
    assert max(splits, key=lambda labels: np.exp(0.45 * statistics(labels)).sum()).tolist() == TREATED.tolist()

    (finding,) = results.findings.itertuples()
    assert finding.pvalue == pytest.approx(1 / 409)
    assert finding.log_fold_change == pytest.approx(logs @ TREATED / 4, abs=0.05)
    assert next(line.strip() for line in result_lines(results) if "times higher" in line) in PAGE
