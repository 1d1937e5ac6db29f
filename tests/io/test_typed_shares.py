"""The shares of flow of typed-in networks, against hand calculations."""

import copy
import json
import random
from dataclasses import replace

import pytest
import random_paths

import pyomo_hen as hen
from pyomo_hen.cli.main import main

OIL = {"name": "H", "supply": 200, "target": 160, "fcp": 10, "h": 1}
VAPOUR = {"name": "H", "kind": "hot", "supply": 110, "target": 110, "duty": 400, "h": 1}
WATER = {"name": "W", "kind": "cold", "supply": 10, "target": 20, "h": 1, "price": 10}
PROBLEM = {"emat": 10, "utilities": [WATER], "cost": {"fixed": 1, "area": 1, "exponent": 0.8}}
ROUND_A = [[["A"], []], "B"]


def typed(stream, path, periods=(), **units):
    rows = [{"name": name, "hot": "H", "cold": "W", **row} for name, row in units.items()]
    problem = PROBLEM | {"streams": [stream], "periods": periods}
    with open("net.json", "w") as file:
        json.dump({"problem": problem, "units": rows, "paths": {"H": path}}, file)
    return hen.Network.load("net.json")


def test_a_branch_condenses_no_more_than_its_share():
    good = typed(VAPOUR, ROUND_A, A={"duty": 200, "hot_fraction": 0.6}, B={"duty": 200})
    assert good.check() and good.units[0].hot_fraction == 0.6
    bad = typed(VAPOUR, ROUND_A, A={"duty": 200, "hot_fraction": 0.4}, B={"duty": 200})
    assert "past the end of the phase change" in str(bad.check())


def test_a_bypass_of_a_phase_change_counts_in_stages_too():
    units = {"A": {"duty": 200, "hot_fraction": 0.4, "stage": 1}, "B": {"duty": 200, "stage": 2}}
    typed(VAPOUR, ROUND_A, **units).save("again.json")
    for name in ("net.json", "again.json"):
        assert "past the end of the phase change" in str(hen.Network.load(name).check())


def test_a_target_range_may_end_with_a_phase_change():
    segments = [{"to": 160, "fcp": 10}, {"to": 160, "duty": 300}]
    stream = {"name": "H", "supply": 200, "target": [160, 180], "segments": segments, "h": 1}
    assert typed(stream, ["A"], A={"duty": 700}).check()


def test_rounded_temperatures_imply_no_bypass_in_stages_with_periods():
    problem = PROBLEM | {"streams": [OIL], "periods": [{"name": "same"}]}
    state = {"duty": 400, "hot_in": 200, "hot_out": 160.000005}
    unit = {"hot": "H", "cold": "W", "stage": 2, **state, "periods": [state]}
    with open("net.json", "w") as file:
        json.dump({"problem": problem, "units": [unit]}, file)
    network = hen.Network.load("net.json")
    assert network.check() and [s.hot_fraction for s in network.units[0].operations] == [1, 1]


def test_open_shares_in_a_nested_split_mix_at_one_temperature():
    units = {"A": {"duty": 120, "hot_fraction": 0.25}, "B": {"duty": 120}, "C": {"duty": 160}}
    network = typed(OIL, [[[[["A"], ["B"]]], ["C"]]], **units)
    assert [unit.hot_fraction for unit in network.units] == pytest.approx([0.25, 0.35, 0.4])
    assert network.check()


@pytest.mark.parametrize("inlets", [False, True])
def test_a_branch_whose_units_all_have_bypasses(inlets):
    units = {
        n: {"duty": q, "hot_fraction": 0.2} for n, q in zip("ABC", (100, 100, 200), strict=True)
    }
    if inlets:  # 70% of the flow takes the first branch
        units["A"]["hot_in"], units["B"]["hot_in"] = 200, 200 - 100 / 7
    network = typed(OIL, [[[[["A"], []], [["B"], []]], [[["C"], []]]]], **units)
    assert network.check()
    assert network.units[1].hot_out == pytest.approx(150 - 100 / (7 if inlets else 5))


@pytest.mark.parametrize("seed", range(60))
def test_any_choice_of_stated_shares_gives_flows_that_balance(seed):
    rng, whole = random.Random(seed), random_paths.network(seed)
    shares = {(u.hot, u.cold, u.name): (u.hot_fraction, u.cold_fraction) for u in whole.units}
    duties = {key: unit.duty for key, unit in zip(shares, whole.units, strict=True)}
    some = {key: [share * (rng.random() < 0.5) for share in pair] for key, pair in shares.items()}
    network = hen.Network.from_duties(whole.problem, duties, some, paths=whole.paths)
    assert not [fault for fault in network.check().physics if "cross" not in fault]


def test_temperatures_give_the_shares_in_each_period(capsys):
    first = {"duty": 200, "hot_in": 200, "hot_out": 150}
    network = typed(
        OIL,
        ROUND_A,
        [{"name": "low", "H": {"fcp": 5}}, {"name": "shut"}],
        A=first | {"periods": [first | {"duty": 150}, {"duty": 200}]},
        B={"duty": 200, "periods": [{"duty": 50}, {"duty": 200}]},
    )
    assert [s.hot_fraction for s in network.units[0].operations] == pytest.approx([0.4, 0.6, 1])
    assert network.to_dataframe("low").duty.tolist() == [150, 50]
    assert network.utility_loads("low") == network.utility_loads(-2) == {"W": 200}
    assert main(["check", "net.json"]) == 0
    out = capsys.readouterr().out
    assert out.count("has no flow") == 1 and "round A has no flow in period shut" in out
    assert "0.60/1.00" in out
    assert main(["targets", "net.json", "--json", "t.json", "--time-limit", "0.1"]) == 0
    with open("t.json") as file:
        assert json.load(file)["periods"]["low"]["cold_utility"] == pytest.approx(200)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"hot_fraction": 70}, "not a percentage"),
        ({"area": -1}, "negative"),
        ({"hot_out": 180.1}, "it leaves at 180, not 180.1"),
    ],
)
def test_one_slip_gives_one_fault(row, words, capsys):
    typed(OIL, ROUND_A, A={"duty": 200, **row}, B={"duty": 200})
    assert main(["check", "net.json"]) == 1
    _, fault = capsys.readouterr().out.splitlines()
    assert words in fault


@pytest.mark.parametrize(
    ("duty", "shares"), [("400", None), (400, 0.8), (400, [0.8]), (400, [(None, 0.8)])]
)
def test_duties_and_shares_that_are_no_numbers(duty, shares):
    problem, key = hen.load(PROBLEM | {"streams": [OIL]}), ("H", "W", 2)
    with pytest.raises(hen.InputError, match="for each period"):
        hen.Network.from_duties(problem, {key: duty}, {key: shares})


def test_the_paths_of_stages_cannot_be_edited_in_vain():
    network = hen.Network.from_duties(hen.load(PROBLEM | {"streams": [OIL]}), {("H", "W", 2): 400})
    with pytest.raises(TypeError):
        copy.deepcopy(network.paths)["H"] = ()
    assert hen.Network.from_duties(network.problem, {("H", "W", "E1"): 400}, paths=network.paths)


def test_a_network_in_stages_stays_one_in_format_2():
    curve = {"fcp": None, "segments": [{"to": 180, "fcp": 5}, {"to": 160, "fcp": 15}]}
    problem = hen.load(PROBLEM | {"streams": [OIL | curve]})
    hen.Network.from_duties(problem, {("H", "W", 2): 400}).save("net.json")
    assert replace(hen.Network.load("net.json"), units=()).paths == {"H": ()}
    with pytest.raises(hen.InputError, match="H has segments"):
        problem.replace(uncertainty=[hen.Deviation("H", "supply", -1, 1)])
