"""Nesting, and characters that a terminal, UTF-8 or XML cannot take."""

import json
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from drawn_networks import four_streams
from trade_offs import fuels

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.io.results import result_to_dict
from pyomo_hen.io.schema import problem_to_dict

ANSI = "\x1b[2J\x9b31m\x07"
SHOWN = r"\x1b[2J\x9b31m\x07"


def nests(depth):
    key = ".".join("a" * depth)
    return [
        ("p.toml", f"name.{key} = 1"),
        ("p.toml", f"[cost.{key}]"),
        ("p.toml", f"streams = [{{ name.{key} = 1 }}]"),
        ("p.toml", f"emat = {'[' * depth}{']' * depth}"),
        ("p.json", '{"name": ' * depth + "1" + "}" * depth),
        ("p.json", f'{{"problem": {"[" * depth}{"]" * depth}}}'),
    ]


@pytest.mark.parametrize("depth", [101, 900, 3000, 200_000])
def test_deep_nesting_is_refused(depth, capsys):
    for name, content in nests(depth):
        Path(name).write_text(content)
        for command in ("solve", "check", "report", "flex") if name == "p.json" else ["solve"]:
            assert main([command, name]) == 2
            error = capsys.readouterr().err
            assert error.startswith(f"error: {name}: ") and "nested over 100 deep" in error


def test_a_dict_that_holds_itself_is_refused():
    data = {"emat": 1}
    data["streams"] = [data, data]
    with pytest.raises(hen.InputError, match="nested"):
        hen.load(data)


@pytest.mark.parametrize("where", [lambda data: data, lambda data: data["streams"][0]])
def test_a_lone_surrogate_is_refused_before_the_solve(where, capsys):
    data = problem_to_dict(fuels())
    where(data)["name"] = "a\ud800"
    Path("p.json").write_text(json.dumps(data))
    assert main(["solve", "p.json", "--json", "r.json"]) == 2
    assert r"'name' 'a\ud800' has a broken character" in capsys.readouterr().err


def test_a_surrogate_in_a_note_is_saved_and_shown():
    network = four_streams()
    hen.Result(network.problem, "feasible", network, notes=("a\udcff",)).save("r.json")
    assert hen.load_result("r.json").notes == ("a\udcff",)
    assert main(["report", "r.json"]) == 0
    assert r"a\udcff" in Path("r.html").read_text(encoding="utf-8")


def test_names_that_xml_cannot_hold_are_spelled_out():
    network = four_streams({"H1": "H\uffff", "steam": "s\ufffe"}, name=ANSI)
    network.save("r.json")
    assert hen.Network.load("r.json") == network
    assert (
        main(
            ["report", "r.json", "--report", "r.html", "--unit-table", "u.xlsx", "--pictures", "."]
        )
        == 0
    )
    cells = {cell.value for row in openpyxl.load_workbook("u.xlsx").active for cell in row}
    assert {r"H\uffff", r"s\ufffe"} <= cells
    words = "".join(ElementTree.parse("grid.svg").getroot().itertext())
    assert r"H\uffff" in words and r"s\ufffe" in words
    page = Path("r.html").read_text(encoding="utf-8")
    assert SHOWN in page and not set(page) & set("\x1b\x9b\x07\uffff\ufffe")


@pytest.mark.parametrize(
    "line",
    [
        "solve name.json",
        "solve key.json",
        "solve result.json --time-limit 1e-9",
        "sweep name.json --over emat --values 5 --workers 1",
        "targets header.csv --emat 5",
        "targets unit.csv --emat 5",
        f"check {ANSI}.json",
    ],
    ids=ascii,
)
def test_no_escape_reaches_the_terminal(line, capsys):
    for name, data in {
        "name": problem_to_dict(fuels(name=ANSI)),
        "key": {ANSI: 1},
        "result": result_to_dict(hen.Result(fuels(name=ANSI), "unknown", notes=(ANSI,))),
    }.items():
        Path(f"{name}.json").write_text(json.dumps(data))
    Path("header.csv").write_text(f"Name,Tin,Tout,FCp,{ANSI}\nH,100,40,2,x\n", encoding="utf-8")
    Path("unit.csv").write_text(f"Name,Tin,Tout,FCp\nH,100,40,2 {ANSI}\n", encoding="utf-8")
    main(line.split())
    printed = "".join(capsys.readouterr())
    assert SHOWN in printed and not set(printed) & set("\x1b\x9b\x07")


def test_no_escape_is_in_an_error_or_a_warning():
    with pytest.raises(hen.InputError) as error:
        hen.load({ANSI: 1})
    Path("a.csv").write_text(f"Name,Tin (C),Tout (C),FCp,{ANSI}\nH,100,40,2,x\n", encoding="utf-8")
    with pytest.warns(hen.InputWarning) as caught:
        hen.load("a.csv", emat=5)
    assert SHOWN in str(error.value) and SHOWN in str(caught[-1].message)
