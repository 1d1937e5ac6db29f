"""The cheapest unit of a pair, per kW, when the streams' heat has prices.

A unit is four depths: hot inlet, hot outlet, cold inlet, cold outlet. This file finds good
units; `proof.py` bounds the best one.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.jit import compiled, helper, inlined
from pyomo_hen.engine.means import mean
from pyomo_hen.engine.transport.pairs import (
    AREA,
    CAP,
    CONDUCTANCE,
    EXPONENT,
    FAR,
    FILMS,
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
from pyomo_hen.engine.zones import Sides, depth_at, position_within, profile

# Narrower than this share of a stream, a difference of integrals is too noisy for an average.
NARROW = 1e-5
DEPTH, PRICE, INTEGRAL = range(3)
OWNER, LOW, HIGH, IS_CUT = range(4)
# Hot inlet, hot outlet, cold inlet, cold outlet. The last two moves are in kW, the rest in K.
_MOVES = np.array(
    [
        *np.eye(4),
        *([1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 0, -1], [0, 1, -1, 0]),
        *([-1, 0, 0, 1], [0, 1, -1, 0]),
    ],
    float,
)


class PriceCurves(NamedTuple):
    """Each stream's price of heat: piecewise linear in depth, falling, and flat past its end."""

    first: np.ndarray  # [N + 1], where each stream's nodes start
    nodes: np.ndarray  # [nodes, 3]: DEPTH, PRICE and the price's INTEGRAL from depth 0
    windows: np.ndarray  # [windows, 4]: OWNER, LOW, HIGH and IS_CUT, as in `Window`
    shapes: np.ndarray  # the streams' own curves, as in `chords.py`


class PricingProblem(NamedTuple):
    """The pairs' costs at given prices, and the bound if no unit has a negative cost."""

    table: np.ndarray  # as in `Pairs`
    curves: PriceCurves
    fixed: np.ndarray  # [P], with the limits' multipliers
    price: np.ndarray  # [P], likewise
    constant: float
    allowed: np.ndarray  # the pairs that may have units
    rates: np.ndarray  # of the free streams' data, which `constant` leaves out


class UnitRate(NamedTuple):
    """A unit at its most `duty`. Its `total` cost, with the prices, is per kW."""

    total: float
    mean: float
    duty: float


class SparseShares(NamedTuple):
    """Column `n` has the entries from `start[n]` to `start[n + 1]`."""

    start: np.ndarray
    node: np.ndarray
    share: np.ndarray


@helper
def price_at(curves: PriceCurves, stream: int, depth: float) -> tuple[float, float]:
    """The price at a depth, and its integral up to there."""
    nodes, k, last = curves.nodes, curves.first[stream], curves.first[stream + 1] - 1
    while k < last and nodes[k + 1, DEPTH] <= depth:
        k += 1
    past, price = depth - nodes[k, DEPTH], nodes[k, PRICE]
    if k < last:
        price += (nodes[k + 1, PRICE] - price) * past / (nodes[k + 1, DEPTH] - nodes[k, DEPTH])
    return price, nodes[k, INTEGRAL] + past * (price + nodes[k, PRICE]) / 2


@helper
def sides_of(row: np.ndarray, curves: PriceCurves) -> Sides:
    hot, cold = curves.shapes[int(row[STREAM])], curves.shapes[int(row[STREAM + 1])]
    return Sides(hot, cold, row[GAP], int(row[MEAN]), row[FILMS])


@helper
def _fitted(curves: PriceCurves, stream: float, inlet: float, outlet: float) -> tuple[float, float]:
    """Nearby depths that suit each of the stream's windows in turn."""
    windows = curves.windows
    for k in range(len(windows)):
        low, high = windows[k, LOW], windows[k, HIGH]
        if windows[k, OWNER] != stream:
            continue
        if not windows[k, IS_CUT]:
            if low < inlet < high:
                inlet = low if inlet - low < high - inlet else high
            if low < outlet < high:
                outlet = low if outlet - low < high - outlet else high
        elif inlet < low and high < outlet:
            inlet, outlet = (low, outlet) if low - inlet < outlet - high else (inlet, high)
    return inlet, outlet


@helper
def _side(
    row: np.ndarray, side: int, curves: PriceCurves, inlet: float, outlet: float
) -> tuple[float, float]:
    """A side's mean price between two depths, and the most duty that its flow allows."""
    stream, span, cap = int(row[STREAM + side]), row[SPAN + side], row[CAP + side]
    if span == 0:
        return (curves.nodes[curves.first[stream], PRICE] if stream >= 0 else 0.0), cap
    width = outlet - inlet
    fits = _fitted(curves, row[STREAM + side], inlet, outlet) == (inlet, outlet)
    if width < NARROW * min(span, row[FAR + side]) or not fits:
        return 0.0, 0.0
    (_, before), (_, after) = price_at(curves, stream, inlet), price_at(curves, stream, outlet)
    return (after - before) / width, cap * width / max(span, outlet)


@helper
def unit_rate(
    row: np.ndarray,
    fixed: float,
    curves: PriceCurves,
    a: float,
    b: float,
    c: float,
    d: float,
) -> UnitRate:
    """The unit with hot inlet `a`, hot outlet `b`, cold inlet `c` and cold outlet `d`."""
    if row[ZONED]:
        unit = profile(sides_of(row, curves), (a, b, c, d), 0.0)
        difference, deepest = unit.mean, row[GAP] - min(unit.hot_end, unit.cold_end, unit.inner)
    else:
        difference, deepest = 0.0, max(a + d, b + c)
    if deepest > row[ROOM]:
        return UnitRate(math.inf, 0.0, 0.0)
    hot_price, hot_duty = _side(row, 0, curves, a, b)
    cold_price, cold_duty = _side(row, 1, curves, c, d)
    if not row[ZONED]:
        difference = mean(int(row[MEAN]), max(row[GAP] - a - d, 0.0), max(row[GAP] - b - c, 0.0))
    if min(hot_duty, cold_duty) <= 0 or not difference > 0:
        return UnitRate(math.inf, 0.0, 0.0)
    duty = min(hot_duty, cold_duty, row[CONDUCTANCE] * difference)
    area = row[AREA] / difference
    if row[EXPONENT] != 1:
        area = row[AREA] * math.exp(row[EXPONENT] * math.log(duty / difference)) / duty
    area = max(area + row[STRAIGHT] / difference, row[LEAST_COST] / duty)
    return UnitRate(fixed / duty + area + hot_price + cold_price, difference, duty)


@inlined
def _facing(row: np.ndarray, curves: PriceCurves, cold: bool, other: float) -> float:
    """The furthest that one side can be where the `other` is there."""
    if not row[ZONED]:
        return row[ROOM] * (1 - 1e-14) - other
    own, facing = curves.shapes[int(row[STREAM + cold])], curves.shapes[int(row[STREAM + 1 - cold])]
    return position_within(own, row[ROOM] - 1e-10 - depth_at(facing, other))


@helper
def _inside(
    row: np.ndarray, curves: PriceCurves, a: float, b: float, c: float, d: float
) -> tuple[float, float, float, float]:
    """Nearby depths within the pair's limits."""
    a, b = _fitted(curves, row[STREAM], a, b)
    c, d = _fitted(curves, row[STREAM + 1], c, d)
    a = max(min(a, row[INLET_HIGH], _facing(row, curves, False, row[OUTLET_LOW + 1])), 0.0)
    c = max(min(c, row[INLET_HIGH + 1], _facing(row, curves, True, row[OUTLET_LOW])), 0.0)
    b = max(min(b, row[OUTLET_HIGH], _facing(row, curves, False, c)), row[OUTLET_LOW])
    d = max(min(d, row[OUTLET_HIGH + 1], _facing(row, curves, True, a)), row[OUTLET_LOW + 1])
    return a, b, c, d


@compiled
def descend(
    pricing: PricingProblem, pair: np.ndarray, units: np.ndarray, levels: int, out: np.ndarray
) -> None:
    """Improve each unit in place by pattern search. `out` gets the fields of its UnitRate."""
    curves = pricing.curves
    for n in range(len(pair)):
        row, charge = pricing.table[pair[n]], pricing.fixed[pair[n]]
        a, b, c, d = _inside(row, curves, units[n, 0], units[n, 1], units[n, 2], units[n, 3])
        best = unit_rate(row, charge, curves, a, b, c, d)
        hot, cold = min(row[SPAN], row[FAR]), min(row[SPAN + 1], row[FAR + 1])
        duty = best.duty if best.duty > 0 else min(row[CAP], row[CAP + 1])
        step, level, sweeps = 0.25, 0, 0
        while level < levels and sweeps < 3 * levels:
            before = best.total
            for move in range(len(_MOVES)):
                if move >= 8:
                    x, y = duty * row[SPAN] / row[CAP], duty * row[SPAN + 1] / row[CAP + 1]
                elif move >= 6:
                    x = y = min(hot, cold)
                else:
                    x, y = hot, cold
                for sign in (step, -step):
                    e, f, g, h = _inside(
                        row,
                        curves,
                        a + sign * x * _MOVES[move, 0],
                        b + sign * x * _MOVES[move, 1],
                        c + sign * y * _MOVES[move, 2],
                        d + sign * y * _MOVES[move, 3],
                    )
                    if e != a or f != b or g != c or h != d:
                        trial = unit_rate(row, charge, curves, e, f, g, h)
                        if trial.total < best.total:
                            best, a, b, c, d = trial, e, f, g, h
                            break
            sweeps += 1
            if not best.total < before or sweeps >= 2 * level + 3:
                step, level = step / 3, level + 1
        units[n, 0], units[n, 1], units[n, 2], units[n, 3] = a, b, c, d
        out[n, 0], out[n, 1], out[n, 2] = best


@compiled
def spread(
    table: np.ndarray,
    first: np.ndarray,
    depths: np.ndarray,
    pair: np.ndarray,
    units: np.ndarray,
    out: SparseShares,
) -> None:
    """Share each unit's heat among its streams' nodes, as columns of a sparse matrix.

    A unit's mean price is the sum of its shares times the nodes' prices.
    """
    at = 0
    for n in range(len(pair)):
        for side in range(2):
            stream = int(table[pair[n], STREAM + side])
            if stream < 0:
                continue
            inlet, outlet, onward = units[n, 2 * side], units[n, 2 * side + 1], 0.0
            for k in range(first[stream], first[stream + 1]):
                own, onward, low = onward, 0.0, max(inlet, depths[k])
                if k + 1 < first[stream + 1]:
                    high = min(outlet, depths[k + 1])
                    if high > low:
                        part = (high - low) / (outlet - inlet)
                        along = ((low + high) / 2 - depths[k]) / (depths[k + 1] - depths[k])
                        own, onward = own + part * (1 - along), part * along
                elif k == first[stream]:
                    own = 1.0
                elif outlet > low:
                    own += (outlet - low) / (outlet - inlet)
                if own > 0:
                    out.node[at], out.share[at] = k, own
                    at += 1
        out.start[n + 1] = at
