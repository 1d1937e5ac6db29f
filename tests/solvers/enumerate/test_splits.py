import numpy as np
import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.core.means import MEANS
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.physics import terminals
from pyomo_hen.engine.task import Task
from pyomo_hen.solvers.enumerate.splits import Branches, Splits, solve_kkt, solve_nlp


def crowded_stage(seed):
    """Up to nine exchangers in one stage, with duties that leave the splits more or less room."""
    rng = np.random.default_rng(seed)
    mean = list(MEANS)[seed % 4]
    problem = random_problem(seed, 3, 3, stages=1, mixing="non-isothermal", mean=mean)
    model = Task(Superstructure(problem.replace(emat=[0, 1, 10][seed % 3]))).model
    z = (model.stage == 1) & (rng.random(len(model.stage)) < 0.8)
    q = z * model.q_max[0] * rng.uniform(0.02, 1, len(z))
    branches, whole = Branches(model, z), np.ones((len(z), 2))
    if not branches:
        return crowded_stage(seed + 1200)
    need = 1 + branches.shortage(model, terminals(model, 0, q, whole))
    q *= min(rng.choice([0.3, 0.9, 0.99]) / need, 1.0)
    return model, q, Splits(model, branches, q, terminals(model, 0, q, whole))


def area_cost(model, q, splits, shares):
    """Worked out from the terminals, and not by the split model."""
    fractions = np.ones((len(q), 2))
    fractions[splits.unit, splits.side] = shares
    ends, mean, total = terminals(model, 0, q, fractions), list(MEANS.values())[model.mean[0]], 0
    for k in set(splits.unit):
        a, b = ends[k, 0] - ends[k, 3], ends[k, 1] - ends[k, 2]
        assert min(a, b) >= model.emat - 1e-7
        area = q[k] / (model.u[k] * mean(max(a, 0), max(b, 0)))
        total += model.area_cost[k] * area ** model.exponent[k]
    return total


def test_kkt_matches_the_nlp_and_no_other_fractions_do_better():
    at_emat = 0
    for seed in range(60):
        model, q, splits = crowded_stage(seed)
        kkt, nlp = solve_kkt(splits), solve_nlp(splits)
        assert splits.member @ kkt == pytest.approx(1, abs=1e-12)
        assert kkt == pytest.approx(nlp, abs=2e-4), seed
        best = area_cost(model, q, splits, kkt)
        assert best == pytest.approx(area_cost(model, q, splits, nlp), rel=1e-7), seed
        for draw in np.random.default_rng(seed).random((5, len(kkt))):
            other = 0.99 * kkt + 0.01 * splits.within_limits(splits.least + draw)
            assert area_cost(model, q, splits, other) >= best * (1 - 1e-10), seed
        at_emat += (kkt - splits.least < 1e-12).any()
    assert 10 < at_emat < 50  # both kinds of KKT point are met


@pytest.mark.parametrize("seed", range(4))
def test_derivatives_match_differences(seed):
    _, _, splits = crowded_stage(seed)
    x, step = splits.start, 1e-7 * np.random.default_rng(seed).random(len(splits.start))
    _, gradient, hessian = splits.cost(x)
    above, below = splits.cost(x + step), splits.cost(x - step)
    assert above[0] - below[0] == pytest.approx(2 * gradient @ step, rel=1e-5)
    assert above[1] - below[1] == pytest.approx(2 * hessian @ step, rel=2e-3)


@pytest.mark.parametrize("solve", [solve_kkt, solve_nlp])
def test_a_split_worked_by_hand(solve):
    # With the arithmetic mean an area is q / (U (gap - q / (2 F f))). Equal savings at the
    # margin give gap * f - q / (2 F) in proportion to q: here (90 f - 5) / (130 (1 - f) - 10)
    # = 1 / 2, so f = 65 / 155.
    problem = hen.Problem(
        streams=[
            hen.Stream("H", 450, 420, fcp=10, h=1),
            hen.Stream("A", 360, 360, duty=100, h=1, kind="cold"),
            hen.Stream("B", 320, 320, duty=200, h=1, kind="cold"),
        ],
        utilities=[hen.Utility("water", "cold", 280, 290, h=1, price=1)],
        emat=1,
        cost=hen.Cost(0, 100, 1),
        design=hen.Design(stages=1, mixing="non-isothermal", mean="arithmetic"),
    )
    model = Task(Superstructure(problem)).model
    q = np.array([100.0, 200.0, 0.0])
    splits = Splits(model, Branches(model, q > 0), q, terminals(model, 0, q, np.ones((3, 2))))
    assert solve(splits) == pytest.approx([65 / 155, 90 / 155], abs=1e-6)
