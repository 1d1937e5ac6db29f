"""Solve a model that the engine states exactly: networks that nothing ties go one by one."""

import math
from collections.abc import Sequence
from typing import Any

from pyomo_hen.core.monitor import Monitor, SubMonitor
from pyomo_hen.core.network import Network
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.search import search
from pyomo_hen.solvers.extract import Extraction, Group
from pyomo_hen.solvers.incumbent import verified_values
from pyomo_hen.solvers.models import Values

_FIRST_GAP = 1e9  # any network will do


def solve_exactly(
    model: Any, extraction: Extraction, monitor: Monitor, starts: Sequence[Network]
) -> Values | None:
    """Feed the monitor, and return the best solution. It may raise BrokenConstraint."""
    groups = extraction.apart()
    if len(groups) == 1:
        points = [search(groups[0].task, monitor, groups[0].starts(starts))]
    else:
        points = _Apart(groups, extraction.constant, monitor, starts).solve()
    if any(point is None for point in points):
        return None
    extraction.load(*zip(groups, points, strict=True))  # type: ignore[arg-type]
    return verified_values(model, monitor)


class _Apart:
    """The whole's value and bound are the sums of the groups' own, and a constant."""

    def __init__(
        self, groups: list[Group], constant: float, monitor: Monitor, starts: Sequence[Network]
    ) -> None:
        self.groups, self.constant, self.monitor, self.starts = groups, constant, monitor, starts
        self.points: list[Point | None] = [None] * len(groups)
        self.uppers, self.lowers = [math.inf] * len(groups), [-math.inf] * len(groups)

    def solve(self) -> list[Point | None]:
        monitor, every = self.monitor, range(len(self.groups))
        order, gap = sorted(every, key=lambda k: self.groups[k].task.model.q_max.size), _FIRST_GAP
        while not monitor.done:
            before = [*self.uppers, *self.lowers]
            waiting = [k for k in order if not self._is_within(k, gap)]
            for turn, k in enumerate(waiting):
                if not monitor.done:
                    self._search(k, gap, monitor.remaining / (len(waiting) - turn))
            if gap != _FIRST_GAP and before == [*self.uppers, *self.lowers]:
                break
            # A constant, or values of both signs, make the whole's gap wider than the parts'.
            sizes = sum(map(abs, self.uppers))
            share = abs(monitor.upper) / sizes if 0 < sizes < math.inf else 1.0
            gap = 0.99 * monitor.options.gap * share
        return self.points

    def _is_within(self, k: int, gap: float) -> bool:
        return self.uppers[k] - self.lowers[k] <= gap * abs(self.uppers[k]) < math.inf

    def _search(self, k: int, gap: float, seconds: float) -> None:
        monitor, group, nodes = self.monitor, self.groups[k], self.monitor.nodes

        def show(own: Monitor) -> None:
            self.uppers[k], self.lowers[k] = (
                min(self.uppers[k], own.upper),
                max(self.lowers[k], min(own.lower, own.upper)),
            )
            monitor.count_nodes(nodes + own.nodes - monitor.nodes)
            if (value := self.constant + sum(self.uppers)) < monitor.upper:
                monitor.set_incumbent(value)
                monitor.record("network")
            monitor.raise_bound(
                math.inf if math.inf in self.lowers else self.constant + sum(self.lowers)
            )
            monitor.tick()

        own = SubMonitor(monitor, time_limit=max(seconds, 1e-9), gap=gap, progress=show)
        known = self.points[k]
        point = search(
            group.task, own, [known] if known else group.starts(self.starts), advice=False
        )
        if (point is not None and own.upper <= self.uppers[k]) or known is None:
            self.points[k] = point
        show(own)
        names = " and ".join(block.name for block in group.blocks.values())
        for note in own.notes:
            monitor.note(f"{names}: {note}")
