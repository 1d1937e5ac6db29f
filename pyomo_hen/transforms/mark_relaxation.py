"""Where a mark's estimators go, and the Vars and rows that they share."""

import math
from collections.abc import Callable
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Binary, Block, ConstraintList, Var

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.bounded import present_span
from pyomo_hen.blocks.components import Key
from pyomo_hen.blocks.exchanger import State
from pyomo_hen.blocks.mark import disjuncts_around, is_variable
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms.mark_claims import is_in_force, is_sized
from pyomo_hen.transforms.unit_relaxation import PowerLaw, UnitRelaxation, chord, sizes_for


def place(mark: Any, block: Any, disjuncts: list) -> None:
    """Put a Block where its rows hold in just these Disjuncts: in the mark, if that is there."""
    around = disjuncts_around(mark)
    home = mark if around == disjuncts else disjuncts[0] if disjuncts else around[-1].parent_block()
    name = "relaxation" if home is mark else f"{mark.parent_component().local_name}_relaxation"
    home.add_component(unique_component_name(home, name), block)
    mark.placed = [*mark.placed, block]


def _apart(mark: Any, disjuncts: list) -> Any:
    """A further Block of a mark's estimators, for other Disjuncts than its sizing rows'."""
    block = Block()
    place(mark, block, disjuncts)
    block.stack, block.replaced = {}, []
    block.estimators = ConstraintList()
    return block


def in_variables(mark: Any, stand_in: Callable[[str, Any, Span], Any]) -> tuple[State, Any]:
    """The mark's State and area, where `stand_in(name, quantity, range)` replaces what is no Var.

    The ranges are those within its Disjuncts.
    """

    def own(name: str, floor: float) -> Any:
        quantity = mark.figures[name]
        low, high = present_span(quantity)
        if is_variable(quantity) and low >= floor:
            return quantity
        return stand_in(name, quantity, Span(max(low, floor), max(high, floor)))

    ends = {name: own(name, mark.emat) for name in ("hot_end", "cold_end")}
    return mark.states[0]._replace(duty=own("duty", 0.0), **ends), own("area", 0.0)


def add_shared(mark: Any, block: Any) -> dict[Key, UnitRelaxation]:
    """Relax the cost's power, and list the constraints replaced, as for a unit of ours."""
    block.shared = shared = Block()
    relaxed = UnitRelaxation(mark, mark.states[0], [], shared).on(shared)
    if not is_sized(mark):
        return {}

    def stand_in(name: str, quantity: Any, span: Span) -> Any:
        variable = relaxed.variable(name, *span)
        if hasattr(quantity, "is_fixed"):
            relaxed.add(variable == quantity)
        return variable

    state, area = in_variables(mark, stand_in)
    if not mark.switches:
        shared.always = Var(domain=Binary)
        shared.always.fix(1)
    state = state._replace(running=next(iter(mark.switches), shared.component("always")))
    law, row, cost = mark.law, mark.reading.costing, None
    block.replaced += mark.reading.sizing
    if row is not None and law.is_concave and is_in_force(row, mark):
        block.replaced.append(row)
        cost = _relax_cost(relaxed, mark, row)
    sizes: list[PowerLaw] = sizes_for(law, area, cost)
    outside = _apart(mark, []) if mark.disjuncts else None
    return {None: UnitRelaxation(mark, state, sizes, shared, outside=outside)}


def _relax_cost(relaxed: UnitRelaxation, mark: Any, row: Any) -> Any:
    """A Var for the cost of the area alone, tied to the user's where its row holds."""
    law, reading, (low, high) = mark.law, mark.reading, present_span(mark.area)
    areas = Span(max(low, 0.0), high)
    cost = relaxed.variable("area_cost", 0.0, law.area * high**law.exponent)
    disjuncts = disjuncts_around(row)
    if disjuncts != mark.disjuncts:
        relaxed = relaxed.within(_apart(mark, disjuncts))
    line = law.area * chord(mark.area, areas, law.exponent)
    if reading.switched:
        top = span_of(cost).high if math.isfinite(high) else line
        line -= top * (1 - mark.exists)
    relaxed.add(cost >= line, mark.area_cost >= cost + law.fixed * reading.charged * mark.exists)
    return cost
