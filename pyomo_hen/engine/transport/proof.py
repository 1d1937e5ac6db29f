"""A proved lower bound on the cost per kW of every unit of a pair, by bisecting its depths.

A box is eight numbers: the low and high of the hot inlet a, hot outlet b, cold inlet c and cold
outlet d. On a box the cost has an affine underestimator, accurate to second order. The
derivation is in docs/transport-bound.md.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.means import mean_slopes
from pyomo_hen.engine.physics import COLD_IN, COLD_OUT, HOT_IN, HOT_OUT
from pyomo_hen.engine.transport.pairs import (
    AREA,
    CAP,
    CONDUCTANCE,
    EXPONENT,
    GAP,
    INLET_HIGH,
    LEAST_COST,
    MEAN,
    OUTLET_HIGH,
    OUTLET_LOW,
    ROOM,
    SPAN,
    STRAIGHT,
    STREAM,
    ZONED,
)
from pyomo_hen.engine.transport.pricing import (
    DEPTH,
    HIGH,
    IS_CUT,
    LOW,
    NARROW,
    OWNER,
    PRICE,
    PriceCurves,
    PricingProblem,
    price_at,
    sides_of,
    unit_rate,
)
from pyomo_hen.engine.zone_bounds import line_under, pieces_of, resistance_bounds, shrink
from pyomo_hen.engine.zones import Ends, Sides

# After a box's eight limits: its bound, and the depth to bisect next.
BOUND, SPLIT, BOX_WIDTH = 8, 9, 10
_ROUNDING = 1e-10
_BREAKPOINT_ERROR = 0.3


class BoxQueue(NamedTuple):
    """Room for the boxes of one proof, and a heap of their numbers by BOUND."""

    boxes: np.ndarray  # [size, BOX_WIDTH]
    heap: np.ndarray  # [size]


class _Plane(NamedTuple):
    """Its value at a box's centre, its slopes by a side's two depths, and its error due to each."""

    value: float
    by_in: float
    by_out: float
    error_in: float
    error_out: float


_Limit = tuple[float, float, float]
"""At one end, factors on the hot and on the cold depth, and the most that the two can sum to."""


class _Mean(NamedTuple):
    """On a box, minus the log of the mean is at least `rise - log_mean`, plus the slopes' part."""

    log_mean: float
    rise: float
    slopes: Ends
    errors: Ends  # only to choose the split
    hot_end: _Limit
    cold_end: _Limit


def empty_queue(size: int) -> BoxQueue:
    return BoxQueue(np.empty((size, BOX_WIDTH)), np.empty(size, np.int64))


@helper
def _ranges(box: np.ndarray, side: int) -> tuple[float, float, float, float]:
    """The low and high of a side's inlet, and of its outlet."""
    return box[4 * side], box[4 * side + 1], box[4 * side + 2], box[4 * side + 3]


@helper
def price_plane(row: np.ndarray, side: int, curves: PriceCurves, box: np.ndarray) -> _Plane:
    """A plane under a side's mean price."""
    stream, nodes = int(row[STREAM + side]), curves.nodes
    if row[SPAN + side] == 0:
        price = nodes[curves.first[stream], PRICE] if stream >= 0 else 0.0
        return _Plane(price, 0.0, 0.0, 0.0, 0.0)
    in0, in1, out0, out1 = _ranges(box, side)
    inlet, outlet = (in0 + in1) / 2, (out0 + out1) / 2
    by_in, by_out = inlet - in0, outlet - out0
    deep_price, deep = price_at(curves, stream, out1)
    value, slope_in, slope_out, error_in, error_out = -math.inf, 0.0, 0.0, 0.0, 0.0
    if out0 - in1 > NARROW * out1:
        # The integral is concave: under a tangent at the inlet, over a chord at the outlet.
        inlet_price, before = price_at(curves, stream, inlet)
        _, shallow = price_at(curves, stream, out0)
        width, chord = outlet - inlet, deep_price
        if by_out > NARROW * out1:
            chord = (deep - shallow) / (out1 - out0)
        average = (shallow + chord * by_out - before) / width
        alpha, beta = chord - average, average - inlet_price
        mixed = abs(beta - alpha) * by_in * by_out
        square = max(alpha, 0.0) * by_out**2 + max(-beta, 0.0) * by_in**2
        scale = 1 / (width * (out0 - in1))
        value, slope_in, slope_out = average - (square + mixed) * scale, beta / width, alpha / width
        error_in = (square + mixed / 2) * scale
        last_inlet_price, _ = price_at(curves, stream, in1)
        error_in += (inlet_price - last_inlet_price) * by_in / (2 * width)
        error_out = mixed / 2 * scale + (chord - deep_price) * by_out / (2 * width)
    if out0 - in1 < 2 * (by_in + by_out) or value == -math.inf:
        # A line under the price itself, over every depth that the box can touch.
        top, _ = price_at(curves, stream, in0)
        slope = (deep_price - top) / (out1 - in0) if out1 > in0 else 0.0
        under = over = 0.0
        for k in range(curves.first[stream], curves.first[stream + 1]):
            if in0 < nodes[k, DEPTH] < out1:
                excess = nodes[k, PRICE] - top - slope * (nodes[k, DEPTH] - in0)
                under, over = min(under, excess), max(over, excess)
        linear = top + under + slope * ((inlet + outlet) / 2 - in0)
        if linear > value:
            error = (over - under) / max(by_in + by_out, 1e-300)
            return _Plane(linear, slope / 2, slope / 2, error * by_in, error * by_out)
    return _Plane(value, slope_in, slope_out, error_in, error_out)


@helper
def _tangent_point(low: float, high: float) -> float:
    """Where to take the tangent of a cost that falls: central if the range is narrow, else high."""
    middle = (low + high) / 2
    return middle + 0.8 * (high - middle) ** 2 / middle


@helper
def _duty_plane(row: np.ndarray, side: int, box: np.ndarray) -> tuple[_Plane, float]:
    """A plane under minus the log of a side's most duty, and its value where it touches."""
    span, cap = row[SPAN + side], row[CAP + side]
    if span == 0:
        return _Plane(-math.log(cap), 0.0, 0.0, 0.0, 0.0), -math.log(cap)
    in0, in1, out0, out1 = _ranges(box, side)
    width = _tangent_point(max(out0 - in1, 0.0), out1 - in0)
    value = math.log(max(span, out0) / (cap * width))
    error_in, error_out = ((in1 - in0) / width) ** 2 / 4, ((out1 - out0) / width) ** 2 / 4
    slope = 0.0
    if out0 >= span and out1 > out0:
        slope = math.log1p((out1 - out0) / out0) / (out1 - out0)
        value += slope * (out1 - out0) / 2
    elif out1 > span > out0:
        error_out += 1 - span / out1
    centre = value + 1 - (out0 + out1 - in0 - in1) / (2 * width)
    return _Plane(centre, 1 / width, slope - 1 / width, error_in, error_out), value


@helper
def _lowest(
    box: np.ndarray, i: int, j: int, slope_i: float, slope_j: float, limit: _Limit
) -> tuple[float, float]:
    """Where a plane is lowest on two depths that face each other, from the box's centre."""
    size_i, size_j = box[2 * i + 1] - box[2 * i], box[2 * j + 1] - box[2 * j]
    per_x, per_y, room = limit
    slack = max(room - per_x * box[2 * i] - per_y * box[2 * j], 0.0)
    x, y = size_i if slope_i < 0 else 0.0, size_j if slope_j < 0 else 0.0
    if per_x * x + per_y * y > slack:
        x = slack / per_x if per_x * x > slack else x
        y = slack / per_y if per_y * y > slack else y
        if slope_i * per_y < slope_j * per_x:
            y = min(y, max(slack - per_x * x, 0.0) / per_y) if per_y > 0 else y
        elif per_x > 0:
            x = min(x, max(slack - per_y * y, 0.0) / per_x)
    return x - size_i / 2, y - size_j / 2


@helper
def _shrink(row: np.ndarray, curves: PriceCurves, box: np.ndarray) -> bool:
    """Cut a box down to the units in it. False if it has none."""
    windows = curves.windows
    for k in range(len(windows)):
        low, high, owner = windows[k, LOW], windows[k, HIGH], windows[k, OWNER]
        if owner != row[STREAM] and owner != row[STREAM + 1]:
            continue
        at = 0 if owner == row[STREAM] else 4
        if not windows[k, IS_CUT]:
            for end in range(at, at + 4):
                if low < box[end] < high:
                    box[end] = low if end % 2 else high
        elif box[at + 1] < low:
            box[at + 3] = min(box[at + 3], high)
        elif box[at + 2] > high:
            box[at] = max(box[at], low)
    if not shrink(sides_of(row, curves), box, row[ROOM], row[ROOM]):
        return False
    return not ((row[SPAN] > 0 and box[3] <= box[0]) or (row[SPAN + 1] > 0 and box[7] <= box[4]))


@helper
def _at(plane: _Plane, inlet: float, outlet: float) -> float:
    return plane.value + plane.by_in * inlet + plane.by_out * outlet


@helper
def _straight_mean(row: np.ndarray, box: np.ndarray) -> _Mean:
    gap, room = row[GAP], row[ROOM]
    (a0, a1, b0, b1), (c0, c1, d0, d1) = _ranges(box, 0), _ranges(box, 1)
    # Any two positive approaches give a valid tangent.
    least = max(gap - room, 1e-9 * gap)
    one = _tangent_point(max(gap - a1 - d1, least), max(gap - a0 - d0, least))
    two = _tangent_point(max(gap - b1 - c1, least), max(gap - b0 - c0, least))
    difference, by_one, by_two = mean_slopes(int(row[MEAN]), one, two)
    by_one, by_two = by_one / difference, by_two / difference
    # At the centre, how far the tangent of minus the log of the mean is over where it touches.
    rise = 1 - by_one * (gap - (a0 + a1 + d0 + d1) / 2) - by_two * (gap - (b0 + b1 + c0 + c1) / 2)
    one, two = by_one / (3 * one), by_two / (3 * two)
    errors = one * (a1 - a0) ** 2, two * (b1 - b0) ** 2, two * (c1 - c0) ** 2, one * (d1 - d0) ** 2
    slopes = by_one, by_two, by_two, by_one
    return _Mean(math.log(difference), rise, slopes, errors, (1.0, 1.0, room), (1.0, 1.0, room))


@helper
def _zoned_end(sides: Sides, box: np.ndarray, end: int, slope: float) -> tuple[float, float, float]:
    """A line under an end's depth, and a guess at the error that its range causes."""
    curve, at = sides.cold if end > 1 else sides.hot, 4 * (end // 2)
    low, high = box[2 * end], box[2 * end + 1]
    offset, steepness = line_under(curve, low, high, (low + high) / 2)
    error = (slope * (high - low)) ** 2
    first, last = pieces_of(curve, box[at], box[at + 3])
    if first < last:
        share = (high - low) / (box[at + 3] - box[at])
        first, last = pieces_of(curve, low, high)
        error += _BREAKPOINT_ERROR * share * (1.0 if first < last else share)
    return offset, steepness, error


@helper
def _zoned_mean(row: np.ndarray, curves: PriceCurves, box: np.ndarray) -> tuple[_Mean, float]:
    """Also the least resistance, which is infinite if no unit keeps its approach inside."""
    sides, least = sides_of(row, curves), max(row[GAP] - row[ROOM], 0.0)
    (a0, a1, b0, b1), (c0, c1, d0, d1) = _ranges(box, 0), _ranges(box, 1)
    centre = (a0 + a1) / 2, (b0 + b1) / 2, (c0 + c1) / 2, (d0 + d1) / 2
    bounds = resistance_bounds(sides, box, centre, least, 0.6)
    slopes = bounds.slopes
    a, b = _zoned_end(sides, box, HOT_IN, slopes[0]), _zoned_end(sides, box, HOT_OUT, slopes[1])
    c, d = _zoned_end(sides, box, COLD_IN, slopes[2]), _zoned_end(sides, box, COLD_OUT, slopes[3])
    errors, room = (a[2], b[2], c[2], d[2]), row[ROOM] + 1e-10
    hot_end, cold_end = (a[1], d[1], room - a[0] - d[0]), (b[1], c[1], room - b[0] - c[0])
    resistance = bounds.least if bounds.closest >= row[GAP] - row[ROOM] - 1e-10 else math.inf
    return _Mean(-bounds.level, bounds.rise, slopes, errors, hot_end, cold_end), resistance


@helper
def _bound_law(
    row: np.ndarray,
    fixed: float,
    sized: float,
    hot: _Plane,
    cold: _Plane,
    mean: _Mean,
    box: np.ndarray,
) -> None:
    """Raise a box's BOUND for one cost law, whose area counts `sized` times.

    `hot` and `cold` are under the mean prices.
    """
    exponent, log_mean, rise, (by_a, by_b, by_c, by_d) = (
        row[EXPONENT],
        mean.log_mean,
        mean.rise,
        mean.slopes,
    )
    (hot_duty, hot_z), (cold_duty, cold_z) = _duty_plane(row, 0, box), _duty_plane(row, 1, box)
    capped = row[CONDUCTANCE] < math.inf
    area_z = -math.log(row[CONDUCTANCE]) - log_mean if capped else min(hot_z, cold_z)
    z = max(hot_z, cold_z, area_z)  # any gives a valid tangent
    area = sized * row[AREA] * math.exp((1 - exponent) * z - exponent * log_mean)
    charge = fixed * math.exp(z)
    by_z, by_mean = charge + (1 - exponent) * area, exponent * area
    straight = sized * row[STRAIGHT] * math.exp(-log_mean) if row[STRAIGHT] else 0.0
    area, by_mean = area + straight, by_mean + straight
    # Every convex combination of the limits on duty is valid: bisect for the best. `weight` is
    # the hot side's beside the cold side's, and `share` the area's beside both.
    best, weight = -math.inf, 1.0 if hot_duty.value > cold_duty.value else 0.0
    share = 1.0 if capped and area_z + rise > max(hot_duty.value, cold_duty.value) else 0.0
    for turn in range(3 if capped else 1):
        low, high = 0.0, 1.0
        for _ in range(6):
            u, v = by_z * (1 - share) * weight, by_z * (1 - share) * (1 - weight)
            w = by_mean + by_z * share
            slope_a = hot.by_in + w * by_a + u * hot_duty.by_in
            slope_b = hot.by_out + w * by_b + u * hot_duty.by_out
            slope_c = cold.by_in + w * by_c + v * cold_duty.by_in
            slope_d = cold.by_out + w * by_d + v * cold_duty.by_out
            a, d = _lowest(box, HOT_IN, COLD_OUT, slope_a, slope_d, mean.hot_end)
            b, c = _lowest(box, HOT_OUT, COLD_IN, slope_b, slope_c, mean.cold_end)
            value = u * (hot_duty.value - z) + v * (cold_duty.value - z)
            value += w * rise + by_z * share * (area_z - z)
            best = max(best, value + slope_a * a + slope_b * b + slope_c * c + slope_d * d)
            first, second, now = _at(hot_duty, a, b), _at(cold_duty, c, d), weight
            if turn == 1:
                second = weight * first + (1 - weight) * second
                first, now = area_z + rise + by_a * a + by_b * b + by_c * c + by_d * d, share
            low, high = (now, high) if first > second else (low, now)
            if low == high or by_z == 0:
                break
            if turn == 1:
                share = (low + high) / 2
            else:
                weight = (low + high) / 2
    # Only to choose the split: where the area's limit is near to binding, the mean counts more.
    bend = by_mean + by_z * (capped and area_z + 0.5 > z)
    reach = (abs(by_a) + abs(by_b) + abs(by_c) + abs(by_d)) * max(row[GAP], box[3], box[7]) / 2
    size = (charge + area) * (1 + abs(z) + abs(area_z) + reach)
    bound = charge + area + hot.value + cold.value + best - _ROUNDING * size
    if not box[BOUND] < bound < math.inf:
        return
    errors = (
        hot.error_in + by_z * hot_duty.error_in + bend * mean.errors[0],
        hot.error_out + by_z * hot_duty.error_out + bend * mean.errors[1],
        cold.error_in + by_z * cold_duty.error_in + bend * mean.errors[2],
        cold.error_out + by_z * cold_duty.error_out + bend * mean.errors[3],
    )
    box[BOUND], box[SPLIT] = bound, 0
    for k in range(1, 4):
        if errors[k] > errors[int(box[SPLIT])]:
            box[SPLIT] = k


@helper
def bound_box(row: np.ndarray, fixed: float, curves: PriceCurves, box: np.ndarray) -> None:
    """Shrink a box, and set its BOUND and SPLIT."""
    box[BOUND], box[SPLIT] = math.inf, 0
    if not _shrink(row, curves, box):
        return
    mean, least = _zoned_mean(row, curves, box) if row[ZONED] else (_straight_mean(row, box), 0.0)
    if least == math.inf:
        return
    box[BOUND] = -math.inf
    hot, cold = price_plane(row, 0, curves, box), price_plane(row, 1, curves, box)
    _bound_law(row, fixed, 1.0, hot, cold, mean, box)
    if row[LEAST_COST] > 0:
        _bound_law(row, fixed + row[LEAST_COST], 0.0, hot, cold, mean, box)
    if least > 0:
        lowest = mean.rise - mean.log_mean
        for k in range(4):
            lowest -= abs(mean.slopes[k]) * (box[2 * k + 1] - box[2 * k]) / 2
        if math.log(least) > lowest + 0.05:  # on a wide box, a constant can beat the plane
            level = _Mean(
                -math.log(least),
                0.0,
                (0.0, 0.0, 0.0, 0.0),
                mean.errors,
                mean.hot_end,
                mean.cold_end,
            )
            _bound_law(row, fixed, 1.0, hot, cold, level, box)


@helper
def _push(heap: np.ndarray, count: int, boxes: np.ndarray, slot: int) -> None:
    while count > 0 and boxes[heap[(count - 1) // 2], BOUND] > boxes[slot, BOUND]:
        heap[count] = heap[(count - 1) // 2]
        count = (count - 1) // 2
    heap[count] = slot


@helper
def _pop(heap: np.ndarray, count: int, boxes: np.ndarray) -> None:
    """Drop the top of a heap that is left with `count` entries."""
    slot, at = heap[count], 0
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and boxes[heap[child + 1], BOUND] < boxes[heap[child], BOUND]:
            child += 1
        if boxes[heap[child], BOUND] >= boxes[slot, BOUND]:
            break
        heap[at], at = heap[child], child
    heap[at] = slot


@compiled
def prove(
    pricing: PricingProblem,
    pair: int,
    enough: float,
    tolerance: float,
    queue: BoxQueue,
    unit: np.ndarray,
) -> tuple[float, int]:
    """A lower bound on `unit_rate` over a pair's units, and the number of bisections.

    It stops within `tolerance` of `enough` or of the best unit seen, which is left in `unit`,
    or when the `queue` is full.
    """
    row, charge = pricing.table[pair], pricing.fixed[pair]
    curves, (boxes, heap) = pricing.curves, queue
    box = boxes[0]
    for side in range(2):
        box[4 * side], box[4 * side + 1] = 0.0, row[INLET_HIGH + side]
        box[4 * side + 2], box[4 * side + 3] = row[OUTLET_LOW + side], row[OUTLET_HIGH + side]
    bound_box(row, charge, curves, box)
    best = unit_rate(row, charge, curves, unit[0], unit[1], unit[2], unit[3]).total
    heap[0], used, count, dropped = 0, 1, 1, math.inf
    while count > 0:
        slot = heap[0]
        box = boxes[slot]
        parent, k = box[BOUND], int(box[SPLIT])
        target = enough - tolerance - 1.1 * max(enough - best, 0.0)
        if parent >= target or used == len(boxes):
            return min(parent, dropped), used
        (a0, a1, b0, b1), (c0, c1, d0, d1) = _ranges(box, 0), _ranges(box, 1)
        a, b, c, d = (a0 + a1) / 2, (b0 + b1) / 2, (c0 + c1) / 2, (d0 + d1) / 2
        rate = unit_rate(row, charge, curves, a, b, c, d).total
        if rate < best:
            best, unit[0], unit[1], unit[2], unit[3] = rate, a, b, c, d
        count -= 1
        _pop(heap, count, boxes)
        middle = (box[2 * k] + box[2 * k + 1]) / 2
        if k % 2 == 1 and box[2 * k] < row[SPAN + k // 2] < box[2 * k + 1]:
            middle = row[SPAN + k // 2]
        if row[ZONED]:
            curve = curves.shapes[int(row[STREAM + k // 2])]
            first, last = pieces_of(curve, box[2 * k], box[2 * k + 1])
            middle = curve[(first + last + 1) // 2].start if first < last else middle
        for column in range(BOUND):
            boxes[used, column] = box[column]
        box[2 * k + 1] = boxes[used, 2 * k] = middle
        for half in (slot, used):
            bound_box(row, charge, curves, boxes[half])
            boxes[half, BOUND] = max(boxes[half, BOUND], parent)
            if boxes[half, BOUND] >= target:
                dropped = min(dropped, boxes[half, BOUND])
            else:
                _push(heap, count, boxes, half)
                count += 1
        used += 1
    return dropped, used
