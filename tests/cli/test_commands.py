import json
import signal
import subprocess
import sys

import pytest

import pyomo_hen as hen
from pyomo_hen.cli.main import main


def test_solve_save_and_check(tmp_path, capsys):
    path = tmp_path / "result.json"
    assert main(["solve", "faria_2", "--json", str(path)]) == 0
    assert "154,995.5" in capsys.readouterr().out
    data = json.loads(path.read_text())
    assert (data["format"], data["status"]) == (1, "optimal")
    assert data["gap"] <= 1e-4
    assert {unit["stage"] for unit in data["units"]} == {0, 1, 2, 3}
    assert main(["check", str(path)]) == 0

    data["units"][1]["area"] /= 2
    path.write_text(json.dumps(data))
    assert main(["check", str(path)]) == 1
    assert "needs" in capsys.readouterr().out


def test_no_network_is_exit_code_1(capsys):
    assert main(["solve", "faria_2", "--emat", "60"]) == 1
    assert "C1 cannot reach" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "faria2"], "did you mean 'faria_2'"),
        (["solve", "faria_2", "--stages", "51"], "limit of 50"),
        (["solve", "faria_2", "--time-limit", "-1"], "time_limit"),
        (["solve", "faria_2", "--gap", "nan"], "gap"),
        (["solve", "faria_2", "--json", "no/such/folder.json"], "cannot write"),
        (["check", "missing.json"], "missing.json"),
    ],
)
def test_bad_arguments_are_exit_code_2(arguments, words, capsys):
    assert main(arguments) == 2
    assert words in capsys.readouterr().err


def test_cases_lists_every_bundled_problem(capsys):
    assert main(["cases"]) == 0
    listing = capsys.readouterr().out
    assert len(hen.cases()) == 28
    assert all(name in listing for name in hen.cases())


def test_ctrl_c_saves_the_best_so_far(tmp_path):
    path = tmp_path / "result.json"
    command = ["solve", "chang_14", "--time-limit", "600", "--workers", "2", "--json", str(path)]
    with subprocess.Popen(
        [sys.executable, "-m", "pyomo_hen", *command],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stderr if "best" in line and "best none" not in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 0
    assert hen.load_result(path).network.check()


def test_import_loads_nothing_heavy():
    heavy = ["numba", "scipy", "matplotlib", "pandas", "highspy", "networkx", "dask", "pyscipopt"]
    code = f"import sys, pyomo_hen; print(*[m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
