import json
import multiprocessing
import os
import signal
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor

import numpy as np
import pytest
from trade_offs import SEARCH, fuels, fuels_by_hand, recovery

import pyomo_hen as hen
from pyomo_hen.engine import chains

PATIENT = {"time_limit": SEARCH["time_limit"]}
FEW = (100, 210)  # loads for a front of four points


class Inline(Executor):
    """Runs each job at once, unless `fault` gives an error for its number."""

    def __init__(self, fault=lambda number: None):
        self.jobs, self.fault = [], fault

    def submit(self, function, job):
        self.jobs.append(job)
        future = Future()
        if error := self.fault(len(self.jobs)):
            future.set_exception(error)
        else:
            future.set_result(function(job))
        return future


def is_whole(front, *loads):
    found = np.array([(point.tac, point.impact) for point in front.points])
    return front.complete and found == pytest.approx(np.array(fuels_by_hand(*loads)))


def saved(path):
    return json.loads(path.read_text())


def test_neighbours_seed_each_other():
    executor = Inline()
    hen.pareto_front(recovery(), 5, executor=executor, **SEARCH)
    last = executor.jobs[-1]
    assert last.kind == "cap"
    assert last.starts[0].impact <= last.value < last.starts[1].impact
    assert last.starts[1].problem.design.max_impact is not None


def test_ctrl_c_loses_nothing_and_a_second_run_goes_on(tmp_path):
    path, seen = tmp_path / "front.json", []

    def stop_at_four(front):
        seen.append(len(saved(path)["points"]) == len(front.points))
        if len(front.points) == 4:
            signal.raise_signal(signal.SIGINT)

    first = hen.pareto_front(fuels(), 8, output=path, progress=stop_at_four, **SEARCH)
    before = saved(path)
    assert all(seen) and not first.complete and not before["complete"]
    assert len(first.points) == len(before["points"]) == 4

    executor = Inline()
    assert is_whole(hen.pareto_front(fuels(), 8, output=path, executor=executor, **SEARCH))
    assert {job.kind for job in executor.jobs} == {"cap"}
    kept = saved(path)["solves"][: len(before["solves"])]
    assert [s["result"]["units"] for s in kept] == [s["result"]["units"] for s in before["solves"]]

    executor = Inline()
    again = hen.pareto_front(fuels(), 8, output=path, executor=executor, time_limit=1)
    assert is_whole(again) and not executor.jobs and "finished study" in again.notes[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"emat": 6}, r"another problem \(emat is 5.0 there and 6.0 here"),
        ({"problem": fuels(bio_price=91)}, r"another problem \(other utilities"),
        ({"points": 3}, "other settings"),
        ({"weights": (2, 1)}, "other settings"),
        ({"gap": 0.1}, "other settings"),
    ],
)
def test_another_studys_file_is_left_alone(tmp_path, change, message):
    path = tmp_path / "front.json"
    arguments = {"problem": fuels(), "points": 2, "output": path, **SEARCH}
    hen.pareto_front(**arguments)
    before = path.read_bytes()
    with pytest.raises(hen.InputError, match=message):
        hen.pareto_front(**arguments | change)
    with pytest.raises(hen.InputError, match="no sweep study"):
        hen.sweep(fuels(), "emat", [5], output=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("content", ["my notes", "[1]", '{"format": 1, "units": []}'])
def test_any_other_file_is_left_alone(tmp_path, content):
    path = tmp_path / "front.json"
    path.write_text(content)
    with pytest.raises(hen.InputError, match="left as it is"):
        hen.pareto_front(fuels(), output=path)
    assert path.read_text() == content


def test_a_damaged_network_is_not_resumed(tmp_path):
    path = tmp_path / "sweep.json"
    data = hen.sweep(fuels(), "emat", [5], **SEARCH).to_dict()
    data["solves"][0]["result"]["units"][0]["area"] /= 2
    path.write_text(json.dumps(data))
    with pytest.raises(hen.InputError, match="solve 1: its network fails the check"):
        hen.sweep(fuels(), "emat", [5], output=path)


def test_an_executor_that_stays_broken_stops_the_study(tmp_path):
    path = tmp_path / "sweep.json"
    executor = Inline(lambda number: number > 2 and BrokenExecutor("gone"))
    study = hen.sweep(fuels(), "emat", [1, 2, 3, 4], executor=executor, output=path, **PATIENT)
    assert not study.complete and "workers were lost: gone" in study.notes[0]
    assert saved(path)["values"] == [3, 4]
    assert hen.sweep(fuels(), "emat", [1, 2, 3, 4], output=path, **SEARCH).values == (1, 2, 3, 4)


def test_a_fault_in_a_solve_is_raised_once_the_others_are_saved(tmp_path):
    path = tmp_path / "sweep.json"
    executor = Inline(lambda number: number == 1 and ZeroDivisionError())
    with pytest.raises(ZeroDivisionError):
        hen.sweep(fuels(), "emat", [1, 2, 3], executor=executor, output=path, **PATIENT)
    assert saved(path)["values"] == [1, 2]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_local_worker_is_replaced(monkeypatch):
    pools, make = [], chains.local_executor

    def remembered(workers):
        pools.append(make(1))  # one process is enough, and starts in half the time
        return pools[-1]

    def kill_once(front):
        if len(front.points) == 2 and len(pools) == 1:
            for pid in list(pools[0]._processes):
                os.kill(pid, signal.SIGKILL)

    monkeypatch.setattr(chains, "local_executor", remembered)
    assert is_whole(hen.pareto_front(fuels(FEW), 4, workers=2, progress=kill_once, **PATIENT), FEW)
    assert len(pools) == 2


def test_the_standard_pool_under_spawn():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert is_whole(hen.pareto_front(fuels(FEW), 4, executor=executor, **PATIENT), FEW)
        assert executor.submit(abs, -1).result() == 1
