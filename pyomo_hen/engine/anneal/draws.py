"""Random choices inside a chain: numbers, units, partners and places."""

import math

import numpy as np

from pyomo_hen.engine.anneal.chain import Chain
from pyomo_hen.engine.anneal.spots import (
    AFTER,
    AFTER_STEP,
    BEFORE_STEP,
    BESIDE,
    BESIDE_STEP,
    set_cell,
    step_around,
)
from pyomo_hen.engine.anneal.trial import room
from pyomo_hen.engine.jit import helper, inlined

_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
_LOW_BITS = np.uint64(11)
# Shares of the places drawn on paths: a unit that is there already, a utility at its stream's end,
# a spot by temperature, and a new branch.
_PRESENT_SHARE, _END_SHARE, _ALIKE_SHARE, _BESIDE_SHARE = 0.15, 0.4, 0.9, 0.45


@helper
def uniform(status: np.record) -> float:
    """The next number of Knuth's 64-bit congruential generator, in [0, 1)."""
    status.random = status.random * _MULTIPLIER + _INCREMENT
    return np.int64(status.random >> _LOW_BITS) * 2.0**-53


@helper
def below(status: np.record, count: int) -> int:
    return int(uniform(status) * count)


@inlined
def any_unit(chain: Chain, stream: int) -> int:
    status, count = chain.status[0], chain.nodes[stream].count
    return chain.members[stream, below(status, count)] if count else -1


@inlined
def any_partner(chain: Chain, node: int) -> int:
    """A stream in focus, or a utility, of the other kind."""
    status, kind = chain.status[0], 1 - chain.nodes[node].is_cold
    count = status.cold_count if kind else status.hot_count
    return chain.choices[kind, below(status, count)] if count else node


@helper
def any_spot(chain: Chain, k: int, stream: int, near: int, also: int) -> None:
    """Choose where a unit goes on one path: by one of two others, if that is on it.

    Else it goes where the stream is about as warm as `near`'s partner, or anywhere.
    """
    status, node = chain.status[0], chain.nodes[stream]
    spot, slot = chain.spots[k, node.is_cold], below(status, node.count)
    cells = chain.cells[node.buffer, status.first_period]
    level, least, is_given = math.nan, math.inf, False
    if near >= 0 and uniform(status) < _ALIKE_SHARE:
        unit = chain.units[near]
        other, cell = (unit.cold, unit.cold_cell) if node.is_cold else (unit.hot, unit.hot_cell)
        level = chain.cells[chain.nodes[other].buffer, status.first_period, other, cell].inlet
    for each in range(node.count):
        j = chain.members[stream, each]
        if j in (near, also):
            slot, is_given = each, True
            break
        if abs(cells[stream, each].inlet - level) < least:
            slot, least = each, abs(cells[stream, each].inlet - level)
    spot.anchor = chain.members[stream, slot] if node.count else -1
    spot.way = below(status, 2)
    if node.free_splits and uniform(status) < _BESIDE_SHARE:
        spot.way = BESIDE
    if uniform(status) < (0.1 if is_given else 0.6):
        spot.way += BEFORE_STEP
    # Until the move is costed, its cell is one that has about its inlet.
    if node.count and not (is_given and spot.way < BEFORE_STEP):
        first, last = step_around(chain, stream, slot)
        if spot.way == AFTER or spot.way == AFTER_STEP:
            slot = 1 + (slot if spot.way == AFTER else last)
        elif spot.way == BEFORE_STEP or spot.way == BESIDE_STEP:
            slot = first
    set_cell(chain, k, node.is_cold, slot)


@helper
def _spare_unit(chain: Chain, pair: int) -> int:
    """In a retrofit, a new unit or an idle one, which is likelier with fewer changes."""
    status, chosen, total, has_new = chain.status[0], -1, 0.0, False
    for number in range(status.stages + 2):
        k = chain.places[pair, number]
        if k < 0 or chain.units[k].exists or chain.units[k].placed == status.move:
            continue
        owner = chain.units[k].group
        if has_new if owner < 0 else chain.owners[owner].in_use >= 0:
            continue
        weight = 1.0 if owner < 0 else 3.0 / (1 + chain.variants[k].changes) ** 3
        total, has_new = total + weight, has_new or owner < 0
        chosen = k if uniform(status) * total < weight else chosen
    if chosen >= 0:
        chain.units[chosen].placed = status.move
    return chosen


@helper
def unit_of_pair(chain: Chain, pair: int, exists: bool) -> int:
    """On paths, any of a pair's units, or a candidate that this move may still use; -1 for none."""
    status, chosen, count = chain.status[0], -1, 0
    if len(chain.owners) and not exists:
        return _spare_unit(chain, pair)
    for number in range(status.stages + 2):
        k = chain.places[pair, number]
        if k < 0 or chain.units[k].exists != exists:
            continue
        if exists:
            count += 1
            chosen = k if count == 1 or uniform(status) * count < 1 else chosen
        elif chain.units[k].placed != status.move:
            chain.units[k].placed = status.move
            return k
    return chosen


@helper
def new_on_paths(chain: Chain, one: int, two: int, near: int, also: int) -> int:
    """A candidate between two nodes, with spots at which it has room; -1 for none."""
    status, k = chain.status[0], unit_of_pair(chain, chain.pairs[one, two], False)
    if k < 0:
        return k
    if max(one, two) >= status.streams and uniform(status) < _END_SHARE:
        node = chain.nodes[min(one, two)]
        spot = chain.spots[k, node.is_cold]
        spot.way, spot.anchor = AFTER_STEP, -1
        set_cell(chain, k, node.is_cold, node.count)
        return k
    for attempt in range(4):
        for stream in (one, two):
            if stream < status.streams:
                any_spot(chain, k, stream, near if attempt < 3 else -1, also if attempt < 2 else -1)
        if room(chain, status.first_period, k) > -1e-8:
            return k
    return k if uniform(status) < 0.2 else -1


@helper
def any_place(chain: Chain, one: int, two: int, near: int, also: int) -> int:
    """A unit between two nodes by the unit `near`, or else wherever it has room; -1 for none.

    On paths it can `also` be by another unit, on its other stream.
    """
    status, pair = chain.status[0], chain.pairs[one, two]
    if status.on_paths:
        k = unit_of_pair(chain, pair, True) if uniform(status) < _PRESENT_SHARE else -1
        return (
            k if k >= 0 and k != near and k != also else new_on_paths(chain, one, two, near, also)
        )
    stage = chain.units[near].stage if near >= 0 else 1 + below(status, status.stages)
    if max(one, two) >= status.streams:
        at_end = max(chain.places[pair, 0], chain.places[pair, status.stages + 1])
        if at_end >= 0 and (chain.places[pair, 1] < 0 or uniform(status) < 0.4):
            return at_end
    for _ in range(3):
        k = chain.places[pair, stage]
        if k >= 0 and room(chain, status.first_period, k) > -1e-8:
            return k
        stage = 1 + below(status, status.stages)
    return chain.places[pair, stage] if uniform(status) < 0.2 else -1
