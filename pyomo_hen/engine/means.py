"""The mean temperature differences, compiled."""

import math

from pyomo_hen.core import means
from pyomo_hen.engine.jit import compiled
from pyomo_hen.engine.model import CHEN, LMTD, PATERSON

lmtd, _chen = compiled(means.lmtd), compiled(means.chen)
_paterson, _arithmetic = compiled(means.paterson), compiled(means.arithmetic)


@compiled
def mean(kind: int, a: float, b: float) -> float:
    """The mean of two approaches that are not negative."""
    if kind == LMTD:
        return lmtd(a, b)
    if kind == CHEN:
        return _chen(a, b)
    if kind == PATERSON:
        return _paterson(a, b)
    return _arithmetic(a, b)


@compiled
def mean_slopes(kind: int, a: float, b: float) -> tuple[float, float, float]:
    """The mean of two positive approaches, and its derivative by each."""
    value = mean(kind, a, b)
    if kind == LMTD:
        excess = (a - b) / (a + b)
        by_a = 0.5 - excess / 3 if abs(excess) < 1e-05 else value * (a - value) / (a * (a - b))
    elif kind == CHEN:
        by_a = value * (1 / a + 1 / (a + b)) / 3
    elif kind == PATERSON:
        by_a = math.sqrt(b / a) / 3 + 1 / 6
    else:
        by_a = 0.5
    return value, by_a, (value - a * by_a) / b  # Euler: every mean is homogeneous
