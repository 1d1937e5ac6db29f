"""Sizing a countercurrent unit by zones, between the breakpoints of its two sides."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from pyomo_hen.core.curves import Curve
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import lmtd, required_area
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.shells import Service, ShellSize, shell_size
from pyomo_hen.core.units import Operation, Unit
from pyomo_hen.core.walk import UnitPass, sides_of_units

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


class Zone(NamedTuple):
    """A stretch of a unit in which both sides are straight. `films` are hot, then cold."""

    state: Operation
    films: tuple[float | None, float | None]


class Size(NamedTuple):
    """What a unit needs in one period. `u` is the mean over its area."""

    area: float
    least_approach: float
    u: float


def unit_zones(network: "Network", period: int = 0) -> list[list[Zone]]:
    """Each unit's zones, from its hot end."""
    problem, sides = network.problem.scenarios[period], sides_of_units(network, period)
    return [
        zones(problem, unit, unit.operations[period].duty, hot, cold)
        for unit, (hot, cold) in zip(network.units, sides, strict=True)
    ]


def least_approaches(network: "Network") -> list[float]:
    """Each unit's least approach in any period in which it runs; infinite if it never does."""
    periods = (unit_zones(network, period) for period in range(len(network.problem.scenarios)))
    states = ([zone.state for own in each for zone in own] for each in zip(*periods, strict=True))
    return [min((min(s.approaches) for s in own if s.duty > 0), default=math.inf) for own in states]


def shells_of(problem: Problem, unit: Unit, services: Sequence[Service], built: float) -> ShellSize:
    """As `shell_size`. An existing unit has at least its own shells, however large they are."""
    shells = problem.shells
    if shells and (present := problem.installed_shells(unit.name)):
        each = problem.limits_of(unit).min_area / present
        shells = replace(shells, max_area=max(shells.max_area, each))
        built = max(built, present * shells.max_area)
    return shell_size(shells, services, built)


def distinct_zones(zones: Sequence[Zone]) -> list[Zone]:
    """A unit's zones from its cold end, but for slivers that rounding makes. Idle, it has none."""
    least = max(1e-6 * sum(zone.state.duty for zone in zones), 0.0)
    return [zone for zone in reversed(zones) if zone.state.duty > least]


def zones(problem: Problem, unit: Unit, duty: float, hot: UnitPass, cold: UnitPass) -> list[Zone]:
    hot_side = _Side(problem.sides[unit.hot].curve, hot.start, hot.end)
    cold_side = _Side(problem.sides[unit.cold].curve, cold.end, cold.start)
    found = []
    for left, right in pairwise(sorted({0.0, 1.0, *hot_side.cuts(), *cold_side.cuts()})):
        hot_in, hot_out, hot_film = hot_side.between(left, right)
        cold_out, cold_in, cold_film = cold_side.between(left, right)
        state = Operation(
            duty=duty * (right - left),
            hot_in=hot_in,
            hot_out=hot_out,
            cold_in=cold_in,
            cold_out=cold_out,
        )
        found.append(Zone(state, (hot_film, cold_film)))
    return found


class _Side(NamedTuple):
    """A side's heat at the unit's hot end and cold end, which are positions 0 and 1."""

    curve: Curve
    first: float
    last: float

    def cuts(self) -> list[float]:
        low, high = sorted((self.first, self.last))
        inner = (heat for heat in self.curve.breakpoints if low < heat < high)
        return [(heat - self.first) / (self.last - self.first) for heat in inner]

    def between(self, left: float, right: float) -> tuple[float, float, float | None]:
        """The temperatures at two positions with no cut between them, and the film there."""
        start, end = ((1 - x) * self.first + x * self.last for x in (left, right))
        piece = self.curve.piece((start + end) / 2)
        return piece.at(start), piece.at(end), piece.h


def service(problem: Problem, unit: Unit, zones: Sequence[Zone]) -> Service:
    """What its shells must do, by its four end temperatures. With no films the area is NaN."""
    try:
        area = size(problem, unit, zones).area
    except InputError:
        area = math.nan
    hot_end, cold_end = zones[0].state, zones[-1].state
    mean = lmtd(hot_end.approaches[0], cold_end.approaches[1])
    return Service(
        area, mean, hot_end.hot_in - cold_end.hot_out, hot_end.cold_out - cold_end.cold_in
    )


def size(problem: Problem, unit: Unit, zones: Sequence[Zone]) -> Size:
    """The least area, with the problem's mean in each zone. It is infinite past a cross."""
    us = [problem.u_of(unit, zone.films) for zone in zones]
    areas = [
        required_area(zone.state.duty, u, *zone.state.approaches, problem.design.mean)
        for zone, u in zip(zones, us, strict=True)
    ]
    total = sum(areas)
    weights = areas if 0 < total < float("inf") else [1.0] * len(zones)
    u = us[0] + sum(w * (u - us[0]) for w, u in zip(weights, us, strict=True)) / sum(weights)
    return Size(total, min(min(zone.state.approaches) for zone in zones), u)
