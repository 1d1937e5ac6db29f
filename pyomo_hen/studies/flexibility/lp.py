"""The solvers behind the index: a small dense LP that grows by rows, and a quiet SCIP."""

import highspy
import numpy as np
from pyscipopt import Model


class GrowingLP:
    """Minimise `cost . x` subject to bounds and to rows `matrix @ x + constant >= 0`."""

    def __init__(self, cost: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self._highs = highs = highspy.Highs()
        self._whole = True  # HiGHS refuses rows with huge entries, and would solve without them
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", 1e-8)
        highs.addVars(len(cost), low, high)
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def add(self, matrix: np.ndarray, constant: np.ndarray) -> None:
        rows, columns = np.nonzero(np.abs(matrix) > 1e-9)
        starts = np.searchsorted(rows, np.arange(len(matrix)))
        top = np.full(len(matrix), np.inf)
        status = self._highs.addRows(
            len(matrix), -constant, top, len(rows), starts, columns, matrix[rows, columns]
        )
        self._whole &= status != highspy.HighsStatus.kError

    def solve(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The solution and the rows' multipliers; None if HiGHS finds no optimum."""
        for _ in range(2 if self._whole else 0):
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = self._highs.getSolution()
                return np.array(solution.col_value), np.array(solution.row_dual)
            self._highs.clearSolver()
        return None


def run_scip(model: Model, seconds: float) -> str:
    """Solve for at most `seconds`, and return SCIP's status."""
    model.hideOutput()
    model.setParam("limits/time", min(max(seconds, 0.0), 1e9))
    model.optimize()
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    return model.getStatus()
