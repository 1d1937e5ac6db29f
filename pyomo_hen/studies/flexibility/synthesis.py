"""Flexible synthesis, after Chen and Hung."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyomo_hen.core.errors import choice, number
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result
from pyomo_hen.core.support import require_support
from pyomo_hen.engine.highs import releasing_threads
from pyomo_hen.io.problems import load
from pyomo_hen.studies.flexibility.index import Deviations, deviations

STRATEGIES = ("periods", "cuts")


@releasing_threads()
def synthesize_flexible(
    problem: Problem | str | os.PathLike,
    flexibility: float = 1.0,
    *,
    strategy: str = "periods",
    uncertainty: Deviations | None = None,
    time_limit: float = Options.time_limit,
    gap: float = Options.gap,
    seed: int = Options.seed,
    workers: int | None = None,
    progress: Callable[[Monitor], None] | None = None,
    **settings: Any,
) -> Result:
    """Design the cheapest network whose flexibility index, with its areas, reaches `flexibility`.

    Args:
        problem: A Problem, a problem file, or the name of a bundled case.
        flexibility: The least index. At 1 the network takes the whole range of the deviations.
        strategy: What follows a design that falls short: "periods" adds its critical points as
            periods, and "cuts" excludes its structure by an integer cut.
        uncertainty: Replaces the problem's, as for `flexibility_index`.
        time_limit: In seconds, for all the rounds.
        gap: The relative gap to prove.
        seed: The random seed.
        workers: The number of processes; by default, of the cores.
        progress: A function that is called as the bounds move, as for `synthesize`.
        **settings: Changes to the problem or its design, such as `stages=2`.

    Returns:
        A Result whose status and bound are for flexible networks alone. Its
        `studies["flexibility"]` has the index and the rounds.
    """
    from pyomo_hen.studies.flexibility.rounds import Rounds

    problem = (problem if isinstance(problem, Problem) else load(problem)).replace(**settings)
    require_support("synthesize_flexible", problem)
    if uncertainty is not None:
        problem = problem.replace(uncertainty=deviations(uncertainty))
    problem = problem.replace(stages=problem.stages)
    target = number(flexibility, "flexibility", above=0)
    by_cuts = choice(strategy, "strategy", STRATEGIES) == "cuts"
    monitor = Monitor(Options(time_limit, gap, seed, workers, progress))
    rounds = Rounds(problem, target, by_cuts, monitor)
    with monitor.catching_interrupt():
        rounds.run()
    study = rounds.study()
    wanted = f"a flexibility index of at least {target:g}"
    if monitor.network is not None:
        monitor.note(f"The status and the bound are for networks with {wanted}.")
    elif monitor.status == "infeasible":
        monitor.note(f"No structure qualifies: no network of this superstructure has {wanted}.")
    else:
        monitor.note(f"No network with {wanted} was found; try a longer time limit or more stages.")
    return replace(monitor.result(problem, "global"), studies={"flexibility": study})
