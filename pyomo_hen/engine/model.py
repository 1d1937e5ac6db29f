"""A problem as arrays, for compiled code, and the way back to a Network."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.means import MEANS
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import MIXINGS
from pyomo_hen.core.superstructure import Place, Superstructure

LMTD, CHEN, PATERSON, ARITHMETIC = range(len(MEANS))
NO_SPLITS, ISOTHERMAL, NON_ISOTHERMAL = range(len(MIXINGS))


@dataclass(frozen=True)
class Linear:
    """A linear function of duties, by (place, period), and of existence, by place."""

    duty: Mapping[tuple[Place, int], float] = field(default_factory=dict)
    exists: Mapping[Place, float] = field(default_factory=dict)
    constant: float = 0.0


class Row(NamedTuple):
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


def eased(model: Model, kelvin: float, share: float) -> Model:
    """The model with EMAT lowered by `kelvin`, and every other limit widened by a `share`."""
    return model._replace(
        emat=max(model.emat - kelvin, 0.0),
        load_min=model.load_min * (1 - share),
        load_max=model.load_max * (1 + share),
        q_min=model.q_min * (1 - share),
        q_max=model.q_max * (1 + share),
        row_low=model.row_low * (1 - share * np.sign(model.row_low)),
        row_high=model.row_high * (1 + share * np.sign(model.row_high)),
    )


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
            (unit.place, period): weight * rates[name]
            for unit in superstructure.candidates
            for name in (unit.hot, unit.cold)
            if name in rates
            for period, weight in enumerate(weights)
        }
    )


def cost_goal(superstructure: Superstructure) -> Goal:
    """The total annual cost."""
    prices = {u.name: u.price or 0.0 for u in superstructure.problem.utilities}
    fixed = {unit.place: unit.sizing.fixed for unit in superstructure.candidates}
    linear = Linear(utility_terms(superstructure, prices).duty, fixed)
    return Goal(linear, dict.fromkeys(fixed, 1.0))


def impact_goal(superstructure: Superstructure) -> Goal:
    """The annual impact."""
    superstructure.problem.require_impacts()
    return Goal(utility_terms(superstructure, superstructure.problem.impact_rates()))


def problem_rows(superstructure: Superstructure) -> list[Row]:
    """The problem's own limits: utility loads, required matches, units and impact."""
    problem = superstructure.problem
    places = [unit.place for unit in superstructure.candidates]
    rows = []
    for utility in sorted(problem.utilities, key=lambda utility: utility.name):
        if utility.load_range != (0.0, math.inf):
            for period in range(len(problem.scenarios)):
                load = {(place, period): 1.0 for place in places if utility.name in place[:2]}
                rows.append(Row(Linear(load), *utility.load_range))
    for pair, least in sorted(problem.required_duties().items()):
        own = [place for place in places if place[:2] == pair]
        rows.append(Row(Linear({(place, 0): 1.0 for place in own}), least, math.inf))
        rows.append(Row(Linear(exists=dict.fromkeys(own, 1.0)), 1.0, math.inf))
    if problem.design.max_units is not None:
        count = Linear(exists=dict.fromkeys(places, 1.0))
        rows.append(Row(count, -math.inf, problem.design.max_units))
    if problem.design.max_impact is not None:
        rows.append(Row(impact_goal(superstructure).linear, -math.inf, problem.design.max_impact))
    return rows


class Task:
    """What the engine solves: a superstructure, a goal and a user's extra rows."""

    def __init__(
        self, superstructure: Superstructure, goal: Goal | None = None, rows: Iterable[Row] = ()
    ) -> None:
        self.superstructure = superstructure
        self.problem = superstructure.problem.replace(stages=superstructure.stages)
        self.goal = goal or cost_goal(superstructure)
        self.minimises_cost = goal is None
        self.extra_rows = list(rows)
        self.is_plain_cost = self.minimises_cost and not self.extra_rows
        self.places = [unit.place for unit in superstructure.candidates]
        self.index = {place: index for index, place in enumerate(self.places)}
        self.stream_names = sorted(stream.name for stream in self.problem.streams)
        self.model = self._model()
        # Whether units may merge, or move to and from the ends, without the task noticing.
        self.plain = self.is_plain_cost or (not self.extra_rows and self._costs_ignore_stages())

    def _model(self) -> Model:
        problem, units = self.problem, self.superstructure.candidates
        streams = [[s.stream(name) for name in self.stream_names] for s in problem.scenarios]
        number = {name: index for index, name in enumerate(self.stream_names)}
        utilities = sorted(problem.utilities, key=lambda utility: utility.name)
        utility_number = {utility.name: index for index, utility in enumerate(utilities)}
        utility = np.array(
            [utility_number.get(c.hot, utility_number.get(c.cold, -1)) for c in units], np.int64
        )
        # Rounded differences are the same numbers in K and in C, and so is the whole search.
        datum = min(stream.supply for stream in streams[0])

        def relative(temperatures: list) -> np.ndarray:
            return np.round(np.array(temperatures, float) - datum, 9)

        def tidy(values: list) -> np.ndarray:
            array = np.array(values, float)
            return np.array([float(f"{v:.12g}") for v in array.flat]).reshape(array.shape)

        shape = len(streams), len(units)
        q_max = np.ascontiguousarray(tidy([c.max_duty for c in units]).reshape(shape[::-1]).T)
        low, high = np.zeros(q_max.size + len(units)), np.append(q_max, np.ones(len(units)))
        rows = self._rows(low, high)
        costs = np.zeros(len(low))
        for column, value in self._columns(self.goal.linear).items():
            costs[column] = value
        group = np.full((len(units), 2), -1, np.int64)
        for label, members in enumerate(self.superstructure.exclusive_groups()):
            for member in members:
                group[member, int(group[member, 0] >= 0)] = label
        weights = np.array([self.goal.area_weights.get(place, 0.0) for place in self.places])
        area_cost = weights * np.array([c.sizing.area for c in units])
        return Model(
            stages=problem.stages,
            mean=list(MEANS).index(problem.design.mean),
            mixing=MIXINGS.index(problem.design.mixing),
            emat=float(self.superstructure.approach),
            is_hot=np.array([stream.is_hot for stream in streams[0]]),
            supply=relative([[s.supply for s in row] for row in streams]),
            slope=tidy([[s.slope for s in row] for row in streams]),
            load_min=tidy([[s.load_range[0] for s in row] for row in streams]),
            load_max=tidy([[s.load_range[1] for s in row] for row in streams]),
            hot=np.array([number.get(c.hot, -1) for c in units], np.int64),
            cold=np.array([number.get(c.cold, -1) for c in units], np.int64),
            stage=np.array([c.stage for c in units], np.int64),
            utility=utility,
            utility_in=relative([*(u.supply for u in utilities), datum])[utility],
            utility_out=relative([*(u.target for u in utilities), datum])[utility],
            u=np.array([c.sizing.u for c in units], float),
            fixed=costs[q_max.size :],
            area_cost=area_cost,
            exponent=np.array([c.sizing.exponent for c in units], float),
            price=costs[: q_max.size].reshape(shape),
            offset=float(self.goal.linear.constant),
            q_min=low[: q_max.size].reshape(shape),
            q_max=high[: q_max.size].reshape(shape),
            z_min=(low[q_max.size :] > 1e-9) | (low[: q_max.size].reshape(shape) > 0).any(axis=0),
            z_max=high[q_max.size :] >= 1 - 1e-9,
            group=group,
            row_start=np.cumsum([0, *(len(row[0]) for row in rows)], dtype=np.int64),
            row_index=np.array([column for row in rows for column in row[0]], np.int64),
            row_value=np.array([value for row in rows for value in row[0].values()], float),
            row_low=np.array([row[1] for row in rows], float),
            row_high=np.array([row[2] for row in rows], float),
            stages_alike=self._stages_alike(costs, area_cost),
        )

    def _columns(self, linear: Linear) -> dict[int, float]:
        count, periods = len(self.places), len(self.problem.scenarios)
        columns = {p * count + self.index[place]: v for (place, p), v in linear.duty.items()}
        columns |= {periods * count + self.index[place]: v for place, v in linear.exists.items()}
        return {column: float(value) for column, value in sorted(columns.items()) if value}

    def _rows(self, low: np.ndarray, high: np.ndarray) -> list[tuple[dict, float, float]]:
        """The rows in columns. Those on one column tighten `low` and `high` instead."""
        rows, size = [], high.copy()
        for body, least, most in [*problem_rows(self.superstructure), *self.extra_rows]:
            columns = self._columns(body)
            least, most = least - body.constant, most - body.constant
            if len(columns) == 1:
                ((column, value),) = columns.items()
                ends = sorted((least / value, most / value))
                low[column], high[column] = max(low[column], ends[0]), min(high[column], ends[1])
            else:
                rows.append((columns, least, most))
        low[low < 1e-9 * size] = 0.0  # rounding in a user's sum must not force a unit to exist
        return rows

    def _stages_alike(self, costs: np.ndarray, area_cost: np.ndarray) -> bool:
        if self.is_plain_cost:
            return True
        vectors = [costs, area_cost]
        for row in self.extra_rows:
            vectors.append(np.zeros(len(costs)))
            for column, value in self._columns(row.body).items():
                vectors[-1][column] = value
        inner = range(1, self.problem.stages + 1)
        twin = [self.index[h, c, 1 if k in inner else k] for h, c, k in self.places]
        by_unit = np.concatenate(vectors).reshape(-1, max(len(twin), 1))
        return bool((by_unit == by_unit[:, twin]).all())

    def _costs_ignore_stages(self) -> bool:
        model, first = self.model, dict[tuple, int]()
        twin = [first.setdefault(place[:2], unit) for unit, place in enumerate(self.places)]
        costs = np.vstack([model.price, model.fixed, model.area_cost])
        return bool((model.fixed >= 0).all() and (costs == costs[:, twin]).all())

    def network(self, point: Point) -> Network:
        """The Network that a point describes."""
        present = np.flatnonzero(point.z)
        duties = {self.places[k]: point.q[:, k].tolist() for k in present}
        fractions = None
        if self.model.mixing == NON_ISOTHERMAL:
            fractions = {self.places[k]: point.fractions[:, k].tolist() for k in present}
        return Network.from_duties(self.problem, duties, fractions)

    def point(self, network: Network) -> Point:
        """A network's units as a point, to start from. Its value is not worked out.

        End coolers move to this task's last stage. Units with no place here are left out.
        """
        shape = self.model.q_max.shape
        point = Point(math.inf, np.zeros(shape[1], bool), np.zeros(shape), np.ones((*shape, 2)))
        for unit in network.units:
            stage = self.problem.stages + 1 if unit.stage > network.problem.stages else unit.stage
            k = self.index.get((unit.hot, unit.cold, stage))
            if k is not None:
                point.z[k] = True
                for period in range(shape[0]):
                    state = unit.operations[period if period <= len(unit.periods) else 0]
                    point.q[period, k] = state.duty
                    point.fractions[period, k] = state.hot_fraction, state.cold_fraction
        return point
