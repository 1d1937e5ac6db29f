"""Where everything sits on a grid diagram, in points from the top left.

Nothing can collide: a column takes room in every lane that its marks, labels and lines touch, and
the next column in that lane starts where that room ends.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import NamedTuple

from pyomo_hen.core.network import Network, needs_names
from pyomo_hen.core.pinch import Pinch
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.walk import SplitPass, UnitPass
from pyomo_hen.report.columns import Column, ordered_columns
from pyomo_hen.report.crossing import share_above
from pyomo_hen.report.marks import RADIUS, SLOPE, Label, Mark, Pipe, StreamMarks
from pyomo_hen.report.style import amount, shortened

SMALL, TINY = 7.5, 6.0
_ABOVE, _BELOW, _TEXT_HEIGHT = 12.0, 22.0, 10.0  # of a lane
_CLEARANCE, _MATCH_SPACING, _BEND_SPACING, _GROUP_MARGIN = 4.0, 36.0, 8.0, 8.0
_LEAST_SHARE = 5e-4
_BESIDE = 5.0  # keeps the pinch line off the line of a match that it runs through

Point = tuple[float, float]


class Room(NamedTuple):
    """How far something reaches to each side of its x."""

    left: float
    right: float


def _change_labels(network: Network) -> dict[int, str]:
    """By unit, what a retrofit does to it."""
    words = defaultdict(list)
    for change in network.changes:
        area = f"{amount(change.area)} m²"
        label = {"new_unit": f"new, {area}", "added_area": f"+{area}", "resequence": "moved"}
        label |= {"repipe": "repiped", "split": "new branch"}
        words[network.index[change.unit]].append(label[change.kind])
    return {unit: ", ".join(dict.fromkeys(own)) for unit, own in words.items()}


class Layout:
    """The marks of one period, placed. x counts from the streams' left end."""

    def __init__(self, network: Network, period: int, top: float, width: Callable[..., float]):
        self.network, self.problem, self._width = network, network.problem.scenarios[period], width
        self.streams: list[StreamMarks] = []
        # The lane after the hot streams is empty. Every exchanger's line passes it.
        self._middle = self._add_streams(self.problem.hot_streams, period, 0)
        self._add_streams(self.problem.cold_streams, period, self._middle + 1)
        self.circles: dict[int, list[Mark]] = defaultdict(list)  # by unit, the hot side first
        for circle in (circle for stream in self.streams for circle in stream.circles):
            self.circles[circle.unit].append(circle)
        names, named = [unit.name for unit in network.units], needs_names(network)
        fit = named and all(width(name, TINY) <= 2 * RADIUS - 2 for name in names)
        self.symbols = [shortened(name, 20) if fit else str(k) for k, name in enumerate(names, 1)]
        self._below = _BELOW + _TEXT_HEIGHT * (named and not fit)
        for unit in self.circles:
            self._add_caption(unit, period, with_name=named and not fit)
        self.changed = _change_labels(network) if network.problem.existing else {}
        self._below += _TEXT_HEIGHT * bool(self.changed)
        for unit, text in self.changed.items():
            circle = self.circles[unit][-1]
            circle.labels.append(Label(text, "change", circle.lanes[0], 0.0, self._below - 5))
        self.groups: dict[int, tuple[float, float]] = {}
        self.length = self._place(ordered_columns(network, self.streams))
        self.bent = [unit for unit, own in self.circles.items() if own[0].x != own[-1].x]
        self.ys = self._heights(top)

    def _add_streams(self, streams: tuple[Stream, ...], period: int, lane: int) -> int:
        for stream in streams:
            self.streams.append(StreamMarks(self.network, stream, period, lane))
            lane = self.streams[-1].lanes.stop
        return lane

    def _add_caption(self, index: int, period: int, with_name: bool) -> None:
        unit, circle = self.network.units[index], self.circles[index][-1]
        duty, lane = unit.operations[period].duty, circle.lanes[0]
        names = [n for n in (unit.hot, unit.cold) if not isinstance(self.problem.sides[n], Stream)]
        text = " ".join([*(shortened(n, 20) for n in names), amount(duty) if duty else "idle"])
        circle.labels.append(Label(text, "duty", lane, 0.0, self._below - 5))
        if with_name:
            circle.labels.append(Label(shortened(unit.name, 20), "name", lane, 0.0, _BELOW - 5))

    def extent(self, label: Label) -> tuple[float, float]:
        """A label's left and right edge, from its mark's x."""
        width = self._width(
            label.text, SMALL, "bold" if label.role in ("name", "change") else "normal"
        )
        left = label.dx - (0.0 if label.dx > 0 else width if label.dx else width / 2)
        return left, left + width

    def _room(self, *marks: Mark) -> dict[int, Room]:
        """What marks at one x need in each lane."""
        edges: dict[int, list[float]] = defaultdict(list)
        for mark in marks:
            half = RADIUS + 6 if isinstance(mark.step, UnitPass) else SLOPE - 2
            for lane in mark.lanes:
                edges[lane] += [-half, half]
            for label in mark.labels:
                edges[label.lane] += self.extent(label)
            if isinstance(mark.step, UnitPass) and len(self.circles[mark.unit]) == 2:
                first, last = sorted((mark.lanes[0], self._middle))
                for lane in range(first, last + 1):
                    half = _MATCH_SPACING / 2 - _CLEARANCE if lane == self._middle else _CLEARANCE
                    edges[lane] += [-half, half]
        return {k: Room(_CLEARANCE - min(xs), _CLEARANCE + max(xs)) for k, xs in edges.items()}

    def _place(self, columns: list[Column]) -> float:
        """Set every x, group by group, and return the streams' length."""
        end = 12.0
        for group, members in groupby(columns, lambda column: column.group):
            start = end
            end = self._pack([c.marks for c in members], start + _GROUP_MARGIN) + _GROUP_MARGIN
            self.groups[group] = start, end
        length = max(end + 12, 120.0)
        for stream in self.streams:
            stream.left.x, stream.right.x = 2.0, length - 2
        return length

    def _pack(self, columns: list[list[Mark]], start: float) -> float:
        """Put each column as far left as it can go, and return where the last one ends."""
        rooms = [self._room(*marks) for marks in columns]
        alone = [next(iter(room.values())).left for room in rooms if len(room) == 1]
        free: dict[int, float] = defaultdict(lambda: start)
        for marks, room in zip(columns, rooms, strict=True):
            x = max(free[lane] + own.left for lane, own in room.items())
            if len(room) == 1:  # heaters and coolers line up, whatever their labels
                x = max(x, start + max(alone))
            free.update({lane: x + own.right for lane, own in room.items()})
            for mark in marks:
                mark.x = x
        end = max(free.values())
        # Then each split's left end moves up to its units.
        left_ends = {split.left for stream in self.streams for split in stream.splits}
        taken: dict[int, float] = {}
        for (mark, *_), room in zip(columns[::-1], rooms[::-1], strict=True):
            if mark in left_ends:
                mark.x = min(taken.get(lane, end) - own.right for lane, own in room.items())
            taken.update({lane: mark.x - own.left for lane, own in room.items()})
        return end

    def _heights(self, top: float) -> dict[int, float]:
        ys: dict[int, float] = {}
        y = top
        for stream in self.streams:
            if stream.lanes[0] == self._middle + 1 and ys:
                ys[self._middle] = y - _ABOVE + _CLEARANCE
                y += 6 + _BEND_SPACING * len(self.bent)
            for lane in stream.lanes:
                ys[lane], y = y, y + self._below + _ABOVE
            y += _CLEARANCE  # the pinch line steps between streams
        return ys

    def bottom(self, stream: StreamMarks) -> float:
        return self.ys[stream.lanes[-1]] + self._below

    def centre(self, mark: Mark) -> Point:
        return mark.x, self.ys[mark.lanes[0]]

    def pipe_points(self, pipe: Pipe) -> list[Point]:
        """From left to right. A branch slopes down to its lane from the ends of its split."""
        left, right = (
            [self.centre(mark), (mark.x + dx, self.ys[pipe.lane])][
                : 1 + (mark.lanes[0] < pipe.lane)
            ]
            for mark, dx in ((pipe.left, SLOPE), (pipe.right, -SLOPE))
        )
        return left + right[::-1]

    def match_points(self, unit: int) -> list[Point]:
        """The line between a unit's circles. A bent one runs across at a height of its own."""
        points = [self.centre(circle) for circle in self.circles[unit]]
        if unit in self.bent:
            (hot, _), (cold, _) = points
            y = self.ys[self._middle] + _BEND_SPACING * self.bent.index(unit)
            dx = 3 if cold > hot else -3  # cut corners tell a bend from a crossing
            points[1:1] = [(hot, y - 3), (hot + dx, y), (cold - dx, y), (cold, y + 3)]
        return points

    def pinch_line(self, pinch: Pinch) -> list[float]:
        """Each stream's x of the pinch: in one straight line, unless heat crosses it."""
        spans = [self._pinch_span(stream, pinch) for stream in self.streams]
        matches = [circle.x for own in self.circles.values() if own[1:] for circle in own]

        def nearest(x: float) -> list[float]:
            return [min(max(x, low), high) for low, high in spans]

        def untidiness(xs: list[float]) -> tuple[float, bool]:
            hidden = any(abs(x - match) < _CLEARANCE for x in set(xs) for match in matches)
            return round(sum(abs(a - b) for a, b in pairwise(xs)), 6), hidden

        borders = [x for span in self.groups.values() for x in span] or [self.length / 2]
        return min(map(nearest, (*borders, *(x for span in spans for x in span))), key=untidiness)

    def _pinch_span(self, stream: StreamMarks, pinch: Pinch) -> tuple[float, float]:
        """Right of what is above the pinch, and left of what is below it."""
        low, high = 0.0, self.length
        for mark in stream.marks:
            step = mark.step
            if (
                step is None
                or step.start == step.end
                or (isinstance(step, UnitPass) and not step.share)
            ):
                continue
            above = share_above(self.problem, pinch, stream.stream, step.start, step.end)
            room = self._room(mark)[mark.lanes[0]]
            if above > 1 - _LEAST_SHARE:
                low = max(low, mark.x + room.right)
            elif above < _LEAST_SHARE:
                high = min(high, mark.x - room.left)
            elif not isinstance(step, SplitPass):
                return mark.x - _BESIDE, mark.x - _BESIDE
        return min(low, high), high
