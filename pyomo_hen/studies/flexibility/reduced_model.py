"""The limits on a network in operation, with its heat balances eliminated.

These are the reduced inequalities f(controls, point) of Grossmann and Floudas (1987). Each is in
percent of its own quantity's scale, so that one tolerance serves: a stream's load, a utility's
limit, a unit's range of temperature. At fixed flows they are linear in the duties, except for
the areas', which are convex and are held between tangents and chords of the mean.
"""

import math
from bisect import bisect_left
from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import numpy as np

from pyomo_hen.core.errors import InputError, choice, located
from pyomo_hen.core.means import MEANS
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.stages import has_free_shares, is_held_to_stages
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.support import require_support
from pyomo_hen.core.tolerances import least_approach, reachable_load, supply_range
from pyomo_hen.core.units import Unit
from pyomo_hen.core.walk import walk
from pyomo_hen.studies.flexibility.balances import eliminate
from pyomo_hen.studies.flexibility.branches import Branching, Course, Shares
from pyomo_hen.studies.flexibility.uncertainty_set import FLOW, SUPPLY, TARGET, UncertaintySet

DUTY, HOT_END, COLD_END, AREA, SHORT, PAST, LEAST_LOAD, MOST_LOAD = range(8)
# Where a group keeps its signals: see ReducedModel.
APPROACHES, PAST_TARGET, HEAT = slice(2), 0, 2
PERCENT = 0.01
_LEAST_SHARE = 1e-6
_MOST_KEPT = 200
_KNOTS = (0.0, *(1 / (1 + np.exp([7, 4, 2.5, 1.5, 0.7, 0, -0.7, -1.5, -2.5, -4, -7]))), 1.0)


class Mode(NamedTuple):
    """The choices that are not convex: which units idle, and how streams split.

    `shares` is for the Branching of the units that run. Without it, branches mix isothermally.
    """

    idle: frozenset[int] = frozenset()
    shares: Shares | None = None


class SlackRow(NamedTuple):
    """The limit `weights . signals[group] + constant >= 0`."""

    group: int
    kind: int
    weights: tuple[float, float, float]
    constant: float = 0.0


class SlackRows(NamedTuple):
    """The fields of several SlackRows, as arrays."""

    group: np.ndarray
    kind: np.ndarray
    weights: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, rows: list[SlackRow]) -> "SlackRows":
        return cls(*map(np.array, zip(*rows, strict=True)))

    def values(self, signals: np.ndarray) -> np.ndarray:
        return (self.weights * signals[self.group]).sum(axis=1) + self.constant

    def gradients(self, matrix: np.ndarray) -> np.ndarray:
        """The rows' derivatives, from those of the signals."""
        return np.einsum("mi,miz->mz", self.weights, matrix[self.group])


class Plant:
    """A network's fixed data. Without `areas`, every unit is as large as it needs to be.

    `part` names the streams and limited utilities to keep, if no unit joins them to the others.
    """

    def __init__(self, network: Network, areas: bool, part: Container[str] | None = None) -> None:
        require_support("flexibility_index", network.problem, network)
        self.problem = problem = network.problem
        self.region = region = UncertaintySet(problem)
        for unit in network.units:
            _require_usable(problem, unit, areas)
        part = problem.sides if part is None else part
        self.units = [unit for unit in network.units if unit.hot in part or unit.cold in part]
        self.streams = [s for s, stream in enumerate(region.streams) if stream.name in part]
        self.mean = MEANS[problem.design.mean]
        # An approach of zero takes an infinite area, which only the structural index has.
        floor = least_approach(problem) if areas else 0.0
        self.emat = np.array(
            [max(problem.unit_limits(u.hot, u.cold).emat, floor) for u in self.units]
        )
        self.ua = np.array(
            [problem.u(u.hot, u.cold) * u.area if areas else math.inf for u in self.units]
        )
        self.utilities = [
            u for u in problem.utilities if u.name in part and u.load_range != (0.0, math.inf)
        ]
        self.on = np.array(
            [[s.name in (u.hot, u.cold) for u in self.units] for s in region.streams], float
        )
        self._positions = [network.index[unit.name] for unit in self.units]
        self._courses = [
            Course(s, int(not stream.is_hot), walk(network, stream))
            for s, stream in enumerate(region.streams)
            if not stream.changes_phase
        ]
        self.width = np.ptp([s.target_range for s in region.streams], axis=1)
        # One percent, in kW, of the most that each stream and each unit can exchange.
        most = _most_loads(problem)
        self.load_scale = PERCENT * np.array([most[stream.name] for stream in region.streams])
        self.duty_scale = PERCENT * np.array([min(most[u.hot], most[u.cold]) for u in self.units])
        self.spread = np.array([_spread(problem, unit) for unit in self.units])
        # Within these limits a nominal point is forgiven what the check forgives, and little more.
        self.kelvin_scale = np.clip(PERCENT * self.spread, 0.01, 1.0)
        # An area that is only rounding noise moves no heat, and its inverse would wreck the LPs.
        self.ua[self.ua * self.spread < 1e-8 * self.duty_scale] = 0.0
        # Where the mean is met exactly, as the hot end's share of the two approaches.
        self.knots = [list(_KNOTS) for _ in self.units]
        self._chords: list[list[tuple[float, float, float]]] = [[] for _ in self.units]
        self.in_stages = is_held_to_stages(network)
        self._branchings: dict[tuple[int, ...], Branching] = {}
        self._reduced: dict[Mode, ReducedModel] = {}
        # The units of each split whose shares are controls.
        whole = self.branching(range(len(self.units)))
        self.splits = [
            [k for b in split.branches for k in whole.branches[b].units]
            for split in (whole.splits if has_free_shares(network) else ())
        ]

    def running(self, idle: Container[int]) -> list[int]:
        return [k for k in range(len(self.units)) if k not in idle and self.ua[k] > 0]

    def branching(self, running: Iterable[int]) -> Branching:
        if (units := tuple(running)) not in self._branchings:
            if len(self._branchings) > _MOST_KEPT:
                self._branchings.clear()
            kept = {self._positions[k]: k for k in units}
            self._branchings[units] = Branching(self._courses, kept, len(self.units))
        return self._branchings[units]

    def most_duties(self, point: np.ndarray) -> np.ndarray:
        """The most that each unit's streams can exchange at a point."""
        most = self.region.loads(point) + self.width * point[:, FLOW]
        return np.where(self.on > 0, most[:, None], np.inf).min(axis=0)

    def reduced(self, mode: Mode) -> "ReducedModel":
        if mode not in self._reduced:
            if len(self._reduced) > _MOST_KEPT:
                self._reduced.clear()
            self._reduced[mode] = ReducedModel(self, mode)
        return self._reduced[mode]

    @staticmethod
    def share(hot_end: float, cold_end: float) -> float:
        """The hot end's share of the two approaches, kept off 0 and 1."""
        ends = max(hot_end, 1e-12), max(cold_end, 1e-12)
        return min(max(ends[0] / sum(ends), _LEAST_SHARE), 1 - _LEAST_SHARE)

    def knot(self, unit: int, hot_end: float, cold_end: float) -> None:
        """Make the unit's chords exact at these approaches."""
        knot, knots = self.share(hot_end, cold_end), self.knots[unit]
        at = bisect_left(knots, knot)
        if min(knots[at] - knot, knot - knots[at - 1]) > 1e-8 * min(knot, 1 - knot) + 1e-10:
            knots.insert(at, knot)

    def tangent(self, unit: int, knot: float) -> tuple[float, float, float]:
        """The weights of a row that the unit's area limit implies."""
        step = 1e-5 * min(knot, 1 - knot)
        slope = (self._mean_at(knot + step) - self._mean_at(knot - step)) / (2 * step)
        return self._weights(unit, knot, slope)

    def chords(self, unit: int) -> list[tuple[float, float, float]]:
        """The weights of rows that together imply the unit's area limit."""
        knots = self.knots[unit]
        if len(self._chords[unit]) != len(knots) - 1:
            slopes = np.diff([self._mean_at(knot) for knot in knots]) / np.diff(knots)
            self._chords[unit] = [
                self._weights(unit, *at) for at in zip(knots, slopes, strict=False)
            ]
        return self._chords[unit]

    def _mean_at(self, knot: float) -> float:
        return self.mean(knot, 1 - knot)

    def _weights(self, unit: int, knot: float, slope: float) -> tuple[float, float, float]:
        cold_end = self._mean_at(knot) - slope * knot
        scale = self.kelvin_scale[unit]
        return (cold_end + slope) / scale, cold_end / scale, -1 / (self.ua[unit] * scale)


def _most_loads(problem: Problem) -> dict[str, float]:
    """A utility that is shut, and the end of a free outlet that nothing reaches, set no scale."""
    reach = supply_range(problem)
    most = {utility.name: utility.load_range[1] or math.inf for utility in problem.utilities}
    return most | {stream.name: reachable_load(stream, reach) for stream in problem.streams}


def _spread(problem: Problem, unit: Unit) -> float:
    """The kelvin between all the supplies and targets of a unit's two sides, kept over rounding."""
    ends = []
    for side in (problem.sides[unit.hot], problem.sides[unit.cold]):
        ends += [side.supply, *(side.target_range if isinstance(side, Stream) else [side.target])]
    emat = problem.unit_limits(unit.hot, unit.cold).emat
    return max(np.ptp(ends), emat, 1e-6 * np.abs(ends).max()) or 1.0


def _require_usable(problem: Problem, unit: Unit, areas: bool) -> None:
    with located(unit.label):
        for kind, name in (("hot", unit.hot), ("cold", unit.cold)):
            choice(name, kind, (side.name for side in problem.sides.values() if side.kind == kind))
        if problem.unit_kind(unit.hot, unit.cold) is None:
            raise InputError("it joins two utilities; name a process stream")
        if areas and not 0 <= unit.area < math.inf:
            raise InputError(
                "its area is unknown; give 'area' and the film coefficients 'h', "
                "or ask for the structural index with --ignore-areas"
            )


class ReducedModel:
    """A plant's limits in one mode, where `duties = by_load @ loads + by_control @ controls`.

    Each control is the duty of one `free` unit, in that unit's scale.

    Each unit, stream and limited utility is a group of three signals. A unit's are its two
    approaches and its duty; a stream's first is how far it passes its target; a utility's
    last is its load. A signal is

        constant + by_point . point + (plain + sum of by_slope / FCp of its `own` streams) . duties
    """

    def __init__(self, plant: Plant, mode: Mode) -> None:
        self.plant, self.mode = plant, mode
        streams, units = plant.on.shape
        groups = units + streams + len(plant.utilities)
        self.running = plant.running(mode.idle)
        self.branching = plant.branching(self.running)
        self.sized = [k for k in self.running if math.isfinite(plant.ua[k])]
        self.constant = np.zeros((groups, 3))
        self.by_point = np.zeros((groups, 3, streams, 3))
        self.plain = np.zeros((groups, 3, units))
        self.by_slope = np.zeros((groups, 3, 2, units))
        self.by_slope[:units, APPROACHES] -= self.branching.by_duty(mode.shares)
        self.own = np.full((groups, 2), -1)
        self.linear: list[SlackRow] = []
        for k in self.running:
            self._add_unit(k)
        capacity = np.minimum(plant.duty_scale, plant.ua * plant.kelvin_scale)
        exact = [s for s in plant.streams if plant.width[s] == 0]
        self.by_load, by_loop, self.free = eliminate(
            plant.on,
            sorted(self.running, key=lambda k: -capacity[k]),
            sorted(exact, key=lambda s: -plant.load_scale[s]),
        )
        self.by_control = by_loop * plant.duty_scale[self.free]
        # A free outlet keeps its limits, as does one stream of a group that no utility balances.
        for s in plant.streams:
            if not self.by_load[:, s].any():
                self._add_stream(units + s, s)
        for group, utility in enumerate(plant.utilities, units + streams):
            self._add_utility(group, utility)
        self.rows = SlackRows.of(self.linear)

    def _add_unit(self, k: int) -> None:
        plant, region, unit = self.plant, self.plant.region, self.plant.units[k]
        for side, name in enumerate((unit.hot, unit.cold)):
            inlet, outlet, sign = side, 1 - side, 1 - 2 * side
            if name not in region.number:
                utility: Any = plant.problem.sides[name]
                self.constant[k, inlet] += sign * utility.supply
                self.constant[k, outlet] += sign * utility.target
                continue
            s = region.number[name]
            self.by_point[k, APPROACHES, s, SUPPLY] = sign
            if not region.changes_phase[s]:
                self.own[k, side] = s
        self.plain[k, HEAT, k] = 1.0
        weight = 1 / plant.kelvin_scale[k]
        # On a thin branch, a duty just under zero would help the units after it by a lot.
        gain = -np.delete(self.by_slope[..., k], k, axis=0).min(initial=-1.0)
        self.linear += [
            SlackRow(k, DUTY, (0, 0, gain / plant.duty_scale[k])),
            SlackRow(k, HOT_END, (weight, 0, 0), -weight * plant.emat[k]),
            SlackRow(k, COLD_END, (0, weight, 0), -weight * plant.emat[k]),
        ]

    def _add_stream(self, group: int, s: int) -> None:
        plant, region = self.plant, self.plant.region
        if region.changes_phase[s]:
            self.plain[group, PAST_TARGET] = plant.on[s]
            self.by_point[group, PAST_TARGET, s, FLOW] = -1.0
            weight = 1 / plant.load_scale[s]
        else:
            self.own[group, 0] = s
            self.by_slope[group, PAST_TARGET, 0] = plant.on[s]
            self.by_point[group, PAST_TARGET, s, [SUPPLY, TARGET]] = -region.sign[s], region.sign[s]
            weight = region.nominal[s, FLOW] / plant.load_scale[s]
        # Each end of a free outlet is judged by its own load.
        least = PERCENT * region.streams[s].load or plant.load_scale[s]
        self.linear += [
            SlackRow(group, SHORT, (weight * plant.load_scale[s] / least, 0, 0)),
            SlackRow(group, PAST, (-weight, 0, 0), weight * plant.width[s]),
        ]

    def _add_utility(self, group: int, utility: Utility) -> None:
        plant, (least, most) = self.plant, utility.load_range
        serves = np.array([utility.name in (u.hot, u.cold) for u in plant.units], bool)
        self.plain[group, HEAT] = serves
        if least > 0:
            self.linear.append(
                SlackRow(group, LEAST_LOAD, (0, 0, 1 / (PERCENT * least)), -1 / PERCENT)
            )
        if math.isfinite(most):
            scale = PERCENT * most or min(plant.duty_scale[serves], default=1.0)
            self.linear.append(SlackRow(group, MOST_LOAD, (0, 0, -1 / scale), most / scale))

    def reach(self, point: np.ndarray) -> np.ndarray:
        """How far from zero each control can be at a point, with room for any tolerance."""
        return 1 + (self.plant.most_duties(point) / self.plant.duty_scale)[self.free]

    def inner_rows(self) -> SlackRows:
        """Rows that imply every limit."""
        areas = [SlackRow(k, AREA, chord) for k in self.sized for chord in self.plant.chords(k)]
        return SlackRows.of(self.linear + areas)

    def at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The signals at a point, as `offset + matrix @ duties`."""
        offset = self.constant + np.einsum("gisf,sf->gi", self.by_point, point)
        slopes = 1 / point[self.own, FLOW]
        return offset, self.plain + np.einsum("gisu,gs->giu", self.by_slope, slopes)

    def area_slack(self, k: int, signals: np.ndarray) -> float:
        """By how much the unit's mean difference is more than it needs."""
        hot_end, cold_end, duty = signals
        mean = self.plant.mean(max(hot_end, 0.0), max(cold_end, 0.0))
        return float((mean - duty / self.plant.ua[k]) / self.plant.kelvin_scale[k])

    def slack(self, signals: np.ndarray) -> float:
        """The least slack of the true limits."""
        linear = float(self.rows.values(signals).min())
        return min([linear, *(self.area_slack(k, signals[k]) for k in self.sized)])
