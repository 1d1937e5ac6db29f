"""A presolved NLP, in units that make its variables, rows and objective near 1 at the start."""

import math
from typing import Any

import numpy as np
from pyomo.common.errors import DeveloperError
from pyomo.core import ConcreteModel, Constraint, Objective, Var

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.models import load_values
from pyomo_hen.solvers.pounce import read_into_pounce, solve_in_process
from pyomo_hen.solvers.presolve import Form, Presolve, Row

OPTIONS = {
    "max_iter": 200,
    "tol": 1e-8,
    "constr_viol_tol": 1e-9,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,  # a power has no value just under a bound of 0
}
PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"
_MOST_PUSH = 1e-2  # of the start, away from its bounds
_ROOM = 1e-10  # for an interior, where the rows leave none
_LEAST = 1e-2  # a variable's unit is at least this share of its typical size
_SPREAD = 1e3  # how far a unit may lie from the term that it has to resolve
_WIDEST = 1e6
_TRACE, TRACE_NOISE = 1e-6, 1e-10


def solve_reduced(
    goal: Form,
    rows: list[Row],
    presolve: Presolve,
    sizes: Any,
    monitor: Monitor,
    barrier: float,
    unit: float | None,
    wary: bool = False,
) -> bool:
    """Leave POUNCE's last point in the roots. True if it is a local optimum.

    `unit` is the objective's; by default it is that of its largest term. Unless `wary`, the
    bounds of traces are left out until they are broken.
    """
    roots = {id(v) for form in (goal, *(row.form for row in rows)) for v in form.variables}
    if not roots:
        return True
    if not math.isfinite(goal.constant):
        return False
    try:
        functions, info = read_into_pounce(model_of(goal, rows, len(roots)))
    except (ValueError, DeveloperError):  # a function that NL files or POUNCE lack
        return False
    order, free = [row.index() for row in info.constraints], (-np.inf, np.inf)
    rows, variables = [rows[number] for number in order], info.variables
    bounds = np.array([presolve.range_of(v) if id(v) in roots else free for v in variables], float)
    start = np.array([v.value for v in variables], dtype=float)
    typical = np.array([sizes.get(v, 1.0) for v in variables])
    units = np.minimum(np.maximum(np.abs(start), _LEAST * typical), bounds[:, 1] - bounds[:, 0])
    push, lowest = min(barrier, _MOST_PUSH), bounds[:, 0].copy()
    lazy = are_traces(start, lowest) & ~np.array([presolve.owns(v) for v in variables]) & (not wary)
    bounds[lazy, 0] = -np.inf
    start = np.clip(start, bounds[:, 0] + push * units, bounds[:, 1] - push * units)
    users = np.array([row.users for row in rows], dtype=bool)
    limits = np.array([(r.low - r.form.constant, r.high - r.form.constant) for r in rows])
    options = {**OPTIONS, "mu_init": barrier, **dict.fromkeys(PUSHES, push)}
    with np.errstate(all="ignore"):
        nlp = ScaledNlp(functions, start, units, users, unit)
        bounds = (bounds - start[:, None]) / units[:, None]
        limits = limits.reshape(-1, 2) / nlp.row_units[:, None]
        limits += np.outer(limits[:, 0] < limits[:, 1], (-_ROOM, _ROOM))
        steps, converged = solve_in_process(nlp, bounds, limits, monitor, **options)
    if lazy.any() and not (converged and (nlp.point(steps) >= lowest - TRACE_NOISE)[lazy].all()):
        return solve_reduced(goal, rows, presolve, sizes, monitor, barrier, unit, wary=True)
    if np.isfinite(steps).all():
        load_values(list(zip(variables, nlp.point(steps).tolist(), strict=True)))
    return converged


def are_traces(values: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """Which variables are like the flow of an absent phase: tiny, but kept over 0 by equations.

    A barrier on such a bound takes POUNCE ten times the iterations, or more.
    """
    return (lowest >= 0) & (values > lowest) & (values < _TRACE)


def model_of(goal: Form, rows: list[Row], roots: int) -> Any:
    """Only its functions count: they leave the constants to the limits."""
    model = ConcreteModel()
    model.rows = Constraint(range(len(rows)), rule=lambda _, i: rows[i].form.varying == 0)
    # With no more variables than equations, POUNCE would not see that some repeat others.
    equations = sum(row.low == row.high for row in rows)
    model.spare = Var(range(max(equations + 1 - roots, 0)), initialize=0.0)
    model.goal = Objective(expr=goal.varying + sum(v**2 for v in model.spare.values()))
    return model


class ScaledNlp:
    """POUNCE's callbacks, for steps from the start."""

    def __init__(
        self,
        functions: Any,
        start: np.ndarray,
        units: np.ndarray,
        users: np.ndarray,
        unit: float | None,
    ) -> None:
        self._functions, self._start, self.units = functions, start, units
        rows, columns = self.jacobianstructure()
        terms = np.abs(functions.jacobian(start) * units[columns])
        known = np.isfinite(terms) & (terms > 0)
        largest, smallest = np.zeros(len(users)), np.full(len(users), np.inf)
        np.maximum.at(largest, rows[known], terms[known])
        np.minimum.at(smallest, rows[known], terms[known])
        # Large terms can cancel, and a user's row is judged by its smallest too.
        tight = np.clip(_SPREAD * smallest, largest / _WIDEST, largest)
        self.row_units = np.where(largest > 0, np.where(users, tight, largest), 1.0)
        slopes = np.abs(functions.gradient(start) * units)
        steepest = slopes[np.isfinite(slopes)].max(initial=0.0) or 1.0
        # At the foot of a root or a logarithm, the slope says little of what is to be gained.
        level = np.fmin(abs(functions.objective(start)), steepest)
        self.unit = unit or max(level, steepest / _SPREAD)
        self._jacobian_units = units[columns] / self.row_units[rows]
        first, second = self.hessianstructure()
        self._hessian_units = units[first] * units[second]

    def point(self, steps: np.ndarray) -> np.ndarray:
        return self._start + self.units * steps

    def objective(self, steps: np.ndarray) -> float:
        return self._functions.objective(self.point(steps)) / self.unit

    def gradient(self, steps: np.ndarray) -> np.ndarray:
        return self._functions.gradient(self.point(steps)) * self.units / self.unit

    def constraints(self, steps: np.ndarray) -> np.ndarray:
        return self._functions.constraints(self.point(steps)) / self.row_units

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._functions.jacobian_structure()

    def jacobian(self, steps: np.ndarray) -> np.ndarray:
        return self._functions.jacobian(self.point(steps)) * self._jacobian_units

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._functions.hessian_structure()

    def hessian(self, steps: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        weights = multipliers / self.row_units, weight / self.unit
        return self._functions.hessian(self.point(steps), *weights) * self._hessian_units
