"""The annealer: a resumable search for good networks.

The search is a series of restarts. Each begins from nothing, from a crossover of two elite
networks or from an offer, and then reheats a few streams at a time until that stops paying.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.tolerances import TIE
from pyomo_hen.engine.anneal.chain import ban, focus_on, keep, kept_point, new_chain
from pyomo_hen.engine.anneal.kernel import advance
from pyomo_hen.engine.anneal.starts import (
    any_unit,
    crossover,
    empty_point,
    neighbourhood,
    typical_costs,
    unit_cost,
)
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.paths import complexity
from pyomo_hen.engine.physics import KELVIN_SLACK
from pyomo_hen.engine.polish import polish_with_effort

# Temperatures and margins are shares of a unit's cost. Pairs are ranges, drawn on a log scale.
FRESH_TEMPERATURE = 0.35
CROSSOVER_TEMPERATURE = 0.02, 0.15
FEASIBILITY_TEMPERATURE = 0.05, 1.0
REHEAT_RANGE = 0.03, 3.0
WARMER, COOLER = 1.1, 0.85
LAST_TEMPERATURE = 0.005
DRIFT = 0.03  # how much worse a network a restart will move to, on average
# Paths can differ by far less than stages do, as by one more small unit. So reheats there can be
# cooler, and then so are their last temperature and the drift, as shares of theirs.
COOLEST_ON_PATHS, LAST_ON_PATHS, DRIFT_ON_PATHS = 0.002, 1 / 8, 0.4
# On paths a run charges each unit at least this share of its first temperature. Else cheap units
# multiply, and their polish takes seconds.
LEAST_CHARGE = 0.2
WORTH_POLISHING = 0.3
NOISE = 1e-4
# Lengths, in moves for each stream.
FIRST_MOVES = 80
FRESH_MOVES = 300
REHEAT_MOVES = 250
RESTART_MOVES = 3000
LONGEST_MOVES = 100  # for each pair of streams
RESTART_GROWTH = 2.5
PATIENCE = 2.0
NEIGHBOURHOOD_SIZE = 5, 24
ELITE_SIZE = 8
# Shares of the runs.
CROSSOVER_SHARE = 0.6
SOFT_SHARE = 0.5
BAN_SHARE = 0.4
APPROACH_PENALTY = 0.3, 1.5
# A plant's units all press on their areas, so nearly every move passes one for a while.
PENALTY_IN_PLANTS = 0.04, 0.6
MOST_PENALTY_FACTOR = 1e4


class _Run(NamedTuple):
    start: Point
    streams: np.ndarray
    temperature: float
    moves: float
    banned: int | None = None  # a unit whose match this run must do without


def _structure(point: Point) -> bytes:
    return point.z.tobytes() + point.layout.tobytes()


class Annealer:
    """An anytime search. One seed and one sequence of calls give one result."""

    def __init__(self, model: Model, seed: int = 0, origin: Point | None = None) -> None:
        """With an `origin`, such as a plant as it is, that stands in place of no network."""
        self.model, self._origin = model, origin or empty_point(model)
        self.best: Point | None = None
        self.also_below = -math.inf  # a caller that wants runners-up has these polished too
        self._random = np.random.default_rng(seed)
        self._chain = new_chain(model, int(self._random.integers(2**63)))
        self._streams = np.arange(len(model.is_hot))
        self._typical_cost, self._load_penalty = typical_costs(model)
        self._scale = self._typical_cost
        self._penalty_factor = 1.0  # grows while runs end infeasible
        self._reheat = 0.2
        self._offers: list[Point] = []
        self._elite: list[Point] = []
        self._current: Point | None = None
        self._infeasible: Point | None = None  # a restart's network, until it is first feasible
        self._restart_best: Point | None = None
        self._restarts = self._spent_before = self._spent = self._moves_left = self._budget = 0
        self._stalled = 0.0
        self._banned: int | None = None
        self._from_nothing = False  # whether this restart is
        self._fresh_ends: list[float] = []

    def offer(self, point: Point, stop: Callable[[], bool] = bool) -> None:
        """Search next from a network found elsewhere. It need not be feasible."""
        polished = polish_with_effort(self.model, point, stop)[0]
        if polished:
            known = self.best and abs(polished.value - self.best.value) < NOISE * self._scale
            self._note(polished)
            if known:
                return
        self._offers.append(polished or point._replace(value=math.inf))

    def run(self, effort: int, stop: Callable[[], bool] = bool) -> Point | None:
        """Do about `effort` more moves' worth of work, and give the best network so far.

        `stop` ends it early: on a large problem one polish takes seconds.
        """
        self._budget += effort
        while self._budget > 0 and not stop():
            if not self._moves_left:
                self._begin(self._next_run())
            moves = min(self._budget, self._moves_left)
            advance(self._chain, False, moves)
            self._moves_left -= moves
            self._budget -= moves
            if not self._moves_left:
                self._finish(stop)
        return self.best

    def structures(self) -> list[Point]:
        """The best point of each structure that a restart has ended on, the best first."""
        points = filter(None, (self.best, self._restart_best, *self._elite))
        found: dict[bytes, Point] = {}
        for point in sorted(points, key=lambda point: point.value):
            found.setdefault(_structure(point) + point.y[self.model.free.whole].tobytes(), point)
        return list(found.values())

    def times_found(self, value: float) -> int:
        """How many restarts from nothing have ended at this value."""
        return sum(end <= value + NOISE * self._scale for end in self._fresh_ends)

    def _draw(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self._random.random())

    def _next_run(self) -> _Run:
        count = len(self._streams)
        if self._infeasible and not self._offers:
            return self._feasibility_run(self._infeasible)
        # No restart takes much more than all before it, so that large problems get long anneals.
        overdue = self._spent > RESTART_GROWTH * self._spent_before + RESTART_MOVES * count
        if self._offers or overdue or self._stalled > PATIENCE * count**0.5 * self._restarts**0.25:
            self._end_restart()
        if self._current is None:
            self._restarts, self._spent_before = self._restarts + 1, self._spent
            self._stalled, self._penalty_factor = 0.0, self._draw(1.0, self._penalty_factor)
            self._from_nothing = False
            if not self._offers:
                run = self._first_run()
                self._from_nothing = run.start is self._origin
                return run
            start = self._offers.pop(0)
            if math.isinf(start.value):
                return self._feasibility_run(start)
            self._current = self._restart_best = start
        size = int(self._draw(*NEIGHBOURHOOD_SIZE))
        streams = neighbourhood(self.model, self._current, size, self._random)
        self._stalled += len(streams) / count
        moves = REHEAT_MOVES * len(streams) * self._restarts**0.25
        banned = None
        if self._random.random() < BAN_SHARE:
            banned = any_unit(self.model, self._current, streams, self._random)
        return _Run(self._current, streams, self._reheat * self._draw(0.5, 2.0), moves, banned)

    def _feasibility_run(self, start: Point) -> _Run:
        moves = FRESH_MOVES * len(self._streams) * self._restarts**0.25
        return _Run(
            start,
            self._streams,
            self._draw(*FEASIBILITY_TEMPERATURE) * self._draw(1, self._penalty_factor**0.7),
            moves,
        )

    def _first_run(self) -> _Run:
        count = len(self._streams)
        if self._restarts == 1:
            moves = min(FRESH_MOVES * count, 2000.0 + FIRST_MOVES * count)
            return _Run(self._origin, self._streams, FRESH_TEMPERATURE, moves)
        if len(self._elite) >= 3 and self._random.random() < CROSSOVER_SHARE:
            one, two = self._random.choice(len(self._elite), 2, replace=False)
            start = crossover(self.model, self._elite[one], self._elite[two], self._random)
            return _Run(
                start, self._streams, self._draw(*CROSSOVER_TEMPERATURE), 2 * FRESH_MOVES * count
            )
        moves = FRESH_MOVES * count * min(self._restarts, 100) ** 0.5
        moves = max(moves, min(self._spent / 2, LONGEST_MOVES * count**2))
        temperature = self._draw(FRESH_TEMPERATURE, max(FRESH_TEMPERATURE, 4 * self._reheat))
        return _Run(self._origin, self._streams, temperature, moves)

    def _end_restart(self) -> None:
        point = self._restart_best
        self._current = self._restart_best = self._infeasible = None
        if point and self._from_nothing:
            self._fresh_ends.append(point.value)
        if point and all(abs(point.value - e.value) > NOISE * self._scale for e in self._elite):
            self._elite = sorted([*self._elite, point], key=lambda e: e.value)[:ELITE_SIZE]

    def _begin(self, run: _Run) -> None:
        self._moves_left = int(run.moves * len(self.model.supply) ** 0.5)
        self._spent += self._moves_left
        status = self._chain.status[0]
        status["temperature"] = run.temperature * self._scale
        last = min(LAST_TEMPERATURE, LAST_ON_PATHS * run.temperature if self.model.on_paths else 1)
        status["cooling"] = (last / run.temperature) ** (1 / self._moves_left)
        # A reheat that kept from its first move would mostly give back its own start.
        halfway = self._scale * math.sqrt(run.temperature * last)
        status["keep_below"] = halfway if self._current else math.inf
        status["violation_penalty"] = self._penalty_factor**0.5 * self._typical_cost
        status["load_penalty"] = self._penalty_factor * self._load_penalty
        shares = PENALTY_IN_PLANTS if len(self._chain.owners) else APPROACH_PENALTY
        status["approach_penalty"] = status["load_penalty"] * self._draw(*shares)
        soft = self._random.random() < SOFT_SHARE
        status["approach_slack"] = soft * np.ptp(self.model.supply) / 8 + KELVIN_SLACK
        if self.model.on_paths:
            least = LEAST_CHARGE * status["temperature"] * (self.model.group[:, 0] < 0)
            self._chain.units["fixed"] = np.maximum(self.model.fixed, least)
        focus_on(self._chain, run.streams)
        self._banned = run.banned
        ban(self._chain, self.model, run.banned)
        keep(self._chain, run.start)
        advance(self._chain, True, 0)
        self._budget -= 300 + self.model.q_max.size // 30  # the setting up, in moves

    def _finish(self, stop: Callable[[], bool]) -> None:
        """Polish what the run found, if it promises anything."""
        found, current = kept_point(self._chain), self._current
        surcharge = self._chain.units["fixed"][found.z] - self.model.fixed[found.z]
        found = found._replace(value=found.value - surcharge.sum())
        if current:
            excess = (found.value + self.model.offset - current.value) / self._scale
            same = abs(excess) < 1e-9 or (excess > 0 and _structure(found) == _structure(current))
            same = same and not (self.model.on_paths and complexity(found) < complexity(current))
            wanted = found.value + self.model.offset < self.also_below + DRIFT * self._scale
            if same or (excess > WORTH_POLISHING and not wanted):
                self._adapt(excess if excess > WORTH_POLISHING else 0.0)
                return
        point, effort = polish_with_effort(self.model, found, stop)
        self._budget -= effort
        if point:
            self._penalty_factor, self._infeasible = max(0.8 * self._penalty_factor, 1.0), None
            self._consider(point)
        else:
            self._infeasible = (
                None if current or self._penalty_factor == MOST_PENALTY_FACTOR else found
            )
            self._penalty_factor = min(3 * self._penalty_factor, MOST_PENALTY_FACTOR)

    def _consider(self, point: Point) -> None:
        excess = (point.value - self._current.value) / self._scale if self._current else -math.inf
        self._adapt(excess)
        drift = min(DRIFT, DRIFT_ON_PATHS * self._reheat if self.model.on_paths else 1)
        if excess < drift * self._random.exponential():
            self._current = point
        if not self._restart_best or point.value < self._restart_best.value - NOISE * self._scale:
            self._restart_best, self._stalled = point, 0.0
        self._note(point)

    def _adapt(self, excess: float) -> None:
        """Reheat more when runs come back to where they began, and less when they end worse."""
        if self._banned is not None:
            return
        factor = WARMER if abs(excess) < NOISE else COOLER if excess > 0 else 1.0
        coolest = COOLEST_ON_PATHS if self.model.on_paths else REHEAT_RANGE[0]
        self._reheat = min(max(self._reheat * factor, coolest), REHEAT_RANGE[1])

    def _beats(self, point: Point, other: Point) -> bool:
        """On paths, of two that cost the same the simpler wins."""
        if self.model.on_paths and abs(point.value - other.value) <= TIE / 4 * abs(other.value):
            return (complexity(point), point.value) < (complexity(other), other.value)
        return point.value < other.value

    def _note(self, point: Point) -> None:
        if self.best is None or self._beats(point, self.best):
            self.best = point
            self._scale = unit_cost(self.model, point) or self._typical_cost
