"""The search for a retrofit's best plan with each smaller number of changes."""

from pyomo_hen.core.alternatives import Shortlist
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.result import raised
from pyomo_hen.core.tolerances import TIE
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.looks import clock_of, look
from pyomo_hen.engine.retrofit_task import RetrofitTask

_EFFORT = 15_000  # of each look, for each pair of streams
_CUT_SHORT = "Time ran out in the search for plans with fewer changes; more time may improve them."


def find_plans(task: RetrofitTask, monitor: Monitor, shortlist: Shortlist, reserve: float) -> None:
    """Fill the shortlist. Each number of changes starts from the plans with one less and one more.

    Small numbers get the most time, as most plants make only the first few changes.
    """
    assert monitor.network is not None
    counts = range(len(monitor.network.changes))
    turns = [*counts, *counts[::-1]]
    weights = [1 / (2 + n) if n else 0.1 for n in turns]
    for turn, most in enumerate(turns):
        if (seconds := monitor.remaining - reserve) <= 0:
            if turn < len(counts) and not monitor.interrupted:
                monitor.note(_CUT_SHORT)
            return
        known = sorted([monitor.network, *shortlist.networks], key=lambda plan: plan.tac)
        starts = [
            task.point(plan)
            for limit in (most + (turn >= len(counts)), most)
            for plan in [plan for plan in known if len(plan.changes) <= limit][:1]
        ]
        annealer = Annealer(task.with_changes(most), monitor.options.seed + turn, task.origin)
        clock = clock_of(monitor, seconds * weights[turn] / sum(weights[turn:]))
        effort = _EFFORT * len(task.stream_names) ** 2 * (1 if most else 0.1)
        if (point := look(annealer, starts, effort, clock)) and (
            plan := task.network(point)
        ).check():
            shortlist.networks += [plan, monitor.network]
            if plan.tac < raised(monitor.upper, -TIE):
                monitor.offer(plan, event="plans")
            else:
                monitor.offer_simpler(plan, plan.tac)
