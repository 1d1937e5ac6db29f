"""A utility: its load, the limits on it, and what it costs."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import quicksum

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.bounded import BoundedBlockData
from pyomo_hen.blocks.components import VarBounds, by_period, constrain, period_keys
from pyomo_hen.blocks.declaration import declare_block
from pyomo_hen.blocks.exchanger import exchangers_in
from pyomo_hen.blocks.linked import measures_for
from pyomo_hen.blocks.money import converted_price
from pyomo_hen.blocks.quantities import NUMBER, POWER
from pyomo_hen.core.errors import InputError, located, number, suggestion
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Utility

UtilityBlock: Any  # the decorator below defines it


@declare_block("UtilityBlock")
class UtilityBlockData(BoundedBlockData):
    """A utility: its load, the limits on that, and what it costs.

    Attributes:
        load: A Var for its kW, indexed by the period's name if there are several.
        mean_load: An Expression: its kW, weighted over the periods.
        cost: An Expression, per year.
        impact: An Expression, per year, if the utility has an `impact` factor.
        min_load: A Constraint, if the utility has that limit.
        max_load: A Constraint, if the utility has that limit.

    Methods:
        update_bounds: Work the load's bounds out again after those of the units' duties change.
    """

    def build(
        self, *_index: Any, problem: Problem, utility: str, units: Iterable[Any], price: Any = None
    ) -> None:
        """Pyomo calls this with the keywords of `UtilityBlock(...)`.

        Args:
            problem: It gives the utility's data, the periods and their weights.
            utility: The name of one of the problem's utilities.
            units: The ExchangerBlocks that it serves.
            price: Per kW-year, in place of the utility's own. It may be a mutable Param, and
                negative for a credit.
        """
        if not isinstance(problem, Problem):
            raise InputError(f"'problem' must be a Problem, not {problem!r}; use pyomo_hen.load")
        data = problem.sides.get(utility)
        if not isinstance(data, Utility):
            remedy = suggestion(utility, (each.name for each in problem.utilities))
            raise InputError(f"there is no utility {utility!r}; {remedy}")
        self.utility, self.units = data, (units := exchangers_in(units, f"utility {utility}"))
        for unit in (unit for k, unit in enumerate(units) if unit in units[:k]):
            raise InputError(f"utility {utility} has {unit.name} twice; list it once")
        measures = measures_for(None, {"price": price}, any(u.measures.carried for u in units))
        currencies = (each.currency for each in (measures, *(unit.measures for unit in units)))
        self._take_measures(measures._replace(currency=next(filter(None, currencies), None)))
        measures, keys = self.measures, period_keys(problem.period_names)
        with located(f"utility {utility}"):
            price = (data.price or 0.0) if price is None else price
            if not hasattr(price, "is_fixed"):
                price = number(price, "price")
            price = converted_price(price, measures.currency, problem.hours)
        self.load = measures.var(POWER, *by_period(keys), bounds=(0, None), initialize=0.0)
        self.duties = {p: [unit.duty[p] for unit in units] for p in keys}
        constrain(self, "total", {p: self.load[p] == quicksum(self.duties[p]) for p in keys})
        least, most = data.load_range
        if least > 0:
            constrain(self, "min_load", {p: self.load[p] >= least for p in keys})
        if most < math.inf:
            constrain(self, "max_load", {p: self.load[p] <= most for p in keys})
        shares = zip(problem.weights, keys, strict=True)
        mean = quicksum(weight * self.load[p] for weight, p in shares)
        self.mean_load = measures.expression(POWER, mean)
        self.cost = measures.expression(measures.cost, price * self.mean_load)
        if data.impact is not None:
            rate = problem.impact_rates()[utility]
            self.impact = measures.expression(NUMBER, rate * self.mean_load)
        self._finish_alone()

    def data(self) -> list:
        return [duty for duties in self.duties.values() for duty in duties]

    def data_limits(self) -> Iterator[VarBounds]:
        for p, duties in self.duties.items():
            yield self.load[p], 0.0, max(sum(span_of(duty).high for duty in duties), 0.0)
