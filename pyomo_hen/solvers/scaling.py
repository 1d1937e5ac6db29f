"""A copy of a model in units that suit the absolute tolerances of SCIP, HiGHS and POUNCE."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import InfeasibleConstraintException, IntervalException
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core import (
    Block,
    Constraint,
    SOSConstraint,
    Suffix,
    Var,
    VarList,
    quicksum,
)
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.gdp import GDP_Error
from pyomo.repn import generate_standard_repn

from pyomo_hen.core.errors import InputError
from pyomo_hen.solvers.clone import Clone, times
from pyomo_hen.solvers.models import (
    active,
    disjunct_around,
    every,
    objective_of,
    variables_in_use,
)
from pyomo_hen.solvers.rows import Tolerances, limits_of, slopes
from pyomo_hen.solvers.sizes import typical_sizes, typical_values, unit_for

# Rows and variables whose unit is within this factor of 1 stay as they were written.
_NEAR = 16.0
# A row's coefficients stay under this, however small its smallest term is.
_WIDEST = 1e6
_PROPAGATION_ROUNDS = 10
_WITHOUT_RANGES = "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "ceil", "floor"


class Scaled(Clone):
    """A copy in which the user's rows and variables are rescaled.

    Its objective is the original's in `objective_unit`s, which is 1 unless `objective`.
    The Blocks' own variables keep their units. Rows are scaled for the variables fixed now.
    """

    def __init__(self, model: Any, objective: bool = True) -> None:
        super().__init__(model)
        copy = self.model
        self._extra = Block()
        copy.add_component(unique_component_name(copy, "scaling"), self._extra)
        self._extra.variables = VarList()
        self._tolerances = tolerances = Tolerances(copy)
        rows = self._without_constant_rows()
        users = [row for row in rows if not tolerances.owns(row)]
        variables = variables_in_use(copy, tolerances)
        self._check_fixed(variables)
        sizes = typical_sizes(users, variables, tolerances)
        inside = set(map(id, every(copy, Var)))
        stand_ins = self._stand_ins(sizes, inside)
        goal = objective_of(copy)
        if stand_ins:
            _substitute([*rows, goal], stand_ins)
            sizes.update((new, sizes[old] / unit) for old, (new, unit) in stand_ins.items())
        with typical_values(sizes, sizes):
            for row in users:
                _scale_row(row)
            self.objective_unit = _scale_objective(goal) if objective else 1.0
        _bound_disjuncts_variables(copy, users)
        # A sub-block shares the variables from outside it with its copy.
        self.twins += [(v, v, 1.0) for v in stand_ins if id(v) not in inside]
        self.twins = [(v, *stand_ins.get(twin, (twin, 1.0))) for v, twin, _ in self.twins]

    def _without_constant_rows(self) -> list:
        """Judge the rows with no free variable here: solvers would by an absolute tolerance."""
        rows = []
        for row in active(self.model, Constraint):
            if not _is_constant(row.body, self._tolerances.owns(row)):
                rows.append(row)
            elif self._tolerances.breaks(row):
                row.set_value(self._impossible())
            else:
                row.deactivate()
        return rows

    def _check_fixed(self, variables: list) -> None:
        outside = [v for v in variables if v.fixed and self._tolerances.is_outside(v)]
        if outside:
            self._extra.fixed_outside_bounds = Constraint(expr=self._impossible())

    def _impossible(self) -> Any:
        share = self._extra.variables.add()
        share.bounds, share.value = (0, 1), 0
        return share >= 2

    def _stand_ins(self, sizes: ComponentMap, inside: set[int]) -> ComponentMap:
        """A new variable and its unit, for each that is badly sized or not the copy's own."""
        in_sets = {id(v) for sos in active(self.model, SOSConstraint) for v in sos.get_variables()}
        stand_ins = ComponentMap()
        for old, size in sizes.items():
            keeps = self._tolerances.owns_variable(old) or not old.is_continuous()
            unit = 1.0 if keeps or id(old) in in_sets else _power_of_two(unit_for(size))
            if unit != 1 or id(old) not in inside:
                new = self._extra.variables.add()
                new.domain = old.domain if unit == 1 else new.domain
                new.bounds = tuple(end / unit for end in limits_of(old))
                new.set_value(times(old.value, 1 / unit), skip_validation=True)
                stand_ins[old] = new, unit
        return stand_ins


def _is_constant(body: Any, own: bool) -> bool:
    return body.is_fixed() or (not own and generate_standard_repn(body).is_constant())


def _power_of_two(unit: float) -> float:
    """Dividing by it loses no digit."""
    return 1.0 if 1 / _NEAR <= unit <= _NEAR else 2.0 ** round(math.log2(unit))


def _substitute(components: list, stand_ins: ComponentMap) -> None:
    scaled = {id(old): unit * new for old, (new, unit) in stand_ins.items()}
    for each in components:
        if any(id(v) in scaled for v in identify_variables(each.expr)):
            each.set_value(replace_expressions(each.expr, scaled))


def _divided(repn: Any, unit: float) -> Any:
    """An expression, less its constant, in a unit."""
    terms = [c / unit * v for c, v in zip(repn.linear_coefs, repn.linear_vars, strict=True)]
    return quicksum(terms + ([] if repn.nonlinear_expr is None else [repn.nonlinear_expr / unit]))


def _scale_row(row: Any) -> None:
    """Bring the smallest slope near 1, and fold the constants into the limits."""
    repn = generate_standard_repn(row.body, quadratic=False)
    limits = [end - repn.constant for end in limits_of(row)]
    steps = [abs(slope) for _, slope in slopes(row.body)]
    firm = [abs(c) for c in repn.linear_coefs]
    if repn.nonlinear_vars:  # its slopes can be quite different at a solution
        ends = [abs(end) for end in limits if 0 < abs(end) < math.inf]
        steps, firm = steps + ends, firm + ends
    unit = max(min(steps, default=1.0), max(firm or steps, default=0.0) / _WIDEST)
    unit = _power_of_two(unit)
    if unit == 1 and not repn.constant:
        return
    low, high = (end / unit if math.isfinite(end) else None for end in limits)
    body = _divided(repn, unit)
    row.set_value(body == low if row.equality else (low, body, high))
    _scale_big_m(row, unit)


def _scale_big_m(row: Any, unit: float) -> None:
    """Keep a user's `BigM` in step with its row. The look-up is that of `gdp.bigm`."""
    suffixes, block = [], row.parent_block()
    while block is not None:
        suffixes += [s for s in (block.component("BigM"),) if isinstance(s, Suffix)]
        block = block.parent_block()
    keys = [(s, key) for s in suffixes for key in (row, row.parent_component())]
    for suffix, key in (*keys, *((s, None) for s in suffixes)):
        if suffix.get(key) is not None:
            given = suffix[key]
            ends = given if isinstance(given, tuple | list) else (-given, given)
            suffixes[0].set_value(row, tuple(end and end / unit for end in ends), expand=False)
            return


def _scale_objective(objective: Any) -> float:
    """Bring its largest slope into the usual range of costs, and return its unit."""
    largest = max((abs(slope) for _, slope in slopes(objective.expr)), default=1.0)
    unit = _power_of_two(largest / min(max(largest, 1.0), _WIDEST))
    if unit != 1:
        repn = generate_standard_repn(objective.expr, quadratic=False)
        objective.set_value(_divided(repn, unit) + repn.constant / unit)
    return unit


def _unbounded_in_disjuncts(rows: list) -> ComponentSet:
    inside = (row.body for row in rows if disjunct_around(row) is not None)
    free = (v for body in inside for v in identify_variables(body, include_fixed=False))
    return ComponentSet(v for v in free if None in v.bounds)


def _bound_disjuncts_variables(model: Any, rows: list) -> None:
    """A big-M needs bounds. Take any that are missing from the user's other rows."""
    if not (unbounded := _unbounded_in_disjuncts(rows)):
        return
    before = [(v, v.lower, v.upper) for v in every(model, Var)]
    outside = [row for row in rows if disjunct_around(row) is None]
    for row in outside * _PROPAGATION_ROUNDS:
        # Whether any solution exists is for a solver to say.
        with suppress(InfeasibleConstraintException, IntervalException):
            fbbt(row)
    found = [(v, limits_of(v)) for v in unbounded]
    for v, lower, upper in before:
        v.lower, v.upper = lower, upper
    for v, (low, high) in found:
        v.lower = v.lower if v.has_lb() else low - 1e-3 * (1 + abs(low))
        v.upper = v.upper if v.has_ub() else high + 1e-3 * (1 + abs(high))


@contextmanager
def explaining_big_m(model: Any) -> Iterator[None]:
    """Turn the failure of a GDP transformation, on a copy of the model, into an InputError."""
    try:
        yield
    except (KeyError, DifferentiationException) as error:
        if isinstance(error, KeyError) and error.args[0] not in _WITHOUT_RANGES:
            raise
        raise InputError(
            "Pyomo.GDP cannot bound or differentiate a function of the model, such as tanh; "
            "write it with exp"
        ) from None
    except GDP_Error as error:
        reason = " ".join(str(error).split())
        if "Cannot estimate M" not in reason:
            raise InputError(f"Pyomo.GDP cannot transform the model: {reason}") from None
        rows = [row for row in active(model, Constraint) if f"'{row.name}'" in reason]
        names = ", ".join(v.name for v in _unbounded_in_disjuncts(rows))
        raise InputError(
            f"{rows[0].name if rows else 'a constraint'} is in a Disjunct, and has no big-M; "
            f"give {names or 'its variables'} bounds within which it is finite"
        ) from None
