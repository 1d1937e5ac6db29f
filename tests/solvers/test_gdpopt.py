import math

import pyomo.environ as pyo
import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.scip import solve_with_scip

FARIA_1 = 483_808.0
ALGORITHMS = ["LOA", "RIC", "enumerate", "LBB"]


def solve(m, **options):
    return pyo.SolverFactory("hen.gdpopt").solve(m, workers=1, **options)


@pytest.fixture
def no_start(monkeypatch):
    monkeypatch.setattr("pyomo_hen.solvers.gdpopt.load_start", lambda *_: False)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_finds_the_optimum_and_only_lbb_proves_it(algorithm, no_start):
    m = build_model(hen.load("faria_1"))
    results = solve(m, algorithm=algorithm)
    assert m.hen.network().check() and pyo.value(m.objective) == pytest.approx(FARIA_1, rel=1e-5)
    if algorithm == "LBB":
        pyo.assert_optimal_termination(results)
    else:
        assert (results.hen.status, results.problem.lower_bound) == ("feasible", -math.inf)


@pytest.mark.parametrize("algorithm", ["LOA", "enumerate"])
def test_a_fixed_indicator_is_kept(algorithm):
    m = build_model(hen.load("faria_1"))
    m.hen.exchanger["H1", "C1", 1].present.indicator_var.fix(False)
    assert len(solve(m, algorithm=algorithm).hen.network.units) == 2


def convex_model():
    """Sizing by a convex stand-in, whose best structure is not the engine's."""
    m = build_model(random_problem(8, 1, 2, stages=1, cost=hen.Cost(3000, 100)))
    for (hot, _, _), unit in m.hen.exchanger.items():
        unit.area.setub(1e4)
        unit.area_cost.setub(1e6)
        unit.sizing.set_value((2e-3 if hot == "H1" else 1e-5) * unit.duty**2 <= unit.area)
    return m


def test_loa_proves_a_convex_model():
    m = convex_model()
    expected = solve_with_scip(m, Monitor(Options(time_limit=600))).value
    results = solve(m, convex=True)
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(expected, rel=2e-4)
    assert pyo.value(m.objective) == pytest.approx(expected, rel=2e-4)


def test_loa_proves_a_relaxed_network():
    m = build_model(hen.load("faria_1"))
    pyo.TransformationFactory("hen.quadratic_linear").apply_to(m)
    expected = solve_with_scip(m, Monitor(Options(time_limit=600))).value
    results = solve(m, convex=True)
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(expected, rel=2e-4)
    assert expected < FARIA_1 and results.hen.status == "feasible"


@pytest.mark.parametrize("algorithm", ["loa", "ric", "enumerate"])
def test_plain_gdpopt_works(algorithm):
    problem = random_problem(3, 1, 2, stages=1, cost=hen.Cost(5000, 300, 0.6))
    m = build_model(problem)
    pyo.SolverFactory(f"gdpopt.{algorithm}").solve(m, mip_solver="highs", nlp_solver="pounce")
    network = m.hen.network()
    assert network.check()
    assert network.tac == pytest.approx(hen.synthesize(problem, workers=1).tac, rel=2e-4)


def test_a_transformed_model_is_refused():
    m = build_model(hen.load("faria_1"))
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    with pytest.raises(hen.InputError, match="needs Disjunctions"):
        solve(m)


def test_synthesize_passes_a_methods_own_options_on(monkeypatch):
    monkeypatch.setattr("pyomo_hen.solvers.synthesize.METHODS", ("gdpopt",))
    result = hen.synthesize("faria_1", method="gdpopt", algorithm="RIC", emat=10, workers=1)
    assert (result.method, result.problem.emat) == ("gdpopt", 10) and "RIC" in result.notes[0]
    with pytest.raises(hen.InputError, match="takes no 'start'"):
        hen.synthesize("faria_1", method="gdpopt", start=result.network)
