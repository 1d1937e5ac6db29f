"""The index does not depend on units, names or unrelated streams, nor on a solver's word."""

import math
from dataclasses import replace

import highspy
import numpy as np
import pytest
from flexible_networks import LINEAR, OFF_VERTEX, recovering, with_uncertainty

import pyomo_hen as hen
from pyomo_hen.io.results import result_from_dict
from pyomo_hen.studies.flexibility import active_set, share_proof
from pyomo_hen.studies.flexibility.reduced_model import Mode, Plant

STEAM = hen.Utility("steam", "hot", 500, 500, h=1)


def typed(data):
    return result_from_dict(data, costed=False).network


def index(network, areas=False):
    return hen.flexibility_index(network, ignore_areas=not areas, time_limit=math.inf)


def split():
    """C's flow can fall to 80 / 90 + 30 / 40, with the right shares."""
    streams = [hen.Stream("H1", 400, 320, fcp=1), hen.Stream("H2", 350, 320, fcp=1)]
    streams.append(hen.Stream("C", 300, (305, 400), fcp=3))
    problem = hen.Problem(streams=streams, emat=10, uncertainty=[hen.Deviation("C", "fcp", -1, 0)])
    duties = {("H1", "C", 1): 80, ("H2", "C", 1): 30}
    return hen.Network.from_duties(problem.replace(mixing="non-isothermal"), duties)


def restated(network, flow=1.0, kelvin=1.0, names=None):
    """The network with its flows, and its temperatures from 300 K, times a factor."""
    problem, names = network.problem, names or {}
    factors = {"fcp": flow, "duty": flow * kelvin, "supply": kelvin, "target": kelvin}

    def side(old):
        sizes = {"fcp": flow} | dict.fromkeys(("duty", "min_load", "max_load"), flow * kelvin)
        new = {field: x * size for field, size in sizes.items() if (x := getattr(old, field, None))}
        for field in ("supply", "target"):
            new[field] = (
                300 * max(kelvin, 1) + kelvin * (np.array(getattr(old, field)) - 300)
            ).tolist()
        return replace(old, name=names.get(old.name, old.name), **new)

    moves = [
        hen.Deviation(
            names.get(d.stream, d.stream), d.field, *(factors[d.field] * x for x in (d.low, d.high))
        )
        for d in problem.uncertainty
    ]
    problem = problem.replace(
        streams=[side(stream) for stream in problem.streams[::-1]],
        utilities=[side(utility) for utility in problem.utilities],
        emat=kelvin * problem.emat,
        uncertainty=moves,
        matches=(),
    )
    units = {(*(names.get(n, n) for n in u.place[:2]), u.stage): u for u in network.units}
    duties = {place: flow * kelvin * unit.duty for place, unit in units.items()}
    return hen.Network.from_duties(
        problem, duties, areas={p: flow * u.area for p, u in units.items()}
    )


def beside_a_pair(network, duty, varies=False):
    """With a condenser and a reboiler that serve each other. If it `varies`, that is harmless."""
    pair = [
        hen.Stream("condenser", 400, 399.99, duty=duty, h=1),
        hen.Stream("reboiler", 340, (340.005, 340.02), fcp=100 * duty, h=1)
        if varies
        else hen.Stream("reboiler", 340, 340.01, duty=duty, h=1),
    ]
    moves = [hen.Deviation("reboiler", "fcp", -0.1 * duty, 0.1 * duty)] * varies
    problem = network.problem
    problem = problem.replace(
        streams=[*problem.streams, *pair], uncertainty=[*problem.uncertainty, *moves]
    )
    place = "condenser", "reboiler", 1
    duties = {unit.place: unit.duty for unit in network.units} | {place: duty}
    areas = {unit.place: unit.area for unit in network.units} | {
        place: duty * (1 + varies) / (0.5 * 59.99)
    }
    return hen.Network.from_duties(problem, duties, areas=areas)


def drawn(seed):
    """A network, and whether its areas count."""
    if seed < 3:
        return (typed(LINEAR), typed(OFF_VERTEX), split())[seed], False
    network = recovering(seed, varied=seed % 3 == 0)
    network = with_uncertainty(network, oversize=1.4, flows=seed % 4)
    loads = network.utility_loads()
    limited = [replace(u, max_load=1.1 * loads[u.name] or None) for u in network.problem.utilities]
    problem = network.problem.replace(utilities=limited) if seed % 4 < 2 else network.problem
    return restated(replace(network, problem=problem)), seed % 2 == 1


@pytest.mark.parametrize("seed", range(12))
def test_units_names_and_unrelated_streams_change_no_index(seed):
    (network, areas), rng = drawn(seed), np.random.default_rng(seed)
    known = index(network, areas)
    names = {name: f"{rng.integers(1000)} {name}" for name in network.problem.sides}
    flow, kelvin = 10 ** rng.uniform(4, 8), 10 ** rng.uniform(1, 3)
    for other in (
        restated(network, names=names),
        restated(network, flow, 1 / kelvin),
        restated(network, 1 / flow, kelvin**0.5),
        restated(network, 1 / flow, 1 / kelvin, names),
        beside_a_pair(network, 1e10, varies=seed % 2 == 0),
        beside_a_pair(network, 1e-7, varies=seed % 2 == 1),
    ):
        found = index(other, areas)
        assert found.proved == known.proved
        assert found.flexibility_index == pytest.approx(known.flexibility_index, rel=2e-4, abs=2e-4)


@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize(("limit", "move"), [({"max_load": 11}, 0.02), ({"min_load": 9}, -0.02)])
def test_a_small_utilitys_limit_holds_beside_huge_flows(limit, move, varies):
    problem = hen.Problem(
        streams=[hen.Stream("C", 300, 400, fcp=0.1)],
        utilities=[replace(STEAM, **limit)],
        emat=10,
        uncertainty=[hen.Deviation("C", "fcp", min(move, 0), max(move, 0))],
    ).replace(stages=1)
    network = hen.Network.from_duties(problem, {("steam", "C", 0): 10})
    found = index(beside_a_pair(network, 20_000, varies))
    assert (found.flexibility_index, found.proved) == (pytest.approx(0.5, abs=1e-5), True)


def test_a_balance_is_judged_by_its_load_and_not_in_kelvin():
    streams = [hen.Stream("H", 400, 399.99, duty=1000), hen.Stream("C", 340, 340.01, duty=1000)]
    problem = hen.Problem(streams=streams, emat=10)
    network = hen.Network.from_duties(problem, {("H", "C", 1): 1000})
    found = hen.flexibility_index(network, ignore_areas=True, uncertainty={"C": {"fcp": (0, 100)}})
    assert (found.flexibility_index, found.proved) == (0, True)


def test_an_unrelated_part_that_fails_still_counts():
    network = beside_a_pair(with_uncertainty(recovering(4), oversize=1.4), 1e-3)
    units = [replace(u, area=0.9 * u.area) if u.hot == "condenser" else u for u in network.units]
    assert index(network, areas=True).flexibility_index > 0
    assert "even at the nominal" in index(replace(network, units=tuple(units)), True).notes[0]


@pytest.mark.parametrize(("flow", "kelvin"), [(1e7, 1e-3), (1e-7, 1e-3), (1e-7, 50)])
@pytest.mark.parametrize(("data", "known"), [(LINEAR, 0.5), (OFF_VERTEX, 0.14768)])
def test_the_active_set_problem_at_any_scale(data, known, flow, kelvin):
    plant = Plant(restated(typed(data), flow, kelvin), areas=False)
    bound, _ = active_set.nearest_failure(plant, [Mode()], (0.0, 1.0), -1e-5, math.inf)
    assert bound == pytest.approx(known, abs=1e-4)


def test_scips_first_word_proves_neither_operation_nor_failure(monkeypatch):
    for module in (active_set, share_proof):
        monkeypatch.setattr(module, "claimed_bound", lambda model, seconds: math.inf)
    plant = Plant(typed(OFF_VERTEX), areas=False)
    bound, _ = active_set.nearest_failure(plant, [Mode()], (0.0, 1.0), -1e-5, math.inf)
    assert bound == pytest.approx(0.14768, abs=1e-4)
    plant = Plant(split(), areas=False)
    works, fails = (plant.region.corners(scale)[0] for scale in (1.3, 1.4))
    assert not share_proof.solve_globally(plant, works, -1e-6, math.inf)[0]
    assert share_proof.solve_globally(plant, fails, -1e-6, math.inf)[0]


def test_a_wrong_optimum_from_highs_proves_no_failure(monkeypatch):
    honest = highspy.Highs.getSolution

    def wrong(highs):
        solution = honest(highs)
        solution.col_value = [0.0] * (len(solution.col_value) - 1) + [-1.0]
        return solution

    network = with_uncertainty(recovering(4), oversize=1.4)
    known = index(network).flexibility_index
    monkeypatch.setattr(highspy.Highs, "getSolution", wrong)
    found = index(network)
    assert found.flexibility_index <= known
    assert found.upper_bound is None or found.upper_bound >= known - 1e-4
