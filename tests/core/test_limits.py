"""Limits on a unit's area, and a match's own EMAT, against hand calculations."""

from dataclasses import replace

import pytest
from limited import cost_by_hand, own, recovering
from trade_offs import recovery

import pyomo_hen as hen
from pyomo_hen.core.diagnosis import obstacles


def test_a_small_unit_is_built_and_costed_at_the_least_area():
    network = recovering(recovery(min_area=20), 600)
    assert [unit.area for unit in network.units] == pytest.approx([20, 30, 20])
    assert network.check() and network.tac == pytest.approx(cost_by_hand(600, least=20))


@pytest.mark.parametrize(
    ("limits", "area", "fault"),
    [
        ({"max_area": 40}, 40 * (1 + 9e-7), None),
        ({"max_area": 40}, 40.0001, "its area is 40.0001 m2, over max_area = 40"),
        ({"min_area": 40}, 40 * (1 - 9e-7), None),
        ({"min_area": 40}, 39.9999, "its area is 39.9999 m2, under min_area = 40"),
        ({"max_area": 20} | own(max_area=40), 35, None),
        ({"min_area": 50} | own(min_area=0), 30, None),
        (own(emat=40 + 9e-6), 30, None),
        (own(emat=40.0001), 30, "its approach is 40, under EMAT 40.0001"),
        ({"emat": 45} | own(emat=40), 30, None),
        (own(emat=100), 30, "its approach is 40, under EMAT 100"),
    ],
)
def test_the_check_names_the_unit_and_the_limit(limits, area, fault):
    check = recovering(recovery(**limits), 600, areas={("H", "C", 1): area}).check()
    assert check.violations == check.rules == ((f"H-C in stage 1: {fault}",) if fault else ())


def test_the_general_limits_hold_for_heaters_and_coolers():
    check = recovering(recovery(emat=60, max_area=10, **own(emat=5, max_area=50)), 600).check()
    assert sorted(fault.split(",")[1] for fault in check.rules) == [
        *[" over max_area = 10"] * 2,
        *[" under EMAT 60"] * 2,
    ]


def test_a_match_with_no_emat_still_needs_an_approach_for_the_log_mean():
    network = recovering(recovery(mean="lmtd", **own(emat=0)), 1000 - 1e-5)
    assert "counts as zero" in str(network.check())
    assert recovering(network.problem, 999).check()


@pytest.mark.parametrize(
    "limits", [{"min_area": 50} | own(max_area=40), {"max_area": 40} | own(min_area=50)]
)
def test_limits_that_cross_are_refused(limits):
    with pytest.raises(hen.InputError, match="match H-C: 'min_area' is 50, above 'max_area' of 40"):
        recovery(**limits)


def test_a_stream_is_out_of_reach_by_each_partners_own_emat():
    def heater(emat):
        return [hen.Match("steam", "C", emat=emat), hen.Match("H", "water", emat=5)]

    assert not obstacles(recovery(emat=60, matches=heater(50 + 9e-6)))
    (reason,) = obstacles(recovery(matches=heater(51)))
    assert "steam at 500, takes it no further than 449" in reason and "EMAT (51)" in reason


def test_a_colder_partner_with_a_lower_emat_can_reach_further():
    problem = recovery(emat=60, **own(emat=1))
    hot, cold = problem.streams
    problem = problem.replace(streams=[hot, replace(cold, supply=349, target=449)])
    assert hen.Network.from_duties(problem, {("H", "C", 1): 1000}).check()
    assert not obstacles(problem)


def test_pinch_targets_are_at_the_lowest_emat_between_streams():
    def heating(match):
        return hen.pinch_targets(recovery(emat=20, matches=[match])).hot_utility

    assert heating(hen.Match("H", "C", emat=5)) == pytest.approx(50)
    assert heating(hen.Match("H", "C", emat=30)) == pytest.approx(200)
    assert heating(hen.Match("H", "water", emat=5)) == pytest.approx(200)


def test_duties_for_too_many_periods_are_refused():
    with pytest.raises(hen.InputError, match="H-C has duties or shares for 2 periods"):
        hen.Network.from_duties(recovery(), {("H", "C", 1): [600, 500]})
