"""The ways to split a node."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.borrow import borrow
from pyomo_hen.engine.jit import helper, outer
from pyomo_hen.engine.means import mean
from pyomo_hen.engine.model import EITHER, NEITHER
from pyomo_hen.engine.relations import error_of
from pyomo_hen.engine.tree.layout import (
    APPROACH,
    FLOW,
    LEAST,
    LIFTED,
    MOST,
    RESISTANCE,
    SPLIT,
    WEIGHT,
    Layout,
    NodeBox,
)

WHOLE = 1e-6
NARROWEST = 1e-9
MARGIN = 0.2  # of a duty's range, kept on each side of a split
_RELATION_WEIGHT = (
    0.3  # the share of the objective that a result's whole range is taken to be worth
)


class Choices(NamedTuple):
    """Splits of a box: which entry, where, and how far each child moves the LP's point.

    For a duty that is its envelope error, as a share of what the bound lacks of the cutoff.
    """

    entry: np.ndarray
    at: np.ndarray
    distance: np.ndarray  # [choice, child]


@helper
def _branch_fractions(layout: Layout, box: NodeBox, x: np.ndarray, fractions: np.ndarray) -> None:
    """Each slot's share of its streams' flows at `x`, scaled to use the whole flow."""
    for number in range(len(layout.cell_start) - 1):
        total, first = 0.0, layout.cell_start[number]
        if (
            first == layout.cell_start[number + 1]
            or not layout.free_mixing[layout.cell_member[first] // 2]
        ):
            continue
        for at in range(layout.cell_start[number], layout.cell_start[number + 1]):
            slot, side = divmod(layout.cell_member[at], 2)
            column = layout.first_lifted + LIFTED * slot + FLOW + side
            flow = box.low[slot] * x[column] + box.high[slot] * x[column + 2]
            fractions[slot, side] = max(flow, x[slot] / max(layout.span[slot], 1e-9), 1e-300)
            total += fractions[slot, side]
        for at in range(layout.cell_start[number], layout.cell_start[number + 1]):
            slot, side = divmod(layout.cell_member[at], 2)
            fractions[slot, side] /= total


@helper
def charged_for(layout: Layout, box: NodeBox, x: np.ndarray, slot: int) -> float:
    """What the relaxation charges for a slot's area."""
    if layout.first_lifted > layout.first_cost and layout.area_column[slot] < 0:
        return x[layout.first_cost + slot % layout.units]
    first, power = layout.first_lifted + LIFTED * slot + RESISTANCE, layout.exponent[slot]
    faces = box.low[slot] ** power * x[first] + box.high[slot] ** power * x[first + 1]
    return layout.worth[slot] * faces


@helper
def _envelope_error(
    layout: Layout, box: NodeBox, x: np.ndarray, fractions: np.ndarray, slot: int, slack: float
) -> float:
    """How much more the slot costs at `x` than the relaxation charges.

    One that it lets break EMAT or its most area is charged a share of the node's `slack`.
    """
    switch, base = layout.switch[slot], layout.first_lifted + LIFTED * slot
    duty, power = x[slot] / x[switch], layout.exponent[slot]
    a = b = shortfall = 0.0
    for end in range(2):
        other = 1 - end
        approach = layout.span[slot] - layout.glide[slot, other]
        if x[switch] < 1 - WHOLE:
            approach = x[base + APPROACH + 3 + end] / max(x[base + WEIGHT], 1e-12)
            if box.low[slot] > 0:
                approach = (x[base + APPROACH + end] + x[base + APPROACH + 3 + end]) / x[switch]
        else:
            approach -= layout.slope[slot, end] * x[layout.level[slot, end]]
            cell, flow = layout.level[slot, other], layout.flow[slot, other]
            level = x[cell + 1]
            if layout.implied[slot, SPLIT + other]:
                level = x[cell] + duty / fractions[slot, other] / (x[flow] if flow >= 0 else 1.0)
            approach -= layout.slope[slot, other] * level
            shortfall += max(layout.emat[slot, end] - approach, 0.0) / max(
                layout.implied[slot, MOST + end], 1e-3
            )
        a, b = b, max(approach, layout.implied[slot, LEAST + end], 1e-6)
    need = duty / mean(layout.mean[slot], a, b)
    shortfall += max(1 - layout.conductance[slot] / need, 0.0)
    true = x[switch] * layout.worth[slot] * need**power
    return max(true - charged_for(layout, box, x, slot), 0.0) + (true + 2 * slack) * shortfall


@helper
def _share_left(layout: Layout, box: NodeBox, column: int) -> float:
    width = box.high[column] - box.low[column]
    return width / layout.width[column] if width > NARROWEST * layout.size[column] else 0.0


@helper
def _add_variable_choices(
    layout: Layout, box: NodeBox, x: np.ndarray, scale: float, out: Choices, count: int
) -> int:
    """Splits of the integers that are fractional, and of the arguments of relations that are off.

    `scale` turns a relation's error, as a share of its result's range, into one of the slack.
    """
    entry, at, distance = out
    errors = layout.reals[:, 0]
    for column in range(layout.first_free, layout.first_cost):
        errors[column] = 0.0
    for number in range(len(layout.relations)):
        relation = layout.relations[number]
        error = error_of(relation, x)
        if error > 1e-8 * layout.size[relation.result] and relation.split != NEITHER:
            column = relation.a
            if relation.split == EITHER:
                wider = _share_left(layout, box, relation.b) > _share_left(layout, box, column)
                column = relation.b if wider else column
            errors[column] += error / max(layout.width[relation.result], error)
    for column in range(layout.first_free, layout.first_cost):
        low, high, part = box.low[column], box.high[column], x[column] - np.floor(x[column])
        if layout.whole[column] and WHOLE < part < 1 - WHOLE:
            at[count], distance[count, 0], distance[count, 1] = x[column], part, 1 - part
        elif errors[column] > 0 and _share_left(layout, box, column) > 0:
            point = min(max((x[column] - low) / (high - low), MARGIN), 1 - MARGIN)
            at[count] = low + (high - low) * point
            distance[count, 0] = distance[count, 1] = min(errors[column] * scale, 2.0)
        else:
            continue
        entry[count], count = column, count + 1
    return count


@outer
def list_choices(
    tables: Layout,
    box: NodeBox,
    x: np.ndarray,
    solved: bool,
    slack: float,
    magnitude: float,
    fractions: np.ndarray,
    out: Choices,
) -> int:
    """The splits that cut off `x`; failing those, one of the widest range that is left.

    Writes them to `out`, and the branches' shares of flow to `fractions`. Returns how many.
    """
    layout = borrow(tables)
    slots, count = len(layout.switch), 0
    entry, at, distance = out
    for k in range(slots, layout.first_heat):
        if solved and WHOLE < x[k] < 1 - WHOLE:
            entry[count], at[count], distance[count, 0], distance[count, 1] = k, 0.5, x[k], 1 - x[k]
            count += 1
    _branch_fractions(layout, box, x, fractions)
    widest, width = -1, NARROWEST
    for slot in range(slots):
        switch, low, high = layout.switch[slot], box.low[slot], box.high[slot]
        share = (high - low) / layout.size[slot]
        if box.high[switch] == 0 or share <= NARROWEST:
            continue
        if share > width and (x[slot] > 0 or not solved):
            widest, width = slot, share
        if solved and x[switch] > WHOLE and x[slot] > 0 and not layout.zoned[slot]:
            point = (x[slot] / x[switch] - low) / (high - low)
            # At either end of its range the envelope is exact, and a split gains nothing.
            error = _envelope_error(layout, box, x, fractions, slot, slack)
            if error > 0 and WHOLE < point < 1 - WHOLE:
                entry[count] = slot
                at[count] = low + (high - low) * min(max(point, MARGIN), 1 - MARGIN)
                distance[count, 0] = distance[count, 1] = min(error / slack, 2.0)
                count += 1
    if solved:
        count = _add_variable_choices(
            layout, box, x, _RELATION_WEIGHT * magnitude / slack, out, count
        )
    if count == 0:
        for number in range(0 if solved else 2 * len(layout.relations)):
            relation = layout.relations[number // 2]
            column = relation.b if number % 2 else relation.a
            if _share_left(layout, box, column) > width:
                widest, width = column, _share_left(layout, box, column)
        if widest >= 0:
            entry[0], at[0], count = widest, (box.low[widest] + box.high[widest]) / 2, 1
        for k in range(slots, layout.first_cost):
            if layout.whole[k] and box.low[k] < box.high[k] and (widest < 0 or not solved):
                entry[0], at[0], count = k, (box.low[k] + box.high[k]) / 2, 1
        distance[0, 0] = distance[0, 1] = 0.0
    return count


def split(layout: Layout, box: NodeBox, entry: int, at: float, upper: bool) -> NodeBox:
    """One of the two boxes that a choice makes."""
    low, high = box.low.copy(), box.high.copy()
    if layout.whole[entry]:
        at = math.floor(at) + upper
    if upper:
        low[entry] = max(low[entry], at)
        if entry < len(layout.switch):
            low[layout.switch[entry]] = 1.0
    else:
        high[entry] = min(high[entry], at)
    return NodeBox(low, high)
