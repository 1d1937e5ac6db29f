"""A utility: its load, the limits on it, and what it costs."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Expression, Var, quicksum
from pyomo.core.base.block import declare_custom_block

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.bounded import BoundedBlockData
from pyomo_hen.blocks.components import Limit, by_period, constrain, period_keys
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Utility

UtilityBlock: Any  # the decorator below defines it


@declare_custom_block(name="UtilityBlock", rule="build")
class UtilityBlockData(BoundedBlockData):
    """`load` is in kW, by period; `mean_load`, `cost` and `impact` are over the year."""

    def build(self, *_index: Any, problem: Problem, utility: str, units: Iterable[Any]) -> None:
        """`utility` names one of the problem's, and `units` are the ExchangerBlocks it serves."""
        data, units = problem.sides.get(utility), list(units)
        if not isinstance(data, Utility):
            raise InputError(f"there is no utility {utility!r}; name one of the problem's")
        keys = period_keys(problem.period_names)
        self.load = Var(*by_period(keys), bounds=(0, None), initialize=0.0)
        self.duties = {p: [unit.duty[p] for unit in units] for p in keys}
        constrain(self, "total", {p: self.load[p] == quicksum(self.duties[p]) for p in keys})
        least, most = data.load_range
        if least > 0:
            constrain(self, "min_load", {p: self.load[p] >= least for p in keys})
        if most < math.inf:
            constrain(self, "max_load", {p: self.load[p] <= most for p in keys})
        shares = zip(problem.weights, keys, strict=True)
        self.mean_load = Expression(expr=quicksum(weight * self.load[p] for weight, p in shares))
        self.cost = Expression(expr=(data.price or 0.0) * self.mean_load)
        if data.impact is not None:
            self.impact = Expression(expr=problem.impact_rates()[utility] * self.mean_load)
        self._finish_alone()

    def data(self) -> list:
        return [duty for duties in self.duties.values() for duty in duties]

    def data_limits(self) -> Iterator[Limit]:
        for p, duties in self.duties.items():
            yield self.load[p], 0.0, max(sum(span_of(duty)[1] for duty in duties), 0.0)
