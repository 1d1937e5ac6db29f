"""The engine and the studies on it, with limits on units, against hand calculations and SCIP."""

import pyomo.environ as pyo
import pytest
from limited import BY_HAND, SEEDS, by_scip, cost_by_hand, limited_problem, own, recovering
from trade_offs import SEARCH, recovery

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model

QUICK = {"time_limit": 120, "workers": 1}


def assert_optimal(result, cost):
    assert result.status == "optimal" and result.network.check()
    assert result.tac == pytest.approx(cost, rel=2e-4)
    assert max(result.lower_bound, result.any_shape_bound or 0) <= cost * (1 + 2e-5)


@pytest.mark.parametrize("case", BY_HAND)
def test_the_engine_proves_the_optimum_by_hand(case):
    problem, cost = BY_HAND[case]
    assert_optimal(hen.synthesize(problem, **QUICK), cost)


@pytest.mark.parametrize("case", BY_HAND)
def test_the_engine_takes_a_blocks_limits(case):
    problem, cost = BY_HAND[case]
    results = pyo.SolverFactory("hen.global").solve(build_model(problem), **QUICK)
    assert_optimal(results.hen, cost)
    assert "SCIP" not in str(results.solver.message)


@pytest.mark.parametrize("case", BY_HAND)
def test_reoptimize_keeps_the_limits(case):
    problem, cost = BY_HAND[case]
    assert hen.reoptimize(recovering(problem, 500)).tac == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "case"),
    [("contraction", case) for case in BY_HAND]
    + [("zamora", case) for case in BY_HAND if "concave" not in case],
)
def test_published_methods_prove_the_optimum_by_hand(method, case):
    problem, cost = BY_HAND[case]
    result = hen.synthesize(problem, method=method, mixing="no-splits", gap=1e-3, time_limit=600)
    assert result.status == "optimal" and result.network.check()
    assert result.lower_bound <= cost * (1 + 1e-5) and result.tac == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engine_agrees_with_scip(seed):
    problem = limited_problem(seed)
    assert_optimal(hen.synthesize(problem, **QUICK), by_scip(problem)[0])


def test_units_that_are_too_small_leave_no_network():
    assert by_scip(recovery(max_area=5))[1] is None
    assert hen.synthesize(recovery(max_area=5), **QUICK).status == "infeasible"


def test_a_bound_that_is_raised_past_max_area_is_a_change_of_the_model():
    model = build_model(recovery(max_area=30))
    unit = model.hen.exchanger["H", "C", 1]
    unit.area.setub(40)
    unit.area_cost.setub(None)
    results = pyo.SolverFactory("hen.global").solve(model, **QUICK)
    assert results.problem.lower_bound <= cost_by_hand(2000 / 3) * (1 + 2e-5)


def test_a_sweep_leaves_a_match_its_own_emat():
    points = hen.sweep(recovery(**own(emat=40)), "emat", [5, 45], **SEARCH).points
    assert [point.tac for point in points] == pytest.approx([cost_by_hand(600)] * 2, rel=2e-4)


def test_a_front_ends_at_the_largest_exchanger():
    points = hen.pareto_front(recovery(max_area=80), 3, **SEARCH).points
    assert all(point.network.check() for point in points)
    assert points[-1].tac == pytest.approx(cost_by_hand(800), rel=2e-4)


@pytest.mark.parametrize("strategy", ["periods", "cuts"])
def test_a_flexible_design_keeps_the_limits(strategy):
    problem, deviations = recovery(min_area=20, **own(emat=40)), {"C": {"supply": (-5, 5)}}
    options = QUICK | {"strategy": strategy, "uncertainty": deviations, "gap": 0.01}
    network = hen.synthesize_flexible(problem, **options).network
    assert network.check() and hen.flexibility_index(network).flexibility_index >= 1
    assert network.tac == pytest.approx(cost_by_hand(600, least=20), rel=0.02)
