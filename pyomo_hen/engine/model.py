"""A problem as arrays, for compiled code, and the way back to a Network."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pyomo_hen.core.means import MEANS
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import MIXINGS
from pyomo_hen.core.stages import places_in
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.tolerances import (
    RELATIVE_TOLERANCE,
    eased_approach,
    eased_range,
    reachable_load,
    supply_range,
)
from pyomo_hen.core.units import Place

LMTD, CHEN, PATERSON, ARITHMETIC = range(len(MEANS))
NO_SPLITS, ISOTHERMAL, NON_ISOTHERMAL = range(len(MIXINGS))
_ROUNDING = 1e-9  # all that a user's row is forgiven


@dataclass(frozen=True)
class Linear:
    """A linear function of duties, by (place, period), and of existence, by place."""

    duty: Mapping[tuple[Place, int], float] = field(default_factory=dict)
    exists: Mapping[Place, float] = field(default_factory=dict)
    constant: float = 0.0


class LinearConstraint(NamedTuple):
    """The constraint `low <= body <= high`."""

    body: Linear
    low: float
    high: float


@dataclass(frozen=True)
class Goal:
    """Minimise `linear` plus each unit's annual area cost times its weight (>= 0)."""

    linear: Linear
    area_weights: Mapping[Place, float] = field(default_factory=dict)


class Model(NamedTuple):
    """P periods, N process streams and U candidate units, sorted by stage.

    A unit's `hot` or `cold` is -1 where that side is a utility. The objective is
    `offset + price . q + sum(z * (fixed + area_cost * area**exponent))`.
    Rows are sparse, over the vector `[q.ravel(), z]`.
    """

    stages: int
    mean: int
    mixing: int
    emat: float
    is_hot: np.ndarray  # [N]
    supply: np.ndarray  # [P, N], measured from the coldest supply
    slope: np.ndarray  # [P, N], 1 / FCp, or 0 for a phase change
    load_min: np.ndarray  # [P, N]
    load_max: np.ndarray  # [P, N]
    hot: np.ndarray  # [U]
    cold: np.ndarray  # [U]
    stage: np.ndarray  # [U]
    utility: np.ndarray  # [U], its number, or -1 for a process exchanger
    utility_in: np.ndarray  # [U]
    utility_out: np.ndarray  # [U]
    u: np.ndarray  # [U]
    fixed: np.ndarray  # [U]
    area_cost: np.ndarray  # [U]
    exponent: np.ndarray  # [U]
    price: np.ndarray  # [P, U]
    offset: float
    q_min: np.ndarray  # [P, U]
    q_max: np.ndarray  # [P, U]
    z_min: np.ndarray  # [U]
    z_max: np.ndarray  # [U]
    group: np.ndarray  # [U, 2], up to two groups in which one unit may exist, or -1
    row_start: np.ndarray
    row_index: np.ndarray
    row_value: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray
    stages_alike: bool  # no row, bound or cost tells one inner stage from another


class Point(NamedTuple):
    """A network as arrays. `fractions` count only with non-isothermal mixing."""

    value: float
    z: np.ndarray  # [U], bool
    q: np.ndarray  # [P, U]
    fractions: np.ndarray  # [P, U, 2], the share of the hot and of the cold stream's flow


def utility_terms(superstructure: Superstructure, rates: Mapping[str, float]) -> Linear:
    """The sum over utilities of rate times weighted mean load."""
    weights = superstructure.problem.weights
    return Linear(
        {
            (place, period): weight * rate
            for name, rate in rates.items()
            for place in superstructure.places_of(name)
            for period, weight in enumerate(weights)
        }
    )


def running_cost(superstructure: Superstructure) -> Linear:
    """The annual cost of the utilities."""
    prices = {u.name: u.price or 0.0 for u in superstructure.problem.utilities}
    return utility_terms(superstructure, prices)


def cost_goal(superstructure: Superstructure) -> Goal:
    """The total annual cost."""
    fixed = {unit.place: unit.sizing.fixed for unit in superstructure.candidates}
    return Goal(Linear(running_cost(superstructure).duty, fixed), dict.fromkeys(fixed, 1.0))


def impact_goal(superstructure: Superstructure) -> Goal:
    """The annual impact."""
    superstructure.problem.require_impacts()
    return Goal(utility_terms(superstructure, superstructure.problem.impact_rates()))


class _ModelRow(NamedTuple):
    """A row over `[q.ravel(), z]`, and the share by which its limits may be missed."""

    columns: np.ndarray
    values: np.ndarray
    low: float
    high: float
    tolerance: float


class Task:
    """What the engine solves: a superstructure, a goal and a user's extra rows.

    `model` has the problem's limits as they are stated. See `eased` for those of the check.
    """

    def __init__(
        self,
        superstructure: Superstructure,
        goal: Goal | None = None,
        rows: Iterable[LinearConstraint] = (),
    ) -> None:
        self.superstructure = superstructure
        self.problem = superstructure.problem
        if self.problem.design.stages is None:
            self.problem = self.problem.replace(stages=superstructure.stages)
        self.minimises_cost = goal is None
        self.extra_rows = list(rows)
        self.is_plain_cost = self.minimises_cost and not self.extra_rows
        self.stream_names = sorted(stream.name for stream in self.problem.streams)
        # A million candidates are only the stages' copies of far fewer kinds.
        heaters, inner = len(superstructure.heaters), len(superstructure.inner)
        self._kinds = [*superstructure.heaters, *superstructure.inner, *superstructure.coolers]
        self._kind_at = {unit.place: number for number, unit in enumerate(self._kinds)}
        first, middle, last = np.split(np.arange(len(self._kinds)), [heaters, heaters + inner])
        self._kind = np.concatenate([first, np.tile(middle, superstructure.stages), last])
        self._rows = [*self._problem_rows(), *(self._row(r, _ROUNDING) for r in self.extra_rows)]
        self.model = self._model(goal)
        # Whether units may merge, or move to and from the ends, without the task noticing.
        self.plain = self.is_plain_cost or (not self.extra_rows and self._costs_ignore_stages())

    @cached_property
    def places(self) -> list[Place]:
        return [unit.place for unit in self.superstructure.candidates]

    @cached_property
    def index(self) -> dict[Place, int]:
        return {place: index for index, place in enumerate(self.places)}

    def _number(self, place: Place) -> int:
        """Like `index`, without listing every candidate."""
        hot, cold, stage = place
        inner = min(max(stage, 1), self.problem.stages)
        kind = self._kind_at[hot, cold, 1 if stage == inner else stage]
        return kind + (inner - 1) * len(self.superstructure.inner)

    def _model(self, goal: Goal | None) -> Model:
        problem, kinds, stages = self.problem, self._kinds, self.problem.stages
        streams = [[s.stream(name) for name in self.stream_names] for s in problem.scenarios]
        number = {name: index for index, name in enumerate(self.stream_names)}
        utilities = sorted(problem.utilities, key=lambda utility: utility.name)
        utility_number = {utility.name: index for index, utility in enumerate(utilities)}
        reach = supply_range(problem)
        # Rounded differences are the same numbers in K and in C, and so is the whole search.
        datum = min(stream.supply for stream in streams[0])

        def relative(temperatures: list) -> np.ndarray:
            return np.round(np.array(temperatures, float) - datum, 9)

        def tidy(values: list) -> np.ndarray:
            array = np.array(values, float)
            return np.array([float(f"{v:.12g}") for v in array.flat]).reshape(array.shape)

        def by_unit(values: list, kind: type = float) -> np.ndarray:
            return np.array(values, kind)[self._kind]

        shape = len(streams), len(self._kind)
        most = tidy([c.max_duty for c in kinds]).reshape(len(kinds), shape[0])
        self._most = np.ascontiguousarray(most[self._kind].T)
        linear = goal.linear if goal else running_cost(self.superstructure)
        costs = self._dense(linear)
        area_cost = by_unit([c.sizing.area for c in kinds])
        if goal is None:
            costs[self._most.size :] = by_unit([c.sizing.fixed for c in kinds])
        else:
            area_cost *= self._dense(Linear(exists=goal.area_weights))[self._most.size :]
        hot = by_unit([number.get(c.hot, -1) for c in kinds], np.int64)
        cold = by_unit([number.get(c.cold, -1) for c in kinds], np.int64)
        served = [utility_number.get(c.hot, utility_number.get(c.cold, -1)) for c in kinds]
        utility = by_unit(served, np.int64)
        parts = self.superstructure.heaters, *[self.superstructure.inner] * stages
        stage = np.arange(stages + 2).repeat([*map(len, parts), len(self.superstructure.coolers)])
        rows = [row for row in self._rows if len(row.columns) != 1]
        return Model(
            stages=stages,
            mean=list(MEANS).index(problem.design.mean),
            mixing=MIXINGS.index(problem.design.mixing),
            emat=float(self.superstructure.approach),
            is_hot=np.array([stream.is_hot for stream in streams[0]]),
            supply=relative([[s.supply for s in row] for row in streams]),
            slope=tidy([[s.slope for s in row] for row in streams]),
            load_min=tidy([[s.load_range[0] for s in row] for row in streams]),
            load_max=tidy([[reachable_load(s, reach) for s in row] for row in streams]),
            hot=hot,
            cold=cold,
            stage=stage,
            utility=utility,
            utility_in=relative([*(u.supply for u in utilities), datum])[utility],
            utility_out=relative([*(u.target for u in utilities), datum])[utility],
            u=by_unit([c.sizing.u for c in kinds]),
            fixed=costs[self._most.size :],
            area_cost=area_cost,
            exponent=by_unit([c.sizing.exponent for c in kinds]),
            price=costs[: self._most.size].reshape(shape),
            offset=float(linear.constant),
            group=self._groups(hot, cold, stage),
            row_start=np.cumsum([0, *(len(row.columns) for row in rows)], dtype=np.int64),
            row_index=np.concatenate([np.zeros(0, np.int64), *(row.columns for row in rows)]),
            row_value=np.concatenate([np.zeros(0), *(row.values for row in rows)]),
            stages_alike=self._stages_alike(costs, area_cost),
            **self._limits(self._most, 0.0),
        )

    def eased(self, share: float = 1.0) -> Model:
        """The model with a `share` of what the check forgives.

        With all of it, every network that passes the check is a point of the model, at no more
        cost. With less, temperatures may not cross, and every point passes the check.
        """
        model = self.model
        closest = model.emat + share * (eased_approach(self.problem) - model.emat)
        # Compiled code takes no negative approach, so a cross makes the hot sides hotter.
        lift = max(-closest, 0.0) if share == 1 else 0.0
        slope = np.append(model.slope, np.zeros((len(model.slope), 1)), axis=1)
        steepest = np.maximum(slope[:, model.hot], slope[:, model.cold])
        more = (model.emat - closest) / np.where(steepest > 0, steepest, math.inf)
        most = np.where(self._most > 0, eased_range(0, self._most, share)[1] + more, 0.0)
        load_min, load_max = eased_range(model.load_min, model.load_max, share)
        return model._replace(
            emat=max(closest, 0.0),
            supply=model.supply + lift * model.is_hot,
            utility_in=model.utility_in + lift * (model.hot < 0),
            utility_out=model.utility_out + lift * (model.hot < 0),
            load_min=load_min,
            load_max=load_max,
            **self._limits(np.ascontiguousarray(most), share),
        )

    def _groups(self, hot: np.ndarray, cold: np.ndarray, stage: np.ndarray) -> np.ndarray:
        """A stream has one heater or cooler in a stage or, without splits, one unit."""
        streams = np.stack([hot, cold], axis=1)
        limited = (streams.min(axis=1) < 0) | (self.problem.design.mixing == "no-splits")
        member = limited[:, None] & (streams >= 0)
        cells = (streams * (self.problem.stages + 2) + stage[:, None])[member]
        shared = np.bincount(cells) > 1
        group = np.full(streams.shape, -1, np.int64)
        group[member] = np.where(shared, shared.cumsum() - 1, -1)[cells]
        return np.ascontiguousarray(np.sort(group, axis=1)[:, ::-1])

    def _problem_rows(self) -> Iterator[_ModelRow]:
        """The problem's own limits: utility loads, required matches, units and impact."""
        problem, places_of = self.problem, self.superstructure.places_of
        for utility in sorted(problem.utilities, key=lambda utility: utility.name):
            if utility.load_range != (0.0, math.inf):
                for period in range(len(problem.scenarios)):
                    load = {(place, period): 1.0 for place in places_of(utility.name)}
                    yield self._row(
                        LinearConstraint(Linear(load), *utility.load_range), RELATIVE_TOLERANCE
                    )
        for (hot, cold), least in sorted(problem.required_duties().items()):
            own = [(hot, other, stage) for _, other, stage in places_of(hot) if other == cold]
            duty = Linear({(place, 0): 1.0 for place in own})
            yield self._row(LinearConstraint(duty, least, math.inf), RELATIVE_TOLERANCE)
            yield self._row(
                LinearConstraint(Linear(exists=dict.fromkeys(own, 1.0)), 1.0, math.inf), 0.0
            )
        if problem.design.max_units is not None:
            count = len(self._kind)
            columns = len(problem.scenarios) * count + np.arange(count)
            yield _ModelRow(columns, np.ones(count), -math.inf, problem.design.max_units, 0.0)
        if problem.design.max_impact is not None:
            impact = impact_goal(self.superstructure).linear
            yield self._row(
                LinearConstraint(impact, -math.inf, problem.design.max_impact), RELATIVE_TOLERANCE
            )

    def _dense(self, linear: Linear) -> np.ndarray:
        count, periods = len(self._kind), len(self.problem.scenarios)
        vector = np.zeros((periods + 1) * count)
        row = self._row(LinearConstraint(linear, 0.0, 0.0), 0.0)
        vector[row.columns] = row.values
        return vector

    def _row(self, row: LinearConstraint, tolerance: float) -> _ModelRow:
        count, periods = len(self._kind), len(self.problem.scenarios)
        terms = [*row.body.duty.items(), *(((p, periods), v) for p, v in row.body.exists.items())]
        entries = sorted((p * count + self._number(place), v) for (place, p), v in terms if v)
        columns = np.array([column for column, _ in entries], np.int64)
        values = np.array([value for _, value in entries], float)
        constant = row.body.constant
        return _ModelRow(columns, values, row.low - constant, row.high - constant, tolerance)

    def _limits(self, most: np.ndarray, share: float) -> dict[str, Any]:
        """The Model's bounds and its rows' limits. A row on one column becomes a bound."""
        size = np.append(most, np.ones(most.shape[1]))
        low, high, limits = np.zeros(len(size)), size.copy(), []
        for columns, values, *ends, tolerance in self._rows:
            moves = share * tolerance * np.sign(ends)
            ends = [ends[0] * (1 - moves[0]), ends[1] * (1 + moves[1])]
            if len(columns) == 1:
                least, greatest = sorted(end / values[0] for end in ends)
                low[columns] = np.maximum(low[columns], least)
                high[columns] = np.minimum(high[columns], greatest)
            else:
                limits.append(ends)
        low[low < 1e-9 * size] = 0.0  # rounding in a user's sum must not force a unit to exist
        q_min = low[: most.size].reshape(most.shape)
        return {
            "q_min": q_min,
            "q_max": high[: most.size].reshape(most.shape),
            "z_min": (low[most.size :] > 1e-9) | (q_min > 0).any(axis=0),
            "z_max": high[most.size :] >= 1 - 1e-9,
            "row_low": np.array([ends[0] for ends in limits], float),
            "row_high": np.array([ends[1] for ends in limits], float),
        }

    def _stages_alike(self, costs: np.ndarray, area_cost: np.ndarray) -> bool:
        if self.is_plain_cost:
            return True
        first = np.unique(self._kind, return_index=True)[1][self._kind]
        vectors = chain([costs, area_cost], (self._dense(row.body) for row in self.extra_rows))
        by_unit = (vector.reshape(-1, max(len(first), 1)) for vector in vectors)
        return all((values == values[:, first]).all() for values in by_unit)

    def _costs_ignore_stages(self) -> bool:
        model = self.model
        pairs = (model.hot * (len(model.is_hot) + 1) + model.cold) * len(self.problem.sides)
        _, first, pair = np.unique(pairs + model.utility, return_index=True, return_inverse=True)
        costs = np.vstack([model.price, model.fixed, model.area_cost])
        return bool((model.fixed >= 0).all() and (costs == costs[:, first[pair]]).all())

    def network(self, point: Point) -> Network:
        """The Network that a point describes."""
        kinds = {k: self._kinds[self._kind[k]] for k in np.flatnonzero(point.z)}
        present = {(c.hot, c.cold, int(self.model.stage[k])): k for k, c in kinds.items()}
        duties = {place: point.q[:, k].tolist() for place, k in present.items()}
        fractions = None
        if self.model.mixing == NON_ISOTHERMAL:
            fractions = {place: point.fractions[:, k].tolist() for place, k in present.items()}
        return Network.from_duties(self.problem, duties, fractions)

    def point(self, network: Network) -> Point:
        """A network's units as a point, to start from. Its value is not worked out.

        End coolers move to this task's last stage. Units with no place here are left out.
        """
        shape = self.model.q_max.shape
        point = Point(math.inf, np.zeros(shape[1], bool), np.zeros(shape), np.ones((*shape, 2)))
        places = zip(network.units, places_in(self.problem, network), strict=True)
        for unit, place in ((unit, place) for unit, place in places if place):
            with suppress(KeyError):
                k = self._number(place)
                point.z[k] = True
                for period in range(shape[0]):
                    state = unit.operations[period if period <= len(unit.periods) else 0]
                    point.q[period, k] = state.duty
                    point.fractions[period, k] = state.hot_fraction, state.cold_fraction
        return point
