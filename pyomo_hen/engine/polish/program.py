"""The NLP of one structure: its duties, branches, areas and the user's continuous variables."""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_hen.engine.model import (
    ARITHMETIC,
    BY_AREA,
    BY_POWER,
    LEAST_LOAD,
    MOST_LOAD,
    NON_ISOTHERMAL,
    SUPPLY,
    Model,
    Point,
    data_at,
)
from pyomo_hen.engine.physics import split_count
from pyomo_hen.engine.polish.duties import Duties, Side
from pyomo_hen.engine.polish.functions import ARGUMENTS, FUNCTION
from pyomo_hen.engine.polish.newton import NLP_ROW, TERM, Program, minimise
from pyomo_hen.engine.polish.series import LEAST_CHANGE, SeriesOnBranches

_TYPICAL_APPROACH = 20.0
_CURVED_SCALE = 0.07


class Structure(Duties):
    """The NLP for a start's units, of which those in `running[P, U]` may have a duty.

    With a variable for each free branch's temperature change, every approach is linear.
    Variables are scaled to about 1. The user's are steps from the start, and integers are held.
    """

    def __init__(self, model: Model, start: Point, running: np.ndarray) -> None:
        _, self.z, q, fractions, self.y, layout = start
        super().__init__(model := data_at(model, self.y), start, running)
        self.branches: list[tuple[np.ndarray, np.ndarray]] = []
        self.series: list[SeriesOnBranches] = []
        for index, side in enumerate(self.sides):
            share = fractions[self.period, self.unit, index]
            self.series.append(series := SeriesOnBranches(self, index, layout, self.duty, share))
            self._add_branches(side, self.duty, share, series)
        matters = (model.area_cost > 0) | model.size_weights.any(axis=(0, 1))
        self.sized = np.flatnonzero(matters[self.unit])
        self.sized_rows = model.sized_rows  # until they get their numbers here
        shared = self.unit[self.sized]
        has_floor = model.area_min[shared] + model.installed[shared] > 0
        self.shared = np.unique(shared if len(q) > 1 else shared[has_floor])
        self.splits = split_count(model, self.z, layout)
        self.areas = self.add_variables(np.zeros(len(self.shared)), 0.0)
        self._add_steps()
        self.functions = np.zeros(0, FUNCTION)
        self.work = 0

    def _add_steps(self) -> None:
        free, y = self.model.free, self.y
        self.moving = moving = np.flatnonzero(~free.whole & (free.low < free.high))
        self.step_scale = (free.high - free.low)[moving]
        self.steps = self.add_variables(np.zeros(len(moving)), 0.0)
        self.low[self.steps] = (free.low - y)[moving] / self.step_scale
        self.high[self.steps] = (free.high - y)[moving] / self.step_scale

    def _rates(self, field: int) -> np.ndarray:
        """How a field of the streams' data moves with the steps. The last row is for a utility."""
        model, free = self.model, self.model.free
        rates = np.zeros((len(model.supply), len(model.is_hot) + 1, len(self.moving)))
        own = free.data[:, field, self.moving] * self.step_scale
        rates[np.divmod(free.streams, len(model.is_hot))] = own
        return rates

    def _add_branches(
        self, side: Side, duty: np.ndarray, share: np.ndarray, series: SeriesOnBranches
    ) -> None:
        mixes = self.model.mixing[self.unit] == NON_ISOTHERMAL
        if not mixes.any():
            self.branches.append((self.unit[:0], self.unit[:0]))
            return
        flowing = side.beside & (duty > 0)
        shares = (flowing.sum(axis=1) > 1) | side.may_bypass
        shares[series.duties] = False
        free = np.flatnonzero(shares & (duty > 0) & (side.slope > 0) & mixes)
        share = np.where(share > 0, np.minimum(share, 2.0), 2.0)
        total = np.maximum(flowing[free] @ share, side.may_bypass[free])
        heat = np.where(total < 1.2, duty[free] * total / share[free], flowing[free] @ duty)
        start = side.slope[free] * heat / side.span[free]
        columns = self.add_variables(start, LEAST_CHANGE)
        self.branches.append((np.append(free, series.duties), np.append(columns, series.changes)))

    def _add_approaches(self) -> list[np.ndarray]:
        hot, cold = self.sides
        closing = hot.slope[:, None] * hot.before + cold.slope[:, None] * cold.before
        rows, least = [], self.model.approach[self.at]
        for side, (free, columns), gap, low in (
            (cold, self.branches[1], hot.inlet - cold.outlet, least[:, 0]),
            (hot, self.branches[0], hot.outlet - cold.inlet, least[:, 1]),
        ):
            change = side.slope[:, None] * side.beside
            change[free] = 0
            numbers, matrix = self.add_rows(-closing - change, gap, low, np.inf)
            matrix[free, columns] = -side.span[free]
            for series in self.series:
                series.add_inlets(matrix, -1.0)
            if len(self.moving):
                rates = self._rates(SUPPLY)
                by_hot, by_cold = (rates[self.period, each.stream] for each in self.sides)
                matrix[:, self.steps] = by_hot - by_cold
            rows.append(numbers)
        return rows

    def _add_balances(self) -> None:
        model = self.model
        period, stream = np.divmod(np.arange(model.supply.size)[:, None], len(model.is_hot))
        hot, cold = self.sides
        member = ((hot.stream == stream) | (cold.stream == stream)) & (self.period == period)
        least, most = model.load_min.ravel(), model.load_max.ravel()
        if not len(self.moving):
            self.add_rows(member, 0.0, least, most)
            return
        by_least, by_most = (
            self._rates(field)[:, :-1].reshape(len(member), -1) for field in (LEAST_LOAD, MOST_LOAD)
        )
        apart = (by_least != by_most).any(axis=1)
        _, matrix = self.add_rows(member, 0.0, least, np.where(apart, np.inf, most))
        matrix[:, self.steps] = -by_least
        _, matrix = self.add_rows(member[apart], 0.0, -np.inf, most[apart])
        matrix[:, self.steps] = -by_most[apart]

    def _add_limits(self) -> None:
        model, count = self.model, len(self.model.row_low)
        if count:
            row = np.repeat(np.arange(count), np.diff(model.row_start))
            held = np.concatenate([np.zeros(model.q_max.size), self.z, self.y])
            constant = np.bincount(row, model.row_value * held[model.row_index], count) * 1.0
            constant += self.splits * model.existing.split_weights
            column, duties = np.full(len(held), -1), len(self.unit)
            column[self.period * len(self.z) + self.unit] = np.arange(duties)
            column[len(held) - len(self.y) + self.moving] = duties + np.arange(len(self.moving))
            entries = np.zeros((count, duties + len(self.moving) + 1))
            np.add.at(entries, (row, column[model.row_index]), model.row_value)
            live = np.count_nonzero(entries[:, :-1], axis=1) > 0  # no step can mend the others
            live[model.sized_rows] = True
            idle = self.z & ~np.isin(np.arange(len(self.z)), self.unit)
            sizes = idle * model.area_min, idle * model.area_min**model.exponent
            constant[model.sized_rows] += (model.size_weights * sizes).sum(axis=(1, 2))
            limits = constant[live], model.row_low[live], model.row_high[live]
            rows, matrix = self.add_rows(entries[live, :duties], *limits)
            self.sized_rows = rows[live.cumsum()[model.sized_rows] - 1]
            matrix[:, self.steps] = entries[live, duties:-1] * self.step_scale

    def _add_splits(self) -> None:
        """The flows that a split's branches need add up to the stream's."""
        for side, branches, series in zip(self.sides, self.branches, self.series, strict=True):
            series.add_rows()
            free, columns = (each[: len(each) - len(series.duties)] for each in branches)
            if len(free):
                change, matrix = self.add_rows(len(free), 0.0, -np.inf, np.inf)
                matrix[np.arange(len(free)), columns] = 1.0
                splits, split = np.unique(side.beside[free].argmax(axis=1), return_inverse=True)
                least = np.where(side.may_bypass[splits], -np.inf, 1.0)
                rows, _ = self.add_rows(len(splits), 0.0, least, 1.0)
                flow = (side.slope * self.duty_scale)[free] / side.span[free]
                own = change, change, self.model.mean[self.unit[free]]
                self.terms.append((rows[split], free, *own, flow, 1.0, LEAST_CHANGE / 2))

    def _area_terms(self, units: np.ndarray) -> Iterator[tuple]:
        """For the objective and each row on areas: which of these units, with what law."""
        model, laws = self.model, [(0, self.model.area_cost, self.model.exponent)]
        for row, weights in zip(self.sized_rows.tolist(), model.size_weights, strict=True):
            laws.append((row, weights[BY_AREA], np.ones(len(self.z))))
            laws.append((row, weights[BY_POWER], model.exponent))
        for row, weight, exponent in laws:
            some = np.flatnonzero(weight[units])
            yield row, some, weight[units[some]], exponent[units[some]]

    def _means(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each duty, the `a`, `b` and `mean` of its terms."""
        return np.stack([a, b, self.model.mean[self.unit]])

    def _add_areas(self, a: np.ndarray, b: np.ndarray) -> None:
        model, unit = self.model, self.unit
        floor, size = max(model.emat / 2, 1e-9), self.duty_scale / model.u[unit]
        means = self._means(a, b)

        def add_terms(rows: np.ndarray | int, duties: np.ndarray, *law: np.ndarray | float) -> None:
            self.terms.append((rows, duties, *means[:, duties], *law, floor))

        if len(capped := np.flatnonzero(np.isfinite(model.area_max[unit]))):
            rows, _ = self.add_rows(len(capped), 0.0, -np.inf, 1.0)
            add_terms(rows, capped, size[capped] / model.area_max[unit[capped]], 1.0)
        has_variable = np.zeros(len(self.z), bool)
        has_variable[self.shared] = True
        direct = self.sized[~has_variable[unit[self.sized]]]
        for row, own, weight, exponent in self._area_terms(unit[direct]):
            add_terms(row, direct[own], weight * size[direct[own]] ** exponent, exponent)
        if not len(self.shared):
            return
        # With periods or a least size, a unit's area is a variable that covers each need. It
        # leaves out what is installed.
        sized = self.sized[has_variable[unit[self.sized]]]
        own = np.searchsorted(self.shared, unit[sized])
        least, installed = model.area_min[self.shared], model.installed[self.shared]
        scale = np.maximum(least, installed)
        np.maximum.at(scale, own, size[sized] / _TYPICAL_APPROACH)
        self.x[self.areas] = self.low[self.areas] = (least - installed).clip(0) / scale
        rows, matrix = self.add_rows(len(sized), 0.0, -np.inf, (installed / scale)[own])
        matrix[np.arange(len(sized)), self.areas[own]] = -1.0
        add_terms(rows, sized, size[sized] / scale[own], 1.0)
        one, _ = self.add_rows(1, 1.0, -np.inf, np.inf)
        for row, some, weight, exponent in self._area_terms(self.shared):
            law = weight * scale[some] ** exponent, exponent
            self.terms.append((row, self.areas[some], one, one, ARITHMETIC, *law, 0.0))
        matrix = np.concatenate([block.matrix for block in self.blocks])
        gaps = np.concatenate([np.broadcast_to(b.constant, len(b.matrix)) for b in self.blocks])
        ends = np.maximum(matrix @ self.x + gaps, floor)
        need = self.x[sized] * size[sized] / scale[own] / np.sqrt(ends[a[sized]] * ends[b[sized]])
        np.maximum.at(self.x, self.areas[own], need - (installed / scale)[own])

    def _program(self) -> Program:
        _, matrix = self.add_rows(self.model.price[self.at][None], 0.0, -np.inf, np.inf)
        matrix[0, self.steps] = self.model.free.cost[self.moving] * self.step_scale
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
        entries, columns = np.nonzero(matrix)
        edges = np.arange(self.height + 1)
        starts = np.searchsorted(entries, edges)
        rows["first"], rows["last"] = starts[:-1], starts[1:]
        owner, terms = self._term_table()
        starts = np.searchsorted(owner, edges)
        rows["first_term"], rows["last_term"] = starts[:-1], starts[1:]
        size = np.abs(matrix).max(axis=1, initial=0.0)
        for row in (0, *self.sized_rows):
            own = terms[starts[row] : starts[row + 1]]
            typical = np.where(own["variable"] < len(self.unit), 1 / _TYPICAL_APPROACH, 1.0)
            size[row] += own["factor"] @ typical ** own["exponent"]
        rows["scale"] = 1 / np.where(size > 0, size, 1.0)
        # Stiff curved rows make a narrow, bent valley, in which Newton steps are short.
        rows["scale"][1:][starts[2:] > starts[1:-1]] *= _CURVED_SCALE
        values = matrix[entries, columns]
        functions = self.functions, self.model.curves, np.zeros((ARGUMENTS + 1, ARGUMENTS))
        return Program(rows, columns.copy(), values, terms, *functions, self.low, self.high)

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

    def solve(self, stop: Callable[[], bool]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The duties, fractions and variables at a local optimum, or where the search gave up."""
        program = self._program()
        self.rows = program.rows
        self.work = minimise(program, self.x, stop)
        scaled = self.x[: len(self.unit)]
        duty = np.where((scaled > 1e-10) | (self.low[: len(scaled)] > 0), scaled, 0.0)
        duty *= self.duty_scale
        q, fractions = np.zeros(self.model.q_max.shape), np.ones((*self.model.q_max.shape, 2))
        q[self.at] = duty
        if (self.model.mixing[self.unit] == NON_ISOTHERMAL).any():
            for index, side in enumerate(self.sides):
                free, columns = self.branches[index]
                heat = side.beside @ duty
                heat[free] = self.x[columns] * side.span[free] / side.slope[free]
                flow = np.divide(duty, heat, out=np.zeros(len(duty)), where=heat > 0)
                total = np.maximum(side.beside @ flow, side.may_bypass)
                share = np.divide(flow, total, out=np.ones(len(duty)), where=flow > 0)
                self.series[index].put_shares(duty, share)
                fractions[self.period, self.unit, index] = share
        y = self.y.copy()
        y[self.moving] += self.x[self.steps] * self.step_scale
        return q, fractions, np.clip(y, self.model.free.low, self.model.free.high)
