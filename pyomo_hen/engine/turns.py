"""Finding networks and proving bounds in turns, until time or gap.

Turns go by counted work. The clock only ends the search, caps one node's LP, and tells
`_tree_will_lead` and the workers how much time is left.
"""

import math

import numpy as np

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.tolerances import BOUND_TOLERANCE
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.transport import TransportBound, warm_transport
from pyomo_hen.engine.tree import Tree

# Work is counted in rough seconds.
SHORTEST_TURN, _LONGEST_TURN = 0.005, 0.25
QUICK_PROOF = 1.5  # small problems get this long before anything heavier starts
_SMALL_SLOTS = 70
# Past these sizes the tree's LPs take too long to be of use, beside the transport bound or alone.
_MOST_SLOTS, _MOST_SLOTS_ALONE = 160, 5000


class Search:
    """The turns of the tree, the transport bound, and a subclass's way of finding designs."""

    def __init__(self, task: Task, monitor: Monitor) -> None:
        self.task, self.monitor, self.eased = task, monitor, task.eased()
        self.tree: Tree | None = None
        self.transport: TransportBound | None = None
        self.small = task.model.q_max.size <= _SMALL_SLOTS
        self.work = self.improved_at = 0.0
        # Each part's work so far, divided by its weight at the time. The least goes next.
        self.spent = {self._design: 0.0, self._run_tree: 0.0, self._run_transport: 0.0}
        self.tree_history: list[tuple[float, float]] = []
        self.eased_limit = math.inf
        # The bounds take units as countercurrent, so with shells no design may close their gap.
        self.is_simplified = task.problem.shells is not None
        monitor.raise_bound(_trivial_bound(self.eased))

    def _design(self, turn: float) -> float:
        """Look for designs for about this much work, and give the work done."""
        raise NotImplementedError

    def _design_weight(self) -> float:
        raise NotImplementedError

    def _take(self, point: Point) -> None:
        """Make what can be made of a point from the tree."""
        raise NotImplementedError

    def _goes_on(self, reserve: float) -> bool:
        """Called before each turn."""
        raise NotImplementedError

    def _reserved(self, reserve: float) -> float:
        return reserve

    def run(self, reserve: float = 0.0) -> None:
        """Take turns until the gap is closed, or only a `reserve` of seconds is left."""
        monitor = self.monitor
        while (
            not monitor.proved
            and monitor.remaining > self._reserved(reserve)
            and self._goes_on(reserve)
        ):
            weights = self._weights()
            part = min((part for part in weights if weights[part]), key=self.spent.__getitem__)
            for other in weights:
                if not weights[other]:  # a part that is off earns no turns
                    self.spent[other] = self.spent[part]
            work = part(min(max(self.work / 8, SHORTEST_TURN), _LONGEST_TURN))
            self.work += work
            self.spent[part] += work / weights[part]
            monitor.tick()

    def _weights(self) -> dict:
        model = self.task.model
        slots, costed = model.q_max.size, self.task.minimises_cost or bool(model.area_cost.any())
        quick = self.small and self.work < QUICK_PROOF
        transport = costed and not quick and not (self.transport and self.transport.finished)
        tree = slots <= (_MOST_SLOTS if costed else _MOST_SLOTS_ALONE)
        tree &= not (self.tree and self.tree.finished)
        tree &= self.small or not costed or self.work > QUICK_PROOF
        tree_leads = tree and (not transport or self._tree_will_lead())
        return {
            self._design: self._design_weight(),
            self._run_tree: (5.0 if self.small else 2.0) if tree_leads else 0.1 * tree,
            self._run_transport: (0.4 if tree_leads else 3.0) * transport,
        }

    def _tree_will_lead(self) -> bool:
        """Whether the tree's bound, rising with the log of its work, passes the other in time."""
        if self.transport is None or not self.tree_history:
            return self.small
        work, bound = self.tree_history[-1]
        if work < QUICK_PROOF * (2 if self.small else 0.5):
            return True
        earlier = next(value for then, value in self.tree_history if then >= work / 4)
        rise = (bound - earlier) * math.log(1 + min(self.monitor.remaining, 3600) / work, 4)
        return bound + rise > self.transport.bound

    def _found(self, point: Point) -> None:
        self._take(point)
        self._limit_bound(point)

    def _limit_bound(self, point: Point) -> None:
        """Take note of a point of the eased model."""
        if point.value < self.monitor.eased_cutoff:
            gap = max(self.monitor.options.gap, BOUND_TOLERANCE)
            self.eased_limit = min(self.eased_limit, point.value - gap * abs(point.value) / 2)

    def _eased_cutoff(self) -> float:
        """The bound cannot pass a point of the eased model, even one that gave no network."""
        return min(self.monitor.eased_cutoff, self.eased_limit)

    def _run_tree(self, turn: float) -> float:
        task, before = self.task, self.tree.work if self.tree else 0.0
        if self.tree is None:
            self.tree = Tree(self.eased, task.plain, self.monitor, self._found, self._eased_cutoff)
        else:
            self.tree.run(turn)
        self.monitor.raise_bound(self.tree.bound, "tree bound")
        self.tree_history.append((self.tree.work, self.tree.bound))
        return max(self.tree.work - before, SHORTEST_TURN)

    def _new_transport(self) -> TransportBound:
        return TransportBound(self.task)

    def _run_transport(self, turn: float) -> float:
        monitor = self.monitor
        if self.transport is None:
            with monitor.off_the_clock():
                warm_transport()
            self.transport = self._new_transport()
        before = self.transport.work
        cutoff = min(monitor.cutoff, self.eased_limit if self.is_simplified else math.inf)
        bound = self.transport.improve(cutoff, monitor.remaining, work=2 * turn)
        if self.task.minimises_cost:
            monitor.raise_any_shape_bound(self.transport.any_shape_bound)
        monitor.raise_bound(bound, "transport bound")
        return max(self.transport.work - before, SHORTEST_TURN)


def _trivial_bound(model: Model) -> float:
    """Every term of the objective at its own least."""
    duties = np.minimum(model.price * model.q_min, model.price * model.q_max).sum()
    free = np.minimum(model.free.cost * model.free.low, model.free.cost * model.free.high).sum()
    return float(model.offset + duties + free + np.minimum(model.fixed, 0).sum())
