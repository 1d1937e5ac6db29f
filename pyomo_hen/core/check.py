"""The network check. It trusts only the units' own numbers and the problem."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pyomo_hen.core.means import required_area
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.superstructure import Place
from pyomo_hen.core.tolerances import (
    KELVIN_ROUNDING,
    KELVIN_TOLERANCE,
    RELATIVE_TOLERANCE,
    eased_approach,
    eased_range,
    least_approach,
)
from pyomo_hen.core.units import Operation, Unit

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network

Ends = dict[tuple[Place, str], tuple[float, float]]
"""The recomputed inlet and outlet of a unit's side, by its place and the side's name."""


@dataclass(frozen=True)
class Check:
    """What a check found. It is true when nothing is violated."""

    violations: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return "\n".join(self.violations) or "the network passes its check"


def check_network(network: "Network") -> Check:
    problem = network.problem
    faults = [fault for unit in network.units for fault in _malformed(problem, unit)]
    if faults:
        return Check(tuple(faults))
    faults.extend(_structure(network))
    for period, scenario in enumerate(problem.scenarios):
        prefix = f"period {problem.period_names[period]}: " if problem.periods else ""
        faults.extend(prefix + fault for fault in _period(network, scenario, period))
    return Check(tuple(faults))


def _malformed(problem: Problem, unit: Unit) -> Iterator[str]:
    for kind, name in (("hot", unit.hot), ("cold", unit.cold)):
        if name not in problem.sides or problem.sides[name].kind != kind:
            yield f"{unit.label}: {name} is not a {kind} stream or utility"
            return
    if problem.unit_kind(unit.hot, unit.cold) is None:
        yield f"{unit.label}: it joins two utilities"
    if len(unit.periods) != len(problem.periods):
        yield f"{unit.label}: it has {len(unit.periods)} periods, not {len(problem.periods)}"
    numbers = [getattr(state, name) for state in unit.operations for name in Operation.FIELDS]
    if not all(map(math.isfinite, [unit.area, *numbers])):
        yield f"{unit.label}: a duty, temperature or area is not finite"
    elif unit.area < 0 or any(state.duty < 0 for state in unit.operations):
        yield f"{unit.label}: its duty or area is negative"


def _structure(network: "Network") -> Iterator[str]:
    problem, design = network.problem, network.problem.design
    slots: Counter[tuple[str, int]] = Counter()
    for unit in network.units:
        kind = problem.unit_kind(unit.hot, unit.cold)
        inner = 1 <= unit.stage <= problem.stages
        at_end = (kind, unit.stage) in (("heater", 0), ("cooler", problem.stages + 1))
        if not (at_end or (inner and (kind == "exchanger" or design.utilities_at == "any-stage"))):
            yield f"{unit.label}: the superstructure has no {kind} in that stage"
        if problem.forbids(unit.hot, unit.cold):
            yield f"{unit.label}: the match is forbidden"
        if kind != "exchanger" or design.mixing == "no-splits":
            streams = (n for n in unit.place[:2] if isinstance(problem.sides[n], Stream))
            slots.update((name, unit.stage) for name in streams)
    for (name, stage), count in slots.items():
        if count > 1:
            yield f"{name} has {count} units in stage {stage} where the design allows one"
    for (hot, cold, stage), count in Counter(unit.place for unit in network.units).items():
        if count > 1:
            yield f"{hot}-{cold} in stage {stage} is listed {count} times"
    for pair, least in problem.required_duties().items():
        duty = sum(unit.duty for unit in network.units if unit.place[:2] == pair)
        if _outside(duty, least, math.inf):
            yield f"required match {'-'.join(pair)} moves {duty:g} kW, under its {least:g} kW"
    if design.max_units is not None and len(network.units) > design.max_units:
        yield f"there are {len(network.units)} units, over max_units = {design.max_units}"
    if design.max_impact is not None and _outside(network.impact or 0.0, 0.0, design.max_impact):
        yield f"the impact is {network.impact:g}, over max_impact = {design.max_impact:g}"


def _period(network: "Network", problem: Problem, period: int) -> Iterator[str]:
    running = [unit for unit in network.units if unit.operations[period].duty > 0]
    by_side: dict[str, list[Unit]] = defaultdict(list)
    for unit in running:  # an idle unit is bypassed
        by_side[unit.hot].append(unit)
        by_side[unit.cold].append(unit)
    ends: Ends = {}
    for stream in problem.streams:
        yield from _stream(problem, stream, by_side[stream.name], period, ends)
    loads = network.utility_loads(period)
    for utility in problem.utilities:
        for unit in by_side[utility.name]:
            ends[unit.place, utility.name] = utility.supply, utility.target
            inlet, outlet, _ = _branch(unit.operations[period], utility.is_hot)
            if _differs(inlet, utility.supply) or _differs(outlet, utility.target):
                yield f"{unit.label}: {utility.name} does not run from its supply to its target"
        least, most = utility.load_range
        if _outside(loads[utility.name], least, most):
            yield f"{utility.name} has {loads[utility.name]:g} kW, outside {least:g} to {most:g}"
    approach = least_approach(network.problem), eased_approach(network.problem)
    for unit in running:
        yield from _transfer(problem, unit, unit.operations[period].duty, ends, *approach)


def _transfer(
    problem: Problem, unit: Unit, duty: float, ends: Ends, least: float, closest: float
) -> Iterator[str]:
    """Stated temperatures are not used: their rounding could add up to a cheaper unit."""
    (hot_in, hot_out), (cold_in, cold_out) = (ends[unit.place, name] for name in unit.place[:2])
    approaches = hot_in - cold_out, hot_out - cold_in
    hot, cold = problem.sides[unit.hot], problem.sides[unit.cold]
    glides = any(isinstance(side, Stream) and not side.changes_phase for side in (hot, cold))
    no_room = glides and hot.supply - cold.supply - least < KELVIN_ROUNDING
    if min(approaches) < problem.emat - KELVIN_TOLERANCE:
        yield f"{unit.label}: its approach is {min(approaches):.8g}, under EMAT {problem.emat:g}"
    elif least > problem.emat and (min(approaches) < closest or no_room):
        yield (
            f"{unit.label}: its approach of {min(approaches):.3g} is under {least:.3g} and "
            f"counts as zero, where the mean '{problem.design.mean}' needs an infinite area; "
            "open it up, or solve the problem again"
        )
    elif min(approaches) < closest:
        yield f"{unit.label}: its temperatures cross by {-min(approaches):.3g}"
    elif no_room:
        yield f"{unit.label}: the two supplies are only EMAT apart, so no heat can pass"
    area = required_area(duty, problem.u(unit.hot, unit.cold), *approaches, problem.design.mean)
    if area > unit.area * (1 + RELATIVE_TOLERANCE):
        yield f"{unit.label}: it needs {area:.8g} m2 but has {unit.area:.8g} m2"


def _stream(
    problem: Problem, stream: Stream, units: list[Unit], period: int, ends: Ends
) -> Iterator[str]:
    """Follow a stream through its units, and add their temperatures to `ends`."""
    heat, free = 0.0, problem.design.mixing == "non-isothermal"
    for stage in sorted({unit.stage for unit in units}, reverse=not stream.is_hot):
        branches = [(unit, unit.operations[period]) for unit in units if unit.stage == stage]
        total = sum(state.duty for _, state in branches)
        flow = sum(_branch(state, stream.is_hot)[2] for _, state in branches)
        entering, leaving = stream.after(heat), stream.after(heat + total)
        for unit, state in branches:
            inlet, outlet, fraction = _branch(state, stream.is_hot)
            through = state.duty * max(flow, 1.0) / fraction if free and fraction > 0 else total
            ends[unit.place, stream.name] = entering, stream.after(heat + through)
            if _differs(inlet, entering):
                yield f"{unit.label}: {stream.name} arrives at {entering:.8g}, not {inlet:.8g}"
            elif fraction <= 0 or _differs(outlet, stream.after(state.duty / fraction, inlet)):
                yield f"{unit.label}: duty, flow and temperatures of {stream.name} do not balance"
            elif not free and _differs(outlet, leaving):
                yield f"{unit.label}: {stream.name} must leave at {leaving:.8g}, not {outlet:.8g}"
        if flow > 1 + RELATIVE_TOLERANCE and not stream.changes_phase:
            yield f"{stream.name} in stage {stage}: its branches take {flow:.8g} times its flow"
        heat += total
    least, most = stream.load_range
    if _outside(heat, least, most):
        wanted = f"{least:.8g}" if least == most else f"{least:.8g} to {most:.8g}"
        yield f"{stream.name} misses its target: it exchanges {heat:.8g} kW, not {wanted} kW"


def _branch(state: Operation, hot: bool) -> tuple[float, float, float]:
    if hot:
        return state.hot_in, state.hot_out, state.hot_fraction
    return state.cold_in, state.cold_out, state.cold_fraction


def _differs(a: float, b: float) -> bool:
    return abs(a - b) > KELVIN_TOLERANCE


def _outside(value: float, least: float, most: float) -> bool:
    low, high = eased_range(least, most)
    return not low <= value <= high
