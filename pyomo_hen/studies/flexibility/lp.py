"""The LP behind the index. HiGHS proposes; what is claimed is worked out again here."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from pyomo_hen.engine.highs import new_highs

_MOST_SLACK = 1e3
_LEAST_MULTIPLIER = 1e-10


class Proposal(NamedTuple):
    """Controls that HiGHS says leave `slack`. The `multipliers` prove that none pass `bound`."""

    controls: np.ndarray
    slack: float
    multipliers: np.ndarray
    bound: float


class SlackLP:
    """Maximise the least of the rows `matrix @ controls + constant`, which may grow in number.

    No control of use is further from zero than its `reach`.
    """

    def __init__(self, reach: np.ndarray) -> None:
        self._reach, count = reach, len(reach)
        self._matrix, self._constant = np.zeros((0, count)), np.zeros(0)
        self._highs = highs = new_highs(presolve="off", primal_feasibility_tolerance=1e-8)
        self._whole = True  # HiGHS refuses rows with huge entries, and would solve without them
        free = np.full(count + 1, np.inf)
        highs.addVars(count + 1, -free, np.append(free[1:], _MOST_SLACK))
        highs.changeColCost(count, -1.0)

    def add(self, matrix: np.ndarray, constant: np.ndarray) -> None:
        self._matrix = np.vstack([self._matrix, matrix])
        self._constant = np.append(self._constant, constant)
        matrix = np.column_stack([matrix, -np.ones(len(matrix))])
        rows, columns = np.nonzero(np.abs(matrix) > 1e-9)
        starts = np.searchsorted(rows, np.arange(len(matrix)))
        top = np.full(len(matrix), np.inf)
        status = self._highs.addRows(
            len(matrix), -constant, top, len(rows), starts, columns, matrix[rows, columns]
        )
        self._whole &= status != highspy.HighsStatus.kError

    def solve(self) -> Proposal:
        """Where HiGHS finds no optimum, the proposal proves nothing."""
        for _ in range(2 if self._whole else 0):
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = self._highs.getSolution()
                *controls, slack = solution.col_value
                multipliers = np.array(solution.row_dual)
                multipliers[multipliers <= _LEAST_MULTIPLIER] = 0.0
                return Proposal(np.array(controls), slack, multipliers, self._bound(multipliers))
            self._highs.clearSolver()
        return Proposal(0 * self._reach, _MOST_SLACK, 0 * self._constant, math.inf)

    def _bound(self, multipliers: np.ndarray) -> float:
        """The least row is at most any weighted mean of the rows, whoever chose the weights."""
        if not multipliers.any():
            return math.inf
        weights = multipliers / multipliers.sum()
        return float(weights @ self._constant + np.abs(weights @ self._matrix) @ self._reach)
