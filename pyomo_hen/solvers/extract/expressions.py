"""Pyomo expressions as linear forms: with relations for what is curved, or else with tangents."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import numeric_expr as node
from pyomo.repn import generate_standard_repn

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.bounded import present_span
from pyomo_hen.engine.linear import Relation
from pyomo_hen.engine.model import ABS, EXP, LOG, POWER, PRODUCT
from pyomo_hen.solvers.extract.algebra import ONE, Algebra, Form, combined, is_constant
from pyomo_hen.solvers.rows import evaluate, slopes

_FUNCTIONS = "+ - * / **, exp, log, sqrt and abs"


class Undefined(Exception):
    """An expression has no value, or no slope, at the present values."""


class Terms(NamedTuple):
    """An expression's `form`, and the Pyomo terms of its linear part."""

    form: Form
    constant: float
    linear: list[tuple[float, Any]]
    is_linear: bool


class _Term(NamedTuple):
    """A name that is written out only for a message, as a flowsheet has thousands."""

    curve: Any
    row: str

    def __str__(self) -> str:
        return f"the term {self.curve!s:.60} of {self.row}"


class Reader:
    """`known` has the forms of the Blocks' variables, or functions that give them.

    With a `radius`, curved terms become their tangents at the present values, and the user's
    variables in them keep within that share of their ranges.
    """

    def __init__(self, algebra: Algebra, radius: float | None = None) -> None:
        self.algebra, self.radius = algebra, radius
        self.known: dict[int, Form | Callable[[], Form]] = {}
        self.users: list[tuple[Any, int]] = []  # the user's variables, and their numbers
        self._numbers: dict[int, int] = {}
        self._arguments: dict[frozenset, int] = {}
        self._results: dict[tuple, int] = {}
        self._name, self._conditional = "", False
        self._term: Any = "a stream's temperature"

    def variable(self, variable: Any) -> Form:
        """A Var or a BooleanVar, whether or not it is fixed."""
        if callable(form := self.known.get(id(variable))):
            form = self.known[id(variable)] = form()
        if form is not None:
            return form
        if variable.fixed:
            if variable.value is None:
                raise Undefined
            return combined([(float(variable.value), {ONE: 1.0})])
        if id(variable) not in self._numbers:
            logical = variable.is_logical_type()
            low, high = (0.0, 1.0) if logical else map(float, span_of(variable))
            if not (logical or variable.is_continuous() or variable.is_integer()):
                self.algebra.restrictions.append(
                    f"the domain of {variable.name} has gaps; make it a multiple of an integer"
                )
            start = math.nan if variable.value is None else float(variable.value)
            whole = logical or variable.is_integer()
            number = self.algebra.add_variable(variable.name, low, high, whole, start)
            self._numbers[id(variable)] = number
            self.users.append((variable, number))
        return {self._numbers[id(variable)]: 1.0}

    def terms(self, expression: Any, name: str, conditional: bool = False) -> Terms:
        """`conditional` says that the expression need not always be defined."""
        self._name, self._conditional = name, conditional
        return self._terms(expression)

    def _terms(self, expression: Any) -> Terms:
        try:
            repn = generate_standard_repn(expression, quadratic=False)
            constant = float(repn.constant)
            linear = list(zip(map(float, repn.linear_coefs), repn.linear_vars, strict=True))
        except (ArithmeticError, TypeError, ValueError):
            raise Undefined from None
        if not all(map(math.isfinite, (constant, *(c for c, _ in linear)))):
            raise Undefined
        parts = [(constant, {ONE: 1.0}), *((c, self.variable(v)) for c, v in linear)]
        if (curve := repn.nonlinear_expr) is not None:
            parts.append(
                (1.0, self._curved(curve) if self.radius is None else self._tangent(curve))
            )
        return Terms(combined(parts), constant, linear, curve is None)

    def _form(self, expression: Any) -> Form:
        return self._terms(expression).form

    def _tangent(self, curve: Any) -> Form:
        if not math.isfinite(level := evaluate(curve)):
            raise Undefined
        parts, algebra = [(level, {ONE: 1.0})], self.algebra
        for variable, slope in slopes(curve):
            parts += [(slope, self.variable(variable)), (-slope * variable.value, {ONE: 1.0})]
        for variable in generate_standard_repn(curve, quadratic=False).nonlinear_vars:
            if id(variable) not in self.known and variable.is_continuous():
                (number,), (low, high) = self.variable(variable), span_of(variable)
                width = high - low if high - low < math.inf else abs(variable.value)
                step = (self.radius or 0.0) * width
                algebra.low[number] = max(low, min(variable.value, high) - step)
                algebra.high[number] = min(high, max(variable.value, low) + step)
        return combined(parts)

    def _curved(self, curve: Any) -> Form:
        if curve.is_named_expression_type():
            return self._form(curve.expr)
        if isinstance(curve, node.SumExpression):
            return combined([(1.0, self._form(term)) for term in curve.args])
        if isinstance(curve, node.NegationExpression):
            return combined([(-1.0, self._form(curve.arg(0)))])
        form, outer, self._term = None, self._term, _Term(curve, self._name)
        if isinstance(curve, node.ProductExpression):
            form = self.product(*map(self._form, curve.args))
        elif isinstance(curve, node.DivisionExpression):
            form = self.quotient(*map(self._form, curve.args))
        elif isinstance(curve, node.PowExpression):
            form = self._power(*map(self._form, curve.args))
        elif isinstance(curve, node.UnaryFunctionExpression):
            form = self._function(curve.getname(), curve.arg(0))
        if form is None:  # its range is all that the engine knows of it
            self.algebra.restrictions.append(
                f"{self._term} is not made of {_FUNCTIONS}, or is undefined within its bounds"
            )
            form = {self.algebra.add_variable(self._term, *_range_of(curve)): 1.0}
        self._term = outer
        return form

    def _function(self, name: str, argument: Any) -> Form | None:
        if name == "sqrt":
            return self._power(self._form(argument), {ONE: 0.5})
        if name in ("log", "log10"):
            form = self._relation(LOG, self._form(argument))
            return form and combined([(1 / math.log(10) if name == "log10" else 1.0, form)])
        kind = {"exp": EXP, "abs": ABS}.get(name)
        return None if kind is None else self._relation(kind, self._form(argument))

    def product(self, one: Form, two: Form) -> Form:
        for factor, other in ((one, two), (two, one)):
            if is_constant(factor):
                return combined([(factor.get(ONE, 0.0), other)])
        (first, a), (second, b) = self._factor(one), self._factor(two)
        key = (POWER, a, a, 2.0) if a == b else (PRODUCT, min(a, b), max(a, b), 0.0)
        return {self._result(*key): first * second}

    def quotient(self, top: Form, bottom: Form) -> Form | None:
        if is_constant(bottom):
            return combined([(1 / bottom[ONE], top)]) if bottom else None
        if not top:
            return {}
        low, high = self.algebra.interval(bottom)
        if is_constant(top) and (low > 0 or high < 0):
            inverse = self._power(bottom, {ONE: -1.0})
            return inverse and combined([(top[ONE], inverse)])
        if self._conditional and low <= 0 <= high:
            return None
        (first, a), (second, b) = self._factor(top), self._factor(bottom)
        if (key := (None, a, b)) not in self._results:
            self._results[key] = result = self.algebra.add_variable(self._term, -math.inf, math.inf)
            self._relate(Relation(PRODUCT, a, b, result))
        return {self._results[key]: first / second}

    def _power(self, base: Form, exponent: Form) -> Form | None:
        if not is_constant(exponent):
            if is_constant(base):
                log = {ONE: math.log(base[ONE])} if base.get(ONE, 0.0) > 0 else None
            else:
                log = self._relation(LOG, base) if self.algebra.interval(base)[0] > 0 else None
            return None if log is None else self._relation(EXP, self.product(log, exponent))
        power, (low, high) = exponent.get(ONE, 0.0), self.algebra.interval(base)
        if power in (0, 1):
            return base if power else {ONE: 1.0}
        if low >= 0 or power % 1 or (power > 0 and power % 2 == 0):
            return self._relation(POWER, base, power)
        if high <= 0:
            form = self._relation(POWER, combined([(-1.0, base)]), power)
            return form and combined([((-1) ** int(power), form)])
        rest = self._power(base, {ONE: power - 1 if power > 0 else -power})
        if rest is None:
            return None
        return self.product(base, rest) if power > 0 else self.quotient({ONE: 1.0}, rest)

    def _relation(self, kind: int, argument: Form, power: float = 0.0) -> Form | None:
        """None where a function's domain would restrict a Disjunct that is not chosen."""
        low = self.algebra.interval(argument)[0]
        positive = kind == LOG or power < 0
        if self._conditional and ((positive and low <= 0) or (power % 1 and low < 0)):
            return None
        a = self._argument(argument)
        return {self._result(kind, a, a, power): 1.0}

    def _factor(self, form: Form) -> tuple[float, int]:
        """A form as a multiple of one variable."""
        if len(form) == 1 and not is_constant(form):
            ((key, coefficient),) = form.items()
            return coefficient, self._argument({key: 1.0})
        return 1.0, self._argument(form)

    def _argument(self, form: Form) -> int:
        if (key := frozenset(form.items())) not in self._arguments:
            self._arguments[key] = self.algebra.variable_for(form, self._term)
        return self._arguments[key]

    def _result(self, kind: int, a: int, b: int, power: float) -> int:
        if (key := (kind, a, b, power)) not in self._results:
            self._results[key] = result = self.algebra.add_variable(self._term, -math.inf, math.inf)
            self._relate(Relation(kind, result, a, b, power))
        return self._results[key]

    def _relate(self, relation: Relation) -> None:
        self.algebra.relations.append(relation)
        self.algebra.narrow_by([relation])


def _range_of(curve: Any) -> tuple[float, float]:
    try:
        with LoggingIntercept(module="pyomo.contrib.fbbt"):
            return present_span(curve)
    except Exception:  # Pyomo's interval arithmetic raises many kinds, for what it does not know
        return -math.inf, math.inf
