"""Pinch targets by the problem table, and the composite curves."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.curves import Curve
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import KELVIN_ROUNDING, KELVIN_TOLERANCE

Corners = tuple[tuple[float, float], ...]
"""(heat in kW, temperature) corner points, by rising temperature."""


class Pinch(NamedTuple):
    """The temperature of the hot and of the cold streams at a pinch.

    A stream with its own `dt_contribution` lies that far from their mean: see `pinch_level`.
    """

    hot: float
    cold: float

    @property
    def shifted(self) -> float:
        """Its temperature in the problem table, and on the grand composite curve."""
        return (self.hot + self.cold) / 2


@dataclass(frozen=True)
class Targets:
    """The least utilities that any network needs in the nominal period, in kW.

    A free outlet counts as whatever helps each target most; the curves show only the
    heat that must move. `pinches` is empty for a threshold problem. The grand composite
    curve is in shifted temperatures.
    """

    hot_utility: float
    cold_utility: float
    pinches: tuple[Pinch, ...]
    hot_composite: Corners
    cold_composite: Corners
    grand_composite: Corners

    @property
    def pinch(self) -> Pinch | None:
        """The hottest pinch."""
        return self.pinches[0] if self.pinches else None


class HeatSpan(NamedTuple):
    """Heat spread evenly from `low` to `high`: positive if given, negative if taken."""

    low: float
    high: float
    heat: float


class Flow(NamedTuple):
    """The first `load` kW of a stream's curve. It keeps `extra` K more than the least approach."""

    curve: Curve
    is_hot: bool
    load: float
    extra: float = 0.0

    def spans(self, shift: float, mirrored: bool = False) -> Iterator[HeatSpan]:
        """Its heat by temperature, moved up by `shift`. In the mirror hot and cold swap."""
        sign = -1 if mirrored else 1
        shift += sign * (-self.extra if self.is_hot else self.extra)
        for start, end, piece in self.curve.between(0.0, self.load):
            low, high = sorted(sign * piece.at(heat) + shift for heat in (start, end))
            yield HeatSpan(low, high, (end - start) * (sign if self.is_hot else -sign))


def _shifted(stream: Stream, load: float, shift: float) -> Iterator[HeatSpan]:
    """Hot streams move down and cold ones up."""
    flow = Flow(stream.curve, stream.is_hot, load)
    for low, high, heat in flow.spans(-shift if stream.is_hot else shift):
        # Rounding makes ends that are equal on paper equal here, in K or in C.
        yield HeatSpan(round(low, 9), round(high, 9), heat)


def share_above(low: float, high: float, levels: np.ndarray, at: np.ndarray | bool) -> np.ndarray:
    """The share of a span's heat above each level. Latent heat `at` a level may count too."""
    if high > low:
        return np.clip((high - levels) / (high - low), 0, 1)
    return ((levels < high) | ((levels == high) & at)).astype(float)


def cascade(spans: Iterable[HeatSpan]) -> tuple[np.ndarray, np.ndarray]:
    """Falling temperatures, each twice, with the net heat from above: before and after it."""
    parts = [span for span in spans if span.heat]
    levels = np.unique([t for span in parts for t in (span.low, span.high)])[::-1].repeat(2)
    after = np.arange(len(levels)) % 2 == 1
    heat = np.zeros(len(levels))
    for low, high, load in parts:
        heat += load * share_above(low, high, levels, after)
    return levels, heat


def shortfall(
    flows: Iterable[Flow], heating: bool, approach: float, tops: Iterable[float]
) -> list[tuple[float, float]]:
    """(top, kW) by falling top: the heat that must come from sources hotter than each.

    Cooling is heating in the mirror, so its tops are negated temperatures.
    """
    levels, surplus = cascade(
        span
        for flow in flows
        for span in flow.spans(0.0 if flow.is_hot == heating else approach, not heating)
    )
    falling = sorted({-math.inf, *tops}, reverse=True)
    return [(top, float(-surplus[levels > top].min(initial=0.0))) for top in falling]


def _leeway(problem: Problem, kinds: Collection[str | None]) -> float:
    """The most by which a match of these kinds has an EMAT under its sides' contributions."""
    under = (
        problem.contribution(match.hot) + problem.contribution(match.cold) - match.emat
        for match in problem.matches
        if match.emat is not None
        and not match.forbidden
        and problem.unit_kind(match.hot, match.cold) in kinds
    )
    return max([0.0, *under])


def target_emat(problem: Problem) -> float:
    """EMAT, less the most that two streams may go under it, so no network beats the targets."""
    return round(problem.emat - _leeway(problem, ["exchanger"]), 12)


def target_shifts(problem: Problem) -> dict[str, float]:
    """The kelvin by which the problem table moves each hot side down, or each cold one up."""
    leeway = _leeway(problem, ["exchanger"])
    return {name: problem.contribution(name) - leeway / 2 for name in problem.sides}


def pinch_level(problem: Problem, pinch: Pinch, name: str) -> float:
    """A side's own temperature at a pinch."""
    more = problem.contribution(name) - problem.emat / 2
    return pinch.hot + more if problem.sides[name].is_hot else pinch.cold - more


def has_one_shift(problem: Problem) -> bool:
    """Whether a pinch's `hot` and `cold` temperatures are those of every stream."""
    return all(problem.contribution(s.name) == problem.emat / 2 for s in problem.streams)


def summed_contributions(problem: Problem, hot: str, cold: str) -> str:
    """For a message: the sum that is a pair's least approach, unless that is just an EMAT."""
    shares = [problem.contribution(name) for name in (hot, cold)]
    has_own = any(problem.sides[name].dt_contribution is not None for name in (hot, cold))
    if has_own and sum(shares) == problem.unit_limits(hot, cold).emat:
        return f"the dT contributions of {hot} and {cold} ({shares[0]:g} + {shares[1]:g})"
    return ""


def extra_approaches(problem: Problem, closest: float) -> dict[str, float]:
    """By side, some kelvin: every checked unit keeps its two sides', on top of `closest`."""
    if all(side.dt_contribution is None for side in problem.sides.values()):
        return dict.fromkeys(problem.sides, 0.0)
    leeway = _leeway(problem, ["exchanger", "heater", "cooler"])
    general = closest + leeway + KELVIN_TOLERANCE + KELVIN_ROUNDING
    return {name: problem.contribution(name) - general / 2 for name in problem.sides}


def pinch_targets(problem: Problem) -> Targets:
    """The least utilities that a problem needs at its EMAT, by the problem table.

    Each stream is shifted by its `dt_contribution`. If a match of two streams has a lower EMAT,
    all are shifted by that much less. No network then needs less than the targets, but the other
    matches may keep every network from reaching them.

    Args:
        problem: Only its streams and EMAT count. These are the nominal period's; for another
            period, pass its entry in `problem.scenarios`.

    Returns:
        `hot_utility` and `cold_utility` in kW; `pinches` and the hottest `pinch`, each with a
        `hot` and a `cold` temperature; and the (kW, temperature) corners of the `hot_composite`,
        `cold_composite` and `grand_composite`.
    """
    shift = target_emat(problem) / 2
    shifts = target_shifts(problem)
    noise = 1e-9 * sum(stream.load_range[1] for stream in problem.streams)

    def table(generous: str | None) -> tuple[np.ndarray, np.ndarray]:
        levels, heat = cascade(
            span
            for s in problem.streams
            for span in _shifted(s, s.load_range[s.kind == generous], shifts[s.name])
        )
        flow = heat - heat.min(initial=0.0)
        return levels, np.where(flow > noise, flow, 0.0)

    levels, flow = table("hot")
    hot_utility = float(flow[:1].sum())
    positive = np.flatnonzero(flow)
    inside = slice(positive[0], positive[-1]) if len(positive) else slice(0)
    pinched = dict.fromkeys(levels[inside][flow[inside] == 0].tolist())
    cold_utility = float(table("cold")[1][-1:].sum())
    levels, flow = table(None)
    return Targets(
        hot_utility=hot_utility,
        cold_utility=cold_utility,
        pinches=tuple(Pinch(level + shift, level - shift) for level in pinched),
        hot_composite=_composite(problem.hot_streams, 0.0),
        cold_composite=_composite(problem.cold_streams, float(flow[-1:].sum())),
        grand_composite=_curve(flow, levels),
    )


def shifted_composites(problem: Problem, targets: Targets) -> tuple[Corners, Corners]:
    """The hot and cold composite curves in shifted temperatures. They touch at a pinch."""
    shift = target_shifts(problem).__getitem__
    start = targets.cold_composite[0][0] if targets.cold_composite else 0.0
    hot, cold = problem.hot_streams, problem.cold_streams
    return _composite(hot, 0.0, shift), _composite(cold, start, shift)


def _composite(
    streams: Iterable[Stream], start: float, shift: Callable[[str], float] = lambda name: 0.0
) -> Corners:
    levels, heat = cascade(span for s in streams for span in _shifted(s, s.load, shift(s.name)))
    return _curve(start + np.abs(heat[-1:] - heat), levels)


def _curve(heat: np.ndarray, levels: np.ndarray) -> Corners:
    return tuple(dict.fromkeys(zip(heat[::-1].tolist(), levels[::-1].tolist(), strict=True)))
