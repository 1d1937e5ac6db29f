"""A model as linear rows and simple relations, over the engine's columns and numbered variables."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.core.units import Place
from pyomo_hen.engine.linear import Relation
from pyomo_hen.engine.model import RELATION
from pyomo_hen.engine.relations import narrow_by_relations


class Column(NamedTuple):
    """A quantity of a unit: "duty", "exists", "area", "area_cost", "hot_end" or "cold_end".

    Any other kind is the name of a Block's variable that the engine has no column for.
    """

    kind: str
    network: int
    place: Place
    period: int = 0


Form = dict[Any, float]
"""Coefficients by Column and by a variable's number. The constant is the coefficient of ONE."""
ONE = Column("one", 0, ("", "", 0))
IN_ROWS = "one", "duty", "exists"  # the kinds that the engine's rows can hold


def combined(terms: Iterable[tuple[float, Form]]) -> Form:
    """A sum of multiples of forms, without the noise of terms that cancel."""
    total: Form = defaultdict(float)
    size: Form = defaultdict(float)
    for factor, form in terms:
        for key, coefficient in form.items():
            total[key] += factor * coefficient
            size[key] += abs(factor * coefficient)
    return {key: c for key, c in total.items() if abs(c) > 1e-14 * size[key]}


def negated(truth: Form) -> Form:
    return combined([(1.0, {ONE: 1.0}), (-1.0, truth)])


def variables_in(form: Form) -> list[int]:
    return [key for key in form if isinstance(key, int)]


def is_constant(form: Form) -> bool:
    return len(form) <= (ONE in form)


@dataclass(eq=False)
class Row:
    """`low <= form <= high`, wherever each of the `conditions`, which are 0 or 1, is 1.

    `reach` is a range that the form cannot leave. `rounding` is the noise in its constant, and
    `slack` is what it may miss by, should nothing else be left of it. `sizes` has, for a
    coefficient that came from substitutions, the size of all that was added up in it.
    """

    form: Form
    low: float = -math.inf
    high: float = math.inf
    name: str = ""
    conditions: tuple[Form, ...] = ()
    reach: tuple[float, float] = (-math.inf, math.inf)
    rounding: float = 0.0
    slack: float = 0.0
    sizes: Form = field(default_factory=dict)

    def size(self, key: Any) -> float:
        return self.sizes.get(key) or abs(self.form.get(key, 0.0))

    def is_faint(self, key: Any) -> bool:
        """Whether a coefficient is within a row's tolerance of cancelling."""
        return abs(self.form[key]) <= RELATIVE_TOLERANCE * self.size(key)


class Algebra:
    """`data` has, by (network, period, stream), a Row with the form of each of its fields.

    With nothing in `changes`, its optimum bounds the model's. With nothing in `restrictions`
    either, the two are the same problem. Both hold phrases for the user.
    """

    def __init__(self) -> None:
        self.low: list[float] = []
        self.high: list[float] = []
        self.whole: list[bool] = []
        self.names: list[str] = []
        self.starts: list[float] = []  # NaN where there is no value
        self.ranges: dict[Column, tuple[float, float]] = {ONE: (1.0, 1.0)}
        self.rows: list[Row] = []
        self.relations: list[Relation] = []
        self.objective = Row({})
        self.data: dict[tuple[int, int, str], dict[str, Row]] = {}
        self.changes: list[str] = []
        self.restrictions: list[str] = []
        self.remarks: list[str] = []  # sentences for the user
        self.conflicts: list[str] = []  # the names of rows that cannot be met

    @property
    def flows(self) -> list[Form]:
        """The forms of the streams' FCps."""
        return [fields["fcp"].form for fields in self.data.values() if "fcp" in fields]

    def add_variable(
        self, name: str, low: float, high: float, whole: bool = False, start: float = math.nan
    ) -> int:
        self.low.append(low)
        self.high.append(high)
        self.whole.append(whole)
        self.names.append(name)
        self.starts.append(start)
        return len(self.low) - 1

    def add_row(self, form: Form, low: float, high: float, name: str, *conditions: Form) -> Row:
        self.rows.append(row := Row(form, low, high, name, conditions))
        return row

    def variable_for(self, form: Form, name: str) -> int:
        """A variable that equals a form."""
        if len(form) == 1 and isinstance(key := next(iter(form)), int) and form[key] == 1:
            return key
        number = self.add_variable(name, *self.interval(form))
        self.add_row(form | {number: -1.0}, 0.0, 0.0, name)
        return number

    def range_of(self, key: Any) -> tuple[float, float]:
        return (self.low[key], self.high[key]) if isinstance(key, int) else self.ranges[key]

    def is_whole(self, key: Any, coefficient: float = 1.0) -> bool:
        """Whether a term is always a whole number."""
        whole = self.whole[key] if isinstance(key, int) else key.kind in ("one", "exists")
        return whole and coefficient % 1 == 0

    def interval(self, form: Form) -> tuple[float, float]:
        low = high = 0.0
        for key, coefficient in form.items():
            least, most = self.range_of(key)[:: 1 if coefficient > 0 else -1]
            low, high = low + coefficient * least, high + coefficient * most
        return low, high

    def narrow_by(self, relations: list[Relation]) -> int:
        """Tighten the bounds that these relations hold. Returns how many moved by much."""
        numbers = sorted({number for relation in relations for number in relation[1:4]})
        local = {number: k for k, number in enumerate(numbers)}
        table = [(r.kind, local[r.result], local[r.a], local[r.b], *r[4:]) for r in relations]
        low, high = (np.array([ends[k] for k in numbers], float) for ends in (self.low, self.high))
        changes = narrow_by_relations(np.array(table, RELATION), low, high)
        for number, least, most in zip(numbers, low.tolist(), high.tolist(), strict=True):
            self.low[number], self.high[number] = least, most
        return changes
