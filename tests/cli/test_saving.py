"""No input is replaced, and no failed output loses another."""

import json
import os
import re
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from drawn_networks import four_streams
from trade_offs import fuels, fuels_by_hand, recovery

import pyomo_hen as hen
from pyomo_hen.cli import report, solve
from pyomo_hen.cli.main import main
from pyomo_hen.io import problems
from pyomo_hen.studies import parallel

LONG = "n" * 300
ALONE = ["--time-limit", "1e5", "--workers", "1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("p.toml", "p.json"):
        hen.save_problem(fuels(), name)
    four_streams().save("r.json")
    Path("a.csv").write_text("Name,Tin (C),Tout (C),FCp\nH,100,40,2\n")
    Path("b.csv").write_text("Name,Tin (C),Tout (C),FCp\nC,50,110,3\n")
    Path("sub").mkdir()


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused(line, capsys):
    before = files()
    assert main(line.split()) == 2
    assert files() == before
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "source"),
    [
        ("solve p.toml --json", "p.toml"),
        ("solve p.json --json", "p.json"),
        ("solve a.csv b.csv --emat 5 --json", "b.csv"),
        ("solve a.csv b.csv --emat 5 --unit-table", "a.csv"),
        ("solve r.json --report", "r.json"),
        ("targets p.toml --json", "p.toml"),
        ("targets r.json --json", "r.json"),
        ("flex r.json --vary-flows 5 --json", "r.json"),
        ("flex r.json --vary-flows 5 --report", "r.json"),
        ("report r.json --report", "r.json"),
        ("pareto p.toml --plot", "p.toml"),
        ("pareto p.toml --report", "p.toml"),
        ("sweep r.json --over emat --values 5 --json", "r.json"),
        ("init p.toml --force -o", "p.toml"),
        ("init r.json --force -o", "r.json"),
    ],
)
def test_no_output_replaces_an_input(line, source, capsys):
    os.symlink(source, "soft.svg")
    os.link(source, "hard.toml")
    os.symlink(".", "here")
    spellings = (f"sub/../{source}", f"here/{source}", f"{source}/", os.path.abspath(source))
    for name in (source, "soft.svg", "hard.toml", *spellings):
        assert "would replace an input" in refused(f"{line} {name}", capsys)


def test_a_bundled_case_is_an_input(monkeypatch, capsys):
    shutil.copy("p.toml", "sub/case.toml")
    monkeypatch.setattr(problems, "_CASES", Path("sub"))
    assert "an input" in refused("solve case --json sub/case.toml", capsys)


def test_a_study_is_not_continued_by_solve(capsys):
    hen.sweep(fuels(), "emat", [5], output="s.json", workers=1)
    assert "an input" in refused("solve s.json --json s.json", capsys)
    assert main(["sweep", "s.json", "--over", "emat", "--values", "5", "--json", "s.json"]) == 0


def test_pictures_replace_nothing(capsys):
    os.symlink("../r.json", "sub/grid.svg")
    assert "an input" in refused("report r.json --pictures sub", capsys)
    line = "report r.json --pictures . --report composites.svg"
    assert "the file of --report" in refused(line, capsys)


def test_two_outputs_cannot_share_a_file(capsys):
    os.symlink("new.csv", "link.csv")
    assert "file of --json" in refused("solve p.toml --json new.csv --unit-table link.csv", capsys)
    assert "file of --json" in refused("pareto p.toml --json a.svg --plot sub/../a.svg", capsys)


@pytest.mark.parametrize(
    "line",
    [
        f"solve p.toml --json {LONG}.json",
        f"solve p.toml --unit-table {LONG}/a.csv",
        f"solve {LONG}.json",
        f"targets p.toml --report {LONG}",
        f"pareto p.toml --plot {LONG}.svg",
        f"report r.json --pictures {LONG}",
        f"init -o {LONG}.toml",
        "solve p.toml --json loop",
    ],
    ids=lambda line: line.replace(LONG, "LONG"),
)
def test_a_name_that_no_file_can_have(line, capsys):
    os.symlink("loop", "loop")
    assert re.search("too long|levels of symbolic", refused(line, capsys))


def test_saving_keeps_the_mode_and_the_link():
    os.chmod("r.json", 0o640)
    os.symlink("r.json", "link.json")
    assert main(["solve", "p.toml", "--json", "link.json"]) == 0
    assert stat.S_IMODE(os.stat("r.json").st_mode) == 0o640
    assert hen.load_result("r.json").problem.name == "fuels"


def test_what_is_read_only_stays(capsys):
    os.chmod("r.json", 0o444)
    os.chmod("sub", 0o555)
    assert "read-only" in refused("solve p.toml --json r.json", capsys)
    assert "read-only" in refused("init p.toml -o r.json --force", capsys)
    if not os.access("sub", os.W_OK):  # root may write in any folder, and some homes are 0550
        assert "cannot write in folder" in refused("solve p.toml --json sub/r.json", capsys)
    with pytest.raises(hen.InputError, match="read-only"):
        hen.save_problem(fuels(), "r.json")


def test_failed_outputs_lose_neither_the_solve_nor_the_others(monkeypatch, capsys):
    def solve_as_the_folder_goes(*arguments, **options):
        shutil.rmtree("sub")
        return hen.synthesize(*arguments, **options)

    monkeypatch.setattr(solve, "synthesize", solve_as_the_folder_goes)
    monkeypatch.setattr(report, "save_report", lambda *_: 1 / 0)
    outputs = "--json sub/r.json --report r.html --unit-table units.csv"
    assert main(["solve", "p.toml", *outputs.split()]) == 2
    out, err = capsys.readouterr()
    spare = re.search(r"saved in (\S+) instead", err)[1]
    assert hen.load_result(spare).tac == pytest.approx(fuels_by_hand()[0][0])
    assert "r.html: cannot make it" in err and "optimal" in out
    assert "coal" in Path("units.csv").read_text()


def test_a_study_outlives_its_folder(monkeypatch, capsys):
    run_job = parallel.run_job

    def run_as_the_folder_goes(job):
        shutil.rmtree("sub", ignore_errors=True)
        return run_job(job)

    monkeypatch.setattr(parallel, "run_job", run_as_the_folder_goes)
    line = "sweep p.toml --over emat --values 1 2 --json sub/s.json --plot s.svg"
    assert main([*line.split(), *ALONE]) == 2
    spare = re.search(r"saved in (\S+) instead", capsys.readouterr().err)[1]
    assert json.loads(Path(spare).read_text())["values"] == [1, 2]
    assert Path("s.svg").exists()
    Path("sub").mkdir()
    with pytest.warns(hen.InputWarning, match="not saved"):
        assert hen.sweep(fuels(), "emat", [1, 2], output="sub/s.json", workers=1).complete


def test_closed_pipes_lose_nothing():
    hen.save_problem(recovery(), "p.toml")
    reader, writer = os.pipe()
    os.close(reader)
    # The exponent makes a note, which is printed before the solve.
    Path("p.toml").write_text(Path("p.toml").read_text().replace("exponent = 1\n", ""))
    line = "solve p.toml --area-cost 300 --json out.json --unit-table out.csv"
    command = [sys.executable, "-m", "pyomo_hen", *line.split()]
    assert subprocess.run(command, stdout=writer, stderr=writer).returncode == 0
    os.close(writer)
    assert hen.load_result("out.json").status == "optimal" and Path("out.csv").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_an_error_that_loses_no_file(monkeypatch, capsys):
    with open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        assert main(["solve", "p.toml", "--json", "out.json", "--unit-table", "out.csv"]) == 2
    assert "standard output" in capsys.readouterr().err
    assert Path("out.json").exists() and Path("out.csv").exists()
