"""A unit on a stream with segments, as zones in series: one for each pair of segments.

From the unit's hot end, the hot side's segments come in flow order and the cold side's in reverse.
The zones are listed by hot segment, and then by cold segment in reverse. Those with a duty keep
that order, and the others have no length. So each zone's ends are true points of the unit, and
their temperatures are linear in how far the sides advance in the zones before.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate, product
from typing import Any, NamedTuple

from pyomo.core import quicksum, value
from pyomo.gdp import Disjunct, Disjunction

from pyomo_hen.blocks.components import VarBounds, choose_among, constrain, put
from pyomo_hen.blocks.points import Point, fills_at
from pyomo_hen.blocks.quantities import AREA, FCP, KELVIN, NUMBER, POWER
from pyomo_hen.core.curves import Curve, Piece
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import SMOOTH_MEANS
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.superstructure import Span
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE

MAX_ZONES = 400  # in one unit: its rows grow with their square

Pair = tuple[int, int]
"""A hot and a cold segment, each counted from 1 in flow order."""


class Passage(NamedTuple):
    """A unit's way along a stream with segments. Only a branch with its own `end` has a `share`."""

    stream: Stream
    start: Point
    end: Point
    share: Any = None

    def furthest(self, outlet: Span) -> float:
        """The most heat at its end, within the range of its outlet temperature."""
        stream, most = self.stream, self.stream.load_range[1]
        if self.share is None:
            return most
        change = stream.supply - outlet.low if stream.is_hot else outlet.high - stream.supply
        return max(most, min(stream.reach, stream.curve.heat_within(change)))


class Zone(NamedTuple):
    """A stretch that is sized as a unit between straight streams is."""

    duty: Any
    area: Any
    approaches: tuple[Any, Any]
    u: Any
    sizing: Any


class Course:
    """How one side runs through the zones.

    Its `advances` are in kW of the whole flow if it has segments, and else in kelvin. A zone's duty
    is its advance times a rate. `rate` is that, if it is a Var which only the zones have.
    """

    def __init__(self, name: str, state: Any, utility: Utility | None) -> None:
        self.name, self.is_hot, self.side = name, name == "hot", getattr(state, name)
        self.passage, self.ends = self.side.passage, state.falling(name)
        given = self.passage.stream if self.passage else utility
        self.curve: Curve | None = given.curve if given else None  # if no data can change it
        self.pieces: list[Any] = self.curve.pieces if self.curve else [None]
        self.is_level = self.side.kind == "phase-change" or (
            self.curve is not None and not self.passage and not self.pieces[0].slope
        )
        self.advances: dict[Pair, Any] = {}  # none if it is level
        self.rate: Any = None
        self.balances: dict[Pair, Any] = {}  # none where the advances are the duties

    def segment(self, pair: Pair) -> int:
        return pair[not self.is_hot]

    def piece(self, pair: Pair) -> Piece:
        return self.pieces[self.segment(pair) - 1]

    def best(self, pair: Pair) -> float:
        """The temperature at which it enters a zone's segment; the best of all if that can move."""
        if self.curve is None:
            return math.inf if self.is_hot else -math.inf
        return self.piece(pair).temperature

    def declare(self, block: Any, duty: Any, measures: Any) -> None:
        side, name, duties = self.side, self.name, dict(block.duty.items())
        if self.is_level or (self.passage and not side.split):
            self.advances = {} if self.is_level else duties
            return
        advance = measures.var(POWER if self.passage else KELVIN, list(duties))
        block.add_component(f"{name}_advance", advance)
        self.advances = dict(advance.items())
        rate = self.passage.share if self.passage else side.flow
        if rate is None and side.split and (self.passage or side.fcp is not None):
            rate = self.rate = measures.var(NUMBER if self.passage else FCP)
            block.add_component(f"{name}_{'share' if self.passage else 'flow'}", rate)
        rate = side.fcp if rate is None else rate
        if rate is None:  # as for a utility, whose flow follows the duty
            fall = self.ends[0] - self.ends[1]
            rows = {pair: own * fall == duty * advance[pair] for pair, own in duties.items()}
        else:
            rows = {pair: own == rate * advance[pair] for pair, own in duties.items()}
        self.balances = dict(constrain(block, f"{name}_balance", rows).items())

    def fall(self, pair: Pair) -> Any:
        """The kelvin by which it is colder at a zone's cold end than at its hot end."""
        if self.is_level:
            return 0.0
        return (abs(self.piece(pair).slope) if self.passage else 1) * self.advances[pair]

    def lengths(self) -> list:
        """How far it advances in each of its segments, over the whole unit."""
        if self.passage is None:
            return [self.ends[0] - self.ends[1]]
        fills = zip(self.passage.start.fills, self.passage.end.fills, strict=True)
        return [end - start for start, end in fills]

    def totals(self) -> Iterator[tuple[int, Any]]:
        """By segment, the row that its zones add up to it."""
        for number, length in enumerate(self.lengths() if self.advances else (), 1):
            own = (each for pair, each in self.advances.items() if self.segment(pair) == number)
            if not isinstance(row := quicksum(own) == length, bool):
                yield number, row

    def longest(self, spans: Any) -> list[float]:
        """The most that it can advance in each segment."""
        if self.passage:
            heat = self.passage.furthest(spans.hot_out if self.is_hot else spans.cold_out)
            return fills_at(self.passage.stream.curve, heat)
        upper, lower = (
            (spans.hot_in, spans.hot_out) if self.is_hot else (spans.cold_out, spans.cold_in)
        )
        return [max(upper.high - lower.low, 0.0)]

    def cuts(self) -> list[float]:
        """At the present values, the share of the unit's duty up to each segment's ends."""
        lengths = [max(value(length), 0.0) for length in self.lengths()] if self.passage else [1.0]
        if not (total := sum(lengths)):  # it stands still, so it takes the segment where it is
            here = self.passage.stream.curve.piece(sum(self.passage.start.present_fills))
            lengths, total = [float(piece is here) for piece in self.pieces], 1.0
        return [heat / total for heat in accumulate(lengths, initial=0.0)]


class Zones:
    """The zones of one unit in one period."""

    def __init__(
        self,
        block: Any,
        unit: Any,
        state: Any,
        u: Callable[[float | None, float | None], Any],
        utilities: Mapping[str, Utility],
    ) -> None:
        """Fill a `block`. `u` takes the films of the sides that have segments, and None for others.

        `utilities` has, under "hot" or "cold", a side that is known to be one.
        """
        self.block, self.duty, self.running = block, state.duty, state.running
        self.mean, self.emat = unit.mean, unit.emat
        self.courses = hot, cold = [Course(n, state, utilities.get(n)) for n in ("hot", "cold")]
        every = list(product(range(1, len(hot.pieces) + 1), range(len(cold.pieces), 0, -1)))
        least = unit.emat - KELVIN_TOLERANCE
        pairs = [pair for pair in every if hot.best(pair) - cold.best(pair) >= least] or [(1, 1)]
        if len(pairs) > MAX_ZONES:
            raise InputError(
                f"{unit.name} would have {len(pairs):,} zones, over the limit of {MAX_ZONES}; "
                "give its streams fewer segments, or use hen.synthesize"
            )
        kinds = {"duty": POWER, "area": AREA, "hot_end": KELVIN, "cold_end": KELVIN}
        for name, measure in kinds.items():
            block.add_component(name, unit.measures.var(measure, pairs))
        for course in self.courses:
            course.declare(block, state.duty, unit.measures)
        constrain(block, "total", {None: quicksum(block.duty.values()) == state.duty})
        us = {z: u(*(c.piece(z).h if c.passage else None for c in self.courses)) for z in pairs}
        means = {z: SMOOTH_MEANS[unit.mean](block.hot_end[z], block.cold_end[z]) for z in pairs}
        sizing = constrain(
            block, "sizing", {z: block.duty[z] <= us[z] * block.area[z] * means[z] for z in pairs}
        )
        self.zones = {
            z: Zone(
                block.duty[z],
                block.area[z],
                (block.hot_end[z], block.cold_end[z]),
                us[z],
                sizing[z],
            )
            for z in pairs
        }
        self._hot_end = state.gaps[0]
        self._add_running_rows(block if state.disjunct is None else state.disjunct)
        self._add_order()

    def with_gaps(self) -> Iterator[tuple[Pair, Zone, tuple[Any, Any]]]:
        """Each zone, beside the temperature differences at its ends."""
        (hot, cold), gap = self.courses, self._hot_end
        for pair, zone in self.zones.items():
            after = gap - hot.fall(pair) + cold.fall(pair)
            yield pair, zone, (gap, after)
            gap = after

    def _add_running_rows(self, holder: Any) -> None:
        rows = {
            (*pair, end): approach <= gap
            for pair, zone, gaps in self.with_gaps()
            for end, approach, gap in zip(
                ("hot_end", "cold_end"), zone.approaches, gaps, strict=True
            )
        }
        constrain(holder, "zone_approach", rows)
        totals = {(c.name, number): row for c in self.courses for number, row in c.totals()}
        constrain(holder, "zone_totals", totals)

    def _add_order(self) -> None:
        """A hot and a cold breakpoint come in one order or the other, which empties some zones."""
        block, (hot, cold) = self.block, self.courses
        empty = {}
        for i, j in product(range(1, len(hot.pieces)), range(1, len(cold.pieces))):
            early = [(m, n) for m, n in self.zones if m <= i and n <= j]
            late = [(m, n) for m, n in self.zones if m > i and n > j]
            if early and late:
                empty[i, j] = early, late
        self.orders = list(empty)
        if not empty:
            return
        block.hot_first, block.cold_first = Disjunct(self.orders), Disjunct(self.orders)
        block.order = Disjunction(self.orders)
        for key, both in empty.items():
            block.order[key] = disjuncts = [block.hot_first[key], block.cold_first[key]]
            for disjunct, pairs in zip(disjuncts, both, strict=True):
                rows = (
                    quicksum(alike) <= 0 for alike in zip(*map(self.extent, pairs), strict=True)
                )
                constrain(disjunct, "empty", dict(enumerate(rows)))

    def extent(self, pair: Pair) -> list:
        """A zone's duty, and the advances that go with it."""
        own = (course.advances[pair] for course in self.courses if course.balances)
        return [self.zones[pair].duty, *own]

    def limits(self, spans: Any) -> Iterator[VarBounds]:
        """Bounds within the Ranges of its unit."""
        hot, cold = self.courses
        lengths = [(course, course.longest(spans)) for course in self.courses]
        for pair, zone in self.zones.items():
            duty = spans.duty.high
            for course, longest in lengths:
                most = longest[course.segment(pair) - 1]
                duty = min(duty, most) if course.passage else duty
                if course.balances:
                    yield course.advances[pair], 0.0, most
            widest = min(hot.best(pair), spans.hot_in.high) - max(
                cold.best(pair), spans.cold_in.low
            )
            yield zone.duty, 0.0, duty
            yield zone.area, 0.0, duty / (value(zone.u) * self.emat) if self.emat else math.inf
            yield from ((end, self.emat, max(self.emat, widest)) for end in zone.approaches)
        for course in (course for course in self.courses if course.rate is not None):
            yield course.rate, 0.0, 1.0 if course.passage else course.side.fcp_bounds.high

    @property
    def least_flux(self) -> float:
        """In kW/m2, anywhere in a unit that runs."""
        return self.emat * min(value(zone.u) for zone in self.zones.values())

    def follow(self) -> float:
        """Set the zones from their unit's present duty and ends, and return their area."""
        duty, (hot, cold) = self.duty.value, (course.cuts() for course in self.courses)
        runs = (self.running.value or 0) > 0.5
        totals = [(c, sum(map(value, c.lengths())) * runs) for c in self.courses if c.balances]
        for (i, j), zone in self.zones.items():
            share = max(min(hot[i], 1 - cold[j - 1]) - max(hot[i - 1], 1 - cold[j]), 0.0)
            put(zone.duty, share * duty)
            for course, total in totals:
                put(course.advances[i, j], share * total)
        for course, total in totals:
            if course.rate is not None:
                put(course.rate, duty / total if total > 0 else 0.0)
        for i, j in self.orders:
            choose_among(self.block.order[i, j].disjuncts, int(hot[i] > 1 - cold[j]))
        for _, zone, gaps in self.with_gaps():
            for approach, gap in zip(zone.approaches, gaps, strict=True):
                put(approach, value(gap))
            mean = SMOOTH_MEANS[self.mean](*(approach.value for approach in zone.approaches))
            put(zone.area, zone.duty.value / (value(zone.u) * mean) if mean > 0 else 0.0)
        return sum(zone.area.value for zone in self.zones.values())
