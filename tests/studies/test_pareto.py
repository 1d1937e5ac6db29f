from dataclasses import replace

import numpy as np
import pytest
from random_problems import random_problem
from trade_offs import KJ_A_KW_YEAR, SEARCH, fuels, fuels_by_hand, recovery, recovery_by_hand

import pyomo_hen as hen
from pyomo_hen.studies.verify import check_study

DUTIES = np.linspace(0, 950, 95001)
COSTS, IMPACTS = recovery_by_hand(DUTIES)


def pairs(front):
    assert front.complete and check_study(front.to_dict())[1]
    return np.array([(point.tac, point.impact) for point in front.points])


@pytest.mark.parametrize("weights", [(1, 1), (1, 4)])
def test_a_smooth_front_matches_a_hand_calculation(weights):
    front = hen.pareto_front(recovery(), 6, weights=weights, **SEARCH)
    found = pairs(front)
    assert len(found) == 6
    cheapest = COSTS.argmin()
    assert found[0] == pytest.approx((COSTS[cheapest], IMPACTS[cheapest]), rel=1e-3)
    assert found[-1] == pytest.approx((COSTS[-1], IMPACTS[-1]), rel=1e-5)
    for point in front.points:
        true = np.interp(-point.impact, -IMPACTS, COSTS)
        assert point.status == "optimal"
        assert point.lower_bound <= true * (1 + 1e-7)
        assert point.tac == pytest.approx(true, rel=1e-6)
    spans = COSTS[-1] - COSTS[cheapest], IMPACTS[cheapest] - IMPACTS[-1]
    best = (weights[0] * COSTS / spans[0] + weights[1] * IMPACTS / spans[1]).argmin()
    assert found[front.compromise] == pytest.approx((COSTS[best], IMPACTS[best]), rel=2e-3)


@pytest.mark.parametrize("asked", [5, 8, 12])
def test_a_front_with_gaps_gives_as_many_points_as_it_has(asked):
    front = hen.pareto_front(fuels(), asked, **SEARCH)
    found, known = pairs(front), np.array(fuels_by_hand())
    assert len(found) == min(asked, 8)
    assert all(np.isclose(known, pair).all(axis=1).any() for pair in found)
    assert found[[0, -1]] == pytest.approx(known[[0, -1]])
    assert any("Only 8 of the 12" in note for note in front.notes) == (asked == 12)


def test_lone_points_that_lie_close_together_are_found():
    loads = (10, 25, 1000)
    found = pairs(hen.pareto_front(fuels(loads), 8, **SEARCH))
    assert found == pytest.approx(np.array(fuels_by_hand(loads)))


def test_of_equally_cheap_networks_the_cleanest_is_the_end():
    problem = fuels(bio_price=50)
    dear = hen.Utility("solar", "hot", 500, 500, h=1, price=70, impact=0)
    front = hen.pareto_front(problem.replace(utilities=[*problem.utilities, dear]), 2, **SEARCH)
    assert pairs(front)[:, 1] == pytest.approx([760 * 1e-5 * KJ_A_KW_YEAR, 0])
    assert front.compromise is None


def test_of_equally_clean_networks_the_cheapest_is_the_end():
    problem = fuels()
    dearer = replace(problem.utilities[1], name="straw", price=200)
    front = hen.pareto_front(problem.replace(utilities=[dearer, *problem.utilities]), 2, **SEARCH)
    assert pairs(front)[-1] == pytest.approx(fuels_by_hand()[-1])


def test_no_trade_off_gives_one_point():
    front = hen.pareto_front(fuels(bio_price=20), **SEARCH)
    assert (len(pairs(front)), front.compromise) == (1, 0)
    assert "also has the least impact" in front.notes[0]


def test_the_problems_own_cap_holds():
    known = fuels_by_hand()
    front = hen.pareto_front(fuels(), max_impact=known[4][1] * 1.01, **SEARCH)
    assert pairs(front) == pytest.approx(np.array(known[4:]))


@pytest.mark.parametrize(("weights", "index"), [((1, 0), 0), ((0, 1), 2)])
def test_a_weight_of_zero_picks_an_end(weights, index):
    assert hen.pareto_front(recovery(), 3, weights=weights, **SEARCH).compromise == index


def test_no_network_says_why():
    front = hen.pareto_front(fuels(), emat=150, **SEARCH)
    assert (front.points, front.compromise, front.complete) == ((), None, True)
    assert "cannot" in front.notes[0]
    assert front.to_dataframe().empty


def test_the_dataframe_holds_the_networks():
    front = hen.pareto_front(recovery(), 3, **SEARCH)
    frame = front.to_dataframe()
    assert list(frame.role) == ["least cost", "compromise", "least impact"]
    assert [network.tac for network in frame.network] == list(frame.tac)
    assert frame["steam kW"].iloc[-1] == pytest.approx(50)
    assert "compromise" in repr(front)


@pytest.mark.parametrize("seed", range(4))
def test_no_bound_is_beaten_by_a_solve_of_its_own(seed):
    problem = random_problem(seed, 1, 2, varied=True, stages=1)
    rng = np.random.default_rng(seed)
    utilities = [replace(u, impact=float(rng.uniform(0, 1e-4))) for u in problem.utilities]
    front = hen.pareto_front(problem.replace(utilities=utilities), 4, gap=0.01, **SEARCH)
    assert len(pairs(front))
    for point in front.points:
        alone = hen.synthesize(point.problem, gap=0.001, **SEARCH)
        assert point.lower_bound <= alone.tac * (1 + 1e-6)
        assert point.tac <= alone.tac * 1.0102


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "faria_2"}, "no 'impact' factor for steam, water"),
        ({"points": 1}, "'points' must be at least 2"),
        ({"weights": (0, 0)}, "both 0"),
        ({"weights": 3}, "two numbers"),
        ({"weights": (1, -1)}, "at least 0"),
        ({"time_limit": 0}, "time_limit"),
        ({"executor": "here"}, "must be a concurrent.futures.Executor"),
        ({"stagse": 2}, "did you mean 'stages'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(hen.InputError, match=message):
        hen.pareto_front(**{"problem": recovery(), **arguments})
