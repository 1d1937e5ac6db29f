"""The driver of hen.global: find networks and prove bounds, in turns, until time or gap."""

import math
from collections.abc import Iterable

from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.model import Point, Task
from pyomo_hen.engine.polish import polish
from pyomo_hen.engine.tree import Tree


def search(task: Task, monitor: Monitor, starts: Iterable[Network] = ()) -> None:
    """Feed the monitor with networks and valid bounds until it is done."""
    reasons = obstacles(task.problem)
    if reasons:
        for reason in reasons:
            monitor.note(reason)
        monitor.raise_bound(math.inf)
        return
    annealer = Annealer(task.model, monitor.options.seed)

    def offer(point: Point | None) -> None:
        if point and point.value < monitor.upper - 1e-9 * abs(point.value):
            monitor.offer(task.network(point), None if task.minimises_cost else point.value)

    def found(point: Point) -> None:
        if point.value < monitor.upper - 1e-9 * abs(point.value):
            offer(point)
            offer(polish(task.model, point))

    for start in starts:
        annealer.offer(task.point(start))
    offer(annealer.run(20_000))
    tree = (
        Tree(task.model, not task.extra_rows, monitor, found)
        if task.model.q_max.size < 400
        else None
    )
    while not monitor.done:
        if tree:
            tree.run(40)
            monitor.raise_bound(tree.bound)
            if tree.finished:
                break
        offer(annealer.run(20_000 if tree else 200_000))
