"""Heat that a network moves across the pinch."""

import math

from pyomo_hen.core.network import Network
from pyomo_hen.core.pinch import Pinch
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream

_KELVIN = 1e-6


def share_above(problem: Problem, pinch: Pinch, stream: Stream, start: float, end: float) -> float:
    """The share above the pinch of the heat that takes a stream from `start` to `end`."""
    level = pinch.hot if stream.is_hot else pinch.cold
    low, high = sorted((start, end))
    if high - low > _KELVIN:
        return min(max((high - level) / (high - low), 0.0), 1.0)
    if abs(low - level) > _KELVIN:
        return float(low > level)
    # Latent heat at the pinch itself: a net demand lies above it, and a net surplus below.
    surplus = sum(
        s.load if s.is_hot else -s.load
        for s in problem.streams
        if s.changes_phase
        and math.isclose(s.supply, pinch.hot if s.is_hot else pinch.cold, abs_tol=_KELVIN)
    )
    return float(surplus < 0)


def heat_across(network: Network, pinch: Pinch, period: int = 0) -> list[float]:
    """For each unit, the kW that it takes from above the pinch and leaves below it."""
    problem = network.problem.scenarios[period]
    heats = []
    for unit in network.units:
        state, hot, cold = (
            unit.operations[period],
            problem.sides[unit.hot],
            problem.sides[unit.cold],
        )
        given, taken = 1.0, 0.0  # utility heat counts as from above, and cooling as to below
        if isinstance(hot, Stream):
            given = share_above(problem, pinch, hot, state.hot_in, state.hot_out)
        if isinstance(cold, Stream):
            taken = share_above(problem, pinch, cold, state.cold_in, state.cold_out)
        heats.append(state.duty * (given - taken) if given - taken > 1e-6 else 0.0)
    return heats
