import pickle
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.network import Arc, Port

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model

PROBLEM = hen.load("faria_1", mean="arithmetic")


def best(problem=PROBLEM, **hot):
    streams = [replace(problem.stream("H1"), **hot), problem.stream("C1")]
    return hen.synthesize(problem.replace(streams=streams), workers=1).tac


def add_network(m, problem=PROBLEM, **hot):
    m.hen = hen.NetworkBlock(problem=problem, streams={"H1": hot})
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost)


def solve(m):
    results = pyo.SolverFactory("hen.global").solve(m, workers=1)
    pyo.assert_optimal_termination(results)
    return results


def test_params_and_fixed_vars_are_read_at_each_solve():
    m = pyo.ConcreteModel()
    m.supply = pyo.Param(initialize=390, mutable=True)  # too cold to heat C1
    m.mass = pyo.Var(initialize=2)
    m.mass.fix()
    add_network(m, supply=m.supply, fcp=2.5 * m.mass)
    m = pickle.loads(pickle.dumps(m))
    for supply, mass in ((390, 2), (650, 8), (500, 1)):
        m.supply, m.mass.value = supply, mass
        assert "SCIP" not in solve(m).solver.message
        assert pyo.value(m.cost) == pytest.approx(best(supply=supply, fcp=2.5 * mass), rel=2e-4)
        assert m.hen.network().problem.stream("H1").supply == supply


def test_a_users_bound_outlives_a_change_of_data():
    m = pyo.ConcreteModel()
    m.fcp = pyo.Param(initialize=5, mutable=True)
    add_network(m, fcp=m.fcp)
    duty = m.hen.exchanger["H1", "C1", 1].duty
    duty.setub(800)
    m.fcp = 10
    solve(m)
    assert duty.value == pytest.approx(800)


def test_periods_follow_a_param_unless_they_change_its_field():
    problem = PROBLEM.replace(periods=[hen.Period("low", [hen.Change("H1", "supply", 550)])])
    m = pyo.ConcreteModel()
    m.fcp, m.supply = (pyo.Param(initialize=amount, mutable=True) for amount in (5, 590))
    add_network(m, problem, fcp=m.fcp, supply=m.supply)
    m.fcp, m.supply = 7, 600
    solve(m)
    assert pyo.value(m.cost) == pytest.approx(best(problem, fcp=7, supply=600), rel=2e-4)


def test_a_free_flow_is_optimised_with_the_network():
    m = pyo.ConcreteModel()
    m.fcp = pyo.Var(bounds=(3, 9))
    add_network(m, fcp=m.fcp)
    m.cost.expr += 4000 * (m.fcp - 5) ** 2
    assert "SCIP" not in solve(m).solver.message
    assert m.hen.network().check() and 5.5 < m.fcp.value < 8.5
    for fcp in (m.fcp.value - 0.5, m.fcp.value, m.fcp.value + 0.5):
        assert pyo.value(m.cost) <= (best(fcp=fcp) + 4000 * (fcp - 5) ** 2) * (1 + 2e-4)
    assert m.hen.network().tac == pytest.approx(best(fcp=m.fcp.value), rel=3e-4)


@pytest.mark.parametrize("expand", [True, False])
def test_an_arc_sets_a_streams_inlet(expand):
    m = pyo.ConcreteModel()
    m.temperature, m.fcp = pyo.Var(bounds=(570, 570)), pyo.Var(bounds=(6, 6))
    m.source = Port(initialize={"temperature": m.temperature, "fcp": m.fcp})
    add_network(m, supply=(500, 600), fcp=(4, 8))
    m.arc = Arc(source=m.source, destination=m.hen.stream["H1"].inlet)
    if expand:
        pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    solve(m)
    assert pyo.value(m.cost) == pytest.approx(best(supply=570, fcp=6), rel=2e-4)
    assert m.hen.stream["H1"].outlet.temperature.value == pytest.approx(370)


def test_a_phase_change_takes_its_duty_from_a_param():
    vapour = hen.Stream("H1", 500, 500, h=2, duty=400, kind="hot")
    problem = PROBLEM.replace(streams=[vapour, PROBLEM.stream("C1")])
    m = pyo.ConcreteModel()
    m.duty = pyo.Param(initialize=400, mutable=True)
    add_network(m, problem, duty=m.duty)
    m.duty = 900
    solve(m)
    assert pyo.value(m.cost) == pytest.approx(best(problem, duty=900), rel=2e-4)


def test_two_networks_add_up():
    m = pyo.ConcreteModel()
    m.plant = hen.NetworkBlock([1, 2], problem=PROBLEM)
    m.cost = pyo.Objective(expr=sum(plant.total_annual_cost for plant in m.plant.values()))
    assert "SCIP" not in solve(m).solver.message
    assert pyo.value(m.cost) == pytest.approx(2 * best(), rel=2e-4)
    assert m.plant[2].network().check()


@pytest.mark.parametrize(
    ("bounds", "field", "words"),
    [
        ((1, None), "fcp", "stream H1: 'fcp' is unbounded; give x a lower and an upper"),
        ((0, 5), "fcp", "stream H1: 'fcp' can be 0"),
        ((1, 5), "flow", "stream H1: 'field' cannot be 'flow'"),
        ((600, 700), "target", "stream H1: it is hot"),
    ],
)
def test_bad_data_are_named(bounds, field, words):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds)
    with pytest.raises(hen.InputError, match=words):
        add_network(m, **{field: m.x})


def test_data_that_need_an_unbuilt_unit_are_refused():
    cool = replace(PROBLEM.stream("H1"), supply=390)
    m = build_model(PROBLEM.replace(streams=[cool, PROBLEM.stream("C1")]))
    m.hen.stream["H1"].supply.fix(590)
    with pytest.raises(hen.InputError, match="allow H1-C1"):
        solve(m)


def test_data_cannot_outgrow_a_big_m_or_a_relaxation():
    m = build_model(PROBLEM)
    relaxed = m.clone()
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    relaxed.hen.exchanger["H1", "C1", 1].sizing.deactivate()
    for stale in (m, relaxed):
        stale.hen.stream["H1"].fcp.fix(9)
        with pytest.raises(hen.InputError, match="changed after"):
            solve(stale)
