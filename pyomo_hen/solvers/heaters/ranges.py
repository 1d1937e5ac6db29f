"""Bounds for the Vars that tie heaters to their streams."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core import is_fixed, quicksum, value
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.blocks.bounded import present_span
from pyomo_hen.blocks.components import VarBounds
from pyomo_hen.core.errors import InputError
from pyomo_hen.solvers.heaters.equations import Equations, row_of
from pyomo_hen.solvers.heaters.heater import Heater
from pyomo_hen.solvers.heaters.steady_state import SteadyState, extremes
from pyomo_hen.solvers.presolve import Row, form_of

_KELVIN = 1.0, 5000.0  # a temperature that reaches either has no bound
_SCALES = 1e-3, 1e3
_FALLBACK = 10.0  # times the present scale, either way, if no solve finds its range
_SHORTEST = 0.05  # of a segment's change of temperature: with none, its FCp could be anything
_STEADY = 0.03  # of a pressure: it moves a boiling point by about 1 K
_ROUNDING, _SPARE = 1e-7, 0.02


def tie_ranges(heaters: Sequence[Heater], state: SteadyState) -> Iterator[VarBounds]:
    """What the flowsheet fixes has equal bounds. Call it with the fixed variables held."""
    free = []
    for heater in heaters:
        for p, point in zip(heater.keys, heater.points, strict=True):
            block, sources = heater.block, (point.inlet, point.outlet, quicksum(point))
            for tie, source in zip((block.supply, block.target, block.scale), sources, strict=True):
                if is_fixed(source):
                    yield tie[p], tie[p].value, tie[p].value
                else:
                    free.append((heater, tie[p], source))
    if free:
        yield from _by_local_solves(heaters, state, free)


def require_steady_pressures(heaters: Sequence[Heater], state: SteadyState) -> None:
    """Segments keep their phase boundaries, which a pressure would move."""
    changing = (heater for heater in heaters if heater.has_phase_boundary)
    free = [
        (h, v) for h in changing for t in h.times for v in h.state(t, "pressure") if not v.fixed
    ]
    equations = Equations([row_of(row.constraint) for row in state.rows]) if free else None
    for heater, pressure in free:
        assert equations is not None
        low, high = extremes(equations, equations.present(), pressure)
        if not high - low <= _STEADY * pressure.value:
            raise InputError(
                f"{heater.unit.name} changes phase, and its segments cannot follow the free "
                f"pressure {pressure.name}; fix that, and solve for each level that you want"
            )


def _by_local_solves(
    heaters: Sequence[Heater], state: SteadyState, free: list[tuple[Heater, Any, Any]]
) -> Iterator[VarBounds]:
    ties = [
        row for h in heaters for rows in (h.block.enters, h.block.leaves) for row in rows.values()
    ]
    heats = [row for heater in heaters for row in heater.block.heat.values()]
    given = [*(row.constraint for row in state.rows), *ties, *heats]
    changes = [c for h in heaters for n in range(len(h.keys)) for c in h.changes(n).values()]
    rows = list(map(row_of, given))
    floors = [Row(form_of(c), _SHORTEST * value(c), math.inf) for c in changes]
    equations = Equations([*rows, *floors])
    start, limits = equations.present(), equations.limits.copy()
    scales = {id(v) for heater in heaters for v in heater.block.scale.values()}
    for heater in heaters:
        for tie in (heater.block.supply, heater.block.target, heater.block.scale):
            for variable in tie.values():
                is_scale = id(variable) in scales
                equations.bounds[equations.column(variable)] = _SCALES if is_scale else _KELVIN
    numbers = {id(row.constraint): k for k, row in enumerate(equations.rows)}
    is_floor = [row.constraint is None for row in equations.rows]
    for heater, tie, source in free:
        is_scale = id(tie) in scales
        equations.limits = limits.copy()
        equations.without(
            numbers[id(row)]
            for row in heats
            if not (is_scale and row is heater.block.heat[tie.index()])
        )
        if not is_scale:
            equations.limits[is_floor, 0] = 0.0
        ends = extremes(equations, start, tie)
        yield tie, *(_scales if is_scale else _temperatures)(heater, tie, source, *ends)


def _temperatures(heater: Heater, tie: Any, source: Any, *ends: float) -> tuple[float, float]:
    stated = present_span(source)
    low, high = (own if math.isnan(end) else end for end, own in zip(ends, stated, strict=True))
    if low < _KELVIN[0] + 1 or high > _KELVIN[1] - 1:
        names = ", ".join(v.name for v in identify_variables(source, include_fixed=False))
        raise InputError(
            f"no range was found for the {tie.parent_component().local_name} temperature of "
            f"{heater.unit.name}; give {names:.200} a lower and an upper bound, or fix it"
        )
    spare = _SPARE * (high - low) + _ROUNDING * high
    return max(low - spare, min(stated.low, low)), min(high + spare, max(stated.high, high))


def _scales(heater: Heater, tie: Any, _source: Any, low: float, high: float) -> tuple[float, float]:
    now = tie.value
    low, high = (
        now / _FALLBACK if math.isnan(low) else low,
        now * _FALLBACK if math.isnan(high) else high,
    )
    if high > 0.99 * _SCALES[1]:
        raise InputError(
            f"no upper limit was found for the flow through {heater.unit.name}; give that flow "
            "an upper bound, or fix it, and start from a point where the unit has its usual duty"
        )
    if high - low <= _ROUNDING * now and abs(high - now) <= _ROUNDING * now:
        return now, now  # its FCp is constant
    return low * (1 - _SPARE), high * (1 + _SPARE)
