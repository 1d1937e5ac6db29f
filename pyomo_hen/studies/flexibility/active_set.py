"""The active-set problem of Grossmann and Floudas (1987), solved globally by SCIP.

It seeks the nearest point at which multipliers, stationary in the controls and of fixed sum,
weigh the limits to a negative total. The limits with a multiplier are the active set. The
paper's slacks and binaries only say that the weighted total is the worst violation, which
duality gives here without them or their big M. With no control, stationarity is empty.
A point fails only if every mode does, so each mode known so far has its own multipliers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscipopt import Model, quicksum

from pyomo_hen.studies.flexibility.box import FLOW
from pyomo_hen.studies.flexibility.limits import Limits, Mode, Plant

# The multipliers' sum. It lifts the violation sought well clear of SCIP's tolerances.
_TOTAL = 100.0


def nearest_failure(
    plant: Plant, modes: Sequence[Mode], scales: tuple[float, float], enough: float, seconds: float
) -> tuple[float, np.ndarray | None]:
    """A scale up to which the modes keep `enough` slack, and a point past it where they may not.

    They are known to do so up to the first of `scales`; the search ends at the second.
    """
    box, model = plant.box, Model()
    model.hideOutput()
    model.setParam("numerics/feastol", 1e-7)
    model.setParam("limits/absgap", 2e-5)
    model.setParam("limits/time", min(seconds, 1e9))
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
    for mode in modes:
        total = _weighted_total(model, plant.limits(mode), point, slopes, loads)
        model.addCons(total <= _TOTAL * enough)
    model.optimize()
    if model.getStatus() == "infeasible":
        return scales[1], None
    bound = min(max(model.getDualbound(), scales[0]), scales[1])
    if not model.getNSols():
        return bound, None
    found = box.nominal.copy()
    for at, move in moves.items():
        found[at] += model.getVal(move)
    return bound, np.clip(found, low, high)


def _weighted_total(
    model: Model, limits: Limits, point: np.ndarray, slopes: np.ndarray, loads: list
) -> Any:
    """Add stationary multipliers for one mode; return their weighted sum of the limits."""
    rows = limits.inner_rows()
    multipliers = np.array([model.addVar(ub=_TOTAL) for _ in rows.group])
    model.addCons(quicksum(multipliers) == _TOTAL)
    total = _dot(rows.constant, multipliers)
    by_duty = np.zeros(len(limits.plant.units), object)
    by_point = np.zeros(point.shape, object)
    for group in np.unique(rows.group):
        mine = rows.group == group
        for signal in np.flatnonzero(rows.weights[mine].any(axis=0)):
            weight = _named(model, _dot(rows.weights[mine, signal], multipliers[mine]))
            total += limits.constant[group, signal] * weight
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
    for column, load in zip(limits.by_load.T, loads, strict=True):
        total += _named(model, _dot(column, by_duty)) * load
    return total + quicksum(
        _named(model, a) * b for a, b in zip(by_point.flat, point.flat, strict=True)
    )


def _dot(numbers: np.ndarray, terms: np.ndarray) -> Any:
    return quicksum(float(numbers[k]) * terms[k] for k in np.flatnonzero(numbers))


def _named(model: Model, expression: Any) -> Any:
    """A variable equal to the expression, so that each product has just two factors."""
    if isinstance(expression, int | float):
        return expression
    variable = model.addVar(lb=None)
    model.addCons(variable == expression)
    return variable
