"""hen.zamora, against the paper's example 4 and against SCIP."""

import pyomo.environ as pyo
import pytest
from random_problems import random_problem
from relaxing import relax, solve

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model


def tiny(seed=0, hot=1, cold=2, **settings):
    design = {"mixing": "no-splits", "mean": "arithmetic", "cost": hen.Cost(4000, 150)}
    return random_problem(seed, hot, cold, **(design | settings))


def zamora(model, **options):
    return pyo.SolverFactory("hen.zamora").solve(model, time_limit=None, **options)


def test_example_4():
    result = zamora(build_model(hen.load("zamora_4"))).hen
    assert result.status == "optimal"
    assert result.tac == pytest.approx(74_710.8, abs=0.1)
    assert result.network.check()
    root = next(row for row in result.history if row["event"] == "node")
    assert root["convex"] == pytest.approx(70_484, abs=3)
    assert result.nodes <= 5


@pytest.mark.parametrize(
    ("seed", "settings"), [(2, {"emat": 0, "stages": 1}), (5, {"varied": True, "stages": 1})]
)
def test_agrees_with_scip(seed, settings):
    problem = tiny(seed, **settings)
    result, optimum = zamora(build_model(problem)).hen, solve(build_model(problem))
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-6)
    assert result.tac == pytest.approx(optimum, rel=1e-4)


def test_another_mean_keeps_the_arithmetic_bound():
    problem = tiny(1, stages=1, mean="lmtd")
    result = hen.synthesize(problem, method="zamora", estimators=["envelope"], time_limit=600)
    arithmetic = solve(build_model(problem.replace(mean="arithmetic")))
    assert result.status == "feasible"
    assert result.lower_bound == pytest.approx(arithmetic, rel=1.1e-4)
    assert result.network.problem.design.mean == "lmtd"
    assert result.tac == pytest.approx(hen.reoptimize(result.network).tac, rel=1e-6)
    assert "hen.global" in result.notes[0]


def test_honours_the_users_constraints_and_sense():
    m = build_model(hen.load("faria_1").replace(mixing="no-splits", mean="arithmetic"))
    unit, free = m.hen.exchanger["H1", "C1", 1], solve(m.clone())
    m.objective.deactivate()
    m.profit = pyo.Objective(expr=1e6 - m.hen.total_annual_cost, sense=pyo.maximize)
    m.plot = pyo.Constraint(expr=unit.area <= 10)
    optimum, bounds = -solve(m.clone()), unit.duty.bounds
    results = zamora(m)
    pyo.assert_optimal_termination(results)
    assert pyo.value(m.profit) == pytest.approx(optimum, rel=1e-4)
    assert optimum - 1 <= results.problem.upper_bound < 1e6 - free - 100
    assert unit.area.value <= 10 + 1e-5
    assert unit.duty.bounds == bounds
    assert unit.sizing.active


def test_proves_that_no_network_exists():
    m = build_model(tiny())
    m.none = pyo.Constraint(expr=m.hen.unit_count <= 1)
    assert zamora(m).hen.status == "infeasible"


def test_keeps_a_valid_bound_when_interrupted():
    def stop(monitor):
        monitor.interrupted = monitor.network is not None

    result = zamora(build_model(hen.load("zamora_4")), progress=stop).hen
    assert result.status == "feasible"
    assert result.lower_bound < 74_710 < result.tac


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"mixing": "isothermal"}, "no stream splits"),
        ({"cost": hen.Cost(4000, 150, 0.8)}, "linear area cost"),
        ({"periods": [hen.Period("hot", changes=(hen.Change("H1", "fcp", 9.0),))]}, "one period"),
    ],
)
def test_refuses_a_problem_outside_its_assumptions(settings, reason):
    with pytest.raises(hen.InputError, match=f"{reason}.*hen.global"):
        zamora(build_model(tiny(**settings)))


def test_refuses_a_nonlinear_or_relaxed_model():
    m = build_model(tiny())
    m.curve = pyo.Constraint(expr=m.hen.capital_cost**2 <= 1e12)
    with pytest.raises(hen.InputError, match="unlike curve"):
        zamora(m)
    with pytest.raises(hen.InputError, match="as it was built"):
        zamora(relax(build_model(tiny()), "linear"))
