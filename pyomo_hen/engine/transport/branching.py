"""Ways to divide the networks of a node in two, and what each has gained so far."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.relations import error_of
from pyomo_hen.engine.transport.master import DATA, Solution
from pyomo_hen.engine.transport.pairs import Pairs
from pyomo_hen.engine.transport.prices import Grid, Window
from pyomo_hen.engine.transport.variables import END, SHARE, START, Box, Variables

_FRACTIONAL = 0.02
_MOST_UNITS = 1000  # beyond it the LP is using tiny units, and their count means nothing
_EDGES = 25
_LEAST_SHIFT = 1e-3  # of a stream's heat
_MEMORY = 8
_MIDDLE = np.array([0.25, 0.75])  # of a variable's range, where it may be split


class Region(NamedTuple):
    """A set of networks. `counts[set, sign]` is a floor on `sign` times the set's units."""

    counts: Mapping[tuple[int, int], int]
    windows: tuple[Window, ...]
    box: Box | None = None  # None for that of the root
    is_empty: bool = False


class Choice(NamedTuple):
    """Two regions that cover their parent, and how far the LP's solution is from each."""

    key: tuple[str, int]
    regions: tuple[Region, Region]
    distances: tuple[float, float]
    usual: float  # a guess at the gain per unit of distance


class Brancher:
    def __init__(
        self,
        pairs: Pairs,
        loads: np.ndarray,
        spans: np.ndarray,
        sets: list[np.ndarray],
        variables: Variables | None,
    ) -> None:
        """`spans` is 0 for a stream whose units need not start and end at its stage boundaries."""
        self.pairs, self.loads, self.spans, self.variables = pairs, loads, spans, variables
        self.sets = sets
        self._gains: dict[tuple[tuple[str, int], int], list[float]] = defaultdict(list)

    def choices(
        self, region: Region, solution: Solution, grid: Grid, tolerance: float
    ) -> list[Choice]:
        """The choices that cut off a solution, the most promising first."""
        choices = [*self._counts(region, solution), *self._windows(region, solution)]
        if self.variables is not None:
            choices += self._variables(self.variables, region, solution, grid, tolerance)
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
                usual = 0.1 * abs(solution.value) / self.loads.sum()
                yield Choice(("window", stream), (first, second), (whole[k], cut[k]), usual)

    def _variables(
        self, variables: Variables, region: Region, solution: Solution, grid: Grid, tolerance: float
    ) -> Iterator[Choice]:
        """Fractional integers, and what lets the LP miss a relation or blend a stream's data."""
        box, y = region.box or variables.root, solution.y
        widths, root = box.high - box.low, np.maximum(variables.widths()[: len(y)], 1e-300)
        worth = np.zeros(len(y))
        for relation in variables.relations:
            arguments, result = [relation["a"], relation["b"]], relation["result"]
            share = min(error_of(relation, y) / root[result], 1.0)
            worth[arguments[np.argmax((widths / root)[arguments])]] += 30 * tolerance * share
        for k, stream in enumerate(grid.free):
            own = solution.data["pair"] == DATA - k
            data, weights = solution.data["unit"][own, :3], solution.weights[own]
            blend = weights @ [grid.supplied(stream, *each) for each in data]
            prices = solution.prices.heat[grid.nodes_of(stream)]
            gain = abs((blend - grid.supplied(stream, *weights @ data)) @ prices)
            for field in (SHARE, START, END):
                moves = abs(variables.forms[k, field, :-1]) * widths
                if moves.any() and np.ptp(data[:, field]) > 0:
                    worth[moves.argmax()] += gain
        parts = y % 1
        fractional = variables.whole & (np.minimum(parts, 1 - parts) > 1e-4)
        for j in np.flatnonzero(fractional | ((worth > 0.1 * tolerance) & (widths > 1e-4 * root))):
            at = y[j] if fractional[j] else np.clip(y[j], *(box.low[j] + widths[j] * _MIDDLE))
            boxes = (variables.narrowed(box, int(j), at, upper) for upper in (False, True))
            down, up = (region._replace(box=box, is_empty=box is None) for box in boxes)
            if fractional[j]:
                yield Choice(
                    ("integer", int(j)), (down, up), (parts[j], 1 - parts[j]), 30 * tolerance
                )
            else:
                yield Choice(("variable", int(j)), (down, up), (worth[j], worth[j]), 0.5)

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
