"""Bound tightening from the balances, the approaches and the shared rows."""

import numpy as np

from pyomo_hen.engine.borrow import borrow
from pyomo_hen.engine.jit import helper, outer
from pyomo_hen.engine.means import mean
from pyomo_hen.engine.relations import narrow_by_relations
from pyomo_hen.engine.sparse import CLOSED, SparseRows
from pyomo_hen.engine.tree.layout import (
    AHEAD,
    INLETS,
    LEAST,
    MOST,
    POSITIONS,
    RATE,
    SPLIT,
    Layout,
    NodeBox,
)

_LEAST_SUM, _MOST_SUM, _LIVE = range(3)  # a cell's sums of duties and of live units
_LOW, _HIGH = range(2)

_ROUNDING = 1e-11  # every new bound is moved outwards by this share
_WORTHWHILE = 1e-3
_PASSES = 12


@helper
def narrow(box: NodeBox, column: int, low: float, high: float, size: float) -> int:
    """Tighten one column. Returns 1 if that is worth another pass."""
    width = box.high[column] - box.low[column]
    box.low[column] = max(box.low[column], low - _ROUNDING * size)
    box.high[column] = min(box.high[column], high + _ROUNDING * size)
    return width - (box.high[column] - box.low[column]) > _WORTHWHILE * width + 1e-9 * size


@outer
def propagate(tables: Layout, shared: SparseRows, box: NodeBox) -> bool:
    """Tighten the box in place and fill in `layout.implied`. False if it holds no network."""
    layout = borrow(tables)
    sums = layout.reals
    for _ in range(_PASSES):
        changes = _rows(layout, shared, box)
        if changes < 0:
            return False
        changes += _balances(layout, box, sums) + _slots(layout, box, sums)
        changes += narrow_by_relations(layout.relations, box.low, box.high)
        for column in range(len(layout.switch), len(box.low)):
            if box.low[column] > box.high[column]:
                return False
        if changes == 0:
            break
    return True


@helper
def _rows(layout: Layout, shared: SparseRows, box: NodeBox) -> int:
    low, high = box
    slots, changes = len(layout.switch), 0
    for row in range(shared.size[CLOSED]):
        least = most = size = 0.0
        for at in range(shared.start[row], shared.start[row + 1]):
            column, value = shared.column[at], shared.value[at]
            bottom = low[column] * (low[layout.switch[column]] if column < slots else 1.0)
            least += value * (bottom if value > 0 else high[column])
            most += value * (high[column] if value > 0 else bottom)
            size += abs(value) * layout.size[column]
        up = shared.high[row] - least + _ROUNDING * size
        down = most - shared.low[row] + _ROUNDING * size
        if up < 0 or down < 0:
            return -1
        if min(up, down) >= most - least:
            continue
        for at in range(shared.start[row], shared.start[row + 1]):
            column, value = shared.column[at], shared.value[at]
            rise, fall = (up / value, down / value) if value > 0 else (-down / value, -up / value)
            if column < slots:
                switch = layout.switch[column]
                bottom, top = high[column] - fall, low[column] * low[switch] + rise
                changes += narrow(box, column, bottom, top, layout.size[column])
                if bottom > 1e-9 * layout.size[column]:
                    low[switch] = 1.0
            elif column >= layout.first_heat:
                bottom, top = high[column] - fall, low[column] + rise
                if layout.whole[column]:
                    bottom, top = np.ceil(bottom - 1e-9), np.floor(top + 1e-9)
                noise = 0.0 if layout.whole[column] else layout.size[column]
                changes += narrow(box, column, bottom, top, noise)
            elif low[column] < high[column] and min(rise, fall) < 1 - 1e-9:
                changes += 1
                if rise < 1 - 1e-9:
                    high[column] = 0.0
                if fall < 1 - 1e-9:
                    low[column] = 1.0
    return changes


@helper
def _balances(layout: Layout, box: NodeBox, sums: np.ndarray) -> int:
    """Sum each cell's least duty, most duty and live units, and propagate heat along streams."""
    low, high = box
    changes = 0
    for first in range(layout.first_heat, layout.first_free, layout.boundaries):
        last, size = first + layout.boundaries - 1, layout.size[first]
        for cell in range(first, last):
            least = most = live = 0.0
            number = cell - layout.first_heat
            for at in range(layout.cell_start[number], layout.cell_start[number + 1]):
                slot = layout.cell_member[at] // 2
                switch = layout.switch[slot]
                least += low[slot] * low[switch]
                own = high[slot] * high[switch]
                most = max(most, own) if layout.no_splits[slot] else most + own
                live += high[switch]
            sums[cell, _LEAST_SUM], sums[cell, _MOST_SUM] = least, most
            sums[cell, _LIVE] = live
            changes += narrow(box, cell + 1, low[cell] + least, high[cell] + most, size)
        for cell in range(last - 1, first - 1, -1):
            bottom, top = (
                low[cell + 1] - sums[cell, _MOST_SUM],
                high[cell + 1] - sums[cell, _LEAST_SUM],
            )
            changes += narrow(box, cell, bottom, top, size)
    return changes


@helper
def _slots(layout: Layout, box: NodeBox, sums: np.ndarray) -> int:
    (low, high), implied = box, layout.implied
    changes = 0
    inlet, outlet = layout.reals[-4:-2], layout.reals[-2:]  # [side, _LOW or _HIGH] K from supply
    for slot in range(len(layout.switch)):
        switch, size = layout.switch[slot], layout.size[slot]
        if high[switch] == 0:
            high[slot] = low[slot] = 0.0
            continue
        least, most, forced = 0.0, high[slot], False
        for side in range(2):
            cell, slope = layout.cell[slot, side], layout.slope[slot, side]
            level, flow = layout.level[slot, side], layout.flow[slot, side]
            rate = implied[slot, RATE + side] = (
                1 / high[flow] if flow >= 0 else layout.rate[slot, side]
            )
            implied[slot, SPLIT + side] = implied[slot, AHEAD + side] = 0.0
            inlet[side, _LOW] = inlet[side, _HIGH] = 0.0
            outlet[side, _LOW] = outlet[side, _HIGH] = layout.glide[slot, side]
            if cell < 0:
                continue
            noise = _ROUNDING * layout.size[cell]
            others = max(sums[cell, _LEAST_SUM] - low[slot] * low[switch], 0.0)
            most = min(most, high[cell + 1] - low[cell] - others + noise)
            needed = low[cell + 1] - high[cell] - noise
            if not layout.no_splits[slot]:
                needed -= sums[cell, _MOST_SUM] - high[slot]
            least = max(least, needed)
            if needed > 100 * noise and (sums[cell, _LIVE] == 1 or not layout.no_splits[slot]):
                forced = True
            inlet[side, _LOW] = slope * low[level]
            inlet[side, _HIGH] = slope * min(
                high[level], high[level + 1] - rate * (others + low[slot]) + noise
            )
            # Beside others that move next to nothing, a unit is best off with the whole flow.
            shared = sums[cell, _MOST_SUM] - high[slot] >= 1e-9 * high[slot]
            if layout.zoned[
                slot
            ]:  # on a stream with segments, even a lone unit may gain by a bypass
                bent = layout.bent[(cell - layout.first_heat) // layout.boundaries]
                shared = layout.outlet[slot, side] >= 0 and (shared or bent)
            if layout.free_mixing[slot] and shared and rate > 0:
                implied[slot, SPLIT + side], implied[slot, AHEAD + side] = 1.0, low[level]
                outlet[side, _LOW] = slope * (low[level] + rate * low[slot])
                outlet[side, _HIGH] = np.inf
            else:
                ahead = implied[slot, AHEAD + side] = low[level] + rate * others
                outlet[side, _LOW] = slope * max(low[level + 1], ahead + rate * low[slot])
                outlet[side, _HIGH] = slope * high[level + 1]
        span, possible = layout.span[slot], True
        for k in range(4 * layout.zoned[slot]):  # `narrow_zones` goes on from these
            implied[slot, POSITIONS + 4 * (k // 2) + k % 2] = inlet[k // 2, k % 2]
            implied[slot, POSITIONS + 4 * (k // 2) + k % 2 + 2] = outlet[k // 2, k % 2]
        for end in range(0 if layout.zoned[slot] else 2):
            other, room = 1 - end, span - layout.emat[slot, end] + 1e-9 + _ROUNDING * abs(span)
            slope, level = layout.slope[slot, other], layout.level[slot, other]
            possible &= inlet[end, _LOW] + outlet[other, _LOW] <= room
            implied[slot, LEAST + end] = max(
                layout.emat[slot, end], span - inlet[end, _HIGH] - outlet[other, _HIGH]
            )
            implied[slot, MOST + end] = span - inlet[end, _LOW] - outlet[other, _LOW]
            if slope > 0:
                reach, rate = (room - inlet[end, _LOW]) / slope, implied[slot, RATE + other]
                if rate > 0:
                    most = min(most, (reach - implied[slot, AHEAD + other]) / rate)
                if low[switch] == 1 and not implied[slot, SPLIT + other]:
                    changes += narrow(box, level + 1, 0.0, reach, layout.size[level])
            slope, level = layout.slope[slot, end], layout.level[slot, end]
            if low[switch] == 1 and slope > 0:
                reach = (room - outlet[other, _LOW]) / slope
                changes += narrow(box, level, 0.0, reach, layout.size[level])
        if layout.conductance[slot] < np.inf and not layout.zoned[slot]:
            a, b = max(implied[slot, MOST], 0.0), max(implied[slot, MOST + 1], 0.0)
            most = min(most, layout.conductance[slot] * mean(layout.mean[slot], a + 1e-9, b + 1e-9))
        implied[slot, LEAST + INLETS] = max(
            layout.emat[slot, 0], layout.emat[slot, 1], span - inlet[0, _HIGH] - inlet[1, _HIGH]
        )
        implied[slot, MOST + INLETS] = span - inlet[0, _LOW] - inlet[1, _LOW]
        for end in range(3):
            implied[slot, LEAST + end] = min(implied[slot, LEAST + end], implied[slot, MOST + end])
        changes += narrow(box, slot, least, most, size)
        if forced and low[switch] == 0:
            low[switch] = 1.0
            changes += 1
        if not possible or low[slot] > high[slot]:
            high[switch] = high[slot] = low[slot] = 0.0
            changes += 1
    return changes
