"""Where everything sits on a grid diagram, in points from the top left.

Labels cannot collide: each branch has a lane, each exchanger has a column, and columns
stand further apart than the labels between them are wide.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from pyomo_hen.core.network import Network
from pyomo_hen.core.pinch import Pinch
from pyomo_hen.core.streams import Stream
from pyomo_hen.report.crossing import share_above
from pyomo_hen.report.style import amount, degrees, shortened

RADIUS, LANE, SLOPE, SMALL = 8.5, 34.0, 9.0, 7.5
BELOW = 22.0
"""How far under its lane a duty label ends."""
_LEAST_SHARE = 5e-4
_BESIDE = 5.0  # keeps the pinch line off the line of a match that it runs through


class Branch(NamedTuple):
    """A stream's way through one unit, given by position; None is a bypass."""

    unit: int | None
    share: float
    outlet: float


class Passage(NamedTuple):
    """A stream's way through one stage."""

    stage: int
    inlet: float
    outlet: float
    branches: list[Branch]


@dataclass
class Row:
    stream: Stream
    passages: list[Passage]
    heat: float
    y: float = 0.0

    @property
    def bottom(self) -> float:
        lanes = max((len(passage.branches) for passage in self.passages), default=1)
        return self.y + (lanes - 1) * LANE + BELOW


class Layout:
    """The rows, columns and stages of one period. x counts from the streams' left end."""

    def __init__(
        self, network: Network, period: int, top: float, width: Callable[[str, float], float]
    ) -> None:
        self.network, self.problem = network, network.problem.scenarios[period]
        self.states = [unit.operations[period] for unit in network.units]
        self.rows = [self._row(s) for s in (*self.problem.hot_streams, *self.problem.cold_streams)]
        self.rows[0].y = top
        for above, row in pairwise(self.rows):
            row.y = above.bottom + LANE - BELOW + 10 * (above.stream.kind != row.stream.kind)
        self.x: dict[int, float] = {}
        self.stages: dict[int, tuple[float, float]] = {}
        passages = [passage for row in self.rows for passage in row.passages]
        outlets = [t for p in passages for t in (p.outlet, *(b.outlet for b in p.branches))]
        widest = max(["100.0", *map(degrees, outlets)], key=len)
        self.label_width = width(widest, SMALL) + 6
        self.length = 12.0
        for stage in sorted({unit.stage for unit in network.units}):
            split = any(len(p.branches) > 1 for p in passages if p.stage == stage)
            self._place(stage, self.label_width + SLOPE if split else 0.0, width)
        self.length = max(self.length + 12, 120.0)

    def _row(self, stream: Stream) -> Row:
        by_stage: dict[int, list[int]] = defaultdict(list)
        for index, unit in enumerate(self.network.units):
            if stream.name in (unit.hot, unit.cold):
                by_stage[unit.stage].append(index)
        passages, heat = [], 0.0
        for stage in sorted(by_stage, reverse=not stream.is_hot):
            branches, inlet = [], stream.after(heat)
            for index in by_stage[stage]:
                state = self.states[index]
                share = getattr(state, f"{stream.kind}_fraction") if state.duty > 0 else 0.0
                branches.append(Branch(index, share, getattr(state, f"{stream.kind}_out")))
                heat += state.duty
            rest = 1 - sum(branch.share for branch in branches)
            if _LEAST_SHARE < rest < 1 and not stream.changes_phase:
                branches.append(Branch(None, rest, inlet))
            passages.append(Passage(stage, inlet, stream.after(heat), branches))
        return Row(stream, passages, heat)

    def caption(self, index: int) -> str:
        """What stands under a unit: its duty, and its utility."""
        unit, duty = self.network.units[index], self.states[index].duty
        names = [n for n in (unit.hot, unit.cold) if not isinstance(self.problem.sides[n], Stream)]
        return " ".join([*(shortened(n, 20) for n in names), amount(duty) if duty else "idle"])

    def _place(self, stage: int, margin: float, width: Callable[[str, float], float]) -> None:
        columns: list[list[int]] = []
        utilities: list[int] = []  # each sits on one lane, so all share a column
        for index, unit in enumerate(self.network.units):
            if unit.stage == stage:
                if self.problem.unit_kind(unit.hot, unit.cold) == "exchanger":
                    columns.append([index])
                else:
                    utilities.append(index)
        columns += [utilities] if utilities else []
        left, before = self.length, 0.0
        x = left + margin
        for column in columns:
            caption = max(width(self.caption(index), SMALL) for index in column)
            reach = max(RADIUS + self.label_width + 6, caption / 2 + 6)
            x += max(before, reach)
            self.x.update(dict.fromkeys(column, x))
            before = reach
        self.length = x + before + margin
        self.stages[stage] = left, self.length

    def pinch_line(self, pinch: Pinch) -> list[float]:
        """Each row's x of the pinch: in one straight line, unless heat crosses it."""
        spans = [self._pinch_span(row, pinch) for row in self.rows]

        def nearest(x: float) -> list[float]:
            return [min(max(x, low), high) for low, high in spans]

        borders = [x for span in self.stages.values() for x in span] or [self.length / 2]
        lines = [nearest(x) for x in (*borders, *(low for low, _ in spans))]
        return min(lines, key=lambda line: sum(abs(a - b) for a, b in pairwise(line)))

    def _pinch_span(self, row: Row, pinch: Pinch) -> tuple[float, float]:
        low, high = 0.0, self.length
        for passage in row.passages:
            if not any(branch.share for branch in passage.branches):
                continue
            above = share_above(self.problem, pinch, row.stream, passage.inlet, passage.outlet)
            left, right = self.stages[passage.stage]
            if above > 1 - _LEAST_SHARE:
                low = max(low, right)
            elif above < _LEAST_SHARE:
                high = min(high, left)
            else:
                x = next(self.x[b.unit] for b in passage.branches if b.unit is not None)
                return x - _BESIDE, x - _BESIDE
        return low, high
