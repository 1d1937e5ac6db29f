"""Smooth functions of a unit's four positions and its gap, with derivatives by differences."""

import numpy as np

from pyomo_hen.engine.jit import helper
from pyomo_hen.engine.model import record
from pyomo_hen.engine.zones import (
    Sides,
    cut_at,
    ft,
    least_shells,
    log_mean_of,
    position_within,
    profile_on,
)

ARGUMENTS = 5
# MEAN is the mean approach that gives the area, Ft included. SHELLS is their least number.
# The last two are how much further one side could go where the other's `piece` starts.
MEAN, SHELLS, AT_HOT_PIECE, AT_COLD_PIECE = range(4)
# Its arguments are the rows from `row` on, `apart` from each other. `a` to `d` are pieces.
FUNCTION = record(
    "kind row apart period hot cold mean_kind a b c d piece", "films floor approach shells xp step"
)
_NONE = -1  # in place of an argument to move
_TIE = 1e-8  # K; a phase change exactly EMAT away must not be lost to rounding


@helper
def _value(own: np.record, curves: np.ndarray, at: tuple) -> float:
    a, b, c, d, gap = at
    hot, cold = curves[own.period, own.hot], curves[own.period, own.cold]
    if own.kind == AT_HOT_PIECE:
        piece = hot[own.piece]
        furthest = position_within(cold, gap - own.approach + _TIE - piece.depth)
        return min(furthest, 1e6) - d + cut_at(a, b, piece.start) * (d - c)
    if own.kind == AT_COLD_PIECE:
        piece = cold[own.piece]
        furthest = position_within(hot, gap - own.approach + _TIE - piece.depth)
        return min(furthest, 1e6) - b + cut_at(c, d, piece.start) * (b - a)
    sides = Sides(hot, cold, gap, own.mean_kind, own.films)
    unit = profile_on(sides, (a, b, c, d), (own.a, own.b, own.c, own.d), own.floor)
    mean = unit.mean if unit.mean > 0 else own.floor
    if own.shells == 0:
        return mean
    log_mean = log_mean_of(unit, own.floor)
    if own.kind == SHELLS:
        return least_shells(log_mean, unit.hot_change, unit.cold_change, own.xp)
    return mean * ft(log_mean, unit.hot_change, unit.cold_change, own.shells)


@helper
def _argument(own: np.record, rows: np.ndarray, k: int, shift: tuple) -> float:
    length, i, by_i, j, by_j = shift
    row = rows[own.row + k * own.apart]
    return row.linear + length * row.rate + by_i * (k == i) + by_j * (k == j)


@helper
def _shifted(own: np.record, curves: np.ndarray, rows: np.ndarray, shift: tuple) -> float:
    """The value after a length along the rows' rates, with two arguments moved too."""
    a, b = _argument(own, rows, 0, shift), _argument(own, rows, 1, shift)
    c, d = _argument(own, rows, 2, shift), _argument(own, rows, 3, shift)
    return _value(own, curves, (a, b, c, d, _argument(own, rows, 4, shift)))


@helper
def along(own: np.record, curves: np.ndarray, rows: np.ndarray, length: float) -> tuple:
    """The value after a length along the rows' rates, and its rate there."""
    fastest = 0.0
    for k in range(ARGUMENTS):
        fastest = max(fastest, abs(rows[own.row + k * own.apart].rate))
    value = _shifted(own, curves, rows, (length, _NONE, 0.0, _NONE, 0.0))
    if fastest < 1e-100:
        return value, 0.0
    step = own.step / fastest
    ahead = _shifted(own, curves, rows, (length + step, _NONE, 0.0, _NONE, 0.0))
    behind = _shifted(own, curves, rows, (length - step, _NONE, 0.0, _NONE, 0.0))
    return value, (ahead - behind) / (2 * step)


@helper
def differentiate(
    own: np.record, curves: np.ndarray, rows: np.ndarray, slopes: np.ndarray
) -> float:
    """The value. The second derivatives go to `slopes`, and the first to its last row."""
    step = own.step
    value = _shifted(own, curves, rows, (0.0, _NONE, 0.0, _NONE, 0.0))
    for i in range(ARGUMENTS):
        row = rows[own.row + i * own.apart]
        moves = row.first < row.last
        ahead = _shifted(own, curves, rows, (0.0, i, step, _NONE, 0.0)) if moves else value
        behind = _shifted(own, curves, rows, (0.0, i, -step, _NONE, 0.0)) if moves else value
        slopes[-1, i] = (ahead - behind) / (2 * step)
        slopes[i, i] = (ahead - 2 * value + behind) / step**2
        for j in range(i):
            slopes[i, j] = slopes[j, i] = 0.0
            if moves and (slopes[-1, j] or slopes[j, j]):
                both = _shifted(own, curves, rows, (0.0, i, step, j, step))
                other = slopes[-1, j] * step + slopes[j, j] * step**2 / 2
                slopes[i, j] = slopes[j, i] = (both - ahead - other) / step**2
    return value
