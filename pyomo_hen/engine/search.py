"""The driver of hen.global: the search for either shape, and the short looks after it."""

import math
from collections.abc import Iterable

from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.shells import COUNTERCURRENT_BOUND
from pyomo_hen.engine.advice import advise, explain_no_network, has_advice
from pyomo_hen.engine.alternatives import find_alternatives
from pyomo_hen.engine.annealing import Annealing
from pyomo_hen.engine.highs import releasing_threads
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.path_search import PathSearch
from pyomo_hen.engine.plans import find_plans
from pyomo_hen.engine.retrofit_task import RetrofitTask
from pyomo_hen.engine.simplest import take_simplest
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.warmup import warm_up

# The shares of the time limit that are kept for what follows the search.
_ADVICE_SHARE, _SIMPLEST_SHARE, _ALTERNATIVES_SHARE = 0.06, 0.03, 0.35


@releasing_threads()
def search(
    task: Task, monitor: Monitor, starts: Iterable[Network | Point] = (), advice: bool = True
) -> Point | None:
    """Feed the monitor with networks and valid bounds until it is done, and give the best point.

    With `advice`, its notes then say what other settings would gain.
    """
    if not prepare(task, monitor):
        return None
    advice, on_paths = advice and has_advice(task), task.model.on_paths
    whole = min(monitor.options.time_limit, 600)
    for_advice, for_simplest = whole * _ADVICE_SHARE * advice, whole * _SIMPLEST_SHARE * on_paths
    for_alternatives = whole * _ALTERNATIVES_SHARE * bool(monitor.shortlist)
    run = (PathSearch if on_paths else Annealing)(task, monitor)
    run.solve(starts, for_advice, for_simplest + for_alternatives)
    if monitor.status == "infeasible":
        explain_no_network(task, monitor)
    if isinstance(task, RetrofitTask):
        if monitor.shortlist and monitor.network is not None:
            find_plans(task, monitor, monitor.shortlist)
        return run.best.point
    if monitor.shortlist and monitor.network is not None:
        find_alternatives(task, monitor, monitor.shortlist, for_advice + for_simplest)
    if on_paths:
        take_simplest(task, monitor)
    if advice and not monitor.interrupted:
        advise(task, monitor)
    return run.best.point


def prepare(task: Task, monitor: Monitor) -> bool:
    """Compile the engine. False if the data plainly allow no network: the monitor then says why."""
    for part in task.parts:
        if 0 < part.problem.least_emat < (least := part.superstructure.approach):
            monitor.note(f"EMAT was raised to {least:.3g}: less counts as zero.")
    free = {stream.network for stream in task.around.streams}
    reasons = [r for n, p in enumerate(task.parts) if n not in free for r in obstacles(p.problem)]
    for reason in reasons:
        monitor.note(reason)
    if reasons:
        monitor.raise_bound(math.inf)
        return False
    with monitor.off_the_clock():
        warm_up(zones=bool(task.model.zoned.any()) and not task.model.on_paths)
    if task.problem.shells:
        monitor.note(COUNTERCURRENT_BOUND)
    return True
