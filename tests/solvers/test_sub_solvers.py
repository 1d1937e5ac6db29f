"""A sub-solver's word gets a second look, and Ctrl-C stops it."""

import math
import os
import signal
import sys

import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.opt import TerminationCondition as Termination

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers import gdpopt, pounce, scip
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.milp import Milp

FARIA_1 = 483_808.0
LIES = {
    "infeasible": lambda m: m.hen.utility["steam"].load.setub(1),
    "optimal": lambda m: m.hen.exchanger["H1", "C1", 1].duty.setub(300),
}


def model():
    return build_model(hen.load("faria_1"))


def solve(m, method="global", **options):
    return pyo.SolverFactory(f"hen.{method}").solve(m, workers=1, **options)


def mislead(monkeypatch, lie, runs):
    """In these runs SCIP loses part of the model's solutions, as a wrong presolve would."""
    honest, count = scip._to_scip, iter(range(1000))

    def to_scip(m, seed):
        bounds = [(v, v.bounds) for v in m.component_data_objects(pyo.Var)]
        if next(count) in runs:
            LIES[lie](m)
        made = honest(m, seed)
        for variable, ends in bounds:
            variable.bounds = ends
        return made

    monkeypatch.setattr(scip, "_to_scip", to_scip)


@pytest.fixture
def no_start(monkeypatch):
    monkeypatch.setattr("pyomo_hen.solvers.design.Designer.run", lambda *_: None)


def for_scip():
    """A row that is written anew is one that the engine does not know."""
    m = model()
    costing = m.hen.exchanger["H1", "C1", 1].costing
    costing.set_value(costing.body == costing.upper if costing.equality else costing.body <= 0)
    return m


@pytest.mark.parametrize("lie", LIES)
def test_a_wrong_proof_of_scips_is_caught(lie, monkeypatch, no_start):
    m = for_scip()
    mislead(monkeypatch, lie, runs={0})
    results = solve(m)
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound <= FARIA_1 * (1 + 1e-6)
    assert pyo.value(m.objective) == pytest.approx(FARIA_1, rel=1e-4)


@pytest.mark.parametrize("lie", LIES)
def test_a_point_in_hand_refutes_every_look(lie, monkeypatch):
    m = for_scip()
    mislead(monkeypatch, lie, runs=range(1000))
    results = solve(m)
    assert (results.hen.status, results.problem.lower_bound) == ("feasible", -math.inf)
    assert "second look" in results.solver.message


def test_no_time_for_a_second_look_means_no_proof(monkeypatch):
    m, monitor, honest = model(), Monitor(Options()), scip._Search._optimize
    LIES["infeasible"](m)

    def optimize(*arguments):
        ended = honest(*arguments)
        monitor.interrupt()
        return ended

    monkeypatch.setattr(scip._Search, "_optimize", optimize)
    solution = scip.solve_with_scip(m, monitor)
    assert (solution.finished, solution.bound) == (False, -math.inf)


def test_a_later_point_takes_a_wrong_bound_back():
    m, monitor = model(), Monitor(Options())
    best = Incumbent(m, monitor)
    best.raise_bound(1.1 * FARIA_1)
    solve(m)
    best.take_current()
    assert (monitor.status, monitor.lower) == ("feasible", -math.inf)


@pytest.mark.parametrize("algorithm", ["LOA", "enumerate"])
def test_pounces_word_that_nothing_is_feasible_is_not_taken(algorithm, monkeypatch, no_start):
    monkeypatch.setattr(gdpopt, "solve_with_pounce", lambda *_, **__: Termination.infeasible)
    results = solve(model(), "gdpopt", algorithm=algorithm, convex=True)
    assert results.hen.status == "feasible" and "second look" in results.solver.message
    assert results.problem.lower_bound <= FARIA_1 * (1 + 1e-6)


@pytest.mark.parametrize("options", [{"algorithm": "LBB"}, {"convex": True}])
def test_gdpopt_still_proves_that_nothing_is_feasible(options):
    m = model()
    LIES["infeasible"](m)
    assert solve(m, "gdpopt", **options).solver.termination_condition == "infeasible"


def test_pounce_loads_values_and_duals():
    m = pyo.ConcreteModel()
    m.x, m.dual = pyo.Var(initialize=5), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.row, m.objective = pyo.Constraint(expr=m.x >= 3), pyo.Objective(expr=m.x**2)
    assert pounce.solve_with_pounce(m, Monitor(Options())) == Termination.optimal
    assert (m.x.value, m.dual[m.row]) == pytest.approx((3, 6), rel=1e-5)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs signals and a script as a program")
@pytest.mark.parametrize("with_start", [True, False])
def test_ctrl_c_stops_pounce_and_keeps_the_best_so_far(with_start, tmp_path, monkeypatch, request):
    """The stand-in for POUNCE sends Ctrl-C to us alone, and would then never end."""
    script, pid = tmp_path / "pounce", tmp_path / "pid"
    script.write_text(f"#!/bin/sh\necho $$ > {pid}\nkill -INT {os.getpid()}\nexec sleep 100\n")
    script.chmod(0o755)
    if not with_start:
        request.getfixturevalue("no_start")
    real, seen = pounce._executable(), []

    def executable():
        return str(script) if seen and seen[-1].upper < math.inf else real

    monkeypatch.setattr(pounce, "_executable", executable)
    killed, kill = [], pounce.subprocess.Popen.kill
    monkeypatch.setattr(pounce.subprocess.Popen, "kill", lambda p: (kill(p), killed.append(p)))
    m = build_model(hen.load("faria_2"))
    results = solve(m, "gdpopt", algorithm="RIC", time_limit=None, progress=seen.append)
    assert results.solver.termination_condition == "userInterrupt"
    assert (killed[-1].pid, killed[-1].returncode) == (int(pid.read_text()), -signal.SIGKILL)
    assert m.hen.network().tac == pytest.approx(results.problem.upper_bound, rel=1e-6)


def test_rounding_noise_has_no_say_in_a_milps_scaling():
    """Scaled by its noise, such a MILP got entries that crashed HiGHS."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.z = pyo.Var(domain=pyo.Binary)
    m.noisy = pyo.Constraint(range(9), rule=lambda m, k: m.x + 1e-30 * m.y >= 3 - k * m.z)
    m.tie = pyo.Constraint(expr=m.y >= m.x + 2 * m.z)
    m.objective = pyo.Objective(expr=m.x + m.y + m.z)
    milp = Milp(m, Monitor(Options()))
    assert milp.sizes.max() / milp.sizes.min() < 100
    assert milp.solve(math.inf, gap=0).value == pytest.approx(6)


def test_noise_in_a_row_of_two_terms_has_no_say_either():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.noisy = pyo.Constraint(range(1, 9), rule=lambda m, k: m.x >= -k * 1e-17)
    m.tie = pyo.Constraint(expr=m.x + m.y >= 3)
    m.objective = pyo.Objective(expr=m.x + 2 * m.y)
    milp = Milp(m, Monitor(Options()))
    assert milp.sizes.min() > 0.01 and milp.sizes.max() < 100
    assert milp.solve(math.inf, gap=0).value == pytest.approx(3)


def fail_in_lp(monkeypatch, runs):
    count = iter(range(1000))

    class Failing(pyscipopt.Model):
        def optimize(self):
            super().optimize()
            if next(count) in runs:
                raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(pyscipopt, "Model", Failing)


@pytest.mark.parametrize(("runs", "bound"), [({0}, FARIA_1), (range(1000), -math.inf)])
def test_a_failure_of_scips_lp_solver_proves_nothing(runs, bound, monkeypatch):
    fail_in_lp(monkeypatch, runs)
    solution = scip.solve_with_scip(model(), Monitor(Options()))
    assert solution.value == pytest.approx(FARIA_1, rel=1e-4)
    assert (solution.finished, solution.bound) == (bound > 0, pytest.approx(bound, rel=1e-3))


def test_the_enumeration_claims_nothing_after_such_a_failure(monkeypatch):
    fail_in_lp(monkeypatch, range(1000))
    result = hen.synthesize("faria_2", method="enumerate")
    assert result.status == "feasible" and "could not be solved" in " ".join(result.notes)
