"""Compiled temperatures and costs of a point."""

import math

import numpy as np

from pyomo_hen.engine.existing import OUT_OF_ORDER, new_splits
from pyomo_hen.engine.jit import allocating, compiled, helper
from pyomo_hen.engine.means import mean
from pyomo_hen.engine.model import (
    BY_AREA,
    BY_POWER,
    IN_STAGES,
    NO_VARIABLES,
    NON_ISOTHERMAL,
    Model,
    data_at,
    record,
)
from pyomo_hen.engine.paths import NEW_STREAM, follow_fractions, passes
from pyomo_hen.engine.zones import Sides, log_mean_of, note_service, paid_size, profile, shell_size

# Ten times tighter than the network check, so that what passes here passes there.
KELVIN_SLACK = 1e-6
RELATIVE_SLACK = 1e-7
HOT_IN, HOT_OUT, COLD_IN, COLD_OUT = range(4)
# A unit's positions, and then a `Profile` with its mean as `difference`.
PROFILE = record(
    "past_limit", "a b c d difference hot_end cold_end inner log_mean hot_change cold_change"
)


_NO_PASSES = passes(IN_STAGES)


def terminals(
    model: Model, period: int, q: np.ndarray, fractions: np.ndarray, layout: np.ndarray = IN_STAGES
) -> np.ndarray:
    """Each unit's HOT_IN, HOT_OUT, COLD_IN and COLD_OUT temperature, for one period's q[U].

    Those of a stream with segments are on its chord.
    """
    return _terminals(model, period, q, fractions, _passes(layout))


def _passes(layout: np.ndarray) -> np.ndarray:
    return passes(layout) if len(layout) else _NO_PASSES


@compiled
def _terminals(
    model: Model, period: int, q: np.ndarray, fractions: np.ndarray, path: np.ndarray
) -> np.ndarray:
    """It also follows the `path`, if there is one."""
    heat = np.zeros((len(model.is_hot), model.stages + 2))
    for k in range(0 if model.on_paths else len(q)):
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
    for n in range(len(path)):
        own = path[n]
        own.q, own.fraction = q[own.unit], fractions[own.unit, own.side]
        stream = model.cold[own.unit] if own.side else model.hot[own.unit]
        if model.mixing[own.unit] != NON_ISOTHERMAL or model.slope[period, stream] == 0:
            own.fraction = 1.0
    follow_fractions(path)
    for n in range(len(path)):
        own = path[n]
        stream = model.cold[own.unit] if own.side else model.hot[own.unit]
        slope = model.slope[period, stream] * (1 if own.side else -1)
        inlet = model.supply[period, stream] + slope * own.inlet
        result[own.unit, 2 * own.side] = inlet
        result[own.unit, 2 * own.side + 1] = inlet + (slope * own.q / own.fraction if own.q else 0)
        own.flow *= slope != 0
    return result


@compiled
def profiles(model: Model, p: int, ends: np.ndarray, units: np.ndarray, floor: float) -> np.ndarray:
    """A PROFILE for each of the `units`, a mask, from one period's `terminals`."""
    table, curves = np.zeros(len(units), PROFILE), model.curves[p]
    for k in range(len(units)):
        if units[k]:
            own, i, j = table[k], model.hot[k], model.cold[k]
            hot = model.supply[p, i] if i >= 0 else model.utility_in[k]
            cold = model.supply[p, j] if j >= 0 else model.utility_in[k]
            own.a, own.b = hot - ends[k, HOT_IN], hot - ends[k, HOT_OUT]
            own.c, own.d = ends[k, COLD_IN] - cold, ends[k, COLD_OUT] - cold
            sides = Sides(curves[i], curves[j], hot - cold, model.mean[k], model.films[k])
            unit = profile(sides, (own.a, own.b, own.c, own.d), floor)
            own.difference, own.hot_end, own.cold_end, own.inner = unit[:4]
            own.log_mean = log_mean_of(unit, floor)
            own.hot_change, own.cold_change = unit.hot_change, unit.cold_change
            own.past_limit = _outside(own.b, -1.0, abs(model.limit[p, i] - hot) + 2e-9)
            own.past_limit |= _outside(own.d, -1.0, abs(model.limit[p, j] - cold) + 2e-9)
    return table


@helper
def _outside(value: float, low: float, high: float) -> bool:
    if value < low - RELATIVE_SLACK * abs(low):
        return True
    return not value <= high + RELATIVE_SLACK * abs(high)


@allocating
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
                        flow[stream, model.stage[k]] += fractions[p, k, side] * (not model.on_paths)
                        if fractions[p, k, side] <= 0 or _outside(
                            flow[stream, model.stage[k]], 0, 1
                        ):
                            return True
        for stream in range(len(load)):
            if _outside(load[stream], model.load_min[p, stream], model.load_max[p, stream]):
                return True
    return False


@allocating
def _breaks_a_row(
    model: Model, z: np.ndarray, q: np.ndarray, y: np.ndarray, areas: np.ndarray, splits: int
) -> bool:
    """`areas` has each unit's BY_AREA and BY_POWER."""
    (periods, count), free = q.shape, model.free
    for j in range(len(y)):
        if not free.low[j] <= y[j] <= free.high[j] or (free.whole[j] and y[j] != np.rint(y[j])):
            return True
    sizes = np.zeros(len(model.row_low))
    for row in range(len(sizes)):
        sizes[row] = splits * model.existing.split_weights[row]
    for number, weights in enumerate(model.size_weights):
        for k in range(count):
            for kind in (BY_AREA, BY_POWER):
                sizes[model.sized_rows[number]] += weights[kind, k] * areas[kind, k]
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


def split_count(model: Model, z: np.ndarray, layout: np.ndarray) -> int:
    """A retrofit's new splits, or OUT_OF_ORDER. A new design has none."""
    if not len(model.existing.variants):
        return 0
    return _split_count(model.existing.variants, model.existing.parallel, z, _passes(layout))


@compiled
def _split_count(
    variants: np.ndarray, parallel: np.ndarray, z: np.ndarray, path: np.ndarray
) -> int:
    total = first = 0
    for n in range(len(path)):
        path[n].q = z[path[n].unit]
        if n + 1 == len(path) or path[n + 1].join == NEW_STREAM:
            count, first = new_splits(variants, parallel, path[first : n + 1]), n + 1
            if count == OUT_OF_ORDER:
                return count
            total += count
    return total


def evaluate(
    model: Model,
    z: np.ndarray,
    q: np.ndarray,
    fractions: np.ndarray,
    y: np.ndarray = NO_VARIABLES,
    layout: np.ndarray = IN_STAGES,
) -> float:
    """The objective of a point, or infinity if it breaks any constraint but the relations.

    A unit with no duty is bypassed and has no approach to keep, but with one period a unit
    that exists keeps its approaches, as it does in the Blocks.
    """
    if (splits := split_count(model, z, layout)) == OUT_OF_ORDER:
        return math.inf
    return _evaluate(data_at(model, y), z, q, fractions, y, _passes(layout), splits)


@compiled
def _evaluate(
    model: Model,
    z: np.ndarray,
    q: np.ndarray,
    fractions: np.ndarray,
    y: np.ndarray,
    path: np.ndarray,
    splits: int,
) -> float:
    if _breaks_a_limit(model, z, q, fractions):
        return math.inf
    periods, count = q.shape
    sizes = np.zeros((2, count))
    area = sizes[BY_AREA]
    in_shells = model.shell_area < math.inf
    services = np.zeros((count * in_shells, periods, 4))
    zoned, listed = np.zeros(count, np.bool_), 0
    for k in range(count):
        zoned[k] = z[k] and (model.zoned[k] or in_shells)
        listed = k + 1 if zoned[k] else listed
    value = model.offset + splits * model.existing.split_cost
    for j in range(len(y)):
        value += model.free.cost[j] * y[j]
    for p in range(periods):
        ends = _terminals(model, p, q[p], fractions[p], path)
        for n in range(len(path)):
            if _outside(path[n].flow, 0.0, 1.0):
                return math.inf
        zones = profiles(model, p, ends, zoned[:listed], 0.0)
        for k in range(count):
            if q[p, k] > 0 or (z[k] and periods == 1):
                a, b = ends[k, HOT_IN] - ends[k, COLD_OUT], ends[k, HOT_OUT] - ends[k, COLD_IN]
                if zoned[k]:
                    unit = zones[k]
                    a, b = unit.hot_end, unit.cold_end
                    if unit.inner < model.inner_approach[k] - KELVIN_SLACK or unit.past_limit:
                        return math.inf
                    if in_shells and q[p, k] > 0:
                        need = q[p, k] / (model.u[k] * unit.difference)
                        note_service(
                            services[k, p], need, unit.log_mean, unit.hot_change, unit.cold_change
                        )
                if min(a - model.approach[p, k, 0], b - model.approach[p, k, 1]) < -KELVIN_SLACK:
                    return math.inf
                if q[p, k] > 0:
                    a, b = max(a, 0.0), max(b, 0.0)
                    difference = zones[k].difference if zoned[k] else mean(model.mean[k], a, b)
                    if not difference > 0:
                        return math.inf
                    area[k] = max(area[k], q[p, k] / (model.u[k] * difference))
                    value += model.price[p, k] * q[p, k]
    for k in range(count):
        if z[k]:
            shells, installed, present = 1.0, model.installed[k], model.installed_shells[k]
            if in_shells:
                limits = model.shell_area, model.xp, model.area_min[k], installed, present
                shells, area[k] = shell_size(services[k], *limits)
            if shells == math.inf or _outside(area[k], 0.0, model.area_max[k]):
                return math.inf
            area[k] = max(area[k], model.area_min[k])
            sizes[BY_POWER, k] = paid_size(area[k], shells, installed, present, model.exponent[k])
            value += model.fixed[k] + model.area_cost[k] * sizes[BY_POWER, k]
    return math.inf if _breaks_a_row(model, z, q, y, sizes, splits) else value
