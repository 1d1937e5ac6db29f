"""`NetworkBlock(heaters=...)`, on IDAES flowsheets and on plain Pyomo units."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.network import Arc, Port
from pyomo.util.check_units import assert_units_consistent

import pyomo_hen as hen
from pyomo_hen.solvers.heaters import solve

pytest.importorskip("idaes")
from idaes_flowsheets import add_heater, as_heaters, boiling, flowsheet

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_hen.InputWarning")
u, solver = pyo.units, pyo.SolverFactory("hen.global")
STEAM = hen.Utility("steam", "hot", 700, 700, h=1, price=100)
WATER = hen.Utility("water", "cold", 280, 290, h=1, price=10)
SETTINGS = {"h": 1, "emat": 10, "utilities": [STEAM, WATER], "cost": hen.Cost(1000, 100)}


def design(m, heaters, extra=0, **settings):
    m.fs.hen = hen.NetworkBlock(heaters=heaters, **SETTINGS | settings)
    m.cost = pyo.Objective(expr=m.fs.hen.total_annual_cost + extra)
    return m


def solved(m, **options):
    results = solver.solve(m, **options)
    pyo.assert_optimal_termination(results)
    assert m.fs.hen.network().check()
    return results


def plain_cost(*streams, **settings):
    streams = [hen.Stream(f"S{n}", *ends, h=1, fcp=fcp) for n, (*ends, fcp) in enumerate(streams)]
    problem = hen.Problem(streams=streams, utilities=[STEAM, WATER], emat=10, cost=SETTINGS["cost"])
    return hen.synthesize(problem.replace(**settings)).tac


def pair(**options):
    m = flowsheet(**options)
    return m, [add_heater(m, "cooler", 100, 500, 320), add_heater(m, "heater", 120, 310, 480)]


def test_faria_2_as_four_heaters_gets_the_published_cost():
    problem = hen.load("faria_2")
    m, heaters = as_heaters(problem)
    settings = {name: getattr(problem, name) for name in ("utilities", "cost", "emat", "design")}
    results = solved(design(m, heaters, **settings))
    assert pyo.value(m.cost) == pytest.approx(154_995.5, abs=0.1)
    assert results.problem.lower_bound >= 154_995.5 * (1 - 1.01e-4)
    assert m.fs.H1.heat_duty[0].value == pytest.approx(-2.8e6)
    assert_units_consistent(m)


def test_a_change_to_the_flowsheet_is_followed_in_a_copy_too():
    m, heaters = pair()
    solved(design(m, heaters))
    copy = m.clone()
    copy.fs.cooler.inlet.flow_mol.fix(300)
    copy.fs.heater.outlet.temperature.fix(550)
    solved(copy)
    assert pyo.value(copy.cost) == pytest.approx(plain_cost((500, 320, 30), (310, 550, 12)), 2e-4)
    assert pyo.value(m.cost) == pytest.approx(plain_cost((500, 320, 10), (310, 480, 12)), 2e-4)


def test_a_free_temperature_is_optimised_with_the_network():
    m, (cooler, heater) = pair()
    m.fs.after = Arc(source=heater.outlet, destination=add_heater(m, "trim", 120, 480, 350).inlet)
    m.fs.trim.inlet.unfix()
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    outlet = heater.outlet.temperature[0]
    outlet.unfix()
    outlet.bounds = 420, 520
    design(m, [cooler, heater, m.fs.trim], extra=20 * (outlet / u.K - 500) ** 2, stages=1)
    results = solved(m, gap=1e-3)

    def cost(t):
        return (
            plain_cost((500, 320, 10), (310, t, 12), (t, 350, 12), stages=1) + 20 * (t - 500) ** 2
        )

    assert pyo.value(m.cost) == pytest.approx(cost(outlet.value), rel=1e-3)
    assert results.problem.lower_bound <= min(map(cost, (420, 460, 490, 500, 520)))
    assert 421 < outlet.value < 519


def test_a_curved_stream_gets_segments_within_the_tolerance_and_says_so():
    m, heaters = pair(slope=1e-3)
    with pytest.warns(hen.InputWarning, match=r"(cooler|heater).* \d segments"):
        design(m, heaters, curve_tolerance=2, stages=2)
    pieces = [s for s in m.fs.hen.problem.streams if s.name.startswith("cooler.")]

    def heat(t):  # from the cooler's inlet, by the integral of 0.1 + 1e-3 T
        return 100 * (0.1 * (500 - t) + 5e-4 * (500**2 - t**2))

    levels = [500, *(piece.target for piece in pieces)]
    heats = np.cumsum([0, *(piece.fcp * (piece.supply - piece.target) for piece in pieces)])
    assert (levels[-1], heats[-1]) == pytest.approx((320, heat(320)))
    grid = np.linspace(320, 500, 91)
    assert np.abs(np.interp(heat(grid), heats, levels) - grid).max() <= 2
    assert "segments" in solved(m, gap=0.05).solver.message


def test_a_rule_on_a_unit_holds_for_all_its_segments():
    m, heaters = pair(slope=1e-3)
    design(m, heaters, curve_tolerance=2, matches=[hen.Match("cooler", "heater", forbidden=True)])
    assert all("steam" in place or "water" in place for place in m.fs.hen.exchanger)
    with pytest.raises(hen.InputError, match="cannot be required of all segments"):
        m.other = hen.NetworkBlock(
            heaters=heaters, **SETTINGS, matches={("cooler", "water"): {"required": True}}
        )


@pytest.mark.parametrize("is_free", [False, True])
def test_a_stream_that_starts_to_boil_is_refused(is_free):
    m, heaters = boiling(320, 350)
    outlet = m.fs.boiler.outlet.temperature[0]
    design(m, heaters, extra=-1e4 * outlet / u.K, stages=1)
    outlet.fix(368)
    if is_free:
        outlet.unfix()
        outlet.value, outlet.bounds = 350, (330, 368)
    for _ in range(2):
        with pytest.raises(hen.InputError, match=r"to 368\.0 K, fs\.boiler needs other segments"):
            solver.solve(m, gap=0.01)


def test_a_free_pressure_is_refused_where_a_stream_changes_phase():
    m, heaters = boiling(320, 385)
    m.fs.cooler.inlet.pressure.unfix()
    m.fs.cooler.inlet.pressure[0].bounds = m.fs.boiler.inlet.pressure[0].bounds = 1e5, 1.3e5
    solved(design(m, heaters, stages=1), gap=0.01)
    m.fs.boiler.inlet.pressure.unfix()
    with pytest.raises(hen.InputError, match=r"fs\.boiler changes phase.*free pressure"):
        solver.solve(m)


@pytest.mark.parametrize("passes", [0, 4])
def test_a_free_composition_gets_its_own_segments_and_no_bound(passes, monkeypatch):
    monkeypatch.setattr(solve, "_PASSES", passes)  # with none, the solution misses its curve
    m, heaters = boiling(320, 385)
    benzene, toluene = m.fs.boiler.inlet.mole_frac_comp.values()
    benzene.unfix(), toluene.unfix()
    benzene.bounds = 0.25, 0.5
    m.fs.whole = pyo.Constraint(expr=benzene + toluene == 1)
    results = solver.solve(design(m, heaters, extra=1e7 * benzene, stages=1), gap=0.5)
    assert str(results.solver.termination_condition) == "feasible"
    assert results.problem.lower_bound == -np.inf
    assert results.problem.upper_bound == pytest.approx(pyo.value(m.cost))
    assert "free composition" in results.solver.message
    assert ("designed anew" in results.solver.message) == (passes == 0)
    network, state = m.fs.hen.network(), m.fs.boiler.control_volume.properties_in[0]
    assert network.check() and benzene.value == pytest.approx(0.25) and not benzene.fixed
    bubble = network.problem.stream("boiler.1").target
    assert bubble == pytest.approx(state.temperature_bubble.value, abs=1)


def test_an_uninitialised_flowsheet_keeps_the_temperatures_that_it_was_given():
    m, heaters = pair()
    outlet = m.fs.heater.outlet.temperature[0]
    outlet.unfix()
    outlet.bounds = 300, 480  # it could be a cooler, with no duty as yet
    design(m, heaters, stages=1).fs.hen.heater["heater"].target.fix(450)
    assert "fs.heater only heats" in solved(m, gap=1e-3).solver.message
    assert outlet.value == pytest.approx(450)


def test_a_named_expression_in_a_specification_is_followed():
    m, heaters = pair()
    outlet, m.wanted = m.fs.heater.outlet.temperature[0], pyo.Expression(expr=480)
    outlet.unfix()
    m.fs.specification = pyo.Constraint(expr=outlet == m.wanted)
    design(m, heaters).wanted.set_value(550)
    solved(m)
    assert outlet.value == pytest.approx(550)
    m.fs.heater.heat_duty[0].setub(1e6)
    with pytest.raises(hen.InputError, match=r"heat\[0\.0\] at 2\.88e\+06, outside its bounds"):
        solver.solve(m)


def test_the_times_of_a_steady_flowsheet_are_periods():
    m, heaters = pair(time_set=[0, 1])
    m.fs.cooler.inlet.flow_mol[1].fix(150)
    solved(design(m, heaters, stages=1))
    periods = [hen.Period("more", [hen.Change("S0", "fcp", 15)])]
    expected = plain_cost((500, 320, 10), (310, 480, 12), periods=periods, stages=1)
    assert pyo.value(m.cost) == pytest.approx(expected, rel=2e-4)


def test_film_coefficients_go_by_unit_or_by_name():
    m, (cooler, heater) = pair()
    design(m, [cooler, heater], h={cooler: 200 * u.W / u.m**2 / u.K, "heater": 3})
    assert [stream.h for stream in m.fs.hen.problem.streams] == pytest.approx([0.2, 3])


def test_a_plain_block_with_ports_and_a_duty_joins_a_problems_own_streams():
    m = pyo.ConcreteModel()
    m.fs = pyo.Block()
    kiln = m.fs.kiln = pyo.Block()
    kiln.t = pyo.Param(["in", "out"], initialize={"in": 500, "out": 320}, mutable=True, units=u.K)
    kiln.inlet, kiln.outlet = (Port(initialize={"temperature": t}) for t in kiln.t.values())
    kiln.heat_duty = pyo.Var(units=u.MW)
    kiln.heat_duty.fix(-1.8)
    problem = hen.Problem(streams=[hen.Stream("feed", 310, 480, fcp=12, h=1)], emat=10)
    solved(design(m, [kiln], problem=problem))
    assert pyo.value(m.cost) == pytest.approx(plain_cost((500, 320, 10), (310, 480, 12)), 2e-4)


def test_what_cannot_be_a_stream_is_refused():
    m, (cooler, heater) = pair()
    idle, loose = add_heater(m, "idle", 10, 400, 400), add_heater(m, "loose", 10, 400, 450)
    pyo.SolverFactory("pounce").solve(m)
    loose.inlet.flow_mol.unfix()
    for state in (loose.control_volume.properties_in[0], loose.control_volume.properties_out[0]):
        for flow in (state.flow_mol, *state.flow_mol_phase.values()):
            flow.setub(None)
    for heaters, settings, message in [
        ([], {}, "'heaters' is empty"),
        ([cooler, cooler], {}, "fs.cooler is in 'heaters' twice"),
        ([m.fs.oil], {}, "fs.oil: it has no 'heat_duty'"),
        ([pair()[1][0]], {}, "is in another model"),
        ([cooler], {"h": None}, "'h' is missing"),
        ([cooler, heater], {"h": {cooler: 1}}, "'h' has no entry for fs.heater"),
        ([cooler], {"h": {"coolr": 1}}, "did you mean 'cooler'"),
        ([cooler], {"streams": {"cooler": {"fcp": 3}}}, "has its data from the flowsheet"),
        ([idle], {}, "fs.idle has a heat_duty of"),
        ([loose], {}, "no upper limit was found for the flow through fs.loose"),
    ]:
        with pytest.raises(hen.InputError, match=message):
            design(m, heaters, **settings)
        m.fs.del_component("hen")
    cooler.inlet.temperature[0].setub(450)
    with pytest.raises(hen.InputError, match=r"temperature is fixed at 500, outside its bounds"):
        design(m, [cooler])
    m.fs.del_component("hen")
    m.fs.pipe = Arc(source=cooler.outlet, destination=heater.inlet)
    with pytest.raises(hen.InputError, match=r"fs\.pipe is not expanded"):
        design(m, [cooler])


def test_the_package_needs_neither_idaes_nor_pint():
    code = (
        "import sys; sys.modules.update(idaes=None, pint=None); import pyomo_hen as hen;"
        "assert hen.synthesize(hen.load('faria_1')).status == 'optimal'"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
