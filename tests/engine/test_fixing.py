"""Reduced-cost fixing must keep every network that costs less than the cutoff."""

import math

import numpy as np
import pytest
from random_problems import awkward_problem, coarse_problem, random_problem

import pyomo_hen as hen
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.tree import relaxation
from pyomo_hen.engine.tree.envelope import HIGH, LOW, ROWS_A_SLOT, WEIGHT_ROW
from pyomo_hen.engine.tree.layout import LIFTED, RESISTANCE, WEIGHT, NodeBox


def two_periods(seed):
    """The hot stream's supply falls so far that its exchangers often stand idle."""
    problem = random_problem(seed, 1, 2, varied=True)
    hot = problem.streams[0]
    field, value = ("supply", hot.target_range[1] + 10) if hot.fcp else ("duty", hot.duty / 3)
    return problem.replace(periods=[hen.Period("low", (hen.Change(hot.name, field, value),))])


def non_isothermal(seed):
    return random_problem(seed, 1, 3, stages=1, mixing="non-isothermal")


PROBLEMS = [awkward_problem, coarse_problem, two_periods, non_isothermal]


def networks(task, seed):
    """A checked network from a short run of the annealer, and one from a longer run."""
    for effort in (300, 10_000):
        point = Annealer(task.model, seed).run(effort)
        if point and task.network(point).check():
            yield point


def coordinates(layout, point):
    """The point's value in each column of a box."""
    slots, x = point.q.size, np.zeros(layout.first_cost)
    x[:slots] = point.q.ravel()
    x[layout.switch] = x[:slots] > 0
    x[slots : slots + layout.units] = point.z
    heat = x[layout.first_heat :]
    slot, side = np.nonzero(layout.cell >= 0)
    np.add.at(x, layout.cell[slot, side] + 1, x[slot])
    heat[:] = heat.reshape(-1, layout.boundaries).cumsum(axis=1).ravel()
    return x


def outside(layout, box, x):
    """The columns in which the box has lost the point."""
    low, noise = box.low.copy(), 1e-9 * layout.size
    low[: len(layout.switch)] *= x[layout.switch]
    return np.flatnonzero((x < low - noise) | (x > box.high + noise)).tolist()


def narrowed(layout, box, x, rng):
    """A random part of the box that holds the point, often on a face or with no width."""
    low, high = box.low.copy(), box.high.copy()
    slots = len(layout.switch)
    for column in np.flatnonzero(rng.random(layout.first_heat) < 0.25):
        if column >= slots:
            low[column] = high[column] = x[column]
        elif x[layout.switch[column]]:
            below, above = rng.choice([0, 0.1, 0.5, 1], 2)
            low[column] = x[column] - below * (x[column] - low[column])
            high[column] = x[column] + above * (high[column] - x[column])
    return NodeBox(low, high)


def dive(model, point, rng, depth=8):
    """Bound ever smaller boxes round a point, under a cutoff just over its cost."""
    tree = relaxation.Relaxation(model, plain=False)
    layout, cutoff = tree.layout, point.value + 1e-7 * abs(point.value)
    x, node = coordinates(layout, point), tree.root(cutoff, math.inf)
    for level in range(depth):
        assert node is not None, f"the network was pruned at depth {level}"
        assert not outside(layout, node.box, x), f"the network was cut off at depth {level}"
        box = narrowed(layout, node.box, x, rng)
        node = tree.bound(box, node.warm, node.bound, relaxation.TAIL, cutoff, math.inf)


def dive_round_networks(problem, seed, dives=3):
    task, rng = Task(Superstructure(problem)), np.random.default_rng(seed)
    # The rows that break symmetry may cut off the very network that is followed.
    model = task.eased()._replace(stages_alike=False)
    for point in networks(task, seed):
        for _ in range(dives):
            dive(model, point, rng)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_network_under_the_cutoff_stays_in_its_box(problem, seed):
    dive_round_networks(problem(seed), seed)


def least_excess(layout, packed, keys, duals, slot, on, weight, duty):
    """What weak duality adds to the bound for one slot, with all other columns at their best."""
    base, rows = layout.first_lifted + LIFTED * slot, packed.rows
    scaled = {slot: duty / layout.size[slot], layout.switch[slot]: on, base + WEIGHT: weight}
    for face, share in enumerate((on - weight, weight)):
        k = packed.position[base + RESISTANCE + face]
        if k >= 0 and packed.reduced[k] > 0:  # it is scaled by its least at a weight of 1
            scaled[base + RESISTANCE + face] = share
    x = {packed.position[column]: v for column, v in scaled.items() if packed.position[column] >= 0}
    total = sum(
        packed.reduced[k] * (v - packed.table[LOW if packed.reduced[k] > 0 else HIGH, k])
        for k, v in x.items()
    )
    for row in np.flatnonzero(keys[rows.key[: len(duals)]] == ROWS_A_SLOT * slot + WEIGHT_ROW):
        terms = range(rows.start[row], rows.start[row + 1])
        activity = sum(rows.value[at] * x[rows.column[at]] for at in terms)
        total += min(duals[row], 0.0) * (activity - rows.high[row])
    return total


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_slot_that_takes_all_of_the_slack_stays_in_its_box(monkeypatch, problem, seed):
    """A network spreads its excess over many columns, and so hides a small error in one slot."""
    fix, rng = relaxation.fix_by_reduced_costs, np.random.default_rng(seed)

    def probing(layout, box, packed, keys, duals, slack):
        for slot in np.flatnonzero(box.high[layout.switch]):
            switch = layout.switch[slot]
            on = max(box.low[switch], rng.integers(2))
            weight = on * rng.choice([0, rng.random(), 1])
            duty = on * box.low[slot] + weight * (box.high[slot] - box.low[slot])
            needed = least_excess(layout, packed, keys, duals, slot, on, weight, duty)
            low, high = fixed = NodeBox(box.low.copy(), box.high.copy())
            fix(layout, fixed, packed, keys, duals, needed * (1 + 1e-9) + 1e-9)
            noise = 1e-9 * layout.size[slot]
            assert low[switch] <= on <= high[switch]
            assert on * low[slot] - noise <= duty <= high[slot] + noise
        fix(layout, box, packed, keys, duals, slack)

    monkeypatch.setattr(relaxation, "fix_by_reduced_costs", probing)
    dive_round_networks(problem(seed), seed)


def test_fixing_that_is_too_strong_is_noticed(monkeypatch):
    fix = relaxation.fix_by_reduced_costs
    monkeypatch.setattr(relaxation, "fix_by_reduced_costs", lambda *a: fix(*a[:-1], 0.5 * a[-1]))
    with pytest.raises(AssertionError, match="cut off"):
        for seed in range(8):
            dive_round_networks(awkward_problem(seed), seed)
