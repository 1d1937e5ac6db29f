"""Questions that every solver asks of a Pyomo model."""

import math
from collections import defaultdict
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

from pyomo_hen.blocks.as_built import INSIDE
from pyomo_hen.blocks.mark import disjuncts_around
from pyomo_hen.blocks.network import NetworkBlockData
from pyomo_hen.core.errors import InputError
from pyomo_hen.solvers.rows import Tolerances, evaluate

Values = list[tuple[Any, Any]]
"""Variables, each beside a value."""

_JUDGED = Constraint, LogicalConstraint, Disjunct, Disjunction, SOSConstraint, Arc


def active(model: Any, kind: type) -> list:
    """The model's active components of a kind, those in Disjuncts too."""
    return list(model.component_data_objects(kind, active=True, descend_into=INSIDE))


def every(model: Any, kind: type) -> list:
    return list(model.component_data_objects(kind, descend_into=INSIDE))


def networks_in(model: Any) -> list[NetworkBlockData]:
    """The active NetworkBlocks, at any depth. One that is `rescaled` is just rows to us."""
    blocks = model.block_data_objects(active=True, descend_into=INSIDE)
    return [block for block in blocks if isinstance(block, NetworkBlockData) and not block.rescaled]


def disjunct_around(component: Any) -> Any:
    """The nearest Disjunct that holds a component, or None."""
    return next(iter(disjuncts_around(component)), None)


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


def minimised(objective: Any) -> float:
    """The objective's present value, as minimised; infinite if it has none."""
    level = evaluate(objective.expr)
    return math.inf if math.isnan(level) else sign_of(objective) * level


def bound_margin(level: float, unit: float) -> float:
    """How far tolerances let a feasible point lie under a valid bound, for an objective's unit."""
    return 1e-5 * (abs(level) + min(unit, 1.0)) if math.isfinite(level) else 0.0


def objective_kind(objective: Any, block: Any) -> str | None:
    """Which of the block's "cost" and "impact", as it was built, the objective minimises."""
    if block is None or sign_of(objective) < 0:
        return None
    if next(block.as_built.edited_expressions(), None) is not None:
        return None
    kinds = {"cost": block.total_annual_cost, "impact": block.component("impact")}
    return next((kind for kind, named in kinds.items() if objective.expr is named), None)


def variables_in_use(model: Any, tolerances: Tolerances) -> list:
    """The Blocks' variables, and those in the other active constraints and in the objective."""
    found = [
        v for block in tolerances.blocks for v in every(block, Var) if tolerances.owns_variable(v)
    ]
    found += [v for block in tolerances.blocks for v in block.inputs() if v.is_variable_type()]
    rows = [row for row in active(model, Constraint) if not tolerances.is_as_built(row)]
    for each in (*rows, *active(model, Objective)):
        found += identify_variables(each.expr)
    found += [v for sos in active(model, SOSConstraint) for v in sos.get_variables()]
    found += [
        v
        for arc in active(model, Arc)
        for port in arc.ports
        for v in port.iter_vars(expr_vars=True)
    ]
    return list({id(variable): variable for variable in found}.values())


def current_values(model: Any) -> Values:
    variables = [*every(model, BooleanVar), *every(model, Var)]
    if model.parent_block() is not None:  # its rows can hold variables from outside it
        variables += variables_in_use(model, Tolerances(model))
    return [(v, v.value) for v in variables if not v.fixed]


def load_values(values: Values) -> None:
    for variable, level in values:
        variable.set_value(level, skip_validation=True)


def enforced(block: Any, kind: type) -> Iterator[Any]:
    """The active components of a kind, outside Disjuncts and in those that are chosen now."""
    yield from block.component_data_objects(kind, active=True, descend_into=Block)
    for disjunct in block.component_data_objects(Disjunct, active=True, descend_into=Block):
        if disjunct.indicator_var.value:
            yield from enforced(disjunct, kind)


class Survey:
    """A model's components, listed once for a caller that judges many points.

    It serves while only values, Params, fixed flags and the user's bounds change.
    """

    def __init__(self, model: Any) -> None:
        self.tolerances = Tolerances(model)
        self.variables = variables_in_use(model, self.tolerances)
        self._parts: list[tuple[tuple, dict[type, list]]] = []
        self._add(model, ())

    def _add(self, block: Any, indicators: tuple) -> None:
        found = defaultdict(list)
        for each in block.component_data_objects(_JUDGED, active=True, descend_into=Block):
            found[each.ctype].append(each)
        self._parts.append((indicators, dict(found)))
        for disjunct in found[Disjunct]:
            self._add(disjunct, (*indicators, disjunct.indicator_var))

    def active(self, kind: type) -> list:
        return [each for _, found in self._parts for each in found.get(kind, ())]

    def enforced(self, kind: type) -> Iterator[Any]:
        for indicators, found in self._parts:
            if kind in found and all(indicator.value for indicator in indicators):
                yield from found[kind]

    def broken_choices(self) -> Iterator[str]:
        for rule in self.enforced(LogicalConstraint):
            if not value(rule.expr, exception=False):
                yield rule.name
        live = set(map(id, self.enforced(Disjunction)))
        for choice in self.active(Disjunction):
            chosen = sum(bool(disjunct.indicator_var.value) for disjunct in choice.disjuncts)
            least = int(id(choice) in live)  # none, inside a Disjunct that is not chosen
            if chosen < least or (chosen > least and choice.xor):
                yield choice.name
        sets = self.enforced(SOSConstraint)
        yield from (sos.name for sos in sets if _breaks_set(sos, self.tolerances))


def violations(model: Any, survey: Survey | None = None) -> Iterator[str]:
    """The bounds, constraints and Disjunctions that the model's present values break.

    A variable that nothing uses breaks nothing. Arcs must be expanded to be judged.
    """
    survey = survey or Survey(model)
    for variable in survey.variables:
        if variable.value is not None and survey.tolerances.is_outside(variable):
            yield f"the bounds of {variable.name}"
        # A big-M would make much of the least fraction.
        elif variable.is_integer() and math.remainder(variable.value or 0, 1):
            yield f"the domain of {variable.name}"
    yield from (row.name for row in survey.enforced(Constraint) if survey.tolerances.breaks(row))
    yield from survey.broken_choices()
    yield from (arc.name for arc in survey.enforced(Arc))


def _breaks_set(sos: Any, tolerances: Tolerances) -> bool:
    members = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    if any(variable.value is None for variable in members):
        return True
    used = [number for number, v in enumerate(members) if not tolerances.is_zero(v)]
    return bool(used) and used[-1] - used[0] >= sos.level
