"""Before a solve: bring bounds up to date, or refuse a model that rests on old ones."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Objective, TransformationFactory, Var
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import GDP_Error

from pyomo_hen.blocks.bounded import bounded_blocks, present_span, scaling_factors, stays_within
from pyomo_hen.blocks.components import start_inside
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.superstructure import Span
from pyomo_hen.solvers.correct import make_whole
from pyomo_hen.solvers.joints import require_same_units
from pyomo_hen.solvers.models import active, disjunct_around
from pyomo_hen.solvers.presolve import form_of
from pyomo_hen.solvers.rows import limits_of
from pyomo_hen.solvers.spare_area import allow_spare_area
from pyomo_hen.transforms.base import follow_changes, units_in
from pyomo_hen.transforms.premises import holds, is_mark


def refresh(model: Any) -> None:
    for block in bounded_blocks(model):
        if block.rescaled:
            _require_same_data(block)
        elif block.outdated and _is_relaxed_by_hand(block):
            raise block.changed_too_late()
    _require_scaled_disjuncts(model)
    require_same_units(model)
    _fill_in_idle_variables(model)
    follow_changes(model, rebuilding=False)
    if allow_spare_area(model):
        follow_changes(model, rebuilding=False)
    for block in () if scaling_factors(model) else bounded_blocks(model):
        for disjunct in block.as_built.disjuncts:
            for name in _outgrown(disjunct):
                raise InputError(
                    f"the range of {name} was widened after gdp.bigm or gdp.hull, which rest on "
                    "the old one; widen it first, or keep the original model with create_using"
                )


def _fill_in_idle_variables(model: Any) -> None:
    """No solver sets a variable whose factor is 0, but without a value its row has none."""
    own = {id(row) for block in bounded_blocks(model) for row, _ in block.as_built.constraints}
    for row in (*active(model, Constraint), *active(model, Objective)):
        variables = [] if id(row) in own else list(identify_variables(row.expr))
        for boolean in (variable for variable in variables if variable.is_logical_type()):
            raise InputError(
                f"{row.name} counts the BooleanVar {boolean.name}; add up binary Vars instead, "
                "or use atleast, atmost or exactly in a LogicalConstraint"
            )
        if unset := [v for v in variables if v.value is None and not v.fixed]:
            used = set(map(id, form_of(getattr(row, "body", row.expr)).variables))
            for variable in (variable for variable in unset if id(variable) not in used):
                make_whole(variable)
                start_inside(variable)


def _outgrown(disjunct: Any) -> Iterator[str]:
    """What now reaches past a Disjunct's copies of variables, or past the big-Ms worked out."""
    relaxed = disjunct.transformation_block
    if relaxed is None:
        return
    if (copies := relaxed.component("disaggregatedVars")) is not None:
        hull = TransformationFactory("gdp.hull")
        for copy in copies.component_data_objects(Var):
            if _is_past(present_span(source := hull.get_src_var(copy)), present_span(copy)):
                yield source.name
        return
    bigm = TransformationFactory("gdp.bigm")
    for row in disjunct.component_data_objects(Constraint):
        try:
            sources = bigm.get_M_value_src(row)
        except (AttributeError, KeyError, GDP_Error):  # it is not gdp.bigm's
            continue
        # A big-M that the user gave is the user's own word.
        ends = (
            end + m if m is not None and source is None else side * math.inf
            for end, (m, source, _), side in zip(limits_of(row), sources, (-1, 1), strict=True)
        )
        if _is_past(present_span(row.body), Span(*ends)):
            yield " or ".join(variable.name for variable in identify_variables(row.body))


def _is_past(span: Span, limits: Span) -> bool:
    return span.low < limits.low - 1e-9 * abs(limits.low) or span.high > limits.high + 1e-9 * abs(
        limits.high
    )


def _is_relaxed_by_hand(block: Any) -> bool:
    """Whatever stands for a sizing constraint that the user took out may rest on bounds."""
    ours = (unit for unit in units_in(block) if not is_mark(unit))
    return not all(
        holds(part.sizing) for unit in ours for part in (*unit.states, *unit.sized_parts())
    )


def _require_same_data(block: Any) -> None:
    factors = scaling_factors(block)
    for quantity, span in block.as_built.inputs:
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
