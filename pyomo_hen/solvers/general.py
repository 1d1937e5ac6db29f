"""Solve a model that the engine cannot state: SCIP, started from the engine's networks."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo.core import value

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.solvers.models import (
    Values,
    current_values,
    load_values,
    networks_in,
    objective_of,
    sign_of,
    violations,
)
from pyomo_hen.solvers.scip import Solution, solve_with_scip

if TYPE_CHECKING:
    from pyomo_hen.solvers.extract import Reading

# Shares of the time left, and most seconds, for the steps before SCIP's own search.
_BOUNDING = 0.4, 600.0
_STARTING = 0.1, 6.0
_START_GAP = 0.02
_START_NODES = 200


class _Errand(Monitor):
    """A side search within another's time, which stops when that one is interrupted."""

    def __init__(self, parent: Monitor, budget: tuple[float, float], gap: float) -> None:
        seconds = max(_seconds(parent, budget), 1e-9)
        super().__init__(replace(parent.options, time_limit=seconds, gap=gap, progress=None))
        self.parent = parent

    @property
    def remaining(self) -> float:
        return min(super().remaining, self.parent.remaining)

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        with super().off_the_clock(), self.parent.off_the_clock():
            yield


def _seconds(monitor: Monitor, budget: tuple[float, float]) -> float:
    return min(budget[0] * monitor.remaining, budget[1])


def load_start(reading: "Reading", monitor: Monitor, starts: Sequence[Network] = ()) -> bool:
    """Load a good network, for the data's present values, into the reading's Block."""
    return _run_engine(reading, _Errand(monitor, _STARTING, _START_GAP), starts)


def _run_engine(reading: "Reading", errand: Monitor, starts: Sequence[Network]) -> bool:
    from pyomo_hen.engine.search import search

    sides = reading.block.problem.sides.keys()
    search(reading.task, errand, [n for n in starts if n.problem.sides.keys() == sides])
    if errand.network is not None:
        reading.block.load_network(errand.network)
    return errand.network is not None


def solve_in_general(
    model: Any,
    monitor: Monitor,
    readings: Sequence["Reading"],
    starts: Sequence[Network],
    reasons: Sequence[str],
) -> Values | None:
    """Feed the monitor, and return the best solution. `reasons` say why the engine won't do."""
    why = reasons[0] + (f" (and {len(reasons) - 1} more)" if len(reasons) > 1 else "")
    best = _Incumbent(model, monitor)
    if len(best.blocks) == 1 and readings and readings[0].restrictions and not readings[0].changes:
        # Without the restrictions the engine solves a relaxation, whose bound holds.
        errand = _Errand(monitor, _BOUNDING, monitor.options.gap)
        started = _run_engine(readings[0], errand, starts)
        monitor.nodes += errand.nodes
        monitor.raise_bound(errand.lower)
    else:
        started = sum(load_start(reading, monitor, starts) for reading in readings) > 0
    if started and not any(violations(model)):
        best.take_current()
    if monitor.proved:
        monitor.note(f"The engine's proof holds although {why}.")
        return best.values
    monitor.note(f"Solved by SCIP, because {why}.")
    if started and best.values is None:
        best.take(_with_units_fixed(model, best.blocks, monitor))
    if best.values is not None:
        load_values(best.values)
    best.take(_search(model, monitor, start=best.values is not None))
    return best.values


def _with_units_fixed(model: Any, blocks: list, monitor: Monitor) -> Solution:
    """The best that a short search finds with the units that exist now."""
    free = [u.exists for block in blocks for u in block.exchanger.values() if not u.exists.fixed]
    free = [binary for binary in free if binary.value is not None]
    try:
        for binary in free:
            binary.fix()
        limit, settings = _seconds(monitor, _STARTING), {"limits/nodes": _START_NODES}
        return solve_with_scip(model, monitor, time_limit=limit, settings=settings)
    finally:
        for binary in free:
            binary.unfix()


def _search(model: Any, monitor: Monitor, start: bool) -> Solution:
    nodes, upper = monitor.nodes, monitor.upper

    def watch(best: float, bound: float, count: int) -> bool:
        monitor.nodes = nodes + count
        if best < monitor.upper - 1e-9 * abs(best):
            monitor.upper = best
            monitor.record("network")
        monitor.raise_bound(min(bound, best))
        return monitor.gap <= 0.9 * monitor.options.gap  # with the engine's bound, perhaps

    solution = solve_with_scip(model, monitor, start=start, watch=watch)
    monitor.nodes, monitor.upper = nodes + solution.nodes, upper
    # SCIP cannot prove away a solution that we have verified.
    if solution.bound < math.inf or upper == math.inf:
        monitor.raise_bound(solution.bound)
    return solution


class _Incumbent:
    """The best values of all the variables, kept in step with the monitor."""

    def __init__(self, model: Any, monitor: Monitor) -> None:
        self.model, self.monitor, self.blocks = model, monitor, networks_in(model)
        self.objective = objective_of(model)
        self.values: Values | None = None

    def _value(self) -> float:
        figure = value(self.objective, exception=False)
        return math.inf if figure is None else sign_of(self.objective) * figure

    def take(self, solution: Solution) -> None:
        """Keep SCIP's solution, with its networks cleaned of noise if the model allows that."""
        if solution.value == math.inf:
            return
        most = solution.value + max(0.1 * self.monitor.options.gap, 1e-6) * abs(solution.value)
        for least_areas in (True, False):
            solution.load()
            for block in self.blocks:
                if network := _checked_network(block, least_areas):
                    block.load_network(network)
            if self._value() <= most and not any(violations(self.model)):
                break
        else:
            solution.load()
        self.take_current()

    def take_current(self) -> None:
        monitor = self.monitor
        if self._value() < monitor.upper:
            self.values, monitor.upper = current_values(self.model), self._value()
            if len(self.blocks) == 1:
                monitor.network = _checked_network(self.blocks[0], least_areas=False)
            monitor.record("network")


def _checked_network(block: Any, least_areas: bool) -> Network | None:
    try:
        network = block.network(least_areas=least_areas)
    except InputError:  # such as a stream whose free target met its supply
        return None
    return network if network.check() else None
