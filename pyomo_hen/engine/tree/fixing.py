"""Reduced-cost fixing: cutting off the parts of a box where the LP's duals pass the cutoff.

At any network the objective is at least the dual bound, plus each column's reduced cost times
its distance from its bound, plus each row's dual times its slack. No such excess is negative.
"""

import numpy as np

from pyomo_hen.engine.borrow import borrow
from pyomo_hen.engine.jit import helper, outer
from pyomo_hen.engine.tree.envelope import HIGH, LOW, ROWS_A_SLOT, WEIGHT_ROW
from pyomo_hen.engine.tree.layout import LIFTED, RESISTANCE, WEIGHT, Layout, NodeBox
from pyomo_hen.engine.tree.lp import Packed


@helper
def _excess(packed: Packed, column: int, value: float) -> float:
    """What a column adds to the bound at this scaled value."""
    k = packed.position[column]
    if k < 0:
        return 0.0
    return packed.reduced[k] * (value - packed.table[LOW if packed.reduced[k] > 0 else HIGH, k])


@helper
def _excess_on_face(layout: Layout, box: NodeBox, packed: Packed, slot: int, face: int) -> float:
    """What a slot adds at least, if it works at its least or its most duty."""
    base, duty = layout.first_lifted + LIFTED * slot, box.high[slot] if face else box.low[slot]
    total = _excess(packed, layout.switch[slot], 1.0) + _excess(packed, base + WEIGHT, 1.0 * face)
    total += _excess(packed, slot, duty / layout.size[slot])
    # A resistance is scaled by its value at the widest approaches, which is its least.
    k = packed.position[base + RESISTANCE + face]
    return total + (0.999 * max(packed.reduced[k], 0.0) if k >= 0 else 0.0)


@outer
def fix_by_reduced_costs(
    tables: Layout, box: NodeBox, packed: Packed, keys: np.ndarray, duals: np.ndarray, slack: float
) -> None:
    """Tighten the box to where the excess is within `slack`. `keys` are the unpacked rows'.

    A slot's columns move together: it is off, or on the line between its two faces.
    """
    layout = borrow(tables)
    slots, row_duals = len(layout.switch), layout.reals[:, 0]
    for slot in range(slots):
        row_duals[slot] = 0.0
    for row in range(len(duals)):
        slot, part = divmod(keys[packed.rows.key[row]], ROWS_A_SLOT)
        if 0 <= slot < slots and part == WEIGHT_ROW:
            row_duals[slot] = max(-duals[row], 0.0)  # this row's scale is exactly 1
    for slot in range(slots):
        switch, weight = layout.switch[slot], layout.first_lifted + LIFTED * slot + WEIGHT
        if box.high[switch] == 0:
            continue
        at_low = _excess_on_face(layout, box, packed, slot, 0) + row_duals[slot]
        at_high = _excess_on_face(layout, box, packed, slot, 1)
        least, width = box.low[slot], box.high[slot] - box.low[slot]
        if min(at_low, at_high) > slack:
            box.high[switch] = 0.0
        elif max(at_low, at_high) > slack:
            edge = least + width * (slack - at_low) / (at_high - at_low)
            (box.low if at_low > slack else box.high)[slot] = min(edge, box.high[slot])
        off = _excess(packed, switch, 0.0) + _excess(packed, weight, 0.0)
        if off + _excess(packed, slot, 0.0) > slack:
            box.low[switch] = 1.0
    for column in range(slots, layout.first_cost):
        k = packed.position[column]
        if k < 0 or packed.reduced[k] == 0:
            continue
        rate, size = packed.reduced[k], layout.size[column]
        edge = (packed.table[LOW if rate > 0 else HIGH, k] + slack / rate) * size
        if layout.whole[column]:
            edge = np.floor(edge + 1e-9) if rate > 0 else np.ceil(edge - 1e-9)
        if rate > 0:
            box.high[column] = min(box.high[column], edge)
        else:
            box.low[column] = max(box.low[column], edge)
