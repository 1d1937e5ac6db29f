"""Small tools that the Blocks share: components by period, and bounds."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Constraint
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.blocks.quantities import plain, require_scalar
from pyomo_hen.core.errors import InputError, number
from pyomo_hen.core.superstructure import Span

Key = str | None
"""A period's name, or None in a model with one period: `scalar[None]` is the scalar."""

VarBounds = tuple[VarData, float, float]
"""A variable, and the bounds that the data give it."""


def period_keys(names: Sequence[str]) -> list[Key]:
    return list(names) if len(names) > 1 else [None]


def by_period(keys: Sequence[Key]) -> tuple:
    """The index sets of a component with one entry a period."""
    return () if keys[0] is None else (list(keys),)


def at(index: Any, key: Key) -> Any:
    """An index, followed by the period if there are several."""
    if key is None:
        return index
    return (*index, key) if isinstance(index, tuple) else (index, key)


def constrain(block: Any, name: str, rows: dict) -> Any:
    """Declare a Constraint with these entries. The index None makes it a scalar.

    The rows lose any units, so that their constants need none.
    """
    constraint = Constraint() if None in rows else Constraint(list(rows))
    block.add_component(name, constraint)
    for index, row in rows.items():
        constraint[index] = plain(row)
    return constraint


def bounds_of(quantity: Any) -> Span:
    """The present range of a number, Param, Var or expression; infinite where unbounded."""
    if isinstance(quantity, Real):
        return Span(float(quantity), float(quantity))
    low, high = compute_bounds_on_expr(quantity)
    return Span(-math.inf if low is None else low, math.inf if high is None else high)


def finite_bounds(quantity: Any, field: str) -> Span:
    """Like `bounds_of`, for a user's input, which may also be a (low, high) pair."""
    if isinstance(quantity, tuple | list):
        ends = [number(end, field) for end in quantity]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"a '{field}' range is (low, high), not {quantity}")
        return Span(*ends)
    if not hasattr(quantity, "is_numeric_type"):
        return bounds_of(number(quantity, field))
    require_scalar(quantity, field)
    try:
        span = bounds_of(quantity)
    except (ValueError, TypeError):
        raise InputError(f"'{field}' has no value; give its Params and fixed Vars one") from None
    if not all(map(math.isfinite, span)):
        raise unbounded(quantity, field)
    return span


def unbounded(quantity: Any, field: str) -> InputError:
    free = identify_variables(quantity, include_fixed=False)
    names = ", ".join(v.name for v in free if None in v.bounds) or "its variables"
    return InputError(f"'{field}' is unbounded; give {names} a lower and an upper bound")


def set_limits(limits: Iterable[VarBounds]) -> None:
    for variable, low, high in limits:
        variable.bounds = low, high
        start_inside(variable)


def start_inside(variable: VarData) -> None:
    """Give a free, continuous variable a value within its bounds, for local solvers."""
    if not variable.fixed and variable.is_continuous():
        low, high = variable.bounds
        value = variable.value
        if value is None:
            value = (low or 0.0) if None in (low, high) else (low + high) / 2
        value = value if high is None else min(value, high)
        variable.set_value(value if low is None else max(value, low), skip_validation=True)


def put(variable: Any, amount: float) -> None:
    """Set a free variable to the nearest value within its bounds."""
    if not variable.fixed:
        low, high = variable.bounds
        amount = amount if high is None else min(amount, high)
        variable.set_value(amount if low is None else max(amount, low), skip_validation=True)


def choose(disjunct: Any, chosen: bool) -> None:
    if not disjunct.binary_indicator_var.fixed:
        disjunct.binary_indicator_var.set_value(int(chosen), skip_validation=True)


def choose_among(disjuncts: Sequence[Any], wanted: int) -> None:
    """Choose the Disjunct nearest to a position, of those that fixed indicators leave."""

    def rank(k: int) -> tuple[float, int]:
        low, high = bounds_of(disjuncts[k].binary_indicator_var)
        return -low - high, abs(k - wanted)

    best = min(range(len(disjuncts)), key=rank, default=None)
    for k, disjunct in enumerate(disjuncts):
        choose(disjunct, k == best)
