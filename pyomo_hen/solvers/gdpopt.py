"""`hen.gdpopt`: Pyomo's GDPopt with working sub-solvers, a feasible start and honest bounds."""

import logging
import math
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, In, document_class_CONFIG
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.core import BooleanVar, ConstraintList, TransformationFactory, Var
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc
from pyomo.opt import SolverFactory, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Termination

from pyomo_hen.blocks.origin import span_of
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.general import load_start, readings_of
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import Values, active, every, sign_of, violations
from pyomo_hen.solvers.scip import Solution, solve_with_scip

ALGORITHMS = ("LOA", "RIC", "enumerate", "LBB")
_SETTLED = (Termination.optimal, Termination.locallyOptimal, Termination.infeasible)
# GDPopt takes a MILP's best value for its bound, so the two must be close.
_MILP_GAP = 1e-7
_NLP_ITERATIONS = 500


@SolverFactory.register("hen.gdpopt", doc="GDPopt, set up for heat exchanger networks")
@document_class_CONFIG(methods=["solve"])
class GDPoptSolver(Solver):
    """Run one of GDPopt's algorithms on HiGHS, POUNCE and SCIP, from the engine's network."""

    method = "gdpopt"
    CONFIG = Solver.CONFIG()
    CONFIG.declare(
        "algorithm",
        ConfigValue(default="LOA", domain=In(ALGORITHMS), description=", ".join(ALGORITHMS)),
    )
    CONFIG.declare(
        "convex",
        ConfigValue(
            default=False,
            domain=Bool,
            description="Vouch that the model is convex, so that local solves prove a bound.",
        ),
    )
    CONFIG.declare(
        "gdpopt",
        ConfigValue(default={}, domain=dict, description="GDPopt's own options, such as iterlim."),
    )

    def _search(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        if not active(model, Disjunction):
            raise InputError("hen.gdpopt needs Disjunctions; leave out gdp.bigm or gdp.hull")
        best, readings = Incumbent(model, monitor), readings_of(model)
        started = bool(readings) and all(load_start(reading, monitor) for reading in readings)
        if started and not any(violations(model)):
            best.take_current()
        run = _Run(model, best, config)
        best.take(run.solve(started))
        best.raise_bound(run.bound)
        if not run.proves:
            monitor.note(f"{config.algorithm} proves nothing here: {run.doubt}.")
        return best.values


class _Stop(Exception):
    """Leaves GDPopt, which hands its best solution over as it unwinds."""


class _Run:
    """One run of GDPopt on a copy of the model."""

    def __init__(self, model: Any, best: Incumbent, config: ConfigDict) -> None:
        self.best, self.monitor, self.config = best, best.monitor, config
        self.sign, self.bound = sign_of(best.objective), -math.inf
        memo: dict[Any, Any] = {}
        self.copy = model.clone(memo)
        self.twins = [(v, memo[id(v)]) for v in (*every(model, BooleanVar), *every(model, Var))]
        if active(self.copy, Arc):
            TransformationFactory("network.expand_arcs").apply_to(self.copy)
        _restate_indicator_bounds(self.copy)
        self.doubt = ""
        if config.algorithm != "LBB" and not config.convex:
            self.doubt = "its sub-problems are solved locally, and the model may be nonconvex"
        elif {"mip_solver", "nlp_solver", "minlp_solver"} & config.gdpopt.keys():
            self.doubt = "its sub-solvers were replaced"
        self.solver = SolverFactory(f"gdpopt.{config.algorithm.lower()}")

    @property
    def proves(self) -> bool:
        return not self.doubt

    def solve(self, started: bool) -> Solution:
        logger = logging.Logger("gdpopt", logging.CRITICAL)  # the monitor reports progress
        options: dict[str, Any] = {"logger": logger}
        if started and self.config.algorithm in ("LOA", "RIC"):
            chosen = [d for d in active(self.copy, Disjunct) if d.indicator_var.value]
            options |= {"init_algorithm": "custom_disjuncts", "custom_init_disjuncts": [chosen]}
            options["call_after_discrete_problem_solve"] = _free_indicators
        solvers = {"mip_solver": self._mip, "nlp_solver": self._nlp, "minlp_solver": self._minlp}
        ended = False
        with ExitStack() as stack, suppress(_Stop):
            stack.enter_context(LoggingIntercept(module="pyomo.contrib.gdpopt"))  # its own warnings
            options |= {key: stack.enter_context(_named(step)) for key, step in solvers.items()}
            results = self.solver.solve(self.copy, **(options | self.config.gdpopt))
            ended = results.solver.termination_condition in (*_SETTLED, Termination.feasible)
        figure, bound = self._bounds()
        if self.proves:
            self.bound = max(self.bound, bound, figure if ended and not self._is_lbb else bound)
        if self.solver.incumbent_continuous_soln is None:
            return Solution()
        return Solution(figure, values=[(v, twin.value) for v, twin in self.twins if not v.fixed])

    @property
    def _is_lbb(self) -> bool:
        return self.config.algorithm == "LBB"

    def _bounds(self) -> tuple[float, float]:
        """GDPopt's best value and bound, as minimised."""
        figure, bound = self.solver.UB, self.solver.LB
        if self.sign < 0:
            figure, bound = -bound, -figure
        return figure, min(bound, figure)

    def _seconds(self) -> float:
        """Report progress before a sub-problem, and stop there if it is not needed."""
        figure, bound = self._bounds()
        self.monitor.nodes += 1
        closed = self.best.watch(figure, bound if self.proves else -math.inf)
        if self.monitor.remaining <= 0 or (closed and not self._is_lbb):
            raise _Stop
        return min(self.monitor.remaining, 1e9)

    def _mip(self, model: Any) -> SolverResults:
        options = {"time_limit": self._seconds(), "mip_rel_gap": _MILP_GAP}
        with _without_duals(model):
            results = SolverFactory("highs").solve(model, load_solutions=False, options=options)
        if results.solver.termination_condition == Termination.maxTimeLimit:
            raise _Stop
        if results.solver.termination_condition == Termination.optimal:
            model.solutions.load_from(results)
        return results

    def _nlp(self, model: Any) -> SolverResults:
        import pyomo_pounce  # noqa: F401  (registers the solver)

        options = {"max_wall_time": self._seconds(), "max_iter": _NLP_ITERATIONS}
        results = SolverFactory("pounce").solve(model, load_solutions=False, options=options)
        if results.solver.termination_condition not in _SETTLED:
            self.doubt = self.doubt or "a sub-problem did not converge"
            results.solver.termination_condition = Termination.error
        elif results.solver.termination_condition != Termination.infeasible:
            model.solutions.load_from(results)
        return results

    def _minlp(self, model: Any) -> SolverResults:
        is_root = self._is_lbb and self.monitor.nodes == 0
        self._seconds()
        gap = 0.1 * self.monitor.options.gap
        solution = solve_with_scip(model, self.monitor, gap=gap, start=self._is_lbb)
        if is_root:
            self.bound = solution.bound
        if not solution.finished:
            raise _Stop
        solution.load()
        results = SolverResults()
        ends = sorted((self.sign * solution.bound, self.sign * solution.value))
        results.problem.lower_bound, results.problem.upper_bound = ends
        results.solver.status = SolverStatus.ok
        solved = solution.value < math.inf
        results.solver.termination_condition = _SETTLED[0] if solved else Termination.infeasible
        return results


def _restate_indicator_bounds(model: Any) -> None:
    """GDPopt overwrites indicators' bounds and fixed values, so make constraints of them."""
    rows = ConstraintList()
    model.add_component(unique_component_name(model, "indicator_bounds"), rows)
    for disjunct in every(model, Disjunct):
        binary = disjunct.binary_indicator_var
        low, high = span_of(binary)
        if low == high:
            rows.add(binary == low)
            if disjunct.active:
                binary.unfix()


def _free_indicators(solver: Any, _model: Any, lists: Any) -> None:
    """GDPopt leaves the indicators fixed after a given start, and would stop there."""
    if solver.iteration == 0:
        for disjunct in lists.disjunct_list:
            disjunct.indicator_var.unfix()


@contextmanager
def _without_duals(model: Any) -> Iterator[None]:
    """GDPopt asks for duals even of a linear sub-problem, and HiGHS raises if it has none."""
    dual = model.component("dual")
    if dual is not None:
        model.del_component(dual)
    try:
        yield
    finally:
        if dual is not None:
            dual.clear()
            model.dual = dual


@contextmanager
def _named(step: Callable[[Any], SolverResults]) -> Iterator[str]:
    """GDPopt takes its sub-solvers by name: lend a function one."""

    class SubSolver:
        def available(self, exception_flag: bool = True) -> bool:
            return True

        def solve(self, model: Any, **_: Any) -> SolverResults:
            return step(model)

    name = f"hen.{uuid.uuid4().hex}"
    SolverFactory.register(name)(SubSolver)
    try:
        yield name
    finally:
        SolverFactory.unregister(name)
