"""The driver of hen.global: find networks and prove bounds, in turns, until time or gap.

Turns are dealt by counted work, not by the clock, so that a seed fixes the outcome.
"""

import math
from collections.abc import Iterable

import numpy as np

from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.engine.advice import advise_on_stages, explain_no_network
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.chains import Chains, core_count
from pyomo_hen.engine.model import Model, Point, Task, eased
from pyomo_hen.engine.physics import KELVIN_SLACK, RELATIVE_SLACK
from pyomo_hen.engine.polish import polish
from pyomo_hen.engine.transport import TransportBound, warm_transport
from pyomo_hen.engine.tree import Tree
from pyomo_hen.engine.warmup import warm_up

# Work is counted in rough seconds.
_EFFORT_A_SECOND = 1e6
_SHORTEST_TURN, _LONGEST_TURN = 0.005, 0.25
_QUICK_PROOF = 1.5  # small problems get this long before anything heavier starts
_SMALL_SLOTS = 70
# Past these sizes the tree's LPs take too long to be of use, beside the transport bound or alone.
_MOST_SLOTS, _MOST_SLOTS_ALONE = 160, 5000
_ADVICE_SHARE = 0.06
_IMPROVEMENT = 1e-9


def search(task: Task, monitor: Monitor, starts: Iterable[Network] = ()) -> None:
    """Feed the monitor with networks and valid bounds until it is done."""
    reasons = obstacles(task.problem)
    for reason in reasons:
        monitor.note(reason)
    if reasons:
        monitor.raise_bound(math.inf)
        return
    with monitor.off_the_clock():
        warm_up()
    advise = task.superstructure.problem.design.stages is None and task.is_plain_cost
    reserve = _ADVICE_SHARE * min(monitor.options.time_limit, 600) if advise else 0.0
    _Search(task, monitor).run(starts, reserve)
    if monitor.status == "infeasible":
        explain_no_network(task, monitor)
    if advise and not monitor.interrupted:
        advise_on_stages(task, monitor)


class _Search:
    def __init__(self, task: Task, monitor: Monitor) -> None:
        self.task, self.monitor = task, monitor
        self.annealer = Annealer(task.model, monitor.options.seed)
        self.best: Point | None = None
        self.tree: Tree | None = None
        self.transport: TransportBound | None = None
        self.chains: Chains | None = None
        self.small = task.model.q_max.size <= _SMALL_SLOTS
        self.work = self.improved_at = 0.0
        # Each part's work so far, divided by its weight at the time. The least goes next.
        self.debts = {self._anneal: 0.0, self._branch: 0.0, self._carry: 0.0}
        self.tree_history: list[tuple[float, float]] = []
        self.polishes = 0

    def run(self, starts: Iterable[Network], reserve: float) -> None:
        monitor = self.monitor
        monitor.raise_bound(_trivial_bound(self.task.model))
        for start in starts:
            self.annealer.offer(self.task.point(start))
        try:
            self._anneal(_SHORTEST_TURN * min(len(self.task.stream_names) ** 2 / 6, 40))
            while not monitor.proved and monitor.remaining > reserve:
                if self.tree is not None and self.tree.finished:
                    break
                weights = self._weights()
                part = min((part for part in weights if weights[part]), key=self.debts.__getitem__)
                for other in weights:
                    if not weights[other]:  # no saving up while out of play
                        self.debts[other] = self.debts[part]
                turn = min(max(self.work / 8, _SHORTEST_TURN), _LONGEST_TURN)
                work = part(turn)
                self.work += work
                self.debts[part] += work / weights[part]
                self._tend_chains(reserve)
                monitor.tick()
        finally:
            if self.chains is not None:
                self.chains.close()

    def _weights(self) -> dict:
        slots, costed = self.task.model.q_max.size, self.task.minimises_cost
        quick = self.small and self.work < _QUICK_PROOF
        transport = costed and not quick and not (self.transport and self.transport.finished)
        tree = slots <= (_MOST_SLOTS if costed else _MOST_SLOTS_ALONE)
        tree &= self.small or not costed or self.work > _QUICK_PROOF
        tree_leads = tree and (not transport or self._tree_will_lead())
        # The annealer's gains come early, so its share falls once they stop or others anneal.
        gaining = self.best is None or self.work < 4 * self.improved_at
        anneal = 0.25 if self.chains else 0.7 if self.small else 4.0 if gaining else 1.5
        return {
            self._anneal: anneal,
            self._branch: (5.0 if self.small else 2.0) if tree_leads else 0.1 * tree,
            self._carry: (0.4 if tree_leads else 3.0) * transport,
        }

    def _tree_will_lead(self) -> bool:
        """Whether the tree's bound, rising with the log of its work, passes the other in time."""
        if self.transport is None or not self.tree_history:
            return self.small
        work, bound = self.tree_history[-1]
        if work < _QUICK_PROOF * (2 if self.small else 0.5):
            return True
        earlier = next(value for spent, value in self.tree_history if spent >= work / 4)
        rise = (bound - earlier) * math.log(1 + min(self.monitor.remaining, 3600) / work, 4)
        return bound + rise > self.transport.bound

    def _offer(self, point: Point | None, event: str) -> bool:
        if point is None or not point.value < self.monitor.upper - _IMPROVEMENT * abs(point.value):
            return False
        value = None if self.task.minimises_cost else point.value
        taken = self.monitor.offer(self.task.network(point), value, event)
        if taken:
            self.best, self.improved_at = point, self.work
        return taken

    def _anneal(self, turn: float) -> float:
        self._offer(self.annealer.run(int(turn * _EFFORT_A_SECOND)), "annealer")
        return turn

    def _found(self, point: Point) -> None:
        """Take a point from the tree. Now and then, polish one that is not good enough."""
        better = self._offer(point, "tree")
        if better or self.monitor.nodes > 30 * self.polishes:
            self.polishes += not better
            better |= self._offer(polish(self.task.model, point), "polish")
        if better and self.best and not self.small:
            self.annealer.offer(self.best)

    def _branch(self, turn: float) -> float:
        before = self.tree.work if self.tree else 0.0
        if self.tree is None:
            self.tree = Tree(self.task.model, self.task.plain, self.monitor, self._found)
        else:
            self.tree.run(turn)
        if self.tree.bound == math.inf and self.tree.model is self.task.model:
            # Before saying that no network exists, rule out that rounding is to blame.
            model = eased(self.task.model, KELVIN_SLACK, RELATIVE_SLACK)
            self.tree, before = Tree(model, self.task.plain, self.monitor, self._found), 0.0
        self.monitor.raise_bound(self.tree.bound, "tree bound")
        self.tree_history.append((self.tree.work, self.tree.bound))
        return max(self.tree.work - before, _SHORTEST_TURN)

    def _carry(self, turn: float) -> float:
        monitor = self.monitor
        if self.transport is None:
            with monitor.off_the_clock():
                warm_transport()
            self.transport = TransportBound(self.task.problem)
        before = self.transport.work
        bound = self.transport.improve(monitor.cutoff, monitor.remaining, work=2 * turn)
        monitor.any_shape_bound = self.transport.any_shape_bound
        monitor.raise_bound(bound, "transport bound")
        return max(self.transport.work - before, _SHORTEST_TURN)

    def _tend_chains(self, reserve: float) -> None:
        options, left = self.monitor.options, self.monitor.remaining - reserve
        if self.chains is not None:
            self.chains.best, self.chains.seconds = self.best, min(max(left / 4, 0.05), 1.0)
            for point in self.chains.found():
                self._offer(point, "annealer")
        elif options.workers != 1 and left > 2 and (self.work > _QUICK_PROOF or not self.small):
            count = (options.workers or min(core_count(), 8)) - 1
            if count > 0:
                self.chains = Chains(self.task.model, options.seed, count, options.executor)


def _trivial_bound(model: Model) -> float:
    """Every term of the objective at its own least."""
    duties = np.minimum(model.price * model.q_min, model.price * model.q_max).sum()
    return float(model.offset + duties + np.minimum(model.fixed, 0).sum())
