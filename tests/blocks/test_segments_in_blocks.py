"""The Blocks on streams with segments, against hand calculations and the network's check."""

import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from condensing import (
    FEED,
    MOST_RECOVERED,
    VAPOUR,
    area_of,
    areas_by_hand,
    condenser,
    cost_by_hand,
    recovering,
)
from limited import by_scip
from pyomo.gdp import Disjunct
from pyomo.util.check_units import assert_units_consistent
from relaxing import RELAXATIONS, relax, solve

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.models import violations

BOILING = hen.Stream(
    "C",
    300,
    345,
    h=1,
    segments=[{"to": 320, "fcp": 5}, {"to": 320, "duty": 200, "h": 3}, {"to": 345, "fcp": 1}],
)


def loaded(network):
    m = build_model(network.problem)
    m.hen.load_network(network)
    return m


@pytest.mark.parametrize("way", ["gdp.bigm", "gdp.hull"])
def test_the_approach_holds_at_a_dew_point_inside_a_unit(way):
    m = build_model(condenser())
    pyo.TransformationFactory(way).apply_to(m)
    assert solve(m) == pytest.approx(cost_by_hand(), rel=1e-5)
    network = m.hen.network()
    assert network.check() and network.tac == pytest.approx(cost_by_hand(), rel=1e-5)
    assert m.hen.exchanger["H", "C", 1].duty.value == pytest.approx(MOST_RECOVERED, rel=1e-5)


def test_plain_gdpopt_solves_it():
    m = build_model(condenser())
    pyo.SolverFactory("gdpopt.loa").solve(m, mip_solver="highs", nlp_solver="pounce")
    network = m.hen.network()
    assert network.check() and network.tac == pytest.approx(cost_by_hand(), rel=1e-4)


def test_the_approach_holds_where_both_sides_have_breakpoints():
    streams = [replace(VAPOUR, supply=356), BOILING]
    problem = condenser(streams=streams, mean="arithmetic", cost=hen.Cost(0, 1), emat=20)
    assert by_scip(problem)[1].utility_loads()["steam"] == pytest.approx(345 - 336, abs=0.01)
    # At 32 K the dew point, 12 kW from the hot end, must face the liquid at 318 K or less.
    _, network = by_scip(problem.replace(emat=32))
    assert network.check()
    assert network.utility_loads()["steam"] == pytest.approx(325 - 12 - 5 * 18, abs=0.01)


@pytest.mark.parametrize("mixing", ["no-splits", "isothermal"])
def test_a_unit_with_two_curved_sides_has_the_area_of_an_integral(mixing):
    problem = condenser(streams=[VAPOUR, BOILING], mixing=mixing)
    m = build_model(problem)
    m.hen.exchanger["H", "C", 1].duty.fix(325)
    solve(m)
    heat = (np.arange(65_000) + 0.5) / 200  # from the hot end
    hot = np.interp(heat, [0, 100, 600], [400, 350, 350])
    cold = np.interp(325 - heat, [0, 100, 300, 325], [300, 320, 320, 345])
    films = np.where(heat < 100, 4, 0.25) + np.where((heat > 25) & (heat < 225), 1 / 3, 1)
    integral = np.sum(films / (hot - cold)) / 200
    assert m.hen.exchanger["H", "C", 1].area.value == pytest.approx(integral, rel=1e-4)
    assert m.hen.network().check() and m.hen.network().tac == pytest.approx(m.objective(), 1e-5)


def test_a_bypass_moves_duty_to_the_better_film_until_the_branch_runs_dry():
    segments = [{"to": 350, "fcp": 2, "h": 0.05}, {"to": 350, "duty": 500, "h": 4}]
    vapour = replace(VAPOUR, target=350, segments=segments)
    feed = replace(FEED, target=330)
    m = build_model(condenser(streams=[vapour, feed], mixing="non-isothermal"))
    m.hen.exchanger["H", "C", 1].duty.fix(240)
    solve(m)
    assert m.hen.exchanger["H", "C", 1].hot_share.value == pytest.approx(240 / 600, rel=1e-4)
    assert m.hen.network().check()


def test_a_largest_area_is_that_of_all_zones():
    value, network = by_scip(condenser(max_area=areas_by_hand(300)[0]))
    assert network.check() and value == pytest.approx(cost_by_hand(300), rel=2e-4)


def test_every_disjunct_is_linear():
    m = build_model(condenser(streams=[VAPOUR, BOILING], mixing="non-isothermal"))
    inside = m.component_data_objects(Disjunct, descend_into=True)
    rows = (row for each in inside for row in each.component_data_objects(pyo.Constraint))
    assert all(row.body.polynomial_degree() <= 1 for row in rows)


@pytest.mark.parametrize("mean", ["lmtd", "chen"])
def test_equal_segments_cost_what_the_straight_stream_does(mean):
    cut = replace(FEED, fcp=None, segments=[{"to": 333, "fcp": 8}, {"to": 380, "fcp": 8}])
    whole, parts = (
        loaded(recovering(condenser(streams=[VAPOUR, c], mean=mean))) for c in (FEED, cut)
    )
    assert not list(violations(parts)) and parts.objective() == pytest.approx(whole.objective())


def test_a_period_can_change_the_segments_or_shut_the_stream_off():
    periods = [
        hen.Period("straight", [hen.Change("H", "segments", [{"to": 330, "fcp": 5, "h": 3}])]),
        hen.Period("off", [hen.Change("H", "fcp", 0)]),
    ]
    problem = condenser(periods=periods, mean="arithmetic", cost=hen.Cost(1000, 10))
    value, network = by_scip(problem)
    exchanger = next(unit for unit in network.units if unit.place == ("H", "C", 1))
    assert [each.duty for each in exchanger.operations] == pytest.approx([420, 350, 0], abs=0.1)
    assert network.check() and network.tac == pytest.approx(value, rel=1e-4)
    assert not list(violations(loaded(network)))


@pytest.mark.parametrize(("duty", "most"), [(420, None), (300, areas_by_hand(300)[0])])
def test_noise_past_an_inner_pinch_or_a_largest_area_is_repaired(duty, most):
    m = loaded(recovering(condenser(max_area=most), duty))
    for (hot, cold, _), unit in m.hen.exchanger.items():
        unit.duty.value += 0.05 * (1 if (hot, cold) == ("H", "C") else -1)
    network = m.hen.network()
    assert network.check() and network.tac == pytest.approx(cost_by_hand(duty), rel=1e-5)


def test_params_and_units_reach_the_zones_of_a_clone():
    u, m = pyo.units, pyo.ConcreteModel()
    m.h = pyo.Param(initialize=300, mutable=True, units=u.W / u.m**2 / u.K)
    m.flow = pyo.Param(initialize=5000, mutable=True, units=u.W / u.K)
    problem = condenser(mixing="non-isothermal", periods=[hen.Period("same", weight=0)])
    m.hen = hen.NetworkBlock(problem=problem, streams={"C": {"h": m.h, "fcp": m.flow}})
    assert_units_consistent(m)
    m = pickle.loads(pickle.dumps(m.clone()))
    m.h, m.flow = 1000, 8000
    duties = {unit.place: [unit.duty] * 2 for unit in recovering(condenser()).units}
    m.hen.load_network(hen.Network.from_duties(problem, duties))
    assert not list(violations(m))
    assert pyo.value(m.hen.total_annual_cost) == pytest.approx(cost_by_hand())


@pytest.mark.parametrize("field", ["supply", "target", "fcp", "h"])
def test_data_for_a_stream_with_segments_are_refused(field):
    m = pyo.ConcreteModel()
    m.given = pyo.Param(initialize=390, mutable=True)
    with pytest.raises(hen.InputError, match=f"H: it has segments, so its '{field}' cannot vary"):
        m.hen = hen.NetworkBlock(problem=condenser(), streams={"H": {field: m.given}})


@pytest.mark.parametrize("change", [lambda v: v.fix(335), lambda v: v.unfix() or v.setlb(320)])
def test_changing_them_later_is_refused(change):
    m = build_model(condenser())
    m.hen.stream["H"].target.setub(340)
    change(m.hen.stream["H"].target)
    with pytest.raises(hen.InputError, match="H: it has segments, so its 'target' cannot vary"):
        m.hen.update_bounds()


def test_too_many_zones_are_refused():
    hot = [{"to": 400 - k, "fcp": k} for k in range(1, 22)]
    cold = [{"to": 300 + k, "fcp": k} for k in range(1, 22)]
    streams = [
        replace(VAPOUR, target=379, segments=hot),
        replace(BOILING, target=321, segments=cold),
    ]
    with pytest.raises(hen.InputError, match="441 zones, over the limit of 400"):
        build_model(condenser(streams=streams))


def assembled(mixing="isothermal", **more):
    m, hot = pyo.ConcreteModel(), {"hot_in": (330, 400), "hot_out": (330, 400)}
    m.stream = hen.StreamBlock(["H", "C"], stream={"H": VAPOUR, "C": FEED}, stages=1)
    given = {"u": 0.5, "emat": 10, "duty": (0, 680)}
    m.unit = hen.ExchangerBlock(**hot, cold_in=(300, 380), cold_out=(300, 380), **given, **more)
    m.stage = hen.StageBlock(stage=1, streams=m.stream, units={("H", "C"): m.unit}, mixing=mixing)
    return m


@pytest.mark.parametrize(("mixing", "optional"), [("isothermal", False), ("non-isothermal", True)])
def test_a_stage_sizes_a_lone_unit_by_zones(mixing, optional):
    m = assembled(mixing, optional=optional)
    m.most = pyo.Objective(expr=m.unit.area - 100 * m.unit.duty)
    solve(m)
    area = area_of(100, 0.5, 47.5, 10) + area_of(320, 0.5, 10, 50)
    assert (m.unit.duty.value, m.unit.area.value) == pytest.approx((420, area), rel=2e-3)


def test_the_true_area_of_a_unit_is_that_of_its_zones():
    m = loaded(recovering(condenser()))
    unit = m.hen.exchanger["H", "C", 1]
    unit.area.value = 0
    assert hen.approximation_errors(m)[unit].area == pytest.approx(areas_by_hand(420)[0])


def test_a_lone_unit_has_no_fcp_on_segments():
    with pytest.raises(hen.InputError, match="H has segments, so no one FCp; leave out 'hot_fcp'"):
        assembled(hot_fcp=2)


@pytest.mark.parametrize("name", [*RELAXATIONS, "tighten_bounds"])
def test_every_transformation_refuses_segments(name):
    for m in (build_model(condenser()), assembled()):
        with pytest.raises(hen.InputError, match=f"hen.{name} assumes straight .* H has segments"):
            relax(m, name)
