import math

import numpy as np
import pytest
from random_problems import awkward_problem, random_problem
from soundness import bound_and_best

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.linear import Goal, Linear, LinearConstraint, cost_goal
from pyomo_hen.engine.means import mean, mean_slopes
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.tree import lp
from pyomo_hen.engine.tree import search as tree


def tree_alone(problem, work):
    """The tree with no annealer: its bound, and the best network that its LPs give."""
    monitor = Monitor(Options(time_limit=math.inf))

    def found(point):
        monitor.upper = min(monitor.upper, point.value)

    search = tree.Tree(Task(Superstructure(problem)).model, True, monitor, found)
    search.run(work)
    return search.bound, monitor.upper


@pytest.mark.parametrize("seed", range(36))  # benchmarks/bounds.py runs any number
def test_bound_never_passes_a_checked_network(seed):
    bound, best = bound_and_best(awkward_problem(seed), work=0.15)
    assert bound <= best * (1 + 1e-7)


def test_tree_finds_the_optimum_alone():
    bound, best = tree_alone(hen.load("faria_2"), 10)
    assert bound <= 154_995.5 <= best + 0.1
    assert best - bound <= 1e-4 * best


def test_depth_first_search_takes_over_when_memory_is_full(monkeypatch):
    monkeypatch.setattr(tree, "MEMORY_BYTES", 20_000)
    bound, best = tree_alone(hen.load("faria_2"), 10)
    assert 154_995.5 * (1 - 1e-4) <= bound <= 154_995.5 <= best + 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"simplex_iteration_limit": 15},
        {"primal_feasibility_tolerance": 0.05, "dual_feasibility_tolerance": 5.0},
        {"small_matrix_value": 0.05},
    ],
)
def test_an_lp_that_goes_wrong_prunes_nothing(monkeypatch, options):
    monkeypatch.setattr(lp, "_OPTIONS", lp._OPTIONS | options)
    bound, _ = tree_alone(hen.load("faria_2"), 0.5)
    assert bound <= 154_995.5


@pytest.mark.parametrize("kind", range(4))
def test_slopes_of_the_means(kind):
    for a, b in [*np.random.default_rng(kind).uniform(1, 100, (20, 2)), (10, 10), (10, 10.0001)]:
        _, by_a, by_b = mean_slopes(kind, float(a), float(b))
        step = 1e-4
        assert 2 * step * by_a == pytest.approx(
            mean(kind, a + step, 1.0 * b) - mean(kind, a - step, 1.0 * b)
        )
        assert 2 * step * by_b == pytest.approx(
            mean(kind, 1.0 * a, b + step) - mean(kind, 1.0 * a, b - step)
        )


def test_a_goal_that_tells_stages_apart_turns_the_merging_rules_off():
    superstructure = Superstructure(random_problem(0, 1, 1, utilities_at="any-stage"))
    cost = cost_goal(superstructure)
    dearer = dict(cost.linear.exists)
    dearer["steam", "C1", 0] += 5000
    rewarded = dict.fromkeys(cost.linear.exists, -1.0)
    for fixed, plain in ((cost.linear.exists, True), (dearer, False), (rewarded, False)):
        goal = Goal(Linear(cost.linear.duty, fixed), cost.area_weights)
        assert Task(superstructure, goal).plain == plain


def test_rounding_in_a_row_forces_no_unit():
    row = LinearConstraint(
        Linear({(("steam", "C1", 0), 0): 1.0}, constant=0.3), 0.1 + 0.2, math.inf
    )
    assert not Task(Superstructure(hen.load("faria_1")), rows=[row]).model.z_min.any()


@pytest.mark.parametrize("seed", range(20))
def test_approaches_of_exactly_emat_are_kept(seed):
    low, change, emat, fcp = np.random.default_rng(seed).uniform(
        [300, 0.01, 1, 1], [400, 1, 20, 50]
    )
    streams = [
        hen.Stream("H", low + change + emat, low + emat, h=1, fcp=fcp),
        hen.Stream("C", low, low + change, h=1, fcp=fcp),
    ]
    bound, _ = tree_alone(hen.Problem(streams=streams, emat=emat, cost=hen.Cost(10, 100)), 1)
    assert bound == pytest.approx(10 + 100 * fcp * change / (0.5 * emat), rel=1e-3)
