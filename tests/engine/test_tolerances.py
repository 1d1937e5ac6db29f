"""The search, the bounds and the check agree on what a network is."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from random_problems import random_problem

import pyomo_hen as hen

FAULTS = Path(__file__).parent.parent / "faults"
ROUNDED = hen.load(FAULTS / "rounded_balance.toml")
WATER = hen.Utility("water", "cold", 280, 290, h=1, price=10)


def solve(problem, **options):
    return hen.synthesize(problem, time_limit=math.inf, workers=1, **options)


def eased(result):
    return any("within the check's tolerance" in note for note in result.notes)


@pytest.mark.parametrize("method", ["global", "enumerate", "contraction"])
@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_a_rounded_balance_needs_no_heater(method, gap):
    typed = hen.Network.load(FAULTS / "rounded_balance.network.json")
    assert typed.check()
    result = solve(ROUNDED, method=method, gap=gap)
    assert (result.status, len(result.network.units)) == ("optimal", 1)
    assert result.tac == pytest.approx(2000 + 100 * 1000 / 0.5 / (70 / math.log(100 / 30)), 1e-5)
    assert result.lower_bound <= typed.tac * (1 + 1e-5)
    assert eased(result)


@pytest.mark.parametrize("utilities", [ROUNDED.utilities, ()])
def test_the_bound_for_any_shape_covers_a_rounded_balance(utilities):
    problem = ROUNDED.replace(utilities=utilities)
    assert 5000 < hen.cost_target(problem, time_limit=0.3) <= solve(problem).tac < 5440


def test_a_large_problem_gets_no_heater_for_rounding_alone():
    others = random_problem(0, 5, 5, stages=3)
    apart = [
        hen.Match(hot.name, cold.name, forbidden=True)
        for one, two in ((ROUNDED, others), (others, ROUNDED))
        for hot in one.hot_streams
        for cold in two.cold_streams
    ]

    def stop(monitor):
        monitor.interrupted = monitor.seconds > 60 or served(monitor.network) == [("H", "C")]

    def served(network):
        return network and [u.place[:2] for u in network.units if {"H", "C"} & {*u.place}]

    problem = others.replace(streams=[*others.streams, *ROUNDED.streams], matches=apart, emat=10)
    assert served(solve(problem, progress=stop).network) == [("H", "C")]


@pytest.mark.parametrize("gap", [1e-4, 1e-7])
def test_a_network_keeps_the_stated_limits_unless_the_proof_needs_more(gap):
    problem = hen.load("faria_1")
    result = solve(problem, gap=gap)
    assert result.status == "optimal"
    assert not eased(result)
    for stream in problem.streams:
        heat = sum(unit.duty for unit in result.network.units if stream.name in unit.place)
        assert heat == pytest.approx(stream.load, rel=1e-9)


def test_a_heater_that_misses_emat_by_rounding_is_found():
    steam = hen.Utility("steam", "hot", 409.999995, 409.999995, h=1, price=80)
    problem = ROUNDED.replace(streams=[hen.Stream("C", 300, 400, h=1, fcp=10)], utilities=[steam])
    typed = hen.Network.from_duties(problem, {("steam", "C", 0): 1000})
    assert typed.check()
    assert solve(problem).tac == pytest.approx(typed.tac, rel=1e-5)


@pytest.mark.parametrize("mean", ["lmtd", "chen"])
@pytest.mark.parametrize("method", ["global", "enumerate", "contraction"])
def test_a_zero_approach_has_no_finite_area(mean, method):
    problem = hen.load(FAULTS / "zero_approach.toml").replace(mean=mean)
    result = solve(problem, method=method)
    assert result.status == "infeasible"
    assert "infinite area" in " ".join(result.notes)


def test_a_saved_zero_approach_opens_and_fails_the_check():
    network = hen.Network.load(FAULTS / "zero_approach.network.json")
    assert len(network.units) == 2
    assert "counts as zero" in str(network.check())


def test_a_zero_approach_is_allowed_where_the_mean_is_finite():
    result = solve(hen.load(FAULTS / "zero_approach.toml").replace(mean="arithmetic"))
    cooler = 1000 / 0.5 / 105
    assert result.tac == pytest.approx(100 * (1000 / 0.5 / 50 + cooler) + 1000, rel=1e-5)


def test_a_repeated_period_has_the_same_answer_at_a_zero_approach():
    one, twin = (solve(FAULTS / f"zero_approach_period{end}.json") for end in ("", "_twin"))
    assert one.status == twin.status == "optimal"
    assert one.tac == pytest.approx(twin.tac, rel=1e-6)


def test_stated_temperatures_cannot_shrink_an_area():
    streams = [hen.Stream("H", 400.01, 300.01, h=1, fcp=1), hen.Stream("C", 300, 400, h=1, fcp=1)]
    problem = ROUNDED.replace(streams=streams, emat=0.01)
    (unit,) = hen.Network.from_duties(problem, {("H", "C", 1): 100}).units
    nudged = {name: getattr(unit, name) + 9e-6 for name in ("hot_in", "hot_out")}
    cheaper = replace(unit, area=unit.area * (1 - 8e-4), **nudged)
    assert hen.Network(problem, (unit,)).check()
    assert "it needs" in str(hen.Network(problem, (cheaper,)).check())


def test_no_heat_passes_between_supplies_that_are_emat_apart():
    # 1e-5 K of these streams is a thousandth of their heat.
    streams = [
        hen.Stream("H", 400, 399.99, h=1, duty=20_000),
        hen.Stream("C", 390, 390.01, h=1, duty=20_000),
    ]
    problem = ROUNDED.replace(streams=streams, utilities=[*ROUNDED.utilities, WATER])
    duties = {("H", "C", 1): 10, ("steam", "C", 0): 19_990, ("H", "water", 2): 19_990}
    assert "no heat can pass" in str(hen.Network.from_duties(problem, duties).check())


def test_the_check_has_no_absolute_slack_on_heat():
    problem = ROUNDED.replace(streams=[hen.Stream("C", 300, 400, h=1, fcp=1e-12)])
    assert "misses its target" in str(hen.Network(problem, ()).check())


@pytest.mark.parametrize("top", [600, 1e9])
def test_the_far_end_of_a_free_outlet_sets_no_tolerance(top):
    streams = [hen.Stream("H", 400, 300, h=1, fcp=1), hen.Stream("C", 299, (399, top), h=1, fcp=1)]
    result = solve(ROUNDED.replace(streams=streams, emat=1))
    assert result.tac == pytest.approx(2000 + 100 * 100 / 0.5, rel=1e-6)
    uncertainty = {"C": {"supply": (-2, 0)}}
    easy = result.problem.replace(streams=[streams[0], replace(streams[1], target=(398, top))])
    network = replace(result.network, problem=easy)
    index = hen.flexibility_index(network, uncertainty=uncertainty, ignore_areas=True)
    assert index.flexibility_index == pytest.approx(0.5, abs=1e-5)


def test_a_narrow_problem_with_no_least_approach_is_proved():
    streams = [
        hen.Stream("H", 400.05, 400.05, h=1, duty=1000, kind="hot"),
        hen.Stream("C", 400, 400, h=1, duty=1000, kind="cold"),
    ]
    result = solve(ROUNDED.replace(streams=streams, utilities=[], emat=0, mean="arithmetic"))
    assert (result.status, result.tac) == ("optimal", pytest.approx(2000 + 100 * 2000 / 0.05))


def test_a_second_look_ends_when_the_tolerances_save_less_than_the_gap():
    problem = ROUNDED.replace(utilities=[*ROUNDED.utilities, WATER], cost=hen.Cost(20, 100))
    result = solve(problem, method="contraction", gap=1e-2)
    assert (result.status, len(result.network.units)) == ("optimal", 1)
