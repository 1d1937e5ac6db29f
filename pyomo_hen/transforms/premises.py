"""What tightened bounds and estimators rest on, to tell when they no longer hold."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Constraint, Objective, minimize
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_hen.blocks.as_built import INSIDE, source_of
from pyomo_hen.blocks.bounded import bounded_blocks, present_span, stays_within
from pyomo_hen.blocks.mark import ExchangerMarkData


def is_mark(unit: Any) -> bool:
    return isinstance(unit, ExchangerMarkData)


def relaxation_of(unit: Any) -> Any:
    """The Block of a unit's estimators, or None. A mark's can be in a Disjunct outside it."""
    block = next(iter(unit.placed), None) if is_mark(unit) else unit.component("relaxation")
    return block if hasattr(block, "stack") else None


class Premises:
    """Quantities that must stay within their present ranges, and rows that must go on holding.

    `balances` must not be edited either.
    """

    def __init__(
        self, quantities: Iterable[Any], balances: Iterable[Any] = (), rows: Iterable[Any] = ()
    ) -> None:
        self.spans = [
            (each, present_span(each)) for each in {id(q): q for q in quantities}.values()
        ]
        self.balances = [(row, row.expr) for row in balances]
        self.rows = [*(row for row, _ in self.balances), *rows]

    def change(self, factors: Any) -> str | None:
        """A phrase for what no longer holds, if anything. `factors` are core.scale_model's."""
        for quantity, old in self.spans:
            if factors and quantity.is_expression_type():
                continue  # its variables may have other units now
            if not stays_within(quantity, old, factors):
                return f"the range of {quantity} changed"
        edited = (row for row, built in self.balances if row.expr is not built and not factors)
        for row in (*edited, *(row for row in self.rows if not holds(row))):
            return f"{row.name} changed"
        return None


def holds(row: Any) -> bool:
    """A unit's Constraint is active, or estimators stand for it."""
    replaced = getattr(row.parent_block().component("relaxation"), "replaced", ())
    return row.active or any(row is each for each in replaced)


def quantities_of(unit: Any) -> Iterator[Any]:
    """The Vars and data whose ranges a transformation of a unit reads."""
    yield from (unit.area, unit.area_cost, *unit.law_terms)
    for state in unit.states:
        yield from (state.duty, state.hot_end, state.cold_end)
        for side in (state.hot, state.cold):
            own = side.inlet, side.outlet, side.fcp, side.flow
            yield from (each for each in own if hasattr(each, "is_fixed"))


def oversized(model: Any, units: list) -> set:
    """The units that the user's model may want larger than their duties need.

    Their areas or approaches are in its constraints or objective, and not only where a smaller
    area always does as well.
    """
    units = [unit for unit in units if not is_mark(unit)]
    own = {id(row) for block in bounded_blocks(model) for row, _ in block.as_built.constraints}
    for unit in units:
        if (relaxation := unit.component("relaxation")) is not None:
            own |= set(map(id, relaxation.component_data_objects(Constraint)))
    sizes = {id(v) for unit in units for v in (unit.area, unit.area_cost)}
    pinned: set[int] = set()
    for row in model.component_data_objects((Constraint, Objective), True, descend_into=INSIDE):
        if row.ctype is Objective:
            body, signs = row.expr, [1 if row.sense == minimize else -1]
        elif id(source := source_of(row)) in own or joins_copies(row, source):
            continue
        else:
            body, signs = source.body, [1] * source.has_ub() + [-1] * source.has_lb()
        repn = generate_standard_repn(body, quadratic=False)
        for c, variable in zip(repn.linear_coefs, repn.linear_vars, strict=True):
            if id(variable) not in sizes or any(sign * c < 0 for sign in signs):
                pinned.add(id(variable))
        if repn.nonlinear_expr is not None:
            pinned |= set(map(id, identify_variables(repn.nonlinear_expr)))

    def variables(unit: Any) -> list:
        return [unit.area, unit.area_cost, *(end for s in unit.states for end in s.approaches)]

    return {unit for unit in units if not pinned.isdisjoint(map(id, variables(unit)))}


def joins_copies(row: Any, source: Any) -> bool:
    """The row is `gdp.hull`'s sum of a variable's copies."""
    return source is row and row.parent_component().local_name == "disaggregationConstraints"
