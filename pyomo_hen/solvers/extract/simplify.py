"""Take out the variables that rows define or settle, and give the rest finite bounds."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.engine.model import PRODUCT, RELATION
from pyomo_hen.engine.relations import value_of
from pyomo_hen.solvers.extract.algebra import (
    ONE,
    Algebra,
    Form,
    Row,
    combined,
    is_constant,
    variables_in,
)
from pyomo_hen.solvers.rows import excess, slack_of

_PASSES = 30
_NOISE = 1e-13  # of all that was added up in a coefficient
_OUTWARDS = 1e-14  # of its terms, for a bound that follows from a row


def _whole_range(low: float, high: float) -> tuple[float, float]:
    return float(np.ceil(low - 1e-6)), float(np.floor(high + 1e-6))


class Simplifier:
    """`definitions` has each variable that is gone, beside its form in later ones and those left.

    The arguments of relations, and free FCps, stay variables. Streams' data stay free of duties.
    """

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.definitions: list[tuple[Any, Form]] = []
        self._gone: set[int] = set()
        self._live = dict.fromkeys(algebra.rows)
        self._data = {row for fields in algebra.data.values() for row in fields.values()}
        self._uses: dict[object, dict[Row, None]] = defaultdict(dict)
        for row in (*self._live, algebra.objective, *self._data):
            self._note(row)
        self._changes = 0
        self.keeps_caps = False  # make no equation of an inequality: it may be a cap on areas

    def _note(self, row: Row) -> None:
        for form in (row.form, *row.conditions):
            for key in form:
                self._uses[key][row] = None

    def add(self, row: Row) -> None:
        self._live[row] = None
        self._note(row)

    def _rows_with(self, key: object) -> list[Row]:
        """The constraints that hold a variable."""
        rows = (row for row in self._uses[key] if row in self._live)
        return [row for row in rows if any(key in form for form in (row.form, *row.conditions))]

    def data_with(self, number: int) -> list[Row]:
        return [row for row in self._uses[number] if row in self._data and number in row.form]

    @property
    def rigid(self) -> set[int]:
        related = {number for relation in self.algebra.relations for number in relation[1:4]}
        return related.union(*map(variables_in, self.algebra.flows))

    @property
    def left(self) -> list[int]:
        return [number for number in range(len(self.algebra.low)) if number not in self._gone]

    def run(self) -> None:
        for _ in range(_PASSES):
            self._changes, rigid = 0, self.rigid
            for row in list(self._live):
                if self._tidy(row) and row.low == row.high and not row.conditions:
                    self._eliminate(row, rigid)
            for row in list(self._live):
                if self._tidy(row) and not row.conditions:
                    self._propagate(row)
            self._simplify_relations()
            rigid = self.rigid
            for number in self.left:
                if not self._settle(number, rigid) and number not in rigid:
                    self._dominate(number)
            if not self._changes or self.algebra.conflicts:
                break
        self.algebra.rows = [row for row in list(self._live) if self._tidy(row)]

    def substitute(
        self, key: object, form: Form, keep: bool = False, sizes: Form | None = None
    ) -> None:
        """Put a form in place of a variable or a Column. One to `keep` stays in its relations."""
        for row in self._uses.pop(key, ()):
            if (factor := row.form.get(key)) is not None:
                rest, reach = {k: c for k, c in row.form.items() if k != key}, row.size(key)
                for k, c in form.items():
                    row.sizes[k] = row.size(k) + max(
                        reach * abs(c), abs(factor) * (sizes or {}).get(k, 0.0)
                    )
                total = combined([(1.0, rest), (factor, form)])
                row.form = {
                    k: c for k, c in total.items() if k is ONE or abs(c) > _NOISE * row.size(k)
                }
                row.rounding += slack_of([], abs(factor * form.get(ONE, 0.0)))
                row.slack += RELATIVE_TOLERANCE * abs(factor * form.get(ONE, 0.0))
            row.conditions = tuple(
                combined([(1.0, each), (each[key], form | {key: -1.0})]) if key in each else each
                for each in row.conditions
            )
            self._note(row)
            self._changes += 1
        if isinstance(key, int) and not keep:
            self._gone.add(key)
            self.definitions.append((key, form))

    def replace(self, number: int, form: Form, sizes: Form) -> None:
        """Substitute for a variable. Its bounds become a row."""
        algebra = self.algebra
        self.add(Row({number: 1.0}, *algebra.range_of(number), algebra.names[number]))
        self.substitute(number, form, sizes=sizes)

    def add_to_objective(self, form: Form) -> None:
        objective = self.algebra.objective
        objective.form = combined([(1.0, objective.form), (1.0, form)])
        self._note(objective)

    def forget(self, number: int, level: float) -> None:
        """Drop all that holds a variable, and give it a value for the objective."""
        for row in self._rows_with(number):
            self.drop(row)
        self.algebra.relations = [r for r in self.algebra.relations if number not in r[1:4]]
        self.substitute(number, combined([(level, {ONE: 1.0})]))

    def drop(self, row: Row) -> None:
        self._live.pop(row, None)
        self._changes += 1

    def _tidy(self, row: Row) -> bool:
        """Drop what is settled of a row. False if nothing is left."""
        algebra = self.algebra
        if row not in self._live:
            return False
        if any(is_constant(each) and each.get(ONE, 0.0) < 0.5 for each in row.conditions):
            self.drop(row)
            return False
        row.conditions = tuple(each for each in row.conditions if not is_constant(each))
        least, most = algebra.interval(row.form)
        if is_constant(row.form):
            if excess(least, row.low, row.high) <= row.slack + row.rounding:
                row.low, row.high = -math.inf, math.inf
            elif not row.conditions:
                algebra.conflicts.append(row.name)
                row.low, row.high = -math.inf, math.inf
        elif all(row.is_faint(key) for key in row.form if key is not ONE):
            # Other rows say as much, as an overall balance does, unless it caps a small remainder.
            level, noise = row.form.get(ONE, 0.0), row.slack + row.rounding
            is_cap = row.low < row.high
            row.low = row.low if is_cap and level - row.low > noise else -math.inf
            row.high = row.high if is_cap and row.high - level > noise else math.inf
        elif row.low < row.high:
            row.low = -math.inf if least >= row.low - row.rounding else row.low
            row.high = math.inf if most <= row.high + row.rounding else row.high
        if row.low == -math.inf and row.high == math.inf:
            self.drop(row)
        return row in self._live

    def _eliminate(self, row: Row, rigid: set[int]) -> None:
        """Let an equation define one of its variables."""
        algebra, numbers = self.algebra, variables_in(row.form)
        only_variables = len(numbers) + (ONE in row.form) == len(row.form)
        # Data in terms of several other variables would lose their range.
        among_data = only_variables and (len(numbers) <= 2 or all(map(self.data_with, numbers)))
        form = combined([(1.0, row.form), (-row.low, {ONE: 1.0})])

        def may_go(number: int) -> bool:
            whole = all(algebra.is_whole(key, c / form[number]) for key, c in form.items())
            fits = number not in rigid and (whole or not algebra.whole[number])
            return fits and not row.is_faint(number) and (among_data or not self.data_with(number))

        def reach(number: int) -> float:
            return abs(form[number]) * (algebra.high[number] - algebra.low[number])

        if candidates := list(filter(may_go, numbers)):
            # A term that can hardly move would magnify the rounding in the others.
            least = 1e-3 * max(map(reach, candidates))
            number = min(
                (number for number in candidates if reach(number) >= least),
                key=lambda number: (algebra.whole[number], len(self._uses[number])),
            )
            self.drop(row)
            factor = -1 / form.pop(number)
            loss = row.size(number) * abs(factor)
            sizes = {k: abs(factor) * max(row.size(k), loss * abs(c)) for k, c in form.items()}
            self.replace(number, combined([(factor, form)]), sizes)

    def _others(self, row: Row) -> Iterator[tuple[int, float, float, float]]:
        """For each variable: its coefficient, and the range of the rest of the row."""
        algebra = self.algebra
        terms = {key: algebra.interval({key: c}) for key, c in row.form.items()}
        sides = [[ends[side] for ends in terms.values()] for side in (0, 1)]
        finite = [sum(filter(math.isfinite, side)) for side in sides]
        open_ends = [sum(map(math.isinf, side)) for side in sides]
        noise = [_OUTWARDS * sum(abs(t) for t in side if math.isfinite(t)) for side in sides]
        for number in (number for number in variables_in(row.form) if not row.is_faint(number)):
            ends = []
            for side, own in enumerate(terms[number]):
                sign, known = 2 * side - 1, open_ends[side] == math.isinf(own)
                rest = finite[side] - (own if math.isfinite(own) else 0.0)
                ends.append(rest + sign * noise[side] if known else sign * math.inf)
            yield number, row.form[number], ends[0], ends[1]

    def _propagate(self, row: Row) -> None:
        if len(row.form) == 1 + (ONE in row.form) and (numbers := variables_in(row.form)):
            self.drop(row)
            constant, factor = row.form.get(ONE, 0.0), row.form[numbers[0]]
            ends = [(end - constant) / factor for end in (row.low, row.high)]
            self._narrow(numbers[0], row, *ends[:: 1 if factor > 0 else -1])
            return
        for number, factor, least, most in list(self._others(row)):
            ends = [(row.low - most) / factor, (row.high - least) / factor]
            self._narrow(number, row, *ends[:: 1 if factor > 0 else -1])

    def _narrow(self, number: int, row: Row, low: float, high: float) -> None:
        algebra, (least, most) = self.algebra, self.algebra.range_of(number)
        if algebra.whole[number]:
            low, high = _whole_range(low, high)
        low, high = max(low, least), min(high, most)
        if low > high:
            slack = (row.slack + row.rounding) / abs(row.form[number]) + RELATIVE_TOLERANCE * abs(
                low
            )
            if low - high > slack * (not algebra.whole[number]):
                algebra.conflicts.append(row.name)
            low = high = min(max(low, least), most)
        self._changes += high - low < 0.99 * (most - least) or (least < low and least == -math.inf)
        self._changes += high < most == math.inf
        algebra.low[number], algebra.high[number] = low, high

    def _simplify_relations(self) -> None:
        """Tighten bounds by them, and turn those with a settled argument into rows."""
        algebra, kept = self.algebra, []
        if algebra.relations:
            self._changes += algebra.narrow_by(algebra.relations)
        for relation in algebra.relations:
            kind, result, a, b = relation[:4]
            a, b = (a, b) if self._is_settled(a) else (b, a)
            if not self._is_settled(a):
                kept.append(relation)
                continue
            level = algebra.low[a] / 2 + algebra.high[a] / 2
            if kind == PRODUCT:
                form = combined([(level, {b: 1.0}), (-1.0, {result: 1.0})])
            elif math.isfinite(level := value_of(np.array([relation], RELATION)[0], level)[0]):
                form = combined([(level, {ONE: 1.0}), (-1.0, {result: 1.0})])
            else:
                form = {ONE: 1.0}
            self.add(Row(form, 0.0, 0.0, algebra.names[result]))
            self._changes += 1
        algebra.relations = kept

    def _is_settled(self, number: int) -> bool:
        low, high = self.algebra.range_of(number)
        return high - low <= min(1e-11 * abs(low), 1e-6) < math.inf

    def _settle(self, number: int, rigid: set[int]) -> bool:
        """Put in the value of a variable that has only one."""
        algebra, (low, high) = self.algebra, self.algebra.range_of(number)
        if algebra.whole[number]:
            low, high = _whole_range(low, high)
            algebra.low[number], algebra.high[number] = low, high
        if low > high + RELATIVE_TOLERANCE * abs(low) or low == math.inf or high == -math.inf:
            algebra.conflicts.append(algebra.names[number])
            low = high = algebra.low[number] = algebra.high[number] = min(low, high, key=abs)
        if not self._is_settled(number):
            return False
        level = algebra.low[number] = algebra.high[number] = low / 2 + high / 2
        related = any(number in relation[1:4] for relation in algebra.relations if number in rigid)
        self.substitute(number, combined([(level, {ONE: 1.0})]), keep=related)
        return True

    def _dominate(self, number: int) -> None:
        """A variable need not go past all that its rows ask of it, unless the objective gains."""
        algebra, rows = self.algebra, self._rows_with(number)
        if self.data_with(number) or any(number in c for row in rows for c in row.conditions):
            return
        if any(row.is_faint(number) for row in rows):
            return
        cost = algebra.objective.form.get(number, 0.0)
        for way in (way for way in (1, -1) if way * cost >= 0):
            # In terms of `way * variable`, which the objective would have low.
            low, high = sorted(way * end for end in algebra.range_of(number))
            asks = []
            for row in rows:
                factor = way * row.form[number]
                if math.isfinite(limit := row.low if factor > 0 else row.high):
                    rest = algebra.interval({k: c for k, c in row.form.items() if k != number})
                    asks.append((sorted((limit - end) / factor for end in rest), row, limit))
            if cost and len(asks) == 1 and not algebra.whole[number]:
                (least, _), row, limit = asks[0]
                if least >= low and not (row.conditions or self.keeps_caps) and row.low < row.high:
                    row.low = row.high = limit  # the objective holds it against this row
                    self._changes += 1
                    return
            most = max([low, *(ends[1] + _OUTWARDS * abs(ends[1]) for ends, _, _ in asks)])
            most = float(np.ceil(most)) if algebra.whole[number] else most
            if most == -math.inf and not cost:
                most = min(high, 0.0)
            if -math.inf < most < high:
                (algebra.high if way > 0 else algebra.low)[number] = way * most
                self._changes += high - most > 0.01 * (high - low) or high == math.inf
