"""A record of a Block as it was built, to tell what a user has changed since."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Block, Constraint, Expression
from pyomo.gdp import Disjunct, Disjunction

from pyomo_hen.blocks.components import Limit

INSIDE = (Block, Disjunct)


class Origin:
    """Lists, not maps, so that the record follows the model through `clone` and `pickle`."""

    def __init__(self, block: Any, limits: list[Limit]) -> None:
        def every(kind: type) -> list:
            return list(block.component_data_objects(kind, descend_into=INSIDE))

        self.limits = limits
        self.constraints = [(row, row.expr) for row in every(Constraint)]
        self.expressions = [(named, named.expr) for named in every(Expression)]
        self.disjunctions = [(choice, list(choice.disjuncts)) for choice in every(Disjunction)]

    def move_bounds(self, limits: Iterable[Limit]) -> Iterator[Any]:
        """Replace the bounds that are still the Block's own, and yield their variables."""
        old, self.limits = self.limits, list(limits)
        for (variable, low, high), (_, new_low, new_high) in zip(old, self.limits, strict=True):
            if variable.lb == low:
                variable.setlb(new_low)
            if (math.inf if variable.ub is None else variable.ub) == high:
                variable.setub(new_high)
            if variable.is_continuous():
                yield variable
