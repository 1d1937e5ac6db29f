"""A structure's duties as functions of its energy and its binding approach, and their ranges.

This is sections 4 to 6 of the paper. A `position` holds the values of the first coordinates.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.physics import terminals
from pyomo_hen.solvers.enumerate.splits import Branches
from pyomo_hen.solvers.enumerate.structure import approaches, loops, on_streams

Position = tuple[float, ...]
MOST_COORDINATES = 2
_GOLDEN = (math.sqrt(5) - 1) / 2
_NOISE = 1e-9
_BISECTIONS = 30


def golden_search(
    function: Callable[[float], float],
    low: float,
    high: float,
    tolerance: float,
    enough: float = -math.inf,
) -> tuple[float, float]:
    """The least value found and its argument: the minimum, if the function is unimodal.

    `tolerance` is a share of the range. The search ends early at a value of `enough`. The two
    ends are tried too, since an approach often binds at the optimum.
    """
    if high <= low:
        return function(low), low
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    ends = min((function(low), low), (function(high), high))
    at_left, at_right = function(left), function(right)
    for _ in range(math.ceil(math.log(tolerance, _GOLDEN))):
        if min(at_left, at_right, ends[0]) <= enough:
            break
        if at_left < at_right or (at_left == at_right and ends[1] <= left):
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = function(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = function(right)
    return min(ends, (at_left, left), (at_right, right))


class Freedom:
    """The duties that balance a structure, in one period.

    `coordinates` names what fixes them: ("energy",), the hot utility load; ("approach", unit,
    end), the closest approach at `start` that moves with a loop; and, where neither will do,
    ("duty", unit).
    """

    def __init__(self, model: Model, start: Point) -> None:
        self.model, self.units = model, np.flatnonzero(start.z)
        self.branches = Branches(model, start.z)
        self._whole = np.ones((len(start.z), 2))
        self._size = float(model.load_max.max())
        constant, matrix = approaches(model, 0, self.units)
        gaps = constant, matrix.toarray()
        rows, low, high = self._rows(start.z, *gaps)
        equal = high - low <= _NOISE
        origin = linalg.lstsq(rows[equal], low[equal], cond=_NOISE)[0] * self._size
        free = linalg.null_space(rows[equal], rcond=_NOISE)
        self.coordinates, offset, measure = self._choose(start, free, *gaps)
        self._directions = free @ np.linalg.inv(measure @ free) if free.size else free
        self._origin = origin - self._directions @ (offset + measure @ origin)
        # What is left are limits on the coordinates: `self._limits @ position <= self._room`.
        rows, room = np.vstack([rows, -rows]) / self._size, np.append(high, -low)
        rows, room = rows[np.isfinite(room)], room[np.isfinite(room)]
        self._limits, self._room = rows @ self._directions, room - rows @ self._origin
        noise = _NOISE * np.abs(self._directions).max(axis=0, initial=0.0) / self._size
        self._limits[np.abs(self._limits) < noise] = 0.0

    def _rows(self, z: np.ndarray, constant: np.ndarray, matrix: np.ndarray) -> list[np.ndarray]:
        """Every linear limit on the duties, scaled to about 1: rows, low ends and high ends."""
        model, units = self.model, self.units
        given = sparse.csr_array(
            (model.row_value, model.row_index, model.row_start), (len(model.row_low), 2 * len(z))
        ).toarray()
        offset = given[:, len(z) :] @ z
        blocks = [
            (on_streams(model)[:, units], model.load_min[0], model.load_max[0]),
            (np.eye(len(units)), model.q_min[0, units], model.q_max[0, units]),
            (given[:, units], model.row_low - offset, model.row_high - offset),
            (matrix, model.emat - constant, np.full(len(constant), np.inf)),
        ]
        rows, low, high = (np.concatenate(part) for part in zip(*blocks, strict=True))
        scale = np.abs(rows).max(axis=1, initial=0.0)
        scale[scale == 0] = 1 / self._size
        return [rows / scale[:, None], low / scale / self._size, high / scale / self._size]

    def _choose(
        self, start: Point, free: np.ndarray, constant: np.ndarray, matrix: np.ndarray
    ) -> tuple[list[tuple], np.ndarray, np.ndarray]:
        """Coordinates, and their values as `offset + measure @ duties`."""
        units, count = self.units.tolist(), len(self.units)
        looped = {unit for loop in loops(self.model, start.z) for unit in loop}
        options: list[tuple] = [(("energy",), 0.0, 1.0 * (self.model.hot[units] < 0))]
        for row in np.argsort(constant + matrix @ start.q[0, units], kind="stable").tolist():
            if units[row % count] in looped:
                name = "approach", units[row % count], row // count
                options.append((name, constant[row], matrix[row]))
        options += [(("duty", u), 0.0, row) for u, row in zip(units, np.eye(count), strict=True)]
        names, offset, measure = [], [], []
        for name, shift, row in options:
            if np.abs(row @ free).max(initial=0.0) > 1e-4 * np.abs(row).max(initial=0.0):
                free = free @ linalg.null_space([row @ free])
                names.append(name)
                offset.append(shift)
                measure.append(row)
        return names, np.array(offset), np.array(measure).reshape(len(names), count)

    def duties(self, position: Position) -> np.ndarray:
        """Every candidate's duty, once all coordinates have a value."""
        own = self._origin + self._directions @ position
        q = np.zeros(len(self._whole))
        q[self.units] = np.where(own > 1e-12 * self._size, own, 0.0)
        return q

    def terminals(self, q: np.ndarray) -> np.ndarray:
        """The units' terminals if each branch had its stream's whole flow."""
        return terminals(self.model, 0, np.maximum(q, 1e-100), self._whole)

    def range(self, position: Position = ()) -> tuple[float, float] | None:
        """The least and the most of the next coordinate, or None if it has no feasible value.

        Free splits make the limits nonlinear. They are then found by bisection, between a value
        that the splits can serve and the linear limits.
        """
        ends = self._linear_range(position)
        if ends is None or not self.branches:
            return ends
        shortage, inside = self._least_shortage(position)
        if shortage > _NOISE:
            return None
        return self._edge(position, inside, ends[0]), self._edge(position, inside, ends[1])

    def _linear_range(self, position: Position) -> tuple[float, float] | None:
        known = len(position)
        limits, room = self._limits[:, known:], self._room - self._limits[:, :known] @ position
        while limits.shape[1] > 1:
            limits, room = _eliminate_last(limits, room)
        rate = limits[:, 0]
        low = (room[rate < 0] / rate[rate < 0]).max()
        high = (room[rate > 0] / rate[rate > 0]).min()
        if low > high:  # perhaps by rounding alone, as when a pinch leaves a single value
            low = high = min(low, high, key=lambda value: (rate * value - room).max())
        return (float(low), float(high)) if (rate * low - room).max() <= 10 * _NOISE else None

    def _shortage(self, position: Position) -> float:
        if len(position) < len(self.coordinates):
            return self._least_shortage(position)[0]
        return self.branches.shortage(self.model, self.terminals(self.duties(position)))

    def _least_shortage(self, position: Position) -> tuple[float, float]:
        ends = self._linear_range(position)
        if ends is None:
            return math.inf, math.nan
        return golden_search(lambda x: self._shortage((*position, x)), *ends, 1e-6, enough=0.0)

    def _edge(self, position: Position, inside: float, outside: float) -> float:
        if self._shortage((*position, outside)) <= _NOISE:
            return outside
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            if self._shortage((*position, middle)) <= 0:
                inside = middle
            else:
                outside = middle
        return inside


def _eliminate_last(limits: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The limits that remain on the other coordinates (Fourier and Motzkin)."""
    table, rate = np.column_stack([limits[:, :-1], room]), limits[:, -1]
    up, down = rate[rate > 0, None, None], -rate[None, rate < 0, None]
    first, second = table[rate > 0, None] * down, table[None, rate < 0] * up
    pairs = np.where(np.abs(first + second) > 1e-12 * np.abs(first), first + second, 0.0)
    table = np.vstack([table[rate == 0], (pairs / (up + down)).reshape(-1, table.shape[1])])
    return table[:, :-1], table[:, -1]
