"""Pyomo quantities with units of measure. The Blocks compute in kW, K and m2, on plain numbers."""

import sys
from collections.abc import Mapping
from typing import Any

from pyomo.core import value
from pyomo.core.base.units_container import UnitsError, units
from pyomo.core.expr.visitor import (
    ExpressionReplacementVisitor,
    identify_mutable_parameters,
    identify_variables,
)

from pyomo_hen.core.errors import InputError

# Each measure, as the powers of its units.
POWER = {"kW": 1}
KELVIN = {"K": 1}
AREA = {"m": 2}
FCP = {"kW": 1, "K": -1}
FILM = {"kW": 1, "m": -2, "K": -1}
NUMBER: dict[str, int] = {}

Measure = Mapping[str, float]


def unit_for(measure: Measure) -> Any:
    """The Pyomo unit."""
    unit = units.dimensionless
    for name, power in measure.items():
        unit = unit * getattr(units, name) ** power
    return units.get_units(unit)


def leaf_units(quantity: Any) -> list[tuple[Any, Any]]:
    """Each Var, Param and bare unit with units in a quantity, or a range, beside those units."""
    if isinstance(quantity, tuple | list):
        return [pair for each in quantity for pair in leaf_units(each)]
    if "pint" not in sys.modules or not hasattr(quantity, "is_expression_type"):
        return []  # nothing has units before Pyomo has imported pint
    if not (quantity.is_numeric_type() or quantity.is_expression_type()):
        return []
    found, seen, waiting = [], set(), [quantity]
    while waiting:
        if id(node := waiting.pop()) in seen or not hasattr(node, "is_expression_type"):
            continue
        seen.add(id(node))
        if node.is_expression_type():
            waiting += node.args
        elif (unit := _own_unit(node)) is not None:
            found.append((node, unit))
    return found


def _own_unit(leaf: Any) -> Any:
    unit = leaf if isinstance(leaf, type(units.K)) else getattr(leaf, "get_units", lambda: None)()
    return None if unit is None or str(unit) == "dimensionless" else unit


def carries_units(quantity: Any) -> bool:
    return bool(leaf_units(quantity))


def converted(quantity: Any, measure: Measure, field: str, zero: float = 0.0) -> Any:
    """A user's quantity, or range, with no units left: a plain number of our own.

    What has no units is taken as it is. `zero` is the absolute zero of a temperature's scale.
    """
    if isinstance(quantity, tuple | list):
        return tuple(converted(end, measure, field, zero) for end in quantity)
    if not (leaves := leaf_units(quantity)):
        return quantity
    wanted = unit_for(measure)
    try:
        given = units.get_units(quantity)
    except UnitsError:
        if any(_factor(unit, wanted) != 1 for _, unit in leaves):
            raise InputError(
                f"'{field}' adds up terms with different units; make them agree, "
                "with pyomo.environ.units.convert"
            ) from None
        given, number = wanted, plain(quantity)  # such as a temperature plus 5
    else:
        number = quantity / given
    if (factor := _factor(given, wanted)) is None:
        factor, zero = _factor(given, units.dimensionless), 0.0
    if factor is None:
        kind = f"a unit such as {wanted}" if measure else "no unit"
        raise InputError(f"'{field}' is in {given}, but needs {kind}; correct it or its units")
    number = factor * number + zero
    return value(number) if is_constant(number) else number


def _factor(given: Any, wanted: Any) -> float | None:
    try:
        factor = units.convert_value(1.0, given, wanted)
    except UnitsError:
        return None
    return float(f"{factor:.15g}")


def is_constant(quantity: Any) -> bool:
    """Nothing in it can change."""
    changing = (*identify_variables(quantity), *identify_mutable_parameters(quantity))
    return all(isinstance(each, type(units.K)) for each in changing) if changing else True


def plain(expression: Any) -> Any:
    """An expression or a relation, with each of its leaves divided by that leaf's own units."""
    return _Stripper().walk_expression(expression) if carries_units(expression) else expression


class _Stripper(ExpressionReplacementVisitor):
    def __init__(self) -> None:
        super().__init__(remove_named_expressions=True)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if not hasattr(child, "is_expression_type"):
            return False, child
        if child.is_named_expression_type():
            try:  # it stays, so that a change to it is followed
                unit = _own_unit(units.get_units(child))
            except UnitsError:
                return True, None
        elif child.is_expression_type():
            return True, None
        else:
            unit = _own_unit(child)
        return False, child if unit is None else child / unit
