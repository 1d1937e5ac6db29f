"""Solve any Pyomo model, disjunctive or not, with SCIP: quietly, on time, and stoppably."""

import math
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import BooleanVar, LogicalConstraint, TransformationFactory, Var, value
from pyomo.gdp import Disjunction
from pyomo.network import Arc

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.models import Values, active, every, load_values, objective_of, sign_of

Watcher = Callable[[float, float, int], bool | None]
_REWRITES = (
    (Arc, "network.expand_arcs"),
    (LogicalConstraint, "contrib.logical_to_disjunctive"),
    (Disjunction, "gdp.bigm"),
)


@dataclass(frozen=True)
class Solution:
    """What SCIP found. `value` and `bound` are of the objective as minimised: see `sign_of`.

    `value` is infinite with no solution. `bound` is infinite if none exists, and never above
    a cutoff. `finished` means that SCIP ended by a proof and not by a limit.
    """

    value: float = math.inf
    bound: float = -math.inf
    finished: bool = False
    nodes: int = 0
    values: Values = field(default_factory=list, repr=False)

    def load(self) -> None:
        """Put the solution into the model's variables and indicators."""
        load_values(self.values)


def solve_with_scip(
    model: Any,
    monitor: Monitor,
    *,
    time_limit: float = math.inf,
    gap: float | None = None,
    cutoff: float = math.inf,
    start: bool = False,
    settings: Mapping[str, Any] | None = None,
    watch: Watcher | None = None,
    prepare: Callable[[Any], None] | None = None,
) -> Solution:
    """Solve `model`, which is left as it is, within `time_limit` and the monitor's time.

    `gap` defaults to the monitor's. Only solutions under `cutoff` are sought. `start` offers
    the variables' present values. `settings` are SCIP's own parameters. `watch` is given the
    best value, the bound and the nodes as they move, and stops SCIP by returning True.
    `prepare` may change the copy of the model that SCIP gets. Ctrl-C sets
    `monitor.interrupted`; nothing else in the monitor changes.
    """
    deadline = monitor.seconds + time_limit
    if monitor.remaining <= 0:
        return Solution()
    algebraic, twins = _algebraic(model, prepare, monitor)
    if monitor.remaining <= 0:
        return Solution()
    try:
        scip, columns = _to_scip(algebraic)
    except InfeasibleConstraintException:
        return Solution(bound=math.inf, finished=True)
    sign = sign_of(objective_of(algebraic))
    if not columns:
        constant = sign * value(objective_of(algebraic))
        return Solution(constant if constant < cutoff else math.inf, min(constant, cutoff), True)
    scip.setParams(
        {
            "limits/time": min(max(deadline - monitor.seconds, 0.0), monitor.remaining, 1e9),
            # A little inside the gap, so that cleaning the solution cannot open it again.
            "limits/gap": 0.9 * monitor.options.gap if gap is None else gap,
            "propagating/obbt/dualfeastol": 1e-7,  # any tighter, and the LP solver complains aloud
            "heuristics/mpec/freq": -1,  # it takes seconds on these models, for poor networks
            "randomization/randomseedshift": monitor.options.seed % 2**31,
            **(settings or {}),
        }
    )
    if cutoff < math.inf:
        scip.setObjlimit(sign * cutoff)
    if start:
        _offer_start(scip, columns)
    if watch is not None:
        _attach(scip, sign, watch)
    scip.optimize()
    status = scip.getStatus()
    monitor.interrupted |= status == "userinterrupt"
    if status == "unbounded":
        raise InputError("the objective is unbounded; give the model's variables bounds")
    best, bound = _bounds(scip, sign)
    values: Values = []
    if scip.getNSols() and (best := sign * scip.getSolObjVal(scip.getBestSol())) < cutoff:
        values = _read_solution(scip, columns, twins)
    else:
        best = math.inf
    bound = math.inf if status == "infeasible" else bound
    finished = status in ("optimal", "gaplimit", "infeasible")
    return Solution(best, min(bound, cutoff), finished, scip.getNTotalNodes(), values)


def _algebraic(
    model: Any, prepare: Callable | None, monitor: Monitor
) -> tuple[Any, list[tuple[Any, Any]] | None]:
    """The model with no Arcs, logic or Disjunctions, and its variables beside their copies.

    On a large model each step takes seconds, so the rest are left undone once time is up.
    """
    import pyomo.environ  # noqa: F401  (registers Pyomo's transformations)

    if prepare is None and not any(active(model, kind) for kind, _ in _REWRITES):
        return model, None
    memo: dict[Any, Any] = {}
    copy = model.clone(memo)
    twins = [(v, memo[id(v)]) for v in (*every(model, Var), *every(model, BooleanVar))]
    if prepare is not None and monitor.remaining > 0:
        prepare(copy)
    for kind, name in _REWRITES:
        if monitor.remaining > 0 and active(copy, kind):
            TransformationFactory(name).apply_to(copy)
    return copy, twins


def _to_scip(model: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    """SCIP's copy of a model, and each Pyomo variable beside SCIP's.

    It goes by an NL file: Pyomo's direct interface captures SCIP's output, which can hang,
    and it takes no start and reports no progress.
    """
    import pyscipopt
    from pyomo.repn.plugins.nl_writer import NLWriter

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w", newline="") as stream:
            info = NLWriter().write(
                model,
                stream,
                linear_presolve=False,
                scale_model=False,
                export_defined_variables=False,
                skip_trivial_constraints=True,
            )
        if not info.variables:
            return scip, []
        names = [f"v{number}" for number in range(len(info.variables))]
        path.with_suffix(".col").write_text("".join(f"{name}\n" for name in names))
        try:
            scip.readProblem(str(path))
        except OSError:
            raise InputError(
                "SCIP cannot read this model; keep to + - * / **, exp, log, sqrt, abs, sin and cos"
            ) from None
    by_name = {column.name: column for column in scip.getVars()}
    return scip, [(v, by_name[name]) for v, name in zip(info.variables, names, strict=True)]


def _offer_start(scip: Any, columns: list[tuple[Any, Any]]) -> None:
    known = [(column, v.value) for v, column in columns if v.value is not None]
    names = {column.name for _, column in columns}
    # The reader gives a nonlinear objective, or a constant in it, a variable of its own.
    extra = [column for column in scip.getVars() if column.name not in names]
    whole = len(known) == len(columns) and all(
        c.getLbOriginal() == c.getUbOriginal() for c in extra
    )
    start = scip.createSol() if whole else scip.createPartialSol()
    for column, figure in known + [(c, c.getLbOriginal()) for c in extra if whole]:
        scip.setSolVal(start, column, figure)
    scip.addSol(start)


def _bounds(scip: Any, sign: float) -> tuple[float, float]:
    best, bound = (
        sign * (math.copysign(math.inf, figure) if scip.isInfinity(abs(figure)) else figure)
        for figure in (scip.getPrimalbound(), scip.getDualbound())
    )
    return best, bound


def _attach(scip: Any, sign: float, watch: Watcher) -> None:
    from pyscipopt import SCIP_EVENTTYPE

    def report(*_: Any) -> None:
        if watch(*_bounds(scip, sign), scip.getNTotalNodes()):
            scip.setParam("limits/totalnodes", 0)  # an interrupt would look like Ctrl-C

    scip.attachEventHandlerCallback(report, [SCIP_EVENTTYPE.NODESOLVED])


def _read_solution(scip: Any, columns: list[tuple[Any, Any]], twins: list | None) -> Values:
    best, values = scip.getBestSol(), []
    for variable, column in columns:
        low, high = column.getLbOriginal(), column.getUbOriginal()
        figure = min(max(scip.getSolVal(best, column), low), high)
        values.append((variable, figure if variable.is_continuous() else round(figure)))
    if twins is None:
        return values
    found = {id(variable): figure for variable, figure in values}
    result: Values = []
    for original, twin in twins:
        is_logical = twin.ctype is BooleanVar
        figure = found.get(id(twin.get_associated_binary() if is_logical else twin))
        if figure is not None:
            result.append((original, bool(figure) if is_logical else figure))
    # A sub-block shares the variables from outside it with its copy.
    root = twins[0][0].model()
    return result + [(variable, figure) for variable, figure in values if variable.model() is root]
