"""The part of a structure's NLP for the splits that have several units in series on a branch.

Such a branch has a variable for its flow, and each step on it one for its change in temperature.
A branch with one unit has only that change, as in any other split.
"""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.model import ARITHMETIC, JOIN, NON_ISOTHERMAL, SIDE, UNIT
from pyomo_hen.engine.paths import flow_through, leaves, nested, pruned
from pyomo_hen.engine.polish.duties import Duties

LEAST_CHANGE = 1e-7  # of a branch's temperature, as a share of its stream's
_LEAST_FLOW = 1e-6
_IDLE = 1e-3  # a branch with no duty starts with about this share of its split's flow
_WHOLE = -1  # in place of a flow's column: the whole stream


class _Branch(NamedTuple):
    """`column` is its flow, or with no `steps` the change of its one duty."""

    column: int
    duties: list[int]
    steps: list["_Step"]


class _Step(NamedTuple):
    """`column` is its change. It is one duty, or else a split."""

    column: int
    duties: list[int]
    branches: list[_Branch]
    may_bypass: bool


class SeriesOnBranches:
    """For the hot or the cold side: the `duties` in such splits, and their own `changes`."""

    def __init__(
        self, owner: Duties, side: int, layout: np.ndarray, duty: np.ndarray, share: np.ndarray
    ) -> None:
        self.duties = self.changes = owner.unit[:0]
        self._splits: list[_Step] = []
        own = layout[layout[:, SIDE] == side]
        if not (own[:, JOIN] > 1).any():
            return
        self._owner, self._side = owner, owner.sides[side]
        self._duty, self._share = duty.tolist(), np.where(duty > 0, share, 0.0).tolist()
        self._rate = (self._side.slope / np.maximum(self._side.span, 1e-300)).tolist()
        self._starts: list[float] = []
        self._lows: list[float] = []
        self._first, self._own = len(owner.x), dict[int, int]()
        self._inlets: list[tuple[int, int]] = []  # a duty, and the change of a step before it
        free = (self._side.slope > 0) & (owner.model.mixing[owner.unit] == NON_ISOTHERMAL)
        for period in np.unique(owner.period):
            number, here = np.full(len(owner.model.hot), -1), free & (owner.period == period)
            number[owner.unit[here]] = np.flatnonzero(here)
            running = pruned(own, number >= 0)
            joins = np.maximum(running[:, JOIN], 0).tolist()
            # A series on a lone branch has a bypass round it, so steps are taken one at a time.
            for at in np.split(np.arange(len(joins)), np.flatnonzero(running[:, JOIN] <= 0))[1:]:
                part = slice(at[0], at[-1] + 1)
                if max(joins[part]) > 1:
                    split = nested(number[running[part, UNIT]].tolist(), joins[part], 1)
                    bypass = bool(self._side.may_bypass[leaves(split)[0]])
                    self._splits.append(self._split(split, 1.0, _WHOLE, bypass))
        columns = owner.add_variables(np.array(self._starts), 0.0)
        owner.low[columns] = self._lows
        owner.x[columns] = np.maximum(owner.x[columns], owner.low[columns])
        self.duties, self.changes = np.array(list(self._own.items()), np.int64).reshape(-1, 2).T

    def _variable(self, start: float, low: float) -> int:
        self._starts.append(start)
        self._lows.append(low)
        return self._first + len(self._starts) - 1

    def _change(self, duties: list[int], flow: float) -> float:
        return sum(self._rate[k] * self._duty[k] for k in duties) / flow

    def _split(self, split: list, flow: float, column: int, may_bypass: bool) -> _Step:
        shares = np.array([flow_through([branch], self._share) for branch in split])
        if not 0 < shares.sum() < 1.2 * flow:  # the start has no shares to speak of
            shares = np.array([self._change(leaves(branch), 1.0) + 1e-12 for branch in split])
            shares *= flow / shares.sum()
        shares = np.where(shares > 0, shares, _IDLE * flow)
        shares *= flow / max(shares.sum(), flow * may_bypass)
        branches = list(map(self._branch, split, shares.tolist()))
        return _Step(column, leaves(split), branches, may_bypass)

    def _branch(self, path: list, flow: float) -> _Branch:
        duties = leaves(path)
        if len(duties) == 1:
            start = self._change(duties, flow) or _IDLE
            self._own[duties[0]] = column = self._variable(start, LEAST_CHANGE)
            return _Branch(column, duties, [])
        steps: list[_Step] = []
        flows = [flow_through(step, self._share) for step in path]
        for step, taken in zip(path, flows, strict=True):
            own = leaves(step)
            self._inlets += ((k, earlier.column) for k in own for earlier in steps)
            column = self._variable(self._change(own, flow), 0.0)
            # One step at least must take the branch's whole flow, as `follow_fractions` assumes.
            bypass = self._side.may_bypass[own[0]] and 0 < taken < max(flows) * (1 - 1e-6)
            if isinstance(step, list) or bypass:
                steps.append(self._split(step if len(own) > 1 else [own], flow, column, bypass))
            else:
                self._own[step] = column
                steps.append(_Step(column, own, [], False))
        return _Branch(self._variable(flow, _LEAST_FLOW), duties, steps)

    def add_inlets(self, matrix: np.ndarray, sign: float) -> None:
        """Add to each duty's row the kelvin by which its branch has changed before it."""
        if self._splits and self._inlets:
            duties, columns = np.array(self._inlets).T
            matrix[duties, columns] += sign * self._side.span[duties]

    def add_rows(self) -> None:
        if not self._splits:
            return
        # Row n is the value of variable n, for the terms to divide by.
        count = len(self._starts)
        values, matrix = self._owner.add_rows(count, 0.0, -np.inf, np.inf)
        matrix[np.arange(count), self._first + np.arange(count)] = 1.0
        rows: list[tuple[dict[int, float], list[tuple[int, int]], float, float]] = []
        waiting = [(split, _WHOLE) for split in self._splits]
        for split, flow in waiting:
            linear = {branch.column: 1.0 for branch in split.branches if branch.steps}
            lone = [(b.duties[0], b.column) for b in split.branches if not b.steps]
            total = float(flow == _WHOLE)
            linear |= {} if total else {flow: -1.0}
            rows.append((linear, lone, -np.inf if split.may_bypass else total, total))
            for branch in split.branches:
                for step in branch.steps:
                    terms = [(k, branch.column) for k in step.duties]
                    rows.append(({step.column: -1.0}, terms, 0.0, 0.0))
                    waiting += [(step, branch.column)] * bool(step.branches)
        low, high = np.array([row[2:] for row in rows]).T
        numbers, matrix = self._owner.add_rows(len(rows), 0.0, low, high)
        for row, (linear, *_) in zip(matrix, rows, strict=True):
            row[list(linear)] = list(linear.values())
        ratios = [(n, *ratio) for n, row in zip(numbers, rows, strict=True) for ratio in row[1]]
        owners, duties, columns = np.array(ratios).T
        factors = np.array(self._rate)[duties] * self._owner.duty_scale[duties]
        by = values[columns - self._first]
        self._owner.terms.append(
            (owners, duties, by, by, ARITHMETIC, factors, 1.0, LEAST_CHANGE / 2)
        )

    def put_shares(self, duty: np.ndarray, share: np.ndarray) -> None:
        """After the solve, write the duties' shares of their streams. They add up exactly."""
        if not self._splits:
            return
        x, self._duty = self._owner.x, duty.tolist()
        waiting = [(split, 1.0) for split in self._splits]
        for split, flow in waiting:
            flows = [
                x[b.column] * duty[b.duties].any()
                if b.steps
                else self._change(b.duties, x[b.column])
                for b in split.branches
            ]
            scale = flow / (max(sum(flows), flow * split.may_bypass) or 1.0)
            for branch, own in zip(split.branches, flows, strict=True):
                share[branch.duties] = own * scale
                waiting += ((step, own * scale) for step in branch.steps if step.branches)
        share[duty <= 0] = 1.0
