"""Retrofits against hand calculations, brute force and new designs."""

import itertools
import math
import random
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from plants import brute_retrofit, drawn_prices, one_exchanger, tiny_plant, with_unit
from random_problems import real_problem

import pyomo_hen as hen
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.plans import _STEP_EFFORT as FULL_STEP_EFFORT
from pyomo_hen.engine.retrofit_task import RetrofitTask
from pyomo_hen.solvers.base import build_model

QUICK = {"workers": 1, "time_limit": 20}


def enlarging(price, **others):
    return one_exchanger(retrofit={"added_area": hen.Cost(500, price), **others})


def test_the_best_added_area_is_that_found_by_hand():
    # With n = A / 20 the duty is 2000 n / (1 + n), and each kW saves 110.
    ntu = math.sqrt(110 * 2000 / (20 * 1200)) - 1
    saving = 110 * (2000 * ntu / (1 + ntu) - 1000)
    capital = 500 + 1200 * 20 * (ntu - 1)
    result = hen.retrofit(enlarging(1200), **QUICK)
    assert [change.description for change in result.changes] == ["add 21 m2 to E1"]
    assert (result.capital, result.saving) == pytest.approx((capital, saving), rel=1e-4)
    assert result.payback == pytest.approx(capital / saving, rel=1e-4)
    assert result.tac == pytest.approx(85_000 - saving + capital)
    assert 0.97 * result.tac < result.lower_bound <= result.tac
    assert [(len(plan.changes), round(plan.tac)) for plan in result.alternatives] == [(0, 85_000)]


@pytest.mark.parametrize("limit", [{"max_changes": 0}, {"max_capital": 400}, {"annualization": 5}])
def test_doing_nothing_is_an_answer(limit):
    result = hen.retrofit(enlarging(1200), **limit, **QUICK)
    assert (result.changes, result.capital, result.saving, result.payback) == ((), 0, 0, None)
    assert result.tac == pytest.approx(85_000) and result.gap < 0.03


@pytest.mark.parametrize(
    "limit", [{"max_capital": 500 + 1200 * 5}, {"max_added_share": 0.25}, {"max_area": 25}]
)
def test_a_limit_on_growth_binds(limit):
    result = hen.retrofit(enlarging(1200), **limit, **QUICK)
    assert result.network.units[0].area == pytest.approx(25) and result.gap < 0.03


def test_a_plant_that_falls_short_must_change():
    short = with_unit(enlarging(1e5), "B", area=10)
    assert [change.unit for change in hen.retrofit(short, **QUICK).changes] == ["B"]
    result = hen.retrofit(with_unit(short, "B", area=1), max_changes=0, **QUICK)
    assert result.status == "infeasible" and "within these changes" in "".join(result.notes)


def test_a_unit_on_a_forbidden_match_is_left_idle():
    problem = enlarging(1200).replace(matches=[hen.Match("H", "C", forbidden=True)])
    result = hen.retrofit(problem, **QUICK)
    assert result.network.units[0].duty == 0 and result.tac == pytest.approx(195_000)


def test_a_further_shell_is_as_large_as_those_that_are_there():
    result = hen.retrofit(enlarging(300).replace(shells=20), **QUICK)
    unit, present = result.network.units[0], result.problem.existing[0].shells
    count = result.network.shell_count(unit)
    assert count > present and 20 * count / present <= unit.area * (1 + 1e-9) <= 20.001 * count
    assert "more shell" in result.changes[0].description


@pytest.mark.parametrize("seed", [0, 2, 4, 20, 22])
def test_tiny_plants_match_brute_force(seed):
    result = hen.retrofit(tiny_plant(seed), **QUICK)
    brute = brute_retrofit(result.problem)
    assert result.tac == pytest.approx(brute, rel=1e-6) and result.lower_bound <= brute * (1 + 1e-9)


def test_a_small_new_unit_replaces_added_area(monkeypatch):
    monkeypatch.setattr("pyomo_hen.engine.plans._STEP_EFFORT", FULL_STEP_EFFORT)
    # The cost is that of `brute_retrofit`, which takes minutes on this plant.
    result = hen.retrofit(tiny_plant(5), workers=1, time_limit=60)
    assert result.tac == pytest.approx(119_840.793, rel=1e-6)


@pytest.mark.parametrize("seed", [2, 21])
@pytest.mark.parametrize("added_area", [None, hen.Cost(1000, 500, 0.7)])
def test_one_variant_for_all_repipes_still_gives_a_bound(seed, added_area, monkeypatch):
    result = hen.retrofit(tiny_plant(seed, added_area=added_area), gap=0.1, **QUICK)
    monkeypatch.setattr("pyomo_hen.engine.transport.retrofit._MOST_REPIPED", 0)
    assert 0 < hen.cost_target(result.problem, time_limit=0.3) <= result.tac * (1 + 1e-6)


def test_with_no_existing_unit_it_is_a_new_design():
    result = hen.retrofit("faria_2", **QUICK)
    assert result.tac == pytest.approx(154_995.5, abs=0.1) and result.gap < 0.1
    assert {change.kind for change in result.changes} == {"new_unit"} and result.saving is None


@pytest.mark.parametrize("seed", range(1, 12, 2))
def test_the_engine_prices_a_plan_as_its_network_does(seed):
    design = hen.synthesize(real_problem(seed), shape="any", gap=0.3, time_limit=0.3, workers=1)
    dearer = [replace(utility, price=4 * utility.price) for utility in design.problem.utilities]
    prices = replace(drawn_prices(random.Random(seed)), repipe=2000)
    plant = hen.rate(design, utilities=dearer, retrofit=prices, mixing="isothermal").problem
    task = RetrofitTask(plant)
    point = Annealer(task.model, seed, task.origin).run(30_000)
    network = task.network(point)
    assert network.check() and network.tac == pytest.approx(point.value, rel=1e-6)
    assert hen.cost_target(plant, time_limit=0.3) <= network.tac + 1e-5 * abs(network.tac)


def test_each_plan_beats_those_with_fewer_changes():
    result = hen.retrofit("ciric_floudas", gap=0.03, **QUICK)
    assert result.tac < 5_044_628
    for more, fewer in itertools.pairwise([result.network, *result.alternatives]):
        assert more.tac < fewer.tac and len(more.changes) > len(fewer.changes) and fewer.check()


def test_scip_proves_the_same_plan_in_a_block():
    problem = enlarging(1200)
    model = build_model(problem)
    assert model.hen.installed_at == {
        ("H", "C", 2): "E1",
        ("steam", "C", 0): "B",
        ("H", "water", 4): "K",
    }
    result = pyo.SolverFactory("hen.global").solve(model).hen
    assert result.status == "optimal" and model.hen.existing["E1"].enlarged.indicator_var.value
    assert result.tac == pytest.approx(hen.retrofit(problem, **QUICK).tac, rel=1e-5)
    assert pyo.value(model.hen.capital) == pytest.approx(result.capital, rel=1e-4)


def test_a_retrofit_in_a_flowsheet_goes_to_gdpopt():
    m = pyo.ConcreteModel()
    m.supply = pyo.Var(bounds=(240, 260), initialize=250)
    m.hen = hen.NetworkBlock(problem=enlarging(1200), streams={"H": {"supply": m.supply}})
    m.room = pyo.Constraint(expr=m.hen.existing["E1"].added_area <= 10)
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost + 1000 * m.supply)
    result = pyo.SolverFactory("hen.gdpopt").solve(m, time_limit=20).hen
    duty = 10 * 190 * 1.5 / 2.5
    assert m.supply.value == pytest.approx(240, abs=1e-4) and result.network.check()
    assert result.tac == pytest.approx(100 * (1800 - duty) + 10 * (1400 - duty) + 12_500, rel=1e-5)


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_a_block_holds_a_plan_at_its_cost(seed):
    problem = tiny_plant(seed, resequence=None, repipe=None).replace(mixing="non-isothermal")
    result, model = hen.retrofit(problem, **QUICK), build_model(problem)
    loaded = 0
    for plan in (result.network, *result.alternatives):
        try:
            model.hen.load_network(plan)
        except hen.InputError:  # as where existing units go side by side
            continue
        loaded += 1
        assert pyo.value(model.objective) == pytest.approx(plan.tac, rel=1e-5)
        assert pyo.value(model.hen.change_count) == len(plan.changes)
        assert model.hen.network().tac == pytest.approx(plan.tac, rel=1e-5)
    assert loaded


def test_a_block_refuses_a_plant_that_fits_no_stages():
    units = [*one_exchanger().existing, hen.ExistingUnit("E2", "H", "C", 5)]
    problem = enlarging(1).replace(
        existing=units, paths={"H": ["E1", "E2", "K"], "C": ["E1", "E2", "B"]}
    )
    with pytest.raises(hen.InputError, match="E1, E2 in orders that no stages give"):
        build_model(problem)
