import math

import numpy as np
import pytest
from random_problems import random_problem
from scipy.optimize import minimize_scalar

import pyomo_hen as hen
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.linear import Linear, LinearConstraint
from pyomo_hen.engine.physics import evaluate
from pyomo_hen.engine.polish import polish
from pyomo_hen.engine.task import Task

UTILITIES = [
    hen.Utility("steam", "hot", 520, 520, h=2, price=80),
    hen.Utility("water", "cold", 280, 290, h=1, price=20),
]


def problem_of(streams, cost, **settings):
    problem = hen.Problem(streams=streams, utilities=UTILITIES, emat=5, cost=cost)
    return problem.replace(stages=1, **settings)


def one_match(cost, **settings):
    streams = [hen.Stream("H", 450, 320, h=0.5, fcp=10), hen.Stream("C", 330, 460, h=0.5, fcp=12)]
    return problem_of(streams, cost, **settings)


def recovering(problem, duty):
    duties = {("steam", "C", 0): 1560 - duty, ("H", "C", 1): duty, ("H", "water", 2): 1300 - duty}
    return hen.Network.from_duties(problem, duties)


def polished(network, rows=()):
    task = Task(Superstructure(network.problem), rows=rows)
    point = polish(task.model, task.point(network))
    return point and task.network(point)


@pytest.mark.parametrize("mean", ["lmtd", "chen", "paterson", "arithmetic"])
@pytest.mark.parametrize("start", [600, 1290])  # the second crosses the temperatures
def test_matches_a_search_on_one_duty(mean, start):
    problem = one_match(hen.Cost(1000, 500, 0.9), mean=mean)
    least = minimize_scalar(lambda q: recovering(problem, q).tac, bounds=(500, 1150))
    assert polished(recovering(problem, start)).tac == pytest.approx(least.fun, rel=1e-8)


def test_stops_at_the_least_approach():
    network = polished(recovering(one_match(hen.Cost(0, 1)), 100))
    assert network.units[1].duty == pytest.approx(10 * (450 - 330 - 5), rel=1e-9)


def test_matches_a_search_on_one_split():
    streams = [
        hen.Stream("H", 450, 380, h=1, fcp=20),
        hen.Stream("A", 300, 340, h=1, fcp=20),
        hen.Stream("B", 360, 420, h=0.3, fcp=10),
    ]
    problem = problem_of(streams, hen.Cost(0, 300, 0.7), mixing="non-isothermal")
    duties = {("H", "A", 1): 800, ("H", "B", 1): 600}

    def splitting(share):
        shares = {("H", "A", 1): [(share, 1)], ("H", "B", 1): [(1 - share, 1)]}
        return hen.Network.from_duties(problem, duties, shares)

    least = minimize_scalar(lambda share: splitting(share).tac, bounds=(0.28, 0.64))
    network = polished(splitting(0.57))
    assert network.tac == pytest.approx(least.fun, rel=1e-8)
    assert network.units[0].hot_fraction == pytest.approx(least.x, abs=1e-4)


def test_drops_a_unit_that_does_not_pay_unless_it_is_required():
    dear = hen.Match("H", "C", area=1e5)
    network = recovering(one_match(hen.Cost(1000, 100, 0.8), matches=[dear]), 300)
    assert len(polished(network).units) == 2
    everything = Linear(exists={unit.place: 1.0 for unit in network.units})
    kept = polished(network, [LinearConstraint(everything, 3, math.inf)])
    assert [unit.duty for unit in kept.units] == pytest.approx([1560, 0, 1300])


def test_gives_nothing_for_units_that_cannot_work():
    problem = one_match(hen.Cost(0, 100))
    duties = {("H", "C", 1): 1000, ("H", "water", 2): 300}
    assert polished(hen.Network.from_duties(problem, duties)) is None


@pytest.mark.parametrize("seed", range(20))
def test_returns_to_a_local_optimum_from_nearby(seed):
    problem = random_problem(seed, 3, 3, varied=True)
    if seed % 4 == 0:
        change = hen.Change("H1", "supply", problem.stream("H1").supply + 15)
        if not problem.stream("H1").changes_phase:
            problem = problem.replace(periods=[hen.Period("warm", [change])])
    model = Task(Superstructure(problem)).model
    best = Annealer(model, seed).run(10_000)
    noise = np.random.default_rng(seed).uniform(0.99, 1.01, best.q.shape)
    again = polish(model, best._replace(value=math.inf, q=best.q * noise))
    assert again.value == evaluate(model, again.z, again.q, again.fractions)
    assert again.value <= best.value * (1 + 1e-7)
