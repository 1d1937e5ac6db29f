"""The rows that a GDP transformation has made of a Block's own Disjunctions."""

import math
from typing import Any

from pyomo.core import Constraint, Var
from pyomo.gdp import GDP_Error
from pyomo.gdp.util import get_transformed_constraints
from pyomo.repn import generate_standard_repn
from pyomo.util.subsystems import TemporarySubsystemManager

from pyomo_hen.solvers.rows import limits_of


class Reformulation:
    """`rows` stand for the components in `replaced`, and say no less. `copies` are the hull's."""

    def __init__(self, block: Any) -> None:
        self.rows: set[int] = set()
        self.replaced: set[int] = set()
        self.copies: set[int] = set()
        # The terms of fixed binaries would be lost in the rows' constants.
        binaries = [d.binary_indicator_var for d in block.as_built.disjuncts]
        with TemporarySubsystemManager(to_unfix=binaries):
            self._read(block)

    def _read(self, block: Any) -> None:
        built = {id(row): expression for row, expression in block.as_built.constraints}
        for choice, disjuncts in block.as_built.disjunctions:
            if (xor := choice.algebraic_constraint) is not None:
                self.rows.add(id(xor))
                binaries = {id(d.binary_indicator_var): 1.0 for d in disjuncts}
                self._compare(choice, _halves(binaries, 1.0, 1.0), [xor], None)
            for disjunct in (each for each in disjuncts if each.transformation_block is not None):
                if (
                    copies := disjunct.transformation_block.component("disaggregatedVars")
                ) is not None:
                    self.copies |= set(map(id, copies.component_data_objects(Var)))
                for row in disjunct.component_data_objects(Constraint):
                    if built.get(id(row)) is row.expr:
                        self._add_row(row, disjunct.binary_indicator_var)

    def _add_row(self, row: Any, binary: Any) -> None:
        try:
            made = get_transformed_constraints(row)
        except (GDP_Error, KeyError):  # it was deactivated first
            return
        self.rows |= set(map(id, made))
        self._compare(row, _halves_of(row, binary), made, binary)

    def _compare(self, source: Any, wanted: list, made: list, binary: Any) -> None:
        found = [half for row in made if row.active for half in _halves_of(row, binary)]
        if all(any(_implies(one, other) for one in found) for other in wanted):
            self.replaced.add(id(source))


def _halves(terms: dict[int, float], low: float, high: float) -> list[tuple[dict, float]]:
    """A row as one or two of the form `terms <= limit`."""
    halves = (terms, high), ({key: -c for key, c in terms.items()}, -low)
    return [half for half in halves if half[1] < math.inf]


def _halves_of(row: Any, binary: Any) -> list[tuple[dict, float]]:
    """Those of a linear row, where the binary is 1."""
    repn = generate_standard_repn(row.body, quadratic=False)
    terms = dict(zip(map(id, repn.linear_vars), repn.linear_coefs, strict=True))
    constant, (low, high) = repn.constant + terms.pop(id(binary), 0.0), limits_of(row)
    return _halves(terms, low - constant, high - constant) if repn.is_linear() else []


def _implies(one: tuple[dict, float], other: tuple[dict, float]) -> bool:
    return one[0] == other[0] and one[1] <= other[1] + 1e-9 * (1 + abs(other[1]))
