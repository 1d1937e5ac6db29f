"""The Block, its relaxations and the flexibility index, with limits on units."""

import pyomo.environ as pyo
import pytest
from limited import BY_HAND, SEEDS, by_scip, limited_problem, own, recovering
from relaxing import RELAXATIONS, relax, solve
from trade_offs import recovery

import pyomo_hen as hen
from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.models import violations


@pytest.mark.parametrize("case", BY_HAND)
def test_scip_finds_the_optimum_by_hand(case):
    problem, cost = BY_HAND[case]
    value, network = by_scip(problem)
    assert network.check()
    assert (value, network.tac) == pytest.approx((cost, cost), rel=2e-4)


@pytest.mark.parametrize("case", BY_HAND)
def test_gdpopt_finds_the_optimum_by_hand(case):
    problem, cost = BY_HAND[case]
    result = pyo.SolverFactory("hen.gdpopt").solve(build_model(problem), time_limit=600).hen
    assert result.network.check() and result.tac == pytest.approx(cost, rel=2e-4)


@pytest.mark.parametrize("seed", SEEDS[:5])
def test_an_optimum_passes_the_check_loads_again_and_meets_every_relaxation(seed):
    problem = limited_problem(seed)
    value, network = by_scip(problem)
    assert network.check() and network.tac == pytest.approx(value, rel=2e-4)
    assert not obstacles(problem)
    model = relax(build_model(problem), "tighten_bounds")
    model.hen.load_network(network)
    assert not list(violations(model))
    assert solve(relax(model, "linear", "envelope")) <= value * (1 + 1e-5)


@pytest.mark.parametrize("name", RELAXATIONS)
def test_a_relaxation_charges_for_the_least_area(name):
    problem = recovery(min_area=500, cost=hen.Cost(0, 10, 0.6), **own(min_area=0, forbidden=True))
    model = relax(build_model(problem), "tighten_bounds", name)
    assert solve(model) == pytest.approx(90 * 1000 + 2 * 10 * 500**0.6, rel=1e-6)


def test_estimators_do_not_outlive_the_least_area():
    problem = recovery(min_area=500, cost=hen.Cost(0, 10, 0.6), **own(forbidden=True))
    model = relax(build_model(problem), "envelope")
    for unit in model.hen.exchanger.values():
        unit.min_size.deactivate()
    assert solve(relax(model, "envelope")) <= 90 * 1000 + 2 * 10 * 20**0.6


def test_an_absent_unit_has_no_area_with_emat_0():
    model = build_model(recovery(emat=0, min_area=20, max_area=30))
    assert model.hen.exchanger["H", "C", 1].area.bounds == (0, 30)
    assert len(model.hen.exchanger["H", "C", 1].absent.nothing) == 3


def test_a_network_from_another_problem_loads_at_the_least_area():
    model = build_model(recovery(min_area=20))
    model.hen.load_network(recovering(recovery(), 600))
    assert not list(violations(model)) and model.hen.network().check()


@pytest.mark.parametrize("limits", [{"max_area": 30}, own(emat=40)])
def test_noise_past_a_limit_is_repaired(limits):
    model = build_model(recovery(**limits))
    model.hen.load_network(recovering(model.hen.problem, 600))
    model.hen.exchanger["H", "C", 1].duty.set_value(600.5, skip_validation=True)
    network = model.hen.network()
    assert network.check() and network.units[1].duty == pytest.approx(600, rel=1e-5)


@pytest.mark.parametrize(("general", "emat"), [(5, 30), (45, 30), (5, 10)])
def test_the_flexibility_index_keeps_a_matchs_emat(general, emat):
    streams = [hen.Stream("H", 450, 300, fcp=10, h=1), hen.Stream("C", 300, 400, fcp=10, h=1)]
    matches = [hen.Match("H", "C", emat=emat)]
    water = hen.Utility("water", "cold", 200, 200, h=1, price=1)
    problem = hen.Problem(streams=streams, emat=general, utilities=[water], matches=matches)
    network = hen.Network.from_duties(problem, {("H", "C", 1): 1000, ("H", "water", 2): 500})
    found = hen.flexibility_index(
        network, ignore_areas=True, uncertainty={"H": {"supply": (-10, 0)}}
    )
    assert found.flexibility_index == pytest.approx((50 - emat) / 10, abs=1e-3)
    assert f"least approach, {emat} K" in " ".join(found.limiting)
