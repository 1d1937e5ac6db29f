"""What the engine solves: superstructures, a goal, and whatever a caller adds to them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pyomo_hen.core.network import Network
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE, eased_approach, eased_areas, eased_range
from pyomo_hen.core.units import Place
from pyomo_hen.engine.chords import curve_table, is_bent
from pyomo_hen.engine.linear import (
    Goal,
    Linear,
    LinearConstraint,
    Surroundings,
    UnitBound,
    running_cost,
)
from pyomo_hen.engine.model import (
    BY_AREA,
    BY_POWER,
    LEAST_LOAD,
    MOST_LOAD,
    NO_SPLITS,
    NON_ISOTHERMAL,
    RELATION,
    SUPPLY,
    VARIANT,
    Existing,
    Free,
    Model,
    Point,
    data_ranges,
)
from pyomo_hen.engine.part import Part

_ROUNDING = 1e-9  # all that a user's row is forgiven
_ALONE = Surroundings()
_UNSET: Any = None  # until `_limited` works it out


class ModelRow(NamedTuple):
    """A row over `[q.ravel(), z, y]`, and the share by which its limits may be missed."""

    columns: np.ndarray
    values: np.ndarray
    low: float
    high: float
    tolerance: float = 0.0
    sizes: np.ndarray | None = None  # as in `Model.size_weights`
    splits: float = 0.0  # as in `Existing.split_weights`

    def eased(self, share: float) -> tuple[float, float]:
        moves = share * self.tolerance * np.sign([self.low, self.high])
        return self.low * (1 - moves[0]), self.high * (1 + moves[1])


class Task:
    """`model` has the limits as they are stated. See `eased` for those of the check.

    With no goal it minimises the total annual cost. `problem` is that of the first network.
    `objective` names the goal, if it is one that a Result can have.
    """

    origin: Point | None = None  # where the annealer's restarts begin, if not from nothing

    def __init__(
        self,
        superstructures: Superstructure | Sequence[Superstructure],
        goal: Goal | None = None,
        rows: Iterable[LinearConstraint] = (),
        bounds: Sequence[UnitBound] = (),
        around: Surroundings = _ALONE,
        objective: str = "cost",
    ) -> None:
        self.parts: list[Part] = []
        for each in superstructures if isinstance(superstructures, Sequence) else [superstructures]:
            self.parts.append(Part(each, self.parts[-1] if self.parts else None))
        self.superstructure, self.problem = self.parts[0].superstructure, self.parts[0].problem
        self.stream_names = [name for part in self.parts for name in part.stream_names]
        self.around, self.bounds = around, bounds
        self.objective = objective
        self._shape = max(part.periods for part in self.parts), self.parts[-1].units.stop
        self.extra_rows = [self._row(row, _ROUNDING) for row in rows]
        self._rows = [*self._problem_rows(), *self.extra_rows]
        self.minimises_cost = goal is None and len(self.parts) == 1
        self.is_restricted = bool(self.extra_rows or bounds or around.variables)
        self.is_plain_cost = self.minimises_cost and not self.is_restricted
        model = self._model(goal)
        kinds = np.concatenate([part.kind + part.units.start for part in self.parts])
        self.model = model._replace(stages_alike=self._ignores(kinds, model, one_by_one=True))
        # Whether units may merge, or move to and from the ends, without the task noticing.
        self.plain = self._units_may_merge() and self._ignores(pair_numbers(model), model)

    @cached_property
    def places(self) -> list[Place]:
        """The first network's candidates."""
        return [unit.place for unit in self.superstructure.candidates]

    @cached_property
    def index(self) -> dict[Place, int]:
        return {place: index for index, place in enumerate(self.places)}

    def number(self, place: tuple, network: int = 0) -> int:
        """The position of a candidate, in the network that its place names or else in this one."""
        return self.parts[place[3] if len(place) > 3 else network].number(place[:3])

    def _model(self, goal: Goal | None) -> Model:
        stages = max(part.problem.stages for part in self.parts)
        shares = [part.arrays(self._shape[0], stages) for part in self.parts]
        own: dict[str, Any] = {
            name: np.ascontiguousarray(np.concatenate([share[name] for share in shares], axis=-1))
            for name in shares[0]
        }
        self._amend(own)
        self._most = own.pop("q_max")
        if goal is None:
            parts = enumerate(self.parts)
            costs = sum(self._dense(running_cost(part.superstructure), n) for n, part in parts)
            price, _, variables = self.split(np.asarray(costs))
        else:
            price, own["fixed"], variables = self.split(self._dense(goal.linear))
            own["area_cost"] *= self.split(self._dense(Linear(exists=goal.area_weights)))[1]
        curves = zip(*(part.curves(self._shape[0]) for part in self.parts), strict=True)
        own["curves"] = curve_table([list(chain(*period)) for period in curves])
        own["limit"] = np.pad(own["limit"], [(0, 0), (0, 1)], constant_values=math.inf)
        own["inner_approach"], shells = own["approach"], self.problem.shells
        own["approach"] = np.broadcast_to(own["approach"][:, None], (*self._shape, 2)).copy()
        for kind, place, period, low, high, _ in self.bounds:
            k = self.number(place)
            if kind == "area":
                own["area_min"][k] = max(own["area_min"][k], low)
                own["area_max"][k] = min(own["area_max"][k], high)
            else:
                at = period, k, int(kind == "cold_end")
                own["approach"][at] = max(own["approach"][at], low)
        free = self._free(variables)
        share = np.append(free.low, 1.0)[free.flow]
        share *= np.where(free.flow >= 0, own["slope"].flat[free.streams], 1.0)
        least = np.maximum(data_ranges(free)[0][:, LEAST_LOAD], 0.0)
        own["load_min"].flat[free.streams] = share * least
        rows = [row for row in self._rows if not self._is_bound(row)]
        sized = [k for k, row in enumerate(rows) if row.sizes is not None]
        model = Model(
            stages=stages,
            emat=float(min(part.superstructure.approach for part in self.parts)),
            price=price,
            offset=float(goal.linear.constant if goal else 0.0),
            group=_groups(own["hot"], own["cold"], own["stage"], own["mixing"], stages),
            row_start=np.cumsum([0, *(len(row.columns) for row in rows)], dtype=np.int64),
            row_index=np.concatenate([np.zeros(0, np.int64), *(row.columns for row in rows)]),
            row_value=np.concatenate([np.zeros(0), *(row.values for row in rows)]),
            sized_rows=np.array(sized, np.int64),
            size_weights=np.array([rows[k].sizes for k in sized], float).reshape(
                len(sized), 2, self._shape[1]
            ),
            free=free,
            existing=self._existing(np.array([row.splits for row in rows], float)),
            shell_area=shells.max_area if shells else math.inf,
            xp=shells.xp if shells else 0.0,
            stages_alike=False,
            on_paths=False,
            **own,
            **dict.fromkeys(("q_min", "q_max", "z_min", "z_max", "row_low", "row_high"), _UNSET),
        )
        model = self._limited(model, self._most, 0.0)
        if sized:
            model = self._limited(model._replace(area_max=_most_areas(model)), self._most, 0.0)
        return model

    def _amend(self, arrays: dict[str, np.ndarray]) -> None:
        """A subclass may change its candidates' `arrays`, and add rows on them."""

    def _existing(self, splits: np.ndarray) -> Existing:
        return Existing(np.zeros(0, VARIANT), np.zeros((0, 0), bool), splits, 0.0)

    def _free(self, cost: np.ndarray) -> Free:
        variables, relations, given, *_ = self.around
        streams, flows, data = [], [], []
        for network, period, name, *forms, flow in given:
            part = self.parts[network]
            own = [np.append(self.split(self._dense(form))[2], form.constant) for form in forms]
            own[SUPPLY][-1] -= part.datum
            stream = part.streams.start + part.stream_names.index(name)
            for p in (period, *(range(part.periods, self._shape[0]) if period == 0 else ())):
                streams.append(p * len(self.stream_names) + stream)
                flows.append(flow)
                data.append(own)
        return Free(
            low=np.array([variable.low for variable in variables], float),
            high=np.array([variable.high for variable in variables], float),
            cost=cost,
            whole=np.array([variable.whole for variable in variables], bool),
            streams=np.array(streams, np.int64),
            data=np.array(data, float).reshape(len(data), 3, len(variables) + 1),
            flow=np.array(flows, np.int64),
            relations=np.array(list(map(tuple, relations)), RELATION),
        )

    def eased(self, share: float = 1.0) -> Model:
        """The model with a `share` of what the check forgives.

        With all of it, every network that passes the check is a point of the model, at no more
        cost, and units are countercurrent. With less, temperatures may not cross, and every point
        passes the check.
        """
        model, easing = self.model, self.around.easing * (share == 1)
        closest = [eased_approach(part.problem) - easing for part in self.parts]
        floor = np.repeat(closest, [len(part.kind) for part in self.parts])[:, None]
        stated = np.stack([model.inner_approach] * 2, axis=1)[None]
        stated = np.concatenate([model.approach, stated])
        forgiven = np.minimum(stated - floor, KELVIN_TOLERANCE + easing) * share
        # Compiled code takes no negative approach, so a cross makes the hot sides hotter.
        lift = max(-min(closest), 0.0) if share == 1 else 0.0
        approach = np.maximum(stated - forgiven + lift, 0.0)
        limit = model.limit.copy()
        further = eased_range(0.0, limit[:, :-1] - model.supply, 2 * share)[1]
        limit[:, :-1] = model.supply + lift * model.is_hot + further
        steepest = np.maximum(*_by_side(model, _straight_slopes(model), 0.0))
        more = forgiven[:-1].max(axis=2) / np.where(steepest > 0, steepest, math.inf)
        most = np.where(self._most > 0, eased_range(0, self._most, share)[1] + more, 0.0)
        load_min, load_max = eased_range(model.load_min, model.load_max, share)
        area_min, area_max = eased_areas(model.area_min, model.area_max, share)
        data = model.free.data.copy()
        loads = data[:, LEAST_LOAD], data[:, MOST_LOAD]
        data[:, LEAST_LOAD], data[:, MOST_LOAD] = eased_range(*loads, share)
        data[:, SUPPLY, -1] += lift * model.is_hot[model.free.streams % len(model.is_hot)]
        model = model._replace(
            emat=float(approach.min(initial=model.emat)),
            approach=approach[:-1],
            inner_approach=approach[-1, :, 0].copy(),
            limit=limit,
            shell_area=math.inf if share == 1 else model.shell_area,
            area_min=area_min,
            area_max=area_max,
            supply=model.supply + lift * model.is_hot,
            utility_in=model.utility_in + lift * (model.hot < 0),
            utility_out=model.utility_out + lift * (model.hot < 0),
            load_min=load_min,
            load_max=load_max,
            free=model.free._replace(data=data),
        )
        return self._limited(model, np.ascontiguousarray(most), share)

    def _problem_rows(self) -> Iterator[ModelRow]:
        for network, part in enumerate(self.parts):
            yield from (self._row(row, tolerance, network) for row, tolerance in part.rows())
            if (most := part.problem.design.max_units) is not None:
                columns = math.prod(self._shape) + np.arange(part.units.start, part.units.stop)
                yield ModelRow(columns, np.ones(len(columns)), -math.inf, most)

    def _dense(self, linear: Linear, network: int = 0) -> np.ndarray:
        return self.spread(self._row(LinearConstraint(linear, 0.0, 0.0), 0.0, network))

    def spread(self, row: ModelRow) -> np.ndarray:
        """A row's coefficients as a vector."""
        periods, count = self._shape
        vector = np.zeros((periods + 1) * count + len(self.around.variables))
        vector[row.columns] = row.values
        return vector

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A vector's parts for `q`, `z` and `y`."""
        slots = math.prod(self._shape)
        q, z, y = np.split(vector, [slots, slots + self._shape[1]])
        return q.reshape(self._shape), z, y

    def _row(self, row: LinearConstraint, tolerance: float, network: int = 0) -> ModelRow:
        (periods, count), body = self._shape, row.body
        terms = [*body.duty.items(), *(((place, periods), v) for place, v in body.exists.items())]
        entries = [(p * count + self.number(place, network), v) for (place, p), v in terms]
        entries += [((periods + 1) * count + k, v) for k, v in body.variables.items()]
        entries = sorted(entry for entry in entries if entry[1])
        columns = np.array([column for column, _ in entries], np.int64)
        values = np.array([value for _, value in entries], float)
        low, high = row.low - body.constant, row.high - body.constant
        sizes = np.zeros((2, count)) if body.areas or body.area_costs else None
        for kind, weights in ((BY_AREA, body.areas), (BY_POWER, body.area_costs)):
            for place, weight in weights.items():
                law = self.parts[place[3] if len(place) > 3 else network].problem.sizing(*place[:2])
                own = BY_POWER if law.exponent == 1 else kind
                sizes[own, self.number(place, network)] += weight * (law.area if kind else 1.0)  # type: ignore[index]
        if sizes is not None and (low > -math.inf or sizes.min() < 0):
            raise ValueError("a row on areas must be one that less area never breaks")
        return ModelRow(columns, values, low, high, tolerance, sizes)

    def _is_bound(self, row: ModelRow) -> bool:
        periods, count = self._shape
        is_plain = row.sizes is None and not row.splits
        return is_plain and len(row.columns) == 1 and row.columns[0] < (periods + 1) * count

    def _limited(self, model: Model, most: np.ndarray, share: float) -> Model:
        """The model with its bounds and its rows' limits. A row on one unit becomes a bound."""
        size = np.append(most, np.ones(most.shape[1]))
        low, high, limits = np.zeros(len(size)), size.copy(), []
        high[: most.size] = np.minimum(most, _most_through_area(model)).ravel()
        high[most.size :] = model.area_min <= model.area_max
        for row in self._rows:
            if self._is_bound(row):
                least, greatest = sorted(end / row.values[0] for end in row.eased(share))
                low[row.columns] = np.maximum(low[row.columns], least)
                high[row.columns] = np.minimum(high[row.columns], greatest)
            else:
                limits.append(row.eased(share))
        low[low < 1e-9 * size] = 0.0  # rounding in a user's sum must not force a unit to exist
        q_min = low[: most.size].reshape(most.shape)
        return model._replace(
            q_min=q_min,
            q_max=high[: most.size].reshape(most.shape),
            z_min=(low[most.size :] > 1e-9) | (q_min > 0).any(axis=0),
            z_max=high[most.size :] >= 1 - 1e-9,
            row_low=np.array([ends[0] for ends in limits], float),
            row_high=np.array([ends[1] for ends in limits], float),
        )

    def _ignores(self, labels: np.ndarray, model: Model, one_by_one: bool = False) -> bool:
        """Whether costs, bounds and the caller's rows are the same for units with one label.

        If units only trade places `one_by_one`, each may have its own copy of a row.
        """
        if self.is_plain_cost:
            return True
        _, first, label = np.unique(labels, return_index=True, return_inverse=True)

        def by_unit() -> Iterator[np.ndarray]:
            yield from (model.price, model.fixed, model.area_cost, model.area_min, model.area_max)
            yield model.approach.swapaxes(1, 2)
            own: list[set] = [set() for _ in labels]  # the rows on each unit alone
            for row in self.extra_rows:
                kind, units = np.divmod(row.columns, len(labels) or 1)
                if row.sizes is not None:
                    yield from (row.sizes, *self.split(self.spread(row))[:2])
                elif one_by_one and len(set(units)) == 1 and kind[-1] <= len(model.price):
                    own[units[0]].add((*kind, *row.values, row.low, row.high))
                else:
                    yield from self.split(self.spread(row))[:2]
            numbers: dict[frozenset, int] = {}
            yield np.array([numbers.setdefault(frozenset(rows), len(numbers)) for rows in own])

        return all((values == values[..., first[label]]).all() for values in by_unit())

    def _units_may_merge(self) -> bool:
        """Whether one unit in place of two can break no limit, and raise no fixed charge."""
        for row in self.extra_rows:
            counts = self.split(self.spread(row))[1]
            needs = (counts > 0).any() and row.low > -math.inf
            if needs or ((counts < 0).any() and row.high < math.inf):
                return False
        model = self.model
        # With segments a unit can gain by a bypass, which two in a row need not share.
        if is_bent(model.curves).any() and (model.mixing == NON_ISOTHERMAL).any():
            return False
        return bool((model.fixed >= 0).all() and np.isinf(model.area_max).all())

    def networks(self, point: Point) -> list[Network]:
        """The Networks that a point describes."""
        problems: Sequence = [part.problem for part in self.parts]
        if self.around.streams and self.around.problems:
            problems = self.around.problems(point.y)
        both = zip(self.parts, problems, strict=True)
        return [part.network(point, problem, self.model.area_min) for part, problem in both]

    def network(self, point: Point) -> Network:
        """The first of `networks`."""
        return self.networks(point)[0]

    def point(self, *networks: Network | None, y: np.ndarray | None = None) -> Point:
        """Each network's units as one point, to start from. Its value is not worked out.

        End coolers move to the last stage. Without `y`, variables are as near to 0 as they may be.
        """
        shape, free = self._shape, self.model.free
        y = np.clip(0 * free.low if y is None else y, free.low, free.high)
        point = Point(math.inf, np.zeros(shape[1], bool), np.zeros(shape), np.ones((*shape, 2)), y)
        for part, network in zip(self.parts, networks, strict=False):
            if network is not None:
                part.put(network, point)
        return point


def pair_numbers(model: Model) -> np.ndarray:
    """For each unit, a number that only units between the same two sides share."""
    size = len(model.is_hot) + int(model.utility.max(initial=0)) + 1
    hot, cold = sides_of(model)
    return hot * size + cold


def sides_of(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's hot and cold side, with the utilities numbered after the streams."""
    utility = len(model.is_hot) + model.utility
    hot, cold = (np.where(side >= 0, side, utility) for side in (model.hot, model.cold))
    return hot, cold


def _by_side(model: Model, values: np.ndarray, utility: Any) -> list[np.ndarray]:
    """The streams' `values[P, N]` on each unit's hot side and on its cold side."""
    return [np.where(side >= 0, values[:, side], utility) for side in (model.hot, model.cold)]


def _straight_slopes(model: Model) -> np.ndarray:
    """With 0 for a stream with segments, which may be level wherever it matters."""
    return np.where(is_bent(model.curves[:, :-1]), 0.0, model.slope)


def _most_areas(model: Model) -> np.ndarray:
    """No unit takes more than all that a row leaves for areas."""
    most, free = model.area_max, model.free
    low = np.concatenate([0 * model.q_max.ravel(), 0 * model.u, free.low])
    high = np.concatenate([1.001 * model.q_max.ravel(), np.ones(len(model.u)), free.high])
    powers = np.stack([np.ones(len(model.u)), model.exponent])
    for row, weights in zip(model.sized_rows, model.size_weights, strict=True):
        part = slice(*model.row_start[row : row + 2])
        ends = (model.row_value[part] * end[model.row_index[part]] for end in (low, high))
        room = max(model.row_high[row] - np.minimum(*ends).sum(), 1e-12)
        with np.errstate(divide="ignore", over="ignore"):
            most = np.minimum(most, model.installed + ((room / weights) ** (1 / powers)).min(0))
    return most


def _most_through_area(model: Model) -> np.ndarray | float:
    """No mean is above the arithmetic one, and that falls with the duty."""
    if np.isinf(model.area_max).all():
        return math.inf
    hot, cold = _by_side(model, model.supply, model.utility_in)
    slope = _straight_slopes(model)
    with np.errstate(divide="ignore"):
        resistance = 1 / (model.u * model.area_max) + sum(_by_side(model, slope, 0.0)) / 2
        most = (np.maximum(hot - cold, 0.0) + 1e-8) / resistance
    return np.where(np.isinf(model.area_max), math.inf, most)


def _groups(
    hot: np.ndarray, cold: np.ndarray, stage: np.ndarray, mixing: np.ndarray, stages: int
) -> np.ndarray:
    """A stream has one heater or cooler in a stage or, without splits, one unit."""
    streams = np.stack([hot, cold], axis=1)
    limited = (streams.min(axis=1) < 0) | (mixing == NO_SPLITS)
    member = limited[:, None] & (streams >= 0)
    cells = (streams * (stages + 2) + stage[:, None])[member]
    shared = np.bincount(cells) > 1
    group = np.full(streams.shape, -1, np.int64)
    group[member] = np.where(shared, shared.cumsum() - 1, -1)[cells]
    return np.ascontiguousarray(np.sort(group, axis=1)[:, ::-1])
