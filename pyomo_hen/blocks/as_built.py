"""A record of a Block as it was built, to tell what a user has changed since."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from pyomo.core import Block, Constraint, Expression, Var
from pyomo.core.expr.numvalue import NumericConstant
from pyomo.gdp import Disjunct, Disjunction, GDP_Error
from pyomo.gdp.util import get_src_constraint

from pyomo_hen.blocks.components import VarBounds
from pyomo_hen.core.superstructure import Span

INSIDE = (Block, Disjunct)


def span_of(variable: Any) -> Span:
    """The values that a variable can take now."""
    if variable.fixed:
        return Span(variable.value, variable.value)
    low, high = variable.bounds
    return Span(-math.inf if low is None else low, math.inf if high is None else high)


def source_of(row: Any) -> Any:
    """The Constraint in a Disjunct that a GDP transformation made a row from; else the row."""
    if row.parent_block().parent_component().local_name == "relaxedDisjuncts":
        with suppress(GDP_Error):
            return get_src_constraint(row)
    return row


class AsBuilt:
    """Lists, not maps, so that the record follows the model through `clone` and `pickle`.

    The streams' data are left out: they are meant to change, and are read at each solve.
    """

    def __init__(self, block: Any, limits: list[VarBounds], data: Iterable[Any] = ()) -> None:
        left_out = set(map(id, data))

        def every(kind: type) -> list:
            found = block.component_data_objects(kind, descend_into=INSIDE)
            return [each for each in found if id(each) not in left_out]

        limited = {id(variable) for variable, _, _ in limits}
        self.limits = limits
        # The ranges of the data, and of each Var and Param in them, that gave the limits.
        self.spans: list | None = None
        self.inputs: list[tuple[Any, Any]] = []
        self.other_limits = [(v, *span_of(v)) for v in every(Var) if id(v) not in limited]
        self.constraints = [(row, row.expr) for row in every(Constraint)]
        self.expressions = [(named, named.expr) for named in every(Expression)]
        self.disjuncts = every(Disjunct)
        self.disjunctions = [(choice, list(choice.disjuncts)) for choice in every(Disjunction)]

    def move_bounds(self, limits: Iterable[VarBounds]) -> Iterator[Any]:
        """Replace the bounds that are still the Block's own, and yield each variable."""
        old, self.limits = self.limits, list(limits)
        for (variable, low, high), (_, new_low, new_high) in zip(old, self.limits, strict=True):
            if (-math.inf if variable.lb is None else variable.lb) == low:
                variable.setlb(new_low)
            if (math.inf if variable.ub is None else variable.ub) == high:
                variable.setub(new_high)
            yield variable

    def restate(self, row: Any, expression: Any) -> None:
        """Give one of the Block's rows another form, unless a user has edited it."""
        for number, (each, built) in enumerate(self.constraints):
            if each is row and row.expr is built:
                row.set_value(expression)
                self.constraints[number] = row, row.expr

    def edited_expressions(self) -> Iterator[Any]:
        for named, built in self.expressions:
            now = named.expr
            # A clone has a constant, such as the heat of a stage with no units, twice.
            is_number = isinstance(now, NumericConstant) and isinstance(built, NumericConstant)
            if now is not built and not (is_number and now.value == built.value):
                yield named

    def edits(self, block: Any, replaced: Iterable[int] = ()) -> Iterator[str]:
        """Changes to the Block's own components, after which it may allow more than it did.

        `replaced` has the ids of those for which other rows are known to stand.
        """
        live = set(replaced) | {
            id(each)
            for kind in (Constraint, Disjunction)
            for each in block.component_data_objects(kind, active=True, descend_into=INSIDE)
        }
        for choice, disjuncts in self.disjunctions:
            if id(choice) not in live:
                yield f"{choice.name} is deactivated or transformed"
            elif not choice.xor or list(map(id, choice.disjuncts)) != list(map(id, disjuncts)):
                yield f"{choice.name} is edited"
        for row, expression in self.constraints:
            if id(row) not in live and not _ruled_out(row.parent_block()):
                yield f"{row.name} is deactivated"
            elif row.expr is not expression:
                yield f"{row.name} is edited"
        yield from (f"{named.name} is edited" for named in self.edited_expressions())
        for disjunct in self.disjuncts:
            binary = disjunct.binary_indicator_var
            if not (binary.value in (0, 1) if binary.fixed else binary.is_integer()):
                yield f"{binary.name} is not binary"


def _ruled_out(block: Any) -> bool:
    """Deactivating a Disjunct fixes its indicator at False, which only narrows the choice."""
    if block is None or block.ctype is not Disjunct:
        return False
    return block.indicator_var.fixed and not block.indicator_var.value
