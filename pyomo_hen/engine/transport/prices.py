"""Prices on the streams' heat and on the limits, and the bound that any such prices give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import eased_load
from pyomo_hen.engine.chords import chord_slope
from pyomo_hen.engine.transport.limits import PairLimit
from pyomo_hen.engine.transport.pairs import (
    AREA,
    CONDUCTANCE,
    INSTALLED,
    LEAST_COST,
    STRAIGHT,
    Pairs,
)
from pyomo_hen.engine.transport.pricing import PriceCurves
from pyomo_hen.engine.transport.variables import Box, Variables

_ROUNDING = 1e-10
_MOST_ENTRIES = 3_000_000


class Prices(NamedTuple):
    heat: np.ndarray  # per kW, at each node of a grid
    limits: np.ndarray  # each limit's multiplier


class Window(NamedTuple):
    """A range of a stream's depths, and whether a stage boundary falls strictly inside it.

    If one does, no unit spans the window. If none does, no unit starts or ends inside.
    """

    stream: int
    low: float
    high: float
    is_cut: int

    def excludes(self, inlet: np.ndarray, outlet: np.ndarray) -> np.ndarray:
        if self.is_cut:
            return (inlet < self.low) & (self.high < outlet)
        return np.any([(self.low < end) & (end < self.high) for end in (inlet, outlet)], axis=0)


class Grid:
    """The depths at which each stream's price may bend. `free` streams have no set supply."""

    def __init__(
        self,
        streams: Sequence[Stream],
        shapes: np.ndarray,
        extra: Sequence[np.ndarray],
        free: Sequence[int] = (),
    ) -> None:
        """`shapes` is the streams' `curve_table`."""
        self.streams, self.shapes, self.free = streams, shapes, list(free)
        slopes, off = (
            np.array(list(map(chord_slope, streams))),
            np.array([s.is_off for s in streams]),
        )
        self._fcps = np.array(
            [s.fcp or (k and 1 / k) for s, k in zip(streams, slopes, strict=True)]
        )
        eased = np.array([eased_load(stream) for stream in streams])
        # The loads are stretched to the most that the check accepts. What it lets a stream fall
        # short of these gets no node, which would cost the LP a row: `heat_value` covers it.
        self.loads = np.array([stream.load_range for stream in streams])
        self.loads = self.loads / (self.loads[:, [1]] + off[:, None]) * eased[:, [1]]
        self._short = self.loads[:, 0] - eased[:, 0]
        spans = self.loads * slopes[:, None]
        self.own = [np.unique([0.0, *span, *more]) for span, more in zip(spans, extra, strict=True)]
        counts = [len(depths) for depths in self.own]
        self.first = np.cumsum([0, *counts])
        self.depths = np.concatenate(self.own)
        self.stream = np.repeat(np.arange(len(streams)), counts)
        self.cells = left = np.flatnonzero(np.diff(self.stream) == 0)  # by their first node
        self.widths = self.depths[left + 1] - self.depths[left]
        halves = self.widths * self._fcps[self.stream[left]] / 2
        optional = self.depths[left] >= spans[self.stream[left], 0]
        # The kW that each node stands for, and the part of that which a free outlet may leave.
        self.supply, self.spare = np.zeros((2, len(self.depths)))
        for nodes in (left, left + 1):
            self.supply[nodes] += halves
            self.spare[nodes] += halves * optional
        constant = spans[:, 1] == 0
        self.supply[self.first[:-1][constant]] = self.loads[constant, 1]
        is_free = np.isin(self.stream, self.free)
        self.supply[is_free] = self.spare[is_free] = self._short[self.free] = 0.0
        self.loads[off, 1] = 1.0  # from here on it is a scale, or an upper bound

    def nodes_of(self, stream: int) -> slice:
        return slice(self.first[stream], self.first[stream + 1])

    def levels(self, stream: int) -> np.ndarray:
        """A stream's depths, times its FCp."""
        return self.own[stream] * self._fcps[stream]

    def shares(self, stream: int, level: float) -> np.ndarray:
        """The kW that each of a stream's nodes stands for, from its supply down to a level."""
        levels = self.levels(stream)
        widths = np.diff(levels)
        taken = (level - levels[:-1]).clip(0, widths)
        onward = taken**2 / (2 * widths)
        return np.append(taken - onward, max(level - levels[-1], 0.0)) + np.append(0.0, onward)

    def supplied(self, stream: int, share: float, start: float, end: float) -> np.ndarray:
        """The kW at each of a free stream's nodes, for these data."""
        return share * (self.shares(stream, end) - self.shares(stream, start))

    def least_with_data(self, heat: np.ndarray, ranges: np.ndarray, rates: np.ndarray) -> float:
        """The least, over the free streams' data, of `rates` times those less their heat's worth.

        It is linear in the share and concave in the start. In the end it is convex, and least
        where the price has fallen to the rate.
        """
        total = 0.0
        for stream, (shares, starts, ends), rate in zip(self.free, ranges, rates, strict=True):
            prices, levels, values = heat[self.nodes_of(stream)], self.levels(stream), []
            at_starts = [self.shares(stream, start) @ prices for start in starts]
            for share in shares:
                best = np.interp(-rate[2] / share, -prices, levels, ends[0], ends[1]).clip(*ends)
                rest = min(
                    rate[2] * e - share * (self.shares(stream, e) @ prices) for e in (best, *ends)
                )
                values += [
                    rest + rate[0] * share + rate[1] * a + share * b
                    for a, b in zip(starts, at_starts, strict=True)
                ]
            total += min(values) - _ROUNDING * (abs(rate[0]) + abs(rate[1:]).sum() * ends[1])
        return total

    def split(self, cells: np.ndarray) -> "Grid":
        """The grid with these cells, given by their first nodes, halved."""
        middles = (self.depths[cells] + self.depths[cells + 1]) / 2
        owner = self.stream[cells]
        depths = [np.append(d, middles[owner == k]) for k, d in enumerate(self.own)]
        return Grid(self.streams, self.shapes, depths, self.free)

    def interpolate(self, heat: np.ndarray, finer: "Grid") -> np.ndarray:
        """The same prices on a finer grid."""
        parts = zip(finer.own, self.own, np.split(heat, self.first[1:-1]), strict=True)
        return np.concatenate([np.interp(*part) for part in parts])

    def curves(self, heat: np.ndarray, windows: Sequence[Window] = ()) -> PriceCurves:
        """Curves near these prices that never rise with depth, as the proof needs."""
        heat, left = heat.copy(), self.cells
        while (rises := left[heat[left + 1] > heat[left]]).size:
            heat[rises] = heat[rises + 1]
        pieces = np.zeros((len(self.streams), np.diff(self.first).max()))
        place = np.arange(len(heat)) - self.first[self.stream]
        pieces[self.stream[left], place[left] + 1] = self.widths * (heat[left] + heat[left + 1]) / 2
        integrals = pieces.cumsum(axis=1)[self.stream, place]
        nodes = np.stack([self.depths, heat, integrals], axis=1)
        return PriceCurves(self.first, nodes, np.array(windows, float).reshape(-1, 4), self.shapes)

    def heat_value(self, heat: np.ndarray) -> float:
        """The most that the streams' heat can be worth at these prices."""
        largest = np.maximum.reduceat(abs(heat), self.first[:-1])
        noise = _ROUNDING * largest @ self.loads[:, 1]
        short = self._short @ np.minimum(np.minimum.reduceat(heat, self.first[:-1]), 0.0)
        return float(self.supply @ heat - self.spare @ np.minimum(heat, 0.0) - short + noise)


class PairLimits:
    """Windows, a box for the variables, and limits as dense rows. A `low` of -infinity is off."""

    def __init__(self, pairs: Pairs, variables: Variables | None = None) -> None:
        self.pairs, self.variables = pairs, variables
        self.box = variables.root if variables else Box(np.zeros(0), np.zeros(0))
        self._widths = variables.widths() if variables else np.zeros(0)
        self.own = np.zeros((0, len(self._widths)))  # the variables' coefficients
        self.heat, self.count = np.zeros((2, 0, len(pairs.fixed)))
        self.areas: dict[int, np.ndarray] = {}  # by limit, for the few that hold areas
        self.lows, self.sizes = np.zeros((2, 0))
        self.windows: tuple[Window, ...] = ()

    @property
    def room(self) -> int:
        """How many more limits fit in memory."""
        return _MOST_ENTRIES // (len(self.pairs.fixed) + len(self._widths)) - len(self.lows)

    def add(self, limits: Sequence[PairLimit]) -> None:
        heat, count = np.zeros((2, len(limits), len(self.pairs.fixed)))
        own = np.zeros((len(limits), len(self._widths)))
        for k, limit in enumerate(limits):
            own[k, : len(limit.variables)] = limit.variables
            heat[k, limit.pairs], count[k, limit.pairs] = limit.heat, limit.units
        sizes = (abs(heat) * self.pairs.most + abs(count)).max(axis=1, initial=0.0)
        sizes = np.maximum(sizes, (abs(own) * self._widths).max(axis=1, initial=0.0))
        for k, limit in enumerate(limits):
            if np.any(limit.areas):
                self.areas[len(self.lows) + k] = np.asarray(limit.areas)
                sizes[k] = max(sizes[k], abs(limit.low))
        self.own = np.vstack([self.own, own])
        self.heat, self.count = np.vstack([self.heat, heat]), np.vstack([self.count, count])
        self.lows = np.append(self.lows, [limit.low for limit in limits])
        self.sizes = np.append(self.sizes, np.where(sizes > 0, sizes, 1.0))

    def closed(self) -> np.ndarray:
        """Whether each pair is allowed no unit."""
        shut = (self.lows >= 0) & (self.count <= 0).all(axis=1) & ~self.heat.any(axis=1)
        shut &= ~self.own.any(axis=1)
        return (self.count[shut] < 0).sum(axis=0) > 0

    def _table(self, multipliers: dict[int, float], weight: float) -> np.ndarray:
        """The pairs' table, with what the areas cost at this weight and under these multipliers."""
        pairs = self.pairs
        if weight == 1 and not self.areas:
            return pairs.table
        table = pairs.table.copy()
        table[:, [AREA, LEAST_COST]] *= weight
        for k in self.areas.keys() & multipliers.keys():
            rates = multipliers[k] * self.areas[k]
            table[:, [STRAIGHT, AREA]] += rates * pairs.sizes[:, 0]
            table[:, LEAST_COST] += (rates * pairs.sizes[:, 1]).sum(axis=1)
        return table

    def charges(
        self, multipliers: np.ndarray, weight: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, np.ndarray]:
        """The pairs' table, fixed charges and prices per kW; the constant; the free streams' rates.

        Multipliers are first cut back so that no charge is negative, since nothing limits the
        number of units. The problem's own costs count `weight` times.
        """
        pairs, on = self.pairs, np.isfinite(self.lows)
        multipliers = np.pad(multipliers, (0, len(on) - len(multipliers)))
        active = np.flatnonzero(on & (multipliers > 0))
        values, count = multipliers[active], self.count[active]
        rebate = values @ np.maximum(count, 0.0)
        charge = weight * pairs.fixed - values @ np.minimum(count, 0.0)
        if (over := (rebate > charge) & ~self.closed()).any():
            cut = np.where(count[:, over] > 0, charge[over] / rebate[over], 1.0)
            values = values * cut.min(axis=1)
        fixed = np.maximum(weight * pairs.fixed - values @ count, 0.0)
        lows = self.lows[active]
        noise = _ROUNDING * values @ (abs(lows) + self.sizes[active])
        price = weight * pairs.price - values @ self.heat[active]
        constant, rates = float(values @ lows - noise), -values @ self.own[active]
        if self.variables is not None:
            costs, rates = np.split(rates, [len(self.variables.cost)])
            constant += self.variables.least(weight * self.variables.cost + costs, self.box)
        table = self._table(dict(zip(active.tolist(), values, strict=True)), weight)
        if table[:, INSTALLED].any():
            table, fixed = _without_installed(table, fixed)
        return table, fixed, price, constant, rates.reshape(-1, 3)


def _without_installed(table: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Laws with no free area that have the same least rate: step 10 of the proof."""
    table, worth = table.copy(), table[:, AREA] * table[:, INSTALLED]
    grows = worth <= fixed
    table[grows, LEAST_COST] += worth[grows]
    table[~grows, AREA], table[~grows, CONDUCTANCE] = 0.0, table[~grows, INSTALLED]
    return table, fixed - worth * grows


def price_shifts(pairs: Pairs, loads: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Rises in each stream's price after which no pair's cost per kW, `rates`, is negative."""
    losing = np.flatnonzero(~(rates >= 0))
    gains, ends = -rates[losing], np.minimum(pairs.sides[losing], len(loads))
    if not np.isfinite(gains).all():
        return np.full(len(loads), np.inf)
    weights = np.append(loads, np.inf)  # a utility has no price to shift
    smaller = np.where(weights[ends[:, 0]] <= weights[ends[:, 1]], ends[:, 0], ends[:, 1])
    shifts = np.zeros(len(weights))
    np.maximum.at(shifts, smaller, gains)
    for side in range(2):
        own, other = ends[:, side], ends[:, 1 - side]
        shifts[own] = 0.0
        np.maximum.at(shifts, own, np.where(own < len(loads), gains - shifts[other], 0.0))
    return shifts[:-1]
