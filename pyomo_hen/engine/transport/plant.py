"""What the transport bound is for: one period of a problem, or of a task with all that it adds."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from pyomo_hen.core.costs import not_required
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.tolerances import KELVIN_ROUNDING, KELVIN_TOLERANCE, eased_load
from pyomo_hen.engine.chords import curve_of, curve_table
from pyomo_hen.engine.task import Task, sides_of
from pyomo_hen.engine.transport.limits import (
    PairLimit,
    UtilityLimits,
    problem_limits,
    utility_limits,
)
from pyomo_hen.engine.transport.pairs import (
    AREA,
    CONDUCTANCE,
    GAP,
    LEAST_COST,
    ROOM,
    STREAM,
    Pairs,
    list_pairs,
    ordered_sides,
)
from pyomo_hen.engine.transport.variables import Variables


def period_problem(problem: Problem, number: int) -> Problem:
    """A period as a problem that the network solves on its own."""
    if not problem.periods:
        return problem
    optional = list(map(not_required, problem.matches))
    cap, weight = problem.design.max_impact, problem.weights[number]
    return problem.scenarios[number].replace(
        matches=optional if number else problem.matches,
        max_impact=None if cap is None or not weight else cap / weight,
    )


class Plant:
    """Networks side by side. Sides are numbered as in a task: all streams, then all utilities.

    After `set_up`, `floor` bounds all of the objective but the capital, and `running` is the
    utilities' part of that.
    """

    def __init__(self, *problems: Problem, easing: float = 0.0) -> None:
        self.problems, self.easing = problems, easing
        sides = list(map(ordered_sides, problems))
        self.streams = [stream for streams, _ in sides for stream in streams]
        self.loads = np.array([eased_load(stream) for stream in self.streams])
        self.prices = np.array([u.price for _, utilities in sides for u in utilities], float)
        counts = np.array([[len(streams), len(utilities)] for streams, utilities in sides])
        firsts = counts.cumsum(axis=0) - counts + [0, len(self.streams)]
        self._numbers = [
            np.append(a + np.arange(m), b + np.arange(n))
            for (a, b), (m, n) in zip(firsts, counts, strict=True)
        ]
        # Whether a stream's units start and end at its stage boundaries.
        aligned = [problem.design.mixing != "non-isothermal" for problem in problems]
        self.aligned = np.repeat(aligned, counts[:, 0])
        self.variables: Variables | None = None
        pieces = [
            curve_of(each, s) for each, (own, _) in zip(problems, sides, strict=True) for s in own
        ]
        self.curves = curve_table([pieces])[0]
        self.floor, self.running = (
            float(self.prices.clip(max=0).sum() * self.loads[:, 1].sum()),
            0.0,
        )
        self.limits: list[PairLimit] = []
        self._utilities: list[UtilityLimits] = []

    def bound_utilities(self) -> None:
        """The first step, which is quick."""
        utilities = self._utilities
        for problem, numbers in zip(self.problems, self._numbers, strict=True):
            streams, others = np.split(numbers, [len(problem.streams)])
            prices = self.prices[others - len(self.streams)]
            utilities.append(utility_limits(problem, self.loads[streams], prices, self.easing))
            self.running += utilities[-1].cost
        if self.floor > -math.inf:
            self.floor = self.running

    def set_up(self, any_shape: bool) -> Generator[float, None, Pairs]:
        """List the pairs, and work out `floor` and `limits`."""
        lists: list[Pairs] = []
        for problem, numbers, own in zip(
            self.problems, self._numbers, self._utilities, strict=True
        ):
            pairs = yield from list_pairs(problem, any_shape, self.easing)
            local = self._costed(pairs, numbers)
            first = sum(len(each.fixed) for each in lists)
            limits = problem_limits(problem, local, own)
            self.limits += [limit._replace(pairs=limit.pairs + first) for limit in limits]
            streams = local.table[:, STREAM : STREAM + 2]
            streams[streams >= 0] += numbers[0]
            lists.append(local._replace(sides=numbers[local.sides]))
        return Pairs(*map(np.concatenate, zip(*lists, strict=True)))

    def _costed(self, pairs: Pairs, numbers: np.ndarray) -> Pairs:
        return pairs

    def counted_sets(self, pairs: Pairs) -> list[np.ndarray]:
        """The sets of pairs whose units a tree may count: all, each stream's, and each alone."""
        own = (np.flatnonzero((pairs.sides == k).any(axis=1)) for k in range(len(self.streams)))
        every = np.arange(len(pairs.fixed))
        return [every, *(members for members in own if len(members) > 1), *every[:, None]]


class TaskPlant(Plant):
    """A pair takes the least cost and the widest limits that its units have in any stage."""

    def __init__(self, task: Task, period: int, weight: float) -> None:
        problems = (period_problem(p.problem, period * (period < p.periods)) for p in task.parts)
        super().__init__(*problems, easing=task.around.easing)
        self.task, self.period = task, period
        self.model = model = task.eased()
        self._price = model.price[period] / weight
        self._size = len(self.streams) + len(self.prices)
        self._codes = np.stack(sides_of(model), axis=1) @ [self._size, 1]
        if len(model.free.low):
            self.variables = Variables(model, period)
            self.loads[self.variables.streams, 0] = model.load_min[period, self.variables.streams]
        served = model.z_max & (model.utility >= 0)
        least = np.full(len(self.prices), math.inf)
        np.minimum.at(least, model.utility[served], self._price[served])
        self.prices = np.where(np.isfinite(least), np.maximum(least, 0.0), 0.0)
        self.floor = -math.inf

    def set_up(self, any_shape: bool) -> Generator[float, None, Pairs]:
        pairs = yield from super().set_up(any_shape)
        self.limits += self._task_limits(pairs)
        self.floor = self.running + float(np.minimum(pairs.price, 0.0) @ pairs.most)
        if self.variables is not None:
            self.limits += self.variables.links
            self.floor += self.variables.least(self.variables.cost, self.variables.root)
        return pairs

    def _least(self, codes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each pair, the least of its possible units' values; infinite if it has none."""
        least, possible = np.full(self._size**2, math.inf), self.model.z_max
        np.minimum.at(least, self._codes[possible], values[possible])
        return least[codes]

    def _costed(self, pairs: Pairs, numbers: np.ndarray) -> Pairs:
        model, codes = self.model, numbers[pairs.sides] @ [self._size, 1]
        keep = np.isfinite(self._least(codes, model.u))
        table, codes = pairs.table[keep], codes[keep]
        table[:, AREA] = self._least(codes, model.area_cost * model.u**-model.exponent)
        table[:, LEAST_COST] = self._least(codes, model.area_cost * model.area_min**model.exponent)
        table[:, CONDUCTANCE] = -self._least(codes, -model.u * model.area_max)
        # The model's approaches include its lift of the hot sides, which is within the tolerance.
        ends = model.approach[self.period].min(axis=1)
        approach = self._least(codes, np.where(model.zoned, model.inner_approach, ends))
        approach -= KELVIN_TOLERANCE + KELVIN_ROUNDING
        table[:, ROOM] = np.minimum(table[:, ROOM], table[:, GAP] - approach)
        fixed, price = self._least(codes, model.fixed.clip(0)), self._least(codes, self._price)
        live = (table[:, ROOM] > 0) | (table[:, ROOM] == pairs.table[keep, ROOM])
        sizes = pairs.sizes[keep]
        for kind, power in enumerate((1.0, model.exponent)):
            sizes[:, 1, kind] = self._least(codes, model.area_min**power)
        costed = table, pairs.sides[keep], fixed, price, pairs.most[keep], sizes
        return Pairs(*(array[live] for array in costed))

    def _task_limits(self, pairs: Pairs) -> Iterator[PairLimit]:
        """The caller's rows, with the coefficient for each pair that is easiest to meet."""
        codes, every, seen = pairs.sides @ [self._size, 1], np.arange(len(pairs.fixed)), set()
        # These cannot work in this period, but may exist for another.
        unlisted = self.model.z_max & ~np.isin(self._codes, codes)
        for row in self.task.extra_rows:
            q, z, y = self.task.split(self.task.spread(row))
            if np.delete(q, self.period, axis=0).any():
                continue
            for sign, end in zip((1, -1), row.eased(1.0), strict=True):
                heat, units = (-self._least(codes, -sign * own) for own in (q[self.period], z))
                idle = float(np.maximum(sign * z, 0.0)[unlisted].sum())
                weights = np.zeros((2, len(z))) if row.sizes is None else row.sizes
                areas = np.stack([self._least(codes, own) for own in weights], axis=1)
                limit = PairLimit(every, heat, units, sign * end - idle, sign * y, areas)
                least = self.variables.least(sign * y, self.variables.root) if self.variables else 0
                binds = least < limit.low or (
                    math.isfinite(end) and min(*heat, *units, *-areas.ravel(), 0) < 0
                )
                key = (
                    heat.tobytes(),
                    units.tobytes(),
                    areas.tobytes(),
                    limit.low,
                    (sign * y).tobytes(),
                )
                if binds and key not in seen:
                    seen.add(key)
                    yield limit
