"""The report: one HTML file. The browser draws heat maps and findings on demand, so thousands cost little."""

import base64
from collections import Counter, defaultdict
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.labels import time_words
from lsvcmm_cli.report.community import verdicts
from lsvcmm_cli.report.figures import diagnostics
from lsvcmm_cli.report.figures.canvas import rendered, style
from lsvcmm_cli.report.figures.community import community_figures
from lsvcmm_cli.report.figures.screen import has_screen_map, screen_map
from lsvcmm_cli.report.findings import Window
from lsvcmm_cli.report.literature import references_in
from lsvcmm_cli.report.methods import methods_paragraph
from lsvcmm_cli.report.near_miss import near_miss_lines
from lsvcmm_cli.report.reference import reference_lines, wide_shift_lines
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
from lsvcmm_cli.results.ownership import is_report
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import REPORT_FILE
from lsvcmm_cli.results.staging import replacing

_SCREEN_ROWS = 60


def write_report(results: Results, folder: Path, prefix: str) -> Path:
    if (path := folder / (prefix + REPORT_FILE)).is_file() and path.stat().st_size and not is_report(path):
        raise DataError(
            f"{path} was not written by lsvcmm, and would be lost. Rename it, and ask for the report again."
        )
    page = render_report(View(results))
    with replacing(folder, prefix) as stage:
        (stage / (prefix + REPORT_FILE)).write_text(page, encoding="utf-8", errors="replace")
    return path


def render_report(view: View, downloads: Sequence[str] = ()) -> str:
    """`downloads` names files beside the page, to link to."""
    assets = resources.files(__package__) / "assets"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    results = view.results
    tested = [term for term in view.terms if np.isfinite(term.pvalue).any()]
    with style():
        pictures = {
            "visits": _picture(diagnostics.visits(view)),
            "pvalues": tested and _picture(diagnostics.pvalue_histograms(view, tested)),
            "screen": has_screen_map(view) and _picture(screen_map(view, _SCREEN_ROWS)),
            "community": {name: _picture(draw()) for name, draw in community_figures(view, view.terms)},
        }
    return environment.from_string((assets / "report.html").read_text("utf-8")).render(
        style=(assets / "report.css").read_text("utf-8"),
        script="".join((assets / name).read_text("utf-8") for name in ("charts.js", "report.js")),
        view=view,
        downloads=downloads,
        run=view.record,
        table_name=Path(view.record.inputs["table"].path).name,
        tested=tested,
        has_curves=any(term.about.has_curve for term in view.terms),
        findings=view.summary.findings,
        table_file="findings.tsv" if view.summary.has_sizes else "intervals.tsv",
        found_features=results.significant["feature"].nunique(),
        times=[time_words(time) for time in view.design.grid],
        left_out={name: results.tables[name]["reason"].value_counts().items() for name in ("samples", "features")},
        pictures=pictures,
        verdicts=list(verdicts(results, view.summary)),
        wide_shift=list(wide_shift_lines(results, view.summary)),
        unsized=Counter(finding.unsized for finding in view.summary.findings if finding.unsized),
        against=[*near_miss_lines(results, view.summary), *reference_lines(results, view.summary)],
        has_shares=any(window.share_words for finding in view.summary.findings for window in finding.windows),
        methods=(paragraph := methods_paragraph(view)),
        references=references_in(paragraph),
        data=_page_data(view),
    )


def _picture(figure: Figure) -> dict[str, Any]:
    encoded = base64.b64encode(rendered(figure, "png", dpi=200)).decode()
    return {"source": f"data:image/png;base64,{encoded}", "width": round(figure.get_figwidth() * 110)}


def _page_data(view: View) -> dict[str, Any]:
    rows = sorted({row for term in view.terms for row in term.shown})
    summary, axes = view.summary, _share_axes(view)
    ranks = {finding[:2]: rank for rank, finding in enumerate(summary.findings)}
    return {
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
        "features": {row: _feature_data(view, row, axes.get(row)) for row in rows},
        "terms": [_term_data(view, term, axes, ranks) for term in view.terms],
        "tallies": summary.tallies() if summary.findings else {},
    }


def _share_axes(view: View) -> dict[int, ShareAxis]:
    """One for each feature, which holds its samples and its means under every term."""
    if (shares := view.observations.shares) is None:
        return {}
    held = defaultdict(list)
    for term in view.terms:
        for row, means in zip(term.shown, view.group_means(term, shares[term.shown]), strict=True):
            held[row].append(means.ravel())
    return {row: ShareAxis.holding(np.concatenate([shares[row], *means])) for row, means in held.items()}


def _feature_data(view: View, row: int, axis: ShareAxis | None) -> dict[str, Any]:
    described: dict[str, Any] = {
        "id": view.features[row],
        "name": view.name(row),
        "taxonomy": view.taxonomy[row] if isinstance(view.taxonomy[row], str) else "",
        "model": _in_bytes(view.observations.values[row]),
    }
    if axis and (shares := view.observations.shares) is not None:
        scale = {"ticks": list(axis.ticks.items()), "limits": axis.limits, "divider": axis.divider}
        described["relative"] = _in_bytes(axis.heights(shares[row], spread=True)) | scale
    return described


def _in_bytes(values: np.ndarray) -> dict[str, Any]:
    """A byte per sample is as fine as the chart can show."""
    values = values.astype(float)
    low, span = values.min(), np.ptp(values) or 1.0
    levels = np.rint((values - low) / span * 255).astype(np.uint8)
    return {"low": low, "span": span, "levels": base64.b64encode(levels.tobytes()).decode()}


def _term_data(view: View, term: TermView, axes: dict[int, ShareAxis], ranks: dict[Any, int]) -> dict[str, Any]:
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
        "limit": term.colour_limit,
        "sizeTimes": view.size_times(term),
        "sizeMap": term.located and _size_map(view, term),
        "entries": [
            {
                "feature": row,
                "p": _number(term.pvalue[row]),
                "q": _number(term.qvalue[row]),
                "rank": ranks.get((view.features[row], term.name)),
                "comparison": term.findings[row].comparison if row in term.findings else term.title,
                "sizeTitle": view.size_title(term, row),
                "verdict": sentence_of(view.verdict(term, row)),
                "windows": [_window_data(view, term, window) for window in term.windows(row)],
                "sizeAxis": np.isfinite(term.sizes.estimate[row]).any().item()
                and _axis_data(view.size_axis(term, row)),
                "curves": base64.b64encode(curves.tobytes()).decode(),
            }
            for row, curves in zip(rows, np.concatenate(parts, axis=1).astype("<f4"), strict=True)
        ],
    }


def _size_map(view: View, term: TermView) -> dict[str, Any]:
    limit = term.size_limit
    key = SizeAxis.between(-limit, limit, is_ratio=view.summary.gives_ratios, most=3)
    return {"columns": term.size_columns.tolist(), "limit": limit, "ticks": list(key.ticks.items())}


def _axis_data(axis: SizeAxis) -> dict[str, Any]:
    return {
        "limits": np.round(axis.limits, 9).tolist(),
        "ticks": [[round(at, 9), text] for at, text in axis.ticks.items()],
    }


def _window_data(view: View, term: TermView, window: Window) -> dict[str, Any]:
    return {
        "size": view.summary.size(window),
        "when": view.summary.when(term.name, window),
        "outer": view.summary.outer(term.name, window),
        "hasOuter": window.has_outer,
        "wherePresent": view.summary.where_present(window),
        "shares": window.share_words and window.share_words + view.summary.halves(term.name),
        "presence": window.presence_words,
        "moved": _number(abs(window.shares[1] - window.shares[0])),
        "present": _number(window.presence[1]),
        "estimate": _number(window.estimate),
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
