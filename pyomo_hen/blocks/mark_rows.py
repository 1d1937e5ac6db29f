"""A user's Constraints as functions of arrays. No Var's value is read or written, unless fixed."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.visitor import identify_variables

Point = dict[int, Any]
"""By a Var's id, its value in each sample."""

_POSITIVE = np.concatenate([[0.0], np.geomspace(1e-12, 1e15, 28)])
_SIGNED = np.concatenate([-_POSITIVE[:0:-1], _POSITIVE])
_HALVINGS = 54
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: sum(terms),
    "prod": np.multiply,
    "mon": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "max": lambda *terms: reduce(np.maximum, terms),
    "min": lambda *terms: reduce(np.minimum, terms),
    **{name: getattr(np, name) for name in ("log", "log10", "exp", "sqrt", "abs")},
}


def variables_in(quantities: Iterable[Any], fixed: bool = False) -> list:
    """The free Vars in some quantities, once each, and the `fixed` ones too if asked."""
    found = (v for each in quantities for v in identify_variables(each, include_fixed=fixed))
    return list({id(variable): variable for variable in found}.values())


def evaluate(node: Any, point: Point) -> Any:
    """The value in each sample. It is NaN or infinite where there is none."""
    if id(node) in point:
        return point[id(node)]
    if not hasattr(node, "is_expression_type") or not node.is_expression_type():
        return np.float64(value(node, exception=False))
    arguments = [evaluate(each, point) for each in node.args]
    if node.is_named_expression_type():
        return arguments[0]
    if not isinstance(node, numeric_expr.NumericExpression) or node.getname() not in _OPERATIONS:
        return np.vectorize(lambda *own: _applied(node, own), otypes=[float])(*arguments)
    return _OPERATIONS[node.getname()](*arguments)


def _applied(node: Any, arguments: tuple) -> float:
    try:
        return float(node._apply_operation(arguments))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def setter(quantity: Any, variable: Any, point: Point) -> Callable[[Any], Point] | None:
    """A function that moves a variable, to give the quantity a level. None unless it is linear."""
    start, one, two = (evaluate(quantity, point | {id(variable): x}) for x in (0.0, 1.0, 2.0))
    if not (np.any(one != start) and np.allclose(two - one, one - start, rtol=1e-6, atol=0)):
        return None
    return lambda level: point | {id(variable): (level - start) / (one - start)}


def solutions(row: Any, at: Callable[[Any], Point], count: int, signed: bool) -> tuple:
    """In each of `count` samples, the levels of one unknown that meet a row.

    `at` gives the point for a level. Returns the least, the largest at which the row is tight, and
    the largest. The least is infinite if no level meets the row; all are NaN if it has no value.
    """
    limit, sign = (row.lb, -1) if row.ub is None else (row.ub, 1)

    def excess(levels: Any) -> Any:
        return np.broadcast_to(sign * (evaluate(row.body, at(levels)) - limit), levels.shape)

    grid = _SIGNED if signed else _POSITIVE
    levels = np.repeat(grid[:, None], count, axis=1)
    over = excess(levels)
    defined, broken = np.isfinite(over), over > 0
    crosses = defined[:-1] & defined[1:] & (broken[:-1] != broken[1:])
    cells = np.array([crosses.argmax(axis=0), len(crosses) - 1 - crosses[::-1].argmax(axis=0)])
    low, high, low_broken = grid[cells], grid[cells + 1], np.take_along_axis(broken, cells, axis=0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        same = (excess(middle) > 0) == low_broken
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    roots = np.where(crosses.any(axis=0), high, np.nan)
    met = defined & (over == 0 if row.equality else ~broken)
    found = np.vstack([np.where(met, levels, np.nan), roots])
    least = np.fmin.reduce(found)
    least = np.where(np.isnan(least) & ~np.isnan(over).all(axis=0), np.inf, least)
    return least, roots[-1], np.fmax.reduce(found)
