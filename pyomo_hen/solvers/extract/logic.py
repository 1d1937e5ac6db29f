"""Disjunctions, logical constraints and SOS constraints as linear rows over truths.

A truth is a form that is 0 or 1.
"""

import math
from typing import Any

from pyomo.core import value
from pyomo.core.expr import logical_expr as node

from pyomo_hen.solvers.extract.algebra import ONE, Form, combined, negated
from pyomo_hen.solvers.extract.expressions import Reader, Undefined
from pyomo_hen.solvers.models import disjunct_around

_COUNTS = node.ExactlyExpression, node.AtLeastExpression, node.AtMostExpression


class Logic:
    def __init__(self, reader: Reader) -> None:
        self.reader, self.algebra, self._name = reader, reader.algebra, ""

    def conditions(self, component: Any) -> list[Form]:
        """The truths of the Disjuncts around a component."""
        truths = []
        while (component := disjunct_around(component)) is not None:
            truths.append(self.reader.variable(component.binary_indicator_var))
        return truths

    def add_disjunction(self, choice: Any) -> None:
        self._name, around = choice.name, self.conditions(choice)
        binaries = (disjunct.binary_indicator_var for disjunct in choice.disjuncts)
        total = combined((1.0, self.reader.variable(binary)) for binary in binaries)
        if choice.xor and len(around) <= 1:
            self._row(combined([(1.0, total), *((-1.0, t) for t in around or [{ONE: 1.0}])]), 0, 0)
            return
        self._row(total, 1, math.inf, around)
        for truth in around if choice.xor else ():
            self._row(combined([(1.0, total), (-1.0, truth)]), -math.inf, 0)

    def add_set(self, sos: Any) -> None:
        """A binary chooses the run of members that may differ from zero."""
        self._name = sos.name
        members = [v for v, _ in sorted(sos.get_items(), key=lambda item: item[1])]
        runs = [self._new_truth() for _ in range(len(members) - sos.level + 1)]
        if len(runs) > 1:
            self._row(combined((1.0, run) for run in runs), 1, 1)
            for k, member in enumerate(members):
                used = combined((1.0, run) for run in runs[max(k - sos.level + 1, 0) : k + 1])
                self._row(
                    self.reader.variable(member), 0, 0, [*self.conditions(sos), negated(used)]
                )

    def add_rule(self, rule: Any) -> None:
        self._name = rule.name
        self._require(rule.expr, True, self.conditions(rule))

    def _row(self, form: Form, low: float, high: float, conditions: Any = ()) -> None:
        self.algebra.add_row(form, low, high, self._name, *conditions)

    def _new_truth(self) -> Form:
        return {self.algebra.add_variable(self._name, 0.0, 1.0, whole=True): 1.0}

    def _require(self, rule: Any, wanted: bool, conditions: list[Form]) -> None:
        """Rows by which a rule is as `wanted`, wherever all the conditions hold."""
        while getattr(rule, "is_named_expression_type", bool)():
            rule = rule.expr
        if isinstance(rule, node.NotExpression):
            self._require(rule.arg(0), not wanted, conditions)
        elif isinstance(rule, node.AndExpression if wanted else node.OrExpression):
            for part in rule.args:
                self._require(part, wanted, conditions)
        elif isinstance(rule, node.ImplicationExpression) and wanted:
            cause = rule.arg(0)
            causes = cause.args if isinstance(cause, node.AndExpression) else [cause]
            self._require(rule.arg(1), True, [*conditions, *map(self._truth, causes)])
        else:
            self._require_count(*self._count(rule), wanted, conditions)

    def _count(self, rule: Any) -> tuple[Form, float, float]:
        """A whole number, and the range in which it makes the rule true."""
        if isinstance(rule, _COUNTS):
            terms = self.reader.terms(rule.arg(0), self._name)
            if not all(self.algebra.is_whole(key, c) for key, c in terms.form.items()):
                raise Undefined
            total = combined([(-1.0, terms.form), *((1.0, self._truth(a)) for a in rule.args[1:])])
            low = -math.inf if isinstance(rule, node.AtMostExpression) else 0
            return total, low, math.inf if isinstance(rule, node.AtLeastExpression) else 0
        if isinstance(rule, node.AndExpression | node.OrExpression | node.XorExpression):
            total = combined((1.0, self._truth(part)) for part in rule.args)
            low = rule.nargs() if isinstance(rule, node.AndExpression) else 1
            return total, low, 1 if isinstance(rule, node.XorExpression) else math.inf
        if isinstance(rule, node.ImplicationExpression | node.EquivalenceExpression):
            rise = combined(zip((-1.0, 1.0), map(self._truth, rule.args), strict=True))
            return rise, 0, math.inf if isinstance(rule, node.ImplicationExpression) else 0
        if (truth := self._literal(rule)) is None:
            raise Undefined
        return truth, 1, math.inf

    def _require_count(
        self, total: Form, low: float, high: float, wanted: bool, conditions: list[Form]
    ) -> None:
        if wanted:
            self._row(total, low, high, conditions)
            return
        least, most = self.algebra.interval(total)
        under: Form = {} if low <= least else {ONE: 1.0} if high >= most else self._new_truth()
        if under:
            self._row(total, -math.inf, low - 1, [*conditions, under])
        self._row(total, min(high, most) + 1, math.inf, [*conditions, negated(under)])

    def _literal(self, rule: Any) -> Form | None:
        if not getattr(rule, "is_potentially_variable", bool)():
            return {ONE: 1.0} if value(rule) else {}
        if not rule.is_variable_type():
            return None
        binary = rule.get_associated_binary()
        if binary is None:
            return self.reader.variable(rule)
        truth = self.reader.variable(binary)
        if rule is not getattr(rule.parent_block(), "indicator_var", None):  # no value follows
            self._row(combined([(1.0, truth), (-1.0, self.reader.variable(rule))]), 0, 0)
        return truth

    def _truth(self, rule: Any) -> Form:
        if isinstance(rule, node.NotExpression):
            return negated(self._truth(rule.arg(0)))
        if (truth := self._literal(rule)) is None:
            truth = self._new_truth()
            self._require(rule, True, [truth])
            self._require(rule, False, [negated(truth)])
        return truth
