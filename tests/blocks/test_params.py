"""Prices, U and cost terms as mutable Params, and the arguments of indexed Blocks."""

import pickle
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from relaxing import relax, solve

import pyomo_hen as hen

PROBLEM = hen.load("faria_1")
solver = pyo.SolverFactory("hen.global")


def stated(price=80, h=0.2, u=0.3, fixed=5500, area=150, exponent=1.0):
    """The same problem as `linked`, in plain numbers."""
    return PROBLEM.replace(
        streams=[replace(s, h=h) if s.name == "C1" else s for s in PROBLEM.streams],
        utilities=[replace(s, price=price) if s.name == "steam" else s for s in PROBLEM.utilities],
        cost=replace(PROBLEM.cost, fixed=fixed, area=area, exponent=exponent),
        matches=[hen.Match("H1", "C1", u=u)],
    )


def linked(m=None):
    m = pyo.ConcreteModel() if m is None else m
    start = {"price": 80, "h": 0.2, "u": 0.3, "fixed": 5500, "area": 150, "exponent": 1.0}
    m.p = pyo.Param(list(start), initialize=start, mutable=True)
    m.hen = hen.NetworkBlock(
        problem=PROBLEM,
        streams={"C1": {"h": m.p["h"]}},
        utilities={"steam": {"price": m.p["price"]}},
        cost={name: m.p[name] for name in ("fixed", "area", "exponent")},
        matches={("H1", "C1"): {"u": m.p["u"]}},
    )
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost)
    return m


def test_each_solve_takes_the_present_values():
    m, values = linked(), {}
    for change in (
        {"price": 400, "fixed": 0},
        {"h": 0.01, "u": 0.02},
        {"exponent": 0.6, "area": 900},
    ):
        m.p.store_values(change)
        values |= change
        pyo.assert_optimal_termination(solver.solve(m))
        assert pyo.value(m.cost) == pytest.approx(hen.synthesize(stated(**values)).tac, rel=2e-4)
        network = m.hen.network()
        assert network.check()
        assert network.tac == pytest.approx(pyo.value(m.cost), rel=1e-6)


def test_a_copy_has_its_own_params_and_scip_reads_them():
    m = linked()
    copy = pickle.loads(pickle.dumps(m)).clone()
    copy.p["price"], copy.p["u"] = 300, 0.05
    copy.hen.update_bounds()
    assert solve(copy) == pytest.approx(hen.synthesize(stated(price=300, u=0.05)).tac, rel=2e-4)
    assert m.hen.current_problem().sides["steam"].price == 80


def test_estimators_are_refused_after_a_param_changed_until_they_are_rebuilt():
    m = relax(linked(), "envelope")
    m.p["u"] = 3.0
    with pytest.raises(hen.InputError, match=r"p\[u\]"):
        solver.solve(m)
    optimum = hen.synthesize(stated(u=3.0)).tac
    assert 0.5 * optimum < solve(relax(m, "envelope")) <= optimum


def test_reading_the_problem_between_two_changes_leaves_no_trace():
    m = linked()
    m.p["u"] = 0.01
    assert m.hen.current_problem().sizing("H1", "C1").u == 0.01
    m.p["u"] = 0.3
    assert solve(relax(m, "envelope")) == pytest.approx(solve(relax(linked(), "envelope")))


def test_a_named_expression_is_followed_like_a_param():
    m = pyo.ConcreteModel()
    m.price, m.fixed = pyo.Expression(expr=80), pyo.Expression(expr=100)
    cost = {"heater": {"fixed": m.fixed}}
    m.hen = hen.NetworkBlock(problem=PROBLEM, utilities={"steam": {"price": m.price}}, cost=cost)
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost)
    m.price.set_value(400), m.fixed.set_value(7e4)
    network = solver.solve(m).hen.network
    assert (network.problem.sides["steam"].price, network.problem.cost.heater.fixed) == (400, 7e4)
    assert network.tac == pytest.approx(pyo.value(m.cost))


def test_a_lone_exchanger_and_a_lone_utility_follow_their_params():
    m = pyo.ConcreteModel()
    m.u, m.per_m2, m.price = (pyo.Param(initialize=1.0, mutable=True) for _ in range(3))
    ends = {"hot_in": 400, "hot_out": 350, "cold_in": 300, "cold_out": 320}
    cost = {"fixed": 7, "area": m.per_m2}
    m.unit = hen.ExchangerBlock(u=m.u, duty=130, mean="arithmetic", cost=cost, **ends)
    m.water = hen.UtilityBlock(problem=PROBLEM, utility="water", units=[m.unit], price=m.price)
    m.cost = pyo.Objective(expr=m.unit.capital_cost + m.water.cost)
    m.u, m.per_m2, m.price = 0.01, 3, 2
    solver.solve(m)
    assert pyo.value(m.cost) == pytest.approx(7 + 3 * 130 / 0.01 / 65 + 2 * 130, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "level", "message"),
    [("u", 0, "match H1-C1: 'u'"), ("exponent", 1.5, "'exponent'"), ("fixed", -1, "'fixed'")],
)
def test_a_param_is_checked_like_a_number(name, level, message):
    m = linked()
    m.p[name] = level
    with pytest.raises(hen.InputError, match=message):
        solver.solve(m)


def test_what_shapes_the_block_cannot_change():
    m = pyo.ConcreteModel()
    m.emat, m.free = pyo.Param(initialize=10, mutable=True), pyo.Var(bounds=(1, 2))
    m.hen = hen.NetworkBlock(problem=PROBLEM, emat=m.emat)
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost)
    m.emat = 5
    with pytest.raises(hen.InputError, match=r"'emat' has changed.*build it again"):
        solver.solve(m)
    with pytest.raises(hen.InputError, match="'price' must be one number, Param or fixed Var"):
        m.other = hen.NetworkBlock(problem=PROBLEM, utilities={"steam": {"price": m.free}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"utilities": {"staem": {"price": 5}}}, "no such utility; did you mean 'steam'"),
        ({"cost": {"fix": 5}}, "cost: .*'fix'"),
        ({"emta": 5}, "'emta'.*'emat'"),
        ({"h": 1}, "go with 'heaters'"),
    ],
)
def test_a_slip_in_a_setting_is_named(arguments, message):
    with pytest.raises(hen.InputError, match=message):
        pyo.ConcreteModel().hen = hen.NetworkBlock(problem=PROBLEM, **arguments)


def test_an_abstract_model_takes_its_params_from_data():
    m = pyo.AbstractModel()
    m.price = pyo.Param(mutable=True)
    m.hen = hen.NetworkBlock(problem=PROBLEM, utilities=lambda m: {"steam": {"price": m.price}})
    instance = m.create_instance({None: {"price": {None: 123}}})
    assert instance.hen.problem.sides["steam"].price == 123


def test_indexed_blocks_take_arguments_by_index_by_rule_or_from_a_component():
    m = pyo.ConcreteModel()
    m.sites = pyo.Set(initialize=["north", "south"])
    m.price = pyo.Param(m.sites, initialize={"north": 50, "south": 90}, mutable=True)
    m.flow = pyo.Var(m.sites, bounds=(11, 12), dense=False)
    m.hen = hen.NetworkBlock(
        m.sites,
        problem={"north": PROBLEM, "south": hen.load("faria_2")},
        stages=lambda m, site: 1 + (site == "south"),
        emat={"south": 15},
        utilities={"steam": {"price": m.price}},
        streams={"H1": {"fcp": m.flow}},
    )
    assert m.hen["south"].stream["H1"].spans(None)["fcp"] == (11, 12)
    found = [(b.problem.name, b.problem.stages, b.problem.emat) for b in m.hen.values()]
    assert found == [("faria_1", 1, PROBLEM.emat), ("faria_2", 2, 15)]
    assert [block.problem.sides["steam"].price for block in m.hen.values()] == [50, 90]
    with pytest.raises(hen.InputError, match="'emat' is given by index, but 'west' is no index"):
        m.wrong = hen.NetworkBlock(m.sites, problem=PROBLEM, emat={"south": 15, "west": 5})
    with pytest.raises(hen.InputError, match=r"write NetworkBlock\(problem=problem\)"):
        hen.NetworkBlock(PROBLEM)
