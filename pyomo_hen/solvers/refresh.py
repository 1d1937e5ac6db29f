"""Before a solve: bring bounds up to date, or refuse a model that rests on old ones."""

from typing import Any

from pyomo.core import Constraint
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.blocks.bounded import bounded_blocks, scaling_factors, stays_within
from pyomo_hen.core.errors import InputError
from pyomo_hen.solvers.models import active, disjunct_around
from pyomo_hen.transforms.base import follow_changes, units_in
from pyomo_hen.transforms.premises import holds


def refresh(model: Any) -> None:
    for block in bounded_blocks(model):
        if block.rescaled:
            _require_same_data(block)
        elif block.outdated and _is_relaxed_by_hand(block):
            raise block.changed_too_late()
    _require_scaled_disjuncts(model)
    follow_changes(model, rebuilding=False)


def _is_relaxed_by_hand(block: Any) -> bool:
    """Whatever stands for a sizing constraint that the user took out may rest on bounds."""
    return not all(holds(state.sizing) for unit in units_in(block) for state in unit.states)


def _require_same_data(block: Any) -> None:
    factors = scaling_factors(block)
    for quantity, span in block.origin.inputs:
        if not stays_within(quantity, span, factors):
            raise InputError(
                f"the bounds of {block.name} were made for another {quantity.name}; change it in "
                "the original model, call update_bounds(), and then apply core.scale_model"
            )


def _require_scaled_disjuncts(model: Any) -> None:
    """`core.scale_model` does not look into Disjuncts, and so leaves their rows wrong."""
    factors = scaling_factors(model)
    for row in active(model, Constraint) if factors else ():
        if row not in factors and disjunct_around(row) is not None:
            for variable in identify_variables(row.expr):
                if factors.get(variable, 1) != 1:
                    raise InputError(
                        f"core.scale_model rescaled {variable.name}, but not in {row.name}, which "
                        "is in a Disjunct; apply gdp.bigm or gdp.hull before it"
                    )
