"""The one-line way to design a network."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from pyomo.opt import SolverFactory

from pyomo_hen.core.errors import InputError, choice, whole_number
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import OBJECTIVES, Result
from pyomo_hen.core.support import require_new_design, require_support
from pyomo_hen.io.problems import load
from pyomo_hen.solvers.starts import (
    can_start,
    cheapest_form,
    no_worse_than,
    saved_networks,
    suited,
    unused_note,
)

METHODS = ("global", "zamora", "contraction", "enumerate")
MAX_ALTERNATIVES = 50


def synthesize(
    problem: Problem | str | os.PathLike,
    *,
    method: str = "global",
    time_limit: float = Options.time_limit,
    gap: float = Options.gap,
    seed: int = Options.seed,
    workers: int | None = None,
    objective: str = "cost",
    start: Network | Iterable[Network] = (),
    progress: Callable[[Monitor], None] | None = None,
    executor: Executor | None = None,
    alternatives: int = 0,
    **settings: Any,
) -> Result:
    """Design the best network for a problem, a file or a bundled case, and bound it.

    Args:
        problem: A Problem, a file or a bundled case's name. A saved result's network is a start.
        method: "global", "zamora", "contraction" or "enumerate".
        time_limit: Seconds, without start-up or compiling.
        gap: The relative gap that counts as optimal.
        seed: For the random search.
        workers: Processes to use; by default the machine's cores.
        objective: "cost" or "impact".
        start: Networks to search from: in stages, unless the shape is "any". The result is no
            worse than any of them that suits the problem.
        progress: Called about once a second with an object that has `seconds`, `upper`,
            `lower`, `gap` and `nodes`.
        executor: Runs the `workers - 1` extra annealer chains, in place of local processes.
        alternatives: Keep so many of the best networks that differ in their matches, the result's
            own included, and the best with each smaller number of units and with no splits.
        **settings: Fields that replace the problem's own, such as `shape="any"` or `stages=3`, and
            options of the method's Pyomo solver.
    """
    choice(method, "method", METHODS)
    choice(objective, "objective", OBJECTIVES)
    alternatives = whole_number(alternatives, "alternatives", 0, MAX_ALTERNATIVES)
    if alternatives and method != "global":
        raise InputError(f"method '{method}' keeps no 'alternatives'; use 'global'")
    solver = None if method == "global" else SolverFactory(f"hen.{method}")
    options = {
        name: settings.pop(name) for name in getattr(solver, "CONFIG", ()) if name in settings
    }
    source, start = problem, [start] if isinstance(start, Network) else list(start or ())
    problem = (source if isinstance(source, Problem) else load(source)).replace(**settings)
    require_new_design("synthesize", problem)
    for network in (None, *start):
        require_support(f"hen.{method}", problem, network)
    on_file = saved_networks(source)
    saved = on_file[:1]
    starts = [*(network for network in saved if can_start(network, problem)), *start]
    if solver is not None:
        if start and "start" not in solver.CONFIG:
            raise InputError(f"method '{method}' takes no 'start'; leave it out, or use 'global'")
        if executor is not None:
            raise InputError(f"method '{method}' runs in one process; for a cluster use 'global'")
        options |= {"start": start} if start else {}
        options |= {"time_limit": time_limit, "gap": gap, "seed": seed, "workers": workers}
        result = solver.solve_problem(problem, objective=objective, progress=progress, **options)
    else:
        monitor = Monitor(Options(time_limit, gap, seed, workers, progress, executor))
        if alternatives:
            monitor.open_shortlist(alternatives, objective, suited([*on_file, *start], problem))
        result = _search(problem, objective, monitor, starts)
    for network in starts:
        result = no_worse_than(result, cheapest_form(network, problem), gap)
    unused = (unused_note(network) for network in saved if not can_start(network, problem))
    return replace(result, notes=(*result.notes, *unused))


def _search(problem: Problem, objective: str, monitor: Monitor, starts: list[Network]) -> Result:
    with monitor.off_the_clock():
        from pyomo_hen.engine.path_task import task_of
        from pyomo_hen.engine.search import search
    task = task_of(problem, objective, starts)
    with monitor.catching_interrupt():
        search(task, monitor, starts)
    return monitor.result(task.problem, "global", objective)
