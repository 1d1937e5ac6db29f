"""Which units can exist in the stage-wise superstructure, and within what bounds.

Stages count from 1 at the hot end. End heaters have stage 0 and end coolers `stages + 1`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from pyomo_hen.core.costs import Sizing, UnitLimits
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.support import require_support
from pyomo_hen.core.tolerances import (
    KELVIN_ROUNDING,
    KELVIN_TOLERANCE,
    RELATIVE_TOLERANCE,
    eased_approach,
    least_approach,
)
from pyomo_hen.core.units import Place

MAX_CANDIDATES = 1_000_000


class Span(NamedTuple):
    low: float
    high: float


class StreamRange(NamedTuple):
    """What a stream's data can be. `fcp` is infinite for a phase change, and with segments."""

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
    limits: UnitLimits  # with an EMAT that is at least the Superstructure's `approach`

    @property
    def place(self) -> Place:
        return self.hot, self.cold, self.stage


class Superstructure:
    """The candidate units of a problem, shared by the Blocks and the engine.

    `ranges` widens streams whose data are variables of a flowsheet, period by period.
    `heaters` and `coolers` are the candidates at the ends. `inner` holds those of stage 1, which
    every stage repeats. Each is sorted by name, so that the order of the input changes no result.
    """

    def __init__(self, problem: Problem, ranges: Sequence[Mapping[str, StreamRange]] = ()) -> None:
        require_support("the tree's bound", problem)
        problem.require_costs()
        self.problem = problem
        self.stages = problem.stages
        self.approach = least_approach(problem)
        # A unit that misses the approach by less than the check forgives is a candidate too.
        self._closest = eased_approach(problem)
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
        by_stage = defaultdict(list)
        for unit in self._one_of_each():
            by_stage[unit.stage].append(unit)
        self.heaters, self.inner, self.coolers = (by_stage[k] for k in (0, 1, self.stages + 1))

    @cached_property
    def candidates(self) -> list[Candidate]:
        """Every candidate, by stage."""
        inner = (c._replace(stage=k) for k in range(1, self.stages + 1) for c in self.inner)
        return [*self.heaters, *inner, *self.coolers]

    def places_of(self, name: str) -> list[Place]:
        """The places of the candidates on a stream or utility."""
        inner = range(1, self.stages + 1)
        return [
            (unit.hot, unit.cold, stage)
            for unit in (*self.heaters, *self.inner, *self.coolers)
            if name in (unit.hot, unit.cold)
            for stage in (inner if unit.stage == 1 else [unit.stage])
        ]

    def _one_of_each(self) -> Iterator[Candidate]:
        problem = self.problem
        names = sorted(problem.sides)
        colds = [name for name in names if not problem.sides[name].is_hot]
        for hot in (name for name in names if problem.sides[name].is_hot):
            for cold in colds:
                kind = problem.unit_kind(hot, cold)
                if kind is None or problem.forbids(hot, cold):
                    continue
                stages = []
                if kind == "exchanger" or problem.design.utilities_at == "any-stage":
                    stages.append(1)
                if kind != "exchanger":
                    stages.append(0 if kind == "heater" else self.stages + 1)
                limits = problem.unit_limits(hot, cold)
                if limits.emat < self.approach:
                    limits = limits._replace(emat=self.approach)
                for stage in stages:
                    duties = tuple(
                        self._max_duty(hot, cold, limits.emat, stage != 1, period)
                        for period in range(len(self.ranges))
                    )
                    if max(duties) > 0:
                        sizing = problem.sizing(hot, cold)
                        yield Candidate(hot, cold, stage, kind, sizing, duties, limits)

    def _max_duty(self, hot: str, cold: str, approach: float, at_end: bool, period: int) -> float:
        sides, ranges = self.problem.scenarios[period].sides, self.ranges[period]
        forgiven = min(approach - self._closest, KELVIN_TOLERANCE) + KELVIN_ROUNDING
        hot_in = ranges[hot].supply.high if hot in ranges else sides[hot].supply
        cold_in = ranges[cold].supply.low if cold in ranges else sides[cold].supply
        if hot_in <= cold_in:
            return 0.0
        room = hot_in - cold_in - approach
        most = math.inf
        for name, other in ((hot, cold), (cold, hot)):
            side = sides[name]
            if isinstance(side, Utility):
                most = min(most, side.load_range[1])
                # The utility's outlet faces the stream's inlet; its inlet, the stream's outlet.
                if room - abs(side.supply - side.target) < -forgiven:
                    return 0.0
                supply, target = ranges[other][:2]
                reach = side.supply - target.low if side.is_hot else target.high - side.supply
                change = target.low - supply.low if side.is_hot else supply.high - target.high
                if getattr(sides[other], "segments", ()):
                    change = ranges[other].max_load * sides[other].curve.steepest
                reach += RELATIVE_TOLERANCE * change
                if at_end and reach < approach - forgiven:
                    return 0.0
            elif side.segments:
                if room < (KELVIN_ROUNDING if side.curve.pieces[0].slope else -forgiven):
                    return 0.0
                # A phase change at the edge of the room counts whole, as the check forgives that.
                most = min(most, ranges[name].max_load, side.curve.heat_within(room + forgiven))
            else:
                fcp = ranges[name].fcp.high
                if room < (-forgiven if math.isinf(fcp) else KELVIN_ROUNDING):
                    return 0.0
                most = min(most, ranges[name].max_load, math.inf if math.isinf(fcp) else fcp * room)
        return most
