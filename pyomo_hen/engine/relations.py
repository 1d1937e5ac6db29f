"""Products and functions of one variable: their ranges, and linear rows that enclose them.

A function is convex or concave wherever it is defined. A power takes a negative argument only
if it is even.
"""

import math

import numpy as np

from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.model import ABS, EXP, LOG, POWER, PRODUCT
from pyomo_hen.engine.sparse import SparseRows, close, close_if_violated, put

ROWS_A_RELATION = 4
_ROUNDING = 1e-12


@compiled
def value_of(relation: np.record, a: float) -> tuple[float, float]:
    """A function's value and slope."""
    if relation.kind == POWER:
        return a**relation.power, relation.power * a ** (relation.power - 1)
    if relation.kind == EXP:
        return np.exp(a), np.exp(a)
    if relation.kind == LOG:
        return np.log(a), 1 / a
    return abs(a), np.sign(a)


@helper
def _side(relation: np.record) -> float:
    """1 if the function is convex, and -1 if it is concave."""
    concave = relation.kind == LOG or (relation.kind == POWER and 0 < relation.power < 1)
    return -1.0 if concave else 1.0


@compiled
def error_of(relation: np.record, x: np.ndarray) -> float:
    """How far a point is from meeting a relation, in the result's unit."""
    a = x[relation.a]
    exact = a * x[relation.b] if relation.kind == PRODUCT else value_of(relation, a)[0]
    return abs(x[relation.result] - exact) if math.isfinite(exact) else math.inf


@helper
def _times(a: float, b: float) -> float:
    return a * b if a and b else 0.0


@helper
def _product(a0: float, a1: float, b0: float, b1: float) -> tuple[float, float]:
    corners = _times(a0, b0), _times(a0, b1), _times(a1, b0), _times(a1, b1)
    return min(corners), max(corners)


@helper
def _narrow(low: np.ndarray, high: np.ndarray, column: int, one: float, two: float) -> int:
    """Keep a column between two values. Returns 1 if that is worth another pass."""
    least, most, width = min(one, two), max(one, two), high[column] - low[column]
    if math.isfinite(least):
        low[column] = max(low[column], least - _ROUNDING * abs(least))
    if math.isfinite(most):
        high[column] = min(high[column], most + _ROUNDING * abs(most))
    return high[column] - low[column] < 0.999 * width


@compiled
def narrow_by_relations(relations: np.ndarray, low: np.ndarray, high: np.ndarray) -> int:
    """Tighten bounds, which may be infinite. Returns how many moved by much."""
    changes = 0
    for number in range(len(relations)):
        relation = relations[number]
        r, a, b, power = relation.result, relation.a, relation.b, relation.power
        if relation.kind == PRODUCT:
            least, most = _product(low[a], high[a], low[b], high[b])
            changes += _narrow(low, high, r, least, most)
            for one, other in ((a, b), (b, a)):
                if low[other] > 0 or high[other] < 0:
                    least, most = _product(low[r], high[r], 1 / high[other], 1 / low[other])
                    changes += _narrow(low, high, one, least, most)
            continue
        even = relation.kind == ABS or (relation.kind == POWER and power > 0 and power % 2 == 0)
        if relation.kind != EXP and not even:
            low[a] = max(low[a], 0.0) + 0.0  # never -0.0, whose inverse is negative
        if low[a] > high[a]:
            continue
        near, far = low[a], high[a]
        if even:
            near, far = max(low[a], -high[a], 0.0), max(high[a], -low[a])
        changes += _narrow(low, high, r, value_of(relation, near)[0], value_of(relation, far)[0])
        near, far = low[r], high[r]
        if near > far:
            continue
        if relation.kind == LOG:
            near, far = np.exp(near), np.exp(far)
        elif relation.kind == EXP:
            near, far = np.log(max(near, 0.0)), np.log(far)
        elif relation.kind == POWER:
            near, far = abs(max(near, 0.0)) ** (1 / power), far ** (1 / power)
        if even and low[a] <= -near * (1 - 1e-9):
            near, far = -far, (far if high[a] >= near * (1 - 1e-9) else -near)
        pad = 1e-10 if relation.kind == EXP else 0.0  # a log near 0 has an absolute error
        changes += _narrow(low, high, a, min(near, far) - pad, max(near, far) + pad)
    return changes


@helper
def _put_line(rows: SparseRows, relation: np.record, at: float, slope: float, side: float) -> float:
    """Write `side * (line - result)` for a line through the function's point. Gives its limit."""
    value = value_of(relation, at)[0]
    put(rows, relation.a, side * slope)
    put(rows, relation.result, -side)
    return side * (slope * at - value) + _ROUNDING * (abs(slope * at) + abs(value))


@helper
def _tangent_at(relation: np.record, low: np.ndarray, high: np.ndarray, at: float) -> float:
    """A root has no slope at zero."""
    steep = _side(relation) < 0 and low[relation.a] == 0
    return max(at, 1e-8 * high[relation.a], 1e-300) if steep else at


@compiled
def add_enclosures(
    relations: np.ndarray, low: np.ndarray, high: np.ndarray, rows: SparseRows, first_key: int
) -> None:
    """McCormick's rows for a product; a chord and three tangents for a function."""
    for number in range(len(relations)):
        relation, key = relations[number], first_key + ROWS_A_RELATION * number
        a, b = relation.a, relation.b
        for row in range(ROWS_A_RELATION):
            if relation.kind == PRODUCT:
                at_a, at_b = high[a] if row // 2 else low[a], high[b] if row % 2 else low[b]
                side = 1.0 if row // 2 == row % 2 else -1.0
                put(rows, a, side * at_b)
                put(rows, b, side * at_a)
                put(rows, relation.result, -side)
                limit = side * at_a * at_b + _ROUNDING * abs(at_a * at_b)
            elif row < 3:
                at = _tangent_at(relation, low, high, low[a] + row * (high[a] - low[a]) / 2)
                limit = _put_line(rows, relation, at, value_of(relation, at)[1], _side(relation))
            else:
                first, last = value_of(relation, low[a])[0], value_of(relation, high[a])[0]
                slope = (last - first) / (high[a] - low[a]) if high[a] > low[a] else 0.0
                limit = _put_line(rows, relation, low[a], slope, -_side(relation))
                limit += _ROUNDING * abs(last)
            close(rows, -np.inf, limit, key + row)


@compiled
def add_relation_tangents(
    relations: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    x: np.ndarray,
    rows: SparseRows,
    share: float,
) -> None:
    """Cut each function where `x` is off by a `share` of the result's range."""
    for number in range(len(relations)):
        relation = relations[number]
        if relation.kind != PRODUCT:
            r, at = relation.result, min(max(x[relation.a], low[relation.a]), high[relation.a])
            at = _tangent_at(relation, low, high, at)
            limit = _put_line(rows, relation, at, value_of(relation, at)[1], _side(relation))
            noise = 1e-8 * max(abs(low[r]), abs(high[r]))
            close_if_violated(
                rows,
                limit,
                x,
                noise + share * min(high[r] - low[r], 5 * abs(value_of(relation, at)[0])),
            )
