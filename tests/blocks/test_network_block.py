import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.models import violations
from pyomo_hen.solvers.scip import solve_with_scip

FARIA_1 = 483_808.0


def by_scip(m):
    solution = solve_with_scip(m, Monitor(Options(time_limit=600)))
    assert solution.finished
    solution.load()
    return solution


def with_period(problem):
    hot = problem.stream("H1")
    changes = [hen.Change("H1", "fcp", 1.5 * hot.fcp), hen.Change("H1", "supply", hot.supply - 15)]
    return problem.replace(stages=1, periods=[hen.Period("summer", changes, weight=0.5)])


def varied(seed):
    problem = random_problem(seed, 1 + seed % 2, 2 - seed % 2, varied=True)
    problem = problem.replace(emat=0) if seed % 5 == 0 else problem
    return with_period(problem) if seed % 4 == 3 and problem.stream("H1").fcp else problem


# Between them: every mixing, mean and place of utilities, EMAT 0, periods and phase changes.
SEEDS = [2, 3, 7, 8, 9, 11, 14, 15, 21, 24, 25]


@pytest.mark.parametrize("seed", SEEDS)
def test_scip_finds_the_engines_optimum(seed):
    problem = varied(seed)
    result, m = hen.synthesize(problem, workers=1), build_model(problem)
    solution, network = by_scip(m), m.hen.network()
    assert result.status == "optimal" and network.check()
    assert solution.value == pytest.approx(result.tac, rel=2e-4)
    assert network.tac == pytest.approx(result.tac, rel=2e-4)


RULES = {
    "forbidden": {"matches": [hen.Match("H1", "C1", forbidden=True)]},
    "required": {"matches": [hen.Match("steam", "C2", required=True, min_duty=90)]},
    "own cost": {"matches": [hen.Match("H1", "C1", u=0.01, fixed=20_000)]},
    "few units": {"max_units": 3},
}


@pytest.mark.parametrize("rule", RULES)
def test_the_problems_rules_hold(rule):
    problem = random_problem(8, 1, 2, stages=1, mean="arithmetic", **RULES[rule])
    m = build_model(problem)
    assert by_scip(m).value == pytest.approx(hen.synthesize(problem, workers=1).tac, rel=2e-4)
    assert m.hen.network().check()


def test_load_limits_and_impact():
    problem = hen.load("faria_1")
    steam = hen.Utility("steam", "hot", 680, 680, h=5, price=120, impact=2e-6, min_load=3300)
    water = hen.Utility("water", "cold", 290, 300, h=1, price=60, impact=1e-7)
    m = build_model(problem.replace(utilities=[steam, water]), "impact")
    by_scip(m)
    assert pyo.value(m.hen.utility_load["steam"]) == pytest.approx(3300)
    assert pyo.value(m.hen.impact) == pytest.approx((3300 * 2e-6 + 275 * 1e-7) * 3600 * 8000)
    capped = build_model(m.hen.problem.replace(max_impact=0.99 * pyo.value(m.hen.impact)))
    assert by_scip(capped).bound == np.inf


def test_missing_impact_factors_are_named():
    with pytest.raises(hen.InputError, match="steam, water"):
        _ = build_model(hen.load("faria_1")).hen.impact


def test_a_required_match_that_cannot_exist_is_infeasible():
    problem = hen.load("faria_1")
    cool = hen.Stream("H2", 390, 350, h=1, fcp=1)
    rule = hen.Match("H2", "C1", required=True)
    m = build_model(problem.replace(streams=[*problem.streams, cool], matches=[rule]))
    assert ("H2", "C1", 1) not in m.hen.exchanger
    assert by_scip(m).bound == np.inf


def test_an_idle_unit_keeps_no_approach():
    problem = hen.load("faria_1")
    cool = hen.Period("cool", [hen.Change("H1", "supply", 390)], weight=0.01)
    m = build_model(problem.replace(periods=[cool]))
    by_scip(m)
    unit = m.hen.exchanger["H1", "C1", 1]
    assert unit.duty["nominal"].value > 100 and unit.idle["cool"].indicator_var.value
    assert m.hen.network().check()


@pytest.mark.parametrize("seed", range(28, 42))
def test_a_network_loads_and_reads_back(seed):
    problem = varied(seed)
    network, m = hen.synthesize(problem, gap=0.2, workers=1).network, build_model(problem)
    m.hen.load_network(network)
    assert list(violations(m)) == []
    assert pyo.value(m.hen.total_annual_cost) == pytest.approx(network.tac, rel=1e-5)
    assert pyo.value(m.hen.operating_cost) == pytest.approx(network.operating_cost)
    assert m.hen.network().tac == pytest.approx(network.tac)

    rng = np.random.default_rng(seed)
    for unit in m.hen.exchanger.values():
        for duty in unit.duty.values():
            duty.set_value(duty.value * (1 + rng.uniform(-1e-5, 1e-5)), skip_validation=True)
    repaired = m.hen.network()
    assert repaired.check() and repaired.tac == pytest.approx(network.tac, rel=1e-2)


def test_a_real_fault_is_not_repaired():
    m = build_model(hen.load("faria_1"))
    by_scip(m)
    m.hen.exchanger["H1", "C1", 1].duty.value -= 50
    assert not m.hen.network().check()


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_it_clones_pickles_and_transforms(transformation):
    m = pickle.loads(pickle.dumps(build_model(hen.load("faria_1")).clone()))
    assert list(m.hen.as_built.edits(m.hen)) == []
    pyo.TransformationFactory(transformation).apply_to(m)
    assert by_scip(m).value == pytest.approx(FARIA_1, rel=1e-4)
    assert m.hen.network().check()


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("seed", [3, 12, 15, 20, 23])
def test_every_option_transforms(seed, transformation):
    m = pickle.loads(pickle.dumps(build_model(varied(seed))))
    pyo.TransformationFactory(transformation).apply_to(m)
    assert not m.hen.exchanger["H1", "water", m.hen.problem.stages + 1].present.active


def test_the_parts_work_by_themselves():
    problem = hen.load("faria_1")
    m = pyo.ConcreteModel()
    m.hot = hen.StreamBlock(stream=problem.stream("H1"), stages=1)
    ends = {"hot_in": (370, 590), "hot_out": (370, 590), "cold_in": 290, "cold_out": 300}
    m.cooler = hen.ExchangerBlock(u=1, **ends)
    m.first = hen.StageBlock(stage=1, streams={"H1": m.hot}, units={})
    m.last = hen.StageBlock(stage=2, streams={"H1": m.hot}, units={("H1", "water"): m.cooler})
    m.water = hen.UtilityBlock(problem=problem, utility="water", units=[m.cooler])
    m.cost = pyo.Objective(expr=m.water.cost)
    assert by_scip(m).value == pytest.approx(60 * 5 * 220)


def test_bad_calls_are_explained():
    m = pyo.ConcreteModel()
    with pytest.raises(hen.InputError, match="must be a Problem"):
        m.hen = hen.NetworkBlock(problem="faria_1")
    m = build_model(hen.load("faria_1"))
    with pytest.raises(hen.InputError, match="no values yet"):
        m.hen.network()
    with pytest.raises(hen.InputError, match="other streams"):
        m.hen.load_network(hen.Network(hen.load("faria_2"), ()))


HOT, COLD = hen.Stream("H1", 400, 350, h=1, fcp=2), hen.Stream("C1", 300, 350, h=1, fcp=2)
STEAM = hen.Utility("steam", "hot", 500, 500, h=1, price=80)
WATER = hen.Utility("water", "cold", 280, 290, h=1, price=10)


@pytest.mark.parametrize(
    ("streams", "utilities", "units"),
    [([HOT], [STEAM, WATER], 1), ([HOT, COLD], [], 1), ([HOT], [STEAM], None)],
)
def test_odd_problems_build_and_solve(streams, utilities, units):
    cost, design = hen.Cost(100, 10), hen.Design(stages=1, max_units=4)
    m = build_model(
        hen.Problem(streams=streams, utilities=utilities, emat=0, cost=cost, design=design)
    )
    result = pyo.SolverFactory("hen.global").solve(m, workers=1).hen
    if units is None:
        assert result.status == "infeasible" and by_scip(m).bound == np.inf
    else:
        assert len(result.network.units) == units
        assert by_scip(m).value == pytest.approx(result.tac, rel=2e-4)


def test_a_network_loads_into_another_number_of_stages():
    cold = hen.Stream("C1", 300, 340, h=1, fcp=2)
    problem = hen.Problem(streams=[HOT, cold], utilities=[WATER], emat=5, cost=hen.Cost(100, 10))
    duties = {("H1", "C1", 2): 80, ("H1", "water", 3): 20}
    network = hen.Network.from_duties(problem.replace(stages=2), duties)
    m = build_model(problem.replace(stages=3))
    m.hen.load_network(network)
    assert [t.value for t in m.hen.stream["H1"].temperature.values()] == [400, 400, 360, 360, 350]
    assert [t.value for t in m.hen.stream["C1"].temperature.values()] == [340, 340, 340, 300, 300]
    assert m.hen.exchanger["H1", "water", 4].duty.value == 20
    with pytest.raises(hen.InputError, match="H1-C1 in stage 2 has no place"):
        build_model(problem.replace(stages=1)).hen.load_network(network)


def test_no_part_takes_a_segmented_stream_for_a_straight_one():
    curved = hen.Stream(
        "H1", 400, 350, h=1, segments=[{"to": 380, "fcp": 1}, {"to": 350, "duty": 80}]
    )
    problem = hen.Problem(streams=[HOT], utilities=[WATER], emat=5, cost=hen.Cost(100, 10))
    network = hen.Network.from_duties(problem.replace(streams=[curved]), {("H1", "water", 3): 100})
    m = build_model(problem)
    with pytest.raises(hen.InputError, match="H1 has segments in the network, but not in hen"):
        m.hen.load_network(network)
    with pytest.raises(hen.InputError, match="H1 must be a StreamBlock"):
        m.stage = hen.StageBlock(stage=1, streams={"H1": curved}, units={})


def test_a_lone_stream_may_be_below_zero():
    m = pyo.ConcreteModel()
    m.brine = hen.StreamBlock(stream=hen.Stream("brine", 5, -20, fcp=1), stages=1)
    assert m.brine.temperature[2].bounds == (-20, 5)
