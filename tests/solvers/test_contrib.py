"""`hen.global` through `pyomo.contrib.solver`."""

import io
import logging
import math

import pyomo.environ as pyo
import pytest
from limited import cost_by_hand
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from trade_offs import recovery

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.global_ import GlobalSolver

LENIENT = {"raise_exception_on_nonoptimal_result": False}


def solve(m, **options):
    return SolverFactory("hen.global", threads=1).solve(m, **options)


def model(most=700):
    m = build_model(recovery())
    m.limit = pyo.Constraint(expr=duty(m) <= most)
    return m


def duty(m):
    return m.hen.exchanger["H", "C", 1].duty


def test_the_legacy_factory_is_as_it_was():
    assert pyo.SolverFactory.get_class("hen.global") is GlobalSolver
    assert pyo.SolverFactory.doc("hen.global") == SolverFactory.doc("hen.global")
    assert [name for name in SolverFactory if "hen" in name] == ["hen.global"]
    methods = {name.removeprefix("hen.") for name in pyo.SolverFactory if "hen" in name}
    assert methods == {"global", "gdpopt", "zamora", "contraction", "enumerate"}


@pytest.mark.parametrize("sign", [1, -1])
def test_an_optimum(sign):
    m, solver, timer = model(), SolverFactory("hen.global"), HierarchicalTimer()
    m.objective.set_value(sign * m.hen.total_annual_cost)
    m.objective.sense, m.dual = sign, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solver.solve(m, threads=1, rel_gap=0.05, timer=timer)
    assert isinstance(results, Results) and solver.available() and not solver.is_persistent()
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert results.solution_status == SolutionStatus.optimal
    assert results.incumbent_objective == pytest.approx(sign * cost_by_hand(700))
    assert results.incumbent_objective == pytest.approx(pyo.value(m.objective))
    assert 0.95 <= results.objective_bound / results.incumbent_objective <= 1
    assert results.extra_info.hen.tac == pytest.approx(m.hen.network().tac)
    assert (results.solver_name, results.solver_version) == ("hen.global", solver.version())
    assert 0 < timer.get_total_time("optimize") <= results.timing_info.wall_time
    assert results.timing_info.start_timestamp.tzinfo and results.solver_config.rel_gap == 0.05
    results.display(ostream=(shown := io.StringIO()))
    assert "incumbent_objective" in shown.getvalue()


def test_options_reach_the_search_and_last_for_one_solve():
    seen = []
    solver = SolverFactory("hen.global", threads=1, solver_options={"progress": seen.append})
    solver.config.rel_gap = 0.01
    solver.solve(model(), time_limit=500, rel_gap=0.02, abs_gap=0, solver_options={"seed": 3})
    solver.solve(model())
    first, last = (
        (o.time_limit, o.gap, o.seed, o.workers) for o in (seen[0].options, seen[-1].options)
    )
    assert (first, last) == ((500, 0.02, 3, 1), (math.inf, 0.01, 0, 1))


def test_the_log_goes_to_streams_and_loggers(capsys, caplog):
    with caplog.at_level(logging.INFO, "mine"):
        results = solve(model(), tee=[stream := io.StringIO(), logging.getLogger("mine")])
    assert results.solver_log == stream.getvalue() and results.solver_log.endswith("\noptimal\n")
    assert caplog.messages == results.solver_log.splitlines() and capsys.readouterr().out == ""
    assert solve(model(), tee=True).solver_log == capsys.readouterr().out


def test_the_solution_waits_in_its_loader():
    m = model()
    m.fixed, m.unused = pyo.Var(initialize=2), pyo.Var()
    m.fixed.fix()
    before, loader = duty(m).value, solve(m, load_solutions=False).solution_loader
    assert duty(m).value == before and loader.get_number_of_solutions() == 1
    assert list(loader.get_vars([duty(m), m.fixed, m.unused]).values()) == pytest.approx([700, 2])
    loader.load_vars([duty(m)])
    assert duty(m).value == pytest.approx(700)
    loader.load_solution()
    assert m.hen.network().tac == pytest.approx(cost_by_hand(700))
    assert m.hen.exchanger["H", "C", 1].present.indicator_var.value is True
    with pytest.raises(util.NoDualsError):
        loader.get_duals()
    with pytest.raises(util.NoReducedCostsError):
        loader.get_reduced_costs()


def test_an_infeasible_model():
    m = model(-1)
    with pytest.raises(util.NoOptimalSolutionError, match="infeasible"):
        solve(m)
    with pytest.raises(util.NoFeasibleSolutionError):
        solve(m, **LENIENT)
    results = solve(m, load_solutions=False, **LENIENT)
    assert results.termination_condition == TerminationCondition.provenInfeasible
    assert results.solution_status == SolutionStatus.noSolution
    assert (results.incumbent_objective, results.objective_bound) == (None, math.inf)
    with pytest.raises(util.NoSolutionError):
        results.solution_loader.load_solution()


def test_a_solve_that_is_stopped_is_not_optimal():
    m = build_model(hen.load("faria_2"))
    stop = {"progress": lambda monitor: monitor.network and monitor.interrupt()}
    results = solve(m, solver_options=stop, **LENIENT)
    assert results.termination_condition == TerminationCondition.interrupted
    assert results.solution_status == SolutionStatus.feasible
    assert results.objective_bound < 154_995 < results.incumbent_objective
    assert results.incumbent_objective == pytest.approx(m.hen.network().tac)
    results = solve(m, time_limit=1e-9, load_solutions=False, **LENIENT)
    assert results.termination_condition == TerminationCondition.maxTimeLimit


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"abs_gap": 10}, "'abs_gap' is not supported"),
        ({"rel_gap": -1}, "'rel_gap' cannot be -1"),
        ({"time_limt": 1}, "did you mean 'time_limit'"),
        ({"seed": 1}, "give 'seed' as solver_options"),
        ({"solver_options": {"sead": 1}}, "did you mean 'seed'"),
        ({"solver_options": {"tee": True}}, "give 'tee' as a keyword"),
        ({"solver_options": 3}, "'solver_options' cannot be 3"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(hen.InputError, match=words):
        solve(model(), **options)
