import math

import numpy as np
import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.linear import Linear, LinearConstraint
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.physics import evaluate
from pyomo_hen.engine.task import Task
from pyomo_hen.solvers.enumerate.listing import Structures, fewest_units
from pyomo_hen.solvers.enumerate.milp import Milp
from pyomo_hen.solvers.enumerate.ranges import Freedom, golden_search
from pyomo_hen.solvers.enumerate.strategies import optimise
from pyomo_hen.solvers.enumerate.structure import identity, loops


def task_of(case, rows=(), **settings):
    problem = hen.load(case, **settings) if isinstance(case, str) else case
    return Task(Superstructure(problem), rows=rows)


def start(task, *places):
    z = np.array([place in places for place in task.places])
    assert z.sum() == len(places)
    return Point(math.inf, z, np.zeros((1, len(z))), np.ones((1, len(z), 2)))


def monitor():
    return Monitor(Options(time_limit=math.inf, gap=1e-5))


def listed(task, least, most, intervals=0):
    structures = Structures(Milp(task.model, True, intervals, monitor()), least, most, False)
    while not structures.finished:
        structures.advance(100, math.inf)
        yield from structures.take()


def best_on(task, point, strategy):
    """The least value with exactly these units."""
    model, watch = task.model._replace(z_min=point.z, z_max=point.z), monitor()

    def offer(found):
        watch.upper = min(watch.upper, found.value if found else math.inf)

    tree = optimise(strategy, model, point, watch, offer)
    if tree:
        tree.run(0.3)
    return watch.upper


def test_golden_search():
    assert golden_search(lambda x: (x - 2) ** 2, 0, 7, 1e-7)[1] == pytest.approx(2, abs=1e-6)
    assert golden_search(lambda x: -x, 0, 7, 1e-2) == (-7, 7)
    assert golden_search(lambda x: x if x > 1 else math.inf, 0, 7, 1e-7)[0] == pytest.approx(1)


def test_one_network_in_different_stages_has_one_identity():
    task = task_of("faria_2", stages=3)

    def of(*places, task=task):
        return identity(task.model, start(task, *places).z)

    series = of(("H1", "C1", 1), ("H1", "C2", 2))
    assert series == of(("H1", "C1", 1), ("H1", "C2", 3)) == of(("H1", "C1", 2), ("H1", "C2", 3))
    assert series != of(("H1", "C1", 2), ("H1", "C2", 1))
    assert series != of(("H1", "C1", 1), ("H1", "C2", 1))
    assert of(("H1", "C1", 1), ("H2", "C2", 2)) == of(("H1", "C1", 3), ("H2", "C2", 1))
    marked = task_of(
        "faria_2", [LinearConstraint(Linear({(("H1", "C1", 1), 0): 1.0}), 0, 100)], stages=3
    )
    assert of(("H1", "C1", 1), task=marked) != of(("H1", "C1", 2), task=marked)


def test_energy_range_by_hand():
    # C1 (15 kW/K) enters at 395 K, so H1 (5 kW/K) can fall from 590 K to 400 K: 950 kW of 4,125.
    task = task_of("faria_1")
    freedom = Freedom(task.model, start(task, *task.places))
    assert freedom.coordinates == [("energy",)]
    assert freedom.range() == pytest.approx((4125 - 950, 4125))


def test_a_loop_is_searched_by_an_approach_on_it():
    task = task_of("faria_2")
    looped = ("H1", "C1", 1), ("H1", "C2", 2), ("H1", "water", 3), ("H2", "C1", 2)
    point = start(task, *looped, ("H2", "water", 3), ("steam", "C1", 0))
    (loop,) = loops(task.model, point.z)
    assert {task.places[k] for k in loop} == {*looped, ("H2", "water", 3)} - {("H1", "C2", 2)}
    freedom = Freedom(task.model, point)
    energy, (kind, unit, end) = freedom.coordinates
    assert (energy, kind) == (("energy",), "approach") and unit in loop
    heat = sum(freedom.range()) / 2
    low, high = freedom.range((heat,))

    def value(approach):
        return evaluate(
            task.model, point.z, freedom.duties((heat, approach))[None], point.fractions
        )

    assert max(value(low), value(high)) < math.inf == min(value(low - 0.1), value(high + 0.1))
    q = freedom.duties((heat, high))
    assert q[task.index["steam", "C1", 0]] == pytest.approx(heat)
    ends = freedom.terminals(q)[unit]
    assert ends[end] - ends[3 - end] == pytest.approx(high)


def test_free_splits_widen_the_energy_range():
    # H (10 kW/K, 500 K) gives A 300 kW and B the rest. Mixed at one temperature it stays above
    # A's 440 + 10 K: 500 kW. Freely, A's branch needs 300 / 50 = 6 kW/K, and the other 4 kW/K
    # can fall to 310 K: 760 kW for B.
    def least_energy(mixing):
        problem = hen.Problem(
            streams=[
                hen.Stream("H", 500, 300, fcp=10, h=1),
                hen.Stream("A", 440, 450, fcp=30, h=1),
                hen.Stream("B", 300, 400, fcp=20, h=1),
            ],
            utilities=[
                hen.Utility("steam", "hot", 600, 600, h=1, price=1),
                hen.Utility("water", "cold", 280, 285, h=1, price=1),
            ],
            emat=10,
            cost=hen.Cost(0, 100, 1),
            design=hen.Design(stages=1, mixing=mixing),
        )
        task = task_of(problem)
        point = start(task, ("H", "A", 1), ("H", "B", 1), ("steam", "B", 0), ("H", "water", 2))
        return Freedom(task.model, point).range()[0]

    assert least_energy("isothermal") == pytest.approx(2000 - 200)
    assert least_energy("non-isothermal") == pytest.approx(2000 - 760)


HEATED = ("steam", "C1", 0), ("H1", "C1", 1), ("H2", "C1", 2), ("H2", "water", 3)


@pytest.mark.parametrize(
    ("more", "coordinates", "mixing"),
    [
        ([("H1", "C2", 2)], 1, "no-splits"),
        ([("H1", "C2", 2), ("H1", "water", 3)], 2, "isothermal"),
        ([("H2", "C2", 2), ("H1", "water", 3)], 2, "isothermal"),
        ([("H1", "C2", 2), ("H1", "C1", 2)], 2, "non-isothermal"),  # infeasible if isothermal
    ],
)
def test_the_strategies_agree_on_a_structure(more, coordinates, mixing):
    task = task_of("faria_2", mixing=mixing, mean="lmtd")
    point = start(task, *HEATED, *more)
    assert len(Freedom(task.model, point).coordinates) == coordinates
    values = [best_on(task, point, strategy) for strategy in ("global", "nlp", "kkt")]
    assert values[0] < math.inf
    assert values == pytest.approx([values[0]] * 3, rel=2e-5)


def test_the_strategies_agree_on_every_smallest_structure():
    task, best = task_of("chang_02", mixing="non-isothermal"), math.inf
    for point, _ in listed(task, 0, 4):
        values = [best_on(task, point, strategy) for strategy in ("global", "nlp", "kkt")]
        assert values == pytest.approx([values[0]] * 3, rel=2e-5)
        best = min(best, *values)
    assert best < math.inf


@pytest.mark.parametrize("seed", range(6))
def test_the_milps_miss_no_structure_and_overrate_none(seed):
    task = task_of(random_problem(seed, 2, 1, varied=True, stages=1, utilities_at="ends"))
    count, values = len(task.places), {}
    for mask in range(1, 2**count):
        point = start(task, *(p for k, p in enumerate(task.places) if mask >> k & 1))
        if (value := best_on(task, point, "global")) < math.inf:
            values[point.z.tobytes()] = value
            milp = Milp(task.model._replace(z_min=point.z, z_max=point.z), False, 3, monitor())
            milp.scip.optimize()
            assert 0.5 * value < milp.scip.getObjVal() <= value * (1 + 1e-6)
    for intervals in (0, 2):
        found = [point.z.tobytes() for point, _ in listed(task, 0, count, intervals)]
        assert len(set(found)) == len(found) and set(found) >= set(values)
    point, least = fewest_units(Milp(task.model, True, 0, monitor()))
    assert point.z.sum() == least == min(map(sum, values))
