"""Choose figures, and save them as files."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lsvcmm_cli.errors import DataError, suggestion
from lsvcmm_cli.report import figures
from lsvcmm_cli.report.view import TermView, View
from lsvcmm_cli.results.staging import replacing

Drawing = tuple[str, Callable[[], Figure]]


def chosen_terms(view: View, names: Sequence[str]) -> list[TermView]:
    terms = {term.name: term for term in view.terms}
    for name in names:
        if name not in terms:
            raise DataError(f"The results have no term {name!r}. {suggestion(name, terms)}")
    return [terms[name] for name in dict.fromkeys(names or terms)]


def feature_drawings(view: View, terms: list[TermView], features: Sequence[str]) -> Iterator[Drawing]:
    """A feature goes by its ID, or by the short name that the report gives it."""
    rows = {view.name(row): row for row in range(len(view.features))}
    if len(rows) < len(view.features):
        rows = {}
    rows |= {feature: row for row, feature in enumerate(view.features)}
    reasons = view.results.features.set_index("feature")["reason"]
    for feature in dict.fromkeys(features):
        if feature not in rows and feature in reasons:
            raise DataError(
                f"Feature {feature!r} was not fitted ({reasons[feature]}). Lower --min-prevalence to see it."
            )
        if feature not in rows:
            raise DataError(f"The results have no feature {feature!r}. {suggestion(feature, rows)}")
        yield from (_finding(view, term, rows[feature]) for term in terms)


def overview_drawings(view: View, terms: list[TermView], top: int, heat_rows: int) -> Iterator[Drawing]:
    yield "visits", partial(figures.visits, view)
    if tested := [term for term in terms if np.isfinite(term.pvalue).any()]:
        yield "pvalues", partial(figures.pvalue_histograms, tested)
    curves = [term for term in terms if term.shown and not term.about["joint"]]
    for term in curves:
        yield f"heatmap_{term.name}", partial(figures.heat_map, view, term, term.shown[:heat_rows])
    ranked = [
        (not term.significant[row], place, term.pvalue[row], index, row)
        for index, term in enumerate(curves)
        for place, row in enumerate(term.shown[:top])
    ]
    findings = [entry for entry in ranked if not entry[0]] or ranked
    yield from (_finding(view, curves[index], row) for *_, index, row in sorted(findings)[:top])


def save(drawings: list[Drawing], folder: Path, prefix: str, kind: str, dpi: int) -> tuple[list[str], bool]:
    """Gives the files' names, and whether the font lacked any letter."""
    names: dict[str, str] = {}
    with figures.style() as warnings, replacing(folder, prefix) as stage:
        for title, draw in drawings:
            stem = prefix + re.sub(r"[^A-Za-z0-9.-]+", "_", title).strip("_.-")[:120]
            while stem.casefold() in names:
                stem += "_"
            names[stem.casefold()] = name = f"{stem}.{kind}"
            (stage / name).write_bytes(figures.rendered(draw(), kind, dpi))
    return list(names.values()), any("Glyph" in str(warning.message) for warning in warnings)


def _finding(view: View, term: TermView, row: int) -> Drawing:
    feature = view.features[row]
    return f"{feature if len(feature) <= 40 else view.name(row)}_{term.name}", partial(figures.finding, view, term, row)
