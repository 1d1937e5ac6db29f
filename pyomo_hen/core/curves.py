"""Temperature against heat. Constant FCp is one straight piece, and a phase change a flat one."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple


class Piece(NamedTuple):
    """From `heat` kW and `temperature` on, a curve moves by `slope` K per kW, with film `h`."""

    heat: float
    temperature: float
    slope: float
    h: float | None = None

    def at(self, heat: float) -> float:
        return self.temperature + (heat - self.heat) * self.slope


class Curve:
    """Heat counts from the supply, for the whole flow. The last piece runs on past the `end`."""

    def __init__(self, pieces: Iterable[Piece], end: float = math.inf) -> None:
        self.end = end
        self.pieces: list[Piece] = []
        for piece in pieces:
            # Only the log mean adds up over zones, so a cut in a straight line must leave no trace.
            last = self.pieces[-1] if self.pieces else None
            if not (last and last.h == piece.h and math.isclose(last.slope, piece.slope)):
                self.pieces.append(piece)
        self.breakpoints = [piece.heat for piece in self.pieces[1:]]

    def piece(self, heat: float) -> Piece:
        return self.pieces[bisect_right(self.breakpoints, heat)]

    @property
    def steepest(self) -> float:
        """The most kelvin that a kW can change it by."""
        return max(abs(piece.slope) for piece in self.pieces)

    def temperature(self, heat: float) -> float:
        return self.piece(heat).at(heat)

    def heat_range(self, temperature: float) -> tuple[float, float]:
        """The least and most heat at a temperature. They are NaN if it is never reached."""
        heats = []
        first = self.pieces[0]
        if first.slope and (before := (temperature - first.temperature) / first.slope) < 0:
            heats.append(before)  # as a rounded supply temperature may be
        for piece, end in zip(self.pieces, [*self.breakpoints, math.inf], strict=True):
            if piece.temperature == temperature:
                heats += [piece.heat, piece.heat if piece.slope else min(end, self.end)]
            elif piece.slope and (more := (temperature - piece.temperature) / piece.slope) > 0:
                heats += [piece.heat + more] if piece.heat + more <= end * (1 + 1e-12) else []
        return min(heats, default=math.nan), max(heats, default=math.nan)

    def heat_within(self, kelvin: float) -> float:
        """The most heat at which it has changed by no more than this."""
        supply = self.pieces[0].temperature
        near = (piece for piece in self.pieces[::-1] if abs(piece.temperature - supply) <= kelvin)
        piece = next(near, self.pieces[0])
        left = kelvin - abs(piece.temperature - supply)
        return piece.heat + left / abs(piece.slope) if piece.slope else math.inf

    def between(self, start: float, end: float) -> Iterator[tuple[float, float, Piece]]:
        """The heat from `start` to `end`, cut at the breakpoints."""
        inner = (heat for heat in self.breakpoints if start < heat < end)
        for low, high in pairwise([start, *inner, end]):
            yield low, high, self.piece(low)
