"""What a unit between two sides can be, as arrays for the transport bound.

Temperatures are depths: kelvin from a side's own supply, so hot and cold sides look alike. A stream
with segments is priced and followed along its chord, so there read position for depth: `chords.py`.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.means import MEANS
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.tolerances import (
    KELVIN_ROUNDING,
    KELVIN_TOLERANCE,
    eased_approach,
    eased_areas,
    eased_load,
    eased_reach,
)
from pyomo_hen.engine.chords import chord_slope, film_weight

# A row of `Pairs.table`. From STREAM on, each is the hot side's, and the next the cold side's.
GAP, ROOM, AREA, EXPONENT, MEAN, CONDUCTANCE, LEAST_COST, STRAIGHT, ZONED, FILMS = range(10)
STREAM, CAP, SPAN, FAR, INLET_HIGH, OUTLET_LOW, OUTLET_HIGH = range(10, 24, 2)
INSTALLED, WIDTH = 24, 25


class Pairs(NamedTuple):
    """The P pairs that can exchange heat. Sides are numbered streams first, then utilities.

    A unit of duty q and mean difference m costs `fixed + AREA (q / m)^EXPONENT + price q`.
    Limits on areas add `STRAIGHT q / m`. Its area costs at least LEAST_COST, and q / m is at most
    CONDUCTANCE. With an EXPONENT of 1, q / m may be free up to INSTALLED.

    GAP is the difference of the supplies, and ROOM is that less EMAT. CAP is a side's most
    heat, and SPAN the depth at which a stream has given it (0 if it has no flow to limit q).
    FAR is the depth at which the side alone uses up the ROOM. All are eased by what the check
    forgives. A ZONED pair has a side with segments, and FILMS is its `film_weight`.
    """

    table: np.ndarray  # [P, WIDTH]
    sides: np.ndarray  # [P, 2]
    fixed: np.ndarray  # [P]
    price: np.ndarray  # [P]
    most: np.ndarray  # [P], the most heat that all the pair's units can move
    sizes: np.ndarray  # [P, 2, BY_AREA or BY_POWER]: the factor on that power of q / m; the least


class _SideColumns(NamedTuple):
    """One side's part of a row of `Pairs.table`."""

    stream: int
    cap: float
    span: float = 0.0
    far: float = 0.0
    inlet_high: float = 0.0
    outlet_low: float = 0.0
    outlet_high: float = 0.0


def ordered_sides(problem: Problem) -> tuple[list[Stream], list[Utility]]:
    """Streams and utilities by name, so that the order of the input changes no result."""
    streams = sorted(problem.streams, key=lambda stream: stream.name)
    return streams, sorted(problem.utilities, key=lambda utility: utility.name)


def list_pairs(
    problem: Problem, any_shape: bool, easing: float = 0.0
) -> Generator[float, None, Pairs]:
    """The pairs of a problem with one period. It yields its work as it goes."""
    streams, utilities = ordered_sides(problem)
    sides: list[Stream | Utility] = [*streams, *utilities]
    closest, loads = eased_approach(problem) - easing, [eased_load(side) for side in sides]
    cross, mean = max(-closest, 0.0), list(MEANS).index(problem.design.mean)
    sizes: list[list[float]] = []
    tables, rest = [np.zeros((0, WIDTH))], [np.zeros((0, 5))]
    for i, hot in enumerate(sides):
        rows, others = [], []
        for j, cold in enumerate(sides if hot.is_hot else ()):
            if cold.is_hot or min(i, j) >= len(streams) or problem.forbids(hot.name, cold.name):
                continue
            gap = hot.supply - cold.supply + cross
            emat, *areas = problem.unit_limits(hot.name, cold.name)
            room = gap - max(closest + cross, emat - KELVIN_TOLERANCE) + KELVIN_ROUNDING
            most = min(loads[i][1], loads[j][1])
            serves = max(i, j) >= len(streams)
            halves = [
                _side_columns(problem, side, number, room, most, serves, any_shape)
                for side, number in ((hot, i), (cold, j))
            ]
            for _, cap, span, far, _, outlet_low, _ in halves:
                most = 0.0 if outlet_low > far else min(most, cap * far / span if span else cap)
            if most > 0 and hot.supply > cold.supply:
                u, fixed, area, exponent = problem.sizing(hot.name, cold.name)
                both = [value for values in zip(*halves, strict=True) for value in values]
                least, largest = eased_areas(*areas)
                law = area * u**-exponent, exponent, mean, u * largest, area * least**exponent, 0
                is_zoned = bool(hot.curve.breakpoints or cold.curve.breakpoints)
                zones = is_zoned, film_weight(problem, hot.name, cold.name)
                sizes.append([u**-1, u**-exponent, least, least**exponent])
                rows.append([gap, room, *law, *zones, *both, 0.0])
                price = utilities[max(i, j) - len(streams)].price if serves else 0.0
                others.append([i, j, fixed, price, most])
        tables.append(np.array(rows, float).reshape(-1, WIDTH))
        rest.append(np.array(others, float).reshape(-1, 5))
        yield 2e-5 * len(rows)
    columns = np.concatenate(rest)
    ends = columns[:, :2].astype(np.int64)
    charges, prices, duties = np.ascontiguousarray(columns[:, 2:].T)
    return Pairs(
        np.concatenate(tables), ends, charges, prices, duties, np.reshape(sizes, (-1, 2, 2))
    )


def _side_columns(
    problem: Problem,
    side: Stream | Utility,
    number: int,
    room: float,
    most: float,
    serves: bool,
    any_shape: bool,
) -> _SideColumns:
    if isinstance(side, Utility):
        glide = abs(side.supply - side.target)
        return _SideColumns(-1, most, far=room, outlet_low=glide, outlet_high=glide)
    least, cap = eased_load(side)
    slope = chord_slope(side)
    span, far = cap * slope, room
    if span == 0:
        return _SideColumns(number, cap, far=far)
    if side.curve.breakpoints and room >= 0:
        far = side.curve.heat_within(room) * slope
    far = min(far, eased_reach(side) * slope)
    if any_shape:
        return _SideColumns(number, cap, span, far, inlet_high=far, outlet_high=far)
    if serves and problem.design.utilities_at == "ends":
        return _SideColumns(number, cap, span, far, span, least * slope, span)
    overshoots = problem.design.mixing == "non-isothermal"
    return _SideColumns(number, cap, span, far, span, outlet_high=far if overshoots else span)
