"""Limits on units in problem files, results, tables, the command and reports."""

import json
from pathlib import Path

import pytest
from limited import own, recovering
from trade_offs import recovery

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.cli.summary import show_result
from pyomo_hen.io.problems import read_problem
from pyomo_hen.io.tables.headers import read_header

LIMITS = [{"min_area": 0}, {"max_area": 90}, own(emat=0), own(min_area=40), own(max_area=90)]
TABLE = """\
Name,Type,Supply (C),Target (C),FCp (kW/K),h (kW/m2/K),Max area (m2)
H,hot,180,80,10,1,
C,cold,80,180,10,1,
steam,hot utility,230,230,,1,25
EMAT,10
Min area,2,m²
Maximum area (ft2),1000
Hot,Cold,EMAT (°F),Min area,Max area (ft2),Area cost
H,C,9,4,500,120
"""


@pytest.mark.parametrize("limits", [{}, *LIMITS])
def test_files_keep_the_limits_in_format_2(limits):
    problem = recovery(**limits)
    for name in ("p.toml", "p.json"):
        hen.save_problem(problem, name)
        assert hen.load(name) == problem
    network = recovering(problem, 600)
    network.save("r.json")
    assert hen.Network.load("r.json") == network and main(["check", "r.json"]) == 0
    sweep = hen.Sweep(problem=problem, points=(), complete=False, parameter="emat", values=())
    saved = [json.loads(Path(name).read_text()) for name in ("p.json", "r.json")]
    assert {data.get("format", 1) for data in (*saved, sweep.to_dict())} == {2 if limits else 1}


@pytest.mark.parametrize(
    ("header", "meaning"),
    [
        ("max area", ("max_area", "")),
        ("max_area_m2", ("max_area", "m2")),
        ("Maximum area per unit [ft2]", ("max_area", "ft2")),
        ("Area (max)", ("max_area", "")),
        ("Area (min) (m²)", ("min_area", "m²")),
        ("Area, min", ("min_area", "")),
        ("Min. exchanger area", ("min_area", "")),
        ("Area cost ($/m2)", ("area", "$/m2")),
        ("Max area cost", (None, "")),
    ],
)
def test_a_limit_on_area_is_no_cost(header, meaning):
    field, unit = read_header(header)
    assert (field, unit.strip("()")) == meaning


def test_tables_state_limits_in_their_own_units():
    Path("t.csv").write_text(TABLE, encoding="utf-8")
    problem, notes, _ = read_problem(["t.csv"], {"fixed_cost": 0})
    assert not any("not used" in note for note in notes)
    assert (problem.design.min_area, problem.design.max_area) == (2, 92.90304)
    assert problem.unit_limits("H", "C") == (5, 4, 46.45152)
    assert problem.unit_limits("steam", "C") == (10, 2, 25)
    assert problem.cost.area == 120


def test_a_limit_needs_a_unit_of_area():
    Path("t.csv").write_text(TABLE.replace("Max area (ft2)", "Max area (kW)"), encoding="utf-8")
    with pytest.raises(hen.InputError, match=r"row 9.*use one such as m2"):
        hen.load("t.csv")


def test_flags_replace_the_general_limits_alone(capsys):
    Path("t.csv").write_text(TABLE, encoding="utf-8")
    assert main(["init", "t.csv", "--fixed-cost", "0", "--min-area", "3", "--max-area", "70"]) == 0
    said = capsys.readouterr().out
    assert "min_area 3, max_area 70" in said and "emat 5, min_area 4, max_area 46.45152" in said
    assert "some matches keep the 'max_area'" in said
    assert hen.load("t.toml").unit_limits("steam", "C") == (10, 3, 25)


def test_summaries_and_reports_show_the_limits(capsys):
    problem = recovery(min_area=2, max_area=90, **own(emat=3))
    network = recovering(problem, 600)
    show_result(hen.Result(problem, "feasible", network))
    assert "EMAT 5, min_area 2, max_area 90 (H-C: emat 3)" in capsys.readouterr().out
    network.save("r.json")
    assert main(["report", "r.json", "--report", "r.html"]) == 0
    page = Path("r.html").read_text(encoding="utf-8")
    for words in ("less than 2 m²", "at most 90 m²", "3 K for H with C", "3 K or more, the least"):
        assert words in page
