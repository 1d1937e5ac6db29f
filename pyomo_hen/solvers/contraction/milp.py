"""A linear Pyomo model in HiGHS, to be solved many times over with other bounds, stoppably."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.scip import Solution
from pyomo_hen.transforms.site import span

Limits = Iterable[tuple[Any, float, float]]
"""Variables, each with a low and a high end."""

_Status = highspy.HighsModelStatus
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
    """Values and bounds are of the objective as minimised."""

    def __init__(self, model: Any, monitor: Monitor) -> None:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
        self.monitor, self.columns = monitor, form.columns
        self.numbers = {id(variable): n for n, variable in enumerate(form.columns)}
        self.lp = lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = form.A.shape
        lp.col_cost_, lp.offset_ = form.c.toarray()[0], float(form.c_offset[0])
        lp.col_lower_, lp.col_upper_ = np.array([span(v) for v in form.columns], float).T
        sides = np.array([row.bound_type for row in form.rows])
        lp.row_lower_ = np.where(sides <= 0, form.rhs, -math.inf)
        lp.row_upper_ = np.where(sides >= 0, form.rhs, math.inf)
        lp.integrality_ = [highspy.HighsVarType(int(v.is_integer())) for v in form.columns]
        matrix, own = form.A.tocsc(), lp.a_matrix_
        own.start_, own.index_, own.value_ = matrix.indptr, matrix.indices, matrix.data
        self.integers = any(v.is_integer() for v in form.columns)

    def solve(
        self,
        cutoff: float,
        limits: Limits = (),
        gap: float = math.inf,
        watch: Callable[[float], None] = lambda bound: None,
    ) -> Solution:
        """Load a solution under the cutoff and within `gap` of the best; by default, any.

        The bound is HiGHS's dual bound, which `watch` is given as it moves. It is infinite
        only if HiGHS proved that there is no such solution.
        """
        if self.monitor.remaining <= 0:
            return Solution()
        highs = self._prepare(cutoff, limits, gap)

        def check(event: Any) -> None:
            if math.isfinite(event.data_out.mip_dual_bound):
                watch(event.data_out.mip_dual_bound)
            self.monitor.tick()
            if self.monitor.remaining <= 0:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(check)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kInfeasible:
            return Solution(bound=math.inf, finished=True)
        if status == _Status.kUnbounded:
            raise InputError("the objective is unbounded; give the model's variables bounds")
        finished = status in (_Status.kOptimal, _Status.kSolutionLimit)
        bound = info.mip_dual_bound if self.integers else info.objective_function_value
        stopped = self.integers and status in (_Status.kTimeLimit, _Status.kInterrupt)
        bound = bound if (finished or stopped) and math.isfinite(bound) else -math.inf
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Solution(bound=bound)
        for variable, figure in zip(self.columns, highs.getSolution().col_value, strict=True):
            variable.set_value(round(figure) if variable.is_integer() else figure, True)
        return Solution(info.objective_function_value, bound, finished)

    def _prepare(self, cutoff: float, limits: Limits, gap: float) -> Any:
        highs, lp = highspy.Highs(), self.lp
        stop = {"mip_max_improving_sols": 1} if gap == math.inf else {"mip_rel_gap": gap}
        seed, seconds = self.monitor.options.seed % 2**31, self.monitor.remaining
        settings = {"output_flag": False, "random_seed": seed, "time_limit": seconds, **stop}
        for name, figure in (settings | (_FOR_PROOFS if cutoff < math.inf else {})).items():
            highs.setOptionValue(name, figure)
        highs.passModel(lp)
        for variable, low, high in limits:
            if id(variable) in self.numbers:
                highs.changeColBounds(self.numbers[id(variable)], low, high)
        if cutoff < math.inf:
            costs = np.asarray(lp.col_cost_)
            used = np.flatnonzero(costs)
            highs.addRow(-math.inf, cutoff - lp.offset_, len(used), used, costs[used])
        return highs
