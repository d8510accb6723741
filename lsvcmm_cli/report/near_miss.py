"""A great difference in share that is no finding. A reader will see it in any bar plot, and ask."""

from collections.abc import Iterator

import numpy as np

from lsvcmm_cli.report.summary import MAIN_SHARE, Summary
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import percent_words, visible


def near_miss_lines(results: Results, summary: Summary) -> Iterator[str]:
    """Of the taxon that moves most of the reads between two groups, among those whose p-value alone would pass."""
    shares, tests, misses = results.observations.shares, results.pvalues, []
    if shares is None:
        return
    near = tests[
        (tests["pvalue"] <= results.record.plan.inference.fdr)
        & ~tests["feature"].isin([*results.significant["feature"], *results.clades])
    ]
    row_of = {feature: row for row, feature in enumerate(results.analysed["feature"])}
    for effect, groups in zip(results.record.design.effects, results.observations.groups, strict=True):
        if len(effect.groups) == 2 and effect.name not in summary.repeats:
            for feature, qvalue in near.loc[near["term"] == effect.name, ["feature", "qvalue"]].to_numpy().tolist():
                means = [float(shares[row_of[feature], groups == code].mean()) for code in (0, 1)]
                misses.append((np.ptp(means), -qvalue, feature, means, effect.groups))
    if misses and max(misses)[0] >= MAIN_SHARE:
        _, qvalue, feature, means, names = max(misses)
        sides = " and ".join(
            f"{percent_words(mean)} in {visible(name)}" for mean, name in zip(means, names, strict=True)
        )
        yield (
            f"The share of {visible(results.names[feature])} is {sides}, but that is no finding "
            f"(q = {-qvalue:.2g}): the subjects vary too much to rule out chance."
        )
