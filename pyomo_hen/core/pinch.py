"""Pinch targets by the problem table, and the composite curves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream

Curve = tuple[tuple[float, float], ...]
"""(heat in kW, temperature) corner points, by rising temperature."""


class Pinch(NamedTuple):
    """The temperature of the hot and of the cold streams at a pinch."""

    hot: float
    cold: float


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
    hot_composite: Curve
    cold_composite: Curve
    grand_composite: Curve

    @property
    def pinch(self) -> Pinch | None:
        """The hottest pinch."""
        return self.pinches[0] if self.pinches else None


class Segment(NamedTuple):
    """Heat spread evenly from `low` to `high`: positive if given, negative if taken."""

    low: float
    high: float
    heat: float


def segment(stream: Stream, load: float, shift: float = 0.0) -> Segment:
    """The first `load` kW of a stream, hot ones moved down and cold ones up by `shift`."""
    sign = 1 if stream.is_hot else -1
    # Rounding makes ends that are equal on paper equal here, in K or in C.
    low, high = sorted(round(t - sign * shift, 9) for t in (stream.supply, stream.after(load)))
    return Segment(low, high, sign * load)


def cascade(segments: Iterable[Segment]) -> tuple[np.ndarray, np.ndarray]:
    """Falling temperatures, each twice, with the net heat from above: before and after it."""
    parts = [part for part in segments if part.heat]
    levels = np.unique([t for part in parts for t in part[:2]])[::-1].repeat(2)
    after = np.arange(len(levels)) % 2 == 1
    heat = np.zeros(len(levels))
    for low, high, load in parts:
        if high > low:
            heat += load * np.clip((high - levels) / (high - low), 0, 1)
        else:
            heat += load * ((levels < high) | ((levels == high) & after))
    return levels, heat


def shortfall(segments: Iterable[Segment], tops: Iterable[float]) -> list[tuple[float, float]]:
    """(top, kW) by falling top: the heat that must come from sources hotter than each."""
    levels, surplus = cascade(segments)
    falling = sorted({-math.inf, *tops}, reverse=True)
    return [(top, float(-surplus[levels > top].min(initial=0.0))) for top in falling]


def pinch_targets(problem: Problem) -> Targets:
    """The least hot and cold utility, the pinches and the curves, at the problem's EMAT."""
    shift = problem.emat / 2
    noise = 1e-9 * sum(stream.load_range[1] for stream in problem.streams)

    def table(generous: str | None) -> tuple[np.ndarray, np.ndarray]:
        levels, heat = cascade(
            segment(s, s.load_range[s.kind == generous], shift) for s in problem.streams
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


def _composite(streams: Iterable[Stream], start: float) -> Curve:
    levels, heat = cascade(segment(stream, stream.load) for stream in streams)
    return _curve(start + np.abs(heat[-1:] - heat), levels)


def _curve(heat: np.ndarray, levels: np.ndarray) -> Curve:
    return tuple(dict.fromkeys(zip(heat[::-1].tolist(), levels[::-1].tolist(), strict=True)))
