"""What the report says of any taxon that is searched for: its tests and its mean course, or why it has none."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from lsvcmm_cli.labels import named_part, shortened
from lsvcmm_cli.report.summary import sentence_of
from lsvcmm_cli.report.view import TermView, View
from lsvcmm_cli.results.schema import FILTERED
from lsvcmm_cli.wording import visible

# Enough of a sequence to tell it by.
_LONGEST_ID = 64
# A mean takes a byte, as a step between the feature's least and greatest. This one stands for none.
_NO_MEAN = 255


def lookup_data(view: View) -> dict[str, Any]:
    """Lineages and reasons are listed once, and rows give their places."""
    features = view.results.features
    codes, lineages = pd.factorize(features["taxonomy"].fillna(""))
    lineage_of = dict(zip(features["feature"], codes.tolist(), strict=True))
    filtered = features[features["status"] == FILTERED].assign(code=lambda rows: rows["feature"].map(lineage_of))
    failures = view.results.analysed["reason"].where(view.results.analysed["status"] != "ok").fillna("")
    return {
        "lineages": list(map(visible, lineages)),
        "tested": [
            [_short(feature), view.name(row), lineage_of[feature], failure]
            for row, (feature, failure) in enumerate(zip(view.features, failures, strict=True))
        ],
        "filtered": [
            [reason, [[code, ids.map(_short).tolist()] for code, ids in rows.groupby("code")["feature"]]]
            for reason, rows in filtered.groupby("reason")
        ],
        "names": [visible(named_part(lineage)) for lineage in lineages],
        "tests": [_tests(view, term) for term in view.terms],
        "means": [_means(view, term) for term in view.groupings(view.terms)],
    }


def _short(feature: str) -> str:
    return shortened(visible(feature), _LONGEST_ID)


def _tests(view: View, term: TermView) -> dict[str, Any]:
    """Each feature's p, q and interval over all of time; and the words for the findings that the table leaves out."""
    sizes = view.results.upgraded("fold_changes")
    whole = sizes[(sizes["term"] == term.name) & sizes["time"].isna()].set_index("feature")
    numbers = np.column_stack([term.pvalue, term.qvalue, whole[["lower", "upper"]].reindex(view.features)])
    unlisted = {row: finding for row, finding in term.findings.items() if finding.repeats or not finding.leads}
    return {
        "numbers": _encoded(numbers.astype("<f4")),
        "unlisted": {
            row: [sentence_of(view.verdict(term, row)), "a pair of its levels" if finding.leads else "another rank"]
            for row, finding in unlisted.items()
        },
    }


def _means(view: View, term: TermView) -> dict[str, Any]:
    shares = view.observations.shares
    means = view.group_means(term, view.observations.values if shares is None else 100 * shares)
    means = means.reshape(len(means), -1)
    low = np.fmin.reduce(means, axis=1, keepdims=True) * (shares is None)
    span = np.maximum(np.fmax.reduce(means, axis=1, keepdims=True) - low, 1e-30)
    steps = np.nan_to_num(np.rint((means - low) / span * (_NO_MEAN - 1)), nan=_NO_MEAN).astype(np.uint8)
    return {
        "groups": term.group_names,
        "colours": view.colours(term),
        "label": view.value_label if shares is None else "mean share of the reads (%)",
        "ranges": _encoded(np.hstack([low, span]).astype("<f4")),
        "steps": _encoded(steps),
    }


def _encoded(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()
