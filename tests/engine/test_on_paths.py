"""The engine on paths, against the core's own walk, a general NLP solver and hand calculations."""

import math
from dataclasses import replace

import numpy as np
import pytest
import random_paths
from random_problems import random_problem, real_problem
from scipy.optimize import minimize

import pyomo_hen as hen
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.anneal.chain import focus_on, keep, kept_point, new_chain
from pyomo_hen.engine.anneal.kernel import advance
from pyomo_hen.engine.chains import _checked
from pyomo_hen.engine.path_task import PathTask, units_a_pair
from pyomo_hen.engine.paths import nested, pruned
from pyomo_hen.engine.physics import evaluate


def test_joins_give_the_path():
    assert nested("abcde", [0, 0, 2, 1, 0]) == ["a", [["b", "c"], ["d"]], "e"]
    assert nested("abc", [0, 2, 3]) == ["a", [["b"], ["c"]]]
    assert nested("abc", [0, 3, 1]) == [[["a"], ["b"], ["c"]]]


def test_units_keep_their_relation_when_one_between_them_goes():
    layout = np.array([[0, 0, -1], [1, 0, 0], [2, 0, 2], [3, 0, 1], [4, 1, -1], [5, 1, 1]])
    assert pruned(layout, np.array([1, 0, 1, 1, 0, 1], bool))[:, 2].tolist() == [-1, 0, 1, -1]


@pytest.mark.parametrize("seed", range(15))
def test_a_drawn_network_has_its_cost_in_the_engine_and_comes_back(seed):
    network = random_paths.network(seed)
    task = PathTask(network.problem, copies=units_a_pair(network.problem, [network]))
    point = task.point(network)
    assert evaluate(task.model, *point[1:]) == pytest.approx(network.tac, rel=1e-9)
    back = task.network(point)
    assert back.check() and back.tac == pytest.approx(network.tac, rel=1e-9)


@pytest.mark.parametrize("seed", range(14))
def test_reoptimize_takes_any_network(seed):
    network = random_paths.network(seed, segmented=seed % 2)
    better = hen.reoptimize(network)
    assert better.check() and better.tac <= network.tac * (1 + 1e-9)
    assert {(u.name, u.hot, u.cold) for u in better.units} <= {
        (u.name, u.hot, u.cold) for u in network.units
    }
    assert hen.reoptimize(better).tac == pytest.approx(better.tac, rel=1e-4)


def branch_problem():
    return hen.Problem(
        streams=[
            hen.Stream("H1", 480, 400, fcp=10, h=1),
            hen.Stream("H2", 400, 330, fcp=10, h=0.5),
            hen.Stream("H3", 470, 340, fcp=8, h=2),
            hen.Stream("C", 300, 460, fcp=20, h=1),
        ],
        utilities=[hen.Utility("S", "hot", 500, 500, h=1, price=80)],
        emat=5,
        cost=hen.Cost(1000, 300, 0.8),
    )


def with_share(problem, share):
    duties = {("H2", "C", "A"): 700, ("H1", "C", "B"): 800, ("H3", "C", "D"): 1040}
    fractions = dict(zip(duties, [(1, share), (1, share), (1, 1 - share)], strict=True))
    paths = {"H1": ["B"], "H2": ["A"], "H3": ["D"], "C": [[["A", "B"], ["D"]], "E"]}
    return hen.Network.from_duties(problem, duties | {("S", "C", "E"): 660}, fractions, None, paths)


def test_the_share_of_a_branch_with_two_units_is_the_best():
    problem = branch_problem()
    found = minimize(lambda x: with_share(problem, x[0]).tac, [0.6], bounds=[(0.5, 0.65)])
    network = hen.reoptimize(with_share(problem, 0.2))  # a start that crosses
    assert network.tac == pytest.approx(found.fun, rel=1e-7)
    assert network.paths["C"] == ((("A", "B"), ("D",)), "E")
    assert network.units[0].cold_fraction == pytest.approx(found.x[0], abs=2e-3)


def test_reoptimize_names_what_cannot_be():
    network = with_share(branch_problem(), 0.6)
    with pytest.raises(hen.InputError, match="splits a stream"):
        hen.reoptimize(network, mixing="no-splits")
    with pytest.raises(hen.InputError, match=r"A \(H2-C\) cannot exist"):
        hen.reoptimize(network, matches=[hen.Match("H2", "C", forbidden=True)])
    with pytest.raises(hen.InputError, match="no duties were found"):
        hen.reoptimize(network, emat=35)


def test_a_bypass_opens_where_it_moves_duty_to_a_better_film():
    segments = hen.Segment(350, duty=100, h=0.02), hen.Segment(360, duty=100, h=5)
    problem = hen.Problem(
        streams=[hen.Stream("C", 300, 360, segments=segments)],
        utilities=[hen.Utility("S", "hot", 500, 500, h=5, price=1)],
        emat=5,
        cost=hen.Cost(0, 100),
    )
    plain = hen.Network.from_duties(problem, {("S", "C", "E"): 200}, paths={"C": ["E"]})
    network = hen.reoptimize(plain)
    assert network.paths["C"] == ((("E",), ()),) and network.tac < 0.5 * plain.tac


@pytest.mark.parametrize("seed", range(8))
def test_a_chain_keeps_its_energy_true_and_restores_what_it_kept(seed):
    draw = real_problem(seed, 2, 2) if seed % 2 else random_problem(seed, 3, 3, varied=True)
    model = PathTask(draw.replace(mixing="isothermal")).model
    best = Annealer(model, seed).run(20_000)
    chain = new_chain(model, seed)
    status = chain.status[0]
    status["cooling"], status["temperature"] = 1.0, 0.002 * abs(best.value)
    status["keep_below"], status["approach_slack"] = -math.inf, 1e-6
    status["violation_penalty"] = 1e3 * abs(best.value)
    focus_on(chain, np.arange(len(model.is_hot)))
    keep(chain, best)
    advance(chain, True, 5000)
    status["keep_below"] = math.inf
    advance(chain, False, 50)
    point = kept_point(chain)
    assert evaluate(model, *point[1:]) == pytest.approx(point.value, rel=1e-6)
    keep(chain, point)
    advance(chain, True, 0)
    assert status["energy"] == pytest.approx(point.value, rel=1e-6)


def test_a_workers_layout_is_not_taken_on_trust():
    model = PathTask(hen.load("faria_2")).model
    point = Annealer(model).run(5000)
    assert _checked(model, point).value == pytest.approx(point.value)
    for layout in (point.layout[1:], point.layout[::-1], point.layout * 1000):
        assert _checked(model, point._replace(layout=layout)) is None


def test_a_network_in_stages_can_leave_them():
    staged = hen.synthesize("chang_02", time_limit=20, gap=0.05, workers=1).network
    free = hen.reoptimize(staged, shape="any")
    assert free.check() and all(unit.stage is None for unit in free.units)
    assert free.tac == pytest.approx(hen.reoptimize(staged, mixing="non-isothermal").tac, rel=1e-7)
    assert replace(free, problem=staged.problem).check()
