"""The NLP of one structure: its duties, its branches' temperature changes and its areas."""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.model import NON_ISOTHERMAL, Model
from pyomo_hen.engine.polish.newton import NLP_ROW, TERM, Program, minimise

_LEAST_CHANGE = 1e-7  # of a branch's temperature, as a share of its stream's
_TYPICAL_APPROACH = 20.0
_CURVED_SCALE = 0.07


class _RowBlock(NamedTuple):
    """The rows `low <= constant + matrix @ x <= high`, at their place among all rows."""

    place: slice
    matrix: np.ndarray
    constant: np.ndarray | float
    low: np.ndarray | float
    high: np.ndarray | float


class _Side:
    """The hot or the cold side of each duty, as linear functions of the duties."""

    def __init__(self, model: Model, side: int, period: np.ndarray, unit: np.ndarray) -> None:
        stream = (model.cold if side else model.hot)[unit]
        stage, process = model.stage[unit], stream >= 0
        same = (stream == stream[:, None]) & (period == period[:, None]) & process
        self.stream = stream
        self.slope = model.slope[period, stream] * process
        self.span = self.slope * model.load_max[period, stream]
        self.inlet = np.where(process, model.supply[period, stream], model.utility_in[unit])
        self.outlet = np.where(process, self.inlet, model.utility_out[unit])
        self.before = same & (stage > stage[:, None] if side else stage < stage[:, None])
        self.beside = same & (stage == stage[:, None])


class Structure:
    """The NLP for the units `z`, of which those in `running[P, U]` may have a duty.

    With a variable for each free branch's temperature change, every approach is linear.
    Variables are scaled to about 1.
    """

    def __init__(
        self, model: Model, z: np.ndarray, running: np.ndarray, q: np.ndarray, fractions: np.ndarray
    ) -> None:
        self.model, self.z = model, z
        self.period, self.unit = self.at = np.nonzero(running)
        self.sides = [_Side(model, side, *self.at) for side in range(2)]
        most = model.q_max[self.at]
        self.duty_scale = np.where(most > 0, most, 1.0)
        duty = np.minimum(np.maximum(q[self.at], model.q_min[self.at]), most)
        self.x = duty / self.duty_scale
        self.low, self.high = model.q_min[self.at] / self.duty_scale, most / self.duty_scale
        self.branches: list[tuple[np.ndarray, np.ndarray]] = []
        for index, side in enumerate(self.sides):
            self._add_branches(side, duty, fractions[self.period, self.unit, index])
        self.sized = np.flatnonzero(model.area_cost[self.unit] > 0)
        shared = np.unique(self.unit[self.sized]) if len(q) > 1 else self.sized[:0]
        self.shared, self.areas = shared, self._add_variables(np.zeros(len(shared)), 0.0)
        self.blocks: list[_RowBlock] = []
        self.terms: list[tuple] = []  # their rows, and then the fields of TERM
        self.height = self.work = 0

    def _add_variables(self, start: np.ndarray, low: float) -> np.ndarray:
        columns = np.arange(len(self.x), len(self.x) + len(start))
        if len(start):
            self.x = np.append(self.x, np.maximum(start, low))
            self.low = np.append(self.low, np.full(len(start), low))
            self.high = np.append(self.high, np.full(len(start), np.inf))
        return columns

    def _add_branches(self, side: _Side, duty: np.ndarray, share: np.ndarray) -> None:
        if self.model.mixing != NON_ISOTHERMAL:
            self.branches.append((self.unit[:0], self.unit[:0]))
            return
        flowing = side.beside & (duty > 0)
        free = np.flatnonzero((flowing.sum(axis=1) > 1) & (duty > 0) & (side.slope > 0))
        share = np.where(share > 0, np.minimum(share, 2.0), 2.0)
        total = flowing[free] @ share
        heat = np.where(total < 1.2, duty[free] * total / share[free], flowing[free] @ duty)
        start = side.slope[free] * heat / side.span[free]
        self.branches.append((free, self._add_variables(start, _LEAST_CHANGE)))

    def _add_rows(self, by_duty: np.ndarray | int, *numbers: np.ndarray | float) -> tuple:
        """New rows with a constant, a low and a high end: their numbers and their matrix."""
        count = by_duty if isinstance(by_duty, int) else len(by_duty)
        matrix = np.zeros((count, len(self.x)))
        if not isinstance(by_duty, int):
            matrix[:, : len(self.unit)] = by_duty * self.duty_scale
        self.blocks.append(_RowBlock(slice(self.height, self.height + count), matrix, *numbers))
        self.height += count
        return np.arange(self.height - count, self.height), matrix

    def _add_approaches(self) -> list[np.ndarray]:
        hot, cold = self.sides
        closing = hot.slope[:, None] * hot.before + cold.slope[:, None] * cold.before
        rows = []
        for side, (free, columns), gap in (
            (cold, self.branches[1], hot.inlet - cold.outlet),
            (hot, self.branches[0], hot.outlet - cold.inlet),
        ):
            change = side.slope[:, None] * side.beside
            change[free] = 0
            numbers, matrix = self._add_rows(-closing - change, gap, self.model.emat, np.inf)
            matrix[free, columns] = -side.span[free]
            rows.append(numbers)
        return rows

    def _add_balances(self) -> None:
        model = self.model
        period, stream = np.divmod(np.arange(model.supply.size)[:, None], len(model.is_hot))
        hot, cold = self.sides
        member = ((hot.stream == stream) | (cold.stream == stream)) & (self.period == period)
        self._add_rows(member, 0.0, model.load_min.ravel(), model.load_max.ravel())

    def _add_limits(self) -> None:
        model, count = self.model, len(self.model.row_low)
        if count:
            row = np.repeat(np.arange(count), np.diff(model.row_start))
            column = np.full(model.q_max.size + len(self.z), -1)
            column[self.period * len(self.z) + self.unit] = np.arange(len(self.unit))
            column[model.q_max.size :][self.z] = len(self.unit)
            matrix = np.zeros((count, len(self.unit) + 2))
            np.add.at(matrix, (row, column[model.row_index]), model.row_value)
            self._add_rows(matrix[:, :-2], matrix[:, -2], model.row_low, model.row_high)

    def _add_splits(self) -> None:
        """The flows that a split's branches need add up to the stream's."""
        for side, (free, columns) in zip(self.sides, self.branches, strict=True):
            if len(free):
                change, matrix = self._add_rows(len(free), 0.0, -np.inf, np.inf)
                matrix[np.arange(len(free)), columns] = 1.0
                splits, split = np.unique(side.beside[free].argmax(axis=1), return_inverse=True)
                rows, _ = self._add_rows(len(splits), 0.0, 1.0, 1.0)
                flow = (side.slope * self.duty_scale)[free] / side.span[free]
                self.terms.append((rows[split], free, change, change, flow, 1.0, _LEAST_CHANGE / 2))

    def _add_areas(self, a: np.ndarray, b: np.ndarray) -> None:
        model, sized = self.model, self.sized
        unit, floor = self.unit[sized], max(model.emat / 2, 1e-9)
        size = self.duty_scale[sized] / model.u[unit]
        if not len(self.shared):
            factor = model.area_cost[unit] * size ** model.exponent[unit]
            self.terms.append((0, sized, a[sized], b[sized], factor, model.exponent[unit], floor))
            return
        # With periods, a unit's area is a variable that covers each period's need.
        own = np.searchsorted(self.shared, unit)
        scale = np.zeros(len(self.shared))
        np.maximum.at(scale, own, size / _TYPICAL_APPROACH)
        rows, matrix = self._add_rows(len(sized), 0.0, -np.inf, 0.0)
        matrix[np.arange(len(sized)), self.areas[own]] = -1.0
        self.terms.append((rows, sized, a[sized], b[sized], size / scale[own], 1.0, floor))
        one, _ = self._add_rows(1, 1.0, -np.inf, np.inf)
        exponent = model.exponent[self.shared]
        factor = model.area_cost[self.shared] * scale**exponent
        self.terms.append((0, self.areas, one, one, factor, exponent, 0.0))
        matrix = np.concatenate([block.matrix for block in self.blocks])
        gaps = np.concatenate([np.broadcast_to(b.constant, len(b.matrix)) for b in self.blocks])
        ends = np.maximum(matrix @ self.x + gaps, floor)
        need = self.x[sized] * size / scale[own] / np.sqrt(ends[a[sized]] * ends[b[sized]])
        np.maximum.at(self.x, self.areas[own], need)

    def _program(self) -> Program:
        self._add_rows(self.model.price[self.at][None], 0.0, -np.inf, np.inf)
        approaches = self._add_approaches()
        self._add_balances()
        self._add_limits()
        self._add_splits()
        self._add_areas(*approaches)
        matrix = np.concatenate([block.matrix for block in self.blocks])
        rows = np.zeros(self.height, NLP_ROW)
        for name in ("constant", "low", "high"):
            field = rows[name]
            for block in self.blocks:
                field[block.place] = getattr(block, name)
        row, columns = np.nonzero(matrix)
        edges = np.arange(self.height + 1)
        starts = np.searchsorted(row, edges)
        rows["first"], rows["last"] = starts[:-1], starts[1:]
        owner, terms = self._term_table()
        starts = np.searchsorted(owner, edges)
        rows["first_term"], rows["last_term"] = starts[:-1], starts[1:]
        size = np.abs(matrix).max(axis=1, initial=0.0)
        costs = terms[: starts[1]]
        typical = 1.0 if len(self.shared) else 1 / _TYPICAL_APPROACH
        size[0] += costs["factor"] @ typical ** costs["exponent"]
        rows["scale"] = 1 / np.where(size > 0, size, 1.0)
        # Stiff curved rows make a narrow, bent valley, in which Newton steps are short.
        rows["scale"][1:][starts[2:] > starts[1:-1]] *= _CURVED_SCALE
        values = matrix[row, columns]
        return Program(self.model.mean, rows, columns.copy(), values, terms, self.low, self.high)

    def _term_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms in the order of their rows, and each one's row."""
        count = sum(len(variables) for _, variables, *_ in self.terms)
        owner, terms, first = np.zeros(count, np.int64), np.zeros(count, TERM), 0
        for row, *fields in self.terms:
            part = slice(first, first := first + len(fields[0]))
            owner[part] = row
            for name, field in zip(TERM.names or (), fields, strict=True):
                terms[name][part] = field
        order = np.argsort(owner, kind="stable")
        return owner[order], terms[order]

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The duties and fractions at a local optimum, or else where the search gave up."""
        program, count = self._program(), len(self.x)
        self.work = minimise(
            program, self.x, np.zeros((2 * count + 3, count)), np.zeros(count, bool)
        )
        scaled = self.x[: len(self.unit)]
        duty = np.where((scaled > 1e-10) | (self.low[: len(scaled)] > 0), scaled, 0.0)
        duty *= self.duty_scale
        q, fractions = np.zeros(self.model.q_max.shape), np.ones((*self.model.q_max.shape, 2))
        q[self.at] = duty
        if self.model.mixing == NON_ISOTHERMAL:
            for index, side in enumerate(self.sides):
                free, columns = self.branches[index]
                heat = side.beside @ duty
                heat[free] = self.x[columns] * side.span[free] / side.slope[free]
                flow = np.divide(duty, heat, out=np.zeros(len(duty)), where=heat > 0)
                share = np.divide(flow, side.beside @ flow, out=np.ones(len(duty)), where=flow > 0)
                fractions[self.period, self.unit, index] = share
        return q, fractions
