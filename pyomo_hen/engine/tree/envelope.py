"""A node's relaxation: its columns, and the rows that it always has.

A working unit's duty is a mix of its least and its most, with weights that sum to its
switch. Each lifted column is a weight times the quantity it is named after, so products
with the duty are linear in them. docs/method.md has the proofs.
"""

import numpy as np

from pyomo_hen.engine.jit import helper
from pyomo_hen.engine.means import mean
from pyomo_hen.engine.relations import ROWS_A_RELATION, add_enclosures
from pyomo_hen.engine.sparse import SparseRows, close, put
from pyomo_hen.engine.tree.layout import (
    APPROACH,
    FLOW,
    INLETS,
    LEAST,
    LIFTED,
    MOMENT,
    MOST,
    RESISTANCE,
    SPLIT,
    WEIGHT,
    Layout,
    NodeBox,
)

# Rows of the column table. A size of 0 marks a column that the node does not use.
LOW, HIGH, COST, SIZE = range(4)
ROWS_A_SLOT, ROWS_A_CELL = 10, 2
WEIGHT_ROW = 1  # of a slot's rows: weight <= switch
SMALLEST_APPROACH = 1e-7


def core_row_count(layout: Layout) -> int:
    """How many keys the core rows have."""
    cells, relations = layout.first_free - layout.first_heat, len(layout.relations)
    return ROWS_A_SLOT * len(layout.switch) + ROWS_A_CELL * cells + ROWS_A_RELATION * relations


@helper
def describe_columns(layout: Layout, box: NodeBox, table: np.ndarray) -> None:
    """Fill in every column's bounds, cost and typical size. All bounds are finite."""
    implied = layout.implied
    slots, costed = len(layout.switch), layout.first_lifted > layout.first_cost
    for column in range(layout.columns):
        inside = column < layout.first_cost
        table[LOW, column] = box.low[column] if inside else 0.0
        table[HIGH, column] = box.high[column] if inside else 0.0
        table[COST, column] = layout.cost[column] if inside else 0.0
        table[SIZE, column] = layout.size[column] if inside else 1.0
    for slot in range(slots):
        switch, base = layout.switch[slot], layout.first_lifted + LIFTED * slot
        table[LOW, slot] *= box.low[switch]
        if box.high[switch] == 0:
            table[HIGH, slot] = 0.0
            continue
        table[HIGH, base + WEIGHT] = 1.0
        power, kind = layout.exponent[slot], layout.mean[slot]
        widest = mean(kind, max(implied[slot, MOST], 1e-3), max(implied[slot, MOST + 1], 1e-3))
        closest = mean(kind, max(implied[slot, LEAST], 0.0), max(implied[slot, LEAST + 1], 0.0))
        # Tangents are taken no nearer to zero, so no resistance is ever pushed above this.
        ceiling = 2 * max(closest, SMALLEST_APPROACH * 1e-3) ** -power
        if layout.zoned[slot]:
            ceiling *= 2 * layout.worst_film[slot]
        for face in range(2):
            duty = box.high[slot] if face else box.low[slot]
            used = 1.0 if face or duty > 0 else 0.0
            for end in range(3):
                column = base + APPROACH + 3 * face + end
                table[HIGH, column] = max(implied[slot, MOST + end], 0.0)
                table[SIZE, column] = used * max(implied[slot, MOST + end], 1e-3)
            if layout.zoned[slot] or not (implied[slot, SPLIT] or implied[slot, SPLIT + 1]):
                table[SIZE, base + APPROACH + 3 * face + INLETS] = 0.0
            column = base + RESISTANCE + face
            table[HIGH, column], table[SIZE, column] = ceiling, used * widest**-power
            if not costed:
                table[COST, column] = layout.factor[slot] * duty**power
            for side in range(2):
                column = base + FLOW + 2 * face + side
                table[SIZE, column] = 0.0
                if implied[slot, SPLIT + side] and used:
                    table[HIGH, column] = 1 / max(layout.slope[slot, side] * duty, 1e-12)
                    table[SIZE, column] = min(table[HIGH, column], 1.0)
        for side in range(2):
            column, slope = base + MOMENT + side, layout.slope[slot, side]
            table[SIZE, column] = 0.0
            if slope > 0:
                load = layout.size[layout.level[slot, side]]
                overshoots = layout.free_mixing[slot] and layout.rate[slot, side]
                deepest = layout.span[slot] / slope if overshoots or layout.zoned[slot] else load
                table[HIGH, column] = box.high[slot] * deepest
                table[SIZE, column] = layout.size[slot] * load
        if costed:
            column = layout.first_cost + slot % layout.units
            most = layout.factor[slot] * box.high[slot] ** power
            floor = layout.least_cost[slot]
            table[HIGH, column] = max(table[HIGH, column], most * ceiling, 2 * floor)
            table[SIZE, column] = max(table[SIZE, column], most * widest**-power, floor)
            table[COST, column] = 1.0


@helper
def _add_area_rows(layout: Layout, box: NodeBox, rows: SparseRows, slot: int) -> None:
    """Hold the envelope under the unit's cost and its area, and the cost over its least."""
    base, key = layout.first_lifted + LIFTED * slot, ROWS_A_SLOT * slot
    unit, power = slot % layout.units, layout.exponent[slot]
    least, most = box.low[slot] ** power, box.high[slot] ** power
    if layout.first_lifted > layout.first_cost:
        put(rows, base + RESISTANCE, layout.factor[slot] * least)
        put(rows, base + RESISTANCE + 1, layout.factor[slot] * most)
        put(rows, layout.first_cost + unit, -1.0)
        close(rows, -np.inf, 0.0, key + 3)
    if layout.least_cost[slot] > 0:
        put(rows, len(layout.switch) + unit, layout.least_cost[slot])
        put(rows, layout.first_cost + unit, -1.0)
        close(rows, -np.inf, 0.0, key + 7)
    if layout.area_column[slot] >= 0:
        put(rows, base + RESISTANCE, least)
        put(rows, base + RESISTANCE + 1, most)
        put(rows, layout.area_column[slot], -(layout.u[slot] ** power))
        close(rows, -np.inf, 0.0, key + 9)
    elif layout.conductance[slot] < np.inf:
        put(rows, base + RESISTANCE, least)
        put(rows, base + RESISTANCE + 1, most)
        put(rows, layout.switch[slot], -(layout.conductance[slot] ** power))
        close(rows, -np.inf, 0.0, key + 8)


@helper
def add_core_rows(layout: Layout, box: NodeBox, rows: SparseRows) -> None:
    """Write the rows whose coefficients depend on the box."""
    implied = layout.implied
    slots = len(layout.switch)
    for slot in range(slots):
        switch, base = layout.switch[slot], layout.first_lifted + LIFTED * slot
        if box.high[switch] == 0:
            continue
        least, most, key = box.low[slot], box.high[slot], ROWS_A_SLOT * slot
        put(rows, slot, 1.0)
        put(rows, switch, -least)
        put(rows, base + WEIGHT, least - most)
        close(rows, 0.0, 0.0, key)
        put(rows, base + WEIGHT, 1.0)
        put(rows, switch, -1.0)
        close(rows, -np.inf, 0.0, key + WEIGHT_ROW)

        # The duty times the mean approach is what the two moments leave of the span.
        put(rows, slot, (layout.glide[slot, 0] + layout.glide[slot, 1]) / 2 - layout.span[slot])
        for end in range(2):
            put(rows, base + APPROACH + end, least / 2)
            put(rows, base + APPROACH + 3 + end, most / 2)
            put(rows, base + MOMENT + end, layout.slope[slot, end])
        close(rows, -np.inf, 0.0, key + 2)

        _add_area_rows(layout, box, rows, slot)
        if box.low[switch] == 0 or layout.zoned[slot]:
            continue
        for end in range(3):
            if end == INLETS:
                if not implied[slot, SPLIT] and not implied[slot, SPLIT + 1]:
                    continue
                span = layout.span[slot]
            elif implied[slot, SPLIT + 1 - end]:
                continue
            else:
                span = layout.span[slot] - layout.glide[slot, 1 - end]
            put(rows, base + APPROACH + 3 + end, 1.0)
            if least > 0:
                put(rows, base + APPROACH + end, 1.0)
            else:
                put(rows, base + WEIGHT, -implied[slot, LEAST + end])
                span -= implied[slot, LEAST + end]
            for side in range(2):
                put(rows, layout.level[slot, side] + (end == 1 - side), layout.slope[slot, side])
            close(rows, span if least > 0 else -np.inf, span, key + 4 + end)

    cells = layout.first_free - layout.first_heat
    for number in range(cells):
        if (number + 1) % layout.boundaries == 0:
            continue
        key = ROWS_A_SLOT * slots + ROWS_A_CELL * number
        put(rows, layout.first_heat + number, 1.0)
        put(rows, layout.first_heat + number + 1, -1.0)
        for at in range(layout.cell_start[number], layout.cell_start[number + 1]):
            put(rows, layout.cell_member[at] // 2, 1.0)
        close(rows, 0.0, 0.0, key)
        branches, flow = 0, -1
        for at in range(layout.cell_start[number], layout.cell_start[number + 1]):
            slot, side = divmod(layout.cell_member[at], 2)
            if box.high[layout.switch[slot]] > 0 and implied[slot, SPLIT + side]:
                column = layout.first_lifted + LIFTED * slot + FLOW + side
                put(rows, column, layout.slope[slot, side] * box.low[slot])
                put(rows, column + 2, layout.slope[slot, side] * box.high[slot])
                branches, flow = branches + 1, layout.flow[slot, side]
        if branches:
            put(rows, flow, -1.0 * (flow >= 0))
            close(rows, -np.inf, 1.0 * (flow < 0), key + 1)
    key = ROWS_A_SLOT * slots + ROWS_A_CELL * cells
    add_enclosures(layout.relations, box.low, box.high, rows, key)
