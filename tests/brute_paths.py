"""Networks with paths from first principles: a simulation, and general NLP searches over it."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

import pyomo_hen as hen

_KELVIN = 100  # in smaller units, SLSQP's first steps starve the branches


def mean(problem, a, b):
    a, b = max(a, 1e-9), max(b, 1e-9)
    if problem.design.mean == "arithmetic" or abs(a - b) < 1e-6 * a:
        return (a + b) / 2
    assert problem.design.mean == "lmtd"
    return (a - b) / math.log(a / b)


def branch_count(path):
    splits = (step for step in path if not isinstance(step, str))
    return sum(1 + branch_count(branch) for split in splits for branch in split)


def simulate(problem, network, duties, weights):
    """Each unit's two approaches, and its shares. Every split, with its bypass, divides its flow
    by the next of the `weights`, and mixes by an energy balance."""
    duties, weights, found = dict(zip(network.index, duties, strict=True)), iter(weights), {}

    def follow(stream, path, temperature, share):
        for step in path:
            if isinstance(step, str):
                change = duties[step] / (stream.fcp * share) if stream.fcp else 0.0
                outlet = temperature + (-change if stream.is_hot else change)
                found[step, stream.name] = temperature, outlet, share
            else:
                parts = [next(weights) for _ in step]
                parts = [part / sum(parts) for part in parts]
                pairs = zip(step, parts, strict=True)
                outlet = sum(w * follow(stream, own, temperature, share * w) for own, w in pairs)
            temperature = outlet
        return temperature

    for stream in problem.streams:
        follow(stream, network.paths[stream.name], stream.supply, 1.0)
    utilities = {u.name: (u.supply, u.target, 1.0) for u in problem.utilities}
    sides = [
        [utilities.get(side) or found[u.name, side] for side in (u.hot, u.cold)]
        for u in network.units
    ]
    approaches = [(hot[0] - cold[1], hot[1] - cold[0]) for hot, cold in sides]
    return approaches, [(hot[2], cold[2]) for hot, cold in sides]


class _Search:
    """The variables are the duties, each in its own scale, and then the logarithms of weights."""

    def __init__(self, problem, network):
        self.problem, self.network, self.count = problem, network, len(network.units)
        self.branches = sum(map(branch_count, network.paths.values()))
        on = [[s.name in (u.hot, u.cold) for u in network.units] for s in problem.streams]
        loads = np.array([stream.load for stream in problem.streams])
        self.scale = np.where(on, loads[:, None], np.inf).min(axis=0)
        self.on = on * self.scale / loads[:, None]
        self.u = [problem.u(unit.hot, unit.cold) for unit in network.units]

    def state(self, x):
        duties = (x[: self.count] * self.scale).tolist()
        weights = np.exp(x[self.count : self.count + self.branches]).tolist()
        return duties, *simulate(self.problem, self.network, duties, weights)

    def misses(self, x):
        return self.on @ x[: self.count] - 1


def margin(problem, network, areas, starts=2, enough=-1e-6):
    """The most kelvin by which all limits were found to be kept, up to `enough`.

    Every choice of idle units is tried. Targets are fixed, and utilities have no limits.
    """
    search, rng, best = _Search(problem, network), np.random.default_rng(0), -math.inf
    count, branches = search.count, search.branches
    nominal = [unit.duty for unit in network.units] / search.scale

    def slacks(x, runs):
        duties, approaches, _ = search.state(x)
        found = []
        for k in itertools.compress(range(count), runs):
            found += [approach - problem.emat for approach in approaches[k]]
            if areas:
                needed = duties[k] / (search.u[k] * network.units[k].area)
                found.append(mean(problem, *approaches[k]) - needed)
        return np.array(found) / _KELVIN

    for runs in itertools.product((True, False), repeat=count):
        balanced = np.linalg.lstsq(search.on * runs, np.ones(len(search.on)), rcond=None)[0]
        if abs(search.on * runs @ balanced - 1).max() > 1e-9:
            continue
        # SLSQP needs its equations independent.
        axes, sizes, _ = np.linalg.svd(search.on * runs, full_matrices=False)
        axes = axes[:, sizes > 1e-9].T
        for start in range(starts):
            x = np.concatenate([nominal * runs, rng.uniform(-2, 0, branches) * (start > 0), [0]])
            x[-1] = min(slacks(x, runs).min(), 0)
            x = minimize(
                lambda x: -x[-1],
                x,
                method="SLSQP",
                bounds=[(0, 1.1 * own) for own in runs] + [(-16, 3)] * branches + [(None, 0.01)],
                constraints=[
                    {"type": "eq", "fun": lambda x, axes=axes: axes @ search.misses(x)},
                    {"type": "ineq", "fun": lambda x, runs=runs: slacks(x, runs) - x[-1]},
                ],
                options={"ftol": 1e-11, "maxiter": 150},
            ).x
            if abs(search.misses(x)).max() < 1e-8:
                best = max(best, _KELVIN * slacks(x, runs).min())
            if best >= enough:
                return best
    return best


def cheapest(problem, network, start=None):
    """The least cost of the network's units and paths, the network that has it, and its variables.

    All its units run, and no `Network` is used to find it.
    """
    search = _Search(problem, network)
    law, prices = problem.cost, {u.name: u.price for u in problem.utilities}
    per_kw = [prices.get(unit.hot, 0) + prices.get(unit.cold, 0) for unit in network.units]

    def cost(x):
        duties, approaches, _ = search.state(x)
        total = np.dot(per_kw, duties)
        for duty, u, ends in zip(duties, search.u, approaches, strict=True):
            total += law.fixed + law.area * (duty / u / mean(problem, *ends)) ** law.exponent
        return total

    if start is None:
        start = np.append([u.duty for u in network.units] / search.scale, [-1] * search.branches)
    x, before = start, math.inf
    while cost(x) < before * (1 - 1e-9):  # SLSQP can stop early, far from where it began
        before = cost(x)
        x = minimize(
            lambda x, size=before: cost(x) / size,
            x,
            method="SLSQP",
            jac="3-point",
            bounds=[(1e-4, 2)] * search.count + [(-20, 3)] * search.branches,
            constraints=[
                {"type": "eq", "fun": search.misses},
                {"type": "ineq", "fun": lambda x: np.ravel(search.state(x)[1]) - problem.emat},
            ],
            options={"ftol": 1e-14, "maxiter": 400},
        ).x
    duties, _, shares = search.state(x)
    keys = [(unit.hot, unit.cold, unit.name) for unit in network.units]
    duties, shares = (dict(zip(keys, own, strict=True)) for own in (duties, shares))
    return cost(x), hen.Network.from_duties(problem, duties, shares, paths=network.paths), x


def _arranged(rng, names, share, shares):
    """A path that splits often. Each unit's share of the whole flow goes into `shares`."""
    if len(names) == 1 and rng.random() < 0.85:
        shares[names[0]] = share
        return list(names)
    cut = rng.randint(1, max(len(names) - 1, 1))
    parts = names[:cut], names[cut:]
    if len(names) > 1 and rng.random() < (0.15 if share == 1 else 0.6):
        return [step for part in parts for step in _arranged(rng, part, share, shares)]
    weights = [rng.uniform(1, 2) * (len(part) or 0.1) for part in parts]
    flows = (share * weight / sum(weights) for weight in weights)
    return [[own and _arranged(rng, own, w, shares) for own, w in zip(parts, flows, strict=True)]]


def _utilities(hottest, coldest):
    return [
        hen.Utility("steam", "hot", hottest, hottest, h=5, price=120),
        hen.Utility("water", "cold", coldest - 10, coldest, h=1, price=10),
    ]


def tight(seed, exchangers=4):
    """A random network in which each stream but the first has an exchanger 2 to 6 K over EMAT.

    The first meets every exchanger. It has a heater or cooler, anywhere, and so may the others.
    """
    rng = random.Random(seed)
    sign, hub, other = rng.choice([(-1, "H", "C"), (1, "C", "H")])

    def key(own, partner, name):
        return (own, partner, name) if own.startswith("H") else (partner, own, name)

    duties = {
        key(hub, f"{other}{rng.randint(1, 3)}", f"X{k + 1}"): rng.uniform(100, 1000)
        for k in range(exchangers)
    }
    streams, paths, shares = [], {}, {}
    for name in (hub, *sorted({side for own in duties for side in own[:2]} - {hub})):
        if name == hub or rng.random() < 0.3:
            utility = "water" if name.startswith("H") else "steam"
            duties[key(name, utility, f"U{name}")] = rng.uniform(200, 500)
        own = {unit[2]: duty for unit, duty in duties.items() if name in unit}
        names = rng.sample(list(own), len(own))
        paths[name] = _arranged(rng, names, 1.0, shares.setdefault(name, {}))
        change = sign * rng.randint(60, 90) if name == hub else -sign * rng.randint(30, 50)
        fcp = sum(own.values()) / abs(change)
        streams.append(hen.Stream(name, 1000, 1000 + change, h=1, fcp=fcp))
    fractions = {own: [shares.get(side, {}).get(own[2], 1.0) for side in own[:2]] for own in duties}
    cost = hen.Cost(fixed=1000, area=300, exponent=0.8)
    problem = hen.Problem(streams=streams, utilities=_utilities(2000, 100), emat=10, cost=cost)
    units = hen.Network.from_duties(problem, duties, fractions, paths=paths).units
    for s, stream in enumerate(streams[1:], 1):
        gap = min(min(u.approaches) for u in units if {u.hot, u.cold} == {hub, stream.name})
        shift = sign * (problem.emat + rng.uniform(2, 6) - gap)
        streams[s] = replace(stream, supply=stream.supply + shift, target=stream.target + shift)
    units = hen.Network.from_duties(
        problem.replace(streams=streams), duties, fractions, paths=paths
    ).units
    ends = [end for u in units if u.hot != "steam" for end in (u.hot_in, u.hot_out)]
    ends += [end for u in units if u.cold != "water" for end in (u.cold_in, u.cold_out)]
    utilities = _utilities(max(ends) + 40, min(ends) - 40)
    problem = problem.replace(streams=streams, utilities=utilities)
    return hen.Network.from_duties(problem, duties, fractions, paths=paths)


def uncertain(network, oversize=1.0, flows=2):
    """With every supply uncertain by 5 K, and the first streams' flows by a tenth."""
    streams = network.problem.streams
    deviations = [hen.Deviation(s.name, "supply", -5, 5) for s in streams]
    deviations += [hen.Deviation(s.name, "fcp", -s.fcp / 10, s.fcp / 10) for s in streams[:flows]]
    units = [replace(unit, area=oversize * unit.area) for unit in network.units]
    return hen.Network(network.problem.replace(uncertainty=deviations), units, network.paths)
