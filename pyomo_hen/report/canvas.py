"""Matplotlib figures on which users' text stays text. The only module that imports it."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter

from pyomo_hen.core.errors import InputWarning
from pyomo_hen.io.files import write_atomically
from pyomo_hen.report.style import INK, MUTED, RULE

_FONT = "DejaVu Sans"
_DPI, _MOST_PIXELS = 200, 8000
_STYLE = {
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}
_NO_DATE = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


class Picture(Figure):
    """A Figure that a notebook shows without pyplot."""

    def _repr_svg_(self) -> str:
        return svg(self)


@contextmanager
def styled(salt: str = "pyomo_hen") -> Iterator[None]:
    """Our style in place of the user's, whose fonts or TeX would undo the layout."""
    style: Any = ["default", {**_STYLE, "svg.hashsalt": salt}]
    with matplotlib.style.context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


@contextmanager
def chart(x_label: str, y_label: str) -> Iterator[tuple[Figure, Axes]]:
    """A figure with one pair of axes, to be drawn inside the block."""
    with styled():
        figure = Picture(figsize=(6.4, 4.2), layout="constrained")
        axes = figure.add_subplot()
        axes.set_xlabel(x_label, **plain(x_label))
        axes.set_ylabel(y_label, **plain(y_label))
        yield figure, axes
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(_tick))
        if max(map(abs, axes.get_xlim())) >= 1e5:
            axes.locator_params(axis="x", nbins=5)


def _tick(value: float, _: object) -> str:
    return f"{round(value, 12) + 0.0:,.11g}"


@contextmanager
def sheet(width: float, height: float) -> Iterator[tuple[Figure, Axes]]:
    """A blank figure whose coordinates are points from its top left corner."""
    with styled():
        figure = Picture(figsize=(width / 72, height / 72))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
        axes.set_axis_off()
        yield figure, axes


def plain(text: str) -> dict[str, Any]:
    """Text properties that show `text` letter for letter, in fonts that have its letters."""
    fonts = dict.fromkeys([_FONT, *filter(None, map(_font_with, text)), "sans-serif"])
    return {"parse_math": False, "usetex": False, "fontfamily": list(fonts)}


@lru_cache(maxsize=4096)
def _font_with(letter: str) -> str | None:
    if letter.isascii() or get_font(findfont(_FONT)).get_char_index(ord(letter)):
        return _FONT
    for entry in sorted(fontManager.ttflist, key=lambda entry: entry.name):
        if entry.style == "normal" and entry.weight == 400 and "Last Resort" not in entry.name:
            try:
                if get_font(entry.fname).get_char_index(ord(letter)):
                    return entry.name
            except (OSError, RuntimeError):  # removed since matplotlib listed it
                continue
    return None


@lru_cache(maxsize=4096)
def width(text: str, size: float, weight: str = "normal") -> float:
    """The width of the longest line, in points."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        font = FontProperties(family=plain(text)["fontfamily"], size=size, weight=weight)
        measure = text_to_path.get_text_width_height_descent
        # Hinting widens small text on a screen.
        return 1.06 * max(measure(line, font, False)[0] for line in text.split("\n"))


def _rendered(figure: Figure, kind: str, salt: str) -> bytes:
    buffer = io.BytesIO()
    dpi = min(_DPI, _MOST_PIXELS / max(figure.get_size_inches()))
    with styled(salt):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_DATE.get(kind))
    return buffer.getvalue()


def svg(figure: Figure, salt: str = "pyomo_hen") -> str:
    """The <svg> element. Pictures on one page each need their own `salt`."""
    text = _rendered(figure, "svg", salt).decode()
    return text[text.index("<svg") :]


def save_picture(figure: Figure, path: str | os.PathLike) -> None:
    kind = Path(path).suffix.lower()[1:]
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text()}
    missing = "".join(sorted(letter for letter in letters if not _font_with(letter)))
    if missing and kind != "svg":
        message = f"{path}: no installed font has {missing[:20]}; install one, or use SVG"
        warnings.warn(InputWarning(message), stacklevel=2)
    write_atomically(path, _rendered(figure, kind, "pyomo_hen"))
