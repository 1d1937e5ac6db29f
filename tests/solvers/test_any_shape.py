"""Designs of any shape."""

import math
from dataclasses import replace

import pytest
from random_problems import awkward_problem, random_problem, real_problem
from trade_offs import fuels, fuels_by_hand, recovery, recovery_by_hand

import pyomo_hen as hen
from pyomo_hen.core.alternatives import split_count
from pyomo_hen.engine.path_search import STALLED_NOTE

ANY = {"shape": "any", "workers": 1, "time_limit": 1e5}  # every search ends by counted work


def test_two_streams_are_proved_at_the_cost_worked_out_by_hand():
    result = hen.synthesize(recovery(mean="arithmetic"), gap=0.05, **ANY)
    least = min(recovery_by_hand(duty)[0] for duty in range(951))
    assert result.tac <= least * (1 + 1e-6) and result.lower_bound <= result.tac
    assert result.status == "optimal" and result.gap <= 0.05
    assert result.problem == recovery(shape="any")
    assert all(unit.stage is None for unit in result.network.units)


def test_it_says_optimal_only_by_its_own_bound_and_stops_when_stalled():
    result = hen.synthesize("faria_2", **ANY)
    assert result.tac <= 154_995.5 * (1 + 1e-6)  # Faria et al. (2015), in two stages
    assert result.status == "feasible" and STALLED_NOTE in result.notes
    assert result.lower_bound == pytest.approx(result.any_shape_bound)


@pytest.mark.parametrize("seed", range(1, 7))
def test_it_is_never_dearer_than_stages_and_never_under_its_bound(seed):
    problem = (awkward_problem, real_problem)[seed % 2](seed)
    staged = hen.synthesize(problem, time_limit=1e5, gap=0.03, workers=1)
    free = hen.synthesize(problem, **ANY)
    assert free.network.check()
    assert free.tac <= staged.tac + 1e-5 * abs(staged.tac)
    assert free.any_shape_bound <= free.tac + 1e-5 * abs(free.tac)


def test_it_finds_two_units_in_series_on_a_branch():
    """C can take all three only if H1 and H2 share a branch, beside H3."""
    problem = hen.Problem(
        streams=[
            hen.Stream("H1", 460, 410, fcp=10, h=1),
            hen.Stream("H2", 410, 310, fcp=10, h=1),
            hen.Stream("H3", 460, 310, fcp=10, h=1),
            hen.Stream("C", 300, 450, fcp=20, h=1),
        ],
        emat=10,
        cost=hen.Cost(5000, 100),
    )
    network = hen.synthesize(problem, **ANY).network
    assert network.tac == pytest.approx(3 * 5000 + 100 * 3000 / (0.5 * 10))
    ((*branches,),) = network.paths["C"]
    assert sorted(map(len, branches)) == [1, 2]


def test_every_rule_holds():
    problem = random_problem(3, 2, 2, max_area=60, min_area=5, max_units=9, mixing="no-splits")
    rules = hen.Match("H1", "C1", forbidden=True), hen.Match("H2", "C2", min_duty=50, required=True)
    steam = replace(problem.utilities[0], min_load=400)
    problem = problem.replace(matches=rules, utilities=[steam, problem.utilities[1]])
    network = hen.synthesize(problem, **ANY).network
    pairs = [(unit.hot, unit.cold) for unit in network.units]
    assert ("H1", "C1") not in pairs and ("H2", "C2") in pairs and len(pairs) <= 9
    assert all(5 - 1e-6 <= unit.area <= 60 + 1e-4 for unit in network.units)
    assert split_count(network) == 0 and network.utility_loads()["steam"] >= 400 - 1e-3


def test_a_small_most_area_gets_as_many_units_as_it_needs():
    problem = hen.Problem(
        streams=[hen.Stream("H", 400, 300, fcp=10, h=1), hen.Stream("C", 290, 390, fcp=10, h=1)],
        emat=10,
        cost=hen.Cost(1000, 100),
    )
    network = hen.synthesize(problem, max_area=200 / 14.5, **ANY).network
    assert len(network.units) == 15 and network.area == pytest.approx(200)


def test_shells_and_periods():
    problem = recovery(shells=20, periods=[hen.Period("low", [hen.Change("H", "fcp", 6)])])
    problem = problem.replace(cost=hen.Cost(2000, 300))
    network = hen.synthesize(problem, **ANY).network
    assert network.check() and max(map(network.shell_count, network.units)) > 1
    assert sum(unit.periods[0].duty for unit in network.units if unit.hot == "H") == pytest.approx(
        600
    )


def test_a_network_that_needs_the_checks_tolerance_is_found():
    streams = (
        hen.Stream("H", 400, 300, duty=1000, h=1),
        hen.Stream("C", 280, 380, duty=1000.001, h=1),
    )
    result = hen.synthesize(hen.Problem(streams=streams, emat=5, cost=hen.Cost(1000, 100)), **ANY)
    assert len(result.network.units) == 1 and "tolerance" in " ".join(result.notes)


def test_a_required_match_that_cannot_be_is_named():
    streams = [*recovery().streams, hen.Stream("R", 460, 470, fcp=1, h=1)]
    result = hen.synthesize(
        recovery(streams=streams, matches=[hen.Match("H", "R", required=True)]), **ANY
    )
    assert result.status == "infeasible" and "required match H-R" in result.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_of_equal_costs_it_gives_the_simplest(seed):
    """With no fixed charge and the log mean, a unit can be cut up in many ways at no cost."""
    network = hen.synthesize(recovery(mean="lmtd"), seed=seed, gap=0, **ANY).network
    assert (len(network.units), split_count(network)) == (3, 0)


def test_a_start_that_is_cut_up_is_made_whole():
    problem = recovery(mean="lmtd", shape="any")
    best = hen.synthesize(problem, **ANY).network
    (duty,) = (unit.duty for unit in best.units if (unit.hot, unit.cold) == ("H", "C"))
    duties = {("H", "C", name): duty / 2 for name in "AB"}
    duties |= {("steam", "C", "S"): 1000 - duty, ("H", "water", "W"): 1000 - duty}
    paths = {"H": [[["A"], ["B"]], "W"], "C": [[["A"], ["B"]], "S"]}
    start = hen.Network.from_duties(problem, duties, paths=paths)
    assert start.tac == pytest.approx(best.tac)
    network = hen.synthesize(problem, start=start, **ANY).network
    assert (len(network.units), split_count(network)) == (3, 0)


def test_least_impact_is_proved():
    result = hen.synthesize(recovery(), objective="impact", **ANY)
    assert result.status == "optimal" and result.any_shape_bound is None
    assert result.impact == pytest.approx(recovery_by_hand(950)[1])
    assert len(result.network.units) == 3


def test_an_impossible_problem_is_proved_so():
    problem = recovery(matches=[hen.Match("H", "C", forbidden=True)], max_impact=1.0)
    result = hen.synthesize(problem, **ANY)
    assert result.status == "infeasible" and "of any shape" in result.notes[0]


def test_a_start_given_by_paths_needs_the_shape():
    start = hen.synthesize(recovery(), gap=0.5, **ANY).network
    with pytest.raises(hen.InputError, match="shape='any'"):
        hen.synthesize(recovery(), start=start)


def test_a_front_and_a_sweep():
    front = hen.pareto_front(fuels(), 2, **ANY)
    (cost, _), *_, (_, impact) = fuels_by_hand()
    assert (front.points[0].tac, front.points[-1].impact) == pytest.approx((cost, impact))
    study = hen.sweep(recovery(mean="lmtd"), "price:steam", [40, 80], gap=0.02, **ANY)
    assert study.points[0].tac < study.points[1].tac
    assert all(point.problem.design.shape == "any" for point in (*front.points, *study.points))
    with pytest.raises(hen.InputError, match="no stages to sweep"):
        hen.sweep(recovery(), "stages", [1, 2], **ANY)


@pytest.mark.full_advice
def test_a_solve_with_no_stages_says_what_any_shape_saves():
    result = hen.synthesize("chang_02", stages=None, workers=1, gap=0.01)
    (note,) = (note for note in result.notes if "--shape any" in note)
    found = float(note.rstrip(".").rsplit(" ", 1)[1].replace(",", ""))
    assert "would save" in note and found <= 355_701.5  # Chang et al. (2021), non-isothermal
    given = hen.synthesize("chang_02", workers=1, gap=0.01)
    assert not any("--shape any" in note for note in given.notes) and math.isfinite(given.tac)
