"""The least that any network can cost, without designing one."""

import math
import os
from typing import Any

from pyomo_hen.core.errors import number
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.rating import rating, with_prices
from pyomo_hen.core.support import require_support
from pyomo_hen.engine.highs import releasing_threads
from pyomo_hen.io.problems import load

TIME_LIMIT = 3.0


@releasing_threads()
def cost_target(
    problem: Problem | str | os.PathLike, *, time_limit: float = TIME_LIMIT, **settings: Any
) -> float:
    """A total annual cost that no network of any shape goes below, for a problem, file or case.

    That holds as long as each unit joins a hot side to a cold one, and not two utilities. The
    cost is infinite if no such network can exist. For a plant, it bounds every retrofit.

    Args:
        problem: A Problem, a file or a bundled case's name.
        time_limit: Seconds. More time can only raise the cost.
        **settings: Fields that replace the problem's own, such as `emat=5`.
    """
    seconds = number(time_limit, "time_limit", above=0)
    if isinstance(problem, Problem):
        problem = problem.replace(**settings)
    else:
        problem = load(problem, **settings)
    require_support("the transport bound", problem)
    problem.require_costs()
    if problem.is_plant:
        problem = rating(with_prices(problem)[0]).network.problem

    from pyomo_hen.engine.transport import TransportBound, warm_transport

    warm_transport()
    return TransportBound(problem, any_shape=True).improve(math.inf, seconds)
