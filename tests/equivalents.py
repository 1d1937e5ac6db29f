"""Changes to a problem whose effect on the result is known, for the tests and the benchmark."""

import math
from dataclasses import replace

import numpy as np
from random_problems import coarse_problem, random_problem

import pyomo_hen as hen

METHODS = ("global", "enumerate", "contraction", "zamora")
GAPS = {"global": 1e-4, "enumerate": 1e-4, "contraction": 5e-3, "zamora": 1e-3}


def drawn(seed, method, most_streams=3):
    """A problem that the method takes: three in four are on a coarse grid."""
    if seed % 4:
        problem = coarse_problem(seed, most_streams)
    else:
        problem = random_problem(seed, 1, most_streams - 1, varied=True)
    if method == "zamora":
        cost = replace(problem.cost, exponent=1)
        return problem.replace(mixing="no-splits", mean="arithmetic", cost=cost)
    if method == "contraction" and problem.design.mixing == "non-isothermal":
        return problem.replace(mixing="isothermal")
    return problem


def _times(record, **factors):
    given = {name: getattr(record, name) for name in factors}
    return replace(record, **{n: _scaled(v, factors[n]) for n, v in given.items() if v is not None})


def _scaled(value, factor):
    return tuple(end * factor for end in value) if isinstance(value, tuple) else value * factor


def rescaled(problem, flow=1.0, money=1.0, kelvin=1.0):
    """The problem in other units of heat, money and temperature. Areas stay as they are."""
    every = {"supply": kelvin, "target": kelvin, "h": flow / kelvin}
    loads = {"min_load": flow, "max_load": flow, "price": money / flow, "impact": 1 / flow}
    laws = {name: getattr(problem.cost, name) for name in ("heater", "cooler")}
    laws = {name: law and _times(law, fixed=money, area=money) for name, law in laws.items()}
    return problem.replace(
        streams=[_times(s, fcp=flow / kelvin, duty=flow, **every) for s in problem.streams],
        utilities=[_times(u, **loads, **every) for u in problem.utilities],
        emat=problem.emat * kelvin,
        cost=replace(_times(problem.cost, fixed=money, area=money), **laws),
    )


def renamed(problem, rng):
    names = dict(zip(problem.sides, (f"s{k}" for k in rng.permutation(99)), strict=False))

    def shuffled(sides):
        return [replace(sides[k], name=names[sides[k].name]) for k in rng.permutation(len(sides))]

    return problem.replace(
        streams=shuffled(problem.streams),
        utilities=shuffled(problem.utilities),
        matches=[replace(m, hot=names[m.hot], cold=names[m.cold]) for m in problem.matches],
    )


def mirrored(problem):
    """Hot becomes cold."""

    def side(old):
        target = old.target
        target = (
            (1000 - target[1], 1000 - target[0]) if isinstance(target, tuple) else 1000 - target
        )
        kind = "cold" if old.is_hot else "hot"
        return replace(old, supply=1000 - old.supply, target=target, kind=kind)

    return problem.replace(
        streams=[side(stream) for stream in problem.streams],
        utilities=[side(utility) for utility in problem.utilities],
        matches=[replace(m, hot=m.cold, cold=m.hot) for m in problem.matches],
        cost=replace(problem.cost, heater=problem.cost.cooler, cooler=problem.cost.heater),
    )


def equivalents(problem, method, rng):
    """By name: a problem with the same best network, and the factor on its cost."""
    money = 10.0 ** rng.choice([-6, -3, 3, 6])
    changes = {
        "renamed": (renamed(problem, rng), 1.0),
        "mirrored": (mirrored(problem), 1.0),
        "flows": (rescaled(problem, flow=10.0 ** rng.choice([-5, -3, 3, 5])), 1.0),
        "money": (rescaled(problem, money=money), money),
        "kelvin": (rescaled(problem, kelvin=rng.choice([0.1, 1.8, 30])), 1.0),
    }
    if method in ("global", "enumerate"):  # the other two refuse periods
        period = hen.Period("same", weight=rng.choice([0.0, 1.0]))
        changes["period"] = problem.replace(periods=[period]), 1.0
    return changes


def freer(problem, method, rng):
    """A design that holds every network of this one."""
    options = [{"stages": problem.stages + 1}, {"utilities_at": "any-stage"}]
    options += [{"emat": problem.emat / 2}, {"max_units": None, "matches": []}]
    if method != "zamora":
        options.append({"mixing": "isothermal" if method == "contraction" else "non-isothermal"})
    return problem.replace(**options[rng.integers(len(options))])


def within_tolerances(problem):
    """A problem whose networks use nearly all that this one's check forgives."""

    def stream(old):
        if old.changes_phase:
            return old
        low, high = old.target_range
        moves = (0.99e-6 * abs(end - old.supply) for end in (low, high))
        return replace(old, target=(low - next(moves), high + next(moves)))

    return problem.replace(
        streams=[stream(each) for each in problem.streams],
        utilities=[
            _times(u, min_load=1 - 0.99e-6, max_load=1 + 0.99e-6) for u in problem.utilities
        ],
        emat=max(problem.emat - 0.99e-5, 0.0),
    )


def rounded(problem, rng):
    """The problem with its data off by less than the check forgives."""

    def off(side, field):
        shift = rng.uniform(-3e-6, 3e-6)
        target = side.target
        target = (
            tuple(end + shift for end in target) if isinstance(target, tuple) else target + shift
        )
        moved = replace(side, supply=side.supply + shift, target=target)
        return _times(moved, **{field: 1 + rng.uniform(-9e-7, 9e-7)})

    return problem.replace(
        streams=[off(s, "duty" if s.changes_phase else "fcp") for s in problem.streams],
        utilities=[off(utility, "min_load") for utility in problem.utilities],
    )


def _under_rounded_data(network, rng, options):
    """The bounds for rounded data that a network, if it still passes the check, is under."""
    problem = rounded(network.problem, rng)
    duties = {unit.place: unit.duty for unit in network.units}
    shares = {unit.place: [(unit.hot_fraction, unit.cold_fraction)] for unit in network.units}
    moved = hen.Network.from_duties(problem, duties, shares)
    if moved.check():
        bounds = {
            "rounded data": _range(hen.synthesize(problem, **options))[0],
            "any shape": hen.cost_target(problem, time_limit=0.05),
        }
        for name, bound in bounds.items():
            if moved.tac < bound * (1 - 1e-5):
                yield f"a network costs {moved.tac:.8g}, under the bound {bound:.8g} for {name}"


def _cheapest_checked(problem, seconds):
    """The cost of a network that leans on the tolerances, if it passes the problem's check."""
    found = hen.synthesize(within_tolerances(problem), workers=1, gap=2e-5, time_limit=seconds)
    if found.network is None:
        return math.inf
    network = hen.Network(problem, found.network.units)
    return network.tac if network.check() else math.inf


def _range(result, factor=1.0):
    """What a result says of the least cost."""
    if result.status == "infeasible":
        return math.inf, math.inf
    upper = math.inf if result.tac is None else result.tac / factor
    return (result.lower_bound or 0.0) / factor, upper


def trial(seed, method, seconds=math.inf, most_streams=3, only=None):
    """The contradictions among a draw's results, and each result by the name of its change."""
    rng = np.random.default_rng([seed, 3])
    problem = drawn(seed, method, most_streams)
    changes = equivalents(problem, method, rng) | {"freer": (freer(problem, method, rng), 1.0)}
    changes = {"as drawn": (problem, 1.0)} | {n: changes[n] for n in only or changes}
    options = {"method": method, "gap": GAPS[method], "time_limit": seconds, "workers": 1}
    results = {name: hen.synthesize(changed, **options) for name, (changed, _) in changes.items()}
    ranges = {name: _range(results[name], factor) for name, (_, factor) in changes.items()}
    ranges["within tolerances"] = 0.0, _cheapest_checked(problem, min(seconds, 5.0))
    faults = [
        f"{n} fails its check" for n, r in results.items() if r.network and not r.network.check()
    ]
    for name, (bound, _) in ranges.items():
        for other, (_, cost) in ranges.items():
            # The tolerance on kelvin is the one thing that does not scale.
            margin = 1e-4 if "kelvin" in (name, other) else 1e-5
            if (other != "freer" or name == other) and cost < bound * (1 - margin):
                faults.append(f"{other} costs {cost:.8g}, under the bound {bound:.8g} of {name}")
    if network := results["as drawn"].network:
        faults += _under_rounded_data(network, rng, options)
    return faults, results
