"""The ways to split a node, and which of them have paid so far."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.layout import APPROACH, FLOW, LIFTED, RESISTANCE, WEIGHT, Box, Layout
from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.physics import mean
from pyomo_hen.engine.propagate import LEAST, MOST, SPLIT
from pyomo_hen.engine.sparse import Rows

_WHOLE = 1e-6
_NARROWEST = 1e-9
_MARGIN = 0.2  # of a duty's range, kept on each side of a split


class Choices(NamedTuple):
    """Splits of a box: which entry, where, and how far each child moves the LP's point."""

    entry: np.ndarray
    at: np.ndarray
    distance: np.ndarray  # [choice, child]


@helper
def _branch_fractions(layout: Layout, box: Box, x: np.ndarray, fractions: np.ndarray) -> None:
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
    layout: Layout, box: Box, facts: np.ndarray, x: np.ndarray, fractions: np.ndarray, slot: int
) -> float:
    """How much more the slot costs at `x` than the relaxation charges."""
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
            split = facts[slot, SPLIT + other]
            heat = x[cell] + duty / fractions[slot, other] if split else x[cell + 1]
            approach -= layout.slope[slot, other] * heat
            shortfall += max(layout.emat - approach, 0.0) / max(facts[slot, MOST + end], 1e-3)
        a, b = b, max(approach, facts[slot, LEAST + end], 1e-6)
    true = x[switch] * layout.factor[slot] * (duty / mean(layout.mean, a, b)) ** power
    if layout.first_lifted > layout.first_cost:
        charged = x[layout.first_cost + slot % layout.units]
    else:
        charged = box.low[slot] ** power * x[base + RESISTANCE]
        charged += box.high[slot] ** power * x[base + RESISTANCE + 1]
        charged *= layout.factor[slot]
    return max(true - charged, 0.0) + true * shortfall


@compiled
def list_choices(
    layout: Layout,
    shared: Rows,
    box: Box,
    facts: np.ndarray,
    x: np.ndarray,
    solved: bool,
    fractions: np.ndarray,
    out: Choices,
) -> int:
    """The splits that cut off `x`; failing those, one of the widest range that is left.

    Writes them to `out`, and the branches' shares of flow to `fractions`. Returns how many.
    """
    slots, count = len(layout.switch), 0
    entry, at, distance = out
    for k in range(slots if solved else len(box.low), len(box.low)):
        value, row = 0.0, k - layout.first_cost
        if k < layout.first_heat:
            value = x[k]
        elif row >= 0 and shared.key[row]:
            for term in range(shared.start[row], shared.start[row + 1]):
                value += x[shared.index[term]]
        part = value - math.floor(value)
        if _WHOLE < part < 1 - _WHOLE and box.low[k] < value < box.high[k]:
            entry[count], at[count] = k, value
            distance[count, 0], distance[count, 1] = part, 1 - part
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
            error = _envelope_error(layout, box, facts, x, fractions, slot)
            if error > 0 and _WHOLE < point < 1 - _WHOLE:
                entry[count] = slot
                at[count] = low + (high - low) * min(max(point, _MARGIN), 1 - _MARGIN)
                distance[count, 0] = distance[count, 1] = error
                count += 1
    if count == 0:
        if widest >= 0:
            entry[0], at[0], count = widest, (box.low[widest] + box.high[widest]) / 2, 1
        for k in range(slots, layout.first_heat):
            if box.low[k] < box.high[k] and (widest < 0 or not solved):
                entry[0], at[0], count = k, 0.5, 1
        distance[0, 0] = distance[0, 1] = 0.0
    return count


def split(layout: Layout, box: Box, entry: int, at: float, upper: bool) -> Box:
    """One of the two boxes that a choice makes."""
    low, high = box.low.copy(), box.high.copy()
    is_duty = entry < len(layout.switch)
    if upper:
        low[entry] = max(low[entry], at if is_duty else math.ceil(at))
        if is_duty:
            low[layout.switch[entry]] = 1.0
    else:
        high[entry] = min(high[entry], at if is_duty else math.floor(at))
    return Box(low, high)


class Pseudocosts:
    """The mean rise of the bound per unit of distance, for each entry and child."""

    def __init__(self, entries: int, slots: int) -> None:
        self.total, self.count = np.zeros((entries, 2)), np.zeros(entries)
        self._slots = slots

    def learn(self, entry: int, distance: np.ndarray, gains: list[float]) -> None:
        if distance[0] > 0:
            for child in range(2):
                # A tiny distance says little, and must not swamp the mean.
                least = 0.05 if entry >= self._slots else 0.2 * gains[child]
                self.total[entry, child] += gains[child] / max(float(distance[child]), least)
            self.count[entry] += 1

    def ranked(self, choices: Choices, slack: float) -> list[int]:
        """Positions of the choices, the most promising first."""
        count = self.count[choices.entry, None]
        prior = np.where(choices.entry < self._slots, 0.5, 0.5 * slack)[:, None]
        rates = np.where(count > 0, self.total[choices.entry] / np.maximum(count, 1), prior)
        gains = np.minimum(rates * choices.distance, slack)
        return np.argsort(-score(gains[:, 0], gains[:, 1], slack), kind="stable").tolist()


def score(down: np.ndarray | float, up: np.ndarray | float, slack: float) -> np.ndarray:
    """The worth of a split that raises its children's bounds by these amounts."""
    return np.multiply(down + 0.01 * slack, up + 0.01 * slack)
