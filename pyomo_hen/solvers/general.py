"""Solve a model that the engine cannot state: SCIP, started from the engine's networks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.result import OWN_CONSTRAINTS
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import (
    Values,
    load_values,
    networks_in,
    violations,
)
from pyomo_hen.solvers.restate import restate_sizing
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
        options = replace(parent.options, time_limit=seconds, gap=gap, progress=None)
        # A short search is over before other processes have started.
        super().__init__(options if seconds > _STARTING[1] else replace(options, workers=1))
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


def readings_of(model: Any) -> list["Reading"]:
    """A Reading of each NetworkBlock whose streams' present values make sense."""
    from pyomo_hen.solvers.extract import Reading

    readings = []
    for block in networks_in(model):
        with suppress(InputError):  # free data can stand at values that describe no stream
            block.current_problem()
            readings.append(Reading(model, block))
    return readings


def note_users_constraints(readings: Sequence["Reading"], monitor: Monitor) -> None:
    """A saved result holds only the problem, and must not pass for a proof about that alone."""
    if not readings or any(not each.exact or each.task.extra_rows for each in readings):
        monitor.note(OWN_CONSTRAINTS)


def load_start(reading: "Reading", monitor: Monitor, starts: Sequence[Network] = ()) -> bool:
    """Load a good network, for the data's present values, into the reading's Block."""
    return _run_engine(reading, _Errand(monitor, _STARTING, _START_GAP), starts)


def _run_engine(reading: "Reading", errand: Monitor, starts: Sequence[Network]) -> bool:
    from pyomo_hen.engine.search import search

    sides = reading.block.problem.sides.keys()
    fitting = [network for network in starts if network.problem.sides.keys() == sides]
    search(reading.task, errand, fitting, advice=False)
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
    best = Incumbent(model, monitor)
    if len(best.blocks) == 1 and readings and readings[0].restrictions and not readings[0].changes:
        # Without the restrictions the engine solves a relaxation, whose bound holds.
        errand = _Errand(monitor, _BOUNDING, monitor.options.gap)
        started = _run_engine(readings[0], errand, starts)
        monitor.nodes += errand.nodes
        monitor.raise_bound(errand.lower)
        monitor.notes += errand.notes if errand.status == "infeasible" else []
    else:
        started = sum(load_start(reading, monitor, starts) for reading in readings) > 0
    if started and not any(violations(model)):
        best.take_current()
    if monitor.proved:
        monitor.note(f"The engine's proof holds although {why}.")
        return best.values
    monitor.note(f"Solved by SCIP, because {why}.")
    with best.watching():
        if started and best.values is None:
            best.take(_with_units_fixed(model, best.blocks, monitor))
    if best.values is not None:
        load_values(best.values)
    _search(model, best, monitor)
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


def _search(model: Any, best: Incumbent, monitor: Monitor) -> None:
    nodes = monitor.nodes

    def watch(figure: float, bound: float, count: int) -> bool:
        monitor.nodes = nodes + count
        return best.watch(figure, bound)

    solution = Solution()
    with best.watching():
        start = best.values is not None
        solution = solve_with_scip(model, monitor, start=start, watch=watch, prepare=restate_sizing)
    monitor.nodes = nodes + solution.nodes
    best.take(solution)
    best.raise_bound(solution.bound)
    if not solution.finished and not monitor.done:
        monitor.note(
            "SCIP's answers did not stand up to a second look. Look for a limit that is only just "
            "met or missed, and give any variables of your own tighter bounds."
        )
