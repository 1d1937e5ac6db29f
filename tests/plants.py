"""Seeded plants, and the retrofits of tiny ones by brute force."""

import itertools
import math
import random
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from brute_paths import branch_count, mean, simulate
from scipy.optimize import minimize

import pyomo_hen as hen


def one_exchanger(**settings):
    """With equal FCps and NTU = 1, E1 recovers half of the 2,000 kW between the two supplies."""
    return hen.Problem(
        streams=[hen.Stream("H", 250, 100, h=1, fcp=10), hen.Stream("C", 50, 230, h=1, fcp=10)],
        utilities=[
            hen.Utility("steam", "hot", 300, 300, h=1, price=100),
            hen.Utility("water", "cold", 20, 30, h=1, price=10),
        ],
        emat=10,
        temperature_unit="C",
        existing=[
            hen.ExistingUnit("E1", "H", "C", area=20),
            hen.ExistingUnit("B", "steam", "C"),
            hen.ExistingUnit("K", "H", "water"),
        ],
        paths={"H": ["E1", "K"], "C": ["E1", "B"]},
    ).replace(**settings)


def with_unit(problem, name, **fields):
    units = [replace(unit, **fields) if unit.name == name else unit for unit in problem.existing]
    return problem.replace(existing=units)


def drawn_prices(rng, scale=1.0):
    def law():
        return hen.Cost(
            scale * rng.choice([0, 5e3, 2e4]), rng.uniform(200, 2000), rng.choice([0.7, 1])
        )

    def maybe(value, share=0.6):
        return value if rng.random() < share else None

    return hen.Retrofit(
        annualization=rng.choice([0.2, 0.5]),
        new_unit=maybe(law(), 0.8),
        added_area=maybe(law(), 0.8),
        split=maybe(scale * rng.uniform(0, 1e4)),
        resequence=maybe(scale * rng.uniform(0, 1e4)),
        repipe=maybe(scale * rng.uniform(0, 2e4), 0.4),
        max_changes=maybe(rng.randint(0, 3), 0.25),
        max_capital=maybe(scale * rng.uniform(1e4, 1e5), 0.25),
        max_added_share=maybe(rng.uniform(0.1, 1), 0.25),
    )


def tiny_plant(seed, **prices):
    """Two hot streams heat one cold stream in two exchangers. One new exchanger is allowed."""
    rng = random.Random(seed)
    hot = [
        hen.Stream(n, rng.uniform(180, 300), rng.uniform(60, 120), 1, rng.uniform(4, 15))
        for n in ("H1", "H2")
    ]
    cold = hen.Stream("C", rng.uniform(30, 70), rng.uniform(240, 300), 1, rng.uniform(10, 25))
    units = [
        hen.ExistingUnit(f"E{k}", rng.choice(["H1", f"H{k}"]), "C", rng.uniform(5, 50))
        for k in (1, 2)
    ]
    order = rng.sample(["E1", "E2"], 2)
    paths = {s.name: [*(u.name for u in units if u.hot == s.name), f"K{s.name}"] for s in hot}
    paths["C"] = [*(order if rng.random() < 0.8 else [[[name] for name in order]]), "B"]
    units += [hen.ExistingUnit("B", "steam", "C")]
    units += [hen.ExistingUnit(f"K{s.name}", s.name, "water") for s in hot]
    retrofit = replace(drawn_prices(rng), **{"max_new_units": 1, **prices})
    return one_exchanger(existing=(), paths={}).replace(
        streams=[*hot, cold],
        utilities=[
            hen.Utility("steam", "hot", 350, 350, h=1, price=100),
            hen.Utility("water", "cold", 10, 20, h=1, price=10),
        ],
        existing=units,
        paths=paths,
        retrofit=retrofit,
    )


def _arrangements(names):
    """Every way to pass up to three units, in series and in parallel."""
    found = {tuple(order) for order in itertools.permutations(names)}
    for order in itertools.permutations(names):
        if len(order) > 1:
            pair = tuple(sorted((name,) for name in order[:2]))
            found |= {(pair, *order[2:]), (*order[2:], pair)}
        if len(order) > 2:
            found |= {((order[:2], order[2:]),), (tuple(sorted((name,) for name in order)),)}
    return sorted(found, key=str)


def _relation(path, one, two):
    """1 if `one` comes first, -1 if `two` does, 0 side by side, None unless both are there."""
    found = [[k for k, step in enumerate(path) if f"'{name}'" in repr(step)] for name in (one, two)]
    if not all(found):
        return None
    if found[0] != found[1]:
        return 1 if found[0] < found[1] else -1
    inside = [_relation(branch, one, two) for branch in path[found[0][0]]]
    return next((own for own in inside if own is not None), 0)


def _rearranged(problem, units, paths):
    """The moves and the new splits."""
    moves = splits = 0
    for stream, path in paths.items():
        was, now = (_relation(own, "E1", "E2") for own in (problem.paths[stream], path))
        moves |= was is not None and now not in (None, 0, was)
        branches = sum(len(step) - 1 for step in path if not isinstance(step, str))
        splits += max(branches - (was == 0 and now is not None), 0)
    return moves, splits


def _least_cost(problem, units, paths, enlarged, fixed):
    """Of these exchangers. The heater and the coolers do the rest, at the ends."""
    prices, old = problem.retrofit, problem.installed
    network = SimpleNamespace(units=units, paths=paths, index=[unit.name for unit in units])
    on = np.array([[s.name in (u.hot, u.cold) for u in units] for s in problem.streams], float)
    loads = np.array([stream.load for stream in problem.streams])
    count, branches = len(units), sum(map(branch_count, paths.values()))
    emat = [
        old[u.name].emat if problem.own_record(u) and old[u.name].emat else problem.emat
        for u in units
    ]

    def state(x):
        duties = 1000 * x[:count]
        ends, _ = simulate(problem, network, duties.tolist(), np.exp(x[count:]).tolist())
        areas = [q / 0.5 / mean(problem, *own) for q, own in zip(duties, ends, strict=True)]
        capital, slacks = fixed, [*((loads - on @ duties) / 10)]
        for unit, area, own, least in zip(units, areas, ends, emat, strict=True):
            slacks += [end - least for end in own]
            has = old[unit.name].area if unit.name in old else 0.0
            if unit.name in enlarged or not has:
                law = prices.added_area if has else prices.new_unit
                capital += law.area * max(area - has, 1e-12) ** law.exponent
                slacks += [area - has]
            share = (prices.max_added_share or 1e3) * (unit.name in enlarged)
            slacks += [has * (1 + share) - min(area, 1e6)] * bool(has)
        slacks += [(prices.max_capital - min(capital, 1e9)) / 1e3] if prices.max_capital else []
        return (loads - on @ duties) @ [10, 10, 100] + prices.annualization * capital, np.array(
            slacks
        )

    best = math.inf
    for duty in (0.2, 0.7) if units else (0,):
        x = np.array([duty] * count + [0.0] * branches)
        if units:
            x = minimize(
                lambda x: min(state(x)[0], 1e9) / 1e5,
                x,
                method="SLSQP",
                bounds=[(1e-6, 5)] * count + [(-6, 6)] * branches,
                constraints={"type": "ineq", "fun": lambda x: state(x)[1]},
                options={"ftol": 1e-11, "maxiter": 80},
            ).x
        cost, slacks = state(x)
        best = min(best, cost) if slacks.min() > -1e-7 else best
    return best


def brute_retrofit(problem):
    """The least cost of a rated `tiny_plant`, over all that can be done with its exchangers."""
    prices, best = problem.retrofit, math.inf
    for sides in itertools.product((None, "H1", "H2"), repeat=3):
        named = zip(("E1", "E2", "N"), sides, strict=True)
        units = [SimpleNamespace(name=name, hot=hot, cold="C") for name, hot in named if hot]
        old = [unit for unit in units if unit.name != "N"]
        on = {s.name: [u.name for u in units if s.name in (u.hot, "C")] for s in problem.streams}
        for arranged in itertools.product(*map(_arrangements, on.values())):
            paths = dict(zip(on, arranged, strict=True))
            moves, splits = _rearranged(problem, units, paths)
            for size in range(len(old) + 1):
                counts = {
                    "new_unit": len(units) - len(old),
                    "added_area": size,
                    "split": splits,
                    "resequence": moves,
                    "repipe": sum(not problem.own_record(unit) for unit in old),
                }
                used = [(getattr(prices, kind), n) for kind, n in counts.items() if n]
                most = math.inf if prices.max_changes is None else prices.max_changes
                if any(price is None for price, _ in used) or sum(counts.values()) > most:
                    continue
                fixed = sum(getattr(price, "fixed", price) * n for price, n in used)
                for enlarged in itertools.combinations([unit.name for unit in old], size):
                    best = min(best, _least_cost(problem, units, paths, enlarged, fixed))
    return best
