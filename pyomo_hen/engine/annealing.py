"""The search of the engine alone, with the annealer for its designs."""

import math
from collections.abc import Iterable

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.chains import Chains, core_count
from pyomo_hen.engine.incumbent import EASED_NOTE, Incumbent
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.polish import polish
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.tree import Tree
from pyomo_hen.engine.turns import QUICK_PROOF, SHORTEST_TURN, Search

EFFORT_A_SECOND = 1e6
_HUGE_SLOTS = 50_000
_PRECISION_NOTE = (
    "The search stopped early: what is left of the gap is past the precision of its bound."
)
# Where the bounds are for simpler units, the search outlasts the proof by this much work, and
# until it has long been idle.
_AFTER_THE_PROOF = 3.0


class Annealing(Search):
    """Its designs come from annealers, and from the tree."""

    def __init__(self, task: Task, monitor: Monitor) -> None:
        super().__init__(task, monitor)
        self.annealer = Annealer(task.model, monitor.options.seed, task.origin)
        self.best = Incumbent(task, monitor)
        self.chains: Chains | None = None
        self._later = 0.0
        self.polishes, self.annealed, self.proved_at = 0, math.inf, 0.0

    def solve(self, starts: Iterable[Network | Point], reserve: float, later: float = 0.0) -> None:
        """Leave a `reserve` of seconds, and with a network, more for `later` work on it."""
        self._later = later
        points = [each if isinstance(each, Point) else self.task.point(each) for each in starts]
        for point in points:
            self.annealer.offer(point)
        self.best.offer(self.annealer.best, "annealer")
        for point in points:
            self.best.offer_as_it_is(point, "start")
        try:
            first = self._design(SHORTEST_TURN * min(len(self.task.stream_names) ** 2 / 6, 40))
            if self.small and self.best.point:  # a short proof needs no more runs or polishes
                self.polishes = 1
                self.spent[self._design] = first / self._design_weight()
            self.run(reserve)
        finally:
            if self.chains is not None:
                self.chains.close()
            if self.best.is_eased:
                self.monitor.note(EASED_NOTE)

    def _reserved(self, reserve: float) -> float:
        return reserve + self._later * (self.best.point is not None)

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
        if self.is_simplified:
            return self.work < max(self.proved_at + _AFTER_THE_PROOF, 4 * self.improved_at)
        return self._narrow_gap(self.tree)

    def _offer(self, point: Point | None) -> None:
        """Take an annealer's best point."""
        if point and self.best.offer(point, "annealer"):
            self.improved_at = self.work
        if point and point.value < self.annealed:
            self.annealed = point.value
            self.best.offer_without_tiny_units(point, "annealer")
            self._simplified(point)

    def _simplified(self, point: Point) -> None:
        """The bounds can pass no countercurrent network, so the cheapest known prunes the tree."""
        if self.is_simplified and self.small and (own := polish(self.eased, point)):
            self._limit_bound(own)

    def _is_overdue(self) -> bool:
        """On a smaller problem a turn is short, and worth finishing for the sake of a network."""
        return self.task.model.q_max.size > _HUGE_SLOTS and self.monitor.remaining <= 0

    def _design(self, turn: float) -> float:
        self._offer(self.annealer.run(int(turn * EFFORT_A_SECOND), self._is_overdue))
        return turn

    def _take(self, point: Point) -> None:
        """Now and then, polish even one that is not good enough."""
        better = self.best.is_beaten_by(point)
        better &= not self.is_simplified or point.value < self.eased_limit
        if better or self.monitor.nodes > 30 * self.polishes:
            self.polishes += not better
            self._simplified(point)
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
        elif options.workers != 1 and left > 2 and (self.work > QUICK_PROOF or not self.small):
            count = (options.workers or min(core_count(), 8)) - 1
            if count > 0:
                self.chains = Chains(
                    self.task.model, options.seed, count, options.executor, self.task.origin
                )
