"""Take the variables that linear rows settle, or tie to another, out of an NLP."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor
from pyomo.repn import generate_standard_repn

from pyomo_hen.solvers.rows import Tolerances, limits_of

_NARROW = 1e-10  # a range this narrow, relatively, is one value
_CANCELLED = 1e-14


class Form(NamedTuple):
    """An expression as a constant, linear terms, and a curve in the `curved` variables."""

    constant: float
    terms: list[tuple[Any, float]]
    curve: Any = None
    curved: tuple = ()

    @property
    def variables(self) -> list:
        return [*(v for v, _ in self.terms), *self.curved]

    @property
    def varying(self) -> Any:
        """The expression, less its constant."""
        linear = LinearExpression([c * v for v, c in self.terms])
        return linear if self.curve is None else linear + self.curve


def form_of(expression: Any) -> Form:
    """Its constant is NaN if fixed values leave the expression undefined."""
    try:
        repn = generate_standard_repn(expression, quadratic=False)
        terms = list(zip(repn.linear_vars, map(float, repn.linear_coefs), strict=True))
        return Form(float(repn.constant), terms, repn.nonlinear_expr, tuple(repn.nonlinear_vars))
    except (ArithmeticError, TypeError, ValueError):
        return Form(math.nan, [])


class Row(NamedTuple):
    """`low <= form <= high`. A user's row stays in the NLP, where it is scaled by its own terms."""

    form: Form
    low: float
    high: float
    constraint: Any = None
    users: bool = False
    switched: bool = False  # an integer or a Disjunct decides on it


class Presolve:
    """Each variable is a constant, or `slope * root + offset` for a root that stays in the NLP.

    Integers are constants. It judges nothing: where limits conflict, the values will break one.
    """

    def __init__(self, tolerances: Tolerances) -> None:
        self.owns = tolerances.owns_variable
        self.variables: dict[int, Any] = {}
        self._links: dict[int, tuple[Any, float, float]] = {}
        self._ranges: dict[int, tuple[float, float]] = {}
        self._changes = 0
        self._replacer = ExpressionReplacementVisitor()  # slow to make

    def resolve(self, variable: Any) -> tuple[Any, float, float]:
        """The root, slope and offset. A constant has the root None."""
        key = id(variable)
        if key not in self.variables:
            self.variables[key] = variable
            if variable.fixed or not variable.is_continuous():
                self._links[key] = None, 0.0, variable.value
            else:
                self._ranges[key] = -math.inf, math.inf
                self._narrow(variable, *limits_of(variable))
        if (link := self._links.get(key)) is None:
            return variable, 1.0, 0.0
        while link[0] is not None and (further := self._links.get(id(link[0]))):
            link = further[0], link[1] * further[1], _sum(link[1] * further[2], link[2])
            self._links[key] = link
        return link

    def is_zero(self, variable: Any) -> bool:
        root, _, offset = self.resolve(variable)
        return root is None and abs(offset) <= _NARROW

    def range_of(self, root: Any) -> tuple[float, float]:
        return self._ranges[id(root)]

    def restrict(self, variable: Any, low: float, high: float) -> None:
        """Keep a variable as near to a range as its own allows."""
        root, slope, offset = self.resolve(variable)
        if root is not None:
            self._narrow(root, *_solved(slope, low - offset, high - offset))

    def _narrow(self, root: Any, low: float, high: float) -> None:
        least, most = self._ranges[id(root)]
        low, high = min(max(low, least), most), max(min(high, most), least)
        self._ranges[id(root)] = low, high
        if high - low <= _NARROW * max(min(abs(low), abs(high)), self.owns(root)) < math.inf:
            self._links[id(root)] = None, 0.0, min(low, high, key=abs)
            self._changes += 1

    def simplify(self, rows: Iterable[Row]) -> list[Row]:
        """Draw what follows from the linear rows, and return the rows that are still needed."""
        rows = list(rows)
        while True:
            changes = self._changes
            rows = [row for row in rows if not self._absorbs(row)]
            if changes == self._changes:
                return rows

    def _absorbs(self, row: Row) -> bool:
        if row.form.curve is not None or (row.users and not row.switched):
            return False
        constant, terms = self._linear(row.form)
        low, high = _sum(row.low, -constant), _sum(row.high, -constant)
        if not terms:
            return low <= 0 <= high
        if len(terms) == 1 and not row.users:
            self._narrow(terms[0][0], *_solved(terms[0][1], low, high))
            return True
        if len(terms) == 2 and low == high and not row.users:
            # The root gives the start, and a transformation's own variables have none.
            (root, a), (other, b) = sorted(terms, key=lambda term: not self.owns(term[0]))
            self._tie(other, root, -a / b, low / b)
            return True
        ends = [self._ranges[id(v)][:: 1 if c > 0 else -1] for v, c in terms]
        least, most = (
            sum(c * end[side] for (_, c), end in zip(terms, ends, strict=True)) for side in (0, 1)
        )
        if least == high or most == low:  # it leaves an interior point method no interior
            for (v, _), end in zip(terms, ends, strict=True):
                self._narrow(v, end[most == low], end[most == low])
            return True
        noise = _CANCELLED * (abs(constant) + min(abs(low), abs(high)))
        return low - noise <= least and most <= high + noise

    def _tie(self, variable: Any, root: Any, slope: float, offset: float) -> None:
        low, high = self._ranges[id(variable)]
        self._links[id(variable)] = root, slope, offset
        self._changes += 1
        self._narrow(root, *_solved(slope, low - offset, high - offset))

    def _linear(self, form: Form) -> tuple[float, list[tuple[Any, float]]]:
        constant, terms = form.constant, dict[int, tuple[Any, float]]()
        for variable, c in form.terms:
            root, slope, offset = self.resolve(variable)
            constant = _sum(constant, c * offset)
            if root is not None and (total := _sum(c * slope, terms.pop(id(root), (0, 0.0))[1])):
                terms[id(root)] = root, total
        return constant, list(terms.values())

    def reduced(self, form: Form) -> Form:
        """The form in the roots alone."""
        stand_ins = self._replacer.substitute = {}
        for variable in form.curved:
            root, slope, offset = self.resolve(variable)
            if root is not variable:
                stand_ins[id(variable)] = offset if root is None else slope * root + offset
        if stand_ins:
            try:
                curve = form_of(self._replacer.walk_expression(form.curve))
            except (ArithmeticError, ValueError):
                return Form(math.nan, [])
            terms = [*form.terms, *curve.terms]
            form = curve._replace(constant=form.constant + curve.constant, terms=terms)
        return Form(*self._linear(form), form.curve, form.curved)

    def load(self) -> None:
        """Bring the roots into their ranges, and the other variables into step with them."""
        for variable in self.variables.values():
            root, slope, level = self.resolve(variable)
            if root is not None:
                low, high = self._ranges[id(root)]
                level = _sum(level, slope * min(max(root.value, low), high))
            if level != variable.value:
                variable.set_value(level, skip_validation=True)


def _sum(a: float, b: float) -> float:
    """Without the noise of terms that cancel, which a row about 0 would not forgive."""
    return 0.0 if abs(a + b) < _CANCELLED * abs(b) else a + b


def _solved(slope: float, low: float, high: float) -> tuple[float, float]:
    """The range of x in which `low <= slope * x <= high`."""
    return (low / slope, high / slope) if slope > 0 else (high / slope, low / slope)
