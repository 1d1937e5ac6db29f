"""The transport bound against hand calculations, sampling and checked networks."""

import dataclasses
import json
import math

import numpy as np
import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.core.means import MEANS
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.chords import curve_of, curve_table
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.transport import TransportBound, master
from pyomo_hen.engine.transport.limits import _most_balanced
from pyomo_hen.engine.transport.pairs import list_pairs, ordered_sides
from pyomo_hen.engine.transport.prices import Grid, Window
from pyomo_hen.engine.transport.pricing import PricingProblem
from pyomo_hen.engine.transport.proof import empty_queue, prove

STEAM = hen.Utility("steam", "hot", 500, 500, h=1, price=100)
WATER = hen.Utility("water", "cold", 280, 290, h=1, price=10)


def bounded(problem, work=0.5, cutoff=math.inf, any_shape=False):
    bound = TransportBound(problem, any_shape)
    bound.improve(cutoff, math.inf, work)
    return bound


def annealed(problem, effort=40_000):
    task = Task(Superstructure(problem))
    point = Annealer(task.model, 0).run(effort) if task.places else None
    network = point and task.network(point)
    assert not network or network.check()
    return network


def twisted(seed):
    """A random problem with every kind of rule, and sometimes bad scaling."""
    rng = np.random.default_rng([seed, 1])
    scale = 10.0 ** rng.choice([0, 0, -4, 4])
    hot, cold = rng.integers(1, 4, 2).tolist()
    problem = random_problem(seed, hot, cold, varied=True, scale=scale)
    streams, utilities = list(problem.streams), list(problem.utilities)
    changes, matches = {}, []
    if rng.random() < 0.2:
        changes["emat"] = 0
    if rng.random() < 0.2 and streams[0].fcp:
        streams[0] = dataclasses.replace(
            streams[0], fcp=streams[0].fcp * 10.0 ** rng.choice([-4, 3])
        )
    if rng.random() < 0.3:
        rules = [{"forbidden": True}, {"required": True}, {"u": 3, "fixed": 10, "exponent": 0.5}]
        matches.append(hen.Match("H1", "C1", **rules[rng.integers(3)]))
    if rng.random() < 0.3:
        limit = {rng.choice(["min_load", "max_load"]): 300 * scale}
        utilities.append(hen.Utility("waste", "hot", 520, 470, h=1, price=15, **limit))
    if rng.random() < 0.2:
        changes["max_units"] = hot + cold + int(rng.integers(2))
    if rng.random() < 0.2:
        utilities = [dataclasses.replace(u, impact=1e-6 * u.is_hot) for u in utilities]
        changes["max_impact"] = 28.8 * 0.7 * sum(s.load for s in streams if not s.is_hot)
    if rng.random() < 0.15 and streams[-1].fcp:
        change = hen.Change(streams[-1].name, "fcp", 1.3 * streams[-1].fcp)
        changes["periods"] = [hen.Period("high", changes=[change], weight=rng.choice([0.0, 2.0]))]
    return problem.replace(streams=streams, utilities=utilities, matches=matches, **changes)


def check_against_networks(problem, work):
    bound, network = bounded(problem, work), annealed(problem)
    freer = annealed(problem.replace(stages=3, mixing="non-isothermal", utilities_at="any-stage"))
    assert 0 <= bound.any_shape_bound <= bound.bound
    assert not network or bound.bound <= network.tac * (1 + 1e-6)
    assert not freer or bound.any_shape_bound <= freer.tac * (1 + 1e-6)
    return bound, network


@pytest.mark.parametrize("seed", range(16))
def test_no_bound_passes_a_checked_network(seed):
    check_against_networks(twisted(seed), 0.3)


@pytest.mark.parametrize("mean", MEANS)
def test_one_heater_by_hand(mean):
    cold = hen.Stream("C", 300, 400, h=1, fcp=10)
    problem = hen.Problem(streams=[cold], utilities=[STEAM], emat=10, cost=hen.Cost(5e3, 3e3, 0.7))
    cost = 1000 * 100 + 5000 + 3000 * (1000 / (0.5 * MEANS[mean](100, 200))) ** 0.7
    bound = bounded(problem.replace(mean=mean))
    assert 0.999 * cost < bound.any_shape_bound <= bound.bound <= cost


def test_an_approach_of_exactly_emat_by_hand():
    streams = [hen.Stream("H", 400.1, 300.1, h=1, fcp=2), hen.Stream("C", 290, 390, h=1, fcp=2)]
    problem = hen.Problem(streams=streams, emat=10.1, cost=hen.Cost(100, 50, 0.8))
    cost = 100 + 50 * (200 / (0.5 * 10.1)) ** 0.8
    assert 0.99 * cost < bounded(problem).bound <= cost
    assert bounded(problem.replace(emat=11), work=2).bound == math.inf


def test_free_equipment_leaves_the_pinch_target():
    problem = hen.load("faria_2").replace(cost=hen.Cost(0, 0))
    hot, cold = (next(u.price for u in problem.utilities if u.is_hot == k) for k in (True, False))
    target = 450 * hot + 2100 * cold
    # Every stream may miss its target by a millionth, which at most saves that much steam.
    forgiven = 1e-6 * sum(stream.load for stream in problem.streams) * hot
    assert target - forgiven < bounded(problem, 0.1).any_shape_bound < target


@pytest.mark.parametrize(("duty", "units"), [(100, 2), (90, 3)])
def test_units_are_counted_unless_streams_balance(duty, units):
    streams = [
        hen.Stream(name, level, level, h=1, duty=load, kind=kind)
        for name, level, load, kind in [
            ("H1", 400, 100, "hot"),
            ("H2", 400, 50, "hot"),
            ("C1", 350, duty, "cold"),
            ("C2", 350, 150 - duty, "cold"),
        ]
    ]
    problem = hen.Problem(streams=streams, emat=1, cost=hen.Cost(1000, 0))
    assert 1000 * units - 10 < bounded(problem).bound <= 1000 * units


def test_balanced_sets_are_never_undercounted():
    def packing(values):
        if not values:
            return 0
        first, rest = values[0], values[1:]
        best = packing(rest)
        for mask in range(2 ** len(rest)):
            if first + sum(v for k, v in enumerate(rest) if mask >> k & 1) == 0:
                best = max(best, 1 + packing([v for k, v in enumerate(rest) if not mask >> k & 1]))
        return best

    for values in np.random.default_rng(0).integers(-5, 6, (60, 7)):
        assert _most_balanced(np.stack([values, values], axis=1)) >= packing(values.tolist())


def sampled_rates(problem, sides, grid, heat, windows, any_shape, rng):
    """The cost per kW of random units, from the problem's own data and by quadrature."""
    count, streams = 1500, [stream.name for stream in grid.streams]
    hot, cold = sides
    room = hot.supply - cold.supply - problem.emat
    duty, price, ends = np.full(count, 1e9), 0.0, []
    for side in sides:
        if isinstance(side, hen.Utility):
            ends.append(np.outer([0, abs(side.supply - side.target)], np.ones(count)))
            continue
        k, load = streams.index(side.name), side.load_range[1]
        reach = min(room, math.inf if any_shape else load * side.slope) * (side.slope > 0)
        inlet, outlet = np.sort(rng.uniform(-0.2, 1.1, (2, count)), axis=0).clip(0, 1) * reach
        most = load
        if side.fcp:
            most = (outlet - inlet) * np.minimum(side.fcp, load / (outlet + 1e-12))
        for window in (w for w in windows if w.stream == k):
            most = most * ~window.excludes(inlet, outlet)
        depths = inlet + np.linspace(0.0025, 0.9975, 200)[:, None] * (outlet - inlet)
        price += np.interp(depths, grid.own[k], heat[grid.stream == k]).mean(axis=0)
        duty = np.minimum(duty, most)
        ends.append((inlet, outlet))
    (a, b), (c, d) = ends
    sizing, mean = problem.sizing(hot.name, cold.name), MEANS[problem.design.mean]
    for n in np.flatnonzero((duty > 0) & (np.maximum(a + d, b + c) < room)):
        difference = mean(room + problem.emat - a[n] - d[n], room + problem.emat - b[n] - c[n])
        yield sizing.cost(duty[n] / (sizing.u * difference)) / duty[n] + price[n]


@pytest.mark.parametrize("seed", range(12))
def test_the_proof_is_under_every_sampled_unit(seed):
    rng, any_shape = np.random.default_rng(seed), bool(seed % 2)
    problem = random_problem(seed, varied=True, utilities_at="any-stage", mixing="isothermal")
    streams, utilities = ordered_sides(problem)
    spans = [stream.load_range[1] * stream.slope for stream in streams]
    shapes = curve_table([[curve_of(problem, stream) for stream in streams]])[0]
    grid = Grid(streams, shapes, [rng.random(4) * span for span in spans])
    steps = rng.exponential(3, len(grid.depths)) ** 2
    windows = [Window(k, *np.sort(rng.random(2)) * s, k % 2) for k, s in enumerate(spans) if s]
    windows = [] if any_shape else windows
    curves = grid.curves(-steps.cumsum(), windows)
    listing = list_pairs(problem, any_shape)
    with pytest.raises(StopIteration) as stop:
        while True:
            next(listing)
    pairs = stop.value.value
    every = np.arange(len(pairs.fixed))
    pricing = PricingProblem(
        pairs.table, curves, pairs.fixed, pairs.price, 0.0, every, np.zeros((0, 3))
    )
    for pair, numbers in enumerate(pairs.sides):
        sides = [[*streams, *utilities][k] for k in numbers]
        rates = sampled_rates(problem, sides, grid, curves.nodes[:, 1], windows, any_shape, rng)
        least = min(rates, default=math.inf)
        for size in (3, 40, 5000):
            proved, _ = prove(pricing, pair, least, 1e-3, empty_queue(size), np.zeros(4))
            assert proved <= least + 0.01


@pytest.mark.parametrize(
    ("case", "cost", "gap"), [("chang_10", 43_329.2, 0.015), ("chang_12", 139_398.1, 0.005)]
)
def test_the_bound_is_close_under_published_costs(case, cost, gap):
    assert (1 - gap) * cost < bounded(hen.load(case), 1).bound <= cost


def test_branching_stays_under_a_proved_optimum():
    assert 0.97 * 154_995 < bounded(hen.load("faria_2"), 3).bound <= 154_995.5


def test_pauses_change_nothing_and_the_bound_never_falls():
    problem = hen.load("zamora_5")
    paused, values = TransportBound(problem), []
    while paused.work < 0.3:
        values.append(paused.improve(math.inf, 0.0))
    assert values == sorted(values)
    assert values[-1] == bounded(problem, 0.3).bound


def test_a_cutoff_ends_the_search():
    bound = bounded(hen.load("zamora_4"), 10, cutoff=60_000, any_shape=True)
    assert (bound.bound, bound.finished) == (60_000, True)


@pytest.mark.parametrize("fault", ["failure", "noise"])
def test_a_broken_lp_cannot_raise_the_bound(monkeypatch, fault):
    honest, rng = master.Master._solution, np.random.default_rng(0)

    def broken(lp):
        solution = honest(lp)
        prices = type(solution.prices)(*(p * rng.uniform(0, 3, len(p)) for p in solution.prices))
        return None if fault == "failure" else solution._replace(value=1e9, prices=prices)

    monkeypatch.setattr(master.Master, "_solution", broken)
    assert 0 < bounded(hen.load("zamora_4")).bound <= 74_710.8


def test_the_command_gives_the_least_cost(tmp_path, capsys):
    out = tmp_path / "targets.json"
    assert main(["targets", "faria_2", "--time-limit", "0.2", "--json", str(out)]) == 0
    saved = json.loads(out.read_text())
    assert saved["pinches"] == [{"hot": 590, "cold": 580}]
    assert 0 < saved["any_shape_bound"] < 154_995
    assert "No network of any shape costs less" in capsys.readouterr().out
    assert main(["targets", "faria_2", "--time-limit", "0"]) == 2


def test_the_command_without_costs_or_without_a_network(tmp_path, capsys):
    path = tmp_path / "p.toml"
    problem = hen.Problem(
        streams=[hen.Stream("C", 300, 400, h=1, fcp=1)], utilities=[WATER], emat=1
    )
    hen.save_problem(problem, path)
    assert main(["targets", str(path)]) == 0
    assert "No least cost" in capsys.readouterr().out
    assert main(["targets", str(path), "--json", str(path)]) == 2
    assert main(["targets", str(path), "--fixed-cost", "1", "--area-cost", "1"]) == 1
    assert hen.cost_target(problem, cost=hen.Cost(1, 1)) == math.inf
