import json
from dataclasses import replace

import pytest
import random_paths

import pyomo_hen as hen
from pyomo_hen.cli.main import main

SEGMENTS = [{"to": 120, "fcp": 2}, {"to": 120, "duty": 800, "h": 2}, {"to": 80, "fcp": 3.5}]
PROBLEM = {
    "emat": 10,
    "temperature_unit": "C",
    "streams": [
        {"name": "H", "supply": 150, "target": 80, "h": 1, "fcp": 1000 / 70},
        {"name": "C", "supply": 20, "target": 70, "h": 1, "fcp": 12},
    ],
    "utilities": [{"name": "W", "kind": "cold", "supply": 10, "target": 20, "h": 1, "price": 10}],
    "cost": {"fixed": 1000, "area": 100},
}
SEGMENTED = PROBLEM | {
    "streams": [PROBLEM["streams"][0] | {"fcp": None, "segments": SEGMENTS}, PROBLEM["streams"][1]]
}
TYPED = {
    "problem": PROBLEM,
    "units": [
        {"name": "main", "hot": "H", "cold": "C", "duty": 600, "cold_out": 82.5, "cold_in": 20},
        {"name": "trim", "hot": "H", "cold": "W", "duty": 400, "stage": None},
    ],
    "paths": {"H": ["main", "trim"], "C": [[["main"], []]]},
}


@pytest.fixture
def write(tmp_path):
    def write(data, name="typed.json"):
        (tmp_path / name).write_text(json.dumps(data))
        return str(tmp_path / name)

    return write


def saved(subject, tmp_path):
    subject.save(tmp_path / "saved.json")
    return json.loads((tmp_path / "saved.json").read_text())


@pytest.mark.parametrize("problem", [PROBLEM, SEGMENTED, PROBLEM | {"design": {"shape": "any"}}])
def test_a_typed_network_loads_checks_and_saves(problem, write, tmp_path, capsys):
    path = write(TYPED | {"problem": problem})
    assert main(["check", path]) == 0
    assert ("not to its stages" in capsys.readouterr().out) == ("design" not in problem)
    network = hen.Network.load(path)
    assert network.units[0].cold_fraction == pytest.approx(0.8)
    data = saved(network, tmp_path)
    assert (data["format"], data["paths"]) == (2, TYPED["paths"])
    assert [(unit["name"], unit["stage"]) for unit in data["units"]] == [
        ("main", None),
        ("trim", None),
    ]


@pytest.mark.parametrize("seed", range(20))
def test_any_network_comes_back_as_it_was_saved(seed, tmp_path):
    network = random_paths.network(seed)
    network.save(tmp_path / "n.json")
    assert hen.Network.load(tmp_path / "n.json") == network
    assert main(["check", str(tmp_path / "n.json")]) == 0
    hen.save_problem(network.problem, tmp_path / "p.toml")
    assert hen.load(tmp_path / "p.toml") == network.problem


def test_format_1_wherever_it_can_hold_the_content(tmp_path):
    duties = {("H", "C", 1): 600, ("H", "W", 2): 400}
    network = hen.Network.from_duties(hen.load(PROBLEM), duties)
    plain = saved(network, tmp_path)
    assert plain["format"] == 1
    assert not any("name" in unit for unit in plain["units"])
    assert "paths" not in plain and "shape" not in plain["problem"]["design"]
    assert saved(replace(network, paths=dict(network.paths)), tmp_path) == plain
    named = replace(network, units=[replace(network.units[0], name="main"), network.units[1]])
    assert saved(named, tmp_path)["paths"]["H"] == ["main", "E2"]
    assert hen.Network.load(tmp_path / "saved.json").is_staged
    segmented = saved(hen.Network.from_duties(hen.load(SEGMENTED), duties), tmp_path)
    assert segmented["format"] == segmented["problem"]["format"] == 2
    assert [unit["stage"] for unit in segmented["units"]] == [1, 2]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"paths": None}, "unit main: 'stage' is missing; add it, or give the network 'paths'"),
        ({"paths": ["main"]}, "paths: expected a list for each stream"),
        ({"paths": {"H": ["main", "trim"]}}, "paths: C: its path leaves out main"),
        ({"units": [{"hot": "H", "cold": "C", "duty": 1}]}, "unit 1: 'name' is missing"),
        ({"units": TYPED["units"] * 2}, "2 units are called 'main'"),
        ({"units": [], "status": None}, "there is no unit 'main'"),
        ({"format": 3}, "newer version"),
    ],
)
def test_a_bad_file_gets_a_clear_error(change, words, write, capsys):
    assert main(["check", write(TYPED | change)]) == 2
    error = capsys.readouterr().err
    assert "typed.json" in error and words in error


def test_a_network_with_a_cross_says_so_and_can_be_saved(write, tmp_path, capsys):
    units = [TYPED["units"][0] | {"cold_out": 145}, TYPED["units"][1]]
    path = write(TYPED | {"problem": SEGMENTED, "units": units})
    assert main(["check", path]) == 1
    assert "cross by 12.5 K inside it, where H is at 120 [physics]" in capsys.readouterr().out
    network = hen.Network.load(path)
    saved(network, tmp_path)
    assert hen.Network.load(tmp_path / "saved.json") == network


def test_a_bound_for_stages_proves_nothing_of_a_network_outside_them(write, capsys):
    tac = hen.Network.load(write(TYPED)).tac
    assert main(["check", write(TYPED | {"status": "optimal", "lower_bound": tac})]) == 1
    assert "is for networks in stages" in capsys.readouterr().out


def test_solving_a_typed_network_never_replaces_it(write, tmp_path, capsys):
    path = write(TYPED)
    assert main(["solve", path, "--json", path]) == 2
    assert "given by paths" in capsys.readouterr().err
    assert json.loads((tmp_path / "typed.json").read_text()) == TYPED
    result = hen.synthesize(path, workers=1)
    assert result.network.is_staged
    assert "cannot start from it" in result.notes[-1]
