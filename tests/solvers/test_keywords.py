"""The keywords that Pyomo's users give any solver."""

import io
import pickle
from pathlib import Path

import pyomo.environ as pyo
import pytest
from limited import cost_by_hand
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from trade_offs import recovery

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model

METHODS = ["global", "gdpopt", "zamora", "contraction", "enumerate"]
PROBLEM = recovery(mixing="no-splits")
STRICT = {"raise_exception_on_nonoptimal_result": True}


def solve(m, method="global", **options):
    return pyo.SolverFactory(f"hen.{method}").solve(m, workers=1, **options)


def model(steam=300):
    m = build_model(PROBLEM)
    m.steam = pyo.Constraint(expr=m.hen.utility_load["steam"] == steam)
    return m


def options_of(solver, **keywords):
    seen = []
    solver.solve(model(), progress=seen.append, **keywords)
    return seen[0].options


@pytest.mark.parametrize("method", METHODS)
def test_every_solver_takes_them(method, capsys):
    m, log = model(), Path("solve.log")
    usual = {"symbolic_solver_labels": True, "keepfiles": True, "solver_options": {"gap": 0.01}}
    results = solve(m, method, logfile=log, load_solutions=False, **usual)
    assert results.hen.asked_gap == 0.01 and capsys.readouterr().out == ""
    assert log.read_text().endswith(f"\n{results.hen.status}\n") and " best " in log.read_text()
    solution = results.solution(0)
    assert solution.variable["hen.exchanger[H,C,1].duty"]["Value"] == pytest.approx(700)
    assert solution.objective["objective"]["Value"] == pytest.approx(cost_by_hand(700))
    m.solutions.load_from(results)
    assert m.hen.network().tac == pytest.approx(cost_by_hand(700))


@pytest.mark.parametrize("method", METHODS)
def test_a_result_that_is_not_optimal_raises_only_if_asked(method):
    assert solve(model(1), method).solver.termination_condition != "optimal"
    with pytest.raises(NoOptimalSolutionError, match=f"hen.{method} proved no optimum"):
        solve(model(1), method, logfile="solve.log", **STRICT)
    assert "best none" in Path("solve.log").read_text()


def test_an_unproved_solution_raises_and_is_not_loaded():
    m = model()
    before = m.hen.exchanger["H", "C", 1].duty.value
    with pytest.raises(NoOptimalSolutionError, match=r"ended as feasible\. LOA proves nothing"):
        solve(m, "gdpopt", **STRICT)
    assert m.hen.exchanger["H", "C", 1].duty.value == before
    pyo.assert_optimal_termination(solve(m, **STRICT))


@pytest.mark.parametrize("method", ["zamora", "enumerate"])
def test_they_hold_without_a_model_too(method):
    with pytest.raises(NoOptimalSolutionError, match="infeasible"):
        hen.synthesize(PROBLEM, method=method, max_units=1, logfile="solve.log", **STRICT)
    assert Path("solve.log").read_text().endswith("\ninfeasible\n")


def test_the_log_is_the_same_everywhere(capsys):
    solve(model(), tee=[True, stream := io.StringIO()], logfile="solve.log")
    assert capsys.readouterr().out == stream.getvalue() == Path("solve.log").read_text() != ""


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"logfile": "missing/solve.log"}, "logfile: missing/solve.log: cannot write in folder"),
        ({"logfile": "."}, "it is a folder"),
        ({"logfile": io.StringIO()}, "for an open file, use 'tee'"),
        ({"logfile": ""}, "give a file's name"),
        ({"tee": "solve.log"}, "'tee' cannot be"),
        ({"keepfile": True}, "did you mean 'keepfiles'"),
        ({"solver_options": {"sead": 1}}, "did you mean 'seed'"),
        ({"solver_options": [1]}, "give options as a dict"),
        ({"options": "gap="}, "cannot read the option 'gap='"),
    ],
)
def test_bad_ones_are_refused_before_the_solve(options, words):
    with pytest.raises(hen.InputError, match=words):
        solve(model(), progress=pytest.fail, **options)


def test_a_log_outlasts_an_error_and_a_refused_model():
    def fail(monitor):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        solve(model(), logfile="solve.log", progress=fail)
    log = Path("solve.log").read_text()
    with pytest.raises(hen.InputError, match="0 active Objectives"):
        solve(pyo.ConcreteModel(), logfile="solve.log")
    assert " best " in log and Path("solve.log").read_text() == log


def test_a_log_that_is_lost_does_not_cost_the_solution():
    Path("logs").mkdir()
    with pytest.warns(hen.InputWarning, match="the log is lost"):
        results = solve(
            model(), logfile="logs/a", progress=lambda _: Path("logs/a").mkdir(exist_ok=True)
        )
    pyo.assert_optimal_termination(results)


def test_the_nearest_option_wins():
    solver = pyo.SolverFactory("hen.global", solver_options={"seed": 1, "gap": 0.1}, workers=1)
    solver.set_options("time_limit=inf seed=2")
    options = options_of(solver, options_string="gap=0.2 seed=3", seed=4)
    assert (options.seed, options.gap, options.time_limit) == (4, 0.2, float("inf"))
    assert (options_of(solver).seed, options_of(solver).gap) == (2, 0.1)


def test_a_timelimit_of_none_is_no_limit():
    options = options_of(pyo.SolverFactory("hen.global", workers=1), timelimit=None)
    assert options.time_limit == float("inf")


def test_the_model_lists_its_last_solution():
    m = model()
    solve(m)
    m.steam.set_value(m.hen.utility_load["steam"] == 400)
    results = solve(m)
    for twin in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        twin.hen.exchanger["H", "C", 1].duty.value = 0
        twin.solutions.select(0)
        twin.solutions.store_to(results)
        (stored,) = results.solution
        assert stored.objective["objective"]["Value"] == pytest.approx(cost_by_hand(600))
        assert stored.variable["hen.exchanger[H,C,1].duty"]["Value"] == pytest.approx(600)
    m.steam.set_value(m.hen.utility_load["steam"] == 1)
    solve(m)
    assert len(m.solutions) == 0
