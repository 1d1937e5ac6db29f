"""Short searches on variants of a solved task."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pyomo_hen.core.monitor import Monitor, SubMonitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.result import relative_gap
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.path_task import task_of
from pyomo_hen.engine.polish import polish_with_effort
from pyomo_hen.engine.task import Task, pair_numbers

_SLICE = 20_000
LEAST_GAIN = 1e-5  # less than this share of the cost is none
_SECONDS_A_CANDIDATE = 5e-6


def clock_of(monitor: Monitor, seconds: float) -> Monitor:
    return SubMonitor(monitor, time_limit=max(seconds, 1e-6))


def has_time(task: Task, seconds: float) -> bool:
    """Whether a variant of the task can even be set up in so long."""
    return seconds > _SECONDS_A_CANDIDATE * task.model.q_max.size


def variant(task: Task, start: Network, **settings: Any) -> Task:
    return task_of(task.problem.replace(**settings), task.objective, [start])


def look(
    annealer: Annealer, starts: Iterable[Point], effort: float, clock: Monitor, persist: bool = True
) -> Point | None:
    """Anneal for this effort, and to `persist`, twice what it took to make the last gain."""
    for start in starts if clock.remaining > 0 else ():
        annealer.offer(start, lambda: clock.remaining <= 0)
    step, spent, gained_at, level = min(math.ceil(effort), _SLICE), 0, 0, math.inf
    while spent < effort + 2 * gained_at * persist and clock.remaining > 0:
        best = annealer.run(step, lambda: clock.remaining <= 0)
        spent += step
        if best and relative_gap(level, best.value) > LEAST_GAIN:
            gained_at, level = spent * (level < math.inf), best.value
    return annealer.best


def with_a_unit_less(task: Task, point: Point, stop: Callable[[], bool]) -> Iterator[Point]:
    """The point, polished without each unit in turn. One of the same pair takes over its duty."""
    model, units = task.model, np.flatnonzero(point.z)
    pairs = pair_numbers(model)[units]
    for at in np.argsort(point.q[:, units].sum(axis=0), kind="stable"):
        k, twins = units[at], units[pairs == pairs[at]]
        for heir in twins[twins != k][:3] if len(twins) > 1 else twins:
            if stop():
                return
            z, q = point.z.copy(), point.q.copy()
            q[:, heir] += q[:, k]
            z[k], q[:, k] = False, 0.0
            if found := polish_with_effort(model, point._replace(z=z, q=q), stop, False)[0]:
                yield found
