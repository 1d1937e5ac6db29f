"""The local NLP over a whole model, for the structure that its values now have."""

import math
from bisect import bisect
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Param, SOSConstraint
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.blocks.as_built import INSIDE, source_of
from pyomo_hen.blocks.components import start_inside
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE
from pyomo_hen.solvers.correct import correct, make_whole
from pyomo_hen.solvers.flowsheet import Flowsheet, Targets
from pyomo_hen.solvers.idle import Idle
from pyomo_hen.solvers.models import (
    Survey,
    Values,
    disjunct_around,
    load_values,
    objective_of,
    sign_of,
)
from pyomo_hen.solvers.presolve import Form, Presolve, Row, form_of
from pyomo_hen.solvers.reduced import solve_reduced
from pyomo_hen.solvers.rows import evaluate, excess, limits_of
from pyomo_hen.solvers.sizes import typical_sizes, typical_values
from pyomo_hen.transforms.base import units_in
from pyomo_hen.transforms.partition import Intervals, partitions
from pyomo_hen.transforms.premises import is_mark

# The barrier's first weight, in units of the objective. A low one keeps to the start's basin; a
# high one copes better with a start that is far from feasible.
_BARRIERS = (1e-4, 1e-1)
_SAME = 5e-5  # tolerances let a point beat an exact optimum by this share
_NOTHING = 1e-4  # of its size: how near POUNCE takes x to 0, if x ** 2 must be 0


class LocalNlp:
    """Improves a model's continuous variables, with its integers and indicators held.

    Values, bounds, fixed flags, Params and the objective's expression may change between calls,
    but not the rows. Only values are ever written, and only by a call that returns True.

    Attributes:
        survey: For `violations`, which is faster with it.
    """

    def __init__(self, model: Any, monitor: Monitor) -> None:
        self.model, self.monitor, self.survey = model, monitor, Survey(model)
        self._tolerances, self._objective = self.survey.tolerances, objective_of(model)
        self._idle = Idle(model, self._tolerances)
        self._partitions = [
            (each, math.prod(unit.switches) if is_mark(unit) else state.running)
            for unit in units_in(model)
            for state in unit.states
            for each in partitions(unit)
            if is_mark(unit) or any(each.variable is v for v in (state.duty, *state.approaches))
        ]
        params = model.model().component_objects(Param, descend_into=INSIDE)
        self._params = [each for param in params if param.mutable for each in param.values()]
        self._data: list | None = None
        self._rows: dict[int, Row] = {}
        self._sizes = ComponentMap()

    def solve(self, hopeful: bool = True) -> bool:
        """Minimise the objective from the present values. A feasible start gets no worse.

        But an exact optimum replaces a start that is better only by its use of the tolerances.
        Unless it is `hopeful`, there is one attempt.
        """

        def run() -> bool:
            self._start(self.survey.variables)
            for intervals, running in self._partitions:
                _select(intervals, running)
            if any(self.survey.broken_choices()):
                return False
            rows = [self._row(row) for row in self.survey.enforced(Constraint)]
            objective = sign_of(self._objective) * self._objective.expr
            return self._minimise(objective, rows, self.survey.variables, True, hopeful)

        return self._undoing_failure(run, self.survey.variables)

    def solve_flowsheet(self, near: Targets | None = None) -> bool:
        """Meet the rows that remain without the networks' stages, units and utilities.

        The point is the nearest in least squares to the targets, or else to the present values.
        """
        flowsheet = self._flowsheet
        rows = list(filter(flowsheet.has_row, self.survey.enforced(Constraint)))
        variables = list(filter(flowsheet.has_variable, self.survey.variables))
        for each in (*(row.expr for row in rows), *(quantity for quantity, _, _ in near or ())):
            variables += identify_variables(each)

        def run() -> bool:
            guessed = self._start(variables)
            kept = [*map(self._row, rows), *flowsheet.falls()]
            distance = flowsheet.distance(near, kept, guessed, self._sizes)
            return self._minimise(distance, kept, variables, whole=False)

        return self._undoing_failure(run, variables)

    @cached_property
    def _flowsheet(self) -> Flowsheet:
        return Flowsheet(self.model)

    def _undoing_failure(self, run: Callable[[], bool], variables: list) -> bool:
        before, solved = _values(variables), False
        try:
            self._follow_data()
            solved = self.monitor.remaining > 0 and run()
        finally:
            if not solved:
                _restore(before)
        return solved

    def _follow_data(self) -> None:
        """Forms and sizes rest on the values of Params and fixed Vars."""
        variables = self.survey.variables
        data = [v.value if v.fixed else None for v in variables]
        data += [param(exception=False) for param in self._params]
        if data != self._data:
            users = list(filter(self._is_users, self.survey.active(Constraint)))
            self._sizes = typical_sizes(users, variables, self._tolerances)
            self._rows, self._data = {}, data

    def _start(self, variables: list) -> list:
        """Give every variable a value within its bounds, and return those that had none."""
        missing = [v for v in variables if v.value is None and v.is_continuous() and not v.fixed]
        self._sizes.update((v, 1.0) for v in missing if v not in self._sizes)
        # Not 0, where products have no slope and logarithms no value.
        with typical_values(missing, self._sizes):
            typical = _values(missing)
        load_values(typical)
        for v in variables:
            if v.value not in (0, 1):
                make_whole(v)
            if v.value is not None and excess(v.value, *limits_of(v)):
                start_inside(v)
        return missing

    def _is_users(self, row: Any) -> bool:
        """It is neither a Block's own row, nor one by which a GDP transformation ties copies."""
        if self._tolerances.owns(row):
            return False
        block = row.parent_block()
        while block is not None and not block.local_name.startswith("_pyomo_gdp_"):
            block = block.parent_block()
        return block is None or source_of(row) is not row

    def _row(self, row: Any) -> Row:
        if id(row) not in self._rows:
            form, users = form_of(row.body), self._is_users(row)
            switched = users and (
                disjunct_around(row) is not None or any(v.is_integer() for v in form.variables)
            )
            self._rows[id(row)] = Row(form, *limits_of(row), row, users, switched)
        return self._rows[id(row)]

    def _minimise(
        self, objective: Any, rows: list[Row], variables: list, whole: bool, hopeful: bool = True
    ) -> bool:
        """Leave the best feasible point in the variables, which may be the start."""
        goal, least, optimal = form_of(objective), math.inf, False
        start = best = _values(variables)
        if self._holds(rows, variables) and not math.isnan(level := evaluate(objective)):
            least = level
        for barrier in _BARRIERS if hopeful else _BARRIERS[-1:]:
            for converged in self._descend(goal, rows, variables, barrier, whole):
                level = evaluate(objective)
                same = _SAME * (abs(level) if whole else 1.0)
                if level < least - same or (converged and level <= least + same):
                    optimal, least, best = converged, level, _values(variables)
                elif level < least and not optimal:
                    least, best = level, _values(variables)
            if optimal:
                break
            _restore(start)
        _restore(best)
        return least < math.inf

    def _descend(
        self, goal: Form, rows: list[Row], variables: list, barrier: float, whole: bool
    ) -> Iterator[bool]:
        """Load feasible points, and yield whether each is a local optimum."""
        closed: list = []
        shown = set(map(id, variables))
        while self.monitor.remaining > 0:
            presolve = Presolve(self._tolerances)
            for sos in self.survey.enforced(SOSConstraint):
                for v in sos.get_variables():
                    if id(v) in shown and self._tolerances.is_zero(v):
                        presolve.restrict(v, 0.0, 0.0)
            left = self._idle.simplify(presolve, rows, closed) if whole else presolve.simplify(rows)
            left = [row._replace(form=presolve.reduced(row.form)) for row in left]
            reduced = presolve.reduced(goal)
            presolve.load()
            if not self._holds([row for row in left if not row.form.variables], []):
                return
            left = [row for row in left if row.form.variables]
            unit = None if whole else 1.0  # a distance is scaled already
            found = solve_reduced(reduced, left, presolve, self._sizes, self.monitor, barrier, unit)
            presolve.load()
            if self._holds(rows, variables) or (found and whole and self._mend(left, presolve)):
                yield found
            elif not found:
                return
            if not (faded := self._idle.faded() if whole else []):
                return
            closed += faded

    def _mend(self, rows: list[Row], presolve: Presolve) -> bool:
        """A row whose terms all end near 0 is judged more strictly than POUNCE's scale can tell."""
        for row in rows:
            if row.users and self._tolerances.breaks(row.constraint):
                for v in row.form.variables:
                    if abs(v.value) < _NOTHING * self._sizes.get(v, 1.0):
                        presolve.restrict(v, 0.0, 0.0)
        presolve.load()
        return correct(self.model)

    def _holds(self, rows: list[Row], variables: list) -> bool:
        """As `violations` would say, but without walking the expressions of most rows."""
        for row in rows:
            form = row.form
            if row.constraint is None or (form.curve is not None and self._idle.meets(row)):
                continue
            if form.curve is None and not row.users:
                level = form.constant + sum(c * v.value for v, c in form.terms)
                if not excess(level, row.low, row.high):
                    continue
            if self._tolerances.breaks(row.constraint):
                return False
        return not any(v.value is not None and self._tolerances.is_outside(v) for v in variables)


def _select(intervals: Intervals, running: Any) -> None:
    """Loading a network leaves the binaries of `hen.partition` behind."""
    level, points, chosen = evaluate(intervals.variable), intervals.points, intervals.chosen
    runs = evaluate(running) > 0.5
    if chosen is None or excess(level, *points[chosen : chosen + 2]) > KELVIN_TOLERANCE:
        chosen = bisect(points[1:-1], level)
    for number, binary in enumerate(intervals.selected):
        if not binary.fixed and len(intervals.selected) > 1:
            binary.set_value(int(runs and number == chosen))


def _values(variables: list) -> Values:
    return [(v, v.value) for v in variables if not v.fixed]


def _restore(values: Values) -> None:
    load_values([(v, level) for v, level in values if v.value != level])
