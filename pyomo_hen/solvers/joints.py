"""Where a user's Arc or row sets a Block's quantity equal to one with units, or limits it.

Pyomo compares the bare numbers there, so W against kW would be misread.
"""

from collections.abc import Iterator
from itertools import pairwise, permutations
from typing import Any

from pyomo.core import Constraint, Var
from pyomo.core.base.units_container import UnitsError, units
from pyomo.network import Arc

from pyomo_hen.blocks.quantities import (
    KELVIN,
    carries_units,
    factor_between,
    is_constant,
    unit_for,
    units_in_use,
)
from pyomo_hen.core.errors import InputError
from pyomo_hen.solvers.models import active, every


def require_same_units(model: Any) -> None:
    for joint, sides in _joints(model) if units_in_use() else ():
        for ours, other in permutations(sides):
            if (mismatch := _mismatch(ours, other)) is not None:
                raise InputError(
                    f"{joint} compares {ours.name}, {mismatch}, and Pyomo converts nothing "
                    "there; use pyomo.environ.units.convert, or give the quantity to the Block "
                    "as an argument"
                )


def _joints(model: Any) -> Iterator[tuple[str, tuple]]:
    """A side with arithmetic in it is left out: that may be the user's own conversion."""
    for arc in active(model, Arc):
        one, other = (port.vars for port in arc.ports)
        yield from ((arc.name, (one[name], other[name])) for name in one if name in other)
    for v in (v for v in every(model, Var) if hasattr(v.parent_component(), "hen_measure")):
        yield from (("a bound", (v, end)) for end in (v.lower, v.upper))
    for row in active(model, Constraint):
        for sides in pairwise(row.expr.args):
            if all(_is_component(side) or is_constant(side) for side in sides):
                yield row.name, sides


def _is_component(side: Any) -> bool:
    return hasattr(side, "parent_component") and side.is_component_type()


def _mismatch(ours: Any, other: Any) -> str | None:
    component = ours.parent_component() if _is_component(ours) else None
    if (measure := getattr(component, "hen_measure", None)) is None or not carries_units(other):
        return None
    try:
        given = units.get_units(other)
    except UnitsError:
        return None
    if not measure:  # a count, a cost with no currency, or degrees C
        is_wrong, wanted = factor_between(given, unit_for(KELVIN)) is not None, "degrees C"
    else:
        factor, wanted = factor_between(given, unit_for(measure)), str(unit_for(measure))
        is_wrong = factor != 1 and (factor is not None or "year" not in measure)
    return f"in {wanted}, with {other}, in {given}" if is_wrong else None
