"""A lower bound on the total annual cost that needs no stages: docs/transport-bound.md."""

import dataclasses
import functools
import math
import time

from pyomo_hen.core.costs import Cost
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.support import require_support
from pyomo_hen.engine.transport.tree import PeriodSearch

# Beside the superstructure's bound, the one for any shape gets this much work for each unit.
_ANY_SHAPE_SHARE = 0.2


class TransportBound:
    """A bound that rises with the work put in, and can be read at any time.

    With `any_shape` it holds for every network. Without, it may use what the problem's
    superstructure implies, and `any_shape_bound` is worked out on the side. `work` counts
    rough seconds, and the bound depends only on it and on the cutoffs, never on the clock.
    """

    def __init__(self, problem: Problem, any_shape: bool = False) -> None:
        require_support("the transport bound", problem)
        problem.require_costs()
        self.work = 0.0
        self._periods = _periods(problem)
        self._free = [PeriodSearch(period, True, branches=any_shape) for period, _ in self._periods]
        self._staged = (
            [] if any_shape else [PeriodSearch(period, False) for period, _ in self._periods]
        )
        self._weighted_work = dict.fromkeys([*self._staged, *self._free], 0.0)
        self._cutoff = math.inf

    def improve(self, cutoff: float, seconds: float, work: float = math.inf) -> float:
        """Go on for `seconds` by the clock or for `work`, whichever ends first.

        `cutoff` is the cost of a known network, or infinity. Returns `bound`.
        """
        deadline, goal = time.monotonic() + seconds, self.work + work
        self._cutoff = cutoff
        if len(self._periods) == 1:
            (self._staged or self._free)[0].cutoff = cutoff
        while not self.finished:
            search = min(self._weighted_work, key=self._weighted_work.__getitem__)
            spent = next(search.steps, None)
            if spent is None:
                del self._weighted_work[search]
            else:
                self.work += spent
                aside = self._staged and search.any_shape
                self._weighted_work[search] += spent / _ANY_SHAPE_SHARE if aside else spent
            if self.work >= goal or time.monotonic() >= deadline:
                break
        return self.bound

    @property
    def finished(self) -> bool:
        """Whether more work would not raise a bound."""
        return not self._weighted_work

    @property
    def any_shape_bound(self) -> float:
        """No network of any structure costs less."""
        return self._weighted([search.bound for search in self._free])

    @property
    def bound(self) -> float:
        """No network of the superstructure, or of any shape if that was asked, costs less."""
        both = zip(self._free, self._staged or self._free, strict=True)
        return self._weighted([max(free.bound, staged.bound) for free, staged in both])

    def _weighted(self, bounds: list[float]) -> float:
        shares = (weight * bound for (_, weight), bound in zip(self._periods, bounds, strict=True))
        return min(sum(shares), self._cutoff)


@functools.cache
def warm_transport() -> None:
    """Compile the bound, or load it from numba's cache, so that no time limit pays for that."""
    streams = (Stream("H", 400, 300, h=1, fcp=1), Stream("C", 290, 390, h=1, fcp=1))
    bound = TransportBound(Problem(streams=streams, emat=5, cost=Cost(1, 1)), any_shape=True)
    bound.improve(math.inf, math.inf, work=0.03)


def _periods(problem: Problem) -> list[tuple[Problem, float]]:
    """Each period that has weight, as a problem that the network solves on its own."""
    if not problem.periods:
        return [(problem, 1.0)]
    optional = [dataclasses.replace(m, required=False, min_duty=None) for m in problem.matches]
    cap, periods = problem.design.max_impact, []
    for number, (period, weight) in enumerate(zip(problem.scenarios, problem.weights, strict=True)):
        if weight > 0:
            matches = optional if number else problem.matches
            impact = None if cap is None else cap / weight
            periods.append((period.replace(matches=matches, max_impact=impact), weight))
    return periods
