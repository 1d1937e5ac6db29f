"""Setting SCIP up, running it, and reading its outcome."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Outcome(NamedTuple):
    """SCIP's word, which needs a second look. `bound` is infinite if there is no solution.

    `status` is SCIP's own, or "error" where its LP solver gave up: that proves nothing.
    """

    status: str
    bound: float


def new_scip(settings: Mapping[str, Any] | None = None, seed: int = 0) -> Any:
    """A silent, empty SCIP model with these parameters."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams({"randomization/randomseedshift": seed % 2**31, **(settings or {})})
    return scip


def run_scip(scip: Any, seconds: float) -> Outcome:
    """Start a search, or take it up again, for at most `seconds` more."""
    scip.setParam("limits/time", min(scip.getSolvingTime() + max(seconds, 0.0), 1e9))
    try:
        scip.optimize()
    except Exception as error:  # PySCIPOpt raises nothing more specific
        if "error in LP solver" not in str(error):
            raise
        return Outcome("error", -math.inf)
    status = scip.getStatus()
    return Outcome(status, math.inf if status == "infeasible" else dual_bound(scip))


def dual_bound(scip: Any) -> float:
    return _with_infinity(scip, scip.getDualbound())


def primal_bound(scip: Any) -> float:
    return _with_infinity(scip, scip.getPrimalbound())


def _with_infinity(scip: Any, bound: float) -> float:
    return math.copysign(math.inf, bound) if scip.isInfinity(abs(bound)) else bound
