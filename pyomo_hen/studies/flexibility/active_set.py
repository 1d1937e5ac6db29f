"""The active-set problem of Grossmann and Floudas (1987), solved globally by SCIP.

It seeks the nearest point where the best controls only just keep the limits: multipliers of a
fixed sum are stationary in the controls, and only active limits have one. With no control,
stationarity is empty. With fixed flows, the problem is a MILP.

With several modes a point must fail in all, and may be far past the boundary of some. Each mode's
multipliers then weigh its limits to a negative total, which by duality says the same.

SCIP's tolerances are absolute, so each of its variables is a quantity's move in its own scale.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Expr, Model, quicksum

from pyomo_hen.solvers.scip_run import new_scip
from pyomo_hen.studies.flexibility.point import try_mode
from pyomo_hen.studies.flexibility.reduced_model import APPROACHES, Mode, Plant, ReducedModel
from pyomo_hen.studies.flexibility.scip import claimed_bound, second_look
from pyomo_hen.studies.flexibility.uncertainty_set import FLOW, SUPPLY, TARGET

# The multipliers' sum. It lifts the violation sought well clear of SCIP's tolerances.
_TOTAL = 100.0


def nearest_failure(
    plant: Plant, modes: Sequence[Mode], scales: tuple[float, float], enough: float, seconds: float
) -> tuple[float, np.ndarray | None]:
    """A scale up to which the modes keep `enough` slack, and a point past it where they may not.

    They are known to do so up to the first of `scales`; the search ends at the second.
    """
    known, largest = scales
    region, model = plant.region, new_scip({"numerics/feastol": 1e-7, "limits/absgap": 2e-5})
    model.setSeparating(SCIP_PARAMSETTING.FAST)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    scale = model.addVar(lb=known, ub=largest, obj=1.0)
    low, high = region.corners(largest)
    point, moves = region.nominal.astype(object), {}
    for at in map(tuple, np.argwhere(region.varies)):
        size = region.up[at] - region.down[at]
        down, up = region.down[at] / size, region.up[at] / size
        move = model.addVar(lb=largest * down, ub=largest * up)
        model.addCons(move >= scale * down)
        model.addCons(move <= scale * up)
        moves[at] = size * move
        point[at] = region.nominal[at] + moves[at]
    slopes = (1 / region.nominal[:, FLOW]).astype(object)
    for s in np.flatnonzero(region.varies[:, FLOW] & ~region.changes_phase):
        flow = region.nominal[s, FLOW]
        ratio = model.addVar(lb=flow / high[s, FLOW], ub=flow / low[s, FLOW])
        model.addCons(ratio * point[s, FLOW] / flow == 1)
        slopes[s] = ratio / flow
    loads = [_auxiliary(model, load) for load in region.loads(point)]
    # The boundary lies between the nominal point and any failure only if the former works.
    nominal = try_mode(plant, region.nominal, modes[0])
    for k in plant.reduced(modes[0]).sized:
        plant.knot(k, *nominal.signals[k, APPROACHES])
    # The point with the largest loads: each stream's supply and target are furthest apart.
    fullest, hot = high.copy(), region.sign > 0
    fullest[hot, TARGET], fullest[~hot, SUPPLY] = low[hot, TARGET], low[~hot, SUPPLY]
    most = plant.most_duties(fullest)
    for reduced in map(plant.reduced, modes):
        multipliers, total = _stationary(model, reduced, point, slopes, loads)
        if len(modes) > 1 or nominal.slack < enough + 1e-6:
            model.addCons(total() <= _TOTAL * enough)
            continue
        values = _values(model, reduced, point, slopes, loads, most)
        active = [model.addVar(vtype="B") for _ in values]
        model.addCons(quicksum(active) <= reduced.by_control.shape[1] + 1)
        for multiplier, value, flag in zip(multipliers, values, active, strict=True):
            model.addCons(value >= enough)
            model.addCons(multiplier <= _TOTAL * flag)
            model.addConsIndicator(value <= enough, flag)

    def nearest() -> np.ndarray | None:
        if not model.getNSols():
            return None
        found = region.nominal.copy()
        for at, move in moves.items():
            found[at] += model.getVal(move)
        return np.clip(found, low, high)

    bound, found = claimed_bound(model, seconds / 2), nearest()
    if bound > known:
        bound = min(bound, second_look(model, seconds - model.getSolvingTime()))
        found = min(
            (x for x in (found, nearest()) if x is not None), key=region.scale, default=None
        )
    return min(max(bound, known), largest), found


def _values(
    model: Model,
    reduced: ReducedModel,
    point: np.ndarray,
    slopes: np.ndarray,
    loads: list,
    most: np.ndarray,
) -> list:
    """Add the controls; return the limits' values. No unit exchanges more than its `most`."""
    plant, rows = reduced.plant, reduced.inner_rows()
    controls = np.array([model.addVar(lb=None) for _ in reduced.by_control.T])
    duties = np.zeros(len(plant.units), object)
    for k in reduced.running:
        scale = plant.duty_scale[k]
        duty = model.addVar(lb=-0.01 * most[k] / scale, ub=1.01 * most[k] / scale)
        balance = _dot(reduced.by_load[k], loads) + _dot(reduced.by_control[k], controls)
        model.addCons(duty == balance / scale)
        duties[k] = scale * duty
    signals = reduced.constant.astype(object)
    for at in np.ndindex(signals.shape):
        signal = _dot(reduced.by_point[at].ravel(), point.ravel()) + _dot(reduced.plain[at], duties)
        group, _ = at
        for s, row in zip(reduced.own[group], reduced.by_slope[at], strict=True):
            if row.any():
                signal += slopes[s] * _auxiliary(model, _dot(row, duties))
        signals[at] = _auxiliary(model, signal + signals[at])
    return [
        _dot(weights, signals[group]) + constant
        for group, _, weights, constant in zip(*rows, strict=True)
    ]


def _stationary(
    model: Model, reduced: ReducedModel, point: np.ndarray, slopes: np.ndarray, loads: list
) -> tuple[np.ndarray, Callable[[], Any]]:
    """Add one mode's stationary multipliers. The function builds their weighted total."""
    rows = reduced.inner_rows()
    multipliers = np.array([model.addVar(ub=_TOTAL) for _ in rows.group])
    model.addCons(quicksum(multipliers) == _TOTAL)
    constant = _dot(rows.constant, multipliers)
    by_duty = np.zeros(len(reduced.plant.units), object)
    by_point = np.zeros(point.shape, object)
    for group in np.unique(rows.group):
        mine = rows.group == group
        for signal in np.flatnonzero(rows.weights[mine].any(axis=0)):
            weight = _auxiliary(model, _dot(rows.weights[mine, signal], multipliers[mine]))
            constant += reduced.constant[group, signal] * weight
            terms = [(reduced.plain[group, signal], weight)]
            for s, row in zip(reduced.own[group], reduced.by_slope[group, signal], strict=True):
                if row.any():
                    terms.append((row, _auxiliary(model, slopes[s] * weight)))
            for row, factor in terms:
                for k in np.flatnonzero(row):
                    by_duty[k] += row[k] * factor
            for at in map(tuple, np.argwhere(reduced.by_point[group, signal])):
                by_point[at] += reduced.by_point[group, signal][at] * weight
    for column in reduced.by_control.T:
        model.addCons(_dot(column, by_duty) == 0)

    def total() -> Any:
        factors = [*(_dot(column, by_duty) for column in reduced.by_load.T), *by_point.flat]
        pairs = zip(factors, [*loads, *point.flat], strict=True)
        # The fixed parts cancel down to differences of temperature, so they stay as numbers.
        parts = [(factor, *_parts(value)) for factor, value in pairs]
        return constant + quicksum(
            factor * fixed + (_auxiliary(model, factor) * move if move.degree() else 0)
            for factor, fixed, move in parts
        )

    return multipliers, total


def _dot(numbers: np.ndarray, terms: Any) -> Any:
    return quicksum(float(numbers[k]) * terms[k] for k in np.flatnonzero(numbers))


def _parts(expression: Any) -> tuple[float, Expr]:
    """An expression's constant, and the rest."""
    terms = (Expr() + expression).terms
    constant = sum(factor for term, factor in terms.items() if not len(term))
    return constant, Expr({term: factor for term, factor in terms.items() if len(term) and factor})


def _auxiliary(model: Model, expression: Any) -> Any:
    """The expression in one variable, so that each product has just two factors."""
    constant, rest = _parts(expression)
    if not rest.degree():
        return constant
    size = max(map(abs, rest.terms.values()))
    variable = model.addVar(lb=None)
    model.addCons(variable == rest / size)
    return constant + size * variable
