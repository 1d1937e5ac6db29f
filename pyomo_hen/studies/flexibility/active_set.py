"""The active-set problem of Grossmann and Floudas (1987), solved globally by SCIP.

It seeks the nearest point where the best controls only just keep the limits: multipliers of a
fixed sum are stationary in the controls, and only active limits have one. With no control,
stationarity is empty. With fixed flows, the problem is a MILP.

With several modes a point must fail in all, and may be far past the edge of some. Each mode's
multipliers then weigh its limits to a negative total, which by duality says the same.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

from pyomo_hen.studies.flexibility.box import FLOW
from pyomo_hen.studies.flexibility.limits import Limits, Mode, Plant
from pyomo_hen.studies.flexibility.lp import run_scip
from pyomo_hen.studies.flexibility.point import try_mode

# The multipliers' sum. It lifts the violation sought well clear of SCIP's tolerances.
_TOTAL = 100.0


def nearest_failure(
    plant: Plant, modes: Sequence[Mode], scales: tuple[float, float], enough: float, seconds: float
) -> tuple[float, np.ndarray | None]:
    """A scale up to which the modes keep `enough` slack, and a point past it where they may not.

    They are known to do so up to the first of `scales`; the search ends at the second.
    """
    box, model = plant.box, Model()
    model.setSeparating(SCIP_PARAMSETTING.FAST)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    model.setParam("numerics/feastol", 1e-7)
    model.setParam("limits/absgap", 2e-5)
    scale = model.addVar(lb=scales[0], ub=scales[1], obj=1.0)
    low, high = box.corners(scales[1])
    point, moves = box.nominal.astype(object), {}
    for at in map(tuple, np.argwhere(box.varies)):
        moves[at] = move = model.addVar(lb=low[at] - box.nominal[at], ub=high[at] - box.nominal[at])
        model.addCons(move >= scale * box.down[at])
        model.addCons(move <= scale * box.up[at])
        point[at] = box.nominal[at] + move
    slopes = (1 / box.nominal[:, FLOW]).astype(object)
    for s in np.flatnonzero(box.varies[:, FLOW] & ~box.changes_phase):
        slopes[s] = model.addVar(lb=1 / high[s, FLOW], ub=1 / low[s, FLOW])
        model.addCons(slopes[s] * point[s, FLOW] == 1)
    loads = [_named(model, load) for load in box.loads(point)]
    # The edge lies between the nominal point and any failure only if the former works.
    nominal = try_mode(plant, box.nominal, modes[0])
    for k in plant.limits(modes[0]).sized:
        plant.knot(k, *nominal.signals[k, :2])
    for limits in map(plant.limits, modes):
        multipliers, total = _stationary(model, limits, point, slopes, loads)
        if len(modes) > 1 or nominal.slack < enough + 1e-6:
            model.addCons(total() <= _TOTAL * enough)
            continue
        spans = np.ptp([*low.T[:FLOW], *high.T[:FLOW]], axis=0) + limits.width
        most = high[:, FLOW] * np.where(box.changes_phase, 1.0, spans)
        values = _values(model, limits, point, slopes, loads, most)
        active = [model.addVar(vtype="B") for _ in values]
        model.addCons(quicksum(active) <= limits.by_control.shape[1] + 1)
        for multiplier, value, flag in zip(multipliers, values, active, strict=True):
            model.addCons(value >= enough)
            model.addCons(multiplier <= _TOTAL * flag)
            model.addConsIndicator(value <= enough, flag)
    if run_scip(model, seconds) == "infeasible":
        return scales[1], None
    bound = min(max(model.getDualbound(), scales[0]), scales[1])
    if not model.getNSols():
        return bound, None
    found = box.nominal.copy()
    for at, move in moves.items():
        found[at] += model.getVal(move)
    return bound, np.clip(found, low, high)


def _values(
    model: Model,
    limits: Limits,
    point: np.ndarray,
    slopes: np.ndarray,
    loads: list,
    most: np.ndarray,
) -> list:
    """Add the controls; return the limits' values. No stream exchanges more than its `most`."""
    plant, rows = limits.plant, limits.inner_rows()
    controls = np.array([model.addVar(lb=None) for _ in limits.by_control.T])
    duties = np.zeros(len(plant.units), object)
    for k in limits.running:
        cap = most[plant.on[:, k] > 0].min()
        duties[k] = model.addVar(lb=-0.01 * cap, ub=1.01 * cap)
        model.addCons(
            duties[k] == _dot(limits.by_load[k], loads) + _dot(limits.by_control[k], controls)
        )
    signals = limits.constant.astype(object)
    for at in np.ndindex(signals.shape):
        signal = _dot(limits.by_point[at].ravel(), point.ravel()) + _dot(limits.plain[at], duties)
        for s, row in zip(limits.own[at[0]], limits.by_slope[at], strict=True):
            if row.any():
                signal += slopes[s] * _named(model, _dot(row, duties))
        signals[at] = _named(model, signal + signals[at])
    return [
        _dot(weights, signals[group]) + constant
        for group, _, weights, constant in zip(*rows, strict=True)
    ]


def _stationary(
    model: Model, limits: Limits, point: np.ndarray, slopes: np.ndarray, loads: list
) -> tuple[np.ndarray, Callable[[], Any]]:
    """Add one mode's stationary multipliers. The function builds their weighted total."""
    rows = limits.inner_rows()
    multipliers = np.array([model.addVar(ub=_TOTAL) for _ in rows.group])
    model.addCons(quicksum(multipliers) == _TOTAL)
    constant = _dot(rows.constant, multipliers)
    by_duty = np.zeros(len(limits.plant.units), object)
    by_point = np.zeros(point.shape, object)
    for group in np.unique(rows.group):
        mine = rows.group == group
        for signal in np.flatnonzero(rows.weights[mine].any(axis=0)):
            weight = _named(model, _dot(rows.weights[mine, signal], multipliers[mine]))
            constant += limits.constant[group, signal] * weight
            terms = [(limits.plain[group, signal], weight)]
            for s, row in zip(limits.own[group], limits.by_slope[group, signal], strict=True):
                if row.any():
                    terms.append((row, _named(model, slopes[s] * weight)))
            for row, factor in terms:
                for k in np.flatnonzero(row):
                    by_duty[k] += row[k] * factor
            for at in map(tuple, np.argwhere(limits.by_point[group, signal])):
                by_point[at] += limits.by_point[group, signal][at] * weight
    for column in limits.by_control.T:
        model.addCons(_dot(column, by_duty) == 0)

    def total() -> Any:
        factors = [*(_dot(column, by_duty) for column in limits.by_load.T), *by_point.flat]
        pairs = zip(factors, [*loads, *point.flat], strict=True)
        return constant + quicksum(_named(model, factor) * value for factor, value in pairs)

    return multipliers, total


def _dot(numbers: np.ndarray, terms: Any) -> Any:
    return quicksum(float(numbers[k]) * terms[k] for k in np.flatnonzero(numbers))


def _named(model: Model, expression: Any) -> Any:
    """A variable equal to the expression, so that each product has just two factors."""
    if isinstance(expression, int | float):
        return expression
    variable = model.addVar(lb=None)
    model.addCons(variable == expression)
    return variable
