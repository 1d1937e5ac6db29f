import json
import signal
import sys
import time
from pathlib import Path

import pytest
from trade_offs import fuels, fuels_by_hand, recovery

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.core import sources
from pyomo_hen.engine import chains
from pyomo_hen.studies import parallel

PATIENT = ["--time-limit", "1e5"]
ALONE = [*PATIENT, "--workers", "1"]


@pytest.fixture(autouse=True)
def folder():
    hen.save_problem(recovery(), "recovery.toml")
    hen.save_problem(fuels(), "fuels.toml")


def saved(name="out.json"):
    return json.loads(Path(name).read_text())


def test_a_front_with_its_files(capsys):
    outputs = ["--json", "out.json", "--plot", "front.svg", "--report", "front.html"]
    assert main(["pareto", "recovery.toml", "--points", "4", *outputs, *ALONE]) == 0
    data = saved()
    assert (data["format"], len(data["points"])) == (1, 4)
    assert data["compromise"] in (1, 2)
    assert all({"tac", "impact", "units", "gap"} <= point.keys() for point in data["points"])
    assert "compromise" in capsys.readouterr().out
    assert "Compromise" in Path("front.svg").read_text()
    assert "Cost and impact" in Path("front.html").read_text()
    assert main(["check", "out.json"]) == 0
    Path("point.json").write_text(json.dumps(data["points"][1]))
    assert main(["check", "point.json"]) == 0


@pytest.mark.parametrize(
    ("damage", "code", "message"),
    [
        (lambda d: d["points"][1].update(tac=1), 1, "point 2: 'tac' is 1"),
        (lambda d: d["points"].reverse(), 1, "not by rising cost"),
        (lambda d: d["points"].append(d["points"][-1]), 1, "points 2 and 3"),
        (lambda d: d["points"].clear(), 1, "holds no network"),
        (lambda d: d.update(compromise=2), 2, "'compromise' is 2"),
        (lambda d: d.update(points=[7]), 2, "point 1: expected a table"),
    ],
)
def test_check_finds_a_damaged_front(capsys, damage, code, message):
    data = hen.pareto_front(fuels(), 2, workers=1, time_limit=1e5).to_dict()
    damage(data)
    Path("out.json").write_text(json.dumps(data))
    assert main(["check", "out.json"]) == code
    assert message in "".join(capsys.readouterr())


def test_a_sweep_with_its_files(capsys):
    sweep = ["sweep", "recovery.toml", "--over", "emat", "--values", "5", "40", "60"]
    assert main([*sweep, "--json", "out.json", "--plot", "sweep.svg", *ALONE]) == 0
    assert [point["status"] for point in saved()["points"]] == ["optimal", "optimal", "infeasible"]
    assert "At emat 60" in capsys.readouterr().out
    assert "No network" in Path("sweep.svg").read_text()
    assert main(["check", "out.json"]) == 0
    assert main(["report", "out.json"]) == 2


def test_ctrl_c_inside_a_solve(monkeypatch, capsys):
    run_job = parallel.run_job

    def interrupted(job):
        if job.kind == "goal":
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)
        return run_job(job)

    monkeypatch.setattr(parallel, "run_job", interrupted)
    assert main(["pareto", "fuels.toml", "--json", "out.json", *ALONE]) == 130
    assert (len(saved()["points"]), saved()["compromise"]) == (2, None)
    assert "again to go on from out.json" in capsys.readouterr().out


def test_no_network_is_exit_code_1():
    assert main(["pareto", "fuels.toml", "--emat", "150", "--plot", "front.svg", *ALONE]) == 1
    assert not Path("front.svg").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("pareto faria_2", "faria_2: no 'impact' factor for steam, water"),
        ("pareto fuels.toml --plot front.gif", "name the plot"),
        ("pareto fuels.toml --json fuels.toml", "left as it is"),
        ("pareto fuels.toml --json nowhere/out.json", "cannot write"),
        ("sweep fuels.toml --over price:cole --values 1", "did you mean 'price:coal'"),
        ("sweep fuels.toml --over emat --values 1 --emat 3", "only in --values"),
        ("solve fuels.toml --scheduler x --method enumerate", "--scheduler takes no other"),
    ],
)
def test_bad_input(capsys, command, message):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("command", ["pareto", "solve"])
def test_without_dask_the_message_says_what_to_install(monkeypatch, capsys, command):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main([command, "fuels.toml", "--scheduler", "unused"]) == 2
    assert "pyomo_hen[cluster]" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer(monkeypatch, capsys):
    def refuse(*_, **__):
        raise OSError("Timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", refuse)
    assert main(["pareto", "fuels.toml", "--scheduler", "unused"]) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as local:
        yield local


def test_a_front_on_dask(cluster, monkeypatch):
    monkeypatch.setattr(chains, "local_executor", None)
    hen.save_problem(fuels(loads := (100, 210)), "fuels.toml")
    flags = ["--scheduler", cluster.scheduler_address, "--points", "4"]
    assert main(["pareto", "fuels.toml", *flags, "--json", "out.json", *PATIENT]) == 0
    costs = [point["tac"] for point in saved()["points"]]
    assert costs == pytest.approx([cost for cost, _ in fuels_by_hand(loads)])


def test_a_dask_client_serves_as_the_executor(cluster):
    with cluster.get_client() as client:
        study = hen.sweep(fuels(), "price:coal", [50, 100], executor=client, time_limit=1e5)
    costs = fuels_by_hand()[0][0], fuels_by_hand()[-1][0]
    assert [point.tac for point in study.points] == pytest.approx(costs)


def test_solve_hands_its_chains_to_dask(cluster, monkeypatch):
    from pyomo_hen.cli import solve
    from pyomo_hen.core.superstructure import Superstructure
    from pyomo_hen.engine.task import Task

    found = []

    def with_chains(problem, *, executor, workers, **options):
        running = chains.Chains(Task(Superstructure(problem)).model, 0, workers - 1, executor)
        while running and not found:
            found.extend(running.found())
            time.sleep(0.05)
        running.close()
        return hen.synthesize(problem, workers=1, **options)

    monkeypatch.setattr(solve, "synthesize", with_chains)
    assert main(["solve", "fuels.toml", "--scheduler", cluster.scheduler_address]) == 0
    assert found[0].value == pytest.approx(fuels_by_hand()[0][0])


@pytest.mark.parametrize("command", ["solve", "pareto"])
def test_dask_workers_of_another_version_are_refused(cluster, monkeypatch, capsys, command):
    monkeypatch.setattr(sources, "PACKAGE_DIGEST", "0" * 64)
    assert main([command, "fuels.toml", "--scheduler", cluster.scheduler_address]) == 2
    assert "the Dask worker at tcp://127.0.0.1" in capsys.readouterr().err
