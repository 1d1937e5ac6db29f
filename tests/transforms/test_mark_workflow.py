"""Marked models under the transformations and the solvers."""

import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from marked import STYLES, TIES, chen, lone, plant
from pyomo.gdp import Disjunct
from pyomo.util.check_units import assert_units_consistent
from relaxing import RELAXATIONS, relax, solve

import pyomo_hen as hen

ALL = ("tighten_bounds", *RELAXATIONS)
INSIDE = {"descend_into": (pyo.Block, Disjunct)}


def text_of(m):
    rows = m.component_data_objects(pyo.Constraint, active=True, **INSIDE)
    bounds = {v.name: v.bounds for v in m.component_data_objects(pyo.Var, **INSIDE)}
    return {row.name: str(row.expr) for row in rows}, bounds


def milp_bound(m, gdp="gdp.bigm"):
    pyo.TransformationFactory(gdp).apply_to(m)
    return pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 1e-8}).problem.lower_bound


def test_yee_and_grossmanns_model_gets_our_blocks_bounds_and_estimators():
    """The example solves both. Rows that are equal give equal bounds under every relaxation."""
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "yee_grossmann.py"))
    by_hand, ours = example["yee_grossmann"](), example["with_our_block"]()
    relax(by_hand, "tighten_bounds"), relax(ours, "tighten_bounds")
    assert set(ours.hen.exchanger) == set(by_hand.mark)
    for place, unit in ours.hen.exchanger.items():
        for name in ("duty", "hot_end", "cold_end", "area"):
            own = getattr(by_hand.mark[place].unit, name)
            assert own.bounds == pytest.approx(unit.component(name).bounds)
    for place in (("H2", "C1", 2), ("steam", "C1", 0)):
        mark, unit = by_hand.mark[place].unit, ours.hen.exchanger[place]
        relax(mark, *RELAXATIONS), relax(unit, *RELAXATIONS)
        for name in RELAXATIONS:
            assert _levels(mark, name) == pytest.approx(_levels(unit, name))


def _levels(unit, name):
    """What each row of a relaxation comes to at one point."""
    for number, v in enumerate((unit.duty, unit.hot_end, unit.cold_end, unit.area, unit.exists)):
        v.set_value(1 + 7 * number, skip_validation=True)
    for v in unit.relaxation.component_data_objects(pyo.Var):
        v.set_value(0.5, skip_validation=True)
    return [row.slack() for row in unit.relaxation.component(name).estimators.values()]


@pytest.mark.parametrize("seed", range(5))
def test_no_bound_passes_scips_optimum(seed):
    m = plant(seed, STYLES[seed], TIES[(seed + 1) % 6], exponent=(0.6, 1)[seed % 2])
    optimum = solve(m.clone())
    assert 0.9 * optimum < milp_bound(relax(m, "tighten_bounds", "envelope")) <= optimum * 1.00001


@pytest.mark.parametrize("style", ["big-M", "outside"])
def test_exact_points_meet_all_estimators(style):
    m = relax(plant(7, style, exponent=0.6), *RELAXATIONS)
    mark, rng = m.part[0].mark, np.random.default_rng(0)
    m.q[1].fix(0)
    for duty in rng.uniform(10, 400, 2):
        hot_end = 450 - mark.given["cold_in"] - duty / mark.given["cold_fcp"]
        cold_end = 450 - mark.given["cold_in"] - duty / mark.given["hot_fcp"]
        area = duty / mark.law.u / chen(hot_end, cold_end)
        cost = mark.law.area * area**0.6 + mark.law.fixed * mark.reading.charged
        for variable, level in zip(
            (m.q, m.d1, m.d2, m.a, m.c), (duty, hot_end, cold_end, area, cost), strict=True
        ):
            variable[0].fix(level)
        assert solve(m) < math.inf


def test_tightening_leaves_room_for_what_the_model_may_want():
    free, tied = (relax(plant(1, "binary", tie), "tighten_bounds") for tie in TIES[:2])
    assert free.q[1].ub == tied.q[1].ub < 2000
    assert free.a[1].ub < tied.a[1].ub == 900
    free.spare = pyo.Constraint(expr=free.a[1] >= 800)
    assert relax(free, "linear").a[1].ub == 900
    assert relax(plant(1, "binary", "approach"), "tighten_bounds").d2[0].lb == 5


@pytest.mark.parametrize("style", ["nested", "outside"])
def test_estimators_hold_only_in_their_disjunct(style):
    m = plant(3, style)
    idle = m.part[0].off
    idle.idle.set_value(m.q[0] == 100)  # with no area, which the estimators would forbid
    idle.indicator_var.fix(True)
    mark = m.part[0].mark if style == "outside" else m.part[0].on.on.mark
    relax(m, "tighten_bounds", "envelope", "partition")
    bigm, hull = m.clone(), m.clone()
    bound = milp_bound(bigm)
    assert (bigm.q[0].value, bigm.a[0].value) == pytest.approx((100, 0), abs=1e-5)
    assert milp_bound(hull, "gdp.hull") == pytest.approx(bound)
    assert [each.chosen is None for each in hen.partitions(hull)] == [True] * 2 + [False] * 2
    first, second = hen.approximation_errors(bigm).values()
    true = bigm.q[1].value / mark.law.u
    true /= chen(bigm.t[1].value - bigm.out[1].value, bigm.t[2].value - bigm.out[1].lb)
    assert (first.area, second.area) == pytest.approx((0, true - bigm.a[1].value))
    with pytest.raises(hen.InputError, match="GDP transformation has rewritten"):
        relax(bigm, "linear")


def test_the_solvers_take_marks():
    m = plant(2, "disjunct")
    optimum = solve(m.clone())
    for name in ("hen.global", "hen.gdpopt"):
        assert pyo.SolverFactory(name).solve(m).problem.upper_bound == pytest.approx(optimum, 1e-3)
    relax(m, "tighten_bounds", "fractional", "thermodynamic", "quadratic_linear")
    bound = pyo.SolverFactory("hen.gdpopt").solve(m, convex=True).problem.lower_bound
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    assert pyo.SolverFactory("hen.global").solve(m).problem.lower_bound == pytest.approx(
        bound, 1e-3
    )
    assert bound < optimum


def test_copies_targets_and_undoing():
    m = plant(4, "outside", exponent=0.6)
    before = text_of(m)
    copy = pyo.TransformationFactory("hen.linear").create_using(m, targets=m.part[1])
    assert [part.on.sizing.active for part in copy.part.values()] == [True, False]
    assert text_of(m) == before
    copy = pickle.loads(pickle.dumps(relax(m, *ALL))).clone()
    assert text_of(relax(copy, *ALL, undo=True)) == before


def test_a_shared_bound_goes_back_whichever_mark_moved_it_last():
    m = plant(1, "always")
    before = text_of(m)[1]
    relax(m, "tighten_bounds", targets=m.part[0])
    first, _ = m.t[1].lb, m.q[0].setub(100)
    relax(m, "tighten_bounds", targets=m.part[1])
    assert m.t[1].lb > first > 330
    m.q[0].setub(2000)
    assert text_of(relax(m, "tighten_bounds", undo=True))[1] == before


def test_estimators_follow_a_param_or_are_refused():
    def rows(m):
        return [m.q <= m.u * m.a * chen(m.d1, m.d2)]

    m = relax(lone(rows, u=lambda m: m.u), "envelope")
    m.size = pyo.Objective(expr=m.a)
    m.u = 1.0
    with pytest.raises(hen.InputError, match="range of u changed"):
        pyo.SolverFactory("hen.global").solve(m)
    assert solve(relax(m, "linear")) == pytest.approx(100 / chen(120, 80), rel=1e-3)
    for undo in (True, False):
        m = relax(lone(rows), "envelope", "linear")
        m.u = 1.0
        if undo:
            relax(m, "linear", undo=True)
        else:
            with pytest.raises(hen.InputError, match="50% under"):
                relax(m, "linear")
        assert m.sizing[1].active
        assert m.mark.component("relaxation") is None


def test_a_row_that_proved_a_claim_must_stay():
    m = relax(plant(0, "binary"), "thermodynamic")
    m.part[0].hot.deactivate()
    with pytest.raises(hen.InputError, match=r"part\[0\]\.hot changed"):
        pyo.SolverFactory("hen.global").solve(m)


def test_units_are_converted():
    units, m = pyo.units, pyo.ConcreteModel()
    m.q = pyo.Var(bounds=(1e5, 9e5), units=units.W)
    m.a = pyo.Var(bounds=(0, 500), units=units.m**2)
    m.d1, m.d2 = (pyo.Var(bounds=ends, units=units.K) for ends in ((10, 120), (5, 80)))
    m.u = pyo.Param(initialize=500, mutable=True, units=units.W / units.m**2 / units.K)
    m.sizing = pyo.Constraint(expr=m.q <= m.u * m.a * (m.d1 + m.d2) / 2)
    m.size = pyo.Objective(expr=m.a)
    named = {"area": m.a, "hot_end": m.d1, "cold_end": m.d2, "u": m.u, "mean": "arithmetic"}
    m.mark = hen.ExchangerMark(duty=m.q, **named, replaces=[m.sizing])
    relax(m, "tighten_bounds", "linear", "fractional", "quadratic_linear", "envelope")
    assert_units_consistent(relax(m, "partition"))
    assert (solve(m), m.a.ub) == pytest.approx((100 / 0.5 / 100, 900 / 0.5 / 7.5), rel=1e-5)
    with pytest.raises(hen.InputError, match="'duty' is in K"):
        m.wrong = hen.ExchangerMark(duty=m.d1, **named, replaces=[m.sizing])


def test_breakpoints_are_in_the_users_variable():
    m = lone()
    relax(m, "partition", breakpoints=[(m.d1, [50])], intervals=1)
    assert [(each.variable.name, each.points) for each in hen.partitions(m)] == [
        ("d1", [10, 50, 120]),
        ("d2", [5, 80]),
    ]
