"""Slips in a superstructure of one's own. The docs build and solve a right one."""

import pyomo.environ as pyo
import pytest

import pyomo_hen as hen

STREAMS = {"H1": hen.Stream("H1", 450, 350, fcp=2), "C1": hen.Stream("C1", 300, 400, fcp=2)}
HOT, COLD = dict.fromkeys(("hot_in", "hot_out"), (350, 450)), {"cold_in": 290, "cold_out": 295}


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.stream = hen.StreamBlock(list(STREAMS), stream=STREAMS, stages=1)
    m.unit = hen.ExchangerBlock(u=1, **HOT, cold_in=(300, 400), cold_out=(300, 400), duty=(0, 200))
    m.cooler = hen.ExchangerBlock(u=1, **HOT, **COLD, duty=(0, 200))
    return m


@pytest.mark.parametrize(
    ("key", "message"),
    [
        (("H1", "C2"), "unit: there is no cold stream 'C2'; use one of: C1. If"),
        (("h1", "C1"), "there is no hot stream 'h1'"),
        (("C1", "H1"), r"C1 cannot be its hot side; write its key as \(hot, cold\)"),
        ("H1-C1", r"must be \(hot, cold\)"),
    ],
)
def test_a_mistyped_stream_is_no_utility(m, key, message):
    with pytest.raises(hen.InputError, match=message):
        m.stage = hen.StageBlock(stage=1, streams=m.stream, units={key: m.unit})


def test_a_utility_is_known_by_its_fixed_ends_or_by_its_name(m):
    hot = {"H1": m.stream["H1"]}
    with pytest.raises(hen.InputError, match="no cold stream 'watr'; did you mean 'water'"):
        m.a = hen.StageBlock(
            stage=2, streams=hot, units={("H1", "watr"): m.cooler}, utilities=["water"]
        )
    m.b = hen.StageBlock(stage=2, streams=hot, units={("H1", "water"): m.cooler})
    assert list(m.b.balance) == ["H1"]
    with pytest.raises(hen.InputError, match="its hot side is in a stage already"):
        m.c = hen.StageBlock(stage=1, streams=hot, units={("H1", "water"): m.cooler})


def test_a_side_is_judged_by_its_ends(m):
    cold, hot = m.stream["C1"].temperature, {"H1": m.stream["H1"]}
    m.tied = hen.ExchangerBlock(u=1, **HOT, cold_in=cold[2], cold_out=cold[1], duty=(0, 200))
    with pytest.raises(hen.InputError, match="there is no cold stream 'feed'"):
        m.a = hen.StageBlock(stage=1, streams=hot, units={("H1", "feed"): m.tied})
    m.loose = hen.ExchangerBlock(u=1, **HOT, cold_in=(285, 295), cold_out=(300, 310), duty=(0, 9))
    m.b = hen.StageBlock(stage=1, streams=m.stream, units={("H1", "water"): m.loose})
    assert str(m.b.heat["H1"].expr) == "loose.duty"


def test_a_solve_warns_of_loose_ends(m):
    problem, hot = hen.load("faria_1"), {"H1": m.stream["H1"]}
    m.first = hen.StageBlock(stage=1, streams=m.stream, units={("H1", "C1"): m.unit})
    m.last = hen.StageBlock(stage=2, streams=hot, units={("H1", "water"): m.cooler})
    m.steam = hen.UtilityBlock(problem=problem, utility="steam", units=[m.unit])
    m.cost = pyo.Objective(expr=m.unit.duty)
    with pytest.warns(hen.InputWarning) as caught:
        pyo.SolverFactory("hen.global").solve(m)
    assert [str(each.message) for each in caught] == [
        "stream[C1] is in no StageBlock for stage 0, so it can jump there.",
        "cooler is in no UtilityBlock, so its water costs nothing.",
        "unit is in steam, but its key does not name steam.",
    ]
    with pytest.raises(hen.InputError, match="has cooler twice"):
        m.water = hen.UtilityBlock(problem=problem, utility="water", units=[m.cooler] * 2)
    with pytest.raises(hen.InputError, match="under two names"):
        m.twice = hen.StageBlock(stage=1, streams=hot | {"H2": hot["H1"]}, units={})


def test_a_lone_unit_says_that_it_ignores_a_law_for_coolers(m):
    cost = hen.Cost(1, 1, cooler=hen.CostOverride(fixed=9))
    with pytest.warns(hen.InputWarning, match="ignores the cost's 'heater' and 'cooler'"):
        m.other = hen.ExchangerBlock(u=1, **HOT, **COLD, duty=5, cost=cost)


def test_a_stream_that_was_left_out_is_no_utility(m):
    with pytest.raises(hen.InputError, match="stream C1 is not in this stage's 'streams'"):
        m.stage = hen.StageBlock(
            stage=1, streams={"H1": m.stream["H1"]}, units={("H1", "C1"): m.unit}
        )


@pytest.mark.parametrize(("stage", "stream"), [(0, "hot stream H1"), (2, "cold stream C1")])
def test_a_stream_in_the_wrong_stage_is_told_its_stages(m, stage, stream):
    with pytest.raises(hen.InputError, match=f"{stream} is not in stage {stage}: it has stages"):
        m.stage = hen.StageBlock(stage=stage, streams=m.stream, units={("H1", "C1"): m.unit})
