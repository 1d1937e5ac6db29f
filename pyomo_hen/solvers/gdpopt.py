"""`hen.gdpopt`: Pyomo's GDPopt with working sub-solvers, a feasible start and honest bounds."""

import logging
import math
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue, In, document_class_CONFIG
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, ConstraintList, Var
from pyomo.gdp import Disjunct, Disjunction
from pyomo.opt import SolverFactory, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Termination

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.result import relative_gap
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.correct import correct, make_whole
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import (
    Values,
    active,
    disjunct_around,
    every,
    load_values,
    minimised,
    objective_of,
    sign_of,
)
from pyomo_hen.solvers.plant_start import has_plant, load_plans
from pyomo_hen.solvers.pounce import solve_with_pounce
from pyomo_hen.solvers.scaling import Scaled, explaining_big_m
from pyomo_hen.solvers.scip import Solution, Unbounded, second_look, solve_with_scip
from pyomo_hen.solvers.stating import extract, note_users_constraints

ALGORITHMS = ("LOA", "RIC", "enumerate", "LBB")
_CONCLUDED = (Termination.optimal, Termination.locallyOptimal, Termination.infeasible)
# GDPopt takes a MILP's best value for its bound, so the two must be close.
_MILP_GAP = 1e-7
_NLP_ITERATIONS = 500
_STARTING = 0.3, 30.0  # the share of the time, and the most seconds
_RESCUE_SHARE, _RESCUE_NODES = 0.05, 50


@SolverFactory.register("hen.gdpopt", doc="GDPopt, set up for heat exchanger networks")
@document_class_CONFIG(methods=["solve"])
class GDPoptSolver(Solver):
    """Run one of GDPopt's algorithms on HiGHS, POUNCE and SCIP, from the engine's network."""

    method = "gdpopt"
    takes_any_model = True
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
        best, extraction = Incumbent(model, monitor), extract(model, monitor)
        started = extraction.is_stated and load_start(best, not extraction.changes)
        started = load_plans(best) if has_plant(model) else started
        run = _Run(model, best, config)
        try:
            with best.watching(), explaining_big_m(model):
                run.solve(started)
        except InputError as error:
            if not started:
                raise
            run.doubt = f"it could not run, as {error}"
        best.take(run.solution)
        if run.proves:
            run.doubt = _take_bound(best, run.bound)
        if not run.proves:
            monitor.note(f"{config.algorithm} proves nothing here: {run.doubt}.")
        note_users_constraints(extraction, monitor)
        return best.values


def load_start(best: Incumbent, as_built: bool) -> bool:
    """Put a design such as hen.global's into the model, if a short search finds one."""
    from pyomo_hen.solvers.design import Designer

    with best.watching():
        Designer(best, (), as_built).run(*_STARTING)
    load_values(best.values or [])
    return best.values is not None


def _take_bound(best: Incumbent, bound: float) -> str:
    """Take GDPopt's bound, after a second look if it would be a proof. Returns any doubt."""
    monitor = best.monitor
    if bound < math.inf and relative_gap(best.value, bound) > monitor.options.gap:
        best.raise_bound(bound)
        return ""
    found = Solution()
    try:
        with best.watching():
            found = second_look(best.model, monitor, bound)
    except InputError as error:
        return f"its claim could not be checked, because {error}"
    best.take(found)
    best.raise_bound(found.bound)
    return "" if monitor.proved else "a second look, by SCIP, did not uphold its claim"


class _Stop(Exception):
    """Leaves GDPopt, which hands its best solution over as it unwinds."""


class _Run:
    """One run of GDPopt on a copy of the model."""

    def __init__(self, model: Any, best: Incumbent, config: ConfigDict) -> None:
        self.best, self.monitor, self.config = best, best.monitor, config
        self.sign, self.bound = sign_of(best.objective), -math.inf
        self.scaled = Scaled(model)
        self.copy = self.scaled.model
        if config.algorithm in ("enumerate", "LBB"):
            _flatten(self.copy)
        for choice in active(self.copy, Disjunction) if config.algorithm == "LBB" else ():
            if not choice.xor:
                raise InputError(f"LBB needs xor=True, unlike {choice.name}; use LOA or hen.global")
        _restate_indicator_bounds(self.copy)
        self.doubt = ""
        self.root = Solution()  # of LBB, which has no solution of its own before its last node
        if config.algorithm != "LBB" and not config.convex:
            self.doubt = "its sub-problems are solved locally, and the model may be nonconvex"
        elif {"mip_solver", "nlp_solver", "minlp_solver"} & config.gdpopt.keys():
            self.doubt = "its sub-solvers were replaced"
        self.solver = SolverFactory(f"gdpopt.{config.algorithm.lower()}")

    @property
    def proves(self) -> bool:
        return not self.doubt

    def solve(self, started: bool) -> None:
        logger = logging.Logger("gdpopt", logging.CRITICAL)  # the monitor reports progress
        options: dict[str, Any] = {"logger": logger}
        if started and self.config.algorithm in ("LOA", "RIC"):
            options |= {"init_algorithm": "fix_disjuncts", "mip_presolve": False}
        solvers = {"mip_solver": self._mip, "nlp_solver": self._nlp, "minlp_solver": self._minlp}
        ended = False
        with ExitStack() as stack, suppress(_Stop):
            stack.enter_context(LoggingIntercept(module="pyomo.contrib.gdpopt"))  # its own warnings
            options |= {key: stack.enter_context(_named(step)) for key, step in solvers.items()}
            results = self.solver.solve(self.copy, **(options | self.config.gdpopt))
            ended = results.solver.termination_condition in (*_CONCLUDED, Termination.feasible)
        value, bound = self._bounds()
        if self.proves:
            self.bound = max(self.bound, bound, value if ended and not self._is_lbb else bound)

    @property
    def solution(self) -> Solution:
        """GDPopt's best, which it has put into the copy."""
        if getattr(self.solver, "incumbent_continuous_soln", None) is None:
            return self.root
        return Solution(self._bounds()[0], values=self.scaled.point())

    @property
    def _is_lbb(self) -> bool:
        return self.config.algorithm == "LBB"

    def _bounds(self) -> tuple[float, float]:
        """GDPopt's best value and bound, as minimised."""
        value, bound = self.solver.UB, self.solver.LB
        if self.sign < 0:
            value, bound = -bound, -value
        unit = self.scaled.objective_unit
        return unit * value, unit * min(bound, value)

    def _seconds(self) -> float:
        """Report progress before a sub-problem, and stop there if it is not needed."""
        value, bound = self._bounds()
        self.monitor.count_nodes()
        closed = self.best.watch(value, bound if self.proves else -math.inf)
        if self.monitor.remaining <= 0 or (closed and not self._is_lbb):
            raise _Stop
        return min(self.monitor.remaining, 1e9)

    def _mip(self, model: Any) -> SolverResults:
        from pyomo_hen.solvers.milp import Milp

        self._seconds()
        results = SolverResults()
        try:
            found = Milp(model, self.monitor).solve(math.inf, gap=_MILP_GAP)
        except InfeasibleConstraintException:
            found = Solution(bound=math.inf, finished=True)
        except Unbounded:
            results.solver.termination_condition = Termination.unbounded
            return results
        if not found.finished:
            raise _Stop
        solved = found.value < math.inf
        for variable in every(model, Var) if solved else ():
            make_whole(variable)
        results.solver.termination_condition = (
            Termination.optimal if solved else Termination.infeasible
        )
        return results

    def _nlp(self, model: Any) -> SolverResults:
        self._seconds()
        ended = solve_with_pounce(model, self.monitor, max_iter=_NLP_ITERATIONS)
        # GDPopt keeps only its best point, so that must not be one which we then refuse.
        if ended == Termination.optimal and self._is_best(model) and not correct(model):
            ended = Termination.error
        if ended == Termination.error:
            ended = self._nlp_by_scip(model)
        if ended == Termination.error and self.monitor.remaining <= 0:
            raise _Stop
        results = SolverResults()
        results.solver.termination_condition = ended
        return results

    def _nlp_by_scip(self, model: Any) -> Termination:
        """A short search where POUNCE failed. It gives no duals, and so no linearisations."""
        solution, seconds = Solution(), _RESCUE_SHARE * self.monitor.remaining
        with suppress(InputError):  # SCIP reads fewer functions than POUNCE
            nodes = {"limits/nodes": _RESCUE_NODES}
            solution = solve_with_scip(model, self.monitor, time_limit=seconds, settings=nodes)
        if not solution.finished:
            self.doubt = self.doubt or "a sub-problem did not converge"
        if solution.value == math.inf:
            return Termination.infeasible if solution.finished else Termination.error
        solution.load()
        model.dual.clear()
        return Termination.feasible

    def _is_best(self, model: Any) -> bool:
        return self.scaled.objective_unit * minimised(objective_of(model)) < self._bounds()[0]

    def _minlp(self, model: Any) -> SolverResults:
        is_root = self._is_lbb and self.monitor.nodes == 0
        self._seconds()
        gap = 0.1 * self.monitor.options.gap
        solution = solve_with_scip(model, self.monitor, gap=gap, start=self._is_lbb)
        if is_root:
            self.bound = self.scaled.objective_unit * solution.bound
            self._keep_root(model, solution)
        if not solution.finished:
            raise _Stop
        solution.load()
        results = SolverResults()
        ends = sorted((self.sign * solution.bound, self.sign * solution.value))
        results.problem.lower_bound, results.problem.upper_bound = ends
        results.solver.status = SolverStatus.ok
        solved = solution.value < math.inf
        results.solver.termination_condition = (
            Termination.optimal if solved else Termination.infeasible
        )
        return results

    def _keep_root(self, model: Any, solution: Solution) -> None:
        """LBB's first node is the whole model, less any nonlinear rows in Disjuncts."""
        if solution.value < math.inf:
            solution.load()
            for variable in every(self.copy, Var):
                if not variable.fixed and (twin := model.find_component(variable)) is not None:
                    variable.set_value(twin.value, skip_validation=True)
            value = self.scaled.objective_unit * solution.value
            self.root = Solution(value, values=self.scaled.point())


def _flatten(model: Any) -> None:
    """Move nested Disjunctions to the top, each with a Disjunct for its parent's absence.

    LBB and `enumerate` choose a Disjunct of every Disjunction, whatever it is in.
    """
    nested = [(c, disjunct_around(c)) for c in active(model, Disjunction)]
    nested = [(choice, parent) for choice, parent in nested if parent is not None]
    top = Block()
    model.add_component(unique_component_name(model, "flattened"), top)
    top.absent, top.links = Disjunct(range(len(nested))), ConstraintList()
    for (choice, parent), absent in zip(nested, top.absent.values(), strict=True):
        for each in (choice, *choice.disjuncts):
            component = each.parent_component()
            if (block := component.parent_block()) is not top:
                block.del_component(component)
                top.add_component(unique_component_name(top, component.local_name), component)
        for disjunct in choice.disjuncts:
            top.links.add(disjunct.binary_indicator_var <= parent.binary_indicator_var)
        top.links.add(absent.binary_indicator_var == 1 - parent.binary_indicator_var)
        choice.disjuncts.append(absent)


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
