"""`NetworkBlock(heaters=...)`, on IDAES flowsheets and on plain Pyomo units."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.network import Arc, Port
from pyomo.util.check_units import assert_units_consistent

import pyomo_hen as hen

pytest.importorskip("idaes")
from idaes_flowsheets import add_heater, as_heaters, flowsheet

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
