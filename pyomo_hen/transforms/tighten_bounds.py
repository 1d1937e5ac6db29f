"""Bound reduction: (5-7), (5-8) and appendix 2 of Zamora and Grossmann (1998)."""

import math
from collections import ChainMap
from collections.abc import Iterable, Iterator, MutableMapping
from typing import Any, NamedTuple

from pyomo.common.config import ConfigDict
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import TransformationFactory
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_hen.blocks.components import start_inside
from pyomo_hen.blocks.exchanger import State
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import SMOOTH_MEANS
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms import moves
from pyomo_hen.transforms.base import UnitTransformation, network_of, owner_of, rebuild, units_in
from pyomo_hen.transforms.premises import Premises, holds, oversized, quantities_of
from pyomo_hen.transforms.unit_relaxation import Line, require_bounds, span

_ROUNDS = 20
_SLACK = 1e-7  # how far bounds may cross, by rounding, before they prove infeasibility

Box = MutableMapping[int, Span]
"""Variables' ranges by id, where they are narrower than their bounds."""


class Row(NamedTuple):
    """The sum of coefficient * variable is at most `most`."""

    terms: list[tuple[float, Any]]
    most: float


@TransformationFactory.register(
    "hen.tighten_bounds", doc="Narrow the bounds of units' duties, temperatures and areas."
)
class TightenBounds(UnitTransformation):
    """Cuts off no network. Raises InfeasibleConstraintException if the bounds leave none."""

    name = "tighten_bounds"

    def _change(self, units: list, config: ConfigDict) -> None:
        groups: dict[Any, list] = {}
        for unit in units:
            if not moves.is_reformulated(unit):
                moves.restore(unit, owner_of(unit))
            elif config.undo:
                raise InputError(f"a GDP transformation rests on {unit.name}'s bounds; undo first")
            groups.setdefault(owner_of(unit), []).append(unit)
        try:
            if units and not config.undo:
                model = units[0].model()
                wanted = oversized(model, units_in(model))
                for owner, members in groups.items():
                    _tighten(owner, members, wanted)
        finally:
            for unit in units:
                rebuild(unit)


def _tighten(owner: Any, units: list, wanted: set) -> None:
    network = network_of(units[0])
    if network is None:
        own = [owner.component(name) for name in ("hot_balance", "cold_balance", "link")]
        constraints = [
            row for component in own if component is not None for row in component.values()
        ]
    else:
        constraints = [row for row, _ in network.as_built.constraints if row.equality]
    constraints = [row for row in constraints if row.active and row.body.polynomial_degree() == 1]
    rows = list(_linear_rows(constraints))
    box: Box = {}
    for unit in units:
        require_bounds(unit)
    states = [state for unit in units for state in unit.states]
    rows += [row for state in states if span(state.running).low > 0 for row in _running(state)]
    for _ in range(_ROUNDS):
        _propagate(rows, box)
        moved = [_limit_duty(state, box) for state in states]
        if not any(moved):
            break
    limits = moves.own_limits(owner)
    for unit in units:
        for variable, new in list(_new_bounds(unit, box, unit not in wanted)):
            moves.narrow(unit, variable, new, limits)
            start_inside(variable)
    quantities = [*owner.data(), *(v for row in constraints for v in identify_variables(row.body))]
    quantities += [state.running for state in states]
    for unit in units:
        quantities += quantities_of(unit)
        # A user's bound can be a Param, which a moved bound no longer follows.
        quantities += [m.old for m in moves.moves_of(unit) if hasattr(m.old, "is_fixed")]
    sizing = [row for unit in units for row in _sizing_rows(unit) if holds(row)]
    premises = Premises(quantities, constraints, sizing)
    for unit in units:
        moves.add_premises(unit, premises, unit not in wanted)


def _sizing_rows(unit: Any) -> list:
    return [unit.costing, *(state.sizing for state in unit.states)]


def _linear_rows(constraints: Iterable[Any]) -> Iterator[Row]:
    """Each linear equality as two rows."""
    for constraint in constraints:
        repn = generate_standard_repn(constraint.body, quadratic=False)
        for sign in (1, -1) if repn.is_linear() else ():
            terms = zip(repn.linear_coefs, repn.linear_vars, strict=True)
            yield Row([(sign * c, v) for c, v in terms], sign * (constraint.ub - repn.constant))


def _running(state: State) -> list[Row]:
    """What holds while a unit runs. These give (5-7) and (5-8)."""
    hot, cold = state.hot, state.cold
    rows = [
        Row([(1, state.hot_end), (-1, hot.inlet), (1, cold.outlet)], 0.0),
        Row([(1, state.cold_end), (-1, hot.outlet), (1, cold.inlet)], 0.0),
    ]
    for side, hotter, colder in ((hot, *hot[:2]), (cold, *cold[1::-1])):
        low, high = side.fcp_bounds
        if side.fcp is not None:
            rows.append(Row([(1 / high, state.duty), (-1, hotter), (1, colder)], 0.0))
        if low > 0 and not side.split:
            rows.append(Row([(-1 / low, state.duty), (1, hotter), (-1, colder)], 0.0))
    return rows


def _get(box: Box, variable: Any) -> Span:
    return box.get(id(variable)) or span(variable)


def _cut(box: Box, variable: Any, low: float = -math.inf, high: float = math.inf) -> bool:
    """Narrow a variable's range, and say whether by enough to matter."""
    old = _get(box, variable)
    low, high = max(low, old.low), min(high, old.high)
    if low > high + _SLACK * (1 + abs(high)):
        raise InfeasibleConstraintException(f"the bounds leave {variable.name} no value")
    if low > high:
        low = high = min(low, old.high)
    box[id(variable)] = Span(low, high)
    return high - low < (old.high - old.low) * 0.999 - _SLACK


def _propagate(rows: list[Row], box: Box) -> None:
    for _ in range(_ROUNDS):
        moved = False
        for terms, most in rows:
            least = [c * _get(box, variable)[c < 0] for c, variable in terms]
            for k, (c, variable) in enumerate(terms):
                end = (most - sum(least[:k]) - sum(least[k + 1 :])) / c
                if math.isfinite(end):
                    moved |= _cut(box, variable, **{"high" if c > 0 else "low": end})
        if not moved:
            return


def _while_running(state: State, box: Box) -> Box | None:
    """The narrower ranges of a unit that runs. None if it cannot."""
    own: Box = ChainMap({}, box)
    try:
        _propagate(_running(state), own)
    except InfeasibleConstraintException:
        return None
    return own if span(state.running).high > 0 else None


def _limit_duty(state: State, box: Box) -> bool:
    own = _while_running(state, box)
    return _cut(box, state.duty, high=0.0 if own is None else _get(own, state.duty).high)


def _new_bounds(unit: Any, box: Box, free: bool) -> Iterator[tuple[Any, Span]]:
    """An idle unit's approaches mean nothing, so a running unit's bounds hold for them."""
    mean, law = SMOOTH_MEANS[unit.mean], unit.law
    least, most = max(span(unit.area).low, 0.0), 0.0
    for state in unit.states:
        for variable in (state.duty, *state.hot[:2], *state.cold[:2]):
            yield variable, _get(box, variable)
        own, duties = _while_running(state, box), _get(box, state.duty)
        if own is None or not free:
            continue
        pair = state.hot_end, state.cold_end
        floors, highs = _approach_floors(state, own), [_get(own, end).high for end in pair]
        lows = [
            min(high, max(min(map(line.at, duties)) for line in lines))
            for lines, high in zip(floors, highs, strict=True)
        ]
        yield from zip(pair, map(Span, lows, highs), strict=True)
        if duties.low > 0 and mean(*highs) > 0:
            least = max(least, duties.low / (law.u * mean(*highs)))
        force = mean(
            *(
                min(high, max(line.at(duties.high) for line in lines))
                for lines, high in zip(floors, highs, strict=True)
            )
        )
        most = max(most, duties.high / (law.u * force) if force > 0 else math.inf)
    if free and all(map(holds, _sizing_rows(unit))):
        most = max(least, most * (1 + 1e-9))
        if law.area > 0 and law.exponent == 1:
            most = max(most, span(unit.area_cost).low / law.area)
        yield unit.area, Span(min(least, span(unit.area).high), most)
        if law.area > 0:
            cost = max(law.area * most**law.exponent, span(unit.area_cost).low)
            yield unit.area_cost, Span(-math.inf, cost)


def _approach_floors(state: State, box: Box) -> list[list[Line]]:
    """Lines in the duty that lie under each approach of a running unit: (A2-3).

    They start at or above 0, so the area that they give grows with the duty, and the largest
    duty gives (A2-8).
    """
    hot_in, hot_out, cold_in, cold_out = (_get(box, v) for v in (*state.hot[:2], *state.cold[:2]))
    ends = _get(box, state.hot_end), _get(box, state.cold_end)
    first = max(ends[0].low, hot_in.low - cold_out.high)
    second = max(ends[1].low, hot_out.low - cold_in.high)
    (hot_low, hot_high), (cold_low, cold_high) = map(_change_per_duty, (state.hot, state.cold))
    inner = hot_out.low - cold_out.high
    lines = (
        [(first, 0.0), (second, hot_low - cold_high), (inner, hot_low)],
        [(second, 0.0), (first, cold_low - hot_high), (inner, cold_low)],
    )
    return [[Line(a, b) for a, b in own if a >= 0 and math.isfinite(b)] for own in lines]


def _change_per_duty(side: Any) -> Span:
    low, high = side.fcp_bounds
    if side.kind == "phase-change":
        return Span(0.0, 0.0)
    return Span(1 / high, math.inf if side.split or low <= 0 else 1 / low)
