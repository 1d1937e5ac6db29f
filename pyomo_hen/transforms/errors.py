"""How far a relaxed solution's areas fall short of the true ones."""

from typing import Any, NamedTuple

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import required_area
from pyomo_hen.transforms.base import units_in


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
        For each active ExchangerBlock in it, the true `area` and its annual `cost`, less the
        model's values of them.
    """
    return {unit: _shortfall(unit) for unit in units_in(model)}


def _shortfall(unit: Any) -> Shortfall:
    area, law = unit.min_area * (unit.exists.value or 0.0), unit.law
    for state in unit.states:
        if state.running.value is None:
            raise InputError(f"{unit.name} has no values yet; solve the model first")
        if state.running.value > 1e-6:
            hot_end = state.hot.inlet.value - state.cold.outlet.value
            cold_end = state.hot.outlet.value - state.cold.inlet.value
            area = max(area, required_area(state.duty.value, law.u, hot_end, cold_end, unit.mean))
    cost = law.area and law.area * area**law.exponent
    return Shortfall(area - unit.area.value, cost - unit.area_cost.value)
