"""The report: one HTML file. The browser draws heat maps and findings on demand, so thousands cost little."""

import base64
from collections import Counter
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import jinja2
import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.labels import time_words
from lsvcmm_cli.report import opening
from lsvcmm_cli.report.community import verdicts
from lsvcmm_cli.report.doubts import doubts_of, without_folders
from lsvcmm_cli.report.figures import diagnostics
from lsvcmm_cli.report.figures.canvas import Canvas, rendered, style
from lsvcmm_cli.report.figures.community import community_figures
from lsvcmm_cli.report.figures.composition import composition_figures
from lsvcmm_cli.report.figures.courses import by_pattern, courses
from lsvcmm_cli.report.figures.screen import has_screen_map, screen_map
from lsvcmm_cli.report.figures.tree import has_tree, tree
from lsvcmm_cli.report.literature import references_in
from lsvcmm_cli.report.methods import methods_paragraph
from lsvcmm_cli.report.near_miss import near_miss_lines
from lsvcmm_cli.report.page_data import page_data
from lsvcmm_cli.report.reference import reference_lines, wide_shift_lines
from lsvcmm_cli.report.view import TermView, View
from lsvcmm_cli.results.ownership import is_report
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import REPORT_FILE
from lsvcmm_cli.results.staging import replacing

_SCREEN_ROWS, _TREE_ROWS = 60, 20
# Of each kind. `lsvcmm plot` draws them all.
_MOST_FIGURES = 6
# More points or lines than this are drawn as pixels, to keep the page small.
_MOST_SHAPES = 400
_SCRIPTS = ("drawing.js", "charts.js", "saving.js", "lookup.js", "table.js", "report.js")


class Picture(NamedTuple):
    name: str
    source: str
    width: int
    height: int
    description: str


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
    record, summary = view.record, view.summary
    with style():
        pictures = _pictures(view, tested)
    return environment.from_string((assets / "report.html").read_text("utf-8")).render(
        style=(assets / "report.css").read_text("utf-8"),
        script="".join((assets / name).read_text("utf-8") for name in _SCRIPTS),
        view=view,
        downloads=downloads,
        run=record,
        question=opening.question(view),
        study=opening.study_words(view),
        sentences=opening.leading_sentences(view),
        link=lambda finding: (
            "#findings&" + urlencode({"feature": finding.feature, "of": finding.term}, errors="replace")
        ),
        tallies={term: words for term, words in summary.tallies().items() if term not in summary.quiet_measurements()},
        doubts=doubts_of(record),
        notes=[without_folders(note, record) for note in record.notes],
        settings={key: without_folders(_as_words(value), record) for key, value in record.settings.items()},
        tested=tested,
        has_curves=any(term.about.has_curve for term in view.terms),
        findings=summary.findings,
        table_file="findings.tsv" if summary.has_sizes else "intervals.tsv",
        found_features=len({finding.feature for finding in summary.findings}),
        times=[time_words(time) for time in view.design.grid],
        left_out={name: results.tables[name]["reason"].value_counts().items() for name in ("samples", "features")},
        pictures=pictures,
        verdicts=list(verdicts(results, summary)),
        wide_shift=list(wide_shift_lines(results, summary)),
        unsized=Counter(finding.unsized for finding in summary.findings if finding.unsized),
        against=[*summary.other_ranks(), *near_miss_lines(results, summary), *reference_lines(results, summary)],
        has_shares=any(window.share_words for finding in summary.findings for window in finding.windows),
        methods=(paragraph := methods_paragraph(view)),
        references=references_in(paragraph),
        data=page_data(view),
    )


def _pictures(view: View, tested: list[TermView]) -> dict[str, list[Picture]]:
    """By section."""
    unscreened = [term for term in view.terms if not term.about.screened] or view.terms[:1]
    coursed = [term for term in view.terms if by_pattern(term)][:_MOST_FIGURES]
    branched = [term for term in unscreened if has_tree(view, term)][:_MOST_FIGURES]
    return {
        "composition": [
            _picture(name, draw()) for name, draw in list(composition_figures(view, unscreened))[:_MOST_FIGURES]
        ],
        "community": [_picture(name, draw()) for name, draw in community_figures(view, view.terms)],
        "courses": [_picture(f"courses_{term.name}", courses(view, term)) for term in coursed],
        "tree": [_picture(f"tree_{term.name}", tree(view, term, _TREE_ROWS)) for term in branched],
        "screen": [_picture("screen", screen_map(view, _SCREEN_ROWS))] if has_screen_map(view) else [],
        "visits": [_picture("visits", diagnostics.visits(view))],
        "pvalues": [_picture("pvalues", diagnostics.pvalue_histograms(view, tested))] if tested else [],
    }


def _picture(name: str, figure: Canvas) -> Picture:
    for shapes in (shapes for axes in figure.axes for shapes in axes.collections):
        shapes.set_rasterized(max(np.size(shapes.get_offsets()) // 2, len(shapes.get_paths())) > _MOST_SHAPES)
    encoded = base64.b64encode(rendered(figure, "svg", dpi=200)).decode()
    width, height = np.rint(figure.get_size_inches() * 110).astype(int).tolist()
    return Picture(name, f"data:image/svg+xml;base64,{encoded}", width, height, figure.description)


def _as_words(value: Any) -> str:
    return "" if value is None else ", ".join(map(str, value)) if isinstance(value, list) else str(value)
