"""The best values of all of a model's variables, kept in step with a Monitor."""

import math
from typing import Any

from pyomo.core import value

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.solvers.models import (
    Values,
    current_values,
    networks_in,
    objective_of,
    sign_of,
    violations,
)
from pyomo_hen.solvers.scip import Solution


class Incumbent:
    """`values` is None until a solution is taken. `value` is its objective, as minimised."""

    def __init__(self, model: Any, monitor: Monitor) -> None:
        self.model, self.monitor, self.blocks = model, monitor, networks_in(model)
        self.objective = objective_of(model)
        self.values: Values | None = None
        self.value = math.inf

    def _now(self) -> float:
        figure = value(self.objective, exception=False)
        return math.inf if figure is None else sign_of(self.objective) * figure

    def watch(self, figure: float, bound: float) -> bool:
        """Show a running solver's best value and valid bound. True once it may stop."""
        monitor = self.monitor
        if figure < monitor.upper - 1e-9 * abs(figure):
            monitor.upper = figure
            monitor.record("network")
        self.raise_bound(min(bound, figure))
        return monitor.gap <= 0.9 * monitor.options.gap

    def raise_bound(self, bound: float) -> None:
        """Take a solver's bound, unless a solution that we verified shows it to be wrong."""
        if bound <= self.value + 1e-5 * (1 + abs(self.value)):
            self.monitor.raise_bound(bound)

    def take(self, solution: Solution) -> None:
        """Keep a solver's solution, with its networks cleaned of noise if the model allows."""
        self.monitor.upper = self.value  # what `watch` showed counts only once it is here
        if solution.value == math.inf:
            return
        most = solution.value + max(0.1 * self.monitor.options.gap, 1e-6) * abs(solution.value)
        for least_areas in (True, False):
            solution.load()
            for block in self.blocks:
                if network := _checked_network(block, least_areas):
                    block.load_network(network)
            if self._now() <= most and not any(violations(self.model)):
                break
        else:
            solution.load()
        self.take_current()

    def take_current(self) -> None:
        """Keep the model's present values, which must be feasible, if they are better."""
        monitor = self.monitor
        if self._now() < self.value:
            self.values = current_values(self.model)
            self.value = monitor.upper = self._now()
            if len(self.blocks) == 1:
                monitor.network = _checked_network(self.blocks[0], least_areas=False)
            monitor.record("network")


def _checked_network(block: Any, least_areas: bool) -> Network | None:
    try:
        network = block.network(least_areas=least_areas)
    except InputError:  # such as a stream whose free target met its supply
        return None
    return network if network.check() else None
