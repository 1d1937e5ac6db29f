"""Plants as they run, against hand calculations and our own designs."""

import math
import re
from dataclasses import replace

import pytest
from plants import one_exchanger, with_unit
from random_problems import random_problem, real_problem

import pyomo_hen as hen


def duties(result):
    return {unit.name: unit.duty for unit in result.network.units}


def notes(result):
    return "\n".join(result.notes)


@pytest.mark.parametrize("ntu", [0.2, 1, 2.5])
def test_a_duty_follows_from_the_number_of_transfer_units(ntu):
    result, duty = hen.rate(with_unit(one_exchanger(), "E1", area=20 * ntu)), 2000 * ntu / (1 + ntu)
    assert duties(result) == pytest.approx({"E1": duty, "B": 1800 - duty, "K": 1500 - duty})
    assert result.status == "feasible" and not result.notes and not result.changes


def test_a_unit_that_would_overshoot_is_bypassed():
    result = hen.rate(with_unit(one_exchanger(), "E1", area=500))
    assert duties(result) == pytest.approx({"E1": 1500, "B": 300, "K": 0})
    assert result.network.units[0].area == 500


def test_many_tight_units_in_countercurrent_order_act_as_one():
    names = [f"E{k}" for k in range(6)]
    problem = one_exchanger(
        streams=[hen.Stream("H", 250, 40, h=1, fcp=10), hen.Stream("C", 50, 260, h=1, fcp=10)],
        existing=[
            *(hen.ExistingUnit(n, "H", "C", 300) for n in names),
            *one_exchanger().existing[1:],
        ],
        paths={"H": [*names, "K"], "C": [*names[::-1], "B"]},
    )
    result = hen.rate(problem)
    assert sum(duties(result)[name] for name in names) == pytest.approx(2000 * 90 / 91)
    assert "E3 runs at an approach of 2.2 K" in notes(result) and result.network.check()
    assert hen.rate(with_unit(problem, "E3", emat=5)).status == "infeasible"


def test_a_measured_duty_gives_the_actual_u():
    bare = [replace(stream, h=None) for stream in one_exchanger().streams]
    problem = with_unit(with_unit(one_exchanger(streams=bare), "B", u=1), "K", u=1)
    result = hen.rate(with_unit(problem, "E1", duty=800))
    assert result.problem.existing[0].u == pytest.approx(800 / 20 / 120)
    with pytest.raises(hen.InputError, match=r"'h' is missing.*existing unit E1 its 'u'"):
        hen.rate(problem)


@pytest.mark.parametrize(
    ("fields", "said", "status"),
    [
        ({"K": {"duty": 450}}, "K is taken at 500.0 kW, 50.0 kW more.*duties of H add", "feasible"),
        ({"K": {"duty": 600}}, "K is taken at 500.0 kW, 100.0 kW less", "feasible"),
        (
            {"K": {"duty": 200}},
            "H is 300.0 kW short of its target: it leaves at 130.0",
            "infeasible",
        ),
        ({"B": {"area": 1600 * math.log(150 / 70) / 80 / 1.03}}, "B needs 103.0% of", "feasible"),
        ({"B": {"area": 10}}, "C is .* short of its target.*B is too small", "infeasible"),
        ({"E1": {"duty": 1200, "u": 0.5}}, "E1 has a U of 0.75 .* 50.0% over", "feasible"),
        ({"E1": {"duty": 1400, "area": 2}}, "E1 has a U of 11.67 .* check its area", "feasible"),
        ({"E1": {"hot_fraction": 0.5}}, "hot_fraction of 1.000, not 0.500", "feasible"),
        ({"E1": {"area": None}}, "E1 has no area", "feasible"),
        ({"E1": {"emat": 120}}, "Today, E1 .* approach is 100", "infeasible"),
    ],
)
def test_a_figure_that_is_off_is_named(fields, said, status):
    ((name, own),) = fields.items()
    result = hen.rate(with_unit(one_exchanger(), name, **own))
    assert result.status == status and not result.network.check().physics
    assert re.search(said, notes(result))


def test_a_unit_is_stretched_only_to_the_near_end_of_a_free_target():
    streams = [hen.Stream("H", 250, 100, h=1, fcp=10), hen.Stream("C", 50, (151, 200), h=1, fcp=10)]
    units, paths = one_exchanger().existing[::2], {"H": ["E1", "K"]}
    result = hen.rate(one_exchanger(streams=streams, existing=units, paths=paths))
    assert duties(result)["E1"] == pytest.approx(1010) and "E1 needs 102.0%" in notes(result)


def test_a_duty_that_would_cross_is_set_aside():
    streams = [hen.Stream("H", 250, 40, h=1, fcp=10), hen.Stream("C", 50, 280, h=1, fcp=10)]
    result = hen.rate(with_unit(one_exchanger(streams=streams), "E1", duty=2050))
    assert duties(result)["E1"] == pytest.approx(1000) and "would cross" in notes(result)
    assert result.problem.existing[0] == hen.ExistingUnit("E1", "H", "C", 20, duty=2050)


@pytest.mark.parametrize("shares", [(None, None), (0.5, 0.5), (0.45, 0.45)])
def test_units_side_by_side_share_the_bypass(shares):
    coolers = [
        hen.ExistingUnit(f"K{n}", "H", "water", 50, hot_fraction=s) for n, s in enumerate(shares)
    ]
    paths = {"H": ["E1", [["K0"], ["K1"]]], "C": ["E1", "B"]}
    result = hen.rate(
        one_exchanger(existing=[*one_exchanger().existing[:2], *coolers], paths=paths)
    )
    assert duties(result) == pytest.approx({"E1": 1000, "B": 800, "K0": 250, "K1": 250})
    assert result.status == "feasible"


def test_one_shell_gives_no_more_than_its_temperatures_allow():
    result = hen.rate(with_unit(one_exchanger(shells=500), "E1", area=400, shells=1))
    assert duties(result)["E1"] == pytest.approx(2000 * 0.9 * 2 / (2 + math.sqrt(2)))
    assert result.problem.existing[0].shells == 1 and "most for its shells" in notes(result)


def test_it_names_the_exchanger_that_limits_recovery():
    streams = [hen.Stream("H", 200, 40, h=1, fcp=10), hen.Stream("C", 50, 230, h=1, fcp=10)]
    study = hen.rate(one_exchanger(streams=streams)).studies["rating"]
    assert study == {"limiting": ["E1"], "least_hot_utility": pytest.approx(400)}
    assert hen.rate(one_exchanger()).studies["rating"]["limiting"] == []


@pytest.mark.parametrize(
    ("case", "steam"),
    [("ciric_floudas", 17_585), ("akpomiemie_smith", 14_456.5), ("crude_retrofit", 68_755)],
)
def test_the_bundled_plants_use_what_is_known_of_them(case, steam):
    loads = hen.rate(case).network.utility_loads()
    assert sum(load for name, load in loads.items() if "HU" in name) == pytest.approx(steam, 1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_rating_our_own_design_returns_its_duties(seed):
    problem = real_problem(seed) if seed % 2 else random_problem(seed, varied=True)
    shape = "any" if seed % 3 else "stages"
    design = hen.synthesize(problem, shape=shape, gap=0.2, time_limit=0.3, workers=1)
    design.save("design.json")
    rated = hen.rate("design.json").network
    for old, new in zip(design.network.units, rated.units, strict=True):
        given, found = ([state.duty for state in unit.operations] for unit in (old, new))
        assert found == pytest.approx(given, rel=1e-4, abs=1e-2)


def test_branches_with_no_stated_flows_mix_evenly():
    design = hen.synthesize("zamora_5", mixing="isothermal", gap=0.01, workers=1).network
    units = [hen.ExistingUnit(u.name, u.hot, u.cold, u.area) for u in design.units]
    result = hen.rate(design.problem.replace(existing=units, paths=dict(design.paths)))
    assert duties(result) == pytest.approx({u.name: u.duty for u in design.units}, rel=1e-5)
    assert "taken to mix evenly" in notes(result)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"paths": {"H": ["E1", "K"]}}, "C: its path leaves out E1, B"),
        ({"paths": {"H": ["E1", "K", "X"], "C": ["E1", "B"]}}, "no unit 'X'"),
        ({"existing": [hen.ExistingUnit("E", "C", "H")], "paths": {}}, "unit E: 'hot' cannot be"),
        ({"existing": [hen.ExistingUnit("E", "H", "C", duty=[1, 2])], "paths": {}}, "2 figures"),
        ({"retrofit": {"splits": 1}}, "did you mean 'split'"),
        ({"retrofit": {"new_unit": {"fixed": 1}}}, "new_unit: 'area' is missing"),
        ({"retrofit": {"added_area": hen.Cost(1, 1, 1, 0.2)}}, "one 'annualization'"),
    ],
)
def test_a_bad_plant_is_refused(changes, said):
    with pytest.raises(hen.InputError, match=said):
        one_exchanger(**changes)
