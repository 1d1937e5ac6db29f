"""How far a point may miss a constraint or a bound. Each is judged by its own terms."""

import math
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, Var, value
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_hen.blocks.as_built import INSIDE, source_of
from pyomo_hen.blocks.bounded import bounded_blocks
from pyomo_hen.blocks.exchanger import ExchangerBlockData
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE, RELATIVE_TOLERANCE
from pyomo_hen.transforms.premises import is_mark

# Large terms can cancel, so a breach must also be small beside the row's smallest term.
_OF_SMALLEST = 1e-5
_NOISE = 1e-13  # what no solver can get out of a variable
_ROUNDING = 4 * sys.float_info.epsilon


class Term(NamedTuple):
    """A variable's part in a row: its coefficient or slope times its value, and its range."""

    size: float
    reach: float


def slack_of(terms: Iterable[Term], magnitude: float) -> float:
    """How far a user's row may be missed. `magnitude` is of all that is added up in it."""
    terms = [term for term in terms if term.reach > 0]
    largest = max((term.size for term in terms), default=0.0)
    smallest = min((term.reach for term in terms), default=0.0)
    noise = _NOISE * (smallest + sum(term.size for term in terms)) + _ROUNDING * magnitude
    return min(RELATIVE_TOLERANCE * largest, _OF_SMALLEST * smallest) + noise


def evaluate(expression: Any) -> float:
    """The present value; NaN if there is none."""
    try:
        level = value(expression, exception=False)
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if level is None or isinstance(level, complex) else level


def limits_of(item: Any) -> tuple[float, float]:
    """The bounds of a Constraint or a Var; infinite where it has none."""
    low, high = item.lb, item.ub
    return -math.inf if low is None else low, math.inf if high is None else high


def excess(level: float, low: float, high: float) -> float:
    """How far a level is outside its limits; infinite if it is no number."""
    return max(low - level, level - high, 0.0) if math.isfinite(level) else math.inf


def slopes(expression: Any) -> list[tuple[Any, float]]:
    """Each free variable, beside the expression's derivative in it at the present values."""
    repn = generate_standard_repn(expression, quadratic=False)
    found = {id(v): (v, c) for v, c in zip(repn.linear_vars, repn.linear_coefs, strict=True)}
    if repn.nonlinear_expr is not None:
        curved = list(repn.nonlinear_vars)
        for v, slope in zip(curved, _derivatives(repn.nonlinear_expr, curved), strict=True):
            found[id(v)] = v, found.get(id(v), (v, 0.0))[1] + slope
    return [(v, slope) for v, slope in found.values() if slope and math.isfinite(slope)]


def _derivatives(expression: Any, variables: list) -> list[float]:
    if math.isnan(here := evaluate(expression)):
        return [math.nan] * len(variables)
    try:
        found = differentiate(expression, wrt_list=variables, mode=Modes.reverse_numeric)
        return [float(slope) for slope in found]
    except (ArithmeticError, TypeError, ValueError, DifferentiationException):
        found = []  # at a kink, or at the foot of a root
    for variable in variables:
        now = variable.value
        step = 1e-7 * (abs(now) or _least_size(variable))
        variable.set_value(now + step, skip_validation=True)
        found.append((evaluate(expression) - here) / step)
        variable.set_value(now, skip_validation=True)
    return found


def magnitude_of(expression: Any) -> float:
    """The value with nothing cancelling in its sums, on which its rounding error depends."""
    if hasattr(expression, "is_named_expression_type") and expression.is_named_expression_type():
        return magnitude_of(expression.expr)
    if isinstance(expression, numeric_expr.SumExpression | numeric_expr.NegationExpression):
        return sum(map(magnitude_of, expression.args))
    if isinstance(expression, numeric_expr.NPV_SumExpression):
        return sum(map(magnitude_of, expression.args))
    if isinstance(expression, numeric_expr.ProductExpression):
        return math.prod(map(magnitude_of, expression.args))
    if isinstance(expression, numeric_expr.DivisionExpression):
        return magnitude_of(expression.args[0]) / (abs(evaluate(expression.args[1])) or math.inf)
    return abs(level) if math.isfinite(level := evaluate(expression)) else 0.0


def _least_size(variable: Any) -> float:
    return min(max(map(abs, limits_of(variable))), 1.0) or 1.0


class Tolerances:
    """A user's rows and bounds have tolerances that no choice of units changes.

    The Blocks' own are as loose as the network check, so that they take any network it passes.
    """

    def __init__(self, model: Any) -> None:
        self.blocks = [block for block in bounded_blocks(model) if not block.rescaled]
        self._rows: dict[int, Any] = {}
        self._limits: dict[int, tuple[float, float]] = {}
        self._ranges: dict[int, float] = {}
        for block in self.blocks:
            as_built = block.as_built
            self._rows |= {id(row): built for row, built in as_built.constraints}
            for v, low, high in (*as_built.other_limits, *as_built.limits):
                self._limits[id(v)] = low, high
                self._ranges[id(v)] = high - low if high - low < math.inf else 0.0
            for unit in block.block_data_objects(descend_into=INSIDE):
                if isinstance(unit, ExchangerBlockData):
                    self._add_unit(unit)
        self._estimators: set[int] = set()  # of marks: they are ours, but hold a user's variables
        for mark in filter(is_mark, model.component_data_objects(Block, descend_into=INSIDE)):
            for part in mark.placed:
                self._estimators |= set(map(id, part.component_data_objects(Constraint)))
                self._limits |= {id(v): limits_of(v) for v in part.component_data_objects(Var)}

    def _add_unit(self, unit: Any) -> None:
        for variable in (unit.area, unit.area_cost):  # their bounds are far from any solution
            self._ranges[id(variable)] = 0.0
        if hasattr(relaxation := unit.component("relaxation"), "stack"):
            self._rows |= {id(r): r.expr for r in relaxation.component_data_objects(Constraint)}
            self._limits |= {id(v): limits_of(v) for v in relaxation.component_data_objects(Var)}

    def owns(self, row: Any) -> bool:
        """The row is one that a Block or a relaxation made, or a big-M or hull form of one."""
        if self.is_as_built(row):
            return True
        return self.is_as_built(source := source_of(row)) or id(source) in self._estimators

    def is_as_built(self, row: Any) -> bool:
        return self._rows.get(id(row)) is row.expr

    def owns_variable(self, variable: Any) -> bool:
        return id(variable) in self._limits

    def term(self, variable: Any, slope: float, level: float) -> Term:
        reach = max(abs(level), self._ranges.get(id(variable), 0.0), _least_size(variable))
        # An integer has no small errors for a large term to hide.
        return Term(abs(slope * level), abs(slope) * reach * (100 if variable.is_integer() else 1))

    def breaks(self, row: Any) -> bool:
        level = evaluate(row.body)
        over = excess(level, *limits_of(row))
        if over in (0, math.inf):
            return over > 0
        if self.owns(row):
            return over > KELVIN_TOLERANCE and over > self._own_slack(row, level)
        terms = [self.term(v, slope, v.value) for v, slope in _slopes_or_fixed(row.body)]
        magnitude = magnitude_of(row.body) + abs(level)
        limit = row.ub if row.has_ub() and level > row.ub else row.lb
        constant = abs(limit - generate_standard_repn(row.body, quadratic=False).constant)
        if constant > slack_of([], magnitude) and not row.body.is_fixed():
            terms.append(Term(0.0, constant))
        return over > slack_of(terms, magnitude)

    def _own_slack(self, row: Any, level: float) -> float:
        parts = _slopes_or_fixed(row.body)
        size = sum(abs(slope) * (self._ranges.get(id(v)) or abs(v.value)) for v, slope in parts)
        return KELVIN_TOLERANCE + RELATIVE_TOLERANCE * max(size, abs(level))

    def is_zero(self, variable: Any) -> bool:
        return abs(variable.value) <= 1e-9 * self.term(variable, 1.0, variable.value).reach

    def is_outside(self, variable: Any) -> bool:
        """The variable's value breaks one of its bounds."""
        level, (low, high) = variable.value, limits_of(variable)
        over = excess(level, low, high)
        if over in (0, math.inf):
            return over > 0
        if (low if level < low else high) in self._limits.get(id(variable), ()):
            return over > KELVIN_TOLERANCE + RELATIVE_TOLERANCE * abs(level)
        size, reach = self.term(variable, 1.0, level)
        return over > slack_of([Term(size, min(reach, high - low))], abs(level))


def _slopes_or_fixed(body: Any) -> list[tuple[Any, float]]:
    """A row with no free variable has the terms of its fixed ones."""
    if not body.is_fixed():
        return slopes(body)
    fixed = list(identify_variables(body))
    found = zip(fixed, _derivatives(body, fixed), strict=True)
    return [(v, slope) for v, slope in found if math.isfinite(slope)]
