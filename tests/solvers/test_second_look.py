"""No published method says infeasible or optimal on a sub-solver's word alone."""

import math
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_hen as hen
from pyomo_hen.engine import review
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.enumerate import search
from pyomo_hen.solvers.milp import Milp
from pyomo_hen.solvers.scip import Solution

FAULTS = Path(__file__).parent.parent / "faults"
SMALL = hen.load("faria_1").replace(mixing="no-splits", mean="arithmetic")


def refuted(result):
    return any("refuted" in note for note in result.notes)


@pytest.mark.parametrize(
    ("method", "file", "gap", "cost"),
    [
        ("zamora", "zamora_infeasible.toml", 1e-4, 117_950),
        ("contraction", "contraction_infeasible_large_costs.json", 0.05, 4.664e10),
    ],
)
def test_the_method_itself_solves_what_presolve_and_scale_hid(method, file, gap, cost):
    result = hen.synthesize(FAULTS / file, method=method, gap=gap, time_limit=math.inf)
    assert result.status == "optimal"
    assert not refuted(result)
    assert result.lower_bound <= cost <= result.tac * (1 + 1e-4)


@pytest.fixture
def wrong_milps(monkeypatch):
    monkeypatch.setattr(Milp, "solve", lambda *_, **__: Solution(bound=math.inf, finished=True))
    monkeypatch.setattr(search, "fewest_units", lambda _: (None, math.inf))


@pytest.mark.parametrize("method", ["zamora", "contraction", "enumerate"])
def test_a_wrong_verdict_is_overruled(wrong_milps, method):
    result = hen.synthesize(SMALL, method=method, time_limit=math.inf)
    assert result.status == "optimal"
    assert result.tac == pytest.approx(hen.synthesize(SMALL, workers=1).tac, rel=1e-4)
    assert refuted(result)
    assert not any("No network" in note for note in result.notes)
    assert all((row["lower_bound"] or 0) <= result.tac for row in result.history)


@pytest.mark.parametrize("method", ["zamora", "contraction"])
def test_a_wrong_verdict_on_a_users_model_is_overruled(wrong_milps, method):
    m = build_model(SMALL)
    m.plot = pyo.Constraint(expr=m.hen.exchanger["H1", "C1", 1].area <= 10)
    results = pyo.SolverFactory(f"hen.{method}").solve(m, time_limit=None)
    assert results.hen.network.check()
    assert pyo.value(m.hen.exchanger["H1", "C1", 1].area) <= 10 + 1e-5
    assert refuted(results.hen)


def test_a_verdict_that_could_not_be_confirmed_is_not_reported(wrong_milps, monkeypatch):
    monkeypatch.setattr(review, "search", lambda *_, **__: None)
    assert hen.synthesize(SMALL, method="zamora").status == "unknown"


def test_a_users_own_highs_can_choose_its_threads_afterwards():
    script = """
import highspy
import pyomo_hen as hen

hot = hen.Stream("H", 400, 300, h=1, fcp=1)
water = hen.Utility("water", "cold", 280, 290, h=1, price=10)
small = hen.Problem(streams=[hot], utilities=[water], emat=5, cost=hen.Cost(10, 10))
network = hen.synthesize(small.replace(uncertainty=[hen.Deviation("H", "fcp", 0, 1)])).network
calls = [
    lambda: hen.synthesize("faria_1", workers=1),
    lambda: hen.synthesize(small, method="contraction"),
    lambda: hen.cost_target("faria_1", time_limit=0.1),
    lambda: hen.flexibility_index(network),
]
for call in calls:
    call()
    own = highspy.Highs()
    own.silent()
    own.setOptionValue("threads", 3)
    own.addVariable(0, 1, obj=1)
    assert own.run() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
