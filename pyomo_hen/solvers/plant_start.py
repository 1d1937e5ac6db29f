"""A first design for a model whose NetworkBlocks have existing units."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.network import Network
from pyomo_hen.core.rating import rating
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.local import LocalNlp
from pyomo_hen.solvers.models import current_values, load_values, minimised, networks_in, violations
from pyomo_hen.solvers.plant import retrofit
from pyomo_hen.solvers.scip import Solution

BEYOND_THE_ENGINE = "a NetworkBlock has existing units; for those alone, hen.retrofit is quicker"
_SHARE, _MOST_SECONDS = 0.25, 10.0


def has_plant(model: Any) -> bool:
    return any(block.problem.is_plant for block in networks_in(model))


def load_plans(best: Incumbent, starts: Sequence[Network] = ()) -> bool:
    """Give each plant the best plan of a short search that fits its stages. True if all have one.

    The plans are for the stated stream data and rules, so a local solve fits each to the model.
    """
    monitor, loaded, nlp = best.monitor, set(), LocalNlp(best.model, best.monitor)
    plants = [block for block in best.blocks if block.problem.is_plant]
    seconds = min(_SHARE * monitor.remaining, _MOST_SECONDS) / len(plants)
    for block in plants if seconds > 0 else ():
        plans = (*_plans(block, seconds, monitor.options.seed), *starts)
        deadline = monitor.seconds + seconds
        for plan in plans:
            with suppress(InputError):  # it does not fit
                block.load_network(plan)
                loaded.add(id(block))
                with suppress(ValueError):  # the user's own variables may have no values
                    _take_if_it_holds(best)
                if (
                    len(loaded) == len(best.blocks)
                    and monitor.seconds < deadline
                    and nlp.solve(False)
                ):
                    _take_if_it_holds(best)
    load_values(best.values or [])
    return len(loaded) == len(best.blocks)


def _take_if_it_holds(best: Incumbent) -> None:
    if not any(violations(best.model)):
        best.take(Solution(minimised(best.objective), values=current_values(best.model)))


def _plans(block: Any, seconds: float, seed: int) -> list[Network]:
    """The best last."""
    problem = block.problem
    splits = problem.design.mixing == "non-isothermal" and problem.retrofit.split is not None
    kinds = {"resequence": None, "repipe": None, **({} if splits else {"split": None})}
    result = retrofit(problem, time_limit=seconds, seed=seed, workers=1, gap=1e-3, **kinds)
    today = [rating(problem).network] if problem.existing else []
    return [*today, *result.alternatives[::-1], *filter(None, [result.network])]
