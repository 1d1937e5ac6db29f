"""Whether the network can run at all: flows, balances, driving forces and areas."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from pyomo_hen.core.means import lmtd, required_area
from pyomo_hen.core.paths import Path, Split, names_in
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.shells import Service
from pyomo_hen.core.sizing import shells_of
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import (
    KELVIN_ROUNDING,
    KELVIN_TOLERANCE,
    RELATIVE_TOLERANCE,
    eased_approach,
    eased_reach,
    least_approach,
)
from pyomo_hen.core.units import Operation, Unit
from pyomo_hen.core.walk import Flows

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network

_NO_PERCENT = "; a fraction is at most 1, not a percentage"


class Course(NamedTuple):
    """A side's heat, along its curve, at a unit's inlet and outlet and after the next mixing."""

    start: float
    end: float
    mixed: float


class Approach(NamedTuple):
    """A unit's least approach, and in words where it is, if that is not at an end."""

    unit: Unit
    kelvin: float
    where: str


class _Flow(NamedTuple):
    """A branch's share as it is `stated`, and what is `usable` of it: rounding adds no flow."""

    stated: float
    usable: float


def differs(a: float, b: float) -> bool:
    return not abs(a - b) <= KELVIN_TOLERANCE


def is_near(stream: Stream, heat: float, other: float) -> bool:
    """Whether two points of its curve are one, but for rounding."""
    low, high = sorted((heat, other))
    latent = sum(b - a for a, b, piece in stream.curve.between(low, high) if not piece.slope)
    same = not differs(stream.after(low), stream.after(high))
    return same and latent <= RELATIVE_TOLERANCE * stream.load_range[1]


def of_shells(network: "Network", periods: Sequence["Physics"]) -> Iterator[str]:
    """The units with too little area, once their shells' Ft is counted."""
    for unit in network.units if network.problem.shells else ():
        services = [each.services[unit.name] for each in periods if unit.name in each.services]
        shells, area = shells_of(network.problem, unit, services, unit.area)
        if shells == math.inf:
            yield f"{unit.label}: no number of shells can reach its approach of zero"
        elif not area <= unit.area * (1 + RELATIVE_TOLERANCE):
            yield (
                f"{unit.label}: in {shells} shell{'s' * (shells > 1)} it needs {area:.8g} m2 "
                f"but has {unit.area:.8g} m2"
            )


def malformed(problem: Problem, unit: Unit) -> Iterator[str]:
    for kind, name in (("hot", unit.hot), ("cold", unit.cold)):
        if name not in problem.sides or problem.sides[name].kind != kind:
            yield f"{unit.label}: {name} is not a {kind} stream or utility"
            return
    if problem.unit_kind(unit.hot, unit.cold) is None:
        yield f"{unit.label}: it joins two utilities"
    if len(unit.periods) != len(problem.periods):
        yield f"{unit.label}: it has {len(unit.periods)} periods, not {len(problem.periods)}"
    numbers = [getattr(state, name) for state in unit.operations for name in Operation.FIELDS]
    if math.isnan(unit.area) or not all(map(math.isfinite, numbers)):
        yield f"{unit.label}: a duty, temperature or area is not finite"
    elif unit.area < 0 or any(state.duty < 0 for state in unit.operations):
        yield f"{unit.label}: its duty or area is negative"


class Physics:
    """One period, worked out from duties and shares. An idle unit is bypassed.

    Stated temperatures must agree but are not used: their rounding could add up to a cheaper
    unit. Nor can branches that must be isothermal gain from a rounding of their shares.
    """

    def __init__(self, network: "Network", period: int, in_stages: bool) -> None:
        self.network, self.period, self._in_stages = network, period, in_stages
        self.isothermal = in_stages and network.problem.design.mixing != "non-isothermal"
        self.problem = network.problem.scenarios[period]
        self.faults: list[str] = []
        self.courses: dict[tuple[str, bool], Course] = {}  # by unit, and whether it is the hot side
        self.approaches: list[Approach] = []
        self.services: dict[str, Service] = {}  # of the units that work in countercurrent flow
        self._without_flows: set[str] = set()  # at a split that fails, sizes would mean nothing
        self._least, self._closest = (f(network.problem) for f in (least_approach, eased_approach))
        for stream in self.problem.streams:
            flows = Flows(network, stream, period)
            self._follow(stream, flows, network.paths[stream.name], 0.0, _Flow(1.0, 1.0), None)
        for unit in (unit for unit in network.units if unit.name not in self._without_flows):
            before = len(self.faults)
            if unit.operations[period].duty > 0:
                self._transfer(unit, unit.operations[period])
            if unit.area == math.inf and period == 0 and len(self.faults) == before:
                self.faults.append(f"{unit.label}: its area is not finite")

    def must_mix_evenly(self, unit: Unit) -> bool:
        """Whether its branch of a stream with segments must leave with the heat of the mixture.

        A bypass could move its duty to a segment with a better film, and the ends have none.
        """
        at_end = self._in_stages and not 1 <= (unit.stage or 0) <= self.problem.stages
        return self.isothermal or at_end

    def _follow(
        self,
        stream: Stream,
        flows: Flows,
        path: Path,
        heat: float,
        flow: _Flow,
        mixed: float | None,
    ) -> None:
        for step in path:
            if (duty := flows.duty(step)) > 0:
                end = heat + duty / flow.usable
                if isinstance(step, str):
                    self._pass(stream, flows, step, heat, flow, end if mixed is None else mixed)
                else:
                    for branch, own in self._divide(stream, flows, step, flow):
                        self._follow(stream, flows, branch, heat, own, end)
                heat = end

    def _divide(
        self, stream: Stream, flows: Flows, split: Split, flow: _Flow
    ) -> Iterator[tuple[Path, _Flow]]:
        """The branches that exchange heat. Their shares are proposed by `flows`, and tested."""
        shares = zip(split, flows.branch_shares(split, flow.stated), strict=True)
        running = [(branch, share) for branch, share in shares if flows.duty(branch) > 0]
        taken = sum(share for _, share in running)
        first = self.network.units[self.network.index[next(names_in(split))]]
        where = f"in stage {first.stage}" if self.network.is_staged else f"at {first.name}"
        before = len(self.faults)
        what = f"{stream.name} {where}: its branches take"
        whole = "its flow" if flow.stated == 1 else f"the flow that reaches them, {flow.stated:.6g}"
        percent = _NO_PERCENT * any(share >= 2 for _, share in running)
        if taken > flow.stated * (1 + RELATIVE_TOLERANCE):
            self.faults.append(f"{what} {taken / flow.stated:.8g} times {whole}{percent}")
        elif taken < flow.stated * (1 - RELATIVE_TOLERANCE) and len(running) == len(split):
            self.faults.append(
                f"{what} only {taken / flow.stated:.8g} of {whole}; correct the shares, "
                "or add a bypass, [], to the split"
            )
        if len(self.faults) > before:
            self._without_flows.update(names_in(split))
        for branch, share in running:
            usable = flow.usable * share / max(taken, flow.stated)
            yield branch, _Flow(share, max(usable, math.ulp(0.0)))

    def _pass(
        self, stream: Stream, flows: Flows, name: str, start: float, flow: _Flow, mixed: float
    ) -> None:
        unit = self.network.units[self.network.index[name]]
        state, entering, curve = unit.operations[self.period], stream.after(start), stream.curve
        inlet, outlet, fraction = state.side(stream.is_hot)
        own = fraction if flows.fractions.get(name, 0.0) > 0 else flow.stated
        end = start + state.duty / flow.usable * max(flow.stated / own, 1.0)
        # In a phase change, equal temperatures do not show that branches have equal heat.
        is_linear = not (stream.changes_phase and flows.fractions)
        if stream.segments:
            end = mixed if self.must_mix_evenly(unit) and is_near(stream, end, mixed) else end
        elif self.isothermal and is_linear and not differs(outlet, stream.after(mixed)):
            end = mixed
        self.courses[name, stream.is_hot] = Course(start, end, mixed)
        change = stream.after(start + state.duty / own) - entering
        fault = None
        if stream.is_off:
            fault = f"it has a duty, but {stream.name} does not run"
        elif differs(inlet, entering):
            fault = f"{stream.name} arrives at {entering:.8g}, not {inlet:.8g}"
        elif fraction <= 0:
            fault = f"it has a duty, but no share of the flow of {stream.name}"
        elif differs(outlet, inlet + change):
            fault = (
                f"duty, flow and temperatures of {stream.name} do not balance: "
                f"it leaves at {inlet + change:.8g}, not {outlet:.8g}"
            )
        elif abs(own - flow.stated) > RELATIVE_TOLERANCE * flow.stated:
            fault = (
                f"{stream.name} passes it with {own:.8g} times its flow, but that part of its path "
                f"carries {flow.stated:.8g}" + "; give the unit a bypass, []" * (own < flow.stated)
            )
        elif not curve.pieces[-1].slope and end > eased_reach(stream):
            fault = f"it takes its branch of {stream.name} past the end of the phase change"
        if fault:
            self.faults.append(f"{unit.label}: {fault}{_NO_PERCENT * (own >= 2)}")

    def _transfer(self, unit: Unit, state: Operation) -> None:
        problem = self.problem
        hot, cold = problem.sides[unit.hot], problem.sides[unit.cold]
        ends = []  # each side's heat at the unit's hot end and at its cold end
        for side in (hot, cold):
            start, end, _ = self.courses.get((unit.name, side.is_hot), Course(0.0, 1.0, 1.0))
            ends.append((start, end) if side.is_hot else (end, start))
            inlet, outlet, _ = state.side(side.is_hot)
            if not isinstance(side, Stream) and (
                differs(inlet, side.supply) or differs(outlet, side.target)
            ):
                self.faults.append(
                    f"{unit.label}: {side.name} does not run from its supply to its target"
                )
        curves = list(zip((hot.curve, cold.curve), ends, strict=True))
        cuts = {
            (heat - a) / (b - a)
            for curve, (a, b) in curves
            for heat in curve.breakpoints
            if min(a, b) < heat < max(a, b)
        }
        positions = sorted({0.0, 1.0, *cuts})
        levels = {
            x: [c.temperature((1 - x) * a + x * b) for c, (a, b) in curves] for x in positions
        }
        gaps = {x: upper - lower for x, (upper, lower) in levels.items()}
        area = 0.0
        for left, right in pairwise(positions):
            x = (left + right) / 2
            hot_film, cold_film = (curve.piece((1 - x) * a + x * b).h for curve, (a, b) in curves)
            u = problem.u_of(unit, (hot_film, cold_film))
            duty = state.duty * (right - left)
            area += required_area(duty, u, gaps[left], gaps[right], problem.design.mean)
        x = min(gaps, key=lambda x: gaps[x] if gaps[x] == gaps[x] else -math.inf)
        where = f" inside it, where {unit.hot} is at {levels[x][0]:.6g}" if 0 < x < 1 else ""
        self.approaches.append(Approach(unit, gaps[x], where))
        if fault := self._no_driving_force(unit, gaps[x], where):
            self.faults.append(f"{unit.label}: {fault}")
        elif not area <= unit.area * (1 + RELATIVE_TOLERANCE):
            self.faults.append(f"{unit.label}: it needs {area:.8g} m2 but has {unit.area:.8g} m2")
        else:
            (hot_in, cold_out), (hot_out, cold_in) = levels[0.0], levels[1.0]
            changes = hot_in - hot_out, cold_out - cold_in
            self.services[unit.name] = Service(area, lmtd(gaps[0.0], gaps[1.0]), *changes)

    def _no_driving_force(self, unit: Unit, approach: float, where: str) -> str | None:
        """Between zero and a higher EMAT heat can pass, and it is a rule that is broken."""
        problem, closest = self.problem, self._closest
        emat = problem.limits_of(unit).emat
        least = max(emat, self._least)
        sides = problem.sides[unit.hot], problem.sides[unit.cold]
        glides = any(isinstance(side, Stream) and side.curve.pieces[0].slope for side in sides)
        no_room = glides and sides[0].supply - sides[1].supply - least < KELVIN_ROUNDING
        under_emat = approach < emat - KELVIN_TOLERANCE
        if least > emat and not under_emat and (approach < closest or no_room):
            cause = "shells need" if problem.shells else f"the mean '{problem.design.mean}' needs"
            return (
                f"its approach of {approach:.3g}{where} is under {least:.3g} and counts as zero, "
                f"where {cause} an infinite area; open it up, or solve the problem again"
            )
        if not approach >= min(closest, 0.0):
            return f"its temperatures cross by {-approach:.3g} K{where}"
        if no_room and not under_emat:
            return "the two supplies are only EMAT apart, so no heat can pass"
        return None
