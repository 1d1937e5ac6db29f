"""Bounding one node of the tree."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.borrow import borrow
from pyomo_hen.engine.jit import compiled, outer
from pyomo_hen.engine.model import Model
from pyomo_hen.engine.relations import add_relation_tangents
from pyomo_hen.engine.sparse import CLOSED, ENTRIES, SparseRows, close, empty_rows, put
from pyomo_hen.engine.tree.branching import Choices, list_choices
from pyomo_hen.engine.tree.cuts import add_approach_limits, add_connection, add_shared, add_tangents
from pyomo_hen.engine.tree.envelope import (
    add_core_rows,
    core_row_count,
    describe_columns,
)
from pyomo_hen.engine.tree.fixing import fix_by_reduced_costs
from pyomo_hen.engine.tree.layout import Layout, NodeBox, build_layout
from pyomo_hen.engine.tree.lp import BASIC, NodeLP
from pyomo_hen.engine.tree.moments import add_moments
from pyomo_hen.engine.tree.propagate import propagate
from pyomo_hen.engine.tree.zone_cuts import add_zone_cuts
from pyomo_hen.engine.tree.zones import add_zone_choices, narrow_zones

_ROUNDS, _THOROUGH_ROUNDS = 3, 40  # of cuts at one node
_ZONE_PASSES = 4
# These are shares of a node's slack: what its bound lacks of the cutoff.
_WORTH_A_TANGENT = 0.004
TAIL, _ROOT_TAIL = 0.25, 0.01  # the rounds stop when one gains less
# Other cuts are made when off by this share, and by less as the slack nears zero.
_COARSEST = 0.02


class WarmStart(NamedTuple):
    """What a node hands to its children: its cuts and its basis."""

    cuts: SparseRows
    cut_status: np.ndarray
    core_status: np.ndarray
    column_status: np.ndarray
    x: np.ndarray


@dataclass(slots=True)
class Node:
    """A box, a valid bound on it, and the ways to split it."""

    bound: float
    box: NodeBox
    warm: WarmStart
    choices: Choices
    solved: bool

    @property
    def bytes(self) -> int:
        arrays = [*self.box, *self.warm.cuts, *self.warm[1:], *self.choices]
        return sum(array.nbytes + 120 for array in arrays)


@outer
def _assemble(
    tables: Layout,
    shared: SparseRows,
    box: NodeBox,
    table: np.ndarray,
    warm: WarmStart,
    rows: SparseRows,
    row_status: np.ndarray,
) -> None:
    layout = borrow(tables)
    describe_columns(layout, box, table)
    rows.size[CLOSED] = rows.size[ENTRIES] = 0
    add_core_rows(layout, box, rows)
    for row in range(rows.size[CLOSED]):
        row_status[row] = warm.core_status[rows.key[row]]
    cuts = warm.cuts
    for cut in range(len(cuts.low)):
        for at in range(cuts.start[cut], cuts.start[cut + 1]):
            put(rows, cuts.column[at], cuts.value[at])
        row_status[min(rows.size[CLOSED], len(row_status) - 1)] = warm.cut_status[cut]
        close(rows, cuts.low[cut], cuts.high[cut], -1)
    first = rows.size[CLOSED]
    add_shared(layout, shared, warm.x, rows)
    for row in range(first, rows.size[CLOSED]):
        row_status[row] = BASIC


@outer
def _separate(
    tables: Layout,
    shared: SparseRows,
    box: NodeBox,
    x: np.ndarray,
    rows: SparseRows,
    worth: float,
    share: float,
) -> float:
    layout = borrow(tables)
    add_shared(layout, shared, x, rows)
    add_connection(layout, box, x, rows)
    add_approach_limits(layout, box, x, rows, share)
    add_moments(layout, box, x, rows, share)
    add_relation_tangents(layout.relations, box.low, box.high, x, rows, 0.01 * share)
    return add_tangents(layout, box, x, rows, worth, share)


@compiled
def _keep(rows: SparseRows, row_status: np.ndarray, solved: int, core_status: np.ndarray) -> tuple:
    """The cuts that bind or are new, and their statuses. A slack one is cheaper to make again."""
    kept = np.empty(rows.size[CLOSED], np.int64)
    count = entries = 0
    for row in range(rows.size[CLOSED]):
        if row >= solved:
            row_status[row] = BASIC
        if rows.key[row] >= 0:
            core_status[rows.key[row]] = row_status[row]
        elif row >= solved or row_status[row] != BASIC:
            kept[count] = row
            count += 1
            entries += rows.start[row + 1] - rows.start[row]
    cuts = empty_rows(count, entries)
    status = np.empty(count, np.int8)
    for cut in range(count):
        row = kept[cut]
        for at in range(rows.start[row], rows.start[row + 1]):
            put(cuts, rows.column[at], rows.value[at])
        status[cut] = row_status[row]
        close(cuts, rows.low[row], rows.high[row], -1)
    return cuts, status


class Relaxation:
    """The envelope relaxation of a model, on any box."""

    def __init__(self, model: Model, plain: bool) -> None:
        self.offset = model.offset
        self.layout, self.shared, self.root_box = build_layout(model, plain)
        layout, slots = self.layout, model.q_max.size
        self._zoned = bool(layout.zoned.any())
        self._core_rows = core_row_count(layout)
        capacity = 2000 + 10 * self._core_rows + 2 * len(self.shared.low)
        self.rows = empty_rows(capacity, 12 * capacity + 4 * len(self.shared.column))
        entries = len(self.root_box.low)
        self._choices = Choices(
            np.zeros(entries, np.int32), np.zeros(entries), np.zeros((entries, 2))
        )
        self.fractions = np.ones((slots, 2))  # of the node bounded last
        self.table = np.zeros((4, layout.columns))
        self.lp = NodeLP(self.rows, self.table)
        areas = layout.factor * (layout.size[:slots] / 30) ** layout.exponent
        self._magnitude = float(np.abs(layout.cost * layout.size).sum() + areas.sum()) / 10 or 1.0

    def root(self, cutoff: float, seconds: float) -> Node | None:
        columns = self.layout.columns
        warm = WarmStart(
            empty_rows(0, 0),
            np.zeros(0, np.int8),
            np.full(self._core_rows, BASIC, np.int8),
            np.zeros(columns, np.int8),
            np.zeros(columns),
        )
        box = NodeBox(self.root_box.low.copy(), self.root_box.high.copy())
        return self.bound(box, warm, -math.inf, _ROOT_TAIL, cutoff, seconds)

    def _propagate(self, box: NodeBox) -> bool:
        for _ in range(_ZONE_PASSES):
            if not propagate(self.layout, self.shared, box):
                return False
            changes = narrow_zones(self.layout, box) if self._zoned else 0
            if changes <= 0:
                return changes == 0
        return True

    def bound(
        self,
        box: NodeBox,
        warm: WarmStart,
        bound: float,
        tail: float,
        cutoff: float,
        seconds: float,
    ) -> Node | None:
        """The node for a box, or None if it holds no network under the cutoff.

        With a `tail` under the usual one, the rounds of cuts go on for longer.
        """
        layout, shared, rows, lp = (self.layout, self.shared, self.rows, self.lp)
        if not self._propagate(box):
            return None
        _assemble(layout, shared, box, self.table, warm, rows, lp.row_status)
        lp.column_status[:] = warm.column_status
        bound, cutoff = bound - self.offset, cutoff - self.offset
        magnitude = self._magnitude
        if math.isfinite(cutoff):
            magnitude = max(abs(cutoff), 1e-6 * magnitude)
        if not lp.load(magnitude):
            return None
        last, solved_rows, deadline = bound, 0, time.perf_counter() + seconds
        for turn in range(1, _THOROUGH_ROUNDS + 1):
            value = lp.solve(cutoff, deadline - time.perf_counter())
            bound = max(bound, value)
            if bound >= cutoff:
                return None
            if not lp.solved:
                break
            solved_rows = int(rows.size[CLOSED])
            slack = min(cutoff - value, magnitude)
            share = _COARSEST * min(1.0, 20 * slack / magnitude)
            worth = _WORTH_A_TANGENT * slack
            missed = _separate(layout, shared, box, lp.x, rows, worth, share)
            if self._zoned:
                missed += add_zone_cuts(layout, box, lp.x, rows, worth, share)
            gain = max(missed, value - last if turn > 1 or tail < TAIL else 0.0)
            last = value
            if rows.size[CLOSED] == solved_rows or time.perf_counter() > deadline:
                break
            if gain < tail * slack or (tail >= TAIL and missed < slack and turn >= _ROUNDS):
                break
            if turn < _THOROUGH_ROUNDS and not lp.extend():
                return None
        if lp.solved:
            core_status = np.full(self._core_rows, BASIC, np.int8)
            cuts, status = _keep(rows, lp.row_status, solved_rows, core_status)
            warm = WarmStart(cuts, status, core_status, lp.column_status.copy(), lp.x.copy())
        slack, out = min(cutoff - bound, magnitude), (self.fractions, self._choices)
        count = list_choices(layout, box, warm.x, lp.solved, slack, magnitude, *out)
        if self._zoned and lp.solved:
            count = add_zone_choices(layout, box, warm.x, slack, *out, count)
        choices = Choices(*(array[:count].copy() for array in self._choices))
        if lp.solved and math.isfinite(cutoff):
            slack = (cutoff - lp.value) * lp.scale
            fix_by_reduced_costs(layout, box, lp.packed, rows.key, lp.duals, slack)
        return Node(bound + self.offset, box, warm, choices, lp.solved)
