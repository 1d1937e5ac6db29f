"""What counts as a network: the limits that the check applies, and that every bound must cover."""

from typing import Any

from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility

KELVIN_TOLERANCE = 1e-5
RELATIVE_TOLERANCE = 1e-6
# No checked network costs a share of more than 1e-5 under a bound. This is that share, less
# what the check forgives an area.
BOUND_TOLERANCE = 8e-6
# An approach that equals EMAT on paper must not be lost to rounding.
KELVIN_ROUNDING = 1e-9
# Paterson's mean is infinitely steep at zero, so a wider cross would loosen every bound.
_PATERSON_CROSS = 1e-7


def eased_range(least: Any, most: Any, share: float = 1.0) -> tuple[Any, Any]:
    """Limits that are not negative, widened by a `share` of what the check forgives."""
    return least * (1 - share * RELATIVE_TOLERANCE), most * (1 + share * RELATIVE_TOLERANCE)


def eased_load(side: Stream | Utility) -> tuple[float, float]:
    """The least and most heat that the check accepts."""
    return eased_range(*side.load_range)


def approach_floor(emat: float, mean: str, change: float = 0.0) -> float:
    """EMAT, kept above zero for the means that vanish with either approach.

    The floor is more than two streams that `change` by so many kelvin can gain by missing their
    targets within the tolerances. So these never give a zero approach a finite area.
    """
    floor = 2 * KELVIN_TOLERANCE + 3 * RELATIVE_TOLERANCE * change
    return max(emat, floor) if mean in ("lmtd", "chen") else emat


def least_approach(problem: Problem) -> float:
    """The approach that every unit must keep, in all periods."""
    streams = (stream for scenario in problem.scenarios for stream in scenario.streams)
    change = max(stream.load_range[1] * stream.slope for stream in streams)
    return approach_floor(problem.emat, problem.design.mean, change)


def eased_approach(problem: Problem) -> float:
    """The closest approach that the check accepts. With EMAT 0 it can be negative."""
    closest = least_approach(problem) - KELVIN_TOLERANCE
    return max(closest, -_PATERSON_CROSS) if problem.design.mean == "paterson" else closest
