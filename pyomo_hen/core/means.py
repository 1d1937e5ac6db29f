"""Mean temperature differences of a countercurrent unit with approaches `a` and `b`.

All are concave, increasing and homogeneous, and chen <= lmtd <= paterson <= arithmetic.
Except for `lmtd` they use arithmetic alone, so they take Pyomo expressions too.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_QUADRATURE = tuple(zip(((_NODES + 1) / 2).tolist(), (_WEIGHTS / 2).tolist(), strict=True))


def lmtd(a: float, b: float) -> float:
    """The log mean, with its limits at equal approaches and at a zero approach."""
    if a <= 0.0 or b <= 0.0:
        return 0.0
    if a == b:
        return a
    low, high = min(a, b), max(a, b)
    return (high - low) / math.log1p((high - low) / low)


def smooth_lmtd(a: Any, b: Any) -> Any:
    """The log mean as a quadrature of a^s b^(1-s): concave, and free of 0/0 at a = b.

    It is low by at most 1e-7, relatively, up to a ratio of 400 between the approaches.
    """
    return sum(weight * a**s * b ** (1 - s) for s, weight in _QUADRATURE)


def chen(a: Any, b: Any) -> Any:
    """Chen's (1987) approximation of the log mean."""
    return (a * b * (a + b) / 2) ** (1 / 3)


def paterson(a: Any, b: Any) -> Any:
    """Paterson's (1984) approximation of the log mean."""
    return 2 / 3 * (a * b) ** 0.5 + (a + b) / 6


def arithmetic(a: Any, b: Any) -> Any:
    """The arithmetic mean."""
    return (a + b) / 2


MEANS: dict[str, Callable[[Any, Any], Any]] = {
    "lmtd": lmtd,
    "chen": chen,
    "paterson": paterson,
    "arithmetic": arithmetic,
}
SMOOTH_MEANS = {**MEANS, "lmtd": smooth_lmtd}


def required_area(duty: float, u: float, hot_end: float, cold_end: float, mean: str) -> float:
    """The area in m2 that moves `duty` between two approaches; infinite if none can."""
    if duty <= 0.0:
        return 0.0
    difference = MEANS[mean](max(hot_end, 0.0), max(cold_end, 0.0))
    return duty / (u * difference) if difference > 0.0 else math.inf
