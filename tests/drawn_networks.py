"""Networks for the tests of pictures and reports, built with no solver."""

from dataclasses import replace

import numpy as np
from random_problems import random_problem

import pyomo_hen as hen

AWKWARD = {
    "H1": "<b>x</b>",
    "H2": "=1+1",
    "C1": "$a_1$",
    "C2": "Сырьё колонны 原料 " + "very long name " * 8 + "2",
    "steam": "@steam & $\\bad$",
}


def four_streams(names=None, **settings):
    """A feasible network for faria_2 that moves 50 kW across the pinch."""
    problem = hen.load("faria_2")
    names = {name: name for name in problem.sides} | (names or {})
    problem = problem.replace(
        streams=[replace(s, name=names[s.name]) for s in problem.streams],
        utilities=[replace(u, name=names[u.name]) for u in problem.utilities],
        **settings,
    )
    duties = {
        ("steam", "C1", 0): 500,
        ("H1", "C1", 1): 680,
        ("H1", "C2", 2): 1950,
        ("H2", "C1", 2): 2420,
        ("H1", "water", 3): 170,
        ("H2", "water", 3): 1980,
    }
    renamed = {(names[hot], names[cold], k): q for (hot, cold, k), q in duties.items()}
    return hen.Network.from_duties(problem, renamed)


def crowded(seed, hot, cold):
    """Many splits, bypasses and utilities in stages. It need not be feasible to be drawn."""
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, hot, cold, varied=True, scale=10.0 ** (seed % 4), stages=3)
    hots, colds = ([s.name for s in g] for g in (problem.hot_streams, problem.cold_streams))
    places = [("steam", name, 0) for name in colds] + [(name, "water", 4) for name in hots]
    for _ in range(hot + cold + 3):
        pair = str(rng.choice([*hots, "steam"])), str(rng.choice(colds))
        places.append((*pair, int(rng.integers(1, 4))))
    loads = {stream.name: stream.load for stream in problem.streams}
    duties = {p: min(loads.get(n, np.inf) for n in p[:2]) * rng.uniform(0.02, 0.2) for p in places}
    return hen.Network.from_duties(problem, duties, {p: [(0.3, 0.3)] for p in places[-4:]})
