"""Column generation: the search for prices that give a high bound, and the proof of it."""

import math
from collections.abc import Generator

import numpy as np

from pyomo_hen.engine.transport.master import COLUMN, DATA, Master, Solution, shares
from pyomo_hen.engine.transport.pairs import (
    AREA,
    EXPONENT,
    FAR,
    INSTALLED,
    LEAST_COST,
    SPAN,
    STREAM,
    Pairs,
)
from pyomo_hen.engine.transport.plant import Plant
from pyomo_hen.engine.transport.prices import Grid, PairLimits, Prices, price_shifts
from pyomo_hen.engine.transport.pricing import PRICE, PricingProblem, descend
from pyomo_hen.engine.transport.proof import BoxQueue, empty_queue, prove

_MOST_BOXES = 60_000
_STARTS_A_TURN = 2000
_LEAST_DUTY = 1e-5  # of the pair's most: smaller units would spoil the LP's scaling
_LONGEST_STEP, _SHORTEST_STEP = 0.6, 0.15  # from the centre towards the LP's prices
_LEVELS = 5
_FIRST_NODES = 8  # of a stream, at its breakpoints
_LARGEST_RADIUS = 1e6
_INFEASIBLE = 1e-6
_NEW_UNITS = 1
_POOL = 4
_GOOD_STEP = 0.5
_SHRINK = 0.8
_LEAST_RADIUS = 0.3
_PENALTY = 30.0
# Rough seconds of work.
_A_DESCENT, _A_BOX, _A_PROOF, _A_ROUND = 2e-5, 1e-6, 1e-5, 1e-3
_A_ZONE = 0.7  # times as much as a straight unit
_MOST_EFFORT = 10 * _MOST_BOXES  # of one proof, which cannot be interrupted


class ColumnGeneration:
    """The LP, its units, and the best prices so far. Long methods yield their work as they go."""

    def __init__(self, plant: Plant, pairs: Pairs, magnitude: float) -> None:
        self.pairs, self.magnitude = pairs, magnitude
        free = plant.variables.streams.tolist() if plant.variables else []
        bends = [starts[np.isfinite(starts)] for starts in plant.curves["start"][:-1]]
        bends = [own[:: math.ceil(len(own) / _FIRST_NODES)] for own in bends]
        self.grid = Grid(plant.streams, plant.curves, bends, free)
        self.loads = self.grid.loads[:, 1]
        self.limits = PairLimits(pairs, plant.variables)
        self.limits.add(plant.limits[: self.limits.room])
        self.centre = Prices(np.zeros(len(self.grid.depths)), np.zeros(0))
        self.radius = 1.0
        self.estimate = -math.inf  # the bound that the centre seems to give
        self.master = Master(pairs, self.grid, self.limits, magnitude)
        self.master.take_limits()
        self._random = np.random.default_rng(0)
        self._reach = np.minimum(pairs.table[:, SPAN : SPAN + 2], pairs.table[:, FAR : FAR + 2])
        self._best = np.repeat(self._reach, 2, axis=1) * [0, 0.5, 0, 0.5]  # each pair's unit
        pieces = np.isfinite(plant.curves["start"]).sum(axis=1)
        zones = pieces[pairs.table[:, STREAM : STREAM + 2].astype(int)].sum(axis=1) - 1
        self._effort = np.where(zones > 1, np.maximum(_A_ZONE * zones, 3.0), 1.0)
        self._queue = empty_queue(_MOST_BOXES)

    def _pricing(self, prices: Prices, weight: float = 1.0) -> PricingProblem:
        curves = self.grid.curves(prices.heat, self.limits.windows)
        table, fixed, price, constant, rates = self.limits.charges(prices.limits, weight)
        constant -= self.grid.heat_value(curves.nodes[:, PRICE])
        allowed = np.flatnonzero(~self.limits.closed())
        return PricingProblem(table, curves, fixed, price, constant, allowed, rates)

    def _bound(self, pricing: PricingProblem, shifts: np.ndarray) -> float:
        """The bound, if no unit gains once the streams' prices are raised by the `shifts`."""
        grid, limits = self.grid, self.limits
        if not np.isfinite(shifts).all():
            return -math.inf
        bound = pricing.constant - float(np.delete(shifts * self.loads, grid.free).sum())
        if limits.variables is not None:
            heat = pricing.curves.nodes[:, PRICE] + shifts[grid.stream]
            bound += grid.least_with_data(heat, limits.variables.ranges(limits.box), pricing.rates)
            bound -= 1e-10 * float(shifts[grid.free] @ self.loads[grid.free])
        return bound

    def _improve(
        self, pricing: PricingProblem, pair: np.ndarray, units: np.ndarray
    ) -> Generator[float, None, np.ndarray]:
        """Descend from these units and add the gainful ones. Returns each pair's best rate."""
        pairs, out, units = self.pairs, np.empty((len(pair), 3)), np.ascontiguousarray(units)
        for at in range(0, len(pair), _STARTS_A_TURN):
            part = slice(at, at + _STARTS_A_TURN)
            descend(pricing, pair[part], units[part], _LEVELS, out[part])
            yield _A_DESCENT * self._effort[pair[part]].sum()
        rate, mean, duty = out.T
        rate = rate + pricing.price[pair]
        order = np.lexsort((rate, pair))
        cheapest = order[np.unique(pair[order], return_index=True)[1]]
        self._best[pair[cheapest]] = units[cheapest]
        rates = np.zeros(len(pairs.fixed))
        rates[pair[cheapest]] = rate[cheapest]
        most = pairs.most[pair]
        good = np.flatnonzero((rate * most < -1e-7 * self.magnitude) & (duty > _LEAST_DUTY * most))
        good = good[np.argsort(rate[good] * np.sqrt(most[good]), kind="stable")]
        alike = np.round(units[good] / np.repeat(self._reach[pair[good]] + 1e-9, 2, axis=1) * 30)
        keys = alike @ [1, 61, 61**2, 61**3] + pair[good] * 61.0**4
        good = good[np.sort(np.unique(keys, return_index=True)[1])]
        good = good[: int(_NEW_UNITS * len(self.grid.depths)) + 10]
        columns = np.zeros(len(good), COLUMN)
        columns["pair"], columns["unit"], columns["heat"] = pair[good], units[good], most[good]
        columns["count"] = most[good] / duty[good]
        own, ratio = Pairs(*(array[pair[good]] for array in pairs)), duty[good] / mean[good]
        ratio = np.maximum(ratio - own.table[:, INSTALLED], 0.0)
        powers = np.stack([ratio, ratio ** own.table[:, EXPONENT]], axis=1)
        sizes = np.maximum(own.sizes[:, 0] * powers, own.sizes[:, 1])
        area = np.maximum(own.table[:, AREA] * powers[:, 1], own.table[:, LEAST_COST])
        columns["sizes"] = sizes * columns["count"][:, None]
        columns["cost"] = (own.fixed + area) * columns["count"] + own.price * own.most
        self.master.add(columns)
        return rates

    def _explore(
        self, prices: Prices, used: np.ndarray
    ) -> Generator[float, None, tuple[Prices, float]]:
        """The prices raised until no unit seems to gain, and the bound that they suggest."""
        pricing = self._pricing(prices)
        every = pricing.allowed
        used = used[(used["heat"] > 0) & np.isin(used["pair"], every)]
        some = self._random.permutation(every)[: len(self.grid.depths) // 2 + 5]
        fresh = np.sort(self._random.uniform(-0.3, 1.3, (len(some), 2, 2)), axis=2).clip(0, 1)
        fresh = (fresh * self._reach[some, :, None]).reshape(-1, 4)
        pair = np.concatenate([every, used["pair"], some])
        units = np.concatenate([self._best[every], used["unit"], fresh])
        yield _A_ROUND
        shifts = price_shifts(
            self.pairs, self.loads, (yield from self._improve(pricing, pair, units))
        )
        raised = prices._replace(heat=prices.heat + shifts[self.grid.stream])
        return raised, self._bound(pricing, shifts)

    def _add_empty_units(self, prices: Prices) -> bool:
        """Units with no duty, wherever a limit pays more for one than it costs."""
        gain = prices.limits @ self.limits.count - self.pairs.fixed
        pair = np.flatnonzero((gain > 1e-7 * self.magnitude) & ~self.limits.closed())
        pair = pair[np.argsort(-gain[pair], kind="stable")[: len(self.grid.depths)]]
        columns = np.zeros(len(pair), COLUMN)
        columns["pair"], columns["count"], columns["cost"] = pair, 1.0, self.pairs.fixed[pair]
        columns["unit"] = [0, 1, 0, 1]
        if len(pair):
            self.master.add(columns)
        return len(pair) > 0

    def converge(
        self, tolerance: float, rounds: int, cutoff: float
    ) -> Generator[float, None, Solution | None]:
        """Move the centre until it seems within `tolerance` of the best on this grid."""
        best, step = None, _LONGEST_STEP
        self.centre, value = yield from self._explore(self.centre, self.master.units[:0])
        sizes = len(self.loads) * np.sqrt(self.loads * self.loads.mean())[self.grid.stream]
        for _ in range(rounds):
            penalty = _PENALTY * self.magnitude * max(self.radius, 1.0)
            self.master.set_trust_region(
                self.centre.heat, self.radius * self.magnitude / sizes, penalty
            )
            solution = yield from self.master.solve()
            if solution is None:
                break
            best = solution
            self.master.drop_idle(int(_POOL * len(self.grid.depths)) + 50)
            if self._add_empty_units(solution.prices):
                continue
            if solution.value < value - 0.1 * tolerance:  # the descents missed a unit there
                self.centre, value = yield from self._explore(self.centre, solution.columns)
            infeasible = solution.infeasibility > _INFEASIBLE
            if solution.value - value < tolerance * (0.1 if infeasible else 1.0):
                break
            known = np.pad(self.centre.limits, (0, len(self.limits.lows) - len(self.centre.limits)))
            trial = Prices(
                (1 - step) * self.centre.heat + step * solution.prices.heat,
                (1 - step) * known + step * solution.prices.limits,
            )
            trial, reached = yield from self._explore(trial, solution.columns)
            promised = step * (solution.value - value)
            if infeasible and reached > value + _GOOD_STEP * promised:
                self.radius = min(self.radius * 2, _LARGEST_RADIUS)
            elif reached < value:
                self.radius = max(self.radius * _SHRINK, _LEAST_RADIUS)
            step = min(max(step * (1.3 if reached > value else 0.6), _SHORTEST_STEP), _LONGEST_STEP)
            if reached > value:
                self.centre, value = trial, reached
            if value > cutoff + tolerance:
                break
        self.estimate = value
        return best

    def certify(self, tolerance: float, weight: float = 1.0) -> Generator[float, None, float]:
        """The proved bound at the centre, within about `tolerance` of the best there.

        It bounds `weight` times the cost, so a positive one at weight 0 rules out any network.
        """
        pairs, pricing = self.pairs, self._pricing(self.centre, weight)
        ends = np.minimum(pairs.sides, len(self.loads))
        slack = tolerance / len(self.loads) / np.append(self.loads, np.inf)[ends].min(axis=1)
        rates, units = np.zeros(len(pairs.fixed)), self._best.copy()
        for pair in pricing.allowed:
            enough = -pricing.price[pair]
            queue = BoxQueue(
                *(own[: int(_MOST_EFFORT / self._effort[pair])] for own in self._queue)
            )
            rate, boxes = prove(pricing, pair, enough, slack[pair], queue, units[pair])
            rates[pair] = rate + pricing.price[pair]
            yield _A_PROOF + _A_BOX * boxes * self._effort[pair]
        moved = np.flatnonzero((units != self._best).any(axis=1))
        yield from self._improve(pricing, moved, units[moved])
        bound = self._bound(pricing, price_shifts(pairs, self.loads, rates))
        return bound if math.isfinite(bound) else -math.inf

    def refine(self, solution: Solution, growth: float) -> bool:
        """Halve the cells in whose first half the LP takes most heat that is not there."""
        grid = self.grid
        finer = grid.split(grid.cells)
        owner, node, heat = shares(self.pairs, finer, solution.columns)
        excess = np.bincount(node, heat * solution.amounts[owner], len(finer.depths)) - finer.supply
        for column, weight in zip(solution.data, solution.weights, strict=True):
            stream = grid.free[DATA - column["pair"]]
            excess[finer.nodes_of(stream)] -= weight * finer.supplied(stream, *column["unit"][:3])
        total = np.append(0.0, excess.cumsum())
        before = total[1:] - total[finer.first[finer.stream]]
        middle = grid.cells + np.arange(len(grid.cells)) + 1
        if len(finer.depths) != len(grid.depths) + len(middle):
            return False
        error = np.maximum(before[middle - 1], before[middle]).clip(0)
        drop = self.centre.heat[grid.cells] - self.centre.heat[grid.cells + 1]
        typical = self.magnitude / self.loads.sum()
        score = error * (drop.clip(0) + 0.02 * typical)
        score[grid.widths < 1e-3 * grid.depths[grid.cells + 1]] = 0.0
        chosen = np.argsort(-score, kind="stable")[: math.ceil(growth * len(grid.depths))]
        chosen = chosen[score[chosen] > 1e-7 * self.magnitude]
        if len(chosen) == 0:
            return False
        self.grid = grid.split(grid.cells[chosen])
        self.centre = self.centre._replace(heat=grid.interpolate(self.centre.heat, self.grid))
        units = self.master.units
        self.magnitude = max(self.magnitude, self.estimate)
        self.master = Master(self.pairs, self.grid, self.limits, self.magnitude)
        self.master.take_limits()
        self.master.add(units)
        return True
