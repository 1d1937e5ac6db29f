"""Moment cuts: the units on a stream cannot all have its best temperatures.

A unit's moment is the integral, over its duty, of the heat that its stream has exchanged
so far. Units that start after heat H and move Q together have moments of at least
H Q + Q^2 / 2, however they are ordered, split or mixed.
"""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.jit import helper
from pyomo_hen.engine.tree.layout import LIFTED, MOMENT, Layout, NodeBox
from pyomo_hen.engine.tree.sparse import SparseRows, close_if_violated, put


class _StreamUnits(NamedTuple):
    """One stream's live units, from its supply on."""

    slots: np.ndarray
    cells: np.ndarray
    moments: np.ndarray  # their columns
    room: np.ndarray  # by how much a cut must be broken


@helper
def add_moments(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, share: float
) -> None:
    """Add the moment cuts that `x` breaks by a `share` of duty times approach."""
    slots, cells, moments = layout.integers[0], layout.integers[1], layout.integers[2]
    room = layout.reals[:, 0]
    for first in range(layout.first_heat, layout.first_cost, layout.boundaries):
        number = first - layout.first_heat
        begin, stop = layout.cell_start[number], layout.cell_start[number + layout.boundaries]
        count = 0
        for at in range(begin, stop):
            slot, side = divmod(layout.cell_member[at], 2)
            if box.high[layout.switch[slot]] > 0 and layout.slope[slot, side] > 0:
                base = layout.first_lifted + LIFTED * slot
                slots[count], cells[count] = slot, layout.cell[slot, side]
                moments[count] = base + MOMENT + side
                # Duty times approach, in this stream's moment units.
                left = layout.span[slot] * x[slot]
                for each in range(2):
                    left -= layout.slope[slot, each] * x[base + MOMENT + each]
                room[count] = share * max(left, 0.0) / layout.slope[slot, side]
                room[count] += 1e-8 * layout.size[first] * layout.size[slot]
                count += 1
        units = _StreamUnits(slots[:count], cells, moments, room)
        for k in range(count):
            _add_single(layout, box, x, rows, units, k)
        if count > 1:
            _add_subsets(layout, box, x, rows, units)
            _add_stretch(box, x, rows, units)


@helper
def _add_single(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, units: _StreamUnits, k: int
) -> None:
    """One unit: its duty times the heat at its inlet (McCormick), plus half its square."""
    slot, cell, switch = units.slots[k], units.cells[k], layout.switch[units.slots[k]]
    if x[switch] < 1e-7:
        return
    duty = x[slot] / x[switch]
    low, high, most = box.low[cell], box.high[cell], box.high[slot]
    least = box.low[slot] * box.low[switch]
    if high * x[slot] + most * (x[cell] - high) > low * x[slot] + least * (x[cell] - low):
        heat, corner = high, most
    else:
        heat, corner = low, least
    put(rows, units.moments[k], -1.0)
    put(rows, slot, heat + duty)
    put(rows, cell, corner)
    put(rows, switch, -(duty**2) / 2)
    close_if_violated(rows, corner * heat, x, units.room[k])


@helper
def _add_subsets(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, units: _StreamUnits
) -> None:
    """For each first stage, the worst subset is a run of the units that claim to come first."""
    slots, cells, moments, room = units
    order, depth, count = layout.integers[3], layout.reals[:, 1], 0
    for k in range(len(slots)):
        if x[slots[k]] > 0:
            at, own = count, x[moments[k]] / x[slots[k]]
            while at > 0 and depth[at - 1] > own:
                order[at], depth[at] = order[at - 1], depth[at - 1]
                at -= 1
            order[at], depth[at] = k, own
            count += 1
    start = -1.0
    for first in range(len(slots)):
        if box.low[cells[first]] <= start + 1e-6 * box.high[cells[first] + 1]:
            continue
        start = box.low[cells[first]]
        duty = total = allowed = worst = reach = 0.0
        for at in range(count):
            k = order[at]
            if k >= first:
                duty += x[slots[k]]
                total += x[moments[k]]
                allowed += room[k]
                excess = start * duty + duty**2 / 2 - total - allowed
                if excess > worst:
                    worst, reach = excess, duty
        if worst > 0:
            for k in range(first, len(slots)):
                if x[moments[k]] <= (start + reach) * x[slots[k]]:
                    put(rows, moments[k], -1.0)
                    put(rows, slots[k], start + reach)
            close_if_violated(rows, reach**2 / 2, x, 0.0)


@helper
def _add_stretch(box: NodeBox, x: np.ndarray, rows: SparseRows, units: _StreamUnits) -> None:
    """All units from heat A to heat B have moments of at least (B^2 - A^2) / 2."""
    slots, cells, moments, room = units
    worst, begin, stop = 0.0, 0, 0
    for first in range(len(slots)):
        if first > 0 and cells[first] == cells[first - 1]:
            continue
        low, high = box.low[cells[first]], box.high[cells[first]]
        total = ((low + high) * x[cells[first]] - low * high) / 2  # the secant of A^2 / 2
        for last in range(first, len(slots)):
            total += x[moments[last]] + room[last]
            if last + 1 == len(slots) or cells[last + 1] != cells[last]:
                excess = x[cells[last] + 1] ** 2 / 2 - total
                if excess > worst:
                    worst, begin, stop = excess, first, last + 1
    if worst > 0:
        before, after = cells[begin], cells[stop - 1] + 1
        for k in range(begin, stop):
            put(rows, moments[k], -1.0)
        put(rows, after, x[after])
        put(rows, before, -(box.low[before] + box.high[before]) / 2)
        close_if_violated(rows, (x[after] ** 2 - box.low[before] * box.high[before]) / 2, x, 0.0)
