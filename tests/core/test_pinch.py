import numpy as np
import pytest
from random_problems import random_problem

import pyomo_hen as hen


def problem(*streams, emat=10):
    return hen.Problem(streams=streams, emat=emat)


def test_four_streams_by_hand():
    # Above 590/580 K, C1 takes 15 * 70 kW and H1 gives 10 * 60 kW.
    targets = hen.pinch_targets(hen.load("faria_2"))
    assert (targets.hot_utility, targets.cold_utility) == pytest.approx((450, 2100))
    assert targets.pinches == ((590, 580),)
    assert targets.hot_composite[-1] == pytest.approx((7200, 650))
    assert targets.cold_composite[-1] == pytest.approx((7650, 650))


def test_phase_changes_exchange_at_exactly_emat():
    condensing = hen.Stream("H", 400, 400, duty=100, kind="hot")
    boiling = hen.Stream("C", 390, 390, duty=60, kind="cold")
    targets = hen.pinch_targets(problem(condensing, boiling))
    assert (targets.hot_utility, targets.cold_utility, targets.pinch) == (0, 40, None)
    assert hen.pinch_targets(problem(condensing, boiling, emat=11)).hot_utility == 60


def test_a_free_outlet_helps_each_target():
    targets = hen.pinch_targets(
        problem(hen.Stream("H", 500, (350, 450), fcp=1), hen.Stream("C", 300, 400, fcp=1))
    )
    assert (targets.hot_utility, targets.cold_utility) == (0, 0)


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_a_fine_cascade(seed):
    case = random_problem(seed, 3, 3)
    levels = np.arange(250, 700, 0.005)
    net = sum(
        s.fcp * np.clip(s.supply - np.maximum(levels + case.emat, s.target), 0, None)
        if s.is_hot
        else -s.fcp * np.clip(s.target - np.maximum(levels, s.supply), 0, None)
        for s in case.streams
    )
    targets = hen.pinch_targets(case)
    assert targets.hot_utility == pytest.approx(-net.min(), abs=1e-3)
    assert targets.cold_utility == pytest.approx(net[0] - net.min(), abs=1e-3)
