"""`pyomo solve` and `pyomo help`."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from documented_code import ROOT
from limited import cost_by_hand
from pyomo.scripting.pyomo_main import main

from pyomo_hen.solvers.base import Solver

MODEL = """
import pyomo.environ as pyo
import pyomo_hen as hen
from trade_offs import recovery

model = pyo.{kind}Model()
model.hen = hen.NetworkBlock(problem=recovery(mixing="no-splits"))
model.most = pyo.Param(default=700)
model.limit = pyo.Constraint(rule=lambda m: m.hen.exchanger["H", "C", 1].duty <= m.most)
model.cost = pyo.Objective(rule=lambda m: m.hen.total_annual_cost)
"""
LINE = "model.py --solver=hen.global"


@pytest.fixture(autouse=True)
def given(monkeypatch, in_empty_folder):
    """The options of each solve."""
    Path("model.py").write_text(MODEL.format(kind="Concrete"))
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # the command sets its own
    configs, solve = [], Solver._solve
    monkeypatch.setattr(Solver, "_solve", lambda *a: configs.append(a[-1]) or solve(*a))
    return configs


def run(line, *more):
    return main(["solve", *line.split(), *more]).errorcode


def solution(name="results.yml"):
    read = json.loads if name.endswith("json") else yaml.safe_load
    return read(Path(name).read_text())["Solution"][1]


def cost(name="results.yml"):
    return solution(name)["Objective"]["cost"]["Value"]


@pytest.mark.parametrize("method", ["global", "gdpopt", "zamora", "contraction", "enumerate"])
def test_the_results_file_holds_the_solution(method, given):
    assert run(f"model.py --solver=hen.{method}", "--solver-options=workers=1 gap=0.01") == 0
    assert cost() == pytest.approx(cost_by_hand(700), rel=1e-5)
    assert solution()["Variable"]["hen.exchanger[H,C,1].duty"]["Value"] == pytest.approx(700)
    assert (given[0].time_limit, given[0].gap) == (60, 0.01)


def test_the_usual_flags(given, capsys):
    flags = "--stream-solver --summary --keepfiles --symbolic-solver-labels --report-timing"
    options = "--solver-options=time_limit=500 gap=0.01 logfile='my log.txt'"
    assert run(f"{LINE} {flags} --file-determinism=20 --save-results=r.json --json", options) == 0
    out = capsys.readouterr().out
    assert Path("my log.txt").read_text() in out and "seconds required for solver" in out
    assert "Solution Summary" in out and "Status: optimal" in out
    assert cost("r.json") == pytest.approx(cost_by_hand(700)) and given[0].time_limit == 500


def test_shown_results(capsys):
    assert run(f"{LINE} --show-results") == 0
    out = capsys.readouterr().out
    assert "Termination condition: optimal" in out and "hen.exchanger[H,C,1].duty" in out


@pytest.mark.parametrize("name", ["gdp.bigm", "hen.quadratic_linear"])
def test_a_transformation(name):
    assert run(f"{LINE} --transform={name}") == 0
    least = 0.5 if name.startswith("hen.") else 1 - 1e-6  # a relaxation
    assert least <= cost() / cost_by_hand(700) <= 1 + 1e-6


def test_an_abstract_model_with_data():
    Path("model.py").write_text(MODEL.format(kind="Abstract"))
    Path("model.dat").write_text("param most := 600;")
    assert run("model.py model.dat --solver=hen.global") == 0
    assert cost() == pytest.approx(cost_by_hand(600))


@pytest.mark.parametrize(("name", "dump"), [("c.json", json.dumps), ("c.yml", yaml.safe_dump)])
def test_a_configuration_file(name, dump, given):
    options = {"timelimit": 500, "gap": 1e-3, "algorithm": "RIC", "gdpopt": {"iterlim": 1}}
    solver = {"solver name": "hen.gdpopt", "options": options, "options string": "seed=3"}
    Path(name).write_text(dump({"model": {"filename": "model.py"}, "solvers": [solver]}))
    assert run(name) == 0 and cost() == pytest.approx(cost_by_hand(700))
    names = "time_limit", "gap", "algorithm", "gdpopt", "seed"
    assert [given[0][name] for name in names] == [*options.values(), 3]


def test_a_template_names_the_solver():
    with pytest.raises(SystemExit):
        run("--solver=hen.global --generate-config-template=c.json")
    assert json.loads(Path("c.json").read_text())["solvers"][0]["solver name"] == "hen.global"


def test_an_infeasible_model_has_results_and_no_solution():
    with Path("model.py").open("a") as file:
        file.write("model.none = pyo.Constraint(expr=model.hen.utility_load['steam'] <= 1)")
    assert run(f"{LINE} --json") == 0
    results = json.loads(Path("results.json").read_text())
    assert results["Solver"][0]["Termination condition"] == "infeasible"
    assert "Solution" not in results


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--solver-options=time_limt=5", "did you mean 'time_limit'"),
        ("--solver-options=gap 0.01", "cannot read the option 'gap'"),
        ("--solver-options=gap=wide", "'gap' must be a number"),
        ("--solver-io=nl", "'solver_io' is for solvers that are separate programs"),
        ("--solver-executable=scip", "'executable' is for solvers that are separate programs"),
    ],
)
def test_bad_flags_are_named(flag, words, caplog):
    assert run(LINE, flag) == 1 and words in caplog.text


HELP = """
import sys
from unittest import mock

import pyomo.neos.kestrel
from pyomo.scripting.pyomo_main import main

# The list of solvers would ask the NEOS server for its own.
pyomo.neos.kestrel.kestrelAMPL = mock.Mock(**{"return_value.solvers.return_value": []})
main(["help", "--transformations"])
assert "pyomo_pounce" not in sys.modules

from pyomo.opt import SolverFactory

for name in [name for name in SolverFactory if not name.startswith(("hen.", "pounce"))]:
    SolverFactory.unregister(name)  # the list would start each one that is installed
first = SolverFactory("pounce", options={"max_iter": 7})
import pyomo_pounce

assert type(first) is SolverFactory.get_class("pounce") is pyomo_pounce.POUNCE
assert first.options.max_iter == 7
main(["help", "--solvers"])
"""


def test_a_new_process_finds_the_plugins_and_pounce():
    """By the entry point as it is declared now, whenever the package was installed."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    ((name, module),) = project["entry-points"]["pyomo.command"].items()
    Path("declared-1.dist-info").mkdir()
    Path("declared-1.dist-info/METADATA").write_text("Name: declared\nVersion: 1\n")
    Path("declared-1.dist-info/entry_points.txt").write_text(f"[pyomo.command]\n{name}={module}\n")
    done = subprocess.run([sys.executable, "-c", HELP], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "") and "WARNING" not in done.stdout
    assert {"hen.envelope", "+hen.global", "+hen.zamora", "+pounce"} <= set(done.stdout.split())
