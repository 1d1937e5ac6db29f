import json
from pathlib import Path

import pytest
from flexible_networks import LINEAR, OFF_VERTEX

from pyomo_hen.cli.main import main

PLANT = """
emat = 10
streams = [{ name = "C", supply = 300, target = 350, fcp = 10, h = 1 }]
utilities = [{ name = "steam", kind = "hot", supply = 400, target = 400, h = 1, price = 80 }]
cost = { fixed = 1000, area = 100 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path):
    (tmp_path / "linear.json").write_text(json.dumps(LINEAR))
    (tmp_path / "off.json").write_text(json.dumps(OFF_VERTEX))
    (tmp_path / "plant.toml").write_text(PLANT)


def saved(name="out.json"):
    with open(name) as file:
        return json.load(file)


@pytest.mark.parametrize(("name", "known"), [("linear.json", "0.5000"), ("off.json", "0.1477")])
def test_a_typed_network_needs_no_costs(name, known, capsys):
    assert main(["flex", name, "--ignore-areas", "--json", "out.json"]) == 0
    printed = capsys.readouterr().out
    assert f"{known}, proved (structural" in printed
    assert "cannot reach 323 K" in printed
    assert saved()["flexibility_index"] == pytest.approx(float(known), abs=5e-5)
    assert saved()["proved"] is True


def test_flags_replace_the_problems_deviations():
    common = ["flex", "linear.json", "--ignore-areas", "--json", "out.json"]
    assert main([*common, "--vary-supplies", "5"]) == 0
    assert saved()["flexibility_index"] == pytest.approx(1, abs=1e-5)
    assert main([*common, "--vary", "C2", "supply", "0", "20"]) == 0
    assert list(saved()["critical_point"]) == ["C2"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("flex linear.json", "--ignore-areas"),
        ("flex linear.json --ignore-areas --vary H9 supply -1 1", "no stream 'H9'"),
        ("flex linear.json --ignore-areas --vary H1 supply low 1", "two numbers"),
        ("flex linear.json --ignore-areas --vary H1 supply 610 630", "deviations from"),
        ("flex linear.json --ignore-areas --json linear.json", "would replace"),
        ("flex linear.json --ignore-areas --report out.html", "'cost' is missing"),
        ("flex missing.json", "cannot read"),
        ("solve plant.toml --flexibility 1", "nothing is uncertain"),
        ("solve chen_hung --flexibility-strategy cuts", "add --flexibility 1"),
        ("solve chen_hung --flexibility 1 --objective impact", "no other --method"),
    ],
)
def test_bad_input(line, message, capsys):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


def test_a_flexible_design_passes_check_and_flex(capsys):
    line = "solve plant.toml --flexibility 1 --vary-flows 20 --workers 1 --json design.json"
    assert main([*line.split(), "--time-limit", "3000"]) == 0
    assert "operates over the whole range" in capsys.readouterr().out
    design = saved("design.json")
    nominal_area = 10 * 0.6931472 / 0.5  # FCp ln(100 / 50) / U
    assert design["units"][0]["area"] == pytest.approx(1.2 * nominal_area, rel=1e-4)
    assert design["status"] == "optimal"
    assert main(["check", "design.json"]) == 0
    assert main(["flex", "design.json", "--json", "out.json", "--report", "out.html"]) == 0
    assert "The flexibility index is 1" in Path("out.html").read_text(encoding="utf-8")
    assert 1 <= saved()["flexibility_index"] < 1.001


def test_the_flows_of_segments_are_refused_by_name(capsys):
    segments = "segments = [{ to = 320, fcp = 10 }, { to = 350, fcp = 12 }]"
    Path("curved.toml").write_text(PLANT.replace("fcp = 10", segments))
    assert main(["solve", "curved.toml", "--vary-flows", "5"]) == 2
    assert "C has segments" in capsys.readouterr().err
