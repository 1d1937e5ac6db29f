"""The best values of all of a model's variables, kept in step with a Monitor."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.solvers.correct import correct
from pyomo_hen.solvers.models import (
    Values,
    bound_margin,
    current_values,
    minimised,
    networks_in,
    objective_of,
    violations,
)
from pyomo_hen.solvers.rows import magnitude_of, slopes
from pyomo_hen.solvers.scip import Solution


class Incumbent:
    """`values` is None until a solution is taken. `value` is its objective, as minimised."""

    def __init__(self, model: Any, monitor: Monitor) -> None:
        self.model, self.monitor, self.blocks = model, monitor, networks_in(model)
        self.objective = objective_of(model)
        self.values: Values | None = None
        self.value = math.inf
        self._margin = 0.0
        self._bound: float | None = None  # the monitor's own, while `watch` shows another

    def watch(self, value: float, bound: float) -> bool:
        """Inside `watching`, show a running solver's value and bound. True once it may stop."""
        monitor, shown = self.monitor, self.monitor.upper
        if self._bound is None:
            self._bound = monitor.lower
        monitor.set_incumbent(min(value, self.value), monitor.network)
        if value < shown - 1e-9 * abs(value):
            monitor.record("network")
        bound = min(bound, value)
        monitor.set_bound(max(self._bound, min(monitor.lower, bound)))
        self.raise_bound(bound)
        return monitor.gap <= 0.9 * monitor.options.gap

    @contextmanager
    def watching(self) -> Iterator[None]:
        """What `watch` shows is a solver's word, and is taken back at the end.

        The best so far outlives a second Ctrl-C, which breaks off the solver.
        """
        try:
            yield
        except KeyboardInterrupt:
            self.monitor.interrupt()
        finally:
            self.monitor.set_incumbent(self.value, self.monitor.network)
            if self._bound is not None:
                self.monitor.set_bound(self._bound)
                self._bound = None

    def raise_bound(self, bound: float) -> None:
        """Take a solver's bound, unless a solution that we verified shows it to be wrong."""
        if bound <= self.value + self._margin:
            self.monitor.raise_bound(bound)

    def take(self, solution: Solution) -> None:
        """Keep a solver's solution, if it meets every constraint or can be corrected to.

        Its networks are cleaned of noise, if the model allows.
        """
        if solution.value == math.inf:
            return
        most = solution.value + max(0.1 * self.monitor.options.gap, 1e-6) * abs(solution.value)
        for least_areas in (True, False):
            solution.load()
            for block in self.blocks:
                if network := _checked_network(block, least_areas):
                    block.load_network(network)
            if minimised(self.objective) <= most and not any(violations(self.model)):
                break
        else:
            solution.load()
            if not correct(self.model):
                return
        self.take_current()

    def take_current(self) -> None:
        """Keep the model's present values, which must be feasible, if they are better."""
        monitor, value = self.monitor, minimised(self.objective)
        if value < self.value:
            self.values, self.value = current_values(self.model), value
            unit = max((abs(slope) for _, slope in slopes(self.objective.expr)), default=1.0)
            self._margin = bound_margin(value, unit)
            if monitor.lower > value + self._margin:
                monitor.lower_bound_to(-math.inf)
                monitor.note("A solution showed an earlier bound to be wrong, so it was dropped.")
            alone = len(self.blocks) == 1
            network = _checked_network(self.blocks[0], least_areas=False) if alone else None
            monitor.set_incumbent(value, network)
            monitor.record("network")


class BrokenConstraint(Exception):
    """Its message names what the engine's network breaks."""


def verified_values(model: Any, monitor: Monitor) -> Values | None:
    """The model's present values, which are the engine's for the monitor's incumbent.

    The engine's tolerance on a row is not always as tight as the row's own. If the values cannot
    be corrected at next to no cost, the monitor loses its incumbent: BrokenConstraint.
    """
    near, objective = Solution(monitor.upper, values=current_values(model)), objective_of(model)
    broken = next(violations(model), None)
    noise = bound_margin(near.value, 0.0) + 1e-7 * magnitude_of(objective.expr)
    if broken is None and abs(minimised(objective) - near.value) <= noise:
        for block in networks_in(model) if monitor.network else ():
            areas = sum(unit.area.value or 0.0 for unit in block.exchanger.values())
            if monitor.network and areas > 1.0001 * monitor.network.area:  # as a rule asks
                monitor.set_incumbent(near.value, _checked_network(block, least_areas=False))
        return near.values
    monitor.set_incumbent(math.inf)
    best = Incumbent(model, monitor)
    best.take(near)
    if best.value <= near.value + bound_margin(near.value, 0.0):
        return best.values
    monitor.set_incumbent(math.inf)
    raise BrokenConstraint(broken or objective.name)


def _checked_network(block: Any, least_areas: bool) -> Network | None:
    try:
        network = block.network(least_areas=least_areas)
    except InputError:  # such as a stream whose free target met its supply
        return None
    return network if network.check() else None
