"""The driver of hen.global: find networks and prove bounds, in turns, until time or gap.

Turns go by counted work. The clock only ends the search, caps one node's LP, and tells
`_tree_will_lead` and the workers how much time is left.
"""

import math
from collections.abc import Iterable

import numpy as np

from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.shells import COUNTERCURRENT_BOUND
from pyomo_hen.core.tolerances import BOUND_TOLERANCE
from pyomo_hen.engine.advice import advise, explain_no_network, has_advice
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.chains import Chains, core_count
from pyomo_hen.engine.highs import releasing_threads
from pyomo_hen.engine.incumbent import EASED_NOTE, Incumbent
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.polish import polish
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.transport import TransportBound, warm_transport
from pyomo_hen.engine.tree import Tree
from pyomo_hen.engine.warmup import warm_up

# Work is counted in rough seconds.
_EFFORT_A_SECOND = 1e6
_SHORTEST_TURN, _LONGEST_TURN = 0.005, 0.25
_QUICK_PROOF = 1.5  # small problems get this long before anything heavier starts
_SMALL_SLOTS, _HUGE_SLOTS = 70, 50_000
# Past these sizes the tree's LPs take too long to be of use, beside the transport bound or alone.
_MOST_SLOTS, _MOST_SLOTS_ALONE = 160, 5000
_ADVICE_SHARE = 0.06
_PRECISION_NOTE = (
    "The search stopped early: what is left of the gap is past the precision of its bound."
)
# With shells, the search outlasts the proof by this much work, and until it has long been idle.
_AFTER_THE_PROOF = 3.0


@releasing_threads()
def search(
    task: Task, monitor: Monitor, starts: Iterable[Network | Point] = (), advice: bool = True
) -> Point | None:
    """Feed the monitor with networks and valid bounds until it is done, and give the best point.

    With `advice`, its notes then say what other settings would gain.
    """
    if not prepare(task, monitor):
        return None
    advice = advice and has_advice(task)
    reserve = _ADVICE_SHARE * min(monitor.options.time_limit, 600) if advice else 0.0
    run = _Annealing(task, monitor)
    run.solve(starts, reserve)
    if monitor.status == "infeasible":
        explain_no_network(task, monitor)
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
        warm_up(zones=bool(task.model.zoned.any()))
    if task.problem.shells:
        monitor.note(COUNTERCURRENT_BOUND)
    return True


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

    def run(self, reserve: float = 0.0) -> None:
        """Take turns until the gap is closed, or only a `reserve` of seconds is left."""
        monitor = self.monitor
        while not monitor.proved and monitor.remaining > reserve and self._goes_on(reserve):
            weights = self._weights()
            part = min((part for part in weights if weights[part]), key=self.spent.__getitem__)
            for other in weights:
                if not weights[other]:  # a part that is off earns no turns
                    self.spent[other] = self.spent[part]
            work = part(min(max(self.work / 8, _SHORTEST_TURN), _LONGEST_TURN))
            self.work += work
            self.spent[part] += work / weights[part]
            monitor.tick()

    def _weights(self) -> dict:
        model = self.task.model
        slots, costed = model.q_max.size, self.task.minimises_cost or bool(model.area_cost.any())
        quick = self.small and self.work < _QUICK_PROOF
        transport = costed and not quick and not (self.transport and self.transport.finished)
        tree = slots <= (_MOST_SLOTS if costed else _MOST_SLOTS_ALONE)
        tree &= not (self.tree and self.tree.finished)
        tree &= self.small or not costed or self.work > _QUICK_PROOF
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
        if work < _QUICK_PROOF * (2 if self.small else 0.5):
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
        return max(self.tree.work - before, _SHORTEST_TURN)

    def _run_transport(self, turn: float) -> float:
        monitor = self.monitor
        if self.transport is None:
            with monitor.off_the_clock():
                warm_transport()
            self.transport = TransportBound(self.task)
        before = self.transport.work
        cutoff = min(monitor.cutoff, self.eased_limit if self.task.problem.shells else math.inf)
        bound = self.transport.improve(cutoff, monitor.remaining, work=2 * turn)
        monitor.raise_any_shape_bound(self.transport.any_shape_bound)
        monitor.raise_bound(bound, "transport bound")
        return max(self.transport.work - before, _SHORTEST_TURN)


class _Annealing(Search):
    """The engine alone: its designs come from annealers, and from the tree."""

    def __init__(self, task: Task, monitor: Monitor) -> None:
        super().__init__(task, monitor)
        self.annealer = Annealer(task.model, monitor.options.seed)
        self.best = Incumbent(task, monitor)
        self.chains: Chains | None = None
        self.polishes, self.annealed, self.proved_at = 0, math.inf, 0.0

    def solve(self, starts: Iterable[Network | Point], reserve: float) -> None:
        points = [each if isinstance(each, Point) else self.task.point(each) for each in starts]
        for point in points:
            self.annealer.offer(point)
        self.best.offer(self.annealer.best, "annealer")
        for point in points:
            self.best.offer_as_it_is(point, "start")
        try:
            first = self._design(_SHORTEST_TURN * min(len(self.task.stream_names) ** 2 / 6, 40))
            if self.small and self.best.point:  # a short proof needs no more runs or polishes
                self.polishes = 1
                self.spent[self._design] = first / self._design_weight()
            self.run(reserve)
        finally:
            if self.chains is not None:
                self.chains.close()
            if self.best.is_eased:
                self.monitor.note(EASED_NOTE)

    def _design_weight(self) -> float:
        """The annealer's gains come early, so its share falls once they stop or others anneal."""
        gaining = self.best.point is None or self.work < 4 * self.improved_at
        return 0.25 if self.chains else 0.7 if self.small else 4.0 if gaining else 1.5

    def _goes_on(self, reserve: float) -> bool:
        if self.work:
            self._update_chains(reserve)
        if self.tree is None or not self.tree.finished:
            self.proved_at = self.work
            return True
        if self.task.problem.shells:
            return self.work < max(self.proved_at + _AFTER_THE_PROOF, 4 * self.improved_at)
        return self._narrow_gap(self.tree)

    def _offer(self, point: Point | None) -> None:
        """Take an annealer's best point."""
        if point and self.best.offer(point, "annealer"):
            self.improved_at = self.work
        if point and point.value < self.annealed:
            self.annealed = point.value
            self.best.offer_without_tiny_units(point, "annealer")
            self._without_shells(point)

    def _without_shells(self, point: Point) -> None:
        """The bounds can pass no countercurrent network, so the cheapest known prunes the tree."""
        if self.task.problem.shells and self.small and (own := polish(self.eased, point)):
            self._limit_bound(own)

    def _is_overdue(self) -> bool:
        """On a smaller problem a turn is short, and worth finishing for the sake of a network."""
        return self.task.model.q_max.size > _HUGE_SLOTS and self.monitor.remaining <= 0

    def _design(self, turn: float) -> float:
        self._offer(self.annealer.run(int(turn * _EFFORT_A_SECOND), self._is_overdue))
        return turn

    def _take(self, point: Point) -> None:
        """Now and then, polish even one that is not good enough."""
        better = self.best.is_beaten_by(point)
        better &= not self.task.problem.shells or point.value < self.eased_limit
        if better or self.monitor.nodes > 30 * self.polishes:
            self.polishes += not better
            self._without_shells(point)
            if self.best.offer_polished(point, "tree"):
                self.improved_at = self.work
                if self.best.point and not self.small:
                    self.annealer.offer(self.best.point)

    def _narrow_gap(self, tree: Tree) -> bool:
        """A gap under what the tolerances may be worth is proved for the limits as stated."""
        if tree.model is not self.eased or tree.bound < self.monitor.eased_cutoff:
            self.monitor.note(_PRECISION_NOTE)
            return False
        self.tree = Tree(self.task.model, self.task.plain, self.monitor, self._found)
        self.monitor.raise_bound(self.tree.bound, "tree bound")
        return True

    def _update_chains(self, reserve: float) -> None:
        options, left = self.monitor.options, self.monitor.remaining - reserve
        if self.chains is not None:
            self.chains.best, self.chains.seconds = self.best.point, min(max(left / 4, 0.05), 1.0)
            for point in self.chains.found():
                self._offer(point)
        elif options.workers != 1 and left > 2 and (self.work > _QUICK_PROOF or not self.small):
            count = (options.workers or min(core_count(), 8)) - 1
            if count > 0:
                self.chains = Chains(self.task.model, options.seed, count, options.executor)


def _trivial_bound(model: Model) -> float:
    """Every term of the objective at its own least."""
    duties = np.minimum(model.price * model.q_min, model.price * model.q_max).sum()
    free = np.minimum(model.free.cost * model.free.low, model.free.cost * model.free.high).sum()
    return float(model.offset + duties + free + np.minimum(model.fixed, 0).sum())
