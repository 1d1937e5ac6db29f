"""Cuts for slots with zones, and moment cuts for streams with segments: docs/segment-bounds.md."""

import math

import numpy as np

from pyomo_hen.engine.borrow import borrow
from pyomo_hen.engine.jit import helper, outer
from pyomo_hen.engine.sparse import SparseRows, close_if_violated, put
from pyomo_hen.engine.tree.cuts import BOTH, put_weight
from pyomo_hen.engine.tree.layout import (
    APPROACH,
    FLOW,
    LEAST,
    LIFTED,
    MOMENT,
    MOST,
    POSITIONS,
    RATE,
    RESISTANCE,
    SPLIT,
    WEIGHT,
    Layout,
    NodeBox,
)
from pyomo_hen.engine.tree.zones import ROUNDING, column_of, ends_at, position_at, sides_of
from pyomo_hen.engine.zone_bounds import (
    SLIVER,
    crossing,
    is_inside,
    line_under,
    pieces_of,
    resistance_bounds,
    share_past,
    span_at,
)
from pyomo_hen.engine.zones import cut_at, depth_at, depth_on, piece_at, position_within

_NO_SLOPES = 0.0, 0.0, 0.0, 0.0


@helper
def _close_plane(
    layout: Layout,
    box: NodeBox,
    x: np.ndarray,
    rows: SparseRows,
    slot: int,
    face: int,
    plane: tuple,
) -> None:
    """Close the open row, with a face's weight times a plane in the positions added, as `<= 0`.

    `plane` is a constant, the slopes, and by how much `x` must break it. This is by McCormick.
    """
    constant, slopes, tolerance = plane
    most = 0.0
    for end in range(4):
        column = column_of(layout, slot, end)
        if column < 0:
            constant += slopes[end] * position_at(layout, x, slot, end)
        else:
            value = slopes[end] * layout.slope[slot, end // 2]
            put(rows, column, value)
            most += max(value * box.low[column], value * box.high[column])
    put_weight(
        rows, layout.switch[slot], layout.first_lifted + LIFTED * slot, face, constant + most
    )
    close_if_violated(rows, most, x, tolerance)


@helper
def _add_products(
    layout: Layout,
    box: NodeBox,
    x: np.ndarray,
    rows: SparseRows,
    slot: int,
    columns: tuple,
    least: float,
    plane: tuple,
) -> None:
    """Each face's column is its weight times something that is at least `least` and the `plane`."""
    for face in range(0 if box.low[slot] > 0 else 1, 3 if box.low[slot] > 0 else 2):
        for turn in range(1 if face == BOTH else 2):
            put(rows, columns[0], -1.0 * (face != 1))
            put(rows, columns[1], -1.0 * (face != 0))
            own = (least, _NO_SLOPES, plane[2]) if turn else plane
            _close_plane(layout, box, x, rows, slot, face, own)


@helper
def _add_resistance(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, slot: int, worth: float
) -> float:
    """Returns the cost that `x` misses of the cuts."""
    (a, b, c, d), power = ends_at(layout, x, slot), layout.exponent[slot]
    base, price = layout.first_lifted + LIFTED * slot, layout.worth[slot] * box.high[slot] ** power
    ranges = layout.implied[slot, POSITIONS:]
    bounds = resistance_bounds(
        sides_of(layout, slot), ranges, (a, b, c, d), layout.inner[slot], 0.1
    )
    touch = math.exp(power * bounds.level) * (1 - 1e-9)
    rate, (by_a, by_b, by_c, by_d) = power * touch, bounds.slopes
    value, least = touch + rate * bounds.rise, bounds.least**power * (1 - 1e-9)
    constant = value - rate * (by_a * a + by_b * b + by_c * c + by_d * d)
    tolerance = worth / price if price > 0 else 1e-3 * least
    if layout.conductance[slot] < np.inf:
        tolerance = min(tolerance, 1e-8 * least + 1e-3 * max(value - least, 0.0))
    plane = constant, (rate * by_a, rate * by_b, rate * by_c, rate * by_d), tolerance
    _add_products(
        layout, box, x, rows, slot, (base + RESISTANCE, base + RESISTANCE + 1), least, plane
    )
    held = x[base + RESISTANCE] + x[base + RESISTANCE + 1]
    weight = x[layout.switch[slot]] if box.low[slot] > 0 else x[base + WEIGHT]
    return price * max((value if weight > 1 - 1e-9 else least * weight) - held, 0.0)


@helper
def _add_flow(
    layout: Layout,
    box: NodeBox,
    x: np.ndarray,
    rows: SparseRows,
    slot: int,
    side: int,
    share: float,
) -> None:
    """A branch's FLOW is 1 over its change of position, which is convex."""
    ranges, slope = layout.implied[slot, POSITIONS + 4 * side :], layout.slope[slot, side]
    heat = slope * layout.implied[slot, RATE + side] * x[slot] / x[layout.switch[slot]]
    change = position_at(layout, x, slot, 2 * side + 1) - position_at(layout, x, slot, 2 * side)
    change = max(change, 0.7 * heat, 1e-4)
    rate, first = 1 / change**2, layout.first_lifted + LIFTED * slot + FLOW + side
    slopes = (0.0, 0.0, rate, -rate) if side else (rate, -rate, 0.0, 0.0)
    plane = 2 / change, slopes, 0.1 * share / (slope * box.high[slot])
    least = 1 / max(ranges[3] - ranges[0], 1e-9)
    _add_products(layout, box, x, rows, slot, (first, first + 2), least, plane)
    # No branch has more than the whole flow.
    put(rows, slot, slope * layout.implied[slot, RATE + side])
    slopes = (0.0, 0.0, 1.0, -1.0) if side else (1.0, -1.0, 0.0, 0.0)
    _close_plane(layout, box, x, rows, slot, BOTH, (-ROUNDING, slopes, 1e-8))


@helper
def _add_approach_at(
    layout: Layout,
    box: NodeBox,
    x: np.ndarray,
    rows: SparseRows,
    slot: int,
    along: float,
    least: float,
) -> None:
    """Keep the approach at one share of the duty, with a line under each side's depth."""
    sides, ranges, (a, b, c, d) = (
        sides_of(layout, slot),
        layout.implied[slot, POSITIONS:],
        ends_at(layout, x, slot),
    )
    (hot_low, hot_high), (cold_low, cold_high) = (
        span_at(ranges, 0, along),
        span_at(ranges, 1, along),
    )
    hot, by_hot = line_under(sides.hot, hot_low, hot_high, a + along * (b - a))
    cold, by_cold = line_under(sides.cold, cold_low, cold_high, d + along * (c - d))
    slopes = by_hot * (1 - along), by_hot * along, by_cold * along, by_cold * (1 - along)
    constant = hot + cold + least - sides.gap - 2 * ROUNDING
    _close_plane(layout, box, x, rows, slot, BOTH, (constant, slopes, 1e-8))


@helper
def _add_breakpoint(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, slot: int, side: int, k: int
) -> None:
    """Where a side starts piece `k`, the other has gone no further than the approach allows."""
    sides, ranges, other = sides_of(layout, slot), layout.implied[slot, POSITIONS:], 1 - side
    own, facing = (sides.cold, sides.hot) if side else (sides.hot, sides.cold)
    start, room = own[k].start, sides.gap - layout.inner[slot] + 2 * ROUNDING
    furthest = position_within(facing, room - own[k].depth)
    if furthest == math.inf or not is_inside(ranges, side, start):
        return
    # Here the other side is nearest to its inlet. It is further by its change over the rest.
    early, late = crossing(ranges, side, start)
    from_inlet = early if side else 1 - late
    change = max(ranges[4 * other + 2] - ranges[4 * other + 1], 0.0)
    constant, by_in, by_out = share_past(ranges, side, start, True)
    by_in, by_out = change * by_in, change * by_out
    slopes = by_in, by_out, 1 - from_inlet, from_inlet
    slopes = (slopes[2], slopes[3], by_in, by_out) if side else slopes
    slack = SLIVER * change / max(ranges[4 * side + 3] - ranges[4 * side], SLIVER)
    _close_plane(
        layout, box, x, rows, slot, BOTH, (change * constant - furthest - slack, slopes, 1e-8)
    )


@helper
def _add_approaches(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, slot: int
) -> None:
    sides, ranges, ends = (
        sides_of(layout, slot),
        layout.implied[slot, POSITIONS:],
        ends_at(layout, x, slot),
    )
    for k in range(8 * (box.low[layout.switch[slot]] == 0)):  # the ranges that hold if it works
        end, sign = k // 2, 2.0 * (k % 2) - 1
        slopes = sign * (end == 0), sign * (end == 1), sign * (end == 2), sign * (end == 3)
        _close_plane(layout, box, x, rows, slot, BOTH, (-sign * ranges[k] - ROUNDING, slopes, 1e-6))
    for end in range(2):
        _add_approach_at(layout, box, x, rows, slot, 1.0 * end, layout.emat[slot, end])
    for side in range(2):
        curve, inlet, outlet = sides.cold if side else sides.hot, ends[2 * side], ends[2 * side + 1]
        first, last = pieces_of(curve, inlet, outlet)
        for k in range(first + 1, last + 1):
            along = cut_at(inlet, outlet, curve[k].start)
            _add_approach_at(
                layout, box, x, rows, slot, 1 - along if side else along, layout.inner[slot]
            )
            _add_breakpoint(layout, box, x, rows, slot, side, k)
    base = layout.first_lifted + LIFTED * slot
    for k in range(0 if box.low[slot] > 0 else 4, 8):  # a face's two approaches are the mean one
        face, end, sign = k // 4, k % 2, 1.0 if k % 4 < 2 else -1.0
        put(rows, base + APPROACH + 3 * face + end, sign)
        limit = layout.implied[slot, MOST if sign > 0 else LEAST]
        put_weight(rows, layout.switch[slot], base, face, -sign * limit)
        close_if_violated(rows, 0.0, x, 1e-7)


@helper
def _area_under(curve: np.ndarray, position: float) -> float:
    """The integral of the depth up to a position."""
    total = 0.0
    for k in range(piece_at(curve, position) + 1):
        end = min(curve[k + 1].start, position)
        total += (end - curve[k].start) * (curve[k].depth + depth_on(curve[k], end)) / 2
    return total


@helper
def _add_moments(
    layout: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, stream: int, share: float
) -> None:
    """The moment cuts of a stream with segments: its depth's integral replaces half the square."""
    cells = stream * layout.boundaries
    begin, stop = layout.cell_start[cells], layout.cell_start[cells + layout.boundaries]
    if begin == stop:
        return
    slot, side = divmod(layout.cell_member[begin], 2)
    curve, slope = layout.curves[layout.curve[slot, side]], layout.slope[slot, side]
    scale = slope * layout.size[layout.first_heat + cells]
    for first in range(cells, cells + layout.boundaries - 1):
        if layout.cell_start[first] == layout.cell_start[first + 1]:
            continue
        before = layout.first_heat + first
        low, high = slope * box.low[before], slope * box.high[before]
        under = _area_under(curve, low)
        chord = (
            (_area_under(curve, high) - under) / (high - low)
            if high - low > 1e-6 * scale
            else depth_at(curve, high)
        )
        # First all units up to each later boundary. Then those that claim the least depth.
        for turn in range(first - cells + 1, layout.boundaries + stop - layout.cell_start[first]):
            is_stretch = turn < layout.boundaries
            last = layout.cell_start[cells + turn] if is_stretch else stop
            claim = math.inf
            if is_stretch and last == layout.cell_start[cells + turn - 1]:
                continue
            if not is_stretch:
                own = layout.cell_member[layout.cell_start[first] + turn - layout.boundaries] // 2
                if x[own] <= 0:
                    continue
                claim = x[layout.first_lifted + LIFTED * own + MOMENT + side] / x[own] * (1 + 1e-12)
            duty = room = 0.0
            for step in range(2):
                reach = (
                    slope * x[before - first + cells + turn] if is_stretch else low + slope * duty
                )
                depth = depth_at(curve, reach)
                for at in range(layout.cell_start[first], last):
                    slot = layout.cell_member[at] // 2
                    moment = layout.first_lifted + LIFTED * slot + MOMENT + side
                    if box.high[layout.switch[slot]] == 0 or x[moment] > claim * x[slot]:
                        continue
                    if step:
                        put(rows, moment, -slope)
                        put(rows, slot, 0.0 if is_stretch else depth)
                    else:
                        duty += x[slot]
                        room += share * x[slot] * max(layout.implied[slot, MOST], 0.0) / 2
            limit = (depth * reach - _area_under(curve, reach) + under) / slope
            if is_stretch:
                put(rows, before - first + cells + turn, depth)
                put(rows, before, -chord)
            limit -= (chord if is_stretch else depth) * low / slope
            noise = 1e-10 * scale**2 / slope
            close_if_violated(rows, limit + noise, x, room + 100 * noise)


@outer
def add_zone_cuts(
    tables: Layout, box: NodeBox, x: np.ndarray, rows: SparseRows, worth: float, share: float
) -> float:
    """Go on from the other cuts, with their `worth` and `share`. Returns the cost missed."""
    layout = borrow(tables)
    missed = 0.0
    for slot in range(len(layout.switch)):
        if (
            layout.zoned[slot]
            and box.high[layout.switch[slot]] > 0
            and x[layout.switch[slot]] > 1e-7
        ):
            missed += _add_resistance(layout, box, x, rows, slot, worth)
            _add_approaches(layout, box, x, rows, slot)
            for side in range(2):
                if layout.implied[slot, SPLIT + side] and box.high[slot] > 0:
                    _add_flow(layout, box, x, rows, slot, side, share)
    for stream in range(len(layout.bent)):
        if layout.bent[stream]:
            _add_moments(layout, box, x, rows, stream, share)
    return missed
