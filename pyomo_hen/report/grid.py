"""The grid diagram: hot streams over cold, with the hot end on the left."""

import math
import textwrap
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from pyomo_hen.core.errors import InputError, choice, printable, whole_number
from pyomo_hen.core.network import Network
from pyomo_hen.core.pinch import pinch_targets
from pyomo_hen.core.result import Result
from pyomo_hen.report.crossing import heat_across
from pyomo_hen.report.layout import BELOW, LANE, RADIUS, SLOPE, SMALL, Layout, Passage, Row
from pyomo_hen.report.style import (
    BAND,
    COLD,
    DEGREES,
    HOT,
    INK,
    MUTED,
    PINCH,
    amount,
    degrees,
    shortened,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN, _TOP, _SIZE, _NAME_LETTERS = 14.0, 44.0, 8.5, 28
_MOST_STEPS = 4
_FILLS = {"heater": HOT, "cooler": COLD}
_DASHES = (0, (4, 2.5))


def network_of(subject: Network | Result) -> Network:
    """A network itself, or a result's."""
    if isinstance(subject, Result):
        if subject.network is None:
            raise InputError(f"the result is '{subject.status}' and holds no network")
        return subject.network
    if not isinstance(subject, Network):
        raise InputError(f"expected a Network or a Result, not a {type(subject).__name__}")
    return subject


def plot_grid(network: Network | Result, period: int | str = 0) -> "Figure":
    """The grid diagram in one period, given by name or position (0 is nominal)."""
    network = network_of(network)
    names = network.problem.period_names
    if isinstance(period, str):
        period = names.index(choice(period, "period", names))
    return _Grid(network, whole_number(period, "period", 0, len(names) - 1)).draw()


def network_svg(network: Network) -> str:
    """The grid diagram as an <svg> element."""
    from pyomo_hen.report.canvas import svg

    return svg(plot_grid(network))


def _name(text: str) -> str:
    """A name on one or two lines."""
    lines = textwrap.wrap(printable(text), _NAME_LETTERS)
    if len(lines) > 2:
        lines[1:] = [shortened(" ".join(lines[1:]), _NAME_LETTERS)]
    return "\n".join(lines)


class _Grid:
    axes: "Axes"

    def __init__(self, network: Network, period: int) -> None:
        from pyomo_hen.report import canvas

        self.canvas, self.network, self.period = canvas, network, period
        self.layout = Layout(network, period, _TOP, canvas.width)
        self.problem, self.rows = self.layout.problem, self.layout.rows
        self.unit = DEGREES[self.problem.temperature_unit]
        self.pinch = pinch_targets(self.problem).pinch
        self.across = heat_across(network, self.pinch, period) if self.pinch else []
        self.bottom = self.rows[-1].bottom + 4
        self.foot = self.bottom + (16 if self.pinch else 0)

    def draw(self) -> "Figure":
        width, rows = self.canvas.width, self.rows
        ends = [degrees(t) for row in rows for t in (row.stream.supply, row.stream.after(row.heat))]
        end = width(max(ends, key=len), _SIZE) + 8
        left = _MARGIN + max(width(_name(r.stream.name), _SIZE, "bold") for r in rows) + 8 + end
        figures = [("FCp, kW/K", "Duty, kW"), *map(_figures, rows)]
        flow, duty = (
            max(width(text, SMALL) for text in c) + 12 for c in zip(*figures, strict=True)
        )
        columns = self.layout.length + end + flow, self.layout.length + end + flow + duty
        keys, note = self._keys(), self._note()
        legend = max(sum(width(text, SMALL) + 30 for text, _ in keys), width(note, SMALL))
        total = max(left + columns[1], _MARGIN + legend) + _MARGIN
        with self.canvas.sheet(total, self.foot + 46) as (figure, self.axes):
            self.axes.set_xlim(-left, total - left)
            self._stages()
            for y, texts in zip([_TOP - 24, *(row.y for row in rows)], figures, strict=True):
                for x, text in zip(columns, texts, strict=True):
                    self._text(x, y, text, "right", MUTED)
            lanes: dict[int, list[float]] = {}
            for row in rows:
                self._stream(row, _MARGIN - left)
                for passage in row.passages:
                    for lane, branch in enumerate(passage.branches):
                        if branch.unit is not None:
                            lanes.setdefault(branch.unit, []).append(row.y + lane * LANE)
            for index, ys in lanes.items():
                self._unit(index, ys)
            self._pinch(-left, total - left)
            x = _MARGIN - left
            self._text(x, self.foot + 33, note, "left", MUTED)
            for text, look in keys:
                self._circles([x + 5], [self.foot + 17], 5, **look)
                self._text(x + 14, self.foot + 17, text, "left", MUTED)
                x += width(text, SMALL) + 30
        return figure

    def _keys(self) -> list[tuple[str, dict[str, Any]]]:
        kinds = {self.problem.unit_kind(unit.hot, unit.cold) for unit in self.network.units}
        keys: list[tuple[str, dict[str, Any]]] = [
            (kind, {"fill": _FILLS.get(kind, "white"), "edge": _FILLS.get(kind, INK)})
            for kind in ("exchanger", "heater", "cooler")
            if kind in kinds
        ]
        if any(self.across):
            keys.append(("moves heat across the pinch", {"edge": PINCH, "weight": 1.6}))
        return keys

    def _note(self) -> str:
        note = f"Temperatures in {self.unit}, duties in kW"
        if any(len(passage.branches) > 1 for row in self.rows for passage in row.passages):
            note += ", branches in % of the flow"
        if self.network.problem.periods:
            note += f". Period: {shortened(self.network.problem.period_names[self.period], 40)}"
        return note

    def _text(
        self, x: float, y: float, text: str, align: str, colour: str = INK, **look: Any
    ) -> None:
        look = {"size": SMALL, "va": "center_baseline", "zorder": 6, **look}
        self.axes.text(x, y, text, ha=align, color=colour, **look, **self.canvas.plain(text))

    def _circles(
        self,
        xs: list[float],
        ys: list[float],
        radius: float,
        fill: str = "white",
        edge: str = INK,
        weight: float = 1.0,
    ) -> None:
        self.axes.plot(xs, ys, "o", ms=2 * radius, mfc=fill, mec=edge, mew=weight, zorder=5)

    def _stages(self) -> None:
        for stage, (left, right) in self.layout.stages.items():
            if 1 <= stage <= self.network.problem.stages:
                band = _TOP - 33, self.bottom
                self.axes.fill_between([left + 2, right - 2], *band, color=BAND, lw=0, zorder=0)
                self._text((left + right) / 2, _TOP - 24, f"Stage {stage}", "center", MUTED)

    def _stream(self, row: Row, left: float) -> None:
        stream, y, length = row.stream, row.y, self.layout.length
        colour = HOT if stream.is_hot else COLD
        line: dict[str, Any] = {"color": colour, "lw": 3 if stream.changes_phase else 1.6}
        self.axes.plot([2, length - 2], [y, y], zorder=2, solid_capstyle="butt", **line)
        tip = (length - 3, ">") if stream.is_hot else (3, "<")
        self.axes.plot(tip[0], y, marker=tip[1], ms=7, color=colour, zorder=2)
        name = _name(stream.name)
        self._text(left, y, name, "left", colour, size=_SIZE, weight="bold", va="center")
        ends = [degrees(stream.supply), degrees(stream.after(row.heat))]
        self._text(-6, y, ends[not stream.is_hot], "right", colour, size=_SIZE)
        self._text(length + 6, y, ends[stream.is_hot], "left", colour, size=_SIZE)
        for passage in row.passages:
            self._passage(row, passage, line)

    def _passage(self, row: Row, passage: Passage, line: dict[str, Any]) -> None:
        stream, layout = row.stream, self.layout
        sign, ahead, behind = (1, "left", "right") if stream.is_hot else (-1, "right", "left")
        left, right = layout.stages[passage.stage]
        left, right = left + layout.label_width, right - layout.label_width
        split, mixed = len(passage.branches) > 1, degrees(passage.outlet)
        x = 0.0
        for lane, branch in enumerate(passage.branches):
            y = row.y + lane * LANE
            x = x if branch.unit is None else layout.x[branch.unit]
            if lane:
                xs = [left, left + SLOPE, right - SLOPE, right]
                self.axes.plot(xs, [row.y, y, y, row.y], zorder=2, **line)
            if split and branch.share:
                share = f"{branch.share:.0%}" if branch.share >= 0.01 else "<1%"
                self._text(x - sign * (RADIUS + 3), y - 7, share, behind, MUTED, style="italic")
                if branch.unit is not None and degrees(branch.outlet) != mixed:
                    outlet = degrees(branch.outlet)
                    self._text(x + sign * (RADIUS + 3), y - 7, outlet, ahead, line["color"])
        if passage is not row.passages[-1] and passage.outlet != passage.inlet:
            x = (right if stream.is_hot else left) + sign if split else x + sign * (RADIUS + 3)
            self._text(x, row.y - 7, mixed, ahead, line["color"])

    def _unit(self, index: int, ys: list[float]) -> None:
        unit, x = self.network.units[index], self.layout.x[index]
        fill = _FILLS.get(self.problem.unit_kind(unit.hot, unit.cold) or "")
        busy = self.layout.states[index].duty > 0
        edge = (fill or INK) if busy else MUTED
        fill, xs = fill if busy else None, [x] * len(ys)
        self.axes.plot(xs, ys, color=edge, lw=1.1, ls="-" if busy else ":", zorder=3)
        if self.across and self.across[index]:
            self._circles(xs, ys, RADIUS + 1.2, edge=PINCH, weight=1.6)
            self._circles(xs, ys, RADIUS - 1, fill or "white", edge)
        else:
            self._circles(xs, ys, RADIUS, fill or "white", edge)
        for y in ys:
            size = SMALL if index < 99 else 6
            self._text(x, y, str(index + 1), "center", "white" if fill else edge, size=size)
        inner = 1 <= unit.stage <= self.network.problem.stages
        ground = {"fc": BAND if inner else "white", "lw": 0, "pad": 0.4}
        self._text(x, max(ys) + BELOW - 5.5, self.layout.caption(index), "center", bbox=ground)

    def _pinch(self, left: float, right: float) -> None:
        if self.pinch is None:
            return
        line = self.layout.pinch_line(self.pinch)
        label = f"Pinch {degrees(self.pinch.hot)} / {degrees(self.pinch.cold)} {self.unit}"
        if sum(a != b for a, b in pairwise(line)) <= _MOST_STEPS:
            borders = [_TOP - 17, *(row.bottom + 0.5 for row in self.rows[:-1]), self.bottom + 4]
            xs = [x for x in line for _ in range(2)]
            ys = [y for y in borders for _ in range(2)][1:-1]
        else:  # a line that zigzags says less than a mark on each stream that meets the pinch
            xs, ys = [], []
            for x, row in zip(line, self.rows, strict=True):
                level = self.pinch.hot if row.stream.is_hot else self.pinch.cold
                low, high = sorted((row.stream.supply, row.stream.after(row.heat)))
                if low < level < high:
                    xs += [x, x, math.nan]
                    ys += [row.y - 19, row.bottom - 6, math.nan]
            label += ", dashed on each stream that passes it"
        self.axes.plot(xs, ys, color=PINCH, lw=1.1, ls=_DASHES, zorder=1, gid="pinch")
        half = self.canvas.width(label, SMALL) / 2 + _MARGIN
        x = min(max(line[-1], left + half), right - half)
        self._text(x, self.bottom + 11, label, "center", PINCH)


def _figures(row: Row) -> tuple[str, str]:
    stream = row.stream
    latent = "condenses" if stream.is_hot else "boils"
    return latent if stream.changes_phase else amount(stream.fcp), amount(row.heat)
