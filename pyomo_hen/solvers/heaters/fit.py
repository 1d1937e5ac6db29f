"""Straight and flat segments for a curve of temperature against the share of its heat."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

MOST_SEGMENTS = 12
_FLAT = 0.1  # K: a segment that moves less changes phase
_KINK = 2.0  # a phase boundary changes the FCp by this factor or more


class Fit(NamedTuple):
    """The segments' ends, as shares and as temperatures. A flat one has its end's temperature."""

    shares: np.ndarray
    temperatures: np.ndarray
    flat: tuple[bool, ...]
    error: float

    @property
    def phase_boundaries(self) -> list[int]:
        """The numbers of the inner ends at which the FCp jumps."""
        slopes = np.abs(np.diff(self.temperatures)) / np.diff(self.shares) * ~np.array(self.flat)
        return [k for k, pair in enumerate(pairwise(slopes), 1) if max(pair) >= _KINK * min(pair)]

    def weights(self) -> np.ndarray:
        """For each end (a, b, c): it is at a * inlet + b * outlet + c, as those two move.

        Phase boundaries stay where they are, unless a flat segment ties them to the inlet or the
        outlet. Other ends keep their places between these.
        """
        levels, last = self.temperatures, len(self.flat)
        held = {0: np.array([1.0, 0.0, 0.0]), last: np.array([0.0, 1.0, 0.0])}
        for k in range(1, last):
            if all(self.flat[k:]):
                held[k] = np.array([0.0, 1.0, levels[k] - levels[last]])
            elif all(self.flat[:k]):
                held[k] = np.array([1.0, 0.0, levels[k] - levels[0]])
            elif k in self.phase_boundaries:
                held[k] = np.array([0.0, 0.0, levels[k]])
        for start, end in pairwise(sorted(held)):
            for k in range(start + 1, end):
                part = (levels[k] - levels[start]) / (levels[end] - levels[start])
                held[k] = (1 - part) * held[start] + part * held[end]
        return np.array([held[k] for k in range(last + 1)])


def fewest_segments(curve: np.ndarray, tolerance: float) -> Fit:
    """The fit with the fewest segments that keeps within the tolerance, or else the closest."""
    fits: list[Fit] = []
    for count in range(1, MOST_SEGMENTS + 1):
        fits += filter(None, [best_fit(curve, [None] * count)])
        if fits and fits[-1].error <= tolerance:
            break
    return min(fits, key=lambda fit: fit.error)


def best_fit(curve: np.ndarray, flat: Sequence[bool | None]) -> Fit | None:
    """The segments between the curve's points with the least largest error, if there are any.

    `flat` says of each whether it changes phase; None leaves that open.
    """
    curve = _with_points(curve, len(flat) + 1)
    shares, levels = curve.T
    ahead = (levels[None, :] - levels[:, None]) * (1 if levels[-1] >= levels[0] else -1)
    sloped, level = np.full((2, len(curve), len(curve)), math.inf)
    for i, j in zip(*np.triu_indices(len(curve), 1), strict=True):
        level[i, j] = np.abs(levels[i : j + 1] - levels[j]).max()
        if ahead[i, j] > 1e-6:
            line = np.interp(shares[i : j + 1], shares[[i, j]], levels[[i, j]])
            sloped[i, j] = np.abs(line - levels[i : j + 1]).max()
    errors = {True: level, False: sloped, None: np.where(ahead < _FLAT, level, sloped)}
    worst, starts = np.where(shares == 0, 0.0, math.inf), list[np.ndarray]()
    for kind in flat:
        options = np.maximum(worst[:, None], errors[kind])
        worst, starts = options.min(axis=0), [options.argmin(axis=0), *starts]
    if math.isinf(worst[-1]):
        return None
    ends = [len(curve) - 1]
    for start in starts:
        ends.insert(0, start[ends[0]])
    kinds = zip(flat, pairwise(ends), strict=True)
    found = tuple(bool(ahead[pair] < _FLAT) if kind is None else kind for kind, pair in kinds)
    return Fit(shares[ends], levels[ends], found, float(worst[-1]))


def _with_points(curve: np.ndarray, count: int) -> np.ndarray:
    if len(curve) >= count:
        return curve
    shares = np.union1d(curve[:, 0], np.linspace(0, 1, count))
    return np.column_stack([shares, np.interp(shares, *curve.T)])
