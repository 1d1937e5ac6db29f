"""The transformations behave like Pyomo's own."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.gdp import Disjunct
from relaxing import RELAXATIONS, relax, solve

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model

ALL = ("tighten_bounds", *RELAXATIONS)


def small():
    return build_model(hen.load("faria_1"))


def text_of(m):
    inside = {"descend_into": (pyo.Block, Disjunct)}
    rows = m.component_data_objects(pyo.Constraint, active=True, **inside)
    bounds = {v.name: v.bounds for v in m.component_data_objects(pyo.Var, **inside)}
    return {row.name: str(row.expr) for row in rows}, bounds


def test_order_and_repetition_do_not_matter():
    assert text_of(relax(small(), *ALL)) == text_of(relax(small(), *ALL, *reversed(ALL)))
    assert text_of(relax(small(), *ALL)) == text_of(relax(small(), *reversed(ALL)))


def test_undo_takes_out_one_and_then_all():
    m = relax(small(), *ALL)
    assert text_of(relax(m, *ALL[:-1], undo=True)) == text_of(relax(small(), ALL[-1]))
    assert text_of(relax(m, ALL[-1], undo=True)) == text_of(small())
    assert not list(m.hen.as_built.edits(m.hen))


def test_a_copy_can_be_undone():
    copy = pickle.loads(pickle.dumps(relax(small(), *ALL))).clone()
    assert text_of(relax(copy, *ALL, undo=True)) == text_of(small())


def test_targets_nesting_and_create_using():
    m = pyo.ConcreteModel()
    m.site = pyo.Block(["a", "b"])
    for site in m.site.values():
        site.option = Disjunct()
        site.option.hen = hen.NetworkBlock(problem=hen.load("faria_1"))
    before = text_of(m)
    copy = pyo.TransformationFactory("hen.linear").create_using(m, targets=[m.site["b"]])
    assert text_of(m) == before
    for name, site in copy.site.items():
        assert {u.sizing.active for u in site.option.hen.exchanger.values()} == {name == "a"}


def test_applying_again_follows_the_bounds():
    m = relax(small(), "quadratic_linear", "tighten_bounds")
    loose, unit = solve(m), m.hen.exchanger["H1", "C1", 1]
    unit.duty.setlb(700)
    assert solve(relax(m, "tighten_bounds")) > loose + 100
    unit.duty.setlb(0)
    assert solve(relax(m, "tighten_bounds")) == pytest.approx(loose)


@pytest.mark.parametrize("by_hand", [False, True])
def test_applying_again_follows_a_param(by_hand):
    def build(flow):
        m = pyo.ConcreteModel()
        m.flow = pyo.Param(initialize=flow, mutable=True)
        m.hen = hen.NetworkBlock(problem=hen.load("faria_1"), streams={"H1": {"fcp": m.flow}})
        return relax(m, "thermodynamic", "tighten_bounds")

    m = build(5.0)
    m.flow = 8.0
    if by_hand:
        m.hen.update_bounds()
    assert text_of(relax(m, "tighten_bounds")) == text_of(build(8.0))


def test_a_deactivated_sizing_gets_no_estimator():
    m = small()
    unit = m.hen.exchanger["H1", "C1", 1]
    unit.sizing.deactivate()
    solve(relax(m, *ALL))
    assert unit.duty.value > 100
    assert unit.area.value == pytest.approx(0, abs=1e-6)
    assert not relax(m, *ALL, undo=True).hen.exchanger["H1", "C1", 1].sizing.active


def test_tightening_gives_the_papers_bounds():
    """H2 (423 K, 15 kW/K) can fall to 1 K over C2's supply of 353 K."""
    m = relax(build_model(hen.load("zamora_4")), "tighten_bounds")
    unit = m.hen.exchanger["H2", "C2", 2]
    assert unit.duty.ub == pytest.approx(15 * 69)
    hot_end = 1 + 1035 * (1 / 15 - 1 / 40)
    assert unit.area.ub == pytest.approx(1035 / (0.8 * (hot_end + 1) / 2))
    m.hen.stream["H1"].temperature[2].setub(400)
    relax(m, "tighten_bounds")
    assert m.hen.exchanger["H1", "water", 4].duty.ub == pytest.approx(30 * (400 - 333))


def test_tightening_leaves_room_for_a_unit_that_must_be_oversized():
    m = build_model(hen.load("zamora_4"))
    unit = m.hen.exchanger["H2", "C2", 2]
    m.spare = pyo.Constraint(expr=unit.area >= 500 * unit.exists)
    assert relax(m, "tighten_bounds").hen.exchanger["H2", "C2", 2].area.ub >= 500


def test_tightening_finds_that_no_network_is_left():
    m = small()
    m.hen.exchanger["steam", "C1", 0].duty.setub(10)
    with pytest.raises(InfeasibleConstraintException):
        relax(m, "tighten_bounds")


def test_own_breakpoints_and_the_chosen_interval():
    m = small()
    end = m.hen.exchanger["H1", "C1", 1].cold_end
    relax(m, "partition", intervals=2, breakpoints=ComponentMap([(end, [60, -5, 30, 1e4])]))
    bound = solve(m)
    own = next(each for each in hen.partitions(m) if each.variable is end)
    assert own.points == [end.lb, 30, 60, end.ub]
    assert own.points[own.chosen] - 1e-6 <= end.value <= own.points[own.chosen + 1] + 1e-6
    own.selected[own.chosen].fix(0)
    assert solve(m) > bound


def test_finer_partitions_close_in_on_a_concave_cost():
    problem = hen.load("faria_1").replace(cost=hen.Cost(1000, 2000, 0.6))
    optimum = solve(build_model(problem))
    coarse, fine = (solve(relax(build_model(problem), "partition", intervals=n)) for n in (1, 6))
    assert 0 < optimum - fine < (optimum - coarse) * 0.8


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("linear", {"target": None}, "did you mean 'targets'"),
        ("linear", {"targets": "hen"}, "not a Block"),
        ("partition", {"intervals": 0}, "at least 1"),
        ("partition", {"breakpoints": [1, 2]}, "pair each Var"),
        ("partition", {"breakpoints": [("x", [1])]}, "not the hot_end"),
        ("envelope", {"tolerance": 0}, "from 1e-6"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(hen.InputError, match=message):
        relax(small(), name, **options)


def test_refusals_leave_the_model_as_it_was():
    m = small()
    with pytest.raises(hen.InputError, match="not part of"):
        relax(m, "linear", targets=small().hen)
    m.free = hen.ExchangerBlock(u=1, hot_in=400, hot_out=390, cold_in=300, cold_out=(300, 350))
    before = text_of(m)
    with pytest.raises(hen.InputError, match=r"free\.duty is unbounded"):
        relax(m, "envelope")
    assert text_of(m) == before
    with pytest.raises(hen.InputError, match="no active NetworkBlock"):
        relax(pyo.ConcreteModel(), "linear")


def test_bounds_under_a_big_m_cannot_go_back():
    m = relax(small(), "tighten_bounds")
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    with pytest.raises(hen.InputError, match="GDP transformation"):
        relax(m, "tighten_bounds", undo=True)
