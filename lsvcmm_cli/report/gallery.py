"""Choose figures, and hand them out or save them as files."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from lsvcmm_cli.errors import DataError, UsageError, listing, suggestion
from lsvcmm_cli.labels import is_opaque, shortened, taxon_name
from lsvcmm_cli.options import converters as to
from lsvcmm_cli.options.keywords import Assignments
from lsvcmm_cli.report.figure_style import figure_style_of
from lsvcmm_cli.report.figures import diagnostics, maps
from lsvcmm_cli.report.figures.canvas import Canvas, rendered, style
from lsvcmm_cli.report.figures.community import community_figures
from lsvcmm_cli.report.figures.composition import composition_figures
from lsvcmm_cli.report.figures.courses import by_pattern, courses
from lsvcmm_cli.report.figures.finding import MOST_PANELS, finding, panels
from lsvcmm_cli.report.figures.screen import has_screen_map, screen_map
from lsvcmm_cli.report.figures.tree import has_tree, tree
from lsvcmm_cli.report.view import RELATIVE, SCALES, SHARES, TermView, View
from lsvcmm_cli.results.ownership import headed_by, refuse_to_replace
from lsvcmm_cli.results.results import Results, require_results
from lsvcmm_cli.results.schema import FIGURE_FORMATS
from lsvcmm_cli.results.staging import replacing
from lsvcmm_cli.results.tsv import to_text

_LONGEST_STEM_BYTES = 180
# Not .tsv alone, which in the results' own folder would make the data of pvalues.png replace pvalues.tsv.
DATA_ENDING = ".data.tsv"

Drawing = tuple[str, Callable[[], Canvas]]


def plot(
    results: Results,
    features: str | Sequence[str] = (),
    terms: str | Sequence[str] = (),
    *,
    scale: str | None = None,
    top: int = 10,
    rows: int = 30,
    as_panels: bool = False,
    labels: Assignments = (),
    colours: Assignments = (),
    events: Assignments = (),
    width: float | None = None,
) -> dict[str, Canvas]:
    """Draw the figures of `lsvcmm plot`.

    Parameters
    ----------
    results
        From `fit` or `read_results`.
    features, terms
        IDs or names to draw. By default, the overviews and the leading findings of every term.
    scale
        'shares' shows relative abundance and fold changes, 'model' the values and curves that the model saw, and
        'relative' relative abundance beside those curves.
    top
        How many findings get a figure of their own.
    rows
        The most features in an overview or a heat map.
    as_panels
        Draw the taxa as lettered panels of one figure for each term.
    labels
        New names for levels, features or the time column.
    colours
        A matplotlib colour for each level.
    events
        A time, or a pair of times, to mark under each name.
    width
        In millimetres. Text keeps its size.

    Returns
    -------
    dict
        matplotlib figures, by the names of their files. Each has its numbers as `data`.

    Examples
    --------
    >>> import lsvcmm
    >>> study = "example_data/otu.biom", "example_data/meta.tsv"
    >>> results = lsvcmm.fit(*study, "~ genotype", reference={"genotype": "WT"})
    >>> list(lsvcmm.plot(results, "Otu0018", labels={"KO": "Knockout"}, events={"antibiotic": (0, 4)}))
    ['Otu0018_genotype_T.KO']
    """
    require_results(results)
    features, terms = to.argument("features", features, to.texts), to.argument("terms", terms, to.texts)
    top, rows = to.argument("top", top, to.whole(0)), to.argument("rows", rows, to.whole(1))
    scale = None if scale is None else to.argument("scale", scale, to.text)
    width = None if width is None else to.argument("width", width, to.number())
    view = View(results, figure_style_of(results, labels, colours, events, width))
    with style():
        return {
            stem: draw() for stem, draw in choose(view, features, terms, scale, top, rows, as_panels=as_panels).items()
        }


def choose(
    view: View,
    features: Sequence[str],
    names: Sequence[str],
    scale: str | None,
    top: int,
    most_rows: int,
    *,
    as_panels: bool,
) -> dict[str, Callable[[], Canvas]]:
    """What to draw, by names that are fit for files."""
    terms, scale, rows = _terms(view, names), _scale(view, scale), _rows(view, features)
    drawings = [] if rows else list(_overviews(view, terms, scale, most_rows))
    if as_panels:
        drawings += [
            _panels(view, term, panel_rows, scale)
            for term in terms
            if (panel_rows := rows or term.shown[: min(top, MOST_PANELS)])
        ]
    else:
        chosen = [(term, row) for row in rows for term in terms] or _leading(view, terms, top)
        drawings += [_finding(view, term, row, scale) for term, row in chosen]
    stems: dict[str, Drawing] = {}
    for title, draw in drawings:
        stem = _file_stem(title)
        while stem.casefold() in stems:
            stem += "_"
        stems[stem.casefold()] = stem, draw
    return dict(stems.values())


def _terms(view: View, names: Sequence[str]) -> list[TermView]:
    """A term goes by its name, or by the words that the summary gives it."""
    terms = {view.summary.comparisons[term.name]: term for term in view.terms}
    terms |= {term.name: term for term in view.all_terms}
    for name in names:
        if name not in terms:
            raise DataError(f"The results have no term {name!r}. {suggestion(name, terms)}")
    return list({terms[name].name: terms[name] for name in names}.values()) or view.terms


def _scale(view: View, scale: str | None) -> str:
    if scale is None or scale in view.scales:
        return scale or view.scales[0]
    if scale not in SCALES:
        raise UsageError(f"There is no scale {scale!r}. {suggestion(scale, SCALES)}")
    cause = "they were written by an earlier lsvcmm. Run the fit again, or leave out --scale"
    if scale == RELATIVE and not view.scale.is_compositional:
        transform = "log" if view.scale.are_intensities else "none"
        cause = f"the values are no parts of a whole (--transform {transform}). Leave out --scale"
    raise DataError(
        f"These results hold no {'fold changes' if scale == SHARES else 'relative abundances'}, since {cause}."
    )


def _rows(view: View, features: Sequence[str]) -> list[int]:
    """A feature goes by its ID, or by the short name that the report gives it."""
    names = view.results.names
    rows = {names[feature]: row for feature, row in view.row_of.items()} | view.row_of
    short_names = list(map(taxon_name, view.features, view.taxonomy))
    reasons = view.results.features.set_index("feature")["reason"]
    for feature in (feature for feature in features if feature not in rows):
        if feature in reasons:
            raise DataError(
                f"Feature {feature!r} was not fitted ({reasons[feature]}). Lower --min-prevalence to see it."
            )
        if feature in short_names:
            meant = (candidate for candidate, name in zip(view.features, short_names, strict=True) if name == feature)
            raise DataError(
                f"Several features are named {feature!r}. Give one's ID from features.tsv: {listing(meant)}."
            )
        raise DataError(f"The results have no feature {feature!r}. {suggestion(feature, rows)}")
    return list(dict.fromkeys(rows[feature] for feature in features))


def _overviews(view: View, terms: list[TermView], scale: str, most_rows: int) -> Iterator[Drawing]:
    yield "visits", partial(diagnostics.visits, view)
    if tested := [term for term in terms if np.isfinite(term.pvalue).any()]:
        yield "pvalues", partial(diagnostics.pvalue_histograms, view, tested)
    yield from composition_figures(view, [term for term in terms if not term.about.screened] or terms[:1])
    yield from community_figures(view, terms)
    if has_screen_map(view) and any(term.about.screened for term in terms):
        yield "screen", partial(screen_map, view, most_rows)
    for term in (term for term in terms if term.shown and not term.about.screened):
        if not term.about.joint:
            yield f"heatmap_{term.name}", partial(maps.heat_map, view, term, term.shown[:most_rows])
        if scale == SHARES and term.located:
            yield f"overview_{term.name}", partial(maps.overview, view, term, most_rows)
        if scale == SHARES and by_pattern(term):
            yield f"courses_{term.name}", partial(courses, view, term)
        if has_tree(view, term):
            yield f"tree_{term.name}", partial(tree, view, term, most_rows)


def _leading(view: View, terms: list[TermView], top: int) -> list[tuple[TermView, int]]:
    """The findings that the summary would print. Without any, the nearest of each term in turn."""
    named = {term.name: term for term in terms}
    if findings := view.summary.leading(top, named):
        return [(named[finding.term], view.row_of[finding.feature]) for finding in findings]
    nearest = [(place, term, row) for term in terms for place, row in enumerate(term.shown) if not term.about.joint]
    return [
        (term, row) for _, term, row in sorted(nearest, key=lambda entry: (entry[0], entry[1].pvalue[entry[2]]))[:top]
    ]


def save(drawings: dict[str, Callable[[], Canvas]], folder: Path, prefix: str, kind: str, dpi: int) -> bool:
    """Each figure, with its numbers beside it. Gives whether the font lacked any letter."""
    with style() as warnings, replacing(folder, prefix) as stage:
        for stem, draw in drawings.items():
            figure = draw()
            is_ours = partial(_holds_figure_data, columns=list(figure.data))
            refuse_to_replace(folder, {f"{prefix}{stem}{DATA_ENDING}": is_ours}, has_prefix=False)
            (stage / f"{prefix}{stem}.{kind}").write_bytes(rendered(figure, kind, dpi))
            (stage / f"{prefix}{stem}{DATA_ENDING}").write_bytes("".join(to_text(figure.data)).encode(errors="replace"))
    return any("Glyph" in str(warning.message) for warning in warnings)


def _holds_figure_data(path: Path, columns: list[str]) -> bool:
    """By its header; or, since other options and versions give other columns, by the figure beside it."""
    stem = path.name.removesuffix(DATA_ENDING)
    return headed_by(columns)(path) or any(path.with_name(f"{stem}.{kind}").is_file() for kind in FIGURE_FORMATS)


def _file_stem(title: str) -> str:
    """Letters, their marks and digits of any script, within the 255 bytes that a file's name may have."""
    letters = unicodedata.normalize("NFC", title)
    kept = "".join(letter if unicodedata.category(letter)[0] in "LMN" or letter in ".-" else "_" for letter in letters)
    stem = re.sub("_+", "_", kept).strip("_.-")[:120]
    while len(stem.encode()) > _LONGEST_STEM_BYTES:
        stem = stem[: len(stem) // 2] + stem[len(stem) // 2 + 1 :]
    return stem


def _finding(view: View, term: TermView, row: int, scale: str) -> Drawing:
    feature = view.features[row]
    stem = shortened(feature, 64) if len(feature) <= 40 or is_opaque(feature) else view.results.names[feature]
    title = f"{stem}_{term.name}"
    return _titled(title, scale), partial(finding, view, term, row, scale)


def _panels(view: View, term: TermView, rows: list[int], scale: str) -> Drawing:
    if len(rows) > MOST_PANELS:
        raise UsageError(f"One figure takes up to {MOST_PANELS} taxa, and {len(rows)} were named. Draw them in turns.")
    return _titled(f"panels_{term.name}", scale), partial(panels, view, term, rows, scale)


def _titled(title: str, scale: str) -> str:
    return shortened(title, 110) + "_relative" if scale == RELATIVE else title
