"""The flexibility index of networks with paths, against hand calculations and brute force."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from brute_paths import branch_count, margin, simulate, tight, uncertain
from flexible_networks import moved, past, samples
from scipy.optimize import brentq, linprog, minimize

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.io.results import result_to_dict
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.flexibility.moving_shares import with_moving_shares
from pyomo_hen.studies.flexibility.point import try_mode, try_shares
from pyomo_hen.studies.flexibility.reduced_model import Mode, Plant
from pyomo_hen.studies.flexibility.search import IndexSearch
from pyomo_hen.studies.flexibility.share_proof import solve_globally

# Each unit heats a cold stream of its own: (supply, target, duty). H arrives at 400 K.
COLD = {"A": (340, 360, 100), "B": (290, 330, 200), "C": (310, 320, 80), "D": (350, 380, 120)}
FCP, DOWN = 14, 4


def index(network, **options):
    return hen.flexibility_index(network, time_limit=math.inf, **options)


def fed(path, cold=COLD, **settings):
    """H has a free outlet, and its flow may fall. Its branches start out mixing evenly."""
    streams = [hen.Stream("H", 400, (200, 399), h=1, fcp=FCP)]
    streams += [hen.Stream(f"C{n}", *own[:2], h=1, duty=own[2]) for n, own in cold.items()]
    problem = hen.Problem(
        streams=streams,
        utilities=[hen.Utility("water", "cold", 380, 385, h=1, price=1)],
        emat=10,
        cost=hen.Cost(1000, 100),
        uncertainty=[hen.Deviation("H", "fcp", -DOWN, 0)],
    ).replace(**settings)
    duties = {("H", f"C{name}", name): duty for name, (*_, duty) in cold.items()}
    paths = {"H": path} | {f"C{name}": [name] for name in cold}
    return hen.Network.from_duties(problem, duties, paths=paths)


def nested_flow():
    """The flow through A that, where it leaves A, is just enough for B and C side by side."""
    return brentq(lambda f: 200 / (100 - 100 / f) + 80 / (80 - 100 / f) - f, 2, 10)


NESTED = [[["A", [["B"], ["C"]]], ["D"]]]
# D needs 120 / 40 kW/K, to leave at 360 K.
LEAST_FLOWS = [
    ([[["A", "C", "B"], ["D"]]], 380 / 100 + 3),  # B's cold end binds
    ([[["A", "B", "C"], ["D"]]], 380 / 80 + 3),  # C's does
    ([[["C", "A"], ["B"], ["D"]]], 180 / 50 + 2 + 3),
    ([[[[["A"], []], [["C", "B"], []]], ["D"], []]], 380 / 100 + 3),
    ([[[[["A"], ["C"]], "B"], ["D"]]], 380 / 100 + 3),  # A and C need only 2 + 1
    ([[[[["A"], ["D"]], "C"], ["B"]]], 2 + 3 + 2),  # here the nested split binds
    (NESTED, nested_flow() + 3),
]


@pytest.mark.parametrize(("path", "least"), LEAST_FLOWS)
def test_the_flow_can_fall_to_what_its_branches_need(path, least):
    found = index(fed(path), ignore_areas=True)
    assert found.proved
    assert found.lower_bound - 1e-5 <= (FCP - least) / DOWN <= found.upper_bound
    assert re.match(
        r"The exchanger (\w) \(H-C\1\) is down to the least approach", found.limiting[1]
    )


def test_the_hot_end_of_a_later_unit_can_bind():
    """B heats its stream to 375 K, so A may cool their branch by 15 K."""
    cold = {"A": (340, 360, 100), "B": (290, 375, 200), "D": COLD["D"]}
    found = index(fed([[["A", "B"], ["D"]]], cold), ignore_areas=True)
    assert found.flexibility_index == pytest.approx((FCP - 100 / 15 - 3) / DOWN, abs=1e-4)


def test_installed_areas_by_hand():
    """With U = 0.5 and the arithmetic mean, B needs 90 - 200 / f >= 50, and D 35 - 60 / f >= 20."""
    cold = {name: COLD[name] for name in "ABD"}
    network = fed([[["A", "B"], ["D"]]], cold, mean="arithmetic")
    units = [replace(u, area=a) for u, a in zip(network.units, (50, 8, 12), strict=True)]
    found = index(hen.Network(network.problem, units, network.paths))
    assert found.proved
    assert found.flexibility_index == pytest.approx((FCP - 5 - 4) / DOWN, abs=1e-4)
    assert found.limiting[1] in (
        "The exchanger B (H-CB) needs more than its 8 m2.",
        "The exchanger D (H-CD) needs more than its 12 m2.",
    )


def test_scip_lets_a_unit_idle_however_cold_its_branch_is():
    """The cooler comes last on a branch that leaves at 300 K, far under its water."""
    network = fed(NESTED)
    duties = {(u.hot, u.cold, u.name): u.duty for u in network.units} | {("H", "water", "K"): 0}
    paths = network.paths | {"H": [[["A", [["B", "K"], ["C"]]], ["D"]]]}
    plant = Plant(hen.Network.from_duties(network.problem, duties, paths=paths), areas=False)
    least = (FCP - nested_flow() - 3) / DOWN
    works, fails = (plant.region.corners(least + step)[0] for step in (-1e-3, 1e-3))
    assert solve_globally(plant, fails, -1e-6, math.inf) == (True, None)
    proved, mode = solve_globally(plant, works, -1e-6, math.inf)
    assert not proved and mode.idle == {4}
    assert try_mode(plant, works, mode).slack > -1e-4


@pytest.mark.parametrize(("seed", "areas"), [(39, False), (46, False), (10, True), (44, True)])
def test_every_point_inside_is_operable_and_one_just_past_is_not(seed, areas):
    network = uncertain(tight(seed, 3), oversize=1.3 + seed % 2, flows=seed % 3)
    problem, found = network.problem, index(network, ignore_areas=not areas)
    assert found.proved and found.lower_bound > 0
    inside = (
        *samples(problem, 0.999 * found.lower_bound, 3),
        past(problem, found.critical_point, 0.998),
    )
    for values in inside:
        assert margin(moved(problem, values), network, areas) >= -1e-6
    outside = moved(problem, past(problem, found.critical_point, 1.003))
    assert margin(outside, network, areas, starts=3) < -1e-4


@pytest.mark.parametrize("seed", [9, 25, 43])
def test_real_shares_give_the_approaches_that_moving_shares_claim(seed):
    network, rng = uncertain(tight(seed, 3)), np.random.default_rng(seed)
    plant, count = Plant(network, areas=False), len(network.units)
    point = plant.region.nominal
    near = try_shares(plant, point, Mode(), math.inf)
    wider = with_moving_shares(plant.reduced(near.mode), near, 0.3)
    offset, matrix = wider.at(point)
    base = wider.by_load @ plant.region.loads(point)
    offset, matrix = offset + matrix @ base, matrix @ wider.by_control
    for _ in range(3):
        goal = -np.tensordot(rng.random((count, 2)) ** 3, matrix[:count, :2])
        rows = -wider.rows.gradients(matrix), wider.rows.values(offset)
        controls = linprog(goal, *rows, bounds=(None, None)).x
        claimed, duties = np.split((offset + matrix @ controls)[:count], [2], axis=1)

        def spare(x, claimed=claimed, duties=duties):
            approaches, _ = simulate(network.problem, network, duties.ravel(), np.exp(x[:-1]))
            return (approaches - claimed).ravel() - x[-1]

        start = np.zeros(sum(map(branch_count, network.paths.values())) + 1)
        best = minimize(
            lambda x: -x[-1],
            start,
            method="SLSQP",
            bounds=[(-20, 5)] * (len(start) - 1) + [(None, 1)],
            constraints={"type": "ineq", "fun": spare},
            options={"ftol": 1e-10, "maxiter": 300},
        ).x
        assert spare(np.append(best[:-1], 0)).min() > -1e-4


@pytest.mark.parametrize("areas", [False, True])
def test_stages_paths_and_any_shape_give_the_same_index(areas):
    duties = {("H", f"C{name}", 1): duty for name, (*_, duty) in COLD.items()}
    held = hen.Network.from_duties(fed(NESTED).problem, duties)
    held = replace(held, units=[replace(unit, area=1.2 * unit.area) for unit in held.units])
    problem, units = held.problem, [replace(unit, stage=None) for unit in held.units]
    free, *others = (
        index(network, ignore_areas=not areas).flexibility_index
        for network in (
            hen.Network(problem.replace(mixing="non-isothermal"), held.units),
            hen.Network(problem, units, dict(held.paths)),
            hen.Network(problem.replace(shape="any"), held.units),
        )
    )
    assert others == pytest.approx([free] * 2, rel=2e-4)
    assert index(held, ignore_areas=not areas).flexibility_index < free - 0.01


def test_two_units_in_series_on_a_pair_are_one_of_their_total_area():
    def with_areas(path, areas):
        problem = fed(["B"], {"B": COLD["B"]}).problem
        keys = {("H", "CB", name): area for name, area in areas.items()}
        paths = {"H": path, "CB": list(areas)[::-1]}
        duties = dict.fromkeys(keys, 200 / len(keys))
        return index(hen.Network.from_duties(problem, duties, areas=keys, paths=paths))

    one, two = with_areas(["B"], {"B": 5.4}), with_areas(["B1", "B2"], {"B1": 2.7, "B2": 2.7})
    assert one.proved and two.proved and one.flexibility_index > 0
    assert two.flexibility_index == pytest.approx(one.flexibility_index, rel=2e-4)


def test_a_network_with_no_spare_area_and_an_idle_unit_works_as_designed():
    network = tight(43, 3)
    duties = {(u.hot, u.cold, u.name): u.duty for u in network.units}
    shares = {(u.hot, u.cold, u.name): (u.hot_fraction, u.cold_fraction) for u in network.units}
    idle, paths = ("steam", "C1", "Z"), network.paths | {"C1": [[["X2"], ["Z"]]]}
    network = hen.Network.from_duties(network.problem, duties | {idle: 0}, shares, {idle: 1}, paths)
    assert network.check()
    assert IndexSearch(uncertain(network), True, lambda: math.inf).works


def test_the_command_and_the_check_of_a_stored_index(tmp_path, capsys):
    network, saved, out = fed(NESTED), tmp_path / "typed.json", tmp_path / "index.json"
    network.save(saved)
    assert main(["flex", str(saved), "--ignore-areas", "--json", str(out)]) == 0
    assert ") is down to the least approach, 10 K, at its cold end." in capsys.readouterr().out
    stored = json.loads(out.read_text())["flexibility_index"]
    assert stored == pytest.approx((FCP - nested_flow() - 3) / DOWN, abs=2e-4)

    def faults(value):
        studies = {"flexibility": {"flexibility_index": value, "kind": "structural"}}
        result = hen.Result(network.problem, "feasible", network, studies=studies)
        return check_result(result_to_dict(result))[1].violations

    assert not faults(stored)
    assert "but the units fail past" in faults(stored + 0.01)[0]
