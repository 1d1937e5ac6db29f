"""Heat that a network moves across the pinch."""

from collections.abc import Iterator

from pyomo_hen.core.network import Network
from pyomo_hen.core.pinch import Pinch, pinch_level
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.walk import sides_of_units

_KELVIN = 1e-6


def _over_pinch(
    problem: Problem, pinch: Pinch, stream: Stream, start: float, end: float
) -> Iterator[tuple[float, float, float]]:
    """The kW of each straight part, and its lowest and highest kelvin over the pinch."""
    level = pinch_level(problem, pinch, stream.name)
    for first, last, piece in stream.curve.between(start, end):
        low, high = sorted(piece.at(heat) - level for heat in (first, last))
        yield last - first, low, high


def _latent_heat_is_above(problem: Problem, pinch: Pinch) -> bool:
    """Of latent heat at the pinch itself, a net demand lies above it, and a net surplus below."""
    surplus = sum(
        heat if stream.is_hot else -heat
        for stream in problem.streams
        for heat, low, high in _over_pinch(problem, pinch, stream, 0.0, stream.load)
        if low >= -_KELVIN and high <= _KELVIN
    )
    return surplus < 0


def share_above(problem: Problem, pinch: Pinch, stream: Stream, start: float, end: float) -> float:
    """The share above the pinch of a stream's heat from `start` to `end` along its curve."""
    above = 0.0
    for heat, low, high in _over_pinch(problem, pinch, stream, start, end):
        if high - low > _KELVIN:
            above += heat * min(max(high / (high - low), 0.0), 1.0)
        else:
            above += heat * (
                low > 0 if abs(low) > _KELVIN else _latent_heat_is_above(problem, pinch)
            )
    return above / (end - start) if end != start else 0.0


def heat_across(network: Network, pinch: Pinch, period: int = 0) -> list[float]:
    """For each unit, the kW that it takes from above the pinch and leaves below it."""
    problem = network.problem.scenarios[period]
    heats = []
    for unit, passes in zip(network.units, sides_of_units(network, period), strict=True):
        sides = problem.sides[unit.hot], problem.sides[unit.cold]
        given, taken = (
            share_above(problem, pinch, side, own.start, own.end)
            if isinstance(side, Stream)
            else float(side.is_hot)  # utility heat counts as from above, and cooling as to below
            for side, own in zip(sides, passes, strict=True)
        )
        duty = unit.operations[period].duty
        heats.append(duty * (given - taken) if given - taken > 1e-6 else 0.0)
    return heats
