"""The three ways to find the best network with a given structure."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.physics import evaluate
from pyomo_hen.engine.polish import polish
from pyomo_hen.engine.tree import Tree
from pyomo_hen.solvers.enumerate.ranges import MOST_COORDINATES, Freedom, Position, golden_search
from pyomo_hen.solvers.enumerate.splits import Splits, solve_kkt, solve_nlp

Offer = Callable[[Point | None], None]
_SPLIT_SOLVERS = {"nlp": solve_nlp, "kkt": solve_kkt}
# A rough search ranks a structure; one that comes this close to the best is searched again.
_ROUGH, _FINE, _CLOSE = 5e-3, 1e-5, 2e-3
_POLISH_EVERY = 8


def optimise(
    strategy: str, model: Model, start: Point, monitor: Monitor, offer: Offer
) -> Tree | None:
    """Offer the best network with the units of `start`.

    The global strategy returns its tree, which bounds the structure and may have more to do.
    It also takes the structures that have too many degrees of freedom for golden search.
    """
    if strategy != "global":
        freedom = Freedom(model, start)
        if len(freedom.coordinates) <= MOST_COORDINATES:
            search = _Golden(freedom, start.z, _SPLIT_SOLVERS[strategy], monitor)
            if search.least((), _ROUGH) < monitor.upper + _CLOSE * abs(monitor.upper):
                search.least((), _FINE)
                offer(search.best)
            return None

    calls = itertools.count(1)

    def found(point: Point) -> None:
        # With free splits an LP's point is seldom a network, so some others are polished too.
        if next(calls) % _POLISH_EVERY == 0 or point.value < monitor.upper:
            offer(polish(model, point) or point)

    offer(polish(model, start))
    fixed = model._replace(z_min=start.z, z_max=start.z, stages_alike=False)
    return Tree(fixed, False, monitor, found)


class _Golden:
    """Golden search on the energy, and within it on the binding approach."""

    def __init__(
        self,
        freedom: Freedom,
        z: np.ndarray,
        solve: Callable[[Splits], np.ndarray],
        monitor: Monitor,
    ) -> None:
        self.freedom, self.z, self.solve, self.monitor = freedom, z, solve, monitor
        self.best: Point | None = None

    def least(self, position: Position, tolerance: float) -> float:
        """The least cost found with the first coordinates at `position`."""
        if self.monitor.remaining <= 0:
            return math.inf
        if len(position) == len(self.freedom.coordinates):
            return self._cost(self.freedom.duties(position))
        ends = self.freedom.range(position)
        if ends is None:
            return math.inf
        return golden_search(lambda x: self.least((*position, x), tolerance), *ends, tolerance)[0]

    def _cost(self, q: np.ndarray) -> float:
        model, branches = self.freedom.model, self.freedom.branches
        fractions = np.ones((1, len(q), 2))
        if q[branches.unit].any():
            splits = Splits(model, branches, q, self.freedom.terminals(q))
            fractions[0, splits.unit, splits.side] = self.solve(splits)
        value = evaluate(model, self.z, q[None], fractions)
        if value < (self.best.value if self.best else math.inf):
            self.best = Point(value, self.z, q[None], fractions)
        return value
