"""After any change of data, a Block solves like one built afresh, or is refused."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from relaxing import RELAXATIONS, relax

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model

PROBLEM = hen.load("faria_1", mean="arithmetic")


def optimum(m):
    results = pyo.SolverFactory("hen.global").solve(m, workers=1)
    pyo.assert_optimal_termination(results)
    return results.problem.upper_bound


def bigm(m):
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    return m


def exchanger(flow=4, hot=400, kind=pyo.Param, **arguments):
    m = pyo.ConcreteModel()
    for name, amount in (("flow", flow), ("hot", hot)):
        if kind is pyo.Param:
            m.add_component(name, pyo.Param(initialize=amount, mutable=True))
        else:
            m.add_component(name, pyo.Var(bounds=(amount / 2, 1.1 * amount), initialize=amount))
            m.component(name).fix()
    ends = {"hot_in": m.hot, "hot_out": (310, 400), "cold_in": 300, "cold_out": (300, 400)}
    cost = hen.Cost(fixed=0, area=100)
    given = ends | {"hot_fcp": m.flow, "cold_fcp": 10, "cost": cost, "mean": "arithmetic"}
    m.x = hen.ExchangerBlock(u=0.5, emat=10, **given | arguments)
    m.cost = pyo.Objective(expr=m.x.capital_cost - 80 * m.x.duty)
    return m


def by_hand(flow, hot, hot_out=310):
    """Heat pays for its area, so the hot side leaves as cold as it may."""
    duty = flow * (hot - hot_out)
    return 100 * duty / (0.5 * (hot - 300 - duty / 10 + hot_out - 300) / 2) - 80 * duty


@pytest.mark.parametrize("optional", [False, True])
def test_a_lone_exchanger_follows_its_params(optional):
    m = exchanger(optional=optional).clone()
    for flow, hot in ((8, 400), (4, 410), (2, 380)):
        m.flow, m.hot = flow, hot
        assert optimum(m) == pytest.approx(by_hand(flow, hot), rel=2e-4)


def test_a_lone_exchanger_follows_its_vars():
    m = exchanger(kind=pyo.Var)
    m.flow.fix(4.3)
    assert optimum(m) == pytest.approx(by_hand(4.3, 400), rel=2e-4)
    m.hot.unfix()
    assert optimum(m) == pytest.approx(by_hand(4.3, 440), rel=2e-4)
    m.hot.setub(470)
    assert optimum(m) == pytest.approx(by_hand(4.3, 470), rel=2e-4)
    m.hot.setub(None)
    with pytest.raises(hen.InputError, match="exchanger x: 'hot_in' is unbounded; give hot"):
        optimum(m)


def test_a_lone_exchanger_follows_its_own_ranges_and_keeps_a_users_bound():
    m = exchanger(hot_out=(350, 400), hot_fcp=(2, 4))
    m.x.hot_out.setlb(320)
    m.x.hot_fcp.setub(5)
    assert optimum(m) == pytest.approx(by_hand(5, 400, 320), rel=2e-4)
    m.x.duty.setub(100)
    m.hot = 420
    optimum(m)
    assert m.x.duty.value == pytest.approx(100)


def test_assembled_parts_follow_one_another():
    m = pyo.ConcreteModel()
    m.supply, m.flow = (pyo.Param(initialize=amount, mutable=True) for amount in (590, 5))
    m.hot = hen.StreamBlock(stream=PROBLEM.stream("H1"), stages=1, supply=m.supply, fcp=m.flow)
    ends = {"hot_in": m.hot.temperature[2], "hot_out": (370, 700), "cold_in": 290, "cold_out": 300}
    m.cooler = hen.ExchangerBlock(u=1, duty=m.flow * (m.supply - 370), **ends)
    m.first = hen.StageBlock(stage=1, streams={"H1": m.hot}, units={})
    units = {("H1", "water"): m.cooler}
    m.last = hen.StageBlock(stage=2, streams={"H1": m.hot}, units=units, mixing="non-isothermal")
    m.water = hen.UtilityBlock(problem=PROBLEM, utility="water", units=[m.cooler])
    m.cost = pyo.Objective(expr=m.water.cost)
    for supply, flow in ((590, 5), (650, 9), (500, 2)):
        m.supply, m.flow = supply, flow
        assert optimum(m) == pytest.approx(60 * flow * (supply - 370))
        assert m.cooler.hot_flow.bounds == (0, flow)


@pytest.mark.parametrize("by_hand_first", [False, True])
def test_a_big_m_takes_narrower_data_and_refuses_wider(by_hand_first):
    m = bigm(exchanger(optional=True))
    for flow in (3, 4):
        m.flow = flow
        assert optimum(m) == pytest.approx(by_hand(flow, 400), rel=2e-4)
    m.flow = 8
    with pytest.raises(hen.InputError, match="changed after it was transformed"):
        m.x.update_bounds() if by_hand_first else optimum(m)


def test_a_tightened_lone_exchanger_follows_its_params():
    m = relax(exchanger(), "tighten_bounds")
    m.flow = 8
    assert optimum(m) == pytest.approx(by_hand(8, 400), rel=2e-4)


def unit_of(m):
    return m.hen.exchanger["H1", "C1", 1]


def temperature(m):
    return m.hen.stream["H1"].temperature[2]


NARROW_THEN_WIDE = {
    "duty": (lambda m: unit_of(m).duty.setub(300), lambda m: unit_of(m).duty.setub(975)),
    "temperature": (lambda m: temperature(m).setlb(520), lambda m: temperature(m).setlb(370)),
    "fixed": (lambda m: unit_of(m).duty.fix(300), lambda m: unit_of(m).duty.unfix()),
    "param": (lambda m: unit_of(m).duty.setub(m.cap), lambda m: m.cap.set_value(975)),
    "data": (lambda m: m.hen.stream["H1"].fcp.fix(2), lambda m: m.hen.stream["H1"].fcp.fix(5)),
}


def widened(change, *names, then=lambda m: m):
    m = build_model(PROBLEM)
    m.cap = pyo.Param(initialize=300, mutable=True)
    narrow, widen = NARROW_THEN_WIDE[change]
    narrow(m)
    widen(then(relax(m, *names)))
    return m


@pytest.fixture(scope="module")
def best():
    return hen.synthesize(PROBLEM, workers=1).tac


@pytest.mark.parametrize("change", NARROW_THEN_WIDE)
def test_a_tightening_goes_with_its_premises(change, best):
    assert optimum(widened(change, "tighten_bounds")) == pytest.approx(best, rel=2e-4)
    with pytest.raises(hen.InputError, match="changed after"):
        optimum(widened(change, "tighten_bounds", then=bigm))


def test_a_tightening_goes_when_a_bound_that_is_a_param_falls():
    m = build_model(PROBLEM)
    m.cap = pyo.Param(initialize=5000, mutable=True)
    unit_of(m).duty.setub(m.cap)
    relax(m, "tighten_bounds").cap = 300
    optimum(m)
    assert unit_of(m).duty.value == pytest.approx(300)


def test_a_tightening_makes_room_for_a_later_constraint():
    m = relax(build_model(PROBLEM), "tighten_bounds")
    spare = 1.5 * unit_of(m).area.ub
    m.spare = pyo.Constraint(expr=unit_of(m).area >= spare)
    optimum(m)
    assert unit_of(m).area.value == pytest.approx(spare)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_an_unchanged_model_is_not_refused(transformation, best):
    m = relax(build_model(PROBLEM), "envelope", "tighten_bounds")
    pyo.TransformationFactory(transformation).apply_to(m)
    unit_of(m).duty.setlb(10)
    assert optimum(m) == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("name", RELAXATIONS)
def test_estimators_are_refused_after_a_bound_widens_until_they_are_rebuilt(name, best):
    m = widened("duty", "tighten_bounds", name)
    with pytest.raises(hen.InputError, match=f"range of .*duty changed .* apply hen.{name} again"):
        optimum(m)
    assert optimum(relax(m, name)) <= best * (1 + 1e-6)


def test_a_load_has_bounds_for_a_disjunction_and_they_follow_the_data():
    m = build_model(PROBLEM)
    m.hen.stream["C1"].fcp.fix(30)
    load = m.hen.utility_load["steam"]
    m.tariff = Disjunction(expr=[[load <= 4000], [load >= 8000]])
    optimum(m)
    assert pyo.value(load) == pytest.approx(8000)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("name", ["duty", "area"])
def test_a_bound_widened_after_a_gdp_transformation_is_refused(transformation, name):
    m = build_model(PROBLEM)
    variable = m.hen.exchanger["H1", "C1", 1].component(name)
    variable.setub(20)
    pyo.TransformationFactory(transformation).apply_to(m)
    variable.setub(10)
    assert optimum(m) > 0 and variable.value <= 10
    variable.setub(30)
    with pytest.raises(hen.InputError, match=f"{name} was widened"):
        optimum(m)
