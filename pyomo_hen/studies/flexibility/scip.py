"""SCIP for the index, never believed on one solve."""

import math

from pyscipopt import SCIP_PARAMSETTING, Model

from pyomo_hen.solvers.scip_run import run_scip


def claimed_bound(model: Model, seconds: float) -> float:
    """Solve for at most `seconds`. Returns SCIP's word for the bound; infinite if infeasible."""
    status, bound = run_scip(model, seconds)
    if status == "userinterrupt":
        raise KeyboardInterrupt
    return bound if status in ("optimal", "gaplimit", "timelimit", "infeasible") else -math.inf


def second_look(model: Model, seconds: float) -> float:
    """Solve again by another path: the model as it is stated, with no presolve."""
    model.freeTransform()
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setParam("misc/allowstrongdualreds", False)
    model.setParam("misc/allowweakdualreds", False)
    model.setParam("randomization/randomseedshift", 1)
    return claimed_bound(model, seconds)
