"""The grid diagram: hot streams over cold, with the hot end on the left."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from pyomo_hen.core.errors import InputError, printable
from pyomo_hen.core.network import Network, period_of
from pyomo_hen.core.pinch import pinch_level, pinch_targets
from pyomo_hen.core.result import Result
from pyomo_hen.report.crossing import heat_across
from pyomo_hen.report.layout import SMALL, TINY, Layout
from pyomo_hen.report.marks import BREAKPOINT, RADIUS, Label, Mark, StreamMarks, phase_change
from pyomo_hen.report.style import (
    BAND,
    COLD,
    DEGREES,
    GOOD,
    HOT,
    INK,
    MUTED,
    PINCH,
    amount,
    degrees,
    shortened,
)
from pyomo_hen.report.wording import pinch_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN, _TOP, _SIZE, _NAME_LETTERS = 14.0, 44.0, 8.5, 28
_MOST_STEPS = 4
_FILLS = {"heater": HOT, "cooler": COLD}
_CHANGED = "#bfe8d5"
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
    """The grid diagram of a network.

    Args:
        network: A network in stages or with any paths, or a result that holds one.
        period: A period's name or position; 0 is the nominal one.
    """
    network = network_of(network)
    return _Grid(network, period_of(network, period)).draw()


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
        self.layout = layout = Layout(network, period, _TOP, canvas.width)
        self.problem, self.streams = layout.problem, layout.streams
        self.scale = DEGREES[self.problem.temperature_unit]
        self.pinch = pinch_targets(self.problem).pinch
        self.across = heat_across(network, self.pinch, period) if self.pinch else []
        self.pinch_xs = layout.pinch_line(self.pinch) if self.pinch else []
        inner = range(1, network.problem.stages + 1) if network.is_staged else ()
        self.stages = {stage: span for stage, span in layout.groups.items() if stage in inner}
        self.bottom = layout.bottom(self.streams[-1]) + 4
        self.foot = self.bottom + (16 if self.pinch else 0)

    def draw(self) -> "Figure":
        width, layout, streams = self.canvas.width, self.layout, self.streams
        end = max(width(degrees(t), _SIZE) for own in streams for t in _ends(own)) + 8
        left = _MARGIN + max(width(_name(s.stream.name), _SIZE, "bold") for s in streams) + 8 + end
        table = [("FCp, kW/K", "Duty, kW"), *map(_flow_and_duty, streams)]
        flow, duty = (max(width(text, SMALL) for text in c) + 12 for c in zip(*table, strict=True))
        columns = layout.length + end + flow, layout.length + end + flow + duty
        keys, notes = self._keys(), list(self._notes())
        legend = sum(width(text, SMALL) + 30 for text, _ in keys)
        legend = max(legend, *(width(note, SMALL) for note in notes))
        total = max(left + columns[1], _MARGIN + legend) + _MARGIN
        with self.canvas.sheet(total, self.foot + 34 + 12 * len(notes)) as (figure, self.axes):
            self.axes.set_xlim(-left, total - left)
            self._stages()
            ys = [_TOP - 24, *(layout.ys[own.lanes[0]] for own in streams)]
            for y, texts in zip(ys, table, strict=True):
                for x, text in zip(columns, texts, strict=True):
                    self._text(x, y, text, "right", MUTED)
            for own in streams:
                self._stream(own, _MARGIN - left)
            for index in layout.circles:
                self._unit(index)
            self._pinch(-left, total - left)
            x = _MARGIN - left
            for position, note in enumerate(notes):
                self._text(x, self.foot + 33 + 12 * position, note, "left", MUTED)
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
        if self.layout.changed:
            keys.append(("new or changed", {"fill": _CHANGED, "edge": GOOD, "marker": "s"}))
        return keys

    def _notes(self) -> Iterator[str]:
        note = f"Temperatures in {self.scale}, duties in kW"
        if any(own.splits for own in self.streams):
            note += ", branches in % of the whole flow"
        if self.network.problem.periods:
            note += f". Period: {shortened(self.network.problem.period_names[self.period], 40)}"
        yield note
        if any(stream.segments for stream in self.problem.streams):
            yield f"{BREAKPOINT} is a breakpoint or phase change that a stream meets in a unit"
        if self.layout.bent:
            yield "A bent line is an exchanger whose streams pass their units in conflicting orders"

    def _text(
        self, x: float, y: float, text: str, align: str, colour: str = INK, **look: Any
    ) -> None:
        look = {"size": SMALL, "va": "center_baseline", "zorder": 6, **look}
        self.axes.text(x, y, text, ha=align, color=colour, **look, **self.canvas.plain(text))

    def _circles(
        self,
        xs: Sequence[float],
        ys: Sequence[float],
        radius: float,
        fill: str = "white",
        edge: str = INK,
        weight: float = 1.0,
        marker: str = "o",
    ) -> None:
        self.axes.plot(xs, ys, marker, ms=2 * radius, mfc=fill, mec=edge, mew=weight, zorder=5)

    def _stages(self) -> None:
        for stage, (left, right) in self.stages.items():
            band = _TOP - 33, self.bottom
            self.axes.fill_between([left + 2, right - 2], *band, color=BAND, lw=0, zorder=0)
            self._text((left + right) / 2, _TOP - 24, f"Stage {stage}", "center", MUTED)

    def _stream(self, own: StreamMarks, left: float) -> None:
        stream, layout = own.stream, self.layout
        y, length, colour = layout.ys[own.lanes[0]], layout.length, HOT if stream.is_hot else COLD
        colour, dashes = (MUTED, ":") if stream.is_off else (colour, "-")
        for two_phase, weight in ((False, 1.6), (True, 3)):
            pipes = [layout.pipe_points(pipe) for pipe in own.pipes if pipe.two_phase == two_phase]
            if points := [point for pipe in pipes for point in (*pipe, (math.nan, math.nan))]:
                look: dict[str, Any] = {"lw": weight, "ls": dashes, "solid_capstyle": "butt"}
                self.axes.plot(*zip(*points, strict=True), color=colour, zorder=2, **look)
        tip = (length - 3, ">") if stream.is_hot else (3, "<")
        self.axes.plot(tip[0], y, marker=tip[1], ms=7, color=colour, zorder=2)
        name = _name(stream.name)
        self._text(left, y, name, "left", colour, size=_SIZE, weight="bold", va="center")
        ends = [degrees(end) for end in _ends(own)]
        if stream.is_off:
            return
        self._text(-6, y, ends[not stream.is_hot], "right", colour, size=_SIZE)
        self._text(length + 6, y, ends[stream.is_hot], "left", colour, size=_SIZE)
        for mark in own.marks:
            for label in mark.labels:
                self._label(mark, label, colour)

    def _label(self, mark: Mark, label: Label, stream_colour: str) -> None:
        looks: dict[str, dict[str, Any]] = {
            "share": {"colour": MUTED, "style": "italic"},
            "name": {"weight": "bold"},
            "duty": {},
            "change": {"colour": GOOD, "weight": "bold"},
        }
        look = looks.get(label.role, {"colour": stream_colour})
        left, right = (mark.x + edge for edge in self.layout.extent(label))
        if any(left - 1 < x < right + 1 for x in self.pinch_xs):  # that line passes behind it
            in_stage = any(low < mark.x < high for low, high in self.stages.values())
            look["bbox"] = {"fc": BAND if in_stage else "white", "lw": 0, "pad": 0.4}
        align = "left" if label.dx > 0 else "right" if label.dx else "center"
        y = self.layout.ys[label.lane] + label.dy
        self._text(mark.x + label.dx, y, label.text, align, **look)

    def _unit(self, index: int) -> None:
        unit, layout = self.network.units[index], self.layout
        fill = _FILLS.get(self.problem.unit_kind(unit.hot, unit.cold) or "")
        busy = unit.operations[self.period].duty > 0
        edge, fill = ((fill or INK), fill) if busy else (MUTED, None)
        look: dict[str, Any] = {"lw": 1.1, "ls": "-" if busy else ":"}
        self.axes.plot(*zip(*layout.match_points(index), strict=True), color=edge, zorder=3, **look)
        xs, ys = zip(*map(layout.centre, layout.circles[index]), strict=True)
        if index in layout.changed:
            self._circles(xs, ys, RADIUS + 2.7, _CHANGED, GOOD, 0.8, "s")
        if self.across and self.across[index]:
            self._circles(xs, ys, RADIUS + 1.2, edge=PINCH, weight=1.6)
            self._circles(xs, ys, RADIUS - 1, fill or "white", edge)
        else:
            self._circles(xs, ys, RADIUS, fill or "white", edge)
        symbol = layout.symbols[index]
        size = SMALL if self.canvas.width(symbol, SMALL) < 2 * RADIUS - 4 else TINY
        for x, y in zip(xs, ys, strict=True):
            self._text(x, y, symbol, "center", "white" if fill else edge, size=size)

    def _pinch(self, left: float, right: float) -> None:
        if self.pinch is None:
            return
        bottoms = [self.layout.bottom(own) for own in self.streams]
        label = f"Pinch {pinch_words(self.pinch, self.problem)}"
        if sum(a != b for a, b in pairwise(self.pinch_xs)) <= _MOST_STEPS:
            borders = [_TOP - 17, *(y + 1.5 for y in bottoms[:-1]), self.bottom + 4]
            xs = [x for x in self.pinch_xs for _ in range(2)]
            ys = [y for y in borders for _ in range(2)][1:-1]
        else:  # a line that zigzags says less than a mark on each stream that meets the pinch
            xs, ys = [], []
            for x, own, bottom in zip(self.pinch_xs, self.streams, bottoms, strict=True):
                level = pinch_level(self.problem, self.pinch, own.stream.name)
                if min(_ends(own)) < level < max(_ends(own)):
                    xs += [x, x, math.nan]
                    ys += [self.layout.ys[own.lanes[0]] - 12, bottom - 6, math.nan]
            label += ", dashed on each stream that passes it"
        self.axes.plot(xs, ys, color=PINCH, lw=1.1, ls=_DASHES, zorder=1, gid="pinch")
        half = self.canvas.width(label, SMALL) / 2 + _MARGIN
        x = min(max(self.pinch_xs[-1], left + half), right - half)
        self._text(x, self.bottom + 11, label, "center", PINCH)


def _ends(own: StreamMarks) -> tuple[float, float]:
    """The temperatures at which a stream enters and leaves the network."""
    return own.stream.supply, own.stream.after(own.heat)


def _flow_and_duty(own: StreamMarks) -> tuple[str, str]:
    stream = own.stream
    if stream.is_off:
        return "off", amount(own.heat)
    if stream.segments:
        return f"{len(stream.segments)} segments", amount(own.heat)
    return phase_change(stream) if stream.changes_phase else amount(stream.fcp), amount(own.heat)
