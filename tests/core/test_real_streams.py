"""Contributions, limits, idle streams, credits and periods on segments, by hand."""

from dataclasses import replace

import pytest
from real_networks import network, plant

import pyomo_hen as hen
from pyomo_hen.core.credits import bought_for_credit, paying_pairs
from pyomo_hen.core.pinch import pinch_level


@pytest.mark.parametrize(
    ("case", "hot", "cold"), [("ponce_ortega_4", 1428.5, 14587.9), ("crude", 20478.4, 26646.8)]
)
def test_the_targets_of_the_cases(case, hot, cold):
    targets = hen.pinch_targets(hen.load(case))
    assert (targets.hot_utility, targets.cold_utility) == pytest.approx((hot, cold), abs=0.06)


def test_targets_with_contributions():
    # Over 138 the feed takes 8 * 82 kW. Before it condenses the vapour gives 200, the gas 180.
    problem = plant()
    targets = hen.pinch_targets(problem)
    assert (targets.hot_utility, targets.cold_utility) == pytest.approx((276, 436))
    levels = [pinch_level(problem, targets.pinch, name) for name in ("vapour", "gas", "feed")]
    assert levels == pytest.approx([150, 153, 138])
    assert hen.pinch_targets(problem.scenarios[1]).hot_utility == pytest.approx(656 - 180)


def test_the_least_approach_is_the_sum_of_two_contributions():
    assert network().check()
    raised = replace(plant().utilities[1], dt_contribution=8.5)  # B1 has 10 K at its cold end
    (fault,) = network(utilities=[raised, *plant().utilities[::2]]).check().rules
    assert "B1" in fault
    assert "(2 + 8.5)" in fault


def pair(hot, cold, **changes):
    return hen.Problem(
        streams=[hot, cold], emat=5, cost=hen.Cost(0, 1), design=hen.Design(stages=1)
    ).replace(**changes)


@pytest.mark.parametrize(("limit", "holds"), [(120, True), (119.9, False)])
def test_a_limit_holds_for_a_branch(limit, holds):
    # Half of the flow takes 100 kW, and so rises by 100 K.
    problem = pair(hen.Stream("H", 300, 200, 1, 1), hen.Stream("C", 20, 70, 1, 2, limit=limit))
    key, paths = ("H", "C", "E"), {"H": ["E"], "C": [[["E"], []]]}
    check = hen.Network.from_duties(problem, {key: 100}, {key: (1, 0.5)}, paths=paths).check()
    assert bool(check) == holds
    assert holds or "takes C to 120, past its limit of 119.9" in check.rules[0]


def test_a_stream_that_is_off_takes_no_duty():
    good = network()
    gas = good.units[0]
    busy = replace(gas, periods=(replace(gas.periods[0], duty=10),))
    check = replace(good, units=(busy, *good.units[1:])).check()
    assert any("no gas" in fault and "gas does not run" in fault for fault in check.physics)


@pytest.mark.parametrize(("share", "holds"), [(0.25, True), (0.3, False)])
def test_branches_that_mix_in_a_phase_change_must_have_equal_heat(share, holds):
    # Both branches leave at 150 with either share, but only a quarter matches 100 kW of 400.
    segments = [hen.Segment(150, fcp=4), hen.Segment(150, duty=600)]
    problem = hen.Problem(
        streams=[
            hen.Stream("V", 200, 150, h=1, segments=segments),
            hen.Stream("A", 20, 70, 1, 2),
            hen.Stream("B", 20, 70, 1, 6),
        ],
        utilities=[hen.Utility("water", "cold", 10, 20, 1, 1)],
        emat=5,
        cost=hen.Cost(0, 1),
    ).replace(stages=1)
    duties = {("V", "A", 1): 100, ("V", "B", 1): 300, ("V", "water", 2): 400}
    shares = {("V", "A", 1): (share, 1), ("V", "B", 1): (1 - share, 1)}
    assert bool(hen.Network.from_duties(problem, duties, shares).check()) == holds
    free = problem.replace(mixing="non-isothermal")
    assert hen.Network.from_duties(free, duties, shares).check()


def in_period(**fields):
    changes = [hen.Change("vapour", *item) for item in fields.items()]
    return plant(periods=[hen.Period("other", changes)]).scenarios[1].stream("vapour")


@pytest.mark.parametrize(
    ("fields", "corners"),
    [
        ({"supply": 210}, [(0, 210), (240, 150), (840, 150), (1140, 90)]),
        ({"supply": 140}, [(0, 140), (250, 90)]),
        ({"target": 160}, [(0, 200), (160, 160)]),
        ({"target": 80}, [(0, 200), (200, 150), (800, 150), (1150, 80)]),
        ({"duty": 550}, [(0, 200), (100, 150), (400, 150), (550, 90)]),
        (
            {"segments": [{"to": 120, "fcp": 1}, {"to": 90, "duty": 5}]},
            [(0, 200), (80, 120), (85, 90)],
        ),
    ],
)
def test_a_period_cuts_draws_out_or_scales_segments(fields, corners):
    stream = in_period(**fields)
    found = [(p.heat, p.temperature) for p in stream.curve.pieces] + [(stream.load, stream.target)]
    assert found == [pytest.approx(corner) for corner in corners]


def test_what_a_period_cannot_do_to_segments():
    assert in_period(fcp=0).is_off
    with pytest.raises(hen.InputError, match="no one 'fcp'"):
        in_period(fcp=3)
    with pytest.raises(hen.InputError, match="lies at or past a phase change"):
        in_period(target=150)


def test_heat_that_is_bought_to_earn_a_credit_is_named():
    # The periods use 340 - 276 and 520 - 476 kW beyond their targets.
    assert network().operating_cost == pytest.approx(430 * 100 - 250 * 60 + 195 * 10)
    (note,) = bought_for_credit(network())
    assert "Of the 250.0 kW that earn a credit as raised, up to 54.0 kW" in note
    assert not list(paying_pairs(plant()))


def test_a_required_match_needs_both_sides_in_the_nominal_period():
    hot, cold = hen.Stream("H", 150, 50, fcp=1), hen.Stream("C", 20, 120, fcp=1)

    def with_period(nominal, later):
        return hen.Problem(
            streams=[replace(hot, fcp=nominal), cold],
            emat=10,
            matches=[hen.Match("H", "C", required=True)],
            periods=[hen.Period("other", [hen.Change("H", "fcp", later)])],
        )

    assert [len(each.required_duties()) for each in with_period(1, 0).scenarios] == [1, 0]
    with pytest.raises(hen.InputError, match=r"match H-C: .*where H is off"):
        with_period(0, 1)
