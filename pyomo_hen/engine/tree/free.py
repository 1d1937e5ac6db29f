"""The tree's columns for a user's variables, for areas in rows, and for free stream data.

A stream's *level* at a stage boundary is its distance from its furthest supply, in kW of its
largest FCp. At a fixed FCp the heat columns serve as levels, and a free supply is heat that is
gone before the first stage. Otherwise levels are columns of their own.
"""

import math
from itertools import pairwise

import numpy as np

from pyomo_hen.engine.model import (
    BY_AREA,
    BY_POWER,
    FIRST,
    LEAST_LOAD,
    MOST_LOAD,
    NEITHER,
    NON_ISOTHERMAL,
    POWER,
    PRODUCT,
    RELATION,
    SUPPLY,
    Model,
    data_ranges,
)
from pyomo_hen.engine.tree.inequalities import Inequality


class FreeColumns:
    """They start at `first`. `level`, `flow` and `slope` are by period * N + stream."""

    def __init__(self, model: Model, heat: np.ndarray, has_units: np.ndarray, first: int) -> None:
        """`heat` has each stream's columns, and `has_units` its cells between them."""
        self.model, self.first, free = model, first, model.free
        self.low, self.high = free.low.tolist(), free.high.tolist()
        self.level, self.slope = heat[:, 0].copy(), model.slope.flatten()
        self.flow = np.full(len(heat), -1)  # the column of its FCp, as a share of the largest
        self.rows: list[Inequality] = []
        self._relations: list[tuple] = []
        least, most = data_ranges(free)
        for k, stream in enumerate(free.streams.tolist()):
            ends = np.array([least[k, SUPPLY], most[k, SUPPLY]])
            spread = float(abs(ends - model.supply.flat[stream]).max())
            self._add_stream(k, heat[stream].tolist(), has_units[stream], spread)
        self.powers = np.full(len(model.hot), -1)  # the columns of `area**exponent`
        self.sizes = self._add_sizes()
        self.relations = np.concatenate([free.relations, np.array(self._relations, RELATION)])
        for name in ("result", "a", "b"):
            self.relations[name][: len(free.relations)] += first

    def _add(self, low: float, high: float) -> int:
        self.low.append(low)
        self.high.append(high)
        return self.first + len(self.low) - 1

    def add_outlets(self, streams: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """For each slot with zones and each side, a column for the level of a branch's outlet."""
        model, outlets = self.model, np.full(streams.shape, -1)
        inner = (model.stage >= 1) & (model.stage <= model.stages)
        own = np.tile(model.zoned & inner & (model.mixing == NON_ISOTHERMAL), len(model.supply))
        for slot, side in np.argwhere(own[:, None] & (streams >= 0)).tolist():
            at = divmod(streams[slot, side], len(model.is_hot))
            if (slope := model.slope[at]) > 0:
                curve = model.curves[at]
                last = curve[np.isfinite(curve["start"])][-1]
                most = abs(model.limit[at] - model.supply[at]) + 1e-8
                if last["slope"] > 0:
                    most = min(most, last["start"] + max(gaps[slot], 1.0) / last["slope"])
                outlets[slot, side] = self._add(0.0, most / slope)
        return outlets

    def _add_sizes(self) -> dict[int, dict[int, float]]:
        """Columns for the areas that rows hold. Gives those rows' terms in them."""
        model = self.model
        terms: dict[int, dict[int, float]] = {row: {} for row in model.sized_rows.tolist()}
        for unit in np.flatnonzero(model.size_weights.any(axis=(0, 1))).tolist():
            weights, exponent = model.size_weights[:, :, unit], model.exponent[unit]
            most = 1.001 * model.area_max[unit]
            columns = {BY_POWER: self._add(0.0, most**exponent)}
            power = self.powers[unit] = columns[BY_POWER]
            if least := model.area_min[unit] ** exponent:
                exists = model.q_max.size + unit
                self.rows.append(Inequality({power: 1.0, exists: -least}, 0.0, math.inf))
            if weights[:, BY_AREA].any():  # tangents suffice, as no row gains from more area
                columns[BY_AREA] = self._add(0.0, most)
                self._relations.append(
                    (POWER, columns[BY_AREA], power, power, 1 / exponent, NEITHER)
                )
            for own, weight in zip(terms.values(), weights, strict=True):
                own |= {column: weight[kind] for kind, column in columns.items() if weight[kind]}
        return terms

    def _add_stream(self, k: int, heat: list[int], has_units: np.ndarray, spread: float) -> None:
        model, free = self.model, self.model.free
        stream, data, level = free.streams[k], free.data[k], heat
        load, glides = float(model.load_max.flat[stream]), self.slope[stream] > 0
        if free.flow[k] >= 0 or (spread > 1e-9 and not glides):
            level = [self._add(0.0, load) for _ in heat]
            self.level[stream] = level[0]
            self.slope[stream] = self.slope[stream] or (spread + 1e-8) / load
            for cell, (before, after) in enumerate(pairwise(level)):
                most = math.inf if glides and has_units[cell] else 0.0
                self.rows.append(Inequality({after: 1.0, before: -1.0}, 0.0, most))
        if self.slope[stream] > 0:
            fall = self.slope[stream] * (1 if model.is_hot[stream % len(model.is_hot)] else -1)
            supply = model.supply.flat[stream]
            # The model's own figures are rounded.
            self._tie({level[0]: -fall}, data[SUPPLY], -supply - 2e-9, -supply + 2e-9)
        ends = level if glides else heat
        change, noise = {ends[-1]: 1.0, ends[0]: -1.0}, 1e-11 * load
        self._tie(change, data[LEAST_LOAD], -noise, math.inf)
        self._tie(change, data[MOST_LOAD], -math.inf, noise)
        if (variable := free.flow[k]) >= 0:
            slope = self.slope[stream]
            flow = self._add(slope * free.low[variable], slope * free.high[variable])
            self.flow[stream] = flow
            self.rows.append(Inequality({flow: 1.0, self.first + variable: -slope}, 0.0, 0.0))
            self._add_balances(flow, heat, level, np.flatnonzero(has_units).tolist(), load)

    def _tie(self, terms: dict[int, float], data: np.ndarray, low: float, high: float) -> None:
        """The row `low <= terms - data . [y, 1] <= high`."""
        own = {self.first + j: -data[j] for j in np.flatnonzero(data[:-1]).tolist()}
        self.rows.append(Inequality(terms | own, low + data[-1], high + data[-1]))

    def _add_balances(
        self, flow: int, heat: list[int], level: list[int], cells: list[int], load: float
    ) -> None:
        """Heat is flow times change of level: in each cell, up to it, and from it on."""
        runs = {run for c in cells for run in ((c, c), (cells[0], c), (c, cells[-1]))}
        for first, last in sorted(runs):
            duty, change = self._add(0.0, load), self._add(0.0, load)
            for total, columns in ((duty, heat), (change, level)):
                terms = {columns[last + 1]: 1.0, columns[first]: -1.0, total: -1.0}
                self.rows.append(Inequality(terms, 0.0, 0.0))
            self._relations.append((PRODUCT, duty, flow, change, 0.0, FIRST))
