"""The tree's part for slots with zones: their bounds and their splits. docs/segment-bounds.md.

Only problems that have such slots call this, so no other pays for compiling it.
"""

import math

import numpy as np

from pyomo_hen.engine.borrow import borrow
from pyomo_hen.engine.jit import helper, outer
from pyomo_hen.engine.tree.branching import MARGIN, NARROWEST, WHOLE, Choices, charged_for
from pyomo_hen.engine.tree.layout import (
    AHEAD,
    FILM,
    LEAST,
    MOST,
    POSITIONS,
    RATE,
    SPLIT,
    Layout,
    NodeBox,
)
from pyomo_hen.engine.tree.propagate import narrow
from pyomo_hen.engine.zone_bounds import least_film, pieces_of, resistance_bounds, shrink
from pyomo_hen.engine.zones import Ends, Sides, depth_at, profile

ROUNDING = 1e-9  # K


@helper
def sides_of(layout: Layout, slot: int) -> Sides:
    hot, cold = layout.curves[layout.curve[slot, 0]], layout.curves[layout.curve[slot, 1]]
    return Sides(hot, cold, layout.span[slot], layout.mean[slot], layout.films[slot])


@helper
def column_of(layout: Layout, slot: int, end: int) -> int:
    """The column that gives the position of a slot's end; -1 if that cannot move."""
    side, leaves = divmod(end, 2)
    if layout.slope[slot, side] == 0:
        return -1
    if leaves and layout.implied[slot, SPLIT + side]:
        return layout.outlet[slot, side]
    return layout.level[slot, side] + leaves


@helper
def position_at(layout: Layout, x: np.ndarray, slot: int, end: int) -> float:
    column = column_of(layout, slot, end)
    if column < 0:
        return layout.glide[slot, end // 2] * (end % 2)
    return layout.slope[slot, end // 2] * x[column]


@helper
def ends_at(layout: Layout, x: np.ndarray, slot: int) -> Ends:
    """The positions at `x`, moved into those that the slot can have when it works."""
    ranges = layout.implied[slot, POSITIONS:]
    for end in range(4):
        ranges[8 + end] = min(
            max(position_at(layout, x, slot, end), ranges[2 * end]), ranges[2 * end + 1]
        )
    return ranges[8], max(ranges[8], ranges[9]), ranges[10], max(ranges[10], ranges[11])


@helper
def _narrow_slot(layout: Layout, box: NodeBox, slot: int) -> int:
    """How many bounds moved by much; -1 if the slot cannot work."""
    (low, high), implied, sides = box, layout.implied[slot], sides_of(layout, slot)
    ranges, room = implied[POSITIONS:], sides.gap + 2 * ROUNDING
    for side in range(2):
        if implied[SPLIT + side]:
            slope, column = layout.slope[slot, side], layout.outlet[slot, side]
            ranges[4 * side + 2] = max(ranges[4 * side + 2], slope * low[column])
            ranges[4 * side + 3] = slope * high[column]
    for end in range(4):
        ranges[2 * end + 1] += ROUNDING * (column_of(layout, slot, end) >= 0)
    if not shrink(sides, ranges, room - layout.emat[slot, 0], room - layout.emat[slot, 1]):
        return -1
    corner = ranges[0], ranges[2], ranges[4], ranges[6]
    bounds = resistance_bounds(sides, ranges, corner, layout.inner[slot], 1.0)
    if bounds.closest < layout.inner[slot] - 2 * ROUNDING:
        return -1
    most, changes = layout.conductance[slot] / bounds.least * (1 + 1e-9), 0
    widest = sides.gap - depth_at(sides.hot, ranges[0]) - depth_at(sides.cold, ranges[4])
    closest = sides.gap - depth_at(sides.hot, ranges[3]) - depth_at(sides.cold, ranges[7])
    for end in range(3):
        implied[MOST + end], implied[LEAST + end] = (
            widest,
            min(max(closest, layout.inner[slot]), widest),
        )
    film = least_film(sides.hot, *pieces_of(sides.hot, ranges[0], ranges[3]))
    film += least_film(sides.cold, *pieces_of(sides.cold, ranges[4], ranges[7]))
    implied[FILM] = 1 + sides.films * film
    for end in range(4):
        side, column = end // 2, column_of(layout, slot, end)
        if column < 0:
            continue
        slope = layout.slope[slot, side]
        least, furthest = ranges[2 * end] / slope, ranges[2 * end + 1] / slope
        if end % 2 and implied[RATE + side] > 0:
            most = min(most, (furthest - implied[AHEAD + side]) / implied[RATE + side])
        # A branch's own outlet means nothing while the slot is off, so it can always be narrowed.
        if low[layout.switch[slot]] == 1 or column == layout.outlet[slot, side]:
            changes += narrow(box, column, least, furthest, layout.size[column])
    changes += narrow(box, slot, 0.0, most, layout.size[slot])
    return changes if low[slot] <= high[slot] else -1


@outer
def narrow_zones(tables: Layout, box: NodeBox) -> int:
    """Go on from `propagate`. Gives how many bounds moved by much, or -1 if no network is left."""
    layout = borrow(tables)
    changes = 0
    for slot in range(len(layout.switch)):
        switch = layout.switch[slot]
        if layout.zoned[slot] and box.high[switch] > 0:
            own = _narrow_slot(layout, box, slot)
            if own < 0:
                if box.low[switch] > 0:
                    return -1
                box.high[switch] = box.high[slot] = box.low[slot] = 0.0
            changes += abs(own)
    return changes


@helper
def _bypasses(layout: Layout, box: NodeBox, x: np.ndarray, fractions: np.ndarray) -> None:
    """On a stream with segments, branches take the flow that their outlets ask for, if they can."""
    for number in range(len(layout.cell_start) - 1):
        total = 0.0
        for turn in range(2 * layout.bent[number // layout.boundaries]):
            for at in range(layout.cell_start[number], layout.cell_start[number + 1]):
                slot, side = divmod(layout.cell_member[at], 2)
                if box.high[layout.switch[slot]] > 0 and layout.implied[slot, SPLIT + side]:
                    rise = x[layout.outlet[slot, side]] - x[layout.level[slot, side]]
                    share = max(x[slot], 1e-300) / max(rise, x[slot], 1e-12)
                    total += share * (1 - turn)
                    fractions[slot, side] = share / max(total, 1.0)


@helper
def _error(
    layout: Layout, box: NodeBox, x: np.ndarray, fractions: np.ndarray, slot: int, slack: float
) -> float:
    """As for a straight slot: what it costs beyond its charge, and a price on what it breaks."""
    switch, sides = layout.switch[slot], sides_of(layout, slot)
    duty, (a, b, c, d), shortfall = x[slot] / x[switch], ends_at(layout, x, slot), 0.0
    for side in range(2):
        if layout.implied[slot, SPLIT + side] and x[switch] > 1 - WHOLE:
            flow = layout.flow[slot, side]
            rise = duty / fractions[slot, side] / (x[flow] if flow >= 0 else 1.0)
            outlet = (c if side else a) + layout.slope[slot, side] * rise
            furthest = layout.implied[slot, POSITIONS + 4 * side + 3]
            shortfall += max(1 - furthest / max(outlet, 1e-300), 0.0)
            b, d = (b, outlet) if side else (outlet, d)
    unit = profile(sides, (a, b, c, d), max(layout.inner[slot], 1e-6))
    lacks = layout.emat[slot, 0] - unit.hot_end, layout.emat[slot, 1] - unit.cold_end
    lack = max(lacks[0], lacks[1], layout.inner[slot] - unit.inner, 0.0)
    need = duty / unit.mean
    shortfall += lack / max(layout.implied[slot, MOST], 1e-3) + max(
        1 - layout.conductance[slot] / need, 0.0
    )
    true = x[switch] * layout.worth[slot] * need ** layout.exponent[slot]
    return max(true - charged_for(layout, box, x, slot), 0.0) + (true + 2 * slack) * shortfall


@helper
def _best_split(layout: Layout, x: np.ndarray, slot: int) -> tuple[int, float]:
    """The column of the end with the widest range, and where to split it: a breakpoint if any."""
    sides, ranges, best, column, at = (
        sides_of(layout, slot),
        layout.implied[slot, POSITIONS:],
        0.0,
        -1,
        0.0,
    )
    for end in range(4):
        own, side = column_of(layout, slot, end), end // 2
        if own < 0:
            continue
        curve, slope = sides.cold if side else sides.hot, layout.slope[slot, side]
        low, high, now = ranges[2 * end], ranges[2 * end + 1], ranges[8 + end]
        if high - low < 10 * ROUNDING + NARROWEST * slope * layout.size[own]:
            continue
        width = (high - low) / max(ranges[4 * side + 3] - ranges[4 * side], 1e-300)
        width += (depth_at(curve, high) - depth_at(curve, low)) / max(
            layout.implied[slot, MOST], 1e-3
        )
        point = min(max(now, low + MARGIN * (high - low)), high - MARGIN * (high - low))
        first, last = pieces_of(curve, low, high)
        nearest = math.inf
        for k in range(first, last):
            if abs(curve[k + 1].start - now) < nearest:
                nearest, point = abs(curve[k + 1].start - now), curve[k + 1].start
        score = width * (4.0 if first < last else 1.0)
        if score > best:
            best, column, at = score, own, point / slope
    return column, at


@outer
def add_zone_choices(
    tables: Layout,
    box: NodeBox,
    x: np.ndarray,
    slack: float,
    fractions: np.ndarray,
    out: Choices,
    count: int,
) -> int:
    """Go on from `list_choices`, which gave `count`."""
    layout = borrow(tables)
    entry, at, distance = out
    _bypasses(layout, box, x, fractions)
    # A choice that cuts off no point stays only if there is no other.
    found = count if count and distance[0, 0] > 0 else 0
    for slot in range(len(layout.switch)):
        switch, low, high = layout.switch[slot], box.low[slot], box.high[slot]
        if not (layout.zoned[slot] and box.high[switch] > 0 and x[switch] > WHOLE and x[slot] > 0):
            continue
        error = _error(layout, box, x, fractions, slot, slack) / slack
        if not error > 0:
            continue
        point = (x[slot] / x[switch] - low) / max(high - low, 1e-300)
        for turn in range(2):
            column, value = slot, low + (high - low) * min(max(point, MARGIN), 1 - MARGIN)
            if turn:
                column, value = _best_split(layout, x, slot)
                if column < 0 or x[switch] < 1 - WHOLE:
                    continue
            elif not (WHOLE < point < 1 - WHOLE and high - low > NARROWEST * layout.size[slot]):
                continue
            k = 0
            while k < found and entry[k] != column:
                k += 1
            if k == found or error > distance[k, 0]:
                entry[k], at[k], found = column, value, max(found, k + 1)
                distance[k, 0] = distance[k, 1] = min(error, 2.0)
    return found if found else count
