"""A user's variables in the transport bound, and the streams whose data follow from them.

The limits hold a vector `w`: the variables, and then three numbers for each such stream. They are
its share of its largest FCp, and its levels at its supply and at its outlet. A level is a depth
times that largest FCp; for a phase change, the two are 0 and its duty.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.model import LEAST_LOAD, MOST_LOAD, SUPPLY, Model
from pyomo_hen.engine.relations import (
    ROWS_A_RELATION,
    add_enclosures,
    add_relation_tangents,
    narrow_by_relations,
)
from pyomo_hen.engine.sparse import CLOSED, SparseRows, empty_rows
from pyomo_hen.engine.transport.limits import PairLimit

SHARE, START, END = range(3)
_NO_PAIRS = np.zeros(0, np.int64)
_ROUNDING = 1e-10
_PASSES = 6


class Box(NamedTuple):
    """Bounds on the variables."""

    low: np.ndarray
    high: np.ndarray


class Variables:
    def __init__(self, model: Model, period: int) -> None:
        free, count = model.free, len(model.is_hot)
        self.cost, self.whole, self.relations = free.cost, free.whole, free.relations
        self.root = Box(free.low, free.high)
        own = np.flatnonzero(free.streams // count == period)
        self.streams = free.streams[own] % count
        self.size = len(free.low) + 3 * len(own)
        self._most = model.load_max[period, self.streams]
        # Each stream's SHARE, START, and least and most END, as linear in `[y, 1]`.
        self.forms = np.zeros((len(own), 4, len(free.low) + 1))
        for forms, k, stream in zip(self.forms, own, self.streams, strict=True):
            slope, flow = model.slope[period, stream], free.flow[k]
            forms[SHARE, flow] = slope if flow >= 0 else 1.0
            if slope > 0:
                forms[START] = free.data[k, SUPPLY]
                forms[START, -1] -= model.supply[period, stream]
                forms[START] /= -slope if model.is_hot[stream] else slope
            forms[END:] = forms[START] + free.data[k, [LEAST_LOAD, MOST_LOAD]]
        first = model.q_max.size + len(model.hot)
        ends = zip(
            model.row_start, model.row_start[1:], model.row_low, model.row_high, strict=False
        )
        self._rows = [
            (model.row_index[a:b] - first, model.row_value[a:b], low, high)
            for a, b, low, high in ends
            if b > a and model.row_index[a] >= first  # any areas in it only make it tighter
        ]
        self.links = self._links()

    def _links(self) -> list[PairLimit]:
        links, count = [], len(self.cost)
        for k, forms in enumerate(self.forms):
            sides = (SHARE, 1), (SHARE, -1), (START, 1), (START, -1), (END, 1), (END + 1, -1)
            for form, sign in sides:
                if forms[form, :-1].any():  # else `ranges` says as much
                    row, field = np.zeros(self.size), min(form, END)
                    row[:count], row[count + 3 * k + field] = -forms[form, :-1], 1.0
                    noise = _ROUNDING * (1.0 if field == SHARE else 10 * self._most[k])
                    links.append(_limit(sign * row, sign * forms[form, -1] - noise))
        return links

    def least(self, coefficients: np.ndarray, box: Box) -> float:
        """The least of a linear function of the variables."""
        terms = np.minimum(coefficients * box.low, coefficients * box.high)
        return float(terms.sum() - 1e-14 * abs(terms).sum())

    def ranges(self, box: Box) -> np.ndarray:
        """The low and the high of each stream's SHARE, START and END."""
        ends = self.forms * np.append(box.low, 1.0), self.forms * np.append(box.high, 1.0)
        low, high = np.minimum(*ends).sum(axis=2), np.maximum(*ends).sum(axis=2)
        ranges = np.stack([low[:, :3], high[:, [SHARE, START, END + 1]]], axis=2)
        ranges[:, START:] = ranges[:, START:].clip(0.0, self._most[:, None, None])
        return ranges

    def widths(self) -> np.ndarray:
        """Of the range of each entry of `w`."""
        return np.append(self.root.high - self.root.low, np.diff(self.ranges(self.root)).ravel())

    def corners(self, box: Box, k: int, levels: np.ndarray) -> list[tuple[float, float, float]]:
        """Data of a stream among which the best at any prices is, if its outlet is at a level."""
        shares, starts, (near, far) = self.ranges(box)[k].tolist()
        ends = {near, far, *levels[(near < levels) & (levels < far)].tolist()}
        return list(product(sorted(set(shares)), sorted(set(starts)), sorted(ends)))

    def narrowed(self, box: Box, variable: int, at: float, upper: bool) -> Box | None:
        """One side of a box, with what its rows and relations imply. None if it is empty."""
        low, high = box.low.copy(), box.high.copy()
        (low if upper else high)[variable] = math.floor(at) + upper if self.whole[variable] else at
        for _ in range(_PASSES):
            for columns, values, *limits in self._rows:
                terms = np.sort([values * low[columns], values * high[columns]], axis=0)
                noise = _ROUNDING * abs(terms).sum()
                others = terms.sum(axis=1)[:, None] - terms
                ends = [limits[0] - others[1] - noise, limits[1] - others[0] + noise] / values
                low[columns] = np.maximum(low[columns], np.where(values > 0, *ends))
                high[columns] = np.minimum(high[columns], np.where(values > 0, *ends[::-1]))
            low[self.whole] = np.ceil(low[self.whole] - 1e-9)
            high[self.whole] = np.floor(high[self.whole] + 1e-9)
            narrow_by_relations(self.relations, low, high)
            if (low > high).any():
                return None
        return Box(low, high)

    def enclosure(self, box: Box, number: int) -> list[PairLimit]:
        """The limits that enclose one relation in a box."""
        rows = empty_rows(ROWS_A_RELATION, 3 * ROWS_A_RELATION)
        add_enclosures(self.relations[number : number + 1], *box, rows, 0)
        return self._limits(rows)

    def tangents(self, y: np.ndarray) -> list[PairLimit]:
        """Limits that hold in every box, and cut off `y`."""
        rows = empty_rows(len(self.relations), 2 * len(self.relations))
        add_relation_tangents(self.relations, *self.root, y, rows, 2e-3)
        return self._limits(rows)

    def _limits(self, rows: SparseRows) -> list[PairLimit]:
        limits = []
        for row in range(rows.size[CLOSED]):
            own, part = np.zeros(self.size), slice(*rows.start[row : row + 2])
            np.subtract.at(own, rows.column[part], rows.value[part])
            limits.append(_limit(own, -rows.high[row]))
        return limits


def _limit(variables: np.ndarray, low: float) -> PairLimit:
    return PairLimit(_NO_PAIRS, 0.0, 0.0, low, variables)
