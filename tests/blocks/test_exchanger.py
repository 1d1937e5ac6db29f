import math

import pyomo.environ as pyo
import pytest

import pyomo_hen as hen
from pyomo_hen.core.means import MEANS

ENDS = {"hot_in": 400, "hot_out": 350, "cold_in": 300, "cold_out": (300, 400)}


def lone(**arguments):
    m = pyo.ConcreteModel()
    m.unit = hen.ExchangerBlock(**{"u": 0.5, **ENDS, "hot_fcp": 4, "cold_fcp": 10, **arguments})
    m.cost = pyo.Objective(expr=m.unit.capital_cost)
    return m


def solve(m):
    return pyo.SolverFactory("hen.global").solve(m).solver.termination_condition


@pytest.mark.parametrize("mean", MEANS)
def test_a_lone_unit_is_sized_as_by_hand(mean):
    m = lone(mean=mean, cost=hen.Cost(1000, 100, 0.6, annualization=0.5))
    assert solve(m) == "optimal"
    area = 200 / (0.5 * MEANS[mean](80, 50))
    assert m.unit.cold_out.value == pytest.approx(320)
    assert m.unit.area.value == pytest.approx(area, rel=1e-4)
    assert pyo.value(m.cost) == pytest.approx(500 + 50 * area**0.6, rel=1e-4)


def test_equal_approaches_have_their_own_log_mean():
    m = lone(cold_fcp=4)
    solve(m)
    assert m.unit.area.value == pytest.approx(200 / (0.5 * 50), rel=1e-4)


def test_emat_holds():
    assert solve(lone(emat=51)) == "infeasible"


@pytest.mark.parametrize(("price", "exists"), [(1, 0), (100, 1)])
def test_an_optional_unit_exists_where_it_pays(price, exists):
    m = lone(hot_out=(350, 400), optional=True, cost=hen.Cost(1000, 10), mean="chen")
    m.cost.expr -= price * m.unit.duty
    solve(m)
    assert (m.unit.exists.value, m.unit.present.indicator_var.value) == (exists, bool(exists))
    assert m.unit.duty.value == pytest.approx(200 * exists, abs=1e-3)


def test_a_temperature_can_be_an_expression():
    m = pyo.ConcreteModel()
    m.t = pyo.Var(bounds=(190, 210))
    m.unit = hen.ExchangerBlock(u=1, **ENDS | {"hot_in": 2 * m.t}, hot_fcp=1, mean="arithmetic")
    m.cost = pyo.Objective(expr=m.unit.duty)
    solve(m)
    assert m.unit.hot_in.bounds == (380, 420)
    assert (m.t.value, m.unit.duty.value) == pytest.approx((190, 30))


def test_states_name_what_a_relaxation_needs():
    m = lone(cold_fcp=(5, 10)).clone()
    (state,) = m.unit.states
    assert state.duty is m.unit.duty and state.sizing is m.unit.sizing
    assert state.cold.balance is m.unit.cold_balance
    assert (state.hot.fcp_bounds, state.cold.fcp_bounds) == ((4, 4), (5, 10))


def test_the_area_has_no_bound_where_none_is_valid():
    assert lone(mean="arithmetic", cold_in=(300, 350)).unit.area.ub is None
    assert math.isfinite(lone(mean="lmtd", cold_in=(300, 350)).unit.area.ub)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"u": -1}, "'u' must be greater"),
        ({"mean": "log"}, "'mean' cannot be"),
        ({"hot_in": (400, 300)}, "'hot_in' range"),
        ({"hot_in": math.nan}, "'hot_in' must be a finite"),
        ({"hot_fcp": -2}, "'hot_fcp' must be positive"),
        ({"duty": (-5, 5)}, "'duty' cannot be negative"),
        ({"hot_fcp": None, "cold_fcp": None, "optional": True}, "largest duty"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(hen.InputError, match=f"exchanger unit: .*{words}"):
        lone(**arguments)
