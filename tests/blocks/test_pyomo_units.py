"""Data with Pyomo units are converted, and a wrong dimension is refused."""

import pyomo.environ as pyo
import pytest
from pyomo.network import Arc, Port
from pyomo.util.check_units import assert_units_consistent

import pyomo_hen as hen

u = pyo.units
FARIA_2 = 154_995.5  # Faria, Kim and Bagajewicz (2015)


@pytest.fixture(scope="module")
def usd():
    if "[currency]" not in u.pint_registry._dimensions:
        u.load_definitions_from_strings(["coin = [currency]"])
        return u.coin
    return u.USD_CE500  # IDAES has defined its own


def param(m, level, unit):
    m.add_component(f"p{len(m.component_map())}", p := pyo.Param(mutable=True, units=unit))
    p.set_value(level)
    return p


def solve(m):
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost)
    pyo.assert_optimal_termination(pyo.SolverFactory("hen.global").solve(m))
    return pyo.value(m.cost)


def test_a_flowsheet_in_watts_and_rankine_gets_the_published_cost():
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(bounds=(1e4, 1e4), units=u.W / u.K)
    streams = {
        "H1": {"fcp": m.flow, "supply": param(m, 1.8 * 650, u.degR), "h": 1e3 * u.W / u.m**2 / u.K},
        "C1": {"fcp": param(m, 54, u.MJ / u.hour / u.K), "target": (650 * u.K, 1170 * u.degR)},
    }
    m.hen = hen.NetworkBlock(problem=hen.load("faria_2"), streams=streams, emat=18 * u.degR)
    m.steam = pyo.Constraint(expr=m.hen.utility_load["steam"] <= 600 * u.kW)
    assert solve(m) == pytest.approx(FARIA_2, rel=1e-4)
    assert_units_consistent(m)
    unit = m.hen.exchanger["H1", "C1", 1]
    units = [str(u.get_units(each)) for each in (unit.duty, unit.area, unit.hot_in)]
    assert units == ["kW", "m**2", "K"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("faria_1", {"mixing": "non-isothermal", "mean": "lmtd", "cost": {"exponent": 0.7}}),
        ("faria_1", {"max_units": 4, "min_area": 2 * u.ft**2}),
        ("lopez_1", {"max_impact": 1e12}),
        ("chen_hung_periods", {}),
    ],
)
def test_units_stay_consistent_under_every_transformation(name, options):
    problem, m = hen.load(name), pyo.ConcreteModel()
    stream = problem.streams[0]
    supply = stream.supply + 273.15 * (problem.temperature_unit == "C")
    m.supply = pyo.Var(bounds=(supply - 1, supply), units=u.K)
    m.hen = hen.NetworkBlock(
        problem=problem.replace(stages=1), streams={stream.name: {"supply": m.supply}}, **options
    )
    assert_units_consistent(m)
    for each in ("tighten_bounds", "linear", "fractional", "thermodynamic", "quadratic_linear"):
        pyo.TransformationFactory(f"hen.{each}").apply_to(m)
    pyo.TransformationFactory("hen.envelope").apply_to(m, tolerance=0.1)
    pyo.TransformationFactory("hen.partition").apply_to(m, intervals=2)
    assert_units_consistent(m)


def test_a_model_without_units_gets_none():
    m = pyo.ConcreteModel()
    m.hen = hen.NetworkBlock(problem=hen.load("faria_1"))
    assert all(v.get_units() is None for v in m.component_data_objects(pyo.Var))


def test_kelvin_enter_a_problem_in_celsius():
    streams = [hen.Stream("H", 150, 50, fcp=2, h=1)]
    water = hen.Utility("water", "cold", 20, 30, h=1, price=10)
    problem = hen.Problem(
        streams=streams, utilities=[water], emat=10, cost=hen.Cost(0, 1), temperature_unit="C"
    )
    m = pyo.ConcreteModel()
    m.hen = hen.NetworkBlock(problem=problem, streams={"H": {"supply": param(m, 433.15, u.K)}})
    solve(m)
    assert m.hen.network().utility_loads()["water"] == pytest.approx(2 * (160 - 50))
    assert_units_consistent(m)
    with pytest.raises(hen.InputError, match="ambiguous in degrees C"):
        m.other = hen.NetworkBlock(problem=problem, streams={"H": {"supply": 400 + 5 * u.K}})


def test_money_is_converted(usd):
    m, problem = pyo.ConcreteModel(), hen.load("faria_2")
    per_gj = 15 / (3600e-6 * problem.hours)
    m.hen = hen.NetworkBlock(
        problem=problem,
        cost={"fixed": 5500 / 12 * usd / u.month, "area": 150 * 0.3048**2 * usd / u.ft**2 / u.year},
        utilities={
            "steam": {"price": param(m, 0.08, usd / u.W / u.year)},
            "water": {"price": param(m, per_gj, usd / u.GJ)},
        },
    )
    assert solve(m) == pytest.approx(FARIA_2, rel=1e-4)
    assert u.convert_value(1, u.get_units(m.cost), usd / u.year) == pytest.approx(1)
    assert_units_consistent(m)


def test_a_price_is_per_energy_or_per_calendar_time_by_its_net_units(usd):
    def price(given):
        m, steam = pyo.ConcreteModel(), {"steam": {"price": given}}
        m.hen = hen.NetworkBlock(problem=hen.load("faria_1"), hours=4000, utilities=steam)
        return m.hen.problem.sides["steam"].price

    assert price(1 * usd / u.kW / u.day) == pytest.approx(365.25)
    assert price(0.01 * usd / u.kW / u.hour) == pytest.approx(40)
    assert price((1 * usd / u.month) / (12 * u.GJ / u.year)) == pytest.approx(3600e-6 * 4000)


def test_plain_figures_beside_two_currencies_are_refused(usd):
    m, thousands = pyo.ConcreteModel(), getattr(u, f"k{usd}")
    given = {"problem": hen.load("faria_1"), "cost": {"fixed": 10 * thousands, "area": 350 * usd}}
    with pytest.raises(hen.InputError, match="plain prices and costs could be in"):
        m.wrong = hen.NetworkBlock(**given)
    prices = {name: {"price": 9 * usd / u.kW / u.year} for name in ("steam", "water")}
    m.hen = hen.NetworkBlock(**given, utilities=prices)
    assert m.hen.problem.cost.fixed / m.hen.problem.cost.area == pytest.approx(10_000 / 350)


def test_an_area_price_must_say_which_area_is_raised_to_the_exponent(usd):
    def law(area):
        m = pyo.ConcreteModel()
        m.hen = hen.NetworkBlock(problem=hen.load("faria_1"), cost={"area": area, "exponent": 0.5})
        return m.hen.problem.cost.area

    assert law(100 * usd / u.ft) == pytest.approx(100 / 0.3048)
    assert law(100 * usd / u.m**2) == 100
    with pytest.raises(hen.InputError, match="raise its unit of area to that power"):
        law(100 * usd / u.ft**2)


def test_a_lone_exchanger_in_other_units():
    m = pyo.ConcreteModel()
    m.unit = hen.ExchangerBlock(
        u=500 * u.W / u.m**2 / u.K,
        hot_in=720 * u.degR,
        hot_out=350,
        cold_in=300,
        cold_out=320,
        duty=param(m, 0.2, u.MW),
        mean="arithmetic",
    )
    m.area = pyo.Objective(expr=m.unit.area)
    pyo.SolverFactory("hen.global").solve(m)
    assert m.unit.area.value == pytest.approx(200 / 0.5 / 65, rel=1e-4)
    assert_units_consistent(m)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"streams": {"H1": {"fcp": 5 * u.kg / u.s}}}, "stream H1: 'fcp' is in kg/s, but needs"),
        (
            {"streams": {"H1": {"supply": 5 * u.kW}}},
            "'supply' is in kW, but needs",
        ),
        ({"streams": {"H1": {"supply": 500 * u.K + 90 * u.degR}}}, "terms with different units"),
        ({"utilities": {"steam": {"price": 5 * u.K}}}, "utility steam: 'price' is in K"),
        ({"cost": {"exponent": 1 * u.m}}, "'exponent' is in m, but needs no unit"),
        ({"emat": 5 * u.s}, "'emat' is in s"),
    ],
)
def test_a_wrong_dimension_is_refused(arguments, message):
    with pytest.raises(hen.InputError, match=message):
        pyo.ConcreteModel().hen = hen.NetworkBlock(problem=hen.load("faria_1"), **arguments)


@pytest.mark.parametrize("expanded", [True, False])
def test_an_arc_cannot_join_different_units(expanded):
    m = pyo.ConcreteModel()
    m.t, m.flow = pyo.Var(bounds=(560, 600), units=u.K), pyo.Var(units=u.W / u.K)
    m.flow.fix(6000)
    m.outlet = Port(initialize={"temperature": m.t, "fcp": m.flow})
    ranges = {"supply": (560, 600), "fcp": (4, 8000)}
    m.hen = hen.NetworkBlock(problem=hen.load("faria_1"), streams={"H1": ranges})
    m.pipe = Arc(source=m.outlet, destination=m.hen.stream["H1"].inlet)
    if expanded:
        pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    with pytest.raises(hen.InputError, match=r"pipe.*fcp, in kW/K.*flow, in W/K.*units.convert"):
        solve(m)


def test_a_limit_in_another_unit_is_refused_and_a_converted_one_holds():
    m = pyo.ConcreteModel()
    m.hen = hen.NetworkBlock(problem=hen.load("faria_2"))
    steam = m.hen.utility_load["steam"]
    m.limit = pyo.Constraint(expr=steam <= 470e3 * u.W)
    with pytest.raises(hen.InputError, match=r"limit .*utility_load\[steam\], in kW"):
        solve(m)
    m.del_component(m.cost)
    m.limit.set_value(steam <= u.convert(470e3 * u.W, u.kW))
    m.hen.utility["water"].load.setub(3 * u.MW)
    with pytest.raises(hen.InputError, match=r"a bound compares .*load, in kW"):
        solve(m)
    m.del_component(m.cost)
    m.hen.utility["water"].load.setub(3000 * u.kW)
    m.watts = pyo.Var(units=u.W)
    m.by_hand = pyo.Constraint(expr=m.watts == 1000 * steam)
    solve(m)
    assert m.watts.value == pytest.approx(470e3)
