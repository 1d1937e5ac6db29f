import math
from dataclasses import replace

import numpy as np
import pytest
from flexible_networks import (
    LINEAR,
    OFF_VERTEX,
    operable,
    past,
    recovering,
    samples,
    with_uncertainty,
)

import pyomo_hen as hen
from pyomo_hen.io.results import result_from_dict, result_to_dict
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.flexibility.active_set import nearest_failure
from pyomo_hen.studies.flexibility.point import try_mode
from pyomo_hen.studies.flexibility.reduced_model import Mode, Plant
from pyomo_hen.studies.flexibility.resize import with_points
from pyomo_hen.studies.flexibility.rule import find_rule
from pyomo_hen.studies.flexibility.search import IndexSearch

STEAM = hen.Utility("steam", "hot", 500, 500, h=1)
WATER = hen.Utility("water", "cold", 280, 290, h=1)


def typed(data):
    return result_from_dict(data, costed=False).network


def index(network, **options):
    return hen.flexibility_index(network, time_limit=math.inf, **options)


def heater(oversize=1.2, steam=STEAM, **stream):
    stream = {"supply": 300, "target": 350, "fcp": 1} | stream
    cold = hen.Stream("C", h=1, kind="cold", **stream)
    problem = hen.Problem(streams=[cold], utilities=[steam], emat=10)
    (unit,) = hen.Network.from_duties(problem, {("steam", "C", 0): cold.load}).units
    return hen.Network(problem, (replace(unit, area=oversize * unit.area),))


def test_the_linear_network_of_grossmann_and_floudas():
    found = index(typed(LINEAR), ignore_areas=True)
    assert (found.flexibility_index, found.proved, found.kind) == (0.5, True, "structural")
    assert found.critical_point["H2"]["supply"] == pytest.approx(578)
    assert found.critical_point["C2"]["supply"] == pytest.approx(318)
    assert found.critical_point["H1"]["supply"] == 620  # it plays no part
    assert found.limiting[0] == "H2 cannot reach 323 K."


def test_a_critical_point_that_no_vertex_shows():
    network = typed(OFF_VERTEX)
    assert all(operable(network, {"H1": {"fcp": fcp}}, areas=False) for fcp in (1.0, 1.8))
    found = index(network, ignore_areas=True)
    assert found.proved
    assert found.flexibility_index == pytest.approx(0.1477, abs=5e-5)
    assert found.critical_point == {"H1": {"fcp": pytest.approx(1.118, abs=5e-4)}}


@pytest.mark.parametrize(("data", "known"), [(LINEAR, 0.5), (OFF_VERTEX, 0.14768)])
def test_the_active_set_problem_alone_gives_the_known_indices(data, known):
    plant = Plant(typed(data), areas=False)
    bound, point = nearest_failure(plant, [Mode()], (0.0, 1.0), -1e-5, math.inf)
    assert bound == pytest.approx(known, abs=1e-4)
    assert plant.region.scale(point) == pytest.approx(known, abs=1e-4)


def test_no_rule_is_found_across_a_hole_between_operable_vertices():
    plant = Plant(typed(OFF_VERTEX), areas=False)

    def has_rule(low, high):
        low, high = plant.region.corners(low)[1], plant.region.corners(high)[1]
        start = try_mode(plant, (low + high) / 2, Mode()).controls
        return find_rule(plant.reduced(Mode()), low, high, start, -1e-5, lambda: False) is None

    assert [has_rule(0, 0.14), has_rule(0, 1), has_rule(0.83, 1)] == [True, False, True]


def test_chen_and_hungs_nominal_design():
    duties = {("H1", "C1", 1): 230, ("H2", "C1", 1): 10, ("H2", "C2", 2): 330}
    duties[("H1", "water", 3)] = 134
    network = hen.Network.from_duties(hen.load("chen_hung"), duties)
    found = index(network, ignore_areas=True)
    assert found.flexibility_index == pytest.approx(0.1311, abs=5e-5)
    assert "C2 cannot reach 553 K." in found.limiting
    sized = index(network)  # with no spare area, it has no margin at all
    assert (sized.flexibility_index, sized.proved, sized.kind) == (0, True, "installed areas")


def test_chen_and_hungs_flexible_structure_has_their_index():
    duties = {("steam", "C1", 0): 0, ("H1", "C2", 1): 0, ("H2", "C2", 1): 330}
    duties |= {("H1", "C1", 2): 240, ("H1", "water", 3): 124, ("H2", "water", 3): 10}
    network = hen.Network.from_duties(hen.load("chen_hung"), duties)
    found = index(network, ignore_areas=True)
    assert found.proved
    assert found.flexibility_index == pytest.approx(1.7134, abs=5e-5)


def test_with_no_control_the_spare_area_sets_the_index():
    found = index(heater(1.2), uncertainty={"C": {"fcp": (-0.1, 0.5)}})
    assert found.proved
    assert found.flexibility_index == pytest.approx(0.4, abs=1e-5)
    assert found.limiting[0] == "C cannot reach 350 K."
    assert "The heater steam-C needs more than its" in found.limiting[1]


def test_an_uncertain_target_meets_the_least_approach():
    found = index(heater(), ignore_areas=True, uncertainty={"C": {"target": (0, 70)}})
    assert found.flexibility_index == pytest.approx(2, abs=1e-5)
    assert found.limiting[0] == "C cannot reach 490 K."


def test_a_utilitys_limit_counts():
    network = heater(steam=replace(STEAM, max_load=60))
    found = index(network, ignore_areas=True, uncertainty={"C": {"supply": (-20, 0)}})
    assert found.flexibility_index == pytest.approx(0.5, abs=1e-5)
    assert "steam is at its greatest load, 60 kW." in found.limiting


def test_a_phase_change_moves_in_temperature_and_duty():
    network = heater(1.5, supply=400, target=400, fcp=None, duty=100)
    found = index(network, uncertainty={"C": {"supply": (0, 10), "duty": (0, 10)}})
    assert found.flexibility_index == pytest.approx(2, abs=1e-5)  # 100 + 10 x = 1.5 (100 - 10 x)
    assert found.limiting[0] == "C cannot evaporate fully."


def test_an_exchanger_idles_once_it_loses_its_approach():
    streams = [hen.Stream("H", 400, 320, fcp=1), hen.Stream("C", 380, 450, fcp=1)]
    problem = hen.Problem(streams=streams, utilities=[STEAM, WATER], emat=10)
    duties = {("H", "C", 1): 10, ("steam", "C", 0): 60, ("H", "water", 2): 70}
    network = hen.Network.from_duties(problem, duties)
    found = index(network, ignore_areas=True, uncertainty={"H": {"supply": (-20, 0)}})
    # The approach is lost at 0.5, but nothing fails until H has nothing left to cool.
    assert found.flexibility_index == pytest.approx(3.96)
    assert (found.proved, found.upper_bound, found.critical_point) == (False, None, {})
    assert "H arrives at its target" in found.notes[0]


@pytest.mark.parametrize(
    ("mixing", "least_fcp"), [("isothermal", 110 / 40), ("non-isothermal", 80 / 90 + 30 / 40)]
)
def test_split_shares_are_controls_with_non_isothermal_mixing(mixing, least_fcp):
    streams = [hen.Stream("H1", 400, 320, fcp=1), hen.Stream("H2", 350, 320, fcp=1)]
    streams.append(hen.Stream("C", 300, (305, 400), fcp=3))
    problem = hen.Problem(streams=streams, emat=10).replace(mixing=mixing)
    network = hen.Network.from_duties(problem, {("H1", "C", 1): 80, ("H2", "C", 1): 30})
    found = index(network, ignore_areas=True, uncertainty={"C": {"fcp": (-1, 0)}})
    assert found.proved
    assert found.flexibility_index == pytest.approx(3 - least_fcp, abs=2e-4)


def test_shares_that_must_move_give_periods_that_pass_the_check():
    streams = [hen.Stream("H1", 470, 420, fcp=10, h=1), hen.Stream("H2", 480, 350, fcp=10, h=1)]
    streams.append(hen.Stream("C", 380, (450, 470), fcp=12, h=1))
    problem = hen.Problem(streams=streams, utilities=[WATER], emat=5)
    duties = {("H1", "C", 1): 500, ("H2", "C", 1): 450, ("H2", "water", 2): 850}
    network = hen.Network.from_duties(problem.replace(mixing="non-isothermal"), duties)
    network = with_uncertainty(network, oversize=1.3)
    found = index(network)
    assert found.proved
    box, rng = Plant(network, areas=True).region, np.random.default_rng(0)
    low, high = box.corners(0.999 * found.flexibility_index)
    points = [low + (high - low) * rng.choice([0, 0.4, 1], low.shape) for _ in range(12)]
    design = network.problem.replace(periods=[box.period(f"p{n}", x) for n, x in enumerate(points)])
    operated = with_points(network, design, points)
    assert operated.check()
    assert all(
        a.area <= b.area * 1.000001 for a, b in zip(operated.units, network.units, strict=True)
    )
    isothermal = replace(network, problem=network.problem.replace(mixing="isothermal"))
    assert found.flexibility_index > index(isothermal).flexibility_index


def test_a_network_that_fails_at_the_nominal_point_has_index_zero():
    found = index(heater(0.9), uncertainty={"C": {"fcp": (-0.1, 0.1)}})
    assert (found.flexibility_index, found.upper_bound) == (0, 0)
    assert "even at the nominal point" in found.notes[0]


def test_an_index_cut_short_is_not_called_proved():
    found = hen.flexibility_index(typed(LINEAR), ignore_areas=True, time_limit=1e-9)
    assert (found.flexibility_index, found.proved) == (0, False)


@pytest.mark.parametrize("areas", [False, True])
@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6, 7])
def test_every_point_inside_is_operable_and_one_just_past_is_not(seed, areas):
    mixing = ("isothermal", "no-splits")[seed % 4 == 3]
    network = recovering(seed, varied=seed % 2 == 1, mixing=mixing)
    network = with_uncertainty(network, oversize=1.4, flows=seed % 4)
    found = index(network, ignore_areas=not areas)
    assert found.proved or found.upper_bound is None
    assert found.flexibility_index > 0
    for point in samples(network.problem, 0.9999 * found.flexibility_index, 8, seed):
        assert operable(network, point, areas)
    if found.proved:
        assert not operable(network, past(network.problem, found.critical_point, 1.002), areas)


@pytest.mark.parametrize("seed", range(3))
def test_rules_and_the_active_set_problem_agree(seed):
    network = with_uncertainty(recovering(seed), flows=0)
    search = IndexSearch(network, False, lambda: math.inf)
    search.run()
    bound, _ = nearest_failure(search.plant, [Mode()], (0.0, search.safe), -1e-5, math.inf)
    # It knows one mode, so it agrees unless a unit idles before the edge.
    assert bound <= search.safe + 1e-4
    assert bound == pytest.approx(search.safe, abs=1e-4) or len(search.modes) > 1


def test_ten_streams_with_fifteen_parameters():
    network = with_uncertainty(recovering(1, 5, 5), oversize=1.4, flows=5)
    found = index(network)
    assert found.proved
    assert all(
        operable(network, at) for at in samples(network.problem, 0.999 * found.lower_bound, 4)
    )


def test_the_index_is_the_same_in_celsius():
    network = with_uncertainty(recovering(2), oversize=1.3)

    def shifted(sides):
        return [replace(s, supply=s.supply - 273.15, target=s.target - 273.15) for s in sides]

    problem = network.problem
    problem = problem.replace(
        streams=shifted(problem.streams), utilities=shifted(problem.utilities), temperature_unit="C"
    )
    same = index(replace(network, problem=problem))
    assert same.flexibility_index == pytest.approx(index(network).flexibility_index, abs=1e-5)


def test_what_is_missing_is_named():
    with pytest.raises(hen.InputError, match="nothing is uncertain"):
        index(heater())
    with pytest.raises(hen.InputError, match="--ignore-areas"):
        index(typed(LINEAR))
    with pytest.raises(hen.InputError, match="holds no network"):
        index(hen.Result(hen.load("chen_hung"), "unknown"))


def test_an_area_that_is_rounding_noise_counts_as_none():
    problem = hen.load("faria_1").replace(stages=2)
    duties = {("H1", "C1", 1): 800, ("steam", "C1", 0): 3325, ("H1", "water", 3): 300}
    areas = {("H1", "C1", 1): 40.0, ("steam", "C1", 0): 120.0, ("H1", "water", 3): 5.5}
    idle = ("H1", "C1", 2)
    without, tiny = (
        hen.flexibility_index(network, uncertainty={"H1": {"fcp": (0, 1)}})
        for network in (
            hen.Network.from_duties(problem, duties, areas=areas),
            hen.Network.from_duties(problem, duties | {idle: 0}, areas=areas | {idle: 1e-18}),
        )
    )
    assert without.flexibility_index > 0
    assert tiny.flexibility_index == pytest.approx(without.flexibility_index, abs=1e-3)


def test_a_stored_index_of_a_network_that_is_refused_is_not_passed():
    network = with_uncertainty(recovering(0)).in_shells(500)
    studies = {"flexibility": {"flexibility_index": 1.0}}
    result = hen.Result(network.problem, "feasible", network, studies=studies)
    (fault,) = check_result(result_to_dict(result))[1].violations
    assert "stored flexibility index" in fault and "countercurrent" in fault


def test_paths_that_follow_the_stages_give_the_same_index():
    network = with_uncertainty(recovering(0), oversize=1.4, flows=0)
    units = network.units[::-1]
    found = index(hen.Network(network.problem, units, dict(network.paths)))
    assert found.flexibility_index == pytest.approx(index(network).flexibility_index, abs=2e-4)
