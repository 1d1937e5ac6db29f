"""1-2 shells, against the formulas in R and P of Ahmad, Linnhoff and Smith (1988)."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pyomo_hen as hen
from pyomo_hen.core.means import lmtd
from pyomo_hen.core.shells import ft, least_shells


def by_r_and_p(hot_in, hot_out, cold_in, cold_out, xp=0.9):
    """N before rounding, and Ft as a function of N."""
    r = (hot_in - hot_out) / (cold_out - cold_in)
    p, s = (cold_out - cold_in) / (hot_in - cold_in), math.hypot(r, 1)
    w = (r + 1 + s - 2 * r * xp) / (r + 1 + s - 2 * xp)

    def factor(shells):
        z = ((1 - r * p) / (1 - p)) ** (1 / shells)
        one = (z - 1) / (z - r)
        below = math.log((2 - one * (r + 1 - s)) / (2 - one * (r + 1 + s)))
        return s * math.log((1 - one) / (1 - r * one)) / ((r - 1) * below)

    return math.log((1 - r * p) / (1 - p)) / math.log(w), factor


def service(hot_in, hot_out, cold_in, cold_out):
    return lmtd(hot_in - cold_out, hot_out - cold_in), hot_in - hot_out, cold_out - cold_in


def exchanger(hot_in, hot_out, cold_in, cold_out, duty=1000, **changes):
    """U is 0.5."""
    problem = hen.Problem(
        streams=[
            hen.Stream("H", hot_in, hot_out, h=1, duty=duty, kind="hot"),
            hen.Stream("C", cold_in, cold_out, h=1, duty=duty),
        ],
        emat=5,
        cost=hen.Cost(700, 100, 0.6),
    )
    return hen.Network.from_duties(problem.replace(**changes), {("H", "C", 1): duty})


@pytest.mark.parametrize(
    ("ends", "least", "factor"),
    [
        ((410, 110, 0, 360), 3.890, 0.7594),
        ((300, 100, 60, 200), 2.330, 0.8636),
        ((150, 100, 50, 100), 0.897, 0.8023),
    ],
)
def test_the_shell_table(ends, least, factor):
    assert least_shells(*service(*ends), 0.9) == pytest.approx(least, abs=5e-4)
    row = exchanger(*ends).to_dataframe().iloc[0]
    assert (row.shells, row.ft) == (math.ceil(least), pytest.approx(factor, abs=5e-5))


def test_random_points_agree_with_r_and_p():
    rng = np.random.default_rng(0)
    for _ in range(500):
        cold_out, hot_out = rng.uniform(1, 99, 2)
        ends, xp = (100, hot_out, 0, cold_out), rng.uniform(0.5, 0.99)
        least, factor = by_r_and_p(*ends, xp)
        assert least_shells(*service(*ends), xp) == pytest.approx(least, rel=1e-7)
        for shells in (math.ceil(least), math.ceil(least) + 3):
            assert ft(*service(*ends), shells) == pytest.approx(factor(shells), rel=1e-7)


def test_a_side_that_keeps_its_temperature_loses_nothing():
    network = exchanger(150, 150, 20, 145, shells=1e4)
    assert (network.shell_count(network.units[0]), network.ft(network.units[0])) == (1, 1)


def test_the_area_of_a_shell_sets_their_number_and_the_cost():
    # 1000 kW over 0.5 * 50 K is 40 m2. One shell would need 49.9 m2, and two 41.8 m2.
    ends = 150, 100, 50, 100.000001
    area = 40 / by_r_and_p(*ends)[1](3)
    network = exchanger(*ends, shells=20.5)
    assert network.check()
    assert (network.shell_count(network.units[0]), network.area) == (3, pytest.approx(area))
    assert network.tac == pytest.approx(700 + 100 * 3 * (area / 3) ** 0.6)
    assert exchanger(*ends).in_shells(20.5) == network
    assert network.in_shells(None) == exchanger(*ends)


def test_the_check_refuses_a_countercurrent_area():
    plain = exchanger(150, 100, 50, 100)
    check = replace(plain, problem=plain.problem.replace(shells=100)).check()
    assert "in 1 shell it needs 49.858" in check.physics[0]


def test_the_setting_keeps_what_it_leaves_out():
    problem = exchanger(150, 100, 50, 100).problem.replace(shells={"max_area": 9, "xp": 0.8})
    assert problem.replace(shells=500).shells == hen.Shells(500, 0.8)
    assert problem.replace(shells={"xp": 0.7}).shells == hen.Shells(9, 0.7)
    assert problem.replace(shells=hen.Shells(500)).shells == hen.Shells(500, 0.9)
    assert problem.replace(shells=None).shells is None


@pytest.mark.parametrize(
    "shells", [0, True, "500", {"xp": 0.8}, {"area": 1}, {"max_area": 9, "xp": 1}]
)
def test_bad_shells(shells):
    with pytest.raises(hen.InputError, match=r"^shells: "):
        hen.load("faria_2").replace(shells=shells)
