"""Problems with limits on their units, and their optima by hand or by SCIP."""

import numpy as np
from random_problems import random_problem
from trade_offs import recovery

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.scip import solve_with_scip


def recovering(problem, duty, **options):
    """The network of `recovery` that recovers this many kW, at an approach of 100 - duty / 10."""
    rest = {("steam", "C", 0): 1000 - duty, ("H", "water", 2): 1000 - duty}
    return hen.Network.from_duties(problem, {("H", "C", 1): duty} | rest, **options)


def own(**limits):
    """The setting that gives the exchanger of `recovery` its own limits."""
    return {"matches": [hen.Match("H", "C", **limits)]}


def cost_by_hand(duty, least=0.0, exponent=1.0):
    rest, approach = 1000 - duty, 100 - duty / 10
    areas = [duty / (0.5 * approach), *[rest / (0.5 * (50 + approach / 2))] * 2]
    return 300 * sum(max(area, least) ** exponent for area in areas) + 90 * rest


# Without limits it recovers 764 kW, with 65 m2 and an approach of 24 K; the utilities need 8 m2.
BY_HAND = {
    "max_area": (recovery(max_area=30), cost_by_hand(600)),
    "a match's max_area": (recovery(max_area=20, **own(max_area=30)), cost_by_hand(600)),
    "min_area": (recovery(min_area=80), cost_by_hand(800, least=80)),
    "concave min_area": (
        recovery(min_area=80, max_area=80, cost=hen.Cost(0, 300, 0.8)),
        cost_by_hand(800, least=80, exponent=0.8),
    ),
    "higher EMAT": (recovery(**own(emat=40)), cost_by_hand(600)),
    "lower EMAT": (recovery(emat=45, **own(emat=30)), cost_by_hand(700)),
}


# SCIP proves these in a second or so. Between them they have every mixing and mean.
SEEDS = [0, 2, 3, 4, 7, 9, 11, 15, 13, 14, 16, 17, 19, 20, 21, 22, 24, 25, 28]


def limited_problem(seed):
    """A small problem whose limits are likely to bind. It may have no network."""
    rng = np.random.default_rng([seed, 1])
    problem = random_problem(seed, 1 + seed % 2, 2 - seed % 2, varied=True)

    def maybe(*options):
        return options[rng.integers(len(options))] if rng.random() < 0.5 else None

    matches = [
        hen.Match(
            hot.name,
            cold.name,
            emat=maybe(0.5, 3, 30),
            min_area=maybe(0, 15),
            max_area=maybe(20, 40, 300),
        )
        for hot in problem.hot_streams
        for cold in problem.cold_streams
    ]
    matches.append(hen.Match("H1", "water", emat=maybe(2, 30)))
    return problem.replace(matches=matches, min_area=maybe(5, 20), max_area=maybe(50, 100))


def by_scip(problem):
    """The Block's optimum and its network; infinity and None if it has none."""
    model = build_model(problem)
    solution = solve_with_scip(model, Monitor(Options(time_limit=600)))
    assert solution.finished
    if not solution.values:
        return solution.value, None
    solution.load()
    return solution.value, model.hen.network()
