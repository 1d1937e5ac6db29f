"""Solving a saved result, and stopping a solve."""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pytest
from drawn_networks import four_streams
from trade_offs import fuels, fuels_by_hand, recovery

import pyomo_hen as hen
from pyomo_hen.cli import checkpoints, flex, solve
from pyomo_hen.cli.continuation import Continuation
from pyomo_hen.cli.main import main
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.engine import search

BEST = Path(__file__).parents[2] / "benchmarks" / "networks" / "chang_14.json"
NO_TIME = ["--time-limit", "1e-9", "--workers", "1"]
IN_PLACE = ["solve", "r.json", "--json", "r.json"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def saved(name="r.json"):
    return json.loads(Path(name).read_text())


def test_the_search_starts_from_the_saved_network(monkeypatch):
    seen, run = [], search.search

    def watched(task, monitor, starts):
        run(task, monitor, starts)
        seen.append(monitor.upper)

    monkeypatch.setattr(search, "search", watched)
    assert main(["solve", str(BEST), *NO_TIME]) == 0
    hen.synthesize(BEST, time_limit=1e-9, workers=1)
    assert len(seen) == 2 and max(seen) <= hen.load_result(BEST).tac * (1 + 1e-9)


@pytest.mark.parametrize("method", ["global", "zamora", "contraction", "enumerate"])
def test_no_method_ends_with_less_than_it_was_given(method):
    best = hen.synthesize(recovery(mixing="no-splits"), workers=1)
    best.save("r.json")
    assert main(["solve", "r.json", "--method", method, "--json", "new.json", *NO_TIME]) == 0
    assert saved("new.json")["tac"] <= best.tac and main(["check", "new.json"]) == 0
    assert main([*IN_PLACE, "--method", method, *NO_TIME]) == 0
    assert (saved()["status"], saved()["lower_bound"]) == ("optimal", best.lower_bound)


@pytest.mark.parametrize(("objective", "key"), [("cost", "tac"), ("impact", "impact")])
def test_enumerate_goes_on_from_a_poor_network_to_the_best(objective, key):
    hen.synthesize(fuels(), objective="impact" if objective == "cost" else "cost").save("r.json")
    flags = ["--method", "enumerate", "--objective", objective, "--json", "new.json"]
    assert main(["solve", "r.json", *flags]) == 0
    new, least = saved("new.json"), min(pair[objective == "impact"] for pair in fuels_by_hand())
    assert (new["status"], new[key]) == ("optimal", pytest.approx(least))


def test_a_better_network_or_proof_replaces_the_file():
    four_streams().save("r.json")
    assert main([*IN_PLACE, "--workers", "1"]) == 0
    assert saved()["tac"] == pytest.approx(154_995.5, abs=0.1)
    hen.load_result("r.json").network.save("r.json")
    assert main([*IN_PLACE, "--workers", "1"]) == 0
    assert (saved()["status"], saved()["notes"]) == ("optimal", [])
    assert main([*IN_PLACE, "--stages", "3", *NO_TIME]) == 0
    assert saved()["problem"]["design"]["stages"] == 3 and saved()["tac"] < 154_995.6


def test_a_saved_bound_is_not_believed():
    network = four_streams()
    hen.Result(network.problem, "optimal", network, network.tac).save("r.json")
    assert main([*IN_PLACE, "--workers", "1"]) == 0
    assert saved()["lower_bound"] < 154_995.6 < network.tac


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--emat 150", "fails the check for this problem"),
        ("--max-units 2", "fails the check for this problem"),
        ("--utility coal,cold,300,300,1,1", "fails the check for this problem"),
        ("--price coal=60", "raise its network's cost"),
        ("--objective impact", "only with --objective cost"),
        ("--flexibility 1 --vary-flows 5", "without --flexibility"),
    ],
)
def test_what_could_make_the_file_worse_is_refused(flags, words, capsys):
    hen.synthesize(fuels(), workers=1).save("r.json")
    before = saved()
    assert main([*IN_PLACE, *flags.split()]) == 2
    assert words in capsys.readouterr().err and saved() == before


def test_a_network_that_no_longer_fits_is_not_kept(capsys):
    hen.synthesize(fuels(), workers=1).save("r.json")
    cost, impact = fuels_by_hand()[-1]
    assert main(["solve", "r.json", "--max-impact", str(1.01 * impact), "--json", "new.json"]) == 0
    assert "does not meet this problem" in capsys.readouterr().out
    assert saved("new.json")["tac"] == pytest.approx(cost)


def test_a_flexible_design_goes_on_only_as_one(monkeypatch, capsys):
    hen.save_problem(fuels(loads=[100]), "p.toml")
    flexible = ["--flexibility", "1", "--vary-flows", "20", "--workers", "1"]
    hen.synthesize("p.toml", workers=1).save("rigid.json")
    drafts, save = [], hen.Result.save
    monkeypatch.setattr(hen.Result, "save", lambda *a: (save(*a), drafts.append(saved(a[1]))))
    assert main(["solve", "p.toml", *flexible, "--time-limit", "3000", "--json", "r.json"]) == 0
    before = saved()
    assert before["units"][0]["area"] == pytest.approx(1.2 * 2, rel=1e-4)
    Path("draft.json").write_text(json.dumps(drafts[0]))
    assert drafts[0]["status"] == "feasible" and main(["check", "draft.json"]) == 0
    assert main(["report", "draft.json"]) == 0

    for flags in ([], [*flexible, "--flexibility", "2"], [*flexible, "--vary-flows", "30"]):
        assert main([*IN_PLACE, *flags]) == 2
    assert "only with --flexibility 1" in capsys.readouterr().err

    assert main(["solve", "r.json", *flexible, "--time-limit", "3000", "--json", "new.json"]) == 0
    again = saved("new.json")
    assert "saved network" in [row["event"] for row in again["history"]]
    assert again["status"] == "optimal" and again["tac"] <= before["tac"]
    assert again["studies"]["flexibility"]["flexibility_index"] >= 1

    monkeypatch.setattr(flex, "synthesize_flexible", lambda p, *_, **__: hen.Result(p, "unknown"))
    assert main([*IN_PLACE, *flexible]) == 0 and saved() == before
    assert main(["solve", "draft.json", *flexible, "--json", "new.json"]) == 0
    assert saved("new.json")["studies"]["flexibility"]["flexibility_index"] >= 1
    assert saved("new.json")["studies"]["flexibility"]["target"] == 1
    assert main(["solve", "rigid.json", *flexible]) == 1


@pytest.mark.parametrize("method", ["global", "zamora", "contraction", "enumerate"])
def test_every_method_saves_as_it_goes_and_claims_no_proof_early(method, monkeypatch):
    def dies_at_the_end(*arguments, **options):
        assert hen.synthesize(*arguments, **options).status == "optimal"
        raise MemoryError

    hen.save_problem(fuels(mixing="no-splits", mean="arithmetic"), "p.toml")
    monkeypatch.setattr(solve, "synthesize", dies_at_the_end)
    with pytest.raises(MemoryError):
        main(["solve", "p.toml", "--method", method, "--json", "r.json"])
    assert saved()["status"] == "feasible" and main(["check", "r.json"]) == 0
    assert saved()["tac"] == pytest.approx(fuels_by_hand()[0][0])


def test_a_network_is_saved_though_no_more_progress_comes(monkeypatch):
    monkeypatch.setattr(checkpoints, "_REST", 1e12)
    best, kept = four_streams(), []
    worse = replace(best, units=tuple(replace(u, area=2 * u.area) for u in best.units))
    with checkpoints.Checkpoints(lambda monitor: monitor.network, kept.append) as progress:
        monitor = Monitor(Options(progress=progress))
        assert monitor.offer(worse) and monitor.offer(best)
        wait_for(lambda: kept == [worse, best])


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM", "SIGHUP"])
def test_a_signal_loses_nothing(name):
    line = "solve chang_14 --time-limit 600 --workers 2 --json r.json"
    with subprocess.Popen(
        [sys.executable, "-m", "pyomo_hen", *line.split()],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
        start_new_session=True,
    ) as process:
        # By its first bound, the workers have started.
        wait_for(lambda: Path("r.json").exists() and saved()["lower_bound"] > 0)
        os.killpg(process.pid, getattr(signal, name))
        assert b"Traceback" not in process.stderr.read()
    assert saved()["status"] == "feasible" and main(["check", "r.json"]) == 0
    ending = (-9, "was running") if name == "SIGKILL" else (0, "Ctrl-C")
    assert process.returncode == ending[0] and ending[1] in saved()["notes"][-1]


SCIP = """
import random, signal, pyscipopt
from pyomo_hen.cli.signals import stopping_like_ctrl_c

random.seed(0)
model = pyscipopt.Model()  # a market split problem, which takes hours
x = [model.addVar(vtype="B") for _ in range(70)]
for row in [[random.randrange(100) for _ in x] for _ in range(8)]:
    model.addCons(pyscipopt.quicksum(a * v for a, v in zip(row, x)) == sum(row) // 2)
model.setParam("limits/time", 120)
signal.signal(signal.SIGHUP, signal.SIG_IGN)
with stopping_like_ctrl_c():
    assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    model.optimize()
"""


@posix
def test_sigterm_stops_scip_and_nohup_is_respected():
    command = [sys.executable, "-u", "-c", SCIP]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.terminate()
        assert "user interrupt" in process.stdout.read()


def test_ctrl_c_with_nothing_found_is_130_and_saves_nothing(monkeypatch):
    monkeypatch.setattr(search, "search", lambda *_: signal.raise_signal(signal.SIGINT))
    four_streams().save("r.json")
    before = saved()
    assert main(["solve", "faria_1", "--json", "r.json"]) == 130
    assert main(IN_PLACE) == 0
    assert saved()["units"] == before["units"]


def test_a_checkpoint_holds_no_bound_that_awaits_a_second_look(monkeypatch):
    bounds, save = [], hen.Result.save
    monkeypatch.setattr(hen.Result, "save", lambda r, p: (bounds.append(r.lower_bound), save(r, p)))
    problem = Path(__file__).parents[1] / "faults" / "rounded_balance.toml"
    assert main(["solve", str(problem), "--method", "contraction", "--json", "r.json"]) == 0
    assert len(bounds) > 1 and max(bounds) < 5440


def test_a_pyomo_models_result_is_not_replaced_by_the_plain_problems(capsys):
    before = (Path(__file__).parents[1] / "release/0.1.0/results/users_rows.json").read_text()
    Path("r.json").write_text(before)
    assert main(IN_PLACE) == 2
    assert "Pyomo model" in capsys.readouterr().err and Path("r.json").read_text() == before
    assert main(["solve", "r.json", "--json", "new.json"]) == 0
    assert "which this solve leaves out" in capsys.readouterr().out


def test_a_lower_price_does_not_replace_the_base_case(capsys):
    four_streams().save("r.json")
    assert main([*IN_PLACE, "--price", "steam=1"]) == 2
    assert "another problem" in capsys.readouterr().err


def test_a_narrower_gap_replaces_a_wide_optimal():
    best = hen.synthesize("faria_2", workers=1)
    wide = hen.synthesize("faria_2", workers=1, gap=0.5, start=best.network)
    wide.save("r.json")
    arguments = argparse.Namespace(
        problem=["r.json"],
        json="r.json",
        gap=None,
        flexibility=None,
        objective="cost",
        method="global",
    )
    continuation = Continuation(saved(), wide.problem, arguments)
    assert continuation.may_save(replace(wide, status="feasible", lower_bound=0.99 * wide.tac))


def test_a_second_run_keeps_a_copy_of_the_firsts_better_network(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    Path("r.json").write_bytes(BEST.read_bytes())
    assert main(["solve", "chang_14", "--json", "r.json", *NO_TIME]) == 0
    (spare,) = tmp_path.glob("pyomo-hen-*.json")
    assert spare.read_bytes() == BEST.read_bytes() and spare.name in capsys.readouterr().out
    assert saved()["tac"] > hen.load_result(BEST).tac


@posix
def test_sigterm_stops_the_command_when_its_relay_gets_one_too():
    script = """
import os, signal, subprocess, time
from pyomo_hen.cli import signals

relays, start = [], subprocess.Popen
subprocess.Popen = lambda *a, **k: relays.append(start(*a, **k)) or relays[-1]
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with signals.stopping_like_ctrl_c():
        time.sleep(0.3)
        relays[0].terminate()
        time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(60)
except KeyboardInterrupt:
    raise SystemExit(130)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 130
