"""Bounds on a unit with zones whose four positions lie in a box: docs/segment-bounds.md.

A box is the low and the high of the hot inlet, hot outlet, cold inlet and cold outlet. A unit's
*resistance* is 1 over its `Profile.mean`, so its area is its duty times that, over U. Along the
unit, x runs from 0 at the hot end to 1 at the cold end.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.jit import helper
from pyomo_hen.engine.means import lmtd, mean, mean_slopes
from pyomo_hen.engine.model import CHEN, LMTD
from pyomo_hen.engine.zones import Ends, Sides, depth_at, depth_on, piece_at, position_within

# Rounding moves a range that ends on a breakpoint. It may pass that by this much unnoticed.
SLIVER = 1e-7
_SMALLEST_APPROACH = 1e-7


class Bounds(NamedTuple):
    """The log of the resistance is at least `level + rise + slopes . (positions - at)`."""

    level: float  # where the plane touches
    rise: float
    slopes: Ends
    least: float  # of the resistance
    closest: float  # no unit of the box has a wider least approach


class _Stretch(NamedTuple):
    """What a side can be between two values of x. Its depth is at least `offset + slope * p`."""

    first: int
    last: int
    film: float
    offset: float
    slope: float


@helper
def pieces_of(curve: np.ndarray, low: float, high: float) -> tuple[int, int]:
    """The first and the last piece that a range of positions touches."""
    margin = min(SLIVER, (high - low) / 2)
    return piece_at(curve, low + margin), piece_at(curve, high - margin)


@helper
def least_film(curve: np.ndarray, first: int, last: int) -> float:
    film = curve[first].film
    for k in range(first, last):
        film = min(film, curve[k + 1].film)
    return film


@helper
def line_under(curve: np.ndarray, low: float, high: float, at: float) -> tuple[float, float]:
    """The offset and slope of a line under the depth from `low` to `high`, the highest `at`."""
    first, last = pieces_of(curve, low, high)
    if first == last:
        return depth_on(curve[first], 0.0), curve[first].slope
    at = min(max(at, low), high)
    middle = min(max(piece_at(curve, at), first), last)
    # The lowest chord over `at` is sought from each of its ends in turn. Any slope would be valid.
    left, right, lowest, slope = first, last, math.inf, 0.0
    for turn in range(4):
        for k in range(first, middle + 1) if turn % 2 else range(middle, last + 1):
            i, j = (k, right) if turn % 2 else (left, k)
            start, end = max(curve[i].start, low), min(curve[j + 1].start, high)
            own = (depth_on(curve[j], end) - depth_on(curve[i], start)) / (end - start)
            value = depth_on(curve[i], start) + own * (at - start)
            if value < lowest:
                left, right, lowest, slope = i, j, value, max(own, 0.0)
    offset = depth_on(curve[last], high) - slope * high
    for i in range(first, last + 1):
        start = max(curve[i].start, low)
        offset = min(offset, depth_on(curve[i], start) - slope * start)
    return offset, slope


@helper
def shrink(sides: Sides, box: np.ndarray, hot_end: float, cold_end: float) -> bool:
    """Cut a box down to where each end's two depths sum to at most this. False if nowhere."""
    for at in (0, 4):
        box[at + 2] = max(box[at + 2], box[at])
    is_straight = min(sides.hot[1].start, sides.cold[1].start) == math.inf
    for k in range(4):
        room, facing = hot_end if k % 3 == 0 else cold_end, box[6 - 2 * k]
        furthest = room - facing
        if not is_straight:
            own, other = (sides.hot, sides.cold) if k < 2 else (sides.cold, sides.hot)
            furthest = position_within(own, room - depth_at(other, facing))
        box[2 * k + 1] = min(box[2 * k + 1], furthest)
    for at in (0, 4):
        box[at + 1] = min(box[at + 1], box[at + 3])
        if box[at] > box[at + 1] or box[at + 2] > box[at + 3]:
            return False
    return True


@helper
def span_at(box: np.ndarray, side: int, x: float) -> tuple[float, float]:
    """The least and the most position of a side at x."""
    along, at = 1 - x if side else x, 4 * side
    return box[at] + along * (box[at + 2] - box[at]), box[at + 1] + along * (
        box[at + 3] - box[at + 1]
    )


@helper
def _gap_at(sides: Sides, box: np.ndarray, x: float) -> tuple[float, float]:
    """The least and the most approach at x."""
    (hot_low, hot_high), (cold_low, cold_high) = span_at(box, 0, x), span_at(box, 1, x)
    least = sides.gap - depth_at(sides.hot, hot_high) - depth_at(sides.cold, cold_high)
    return least, sides.gap - depth_at(sides.hot, hot_low) - depth_at(sides.cold, cold_low)


@helper
def crossing(box: np.ndarray, side: int, start: float) -> tuple[float, float]:
    """The least and the most x at which a side can pass the start of a piece."""
    at = 4 * side
    early = min(max((start - box[at + 1]) / max(box[at + 3] - box[at + 1], 1e-300), 0.0), 1.0)
    late = min(max((start - box[at]) / max(box[at + 2] - box[at], 1e-300), 0.0), 1.0)
    return (1 - late, 1 - early) if side else (early, late)


@helper
def _next_cut(sides: Sides, box: np.ndarray, x: float) -> float:
    cut = 1.0
    for side in range(2):
        curve = sides.cold if side else sides.hot
        first, last = pieces_of(curve, box[4 * side], box[4 * side + 3])
        for position in span_at(box, side, x):
            here = piece_at(curve, position)  # or, by rounding, the one before or after it
            for k in range(max(here - 2, first), min(here + 2, last)):
                for each in crossing(box, side, curve[k + 1].start):
                    cut = min(cut, each) if each > x else cut
    return cut


@helper
def _stretch(
    curve: np.ndarray, box: np.ndarray, side: int, x: float, cut: float, at: float
) -> _Stretch:
    low, high = span_at(box, side, (x + cut) / 2)
    first, last = pieces_of(curve, box[4 * side], box[4 * side + 3])
    first, last = max(piece_at(curve, low), first), min(piece_at(curve, high), last)
    first = min(first, last)
    offset, slope = depth_on(curve[last], 0.0), curve[last].slope
    if first < last:
        (low, high), (later_low, later_high) = span_at(box, side, x), span_at(box, side, cut)
        offset, slope = line_under(curve, min(low, later_low), max(high, later_high), at)
    return _Stretch(first, last, least_film(curve, first, last), offset, slope)


@helper
def _mean_ratio(kind: int, low: float, high: float) -> float:
    """The log mean over another mean, for a zone's smaller and larger approach."""
    return lmtd(low, high) / mean(kind, low, high) if 0 < low < high else 1.0 * (low >= high)


@helper
def _zone_ratio(
    sides: Sides, box: np.ndarray, x: float, cut: float, hot: _Stretch, cold: _Stretch, floor: float
) -> float:
    """The least `_mean_ratio` of the zone that holds a stretch in which both pieces are known."""
    if sides.mean == CHEN:  # it rises with the ratio of the approaches, so the stretch's will do
        (left_low, left_high), (right_low, right_high) = (
            _gap_at(sides, box, x),
            _gap_at(sides, box, cut),
        )
        ratio = max(left_low / max(right_high, floor), right_low / max(left_high, floor), 1.0)
        return _mean_ratio(CHEN, 1.0, ratio)
    ahead, behind = sides.hot[hot.first], sides.cold[cold.first + 1]
    left = max(crossing(box, 0, ahead.start)[0], crossing(box, 1, behind.start)[0])
    ahead, behind = sides.hot[hot.first + 1], sides.cold[cold.first]
    right = min(crossing(box, 0, ahead.start)[1], crossing(box, 1, behind.start)[1])
    least, most = math.inf, 0.0
    for each in (min(left, x), max(right, cut)):
        (hot_low, hot_high), (cold_low, cold_high) = span_at(box, 0, each), span_at(box, 1, each)
        gap = sides.gap - hot.offset - cold.offset
        least = min(least, gap - hot.slope * hot_high - cold.slope * cold_high)
        most = max(most, gap - hot.slope * hot_low - cold.slope * cold_low)
    return _mean_ratio(sides.mean, max(least, floor), most)


@helper
def share_past(
    box: np.ndarray, side: int, start: float, beyond: bool
) -> tuple[float, float, float]:
    """A plane under the share of a unit that lies `beyond` a breakpoint, or before, but need not.

    Gives its constant, and its slopes by the side's inlet and outlet. Those must lie either side.
    """
    early, late = crossing(box, side, start)
    early, late = (1 - late, 1 - early) if side else (early, late)
    edge, sign = (late, 1.0) if beyond else (early, -1.0)
    scale = sign / max(box[4 * side + 3] - box[4 * side], 1e-300)
    return -scale * start, scale * (1 - edge), scale * edge


@helper
def is_inside(box: np.ndarray, side: int, start: float) -> bool:
    """Whether every unit of the box has the start of a piece between a side's two ends."""
    return box[4 * side + 1] <= start + SLIVER and start - SLIVER <= box[4 * side + 2]


@helper
def _film_steps(sides: Sides, box: np.ndarray, side: int, at: Ends, floor: float) -> tuple:
    """A plane under what poorer films add where a stretch may lie on either of two pieces.

    Gives its value `at`, its slopes by the side's inlet and outlet, and its most.
    """
    curve, k0 = sides.cold if side else sides.hot, 4 * side
    first, last = pieces_of(curve, box[k0], box[k0 + 3])
    value = by_in = by_out = most = 0.0
    for k in range(first, last if box[k0 + 3] - box[k0] > 1e4 * SLIVER else first):
        start, step = curve[k + 1].start, curve[k + 1].film - curve[k].film
        early, late = crossing(box, side, start)
        (low, high), (later_low, later_high) = span_at(box, side, early), span_at(box, side, late)
        near = min(low, later_low), max(high, later_high)
        if step == 0 or not is_inside(box, side, start) or pieces_of(curve, *near) != (k, k + 1):
            continue
        hot, cold = span_at(box, 0, early)[0], span_at(box, 1, late)[0]
        widest = sides.gap - depth_at(sides.hot, hot) - depth_at(sides.cold, cold)
        rate = sides.films * abs(step) / max(widest, floor)
        constant, inlet, outlet = share_past(box, side, start, step > 0)
        value += rate * (constant + inlet * at[2 * side] + outlet * at[2 * side + 1])
        by_in, by_out = by_in + rate * inlet, by_out + rate * outlet
        most += rate * (late - early)
    return value, by_in, by_out, most


@helper
def resistance_bounds(
    sides: Sides, box: np.ndarray, at: Ends, approach: float, near: float
) -> Bounds:
    """For units that keep this `approach`. The plane is tightest `at` some positions.

    A tangent is taken at no less than the share `near` of the widest approach.
    """
    (a, b, c, d), floor = at, max(approach, _SMALLEST_APPROACH)
    hot_first, hot_last = pieces_of(sides.hot, box[0], box[3])
    cold_first, cold_last = pieces_of(sides.cold, box[4], box[7])
    # With one zone, its own mean is convex. Else the log mean's integral is, times a ratio.
    is_integral = hot_first < hot_last or cold_first < cold_last
    kind, any_ratio = LMTD if is_integral else sides.mean, 1.0
    if is_integral and sides.mean > CHEN:
        least = sides.gap - depth_at(sides.hot, box[3]) - depth_at(sides.cold, box[7])
        most = sides.gap - depth_at(sides.hot, box[0]) - depth_at(sides.cold, box[4])
        any_ratio = _mean_ratio(sides.mean, max(least, approach), most)
    x = total = rise = least = by_a = by_b = by_c = by_d = 0.0
    closest = left_most = _gap_at(sides, box, x)[1]
    while x < 1:
        cut = _next_cut(sides, box, x)
        middle, right_most = (x + cut) / 2, _gap_at(sides, box, cut)[1]
        hot = _stretch(sides.hot, box, 0, x, cut, a + middle * (b - a))
        cold = _stretch(sides.cold, box, 1, x, cut, d + middle * (c - d))
        ratio = any_ratio
        if kind != sides.mean and hot.first == hot.last and cold.first == cold.last:
            ratio = max(_zone_ratio(sides, box, x, cut, hot, cold, approach), ratio)
        weight = (cut - x) * ratio * (1 + sides.films * (hot.film + cold.film))
        least += weight / mean(kind, max(left_most, floor), max(right_most, floor))
        gap = sides.gap - hot.offset - cold.offset
        left = gap - hot.slope * (a + x * (b - a)) - cold.slope * (d + x * (c - d))
        right = gap - hot.slope * (a + cut * (b - a)) - cold.slope * (d + cut * (c - d))
        one, two = max(left, near * left_most, floor), max(right, near * right_most, floor)
        value, by_one, by_two = mean_slopes(kind, max(one, 1e-6 * two), max(two, 1e-6 * one))
        part = weight / value
        by_one, by_two = part * by_one / value, part * by_two / value
        total, rise = total + part, rise + part - by_one * left - by_two * right
        at_hot_end, at_cold_end = by_one * (1 - x) + by_two * (1 - cut), by_one * x + by_two * cut
        by_a, by_b = by_a + hot.slope * at_hot_end, by_b + hot.slope * at_cold_end
        by_c, by_d = by_c + cold.slope * at_cold_end, by_d + cold.slope * at_hot_end
        x, left_most, closest = cut, right_most, min(closest, right_most)
    # Paterson's and the arithmetic mean are under the widest approach, even where one is zero.
    widest = sides.gap - depth_at(sides.hot, box[0]) - depth_at(sides.cold, box[4])
    least = max(least, 1 / max(widest, floor))
    if not total > 0:
        return Bounds(math.log(least), 0.0, (0.0, 0.0, 0.0, 0.0), least, closest)
    rise, by_a, by_b, by_c, by_d = (
        rise / total,
        by_a / total,
        by_b / total,
        by_c / total,
        by_d / total,
    )
    if is_integral and sides.films > 0:
        hot_steps, cold_steps = (
            _film_steps(sides, box, 0, at, floor),
            _film_steps(sides, box, 1, at, floor),
        )
        most = hot_steps[3] + cold_steps[3]
        if most > 0:
            top = rise + by_a * (box[1] - a) + by_b * (box[3] - b)
            top += by_c * (box[5] - c) + by_d * (box[7] - d)
            rate = min(any_ratio, 1.0) * math.log1p(most / total * math.exp(-top)) / most
            rise += rate * (hot_steps[0] + cold_steps[0])
            by_a, by_b = by_a + rate * hot_steps[1], by_b + rate * hot_steps[2]
            by_c, by_d = by_c + rate * cold_steps[1], by_d + rate * cold_steps[2]
    return Bounds(math.log(total), rise, (by_a, by_b, by_c, by_d), least, closest)
