"""The ways to split a node."""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.physics import mean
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

_WHOLE = 1e-6
_NARROWEST = 1e-9
_MARGIN = 0.2  # of a duty's range, kept on each side of a split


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
    for number in range(len(layout.cell_start) - 1 if layout.free_mixing else 0):
        total = 0.0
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
def _envelope_error(
    layout: Layout, box: NodeBox, x: np.ndarray, fractions: np.ndarray, slot: int, slack: float
) -> float:
    """How much more the slot costs at `x` than the relaxation charges.

    A branch that the relaxation lets break EMAT is charged a share of the node's `slack`.
    """
    switch, base = layout.switch[slot], layout.first_lifted + LIFTED * slot
    duty, power = x[slot] / x[switch], layout.exponent[slot]
    a = b = shortfall = 0.0
    for end in range(2):
        other = 1 - end
        approach = layout.span[slot] - layout.glide[slot, other]
        if x[switch] < 1 - _WHOLE:
            approach = x[base + APPROACH + 3 + end] / max(x[base + WEIGHT], 1e-12)
            if box.low[slot] > 0:
                approach = (x[base + APPROACH + end] + x[base + APPROACH + 3 + end]) / x[switch]
        else:
            approach -= layout.slope[slot, end] * x[layout.cell[slot, end]]
            cell = layout.cell[slot, other]
            split = layout.implied[slot, SPLIT + other]
            heat = x[cell] + duty / fractions[slot, other] if split else x[cell + 1]
            approach -= layout.slope[slot, other] * heat
            shortfall += max(layout.emat - approach, 0.0) / max(
                layout.implied[slot, MOST + end], 1e-3
            )
        a, b = b, max(approach, layout.implied[slot, LEAST + end], 1e-6)
    true = x[switch] * layout.factor[slot] * (duty / mean(layout.mean, a, b)) ** power
    if layout.first_lifted > layout.first_cost:
        charged = x[layout.first_cost + slot % layout.units]
    else:
        charged = box.low[slot] ** power * x[base + RESISTANCE]
        charged += box.high[slot] ** power * x[base + RESISTANCE + 1]
        charged *= layout.factor[slot]
    return max(true - charged, 0.0) + (true + 2 * slack) * shortfall


@compiled
def list_choices(
    layout: Layout,
    box: NodeBox,
    x: np.ndarray,
    solved: bool,
    slack: float,
    fractions: np.ndarray,
    out: Choices,
) -> int:
    """The splits that cut off `x`; failing those, one of the widest range that is left.

    Writes them to `out`, and the branches' shares of flow to `fractions`. Returns how many.
    """
    slots, count = len(layout.switch), 0
    entry, at, distance = out
    for k in range(slots, layout.first_heat):
        if solved and _WHOLE < x[k] < 1 - _WHOLE:
            entry[count], at[count], distance[count, 0], distance[count, 1] = k, 0.5, x[k], 1 - x[k]
            count += 1
    _branch_fractions(layout, box, x, fractions)
    widest, width = -1, _NARROWEST
    for slot in range(slots):
        switch, low, high = layout.switch[slot], box.low[slot], box.high[slot]
        share = (high - low) / layout.size[slot]
        if box.high[switch] == 0 or share <= _NARROWEST:
            continue
        if share > width and (x[slot] > 0 or not solved):
            widest, width = slot, share
        if solved and x[switch] > _WHOLE and x[slot] > 0:
            point = (x[slot] / x[switch] - low) / (high - low)
            # At either end of its range the envelope is exact, and a split gains nothing.
            error = _envelope_error(layout, box, x, fractions, slot, slack)
            if error > 0 and _WHOLE < point < 1 - _WHOLE:
                entry[count] = slot
                at[count] = low + (high - low) * min(max(point, _MARGIN), 1 - _MARGIN)
                distance[count, 0] = distance[count, 1] = min(error / slack, 2.0)
                count += 1
    if count == 0:
        if widest >= 0:
            entry[0], at[0], count = widest, (box.low[widest] + box.high[widest]) / 2, 1
        for k in range(slots, layout.first_heat):
            if box.low[k] < box.high[k] and (widest < 0 or not solved):
                entry[0], at[0], count = k, 0.5, 1
        distance[0, 0] = distance[0, 1] = 0.0
    return count


def split(layout: Layout, box: NodeBox, entry: int, at: float, upper: bool) -> NodeBox:
    """One of the two boxes that a choice makes."""
    low, high = box.low.copy(), box.high.copy()
    if entry >= len(layout.switch):
        (low if upper else high)[entry] = upper
    elif upper:
        low[entry], low[layout.switch[entry]] = max(low[entry], at), 1.0
    else:
        high[entry] = min(high[entry], at)
    return NodeBox(low, high)
