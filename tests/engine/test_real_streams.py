"""Designs with segments, contributions, limits, idle streams, credits and shells."""

import math
from dataclasses import replace

import numpy as np
import pytest
from random_problems import random_problem, real_problem
from soundness import bound_and_best

import pyomo_hen as hen
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.task import Task

QUICK = {"workers": 1, "time_limit": 60}
STEAM = hen.Utility("steam", "hot", 250, 250, h=2, price=100)
WATER = hen.Utility("water", "cold", 10, 15, h=1, price=10)
VAPOUR = hen.Stream(
    "vapour",
    160,
    60,
    segments=[
        hen.Segment(100, fcp=2, h=0.1),
        hen.Segment(100, duty=900, h=3),
        hen.Segment(60, fcp=4, h=0.8),
    ],
)


def plant(*streams, **settings):
    problem = hen.Problem(
        streams=streams, utilities=[STEAM, WATER], emat=10, cost=hen.Cost(500, 30)
    )
    return problem.replace(stages=1).replace(**settings)


def solved(problem):
    result = hen.synthesize(problem, **QUICK)
    assert result.status == "optimal" and result.network.check()
    return result


def least_by_duty(problem, duties, shares=(1.0,)):
    """The best of the networks with one exchanger on the first two streams, by trying them."""
    hot, cold = problem.streams
    best = math.inf
    for duty, share in ((duty, share) for duty in duties for share in shares):
        units = {
            (hot.name, cold.name, 1): duty,
            ("steam", cold.name, 0): cold.load - duty,
            (hot.name, "water", 2): hot.load - duty,
        }
        units = {place: load for place, load in units.items() if load > 0}
        network = hen.Network.from_duties(problem, units, {(hot.name, cold.name, 1): (share, 1)})
        best = min(best, network.tac if network.check() else math.inf)
    return best


def test_the_approach_binds_at_the_dew_point():
    """The feed may reach 90 where the vapour starts to condense, and then gets 120 kW more."""
    result = solved(plant(VAPOUR, hen.Stream("feed", 20, 140, fcp=10, h=1)))
    (unit,) = (u for u in result.network.units if u.stage == 1)
    assert unit.duty == pytest.approx(10 * (90 - 20) + 120)
    assert min(unit.approaches) > 50
    assert result.tac <= least_by_duty(result.problem, np.linspace(0, 1180, 60)) * (1 + 1e-9)


def test_a_bypass_moves_duty_to_a_better_film():
    feed = hen.Stream("feed", 20, 30, fcp=10, h=1)
    problem = plant(
        VAPOUR, feed, mixing="non-isothermal", matches=[hen.Match("vapour", "water", u=1)]
    )
    result, tried = solved(problem), least_by_duty(problem, [100], np.linspace(0.05, 1, 96))
    assert result.lower_bound <= tried and result.tac <= tried
    assert result.tac < solved(problem.replace(mixing="isothermal")).tac - 100
    assert () in result.network.paths["vapour"][0]


def in_pieces(stream, shares, tilt=0.0):
    """A straight stream as segments, whose FCps differ by the share `tilt`."""
    if not stream.fcp:
        return stream
    ends = [*(stream.supply + x * (stream.far_end - stream.supply) for x in shares), stream.far_end]
    segments = [hen.Segment(to, fcp=stream.fcp * (1 + k * tilt)) for k, to in enumerate(ends)]
    return replace(stream, fcp=None, segments=segments)


@pytest.mark.parametrize("seed", range(8))
def test_cutting_a_straight_stream_changes_nothing(seed):
    # A tilt keeps the pieces apart, and only the log mean then adds up over their zones.
    tilt, settings = (1e-8, {"mean": "lmtd"}) if seed % 2 else (0.0, {})
    problem = random_problem(seed, 1, 2, varied=True, **settings)
    cut = problem.replace(streams=[in_pieces(s, (0.3, 0.55), tilt) for s in problem.streams])
    whole, pieces = solved(problem), hen.synthesize(cut, gap=1e-3, **QUICK)
    assert pieces.lower_bound <= whole.tac * (1 + 1e-6) and whole.lower_bound <= pieces.tac
    assert pieces.tac == pytest.approx(whole.tac, rel=1e-3 if tilt else 1e-4)
    assert hen.cost_target(cut, time_limit=0.1) <= whole.tac * (1 + 1e-6)


def test_contributions_are_the_matches_own_emats():
    problem = hen.load("faria_2")
    shares = dict(zip(problem.sides, (2, 9, 5, 14, 1, 3), strict=True))
    own = {
        name: replace(side, dt_contribution=shares[name]) for name, side in problem.sides.items()
    }
    pairs = [(a, b) for a in own for b in own if own[a].is_hot and not own[b].is_hot]
    matches = [
        hen.Match(a, b, emat=shares[a] + shares[b]) for a, b in pairs if problem.unit_kind(a, b)
    ]
    by_side = problem.replace(
        streams=[own[s.name] for s in problem.streams],
        utilities=[own[u.name] for u in problem.utilities],
    )
    cost = solved(by_side).tac
    assert cost == pytest.approx(solved(problem.replace(matches=matches)).tac, rel=1e-4)
    assert cost != pytest.approx(solved(problem).tac, rel=1e-3)


def test_a_limit_holds_a_branch_back():
    hot = hen.Stream("A", 200, 180, fcp=15, h=1), hen.Stream("B", 105, 95, fcp=30, h=1)
    feed = hen.Stream("feed", 20, 80, fcp=10, h=1)
    costs = []
    for limit in (None, 300, 90, 80):
        result = solved(plant(*hot, replace(feed, limit=limit), mixing="non-isothermal"))
        hottest = max(unit.cold_out for unit in result.network.units)
        assert hottest > 95 if limit in (None, 300) else hottest == pytest.approx(limit)
        costs.append(result.tac)
    assert costs[0] == pytest.approx(costs[1], rel=1e-4) and costs[1] < costs[2] < costs[3]
    assert costs[3] == pytest.approx(solved(plant(*hot, feed)).tac, rel=1e-4)


@pytest.mark.parametrize("off_first", [False, True])
def test_a_stream_that_is_off_leaves_its_partner_to_the_steam(off_first):
    hot, feed = hen.Stream("H", 150, 50, fcp=10, h=1), hen.Stream("C", 20, 120, fcp=10, h=1)
    period = hen.Period("other", [hen.Change("H", "fcp", 10 * off_first)])
    result = solved(plant(replace(hot, fcp=10 * (not off_first)), feed, periods=[period]))
    areas = 1000 / (0.5 * 30) + 1000 / (2 / 3 * 100 / math.log(230 / 130))
    assert result.tac == pytest.approx(2 * 500 + 30 * areas + 100 * 1000 / 2)
    assert hen.cost_target(result.problem, time_limit=0.2) <= result.tac


@pytest.mark.parametrize("seed", [0, 3, 8, 17])
def test_credits_that_only_move_the_cost_move_the_bounds_with_it(seed):
    """With every target fixed, cooling less heating is constant."""
    problem = real_problem(seed, extras=False)
    problem = problem.replace(streams=[replace(s, target=s.far_end) for s in problem.streams])
    surplus = sum(s.load * (1 if s.is_hot else -1) for s in problem.streams)
    step = math.copysign(5000, surplus)
    prices = [replace(u, price=u.price + (step if u.is_hot else -step)) for u in problem.utilities]
    plain, moved = solved(problem), hen.synthesize(problem.replace(utilities=prices), **QUICK)
    best = plain.tac - step * surplus
    assert moved.status == "optimal" and moved.lower_bound <= best + 1e-6 * abs(best) < 0
    assert moved.tac == pytest.approx(best, rel=2e-4)
    assert hen.cost_target(moved.problem, time_limit=0.1) <= best + 1e-6 * abs(best)


@pytest.mark.parametrize(("credit", "bought"), [(60, 0), (140, 500)])
def test_steam_that_is_bought_to_raise_steam_is_named(credit, bought):
    raised = hen.Utility("raised", "cold", 120, 120, h=2, price=-credit)
    streams = hen.Stream("H", 240, 140, fcp=10, h=1), hen.Stream("C", 100, 150, fcp=10, h=1)
    result = solved(plant(*streams, utilities=[STEAM, WATER, raised]))
    assert result.network.utility_loads()["steam"] == pytest.approx(bought)
    assert any("500.0 kW are in effect bought" in note for note in result.notes) == bool(bought)


@pytest.mark.parametrize("exponent", [0.7, 1.0])
def test_a_design_in_shells_is_the_best_of_those_tried(exponent):
    streams = hen.Stream("H", 200, 60, fcp=10, h=1), hen.Stream("C", 50, 195, fcp=11, h=1)
    ideal = plant(*streams, cost=hen.Cost(500, 900, exponent))
    problem = ideal.replace(shells=hen.Shells(25))
    result = hen.synthesize(problem, **QUICK)
    assert result.network.check() and max(map(result.network.shell_count, result.network.units)) > 1
    assert result.tac <= least_by_duty(problem, np.linspace(600, 1300, 141)) * (1 + 1e-4)
    assert result.status == "feasible" and "countercurrent" in result.notes[0]
    assert result.lower_bound == pytest.approx(solved(ideal).tac, rel=2e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_costs_shells_as_the_check_does(seed):
    task = Task(Superstructure(real_problem(seed, shells=hen.Shells(30, 0.85), min_area=seed * 4)))
    point = Annealer(task.model).run(8000)
    network = task.network(point)
    assert network.check() and network.tac == pytest.approx(point.value, rel=1e-8)


def test_whole_streams_beat_their_pieces():
    problem = hen.load("ponce_ortega_4", mixing="non-isothermal", utilities_at="any-stage")
    result = hen.synthesize(problem, gap=0.04, **QUICK)
    assert result.status == "optimal" and result.tac < 465_510
    assert result.network.to_dataframe()["zones"].max() > 1


def test_no_bypass_reaches_the_better_film_of_a_phase_change_unless_mixing_is_free():
    parts = hen.Segment(100, 500, h=0.1), hen.Segment(100, 500, h=5), hen.Segment(90, fcp=1, h=1)
    problem = plant(hen.Stream("V", 100, 90, segments=parts), hen.Stream("C", 20, 70, fcp=10, h=5))
    assert least_by_duty(problem, [500], [0.5]) == math.inf
    freer = problem.replace(mixing="non-isothermal")
    assert solved(freer).lower_bound <= least_by_duty(freer, [500], [0.5]) < math.inf


def test_a_phase_change_just_within_the_checks_tolerance_is_used():
    dew = 100.999992
    parts = hen.Segment(dew, duty=1000), hen.Segment(40, fcp=1)
    streams = hen.Stream("V", dew, 40, h=1, segments=parts), hen.Stream("C", 90, 91, fcp=1000, h=1)
    problem = plant(*streams, utilities=[WATER])
    assert solved(problem).lower_bound <= least_by_duty(problem, [1000]) < math.inf


def test_a_stream_that_hardly_changes_keeps_its_segments():
    parts = hen.Segment(100, duty=90, h=5), hen.Segment(100 - 1e-6, duty=910, h=0.1)
    bound, best = bound_and_best(plant(hen.Stream("V", 100, 100 - 1e-6, segments=parts)), 0.1)
    assert best * (1 - 1e-4) < bound <= best


def test_shells_keep_an_approach_whatever_the_mean():
    streams = hen.Stream("H", 110, 110, 0.2, duty=450, kind="hot"), hen.Stream("C", 20, 120, 0.3, 3)
    problem = plant(*streams, emat=0, mean="arithmetic", shells=1000, cost=hen.Cost(500, 1))
    assert hen.synthesize(problem, **QUICK).tac <= least_by_duty(problem, [269]) < math.inf
