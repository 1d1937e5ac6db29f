"""Networks with known flexibility, and an operability test that shares no code with the index."""

import itertools
from dataclasses import replace

import numpy as np
from random_problems import random_problem
from scipy.optimize import linprog

import pyomo_hen as hen
from pyomo_hen.core.means import MEANS


def _typed(streams, uncertainty, units):
    problem = {
        "emat": 0,
        "streams": [
            dict(zip(("name", "supply", "target", "fcp"), s, strict=True)) for s in streams
        ],
        "utilities": [{"name": "water", "kind": "cold", "supply": 280, "target": 290}],
        "uncertainty": uncertainty,
    }
    units = [dict(zip(("hot", "cold", "stage", "duty"), unit, strict=True)) for unit in units]
    return {"problem": problem, "units": units}


# Both from Grossmann and Floudas (1987), as a user would type them.
LINEAR = _typed(
    [("H1", 620, 350, 1.5), ("H2", 583, [273, 323], 1), ("C1", 388, 563, 2), ("C2", 313, 393, 3)],
    {name: {"supply": [-10, 10]} for name in ("H1", "H2", "C1", "C2")},
    [("H2", "C1", 1, 20), ("H1", "C1", 2, 330), ("H2", "C2", 2, 240), ("H1", "water", 3, 75)],
)
OFF_VERTEX = _typed(
    [("H1", 583, [273, 323], 1), ("H2", 723, 553, 2), ("C1", 388, 563, 2), ("C2", 313, 393, 3)],
    {"H1": {"fcp": [0, 0.8]}},
    [("H1", "C1", 1, 20), ("H2", "C1", 2, 330), ("H1", "C2", 2, 240), ("H2", "water", 3, 10)],
)


def moved(problem, values):
    """The problem's streams with {stream: {field: value}}."""
    streams = []
    for stream in problem.streams:
        fields = dict(values.get(stream.name, {}))
        if stream.changes_phase and "supply" in fields:
            fields["target"] = fields["supply"]
        streams.append(replace(stream, **fields))
    return problem.replace(streams=streams, periods=(), uncertainty=())


def point_at(problem, shares):
    """The point with each deviation's `high` times its share, or its `low` if that is negative."""
    values = {}
    for item, share in zip(problem.uncertainty, shares, strict=True):
        nominal = getattr(problem.stream(item.stream), item.field)
        move = share * item.high if share > 0 else -share * item.low
        values.setdefault(item.stream, {})[item.field] = nominal + move
    return values


def samples(problem, scale, count, seed=0):
    """Points of the box: vertices, points on its edges and faces, and inner ones."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        shares = rng.uniform(-1, 1, len(problem.uncertainty))
        at_end = rng.random(len(shares)) < (1, 1, 0.7, 0)[number % 4]
        yield point_at(problem, scale * np.where(at_end, np.sign(shares), shares))


def past(problem, critical, factor):
    """The critical point, moved away from the nominal one."""
    return {
        name: {
            field: (1 - factor) * getattr(problem.stream(name), field) + factor * value
            for field, value in fields.items()
        }
        for name, fields in critical.items()
    }


def operable(network, values, areas=True):
    """Whether some duties work at a point, with isothermal splits and any units idle."""
    problem = moved(network.problem, values)
    sets = (
        running
        for size in range(len(network.units), 0, -1)
        for running in itertools.combinations(network.units, size)
    )
    names = {stream.name for stream in problem.streams}
    return any(
        _works(problem, units, areas)
        for units in sets
        if names <= {name for unit in units for name in (unit.hot, unit.cold)}
    )


def _works(problem, units, areas):
    def approaches(q):
        duties = {unit.place: duty for unit, duty in zip(units, q, strict=True)}
        found = {u.place: u.approaches for u in hen.Network.from_duties(problem, duties).units}
        return np.array([found[unit.place] for unit in units])

    count = len(units)
    ones = np.ones(count)
    slopes = np.stack([approaches(ones + step) - approaches(ones) for step in np.eye(count)], -1)
    offset = approaches(ones) - slopes @ ones
    rows = [
        (-slopes[k, end], offset[k, end] - problem.emat) for k in range(count) for end in (0, 1)
    ]
    for side in problem.sides.values():
        on = np.array([side.name in (unit.hot, unit.cold) for unit in units], float)
        rows += [(-on, -side.load_range[0]), (on, min(side.load_range[1], 1e9))]
    mean = MEANS[problem.design.mean]
    for _ in range(60):
        matrix, top = map(np.array, zip(*rows, strict=True))
        solved = linprog(np.zeros(count), matrix, top + 1e-7)
        if solved.status != 0 or not areas:
            return solved.status == 0
        before = len(rows)
        for k, (a, b) in enumerate(np.maximum(offset + slopes @ solved.x, 1e-4)):
            ua = problem.u(units[k].hot, units[k].cold) * units[k].area
            if solved.x[k] > ua * mean(a, b) * (1 + 1e-6) + 1e-6:
                by_a = (mean(a * 1.00001, b) - mean(a * 0.99999, b)) / (2e-5 * a)
                tangent = ua * np.array([by_a, (mean(a, b) - by_a * a) / b])
                rows.append((np.eye(count)[k] - tangent @ slopes[k], tangent @ offset[k]))
        if len(rows) == before:
            return True
    raise AssertionError("the cuts did not converge")


def recovering(seed, hot=2, cold=2, **settings):
    """A network with every heater and cooler, and each exchanger that fits at a random duty."""
    problem, rng = random_problem(seed, hot, cold, **settings), np.random.default_rng(seed)
    ends = {s.name: ("steam", s.name, 0) for s in problem.cold_streams}
    ends |= {s.name: (s.name, "water", problem.stages + 1) for s in problem.hot_streams}
    duties = {place: problem.stream(name).load for name, place in ends.items()}
    for _ in range(4 * hot):
        pair = f"H{rng.integers(hot) + 1}", f"C{rng.integers(cold) + 1}"
        place = (*pair, int(rng.integers(problem.stages)) + 1)
        if place in duties or not all(ends[name] in duties for name in pair):
            continue
        duty = min(duties[ends[name]] for name in pair) * rng.choice([0.4, 1.0])
        trial = duties | {ends[name]: duties[ends[name]] - duty for name in pair} | {place: duty}
        trial = {place: duty for place, duty in trial.items() if duty > 0}
        if hen.Network.from_duties(problem, trial).check():
            duties = trial
    return hen.Network.from_duties(problem, duties)


def with_uncertainty(network, kelvin=8.0, share=0.1, oversize=1.0, flows=None):
    """The network with every supply uncertain, and the flows of the first `flows` streams."""
    problem = network.problem
    deviations = [hen.Deviation(s.name, "supply", -kelvin, kelvin) for s in problem.streams]
    for stream in problem.streams[:flows]:
        field = "duty" if stream.changes_phase else "fcp"
        size = share * getattr(stream, field)
        deviations.append(hen.Deviation(stream.name, field, -size, size))
    units = tuple(replace(unit, area=oversize * unit.area) for unit in network.units)
    return hen.Network(problem.replace(uncertainty=deviations), units)
