"""What counts as a network: the limits that the check applies, and that every bound must cover."""

from typing import Any

from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility

KELVIN_TOLERANCE = 1e-5
RELATIVE_TOLERANCE = 1e-6
# No checked network costs less than a reported bound by more than this share.
MOST_UNDER_BOUND = 1e-5
# The part of it that a proof may use: the rest covers what the check forgives an area.
BOUND_TOLERANCE = MOST_UNDER_BOUND - 2 * RELATIVE_TOLERANCE
TIE = 5e-8  # costs this close, as a share, are equal
# An approach that equals EMAT on paper must not be lost to rounding.
KELVIN_ROUNDING = 1e-9
# How far temperatures may cross, as a share of the supplies' range. Every bound gives that much
# to every approach, which would loosen it most for Paterson's mean: that is steepest at zero.
_CROSS = {"paterson": 1e-9, "arithmetic": 1e-7}


def eased_range(least: Any, most: Any, share: float = 1.0) -> tuple[Any, Any]:
    """Limits that are not negative, widened by a `share` of what the check forgives."""
    return least * (1 - share * RELATIVE_TOLERANCE), most * (1 + share * RELATIVE_TOLERANCE)


def eased_areas(least: Any, most: Any, share: float = 1.0) -> tuple[Any, Any]:
    """Limits on the area that a unit needs. The check forgives both its limit and its need."""
    both = 2.01  # the two tolerances, and a little for their product
    return eased_range(least, most, share if share < 1 else both)


def eased_load(side: Stream | Utility) -> tuple[float, float]:
    """The least and most heat that the check accepts."""
    return eased_range(*side.load_range)


def eased_reach(stream: Stream, share: float = 1.0) -> float:
    """The furthest heat that the check accepts for a branch, with a `share` of what it forgives."""
    return eased_range(0.0, stream.reach, 2 * share)[1]


def approach_floor(emat: float, mean: str, change: float = 0.0) -> float:
    """EMAT, kept above zero for the means that vanish with either approach.

    The floor is more than two streams that `change` by so many kelvin can gain by missing their
    targets within the tolerances. So these never give a zero approach a finite area.
    """
    floor = 2 * KELVIN_TOLERANCE + 3 * RELATIVE_TOLERANCE * change
    return max(emat, floor) if mean in ("lmtd", "chen") else emat


def supply_range(problem: Problem) -> float:
    """The kelvin between the hottest and the coldest supply. No stream can change by more."""
    supplies = [side.supply for scenario in problem.scenarios for side in scenario.sides.values()]
    return max(supplies) - min(supplies)


def reachable_load(stream: Stream, reach: float) -> float:
    """The most heat, without the part of a free outlet that lies past the `supply_range`."""
    least, most = stream.load_range
    return max(least, min(most, stream.fcp * reach)) if stream.fcp and reach else most


def least_approach(problem: Problem, emat: float | None = None) -> float:
    """The approach that every unit must keep in all periods, at the least EMAT or at this one."""
    streams = (stream for scenario in problem.scenarios for stream in scenario.streams)
    change = max(stream.load_range[1] * stream.curve.steepest for stream in streams)
    change = min(change, supply_range(problem))
    mean = "lmtd" if problem.shells else problem.design.mean  # their number follows the log mean
    return approach_floor(problem.least_emat if emat is None else emat, mean, change)


def eased_approach(problem: Problem) -> float:
    """The closest approach that the check accepts. With EMAT 0 it can be negative."""
    cross = _CROSS.get(problem.design.mean, 0.0) * supply_range(problem)
    return max(least_approach(problem) - KELVIN_TOLERANCE, -cross)
