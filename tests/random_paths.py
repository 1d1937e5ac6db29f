"""Seeded networks of any shape: series units on branches, nested splits, bypasses, segments."""

import random

import pyomo_hen as hen

UTILITIES = [
    hen.Utility("oil", "hot", 4000, 3900, h=1, price=90),
    hen.Utility("steam", "hot", 3800, 3800, h=5, price=120),
    hen.Utility("water", "cold", 100, 110, h=1, price=10),
]


def arranged(rng, names, share, shares, depth=0):
    """A path through the names. Each unit's share of the whole flow goes into `shares`."""
    path, names = [], list(names)
    while names:
        count = rng.randint(1, len(names))
        if depth == 2 or rng.random() < 0.5:
            shares[names[0]] = share
            path.append(names.pop(0))
            continue
        own, names = names[:count], names[count:]
        ways = rng.randint(1, min(count, 3))
        parts = [own[k::ways] for k in range(ways)] + [[]] * (ways == 1 or rng.random() < 0.3)
        weights = [rng.uniform(1, 2) for _ in parts]
        branches = []
        for part, weight in zip(parts, weights, strict=True):
            flow = share * weight / sum(weights)
            # A unit of its own fixes the branch's share, which the shares inside it do not.
            shares.update(dict.fromkeys(part[:1], flow))
            branches.append(part[:1] + arranged(rng, part[1:], flow, shares, depth + 1))
        path.append(branches)
    return path


def stream(rng, name, load, segmented):
    hot = name.startswith("H")
    sign, supply = (-1, rng.randint(2300, 2500)) if hot else (1, rng.randint(900, 1100))
    if not segmented or rng.random() < 0.3:
        return hen.Stream(name, supply, supply + sign * rng.randint(20, 60), h=1, duty=load)
    weights, segments, level = [rng.uniform(1, 3) for _ in range(rng.randint(2, 4))], [], supply
    for k, weight in enumerate(weights):
        level += 0 if k == 1 and len(weights) > 2 else sign * rng.randint(5, 15)
        duty = load * weight / sum(weights)
        segments.append(hen.Segment(level, duty=duty, h=rng.choice([None, 0.5, 2.0])))
    return hen.Stream(name, supply, level, h=1, segments=segments)


def network(seed, segmented=True, units=8):
    """A network that passes its check: the hot streams are far hotter than the cold ones."""
    rng = random.Random(seed)
    duties = {}
    for k in range(rng.randint(2, units)):
        hot = rng.choice(["H1", "H1", "H2", "H2", "oil", "steam"])
        cold = rng.choice(["C1", "C1", "C2", "C2", *["water"] * hot.startswith("H")])
        duties[hot, cold, f"X{k + 1}"] = rng.uniform(100, 1000)
    streams, paths, shares = [], {}, {}
    for name in ("H1", "H2", "C1", "C2"):
        if own := [key for key in duties if name in key]:
            rng.shuffle(own)
            streams.append(stream(rng, name, sum(map(duties.get, own)), segmented))
            paths[name] = arranged(rng, [key[2] for key in own], 1.0, shares.setdefault(name, {}))
    fractions = {
        key: [tuple(shares.get(side, {}).get(key[2], 1.0) for side in key[:2])] for key in duties
    }
    cost = hen.Cost(fixed=1000, area=300, exponent=0.8)
    problem = hen.Problem(streams=streams, utilities=UTILITIES, emat=10, cost=cost)
    return hen.Network.from_duties(problem, duties, fractions, paths=paths)
