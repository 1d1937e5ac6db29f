"""How far a relaxed solution's areas fall short of the true ones."""

from typing import Any, NamedTuple

from pyomo.core import value

from pyomo_hen.blocks.mark import disjuncts_around
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import required_area
from pyomo_hen.transforms.base import units_in
from pyomo_hen.transforms.premises import is_mark


class Shortfall(NamedTuple):
    """What a unit truly needs, less what the model says.

    Attributes:
        area: In m2.
        cost: The annual cost of the area.
    """

    area: float
    cost: float


def approximation_errors(model: Any) -> dict[Any, Shortfall]:
    """Each unit's error at the present values.

    The true area is what the unit's duties and temperatures need under its own mean, and at
    least its `min_area`. With a concave cost a relaxed model's objective does not hold `area` down:
    read `cost`.

    Args:
        model: A solved model, a Block of one, or a list of Blocks.

    Returns:
        For each active ExchangerBlock or ExchangerMark in it, the true `area` and its annual
        `cost`, less the model's values of them.
    """
    return {u: _marks_shortfall(u) if is_mark(u) else _shortfall(u) for u in units_in(model)}


def _shortfall(unit: Any) -> Shortfall:
    area, law = unit.min_area * (unit.exists.value or 0.0), unit.law
    for state in unit.states:
        if state.running.value is None:
            raise InputError(f"{unit.name} has no values yet; solve the model first")
        if state.running.value > 1e-6:
            parts = [(state.duty, law.u, *state.gaps)]
            if state.zones:
                parts = [(zone.duty, zone.u, *gaps) for _, zone, gaps in state.zones.with_gaps()]
            numbers = (map(value, part) for part in parts)
            needs = (required_area(q, u, one, other, unit.mean) for q, u, one, other in numbers)
            area = max(area, sum(needs))
    cost = law.area and law.area * area**law.exponent
    return Shortfall(area - unit.area.value, cost - unit.area_cost.value)


def _marks_shortfall(mark: Any) -> Shortfall:
    """Outside the Disjunct of its rows, a mark's quantities mean nothing."""

    def level(quantity: Any) -> float:
        if (found := value(quantity, exception=False)) is None:
            raise InputError(f"{mark.name} has no values yet; solve the model first")
        return found

    def chosen(disjuncts: list) -> bool:
        return all(level(each.binary_indicator_var) > 1e-6 for each in disjuncts)

    if not chosen(mark.disjuncts):
        return Shortfall(0.0, 0.0)
    state, law, reading, area = mark.states[0], mark.law, mark.reading, 0.0
    if level(mark.exists) > 1e-6:
        ends = state.gaps if mark.has_temperatures else state.approaches
        area = required_area(level(state.duty), law.u, level(ends[0]), level(ends[1]), mark.mean)
    given = law.area * max(level(mark.area), 0.0) ** law.exponent
    if reading.costing is not None and chosen(disjuncts_around(reading.costing)):
        given = level(mark.area_cost - law.fixed * reading.charged * mark.exists)
    cost = law.area and law.area * area**law.exponent
    return Shortfall(area - level(mark.area), cost - given)
