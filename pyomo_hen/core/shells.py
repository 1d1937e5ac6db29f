"""Shells with one shell pass and two tube passes, after Ahmad, Linnhoff and Smith (1988).

Their formulas in R and P are 0/0 at R = 1. These are the same, written in a unit's `log_mean`
approach and in the kelvin by which its `hot` and its `cold` side change.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo_hen.core.errors import InputError, located, number, suggestion
from pyomo_hen.core.records import store

# A side that changes by less keeps its temperature.
_STEADY = 1e-5
# A number of shells that is this little over a whole one is not rounded up.
SHELL_ROUNDING = 1e-6
COUNTERCURRENT_BOUND = (
    "The bound is for countercurrent units, which never cost more than shells. So part of the gap "
    "may be the price of the shells themselves."
)


@dataclass(frozen=True)
class Shells:
    """Design with 1-2 shells: each unit is the fewest equal ones in series that do its duty.

    Attributes:
        max_area: The most m2 of one shell.
        xp: How near a shell may come to the most that its temperatures can change, from 0 to 1.
    """

    max_area: float
    xp: float = 0.9

    def __post_init__(self) -> None:
        with located("shells"):
            store(self, max_area=number(self.max_area, "max_area", above=0))
            store(self, xp=number(self.xp, "xp", above=0))
            if self.xp >= 1:
                raise InputError(f"'xp' must be under 1, not {self.xp:g}; 0.9 is usual")


def shell_fields(given: object) -> dict[str, Any]:
    """What a setting says of shells: it is their `max_area`, a dict of fields, or a Shells."""
    if isinstance(given, Shells):
        return dict(vars(given))
    with located("shells"):
        if not isinstance(given, Mapping):
            return {"max_area": number(given, "max_area", above=0)}
        known = "max_area", "xp"
        for key in (key for key in given if key not in known):
            raise InputError(f"unknown key '{key}'; {suggestion(key, known)}")
        return {key: value for key, value in given.items() if value is not None}


def changed_shells(own: Shells | None, given: object) -> Shells:
    """A problem's `own` shells, with a setting laid over them."""
    fields = (vars(own) if own else {}) | shell_fields(given)
    if "max_area" not in fields:
        raise InputError("shells: 'max_area' is missing; give the most m2 of one shell")
    return Shells(**fields)


class Service(NamedTuple):
    """A unit at work in one period. `area` is what it needs in countercurrent flow."""

    area: float
    log_mean: float
    hot: float
    cold: float


class ShellSize(NamedTuple):
    """The number of shells, and the m2 that they need in all. Past a cross, both are infinite."""

    shells: float
    area: float


def least_shells(log_mean: float, hot: float, cold: float, xp: float) -> float:
    """The shells in series that keep each within `xp`, before rounding up."""
    if min(hot, cold) < _STEADY:
        return 0.0
    rate = xp / ((1 - xp) * (hot + cold) + math.sqrt(hot * hot + cold * cold))
    tilt = max(rate * abs(hot - cold), 1e-9)
    return tilt / (math.atanh(tilt) * 2 * rate * log_mean)


def ft(log_mean: float, hot: float, cold: float, shells: float) -> float:
    """The share of the countercurrent driving force that so many shells in series keep."""
    if min(hot, cold) < _STEADY:
        return 1.0
    reach = math.sqrt(hot * hot + cold * cold) / (2 * shells * log_mean)
    tilt = max(abs(hot - cold) / (2 * shells * log_mean), 1e-9)
    # With too few shells there is no Ft. A search still needs a number there.
    return min(reach / math.atanh(min(reach * math.tanh(tilt) / tilt, 1 - 1e-12)), 1.0)


def shell_size(shells: Shells | None, services: Sequence[Service], built: float = 0.0) -> ShellSize:
    """The fewest shells for every period's service, and for the area that is `built`.

    Without `shells`, or where an area is not known, a shell can be of any size.
    """
    most, xp = (shells.max_area, shells.xp) if shells else (math.inf, Shells.xp)
    if not all(each.log_mean > 0 and each.area != math.inf for each in services):
        return ShellSize(math.inf, math.inf)
    areas = (area for area in (built, *(each.area for each in services)) if math.isfinite(area))
    least = [1.0, *(area / most for area in areas), *(least_shells(*s[1:], xp) for s in services)]
    count = math.ceil(max(least) * (1 - SHELL_ROUNDING))
    while True:
        area = max((each.area / ft(*each[1:], count) for each in services), default=0.0)
        if not area * (1 - SHELL_ROUNDING) > count * most:
            return ShellSize(count, area)
        count += 1 + count // 1000  # so that a tiny `max_area` takes no time
