"""The report: one HTML file. The browser draws heat maps and findings on demand, so thousands cost little."""

import base64
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from lsvcmm_cli.labels import time_words
from lsvcmm_cli.report import figures
from lsvcmm_cli.report.methods import CITATION, methods_paragraph
from lsvcmm_cli.report.view import GROUP_COLOURS, HIGHER_COLOURS, LOWER_COLOURS, MISSING_COLOUR, TermView, View
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import REPORT_FILE
from lsvcmm_cli.results.staging import replacing


def write_report(results: Results, folder: Path, prefix: str) -> Path:
    page = render_report(View(results))
    with replacing(folder, prefix) as stage:
        (stage / (prefix + REPORT_FILE)).write_text(page, encoding="utf-8", errors="replace")
    return folder / (prefix + REPORT_FILE)


def render_report(view: View) -> str:
    assets = resources.files(__package__) / "assets"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    results = view.results
    tested = [term for term in view.terms if np.isfinite(term.pvalue).any()]
    with figures.style():
        pictures = {
            "visits": _picture(figures.visits(view)),
            "pvalues": tested and _picture(figures.pvalue_histograms(tested)),
        }
    return environment.from_string((assets / "report.html").read_text("utf-8")).render(
        style=(assets / "report.css").read_text("utf-8"),
        script="".join((assets / name).read_text("utf-8") for name in ("charts.js", "report.js")),
        view=view,
        run=results.run,
        table_name=Path(results.run["inputs"]["table"]["path"]).name,
        tested=tested,
        findings=len(results.significant),
        found_features=results.significant["feature"].nunique(),
        times=[time_words(time) for time in view.design["grid"]],
        left_out={name: results.tables[name]["reason"].value_counts().items() for name in ("samples", "features")},
        pictures=pictures,
        methods=methods_paragraph(view),
        citation=CITATION,
        data=_page_data(view),
    )


def _picture(figure: Figure) -> dict[str, Any]:
    encoded = base64.b64encode(figures.rendered(figure, "png", dpi=200)).decode()
    return {"source": f"data:image/png;base64,{encoded}", "width": round(figure.get_figwidth() * 110)}


def _page_data(view: View) -> dict[str, Any]:
    rows = sorted({row for term in view.terms for row in term.shown})
    return {
        "grid": view.grid.tolist(),
        "gridWords": [time_words(time) for time in view.design["grid"]],
        "dates": view.design["dates"],
        "time": view.observations.time.tolist(),
        "subject": view.observations.subject.tolist(),
        "labels": {"time": view.time_label, "value": view.value_label, "effect": view.effect_label},
        "level": view.settings["level"],
        "colours": {
            "groups": GROUP_COLOURS,
            "lower": LOWER_COLOURS,
            "higher": HIGHER_COLOURS,
            "missing": MISSING_COLOUR,
        },
        "features": {row: _feature_data(view, row) for row in rows},
        "terms": [_term_data(view, term) for term in view.terms],
    }


def _feature_data(view: View, row: int) -> dict[str, Any]:
    """A byte per sample is as fine as the chart can show."""
    values = view.observations.values[row].astype(float)
    low, span = values.min(), np.ptp(values) or 1.0
    levels = np.rint((values - low) / span * 255).astype(np.uint8)
    return {
        "id": view.features[row],
        "name": view.name(row),
        "taxonomy": view.taxonomy[row] if isinstance(view.taxonomy[row], str) else "",
        "low": low,
        "span": span,
        "levels": base64.b64encode(levels.tobytes()).decode(),
    }


def _term_data(view: View, term: TermView) -> dict[str, Any]:
    rows = term.shown
    curves = np.stack([term.estimate[rows], term.center[rows], term.lower[rows], term.upper[rows]], axis=1)
    curves = np.concatenate([curves, view.group_means(term, rows)], axis=1).astype("<f4")
    return {
        "name": term.name,
        "title": term.title,
        "caption": term.caption,
        "joint": term.about["joint"],
        "groupNames": term.about["groups"],
        "groups": term.groups.tolist(),
        "limit": term.colour_limit,
        "entries": [
            {
                "feature": row,
                "p": None if np.isnan(term.pvalue[row]) else term.pvalue[row],
                "q": None if np.isnan(term.qvalue[row]) else term.qvalue[row],
                "significant": bool(term.significant[row]),
                "when": term.when(row),
                "peak": term.peak(row) or None,
                "curves": base64.b64encode(own.tobytes()).decode(),
            }
            for row, own in zip(rows, curves, strict=True)
        ],
    }
