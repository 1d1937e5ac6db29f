"""Zamora and Grossmann's (1998) convex model (C)."""

import math
from collections.abc import Iterable
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, ConstraintList, Var, value
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.blocks.components import start_inside
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.copies import Copy, Structure, is_linear
from pyomo_hen.solvers.models import active, every
from pyomo_hen.solvers.scip import Solution

InletRanges = dict[tuple[int, str], tuple[float, float]]
"""The ranges that branching has left inlet temperatures, by unit's number and side."""

_MILP_GAP = 1e-6
_BINDING = 1e-4


class Convex(Copy):
    """Model (C) over a box. Raises InfeasibleConstraintException if the box holds no network."""

    def __init__(
        self, model: Any, monitor: Monitor, box: InletRanges, estimators: Iterable[str]
    ) -> None:
        super().__init__(model, monitor)
        for (number, side), ends in box.items():
            getattr(self.units[number].states[0], side).inlet.bounds = ends
        self.apply("hen.tighten_bounds", *(f"hen.{name}" for name in estimators), "gdp.bigm")
        self.curves = [row for row in active(self.model, Constraint) if not is_linear(row.body)]
        self.cuts = ConstraintList()
        self.model.add_component(unique_component_name(self.model, "cuts"), self.cuts)
        self._switch(master=True)

    def _switch(self, master: bool) -> None:
        for row in self.curves:
            row.deactivate() if master else row.activate()
        self.cuts.activate() if master else self.cuts.deactivate()

    def exclude(self, structure: Structure) -> None:
        """The integer cut of step 5.6."""
        pairs = zip(self.units, structure, strict=True)
        self.cuts.add(sum(1 - unit.exists if z else unit.exists for unit, z in pairs) >= 1)

    def solve_master(self, cutoff: float) -> Solution:
        """The MILP of the linearizations so far. Its bound holds for the structures not cut."""
        from pyomo_hen.solvers.milp import Milp

        found = Milp(self.model, self.monitor).solve(cutoff, gap=_MILP_GAP)
        if not found.finished or found.value == math.inf:
            return Solution(bound=min(found.bound, cutoff), finished=found.finished)
        for variable in every(self.model, Var):
            start_inside(variable)
        return Solution(found.value, found.bound, True, values=self.point())

    def solve_subproblem(self) -> Solution:
        """The convex NLP of the master's structure. The master gets both points' tangents."""
        self._linearize()
        self._switch(master=False)
        try:
            solution = self.solve_locally(1e-6)  # it only places tangents
        finally:
            self._switch(master=True)
        if solution.value < math.inf:
            self._linearize()
        return solution

    def _linearize(self) -> None:
        for row in self.curves:
            height = value(row.body)
            sign, limit = (1, row.ub) if row.has_ub() else (-1, row.lb)
            if sign * (height - limit) > -_BINDING:
                free = list(identify_variables(row.body, include_fixed=False))
                slopes = differentiate(row.body, wrt_list=free, mode=Modes.reverse_numeric)
                steps = (sign * s * (v - v.value) for s, v in zip(slopes, free, strict=True))
                self.cuts.add(sum(steps) <= sign * (limit - height))
