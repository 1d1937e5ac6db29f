"""Take a solver's rounding noise out of a network, by the least change of duties."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from pyomo_hen.core.means import MEANS
from pyomo_hen.core.network import Fractions, Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import least_approach
from pyomo_hen.core.units import Place

# No duty moves by more than this share of the largest: more would be another network.
_REACH = 1e-3
_PASSES = 3

Duties = dict[Place, list[float]]


def repaired(problem: Problem, duties: Duties, fractions: Fractions | None) -> Network:
    """The nearest network that passes its check, or else the one given."""
    fractions = fractions and _within_flow(problem, duties, fractions)
    network = Network.from_duties(problem, duties, fractions)
    running = [(place, p) for place, q in duties.items() for p in range(len(q)) if q[p] > 0]
    if not running or network.check():
        return network

    def moved(steps: np.ndarray) -> Network:
        changed = {place: list(q) for place, q in duties.items()}
        for (place, p), step in zip(running, steps, strict=True):
            changed[place][p] = max(changed[place][p] + step, 0.0)
        return Network.from_duties(problem, changed, fractions)

    # With the splits held, every slack but an area's is linear in the duties.
    now = np.array([duties[place][p] for place, p in running])
    reach = _REACH * now.max()
    slack = np.array(list(_slacks(network, running)))
    steps = reach * np.eye(len(now))
    slopes = np.array([np.array(list(_slacks(moved(s), running))) - slack for s in steps]).T
    for _ in range(_PASSES):
        # The steps are in millionths of the reach, so the LP's own tolerance leaves no noise.
        solution = linprog(
            np.ones(2 * len(now)),
            A_ub=np.hstack([-slopes, slopes]),
            b_ub=1e6 * (slack + 1e-10),
            bounds=[(0, 1e6)] * len(now) + [(0, 1e6 * min(1, q / reach)) for q in now],
        )
        if not solution.success:
            break
        up, down = np.split(1e-6 * solution.x, 2)
        candidate = moved(reach * (up - down))
        if candidate.check():
            return candidate
        # The next pass allows for what the slopes missed of an area's curve.
        slack = np.array(list(_slacks(candidate, running))) - slopes @ (up - down)
    return network


def _within_flow(problem: Problem, duties: Duties, fractions: Fractions) -> Fractions:
    """Scale each split so that its branches take no more than the whole stream."""
    shares = {place: np.maximum(np.array(fractions[place]), 1e-12) for place in duties}
    splits = defaultdict(list)
    for hot, cold, stage in duties:
        for side, name in enumerate((hot, cold)):
            stream = problem.sides[name]
            if isinstance(stream, Stream) and not stream.changes_phase:
                splits[side, name, stage].append((hot, cold, stage))
    for (side, _, _), split in splits.items():
        total = sum(shares[place][:, side] * (np.array(duties[place]) > 0) for place in split)
        for place in split:
            shares[place][:, side] /= np.maximum(total, 1.0)
    return {place: share.tolist() for place, share in shares.items()}


def _slacks(network: Network, running: list[tuple[Place, int]]) -> Iterator[float]:
    """How far inside each of its limits the network is: in K, or as a share of the limit."""
    problem = network.problem
    units = {unit.place: unit for unit in network.units}

    def inside(amount: float, least: float, most: float) -> Iterator[float]:
        yield (amount - least) / (least or 1.0)
        if most < math.inf:
            yield (most - amount) / (most or 1.0)

    floor, mean = least_approach(problem), MEANS[problem.design.mean]
    for place, p in running:
        state, limits = units[place].operations[p], problem.unit_limits(*place[:2])
        yield from (end - max(limits.emat, floor) for end in state.approaches)
        if limits.max_area < math.inf:
            force = mean(*(max(end, 0.0) for end in state.approaches))
            yield force - state.duty / (problem.u(*place[:2]) * limits.max_area)
    for p, scenario in enumerate(problem.scenarios):
        for name, side in scenario.sides.items():
            heat = sum(u.operations[p].duty for u in network.units if name in (u.hot, u.cold))
            yield from inside(heat, *side.load_range)
    for pair, least in problem.required_duties().items():
        duty = sum(unit.duty for unit in network.units if (unit.hot, unit.cold) == pair)
        yield from inside(duty, least, math.inf)
    if problem.design.max_impact is not None:
        yield from inside(network.impact or 0.0, 0.0, problem.design.max_impact)
