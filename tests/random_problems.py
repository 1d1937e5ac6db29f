"""Seeded random problems for property tests and benchmarks."""

from dataclasses import replace

import numpy as np

import pyomo_hen as hen


def random_problem(seed, hot=2, cold=2, *, varied=False, scale=1.0, **settings):
    """A problem that utilities alone can always serve. `settings` go to `Problem.replace`.

    `varied` also draws the design options, phase changes, free outlets and a second steam.
    `scale` multiplies every flow.
    """
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return round(float(rng.uniform(low, high)), 2)

    def pick(*options):
        return options[rng.integers(len(options))]

    streams = []
    for kind, count in (("hot", hot), ("cold", cold)):
        for number in range(1, count + 1):
            low = draw(340, 480) if kind == "hot" else draw(310, 450)
            high = low + draw(30, 160)
            supply, target = (high, low) if kind == "hot" else (low, high)
            fields = {"supply": supply, "target": target, "fcp": scale * draw(2, 25)}
            twist = rng.random() if varied else 1.0
            if twist < 0.12:
                fields = {"supply": supply, "target": supply, "duty": scale * draw(200, 1500)}
            elif twist < 0.24:
                fields["target"] = (target - 10, target + 10)
            name = f"{kind[0].upper()}{number}"
            streams.append(hen.Stream(name, h=draw(0.2, 2), kind=kind, **fields))
    utilities = [
        hen.Utility("steam", "hot", 680, 680, h=draw(1, 5), price=draw(60, 160)),
        hen.Utility("water", "cold", 285, 300, h=draw(0.5, 2), price=draw(5, 25)),
    ]
    design = {"stages": 2, "mean": "chen"}
    if varied:
        if rng.random() < 0.4:
            level = draw(450, 600)
            utilities.append(hen.Utility("oil", "hot", level, level - 30, h=1, price=draw(20, 60)))
        design = {
            "stages": pick(1, 2, 2),
            "mixing": pick("no-splits", "isothermal", "non-isothermal"),
            "mean": pick("lmtd", "chen", "paterson", "arithmetic"),
            "utilities_at": pick("ends", "ends", "any-stage"),
        }
    return hen.Problem(
        name=f"random_{seed}",
        streams=streams,
        utilities=utilities,
        emat=pick(1, 5, 10, 20),
        cost=hen.Cost(pick(0, 2000, 5000, 9000), draw(80, 600), pick(0.6, 0.8, 1, 1)),
        design=hen.Design(**design),
    ).replace(**settings)


def awkward_problem(seed):
    """A small problem with the options and the scaling that are most likely to break a bound."""
    rng = np.random.default_rng([seed, 1])
    hot, cold = [(1, 1), (1, 2), (2, 1), (2, 2), (2, 2), (3, 1), (1, 3)][rng.integers(7)]
    problem = random_problem(seed, hot, cold, varied=True, scale=10.0 ** rng.choice([-3, 0, 0, 3]))
    streams, utilities, changes = list(problem.streams), list(problem.utilities), {}
    first, last = streams[0], streams[-1]
    if rng.random() < 0.2 and last.fcp:
        streams[-1] = last = replace(last, fcp=last.fcp * 10.0 ** rng.choice([-3, 3]))
    if rng.random() < 0.15:
        utilities[0] = replace(utilities[0], price=utilities[0].price * 1e4)
    if rng.random() < 0.15:
        cold_load = sum(stream.load for stream in streams if not stream.is_hot)
        utilities[0] = replace(utilities[0], min_load=cold_load * rng.uniform(0.2, 0.9))
    if rng.random() < 0.15:
        changes["emat"] = 0
    if rng.random() < 0.2:
        changes["stages"] = 3
    if rng.random() < 0.15:
        changes["max_units"] = len(streams)
    if rng.random() < 0.2:
        rule = [{"forbidden": True}, {"required": True}, {"u": 0.05, "exponent": 0.5}]
        changes["matches"] = [hen.Match(first.name, last.name, **rule[rng.integers(3)])]
    if rng.random() < 0.15:
        field = "fcp" if first.fcp else "duty"
        change = hen.Change(first.name, field, getattr(first, field) * rng.uniform(0.4, 1.6))
        changes["periods"] = [hen.Period("other", (change,), weight=rng.choice([0.0, 1.0]))]
    return problem.replace(streams=streams, utilities=utilities, **changes)


def cut_up(stream, rng):
    """The stream in two or three segments with their own FCps and films. One may change phase."""
    ends = np.sort(rng.uniform(0.15, 0.85, rng.integers(1, 3)))
    levels = [round(stream.supply + x * (stream.far_end - stream.supply), 2) for x in ends]
    if rng.random() < 0.6:
        levels = [(stream.supply, levels[0], levels[0], levels[0])[rng.integers(4)]] * 2
    levels.append(stream.far_end)
    if rng.random() < 0.15:
        levels.append(stream.far_end)
    segments, start, same_films = [], stream.supply, rng.random() < 0.25
    for to in levels:
        h = None if same_films else round(float(rng.uniform(0.2, 3)), 2)
        flow = {"fcp": stream.fcp * rng.uniform(0.4, 1.6)}
        flow = {"duty": stream.load * rng.uniform(0.2, 1.5)} if to == start else flow
        segments.append(hen.Segment(to, h=h, **flow))
        start = to
    return replace(stream, fcp=None, segments=segments)


def real_problem(seed, hot=None, cold=None, *, extras=True, **settings):
    """A small problem with segments. With `extras`, it draws contributions, limits, a stream that
    is off in a period and a credit too.
    """
    rng = np.random.default_rng([seed, 3])
    if hot is None:
        hot, cold = [(1, 1), (1, 2), (2, 1), (1, 2), (2, 1), (2, 2)][rng.integers(6)]
    problem = random_problem(seed, hot, cold, varied=True)
    streams, utilities, changes = list(problem.streams), list(problem.utilities), {}
    gliding = [k for k, stream in enumerate(streams) if stream.fcp]
    for k in rng.permutation(gliding)[: rng.integers(1, 3)]:
        streams[k] = cut_up(streams[k], rng)
    if extras and rng.random() < 0.3:
        streams = [replace(s, dt_contribution=(None, 0.5, 4, 12)[rng.integers(4)]) for s in streams]
        utilities[0] = replace(utilities[0], dt_contribution=1)
    if extras and rng.random() < 0.3:
        more = [rng.choice([0, 5, 20]) * (-1 if s.is_hot else 1) for s in streams]
        streams = [replace(s, limit=s.far_end + x) for s, x in zip(streams, more, strict=True)]
    if extras and rng.random() < 0.25:
        level = round(float(rng.uniform(360, 450)))
        credit = -float(rng.choice([20, 50, 200]))
        utilities.append(hen.Utility("raised", "cold", level, level, h=3, price=credit))
    if extras and rng.random() < 0.2:
        stream = streams[rng.integers(len(streams))]
        change = ("duty", 0.7 * stream.load) if stream.segments and seed % 2 else ("fcp", 0)
        changes["periods"] = [hen.Period("other", [hen.Change(stream.name, *change)])]
    return problem.replace(streams=streams, utilities=utilities, **changes).replace(**settings)


def coarse_real_problem(seed):
    """A coarse problem with segments, whose breakpoints often lie exactly EMAT from something."""
    rng, problem = np.random.default_rng([seed, 4]), coarse_problem(seed, 3)

    def cut(stream):
        if not stream.fcp or rng.random() < 0.3:
            return stream
        step = -10 if stream.is_hot else 10
        grid = np.arange(stream.supply, stream.far_end + step, step)
        level, segments = float(rng.choice(grid)), []
        if level != stream.supply:
            segments.append(hen.Segment(level, fcp=stream.fcp, h=rng.choice([0.1, 1])))
        if rng.random() < 0.7 or level in (stream.supply, stream.far_end):
            segments.append(hen.Segment(level, duty=rng.choice([100, 400]), h=rng.choice([1, 4])))
        if level != stream.far_end:
            segments.append(hen.Segment(stream.far_end, fcp=stream.fcp * rng.choice([0.5, 2])))
        return replace(stream, fcp=None, segments=segments)

    return problem.replace(streams=[cut(stream) for stream in problem.streams])


def coarse_problem(seed, most_streams=4):
    """A small problem on a coarse grid, where temperatures and loads often tie exactly."""
    rng = np.random.default_rng([seed, 2])

    def pick(*options):
        return options[rng.integers(len(options))]

    def stream(name, kind):
        low = 300 + 20 * int(rng.integers(7))
        ends = low, low + pick(20, 40, 60, 100, 120)
        supply, target = ends[:: -1 if kind == "hot" else 1]
        fields = {"supply": supply, "target": target, "fcp": pick(0.05, 2, 5, 10, 10, 40)}
        if (twist := rng.random()) < 0.15:
            fields = {"supply": supply, "target": supply, "duty": pick(200, 400, 1200)}
        elif twist < 0.25:
            fields["target"] = (target - 10, target + 10)
        return hen.Stream(name, h=pick(0.1, 1, 2), kind=kind, **fields)

    def utility(name, kind, supply, prices):
        target = supply + pick(0, 0, 20) * (-1 if kind == "hot" else 1)
        limits = pick({}, {}, {}, {}, {"min_load": 150}, {"max_load": 400})
        price, impact = pick(*prices), pick(0, 1e-6, 5e-6)
        return hen.Utility(name, kind, supply, target, pick(0.2, 5), price, impact, **limits)

    count = int(rng.integers(2, most_streams + 1))
    hot = int(rng.integers(1, count))
    streams = [stream(f"H{k}", "hot") for k in range(hot)]
    streams += [stream(f"C{k}", "cold") for k in range(count - hot)]
    hottest = max(max(s.supply, *s.target_range) for s in streams)
    coldest = min(min(s.supply, *s.target_range) for s in streams)
    utilities = [
        utility("steam", "hot", hottest + pick(0, 20, 40, 40, 60), (80, 150)),
        utility("water", "cold", coldest - pick(0, 20, 40, 40, 60), (0, 5, 20)),
    ]
    if rng.random() < 0.3:
        utilities.append(utility("low steam", "hot", pick(380, 420, 440), (40,)))
    rule = pick(None, None, None, {"forbidden": True}, {"required": True})
    special = pick({}, {}, {"heater": hen.CostOverride(0, 0)}, {"cooler": hen.CostOverride(area=0)})
    return hen.Problem(
        name=f"coarse_{seed}",
        streams=streams,
        utilities=utilities,
        emat=pick(0, 0, 10, 20),
        cost=hen.Cost(pick(0, 2000, 8000), pick(30, 300), pick(0.6, 1, 1), **special),
        matches=[hen.Match("H0", "C0", **rule)] if rule else [],
        design=hen.Design(
            stages=pick(1, 2),
            mixing=pick("no-splits", "isothermal", "non-isothermal"),
            mean=pick("lmtd", "chen", "paterson", "arithmetic"),
            utilities_at=pick("ends", "ends", "any-stage"),
            max_units=pick(None, None, None, count, count + 1),
        ),
    )
