import numpy as np
import pytest
from trade_offs import SEARCH, recovery, recovery_by_hand

import pyomo_hen as hen
from pyomo_hen.studies.jobs import carried, with_best_of


def least(most=950, price=80):
    return recovery_by_hand(np.linspace(0, most, 20001), price)[0].min()


def test_emat_by_hand():
    study = hen.sweep(recovery(), "emat", [45, 5, 35, 60, 5], **SEARCH)
    assert study.values == (5, 35, 45, 60)
    costs = [least(1000 - 10 * emat) for emat in (5, 35, 45)]
    assert [point.tac for point in study.points[:3]] == pytest.approx(costs, rel=1e-4)
    assert study.points[3].status == "infeasible"
    assert study.notes[0].startswith("At emat 60: ")
    assert list(study.to_dataframe().tac.isna()) == [False, False, False, True]


def test_a_price_by_hand():
    study = hen.sweep(recovery(), "price:steam", np.array([20, 80, 300]), **SEARCH)
    costs = [least(price=price) for price in study.values]
    assert [point.tac for point in study.points] == pytest.approx(costs, rel=1e-4)


def test_stages_by_the_papers_optimum():
    study = hen.sweep("faria_2", "stages", range(1, 3), **SEARCH)
    assert [point.problem.stages for point in study.points] == [1, 2]
    assert study.points[0].tac > study.points[1].tac == pytest.approx(154_995, rel=1e-4)


def test_a_neighbours_network_is_taken_only_where_it_fits():
    network = hen.synthesize(recovery(), **SEARCH).network
    assert carried(network, recovery(emat=45)) is None
    empty = hen.Result(recovery(stages=3), "unknown", lower_bound=1.0)
    result = with_best_of(empty, [network], 1e-4)
    assert (result.status, result.tac) == ("feasible", pytest.approx(network.tac))
    assert result.problem.stages == 3 and result.network.check()


@pytest.mark.parametrize(
    ("parameter", "values", "message"),
    [
        ("price:stem", [1], "did you mean 'price:steam'"),
        ("stages", [1.5], "whole number"),
        ("emat", [-1], "at least 0"),
        ("emat", [], "1 to 200 values"),
        ("emat", 5, "list of numbers"),
    ],
)
def test_bad_input(parameter, values, message):
    with pytest.raises(hen.InputError, match=message):
        hen.sweep(recovery(), parameter, values)
