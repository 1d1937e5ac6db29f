"""Ways to divide the networks of a node in two, and what each has gained so far."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.transport.master import Solution
from pyomo_hen.engine.transport.pairs import Pairs
from pyomo_hen.engine.transport.prices import Window

_FRACTIONAL = 0.02
_MOST_UNITS = 1000  # beyond it the LP is using tiny units, and their count means nothing
_EDGES = 25
_LEAST_SHIFT = 1e-3  # of a stream's heat
_MEMORY = 8


class Region(NamedTuple):
    """A set of networks. `counts[set, sign]` is a floor on `sign` times the set's units."""

    counts: Mapping[tuple[int, int], int]
    windows: tuple[Window, ...]


class Choice(NamedTuple):
    """Two regions that cover their parent, and how far the LP's solution is from each."""

    key: tuple[str, int]
    regions: tuple[Region, Region]
    distances: tuple[float, float]
    usual: float  # a guess at the gain per unit of distance


class Brancher:
    def __init__(self, pairs: Pairs, loads: np.ndarray, spans: np.ndarray, counted: bool) -> None:
        """`spans` is 0 for a stream whose units need not start and end at its stage boundaries."""
        self.pairs, self.loads, self.spans = pairs, loads, spans
        own = [np.flatnonzero((pairs.sides == k).any(axis=1)) for k in range(len(loads))]
        every = np.arange(len(pairs.fixed))
        # Units are counted in the whole network, on each stream and on each pair.
        self.sets = [every, *(s for s in own if len(s) > 1), *every[:, None]] if counted else []
        self._gains: dict[tuple[tuple[str, int], int], list[float]] = defaultdict(list)

    def choices(self, region: Region, solution: Solution, tolerance: float) -> list[Choice]:
        """The choices that cut off a solution, the most promising first."""
        choices = [*self._counts(region, solution), *self._windows(region, solution)]
        return sorted(choices, key=lambda choice: -self.score(choice, tolerance))

    def _counts(self, region: Region, solution: Solution) -> Iterator[Choice]:
        counts = solution.counts(len(self.pairs.fixed))
        for number, members in enumerate(self.sets):
            count = float(counts[members].sum())
            if abs(count - round(count)) > _FRACTIONAL and count < _MOST_UNITS:
                fewer, more = (
                    region._replace(counts={**region.counts, (number, s): math.ceil(s * count)})
                    for s in (-1, 1)
                )
                usual = float(self.pairs.fixed[members].mean())
                yield Choice(("count", number), (fewer, more), (count % 1, -count % 1), usual)

    def _windows(self, region: Region, solution: Solution) -> Iterator[Choice]:
        """For each stream, the window that needs most heat moved whether or not it is cut."""
        columns = solution.columns
        heat = columns["heat"] * solution.amounts
        ends = self.pairs.sides[columns["pair"]]
        for stream in np.flatnonzero(self.spans).tolist():
            unit, side = np.nonzero((ends == stream) & (heat > 0)[:, None])
            inlet, outlet = columns["unit"][unit, 2 * side], columns["unit"][unit, 2 * side + 1]
            flow = heat[unit] / (outlet - inlet)
            edges = np.linspace(0, self.spans[stream], _EDGES)
            low, high = (edges[k][:, None] for k in np.triu_indices(_EDGES, 1))
            inside = sum(np.minimum(end - low, high - end).clip(0) for end in (inlet, outlet))
            whole, cut = inside @ flow / 2, np.minimum(low - inlet, outlet - high).clip(0) @ flow
            k = np.argmax(whole * cut)
            if min(whole[k], cut[k]) > _LEAST_SHIFT * self.loads[stream]:
                windows = (Window(stream, low[k, 0], high[k, 0], is_cut) for is_cut in (0, 1))
                first, second = (region._replace(windows=(*region.windows, w)) for w in windows)
                usual = 0.1 * solution.value / self.loads.sum()
                yield Choice(("window", stream), (first, second), (whole[k], cut[k]), usual)

    def is_new(self, choice: Choice) -> bool:
        return not self._gains[choice.key, 0]

    def score(self, choice: Choice, tolerance: float) -> float:
        """The product of the gains expected on the two sides."""
        product = 1.0
        for side, distance in enumerate(choice.distances):
            gains = self._gains[choice.key, side][-_MEMORY:] or [choice.usual]
            product *= sum(gains) / len(gains) * distance + 0.1 * tolerance
        return product

    def learn(self, choice: Choice, side: int, gain: float) -> None:
        distance = max(choice.distances[side], 0.1 * max(choice.distances))
        self._gains[choice.key, side].append(max(gain, 0.0) / distance)
