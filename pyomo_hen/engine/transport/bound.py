"""A lower bound on the total annual cost that needs no stages: docs/transport-bound.md."""

import functools
import math
import time

import numpy as np

from pyomo_hen.core.costs import Cost
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.support import require_support
from pyomo_hen.core.variants import as_new_design
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.transport.plant import Plant, TaskPlant, period_problem
from pyomo_hen.engine.transport.retrofit import RetrofitPlant
from pyomo_hen.engine.transport.tree import PeriodSearch

# Beside the superstructure's bound, the one for any shape gets this much work for each unit.
_ANY_SHAPE_SHARE = 0.2


class TransportBound:
    """A bound that rises with the work put in, and can be read at any time.

    With `any_shape` it holds for every network. Without, it may use what the problem's
    superstructure implies, and `any_shape_bound` is worked out on the side. `work` counts
    rough seconds, and the bound depends only on it and on the cutoffs, never on the clock.

    Given a Task, it bounds that task's goal, with its rows, bounds and variables. A plant's bound
    is for any shape, and its problem must be as `rating` leaves it.
    """

    def __init__(self, given: Problem | Task, any_shape: bool = False) -> None:
        task = None if isinstance(given, Problem) or given.is_plain_cost else given
        problems = [given] if isinstance(given, Problem) else [p.problem for p in given.parts]
        for problem in problems:
            require_support("the transport bound", problem)
            problem.require_costs()
        problem = max(problems, key=lambda problem: len(problem.periods))
        design = as_new_design(problem) if problem.is_plant else problem
        design.require_costs()
        self._weights = {p: weight for p, weight in enumerate(problem.weights) if weight > 0}
        self.work = self._offset = 0.0
        self._shapeless, self._staged = [], []
        for p, weight in self._weights.items():
            period = period_problem(design, p)
            if task is None or (task.minimises_cost and not task.around.streams):
                plant = RetrofitPlant(period, problem) if problem.is_plant else Plant(period)
                self._shapeless.append(PeriodSearch(plant, True, branches=any_shape))
            if not any_shape:
                plant = Plant(period) if task is None else TaskPlant(task, p, weight)
                self._staged.append(PeriodSearch(plant, False))
        if task is not None:
            model = task.eased()
            idle = np.delete(
                np.minimum(model.price, 0.0) * model.q_max, list(self._weights), axis=0
            )
            self._offset = model.offset + float(np.minimum(model.fixed, 0.0).sum() + idle.sum())
        self._weighted_work = dict.fromkeys([*self._staged, *self._shapeless], 0.0)
        self._cutoff = math.inf

    def improve(self, cutoff: float, seconds: float, work: float = math.inf) -> float:
        """Go on for `seconds` by the clock or for `work`, whichever ends first.

        `cutoff` is the cost of a known network, or infinity. Returns `bound`.
        """
        deadline, goal = time.monotonic() + seconds, self.work + work
        self._cutoff = cutoff
        if len(self._weights) == 1:
            (self._staged or self._shapeless)[0].cutoff = cutoff - self._offset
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
    def any_shape_bound(self) -> float | None:
        """No network of any structure costs less. None for a task with other costs or data."""
        return (
            self._weighted([search.bound for search in self._shapeless])
            if self._shapeless
            else None
        )

    @property
    def values(self) -> np.ndarray | None:
        """The task's variables where the bound is least: a good place to look for a design."""
        return self._staged[0].values

    @property
    def bound(self) -> float:
        """No network of the superstructure, or of any shape if that was asked, costs less."""
        both = zip(self._shapeless or self._staged, self._staged or self._shapeless, strict=True)
        return self._weighted([max(one.bound, other.bound) for one, other in both])

    def _weighted(self, bounds: list[float]) -> float:
        shares = (w * bound for w, bound in zip(self._weights.values(), bounds, strict=True))
        return min(self._offset + sum(shares), self._cutoff)


@functools.cache
def warm_transport() -> None:
    """Compile the bound, or load it from numba's cache, so that no time limit pays for that."""
    streams = (Stream("H", 400, 300, h=1, fcp=1), Stream("C", 290, 390, h=1, fcp=1))
    bound = TransportBound(Problem(streams=streams, emat=5, cost=Cost(1, 1)), any_shape=True)
    bound.improve(math.inf, math.inf, work=0.03)
