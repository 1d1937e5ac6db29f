"""Of the networks that tie with the best one found, the one with fewest units and splits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_hen.core.alternatives import split_count
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.result import raised
from pyomo_hen.core.tolerances import TIE
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.looks import clock_of, has_time, look, variant, with_a_unit_less
from pyomo_hen.engine.model import JOIN, Point
from pyomo_hen.engine.polish import polish_with_effort
from pyomo_hen.engine.task import Task

_EFFORT = 3000  # for each pair of streams


def take_simplest(task: Task, monitor: Monitor) -> None:
    """Go on to simpler networks for as long as they cost no more."""
    while monitor.network is not None and monitor.remaining > 0:
        if not any(_is_taken(task, monitor, *found) for found in _simpler(task, monitor)):
            return


def _is_taken(task: Task, monitor: Monitor, own: Task, point: Point) -> bool:
    if point.value > raised(monitor.upper, TIE):
        return False
    network = replace(own.network(point), problem=task.problem)
    if point.value < raised(monitor.upper, -TIE):
        return monitor.offer(network, None if task.minimises_cost else point.value, "simpler")
    return monitor.offer_simpler(network, network.tac if task.minimises_cost else point.value)


def _simpler(task: Task, monitor: Monitor) -> Iterator[tuple[Task, Point]]:
    """Networks with a unit or a branch less: first nearby ones, and then any."""
    network = monitor.network
    assert network is not None
    start = task.point(network)

    def is_late() -> bool:
        return monitor.remaining <= 0

    for point in with_a_unit_less(task, start, is_late):
        yield task, point
    for layout in _with_a_branch_less(start.layout):
        moved = start._replace(layout=layout)
        if not is_late() and (found := polish_with_effort(task.model, moved, is_late, False)[0]):
            yield task, found
    units = len(network.units)
    caps: list[dict] = [{"max_units": units - 1}] if units > 1 else []
    caps += [{"max_units": units, "mixing": "no-splits"}] if split_count(network) else []
    for settings in caps:
        if has_time(task, monitor.remaining / 2):
            own = variant(task, network, **settings)
            annealer = Annealer(own.model, monitor.options.seed)
            clock = clock_of(monitor, monitor.remaining / 2)
            effort = _EFFORT * len(task.stream_names) ** 2
            if best := look(annealer, [own.point(network)], effort, clock):
                yield own, best


def _with_a_branch_less(layout: np.ndarray) -> Iterator[np.ndarray]:
    """Two neighbouring branches in series, in either order. The same layout closes any bypass."""
    yield layout
    joins = layout[:, JOIN]
    for at in np.flatnonzero((joins > 0) & (joins % 2 == 1)):
        edges = np.flatnonzero(np.append(joins, 0) <= joins[at])
        first, last = edges[edges < at][-1], edges[edges > at][0]
        for ahead, behind in (
            (slice(first, at), slice(at, last)),
            (slice(at, last), slice(first, at)),
        ):
            one, two = layout[ahead].copy(), layout[behind].copy()
            one[0, JOIN], two[0, JOIN] = joins[first], joins[at] + 1
            yield np.concatenate([layout[:first], one, two, layout[last:]])
