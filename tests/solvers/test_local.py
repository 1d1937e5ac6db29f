"""The local NLP, against hand calculations and against SCIP with the integers fixed."""

import signal

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port
from random_problems import random_problem
from random_rows import KINDS, Draw

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers import incumbent, reduced
from pyomo_hen.solvers.local import LocalNlp
from pyomo_hen.solvers.models import current_values, every, minimised, violations
from pyomo_hen.solvers.scip import Solution, solve_with_scip

MATCH, HEATER, COOLER = ("H", "C", 1), ("steam", "C", 0), ("H", "water", 2)


def pair(exponent=1.0, area=100, **design):
    """Equal flows: a match of q kW has both approaches at 150 - q / 10, and U is 0.5."""
    return hen.Problem(
        streams=[
            hen.Stream("H", supply=450, target=320, fcp=10, h=1),
            hen.Stream("C", supply=300, target=460, fcp=10, h=1),
        ],
        utilities=[
            hen.Utility("steam", "hot", 600, 600, h=1, price=90),
            hen.Utility("water", "cold", 280, 290, h=1, price=10),
        ],
        cost=hen.Cost(fixed=0, area=area, exponent=exponent),
        emat=30,
        design=hen.Design(**{"stages": 1, "mean": "chen", **design}),
    )


def load(block, duty=600):
    duties = {MATCH: [duty], HEATER: [1600 - duty], COOLER: [1300 - duty]}
    block.load_network(hen.Network.from_duties(block.current_problem(), duties))


def model_of(problem=None, **streams):
    m = pyo.ConcreteModel()
    m.hen = hen.NetworkBlock(problem=problem or pair(), streams=streams)
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost)
    return m


def local(m):
    return LocalNlp(m, Monitor(Options(time_limit=600)))


def solved(m):
    nlp = local(m)
    assert nlp.solve() and not list(violations(m))
    return nlp


def state_of(m):
    rows = [row.active for row in every(m, pyo.Constraint)]
    return rows, [(v.name, v.value, v.bounds, v.fixed) for v in every(m, pyo.Var)]


def by_scip(m):
    copy = m.clone()
    for v in every(copy, pyo.Var):
        if v.is_integer():
            v.fix()
    return solve_with_scip(copy, Monitor(Options(time_limit=60)), gap=1e-5).value


@pytest.fixture(autouse=True)
def quiet(capfd, caplog):
    yield
    assert "pounce" not in "".join(capfd.readouterr()).lower()
    assert not caplog.get_records("call")


@pytest.mark.parametrize("mixing", ["no-splits", "isothermal", "non-isothermal"])
@pytest.mark.parametrize("mean", ["lmtd", "chen", "paterson", "arithmetic"])
def test_cheap_area_takes_a_match_to_emat(mixing, mean):
    m = model_of(pair(0.6, mixing=mixing, mean=mean))
    load(m.hen)
    solved(m)
    assert m.hen.exchanger[MATCH].duty.value == pytest.approx(1200, rel=1e-6)
    assert m.hen.exchanger[MATCH].area.value == pytest.approx(1200 / (0.5 * 30), rel=1e-6)


@pytest.mark.parametrize("exponent", [0.6, 1])
@pytest.mark.parametrize("mixing", ["isothermal", "non-isothermal"])
def test_a_unit_that_does_not_pay_ends_with_nothing(exponent, mixing):
    m = model_of(pair(exponent, mixing=mixing))
    unit = m.hen.exchanger[MATCH]
    m.cost.expr += 200 * unit.duty
    load(m.hen)
    solved(m)
    assert unit.exists.value == 1 and unit.duty.value < 1e-4 and unit.area_cost.value < 1e-2


def test_a_unit_with_no_duty_can_grow():
    m = model_of(pair(0.6))
    load(m.hen, 0.0)
    unit = m.hen.exchanger[MATCH]
    unit.present.indicator_var.value, unit.absent.indicator_var.value = True, False
    m.steam = pyo.Constraint(expr=m.hen.utility_load["steam"] <= 1000)
    solved(m)
    assert unit.duty.value == pytest.approx(1200, rel=1e-6)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_users_rows_hold_in_any_units(sense, unit):
    m = model_of(pair(area=0))
    m.cost.set_value(int(sense) * m.hen.total_annual_cost)
    m.cost.sense = sense
    m.heat = pyo.Var()
    m.link = pyo.Constraint(expr=m.heat / unit - m.hen.exchanger[MATCH].duty == 0)
    m.cap = pyo.Constraint(expr=m.heat <= 500 * unit)
    m.loose = pyo.Constraint(expr=m.hen.utility_load["steam"] <= 1500)
    load(m.hen)
    solved(m)
    assert minimised(m.cost) == pytest.approx(90 * 1100 + 10 * 800)
    assert m.heat.value == pytest.approx(500 * unit)


@pytest.mark.parametrize(
    ("rule", "duty"),
    [
        (lambda unit: unit.area <= 40, 1000),
        (lambda unit: unit.capital_cost <= 100 * 40**0.6, 1000),
        (lambda unit: unit.hot_end >= 70, 800),
    ],
)
def test_rows_on_a_unit(rule, duty):
    m = model_of(pair(0.6))
    m.rule = pyo.Constraint(expr=rule(m.hen.exchanger[MATCH]))
    load(m.hen, 1150)
    solved(m)
    assert m.hen.exchanger[MATCH].duty.value == pytest.approx(duty, rel=1e-6)


def test_it_follows_params_fixed_values_and_bounds():
    m = model_of()
    m.most, m.less = pyo.Param(initialize=700, mutable=True), pyo.Var(bounds=(0, 100))
    duty = m.hen.exchanger[MATCH].duty
    m.cap = pyo.Constraint(expr=duty <= m.most - m.less)
    load(m.hen)
    nlp = local(m)
    for change, expected in (
        (lambda: None, 700),
        (lambda: m.most.set_value(900), 900),
        (lambda: m.less.fix(50), 850),
        (lambda: duty.setub(400), 400),
    ):
        change()
        assert nlp.solve() and duty.value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_free_data_end_at_a_point_that_needs_no_correction(seed, monkeypatch):
    problem = random_problem(seed, varied=True)
    first = problem.streams[0]
    flow = "duty" if first.changes_phase else "fcp"
    data = {"supply": (first.supply - 5, first.supply + 5)}
    data[flow] = (0.8 * getattr(first, flow), 1.2 * getattr(first, flow))
    m = model_of(problem, **{first.name: data})
    m.hen.load_network(hen.synthesize(problem, gap=0.2, workers=1).network)
    start = minimised(m.cost)
    solved(m)
    monkeypatch.setattr(incumbent, "correct", None)
    best = incumbent.Incumbent(m, Monitor(Options()))
    best.take(Solution(minimised(m.cost), values=current_values(m)))
    assert best.value < start


def test_periods():
    m = model_of(problem := hen.load("chen_hung_periods"))
    network = hen.synthesize(problem, gap=0.5, workers=1).network
    m.hen.load_network(network)
    for unit in m.hen.exchanger.values():
        unit.area.set_value(2 * unit.area.value, skip_validation=True)
    solved(m)
    assert pyo.value(m.cost) <= network.tac * (1 + 1e-6) and m.hen.network().check()


@pytest.mark.parametrize("seed", [*range(len(KINDS)), 37])
def test_rows_in_wild_units(seed):
    draw = Draw(seed)
    plain, _ = draw.build(scaled=False)
    best = solve_with_scip(plain, Monitor(Options(time_limit=60)))
    best.load()
    m, quantities = draw.build(scaled=True)
    m.hen.load_network(hen.synthesize(draw.problem, workers=1).network)
    for theirs, ours in zip(every(plain, pyo.Var), every(m, pyo.Var), strict=True):
        if ours.is_integer() and best.values:
            ours.value = theirs.value
    assert local(m).solve() == bool(best.values)
    if best.values:
        assert minimised(m.objective) == pytest.approx(best.value, rel=2e-4)
        assert not list(draw.breaches(m, quantities))


@pytest.mark.parametrize(
    "names",
    [
        "gdp.bigm",
        "gdp.hull",
        "hen.linear",
        "hen.envelope hen.thermodynamic gdp.hull",
        "hen.partition gdp.bigm",
    ],
)
def test_after_transformations(names):
    m = model_of(pair(0.8, area=1500, stages=1), H={"fcp": (9, 11)})
    m.cost.expr += 1e4 * (m.hen.stream["H"].fcp - 10) ** 2
    for name in names.split():
        pyo.TransformationFactory(name).apply_to(m)
    load(m.hen)
    solved(m)
    assert minimised(m.cost) == pytest.approx(by_scip(m), rel=1e-4)


@pytest.mark.parametrize("transformation", [None, "gdp.bigm", "gdp.hull"])
def test_networks_side_by_side_and_in_a_disjunct(transformation):
    m = model_of(pair(0.6))
    m.built, m.bought = Disjunct(), Disjunct()
    m.built.hen = hen.NetworkBlock(problem=pair(0.6))
    m.choice = Disjunction(expr=[m.built, m.bought])
    m.cost.expr += 2 * m.built.hen.total_annual_cost
    duties = [block.exchanger[MATCH].duty for block in (m.hen, m.built.hen)]
    m.shared = pyo.Constraint(expr=sum(duties) <= 2000)
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m, assume_fixed_vars_permanent=True)
    m.built.indicator_var.value, m.bought.indicator_var.value = True, False
    load(m.hen)
    load(m.built.hen)
    solved(m)
    assert [duty.value for duty in duties] == pytest.approx([800, 1200], rel=1e-6)


def test_a_lone_exchanger():
    m = pyo.ConcreteModel()
    ends = {"hot_in": 450, "hot_out": (300, 450), "cold_in": 300, "cold_out": (300, 450)}
    m.unit = hen.ExchangerBlock(u=0.5, hot_fcp=10, cold_fcp=10, **ends)
    m.profit = pyo.Objective(expr=m.unit.duty - 3 * m.unit.area, sense=pyo.maximize)
    solved(m)
    # The area is 20 q / (1500 - q), whose slope is 1 / 3 at q = 1200.
    assert m.unit.duty.value == pytest.approx(1200, rel=1e-5)


def test_sets_switches_and_repeated_equations_with_no_network():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 5), initialize={0: 0, 1: 1, 2: 0})
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.on, m.size = pyo.Var(domain=pyo.Binary, initialize=0), pyo.Var(bounds=(0, 9), initialize=1)
    m.switch = pyo.Constraint(expr=m.size <= 9 * m.on)
    m.y = pyo.Var()
    m.same = pyo.Constraint(range(1, 4), rule=lambda m, k: k * m.y == k * m.x[1])
    m.cost = pyo.Objective(expr=sum((x - 2) ** 2 for x in m.x.values()) + m.size**0.6)
    solved(m)
    assert [v.value for v in (*m.x.values(), m.y, m.size)] == pytest.approx([0, 2, 0, 2, 0])


@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda x: x, 0),
        (lambda x: x - 3 * pyo.log(x), 3),
        (lambda x: x - 2 * pyo.sqrt(x), 1),
        (lambda x: pyo.Expr_if(x >= 1, (x - 2) ** 2, 3 - 2 * x), 2),
        (lambda x: pyo.floor(x) + x, 0),
        (lambda x: MaxExpression((x, 0.0)), 0),
    ],
)
def test_one_variable_from_its_bound(cost, best):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1e9), initialize=0)
    m.cost = pyo.Objective(expr=cost(m.x))
    assert solved(m).solve_flowsheet() and m.x.value == pytest.approx(best, abs=1e-4)


def train(count):
    """Reactors in series feed the hot stream. Their variables have no values."""
    m = model_of(H={"supply": (420, 480), "fcp": (8, 12)})
    steps = range(1, count + 1)
    m.left = pyo.Var(range(count + 1), bounds=(0, 1e-3))
    m.temperature = pyo.Var(range(count + 1), bounds=(300, 600))
    m.rate, m.volume = pyo.Var(steps, bounds=(0, None)), pyo.Var(bounds=(1e3, 1e6))
    m.flow = pyo.Var(bounds=(8, 12))
    m.left[0].fix(1e-3)
    m.temperature[0].fix(400)
    m.rows = pyo.ConstraintList()
    for k in steps:
        m.rows.add(pyo.log(m.rate[k] / m.left[k]) == 2 - 4000 / m.temperature[k])
        m.rows.add(m.flow * (m.left[k - 1] - m.left[k]) == m.volume / count * m.rate[k])
        m.rows.add(m.temperature[k] == m.temperature[k - 1] + 8e4 * (m.left[k - 1] - m.left[k]))
    m.outlet = Port(initialize={"temperature": m.temperature[count], "fcp": m.flow})
    m.arc = Arc(source=m.outlet, destination=m.hen.stream["H"].inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    m.cost.expr += 2 * m.volume + 1e7 * m.flow * m.left[count]
    return m


def test_a_long_flowsheet_from_no_values():
    m = train(100)
    nlp, stream = local(m), m.hen.stream["H"]
    assert nlp.solve_flowsheet([(stream.supply, 450, 60), (2 * m.flow, 20, 8)])
    assert (m.temperature[100].value, stream.fcp.value) == pytest.approx((450, 10), rel=1e-5)
    load(m.hen)
    start = minimised(m.cost)
    assert nlp.solve() and not list(violations(m)) and minimised(m.cost) < start


@pytest.mark.parametrize("transformation", [None, "gdp.bigm", "gdp.hull"])
def test_the_flowsheet_leaves_the_network_out(transformation):
    m = model_of(H={"supply": (400, 500), "target": (300, 480), "fcp": (5, 15)})
    stream = m.hen.stream["H"]
    m.line = pyo.Constraint(expr=stream.inlet.temperature + 10 * stream.fcp == 570)
    m.impossible = pyo.Constraint(expr=m.hen.utility_load["steam"] <= -1)
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m)
    nlp, inside = local(m), state_of(m.hen.exchanger[MATCH])
    assert nlp.solve_flowsheet([(stream.supply, 450, 100), (stream.fcp, 10, 10)])
    assert (stream.supply.value, stream.fcp.value) == pytest.approx((460, 11), rel=1e-5)
    assert nlp.solve_flowsheet() and stream.supply.value == pytest.approx(460, rel=1e-5)
    assert nlp.solve_flowsheet([(stream.supply, 430, 100), (stream.target, 470, 100)])
    assert 449.99 < stream.target.value < stream.supply.value < 450.01
    assert state_of(m.hen.exchanger[MATCH]) == inside
    stream.supply.setub(410)
    before = state_of(m)
    assert not nlp.solve_flowsheet() and state_of(m) == before


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: m.hen.exchanger[MATCH].duty >= 1250,
        lambda m: m.hen.unit_count <= 2,
        lambda m: pyo.log(-1 - m.x**2) >= 0,
        lambda m: m.x / (1 - m.hen.exchanger[MATCH].exists) >= 1,
    ],
)
def test_a_failure_changes_nothing(rule):
    m = model_of()
    m.x = pyo.Var()
    m.rule = pyo.Constraint(expr=rule(m))
    load(m.hen)
    before, nlp = state_of(m), local(m)
    assert not nlp.solve() and state_of(m) == before


def test_a_feasible_start_survives_an_nlp_that_does_not_converge(monkeypatch):
    monkeypatch.setitem(reduced.OPTIONS, "max_iter", 1)
    m = model_of(pair(0.6))
    load(m.hen)
    start = minimised(m.cost)
    solved(m)
    assert minimised(m.cost) <= start


def test_ctrl_c(monkeypatch):
    m = model_of()
    m.steam = pyo.Constraint(expr=m.hen.utility_load["steam"] <= 500)
    load(m.hen)
    before, nlp, objective = state_of(m), local(m), reduced.ScaledNlp.objective

    def pressed(*arguments):
        if not nlp.monitor.interrupted:
            signal.raise_signal(signal.SIGINT)
        return objective(*arguments)

    monkeypatch.setattr(reduced.ScaledNlp, "objective", pressed)
    assert not nlp.solve() and nlp.monitor.interrupted and state_of(m) == before
    monkeypatch.setattr(reduced, "solve_in_process", lambda *_, **__: signal.raise_signal(2))
    with pytest.raises(KeyboardInterrupt):
        local(m).solve()
    assert state_of(m) == before
