"""Problem files: round trips, settings and bad input."""

import json
from dataclasses import replace

import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.io.schema import problem_to_dict

PLANT = """\
emat = 10
streams = [
  { name = "H1", supply = 500, target = 350, fcp = 7, h = 1 },
  { name = "C1", supply = 320, target = 450, fcp = 9, h = 2 },
]
utilities = [{ name = "steam", kind = "hot", supply = 550, target = 550, h = 4, price = 90 }]
cost = { fixed = 4000, area = 120 }
"""


@pytest.mark.parametrize("name", ["saved.toml", "saved.json"])
def test_round_trips(tmp_path, name):
    problems = [*map(hen.load, hen.cases()), *(random_problem(n, varied=True) for n in range(20))]
    odd = 'a "b" \\ é.😀'
    base = random_problem(0)
    problems.append(
        base.replace(
            streams=[replace(base.streams[0], name=odd, fcp=1e-7), *base.streams[1:]],
            matches=[hen.Match(odd, "C1", required=True, u=0.3)],
            periods=[hen.Period("low", [hen.Change(odd, "fcp", 1 / 3)], 0)],
            uncertainty=[hen.Deviation(odd, "supply", -1, 2)],
            cost=hen.Cost(1, 2, heater=hen.CostOverride(fixed=0)),
        )
    )
    for problem in problems:
        hen.save_problem(problem, tmp_path / name)
        assert hen.load(tmp_path / name) == problem == hen.load(problem_to_dict(problem))


def test_a_saved_result_serves_as_a_problem(tmp_path):
    problem = hen.load("faria_2")
    result = {"format": 1, "status": "unknown", "problem": problem_to_dict(problem), "units": []}
    (tmp_path / "result.json").write_text(json.dumps(result))
    assert hen.load(tmp_path / "result.json", emat=5) == problem.replace(emat=5)


def test_settings_replace_and_complete_a_file(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(PLANT.replace("emat = 10", "").replace(", h = 2", ""), newline="\r")
    water = hen.Utility("water", "cold", 290, 300, price=5)
    problem = hen.load(path, emat=3, fixed_cost=0, default_h=0.5, utility=water, price={"steam": 7})
    assert (problem.emat, problem.cost) == (3, hen.Cost(0, 120))
    assert [side.h for side in problem.sides.values()] == [1, 0.5, 4, 0.5]
    assert [utility.price for utility in problem.utilities] == [7, 5]
    with pytest.raises(hen.InputError, match="did you mean 'fixed_cost'"):
        hen.load(path, fixedcost=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fcp = 7", "fcp = -7", "stream H1: 'fcp' must be greater than 0"),
        ("supply = 320", "supply = nan", "stream C1: 'supply' must be a finite number"),
        ("h = 2", 'h = "2"', "stream C1: 'h' must be a number"),
        ("target = 350", "traget = 350", "stream H1: unknown key 'traget'; did you mean 'target'"),
        ("price = 90", "price = 90, max_load = -1", "utility steam: 'max_load' must be at least 0"),
        (", price = 90", "", "utility steam: 'price' is missing"),
        (", h = 1", "", "stream H1: 'h' is missing"),
        ("cost = { fixed = 4000, area = 120 }", "", "'cost' is missing"),
        (", area = 120", "", "cost: 'area' is missing"),
        ("area =", "aera =", "cost: unknown key 'aera'"),
        ("emat = 10", "", "'emat' is missing"),
        ('"C1"', '"H1"', "'H1' is given 2 times"),
        ("emat = 10", "emat = 10\ndesign.stages = 51", "over the limit of 50"),
        ("emat = 10", "emat = ", "not valid TOML"),
        ("emat = 10", "emat = " + "[" * 2000, "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_toml(tmp_path, capsys, old, new, message):
    path = tmp_path / "plant.toml"
    path.write_text(PLANT.replace(old, new))
    assert main(["solve", str(path)]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "plant.toml" in error


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            b'{"emat": 1, "streams": [{"name": "H1", "supply": 9, "target": 5, "fcp": NaN}]}',
            "stream H1: 'fcp' must be a finite number",
        ),
        (b'{"emat": 1, "emat": 2}', "'emat' is given twice"),
        (b'{"emat": 1, "streams": {}}', "'streams' must be a list"),
        (b'{"format": 3}', "newer version"),
        (b'{"emat": 1,', "not valid JSON"),
        (b'{\n"name": "caf\xe9"}', "line 2 is not UTF-8"),
        (b"[]", "expected a table"),
        (b"", "it is empty"),
    ],
)
def test_bad_json(tmp_path, capsys, content, message):
    (tmp_path / "plant.json").write_bytes(content)
    assert main(["solve", str(tmp_path / "plant.json")]) == 2
    assert message in capsys.readouterr().err
