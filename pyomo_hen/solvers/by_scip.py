"""SCIP's part in hen.global: a search of the whole model, from the best design so far."""

import math

from pyomo_hen.core.errors import InputError
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import load_values
from pyomo_hen.solvers.restate import restate_sizing
from pyomo_hen.solvers.scip import Solution, Unbounded, solve_with_scip


def finish_with_scip(best: Incumbent, why: str) -> None:
    """Give SCIP all the time that is left."""
    monitor = best.monitor
    solution = Solution(finished=True) if monitor.done else run_scip(best)
    if solution is None:
        monitor.note(f"The engine could not close the gap either, because {why}.")
        return
    monitor.note(f"Solved by SCIP, because {why}.")
    if solution.failed:
        monitor.note("SCIP's LP solver gave up. Give any variables of your own tighter bounds.")
    elif not solution.finished and not monitor.done:
        monitor.note(
            "SCIP's answers did not stand up to a second look. Look for a limit that is only just "
            "met or missed, and give any variables of your own tighter bounds."
        )


def run_scip(best: Incumbent, seconds: float = math.inf) -> Solution | None:
    """None if SCIP cannot take the model. That is an error only if there is no design."""
    monitor, nodes, solution = best.monitor, best.monitor.nodes, Solution()

    def watch(value: float, bound: float, count: int) -> bool:
        monitor.count_nodes(nodes + count - monitor.nodes)
        return best.watch(value, bound)

    load_values(best.values or [])
    try:
        with best.watching():
            solution = solve_with_scip(
                best.model,
                monitor,
                time_limit=seconds,
                start=best.values is not None,
                watch=watch,
                prepare=restate_sizing,
            )
    except InputError as error:
        if isinstance(error, Unbounded) or (best.values is None and seconds == math.inf):
            raise
        monitor.note(f"SCIP gives no bound: {error}.")
        return None
    monitor.count_nodes(nodes + solution.nodes - monitor.nodes)
    best.take(solution)
    best.raise_bound(solution.bound)
    return solution
