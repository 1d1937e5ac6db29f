import dataclasses
import math
import pickle

import numpy as np
import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.anneal.chain import kept_point
from pyomo_hen.engine.anneal.starts import empty_point
from pyomo_hen.engine.linear import Linear, LinearConstraint, impact_goal
from pyomo_hen.engine.physics import evaluate
from pyomo_hen.engine.task import Task


def task_of(problem, rows=()):
    return Task(Superstructure(problem), rows=rows)


def best_network(task, effort=40_000, target=-math.inf):
    annealer = Annealer(task.model, 0)
    for _ in range(effort // 10_000):
        point = annealer.run(10_000)
        if point and point.value <= target:
            break
    assert point.value == evaluate(task.model, point.z, point.q, point.fractions)
    network = task.network(point)
    assert network.check(), network.check()
    return network


def with_periods(problem, seed):
    rng = np.random.default_rng(seed)
    flows = [s for s in problem.streams if s.fcp]
    changes = [[hen.Change(s.name, "fcp", s.fcp * rng.uniform(0.6, 1.4)) for s in flows]] * 2
    return problem.replace(
        periods=[hen.Period("low", changes[0]), hen.Period("spare", changes[1][::2], weight=0)]
    )


@pytest.mark.parametrize(
    ("case", "mixing", "published"),
    [
        ("zamora_4", "no-splits", 74_710.8),
        ("faria_2", "isothermal", 154_995.5),
        ("faria_3", "isothermal", 99_606_288),
        ("lopez_3", "isothermal", 67_234.6),
        ("chen_hung_periods", "isothermal", 41_876),
        ("chang_02", "non-isothermal", 355_701.5),
        ("chang_03", "non-isothermal", 715_962.9),
        ("chang_04", "non-isothermal", 80_847.7),
        ("chang_05", "non-isothermal", 1_731_819.6),
        ("chang_06", "non-isothermal", 624_569.1),
        ("chang_07", "non-isothermal", 176_097.1),
        ("chang_12", "isothermal", 139_398.1),
        ("chang_16", "isothermal", 1_912_763),
    ],
)
def test_reaches_published_costs(case, mixing, published):
    target = published * 1.0001
    task = task_of(hen.load(case).replace(mixing=mixing))
    assert best_network(task, 5_000_000, target).tac <= target


@pytest.mark.parametrize("seed", range(30))
def test_random_problems_get_checked_networks(seed):
    scale = (1.0, 1e-3, 1e3)[seed % 3]
    problem = random_problem(seed, 1 + seed % 4, 1 + seed % 3, varied=True, scale=scale)
    if seed % 5 == 0:
        problem = problem.replace(emat=0)
    task = task_of(with_periods(problem, seed) if seed % 4 == 0 else problem)
    point = Annealer(task.model, seed).run(15_000)
    network = task.network(point)
    assert network.check(), network.check()
    assert network.tac == pytest.approx(point.value, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_running_energy_is_the_true_cost(seed, monkeypatch):
    monkeypatch.setattr("pyomo_hen.engine.anneal.annealer.SOFT_SHARE", 0.0)
    problem = random_problem(seed, 5, 5, varied=True)
    model = task_of(with_periods(problem, seed) if seed % 3 == 0 else problem).model
    annealer = Annealer(model, seed)
    annealer.run(2_500)  # part of the first run, so nothing is polished
    point = kept_point(annealer._chain)
    assert point.value == pytest.approx(evaluate(model, point.z, point.q, point.fractions))


def test_is_repeatable_and_survives_pickling():
    model = task_of(hen.load("chang_15")).model
    one, two = Annealer(model, 3), Annealer(model, 3)
    for effort in (7_000, 11_111, 20_000):
        two = pickle.loads(pickle.dumps(two))
        first, second = one.run(effort), two.run(effort)
    assert first.value == second.value
    assert (first.q == second.q).all()


def test_an_offer_counts_at_once():
    model = task_of(hen.load("chang_14")).model
    good = Annealer(model, 0).run(200_000)
    annealer = Annealer(model, 1)
    annealer.offer(good)
    assert annealer.best.value <= good.value


@pytest.mark.parametrize("fill", [0.0, 1.0, math.nan])
def test_an_infeasible_offer_is_repaired(fill):
    task = task_of(hen.load("zamora_5"))
    model = task.model
    annealer = Annealer(model, 0)
    annealer.offer(empty_point(model)._replace(z=model.z_max.copy(), q=fill * model.q_max))
    assert task.network(annealer.run(20_000)).check()


def test_finds_a_network_with_no_hot_utility():
    problem = hen.load("chang_08")
    problem = problem.replace(utilities=[u for u in problem.utilities if not u.is_hot])
    assert best_network(task_of(problem), 1_000_000, 64_016).tac <= 64_016


def test_finds_a_network_with_no_utility_at_all():
    streams = [hen.Stream("H", 400, 300, h=1, fcp=2), hen.Stream("C", 280, 380, h=1, fcp=2)]
    problem = hen.Problem(streams=streams, emat=10, cost=hen.Cost(100, 10))
    # 200 kW across 20 K at U = 0.5 takes 20 m2.
    assert best_network(task_of(problem)).tac == pytest.approx(300)


def test_meets_a_steam_limit_at_the_pinch_target():
    problem = hen.load("chang_05")
    least = hen.pinch_targets(problem).hot_utility
    capped = [dataclasses.replace(u, max_load=least) if u.is_hot else u for u in problem.utilities]
    network = best_network(task_of(problem.replace(utilities=capped)), 2_000_000, math.inf)
    assert network.utility_loads()["HU"] == pytest.approx(least)


@pytest.mark.parametrize("cold_supply", [280, 500])  # too little heat, and no candidate unit
def test_gives_nothing_where_no_network_exists(cold_supply):
    streams = [
        hen.Stream("H", 400, 300, h=1, fcp=2),
        hen.Stream("C", cold_supply, cold_supply + 100, h=1, fcp=3),
    ]
    problem = hen.Problem(streams=streams, emat=10, cost=hen.Cost(100, 10))
    assert Annealer(task_of(problem).model, 0).run(50_000) is None


def test_keeps_a_cap_on_units_and_a_required_match():
    problem = hen.load("faria_2")
    problem = problem.replace(max_units=5, matches=[hen.Match("H2", "C2", required=True)])
    network = best_network(task_of(problem))
    assert len(network.units) <= 5
    assert any(unit.place[:2] == ("H2", "C2") for unit in network.units)


def test_keeps_fixed_duties_and_integer_cuts():
    problem = hen.load("faria_2")
    free = task_of(problem)
    chosen = {unit.place for unit in best_network(free).units}
    signs = {place: 1.0 if place in chosen else -1.0 for place in free.places}
    cut = LinearConstraint(Linear(exists=signs), -math.inf, len(chosen) - 1)
    assert {unit.place for unit in best_network(task_of(problem, [cut])).units} != chosen
    fixed = LinearConstraint(Linear({(("H1", "C1", 2), 0): 1.0}), 123.0, 123.0)
    duties = {unit.place: unit.duty for unit in best_network(task_of(problem, [fixed])).units}
    assert duties["H1", "C1", 2] == pytest.approx(123.0)


def test_least_impact_is_the_pinch_target():
    problem = hen.load("faria_2").replace(stages=3)
    rated = [dataclasses.replace(u, impact=1e-6 * u.is_hot) for u in problem.utilities]
    superstructure = Superstructure(problem.replace(utilities=rated))
    network = best_network(Task(superstructure, impact_goal(superstructure)))
    steam = sum(network.utility_loads()[u.name] for u in rated if u.is_hot)
    assert steam == pytest.approx(hen.pinch_targets(problem).hot_utility)


def test_a_hundred_streams_recover_most_of_their_heat():
    problem = random_problem(1, 50, 50, stages=3)
    network = best_network(task_of(problem), 200_000)
    assert network.utility_loads()["steam"] < 0.1 * sum(s.load for s in problem.cold_streams)
