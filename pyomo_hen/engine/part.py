"""One network of a task: its streams and candidate units as arrays, and the way to a Network."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_hen.core.means import MEANS
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import MIXINGS, Problem
from pyomo_hen.core.stages import places_in
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE, reachable_load, supply_range
from pyomo_hen.core.units import Place, Unit
from pyomo_hen.engine.chords import chord_slope, curve_of, film_weight, furthest_position
from pyomo_hen.engine.linear import Linear, LinearConstraint, impact_goal
from pyomo_hen.engine.model import Point


class Part:
    """`units` and `streams` are its places in the task's arrays, after the part `before` it."""

    def __init__(self, superstructure: Superstructure, before: "Part | None" = None) -> None:
        self.superstructure, self.problem = superstructure, superstructure.problem
        if self.problem.design.stages is None:
            self.problem = self.problem.replace(stages=superstructure.stages)
        self.stream_names = sorted(stream.name for stream in self.problem.streams)
        self.periods = len(self.problem.scenarios)
        # Rounded differences are the same numbers in K and in C, and so is the whole search.
        self.datum = min(stream.supply for stream in self.problem.streams)
        # A million candidates are only the stages' copies of far fewer kinds.
        heaters, inner = len(superstructure.heaters), len(superstructure.inner)
        self._kinds = [*superstructure.heaters, *superstructure.inner, *superstructure.coolers]
        self.kind_at = {unit.place: number for number, unit in enumerate(self._kinds)}
        first, middle, last = np.split(np.arange(len(self._kinds)), [heaters, heaters + inner])
        self.kind = np.concatenate([first, np.tile(middle, superstructure.stages), last])
        counts = [heaters, *[inner] * superstructure.stages, len(superstructure.coolers)]
        self._stage = np.arange(len(counts)).repeat(counts)
        self.units: slice = _after(before.units if before else None, len(self.kind))
        self.streams: slice = _after(before.streams if before else None, len(self.stream_names))
        self.utilities: slice = _after(
            before.utilities if before else None, len(self.problem.utilities)
        )

    def number(self, place: Place) -> int:
        """A candidate's position in the task, without listing every candidate."""
        hot, cold, stage = place
        inner = min(max(stage, 1), self.problem.stages)
        kind = self.kind_at[hot, cold, 1 if stage == inner else stage]
        return self.units.start + kind + (inner - 1) * len(self.superstructure.inner)

    def pair(self, k: int) -> tuple[str, str]:
        """The hot and cold side of the candidate at a position in the task."""
        return self._kinds[self.kind[k - self.units.start]].place[:2]

    def _own_periods(self, periods: int) -> list[int]:
        return [*range(self.periods), *[0] * (periods - self.periods)]

    def _streams_in(self, period: int) -> list[Stream]:
        return [self.problem.scenarios[period].stream(name) for name in self.stream_names]

    def curves(self, periods: int) -> list[list[list]]:
        """By period, each stream's pieces."""
        rows = map(self._streams_in, self._own_periods(periods))
        return [[curve_of(self.problem, stream) for stream in row] for row in rows]

    def arrays(self, periods: int, stages: int) -> dict[str, np.ndarray]:
        """Its share of a Model's arrays. Any further periods repeat the nominal one."""
        problem, kinds = self.problem, self._kinds
        own = self._own_periods(periods)
        streams = list(map(self._streams_in, own))
        number = {name: k for k, name in enumerate(self.stream_names, self.streams.start)}
        utilities = sorted(problem.utilities, key=lambda utility: utility.name)
        utility_number = {utility.name: index for index, utility in enumerate(utilities)}
        reach = supply_range(problem)

        def relative(temperatures: list) -> np.ndarray:
            return np.round(np.array(temperatures, float) - self.datum, 9)

        def tidy(values: list) -> np.ndarray:
            array = np.array(values, float)
            return np.array([float(f"{v:.12g}") for v in array.flat]).reshape(array.shape)

        def by_unit(values: list, kind: type = float) -> np.ndarray:
            return np.array(values, kind)[self.kind]

        most = tidy([c.max_duty for c in kinds]).reshape(len(kinds), self.periods)
        served = [utility_number.get(c.hot, utility_number.get(c.cold, -1)) for c in kinds]
        utility = by_unit(served, np.int64)
        limits = [
            [s.supply + (-1 if s.is_hot else 1) * furthest_position(s) for s in row]
            for row in streams
        ]
        limited = {s.name for row in streams for s in row if s.limit is not None}
        zoned = limited if problem.design.mixing == "non-isothermal" else set()
        for stream in (s for row in streams for s in row if s.name in problem.segmented):
            first, *others = curve_of(problem, stream)
            zoned |= {stream.name} if others or first[-1] else set()
        return {
            "is_hot": np.array([stream.is_hot for stream in streams[0]]),
            "supply": relative([[s.supply for s in row] for row in streams]),
            "slope": tidy([[chord_slope(s) for s in row] for row in streams]),
            "limit": relative(limits),
            "load_min": tidy([[s.load_range[0] for s in row] for row in streams]),
            "load_max": tidy([[reachable_load(s, reach) for s in row] for row in streams]),
            "hot": by_unit([number.get(c.hot, -1) for c in kinds], np.int64),
            "cold": by_unit([number.get(c.cold, -1) for c in kinds], np.int64),
            "stage": np.where(self._stage > problem.stages, stages + 1, self._stage),
            "mean": np.full(len(self.kind), list(MEANS).index(problem.design.mean)),
            "mixing": np.full(len(self.kind), MIXINGS.index(problem.design.mixing)),
            "utility": np.where(utility < 0, -1, utility + self.utilities.start),
            "utility_in": relative([*(u.supply for u in utilities), self.datum])[utility],
            "utility_out": relative([*(u.target for u in utilities), self.datum])[utility],
            "u": by_unit([c.sizing.u for c in kinds]),
            "films": by_unit([film_weight(problem, c.hot, c.cold) for c in kinds]),
            "zoned": by_unit([not zoned.isdisjoint((c.hot, c.cold)) for c in kinds], bool),
            "fixed": by_unit([c.sizing.fixed for c in kinds]),
            "area_cost": by_unit([c.sizing.area for c in kinds]),
            "exponent": by_unit([c.sizing.exponent for c in kinds]),
            "approach": by_unit([c.limits.emat for c in kinds]),
            "area_min": by_unit([c.limits.min_area for c in kinds]),
            "area_max": by_unit([c.limits.max_area for c in kinds]),
            "installed": np.zeros(len(self.kind)),
            "installed_shells": np.zeros(len(self.kind)),
            "q_max": most[self.kind].T[own],
        }

    def rows(self) -> Iterator[tuple[LinearConstraint, float]]:
        """The limits on utilities, matches and impact, each with the share that it may miss."""
        problem, places_of = self.problem, self.superstructure.places_of
        for utility in sorted(problem.utilities, key=lambda utility: utility.name):
            if utility.load_range != (0.0, math.inf):
                for period in range(self.periods):
                    load = {(place, period): 1.0 for place in places_of(utility.name)}
                    yield LinearConstraint(Linear(load), *utility.load_range), RELATIVE_TOLERANCE
        for (hot, cold), least in sorted(problem.required_duties().items()):
            own = [(hot, other, stage) for _, other, stage in places_of(hot) if other == cold]
            duty = Linear({(place, 0): 1.0 for place in own})
            yield LinearConstraint(duty, least, math.inf), RELATIVE_TOLERANCE
            yield LinearConstraint(Linear(exists=dict.fromkeys(own, 1.0)), 1.0, math.inf), 0.0
        if (cap := problem.design.max_impact) is not None:
            impact = impact_goal(self.superstructure).linear
            yield LinearConstraint(impact, -math.inf, cap), RELATIVE_TOLERANCE

    def network(self, point: Point, problem: Problem, least_areas: np.ndarray) -> Network:
        """Its units at a point, on the streams of `problem`."""
        present = {}
        for k in np.flatnonzero(point.z[self.units]).tolist():
            kind = self._kinds[self.kind[k]]
            present[kind.hot, kind.cold, int(self._stage[k])] = self.units.start + k
        own = slice(self.periods)
        duties = {place: point.q[own, k].tolist() for place, k in present.items()}
        fractions = None
        if problem.design.mixing == "non-isothermal":
            fractions = {place: point.fractions[own, k].tolist() for place, k in present.items()}
        network = Network.from_duties(problem, duties, fractions)
        if not least_areas.any():
            return network
        areas = (max(unit.area, least_areas[present[unit.place]]) for unit in network.units)
        units = (replace(u, area=float(a)) for u, a in zip(network.units, areas, strict=True))
        return replace(network, units=tuple(units))

    def put(self, network: Network, point: Point) -> None:
        """Write a network's units into a point. Those with no place here are left out."""
        places = zip(network.units, places_in(self.problem, network), strict=True)
        for unit, place in ((unit, place) for unit, place in places if place):
            with suppress(KeyError):
                self.put_unit(unit, self.number(place), point)

    @staticmethod
    def put_unit(unit: Unit, k: int, point: Point) -> None:
        point.z[k] = True
        for period in range(len(point.q)):
            state = unit.operations[period if period <= len(unit.periods) else 0]
            point.q[period, k] = state.duty
            point.fractions[period, k] = state.hot_fraction, state.cold_fraction


def _after(before: slice | None, count: int) -> slice:
    start = before.stop if before else 0
    return slice(start, start + count)
