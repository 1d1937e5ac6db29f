"""The compiled zones and their bounds on a box, against quadrature and sampling."""

import math

import numpy as np
import pytest
from random_problems import coarse_real_problem, real_problem
from soundness import bound_and_best

import pyomo_hen as hen
from pyomo_hen.core.sizing import size, zones
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.walk import UnitPass
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.chords import chord_slope, curve_of, curve_table
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.transport import TransportBound
from pyomo_hen.engine.transport.pairs import FAR, list_pairs, ordered_sides
from pyomo_hen.engine.transport.prices import Grid
from pyomo_hen.engine.transport.pricing import PricingProblem
from pyomo_hen.engine.transport.proof import empty_queue, prove


def along(side, start, end, count=4000):
    """A side's temperature and 1/h in the middle of each of many equal parts of a unit."""
    heats = start + (np.arange(count) + 0.5) / count * (end - start)
    pieces = side.curve.pieces
    k = np.searchsorted(side.curve.breakpoints, heats, side="right")
    at, level, slope, h = np.array(pieces)[k].T
    return level + slope * (heats - at), 1 / h


@pytest.mark.parametrize("seed", range(10))
def test_the_areas_of_designs_match_numerical_integration(seed):
    problem = real_problem(seed, extras=False, mean="lmtd", mixing="no-splits")
    task = Task(Superstructure(problem))
    point = Annealer(task.model).run(5000)
    network = task.network(point)
    assert point.value == pytest.approx(network.tac, rel=1e-8)
    for unit in network.units:
        profiles = []
        for name, sign in ((unit.hot, 1), (unit.cold, -1)):
            side = problem.sides[name]
            earlier = (u for u in network.units if sign * (unit.stage - u.stage) > 0)
            start = sum(u.duty for u in earlier if name in (u.hot, u.cold))
            ends = (start, start + unit.duty) if isinstance(side, hen.Stream) else (0, 1)
            profiles.append(along(side, *ends[::sign]))
        (hot, hot_film), (cold, cold_film) = profiles
        area = unit.duty * np.mean((hot_film + cold_film) / (hot - cold))
        assert unit.area == pytest.approx(area, rel=1e-3)
        assert (hot - cold).min() > problem.emat - 1e-5


def sampled_rate(problem, sides, grid, prices, far, rng):
    """The cost per kW of a random unit, from a Network of it alone; infinite if it is too close."""
    duty, price, parts = 1e9, 0.0, []
    for side, most in zip(sides, far, strict=True):
        if isinstance(side, hen.Utility):
            parts.append((0, 1))
            continue
        k, load, slope = grid.streams.index(side), side.load_range[1], chord_slope(side)
        inlet, outlet = np.sort(rng.uniform(-0.2, 1.1, 2)).clip(0, 1) * most * (slope > 0)
        places = inlet + np.linspace(0.001, 0.999, 500) * (outlet - inlet)
        price += np.interp(places, grid.own[k], prices[grid.stream == k]).mean()
        start, end = (inlet / slope, outlet / slope) if slope else (0, load)
        duty = min(duty, (end - start) * min(1, load / (end + 1e-12)))
        parts.append((start, end))
    unit = hen.Unit(
        hot=sides[0].name, cold=sides[1].name, area=0, **dict.fromkeys(hen.Unit.FIELDS, 0.0)
    )
    found = size(problem, unit, zones(problem, unit, duty, *(UnitPass(0, 1, *p) for p in parts)))
    if duty <= 0 or found.least_approach < problem.emat:
        return math.inf
    return problem.unit_cost(unit.hot, unit.cold, found.area) / duty + price


@pytest.mark.parametrize("seed", range(12))
def test_the_transport_proof_is_under_every_sampled_unit(seed):
    rng, problem = np.random.default_rng(seed), real_problem(seed, extras=False)
    streams, utilities = ordered_sides(problem)
    shapes = curve_table([[curve_of(problem, stream) for stream in streams]])[0]
    spans = [stream.load_range[1] * chord_slope(stream) for stream in streams]
    grid = Grid(streams, shapes, [rng.random(4) * span for span in spans])
    curves = grid.curves(-(rng.exponential(3, len(grid.depths)) ** 2).cumsum())
    with pytest.raises(StopIteration) as stop:
        listing = list_pairs(problem, True)
        while True:
            next(listing)
    pairs = stop.value.value
    pricing = PricingProblem(
        pairs.table,
        curves,
        pairs.fixed,
        pairs.price,
        0.0,
        pairs.sides[:, 0].copy(),
        np.zeros((0, 3)),
    )
    for pair, numbers in enumerate(pairs.sides):
        sides, far = [[*streams, *utilities][k] for k in numbers], pairs.table[pair, FAR : FAR + 2]
        own = problem, sides, grid, curves.nodes[:, 1], far, rng
        least = min(sampled_rate(*own) for _ in range(150))
        for boxes in (3, 40, 3000):
            proved, _ = prove(pricing, pair, least, 1e-3, empty_queue(boxes), np.zeros(4))
            assert proved <= least + 0.01


@pytest.mark.parametrize("seed", range(24))  # benchmarks/bounds.py --real runs any number
def test_no_bound_passes_a_checked_network(seed):
    problem = (real_problem, coarse_real_problem)[seed % 2](seed)
    tree, best = bound_and_best(problem, work=0.1)
    transport = TransportBound(problem).improve(math.inf, math.inf, work=0.08)
    assert max(tree, transport) <= best + 1e-6 * abs(best)
