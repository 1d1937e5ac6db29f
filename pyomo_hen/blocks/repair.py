"""Take a solver's rounding noise out of a network, by the least change of duties."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.optimize import linprog

from pyomo_hen.core.curves import Curve
from pyomo_hen.core.means import MEANS
from pyomo_hen.core.network import Fractions, Network, draft_unit, worked_out
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.sizing import size, zones
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import eased_reach, least_approach
from pyomo_hen.core.units import Place
from pyomo_hen.core.walk import UnitPass, sides_of_units

# No duty moves by more than this share of the largest: more would be another network.
_REACH = 1e-3
_PASSES = 3
_PROBE = 1e-5  # of the reach: with segments a slope holds only up to the next breakpoint
_WHOLE_FLOW = 1 - 1e-5

Duties = dict[Place, list[float]]


def repaired(
    problem: Problem,
    duties: Duties,
    fractions: Fractions | None,
    names: Mapping[Place, str] | None = None,
    kept: Mapping[str, float] | None = None,
) -> Network:
    """The nearest network that passes its check, or else the one given.

    A plant's units need their `names`. Those that are `kept` stay within these areas.
    """
    fractions, kept = fractions and _within_flow(problem, duties, fractions), kept or {}

    def built(own: Duties) -> Network:
        if names is None:
            return Network.from_duties(problem, own, fractions)
        drafts = [
            draft_unit(problem, *at[:2], own[at], (fractions or {}).get(at), name=name, stage=at[2])  # type: ignore[arg-type]
            for at, name in names.items()
        ]
        return worked_out(problem, drafts)

    def holds(network: Network) -> bool:
        return (
            all(u.area <= kept.get(u.name, math.inf) for u in network.units) and network.check().ok
        )

    network = built(duties)
    running = [(place, p) for place, q in duties.items() for p in range(len(q)) if q[p] > 0]
    if not running or holds(network):
        return network

    def moved(steps: np.ndarray) -> Network:
        changed = {place: list(q) for place, q in duties.items()}
        for (place, p), step in zip(running, steps, strict=True):
            changed[place][p] = max(changed[place][p] + step, 0.0)
        return built(changed)

    def slacks(of: Network) -> np.ndarray:
        return np.array(list(_slacks(of, running, kept)))

    def slopes_at(start: np.ndarray, slack: np.ndarray, probe: float) -> np.ndarray:
        ends = reach * (start + probe * np.eye(len(now)))
        return np.array([slacks(moved(end)) - slack for end in ends]).T / probe

    # With the splits held, every slack but an area's is linear in the duties, up to a breakpoint.
    now = np.array([duties[place][p] for place, p in running])
    reach = _REACH * now.max()
    slack = slacks(network)
    slopes = slopes_at(np.zeros(len(now)), slack, _PROBE if problem.segmented else 1.0)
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
        if holds(candidate):
            return candidate
        # The next pass allows for what the slopes missed of an area's curve.
        slack = slacks(candidate)
        slopes = slopes_at(up - down, slack, _PROBE) if problem.segmented else slopes
        slack -= slopes @ (up - down)
    return network


def _within_flow(problem: Problem, duties: Duties, fractions: Fractions) -> Fractions:
    """Scale each split so that its branches take no more than the whole stream.

    Where a branch can go only so far, a bypass that is mere noise could take it further.
    """
    shares = {place: np.maximum(np.array(fractions[place]), 1e-12) for place in duties}
    splits = defaultdict(list)
    for hot, cold, stage in duties:
        for side, name in enumerate((hot, cold)):
            stream = problem.sides[name]
            if isinstance(stream, Stream) and (
                not stream.changes_phase or name in problem.segmented
            ):
                splits[side, name, stage].append((hot, cold, stage))
    for (side, name, _), split in splits.items():
        total = sum(shares[place][:, side] * (np.array(duties[place]) > 0) for place in split)
        ends = name in problem.segmented or problem.stream(name).limit is not None
        for place in split:
            shares[place][:, side] /= np.where(total > (_WHOLE_FLOW if ends else 1.0), total, 1.0)
    return {place: share.tolist() for place, share in shares.items()}


def _slacks(
    network: Network, running: list[tuple[Place, int]], kept: Mapping[str, float]
) -> Iterator[float]:
    """How far inside each of its limits the network is: in K, or as a share of the limit."""
    problem = network.problem
    units = {unit.place: unit for unit in network.units}

    def inside(amount: float, least: float, most: float) -> Iterator[float]:
        yield (amount - least) / (least or 1.0)
        if most < math.inf:
            yield (most - amount) / (most or 1.0)

    floor, mean = least_approach(problem), MEANS[problem.design.mean]
    is_split = problem.design.mixing == "non-isothermal"
    passes = [sides_of_units(network, p) for p in range(len(problem.scenarios))]
    for place, p in running:
        unit, scenario, limits = units[place], problem.scenarios[p], problem.limits_of(units[place])
        limits = limits._replace(max_area=kept.get(unit.name, limits.max_area))
        state, own = unit.operations[p], passes[p][network.index[unit.name]]
        sides = hot, cold = scenario.sides[unit.hot], scenario.sides[unit.cold]
        gaps = (*state.approaches, *_inner_gaps(hot.curve, cold.curve, *own))
        yield from (gap - max(limits.emat, floor) for gap in gaps)
        for side, way in zip(sides, own, strict=True) if is_split else ():
            if isinstance(side, Stream) and not side.changes_phase and side.reach < math.inf:
                yield 1 - way.end / (eased_reach(side, 0.5) or 1.0)
        if limits.max_area < math.inf and not problem.segmented.isdisjoint(place[:2]):
            area = size(scenario, unit, zones(scenario, unit, state.duty, *own)).area
            yield 1 - min(area / limits.max_area, 2.0)
        elif limits.max_area < math.inf:
            force = mean(*(max(end, 0.0) for end in state.approaches))
            u = problem.u_of(unit, (hot.h, cold.h))
            yield force - state.duty / (u * limits.max_area)
    for p, scenario in enumerate(problem.scenarios):
        for name, side in scenario.sides.items():
            heat = sum(u.operations[p].duty for u in network.units if name in (u.hot, u.cold))
            yield from inside(heat, *side.load_range)
    for pair, least in problem.required_duties().items():
        duty = sum(unit.duty for unit in network.units if (unit.hot, unit.cold) == pair)
        yield from inside(duty, least, math.inf)
    if problem.design.max_impact is not None:
        yield from inside(network.impact or 0.0, 0.0, problem.design.max_impact)


def _inner_gaps(hot: Curve, cold: Curve, hot_way: UnitPass, cold_way: UnitPass) -> Iterator[float]:
    """The approach at each breakpoint, or at the nearer end, so that their number is constant."""
    ways = (hot, hot_way.start, hot_way.end), (cold, cold_way.end, cold_way.start)
    for curve, first, last in ways:
        for heat in curve.breakpoints:
            x = min(max((heat - first) / (last - first), 0.0), 1.0) if first != last else 0.0
            upper, lower = (own.temperature((1 - x) * a + x * b) for own, a, b in ways)
            yield upper - lower
