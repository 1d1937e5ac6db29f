"""Rows of one unit, and shared rows, that join the relaxation when a point breaks them.

Each holds in the whole subtree of the node that made it.
"""

import numpy as np

from pyomo_hen.engine.jit import helper
from pyomo_hen.engine.means import mean_slopes
from pyomo_hen.engine.sparse import CLOSED, SparseRows, close, close_if_violated, put
from pyomo_hen.engine.tree.envelope import SMALLEST_APPROACH
from pyomo_hen.engine.tree.layout import (
    AHEAD,
    APPROACH,
    FILM,
    FLOW,
    INLETS,
    LEAST,
    LIFTED,
    MOST,
    RATE,
    RESISTANCE,
    SPLIT,
    WEIGHT,
    Layout,
    NodeBox,
)

_TINY = 1e-7
BOTH = 2


@helper
def add_shared(layout: Layout, shared: SparseRows, x: np.ndarray, rows: SparseRows) -> None:
    for row in range(shared.size[CLOSED]):
        total = size = 0.0
        for at in range(shared.start[row], shared.start[row + 1]):
            total += shared.value[at] * x[shared.column[at]]
            size = max(size, abs(shared.value[at]) * layout.size[shared.column[at]])
        low, high = shared.low[row], shared.high[row]
        if total < low - 1e-8 * size or total > high + 1e-8 * size:
            for at in range(shared.start[row], shared.start[row + 1]):
                put(rows, shared.column[at], shared.value[at])
            close(rows, low, high, -1)


@helper
def add_connection(layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows) -> None:
    """Cut with the subset of streams that is furthest short of the units it needs."""
    subsets, slots = len(layout.least_units), len(layout.switch)
    if subsets == 1:
        return
    masks, within = layout.integers[0], layout.reals[:, 0]
    for subset in range(subsets):
        within[subset] = 0.0
    for unit in range(layout.units):
        masks[unit] = 0
        for side in range(2):
            if layout.cell[unit, side] >= 0:
                stream = (layout.cell[unit, side] - layout.first_heat) // layout.boundaries
                masks[unit] |= 1 << stream
        within[masks[unit]] += x[slots + unit]
    bit = 1
    while bit < subsets:
        for subset in range(subsets):
            if subset & bit:
                within[subset] += within[subset ^ bit]
        bit *= 2
    worst, shortfall = 0, 0.02
    for subset in range(1, subsets):
        touching = within[subsets - 1] - within[(subsets - 1) ^ subset]
        if layout.least_units[subset] - touching > shortfall:
            worst, shortfall = subset, layout.least_units[subset] - touching
    if worst:
        for unit in range(layout.units):
            if masks[unit] & worst and box.high[slots + unit] > 0:
                put(rows, slots + unit, 1.0)
        close(rows, 1.0 * layout.least_units[worst], np.inf, -1)


@helper
def put_weight(rows: SparseRows, switch: int, base: int, face: int, value: float) -> None:
    if face != 1:
        put(rows, switch, value)
    if face != BOTH:
        put(rows, base + WEIGHT, value if face else -value)


@helper
def _add_area_limit(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, slot: int, share: float
) -> None:
    """The duty is at most U times the most area times a tangent of the mean.

    With one face, the weight times the duty is taken by McCormick.
    """
    switch, base = layout.switch[slot], layout.first_lifted + LIFTED * slot
    first, both = base + APPROACH, 1.0 * (box.low[slot] > 0)
    a, b = x[first + 3] + both * x[first], x[first + 4] + both * x[first + 1]
    least = 1e-6 * max(a, b, SMALLEST_APPROACH)
    _, by_a, by_b = mean_slopes(layout.mean[slot], max(a, least), max(b, least))
    put(rows, slot, 1.0)
    put_weight(rows, switch, base, 0, (both - 1) * box.high[slot])
    for end in range(2):
        slope = layout.conductance[slot] * (by_b if end else by_a)
        put(rows, first + end, -both * slope)
        put(rows, first + 3 + end, -slope)
    close_if_violated(rows, 0.0, x, 1e-8 * layout.size[slot] + 0.05 * share * x[slot])


@helper
def add_tangents(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, worth: float, share: float
) -> float:
    """Cut each face's cost where it is off by `worth`, and its flow. Returns the cost missed."""
    implied = layout.implied
    missed = 0.0
    for slot in range(len(layout.switch)):
        switch, base = layout.switch[slot], layout.first_lifted + LIFTED * slot
        if box.high[switch] == 0:
            continue
        power = layout.exponent[slot]
        film = implied[slot, FILM] ** power if layout.zoned[slot] else 1.0
        if layout.conductance[slot] < np.inf and x[slot] > 0:
            _add_area_limit(layout, box, x, rows, slot, share)
        for face in range(0 if box.low[slot] > 0 else 1, 2):
            weight = x[base + WEIGHT] if face else x[switch] - x[base + WEIGHT]
            if weight < _TINY:
                continue
            duty, first = box.high[slot] if face else box.low[slot], base + APPROACH + 3 * face
            # A tangent far below the approaches that are possible is steep and of little use.
            a = max(x[first] / weight, implied[slot, LEAST], SMALLEST_APPROACH)
            b = max(x[first + 1] / weight, implied[slot, LEAST + 1], SMALLEST_APPROACH)
            a, b = max(a, 1e-6 * b), max(b, 1e-6 * a)
            value, by_a, by_b = mean_slopes(layout.mean[slot], a, b)
            held = x[base + RESISTANCE + face] / weight / film
            floor = max((10 * held) ** (-1 / power) if held > 0 else np.inf, value)
            floor = min(floor, max(value, 0.1 * min(implied[slot, MOST], implied[slot, MOST + 1])))
            resistance = film * floor**-power
            price = layout.worth[slot] * duty**power
            if price > 0:
                missed += price * weight * film * max(value**-power - held, 0.0)
                put(rows, base + RESISTANCE + face, -1.0)
                put_weight(rows, switch, base, face, (1 + power) * resistance)
                put(rows, first, -power * resistance / floor * by_a)
                put(rows, first + 1, -power * resistance / floor * by_b)
                close_if_violated(rows, 0.0, x, worth / price)
            for side in range(2):
                if implied[slot, SPLIT + side] and duty > 0 and not layout.zoned[slot]:
                    heat = layout.slope[slot, side] * duty
                    change = (x[first + INLETS] - x[first + 1 - side]) / weight
                    change = max(change, 0.7 * heat * weight, 1e-4)
                    put(rows, base + FLOW + 2 * face + side, -1.0)
                    put_weight(rows, switch, base, face, 2 / change)
                    put(rows, first + INLETS, -1 / change**2)
                    put(rows, first + 1 - side, 1 / change**2)
                    close_if_violated(rows, 0.0, x, 0.1 * share / heat)
    return missed


@helper
def add_approach_limits(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, share: float
) -> None:
    """Hold the lifted approaches to what the streams' heat allows, to within a `share`."""
    for slot in range(len(layout.switch)):
        switch, base = layout.switch[slot], layout.first_lifted + LIFTED * slot
        if box.high[switch] == 0 or layout.zoned[slot]:
            continue
        two_faces = box.low[slot] > 0
        for end in range(
            3 if layout.implied[slot, SPLIT] or layout.implied[slot, SPLIT + 1] else 2
        ):
            least = layout.implied[slot, LEAST + end]
            for face in range(0 if two_faces else 1, 3):
                column = base + APPROACH + end
                if face != BOTH:
                    put(rows, column + 3 * face, -1.0)
                    put_weight(rows, switch, base, face, least)
                    close_if_violated(rows, 0.0, x, 1e-7)
                if face != 0:
                    put(rows, column + 3, 1.0)
                if face != 1 and two_faces:
                    put(rows, column, 1.0)
                elif face == BOTH:
                    put_weight(rows, switch, base, 0, least)
                span = layout.span[slot] - (layout.glide[slot, 1 - end] if end != INLETS else 0.0)
                put_weight(rows, switch, base, face, -span)
                high = 0.0
                for side in range(2):
                    if layout.slope[slot, side] > 0:
                        high += _put_heat(layout, box, x, rows, slot, face, side, end)
                close_if_violated(rows, high, x, 1e-7 + share * x[column + 3 * min(face, 1)])


@helper
def _put_heat(
    layout: Layout,
    box: NodeBox,
    x: np.ndarray,
    rows: SparseRows,
    slot: int,
    face: int,
    side: int,
    end: int,
) -> float:
    """Write the best underestimate at `x` of weight * the side's distance from its supply.

    Returns the part that belongs on the right-hand side.
    """
    switch, base = layout.switch[slot], layout.first_lifted + LIFTED * slot
    slope, cell, leaving = layout.slope[slot, side], layout.level[slot, side], end == 1 - side
    rate = layout.implied[slot, RATE + side]
    upper = x[base + WEIGHT]
    weight = x[switch] if face == BOTH else upper if face else x[switch] - upper
    # The weight times the unit's own duty, by McCormick. A sharper form would tie the row to
    # this node's two faces, and its children have others.
    from_top = x[slot] - box.high[slot] * (x[switch] - weight)
    own = max(from_top, box.low[slot] * weight) if leaving else 0.0

    ahead = layout.implied[slot, AHEAD + side] if leaving else box.low[cell]
    best, column, level, with_own = ahead * weight + rate * own, -1, ahead, leaving
    value = x[cell] - box.high[cell] * (1 - weight) + rate * own
    if value > best:
        best, column, level = value, cell, box.high[cell]
    if leaving and not layout.implied[slot, SPLIT + side]:
        if box.low[cell + 1] * weight > best:
            best, column, level, with_own = box.low[cell + 1] * weight, -1, box.low[cell + 1], False
        if x[cell + 1] - box.high[cell + 1] * (1 - weight) > best:
            column, level, with_own = cell + 1, box.high[cell + 1], False
    put_weight(rows, switch, base, face, slope * level)
    if with_own and own == from_top:
        put(rows, slot, slope * rate)
        put(rows, switch, -slope * rate * box.high[slot])
        put_weight(rows, switch, base, face, slope * rate * box.high[slot])
    elif with_own:
        put_weight(rows, switch, base, face, slope * rate * box.low[slot])
    if column < 0:
        return 0.0
    put(rows, column, slope)
    return slope * level
