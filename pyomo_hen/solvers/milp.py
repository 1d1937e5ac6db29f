"""A linear Pyomo model in HiGHS, to be solved many times over with other bounds, stoppably."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.engine.highs import new_highs
from pyomo_hen.solvers.scip import Solution, Unbounded

VariableBounds = Iterable[tuple[Any, float, float]]
"""Variables, each with a low and a high end."""

_Status = highspy.HighsModelStatus
_DOUBTFUL = _Status.kInfeasible, _Status.kUnboundedOrInfeasible, _Status.kSolveError
_SCALING_PASSES = 200
_TYPICAL_COST = 1024.0
_NOISE = 1e-9  # a term this small beside its row's median says nothing of the units
# Under a cutoff most of these MILPs end in a proof, which sub-MIPs and restarts only delay.
_FOR_PROOFS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}


class Milp:
    """Values and bounds are of the objective as minimised.

    HiGHS's tolerances are absolute, so it gets rows and columns scaled to about 1.
    """

    def __init__(self, model: Any, monitor: Monitor) -> None:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
        self.monitor, self.columns = monitor, form.columns
        self.numbers = {id(variable): n for n, variable in enumerate(form.columns)}
        integer = np.array([v.is_integer() for v in form.columns], bool)
        self.integers = bool(integer.any())
        bounds = np.array([span_of(v) for v in form.columns], float).reshape(-1, 2)
        matrix, rhs = sparse.vstack([form.c, form.A]), np.append(0.0, form.rhs)
        rows, self.sizes = _scales(matrix.tocoo(), rhs, integer, np.abs(bounds).max(axis=1))
        matrix = (sparse.diags_array(rows) @ matrix @ sparse.diags_array(self.sizes)).tocsr()
        self.scale = _TYPICAL_COST * rows[0]
        self.lp = lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = form.A.shape
        lp.col_cost_ = _TYPICAL_COST * matrix[[0]].toarray()[0]
        lp.offset_ = self.scale * float(form.c_offset[0])
        lp.col_lower_, lp.col_upper_ = bounds.T / self.sizes
        sides, rhs = np.array([row.bound_type for row in form.rows]), (rows * rhs)[1:]
        lp.row_lower_ = np.where(sides <= 0, rhs, -math.inf)
        lp.row_upper_ = np.where(sides >= 0, rhs, math.inf)
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in integer]
        matrix, own = matrix[1:].tocsc(), lp.a_matrix_
        # HiGHS's presolve has crashed the process on such entries.
        self._presolve = np.abs(matrix.data).max(initial=0.0) <= 1 / _NOISE
        own.start_, own.index_, own.value_ = matrix.indptr, matrix.indices, matrix.data

    def solve(
        self,
        cutoff: float,
        limits: VariableBounds = (),
        gap: float = math.inf,
        watch: Callable[[float], None] = lambda bound: None,
    ) -> Solution:
        """Load a solution under the cutoff and within `gap` of the best; by default, any.

        The bound is HiGHS's dual bound, which `watch` is given as it moves. It is infinite
        only if HiGHS proved that there is no such solution.
        """
        if self.monitor.remaining <= 0:
            return Solution()
        limits = list(limits)
        if (highs := self._prepare(cutoff, limits, gap)) is None:
            return Solution()
        self._run(highs, watch)
        # Presolve has called feasible MILPs infeasible. Where no cutoff explains the verdict,
        # or no search took part in it, it must hold without presolve too.
        doubtful = cutoff == math.inf or highs.getInfo().mip_node_count <= 0
        if highs.getModelStatus() in _DOUBTFUL and doubtful:
            highs = self._prepare(cutoff, limits, gap)
            highs.setOptionValue("presolve", "off")
            self._run(highs, watch)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kInfeasible:
            return Solution(bound=math.inf, finished=True)
        if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            raise Unbounded
        if status == _Status.kModelEmpty:  # every variable is fixed
            value = self.lp.offset_ / self.scale
            return (
                Solution(value, value, True)
                if value <= cutoff
                else Solution(bound=math.inf, finished=True)
            )
        finished = status in (_Status.kOptimal, _Status.kSolutionLimit)
        bound = info.mip_dual_bound if self.integers else info.objective_function_value
        stopped = self.integers and status in (_Status.kTimeLimit, _Status.kInterrupt)
        bound = bound / self.scale if (finished or stopped) and math.isfinite(bound) else -math.inf
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Solution(bound=bound)
        values = (self.sizes * highs.getSolution().col_value).tolist()
        for variable, value in zip(self.columns, values, strict=True):
            variable.set_value(round(value) if variable.is_integer() else value, True)
        return Solution(info.objective_function_value / self.scale, bound, finished)

    def _run(self, highs: Any, watch: Callable[[float], None]) -> None:
        def check(event: Any) -> None:
            if math.isfinite(event.data_out.mip_dual_bound):
                watch(event.data_out.mip_dual_bound / self.scale)
            self.monitor.tick()
            if self.monitor.remaining <= 0:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(check)
        highs.run()

    def _prepare(self, cutoff: float, limits: VariableBounds, gap: float) -> Any:
        """None if HiGHS refuses the model."""
        stop = {"mip_max_improving_sols": 1} if gap == math.inf else {"mip_rel_gap": gap}
        seed, seconds = self.monitor.options.seed % 2**31, self.monitor.remaining
        settings = stop | (_FOR_PROOFS if cutoff < math.inf else {})
        presolve, lp = "choose" if self._presolve else "off", self.lp
        highs = new_highs(random_seed=seed, time_limit=seconds, presolve=presolve, **settings)
        if highs.passModel(lp) == highspy.HighsStatus.kError:
            return None
        for variable, low, high in limits:
            if (number := self.numbers.get(id(variable))) is not None:
                highs.changeColBounds(number, low / self.sizes[number], high / self.sizes[number])
        if cutoff < math.inf:
            costs = np.asarray(lp.col_cost_)
            used = np.flatnonzero(costs)
            highs.addRow(-math.inf, self.scale * cutoff - lp.offset_, len(used), used, costs[used])
        return highs


def _scales(
    matrix: Any, rhs: np.ndarray, integer: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for rows and continuous columns that bring the entries nearest to 1.

    They are a least-squares fit of logarithms (Curtis and Reid, 1972), so they undo any change
    of units. The right-hand sides are one more column, which is not scaled. A term that is
    only rounding noise, even with its variable at its `reach`, has no say.
    """
    given, entries = np.flatnonzero(rhs), matrix.data != 0
    row = np.append(matrix.row[entries], given)
    column = np.append(matrix.col[entries], np.full(len(given), len(integer)))
    sizes = np.abs(np.append(matrix.data[entries], rhs[given]))
    terms = sizes * np.append(reach, 1.0)[column]
    finite, counts = np.where(np.isfinite(terms), terms, 0.0), np.bincount(row)
    # The upper median, so that the noise in a row of two terms is not its own measure.
    medians = finite[np.lexsort((finite, row))][(np.cumsum(counts) - (counts + 1) // 2)[row]]
    counted = terms >= _NOISE * medians
    row, column, logs = row[counted], column[counted], np.log2(sizes[counted])
    free = np.append(~integer, False)
    by_row, by_column = np.zeros(len(rhs)), np.zeros(len(free))
    in_row = np.maximum(np.bincount(row, minlength=len(rhs)), 1)
    in_column = np.maximum(np.bincount(column, minlength=len(free)), 1)
    for _ in range(_SCALING_PASSES):
        by_row = -np.bincount(row, logs + by_column[column], len(rhs)) / in_row
        by_column = -np.bincount(column, logs + by_row[row], len(free)) / in_column * free
    return 2.0 ** np.round(by_row), 2.0 ** np.round(by_column[:-1])
