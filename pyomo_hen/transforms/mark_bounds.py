"""`hen.tighten_bounds` for marks: it uses only what the user's model is shown to have.

Narrowing by linear rows cuts off no solution. The bounds of an area and of the approaches cut off
those with more area than is needed, so they move only where nothing else could want that.
"""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Objective, Var, minimize

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.bounded import present_span
from pyomo_hen.blocks.components import start_inside
from pyomo_hen.blocks.exchanger import TERMINALS, State
from pyomo_hen.blocks.mark import is_variable
from pyomo_hen.blocks.mark_rows import variables_in
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms import bound_changes
from pyomo_hen.transforms.facts import Fact, Facts
from pyomo_hen.transforms.mark_claims import (
    MarkPremises,
    facts_of,
    is_in_force,
    is_sized,
    is_switched,
    proof_of_idling,
)
from pyomo_hen.transforms.ranges import (
    Domains,
    Inequality,
    domain,
    needs,
    settle,
    while_running,
)

_ROUNDING = 1e-9


def tighten_marks(marks: list, units: list) -> None:
    """Narrow the variables that verified marks name. `units` are all of the model's."""
    facts = facts_of(marks[0].model(), units)
    used = [f for f in facts.known if not f.switches and _is_linear(f, facts)]
    rows, sources = [_inequality(fact, facts) for fact in used], [fact.source for fact in used]
    states = {}
    for mark in filter(is_sized, marks):
        proofs = [proof_of_idling(mark, switch, facts) for switch in mark.switches]
        if None not in proofs:  # else its variables can have another use while it does not run
            states[mark] = _state(mark, facts, rows)
            sources += [row for proof in proofs for row in proof or ()]
    domains = settle(rows, list(states.values()))
    changes: list[tuple[Any, Any, Span]] = []
    held: list = []
    for mark in marks:
        names = [name for name in mark.figures if name not in ("exists", "area_cost")]
        variables = variables_in(mark.figures[name] for name in names)
        changes += [(mark, v, domain(domains, v)) for v in variables if v.is_continuous()]
        if mark in states and _wants_least_area(mark, facts):
            found = list(_least_area(mark, states[mark], domains, facts))
            changes += [(mark, variable, span) for variable, span in found]
            costs = [] if mark.reading.costing is None else [mark.area_cost]
            held += [*(v for v, _ in found), *mark.reading.inner, *variables_in(costs)]
    for mark, variable, span in changes:
        bound_changes.narrow(mark, variable, span, {})
        if variable.value is not None and bound_changes.changes_of(mark):
            start_inside(variable)
    # A user's bound can be a Param, which a moved bound no longer follows.
    olds = [change.old for mark in marks for change in bound_changes.changes_of(mark)]
    premises = _Tightening(marks, units, sources, olds, held, facts)
    for mark in marks:
        bound_changes.add_premises(mark, premises, least_area=False)


class _Tightening(MarkPremises):
    """The `held` variables were free to move, so they must get no new use, nor narrower bounds."""

    def __init__(
        self, marks: list, units: list, rows: list, olds: list, held: list, facts: Facts
    ) -> None:
        self.model, self.units = facts.model, units
        self.held = [(v, span_of(v), facts.uses[id(v)]) for v in held]
        uses = {id(use): use for _, _, own in self.held for use in own if hasattr(use, "expr")}
        super().__init__(marks, rows, [*olds, *(use.expr for use in uses.values())])
        self.written += [(use, use.expr) for use in uses.values()]
        self.senses = [(use, use.sense) for use in uses.values() if use.ctype is Objective]

    def change(self, factors: Any) -> str | None:
        if (change := super().change(factors)) is not None or factors or not self.held:
            return change
        uses = facts_of(self.model, self.units).uses
        for variable, span, before in self.held:
            if span_of(variable) != span:
                return f"the range of {variable.name} changed"
            if not set(map(id, uses[id(variable)])) <= set(map(id, before)):
                return f"the use of {variable.name} changed"
        return next((f"{o.name} changed" for o, sense in self.senses if o.sense != sense), None)


def _is_linear(fact: Fact, facts: Facts) -> bool:
    return all(column in facts.variables for column in fact.terms)


def _inequality(fact: Fact, facts: Facts) -> Inequality:
    return Inequality([(c, facts.variables[column]) for column, c in fact.terms.items()], fact.most)


def _scratch(name: str, span: Span) -> Any:
    variable = Var(name=name, bounds=span)
    variable.construct()
    return variable


def _state(mark: Any, facts: Facts, rows: list[Inequality]) -> State:
    """A State of Vars. Those that stand for expressions are in no model, and are tied by `rows`."""

    def own(name: str) -> Any:
        quantity = mark.figures.get(name)
        if is_variable(quantity):
            return quantity
        span = Span(-math.inf, math.inf) if quantity is None else present_span(quantity)
        variable = _scratch(f"the {name} of {mark.name}", span)
        for sign in () if quantity is None else (1, -1):
            if _is_linear(fact := facts.fact(sign * (variable - quantity)), facts):
                rows.append(_inequality(fact, facts))
        return variable

    state, (hot_in, hot_out, cold_in, cold_out) = mark.states[0], map(own, TERMINALS)
    ranges = [Span(1.0, 1.0), *map(span_of, mark.switches)]
    return state._replace(
        **{name: own(name) for name in ("duty", "hot_end", "cold_end")},
        hot=state.hot._replace(inlet=hot_in, outlet=hot_out),
        cold=state.cold._replace(inlet=cold_in, outlet=cold_out),
        running=_scratch("running", Span(*map(min, zip(*ranges, strict=True)))),
    )


def _multiple(quantity: Any, facts: Facts) -> tuple[Any, float] | None:
    """The free Var of which a quantity is a positive multiple, and the factor."""
    fact = facts.fact(quantity)
    if len(fact.terms) != 1 or fact.most or not _is_linear(fact, facts):
        return None
    ((column, factor),) = fact.terms.items()
    variable = facts.variables[column]
    return (variable, factor) if factor > 0 and variable.is_continuous() else None


def _other_uses(mark: Any, variable: Any, facts: Facts) -> list:
    return [use for use in facts.uses[id(variable)] if all(use is not r for r in mark.replaces)]


def _limits(use: Any, variable: Any, facts: Facts) -> list[Fact] | None:
    """What a use says, as upper limits. None unless it is linear in the variable."""
    if use.ctype is Objective:
        sides = [facts.fact(use.expr if use.sense == minimize else -use.expr)]
    else:
        sides = facts.sides(use) if use.ctype is Constraint else []
    columns: list = [column for side in sides for column in side.terms]
    curved = any(isinstance(column, tuple) and id(variable) in column for column in columns)
    return None if curved or not sides else sides


def _wants_least_area(mark: Any, facts: Facts) -> bool:
    """A smaller area, and the smaller cost that goes with it, always do as well."""
    reading = mark.reading
    if reading.limited or is_switched(mark):
        return False
    if any(_other_uses(mark, variable, facts) for variable in reading.inner):
        return False
    has_cost = reading.costing is not None and is_in_force(reading.costing, mark)
    for quantity in (mark.area, mark.area_cost)[: 1 + has_cost]:
        if (found := _multiple(quantity, facts)) is None:
            return False
        variable = found[0]
        if quantity is not mark.area and reading.costing.equality and span_of(variable).low > 0:
            return False
        for use in _other_uses(mark, variable, facts):
            if (sides := _limits(use, variable, facts)) is None:
                return False
            for side in (side for side in sides if side.terms.get(id(variable), 0.0) < 0):
                if use.ctype is Objective or len(side.terms) > 1 or side.most < 0:
                    return False  # it asks for more than 0
    return True


def _least_area(
    mark: Any, state: State, domains: Domains, facts: Facts
) -> Iterator[tuple[Any, Span]]:
    if (own := while_running(state, domains)) is None:
        return
    for end in state.approaches:
        low, high = domain(own, end)
        own[id(end)] = Span(max(low, mark.emat), max(high, mark.emat))
    gaps = _gaps(mark)
    found = [_approach_rows(mark, end, gap, facts) for end, gap in gaps]
    # With an equality, wider approaches mean less area, which its lower bound may forbid.
    tied = any(row.equality for row in mark.reading.sizing) and present_span(mark.area).low > 0
    widest = bool(gaps) and None not in found and not tied
    low, high = domain(domains, state.duty)
    ends, areas = needs(mark, state, own, Span(max(low, 0.0), max(high, 0.0)), widest)
    for (end, _), rows, span in zip(gaps, found, ends, strict=True) if widest else ():
        variable, factor = _multiple(end, facts) or (end, 1.0)
        low = span.low / factor
        stays = all(_allows_idle(mark, row, variable, low, facts) for row in rows or ())
        yield variable, Span(low if stays else -math.inf, span.high / factor)
    variable, factor = _multiple(mark.area, facts) or (mark.area, 1.0)
    least, most = areas.low / factor, areas.high * (1 + _ROUNDING + mark.reading.spare) / factor
    low, high = domain(domains, variable)
    yield variable, Span(min(least, high), max(least, low, most))


def _gaps(mark: Any) -> list[tuple[Any, Any]]:
    """Each approach that can move, beside its end's temperature difference."""
    state = mark.states[0]
    return list(zip(state.approaches, state.gaps, strict=True)) if mark.has_temperatures else []


def _approach_rows(mark: Any, end: Any, gap: Any, facts: Facts) -> list[Fact] | None:
    """The limits on an approach, if they let it be all of the `gap` while the unit runs.

    While it does not, they must let it be smaller.
    """
    if (found := _multiple(end, facts)) is None:
        return None
    (variable, factor), limits = found, []
    if sum(id(variable) in set(map(id, variables_in([q]))) for q in mark.figures.values()) > 1:
        return None
    running = {id(switch): 1.0 for switch in mark.switches}
    can_idle = any(span_of(switch).low < 1 for switch in mark.switches)
    level = facts.fact(gap / factor)
    for use in _other_uses(mark, variable, facts):
        if use.ctype is Objective or (sides := _limits(use, variable, facts)) is None:
            return None
        for side in sides:
            terms = dict(side.terms)
            c = terms.pop(id(variable), 0.0)
            for column, own in level.terms.items():
                terms[column] = terms.get(column, 0.0) + c * own
            widest = Fact({k: x for k, x in terms.items() if abs(x) > 1e-12 * abs(c)}, side.most)
            if facts.excess(widest, running) - c * level.most > _ROUNDING * abs(c):
                return None
            if c < 0 and can_idle and not running.keys() <= set(side.switches):
                return None
        limits += sides
    return limits


def _allows_idle(mark: Any, row: Fact, variable: Any, level: float, facts: Facts) -> bool:
    """The row lets the approach of a unit that does not run rise to a level."""
    off = (s for s in mark.switches if span_of(s).low < 1 and id(s) not in row.switches)
    return all(facts.excess(row, {id(s): 0.0, id(variable): level}) <= _ROUNDING for s in off)
