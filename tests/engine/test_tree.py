import math

import numpy as np
import pytest
from random_problems import awkward_problem
from soundness import bound_and_best

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine import lp, tree
from pyomo_hen.engine.model import Task
from pyomo_hen.engine.physics import mean, mean_slopes


def tree_alone(problem, work):
    """The tree with no annealer: its bound, and the best network that its LPs give."""
    monitor = Monitor(Options(time_limit=math.inf))

    def found(point):
        monitor.upper = min(monitor.upper, point.value)

    search = tree.Tree(Task(Superstructure(problem)).model, True, monitor, found)
    search.run(work)
    return search.bound, monitor.upper


@pytest.mark.parametrize("seed", range(80))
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
