"""What a user's own constraints say, and what follows from them."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, LogicalConstraint, Objective, SOSConstraint
from pyomo.gdp import Disjunction
from pyomo.network import Arc
from pyomo.repn import generate_standard_repn

from pyomo_hen.blocks.as_built import INSIDE, source_of, span_of
from pyomo_hen.blocks.mark import disjuncts_around
from pyomo_hen.blocks.mark_rows import variables_in
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms.premises import joins_copies

_ANY = Span(-math.inf, math.inf)
_NODES = 1000
_INFEASIBLE = 2  # SciPy's status


class Fact(NamedTuple):
    """While all `switches` are 1, the sum of coefficient * column is at most `most`.

    A column is a Var's id. A product of two, or any other nonlinear term, is one of its own.
    """

    terms: dict[Hashable, float]
    most: float
    switches: tuple[int, ...] = ()
    source: Any = None


class Facts:
    """A model as it stands, without its estimators. The `sizing` rows prove nothing."""

    def __init__(self, model: Any, sizing: Iterable[Any]) -> None:
        self.model, self._sizing = model, list(sizing)
        self.variables: dict[Hashable, Any] = {}

    def _active(self, kind: Any) -> Iterator[Any]:
        return self.model.component_data_objects(kind, active=True, descend_into=INSIDE)

    def fact(self, excess: Any) -> Fact:
        """That an expression is at most 0."""
        repn = generate_standard_repn(excess, quadratic=True)
        self.variables |= {id(variable): variable for variable in repn.linear_vars}
        columns: list[Hashable] = [*map(id, repn.linear_vars)]
        columns += [tuple(sorted(map(id, pair))) for pair in repn.quadratic_vars]
        terms = dict(zip(columns, (*repn.linear_coefs, *repn.quadratic_coefs), strict=True))
        if repn.nonlinear_expr is not None:
            terms[str(repn.nonlinear_expr), *map(id, repn.nonlinear_vars)] = 1.0
        return Fact({column: c for column, c in terms.items() if c}, -repn.constant)

    def sides(self, row: Any) -> list[Fact]:
        """A Constraint's upper and lower limit. There are none if it lacks a value."""
        try:
            terms, most, _, _ = self.fact(row.body)
            limits = [(sign, end) for sign, end in ((1, row.ub), (-1, row.lb)) if end is not None]
        except (ValueError, ArithmeticError):
            return []
        switches = self._switches(row)
        return [
            Fact({k: sign * c for k, c in terms.items()}, sign * (end + most), switches, row)
            for sign, end in limits
        ]

    def _switches(self, component: Any) -> tuple[int, ...]:
        binaries = [each.binary_indicator_var for each in disjuncts_around(component)]
        self.variables |= {id(binary): binary for binary in binaries}
        return tuple(map(id, binaries))

    @cached_property
    def known(self) -> list[Fact]:
        left_out = set(map(id, self._sizing))
        rows = (row for row in self._active(Constraint) if id(row) not in left_out)
        known = [fact for row in rows if not _is_estimator(row) for fact in self.sides(row)]
        for choice in self._active(Disjunction):
            chosen = sum(each.binary_indicator_var for each in choice.disjuncts)
            for excess in (1 - chosen, chosen - 1)[: 1 + choice.xor]:
                fact = self.fact(excess)
                known.append(fact._replace(switches=self._switches(choice), source=choice))
        return known

    @cached_property
    def _near(self) -> dict[Hashable, list[int]]:
        near = defaultdict(list)
        for number, fact in enumerate(self.known):
            for column in fact.terms:
                near[column].append(number)
        return near

    @cached_property
    def uses(self) -> dict[int, list]:
        """By a Var's id, the components that it is in, as they were before a GDP transformation."""
        rows = [row for row in self._active(Constraint) if not joins_copies(row, source_of(row))]
        others = self._active((Objective, LogicalConstraint))
        found = {id(each): each for each in (*map(_origin, rows), *self._sizing, *others)}
        parts = [(each, [each.expr]) for each in found.values() if not _is_estimator(each)]
        parts += [(each, list(each.get_variables())) for each in self._active(SOSConstraint)]
        for arc in self._active(Arc):
            parts += [(arc, list(port.iter_vars(expr_vars=True))) for port in arc.ports]
        uses = defaultdict(list)
        for component, quantities in parts:
            for variable in variables_in(quantities, fixed=True):
                uses[id(variable)].append(component)
        return uses

    def _span(self, column: Hashable, given: dict) -> Span:
        if column in given:
            return Span(given[column], given[column])
        return span_of(self.variables[column]) if column in self.variables else _ANY

    def excess(self, fact: Fact, given: dict) -> float:
        """The most by which the bounds let a fact be broken, with these columns' levels."""
        return sum(c * self._span(k, given)[c > 0] for k, c in fact.terms.items()) - fact.most

    def proof(self, excess: Any, given: Iterable[tuple[Any, float]] = ()) -> list | None:
        """The components by which an expression is at most 0 while binaries have `given` levels.

        None if that does not follow.
        """
        claim, levels = self.fact(excess), dict[int, float]()
        for binary, level in given:
            low, high = span_of(binary)
            if not low <= level <= high or levels.setdefault(id(binary), level) != level:
                return []
        if self.excess(claim, levels) <= _noise(claim):
            return []
        columns = {*claim.terms, *levels}
        # Most claims are one row of the model, so look nearby first.
        for _ in range(2):
            facts = [self.known[k] for k in sorted({k for c in columns for k in self._near[c]})]
            if self._follows(claim, facts, levels):
                return [fact.source for fact in facts]
            columns |= {column for fact in facts for column in fact.terms}
        whole = self._follows(claim, self.known, levels)
        return [fact.source for fact in self.known] if whole else None

    def _follows(self, claim: Fact, facts: list[Fact], given: dict) -> bool:
        """No point of these facts, with whole integers, breaks the claim."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import dok_array

        rows = [row for fact in facts if (row := self._with_big_m(fact, given)) is not None]
        columns = list(dict.fromkeys(column for row in (claim, *rows) for column in row.terms))
        if not rows or not columns:
            return False
        places = {column: place for place, column in enumerate(columns)}
        matrix = dok_array((len(rows), len(columns)))
        for number, row in enumerate(rows):
            for column, c in row.terms.items():
                matrix[number, places[column]] = c
        whole = [k in self.variables and self.variables[k].is_integer() for k in columns]
        # The LP comes first: a MILP's point uses more of its tolerance than a claim may.
        for integrality in (False, whole)[: 1 + any(whole)]:
            found = milp(
                [-claim.terms.get(column, 0.0) for column in columns],
                integrality=integrality,
                bounds=Bounds(*np.transpose([self._span(column, given) for column in columns])),
                constraints=LinearConstraint(matrix.tocsr(), ub=[row.most for row in rows]),
                # Presolve can take a claim with no limit for an infeasible one.
                options={"node_limit": _NODES, "mip_rel_gap": 0.0, "presolve": False},
            )
            if found.status == _INFEASIBLE or (
                found.status == 0
                and -found.fun - claim.most <= _noise(claim, found.x[: len(claim.terms)])
            ):
                return True
        return False

    def _with_big_m(self, fact: Fact, given: dict) -> Fact | None:
        free = [switch for switch in fact.switches if self._span(switch, given).low < 1]
        if not free:
            return fact
        if math.isinf(big := max(self.excess(fact, given), 0.0)):
            return None
        terms = fact.terms | {switch: fact.terms.get(switch, 0.0) + big for switch in free}
        return Fact(terms, fact.most + big * len(free))


def _noise(claim: Fact, levels: Any = None) -> float:
    """How far rounding, and an LP solver's tolerance, can seem to break a claim."""
    if levels is None:
        return 1e-12 * abs(claim.most)
    return 1e-9 * (1 + abs(claim.most) + np.abs(levels * list(claim.terms.values())).sum())


def _origin(row: Any) -> Any:
    source = source_of(row)
    return row if source is row else _origin(source)


def _is_estimator(row: Any) -> bool:
    block = row.parent_block()
    while block is not None and "stack" not in block.__dict__:
        block = block.parent_block()
    return block is not None and isinstance(block.stack, dict) and "replaced" in block.__dict__
