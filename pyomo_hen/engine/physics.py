"""Compiled temperatures, means and costs of a point."""

import math

import numpy as np

from pyomo_hen.core import means
from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.model import (
    BY_AREA,
    BY_POWER,
    CHEN,
    LMTD,
    NO_VARIABLES,
    NON_ISOTHERMAL,
    PATERSON,
    Model,
    data_at,
)

# Ten times tighter than the network check, so that what passes here passes there.
KELVIN_SLACK = 1e-6
RELATIVE_SLACK = 1e-7
HOT_IN, HOT_OUT, COLD_IN, COLD_OUT = range(4)

_lmtd, _chen = compiled(means.lmtd), compiled(means.chen)
_paterson, _arithmetic = compiled(means.paterson), compiled(means.arithmetic)


@compiled
def mean(kind: int, a: float, b: float) -> float:
    """The mean of two approaches that are not negative."""
    if kind == LMTD:
        return _lmtd(a, b)
    if kind == CHEN:
        return _chen(a, b)
    if kind == PATERSON:
        return _paterson(a, b)
    return _arithmetic(a, b)


@compiled
def mean_slopes(kind: int, a: float, b: float) -> tuple[float, float, float]:
    """The mean of two positive approaches, and its derivative by each."""
    value = mean(kind, a, b)
    if kind == LMTD:
        excess = (a - b) / (a + b)
        by_a = 0.5 - excess / 3 if abs(excess) < 1e-05 else value * (a - value) / (a * (a - b))
    elif kind == CHEN:
        by_a = value * (1 / a + 1 / (a + b)) / 3
    elif kind == PATERSON:
        by_a = math.sqrt(b / a) / 3 + 1 / 6
    else:
        by_a = 0.5
    return value, by_a, (value - a * by_a) / b  # Euler: every mean is homogeneous


@compiled
def terminals(model: Model, period: int, q: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Each unit's HOT_IN, HOT_OUT, COLD_IN and COLD_OUT temperature, for one period's q[U]."""
    heat = np.zeros((len(model.is_hot), model.stages + 2))
    for k in range(len(q)):
        for stream in (model.hot[k], model.cold[k]):
            if stream >= 0:
                heat[stream, model.stage[k]] += q[k]
    result = np.empty((len(q), 4))
    for k in range(len(q)):
        stage = model.stage[k]
        for side in range(2):
            stream = model.cold[k] if side else model.hot[k]
            if stream < 0:
                inlet, outlet = model.utility_in[k], model.utility_out[k]
            else:
                slope = model.slope[period, stream] * (1 if side else -1)
                inlet = model.supply[period, stream]
                for other in range(stage + 1, model.stages + 2) if side else range(stage):
                    inlet += slope * heat[stream, other]
                through = heat[stream, stage]
                if model.mixing[k] == NON_ISOTHERMAL and q[k] > 0 and slope != 0:
                    through = q[k] / fractions[k, side]
                outlet = inlet + slope * through
            result[k, 2 * side], result[k, 2 * side + 1] = inlet, outlet
    return result


@helper
def _outside(value: float, low: float, high: float) -> bool:
    if value < low - RELATIVE_SLACK * abs(low):
        return True
    return not value <= high + RELATIVE_SLACK * abs(high)


@compiled
def _breaks_a_limit(model: Model, z: np.ndarray, q: np.ndarray, fractions: np.ndarray) -> bool:
    periods, count = q.shape
    taken = np.zeros(2 * count + 1, np.bool_)
    for k in range(count):
        if (z[k] and not model.z_max[k]) or (model.z_min[k] and not z[k]):
            return True
        for side in range(2):
            label = model.group[k, side]
            if z[k] and label >= 0:
                if taken[label]:
                    return True
                taken[label] = True
    for p in range(periods):
        load = np.zeros(len(model.is_hot))
        flow = np.zeros((len(load), model.stages + 2))
        for k in range(count):
            if q[p, k] < 0 or (q[p, k] > 0 and not z[k]):
                return True
            if _outside(q[p, k], model.q_min[p, k], model.q_max[p, k]):
                return True
            for side in range(2):
                stream = model.cold[k] if side else model.hot[k]
                if stream >= 0 and q[p, k] > 0:
                    load[stream] += q[p, k]
                    if model.mixing[k] == NON_ISOTHERMAL and model.slope[p, stream] > 0:
                        flow[stream, model.stage[k]] += fractions[p, k, side]
                        if fractions[p, k, side] <= 0 or _outside(
                            flow[stream, model.stage[k]], 0, 1
                        ):
                            return True
        for stream in range(len(load)):
            if _outside(load[stream], model.load_min[p, stream], model.load_max[p, stream]):
                return True
    return False


@compiled
def _breaks_a_row(
    model: Model, z: np.ndarray, q: np.ndarray, y: np.ndarray, areas: np.ndarray
) -> bool:
    (periods, count), free = q.shape, model.free
    for j in range(len(y)):
        if not free.low[j] <= y[j] <= free.high[j] or (free.whole[j] and y[j] != np.rint(y[j])):
            return True
    sizes = np.zeros(len(model.row_low))
    for number, weights in enumerate(model.size_weights):
        for k in range(count):
            by_power = weights[BY_POWER, k] * areas[k] ** model.exponent[k]
            sizes[model.sized_rows[number]] += weights[BY_AREA, k] * areas[k] + by_power
    for row in range(len(model.row_low)):
        total = size = sizes[row]
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            j = model.row_index[entry] - (periods + 1) * count
            if j >= 0:
                term = model.row_value[entry] * y[j]
                size += 1e-2 * abs(model.row_value[entry]) * (free.high[j] - free.low[j])
            else:
                p, k = divmod(model.row_index[entry], count)
                term = model.row_value[entry] * (q[p, k] if p < periods else 1.0 * z[k])
            total += term
            size += abs(term)
        noise = 1e-9 * size
        if _outside(total, model.row_low[row] - noise, model.row_high[row] + noise):
            return True
    return False


def evaluate(
    model: Model, z: np.ndarray, q: np.ndarray, fractions: np.ndarray, y: np.ndarray = NO_VARIABLES
) -> float:
    """The objective of a point, or infinity if it breaks any constraint but the relations.

    A unit with no duty is bypassed and has no approach to keep, but with one period a unit
    that exists keeps its approaches, as it does in the Blocks.
    """
    return _evaluate(data_at(model, y), z, q, fractions, y)


@compiled
def _evaluate(
    model: Model, z: np.ndarray, q: np.ndarray, fractions: np.ndarray, y: np.ndarray
) -> float:
    if _breaks_a_limit(model, z, q, fractions):
        return math.inf
    periods, count = q.shape
    area = np.zeros(count)
    value = model.offset
    for j in range(len(y)):
        value += model.free.cost[j] * y[j]
    for p in range(periods):
        ends = terminals(model, p, q[p], fractions[p])
        for k in range(count):
            if q[p, k] > 0 or (z[k] and periods == 1):
                a, b = ends[k, HOT_IN] - ends[k, COLD_OUT], ends[k, HOT_OUT] - ends[k, COLD_IN]
                if min(a - model.approach[p, k, 0], b - model.approach[p, k, 1]) < -KELVIN_SLACK:
                    return math.inf
                if q[p, k] > 0:
                    difference = mean(model.mean[k], max(a, 0.0), max(b, 0.0))
                    if difference <= 0:
                        return math.inf
                    area[k] = max(area[k], q[p, k] / (model.u[k] * difference))
                    value += model.price[p, k] * q[p, k]
    for k in range(count):
        if z[k]:
            if _outside(area[k], 0.0, model.area_max[k]):
                return math.inf
            area[k] = max(area[k], model.area_min[k])
            value += model.fixed[k] + model.area_cost[k] * area[k] ** model.exponent[k]
    return math.inf if _breaks_a_row(model, z, q, y, area) else value
