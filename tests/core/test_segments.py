import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import random_paths

import pyomo_hen as hen
from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.core.sizing import size, unit_zones

# Vapour cools from 150 to 120, condenses there, and the liquid cools to 80.
VAPOUR = hen.Stream(
    "vapour",
    150,
    80,
    h=0.5,
    segments=[
        hen.Segment(120, fcp=2, h=0.1),
        hen.Segment(120, duty=800, h=2),
        {"to": 80, "fcp": 3.5},
    ],
)


def condenser(water_out, emat=10, **design):
    water = hen.Stream("water", 30, water_out, h=2, duty=1000)
    problem = hen.Problem(
        streams=[VAPOUR, water], emat=emat, cost=hen.Cost(0, 100), design=hen.Design(**design)
    )
    return hen.Network.from_duties(problem, {("vapour", "water", 1): 1000})


def test_a_curve_by_hand():
    assert [VAPOUR.after(heat) for heat in (0, 30, 60, 500, 860, 1000, 1035)] == pytest.approx(
        [150, 135, 120, 120, 120, 80, 70]
    )
    assert (VAPOUR.load, VAPOUR.kind, VAPOUR.changes_phase) == (1000, "hot", False)
    assert VAPOUR.curve.heat_range(120) == (60, 860)
    assert replace(VAPOUR, target=(80, 120)).load_range == (60, 1000)
    assert replace(VAPOUR, target=(80, 100)).load_range == pytest.approx((930, 1000))
    assert pickle.loads(pickle.dumps(VAPOUR)) == VAPOUR


def test_segments_are_never_taken_for_one_fcp_or_one_film():
    with pytest.raises(hen.InputError, match="vapour has segments"):
        _ = VAPOUR.slope
    with pytest.raises(hen.InputError, match="different 'h'"):
        condenser(80).problem.u("vapour", "water")
    period = hen.Period("winter", [hen.Change("vapour", "fcp", 14)])
    with pytest.raises(hen.InputError, match="winter: stream vapour: it has segments"):
        condenser(80).problem.replace(periods=[period])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"segments": [{"to": 160, "fcp": 1}, {"to": 80, "fcp": 1}]}, "segment 1: .*flow order"),
        ({"segments": [{"to": 120, "fcp": 1}, {"to": 90, "fcp": 1}]}, "ends at 90, not at"),
        ({"segments": [{"to": 150, "fcp": 1}, {"to": 80, "fcp": 1}]}, "needs 'duty'"),
        ({"segments": [{"to": 120}, {"to": 80, "fcp": 1}]}, "'fcp' is missing"),
        ({"segments": [{"to": 80, "fcp": 1, "duty": 5}]}, "keep one"),
        ({"segments": [{"to": 80, "fpc": 1}]}, "did you mean 'fcp'"),
        ({"segments": [{"fcp": 1}]}, "'to' is missing"),
        ({"segments": [{"to": 80, "duty": -1}]}, "greater than 0"),
        ({"segments": [80]}, "expected a table"),
        ({"segments": {"to": 80}}, "must be a list"),
        ({"fcp": 3}, "leave out its own 'fcp'"),
    ],
)
def test_bad_segments(fields, words):
    with pytest.raises(hen.InputError, match=f"stream vapour: .*{words}"):
        replace(VAPOUR, **fields)


def test_one_segment_is_a_straight_stream():
    straight = hen.Stream("H", 150, 80, segments=[{"to": 80, "duty": 140, "h": 3}])
    assert straight == hen.Stream("H", 150, 80, h=3, fcp=2)
    latent = hen.Stream("H", 80, 80, kind="hot", segments=[{"to": 80, "duty": 9}])
    assert latent == hen.Stream("H", 80, 80, kind="hot", duty=9)


def test_zones_by_hand():
    network = condenser(80)

    def area(duty, h, a, b):
        return duty * (1 / h + 1 / 2) * math.log(a / b) / (a - b)

    expected = area(60, 0.1, 70, 43) + area(800, 2, 43, 83) + area(140, 0.5, 83, 50)
    assert network.area == pytest.approx(expected)
    (zones,) = unit_zones(network)
    assert size(network.problem, network.units[0], zones).least_approach == pytest.approx(43)
    assert network.check()
    smaller = replace(network, units=[replace(network.units[0], area=0.9999 * expected)])
    assert "it needs" in smaller.check().physics[0]


def test_a_cross_inside_a_condenser_fails():
    """Both ends are 15 K or more apart, but at the dew point the water is at 128.7."""
    check = condenser(135).check()
    assert "cross by 8.7 K inside it, where vapour is at 120" in check.physics[0]
    assert "under EMAT" in check.rules[0]


def test_an_approach_under_emat_at_a_breakpoint_breaks_only_a_rule():
    check = condenser(120).check()
    assert not check.physics
    assert check.rules == (
        "vapour-water in stage 1: its approach is 5.4 inside it, where vapour is at 120, "
        "under EMAT 10",
    )
    assert condenser(120, emat=5).check()


def test_a_branch_cannot_condense_more_than_it_carries():
    steam = hen.Stream(
        "H", 150, 120, h=1, segments=[{"to": 120, "fcp": 2}, {"to": 120, "duty": 940}]
    )
    problem = hen.Problem(streams=[steam, hen.Stream("C", 30, 80, h=1, duty=1000)], emat=10)
    paths = {"H": [[["E"], []]], "C": ["E"]}
    key = "H", "C", "E"
    network = hen.Network.from_duties(problem, {key: 1000}, {key: [(0.5, 1)]}, paths=paths)
    assert "past the end of the phase change" in network.check().physics[0]


@pytest.mark.parametrize("mean", ["lmtd", "chen", "paterson", "arithmetic"])
def test_cutting_a_straight_stream_changes_no_area(mean):
    whole = hen.Stream("vapour", 150, 80, h=1, fcp=1000 / 70)
    cut = replace(whole, fcp=None, segments=[{"to": t, "fcp": whole.fcp} for t in (131, 97, 80)])
    problem = condenser(130, mean=mean).problem
    one, other = (
        hen.Network.from_duties(
            problem.replace(streams=[hot, problem.streams[1]]), {("vapour", "water", 1): 1000}
        )
        for hot in (whole, cut)
    )
    assert other.check()
    assert other.area == pytest.approx(one.area, rel=1e-12)


def test_targets_are_those_of_the_segments_as_streams_of_their_own():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(40):
        streams, pieces = [], []
        for name, sign in (("H1", -1), ("H2", -1), ("C1", 1), ("C2", 1)):
            levels = 400 - sign * 40 + sign * np.cumsum([0, 10, *rng.choice([0, 15, 30], 3)])
            duties, kind = rng.integers(1, 50, 4), "hot" if sign < 0 else "cold"
            parts = list(zip(levels.tolist(), levels[1:].tolist(), duties.tolist(), strict=False))
            segments = [hen.Segment(end, duty) for _, end, duty in parts]
            streams.append(hen.Stream(name, parts[0][0], parts[-1][1], segments=segments))
            for k, (start, end, duty) in enumerate(parts):
                pieces.append(hen.Stream(f"{name}.{k}", start, end, duty=duty, kind=kind))
        whole, apart = (hen.Problem(streams=s, emat=10) for s in (streams, pieces))
        ours, theirs = hen.pinch_targets(whole), hen.pinch_targets(apart)
        assert ours.hot_utility == pytest.approx(theirs.hot_utility, abs=1e-9)
        assert ours.cold_utility == pytest.approx(theirs.cold_utility, abs=1e-9)
        steam = hen.Utility("steam", "hot", *[float(rng.integers(380, 460))] * 2)
        utilities = [steam, hen.Utility("water", "cold", 100, 100)]
        blocked = [bool(obstacles(p.replace(utilities=utilities))) for p in (whole, apart)]
        assert blocked[0] == blocked[1]
        verdicts.add(blocked[0])
    assert verdicts == {True, False}


@pytest.mark.parametrize("seed", range(25))
def test_areas_and_temperatures_match_a_simulation_by_branch_flows(seed):
    """Here the state is enthalpy per unit of flow, and areas are integrated numerically."""
    network = random_paths.network(seed)
    problem, units = network.problem, {unit.name: unit for unit in network.units}
    ends = {}

    def table(stream):
        parts = stream.segments or [hen.Segment(stream.target, stream.load)]
        heats = np.cumsum([0, *(part.duty for part in parts)])
        levels = [stream.supply, *(part.to for part in parts)]
        levels.append(levels[-1] + 1000 * (levels[-1] - levels[-2]))
        films = [part.h or stream.h for part in parts]
        return np.append(heats, heats[-1] + 1000 * parts[-1].duty), levels, np.array(films)

    def run(stream, path, enthalpy, flow):
        for step in path:
            if isinstance(step, str):
                ends[step, stream.kind] = enthalpy, enthalpy + units[step].duty / flow
                enthalpy = ends[step, stream.kind][1]
                continue
            flows = [getattr(units[b[0]], f"{stream.kind}_fraction") for b in step if b]
            outlets = [run(stream, b, enthalpy, f) for b, f in zip(step, flows, strict=False)]
            enthalpy = (np.dot(flows, outlets) + (flow - sum(flows)) * enthalpy) / flow
        return enthalpy

    for stream in problem.streams:
        assert run(stream, network.paths[stream.name], 0.0, 1.0) == pytest.approx(stream.load)
    x = (np.arange(20_000) + 0.5) / 20_000
    for unit in network.units:
        profiles = []
        for kind, along in (("hot", x), ("cold", 1 - x)):
            side = problem.sides[getattr(unit, kind)]
            if isinstance(side, hen.Utility):
                profiles.append((side.supply + along * (side.target - side.supply), side.h))
                continue
            (heats, levels, films), (start, end) = table(side), ends[unit.name, kind]
            stated = getattr(unit, f"{kind}_in"), getattr(unit, f"{kind}_out")
            assert stated == pytest.approx(np.interp([start, end], heats, levels))
            heat = start + along * (end - start)
            film = films[np.minimum(np.searchsorted(heats, heat) - 1, len(films) - 1)]
            profiles.append((np.interp(heat, heats, levels), film))
        (hot, hot_film), (cold, cold_film) = profiles
        area = np.mean(unit.duty * (1 / hot_film + 1 / cold_film) / (hot - cold))
        assert unit.area == pytest.approx(area, rel=2e-4)
    assert network.check()
