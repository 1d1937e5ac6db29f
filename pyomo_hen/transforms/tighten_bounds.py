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

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.components import start_inside
from pyomo_hen.blocks.exchanger import State
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import SMOOTH_MEANS
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms import bound_changes
from pyomo_hen.transforms.base import UnitTransformation, network_of, owner_of, rebuild, units_in
from pyomo_hen.transforms.premises import Premises, holds, oversized, quantities_of
from pyomo_hen.transforms.unit_relaxation import Affine, require_bounds

_ROUNDS = 20
_SLACK = 1e-7  # how far bounds may cross, by rounding, before they prove infeasibility

Domains = MutableMapping[int, Span]
"""Variables' ranges by id, where they are narrower than their bounds."""


class Inequality(NamedTuple):
    """The sum of coefficient * variable is at most `most`."""

    terms: list[tuple[float, Any]]
    most: float


@TransformationFactory.register(
    "hen.tighten_bounds", doc="Narrow the bounds of units' duties, temperatures and areas."
)
class TightenBounds(UnitTransformation):
    """`hen.tighten_bounds`: narrow the bounds of units' duties, temperatures and areas.

    It cuts off no network, and raises InfeasibleConstraintException if the bounds leave none.
    The units' estimators are rebuilt on the new bounds.

    Keyword Args:
        targets (Block | list): Transform only the units in these Blocks, at any depth.
        undo (bool): Take this transformation out again, and leave the others.
    """

    name = "tighten_bounds"

    def _change(self, units: list, config: ConfigDict) -> None:
        groups: dict[Any, list] = {}
        for unit in units:
            if not bound_changes.is_reformulated(unit):
                bound_changes.restore(unit, owner_of(unit))
            elif config.undo:
                raise InputError(f"a GDP transformation rests on {unit.name}'s bounds; undo first")
            groups.setdefault(owner_of(unit), []).append(unit)
        try:
            if units and not config.undo:
                model = units[0].model()
                oversize = oversized(model, units_in(model))
                for owner, members in groups.items():
                    _tighten(owner, members, oversize)
        finally:
            for unit in units:
                rebuild(unit)


def _tighten(owner: Any, units: list, oversize: set) -> None:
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
    domains: Domains = {}
    for unit in units:
        require_bounds(unit)
    states = [state for unit in units for state in unit.states]
    rows += [row for state in states if span_of(state.running).low > 0 for row in _running(state)]
    for _ in range(_ROUNDS):
        _propagate(rows, domains)
        moved = [_limit_duty(state, domains) for state in states]
        if not any(moved):
            break
    limits = bound_changes.own_limits(owner)
    for unit in units:
        for variable, new in list(_new_bounds(unit, domains, unit not in oversize)):
            bound_changes.narrow(unit, variable, new, limits)
            start_inside(variable)
    quantities = [*owner.data(), *(v for row in constraints for v in identify_variables(row.body))]
    quantities += [state.running for state in states]
    for unit in units:
        quantities += quantities_of(unit)
        # A user's bound can be a Param, which a moved bound no longer follows.
        quantities += [c.old for c in bound_changes.changes_of(unit) if hasattr(c.old, "is_fixed")]
    sizing = [row for unit in units for row in _sizing_rows(unit) if holds(row)]
    premises = Premises(quantities, constraints, sizing)
    for unit in units:
        bound_changes.add_premises(unit, premises, unit not in oversize)


def _sizing_rows(unit: Any) -> list:
    return [unit.costing, *(state.sizing for state in unit.states)]


def _linear_rows(constraints: Iterable[Any]) -> Iterator[Inequality]:
    """Each linear equality as two rows."""
    for constraint in constraints:
        repn = generate_standard_repn(constraint.body, quadratic=False)
        for sign in (1, -1) if repn.is_linear() else ():
            terms = zip(repn.linear_coefs, repn.linear_vars, strict=True)
            yield Inequality(
                [(sign * c, v) for c, v in terms], sign * (constraint.ub - repn.constant)
            )


def _running(state: State) -> list[Inequality]:
    """What holds while a unit runs. These give (5-7) and (5-8)."""
    hot, cold = state.hot, state.cold
    rows = [
        Inequality([(1, state.hot_end), (-1, hot.inlet), (1, cold.outlet)], 0.0),
        Inequality([(1, state.cold_end), (-1, hot.outlet), (1, cold.inlet)], 0.0),
    ]
    for side, (hotter, colder) in ((hot, state.falling("hot")), (cold, state.falling("cold"))):
        low, high = side.fcp_bounds
        if side.fcp is not None:
            rows.append(Inequality([(1 / high, state.duty), (-1, hotter), (1, colder)], 0.0))
        if low > 0 and not side.split:
            rows.append(Inequality([(-1 / low, state.duty), (1, hotter), (-1, colder)], 0.0))
    return rows


def _domain(domains: Domains, variable: Any) -> Span:
    return domains.get(id(variable)) or span_of(variable)


def _narrow(
    domains: Domains, variable: Any, low: float = -math.inf, high: float = math.inf
) -> bool:
    """Narrow a variable's range, and say whether by enough to matter."""
    old = _domain(domains, variable)
    low, high = max(low, old.low), min(high, old.high)
    if low > high + _SLACK * (1 + abs(high)):
        raise InfeasibleConstraintException(f"the bounds leave {variable.name} no value")
    if low > high:
        low = high = min(low, old.high)
    domains[id(variable)] = Span(low, high)
    return high - low < (old.high - old.low) * 0.999 - _SLACK


def _propagate(rows: list[Inequality], domains: Domains) -> None:
    for _ in range(_ROUNDS):
        moved = False
        for terms, most in rows:
            least = [c * _domain(domains, variable)[c < 0] for c, variable in terms]
            for k, (c, variable) in enumerate(terms):
                end = (most - sum(least[:k]) - sum(least[k + 1 :])) / c
                if math.isfinite(end):
                    moved |= _narrow(domains, variable, **{"high" if c > 0 else "low": end})
        if not moved:
            return


def _while_running(state: State, domains: Domains) -> Domains | None:
    """The narrower ranges of a unit that runs. None if it cannot."""
    own: Domains = ChainMap({}, domains)
    try:
        _propagate(_running(state), own)
    except InfeasibleConstraintException:
        return None
    return own if span_of(state.running).high > 0 else None


def _limit_duty(state: State, domains: Domains) -> bool:
    own = _while_running(state, domains)
    return _narrow(domains, state.duty, high=0.0 if own is None else _domain(own, state.duty).high)


def _new_bounds(unit: Any, domains: Domains, least_area: bool) -> Iterator[tuple[Any, Span]]:
    """An idle unit's approaches mean nothing, so a running unit's bounds hold for them."""
    mean, law = SMOOTH_MEANS[unit.mean], unit.law
    least, most = max(span_of(unit.area).low, 0.0), unit.min_area
    for state in unit.states:
        for variable in (state.duty, *state.terminals):
            yield variable, _domain(domains, variable)
        own, duties = _while_running(state, domains), _domain(domains, state.duty)
        if own is None or not least_area:
            continue
        pair = state.approaches
        floors, highs = _approach_floors(state, own), [_domain(own, end).high for end in pair]
        lows = [
            min(high, max(min(map(floor.at, duties)) for floor in own_floors))
            for own_floors, high in zip(floors, highs, strict=True)
        ]
        yield from zip(pair, map(Span, lows, highs), strict=True)
        if duties.low > 0 and mean(*highs) > 0:
            least = max(least, duties.low / (law.u * mean(*highs)))
        force = mean(
            *(
                min(high, max(floor.at(duties.high) for floor in own_floors))
                for own_floors, high in zip(floors, highs, strict=True)
            )
        )
        most = max(most, duties.high / (law.u * force) if force > 0 else math.inf)
    if least_area and all(map(holds, _sizing_rows(unit))):
        most = max(least, most * (1 + 1e-9))
        if law.area > 0 and law.exponent == 1:
            most = max(most, span_of(unit.area_cost).low / law.area)
        yield unit.area, Span(min(least, span_of(unit.area).high), most)
        if law.area > 0:
            cost = max(law.area * most**law.exponent, span_of(unit.area_cost).low)
            yield unit.area_cost, Span(-math.inf, cost)


def _approach_floors(state: State, domains: Domains) -> list[list[Affine]]:
    """Functions of the duty that lie under each approach of a running unit: (A2-3).

    They start at or above 0, so the area that they give grows with the duty, and the largest
    duty gives (A2-8).
    """
    hot_in, hot_out, cold_in, cold_out = (_domain(domains, v) for v in state.terminals)
    first = max(_domain(domains, state.hot_end).low, hot_in.low - cold_out.high)
    second = max(_domain(domains, state.cold_end).low, hot_out.low - cold_in.high)
    (hot_low, hot_high), (cold_low, cold_high) = map(_change_per_duty, (state.hot, state.cold))
    inner = hot_out.low - cold_out.high
    floors = (
        [(first, 0.0), (second, hot_low - cold_high), (inner, hot_low)],
        [(second, 0.0), (first, cold_low - hot_high), (inner, cold_low)],
    )
    return [[Affine(a, b) for a, b in own if a >= 0 and math.isfinite(b)] for own in floors]


def _change_per_duty(side: Any) -> Span:
    low, high = side.fcp_bounds
    if side.kind == "phase-change":
        return Span(0.0, 0.0)
    return Span(1 / high, math.inf if side.split or low <= 0 else 1 / low)
