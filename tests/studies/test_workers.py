"""Workers are not believed: neither their version nor their networks."""

import math
import shutil
import subprocess
import sys
import time
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path

import pytest
from trade_offs import SEARCH, fuels, fuels_by_hand

import pyomo_hen as hen
from pyomo_hen.core import sources
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.core.workers import Reply
from pyomo_hen.engine.chains import Chains
from pyomo_hen.engine.linear import impact_goal
from pyomo_hen.engine.task import Task


class Altering(Executor):
    """Runs work at once, and passes each reply through `alter`."""

    def __init__(self, alter):
        self.alter, self.replies = alter, 0

    def submit(self, function, *arguments):
        future, answer = Future(), function(*arguments)
        if isinstance(answer, Reply):
            self.replies += 1
            answer = self.alter(answer)
        future.set_result(answer)
        return future


def altering(change):
    return Altering(lambda reply: reply._replace(content=change(reply.content)))


OTHERS = [lambda reply: reply._replace(digest="0" * 64), lambda reply: reply.content]


@pytest.mark.parametrize("alter", OTHERS, ids=["another commit", "the first release"])
def test_another_version_is_refused(alter, tmp_path):
    with pytest.raises(hen.InputError, match="another version of pyomo_hen"):
        hen.pareto_front(fuels(), executor=Altering(alter), output=tmp_path / "f.json", **SEARCH)
    assert not (tmp_path / "f.json").exists()
    with pytest.raises(hen.InputError, match="another version of pyomo_hen"):
        hen.synthesize("chang_14", executor=Altering(alter), workers=2, time_limit=600)


def test_a_version_that_cannot_run_the_job_is_named():
    class Older(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(AttributeError("no such name"))
            return future

    with pytest.raises(hen.InputError, match="an older one, or none"):
        hen.sweep(fuels(), "emat", [5], executor=Older(), **SEARCH)


def test_the_digest_follows_the_sources_and_not_their_place_or_line_ends(tmp_path):
    copy = tmp_path / "pyomo_hen"
    shutil.copytree(Path(hen.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def digest():
        code = "import runpy; print(runpy.run_path('pyomo_hen/core/sources.py')['PACKAGE_DIGEST'])"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)

    jobs = copy / "studies" / "jobs.py"
    jobs.write_bytes(jobs.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    assert digest().strip() == sources.PACKAGE_DIGEST
    jobs.write_bytes(jobs.read_bytes() + b"# another commit")
    assert digest().strip() != sources.PACKAGE_DIGEST


def test_a_network_that_fails_the_check_is_refused():
    def shrink(result):
        units = tuple(replace(unit, area=unit.area / 2) for unit in result.network.units)
        return replace(result, network=replace(result.network, units=units))

    with pytest.raises(hen.InputError, match="a worker returned a network that fails the check"):
        hen.sweep(fuels(), "emat", [5], executor=altering(shrink), **SEARCH)


def test_a_workers_figures_are_worked_out_again():
    def cheapen(result):
        problem = result.problem.replace(cost=hen.Cost(0, 1))
        network = replace(result.network, problem=problem)
        return replace(result, problem=problem, network=network, lower_bound=1e9)

    (point,) = hen.sweep(fuels(), "emat", [5], executor=altering(cheapen), **SEARCH).points
    assert point.tac == pytest.approx(fuels_by_hand()[0][0])
    assert (point.status, point.lower_bound) == ("feasible", 0)


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        (lambda point: point._replace(value=1.0), True),
        (lambda point: point._replace(q=point.q / 2), False),
        (lambda point: point._replace(q=point.q * math.nan), False),
        (lambda point: point._replace(z=point.z[1:]), False),
    ],
)
def test_a_chains_points_are_worked_out_again(change, kept):
    def alter(annealer):
        annealer.best = change(annealer.run(50_000))
        return annealer

    superstructure, executor = Superstructure(fuels()), altering(alter)
    chains = Chains(Task(superstructure, impact_goal(superstructure)).model, 0, 1, executor)
    chains.seconds = 0
    while chains and executor.replies < 2:
        time.sleep(0.01)
    assert chains
    chains.close()
    least = [pytest.approx(fuels_by_hand()[-1][1])]
    assert [point.value for point in chains.found()] == (least if kept else [])
