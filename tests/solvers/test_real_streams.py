"""hen.global and hen.gdpopt on Blocks with segments, limits, idle streams and credits."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from condensing import FEED, VAPOUR, areas_by_hand, condenser, cost_by_hand, recovering
from limited import by_scip
from random_problems import real_problem
from relaxing import solve
from trade_offs import SEARCH, recovery

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.extract import Extraction
from pyomo_hen.solvers.models import violations
from pyomo_hen.solvers.starts import no_worse_than


def solved(m, **options):
    results = pyo.SolverFactory("hen.global").solve(m, **SEARCH, **options)
    pyo.assert_optimal_termination(results)
    assert not list(violations(m)) and m.hen.network().check()
    return pyo.value(m.objective)


# SCIP proves these in about a second. They have every mixing, periods, limits and a credit.
@pytest.mark.parametrize("seed", [5, 7, 8, 10, 11, 20, 21])
def test_the_engine_agrees_with_scip_on_the_block(seed):
    value, network = by_scip(problem := real_problem(seed))
    assert network.check() and network.tac == pytest.approx(value, rel=2e-4)
    result = hen.synthesize(problem, gap=1e-3, **SEARCH)
    assert result.tac == pytest.approx(value, rel=1.2e-3)
    assert result.lower_bound <= value + 1e-5 * abs(value)
    m = build_model(problem)
    for each in (network, result.network):
        m.hen.load_network(each)
        assert not list(violations(m)) and m.objective() == pytest.approx(each.tac, rel=1e-6)


def rule(expression):
    return lambda m, hot, unit: m.add_component("rule", pyo.Constraint(expr=expression(hot, unit)))


# Each allows at most 300 kW, in the engine's terms or not.
RULES = {
    "duty": (True, lambda m, hot, unit: unit.duty.setub(300)),
    "area": (True, lambda m, hot, unit: unit.area.setub(areas_by_hand(300)[0])),
    "heat": (True, rule(lambda hot, unit: hot.heat[2] <= 300)),
    "straight side": (True, rule(lambda hot, unit: unit.cold_out <= 337.5)),
    "approach": (False, lambda m, hot, unit: unit.hot_end.setlb(62.5)),
    "fill": (False, rule(lambda hot, unit: hot.point[2].fill[2] <= 200)),
    "zone": (False, lambda m, hot, unit: unit.zones.duty[2, 1].setub(200)),
}


@pytest.mark.parametrize("name", RULES)
def test_a_rule_goes_to_the_engine_if_it_can_and_holds_either_way(name):
    (is_exact, add), m = RULES[name], build_model(condenser())
    add(m, m.hen.stream["H"], m.hen.exchanger["H", "C", 1])
    assert Extraction(m).exact == is_exact
    assert solved(m) == pytest.approx(cost_by_hand(300), rel=2e-4)


def in_its_segment(m, hot, unit):
    hot.point[2].in_segment[2].small = pyo.Constraint(expr=unit.duty <= 50)


@pytest.mark.parametrize(
    "add",
    [
        rule(lambda hot, unit: unit.hot_out >= 360),
        lambda m, hot, unit: hot.point[2].in_segment[1].indicator_var.fix(True),
        in_its_segment,
    ],
)
def test_a_rule_on_a_temperature_or_a_segment_is_not_taken_for_a_linear_one(add):
    m = build_model(condenser(mean="arithmetic"))
    add(m, m.hen.stream["H"], unit := m.hen.exchanger["H", "C", 1])
    by_scip_alone = solve(m.clone())
    assert not Extraction(m).exact
    assert solved(m) == pytest.approx(by_scip_alone, rel=2e-4) and unit.duty.value < 100.01


@pytest.mark.parametrize("off", ["H", "C"])
def test_a_straight_stream_has_free_data_beside_one_with_segments(off):
    m, periods = pyo.ConcreteModel(), [hen.Period("off", [hen.Change(off, "fcp", 0)])]
    problem = condenser(streams=[VAPOUR, replace(FEED, limit=380)], periods=periods)
    m.supply = pyo.Var(bounds=(295, 335))
    m.hen = hen.NetworkBlock(
        problem=problem, streams={"C": {"supply": m.supply}}, mean="arithmetic"
    )
    m.objective = pyo.Objective(expr=m.hen.total_annual_cost + 50 * m.supply)
    by_scip_alone = solve(m.clone())
    assert Extraction(m).exact and solved(m) == pytest.approx(by_scip_alone, rel=2e-4)


def test_a_free_flow_beside_a_stream_that_is_off_at_first():
    hot, cold = recovery().streams
    periods = [hen.Period("on", [hen.Change("H", "fcp", 10)])]
    m, problem = pyo.ConcreteModel(), recovery(streams=[replace(hot, fcp=0), cold], periods=periods)
    m.flow = pyo.Var(bounds=(8, 12))
    m.hen = hen.NetworkBlock(problem=problem, streams={"C": {"fcp": m.flow}})
    m.objective = pyo.Objective(expr=m.hen.total_annual_cost + 1000 * (m.flow - 14) ** 2)
    by_scip_alone = solve(m.clone())
    assert solved(m, gap=0.01) == pytest.approx(by_scip_alone, rel=0.01)


def test_a_free_outlet_and_a_price_that_turns_into_a_credit():
    m = pyo.ConcreteModel()
    m.price = pyo.Param(initialize=20, mutable=True)
    problem = condenser(streams=[replace(VAPOUR, target=(330, 350)), FEED])
    m.hen = hen.NetworkBlock(problem=problem, utilities={"water": {"price": m.price}})
    m.objective = pyo.Objective(expr=m.hen.total_annual_cost)
    solved(m)
    assert m.hen.stream["H"].heat[3].value == pytest.approx(420, rel=1e-3)  # and no cooler
    m.price = -500
    assert solved(m) == pytest.approx(solve(m.clone()), rel=2e-4) and m.objective() < 0
    assert m.hen.stream["H"].target.value == pytest.approx(330)


@pytest.mark.parametrize("algorithm", ["LOA", "LBB"])
def test_gdpopt_finds_the_optimum_by_hand(algorithm):
    solver = pyo.SolverFactory("hen.gdpopt", algorithm=algorithm, time_limit=600)
    result = solver.solve(build_model(condenser())).hen
    assert result.network.check() and result.tac == pytest.approx(cost_by_hand(), rel=2e-4)


def test_a_start_with_a_negative_cost_proves_nothing():
    steam, water = condenser().utilities
    problem = condenser(utilities=[steam, replace(water, price=-500)])
    result = no_worse_than(hen.Result(problem, "unknown", None), recovering(problem), 1e-4)
    assert result.tac < 0 and (result.status, result.lower_bound) == ("feasible", None)


def test_a_clone_with_an_empty_stage_still_goes_to_the_engine():
    problem = condenser(matches=[hen.Match("H", "C", forbidden=True)])
    assert Extraction(build_model(problem).clone()).exact
