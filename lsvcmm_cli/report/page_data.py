"""What the report's script draws from: each finding's words, curves and samples."""

import base64
from collections import defaultdict
from typing import Any

import numpy as np

from lsvcmm_cli.labels import time_words
from lsvcmm_cli.report.findings import Window
from lsvcmm_cli.report.lookup import lookup_data
from lsvcmm_cli.report.scales import ShareAxis, SizeAxis
from lsvcmm_cli.report.summary import sentence_of
from lsvcmm_cli.report.view import (
    GROUP_COLOURS,
    HIGHER_COLOURS,
    LOWER_COLOURS,
    MISSING_COLOUR,
    ORIGIN_COLOUR,
    OUTER_COLOUR,
    SHARE_LABEL,
    SIZE_COLOUR,
    WINDOW_COLOUR,
    TermView,
    View,
)
from lsvcmm_cli.results.tsv import to_text

# Past this many values of single samples, later findings show only their groups' means. The page must fit in an email.
_MOST_VALUES = 1_000_000


def page_data(view: View) -> dict[str, Any]:
    rows = sorted({row for term in view.terms for row in term.shown})
    summary, axes = view.summary, _share_axes(view)
    ranks = {finding[:2]: rank for rank, finding in enumerate(summary.findings)}
    leading = dict.fromkeys([*(view.row_of[finding.feature] for finding in summary.findings), *rows])
    in_full = set(list(leading)[: _MOST_VALUES // view.design.samples])
    header, lines = _table_lines(view)
    return {
        "header": header,
        "fdr": view.plan.inference.fdr,
        "sizeKey": {"limit": view.size_key.limits[1], "ticks": list(view.size_key.ticks.items())},
        "limit": view.colour_limit,
        "lookup": lookup_data(view),
        "grid": view.grid.tolist(),
        "gridWords": [time_words(time) for time in view.design.grid],
        "dates": view.design.dates,
        "time": view.observations.time.tolist(),
        "subject": view.observations.subject.tolist(),
        "labels": {
            "time": view.time_label,
            "value": view.value_label,
            "effect": view.effect_label,
            "share": SHARE_LABEL,
            "size": view.size_label,
            "window": view.window_name,
            "effectTitle": view.effect_title,
        },
        "caveats": summary.caveats,
        "scale": view.scales[0],
        "isRatio": summary.gives_ratios,
        "level": view.plan.inference.level,
        "colours": {
            "sparse": GROUP_COLOURS[3],
            "size": SIZE_COLOUR,
            "origin": ORIGIN_COLOUR,
            "outer": OUTER_COLOUR,
            "lower": LOWER_COLOURS,
            "higher": HIGHER_COLOURS,
            "missing": MISSING_COLOUR,
            "window": WINDOW_COLOUR,
        },
        "features": {row: _feature_data(view, row, axes.get(row), has_samples=row in in_full) for row in rows},
        "terms": [_term_data(view, term, axes, ranks, lines) for term in view.terms],
        "tallies": summary.tallies() if summary.findings else {},
    }


def _table_lines(view: View) -> tuple[str, dict[tuple[str, str], str]]:
    """The header, and by feature and term the lines, of the file that the table's rows come from."""
    results, is_found = view.results, bool(view.summary.findings)
    table = (results.findings if view.summary.has_sizes else results.significant) if is_found else results.pvalues
    table = table if len(table) else results.coefficients
    table = table[table["feature"].isin([view.features[row] for term in view.terms for row in term.shown])]
    header, *chunks = to_text(table)
    lines: dict[tuple[str, str], str] = defaultdict(str)
    for feature, term, line in zip(table["feature"], table["term"], "".join(chunks).split("\n"), strict=False):
        lines[feature, term] += f"{line}\n"
    return header, lines


def _share_axes(view: View) -> dict[int, ShareAxis]:
    """One for each feature, which holds its samples and its means under every term."""
    if (shares := view.observations.shares) is None:
        return {}
    held = defaultdict(list)
    for term in view.terms:
        for row, means in zip(term.shown, view.group_means(term, shares[term.shown]), strict=True):
            held[row].append(means.ravel())
    return {row: ShareAxis.holding(np.concatenate([shares[row], *means])) for row, means in held.items()}


def _feature_data(view: View, row: int, axis: ShareAxis | None, *, has_samples: bool) -> dict[str, Any]:
    described: dict[str, Any] = {
        "id": view.features[row],
        "model": _in_bytes(view.observations.values[row]) if has_samples else {},
    }
    if axis and (shares := view.observations.shares) is not None:
        scale = {"ticks": list(axis.ticks.items()), "limits": axis.limits, "divider": axis.divider}
        described["relative"] = scale | (_in_bytes(axis.heights(shares[row], spread=True)) if has_samples else {})
    return described


def _in_bytes(values: np.ndarray) -> dict[str, Any]:
    """A byte per sample is as fine as the chart can show."""
    values = values.astype(float)
    low, span = values.min(), np.ptp(values) or 1.0
    levels = np.rint((values - low) / span * 255).astype(np.uint8)
    return {"low": low, "span": span, "levels": base64.b64encode(levels.tobytes()).decode()}


def _term_data(
    view: View, term: TermView, axes: dict[int, ShareAxis], ranks: dict[Any, int], lines: dict[tuple[str, str], str]
) -> dict[str, Any]:
    rows, shares = term.shown, view.observations.shares
    parts = [
        np.stack([term.estimate[rows], term.center[rows], term.lower[rows], term.upper[rows]], axis=1),
        np.stack([part[rows] for part in term.sizes], axis=1),
        view.group_means(term, view.observations.values[rows]),
    ]
    if shares is not None and rows:
        means = view.group_means(term, shares[rows])
        parts.append(np.array([axes[row].heights(heights) for row, heights in zip(rows, means, strict=True)]))
    return {
        "name": term.name,
        "title": term.title,
        "caption": term.caption,
        "joint": term.about.joint,
        "hasCurve": term.about.has_curve,
        "groupNames": term.group_names,
        "groups": term.groups.tolist(),
        "colours": view.colours(term),
        "constant": term.about.constant,
        "sizeTimes": view.size_times(term),
        "sizeColumns": term.size_columns.tolist() if term.located else None,
        "entries": [
            {
                "feature": row,
                "p": _number(term.pvalue[row]),
                "q": _number(term.qvalue[row]),
                "rank": ranks.get((view.features[row], term.name)),
                "comparison": term.findings[row].comparison if row in term.findings else term.title,
                "lines": lines[view.features[row], term.name],
                "sizeTitle": view.size_title(term, row),
                "verdict": sentence_of(view.verdict(term, row)),
                "windows": [_window_data(view, term, row, window) for window in term.windows(row)],
                "sizeAxis": np.isfinite(term.sizes.estimate[row]).any().item()
                and _axis_data(view.size_axis(term, row)),
                "curves": base64.b64encode(curves.tobytes()).decode(),
            }
            for row, curves in zip(rows, np.concatenate(parts, axis=1).astype("<f4"), strict=True)
        ],
    }


def _axis_data(axis: SizeAxis) -> dict[str, Any]:
    return {
        "limits": np.round(axis.limits, 9).tolist(),
        "ticks": [[round(at, 9), text] for at, text in axis.ticks.items()],
    }


def _window_data(view: View, term: TermView, row: int, window: Window) -> dict[str, Any]:
    return {
        "size": view.summary.size(window),
        "when": view.summary.when(term.name, window),
        "outer": view.summary.reach(term.findings[row], window),
        "hasOuter": window.has_outer,
        "wherePresent": view.summary.where_present(window),
        "shares": window.share_words and window.share_words + view.summary.halves(term.name),
        "presence": window.presence_words,
        "moved": _number(abs(window.shares[1] - window.shares[0])),
        "present": _number(window.presence[1]),
        "side": window.side,
        "pattern": window.pattern,
        "points": window.of_presence and _number(window.of_presence.difference[0]),
        "caveats": window.caveats,
        "quoted": _number(window.quoted),
        "ends": [_number(window.lower), _number(window.upper)],
        "shading": view.shading(window),
        "originShading": view.origin_shading(window),
        "outerShading": view.shading(window, outer=True),
        "columns": view.columns(window),
        "sizeColumns": view.columns(window, term.size_columns) if term.located else None,
    }


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
