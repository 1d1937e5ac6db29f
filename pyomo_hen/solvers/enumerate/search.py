"""The enumeration itself: section 7 of the paper, with a bound on whatever it has not seen."""

import math
from collections.abc import Hashable
from contextlib import suppress

from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.engine.advice import explain_no_network
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.tree import Tree
from pyomo_hen.solvers.enumerate.listing import Structures, fewest_units
from pyomo_hen.solvers.enumerate.milp import Milp, OutOfTime
from pyomo_hen.solvers.enumerate.strategies import optimise
from pyomo_hen.solvers.enumerate.structure import identity

_NODES_A_TURN = 200
_WORK_A_TURN = 0.05  # in a tree's rough seconds
_MOST_TREES = 30


class Enumeration:
    """Feeds a monitor with the best network of each structure, and with valid bounds."""

    def __init__(
        self, task: Task, monitor: Monitor, structures: str, strategy: str, intervals: int
    ) -> None:
        self.task, self.monitor, self.strategy = task, monitor, strategy
        self.exhaustive, self.intervals = structures == "feasibility", intervals
        self.seen: set[Hashable] = set()
        # Bounds on the structures that are dealt with, those in hand, and those of later levels.
        self.behind = math.inf
        self.trees: dict[Tree, float] = {}
        self.ahead = -math.inf
        self.failed = False

    def run(self) -> None:
        """Search until every structure is optimised or ruled out, or the monitor is done."""
        monitor = self.monitor
        if reasons := obstacles(self.task.problem):
            for reason in reasons:
                monitor.note(reason)
            monitor.raise_bound(math.inf)
            return
        with suppress(OutOfTime):
            self._run()
        if monitor.status == "infeasible":
            explain_no_network(self.task, monitor)
        elif self.failed and not monitor.done:
            monitor.note("A MILP could not be solved, so some structures were left out.")
        elif self.strategy != "global" and not monitor.done:
            monitor.note(
                "The enumeration is complete, but golden search proves nothing about a "
                "structure; for a proof use strategy 'global'."
            )

    def _run(self) -> None:
        monitor = self.monitor
        first, least = fewest_units(self._milp(0))
        if first is None:
            if least == math.inf:
                monitor.raise_bound(math.inf)
            self.failed = least < math.inf
            return
        # The MILP will propose this structure again, with a bound.
        optimise(self.strategy, self.task.model, first, monitor, self._offer)
        levels = self._levels(int(least), int(first.z.sum()))
        while levels and not monitor.done and self.ahead < monitor.cutoff:
            (low, high), *levels = levels
            self.ahead = max(self.ahead, self._bound(levels))
            self._enumerate(low, high)
        while self.trees and not monitor.done:
            self._work_on(min(self.trees, key=lambda tree: tree.bound))
            self._raise_bound(math.inf)

    def _levels(self, least: int, found: int) -> list[tuple[int, int]]:
        """Ranges of the number of units: one at a time up to the paper's cap, then the rest."""
        problem, most = self.task.problem, int(self.task.model.z_max.sum())
        cap = min(max(len(problem.sides) + 1, found), most)
        levels = [(count, count) for count in range(found, cap + 1)]
        return levels + [(a, b) for a, b in ((cap + 1, most), (least, found - 1)) if a <= b]

    def _milp(self, intervals: int) -> Milp:
        return Milp(self.task.model, self.task.plain, intervals, self.monitor)

    def _bound(self, levels: list[tuple[int, int]]) -> float:
        if not levels:
            return math.inf
        low, high = min(low for low, _ in levels), max(high for _, high in levels)
        structures = Structures(self._milp(self.intervals), low, high, prune=True)
        structures.advance(1, self.monitor.remaining / 10)
        return structures.bound

    def _enumerate(self, low: int, high: int) -> None:
        monitor = self.monitor
        prune = not self.exhaustive or low < high
        structures = Structures(self._milp(self.intervals if prune else 0), low, high, prune)
        while not structures.finished and not monitor.done:
            structures.advance(_NODES_A_TURN, monitor.remaining)
            for start, bound in structures.take():
                self._visit(start, bound)
            self._raise_bound(structures.bound)
        self.behind = min(self.behind, structures.bound)
        self.failed |= structures.failed
        monitor.record("units", units=low, structures=len(self.seen))

    def _visit(self, start: Point, bound: float) -> None:
        key = identity(self.task.model, start.z)
        if key in self.seen:
            return
        self.seen.add(key)
        tree = optimise(self.strategy, self.task.model, start, self.monitor, self._offer)
        if tree is None:
            self.behind = min(self.behind, bound)
            return
        # A hard structure waits, since a better network may yet spare it the proof.
        self.trees[tree] = bound
        self._work_on(tree)
        while len(self.trees) > _MOST_TREES and self.monitor.remaining > 0:
            self._work_on(max(self.trees, key=lambda tree: tree.bound))

    def _work_on(self, tree: Tree) -> None:
        tree.run(_WORK_A_TURN)
        if tree.finished:
            self.behind = min(self.behind, max(tree.bound, self.trees.pop(tree)))

    def _raise_bound(self, present: float) -> None:
        waiting = (max(tree.bound, bound) for tree, bound in self.trees.items())
        self.monitor.raise_bound(min(self.behind, present, self.ahead, *waiting))
        self.monitor.tick()

    def _offer(self, point: Point | None) -> None:
        task, monitor = self.task, self.monitor
        if point and point.value < monitor.upper - 1e-9 * abs(point.value):
            monitor.offer(task.network(point), None if task.minimises_cost else point.value)
