"""hen.contraction, against the paper's example 1, against SCIP and against the other methods."""

import math

import pyomo.environ as pyo
import pytest
from random_problems import random_problem
from relaxing import relax, solve

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.contraction.models import Lower
from pyomo_hen.solvers.milp import Milp
from pyomo_hen.solvers.scip import Solution

FARIA_1 = 483_808


def contraction(model, **options):
    return pyo.SolverFactory("hen.contraction").solve(model, time_limit=None, **options)


def example_1():
    return build_model(hen.load("faria_1"))


def iterations(result):
    return [row for row in result.history if row["event"] == "iteration"]


def test_example_1_takes_the_papers_two_iterations():
    result = contraction(example_1(), gap=0.01, intervals=8, envelope=False).hen
    first, _ = iterations(result)
    assert result.status == "optimal"
    assert result.tac == pytest.approx(FARIA_1, abs=0.5)
    assert 467_330 <= first["lower_bound"] < 0.99 * FARIA_1  # ours starts from tighter bounds
    assert first["eliminated"] > 0


@pytest.mark.parametrize("envelope", [True, False])
@pytest.mark.parametrize(
    "options",
    [{}, {"elimination": "cyclic"}, {"variant": "branch"}, {"variant": "branch-and-contract"}],
)
def test_every_variant_closes_the_gap(options, envelope):
    gap = 1e-3 if envelope else 0.03
    result = contraction(example_1(), gap=gap, envelope=envelope, **options).hen
    assert result.status == "optimal"
    assert result.lower_bound <= FARIA_1
    assert result.tac == pytest.approx(FARIA_1, abs=0.5)
    eliminated = sum(row["eliminated"] for row in iterations(result))
    assert options.get("variant") != "branch" or eliminated == 0


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_three_methods_agree(seed):
    design = {"mixing": "no-splits", "mean": "arithmetic", "cost": hen.Cost(4000, 150)}
    problem = random_problem(seed, 1, 2, **design)
    results = [
        hen.synthesize(problem, method=method, gap=5e-3, time_limit=math.inf, workers=1)
        for method in ("contraction", "zamora", "global")
    ]
    assert [result.status for result in results] == ["optimal"] * 3
    assert max(r.lower_bound for r in results) <= min(r.tac for r in results) * (1 + 1e-6)


@pytest.mark.parametrize("seed", [0, 2])
def test_agrees_with_scip_on_splits_and_concave_costs(seed):
    settings = {"stages": 1, "mixing": "isothermal", "cost": hen.Cost(2000, 400, 0.7)}
    problem = random_problem(seed, 2, 1, varied=True, utilities_at="ends", **settings)
    result, optimum = contraction(build_model(problem), gap=5e-3).hen, solve(build_model(problem))
    assert result.status == "optimal"
    assert result.network.check()
    assert result.lower_bound <= optimum * (1 + 1e-6) <= result.tac * (1 + 1e-5)


def test_honours_the_users_constraints_and_sense():
    m = example_1()
    unit = m.hen.exchanger["H1", "C1", 1]
    m.objective.deactivate()
    m.profit = pyo.Objective(expr=1e6 - m.hen.total_annual_cost, sense=pyo.maximize)
    m.plot = pyo.Constraint(expr=unit.area <= 10)
    m.margin = pyo.Constraint(expr=unit.cold_end >= 30)
    optimum, bounds = -solve(m.clone()), [v.bounds for v in m.component_data_objects(pyo.Var)]
    results = contraction(m, gap=1e-3)
    pyo.assert_optimal_termination(results)
    assert pyo.value(m.profit) == pytest.approx(optimum, rel=1e-3)
    assert optimum - 1 <= results.problem.upper_bound < 1e6 - FARIA_1 - 100
    assert unit.area.value <= 10 + 1e-5
    assert [v.bounds for v in m.component_data_objects(pyo.Var)] == bounds
    assert unit.sizing.active


def test_proves_that_no_network_exists():
    m = example_1()
    m.none = pyo.Constraint(expr=m.hen.unit_count <= 1)
    assert contraction(m).hen.status == "infeasible"


def test_a_trial_that_does_not_finish_eliminates_nothing(monkeypatch):
    whole = Milp.solve

    def without_trials(self, cutoff, limits=(), **options):
        return Solution() if limits else whole(self, cutoff, **options)

    monkeypatch.setattr(Milp, "solve", without_trials)
    rows = iterations(contraction(example_1(), gap=0.02, intervals=8, envelope=False).hen)
    assert len(rows) > 1
    assert [row["eliminated"] for row in rows] == [0] * len(rows)
    assert [row["intervals"] for row in rows] == list(range(8, 8 + len(rows)))


def test_a_milp_stops_on_ctrl_c_with_its_dual_bound():
    monitor = Monitor(Options(time_limit=math.inf))
    lower = Lower(build_model(hen.load("faria_2")), monitor, {}, 8, envelope=False)
    found = lower.milp.solve(math.inf, gap=0, watch=lambda _: setattr(monitor, "interrupted", True))
    assert not found.finished
    assert -math.inf < found.bound < min(found.value, 154_995)


def test_keeps_the_best_so_far_when_interrupted():
    def stop(monitor):
        monitor.interrupted = monitor.network is not None

    result = contraction(example_1(), envelope=False, progress=stop).hen
    assert result.status == "feasible"
    assert result.lower_bound < FARIA_1 < result.tac + 1


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"mixing": "non-isothermal"}, "isothermal mixing"),
        ({"periods": [hen.Period("hot", changes=(hen.Change("H1", "fcp", 9.0),))]}, "one period"),
    ],
)
def test_refuses_a_problem_outside_its_assumptions(settings, reason):
    with pytest.raises(hen.InputError, match=f"{reason}.*hen.global"):
        hen.synthesize("faria_1", method="contraction", **settings)


def test_refuses_a_nonlinear_or_relaxed_model_and_bad_options():
    m = example_1()
    with pytest.raises(hen.InputError, match="intervals"):
        contraction(m, intervals=1)
    m.curve = pyo.Constraint(expr=m.hen.capital_cost**2 <= 1e12)
    with pytest.raises(hen.InputError, match="unlike curve"):
        contraction(m)
    with pytest.raises(hen.InputError, match="as it was built"):
        contraction(relax(example_1(), "linear"))


def test_a_first_milp_that_stops_with_no_solution_is_no_proof(monkeypatch):
    monkeypatch.setattr(Milp, "solve", lambda *_, **__: Solution(bound=1000.0))
    result = contraction(example_1()).hen
    assert (result.status, result.lower_bound) == ("unknown", 1000.0)
