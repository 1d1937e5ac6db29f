"""Split shares as controls. With non-isothermal mixing they make operation nonconvex."""

import numpy as np
from pyscipopt import Model, quicksum
from scipy.optimize import minimize

from pyomo_hen.studies.flexibility.box import FLOW
from pyomo_hen.studies.flexibility.limits import COLD_END, HOT_END, Limits, Mode, Plant
from pyomo_hen.studies.flexibility.lp import run_scip

_LEAST_SHARE = 1e-4
_ROUNDS = 8


def _whole_flows(plant: Plant, idle: frozenset[int]) -> Limits:
    """The limits as if every branch had its stream's whole flow."""
    return plant.limits(Mode(idle, ((1.0, 1.0),) * len(plant.units)))


def best_shares(
    plant: Plant, point: np.ndarray, mode: Mode, controls: np.ndarray, duties: np.ndarray
) -> tuple[tuple[float, float], ...]:
    """The shares that locally leave the most slack, searched from those of `duties`."""
    limits = _whole_flows(plant, mode.idle)
    splits = [(side, [k for k in units if k in limits.running]) for side, units in plant.splits]
    splits = [(side, units) for side, units in splits if len(units) > 1]
    shares = np.ones((len(plant.units), 2))
    if not splits:
        return tuple(map(tuple, shares.tolist()))
    unit, side, split = np.array(
        [(k, side, n) for n, (side, units) in enumerate(splits) for k in units]
    ).T
    offset, matrix = limits.at(point)
    base = limits.by_load @ plant.box.loads(point)
    slope = 1 / point[limits.own[unit, side], FLOW]
    count = len(controls)

    def shares_of(logarithms: np.ndarray) -> np.ndarray:
        flows = np.exp(logarithms)
        return flows / np.bincount(split, flows)[split]

    def slacks(x: np.ndarray) -> np.ndarray:
        q = base + limits.by_control @ x[:count]
        signals = offset + matrix @ q
        signals[unit, 1 - side] -= slope * q[unit] * (1 / shares_of(x[count:-1]) - 1)
        linear = limits.rows.values(signals)
        return np.append(linear, [limits.area_slack(k, signals[k]) for k in limits.sized]) - x[-1]

    if mode.shares is None:
        first = np.maximum(duties[unit], 1e-2 * np.abs(duties).max() + 1e-9)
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
        constraints={"type": "ineq", "fun": slacks},
        options={"maxiter": 60, "ftol": 1e-10},
    ).x
    shares[unit, side] = shares_of((found if np.isfinite(found).all() else start)[count:-1])
    return tuple(map(tuple, shares.tolist()))


def proved_inoperable(plant: Plant, point: np.ndarray, seconds: float) -> bool:
    """Whether SCIP proves that no duties, shares and idle units operate at the point."""
    limits, box = _whole_flows(plant, frozenset()), plant.box
    offset, matrix = limits.at(point)
    most = box.loads(point) + limits.width * point[:, FLOW]
    model = Model()
    model.setParam("numerics/feastol", 1e-8)
    caps = [most[on > 0].min() * (k in limits.running) for k, on in enumerate(plant.on.T)]
    q = np.array([model.addVar(ub=cap) for cap in caps])
    signals = offset + matrix @ q
    for s in np.flatnonzero(limits.width == 0):
        model.addCons(quicksum(q[plant.on[s] > 0]) == most[s])
    sides = [
        *point[:, :FLOW].flat,
        *(t for u in plant.problem.utilities for t in (u.supply, u.target)),
    ]
    span = float(np.ptp(sides))
    for side, units in plant.splits:
        shares = [model.addVar(ub=1.0) for _ in units]
        model.addCons(quicksum(shares) == 1)
        for k, share in zip(units, shares, strict=True):
            if k in limits.running:
                change, whole = model.addVar(ub=span), q[k] / point[limits.own[k, side], FLOW]
                model.addCons(change * share >= whole)
                signals[k, 1 - side] += whole - change
    emat = plant.problem.emat
    for k in limits.running:
        runs = model.addVar(vtype="B")
        model.addCons(q[k] <= caps[k] * runs)
        for end in range(2):
            approach = model.addVar(lb=emat, ub=span + emat)
            room = 3 * span + limits.width.max() + emat
            model.addCons(approach <= signals[k, end] + room * (1 - runs))
            signals[k, end] = approach
    for group, kind, weights, constant in limits.linear:
        if kind not in (HOT_END, COLD_END):
            model.addCons(quicksum(signals[group] * weights) + constant >= 0)
    knots = {k: plant.knots[k][1:-1] for k in limits.sized}
    for _ in range(_ROUNDS):
        for k, new in knots.items():
            for knot in new:
                model.addCons(quicksum(signals[k] * plant.tangent(k, knot)) >= 0)
        status = run_scip(model, seconds)
        if not model.getNSols():
            return status == "infeasible"
        seconds -= model.getSolvingTime()
        found = {k: np.array([model.getVal(x) for x in (*signals[k, :2], q[k])]) for k in knots}
        short = [k for k in knots if limits.area_slack(k, found[k]) < -1e-6]
        if not short:
            break
        model.freeTransform()
        for k in knots:
            share = plant.share(*found[k][:2])
            near = [share + step * share * (1 - share) for step in (-0.03, 0, 0.03)]
            knots[k] = near if k in short else []
    return False
