"""Solving a node's LP with HiGHS, and bounds that hold whatever HiGHS returns."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from pyomo_hen.engine.highs import new_highs
from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.sparse import CLOSED, ENTRIES, SparseRows, close, empty_rows, put
from pyomo_hen.engine.tree.envelope import COST, HIGH, LOW, SIZE

AT_LOW, BASIC, AT_HIGH = range(3)
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(3)], object)
_SCALED_OBJECTIVE = 1e3
_WIDEST = 1e5  # of a scaled row; a side further off would cost precision
_LOOSENING = 1e-8  # of a scaled row: far more than `_dual_bound` allows for rounding
_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 2,  # steepest edge
    "primal_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


class Packed(NamedTuple):
    """The LP that HiGHS sees: no fixed or unused columns, and everything scaled to about 1."""

    rows: SparseRows  # `key` is the row it came from
    position: np.ndarray  # of each column among the packed ones, or -1
    kept: np.ndarray  # the packed columns
    table: np.ndarray  # their bounds and costs
    ranges: np.ndarray  # the rows' LOW and HIGH, made finite by the columns' bounds
    reduced: np.ndarray  # the columns' reduced costs, from the last bound
    scratch: np.ndarray


class LPSolution(NamedTuple):
    """A point and its basis, in unpacked terms."""

    x: np.ndarray
    column_status: np.ndarray
    row_status: np.ndarray


@compiled
def _pack_columns(table: np.ndarray, status: np.ndarray, scale: float, packed: Packed) -> int:
    count = 0
    for column in range(table.shape[1]):
        size = table[SIZE, column]
        packed.position[column] = -1
        free = table[HIGH, column] > table[LOW, column]
        if size > 0 and (free or (status[column] == BASIC and table[HIGH, column] != 0)):
            packed.position[column], packed.kept[count] = count, column
            packed.table[LOW, count] = table[LOW, column] / size
            packed.table[HIGH, count] = table[HIGH, column] / size
            packed.table[COST, count] = table[COST, column] * size * scale
            count += 1
    packed.rows.size[CLOSED] = packed.rows.size[ENTRIES] = 0
    return count


@helper
def _finite_side(low: float, least: float, size: float) -> float:
    """A row's scaled lower side. For none, one that is just under all that the row can reach."""
    return least / size - 1e-3 if low == -np.inf and least > -_WIDEST * size else low / size


@compiled
def _pack_rows(rows: SparseRows, first: int, table: np.ndarray, packed: Packed) -> bool:
    """Append rows from `first` on, but for redundant ones. False if one of them cannot hold."""
    out, scratch = packed.rows, packed.scratch
    for row in range(first, rows.size[CLOSED]):
        begin, stop = rows.start[row], rows.start[row + 1]
        constant = size = largest = least = most = 0.0
        usable = True
        for at in range(begin, stop):
            column = rows.column[at]
            usable &= table[SIZE, column] > 0
            size = max(size, abs(rows.value[at]) * table[SIZE, column])
            if packed.position[column] < 0:
                constant += rows.value[at] * table[LOW, column]
            else:
                scratch[column] += rows.value[at] * table[SIZE, column]
                ends = rows.value[at] * table[LOW, column], rows.value[at] * table[HIGH, column]
                least, most = least + min(ends), most + max(ends)
        for at in range(begin, stop):
            largest = max(largest, abs(scratch[rows.column[at]]))
        low, high = rows.low[row] - constant, rows.high[row] - constant
        if usable and largest == 0 and (low > 1e-8 * size or high < -1e-8 * size):
            return False
        usable &= largest > 1e-9 * size and (least < low or most > high)
        for at in range(begin, stop):
            column = rows.column[at]
            if usable and scratch[column] != 0:
                put(out, packed.position[column], scratch[column] / size)
            scratch[column] = 0.0
        if usable:
            # A row with one side can start dual infeasible, and phase 1 would lose the warm start.
            packed.ranges[LOW, out.size[CLOSED]] = _finite_side(low, min(least, high), size)
            packed.ranges[HIGH, out.size[CLOSED]] = -_finite_side(-high, -max(most, low), size)
            close(out, low / size, high / size, row)
    return True


@compiled
def _dual_bound(packed: Packed, count: int, duals: np.ndarray, weight: float) -> float:
    """A lower bound on `weight` times the objective, from any multipliers at all.

    This is weak duality over bounded columns (Neumaier and Shcherbina, 2004), less an
    allowance for rounding.
    """
    rows, reduced = packed.rows, packed.reduced
    for k in range(count):
        reduced[k] = weight * packed.table[COST, k]
    bound = size = 0.0
    for row in range(len(duals)):
        side = rows.low[row] if duals[row] > 0 else rows.high[row]
        if duals[row] != 0 and math.isfinite(side * duals[row]):
            bound += duals[row] * side
            size += abs(duals[row]) * (1 + abs(side))
            for at in range(rows.start[row], rows.start[row + 1]):
                reduced[rows.column[at]] -= duals[row] * rows.value[at]
    for k in range(count):
        bound += reduced[k] * packed.table[LOW if reduced[k] > 0 else HIGH, k]
    return bound - 1e-11 * size


@compiled
def _unpack(
    packed: Packed,
    table: np.ndarray,
    values: np.ndarray,
    basics: np.ndarray,
    duals: np.ndarray,
    out: LPSolution,
) -> None:
    x, column_status, row_status = out
    for column in range(len(x)):
        k = packed.position[column]
        column_status[column] = AT_LOW
        x[column] = table[LOW, column]
        if k >= 0:
            value = min(max(values[k], packed.table[LOW, k]), packed.table[HIGH, k])
            x[column] = value * table[SIZE, column]
            if value > packed.table[LOW, k]:
                column_status[column] = AT_HIGH
    for row in range(len(duals)):
        upper = packed.rows.low[row] == -np.inf or (
            duals[row] < 0 and packed.rows.high[row] < np.inf
        )
        row_status[packed.rows.key[row]] = AT_HIGH if upper else AT_LOW
    for basic in basics:
        if basic >= 0:
            column_status[packed.kept[basic]] = BASIC
        else:
            row_status[packed.rows.key[-1 - basic]] = BASIC


class NodeLP:
    """One LP at a time, which may gain rows between solves.

    After a solve, `x` and the two status arrays describe its solution in unpacked terms.
    """

    def __init__(self, rows: SparseRows, table: np.ndarray) -> None:
        self.rows, self.table = rows, table
        columns = table.shape[1]
        self.packed = Packed(
            empty_rows(len(rows.low), len(rows.column)),
            np.zeros(columns, np.int64),
            np.zeros(columns, np.int64),
            np.zeros((3, columns)),
            np.zeros((2, len(rows.low))),
            np.zeros(columns),
            np.zeros(columns),
        )
        self.x, self.duals = np.zeros(columns), np.zeros(0)
        self.column_status = np.zeros(columns, np.int8)
        self.row_status = np.zeros(len(rows.low), np.int8)
        self._solution = LPSolution(self.x, self.column_status, self.row_status)
        self.solved, self.value = False, -math.inf  # the bound that `duals` give
        self.work = 0.0  # in rough seconds
        self._continuous = np.zeros(columns, np.int32)
        self._highs = new_highs(**_OPTIONS)

    def load(self, magnitude: float) -> bool:
        """Start on the current rows, columns and statuses. False if plainly infeasible."""
        self.scale = _SCALED_OBJECTIVE / magnitude
        packed, out = self.packed, self.packed.rows
        self.count = count = _pack_columns(self.table, self.column_status, self.scale, packed)
        self._constant = float(self.table[COST] @ (self.table[LOW] * (packed.position < 0)))
        if not _pack_rows(self.rows, 0, self.table, packed):
            return False
        self._seen = self.rows.size[CLOSED]
        rows, entries = out.size.tolist()
        low, high, cost = packed.table[:, :count]
        self._highs.passModel(
            count, rows, entries, 2, 1, 0.0, cost, low, high, *packed.ranges[:, :rows],
            out.start[: rows + 1], out.column[:entries], out.value[:entries],
            self._continuous[:count],
        )  # fmt: skip
        basis = highspy.HighsBasis()
        basis.col_status = _STATUSES[self.column_status[packed.kept[:count]]].tolist()
        basis.row_status = _STATUSES[self.row_status[out.key[:rows]]].tolist()
        self._highs.setBasis(basis)
        self.row_status[: self._seen] = BASIC
        return True

    def extend(self) -> bool:
        """Take in the rows added since. False if plainly infeasible."""
        out = self.packed.rows
        first, begin = out.size.tolist()
        if not _pack_rows(self.rows, self._seen, self.table, self.packed):
            return False
        self.row_status[self._seen : self.rows.size[CLOSED]] = BASIC
        self._seen = self.rows.size[CLOSED]
        last, stop = out.size.tolist()
        self._highs.addRows(
            last - first, out.low[first:last], out.high[first:last], stop - begin,
            out.start[first:last] - begin, out.column[begin:stop], out.value[begin:stop],
        )  # fmt: skip
        return True

    def solve(self, cutoff: float, seconds: float) -> float:
        """A valid bound: infinity only with a checked proof that the LP is infeasible."""
        highs = self._highs
        self.solved = False
        if self.count == 0:
            self.x[:] = self.table[LOW]
            self.solved, self.duals, self.value = True, np.zeros(0), self._constant
            return self._constant
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 1e-3))
        # A little past the cutoff, so that the bound still reaches it after its allowance.
        highs.setOptionValue("objective_bound", (cutoff - self._constant) * self.scale + 1e-3)
        bound = self._run()
        if not self.solved and bound < cutoff and seconds > 0:
            highs.clearSolver()
            highs.setOptionValue("objective_bound", math.inf)
            # An LP on the edge of feasibility would else fail in the node's whole subtree. With
            # looser rows it is either solved, or infeasible by enough for a ray to prove that.
            out, rows = self.packed.rows, int(self.packed.rows.size[CLOSED])
            low, high = out.low[:rows] - _LOOSENING, out.high[:rows] + _LOOSENING
            highs.changeRowsBounds(rows, np.arange(rows), low, high)
            bound = max(bound, self._run())
        return bound

    def _run(self) -> float:
        highs, packed = self._highs, self.packed
        highs.run()
        known, iterations = highs.getInfoValue("simplex_iteration_count")
        iterations = iterations if known == highspy.HighsStatus.kOk else 0
        self.work += 3e-4 + 1.3e-7 * (iterations + 10) * int(packed.rows.size[CLOSED])
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            _, found, ray = highs.getDualRay()
            ray = np.array(ray, float)
            if found and _dual_bound(packed, self.count, ray, 0.0) > 0:
                return math.inf
            return -math.inf
        solution = highs.getSolution()
        self.duals = duals = np.array(solution.row_dual, float)
        if len(duals) != packed.rows.size[CLOSED]:
            return -math.inf
        bound = _dual_bound(packed, self.count, duals, 1.0)
        if status == highspy.HighsModelStatus.kOptimal:
            self.solved = True
            basics = highs.getBasicVariables()[1] if len(duals) else np.zeros(0, np.int32)
            values = np.array(solution.col_value, float)
            _unpack(packed, self.table, values, basics, duals, self._solution)
        self.value = bound / self.scale + self._constant if math.isfinite(bound) else -math.inf
        return self.value
