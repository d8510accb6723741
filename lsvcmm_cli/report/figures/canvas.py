"""What all figures share: their style, their size, and the data that they carry."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsvcmm_cli.labels import shortened

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,
    "text.usetex": False,
    "date.epoch": "1970-01-01T00:00:00",
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "lsvcmm",
}
_MM_PER_INCH = 25.4
# Of the titles' font, with room to spare.
_LETTERS_PER_INCH = 14


class Canvas(Figure):
    """A matplotlib figure with the numbers that it shows, as `data`. Its text stays editable in SVG and PDF.

    `description` says what it shows, for a reader who cannot see it.
    """

    data: pd.DataFrame
    description = ""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def entitle(self, *lines: str, size: float = 9) -> None:
        self.suptitle("\n".join(wrapped(line, self.letters) for line in lines), fontsize=size)

    def explain(self, *sentences: str) -> None:
        self.supxlabel(textwrap.fill(" ".join(sentences), round(1.3 * self.letters)), fontsize=7)

    @property
    def letters(self) -> int:
        return round(self.get_figwidth() * _LETTERS_PER_INCH)


def canvas(width: float, height: float, millimetres: float | None = None) -> Canvas:
    """The size is in inches, unless the user set a width. Text keeps its size."""
    return Canvas(figsize=(millimetres / _MM_PER_INCH if millimetres else width, height))


def columns_that_fit(most: int, inches_each: float, millimetres: float | None) -> int:
    return most if millimetres is None else max(min(int(millimetres / _MM_PER_INCH / inches_each), most), 1)


@contextmanager
def style() -> Iterator[list[warnings.WarningMessage]]:
    """Yields the warnings that drawing gives, such as a letter that the font lacks."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield caught


def rendered(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    undated: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated.get(kind))
    return buffer.getvalue()


def legend(place: Axes | Canvas, handles: list[Any], names: list[str], columns: int) -> None:
    """Below an axes, or below the whole figure."""
    # Named afterwards, since some versions of matplotlib leave out a name that starts with an underscore.
    where: dict[str, Any] = {"loc": "outside lower center"}
    if isinstance(place, Axes):
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2)}
    drawn = place.legend(handles, [" "] * len(names), ncols=columns, fontsize=7, **where)
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set_text(name)


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(shortened(text, 4 * width), width)
