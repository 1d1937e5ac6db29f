"""The bounds that a network's data put on its variables."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo_hen.blocks.components import VarBounds
from pyomo_hen.blocks.exchanger import Ranges
from pyomo_hen.blocks.existing import existing_limits
from pyomo_hen.core.superstructure import Span
from pyomo_hen.core.units import Place


def network_limits(block: Any) -> Iterator[VarBounds]:
    """Bounds for the variables of a NetworkBlock. They cut off no network."""
    limits = list(_design_limits(block))
    yield from limits
    if block.problem.is_plant:
        yield from existing_limits(block, {id(variable): high for variable, _, high in limits})


def _design_limits(block: Any) -> Iterator[VarBounds]:
    superstructure = block.superstructure
    periods = range(len(superstructure.ranges))
    for name, stream in block.stream.items():
        yield from stream.limits([ranges[name] for ranges in superstructure.ranges])
    duties = {unit.place: unit.max_duty for unit in superstructure.candidates}
    for place, unit in block.exchanger.items():
        most = duties.get(place, [0.0] * len(periods))
        yield from unit.limits([_ranges(block, place, p, most[p]) for p in periods])
        yield unit.exists, 0, int(place in duties)
        hot, cold, _ = place
        for state, ranges in zip(unit.states, superstructure.ranges, strict=True):
            for name, side in ((hot, state.hot), (cold, state.cold)):
                if side.flow is not None:
                    yield side.flow, 0.0, ranges[name].fcp.high
    for name, utility in block.utility.items():
        served = [most for (*sides, _), most in duties.items() if name in sides]
        for period, p in enumerate(block.period_keys):
            yield utility.load[p], 0.0, sum(most[period] for most in served)


def _ranges(block: Any, place: Place, period: int, max_duty: float) -> Ranges:
    hot, cold, stage = place
    hot_in, hot_out = _terminals(block, hot, stage, period)
    cold_in, cold_out = _terminals(block, cold, stage, period)
    state, emat = block.exchanger[place].states[period], block.exchanger[place].emat
    # A branch can overshoot its stream's target, as far as the other side's inlet allows.
    if state.hot.is_branch:
        coldest = max(cold_in.low + emat, _furthest(block.stream[hot], period))
        hot_out = Span(min(hot_out.low, coldest), hot_out.high)
    if state.cold.is_branch:
        hottest = min(hot_in.high - emat, _furthest(block.stream[cold], period))
        cold_out = Span(cold_out.low, max(cold_out.high, hottest))
    return Ranges(Span(0.0, max_duty), hot_in, hot_out, cold_in, cold_out)


def _furthest(block: Any, period: int) -> float:
    """The temperature that no branch of a StreamBlock may pass."""
    stream = block.streams[period]
    if block.has_segments and stream.reach < math.inf:
        return stream.after(stream.reach)
    endless = -math.inf if stream.is_hot else math.inf
    return endless if stream.limit is None else stream.limit


def _terminals(block: Any, name: str, stage: int, period: int) -> tuple[Span, Span]:
    if name not in block.stream:
        utility = block.problem.sides[name]
        return Span(utility.supply, utility.supply), Span(utility.target, utility.target)
    stream, data = block.stream[name], block.superstructure.ranges[period][name]
    hotter, colder = stream.span_at(stage, data), stream.span_at(stage + 1, data)
    return (hotter, colder) if stream.is_hot else (colder, hotter)
