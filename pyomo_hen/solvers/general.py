"""Solve a model that the engine cannot state: SCIP, started from the engine's networks."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor, SubMonitor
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
    from pyomo_hen.solvers.extract import Extraction

# Shares of the time left, and most seconds, for the steps before SCIP's own search.
_BOUNDING = 0.4, 600.0
_STARTING = 0.1, 6.0
_START_GAP = 0.02
_START_NODES = 200


def _side_search(parent: Monitor, budget: tuple[float, float], gap: float) -> Monitor:
    seconds = max(_seconds(parent, budget), 1e-9)
    # A short search is over before other processes have started.
    workers = parent.options.workers if seconds > _STARTING[1] else 1
    return SubMonitor(parent, time_limit=seconds, gap=gap, workers=workers)


def _seconds(monitor: Monitor, budget: tuple[float, float]) -> float:
    return min(budget[0] * monitor.remaining, budget[1])


def extract_tasks(model: Any) -> list["Extraction"]:
    """An Extraction of each NetworkBlock whose streams' present values make sense."""
    from pyomo_hen.solvers.extract import Extraction

    extractions = []
    for block in networks_in(model):
        with suppress(InputError):  # free data can stand at values that describe no stream
            block.current_problem()
            extractions.append(Extraction(model, block))
    return extractions


def note_users_constraints(extractions: Sequence["Extraction"], monitor: Monitor) -> None:
    """A saved result holds only the problem, and must not pass for a proof about that alone."""
    if not extractions or any(not each.exact or each.task.extra_rows for each in extractions):
        monitor.note(OWN_CONSTRAINTS)


def load_start(extraction: "Extraction", monitor: Monitor, starts: Sequence[Network] = ()) -> bool:
    """Load a good network, for the data's present values, into the extraction's Block."""
    return _run_engine(extraction, _side_search(monitor, _STARTING, _START_GAP), starts)


def _run_engine(extraction: "Extraction", side: Monitor, starts: Sequence[Network]) -> bool:
    from pyomo_hen.engine.search import search

    sides = extraction.block.problem.sides.keys()
    fitting = [network for network in starts if network.problem.sides.keys() == sides]
    search(extraction.task, side, fitting, advice=False)
    if side.network is not None:
        extraction.block.load_network(side.network)
    return side.network is not None


def solve_in_general(
    model: Any,
    monitor: Monitor,
    extractions: Sequence["Extraction"],
    starts: Sequence[Network],
    reasons: Sequence[str],
) -> Values | None:
    """Feed the monitor, and return the best solution. `reasons` say why the engine won't do."""
    why = reasons[0] + (f" (and {len(reasons) - 1} more)" if len(reasons) > 1 else "")
    best = Incumbent(model, monitor)
    only = extractions[0] if extractions and len(best.blocks) == 1 else None
    if only and only.restrictions and not only.changes:
        # Without the restrictions the engine solves a relaxation, whose bound holds.
        side = _side_search(monitor, _BOUNDING, monitor.options.gap)
        started = _run_engine(only, side, starts)
        monitor.count_nodes(side.nodes)
        monitor.raise_bound(side.lower)
        for note in side.notes if side.status == "infeasible" else ():
            monitor.note(note)
    else:
        started = sum(load_start(extraction, monitor, starts) for extraction in extractions) > 0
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

    def watch(value: float, bound: float, count: int) -> bool:
        monitor.count_nodes(nodes + count - monitor.nodes)
        return best.watch(value, bound)

    solution = Solution()
    with best.watching():
        start = best.values is not None
        solution = solve_with_scip(model, monitor, start=start, watch=watch, prepare=restate_sizing)
    monitor.count_nodes(nodes + solution.nodes - monitor.nodes)
    best.take(solution)
    best.raise_bound(solution.bound)
    if solution.failed:
        monitor.note("SCIP's LP solver gave up. Give any variables of your own tighter bounds.")
    elif not solution.finished and not monitor.done:
        monitor.note(
            "SCIP's answers did not stand up to a second look. Look for a limit that is only just "
            "met or missed, and give any variables of your own tighter bounds."
        )
