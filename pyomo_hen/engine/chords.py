"""Streams with segments, as the engine holds them.

A stream's *chord* is the straight line from its supply to its target. The engine follows every
stream along its chord, so all balances stay linear. A *position* is the kelvin that the chord has
changed by, and so a measure of heat. A curve gives the *depth* there: the kelvin that the stream
itself has changed by. For a straight stream or a utility, the two are the same.
"""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream

# From position `start` on, the depth rises by `slope`. `film` is the piece's 1/h, less the least
# of its stream. A curve ends with a piece that starts at infinity.
PIECE = np.dtype([(name, "f8") for name in ("start", "depth", "slope", "film")])
# A stream that hardly changes gets a steeper chord, so that rounding hides none of its segments.
_SHORTEST_CHORD = 10.0


def chord_slope(stream: Stream) -> float:
    """Kelvin of position for each kW."""
    if stream.curve.breakpoints:
        return max(abs(stream.far_end - stream.supply), _SHORTEST_CHORD) / stream.curve.end
    return stream.curve.steepest


def furthest_position(stream: Stream) -> float:
    """Where a branch reaches its stream's limit, or has run dry."""
    return stream.reach * slope if (slope := chord_slope(stream)) else math.inf


def film_weight(problem: Problem, hot: str, cold: str) -> float:
    """A zone's resistance over the pair's least is 1, plus this times its two pieces' `film`."""
    if problem.segmented.isdisjoint((hot, cold)) or problem.has_own_u(hot, cold):
        return 0.0
    return problem.sizing(hot, cold).u


def curve_of(problem: Problem, stream: Stream) -> list[tuple[float, float, float, float]]:
    """The pieces of a stream, as it is in one of the problem's periods."""
    slope, best = chord_slope(stream), problem.best_film(stream.name)
    return [
        (
            piece.heat * slope,
            round(abs(piece.temperature - stream.supply), 9),
            abs(piece.slope) / slope if stream.curve.breakpoints else 1.0,
            1 / piece.h - 1 / best if piece.h and best else 0.0,
        )
        for piece in stream.curve.pieces
    ]


def curve_table(periods: Sequence[Sequence[Sequence[tuple]]]) -> np.ndarray:
    """Each period's curves, and a last, straight one for the utilities, whose number is -1."""
    longest = max(len(curve) for curves in periods for curve in curves)
    table = np.zeros((len(periods), len(periods[0]) + 1, longest + 1), PIECE)
    table["start"][..., 1:], table["slope"] = math.inf, 1.0
    for rows, curves in zip(table, periods, strict=True):
        for row, pieces in zip(rows, curves, strict=False):
            row[: len(pieces)] = pieces
    return table


def is_bent(curves: np.ndarray) -> np.ndarray:
    """For each curve of a table, whether it has more than one piece."""
    return np.isfinite(curves["start"][..., 1])
