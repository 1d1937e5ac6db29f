import json
import math
import pickle
from dataclasses import replace

import pytest

import pyomo_hen as hen
from pyomo_hen.studies.claims import check_result

PROBLEM = hen.Problem(
    streams=[hen.Stream("H", 400, 320, h=1, fcp=10), hen.Stream("C", 300, 390, h=1, fcp=10)],
    utilities=[
        hen.Utility("steam", "hot", 420, 420, h=1, price=100, impact=1e-3),
        hen.Utility("water", "cold", 290, 300, h=1, price=10, impact=0),
    ],
    emat=10,
    cost=hen.Cost(1000, 50, 0.5, annualization=0.5, heater=hen.CostOverride(fixed=3000)),
    design=hen.Design(stages=2),
)
DUTIES = {("H", "C", 1): 700, ("steam", "C", 0): 200, ("H", "water", 3): 100}
NETWORK = hen.Network.from_duties(PROBLEM, DUTIES)


def test_cost_and_impact_by_hand():
    areas = [200 / (0.5 * 20 / math.log(50 / 30)), 700 / (0.5 * 30), 100 / (0.5 * 30)]
    assert [unit.area for unit in NETWORK.units] == pytest.approx(areas)
    capital = 0.5 * (5000 + 50 * sum(area**0.5 for area in areas))
    assert NETWORK.tac == pytest.approx(capital + 200 * 100 + 100 * 10)
    assert NETWORK.impact == pytest.approx(200 * 3600 * 8000 * 1e-3)
    assert NETWORK.check()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"area": 40.0}, "needs"),
        ({"duty": 690.0}, "do not balance"),
        ({"hot_in": 401.0}, "arrives at"),
        ({"stage": 3}, "no exchanger in that stage"),
        ({"cold": "H"}, "not a cold stream"),
        ({"duty": math.nan}, "not finite"),
        ({"hot_fraction": 2.0, "hot_out": 365.0}, "times its flow"),
    ],
)
def test_check_finds_a_wrong_unit(change, words):
    heater, exchanger, cooler = NETWORK.units
    assert words in str(
        hen.Network(PROBLEM, (heater, replace(exchanger, **change), cooler)).check()
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"emat": 31}, "under EMAT"),
        ({"max_units": 2}, "over max_units"),
        ({"max_impact": 1}, "over max_impact"),
        ({"matches": [hen.Match("H", "C", forbidden=True)]}, "forbidden"),
        ({"matches": [hen.Match("H", "C", required=True, min_duty=750)]}, "required match"),
        ({"utilities": [replace(u, max_load=150) for u in PROBLEM.utilities]}, "steam has 200"),
    ],
)
def test_check_holds_a_network_to_the_problem(settings, words):
    assert words in str(hen.Network(PROBLEM.replace(**settings), NETWORK.units).check())


def test_check_finds_a_missed_target():
    assert "H misses its target" in str(hen.Network(PROBLEM, NETWORK.units[:2]).check())


def test_branches_may_differ_only_with_non_isothermal_mixing():
    problem = PROBLEM.replace(mixing="non-isothermal", utilities_at="any-stage")
    duties = {("H", "C", 1): 500, ("steam", "C", 1): 400, ("H", "water", 3): 300}
    shares = {("H", "C", 1): [(1, 0.6)], ("steam", "C", 1): [(1, 0.4)]}
    network = hen.Network.from_duties(problem, duties, shares)
    assert [unit.cold_out for unit in network.units[:2]] == pytest.approx([300 + 500 / 6, 400])
    assert network.check()
    for mixing, words in (("isothermal", "must leave at"), ("no-splits", "2 units in stage 1")):
        assert words in str(hen.Network(problem.replace(mixing=mixing), network.units).check())


def test_periods_share_an_area_and_weigh_the_utilities():
    period = hen.Period("low", [hen.Change("C", "target", 370)], weight=3)
    duties = {("H", "C", 1): [700, 700], ("steam", "C", 0): [200, 0], ("H", "water", 3): [100, 100]}
    network = hen.Network.from_duties(PROBLEM.replace(periods=[period]), duties)
    assert network.check()
    assert network.capital_cost == pytest.approx(NETWORK.capital_cost)
    assert network.utility_loads() == pytest.approx({"steam": 50, "water": 100})


def test_topology():
    assert NETWORK.loops() == []
    assert NETWORK.subnetworks() == [{"H", "C", "steam", "water"}]
    twice = hen.Network.from_duties(PROBLEM, DUTIES | {("H", "C", 1): 300, ("H", "C", 2): 400})
    assert [{unit.stage for unit in loop} for loop in twice.loops()] == [{1, 2}]
    assert twice.graph().number_of_edges() == len(twice.to_dataframe()) == 4


def test_saves_loads_and_pickles(tmp_path):
    NETWORK.save(tmp_path / "network.json")
    assert hen.Network.load(tmp_path / "network.json") == NETWORK
    assert pickle.loads(pickle.dumps(NETWORK)) == NETWORK
    assert [path.name for path in tmp_path.iterdir()] == ["network.json"]


@pytest.mark.parametrize("claim", [{"tac": 1.0}, {"lower_bound": 1e9}, {"status": "optimal"}])
def test_a_file_cannot_claim_more_than_its_units_show(tmp_path, claim):
    NETWORK.save(tmp_path / "network.json")
    data = json.loads((tmp_path / "network.json").read_text())
    assert check_result(data)[1]
    assert next(iter(claim)) in str(check_result(data | claim)[1])
