"""Applying the transformations, and solving what they leave."""

import pyomo.environ as pyo

from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.scip import solve_with_scip

CONVEX = ("linear", "fractional", "thermodynamic", "quadratic_linear", "envelope")
RELAXATIONS = (*CONVEX, "partition")


def relax(model, *names, **options):
    for name in names:
        pyo.TransformationFactory(f"hen.{name}").apply_to(model, **options)
    return model


def solve(model):
    """SCIP's optimum, which is loaded."""
    solution = solve_with_scip(model, Monitor(Options(time_limit=600)), gap=1e-6)
    assert solution.finished
    solution.load()
    return solution.value


def solve_locally(model):
    """A local optimum, which is loaded. SCIP is slow to close the last digits of a curve."""
    import pyomo_pounce  # noqa: F401

    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model))
    return pyo.value(next(model.component_data_objects(pyo.Objective)))
