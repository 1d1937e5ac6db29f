"""Moment cuts: the units on a stream cannot all have its best temperatures.

A unit's moment is the integral, over its duty, of the heat that its stream has exchanged
so far. Units that start after heat H and move Q together have moments of at least
H Q + Q^2 / 2, however they are ordered, split or mixed. With free data, read level for heat: the
square is then divided by the stream's share of its largest FCp, and a phase change has none.
"""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.jit import helper
from pyomo_hen.engine.sparse import SparseRows, close_if_violated, put
from pyomo_hen.engine.tree.layout import LIFTED, MOMENT, Layout, NodeBox


class _StreamUnits(NamedTuple):
    """One stream's live units, from its supply on."""

    slots: np.ndarray
    cells: np.ndarray  # the columns of their levels
    moments: np.ndarray  # their columns
    room: np.ndarray  # by how much a cut must be broken
    to_heat: int  # from a level's column to that of its heat
    flow: int
    rate: float


@helper
def add_moments(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, share: float
) -> None:
    """Add the moment cuts that `x` breaks by a `share` of duty times approach."""
    slots, cells, moments = layout.integers[0], layout.integers[1], layout.integers[2]
    room = layout.reals[:, 0]
    for first in range(layout.first_heat, layout.first_free, layout.boundaries):
        number = first - layout.first_heat
        if layout.bent[number // layout.boundaries]:
            continue
        begin, stop = layout.cell_start[number], layout.cell_start[number + layout.boundaries]
        count, to_heat, flow, rate = 0, 0, -1, 1.0
        for at in range(begin, stop):
            slot, side = divmod(layout.cell_member[at], 2)
            if box.high[layout.switch[slot]] > 0 and layout.slope[slot, side] > 0:
                base = layout.first_lifted + LIFTED * slot
                slots[count], cells[count] = slot, layout.level[slot, side]
                to_heat = layout.cell[slot, side] - cells[count]
                flow, rate = layout.flow[slot, side], layout.rate[slot, side]
                moments[count] = base + MOMENT + side
                # Duty times approach, in this stream's moment units.
                left = layout.span[slot] * x[slot]
                for each in range(2):
                    left -= layout.slope[slot, each] * x[base + MOMENT + each]
                room[count] = share * max(left, 0.0) / layout.slope[slot, side]
                room[count] += 1e-8 * layout.size[first] * layout.size[slot]
                count += 1
        units = _StreamUnits(slots[:count], cells, moments, room, to_heat, flow, rate)
        for k in range(count):
            _add_single(layout, box, x, rows, units, k)
        if count > 1 and rate > 0:
            _add_subsets(layout, box, x, rows, units)
        if count > 0 and to_heat:
            _add_free_stretch(box, x, rows, units)
        elif count > 1:
            _add_stretch(box, x, rows, units)


@helper
def _add_single(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, units: _StreamUnits, k: int
) -> None:
    """One unit: its duty times the heat at its inlet (McCormick), plus half its square."""
    slot, cell, switch = units.slots[k], units.cells[k], layout.switch[units.slots[k]]
    if x[switch] < 1e-7:
        return
    # The flow times the switch, by McCormick.
    flow, by_switch, by_flow = units.flow, 1.0, 0.0
    if flow >= 0:
        by_flow = 1.0 * (x[flow] - box.low[flow] * (1 - x[switch]) < box.high[flow] * x[switch])
        by_switch = box.low[flow] if by_flow else box.high[flow]
    rise = units.rate * x[slot] / (by_switch * x[switch] + by_flow * (x[flow] - by_switch))
    low, high, most = box.low[cell], box.high[cell], box.high[slot]
    least = box.low[slot] * box.low[switch]
    if high * x[slot] + most * (x[cell] - high) > low * x[slot] + least * (x[cell] - low):
        heat, corner = high, most
    else:
        heat, corner = low, least
    put(rows, units.moments[k], -1.0)
    put(rows, slot, heat + rise)
    put(rows, cell, corner)
    put(rows, switch, -by_switch * rise**2 / 2)
    put(rows, flow, -by_flow * rise**2 / 2)
    close_if_violated(rows, corner * heat - by_flow * by_switch * rise**2 / 2, x, units.room[k])


@helper
def _put_square(rows: SparseRows, units: _StreamUnits, rise: float) -> float:
    """The tangent of Q^2 / (2 flow) is `rise * Q - rise^2 * flow / 2`. Gives its constant."""
    if units.flow < 0:
        return rise**2 / 2
    put(rows, units.flow, -(rise**2) / 2)
    return 0.0


@helper
def _add_subsets(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, units: _StreamUnits
) -> None:
    """For each first stage, the worst subset is a run of the units that claim to come first."""
    slots, cells, moments, room = units[:4]
    flow = x[units.flow] if units.flow >= 0 else 1.0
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
                excess = start * duty + duty**2 / (2 * flow) - total - allowed
                if excess > worst:
                    worst, reach = excess, duty / flow
        if worst > 0:
            for k in range(first, len(slots)):
                if x[moments[k]] <= (start + reach) * x[slots[k]]:
                    put(rows, moments[k], -1.0)
                    put(rows, slots[k], start + reach)
            close_if_violated(rows, _put_square(rows, units, reach), x, 0.0)


@helper
def _add_stretch(box: NodeBox, x: np.ndarray, rows: SparseRows, units: _StreamUnits) -> None:
    """All units from heat A to heat B have moments of at least (B^2 - A^2) / 2."""
    slots, cells, moments, room = units[:4]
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


@helper
def _stretch_bound(
    box: NodeBox, x: np.ndarray, units: _StreamUnits, before: int, after: int
) -> tuple[float, float, float, float]:
    """The least moments between two levels at `x`; McCormick's corner; and the rise in level."""
    start, stop = before + units.to_heat, after + units.to_heat
    duty = max(x[stop] - x[start], 0.0)
    level, corner = box.low[before], max(box.low[stop] - box.high[start], 0.0)
    top, most = box.high[before], box.high[stop] - box.low[start]
    if top * duty + most * (x[before] - top) > level * duty + corner * (x[before] - level):
        level, corner = top, most
    rise = duty / x[units.flow] if units.flow >= 0 else 0.0
    return (level + rise / 2) * duty + corner * (x[before] - level), level, corner, rise


@helper
def _add_free_stretch(box: NodeBox, x: np.ndarray, rows: SparseRows, units: _StreamUnits) -> None:
    """All units that move Q from level A on have moments of at least A Q + Q^2 / (2 flow)."""
    slots, cells, moments, room = units[:4]
    for first in range(len(slots)):
        if first > 0 and cells[first] == cells[first - 1]:
            continue
        before, worst, stop, total = cells[first], 0.0, 0, 0.0
        for last in range(first, len(slots)):
            total += x[moments[last]] + room[last]
            if last + 1 == len(slots) or cells[last + 1] != cells[last]:
                excess = _stretch_bound(box, x, units, before, cells[last] + 1)[0] - total
                if excess > worst:
                    worst, stop = excess, last + 1
        if worst > 0:
            _, level, corner, rise = _stretch_bound(box, x, units, before, cells[stop - 1] + 1)
            for k in range(first, stop):
                put(rows, moments[k], -1.0)
                put(rows, slots[k], level + rise)
            put(rows, before, corner)
            close_if_violated(rows, corner * level + _put_square(rows, units, rise), x, 0.0)
