"""Networks for the tests of pictures and reports, built with no solver."""

import random
from dataclasses import replace

import numpy as np
import random_paths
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


def condensing(first=460, second=490):
    """A vapour that condenses in two exchangers. It gives 60, 800 and 140 kW in its segments."""
    segments = [hen.Segment(120, fcp=2), hen.Segment(120, duty=800, h=2), hen.Segment(80, fcp=3.5)]
    problem = hen.Problem(
        streams=[
            hen.Stream("vapour", 150, 80, h=0.5, segments=segments),
            hen.Stream("feed", 20, 140, h=1, fcp=10),
        ],
        utilities=[
            hen.Utility("steam", "hot", 180, 180, h=5, price=120),
            hen.Utility("water", "cold", 10, 20, h=1, price=10),
        ],
        emat=10,
        temperature_unit="C",
        cost=hen.Cost(fixed=2000, area=300, exponent=0.8),
    )
    duties = {("vapour", "feed", "E1"): first, ("vapour", "feed", "E2"): second}
    duties |= {("steam", "feed", "H"): 1200 - first - second}
    duties |= {("vapour", "water", "K"): 1000 - first - second}
    paths = {"vapour": ["E1", "E2", "K"], "feed": ["E2", "E1", "H"]}
    return hen.Network.from_duties(problem, duties, paths=paths)


def pinched(seed):
    """Any paths on faria_2, with long names. It need not be feasible to be drawn."""
    rng, problem = random.Random(seed), hen.load("faria_2")
    pairs = [(hot, cold) for hot in ("H1", "H2", "steam") for cold in ("C1", "C2")]
    pairs = rng.choices([*pairs, ("H1", "water"), ("H2", "water")], k=10)
    duties = {(*pair, f"Exchanger {10**k}"): rng.uniform(100, 700) for k, pair in enumerate(pairs)}
    paths = {}
    for stream in problem.streams:
        names = [key[2] for key in duties if stream.name in key]
        paths[stream.name] = random_paths.arranged(rng, rng.sample(names, len(names)), 1.0, {})
    return hen.Network.from_duties(problem, duties, paths=paths)
