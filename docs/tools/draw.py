"""Draws the tutorial's, the retrofit's and the proofs' figures: `python docs/tools/draw.py`."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pyomo_hen as hen
from pyomo_hen.report.canvas import save_picture

ROOT = Path(__file__).resolve().parents[2]
IMAGES = ROOT / "docs" / "images"
sys.path.insert(0, str(ROOT / "tests"))

from documented_code import run_page  # noqa: E402

RED, BLUE, AMBER, INK = "#c0392b", "#1f6fb2", "#b9770e", "#222222"
STYLE = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "svg.fonttype": "none",
    "svg.hashsalt": "docs",
}


def envelope(axes: Axes) -> None:
    def draw(low: float, high: float, **style: object) -> None:
        weight = np.linspace(0, 1, 40)
        area = ((1 - weight) * low**0.5 + weight * high**0.5) ** 2 / 20
        axes.plot(low + weight * (high - low), area, **style)

    axes.plot([100, 900], [5, 45], color=INK, label="true area")
    draw(100, 500, color=AMBER, linestyle="--", label="after a branch at 500 kW")
    draw(500, 900, color=AMBER, linestyle="--")
    draw(100, 900, color=BLUE, label="envelope, 100 to 900 kW")
    axes.plot([500, 500], [20, 25], "o:", color=INK, markersize=4)
    axes.text(485, 26, "25", ha="right")
    axes.text(515, 18, "20", color=BLUE)
    axes.set(
        xlabel="duty, kW", ylabel="area at 20 K, m²", xticks=range(100, 901, 200), ylim=(0, 50)
    )
    axes.set_title("The envelope")
    axes.legend(frameon=False, loc="upper left")


def moments(axes: Axes) -> None:
    axes.fill_between([0, 300], [0, 300], color=BLUE, alpha=0.25, linewidth=0)
    axes.fill_between([300, 600], [300, 600], color=RED, alpha=0.2, linewidth=0)
    axes.plot([0, 600], [0, 600], color=INK, label="two units in series")
    axes.plot([300, 600], [0, 300], "--", color=RED, label="unit 2, if it too were first")
    axes.text(205, 45, "unit 1\n45,000", ha="center")
    axes.text(440, 240, "unit 2\n135,000", ha="center")
    axes.set(xlabel="duty of the units, kW", ylabel="heat H already exchanged, kW")
    axes.set(xlim=(0, 600), ylim=(0, 700), xticks=[0, 300, 600], yticks=[0, 300, 600])
    axes.set_title("The moments")
    axes.legend(frameon=False, loc="upper left")


def prices(axes: Axes) -> None:
    low, high = np.linspace(0, 86, 87), np.linspace(0, 100, 21)
    edges, steps = [0, 40, 60, 80, 100], [42, 50, 60, 90]
    axes.stairs(steps, edges, fill=True, color=BLUE, alpha=0.2)
    axes.stairs(steps, edges, baseline=None, color=BLUE, linewidth=1.5)
    for start, end, price in zip(edges, edges[1:], steps, strict=False):
        axes.text((start + end) / 2, price - 7, str(price), color=BLUE, ha="center")
    axes.plot(low, 30 + 1200 / (100 - low), color=AMBER)
    axes.plot(high, 80 + 1200 / (200 - high), color=RED)
    axes.text(2, 90, "cost from high-pressure steam", color=RED)
    axes.text(2, 53, "cost from low-pressure steam", color=AMBER)
    axes.text(50, 15, "what the feed pays: this area × 10 kW/K = 56,800", ha="center")  # noqa: RUF001
    axes.set(xlabel="x, the feed's kelvin above its supply", ylabel="per kW-year")
    axes.set(xlim=(0, 100), ylim=(0, 115))


def save(name: str, *panels: Callable[[Axes], None]) -> None:
    with mpl.rc_context(STYLE):
        figure = Figure(figsize=(7.6, 3.6), layout="constrained")
        for panel, axes in zip(
            panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True
        ):
            panel(axes)
        figure.savefig(IMAGES / name, metadata={"Date": None})


def tutorial() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_page(ROOT / "docs" / "tutorial.md", ROOT)
        for name in ("grid", "composites"):
            shutil.copyfile(f"pictures/{name}.svg", IMAGES / f"tutorial-{name}.svg")


def retrofit() -> None:
    result = hen.retrofit(ROOT / "examples" / "preheat.xlsx")
    save_picture(hen.plot_grid(result), IMAGES / "retrofit.svg")


if __name__ == "__main__":
    retrofit()
    save("method.svg", envelope, moments)
    save("transport-bound.svg", prices)
    tutorial()
