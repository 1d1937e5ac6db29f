"""The one-line way to design a network."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

from pyomo.opt import SolverFactory

from pyomo_hen.core.errors import InputError, choice
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import OBJECTIVES, Result
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.io.problems import load
from pyomo_hen.solvers.starts import TIE, cheapest_form, no_worse_than, saved_networks

METHODS = ("global", "zamora", "contraction", "enumerate")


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
    **settings: Any,
) -> Result:
    """Design the best network for a problem, a file or a bundled case, and bound it.

    `objective` is "cost" or "impact". `start` gives networks to search from, and so does a
    saved result's file. The result is no worse than any of them that suits the problem.
    `executor` runs the `workers - 1` extra annealer chains, in place of local processes.
    `settings`, such as `stages=3`, replace the problem's own; the rest are options of the
    `method`'s Pyomo solver.
    """
    choice(method, "method", METHODS)
    choice(objective, "objective", OBJECTIVES)
    solver = None if method == "global" else SolverFactory(f"hen.{method}")
    options = {
        name: settings.pop(name) for name in getattr(solver, "CONFIG", ()) if name in settings
    }
    source, start = problem, [start] if isinstance(start, Network) else list(start or ())
    problem = (source if isinstance(source, Problem) else load(source)).replace(**settings)
    starts = [*saved_networks(source), *start]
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
        result = _search(problem, objective, monitor, starts)
    for network in starts:
        result = no_worse_than(result, cheapest_form(network, problem), gap, TIE)
    return result


def _search(problem: Problem, objective: str, monitor: Monitor, starts: list[Network]) -> Result:
    with monitor.off_the_clock():
        from pyomo_hen.engine.model import Task, impact_goal
        from pyomo_hen.engine.search import search
    superstructure = Superstructure(problem)
    task = Task(superstructure, impact_goal(superstructure) if objective == "impact" else None)
    with monitor.catching_interrupt():
        search(task, monitor, starts)
    return monitor.result(task.problem, "global", objective)
