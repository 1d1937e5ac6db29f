"""Read a Pyomo model as a Task for the engine, and list whatever the Task leaves out."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo.core import Constraint, LogicalConstraint, SOSConstraint, Var
from pyomo.gdp import Disjunction
from pyomo.network import Arc
from pyomo.repn import generate_standard_repn

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.units import Place
from pyomo_hen.engine.linear import Goal, Linear, LinearConstraint, cost_goal
from pyomo_hen.engine.task import Task
from pyomo_hen.solvers.models import active, disjunct_around, objective_kind, objective_of, sign_of
from pyomo_hen.solvers.rows import Tolerances, excess, limits_of, slack_of


class Column(NamedTuple):
    """One of the engine's variables: a unit's "duty" in a period, "exists" or "area_cost"."""

    kind: str
    place: Place
    period: int = 0


Form = dict[Column, float]
"""A linear form, whose constant is the coefficient of ONE."""
ONE = Column("one", ("", "", 0))
_IMPOSSIBLE = LinearConstraint(Linear(), 1.0, math.inf)


class Extraction:
    """One NetworkBlock of a model, as the engine sees it.

    With nothing in `changes`, the task's optimum bounds the model's. With nothing in
    `restrictions` either, the two are the same problem. Both hold phrases for the user.
    """

    def __init__(self, model: Any, block: Any) -> None:
        block.update_bounds()
        self.model, self.block = model, block
        self.superstructure = Superstructure(block.current_problem())
        self._places = {unit.place for unit in self.superstructure.candidates}
        self._tolerances = Tolerances(model)
        self._forms: dict[int, Form] = {}
        self._describe_variables()
        self.changes = [*block.as_built.edits(block), *self._free_data()]
        self.restrictions = list(self._other_components())
        if disjunct_around(block) is not None:
            self.changes.append(f"{block.name} is inside a Disjunct")
        rows = [*self._bound_rows(), *self._constraint_rows()]
        self.task = Task(self.superstructure, self._goal(), rows)

    @property
    def exact(self) -> bool:
        return not self.changes and not self.restrictions

    def _describe_variables(self) -> None:
        block, forms = self.block, self._forms
        duties: dict[tuple[str, int, int], Form] = defaultdict(dict)
        for place, unit in block.exchanger.items():
            hot, cold, stage = place
            possible = place in self._places  # at the data's present values
            forms[id(unit.exists)] = {Column("exists", place): 1.0} if possible else {}
            forms[id(unit.area_cost)] = {Column("area_cost", place): 1.0} if possible else {}
            if unit.law.exponent == 1 and unit.law.area > 0:
                forms[id(unit.area)] = _sum([(1 / unit.law.area, forms[id(unit.area_cost)])])
            for period, state in enumerate(unit.states):
                forms[id(state.duty)] = {Column("duty", place, period): 1.0} if possible else {}
                for name in (hot, cold):
                    duties[name, stage, period] |= forms[id(state.duty)]
        for choice, disjuncts in block.as_built.disjunctions:
            *present, none = (id(disjunct.binary_indicator_var) for disjunct in disjuncts)
            if choice.parent_component().local_name != "runs_or_idles":
                forms[none] = _sum([(1.0, {ONE: 1.0}), *((-1.0, forms[k]) for k in present)])
        for period, p in enumerate(block.period_keys):
            for name, utility in block.utility.items():
                forms[id(utility.load[p])] = _sum(
                    [(1, duties[name, k, period]) for k in block.stage]
                )
            for name in block.stream:
                self._describe_stream(name, period, duties)
            for place in block.exchanger:
                self._describe_terminals(place, period)

    def _describe_stream(self, name: str, period: int, duties: dict) -> None:
        block = self.block.stream[name]
        stream = self.superstructure.problem.scenarios[period].stream(name)
        p, slope = block.period_keys[period], -stream.slope if stream.is_hot else stream.slope
        form = self._forms[id(block.at(block.path[0], p))] = {ONE: stream.supply}
        for before, after in zip(block.path, block.path[1:], strict=False):
            form = _sum([(1.0, form), (slope, duties[name, min(before, after), period])])
            self._forms[id(block.at(after, p))] = form
        if not block.changes_phase:
            self._forms[id(block.target[p])] = form

    def _describe_terminals(self, place: Place, period: int) -> None:
        block, forms = self.block, self._forms
        state = block.exchanger[place].states[period]
        hot, cold, stage = place
        for name, side in zip((hot, cold), (state.hot, state.cold), strict=True):
            if name in block.stream:
                ends = block.stream[name].ends(stage, block.period_keys[period])
                inlet, outlet = (forms[id(end)] for end in ends)
            else:
                utility = block.problem.sides[name]
                inlet, outlet = {ONE: utility.supply}, {ONE: utility.target}
            forms[id(side.inlet)] = inlet
            if side.flow is None:
                forms[id(side.outlet)] = outlet

    def _free_data(self) -> Iterator[str]:
        for stream in self.block.stream.values():
            for p in stream.period_keys:
                for field, (low, high) in stream.spans(p).items():
                    data = stream.component(field)[p]
                    own_range = field == "target" and data.ctype is Var and data.is_continuous()
                    if low < high and not own_range:
                        yield f"{data.name} is free"

    def _other_components(self) -> Iterator[str]:
        own = {id(choice) for choice, _ in self.block.as_built.disjunctions}
        for kind in (Disjunction, LogicalConstraint, SOSConstraint, Arc):
            for component in active(self.model, kind):
                if id(component) not in own:
                    yield f"{component.name} is not a linear constraint"

    def _bound_rows(self) -> Iterator[LinearConstraint]:
        as_built = self.block.as_built
        # Raising these upper bounds frees nothing: the balances and the cost imply them.
        implied = {
            id(variable)
            for unit in self.block.exchanger.values()
            for variable in (unit.area, unit.area_cost, *(state.duty for state in unit.states))
        }
        implied |= {id(load) for each in self.block.utility.values() for load in each.load.values()}
        binaries = {id(disjunct.binary_indicator_var) for disjunct in as_built.disjuncts}
        for variable, own_low, own_high in (*as_built.limits, *as_built.other_limits):
            low, high = span_of(variable)
            if low < own_low or (high > own_high and id(variable) not in implied):
                self.changes.append(f"{variable.name} can go outside the Block's own bounds")
            elif not variable.is_continuous() and id(variable) not in binaries:
                self.restrictions.append(f"{variable.name} is discrete")
            if low > own_low or high < own_high:
                low = low if low > own_low else -math.inf
                high = high if high < own_high else math.inf
                reason = f"{variable.name} is fixed or bounded"
                yield from self._row([(1.0, variable)], 0.0, (low, high), reason)

    def _constraint_rows(self) -> Iterator[LinearConstraint]:
        own = {id(row) for row, _ in self.block.as_built.constraints}
        for row in active(self.model, Constraint):
            if id(row) in own:
                continue
            if disjunct_around(row) is not None:
                self.restrictions.append(f"{row.name} is inside a Disjunct")
                continue
            repn = generate_standard_repn(row.body, quadratic=False)
            reason = f"{row.name} is not linear in duties, temperatures, loads and binaries"
            if repn.is_constant():
                yield from [_IMPOSSIBLE] if self._tolerances.breaks(row) else []
            elif not repn.is_linear():
                self.restrictions.append(reason)
            else:
                terms = list(zip(repn.linear_coefs, repn.linear_vars, strict=True))
                yield from self._row(terms, repn.constant, limits_of(row), reason)

    def _row(
        self, terms: list, constant: float, limits: tuple[float, float], reason: str
    ) -> Iterator[LinearConstraint]:
        """A row in the engine's terms, with no constant, and in kW if it has a duty."""
        form = self._linear_form(terms, constant)
        if form is None or any(key.kind == "area_cost" for key in form):
            self.restrictions.append(reason)
            return
        offset = form.pop(ONE, 0.0)
        known = [self._tolerances.term(v, c, self._forms[id(v)].get(ONE, 0.0)) for c, v in terms]
        magnitude = abs(constant) + abs(offset) + sum(term.size for term in known)
        if not form:
            yield from [_IMPOSSIBLE] if excess(offset, *limits) > slack_of(known, magnitude) else []
            return
        duties = [abs(coefficient) for key, coefficient in form.items() if key.kind == "duty"]
        unit, rounding = max(duties or map(abs, form.values())), slack_of([], magnitude)
        low, high = (
            (end - offset) / unit if abs(end - offset) > rounding else 0.0 for end in limits
        )
        yield LinearConstraint(
            _linear({key: coefficient / unit for key, coefficient in form.items()}), low, high
        )

    def _linear_form(self, terms: list, constant: float) -> Form | None:
        """Coefficients beside variables, in the engine's terms; None if it lacks a variable."""
        if any(id(variable) not in self._forms for _, variable in terms):
            return None
        return _sum([(constant, {ONE: 1.0}), *((c, self._forms[id(v)]) for c, v in terms)])

    def _form(self, expression: Any) -> Form | None:
        """An expression in the engine's terms; None if it is nonlinear or has other variables."""
        repn = generate_standard_repn(expression, quadratic=False)
        terms = list(zip(repn.linear_coefs, repn.linear_vars, strict=True))
        return self._linear_form(terms, repn.constant) if repn.is_linear() else None

    def _goal(self) -> Goal | None:
        """None stands for the total annual cost, which also serves to find a start."""
        objective = objective_of(self.model)
        if objective_kind(objective, self.block) == "cost":
            return None
        form = self._form(sign_of(objective) * objective.expr)
        weights = {
            key.place: weight for key, weight in (form or {}).items() if key.kind == "area_cost"
        }
        if form is None or min(weights.values(), default=0.0) < 0:
            self.changes.append(f"{objective.name} is not a sum of the network's costs and duties")
            return None
        goal = Goal(_linear(form), weights)
        return None if _same(goal, cost_goal(self.superstructure)) else goal


def _sum(terms: list[tuple[float, Form]]) -> Form:
    total: Form = defaultdict(float)
    size: Form = defaultdict(float)
    for factor, form in terms:
        for key, coefficient in form.items():
            total[key] += factor * coefficient
            size[key] += abs(factor * coefficient)
    return {
        key: coefficient
        for key, coefficient in total.items()
        if abs(coefficient) > 1e-14 * size[key]
    }


def _linear(form: Form) -> Linear:
    return Linear(
        {
            (key.place, key.period): coefficient
            for key, coefficient in form.items()
            if key.kind == "duty"
        },
        {key.place: coefficient for key, coefficient in form.items() if key.kind == "exists"},
        form.get(ONE, 0.0),
    )


def _same(a: Goal, b: Goal) -> bool:
    pairs: list[tuple[Any, Any]] = [
        (a.linear.duty, b.linear.duty),
        (a.linear.exists, b.linear.exists),
        (a.area_weights, b.area_weights),
    ]
    return a.linear.constant == b.linear.constant and all(
        math.isclose(x.get(key, 0.0), y.get(key, 0.0), rel_tol=1e-12)
        for x, y in pairs
        for key in x.keys() | y.keys()
    )
