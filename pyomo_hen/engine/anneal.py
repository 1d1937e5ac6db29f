"""The annealer: a resumable search for good networks.

The search is a series of lines. A line starts from nothing, from two earlier lines' networks
or from an offer, and then reheats a few streams at a time until that stops paying.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.anneal_chain import focus_on, keep, kept_point, new_chain
from pyomo_hen.engine.anneal_kernel import advance
from pyomo_hen.engine.anneal_starts import blend, empty_point, region, typical_costs, unit_cost
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.physics import KELVIN_SLACK
from pyomo_hen.engine.polish import polish_with_effort

# Temperatures and margins are shares of a unit's cost. Pairs are ranges, drawn on a log scale.
FRESH_HEAT = 0.3, 3.0
BLEND_HEAT = 0.02, 0.15
REHEAT = 0.03, 3.0
LAST_HEAT = 0.005
DRIFT = 0.03  # how much worse a network a line will move to, on average
WORTH_POLISHING = 0.3
NOISE = 1e-4
FRESH_MOVES = 300  # a stream
REHEAT_MOVES = 250
REGION_SIZE = 5, 16
PATIENCE = 2.0
ELITE_SIZE = 8
BLEND_SHARE = 0.6
SOFT_SHARE = 0.5
SQUEEZE_PRICE = 0.3, 1.5
RUN_EFFORT = 300  # setting a run up, in moves


class _Run(NamedTuple):
    start: Point
    streams: np.ndarray
    heat: float
    moves: float


class Annealer:
    """An anytime search. One seed and one sequence of calls give one result."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        self.model = model
        self.best: Point | None = None
        self._random = np.random.default_rng(seed)
        self._chain = new_chain(model, int(self._random.integers(2**63)))
        self._streams = np.arange(len(model.is_hot))
        self._fault_cost, self._heat_price = typical_costs(model)
        self._scale = self._fault_cost
        self._strictness = 1.0  # multiplies every penalty, and grows while runs end infeasible
        self._reheat = 0.2
        self._offers: list[Point] = []
        self._elite: list[Point] = []
        self._current: Point | None = None
        self._line_best: Point | None = None
        self._lines = self._moves_left = self._debt = 0
        self._stalled = 0.0

    def offer(self, point: Point) -> None:
        """Search next from a network found elsewhere. It need not be feasible."""
        polished = polish_with_effort(self.model, point)[0]
        if polished:
            self._note(polished)
        self._offers.append(polished or point._replace(value=math.inf))

    def run(self, effort: int) -> Point | None:
        """Do about `effort` more moves' worth of work, and give the best network so far."""
        self._debt -= effort
        while self._debt < 0:
            if not self._moves_left:
                self._begin(self._next_run())
            moves = min(-self._debt, self._moves_left)
            advance(self._chain, False, moves)
            self._moves_left -= moves
            self._debt += moves
            if not self._moves_left:
                self._finish()
        return self.best

    def _draw(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self._random.random())

    def _next_run(self) -> _Run:
        count = len(self._streams)
        if self._offers or self._stalled > PATIENCE * count**0.5 * self._lines**0.25:
            self._end_line()
        if self._current is None:
            self._lines += 1
            self._stalled = 0.0
            if not self._offers:
                return self._first_run()
            start = self._offers.pop()
            if math.isinf(start.value):
                return _Run(start, self._streams, self._draw(*BLEND_HEAT), FRESH_MOVES * count)
            self._current = self._line_best = start
        size = int(self._draw(*REGION_SIZE))
        streams = region(self.model, self._current, size, self._random)
        self._stalled += len(streams) / count
        moves = REHEAT_MOVES * len(streams) * self._lines**0.25
        return _Run(self._current, streams, self._reheat * self._draw(0.5, 2.0), moves)

    def _first_run(self) -> _Run:
        count = len(self._streams)
        if len(self._elite) >= 3 and self._random.random() < BLEND_SHARE:
            one, two = self._random.choice(len(self._elite), 2, replace=False)
            start = blend(self.model, self._elite[one], self._elite[two], self._random)
            return _Run(start, self._streams, self._draw(*BLEND_HEAT), 2 * FRESH_MOVES * count)
        moves = FRESH_MOVES * count * min(self._lines, 100) ** 0.5
        return _Run(empty_point(self.model), self._streams, self._draw(*FRESH_HEAT), moves)

    def _end_line(self) -> None:
        point, self._current, self._line_best = self._line_best, None, None
        if point and all(abs(point.value - e.value) > NOISE * self._scale for e in self._elite):
            self._elite = sorted([*self._elite, point], key=lambda e: e.value)[:ELITE_SIZE]

    def _begin(self, run: _Run) -> None:
        self._moves_left = int(run.moves)
        status = self._chain.status[0]
        status["temperature"] = run.heat * self._scale
        status["cooling"] = (LAST_HEAT / run.heat) ** (1 / self._moves_left)
        # A reheat that kept from its first move would mostly give back its own start.
        halfway = self._scale * math.sqrt(run.heat * LAST_HEAT)
        status["keep_below"] = halfway if self._current else math.inf
        status["fault_cost"] = self._strictness * self._fault_cost
        status["heat_price"] = self._strictness * self._heat_price
        status["squeeze_price"] = status["heat_price"] * self._draw(*SQUEEZE_PRICE)
        soft = self._random.random() < SOFT_SHARE
        status["give"] = soft * np.ptp(self.model.supply) / 8 + KELVIN_SLACK
        focus_on(self._chain, run.streams)
        keep(self._chain, run.start)
        advance(self._chain, True, 0)
        self._debt += RUN_EFFORT

    def _finish(self) -> None:
        """Polish what the run found, if it promises anything, and move the line on."""
        found, current = kept_point(self._chain), self._current
        value = found.value + self.model.offset
        if current:
            excess = (value - current.value) / self._scale
            if excess > WORTH_POLISHING:
                return self._adapt(excess)
            if abs(excess) < 1e-9 or (excess > 0 and np.array_equal(found.z, current.z)):
                return self._adapt(0.0)
        point, effort = polish_with_effort(self.model, found)
        self._debt += effort
        if not point:
            self._strictness = min(3 * self._strictness, 1e6)
            return None
        self._strictness = max(0.8 * self._strictness, 1.0)
        excess = (point.value - current.value) / self._scale if current else -math.inf
        self._adapt(excess)
        if excess < DRIFT * self._random.exponential():
            self._current = point
        if not self._line_best or point.value < self._line_best.value - NOISE * self._scale:
            self._line_best, self._stalled = point, 0.0
        return self._note(point)

    def _adapt(self, excess: float) -> None:
        """Reheat more when runs come back to where they began, and less when they end worse."""
        factor = 1.1 if abs(excess) < NOISE else 0.85 if excess > 0 else 1.0
        self._reheat = min(max(self._reheat * factor, REHEAT[0]), REHEAT[1])

    def _note(self, point: Point) -> None:
        if self.best is None or point.value < self.best.value:
            self.best = point
            self._scale = unit_cost(self.model, point) or self._fault_cost
