"""The LP that shares the streams' heat among known units. It only suggests prices.

No bound is taken from it, so nothing that HiGHS returns can make a bound wrong.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import highspy
import numpy as np

from pyomo_hen.engine.highs import new_highs
from pyomo_hen.engine.transport.pairs import Pairs
from pyomo_hen.engine.transport.prices import Grid, PairLimits, Prices
from pyomo_hen.engine.transport.pricing import SparseShares, spread
from pyomo_hen.engine.transport.variables import Variables

# A column: a unit of a pair, with the kW and the number of units in one of it. With the pair
# `DATA - k`, it is one set of data for free stream k: `unit` has its share, start and end.
DATA = -2
COLUMN = np.dtype(
    [
        *[("pair", "i8"), ("unit", "f8", 4), ("heat", "f8"), ("count", "f8"), ("cost", "f8")],
        ("sizes", "f8", 2),  # its units' areas, and those to their exponent
    ]
)
_SCALED_COST = 100.0
_PIVOTS_A_TURN = 4e5  # times rows
_MOST_TURNS = 400
_PRIMAL, _DUAL = 4, 1


class Solution(NamedTuple):
    value: float
    prices: Prices
    columns: np.ndarray  # those in use
    amounts: np.ndarray
    infeasibility: float  # the share of a row that no unit can fill at the prices allowed
    y: np.ndarray
    data: np.ndarray  # the columns of data in use
    weights: np.ndarray  # their amounts

    def counts(self, pairs: int) -> np.ndarray:
        """Each pair's number of units."""
        return np.bincount(self.columns["pair"], self.columns["count"] * self.amounts, pairs)


def shares(pairs: Pairs, grid: Grid, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """The (column, node, kW) entries of columns on a grid."""
    pair, units = columns["pair"].copy(), columns["unit"].copy()
    start = np.zeros(len(pair) + 1, np.int32)
    room = 2 * len(pair) * int(np.diff(grid.first).max())
    out = SparseShares(start, np.empty(room, np.int32), np.empty(room))
    spread(pairs.table, grid.first, grid.depths, pair, units, out)
    owner = np.repeat(np.arange(len(pair)), np.diff(start))
    return owner, out.node[: start[-1]], out.share[: start[-1]] * columns["heat"][owner]


class Master:
    """Rows: one for each node of the grid, each free stream, and each limit."""

    def __init__(self, pairs: Pairs, grid: Grid, limits: PairLimits, magnitude: float) -> None:
        self.pairs, self.grid, self.limits = pairs, grid, limits
        self.scale = _SCALED_COST / magnitude
        self.columns = np.zeros(0, COLUMN)
        self._idle = np.zeros(0, np.int64)
        self._highs = new_highs(presolve="off", solver="simplex")
        self._sizes = grid.loads[grid.stream, 1]
        self._nodes = nodes = len(grid.depths)
        supply = grid.supply / self._sizes
        self._highs.addRows(nodes, supply, supply, 0, np.zeros(nodes), [], [])
        every, left = np.arange(nodes), grid.cells
        for sign in (1.0, -1.0):  # these hold the prices within a box
            self._add_plain(every[:, None], np.full((nodes, 1), sign), math.inf)
        cells = np.stack([left, left + 1], axis=1)
        self._add_plain(cells, np.tile([1.0, -1.0], (len(left), 1)), math.inf)
        spare = grid.spare / self._sizes
        for node in np.flatnonzero(spare):
            self._add_plain(np.array([[node]]), np.array([[spare[node]]]), 1.0)
        ones, self._first_limit = np.ones(len(grid.free)), nodes + len(grid.free)
        self._highs.addRows(len(ones), ones, ones, 0, 0 * ones, [], [])
        self._variables = len(self.columns) + np.arange(count := len(limits.box.low))
        self._add_plain(np.zeros((count, 0)), np.zeros((count, 0)), 0.0)
        self._units = np.ones(count)  # of the variables' columns
        if limits.variables is not None:
            self._units = np.maximum(limits.variables.widths()[:count], 1e-300)
            costs = limits.variables.cost * self._units * self.scale
            self._highs.changeColsCost(count, self._variables, costs)
        self._artificials: list[int] = []
        self._strategy = _DUAL

    def _add_plain(self, rows: np.ndarray, values: np.ndarray, high: float) -> None:
        count, width = rows.shape
        self._highs.addCols(
            count, np.zeros(count), np.zeros(count), np.full(count, high),
            rows.size, np.arange(count) * width, rows.ravel(), values.ravel(),
        )  # fmt: skip
        plain = np.zeros(count, COLUMN)
        plain["pair"] = -1
        self._append(plain)

    def _append(self, columns: np.ndarray) -> None:
        self.columns = np.concatenate([self.columns, columns])
        self._idle = np.append(self._idle, np.zeros(len(columns), np.int64))

    @property
    def units(self) -> np.ndarray:
        return self.columns[self.columns["pair"] >= 0]

    def take_limits(self) -> None:
        """Add rows for the limits that are new, and take every limit's current `low`."""
        limits, columns = self.limits, self.columns
        for k in range(len(self._artificials), len(limits.lows)):
            values = self._in_limits(columns, slice(k, k + 1))[0]
            values[self._variables] = limits.own[k, : len(self._units)] * self._units
            index = np.flatnonzero(values)
            self._highs.addRow(
                -math.inf, math.inf, len(index), index, values[index] / limits.sizes[k]
            )
            self._artificials.append(len(self.columns))
            self._add_plain(np.array([[self._first_limit + k]]), np.ones((1, 1)), math.inf)
            columns = self.columns
        count = len(limits.lows)
        rows = self._first_limit + np.arange(count)
        lows = limits.lows / limits.sizes
        self._highs.changeRowsBounds(count, rows, lows, np.full(count, math.inf))
        units = np.flatnonzero(columns["pair"] >= 0)
        self._highs.changeColsBounds(len(units), units, 0.0 * units, self._most(columns[units]))
        self._strategy = _DUAL
        if limits.variables is not None:
            self._take_box(limits.variables)

    def _in_limits(self, columns: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The columns' coefficients in the limits."""
        limits, pair = self.limits, np.maximum(columns["pair"], 0)
        block = (
            limits.heat[rows, pair] * columns["heat"] + limits.count[rows, pair] * columns["count"]
        )
        for k, row in enumerate(range(len(limits.lows))[rows]):
            if row in limits.areas:
                block[k] -= (limits.areas[row][pair] * columns["sizes"]).sum(axis=1)
        if len(data := np.flatnonzero(columns["pair"] <= DATA)):
            entries = len(self._units) + 3 * (DATA - columns["pair"][data, None]) + np.arange(3)
            block[:, data] = (limits.own[rows][:, entries] * columns["unit"][data, :3]).sum(axis=2)
        return block

    def _take_box(self, variables: Variables) -> None:
        """Bound the variables, and allow just the columns of data that the box needs."""
        box, grid, count = self.limits.box, self.grid, len(self._units)
        self._highs.changeColsBounds(count, self._variables, *(box / self._units))
        wanted = dict.fromkeys(
            (DATA - k, *corner)
            for k, stream in enumerate(grid.free)
            for corner in variables.corners(box, k, grid.levels(stream))
        )
        there = np.flatnonzero(self.columns["pair"] <= DATA)
        keys = [(int(c["pair"]), *c["unit"][:3].tolist()) for c in self.columns[there]]
        most = np.array([2.0 * (key in wanted) for key in keys])
        self._highs.changeColsBounds(len(there), there, 0 * most, most)
        if len(there) > 4 * len(wanted):
            self._delete(there[(most == 0) & (self._idle[there] > 1)])
        new = sorted(wanted.keys() - set(keys))
        columns, entries = np.zeros(len(new), COLUMN), [np.zeros((3, 0))]
        for number, (pair, *data) in enumerate(new):
            columns["pair"][number], columns["unit"][number, :3] = pair, data
            stream = grid.free[DATA - pair]
            heat, nodes = grid.supplied(stream, *data), grid.first[stream]
            index = np.append(nodes + np.flatnonzero(heat), self._nodes + DATA - pair)
            values = np.append(-heat[heat != 0] / self._sizes[nodes], 1.0)
            entries.append(np.array([np.full(len(index), number), index, values]))
        owner, index, values = np.hstack(entries)
        self._add_columns(
            columns, owner.astype(int), index.astype(int), values, np.full(len(new), 2.0)
        )

    def _most(self, columns: np.ndarray) -> np.ndarray:
        """Upper bounds: 0 where a window excludes the unit, or else slack, to bound the LP."""
        most = np.where(columns["heat"] > 0, 2.0, math.inf)
        sides, depths = self.pairs.sides[columns["pair"]], columns["unit"]
        for window in self.limits.windows:
            out = window.excludes(depths[:, ::2], depths[:, 1::2]) & (sides == window.stream)
            most[out.any(axis=1) & (columns["heat"] > 0)] = 0.0
        return most

    def set_trust_region(self, centre: np.ndarray, radius: np.ndarray, penalty: float) -> None:
        """Keep the prices within `radius` of `centre`, and a limit's multiplier under `penalty`."""
        costs = np.concatenate([radius - centre, radius + centre]) * np.tile(self._sizes, 2)
        costs = np.append(costs, np.full(len(self._artificials), penalty)) * self.scale
        index = np.append(np.arange(2 * self._nodes), self._artificials)
        self._highs.changeColsCost(len(index), index.astype(np.int32), costs)

    def add(self, columns: np.ndarray) -> None:
        owner, index, values = shares(self.pairs, self.grid, columns)
        self._add_columns(columns, owner, index, values / self._sizes[index], self._most(columns))

    def _add_columns(
        self,
        columns: np.ndarray,
        owner: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        most: np.ndarray,
    ) -> None:
        """With these entries, and theirs in the limits."""
        limits, block = self.limits, self._in_limits(columns)
        row, column = np.nonzero(block)
        owner, index = np.append(owner, column), np.append(index, self._first_limit + row)
        values = np.append(values, block[row, column] / limits.sizes[row])
        order, count = np.argsort(owner, kind="stable"), len(columns)
        start = np.searchsorted(owner[order], np.arange(count))
        status = self._highs.addCols(
            count, columns["cost"] * self.scale, np.zeros(count), most,
            len(order), start, index[order], values[order],
        )  # fmt: skip
        if status != highspy.HighsStatus.kError:
            self._append(columns)

    def drop_idle(self, most: int) -> None:
        """Drop the units that have been idle longest, down to `most`."""
        units = np.flatnonzero(self.columns["pair"] >= 0)
        if len(units) <= 1.3 * most:
            return
        drop = units[np.argsort(-self._idle[units], kind="stable")[: len(units) - most]]
        self._delete(np.sort(drop[self._idle[drop] > 1]))

    def _delete(self, drop: np.ndarray) -> None:
        self._highs.deleteCols(len(drop), drop)
        self._artificials = [int(k - np.searchsorted(drop, k)) for k in self._artificials]
        self.columns, self._idle = np.delete(self.columns, drop), np.delete(self._idle, drop)

    def solve(self) -> Generator[float, None, Solution | None]:
        """Solve in short turns, yielding the work of each. None if HiGHS fails."""
        highs, rows = self._highs, self._highs.getNumRow()
        highs.setOptionValue("simplex_iteration_limit", max(int(_PIVOTS_A_TURN / rows), 100))
        failures = 0
        for _ in range(_MOST_TURNS):
            highs.setOptionValue("simplex_strategy", self._strategy)
            highs.run()
            pivots = max(highs.getInfo().simplex_iteration_count, 0)
            yield 1.5e-3 + 2.5e-7 * (pivots + 20) * rows
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                self._strategy = _PRIMAL
                return self._solution()
            if status != highspy.HighsModelStatus.kIterationLimit:
                failures += 1
                if failures > 2:
                    break
                highs.clearSolver()
                self._strategy = _DUAL if failures == 1 else _PRIMAL
        return None

    def _solution(self) -> Solution:
        solution, nodes = self._highs.getSolution(), self._nodes
        duals, x = np.array(solution.row_dual) / self.scale, np.array(solution.col_value)
        self._idle = np.where(
            (x > 0) | (abs(np.array(solution.col_dual)) < 1e-7), 0, self._idle + 1
        )
        used = (x > 1e-9) & (self.columns["pair"] >= 0)
        data = (x > 1e-9) & (self.columns["pair"] <= DATA)
        multipliers = duals[self._first_limit :] / self.limits.sizes
        prices = Prices(-duals[:nodes] / self._sizes, multipliers)
        infeasibility = max(x[: 2 * nodes].max(), x[self._artificials].max(initial=0.0))
        value = self._highs.getObjectiveValue() / self.scale
        free = x[self._variables] * self._units, self.columns[data], x[data]
        return Solution(value, prices, self.columns[used], x[used], float(infeasibility), *free)
