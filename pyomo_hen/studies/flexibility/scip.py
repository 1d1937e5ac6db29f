"""SCIP for the index: quiet, and never believed on one solve."""

import math

from pyscipopt import SCIP_PARAMSETTING, Model


def run_scip(model: Model, seconds: float) -> float:
    """Solve for at most `seconds`. Returns SCIP's word for the bound; infinite if infeasible."""
    model.hideOutput()
    model.setParam("limits/time", min(max(seconds, 0.0), 1e9))
    model.optimize()
    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status == "infeasible":
        return math.inf
    return model.getDualbound() if status in ("optimal", "gaplimit", "timelimit") else -math.inf


def second_look(model: Model, seconds: float) -> float:
    """Solve again by another path: the model as it is stated, with no presolve."""
    model.freeTransform()
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setParam("misc/allowstrongdualreds", False)
    model.setParam("misc/allowweakdualreds", False)
    model.setParam("randomization/randomseedshift", 1)
    return run_scip(model, seconds)
