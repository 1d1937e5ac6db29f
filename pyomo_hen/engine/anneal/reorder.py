"""The annealer's edits of a path, which change no duty."""

import math

from pyomo_hen.engine.anneal.chain import Chain
from pyomo_hen.engine.anneal.draws import any_spot, below, uniform, unit_of_pair
from pyomo_hen.engine.anneal.spots import (
    AFTER,
    BY_RANK,
    DEEPEST,
    set_cell,
    slot_of,
    step_around,
    take_off_path,
)
from pyomo_hen.engine.anneal.trial import enter, room, save_unit, set_weight, touch, weight_of
from pyomo_hen.engine.jit import helper, inlined


@helper
def in_place_of(chain: Chain, old: int, giver: int, taker: int) -> int:
    """A candidate to stand where a unit does, once two streams have traded their whole paths."""
    unit, is_cold = chain.units[old], chain.nodes[giver].is_cold
    k = unit_of_pair(chain, chain.pairs[taker, unit.hot + unit.cold - giver], False)
    if k >= 0:
        own, other = chain.spots[k, is_cold], chain.spots[k, 1 - is_cold]
        own.way, own.anchor, own.rank = BY_RANK, old, math.inf
        own.join = chain.joins[giver, slot_of(chain, giver, old)] * chain.nodes[taker].free_splits
        other.way, other.anchor = AFTER, old
        set_cell(chain, k, is_cold, 0)
        set_cell(chain, k, 1 - is_cold, unit.hot_cell if is_cold else unit.cold_cell)
    return k


@inlined
def _trade(chain: Chain, stream: int, one: int, two: int) -> None:
    """Two units trade places, and with them the flows that pass."""
    members = chain.members[stream]
    j, k = members[one], members[two]
    save_unit(chain, j)
    save_unit(chain, k)
    members[one], members[two] = k, j
    for p in range(len(chain.flows)):
        weight = weight_of(chain, p, j, stream)
        set_weight(chain, p, j, stream, weight_of(chain, p, k, stream))
        set_weight(chain, p, k, stream, weight)


@inlined
def _rejoin(chain: Chain, stream: int, slot: int) -> None:
    """Open, shut, widen or narrow a split. Its branches may then use their rooms alike."""
    status = chain.status[0]
    touch(chain, stream)
    join = below(status, DEEPEST)
    chain.joins[stream, slot] = join + (join >= chain.joins[stream, slot])
    if uniform(status) < 0.5:
        first, last = step_around(chain, stream, slot)
        for each in range(first, last + 1):
            k = chain.members[stream, each]
            save_unit(chain, k)
            for p in range(len(chain.flows)):
                set_weight(chain, p, k, stream, 30 / max(room(chain, p, k), 1.0))


@helper
def reorder(chain: Chain, stream: int, k: int) -> bool:
    """Move a unit along one of its streams, or change how that stream splits."""
    status, node = chain.status[0], chain.nodes[stream]
    if node.count < 2:
        return False
    slot, draw = slot_of(chain, stream, k), uniform(status)
    if draw < 0.2:
        other = below(status, node.count - 1)
        _trade(chain, stream, slot, other + (other >= slot))
    elif draw < 0.55 and node.free_splits:
        _rejoin(chain, stream, 1 + below(status, node.count - 1))
    else:
        save_unit(chain, k)
        take_off_path(chain, stream, slot)
        any_spot(chain, k, stream, -1, -1)
        enter(chain, k, stream)
    return True
