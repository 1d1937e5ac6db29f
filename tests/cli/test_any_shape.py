"""A claim about networks of any shape comes with the condition that it rests on."""

import json
from pathlib import Path

import pytest

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.cli.summary import show_result

CONDITION = "as long as each unit joins a hot side to a cold one, and not two utilities"
# H1 could heat H2, which then heats C.
HOT_TO_HOT = """
emat = 10
streams = [
  { name = "H1", supply = 700, target = 600, fcp = 1, h = 2 },
  { name = "H2", supply = 500, target = 400, fcp = 10, h = 2 },
  { name = "C", supply = 300, target = 355, fcp = 20, h = 0.02 },
]
cost = { fixed = 2000, area = 1000, exponent = 0.6 }
"""
FORBIDDEN = HOT_TO_HOT + 'matches = [{ hot = "H1", cold = "C", forbidden = true }]'
# A dump condenser could pass the steam that C cannot take to the water.
DUMP = """
emat = 10
streams = [{ name = "C", supply = 300, target = 400, fcp = 10, h = 1 }]
utilities = [
  { name = "steam", kind = "hot", supply = 500, target = 500, h = 1, price = 80, min_load = 1500 },
  { name = "water", kind = "cold", supply = 290, target = 300, h = 1, price = 15 },
]
cost = { fixed = 2000, area = 100 }
"""


@pytest.mark.parametrize(
    ("text", "claim"),
    [(HOT_TO_HOT, "costs less than"), (FORBIDDEN, "can meet"), (DUMP, "can meet")],
    ids=["hot to hot", "forbidden", "dump"],
)
def test_targets(text, claim, capsys):
    Path("p.toml").write_text(text)
    main(["targets", "p.toml", "--json", "out.json"])
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "any shape" in line]
    assert claim in line and CONDITION in line
    assert json.loads(Path("out.json").read_text())["notes"] == [line]


def test_a_results_summary(capsys):
    show_result(hen.Result(hen.load("faria_2"), "unknown", any_shape_bound=1234.59))
    assert f"costs less than 1,234.5 a year, {CONDITION}." in capsys.readouterr().out
