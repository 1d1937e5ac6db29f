"""Questions that every solver asks of a Pyomo model."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core import (
    Block,
    BooleanVar,
    Constraint,
    LogicalConstraint,
    Objective,
    SOSConstraint,
    Var,
    maximize,
    value,
)
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc

from pyomo_hen.blocks.network import NetworkBlockData
from pyomo_hen.blocks.origin import INSIDE
from pyomo_hen.core.errors import InputError

Values = list[tuple[Any, Any]]
"""Variables, each beside a value."""

# As loose as the network check is on a temperature.
_TOLERANCE = 1e-5
_RELATIVE_TOLERANCE = 1e-6


def active(model: Any, kind: type) -> list:
    """The model's active components of a kind, those in Disjuncts too."""
    return list(model.component_data_objects(kind, active=True, descend_into=INSIDE))


def every(model: Any, kind: type) -> list:
    return list(model.component_data_objects(kind, descend_into=INSIDE))


def networks_in(model: Any) -> list[NetworkBlockData]:
    """The active NetworkBlocks, at any depth."""
    blocks = model.block_data_objects(active=True, descend_into=INSIDE)
    return [block for block in blocks if isinstance(block, NetworkBlockData)]


def disjunct_around(component: Any) -> Any:
    """The nearest Disjunct that holds a component, or None."""
    block = component.parent_block()
    while block is not None and block.ctype is not Disjunct:
        block = block.parent_block()
    return block


def refresh(block: NetworkBlockData) -> None:
    """Bring a Block's bounds up to date, unless big-Ms or estimators rest on the old ones."""
    own = [choice for choice, _ in block.origin.disjunctions]
    own += [state.sizing for unit in block.exchanger.values() for state in unit.states]
    if block.outdated and not all(component.active for component in own):
        raise InputError(
            f"the streams of {block.name} changed after it was transformed; change them first, "
            "call its update_bounds(), and then apply the transformation"
        )
    block.update_bounds()


def objective_of(model: Any) -> Any:
    """The one active Objective."""
    objectives = active(model, Objective)
    if len(objectives) != 1:
        raise InputError(
            f"the model has {len(objectives)} active Objectives; give it one, "
            "such as Objective(expr=m.hen.total_annual_cost)"
        )
    return objectives[0]


def sign_of(objective: Any) -> float:
    """Solvers and monitors always minimise: the objective times this."""
    return -1.0 if objective.sense == maximize else 1.0


def objective_kind(objective: Any, block: Any) -> str | None:
    """Which of the block's "cost" and "impact", as it was built, the objective minimises."""
    if block is None or sign_of(objective) < 0:
        return None
    if any(named.expr is not built for named, built in block.origin.expressions):
        return None
    kinds = {"cost": block.total_annual_cost, "impact": block.component("impact")}
    return next((kind for kind, named in kinds.items() if objective.expr is named), None)


def current_values(model: Any) -> Values:
    return [(v, v.value) for v in (*every(model, BooleanVar), *every(model, Var)) if not v.fixed]


def load_values(values: Values) -> None:
    for variable, figure in values:
        variable.set_value(figure, skip_validation=True)


def violations(model: Any) -> Iterator[str]:
    """The bounds, constraints and Disjunctions that the model's present values break."""
    for variable in every(model, Var):
        if variable.value is not None and _outside(variable.value, variable.lb, variable.ub, 0.0):
            yield f"the bounds of {variable.name}"
        elif variable.is_integer() and abs(math.remainder(variable.value or 0, 1)) > _TOLERANCE:
            yield f"the domain of {variable.name}"
    yield from _violations(model)
    # These cannot be judged from values alone.
    yield from (each.name for kind in (SOSConstraint, Arc) for each in active(model, kind))


def _violations(block: Any) -> Iterator[str]:
    def own(kind: type) -> Iterator[Any]:
        return block.component_data_objects(kind, active=True, descend_into=Block)

    for row in own(Constraint):
        body = value(row.body, exception=False)
        if body is None or isinstance(body, complex):
            yield row.name
        elif _outside(body, row.lb, row.ub, 0.0):
            size = max((abs(v.value) for v in identify_variables(row.body)), default=0.0)
            if _outside(body, row.lb, row.ub, size):
                yield row.name
    yield from (r.name for r in own(LogicalConstraint) if not value(r.expr, exception=False))
    for choice in own(Disjunction):
        chosen = sum(bool(disjunct.indicator_var.value) for disjunct in choice.disjuncts)
        if chosen == 0 or (chosen > 1 and choice.xor):
            yield choice.name
    for disjunct in own(Disjunct):
        if disjunct.indicator_var.value:
            yield from _violations(disjunct)


def _outside(figure: float, low: float | None, high: float | None, size: float) -> bool:
    slack = _TOLERANCE + _RELATIVE_TOLERANCE * max(abs(figure), size)
    return (low is not None and figure < low - slack) or (
        high is not None and figure > high + slack
    )
