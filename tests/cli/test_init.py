"""`init`, and tables on the command line."""

from pathlib import Path

import pandas as pd
import pytest

import pyomo_hen as hen
from pyomo_hen.cli.init import TEMPLATE
from pyomo_hen.cli.main import main

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "distillery.csv")


def test_the_template_is_a_whole_problem_and_so_are_its_comments():
    assert main(["init"]) == 0
    hen.load("problem.toml").require_costs()
    for start in ("{", "  {", "]", "matches =", "heater =", "stages =", "max_units ="):
        text = Path("problem.toml").read_text()
        Path("problem.toml").write_text(text.replace(f"# {start}", start))
    problem = hen.load("problem.toml")
    assert (len(problem.streams), len(problem.matches), problem.cost.heater.fixed) == (7, 2, 8000)


def test_nothing_is_overwritten_unasked(capsys):
    Path("mine.toml").write_text("mine")
    assert main(["init", "mine.toml"]) == 2
    assert "--force" in capsys.readouterr().err
    assert Path("mine.toml").read_text() == "mine"
    assert main(["init", "mine.toml", "--force"]) == 0
    assert Path("mine.toml").read_text() == TEMPLATE


def test_a_table_is_converted_with_its_options():
    flags = "--emat 8 --fixed-cost 3000 --area-cost 250 --exponent 0.8 --price Steam=99"
    assert main(["init", EXAMPLE, *flags.split(), "--utility", "oil,hot,260,240,160,0.7"]) == 0
    problem = hen.load("distillery.toml")
    assert (problem.emat, problem.cost) == (8, hen.Cost(3000, 250, 0.8))
    assert problem.sides["Steam"].price == 99
    assert problem.sides["oil"] == hen.Utility("oil", "hot", 260, 240, h=0.7, price=160)
    assert problem.sides["Column vapour"].duty == 620


def test_commands_show_what_was_understood_and_what_was_not(capsys):
    Path("a.csv").write_text("Plant\nName,Zone,Tin,Tout,CP\n[b]x[/b],north,100,40,2\n")
    Path("b.tsv").write_text("Name\tTin\tTout\tQ\nC\t50\t110\t180\n")
    assert main(["targets", "a.csv", "b.tsv", "--emat", "10"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    # By hand: 2 kW/K from 100 down to 60 gives 80 of the cold stream's 180 kW.
    for words in ("row 1 not used", "'Zone' not used", "[b]x[/b] hot 100 40 2 120", "100.0 kW"):
        assert words in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--emat"),
        ("--emat 5", "--fixed-cost"),
        ("--emat 5 --fixed-cost 1", "--area-cost"),
        ("--emat 5 --price Stem=1", "did you mean 'Steam'"),
        ("faria_2 --emat 5", "faria_2 is not a table"),
    ],
)
def test_what_a_table_lacks_is_named(capsys, flags, message):
    assert main(["solve", EXAMPLE, *flags.split()]) == 2
    assert message in capsys.readouterr().err


TWO_STEAM_LEVELS = """\
Name,Type,Tin (C),Tout (C),Duty (kW),h (kW/m2K),Price ($/kW-year)
H1,hot,90,40,500,1
C1,cold,60,220,3200,1
HP,HU,250,250,,5,200
LP,HU,160,160,,5,60
CW,CU,15,25,,1,10
"""
COSTS = ["--emat", "10", "--fixed-cost", "4000", "--area-cost", "300", "--exponent", "0.8"]


@pytest.mark.parametrize(("flags", "cost"), [([], 413_841), (["--utilities-at", "ends"], 628_340)])
def test_a_tables_steam_levels_may_sit_in_any_stage(capsys, flags, cost):
    Path("steam.csv").write_text(TWO_STEAM_LEVELS)
    assert main(["solve", "steam.csv", *COSTS, *flags, "--json", "r.json"]) == 0
    assert ("several hot utilities" in capsys.readouterr().out) == (not flags)
    assert main(["init", "steam.csv", *COSTS, *flags]) == 0
    for result in (hen.load_result("r.json"), hen.synthesize("steam.toml", workers=1)):
        assert (result.status, result.tac) == ("optimal", pytest.approx(cost, abs=1))


def test_only_tables_with_several_utilities_on_a_side_get_any_stage():
    Path("steam.csv").write_text(TWO_STEAM_LEVELS)
    frame = pd.read_csv("steam.csv")
    single, air = frame[frame.Name != "LP"], hen.Utility("air", "cold", 30, 35)
    with pytest.warns(hen.InputWarning, match="several hot utilities"):
        problem = hen.Problem.from_dataframes(frame, emat=10)
    assert problem.design.utilities_at == "any-stage"
    with pytest.warns(hen.InputWarning, match="several cold utilities"):
        assert hen.load(single, emat=10, utility=air).design.utilities_at == "any-stage"
    hen.save_problem(problem, "p.toml")
    Path("p.toml").write_text(Path("p.toml").read_text().replace("utilities_at", "# "))
    others = hen.load(single, emat=10), hen.load(frame, emat=10, design=hen.Design())
    assert {other.design.utilities_at for other in (*others, hen.load("p.toml"))} == {"ends"}
