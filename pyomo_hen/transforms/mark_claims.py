"""Before a mark is transformed: proving all that it claims, and recording what that rests on."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pyomo.core import Constraint
from pyomo.gdp import Disjunction

from pyomo_hen.blocks.bounded import present_span
from pyomo_hen.blocks.components import unbounded
from pyomo_hen.blocks.mark import disjuncts_around
from pyomo_hen.blocks.mark_rows import variables_in
from pyomo_hen.blocks.quantities import parts_of
from pyomo_hen.core.errors import InputError, located
from pyomo_hen.transforms.facts import Facts
from pyomo_hen.transforms.premises import Premises, holds, is_mark, relaxation_of


class Claim(NamedTuple):
    """`excess` is at most 0 while the binaries have the `given` levels."""

    excess: Any
    given: list
    words: str
    remedy: str


def facts_of(model: Any, units: list) -> Facts:
    """The facts of a model that has just these units."""
    marks, ours = [u for u in units if is_mark(u)], [u for u in units if not is_mark(u)]
    rows = [row for mark in marks for row in mark.replaces if is_in_force(row, mark)]
    rows += [row for unit in ours for row in (unit.costing, *(s.sizing for s in unit.states))]
    return Facts(model, rows)


def is_in_force(row: Any, mark: Any = None) -> bool:
    """The row is active, or the mark's estimators or a GDP transformation stand for it."""
    block = row.parent_block()
    while block is not None:
        if getattr(block, "transformation_block", None) is not None:
            return True
        if not block.active:
            return False
        block = block.parent_block()
    if row.parent_block() is None or row.model() is not (row if mark is None else mark).model():
        return False
    if row.ctype is Disjunction:
        return row.active or row.algebraic_constraint is not None
    replaced = getattr(None if mark is None else relaxation_of(mark), "replaced", ())
    return holds(row) or any(row is each for each in replaced)


def is_sized(mark: Any) -> bool:
    """None of the rows that give its area has been deactivated by the user."""
    return all(is_in_force(row, mark) for row in mark.reading.sizing)


def verify(mark: Any, facts: Facts, units: list) -> None:
    """Raise an InputError unless the model has all that the mark claims. `units` are all of its."""
    with located(mark.name):
        require_untransformed(mark)
        mark.read()
        mark.proofs = []
        if not is_sized(mark):
            return
        _require_own_rows(mark, facts, units)
        for claim in _claims(mark):
            if (proof := facts.proof(claim.excess, claim.given)) is None:
                raise InputError(
                    f"the model's bounds and constraints do not show that {claim.words}; "
                    f"{claim.remedy}, or add a Constraint that says so"
                )
            mark.proofs += proof
        if hasattr(mark.exists, "is_fixed"):
            if (proof := proof_of_idling(mark, mark.exists, facts, _inside(mark))) is None:
                raise InputError(
                    f"the model's bounds and constraints do not show that the duty is 0 if "
                    f"{mark.exists.name} is; correct 'exists', or add a Constraint that says so"
                )
            mark.proofs += proof
        _require_bounds(mark)


def require_untransformed(mark: Any) -> None:
    for row in mark.replaces:
        if any(each.transformation_block is not None for each in disjuncts_around(row)):
            raise InputError(
                f"a GDP transformation has rewritten {row.name}; apply gdp.bigm or gdp.hull last, "
                "or to a copy with create_using"
            )


def proof_of_idling(mark: Any, switch: Any, facts: Facts, given: Iterable = ()) -> list | None:
    """The rows by which the unit has no duty when a binary is 0."""
    given = [*given, (switch, 0)]
    proof = facts.proof(mark.duty, given)
    if proof is None and switch is mark.exists and not mark.disjuncts and not is_switched(mark):
        return facts.proof(mark.area, given)  # the sizing rows then leave no duty
    return proof


def is_switched(mark: Any) -> bool:
    """`exists` is in the sizing rows, which then say little of an absent unit."""
    variables = variables_in((row.body for row in mark.reading.sizing), fixed=True)
    return any(variable is mark.exists for variable in variables)


def _inside(mark: Any) -> list:
    return [(each.binary_indicator_var, 1) for each in mark.disjuncts]


def _require_own_rows(mark: Any, facts: Facts, units: list) -> None:
    own = set(map(id, mark.replaces))
    for other in (unit for unit in units if is_mark(unit) and unit is not mark):
        for row in (row for row in other.replaces if id(row) in own):
            raise InputError(f"{other.name} replaces {row.name} too; give each row to one mark")
    for variable in mark.reading.inner:
        for use in (use for use in facts.uses[id(variable)] if id(use) not in own):
            # A mere limit on it cannot be met by leaving it free, as it then is.
            if use.ctype is not Constraint or len(variables_in([use.body])) > 1:
                raise InputError(
                    f"{use.name} needs {variable.name}, which only the replaced rows give; "
                    "write it with the area, or give it a Var and a row of its own"
                )


def _claims(mark: Any) -> Iterator[Claim]:
    state, inside = mark.states[0], _inside(mark)
    for name in ("duty", "area", "hot_end", "cold_end"):
        floor = mark.emat if name.endswith("end") else 0.0
        words = f"'{name}', {mark.given[name]}, is at least {floor:g}"
        if present_span(mark.figures[name]).low < floor:
            yield Claim(floor - mark.figures[name], inside, words, "give it that lower bound")
    if not mark.has_temperatures:
        return
    running = [(switch, 1) for switch in mark.switches]
    remedy = "correct the temperatures, name the unit's binary as 'exists'"
    hot, cold = state.hot, state.cold
    phrases = "hot_end <= hot_in - cold_out", "cold_end <= hot_out - cold_in"
    for end, gap, words in zip(state.approaches, state.gaps, phrases, strict=True):
        yield Claim(end - gap, running, words, remedy)
    for name, side, change in (
        ("hot", hot, "hot_in - hot_out"),
        ("cold", cold, "cold_out - cold_in"),
    ):
        hotter, colder = state.falling(name)
        if side.fcp is None:
            yield Claim(colder - hotter, running, f"{change} >= 0", remedy)
            continue
        if (flows := present_span(side.fcp)).low < 0 or flows.high <= 0:
            raise InputError(f"'{name}_fcp' must be positive; correct it or its bounds")
        heat, words = side.fcp * (hotter - colder), f"{name}_fcp * ({change})"
        yield Claim(state.duty - heat, running, f"duty <= {words}", f"correct '{name}_fcp'")
        if not side.split:
            own = f"correct '{name}_fcp', name the {name} side in 'split'"
            yield Claim(heat - state.duty, running, f"duty == {words}", own)


def _require_bounds(mark: Any) -> None:
    """The lower ends are proved. A big-M, or a Disjunct's copy, needs a largest area too."""
    rows = [*mark.reading.sizing, *([] if mark.reading.costing is None else [mark.reading.costing])]
    names = ["duty", "hot_end", "cold_end"] + ["area"] * any(map(disjuncts_around, rows))
    for name in (name for name in names if math.isinf(present_span(mark.figures[name]).high)):
        raise unbounded(mark.figures[name], name)


class MarkPremises(Premises):
    """All that some marks' claims were proved from, and further `rows` and `quantities`."""

    def __init__(self, marks: list, rows: Iterable[Any] = (), quantities: Iterable[Any] = ()):
        proofs = (*rows, *(row for mark in marks for row in mark.proofs))
        self.needed = [(row, None) for row in {id(row): row for row in proofs}.values()]
        self.needed += [(r, mark) for mark in marks for r in mark.replaces if is_in_force(r, mark)]
        rows = [row for row, _ in self.needed if row.ctype is not Disjunction]
        self.choices = [(c, _choice(c)) for c, _ in self.needed if c.ctype is Disjunction]
        roots = [*quantities, *(row.expr for row in rows)]
        roots += [each.binary_indicator_var for row in rows for each in disjuncts_around(row)]
        roots += [each.binary_indicator_var for c, _ in self.choices for each in c.disjuncts]
        for mark in marks:
            roots += [*mark.figures.values(), *mark.law_terms, *mark.switches]
        parts = parts_of(roots)
        named = [each for each in parts if each.is_named_expression_type()]
        self.written = [(each, each.expr) for each in (*rows, *named)]
        super().__init__(each for each in parts if not each.is_expression_type())

    def change(self, factors: Any) -> str | None:
        changed = [each for each, built in self.written if each.expr is not built and not factors]
        changed += [row for row, mark in self.needed if not is_in_force(row, mark)]
        changed += [choice for choice, built in self.choices if _choice(choice) != built]
        return f"{changed[0].name} changed" if changed else super().change(factors)


def _choice(disjunction: Any) -> tuple:
    return disjunction.xor, list(disjunction.disjuncts)
