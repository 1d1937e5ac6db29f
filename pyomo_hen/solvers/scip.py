"""Solve any Pyomo model, disjunctive or not, with SCIP: quietly, on time, and stoppably."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.tee import redirect_fd
from pyomo.core import LogicalConstraint, TransformationFactory, value
from pyomo.gdp import Disjunction
from pyomo.network import Arc

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.clone import Clone
from pyomo_hen.solvers.correct import correct
from pyomo_hen.solvers.models import (
    Values,
    active,
    bound_margin,
    current_values,
    load_values,
    minimised,
    objective_of,
    sign_of,
    violations,
)
from pyomo_hen.solvers.nl import nl_file
from pyomo_hen.solvers.scaling import Scaled, explaining_big_m
from pyomo_hen.solvers.scip_run import Outcome, dual_bound, new_scip, primal_bound, run_scip

Watcher = Callable[[float, float, int], bool | None]
_REWRITES: tuple[tuple[type, str, dict[str, bool]], ...] = (
    (LogicalConstraint, "contrib.logical_to_disjunctive", {}),
    (Disjunction, "gdp.bigm", {"assume_fixed_vars_permanent": True}),
)
# Settings under which SCIP's errors differ. Each is used to look again at the others' claims.
_LOOKS: tuple[dict[str, Any], ...] = (
    {},
    {"presolving/maxrounds": 0, "presolving/maxrestarts": 0, "misc/usesymmetry": 0},
    {"numerics/feastol": 1e-8, "lp/scaling": 2, "propagating/obbt/freq": -1},
)
# Wrong proofs come from presolve and the first nodes, and show there.
_SECOND_LOOK_NODES = 100


class Unbounded(InputError):
    """The objective has no least value."""

    def __init__(
        self, message: str = "the objective is unbounded; give the model's variables bounds"
    ):
        super().__init__(message)


@dataclass(frozen=True)
class Solution:
    """What SCIP found. `value` and `bound` are of the objective as minimised: see `sign_of`.

    `value` is infinite with no solution. `bound` is infinite if none exists, and never above
    a cutoff. `finished` means that SCIP ended by a proof, and that a second look upheld it.
    `values` meet every active constraint. `failed` means that SCIP's LP solver gave up.
    """

    value: float = math.inf
    bound: float = -math.inf
    finished: bool = False
    nodes: int = 0
    values: Values = field(default_factory=list, repr=False)
    failed: bool = False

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

    What `watch` is given is SCIP's word alone, and may be taken back.
    """
    if monitor.remaining <= 0:
        return Solution()
    search = _Search(model, monitor, time_limit, settings or {}, prepare)
    return search.solve(gap, cutoff, start, watch)


def second_look(model: Any, monitor: Monitor, bound: float) -> Solution:
    """Try to refute another solver's bound, or its word that there is no solution.

    The result is `finished`, with that bound, if the claim stands. Else it has the solution that
    refutes the claim, if one was found.
    """
    if monitor.remaining <= 0:
        return Solution()
    search = _Search(model, monitor, math.inf, {}, None)
    upheld = search.upheld(bound, _LOOKS) if search.is_ready else -math.inf
    return replace(search.best, bound=upheld, finished=upheld == bound, nodes=search.nodes)


class _Claim(NamedTuple):
    """One run's word. `stopped` says that `watch` ended it, and `timed_out` that the clock did."""

    value: float
    bound: float
    finished: bool = False
    stopped: bool = False
    timed_out: bool = False
    failed: bool = False


class _Search:
    """SCIP's runs on one model. `best` is the best point of any that meets every constraint."""

    def __init__(
        self,
        model: Any,
        monitor: Monitor,
        time_limit: float,
        settings: Mapping[str, Any],
        prepare: Callable[[Any], None] | None,
    ) -> None:
        self.monitor, self.settings = monitor, settings
        self.deadline = monitor.seconds + time_limit
        self.best, self.nodes = Solution(), 0
        self.expanded = Clone(model) if active(model, Arc) else None
        self.model = model if self.expanded is None else self.expanded.model
        self.scaled = Scaled(self.model)
        copy = self.scaled.model
        self.unit = sign_of(objective_of(copy)) * self.scaled.objective_unit
        # On a large model each step takes seconds, so the rest are left undone once time is up.
        if prepare is not None and monitor.remaining > 0:
            prepare(copy)
        with explaining_big_m(model):
            for kind, name, options in _REWRITES:
                if monitor.remaining > 0 and active(copy, kind):
                    TransformationFactory(name).apply_to(copy, **options)
        self.is_ready = monitor.remaining > 0

    def solve(
        self, gap: float | None, cutoff: float, start: bool, watch: Watcher | None
    ) -> Solution:
        if not self.is_ready:
            return Solution()
        # A little inside the gap, so that cleaning the solution cannot open it again.
        gap = 0.9 * self.monitor.options.gap if gap is None else gap
        if start and not any(violations(self.model)):
            self._keep()
        bound, finished, failed = -math.inf, False, False
        looks = list(_LOOKS)
        for turn in range(len(looks)):
            # After trouble in the LP, the look with tighter tolerances is the last to try.
            look = looks.pop(-1 if turn and not failed else 0)
            claim = self._run({"limits/gap": gap, **look}, cutoff, start and not turn, watch)
            if failed := claim.failed:
                continue
            if not (claim.finished or claim.stopped):
                bound = max(bound, self._short_of_proof(claim.bound))
                break
            upheld = self.upheld(claim.bound, [other for other in _LOOKS if other is not look])
            bound = upheld if self._refutes(bound) else max(bound, upheld)
            # SCIP's value may be that of a point which only its tolerances allow.
            attained = self.best.value <= claim.value + self._margin(claim.value)
            finished = upheld == claim.bound and claim.finished and attained
            if (upheld == claim.bound and attained) or self._seconds <= 0:
                break
        best = self.best if self.best.value < cutoff else Solution()
        bound = -math.inf if self._refutes(bound) else bound
        return replace(best, bound=bound, finished=finished, nodes=self.nodes, failed=failed)

    def upheld(self, bound: float, looks: Any) -> float:
        """How much of a claimed bound stands, after a search for a point under it.

        That there is no solution at all has to be proved again.
        """
        limit = {"limits/totalnodes": _SECOND_LOOK_NODES} if bound < math.inf else {}
        for look in looks if bound > -math.inf else ():
            if self._refutes(bound):
                break
            again = self._run(look | limit | {"limits/gap": 1e-2}, bound - self._margin(bound))
            if self._refutes(bound):
                break
            if again.failed:
                continue
            if again.timed_out:
                return min(again.bound, bound)
            if bound < math.inf or again.bound == math.inf:
                return bound
        return -math.inf

    def _short_of_proof(self, bound: float) -> float:
        """A bound that has had no second look must leave the gap open."""
        primal, gap = self.best.value, self.monitor.options.gap
        if primal == math.inf or self._refutes(bound):
            return bound
        return min(bound, primal - 1.1 * gap * abs(primal) - self._margin(primal))

    def _margin(self, primal: float) -> float:
        return bound_margin(primal, abs(self.unit))

    def _refutes(self, bound: float) -> bool:
        return bound > self.best.value + self._margin(self.best.value)

    @property
    def _seconds(self) -> float:
        return min(max(self.deadline - self.monitor.seconds, 0.0), self.monitor.remaining, 1e9)

    def _run(
        self, look: dict[str, Any], cutoff: float, start: bool = False, watch: Watcher | None = None
    ) -> _Claim:
        if self._seconds <= 0:
            return _Claim(math.inf, -math.inf, timed_out=True)
        try:
            scip, columns = _to_scip(self.scaled.model, self.monitor.options.seed)
        except InfeasibleConstraintException:
            return _Claim(math.inf, cutoff, finished=True)
        if not columns:
            self._offer(self.scaled.point())
            constant = self.unit * value(objective_of(self.scaled.model))
            return _Claim(constant if constant < cutoff else math.inf, min(constant, cutoff), True)
        scip.setParams(
            {
                "propagating/obbt/dualfeastol": 1e-7,  # any tighter, and the LP solver complains
                "heuristics/mpec/freq": -1,  # it takes seconds on these models, for poor networks
                **self.settings,
                **look,
            }
        )
        if cutoff < math.inf:
            scip.setObjlimit(cutoff / self.unit)
        if start:
            _offer_start(scip, columns)
        (status, bound), stopped = self._optimize(scip, watch)
        self.nodes += scip.getNTotalNodes()
        if status == "userinterrupt":
            self.monitor.interrupt()
        if status == "unbounded":
            raise Unbounded
        primal = self.unit * scip.getSolObjVal(scip.getBestSol()) if scip.getNSols() else math.inf
        if primal < cutoff:
            self._read(scip, columns)
        if status not in ("infeasible", "error"):  # the unit is negative where SCIP maximises
            bound *= self.unit
        return _Claim(
            primal if primal < cutoff else math.inf,
            min(bound, cutoff),
            status in ("optimal", "gaplimit", "infeasible"),
            stopped,
            status in ("timelimit", "userinterrupt"),
            status == "error",
        )

    def _optimize(self, scip: Any, watch: Watcher | None) -> tuple[Outcome, bool]:
        """Run SCIP, and also say whether `watch` stopped it."""
        from pyscipopt import SCIP_EVENTTYPE

        stops = []

        def report(_scip: Any, event: Any) -> None:
            if self.monitor.interrupted:  # by a signal that SCIP does not catch itself
                scip.interruptSolve()
            if watch is None or not event.getType() & SCIP_EVENTTYPE.NODESOLVED:
                return
            best, bound = self.unit * primal_bound(scip), self.unit * dual_bound(scip)
            if watch(best, bound, self.nodes + scip.getNTotalNodes()):
                stops.append(True)
                scip.setParam("limits/totalnodes", 0)  # an interrupt would look like Ctrl-C

        scip.attachEventHandlerCallback(report, [SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.LPEVENT])
        return run_scip(scip, self._seconds), bool(stops)

    def _read(self, scip: Any, columns: list[tuple[Any, Any]]) -> None:
        best = scip.getBestSol()
        for variable, column in columns:
            variable.set_value(scip.getSolVal(best, column), skip_validation=True)
            if variable.is_integer():
                variable.set_value(round(variable.value), skip_validation=True)
        self._offer(self.scaled.point())

    def _offer(self, point: Values) -> None:
        before = current_values(self.model)
        try:
            load_values(point)
            if correct(self.model):
                self._keep()
        finally:
            load_values(before)

    def _keep(self) -> None:
        """Take the model's present values, which are feasible, if they are the best."""
        if (primal := minimised(objective_of(self.model))) < self.best.value:
            values = current_values(self.model) if self.expanded is None else self.expanded.point()
            self.best = Solution(primal, values=values)


def _to_scip(model: Any, seed: int) -> tuple[Any, list[tuple[Any, Any]]]:
    """SCIP's copy of a model, and each Pyomo variable beside SCIP's.

    It goes by an NL file: Pyomo's direct interface captures SCIP's output, which can hang,
    and it takes no start and reports no progress.
    """
    scip = new_scip(seed=seed)
    with nl_file(model) as (path, info):
        if not info.variables:
            return scip, []
        names = [f"v{number}" for number in range(len(info.variables))]
        path.with_suffix(".col").write_text("".join(f"{name}\n" for name in names))
        try:
            with redirect_fd(2, synchronize=False):  # its own complaint names the file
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
    for column, level in known + [(c, c.getLbOriginal()) for c in extra if whole]:
        scip.setSolVal(start, column, level)
    scip.addSol(start)
