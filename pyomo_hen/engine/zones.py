"""Compiled sizing of one unit by zones, and in shells. Positions are as in `chords.py`."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_hen.core import shells
from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.means import lmtd, mean

AREA, LOG_MEAN, HOT_CHANGE, COLD_CHANGE = range(4)  # the fields of a `shells.Service`
_SHELL_ROUNDING = shells.SHELL_ROUNDING
_FURTHEST_CUT = 0.5  # outside a unit, as a share of its duty

least_shells, ft = helper(shells.least_shells), helper(shells.ft)

Ends = tuple[float, float, float, float]
"""The positions of a unit's hot inlet, hot outlet, cold inlet and cold outlet."""


class Sides(NamedTuple):
    """A pair's two curves, the `gap` between its supplies, its mean and its `film_weight`."""

    hot: np.ndarray
    cold: np.ndarray
    gap: float
    mean: int
    films: float


class Profile(NamedTuple):
    """With `mean` as its mean approach and its pair's highest U, a unit has its zones' area."""

    mean: float
    hot_end: float
    cold_end: float
    inner: float  # the least approach between two zones
    hot_change: float
    cold_change: float


@helper
def piece_at(curve: np.ndarray, position: float) -> int:
    first, last = 0, len(curve) - 2
    while first < last:
        middle = (first + last + 1) // 2
        is_reached = curve[middle].start <= position and curve[middle].start < math.inf
        first, last = (middle, last) if is_reached else (first, middle - 1)
    return first


@helper
def depth_on(piece: np.record, position: float) -> float:
    return piece.depth + piece.slope * (position - piece.start)


@helper
def depth_at(curve: np.ndarray, position: float) -> float:
    return depth_on(curve[piece_at(curve, position)], position)


@helper
def position_within(curve: np.ndarray, depth: float) -> float:
    """The furthest position that is no deeper. It is negative if there is none."""
    k = 0
    while curve[k + 1].start < math.inf and curve[k + 1].depth <= depth:
        k += 1
    if curve[k].slope == 0:
        return depth if depth < 0 else math.inf
    return curve[k].start + (depth - curve[k].depth) / curve[k].slope


@helper
def cut_at(first: float, last: float, start: float) -> float:
    """The share of a side's way from `first` to `last` at which a piece starts."""
    return min(max((start - first) / max(last - first, 1e-300), -_FURTHEST_CUT), 1 + _FURTHEST_CUT)


@helper
def profile_on(
    sides: Sides, ends: Ends, pieces: tuple[int, int, int, int], floor: float
) -> Profile:
    """The unit whose ends lie on these pieces. No approach counts as less than `floor`.

    An end a little outside its piece gives a zone of negative duty, so the result stays smooth.
    """
    hot, cold, gap, kind, films = sides
    (a, b, c, d), (i, last_i, last_j, j) = ends, pieces
    hot_in, cold_out = depth_on(hot[i], a), depth_on(cold[j], d)
    hot_end = left = gap - hot_in - cold_out
    x, total, inner = 0.0, 0.0, math.inf
    while True:
        to_hot = cut_at(a, b, hot[i + 1].start) if i < last_i else math.inf
        to_cold = 1 - cut_at(c, d, cold[j].start) if j > last_j else math.inf
        is_last = min(to_hot, to_cold) == math.inf
        cut = 1.0 if is_last else min(to_hot, to_cold)
        hot_out, cold_in = depth_on(hot[i], a + cut * (b - a)), depth_on(cold[j], d - cut * (d - c))
        right = gap - hot_out - cold_in
        if cut != x:
            resistance = 1 + films * (hot[i].film + cold[j].film)
            total += (cut - x) * resistance / mean(kind, max(left, floor), max(right, floor))
        if is_last:
            return Profile(1 / total, hot_end, right, inner, hot_out - hot_in, cold_out - cold_in)
        x, left, inner = cut, right, min(inner, right)
        i, j = (i + 1, j) if to_hot <= to_cold else (i, j - 1)


@helper
def profile(sides: Sides, ends: Ends, floor: float) -> Profile:
    hot, cold, (a, b, c, d) = sides.hot, sides.cold, ends
    pieces = piece_at(hot, a), piece_at(hot, b), piece_at(cold, c), piece_at(cold, d)
    return profile_on(sides, ends, pieces, floor)


@helper
def log_mean_of(unit: Profile, floor: float) -> float:
    """That of its two ends, which sets its shells."""
    return lmtd(max(unit.hot_end, floor), max(unit.cold_end, floor))


@helper
def note_service(
    service: np.ndarray, area: float, log_mean: float, hot: float, cold: float
) -> None:
    service[AREA], service[LOG_MEAN] = area, log_mean
    service[HOT_CHANGE], service[COLD_CHANGE] = hot, cold


@helper
def paid_size(area: float, shells: float, installed: float, present: float, power: float) -> float:
    """What a cost law's coefficient multiplies: the area that is added, in its own shells."""
    added, shells = max(area - installed, 0.0), max(shells - present, 1.0)
    return added if power == 1 else shells * (added / shells) ** power


@compiled
def shell_size(
    services: np.ndarray, most: float, xp: float, built: float, installed: float, present: float
) -> tuple[float, float]:
    """As in `core/shells.py`, for a row of `services` in each period. An idle one has no area.

    A unit with an `installed` area has so many shells `present`, and further ones are as large.
    """
    most = max(most, installed / present) if present else most
    least = max(1.0, built / most, present)
    for p in range(len(services)):
        area, log_mean, hot, cold = services[p, 0], services[p, 1], services[p, 2], services[p, 3]
        if area > 0:
            least = max(least, area / most, least_shells(log_mean, hot, cold, xp))
            if not (log_mean > 0 and area < math.inf):
                return math.inf, math.inf
    count = np.ceil(least * (1 - _SHELL_ROUNDING))
    while True:
        total = 0.0
        for p in range(len(services)):
            if services[p, AREA] > 0:
                kept = ft(services[p, 1], services[p, 2], services[p, 3], count)
                total = max(total, services[p, AREA] / kept)
        if not total * (1 - _SHELL_ROUNDING) > count * most:
            return count, max(total, installed * (count / present)) if present else total
        count += 1 + count // 1000
