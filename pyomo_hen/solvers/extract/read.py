"""Read a Pyomo model, with its NetworkBlocks, into an Algebra."""

import math
from typing import Any, NamedTuple

from pyomo.core import Constraint, LogicalConstraint, SOSConstraint
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunction
from pyomo.network import Arc

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.solvers.extract.algebra import ONE, Algebra, Form, Row, combined, is_constant
from pyomo_hen.solvers.extract.blocks import BlockForms
from pyomo_hen.solvers.extract.expressions import Reader, Terms, Undefined
from pyomo_hen.solvers.extract.logic import Logic
from pyomo_hen.solvers.extract.reformulated import Reformulation
from pyomo_hen.solvers.models import active, disjunct_around, objective_of, sign_of
from pyomo_hen.solvers.rows import Tolerances, limits_of, slack_of


class Nearby(NamedTuple):
    """Read a linear model that is like the user's near its present values, and proves nothing.

    Flows are held. Variables in curved terms keep within a `radius`, as a share of their ranges.
    """

    radius: float
    holds_temperatures: bool
    ignores_rules: bool = False  # all constraints but the Blocks' own


class Reading:
    def __init__(self, model: Any, blocks: list, nearby: Nearby | None) -> None:
        self.model, self.algebra = model, Algebra()
        self.reader = Reader(self.algebra, nearby and nearby.radius)
        self._logic, self._tolerances = Logic(self.reader), Tolerances(model)
        self._own: set[int] = set()
        self._copies: set[int] = set()
        forms = [BlockForms(self.reader, block, number) for number, block in enumerate(blocks)]
        for each in forms:
            self._read_block(each, nearby is not None and nearby.holds_temperatures)
        readers = {
            Constraint: self._read_row,
            Disjunction: self._logic.add_disjunction,
            LogicalConstraint: self._logic.add_rule,
            SOSConstraint: self._logic.add_set,
        }
        for kind, read in () if nearby and nearby.ignores_rules else readers.items():
            for component in active(model, kind):
                try:
                    if id(component) not in self._own:
                        read(component)
                except Undefined:
                    self.algebra.restrictions.append(_UNREAD[kind].format(component.name))
        self.algebra.restrictions += [f"{arc.name} is not expanded" for arc in active(model, Arc)]
        self._read_objective()

    def _read_block(self, forms: BlockForms, holding: bool) -> None:
        block, algebra, made = forms.block, self.algebra, Reformulation(forms.block)
        as_built = block.as_built
        self._own |= made.rows | {id(c) for c, _ in (*as_built.constraints, *as_built.disjunctions)}
        self._copies |= made.copies
        if made.copies:
            algebra.changes.append(
                f"gdp.hull has rewritten {block.name}; solve the original, or use gdp.bigm"
            )
        algebra.changes += as_built.edits(block, made.replaced)
        if disjunct_around(block) is not None:
            algebra.changes.append(
                f"{block.name} is inside a Disjunct; solve the model with it and without it"
            )
        for name in block.stream:
            for period in range(len(block.period_keys)):
                forms.data(name, period, holding)
        for variable, low, high in forms.bounds():
            terms = Terms(self.reader.variable(variable), 0.0, [(1.0, variable)], True)
            self._add(Row(terms.form, low, high, f"the bounds of {variable.name}"), terms)

    def _read_row(self, row: Any) -> None:
        if self._copies and any(id(v) in self._copies for v in identify_variables(row.body)):
            return
        conditions = tuple(self._logic.conditions(row))
        terms = self.reader.terms(row.body, row.name, bool(conditions))
        if terms.is_linear and not terms.linear:
            if self._tolerances.breaks(row):
                self.algebra.add_row({}, 1.0, math.inf, row.name, *conditions)
        else:
            self._add(Row(terms.form, *limits_of(row), row.name, conditions), terms)

    def _add(self, row: Row, terms: Terms) -> None:
        levels = [self.reader.variable(v).get(ONE, 0.0) for _, v in terms.linear]
        known = [
            self._tolerances.term(v, c, t) for (c, v), t in zip(terms.linear, levels, strict=True)
        ]
        magnitude = abs(terms.constant) + abs(row.form.get(ONE, 0.0)) + sum(t.size for t in known)
        row.rounding = slack_of([], magnitude)
        row.slack = slack_of(known, magnitude) if is_constant(row.form) else 0.0
        if row.conditions and terms.is_linear:
            ends = [sorted(c * end for end in span_of(v)) for c, v in terms.linear]
            low, high = (terms.constant + sum(side) for side in zip(*ends, strict=True))
            row.reach = low - 1e-5 * magnitude, high + 1e-5 * magnitude
        self.algebra.rows.append(row)

    def _read_objective(self) -> None:
        objective = objective_of(self.model)
        try:
            form: Form = self.reader.terms(objective.expr, objective.name).form
            self.algebra.objective = Row(
                combined([(sign_of(objective), form)]), name=objective.name
            )
        except Undefined:
            self.algebra.changes.append(_UNREAD[Constraint].format(objective.name))


_UNREAD = {
    Constraint: "{} has no value; give its Params and fixed Vars one",
    Disjunction: "{} has an indicator that is fixed at no value; give it one",
    LogicalConstraint: "{} holds more than Booleans; put each comparison in a Disjunct",
    SOSConstraint: "{} has a member that is fixed at no value; give it one",
}
