"""Which units can exist in the stage-wise superstructure, and within what bounds.

Stages count from 1 at the hot end. End heaters have stage 0 and end coolers `stages + 1`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pyomo_hen.core.costs import Sizing
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility

MAX_CANDIDATES = 1_000_000
# With a zero approach the log mean and Chen's are zero, and the area infinite.
LEAST_APPROACH = 1e-6
# An approach that equals EMAT on paper must not be lost to rounding.
_ROUNDING = 1e-9

Place = tuple[str, str, int]
"""A unit's hot side, cold side and stage."""


class Span(NamedTuple):
    low: float
    high: float


class StreamRange(NamedTuple):
    """What a stream's data can be. `fcp` is infinite for a phase change."""

    supply: Span
    target: Span
    fcp: Span
    max_load: float

    @classmethod
    def of(cls, stream: Stream) -> "StreamRange":
        fcp = stream.fcp or math.inf
        supply = Span(stream.supply, stream.supply)
        return cls(supply, Span(*stream.target_range), Span(fcp, fcp), stream.load_range[1])

    @property
    def temperatures(self) -> Span:
        """Every temperature that the stream can have between stages."""
        return Span(min(self.supply.low, self.target.low), max(self.supply.high, self.target.high))


class Candidate(NamedTuple):
    """A unit that can exist. `max_duty` has a value for each period; 0 means it must idle."""

    hot: str
    cold: str
    stage: int
    kind: str
    sizing: Sizing
    max_duty: tuple[float, ...]

    @property
    def place(self) -> Place:
        return self.hot, self.cold, self.stage


class Superstructure:
    """The candidate units of a problem, shared by the Blocks and the engine.

    `ranges` widens streams whose data are variables of a flowsheet, period by period.
    """

    def __init__(self, problem: Problem, ranges: Sequence[Mapping[str, StreamRange]] = ()) -> None:
        problem.require_costs()
        self.problem = problem
        self.stages = problem.stages
        self.approach = least_approach(problem)
        self.ranges = [
            {stream.name: StreamRange.of(stream) for stream in scenario.streams}
            for scenario in problem.scenarios
        ]
        for own, given in zip(self.ranges, ranges, strict=False):
            own.update(given)
        pairs = len(problem.hot_streams) * len(problem.cold_streams)
        if pairs * self.stages * len(self.ranges) > MAX_CANDIDATES:
            raise InputError(
                f"pairs x stages x periods is over the limit of {MAX_CANDIDATES:,}; "
                "use fewer stages"
            )
        # Sorted by name, so that the order of the input changes no result.
        self.candidates = sorted(self._candidates(), key=lambda c: (c.stage, c.hot, c.cold))

    def _candidates(self) -> Iterator[Candidate]:
        problem, inner = self.problem, range(1, self.stages + 1)
        sides = problem.sides.values()
        colds = [side.name for side in sides if not side.is_hot]
        for hot in (side.name for side in sides if side.is_hot):
            for cold in colds:
                kind = problem.unit_kind(hot, cold)
                if kind is None or problem.forbids(hot, cold):
                    continue
                groups = []
                if kind == "exchanger" or problem.design.utilities_at == "any-stage":
                    groups.append((list(inner), False))
                if kind != "exchanger":
                    groups.append(([0 if kind == "heater" else self.stages + 1], True))
                for stages, at_end in groups:
                    duties = tuple(self._max_duty(hot, cold, at_end, r) for r in self.ranges)
                    if max(duties) > 0:
                        sizing = problem.sizing(hot, cold)
                        yield from (Candidate(hot, cold, k, kind, sizing, duties) for k in stages)

    def _max_duty(self, hot: str, cold: str, at_end: bool, ranges: dict[str, StreamRange]) -> float:
        sides = self.problem.sides
        hot_in = ranges[hot].supply.high if hot in ranges else sides[hot].supply
        cold_in = ranges[cold].supply.low if cold in ranges else sides[cold].supply
        room = hot_in - cold_in - self.approach
        most = math.inf
        for name, other in ((hot, cold), (cold, hot)):
            side = sides[name]
            if isinstance(side, Utility):
                most = min(most, side.load_range[1])
                # The utility's outlet faces the stream's inlet; its inlet, the stream's outlet.
                if room - abs(side.supply - side.target) < -_ROUNDING:
                    return 0.0
                target = ranges[other].target
                reach = side.supply - target.low if side.is_hot else target.high - side.supply
                if at_end and reach < self.approach - _ROUNDING:
                    return 0.0
            else:
                fcp = ranges[name].fcp.high
                if room < (-_ROUNDING if math.isinf(fcp) else _ROUNDING):
                    return 0.0
                most = min(most, ranges[name].max_load, math.inf if math.isinf(fcp) else fcp * room)
        return most

    def exclusive_groups(self) -> list[list[int]]:
        """Sets of candidates, by position, of which at most one may exist."""
        groups: dict[tuple[str, int], list[int]] = defaultdict(list)
        no_splits = self.problem.design.mixing == "no-splits"
        for index, unit in enumerate(self.candidates):
            if no_splits or unit.kind != "exchanger":
                for name in (unit.hot, unit.cold):
                    if name in self.ranges[0]:
                        groups[name, unit.stage].append(index)
        return [group for _, group in sorted(groups.items()) if len(group) > 1]


def least_approach(problem: Problem) -> float:
    """EMAT, kept above zero for the means that vanish with either approach."""
    return approach_floor(problem.emat, problem.design.mean)


def approach_floor(emat: float, mean: str) -> float:
    return max(emat, LEAST_APPROACH) if mean in ("lmtd", "chen") else emat
