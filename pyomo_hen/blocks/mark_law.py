"""A mark's `u` and `cost`, of which any term can be a mutable Param."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import value

from pyomo_hen.blocks.quantities import FILM, converted
from pyomo_hen.core.costs import COST_FIELDS, Cost, Sizing
from pyomo_hen.core.errors import InputError, choice, number


class MarkLaw:
    """With no cost, the area counts as its cost. `terms` are the Pyomo quantities in the law."""

    def __init__(self, u: Any, cost: Any) -> None:
        if not isinstance(cost, Cost | Mapping | None):
            raise InputError(f"'cost' must be a Cost or a dict of its fields, not {cost!r}")
        if not isinstance(cost, Mapping):
            cost = {field: getattr(cost or Cost(0, 1), field) for field in COST_FIELDS}
        self._cost = {choice(field, "cost", COST_FIELDS): term for field, term in cost.items()}
        for field in sorted({"fixed", "area"} - set(cost)):
            raise InputError(f"cost: '{field}' is missing; give it")
        _present(u, "u")
        self._u = converted(u, FILM, "u")
        self.terms = [each for each in (self._u, *cost.values()) if hasattr(each, "is_fixed")]

    def current(self) -> Sizing:
        cost = Cost(**{field: _present(term, field) for field, term in self._cost.items()})
        u = number(_present(self._u, "u"), "u", above=0)
        fixed, area = cost.annualization * cost.fixed, cost.annualization * cost.area
        return Sizing(u, fixed, area, cost.exponent)


def _present(term: Any, field: str) -> Any:
    if not hasattr(term, "is_fixed"):
        return term
    if term.is_indexed() or not term.is_fixed():
        raise InputError(f"'{field}' must be one number, Param or fixed Var, unlike {term}")
    if (level := value(term, exception=False)) is None:
        raise InputError(f"'{field}' has no value; give its Params and fixed Vars one")
    return level
