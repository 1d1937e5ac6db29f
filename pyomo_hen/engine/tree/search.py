"""Branch and bound on the envelope relaxation."""

import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.physics import evaluate
from pyomo_hen.engine.relations import error_of
from pyomo_hen.engine.tree.branching import split
from pyomo_hen.engine.tree.pseudocosts import Pseudocosts, score
from pyomo_hen.engine.tree.relaxation import TAIL, Node, Relaxation

MEMORY_BYTES = 250e6
_NODE_SECONDS = 5.0
_TRIALS = 5  # splits tried at one node
# Trying splits pays in large trees: one more try of each for this many live units at the root.
_UNITS_A_TRY = 14


class Tree:
    """A best-first search that can be left and taken up again.

    `found` gets each LP point whose structure is whole, with an infinite value if it is not
    quite a network. `cutoff` replaces the monitor's, and like it may only fall.
    """

    def __init__(
        self,
        model: Model,
        plain: bool,
        monitor: Monitor,
        found: Callable[[Point], None],
        cutoff: Callable[[], float] | None = None,
    ) -> None:
        self.model, self.monitor, self.found, self._cutoff = model, monitor, found, cutoff
        self.relaxation = Relaxation(model, plain)
        self.pseudocosts = Pseudocosts(model.q_max.size, self.relaxation.layout.whole)
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []  # searched depth first, once the heap is full
        self._bytes = 0
        self._counter = itertools.count()
        self._stuck = math.inf  # the least bound of the nodes that cannot be split
        root = self.relaxation.root(self.cutoff, self._seconds)
        live = root.box.high[self.relaxation.layout.switch].sum() if root else 0
        self._tries = min(max(live // _UNITS_A_TRY, 1), 4)
        self._store([self._visit(root)])

    @property
    def _seconds(self) -> float:
        """The most time for one node, so that a huge LP starves nothing else."""
        return min(self.monitor.remaining, _NODE_SECONDS)

    @property
    def cutoff(self) -> float:
        return self._cutoff() if self._cutoff else self.monitor.cutoff

    @property
    def finished(self) -> bool:
        return not self._stack and not (self._heap and self._heap[0][0] < self.cutoff)

    @property
    def bound(self) -> float:
        """No network costs less. What was pruned lies above a cutoff, and cutoffs only fall."""
        waiting = [node.bound for node in self._stack] + [entry[0] for entry in self._heap[:1]]
        return min(self.cutoff, self._stuck, *waiting)

    @property
    def work(self) -> float:
        """The work so far in rough seconds, counted and not timed."""
        return self.relaxation.lp.work + 1e-4 * self.monitor.nodes

    def run(self, work: float) -> None:
        """Search for about this much more work."""
        goal = self.work + work
        while self.work < goal and not self.finished and self.monitor.remaining > 0:
            if self._stack:
                node = self._stack.pop()
            else:
                node = heapq.heappop(self._heap)[2]
                self._bytes -= node.bytes
            if node.bound < self.cutoff:
                self._store(self._branch(node))

    def _store(self, nodes: list[Node | None]) -> None:
        for node in sorted(filter(None, nodes), key=lambda node: -node.bound):
            if self._bytes > MEMORY_BYTES or self._stack:
                self._stack.append(node)
            else:
                self._bytes += node.bytes
                heapq.heappush(self._heap, (node.bound, -next(self._counter), node))

    def _branch(self, node: Node) -> list[Node | None]:
        """The children of the best split, trying those whose worth is not yet known."""
        choices, costs = node.choices, self.pseudocosts
        if len(choices.entry) == 0:
            return self._cut_further(node)
        slack = min(self.cutoff - node.bound, abs(node.bound) + 1e-9)
        if not math.isfinite(slack):
            return self._children(node, 0)
        best, best_score = [], -math.inf
        for choice in costs.ranked(choices)[:_TRIALS]:
            entry = int(choices.entry[choice])
            reliable = costs.count[entry] >= self._tries
            children = self._children(node, choice)
            shares = [min((c.bound - node.bound) / slack, 1.0) if c else 1.0 for c in children]
            costs.learn(choices, choice, shares)
            worth = float(score(*shares))
            if None in children:
                return children
            if worth > best_score:
                best, best_score = children, worth
            if reliable or self.monitor.remaining <= 0:
                break
        return best

    def _cut_further(self, node: Node) -> list[Node | None]:
        """Cut a node that cannot be split, for as long as that raises its bound."""
        cutoff, seconds = self.cutoff, self._seconds
        again = self.relaxation.bound(node.box, node.warm, node.bound, 0.0, cutoff, seconds)
        if self._visit(again) and again and again.bound <= node.bound + 1e-9 * abs(node.bound):
            self._stuck = min(self._stuck, again.bound)
            return []
        return [again]

    def _children(self, node: Node, choice: int) -> list[Node | None]:
        relaxation = self.relaxation
        entry, at = int(node.choices.entry[choice]), float(node.choices.at[choice])
        # With no split that cuts off the LP's point, it is the tangents that are lacking.
        tail = TAIL if node.choices.distance[choice, 0] > 0 else 0.0
        return [
            self._visit(
                relaxation.bound(
                    split(relaxation.layout, node.box, entry, at, upper),
                    node.warm,
                    node.bound,
                    tail,
                    self.cutoff,
                    self._seconds,
                )
            )
            for upper in (False, True)
        ]

    def _visit(self, node: Node | None) -> Node | None:
        self.monitor.count_nodes()
        if node is not None and node.solved:
            layout, shape = self.relaxation.layout, self.model.q_max.shape
            x, slots, free = node.warm.x, len(layout.switch), self.model.free
            binaries = x[slots : layout.first_heat]
            y = x[layout.first_free :][: len(free.low)]
            whole = np.where(free.whole, np.rint(y), y).clip(free.low, free.high)
            if float(binaries @ (1 - binaries)) < 1e-6 and (abs(y - whole) < 1e-6).all(
                where=free.whole
            ):
                working = (x[layout.switch] > 0.5) & (x[:slots] > 1e-10 * layout.size[:slots])
                q, z = (x[:slots] * working).reshape(shape), binaries[: shape[1]] > 0.5
                fractions = self.relaxation.fractions.reshape(*shape, 2).copy()
                value = evaluate(self.model, z, q, fractions, whole)
                sizes = 1e-7 * layout.size[layout.first_free :]
                if value < math.inf and any(
                    error_of(each, whole) > sizes[each["result"]] for each in free.relations
                ):
                    value = math.inf
                self.found(Point(value, z, q, fractions, whole))
        return node
