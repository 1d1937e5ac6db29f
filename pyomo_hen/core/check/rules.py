"""Whether the network does what the problem asks: targets, EMAT, matches and limits."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pyomo_hen.core.check.physics import Physics
from pyomo_hen.core.pinch import summed_contributions
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE, eased_range, eased_reach

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


def _outside(value: float, least: float, most: float) -> bool:
    low, high = eased_range(least, most)
    return not low <= value <= high


def of_design(network: "Network", in_stages: bool) -> Iterator[str]:
    problem, design = network.problem, network.problem.design
    in_use = [unit for unit in network.units if unit.runs or unit.name not in problem.installed]
    for unit in in_use:
        if problem.forbids(unit.hot, unit.cold):
            yield f"{unit.label}: the match is forbidden"
        _, least, most = problem.unit_limits(unit.hot, unit.cold)
        if unit.name not in problem.installed and _outside(unit.area, least, most):
            limit = (
                f"under min_area = {least:g}" if unit.area < least else f"over max_area = {most:g}"
            )
            yield f"{unit.label}: its area is {unit.area:.8g} m2, {limit}"
    for pair, least in problem.required_duties().items():
        duty = sum(unit.duty for unit in network.units if (unit.hot, unit.cold) == pair)
        if _outside(duty, least, math.inf):
            yield f"required match {'-'.join(pair)} moves {duty:g} kW, under its {least:g} kW"
    if design.mixing == "no-splits" and not in_stages:  # in stages, it shapes the superstructure
        for name, path in network.paths.items():
            if not all(isinstance(step, str) for step in path):
                yield f"{name} is split, but the design's mixing is 'no-splits'"
    if design.max_units is not None and len(in_use) > design.max_units:
        yield f"there are {len(in_use)} units, over max_units = {design.max_units}"
    if design.max_impact is not None and _outside(network.impact or 0.0, 0.0, design.max_impact):
        yield f"the impact is {network.impact:g}, over max_impact = {design.max_impact:g}"


def of_period(physics: Physics) -> Iterator[str]:
    problem = physics.problem
    loads = dict.fromkeys(problem.sides, 0.0)
    for unit in physics.network.units:
        for name in (unit.hot, unit.cold):
            loads[name] += unit.operations[physics.period].duty
    for stream in problem.streams:
        heat, (least, most) = loads[stream.name], stream.load_range
        if _outside(heat, least, most):
            wanted = f"{least:.8g}" if least == most else f"{least:.8g} to {most:.8g}"
            yield f"{stream.name} misses its target: it exchanges {heat:.8g} kW, not {wanted} kW"
    for (name, hot), course in physics.courses.items():
        unit = physics.network.units[physics.network.index[name]]
        stream = problem.stream(unit.hot if hot else unit.cold)
        if stream.curve.pieces[-1].slope and course.end > eased_reach(stream):
            yield (
                f"{unit.label}: it takes {stream.name} to {stream.after(course.end):.8g}, "
                f"past its limit of {stream.limit:g}"
            )
    for utility in problem.utilities:
        least, most = utility.load_range
        if _outside(loads[utility.name], least, most):
            yield f"{utility.name} has {loads[utility.name]:g} kW, outside {least:g} to {most:g}"
    for unit, kelvin, where in physics.approaches:
        emat = problem.limits_of(unit).emat
        if kelvin < emat - KELVIN_TOLERANCE:
            rule = summed_contributions(problem, unit.hot, unit.cold) or f"EMAT {emat:g}"
            rule = (
                rule if emat == problem.unit_limits(unit.hot, unit.cold).emat else f"its {emat:g}"
            )
            yield f"{unit.label}: its approach is {kelvin:.8g}{where}, under {rule}"
