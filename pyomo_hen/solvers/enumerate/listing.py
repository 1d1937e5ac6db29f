"""Draw structures from a MILP, one after another, with an exclusion cut for each."""

import math
from collections.abc import Iterator
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Eventhdlr, quicksum

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.engine.model import Point
from pyomo_hen.solvers.enumerate.milp import Milp
from pyomo_hen.solvers.scip_run import Outcome, dual_bound, run_scip

_LAST = -9_000_000  # a priority below those of SCIP's own handlers
_SETTINGS = {
    "misc/catchctrlc": False,  # the monitor does
    "misc/allowstrongdualreds": False,  # a solution that is not the best is still wanted
    "misc/usesymmetry": 0,
    "branching/pscost/priority": 100_000,  # strong branching costs more than it saves here
    "presolving/maxrestarts": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}


class _Stopper(Eventhdlr):
    """Lets Python see Ctrl-C while SCIP works, and stops SCIP then."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    def eventinit(self) -> None:
        events = SCIP_EVENTTYPE
        self.model.catchEvent(events.LPEVENT | events.NODEFOCUSED | events.PRESOLVEROUND, self)

    def eventexec(self, event: Any) -> None:
        self.monitor.tick()
        if self.monitor.remaining <= 0:
            self.model.interruptSolve()


class _Excluder(Conshdlr):
    """Accepts no solution: it notes the structure, cuts it off and pauses the search."""

    def __init__(self, milp: Milp) -> None:
        self.milp = milp
        self.found: list[tuple[Point, float]] = []
        self.seen: set[bytes] = set()

    def _note(self, solution: Any) -> Point:
        point = self.milp.point(solution)
        if point.z.tobytes() not in self.seen:
            self.seen.add(point.z.tobytes())
            self.found.append((point, dual_bound(self.model)))
        return point

    def _exclude(self) -> dict:
        z = self._note(None).z
        changes = (1 - v if exists else v for v, exists in zip(self.milp.z, z, strict=True))
        self.model.addCons(quicksum(changes) >= 1, removable=True)
        self.model.interruptSolve()
        return {"result": SCIP_RESULT.CONSADDED}

    def consenfolp(self, constraints: list, useful: int, infeasible: bool) -> dict:
        return {"result": SCIP_RESULT.INFEASIBLE} if infeasible else self._exclude()

    def consenfops(self, constraints: list, useful: int, infeasible: bool, _: bool) -> dict:
        return {"result": SCIP_RESULT.INFEASIBLE} if infeasible else self._exclude()

    def conscheck(self, constraints: list, solution: Any, *_: bool) -> dict:
        self._note(solution)  # where presolve fixes everything, this is the only call
        return {"result": SCIP_RESULT.INFEASIBLE}

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        both = positive + negative
        for variable in self.milp.z:
            self.model.addVarLocksType(self.model.getTransformedVar(variable), kind, both, both)


def _prepare(milp: Milp) -> Any:
    scip, monitor = milp.scip, milp.monitor
    scip.includeEventhdlr(_Stopper(monitor), "stopper", "stops at Ctrl-C")
    scip.setParams(_SETTINGS)
    return scip


def _run(scip: Any, monitor: Monitor, seconds: float) -> Outcome:
    try:
        return run_scip(scip, seconds)
    except Exception:
        if monitor.interrupted:  # SCIP reports a second Ctrl-C, in a callback, as its own error
            raise KeyboardInterrupt from None
        raise


def fewest_units(milp: Milp) -> tuple[Point | None, float]:
    """A structure with the fewest units found, and a count that none is under.

    It takes a quarter of the time at most, unless it has found no structure by then.
    """
    scip, monitor = _prepare(milp), milp.monitor
    scip.setObjective(quicksum(milp.z))
    scip.addObjoffset(-scip.getObjoffset())
    status, bound = _run(scip, monitor, monitor.remaining / 4)
    if status == "timelimit" and not scip.getNSols():
        scip.setParam("limits/solutions", 1)
        status, bound = _run(scip, monitor, monitor.remaining)
    if bound == math.inf:
        return None, math.inf
    least = math.ceil(max(bound - 1e-6, 0))
    return (milp.point(scip.getBestSol()) if scip.getNSols() else None), least


class Structures:
    """The structures of a MILP that have from `least` to `most` units.

    Solving the MILP anew after each exclusion cut would repeat its search, so one search is
    paused at each structure and taken up again. With `prune` it leaves out those whose bound
    reaches the monitor's cutoff: the paper's stopping rule.
    """

    def __init__(self, milp: Milp, least: int, most: int, prune: bool) -> None:
        self.monitor, self.prune, self.scip = milp.monitor, prune, _prepare(milp)
        scip = self.scip
        scip.addCons(least <= (quicksum(milp.z) <= most))
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        scip.setSeparating(SCIP_PARAMSETTING.OFF)
        scip.setPresolve(SCIP_PARAMSETTING.FAST)
        scip.setParams(_SETTINGS)
        for variable in milp.z:
            scip.chgVarBranchPriority(variable, 1)
        self._excluder = _Excluder(milp)
        scip.includeConshdlr(
            self._excluder, "excluder", "", enfopriority=_LAST, chckpriority=_LAST, needscons=False
        )
        self._cutoff, self._bound, self._nodes = math.inf, -math.inf, 0
        self.finished = self.failed = False

    @property
    def bound(self) -> float:
        """No structure that is still to come, or was left out, costs less."""
        return min([self._bound, self._cutoff, *(own for _, own in self._excluder.found)])

    def advance(self, nodes: int, seconds: float) -> None:
        """Search until the next structure, or for this many nodes or seconds."""
        scip = self.scip
        if self.prune and self.monitor.cutoff < self._cutoff:
            self._cutoff = self.monitor.cutoff
            scip.setObjlimit(self._cutoff)
        scip.setParam("limits/nodes", self._nodes + nodes)
        status, bound = _run(scip, self.monitor, seconds)
        self._nodes, self._bound = scip.getNNodes(), max(self._bound, bound)
        self.finished = status in ("infeasible", "error")
        self.failed = status == "error"

    def take(self) -> Iterator[tuple[Point, float]]:
        """The structures found since the last call, each with a lower bound."""
        while self._excluder.found:
            yield self._excluder.found.pop(0)
