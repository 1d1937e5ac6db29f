"""Pyomo quantities with units of measure. The Blocks compute in kW, K and m2, on plain numbers."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pyomo.core import Expression, Var, value
from pyomo.core.base.units_container import PyomoUnitsContainer, UnitsError, _PyomoUnit, units
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from pyomo_hen.core.errors import InputError

Measure = Mapping[str, float]
"""The power of each unit, by its name."""

POWER = {"kW": 1}
KELVIN = {"K": 1}
AREA = {"m": 2}
FCP = {"kW": 1, "K": -1}
FILM = {"kW": 1, "m": -2, "K": -1}
NUMBER: Measure = {}


class Measures(NamedTuple):
    """The units that a Block's components have, if any are `carried`.

    `zero` is the absolute zero of its temperatures. Pyomo has no unit for degrees C.
    """

    carried: bool = False
    zero: float = 0.0
    currency: str | None = None

    @property
    def temperature(self) -> Measure:
        return NUMBER if self.zero else KELVIN

    @property
    def cost(self) -> Measure:
        return {self.currency: 1, "year": -1} if self.currency else NUMBER

    def var(self, measure: Measure, *index: Any, **options: Any) -> Any:
        unit = unit_for(measure) if self.carried and measure else None
        return measured(measure, Var(*index, units=unit, **options))

    def attach(self, measure: Measure, expression: Any) -> Any:
        """An expression in our own quantities, with the unit of this measure alone."""
        if not self.carried:
            return expression
        return plain(expression) * unit_for(measure) if measure else plain(expression)

    def expression(self, measure: Measure, entries: Any) -> Any:
        """An Expression. A dict of `entries` makes it indexed."""
        if not isinstance(entries, dict):
            return measured(measure, Expression(expr=self.attach(measure, entries)))
        entries = {index: self.attach(measure, each) for index, each in entries.items()}
        return measured(measure, Expression(list(entries), initialize=entries))


def measured(measure: Measure, component: Any) -> Any:
    """The component, which remembers what it is counted in even if it carries no units."""
    component.hen_measure = measure
    return component


def unit_for(measure: Measure) -> Any:
    """The Pyomo unit."""
    unit = units.dimensionless
    for name, power in measure.items():
        unit = unit * getattr(units, name) ** power
    return units.get_units(unit)


def measure_of(unit: Any) -> Measure:
    """A Pyomo unit's parts, as they were written."""
    from pint.util import to_units_container

    return dict[str, Any](to_units_container(unit._get_pint_unit()))


def _nodes_of(quantity: Any) -> Iterator[Any]:
    seen, waiting = set(), [quantity]
    while waiting:
        node = waiting.pop()
        if isinstance(node, tuple | list | dict):
            waiting += node.values() if isinstance(node, dict) else node
        elif hasattr(node, "is_expression_type") and id(node) not in seen:
            seen.add(id(node))
            waiting += node.args if node.is_expression_type() else ()
            yield node


def parts_of(quantity: Any) -> list:
    """The Vars, Params and named Expressions in a quantity, or in any in a tuple, list or dict."""
    return [node for node in _nodes_of(quantity) if node.is_component_type()]


def units_in_use() -> bool:
    return type(units) is PyomoUnitsContainer  # it becomes that when a unit is first asked for


def leaf_units(quantity: Any) -> list[tuple[Any, Any]]:
    """Each of its leaves that has units, beside those units."""
    if not units_in_use():
        return []
    leaves = (node for node in _nodes_of(quantity) if not node.is_expression_type())
    return [(leaf, unit) for leaf in leaves if (unit := _own_unit(leaf)) is not None]


def _own_unit(leaf: Any) -> Any:
    unit = leaf if isinstance(leaf, _PyomoUnit) else getattr(leaf, "get_units", lambda: None)()
    return unit if unit is not None and measure_of(unit) else None


def carries_units(quantity: Any) -> bool:
    return bool(leaf_units(quantity))


def require_scalar(quantity: Any, field: str) -> None:
    if quantity.is_indexed() or not quantity.is_numeric_type():
        raise InputError(f"'{field}' must be one number, Var, Param or expression, not {quantity}")


def converted(quantity: Any, measure: Measure, field: str, zero: float = 0.0) -> Any:
    """A user's quantity, or range, with no units left: a plain number of our own.

    What has no units is taken as it is. `zero` is the absolute zero of a temperature's scale.
    """
    if isinstance(quantity, tuple | list):
        return tuple(converted(end, measure, field, zero) for end in quantity)
    if isinstance(quantity, dict) or not (leaves := leaf_units(quantity)):
        return quantity
    require_scalar(quantity, field)
    wanted = unit_for(measure)
    try:
        given = units.get_units(quantity)
    except UnitsError:
        if zero:
            raise InputError(
                f"'{field}' adds a plain number to one with units, which is ambiguous in degrees "
                "C; give every term its units, or none"
            ) from None
        if any(factor_between(unit, wanted) != 1 for _, unit in leaves):
            raise InputError(
                f"'{field}' adds up terms with different units; make them agree, "
                "with pyomo.environ.units.convert"
            ) from None
        given, number = wanted, plain(quantity)  # such as a temperature plus 5
    else:
        number = quantity / given if measure_of(given) else quantity
    if (factor := factor_between(given, wanted)) is None:
        factor, zero = factor_between(given, units.dimensionless), 0.0
    if factor is None:
        kind = f"a unit such as {wanted}" if measure else "no unit"
        raise InputError(f"'{field}' is in {given}, but needs {kind}; correct it or its units")
    number = factor * number + zero
    return value(number) if is_constant(number) else number


def factor_between(given: Any, wanted: Any) -> float | None:
    """How many of the `wanted` unit make one `given`. None if their dimensions differ."""
    try:
        factor = units.convert_value(1.0, given, wanted)
    except UnitsError:
        return None
    return float(f"{factor:.15g}")


def is_constant(quantity: Any) -> bool:
    """Nothing in it can change."""
    return all(part.is_constant() for part in parts_of(quantity))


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
