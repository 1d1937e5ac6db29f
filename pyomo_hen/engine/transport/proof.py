"""A proved lower bound on the cost per kW of every unit of a pair, by bisecting its depths.

A box is eight numbers: the low and high of the hot inlet, hot outlet, cold inlet and cold
outlet. On a box the cost has an affine underestimator, accurate to second order. The
derivation is in docs/transport-bound.md.
"""

import math

import numpy as np

from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.physics import mean_slopes
from pyomo_hen.engine.transport.pairs import (
    AREA,
    CAP,
    EXPONENT,
    GAP,
    INLET_HIGH,
    OUTLET_HIGH,
    OUTLET_LOW,
    ROOM,
    SPAN,
    STREAM,
)
from pyomo_hen.engine.transport.pricing import (
    DEPTH,
    HIGH,
    IS_CUT,
    LOW,
    NARROW,
    OWNER,
    PRICE,
    Curves,
    price_at,
    unit_rate,
)

# After a box's eight limits: its bound, and the depth to bisect next.
BOUND, SPLIT, BOX_WIDTH = 8, 9, 10
_ROUNDING = 1e-10


@helper
def price_plane(
    row: np.ndarray, side: int, curves: Curves, box: np.ndarray
) -> tuple[float, float, float, float, float]:
    """A plane under a side's mean price.

    Returns its value at the box's centre, its slopes by inlet and outlet, and how much of
    its error is due to each.
    """
    stream, nodes = int(row[STREAM + side]), curves.nodes
    if row[SPAN + side] == 0:
        return (nodes[curves.first[stream], PRICE] if stream >= 0 else 0.0), 0.0, 0.0, 0.0, 0.0
    in0, in1, out0, out1 = box[4 * side], box[4 * side + 1], box[4 * side + 2], box[4 * side + 3]
    inlet, outlet = (in0 + in1) / 2, (out0 + out1) / 2
    by_in, by_out = inlet - in0, outlet - out0
    deep_price, deep = price_at(curves, stream, out1)
    value, slope_in, slope_out, error_in, error_out = -math.inf, 0.0, 0.0, 0.0, 0.0
    if out0 - in1 > NARROW * out1:
        # The integral is concave: under a tangent at the inlet, over a chord at the outlet.
        inlet_price, before = price_at(curves, stream, inlet)
        shallow = price_at(curves, stream, out0)[1]
        width, chord = outlet - inlet, deep_price
        if by_out > NARROW * out1:
            chord = (deep - shallow) / (out1 - out0)
        average = (shallow + chord * by_out - before) / width
        alpha, beta = chord - average, average - inlet_price
        twist = abs(beta - alpha) * by_in * by_out
        bend = max(alpha, 0.0) * by_out**2 + max(-beta, 0.0) * by_in**2
        scale = 1 / (width * (out0 - in1))
        value, slope_in, slope_out = average - (bend + twist) * scale, beta / width, alpha / width
        error_in = (bend + twist / 2) * scale
        error_in += (inlet_price - price_at(curves, stream, in1)[0]) * by_in / (2 * width)
        error_out = twist / 2 * scale + (chord - deep_price) * by_out / (2 * width)
    if out0 - in1 < 2 * (by_in + by_out) or value == -math.inf:
        # A line under the price itself, over every depth that the box can touch.
        top = price_at(curves, stream, in0)[0]
        slope = (deep_price - top) / (out1 - in0) if out1 > in0 else 0.0
        under = over = 0.0
        for k in range(curves.first[stream], curves.first[stream + 1]):
            if in0 < nodes[k, DEPTH] < out1:
                excess = nodes[k, PRICE] - top - slope * (nodes[k, DEPTH] - in0)
                under, over = min(under, excess), max(over, excess)
        line = top + under + slope * ((inlet + outlet) / 2 - in0)
        if line > value:
            error = (over - under) / max(by_in + by_out, 1e-300)
            return line, slope / 2, slope / 2, error * by_in, error * by_out
    return value, slope_in, slope_out, error_in, error_out


@helper
def _touch(low: float, high: float) -> float:
    """Where to take the tangent of a cost that falls: central if the range is narrow, else high."""
    middle = (low + high) / 2
    return middle + 0.8 * (high - middle) ** 2 / middle


@helper
def _duty_plane(
    row: np.ndarray, side: int, box: np.ndarray
) -> tuple[float, float, float, float, float, float]:
    """A plane under minus the log of a side's most duty.

    It is returned as by `price_plane`, followed by its value where it touches.
    """
    span, cap = row[SPAN + side], row[CAP + side]
    if span == 0:
        return -math.log(cap), 0.0, 0.0, 0.0, 0.0, -math.log(cap)
    in0, in1, out0, out1 = box[4 * side], box[4 * side + 1], box[4 * side + 2], box[4 * side + 3]
    width = _touch(max(out0 - in1, 0.0), out1 - in0)
    value = math.log(max(span, out0) / (cap * width))
    error_in, error_out = ((in1 - in0) / width) ** 2 / 4, ((out1 - out0) / width) ** 2 / 4
    slope = 0.0
    if out0 >= span and out1 > out0:
        slope = math.log1p((out1 - out0) / out0) / (out1 - out0)
        value += slope * (out1 - out0) / 2
    elif out1 > span > out0:
        error_out += 1 - span / out1
    centre = value + 1 - (out0 + out1 - in0 - in1) / (2 * width)
    return centre, 1 / width, slope - 1 / width, error_in, error_out, value


@helper
def _lowest(
    box: np.ndarray, i: int, j: int, slope_i: float, slope_j: float, room: float
) -> tuple[float, float]:
    """Where a plane is lowest on two depths that face each other, from the box's centre."""
    size_i, size_j = box[2 * i + 1] - box[2 * i], box[2 * j + 1] - box[2 * j]
    slack = room - box[2 * i] - box[2 * j]
    x = min(size_i, slack) if slope_i < 0 else 0.0
    y = min(size_j, slack) if slope_j < 0 else 0.0
    if slope_i < slope_j:
        y = min(y, slack - x)
    else:
        x = min(x, slack - y)
    return x - size_i / 2, y - size_j / 2


@helper
def _shrink(row: np.ndarray, windows: np.ndarray, box: np.ndarray) -> bool:
    """Cut a box down to the units in it. False if it has none."""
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
    for side in range(2):
        at = 4 * side
        box[at + 2] = max(box[at + 2], box[at])
    for k in range(4):
        box[2 * k + 1] = min(box[2 * k + 1], row[ROOM] - box[6 - 2 * k])
    for side in range(2):
        at = 4 * side
        box[at + 1] = min(box[at + 1], box[at + 3])
        if box[at] > box[at + 1] or box[at + 2] > box[at + 3]:
            return False
        if row[SPAN + side] > 0 and box[at + 3] <= box[at]:
            return False
    return True


@helper
def bound_box(row: np.ndarray, kind: int, fixed: float, curves: Curves, box: np.ndarray) -> None:
    """Shrink a box, and set its BOUND and SPLIT."""
    box[BOUND], box[SPLIT] = math.inf, 0
    if not _shrink(row, curves.windows, box):
        return
    gap, room, exponent = row[GAP], row[ROOM], row[EXPONENT]
    hot, cold = price_plane(row, 0, curves, box), price_plane(row, 1, curves, box)
    by_hot, by_cold = _duty_plane(row, 0, box), _duty_plane(row, 1, box)
    # Any two positive approaches, and any z, give a valid tangent.
    least = max(gap - room, 1e-9 * gap)
    one = _touch(max(gap - box[1] - box[7], least), max(gap - box[0] - box[6], least))
    two = _touch(max(gap - box[3] - box[5], least), max(gap - box[2] - box[4], least))
    difference, by_one, by_two = mean_slopes(kind, one, two)
    z = max(by_hot[5], by_cold[5])
    area = row[AREA] * math.exp((1 - exponent) * z - exponent * math.log(difference))
    charge = fixed * math.exp(z)
    by_z, by_mean = charge + (1 - exponent) * area, exponent * area
    by_one, by_two = by_mean * by_one / difference, by_mean * by_two / difference
    base = charge + area + hot[0] + cold[0] + by_mean
    base -= by_one * (gap - (box[0] + box[1] + box[6] + box[7]) / 2)
    base -= by_two * (gap - (box[2] + box[3] + box[4] + box[5]) / 2)
    # Every blend of the two sides' limits on duty is valid: bisect for the best.
    best, low, high = -math.inf, 0.0, 1.0
    blend = 1.0 if by_hot[0] > by_cold[0] else 0.0
    for _ in range(6):
        u, v = by_z * blend, by_z * (1 - blend)
        slope_a, slope_b = hot[1] + by_one + u * by_hot[1], hot[2] + by_two + u * by_hot[2]
        slope_c, slope_d = cold[1] + by_two + v * by_cold[1], cold[2] + by_one + v * by_cold[2]
        a, d = _lowest(box, 0, 3, slope_a, slope_d, room)
        b, c = _lowest(box, 1, 2, slope_b, slope_c, room)
        value = u * (by_hot[0] - z) + v * (by_cold[0] - z)
        best = max(best, value + slope_a * a + slope_b * b + slope_c * c + slope_d * d)
        lean = by_hot[0] + by_hot[1] * a + by_hot[2] * b
        if lean > by_cold[0] + by_cold[1] * c + by_cold[2] * d:
            low = blend
        else:
            high = blend
        if low == high or by_z == 0:
            break
        blend = (low + high) / 2
    size = (charge + area) * (1 + abs(z)) + (by_one + by_two) * gap
    box[BOUND] = base + best - _ROUNDING * size
    if not math.isfinite(box[BOUND]):
        box[BOUND] = -math.inf
    errors = (
        hot[3] + by_z * by_hot[3] + by_one * (box[1] - box[0]) ** 2 / (3 * one),
        hot[4] + by_z * by_hot[4] + by_two * (box[3] - box[2]) ** 2 / (3 * two),
        cold[3] + by_z * by_cold[3] + by_two * (box[5] - box[4]) ** 2 / (3 * two),
        cold[4] + by_z * by_cold[4] + by_one * (box[7] - box[6]) ** 2 / (3 * one),
    )
    for k in range(1, 4):
        if errors[k] > errors[int(box[SPLIT])]:
            box[SPLIT] = k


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
    table: np.ndarray,
    kind: int,
    fixed: np.ndarray,
    curves: Curves,
    pair: int,
    enough: float,
    tolerance: float,
    boxes: np.ndarray,
    heap: np.ndarray,
    unit: np.ndarray,
) -> tuple[float, int]:
    """A lower bound on `unit_rate` over a pair's units, and the number of bisections.

    It stops within `tolerance` of `enough` or of the best unit seen, which is left in `unit`,
    or when `boxes` is full.
    """
    row, charge = table[pair], fixed[pair]
    box = boxes[0]
    for side in range(2):
        box[4 * side], box[4 * side + 1] = 0.0, row[INLET_HIGH + side]
        box[4 * side + 2], box[4 * side + 3] = row[OUTLET_LOW + side], row[OUTLET_HIGH + side]
    bound_box(row, kind, charge, curves, box)
    best = unit_rate(row, kind, charge, curves, unit[0], unit[1], unit[2], unit[3])[0]
    heap[0], used, count, dropped = 0, 1, 1, math.inf
    while count > 0:
        slot = heap[0]
        box = boxes[slot]
        parent, k = box[BOUND], int(box[SPLIT])
        target = enough - tolerance - 1.1 * max(enough - best, 0.0)
        if parent >= target or used == len(boxes):
            return min(parent, dropped), used
        a, b = (box[0] + box[1]) / 2, (box[2] + box[3]) / 2
        c, d = (box[4] + box[5]) / 2, (box[6] + box[7]) / 2
        rate = unit_rate(row, kind, charge, curves, a, b, c, d)[0]
        if rate < best:
            best, unit[0], unit[1], unit[2], unit[3] = rate, a, b, c, d
        count -= 1
        _pop(heap, count, boxes)
        middle = (box[2 * k] + box[2 * k + 1]) / 2
        if k % 2 == 1 and box[2 * k] < row[SPAN + k // 2] < box[2 * k + 1]:
            middle = row[SPAN + k // 2]
        for column in range(BOUND):
            boxes[used, column] = box[column]
        box[2 * k + 1] = boxes[used, 2 * k] = middle
        for half in (slot, used):
            bound_box(row, kind, charge, curves, boxes[half])
            boxes[half, BOUND] = max(boxes[half, BOUND], parent)
            if boxes[half, BOUND] >= target:
                dropped = min(dropped, boxes[half, BOUND])
            else:
                _push(heap, count, boxes, half)
                count += 1
        used += 1
    return dropped, used
