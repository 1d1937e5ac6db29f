"""Split shares as controls. With non-isothermal mixing they make operation nonconvex."""

import copy
import math
from itertools import product

import numpy as np
from pyscipopt import Variable, quicksum
from scipy.linalg import block_diag
from scipy.optimize import minimize

from pyomo_hen.solvers.scip_run import new_scip
from pyomo_hen.studies.flexibility.reduced_model import (
    APPROACHES,
    COLD_END,
    DUTY,
    HEAT,
    HOT_END,
    Mode,
    Plant,
    ReducedModel,
    Shares,
    SlackRow,
    SlackRows,
    StreamSplit,
    frozen,
)
from pyomo_hen.studies.flexibility.scip import claimed_bound, second_look
from pyomo_hen.studies.flexibility.uncertainty_set import FLOW, SUPPLY

_LEAST_SHARE = 1e-4
_ROUNDS = 8
_MOST_BRANCHES = 5


def _whole_flows(plant: Plant, idle: frozenset[int]) -> ReducedModel:
    """The limits as if every branch had its stream's whole flow."""
    return plant.reduced(Mode(idle, ((1.0, 1.0),) * len(plant.units)))


def _running(reduced: ReducedModel) -> list[StreamSplit]:
    """The splits that have several branches running."""
    splits = ((side, [k for k in ks if k in reduced.running]) for side, ks in reduced.plant.splits)
    return [StreamSplit(side, units) for side, units in splits if len(units) > 1]


def best_shares(
    plant: Plant, point: np.ndarray, mode: Mode, controls: np.ndarray, duties: np.ndarray
) -> Shares:
    """The shares that locally leave the most slack, searched from those of `duties`."""
    reduced = _whole_flows(plant, mode.idle)
    splits = _running(reduced)
    shares = np.ones((len(plant.units), 2))
    if not splits:
        return frozen(shares)
    unit, side, split = np.array(
        [(k, side, n) for n, (side, units) in enumerate(splits) for k in units]
    ).T
    offset, matrix = reduced.at(point)
    base = reduced.by_load @ plant.region.loads(point)
    slope = 1 / point[reduced.own[unit, side], FLOW]
    count = len(controls)

    def shares_of(logarithms: np.ndarray) -> np.ndarray:
        flows = np.exp(logarithms)
        return flows / np.bincount(split, flows)[split]

    by_control = matrix @ reduced.by_control
    together = split[:, None] == split

    def state(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        q, share = base + reduced.by_control @ x[:count], shares_of(x[count:-1])
        signals = offset + matrix @ q
        signals[unit, 1 - side] -= slope * q[unit] * (1 / share - 1)
        return q, share, signals

    def slacks(x: np.ndarray) -> np.ndarray:
        *_, signals = state(x)
        areas = [reduced.area_slack(k, signals[k]) for k in reduced.sized]
        return np.append(reduced.rows.values(signals), areas) - x[-1]

    def jacobian(x: np.ndarray) -> np.ndarray:
        q, share, signals = state(x)
        by_x = np.pad(by_control, ((0, 0), (0, 0), (0, len(unit))))
        by_duty = slope * (1 / share - 1)
        by_x[unit, 1 - side, :count] -= by_duty[:, None] * reduced.by_control[unit]
        by_share = np.eye(len(unit)) - together * share
        by_x[unit, 1 - side, count:] = (slope * q[unit] / share)[:, None] * by_share
        areas = [
            plant.tangent(k, plant.share(*signals[k, APPROACHES])) @ by_x[k] for k in reduced.sized
        ]
        rows = np.vstack([reduced.rows.gradients(by_x), *areas])
        return np.column_stack([rows, -np.ones(len(rows))])

    if mode.shares is None:
        first = np.maximum(duties[unit], plant.duty_scale[unit])
    else:
        first = np.array(mode.shares)[unit, side]
    least = np.log(_LEAST_SHARE)
    start = np.concatenate([controls, np.maximum(np.log(shares_of(np.log(first))), least), [0.0]])
    start[-1] = slacks(start).min()
    found = minimize(
        lambda x: -x[-1],
        start,
        jac=lambda x: -np.eye(len(x))[-1],
        method="SLSQP",
        bounds=[(None, None)] * count + [(least, 0.0)] * len(unit) + [(None, None)],
        constraints={"type": "ineq", "fun": slacks, "jac": jacobian},
        options={"maxiter": 60, "ftol": 1e-10},
    ).x
    shares[unit, side] = shares_of((found if np.isfinite(found).all() else start)[count:-1])
    return frozen(shares)


def with_moving_shares(reduced: ReducedModel, heats: np.ndarray, radius: float) -> ReducedModel:
    """The limits of a mode with shares, and controls that move the shares, still linear.

    A branch changes in temperature as its whole stream would with `heat = duty / share + shift`.
    It then takes `share * (1 - shift / heat)` of the flow. With each heat within `radius` of its
    value in `heats`, the branches fit in the flow if they do so at the ends of those ranges.
    """
    plant, shares = reduced.plant, np.array(reduced.mode.shares)
    splits = [(side, units) for side, units in _running(reduced) if len(units) <= _MOST_BRANCHES]
    wider, shifts = copy.copy(reduced), sum(len(units) for _, units in splits)
    columns = np.eye(len(heats) + shifts)
    wider.by_slope = np.pad(reduced.by_slope, ((0, 0), (0, 0), (0, 0), (0, shifts)))
    rows, scales, first = [], [], len(heats)
    for side, units in splits:
        share, scale = shares[units, side], plant.load_scale[reduced.own[units[0], side]]
        scales += [scale] * len(units)
        shift, first = columns[first : first + len(units)], first + len(units)
        wider.by_slope[units, 1 - side, side] -= shift
        heat = (columns[units] / share[:, None] + shift) / scale
        middle = np.maximum(heats[units, side] / scale, 0.1)
        ends = np.outer(middle, (1 / (1 + radius), 1 + radius))
        rows += [*zip(heat, -ends[:, 0], strict=True), *zip(-heat, ends[:, 1], strict=True)]
        rows += [(middle.max() * share / at @ shift / scale, 0.0) for at in product(*ends)]

    def grown(array: np.ndarray, fill: float = 0) -> np.ndarray:
        return np.concatenate([array, np.full((len(rows), *array.shape[1:]), fill, array.dtype)])

    groups = len(reduced.own)
    wider.plain = grown(np.pad(reduced.plain, ((0, 0), (0, 0), (0, shifts))))
    wider.constant, wider.by_point = grown(reduced.constant), grown(reduced.by_point)
    wider.by_slope, wider.own = grown(wider.by_slope), grown(reduced.own, -1)
    wider.linear = list(reduced.linear)
    for group, (row, constant) in enumerate(rows, groups):
        wider.plain[group, HEAT] = row
        wider.linear.append(SlackRow(group, DUTY, (0, 0, 1), constant))
    wider.rows = SlackRows.of(wider.linear)
    wider.by_load = np.pad(reduced.by_load, ((0, shifts), (0, 0)))
    wider.by_control = block_diag(reduced.by_control, np.diag(scales))
    return wider


def solve_globally(
    plant: Plant, point: np.ndarray, enough: float, seconds: float
) -> tuple[bool, Mode | None]:
    """Whether SCIP proves, twice, that nothing leaves `enough` slack; else any mode it finds.

    Each variable and each row is in its own scale, as SCIP's tolerances are absolute.
    """
    reduced, problem = _whole_flows(plant, frozenset()), plant.problem
    offset, matrix = reduced.at(point)
    model = new_scip({"numerics/feastol": 1e-8})
    caps = plant.most_duties(point) / plant.duty_scale - enough
    scaled = [model.addVar(ub=cap * (k in reduced.running)) for k, cap in enumerate(caps)]
    q = np.array(scaled, object) * plant.duty_scale
    signals = offset + matrix @ q
    for s, load in enumerate(plant.region.loads(point)):
        if reduced.by_load[:, s].any():
            excess = (quicksum(q[plant.on[s] > 0]) - load) / plant.load_scale[s]
            model.addCons(excess >= enough)
            model.addCons(excess <= -enough)
    # No unit's temperatures differ by more than its sides' supplies, or by less than `lowest`.
    supply = {u.name: u.supply for u in problem.utilities}
    supply |= {name: point[s, SUPPLY] for name, s in plant.region.number.items()}
    widest = np.maximum([supply[u.hot] - supply[u.cold] for u in plant.units], plant.emat)
    lowest = offset + np.minimum(matrix, 0) @ (caps * plant.duty_scale)
    every_share: dict[tuple[int, int], Variable] = {}
    for side, units in plant.splits:
        shares = [model.addVar(ub=1.0) for _ in units]
        every_share |= {(k, side): share for k, share in zip(units, shares, strict=True)}
        model.addCons(quicksum(shares) == 1)
        for k, share in zip(units, shares, strict=True):
            if k in reduced.running:
                scale, whole = plant.kelvin_scale[k], q[k] / point[reduced.own[k, side], FLOW]
                change = model.addVar(ub=widest[k] / scale + 1)
                model.addCons(change * share >= whole / scale)
                signals[k, 1 - side] += whole - scale * change
    for k in reduced.running:
        runs, scale = model.addVar(vtype="B"), plant.kelvin_scale[k]
        model.addCons(scaled[k] <= caps[k] * runs)
        for end in range(2):
            approach = model.addVar(lb=plant.emat[k] / scale + enough, ub=widest[k] / scale + 1)
            room = max(plant.emat[k] - lowest[k, end], 0.0) / scale + 1
            model.addCons(approach <= signals[k, end] / scale + room * (1 - runs))
            signals[k, end] = scale * approach
    for group, kind, weights, constant in reduced.linear:
        if kind not in (HOT_END, COLD_END):
            model.addCons(quicksum(signals[group] * weights) + constant >= enough)
    knots = {k: plant.knots[k][1:-1] for k in reduced.sized}
    for _ in range(_ROUNDS):
        for k, new in knots.items():
            for knot in new:
                model.addCons(quicksum(signals[k] * plant.tangent(k, knot)) >= enough)
        if claimed_bound(model, seconds) == math.inf and second_look(model, seconds) == math.inf:
            return True, None
        if not model.getNSols():
            return False, None
        seconds -= model.getSolvingTime()
        found = {
            k: np.array([model.getVal(x) for x in (*signals[k, APPROACHES], q[k])]) for k in knots
        }
        short = [k for k in knots if reduced.area_slack(k, found[k]) < enough - 1e-6]
        if not short:
            chosen = np.ones((len(q), 2))
            for at, variable in every_share.items():
                chosen[at] = max(model.getVal(variable), 1e-9)
            idle = frozenset(k for k, duty in enumerate(scaled) if model.getVal(duty) < 1e-7)
            return False, Mode(idle, frozen(chosen))
        model.freeTransform()
        for k in knots:
            share = plant.share(*found[k][APPROACHES])
            near = [share + step * share * (1 - share) for step in (-0.03, 0, 0.03)]
            knots[k] = near if k in short else []
    return False, None
