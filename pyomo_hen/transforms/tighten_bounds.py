"""Bound reduction: (5-7), (5-8) and appendix 2 of Zamora and Grossmann (1998)."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.core import TransformationFactory
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.components import start_inside
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms import bound_changes
from pyomo_hen.transforms.base import (
    UnitTransformation,
    follow_changes,
    network_of,
    owner_of,
    refusals_of,
    renew,
    units_in,
)
from pyomo_hen.transforms.mark_bounds import tighten_marks
from pyomo_hen.transforms.premises import Premises, holds, is_mark, oversized, quantities_of
from pyomo_hen.transforms.ranges import Domains, Inequality, domain, needs, settle, while_running
from pyomo_hen.transforms.unit_relaxation import require_bounds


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
        if not units:
            return
        model, marks = units[0].model(), list(filter(is_mark, units))
        every, groups = units_in(model), dict[Any, list]()
        for unit in units:
            if not bound_changes.is_reformulated(unit):
                bound_changes.restore(unit, owner_of(unit), every)
            elif config.undo:
                raise InputError(f"a GDP transformation rests on {unit.name}'s bounds; undo first")
            if not is_mark(unit):
                groups.setdefault(owner_of(unit), []).append(unit)
        try:
            if not config.undo:
                for _, error in refusals_of({mark: {} for mark in marks}):
                    raise error
                oversize = oversized(model, every) if groups else set()
                for owner, members in groups.items():
                    _tighten(owner, members, oversize)
                if marks:
                    tighten_marks(marks, every)
        finally:
            renew(units, quietly=config.undo)
            if marks:  # others' estimators can rest on a shared bound that has gone back
                follow_changes(model, undoing=config.undo)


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
    for unit in units:
        require_bounds(unit)
    states = [state for unit in units for state in unit.states]
    domains = settle(list(_linear_rows(constraints)), states)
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


def _new_bounds(unit: Any, domains: Domains, least_area: bool) -> Iterator[tuple[Any, Span]]:
    """An idle unit's approaches mean nothing, so a running unit's bounds hold for them."""
    law, least, most = unit.law, max(span_of(unit.area).low, 0.0), unit.min_area
    for state in unit.states:
        for variable in (state.duty, *state.terminals):
            yield variable, domain(domains, variable)
        own = while_running(state, domains)
        if own is None or not least_area:
            continue
        ends, areas = needs(unit, state, own, domain(domains, state.duty))
        yield from zip(state.approaches, ends, strict=True)
        least, most = max(least, areas.low), max(most, areas.high)
    if least_area and all(map(holds, _sizing_rows(unit))):
        most = max(least, most * (1 + 1e-9))
        if law.area > 0 and law.exponent == 1:
            most = max(most, span_of(unit.area_cost).low / law.area)
        yield unit.area, Span(min(least, span_of(unit.area).high), most)
        if law.area > 0:
            cost = max(law.area * most**law.exponent, span_of(unit.area_cost).low)
            yield unit.area_cost, Span(-math.inf, cost)
