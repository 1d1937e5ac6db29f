"""The search over networks of any shape: annealers, and the bound that needs no stages."""

import math
from collections.abc import Iterable
from dataclasses import replace

from pyomo_hen.core.costs import COST_FIELDS, Cost
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import relative_gap
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.annealing import EFFORT_A_SECOND, Annealing
from pyomo_hen.engine.looks import LEAST_GAIN
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.transport import TransportBound

STALLED_NOTE = (
    "The search ended before its time limit, as neither the network nor the bound was still "
    "improving."
)
# The annealers have stalled after so much work, times the cube of the streams, plus the least
# work, plus a multiple of the work at their last gain.
_PATIENCE, _LEAST_PATIENCE, _AFTER_A_GAIN = 0.03, 1.5, 4.0
# They wait this many times as long, until so many restarts have each found the best network.
_IN_DOUBT, _CONFIRMATIONS = 10.0, 3
# The bound is moving if the later half of its work gave one of these shares: of the gap or cost.
_SHARE_OF_GAP, _SHARE_OF_COST = 0.1, 5e-4
_LEAST_BOUND_WORK = 1.0
_MOST_EASED_WORK = 0.25
_GRACE = 0.1  # seconds past the time limit, in which a short turn can still give a network


class PathSearch(Annealing):
    def __init__(self, task: Task, monitor: Monitor) -> None:
        super().__init__(task, monitor)
        self.small = False  # there is no tree for a quick proof
        self._annealed = self._gained_at = self._counted = 0.0  # the work of all annealers
        self._level = math.inf  # at the last gain
        self._late_from = math.inf
        self._bounds: list[tuple[float, float]] = []  # the transport bound's work and value
        periods, streams = task.model.supply.shape
        self._patience = _LEAST_PATIENCE + _PATIENCE * streams**3 * periods**0.5
        self._ease_at = self._patience / 8

    def solve(self, starts: Iterable[Network | Point], reserve: float, later: float = 0.0) -> None:
        self.work += self._run_transport(0.0)  # its first step is quick, and no run lacks a bound
        super().solve(starts, reserve, later)

    def _new_transport(self) -> TransportBound:
        problem = self.task.problem
        priced = problem if self.task.minimises_cost else _impact_as_cost(problem)
        return TransportBound(priced, any_shape=True)

    def _run_transport(self, turn: float) -> float:
        work = super()._run_transport(turn)
        assert self.transport is not None
        self._bounds.append((self.transport.work, self.transport.bound))
        return work

    def _design(self, turn: float) -> float:
        self._annealed += turn
        if self._annealed > self._ease_at:
            self._ease_at = 8 * self._annealed
            return self._design_with_tolerances(min(self._annealed / 8, _MOST_EASED_WORK))
        return super()._design(turn)

    def _design_with_tolerances(self, work: float) -> float:
        """Some problems have a network, or a far cheaper one, only by what the check forgives."""
        annealer = Annealer(
            self.best.eased, self.monitor.options.seed + int(self._annealed), self.task.origin
        )
        if self.best.point is not None:
            annealer.offer(self.best.point, self._is_overdue)
        if point := annealer.run(int(work * EFFORT_A_SECOND), self._is_overdue):
            self.best.offer_polished(point, "annealer")
        return work

    def _is_overdue(self) -> bool:
        """Few candidates can still make many units, and so a long polish."""
        if self.monitor.remaining > 0:
            return False
        self._late_from = min(self._late_from, self.monitor.seconds)
        return super()._is_overdue() or self.monitor.seconds > self._late_from + _GRACE

    def _simplified(self, point: Point) -> None:
        """No tree is pruned by it."""

    def _bound_is_moving(self) -> bool:
        if self.transport is None or self.transport.finished:
            return self.transport is None
        work, bound = self._bounds[-1]
        earlier = next(value for then, value in self._bounds if then >= work / 2)
        shares = _SHARE_OF_GAP * (self.monitor.upper - bound), _SHARE_OF_COST * abs(bound)
        return work < _LEAST_BOUND_WORK or bound - earlier > min(shares)

    def _network_is_moving(self) -> bool:
        if relative_gap(self._level, self.monitor.upper) > LEAST_GAIN:
            self._level, self._gained_at = self.monitor.upper, self._annealed
        is_confirmed = self.annealer.times_found(self.monitor.upper) >= _CONFIRMATIONS
        patience = self._patience * (1.0 if is_confirmed else _IN_DOUBT)
        return self._annealed < patience + _AFTER_A_GAIN * self._gained_at

    def _weights(self) -> dict:
        """Whichever has stalled gets a small share. With other cores to anneal, the bound leads."""
        finished = self.transport is not None and self.transport.finished
        bounding = 0.0 if finished else (2.0 if self.chains else 0.75)
        return {
            self._design: 1.0 if self._network_is_moving() else 0.1,
            self._run_transport: bounding * (1.0 if self._bound_is_moving() else 0.1),
        }

    def _goes_on(self, reserve: float) -> bool:
        if self.work > min(self._patience / 4, 1.0):  # a quick proof needs no workers
            self._update_chains(reserve)
        if self.chains:
            self._annealed += (self.work - self._counted) * self.chains.count
        self._counted = self.work
        if self._network_is_moving() or self._bound_is_moving():
            return True
        self.monitor.note(STALLED_NOTE)
        return False


def _impact_as_cost(problem: Problem) -> Problem:
    """The problem in which a network costs its impact."""
    rates = problem.impact_rates()
    free: dict = dict.fromkeys(COST_FIELDS)
    return problem.replace(
        cost=Cost(0.0, 0.0),
        utilities=[replace(utility, price=rates[utility.name]) for utility in problem.utilities],
        matches=[replace(match, **free) for match in problem.matches],
    )
