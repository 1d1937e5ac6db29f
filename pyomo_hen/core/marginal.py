"""What a small change to a stream's data costs, once the same units have adapted to it.

At a local minimum, the cost's gradient is a sum of the binding limits' gradients, each with a
multiplier. A change costs the most that any such multipliers charge for it, which is the dual of
the LP for the cheapest way to adapt. At a pinch there are many, so a rise and a fall can differ.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import required_area
from pyomo_hen.core.network import Network, period_of
from pyomo_hen.core.sizing import unit_zones
from pyomo_hen.core.stages import has_free_shares
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.support import require_support
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE, RELATIVE_TOLERANCE
from pyomo_hen.core.units import Operation
from pyomo_hen.core.walk import Branch, SplitPass, Step, unit_passes, walk

if TYPE_CHECKING:
    import pandas as pd

_SENSIBLE = {"supply": "K", "target": "K", "fcp": "kW/K"}
_PHASE_CHANGE = {"temperature": "K", "duty": "kW"}
# A limit binds if it is this near, since a solver may stop as far inside it as outside.
_NEAR_KELVIN, _NEAR = 10 * KELVIN_TOLERANCE, 10 * RELATIVE_TOLERANCE
_UNBALANCED = 5e-3  # the share of the rates on a variable that may fail to cancel at a minimum
_ROUNDING = 1e-7
_MOST_DUTIES = 1500  # the algebra is dense


class _Key(NamedTuple):
    """A variable of the unit at a position, or a datum of the stream with a name."""

    owner: int | str
    quantity: str
    period: int = 0


Slopes = dict[_Key, float]


class _Limit(NamedTuple):
    """The slopes of something that is zero and must not fall, or if `exact` must stay zero."""

    slopes: Slopes
    exact: bool = False
    only_eases: bool = False  # it follows the smaller of two loads that are equal


class _Side(NamedTuple):
    """The slopes of a stream's temperatures in a unit.

    On an idle branch it has the slopes of the flow that its split has `spare`, and the temperature
    at which that flow is `waiting`.
    """

    inlet: Slopes
    outlet: Slopes
    spare: Slopes | None = None
    waiting: float | None = None


class _Flow(NamedTuple):
    """A branch's share of the whole flow, its slopes, and in how many splits it lies."""

    share: float
    slopes: Slopes
    depth: int = 0


def marginal_costs(network: Network, period: int | str | None) -> "pd.DataFrame":
    import pandas as pd

    problem = network.problem
    require_support("marginal_costs", problem, network)
    periods = range(len(problem.scenarios)) if period is None else [period_of(network, period)]
    if (duties := len(network.units) * len(problem.scenarios)) > _MOST_DUTIES:
        raise InputError(
            f"marginal_costs takes up to {_MOST_DUTIES:,} units times periods, not {duties:,}; "
            "use fewer periods"
        )
    if not (check := network.check()):
        raise InputError(f"marginal_costs needs a network that passes its check, but:\n{check}")
    changes: dict[tuple[str, str], Slopes] = defaultdict(dict)
    for position in range(len(problem.streams)):
        for p in periods:
            stream = problem.scenarios[p].streams[position]
            for name in _PHASE_CHANGE if stream.changes_phase else _SENSIBLE:
                changes[stream.name, name][_Key(stream.name, name, p)] = 1.0
    model = _Linearised(network, start_at_emat=False)
    rates = _rates(model, list(changes.values()))
    if model.idles_at_emat:  # such a unit either stays idle, or starts and keeps its approach
        other = _Linearised(network, start_at_emat=True)
        rates = np.minimum(rates, _rates(other, list(changes.values())))
    per = [(_SENSIBLE | _PHASE_CHANGE)[name] for _, name in changes]
    return pd.DataFrame(
        {"rise": rates[0], "fall": rates[1], "per": per},
        pd.MultiIndex.from_tuples(changes, names=["stream", "quantity"]),
    )


class _Linearised:
    """The slopes of a network's `cost` and binding `limits`, and its variables' `sizes`."""

    def __init__(self, network: Network, start_at_emat: bool) -> None:
        self.network, self.problem, self._start_at_emat = network, network.problem, start_at_emat
        self.cost: Slopes = {}
        self.limits: list[_Limit] = []
        self.sizes: Slopes = {}
        self.idles_at_emat = False
        self._duties: Slopes = {}
        self._areas: dict[int, float] = {}
        self._sides: dict[tuple[int, bool, int], _Side] = {}  # by unit, hot side and period
        for k in range(len(network.units)):
            self._add_unit(k)
        for p, scenario in enumerate(self.problem.scenarios):
            for stream in scenario.streams:
                self._add_stream(stream, p)
            for k, (zone,) in enumerate(unit_zones(network, p)):
                hot, cold = (self._sides.get((k, h, p), _Side({}, {})) for h in (True, False))
                self._add_operation(k, p, zone.state, hot, cold)
        self._add_utilities()
        self._add_required_matches()

    def _keep(self, slopes: Slopes, value: float, least: float, most: float) -> None:
        if least > 0 and value <= least * (1 + _NEAR):
            self.limits.append(_Limit(slopes))
        if value >= most * (1 - _NEAR):
            self.limits.append(_Limit(_sum((-1, slopes))))

    def _heat(self, period: int, *names: str) -> tuple[Slopes, float]:
        """The slopes and the kW of the units that have all these sides."""
        units = enumerate(self.network.units)
        keys = [_Key(k, "duty", period) for k, u in units if {u.hot, u.cold}.issuperset(names)]
        return dict.fromkeys(keys, 1.0), sum(self._duties[key] for key in keys)

    def _add_unit(self, k: int) -> None:
        unit, problem = self.network.units[k], self.problem
        runs = False
        for p, (scenario, state) in enumerate(zip(problem.scenarios, unit.operations, strict=True)):
            sides = scenario.sides[unit.hot], scenario.sides[unit.cold]
            key = _Key(k, "duty", p)
            self.sizes[key] = min(s.load_range[1] for s in sides if isinstance(s, Stream))
            self._duties[key] = state.duty * (state.duty > _ROUNDING * self.sizes[key])
            runs |= self._duties[key] > 0
        if runs:
            _, least, most = problem.unit_limits(unit.hot, unit.cold)
            key = _Key(k, "area")
            self._areas[k] = self.sizes[key] = area = max(unit.area, least)
            self.cost[key] = _slope(partial(problem.unit_cost, unit.hot, unit.cold), area)
            self._keep({key: 1.0}, area, least, most)

    def _add_stream(self, stream: Stream, p: int) -> None:
        self._follow(stream, p, walk(self.network, stream, p), {}, _Flow(1.0, {}))
        (least, most), (duties, load) = stream.load_range, self._heat(p, stream.name)
        for sign, end in ((1, least), (-1, most))[: 1 + (least < most)]:
            if sign * (load - end) <= _NEAR * end:
                slopes = _sum((sign, duties), (-sign, _load(stream, p, end)))
                self.limits.append(_Limit(slopes, exact=least == most))

    def _follow(
        self, stream: Stream, p: int, steps: Sequence[Step], before: Slopes, flow: _Flow
    ) -> None:
        """Add the sides along a path or a branch. Its heat starts with the slopes `before`."""
        free = has_free_shares(self.network) and not stream.changes_phase
        for step in steps:
            duties = {_Key(own.unit, "duty", p): 1.0 for own in unit_passes([step])}
            by_share = (step.start - step.end) / flow.share
            after = _sum((1, before), (1 / flow.share, duties), (by_share, flow.slopes))
            split = step if free and isinstance(step, SplitPass) else None
            branches = [branch for branch in split.branches if branch.steps] if split else []
            if split and any(self._runs(branch, p) for branch in branches):
                self._divide(stream, p, split, before, flow)
            elif len(branches) == 1:  # if its units start, their bypass shuts
                self._follow(stream, p, branches[0].steps, before, flow)
            else:
                inlet = _temperature(stream, p, step.start, before)
                side = _Side(inlet, _temperature(stream, p, step.end, after))
                self._sides |= {(own.unit, stream.is_hot, p): side for own in unit_passes([step])}
            before = after

    def _runs(self, branch: Branch, p: int) -> bool:
        return any(self._duties[_Key(own.unit, "duty", p)] for own in unit_passes(branch.steps))

    def _divide(
        self, stream: Stream, p: int, split: SplitPass, before: Slopes, flow: _Flow
    ) -> None:
        """Each branch that runs has its share as a variable."""
        spare, taken = dict(flow.slopes), 0.0
        inlet = _temperature(stream, p, split.start, before)
        idle = _Side(inlet, inlet, spare, stream.after(split.start))
        for branch in split.branches:
            units = [own.unit for own in unit_passes(branch.steps)]
            if self._runs(branch, p):
                share = _Key(units[0], f"{stream.kind} share {flow.depth}", p)
                self.sizes[share], spare[share], taken = branch.share, -1.0, taken + branch.share
                own = _Flow(branch.share, {share: 1.0}, flow.depth + 1)
                self._follow(stream, p, branch.steps, before, own)
            else:
                self._sides |= {(k, stream.is_hot, p): idle for k in units}
        if taken >= flow.share * (1 - _NEAR):
            self.limits.append(_Limit(spare))

    def _add_operation(self, k: int, p: int, state: Operation, hot: _Side, cold: _Side) -> None:
        unit, problem, duty = self.network.units[k], self.problem, _Key(k, "duty", p)
        emat, _, most = problem.unit_limits(unit.hot, unit.cold)
        ends = _sum((1, hot.inlet), (-1, cold.outlet)), _sum((1, hot.outlet), (-1, cold.inlet))
        if hot.waiting is not None:
            state = replace(state, hot_in=hot.waiting)
        if cold.waiting is not None:
            state = replace(state, cold_in=cold.waiting)
        rooms = [approach - emat for approach in state.approaches]
        if not self._duties[duty]:
            # A unit that starts an idle branch takes the least flow that its approach allows.
            widest = state.hot_in - state.cold_in - emat
            for end, (side, name) in enumerate(((cold, unit.cold), (hot, unit.hot))):
                if side.spare is not None:
                    rooms[end] = widest if widest > _NEAR_KELVIN else -math.inf
                    side.spare[duty] = -problem.scenarios[p].stream(name).slope / rooms[end]
            at_emat = abs(min(rooms)) <= _NEAR_KELVIN
            self.idles_at_emat |= at_emat
            starts = k in self._areas and (self._start_at_emat if at_emat else min(rooms) > 0)
            self.limits.append(_Limit({duty: 1.0}, exact=not starts))
            if not starts:
                return
        self.limits += (_Limit(e) for e, r in zip(ends, rooms, strict=True) if r <= _NEAR_KELVIN)
        area, mean = _Key(k, "area"), problem.design.mean
        need = partial(required_area, state.duty, problem.u(unit.hot, unit.cold), mean=mean)
        a, b = (approach if approach > KELVIN_TOLERANCE else 0.0 for approach in state.approaches)
        matters = self._duties[duty] and (self.cost[area] or most < math.inf)
        if matters and need(a, b) >= self._areas[k] * (1 - _NEAR):
            if min(a, b) <= _NEAR_KELVIN and mean != "arithmetic":
                raise InputError(
                    f"marginal_costs needs areas that have a slope, but {unit.label} has an "
                    "approach of zero; solve the problem with an EMAT above 0"
                )
            by_a, by_b = _slope(lambda x: need(x, b), a), _slope(partial(need, a), b)
            own = {area: 1.0, duty: -need(a, b) / state.duty}
            self.limits.append(_Limit(_sum((1, own), (-by_a, ends[0]), (-by_b, ends[1]))))

    def _add_utilities(self) -> None:
        problem, impact = self.problem, Slopes()
        rates = problem.impact_rates()
        for utility in problem.utilities:
            for p, weight in enumerate(problem.weights):
                slopes, load = self._heat(p, utility.name)
                self._keep(slopes, load, *utility.load_range)
                self.cost |= dict.fromkeys(slopes, weight * (utility.price or 0.0))
                impact |= dict.fromkeys(slopes, weight * rates.get(utility.name, 0.0))
        if problem.design.max_impact is not None:
            self._keep(impact, self.network.impact or 0.0, 0.0, problem.design.max_impact)

    def _add_required_matches(self) -> None:
        stated = {(match.hot, match.cold) for match in self.problem.matches if match.min_duty}
        for pair, least in self.problem.required_duties().items():
            slopes, duty = self._heat(0, *pair)
            if duty <= least * (1 + _NEAR):
                # Unless it is stated, the least duty is a share of the smaller stream's heat.
                loads = {s: s.load_range[1] for s in self.problem.streams if s.name in pair}
                low = min(loads.values())
                smaller = [s for s in loads if loads[s] <= low * (1 + _NEAR) and pair not in stated]
                slopes = _sum((1, slopes), *((-least / low, _load(s, 0, low)) for s in smaller))
                self.limits.append(_Limit(slopes, only_eases=len(smaller) > 1))


def _sum(*terms: tuple[float, Slopes]) -> Slopes:
    total: Slopes = defaultdict(float)
    for factor, slopes in terms:
        for key, slope in slopes.items():
            total[key] += factor * slope
    return total


def _slope(function: Callable[[float], float], at: float) -> float:
    """From above, as an approach may be zero and an area at its least."""
    step = 1e-5 * at if at else 1e-5
    here, near, far = (function(at + k * step) for k in range(3))
    return (4 * (near - here) - (far - here)) / (2 * step)


def _temperature(stream: Stream, period: int, heat: float, by_heat: Slopes) -> Slopes:
    """The slopes of its temperature after `heat` kW, from the slopes of that heat."""
    key = partial(_Key, stream.name, period=period)
    if stream.changes_phase:
        return {key("temperature"): 1.0}
    per_kw = stream.curve.pieces[0].slope
    data = {key("supply"): 1.0, key("fcp"): -per_kw * heat * stream.slope}
    return _sum((1, data), (per_kw, by_heat))


def _load(stream: Stream, period: int, load: float) -> Slopes:
    """The slopes of the `load` that takes it to its target, or to one end of that range."""
    key = partial(_Key, stream.name, period=period)
    if stream.changes_phase:
        return {key("duty"): 1.0}
    per_kelvin = 1 / stream.curve.pieces[0].slope
    return {key("supply"): -per_kelvin, key("target"): per_kelvin, key("fcp"): load * stream.slope}


def _matrix(rows: Sequence[Slopes], columns: Sequence[Slopes]) -> np.ndarray:
    """Each row's slope along each column. No two columns share a key."""
    places = {key: (j, size) for j, column in enumerate(columns) for key, size in column.items()}
    matrix = np.zeros((len(rows), len(columns)))
    for i, row in enumerate(rows):
        for key in row.keys() & places.keys():
            matrix[i, places[key][0]] += row[key] * places[key][1]
    return matrix


def _rates(model: _Linearised, changes: Sequence[Slopes]) -> np.ndarray:
    """The cost of each change, and in a second row that of its opposite."""
    from scipy.linalg import qr
    from scipy.optimize import linprog

    rows, exact, only_eases = zip(*model.limits, strict=True)
    variables = [{key: size} for key, size in model.sizes.items()]
    limits, (cost,) = _matrix(rows, variables), _matrix([model.cost], variables)
    shifts, signed = _matrix(rows, changes), ~np.array(exact)
    norms = np.linalg.norm(limits, axis=1, keepdims=True)
    norms[norms == 0] = 1.0
    money = float(np.median(abs(cost[cost != 0]))) if cost.any() else 1.0
    limits, shifts = limits / norms, shifts / norms
    if (multipliers := _multipliers(limits, cost / money, signed)) is None:
        raise _no_minimum(model.network)
    # Multipliers can move only along these, so most changes need no LP.
    basis, triangle, _ = qr(limits, pivoting=True)
    freedom = basis[:, np.count_nonzero(abs(triangle.diagonal()) > _ROUNDING / 100) :]

    @cache
    def most(direction: tuple[float, ...]) -> float:
        rules = -freedom[signed], multipliers[signed]
        lp = linprog(
            np.negative(direction), *rules, bounds=(None, None), options={"presolve": False}
        )
        if lp.status not in (0, 3):
            raise _failure(lp.message)
        return math.inf if lp.status else -lp.fun

    def rate(shift: np.ndarray) -> float:
        charge = -np.where(only_eases, np.maximum(shift, 0.0), shift)
        total, along = charge @ multipliers, charge @ freedom
        if (size := np.linalg.norm(along)) > RELATIVE_TOLERANCE * np.linalg.norm(charge):
            total += size * most(tuple(np.round(along / size, 10)))
        return total * money if abs(total) > _ROUNDING * np.linalg.norm(charge) else 0.0

    return np.array([[rate(sign * shift) for shift in shifts.T] for sign in (1, -1)])


def _multipliers(limits: np.ndarray, cost: np.ndarray, signed: np.ndarray) -> np.ndarray | None:
    """Those that balance the cost's gradient, but for what a solver's tolerance leaves; or None."""
    from scipy import sparse
    from scipy.optimize import linprog

    count, rest = len(limits), sparse.identity(len(cost))
    lp = linprog(
        np.repeat([0.0, 1.0], [count, 2 * len(cost)]),
        A_eq=sparse.hstack([sparse.csr_array(limits.T), rest, -rest]),
        b_eq=cost,
        bounds=[(0 if own else None, None) for own in (*signed, *[True] * 2 * len(cost))],
    )
    if lp.status:
        raise _failure(lp.message)
    found = np.where(signed, np.maximum(lp.x[:count], 0.0), lp.x[:count])
    terms = abs(found) @ abs(limits) + abs(cost)
    unbalanced = abs(found @ limits - cost) > _UNBALANCED * terms + RELATIVE_TOLERANCE
    return None if unbalanced.any() else found


def _no_minimum(network: Network) -> InputError:
    remedy = ""
    with suppress(InputError):
        require_support("reoptimize", network.problem, network)
        remedy = "; hen.reoptimize finds them"
    return InputError(
        "marginal_costs needs a local minimum of the cost, but other duties, splits or areas "
        f"would make these units cheaper{remedy}"
    )


def _failure(message: str) -> InputError:
    return InputError(f"marginal_costs could not solve its LP for this network: {message}")
