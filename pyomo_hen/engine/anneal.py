"""The annealer: a resumable search for good networks."""

import math

import numpy as np

from pyomo_hen.engine.anneal_chain import focus_on, keep, kept_point, new_chain
from pyomo_hen.engine.anneal_kernel import advance
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.polish import polish


class Annealer:
    """An anytime search. One seed and one sequence of calls give one result."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        self.model = model
        self.best: Point | None = None
        self._random = np.random.default_rng(seed)
        self._chain = new_chain(model, int(self._random.integers(2**63)))
        shape = model.q_max.shape
        self._empty = Point(
            math.inf, np.zeros(shape[1], bool), np.zeros(shape), np.ones((*shape, 2))
        )
        self._unit_cost, self._heat_price = _scales(model)
        self._strictness = 1.0
        self._left = self._runs = 0
        self._offers: list[Point] = []

    def offer(self, point: Point) -> None:
        """Search from a network found elsewhere. It need not be feasible."""
        polished = polish(self.model, point)
        self._record(polished)
        self._offers.append(polished or point)

    def run(self, effort: int) -> Point | None:
        """Do about `effort` more moves' worth of work, and give the best network so far."""
        while effort > 0:
            if not self._left:
                self._start()
            moves = min(effort, self._left)
            advance(self._chain, False, moves, self._temperature, self._cooling)
            self._temperature *= self._cooling**moves
            self._left -= moves
            effort -= moves
            if not self._left:
                point = polish(self.model, kept_point(self._chain))
                self._strictness = (
                    max(1.0, self._strictness * 0.8) if point else min(self._strictness * 3, 1e6)
                )
                self._record(point)
                effort -= 2000
        return self.best

    def _record(self, point: Point | None) -> None:
        if point and (self.best is None or point.value < self.best.value):
            self.best = point

    def _start(self) -> None:
        streams = len(self.model.is_hot)
        self._runs += 1
        self._left = int(500 * streams * self._runs)
        start, heat = self._empty, 0.5
        if self._offers:
            start, heat = self._offers.pop(), 0.05
        elif self.best and self._runs % 2:
            start, heat = self.best, 0.15
        self._temperature = heat * self._unit_cost
        self._cooling = (0.003 / heat) ** (1 / self._left)
        self._chain.status["fault_cost"] = self._strictness * self._unit_cost
        self._chain.status["heat_price"] = self._strictness * self._heat_price
        focus_on(self._chain, np.arange(streams))
        keep(self._chain, start)
        advance(self._chain, True, 0, 1.0, 1.0)


def _scales(model: Model) -> tuple[float, float]:
    """What a typical unit costs, and a price a kW above that of any real way to move heat."""
    if not len(model.hot):
        return 1.0, 1.0
    duty = np.maximum(model.q_max.max(axis=0), 1e-9) / 2
    approach = max(np.ptp(model.supply) / 8, model.emat, 1.0)
    capital = np.abs(model.fixed) + model.area_cost * (duty / model.u / approach) ** model.exponent
    price = np.abs(model.price).sum(axis=0).max()
    unit_cost = max(capital.mean(), 0.02 * price * duty.mean()) or 1.0
    return float(unit_cost), float(3 * (price + unit_cost / duty.mean()))
