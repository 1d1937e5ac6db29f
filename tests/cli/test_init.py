"""`init`, and tables on the command line."""

from pathlib import Path

import pytest

import pyomo_hen as hen
from pyomo_hen.cli.init import TEMPLATE
from pyomo_hen.cli.main import main

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "distillery.csv")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_template_is_a_whole_problem_and_so_are_its_comments():
    assert main(["init"]) == 0
    hen.load("problem.toml").require_costs()
    for start in ("{", "  {", "]", "matches =", "heater =", "stages =", "max_units ="):
        text = Path("problem.toml").read_text()
        Path("problem.toml").write_text(text.replace(f"# {start}", start))
    problem = hen.load("problem.toml")
    assert (len(problem.streams), len(problem.matches), problem.cost.heater.fixed) == (6, 2, 8000)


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
