"""Contributions, limits, streams that are off, and credits, in the Blocks and their relaxations."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from limited import by_scip, cost_by_hand
from relaxing import relax, solve
from trade_offs import recovery

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.models import violations

HOT, COLD = recovery().streams
STEAM, WATER = recovery().utilities


def shut_off(name, **settings):
    return recovery(periods=[hen.Period("off", [hen.Change(name, "fcp", 0)])], **settings)


def limited_branch(limit):
    """All of the small stream's heat could go to a branch that it takes far past the target."""
    streams = [
        hen.Stream("H1", 500, 450, fcp=2, h=1),
        hen.Stream("H2", 380, 340, fcp=20, h=1),
        hen.Stream("C", 300, 360, fcp=15, h=1, limit=limit),
    ]
    return recovery(streams=streams, mixing="non-isothermal", cost=hen.Cost(5000, 30))


PROBLEMS = {
    "contributions": recovery(streams=[replace(HOT, dt_contribution=37.5), COLD]),
    "limit": limited_branch(370),
    "off": shut_off("H", mixing="non-isothermal"),
    "off at first": recovery(
        streams=[HOT, replace(COLD, fcp=0)],
        periods=[hen.Period("on", [hen.Change("C", "fcp", 10)])],
    ),
    "credit": recovery(utilities=[STEAM, replace(WATER, price=-200)]),
}


def test_contributions_add_up_to_the_least_approach():
    assert by_scip(PROBLEMS["contributions"])[0] == pytest.approx(cost_by_hand(600), rel=2e-4)


def test_a_credit_can_make_the_cost_negative():
    by_hand = 300 * 2 * 1000 / (0.5 * 100) + (80 - 200) * 1000
    assert by_scip(PROBLEMS["credit"])[0] == pytest.approx(by_hand, rel=1e-5)


def test_a_branch_keeps_within_the_limit():
    hottest = (
        max(unit.cold_out for unit in by_scip(limited_branch(limit))[1].units)
        for limit in (None, 370)
    )
    assert next(hottest) > 375 and next(hottest) == pytest.approx(370, abs=1e-3)


@pytest.mark.parametrize("case", PROBLEMS)
def test_an_optimum_passes_the_check_loads_again_and_is_over_its_relaxation(case):
    value, network = by_scip(PROBLEMS[case])
    assert network.check() and network.tac == pytest.approx(value, rel=2e-4)
    m = relax(build_model(PROBLEMS[case]), "tighten_bounds")
    m.hen.load_network(network)
    assert not list(violations(m))
    assert solve(relax(m, "linear", "thermodynamic", "envelope")) <= value + 1e-5 * abs(value)


def test_a_stream_that_is_off_stays_at_its_supply_and_must_stay_off():
    m = build_model(shut_off("H"))
    solve(m)
    stream = m.hen.stream["H"]
    assert stream.outlet["off"].temperature.value == 450
    assert m.hen.utility["steam"].load["off"].value == pytest.approx(1000)
    stream.fcp["off"].fix(3)
    with pytest.raises(hen.InputError, match="H: it was built as off in period off"):
        m.hen.update_bounds()


def test_a_phase_change_can_be_off():
    vapour = hen.Stream("H", 450, 450, duty=500, kind="hot", h=1)
    value, network = by_scip(shut_off("H", streams=[vapour, COLD]))
    assert network.check() and network.tac == pytest.approx(value, rel=2e-4)
    assert network.utility_loads("off") == pytest.approx({"steam": 1000, "water": 0})


def test_a_limit_and_a_contribution_are_converted():
    u, m = pyo.units, pyo.ConcreteModel()
    m.hen = hen.NetworkBlock(
        problem=recovery(temperature_unit="C"),
        streams={"C": {"limit": 1.8 * (460 + 273.15) * u.degR, "dt_contribution": 18 * u.degR}},
        utilities={"steam": {"dt_contribution": 9 * u.degR}},
    )
    assert m.hen.problem.stream("C").limit == pytest.approx(460)
    assert m.hen.exchanger["steam", "C", 0].emat == pytest.approx(15)


def test_a_free_target_must_keep_within_the_limit():
    m = pyo.ConcreteModel()
    with pytest.raises(hen.InputError, match="'target' can be 380, past its 'limit' of 370"):
        m.hen = hen.NetworkBlock(problem=PROBLEMS["limit"], streams={"C": {"target": (350, 380)}})


def test_a_lone_stage_keeps_the_limit():
    m = pyo.ConcreteModel()
    m.cold = hen.StreamBlock(stream=replace(COLD, limit=460), stages=1)
    ends = {"cold_in": (350, 500), "cold_out": (350, 500)}
    m.unit = hen.ExchangerBlock(u=1, hot_in=600, hot_out=600, duty=500, **ends)
    units = {("steam", "C"): m.unit}
    m.stage = hen.StageBlock(stage=1, streams={"C": m.cold}, units=units, mixing="non-isothermal")
    m.hottest = pyo.Objective(expr=m.unit.cold_out, sense=pyo.maximize)
    assert -solve(m) == pytest.approx(460)


def test_shells_are_refused():
    with pytest.raises(hen.InputError, match=r"NetworkBlock .*\[shells\], or use hen.synthesize"):
        build_model(recovery(shells=hen.Shells(500)))


def test_data_leave_a_stream_off_in_the_nominal_period():
    model = pyo.ConcreteModel()
    model.hen = hen.NetworkBlock(problem=PROBLEMS["off at first"], streams={"C": {"fcp": (4, 8)}})
    fcp = model.hen.stream["C"].fcp
    assert fcp["nominal"].fixed and fcp["nominal"].value == 0 and fcp["on"].bounds == (4, 8)
    model.cost = pyo.Objective(expr=model.hen.total_annual_cost)
    network = pyo.SolverFactory("hen.global").solve(model, gap=0.05, workers=1).hen.network
    assert network.check() and all(unit.duty == 0 for unit in network.units if unit.cold == "C")


def test_a_lone_unit_must_keep_its_streams_contributions():
    model = pyo.ConcreteModel()
    streams = {each.name: replace(each, dt_contribution=20) for each in (HOT, COLD)}
    model.stream = hen.StreamBlock(list(streams), stream=streams, stages=1)
    ends = dict.fromkeys(("hot_in", "hot_out", "cold_in", "cold_out"), (250, 600))
    model.unit = hen.ExchangerBlock(u=0.5, duty=(0, 1000), emat=5, **ends)
    with pytest.raises(hen.InputError, match="give it at least 40"):
        model.stage = hen.StageBlock(stage=1, streams=model.stream, units={("H", "C"): model.unit})
