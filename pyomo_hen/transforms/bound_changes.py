"""The record of the bounds that `hen.tighten_bounds` has moved, so that they can go back."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo.core import Constraint
from pyomo.gdp import Disjunct

from pyomo_hen.blocks.as_built import INSIDE
from pyomo_hen.blocks.mark import disjuncts_around
from pyomo_hen.blocks.mark_rows import variables_in
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms.premises import is_mark


class BoundChange(NamedTuple):
    """One bound. `own` says that `old` was the Block's, which follows its data."""

    variable: Any
    end: int
    old: Any
    new: float
    own: bool


def is_reformulated(unit: Any) -> bool:
    """A GDP transformation has built big-Ms or copies on the unit's bounds."""
    disjuncts = [state.disjunct for state in unit.states if state.disjunct is not None]
    if is_mark(unit):
        disjuncts = [each for row in unit.replaces for each in disjuncts_around(row)]
        moved = {id(change.variable) for change in changes_of(unit)}
        others = unit.model().component_data_objects(Disjunct, descend_into=INSIDE) if moved else ()
        for each in (each for each in others if each.transformation_block is not None):
            rows = each.component_data_objects(Constraint, descend_into=INSIDE)
            if not moved.isdisjoint(map(id, variables_in((r.expr for r in rows), fixed=True))):
                return True
    return any(disjunct.transformation_block is not None for disjunct in disjuncts)


def own_limits(owner: Any) -> dict[int, tuple[float, float]]:
    """The bounds that the data put on the variables of a network or a lone unit, by id."""
    return {} if is_mark(owner) else {id(v): (low, high) for v, low, high in owner.as_built.limits}


def changes_of(unit: Any) -> list[BoundChange]:
    return unit.__dict__.get("moved_bounds", [])


def premises_of(unit: Any) -> list:
    """The Premises of each tightening that the unit's bounds rest on."""
    return unit.__dict__.get("tightenings", [])


def add_premises(unit: Any, premises: Any, least_area: bool) -> None:
    unit.tightenings = [*premises_of(unit), premises]
    unit.least_area = least_area or has_least_area(unit)


def has_least_area(unit: Any) -> bool:
    """The unit's bounds leave no room for more area than its duty needs."""
    return unit.__dict__.get("least_area", False)


def narrow(unit: Any, variable: Any, new: Span, limits: dict[int, tuple[float, float]]) -> None:
    changes = unit.__dict__.setdefault("moved_bounds", [])
    own = limits.get(id(variable), (None, None))
    for end, (side, sign) in enumerate((("lower", 1), ("upper", -1))):
        now = variable.bounds[end]
        now = -sign * math.inf if now is None else now
        if not variable.fixed and sign * new[end] > sign * now + 1e-9 * (1 + abs(new[end])):
            old = getattr(variable, side)
            changes.append(BoundChange(variable, end, old, new[end], now == own[end]))
            setattr(variable, side, new[end])


def restore(unit: Any, owner: Any, units: Iterable[Any] = ()) -> None:
    """Put back every bound that is still where it was moved to.

    Marks share variables, so any of the `units` that has moved one further is restored first.
    """
    changes = unit.__dict__.pop("moved_bounds", ())
    unit.tightenings, unit.least_area = [], False
    limits = own_limits(owner) if changes else {}
    for variable, end, old, new, own in reversed(changes):
        for other in units if is_mark(unit) and variable.bounds[end] != new else ():
            later = (c.old for c in changes_of(other) if c.variable is variable and c.end == end)
            if any(isinstance(bound, float) and bound == new for bound in later):
                restore(other, other, units)
        if variable.bounds[end] == new:
            setattr(variable, ("lower", "upper")[end], limits[id(variable)][end] if own else old)
