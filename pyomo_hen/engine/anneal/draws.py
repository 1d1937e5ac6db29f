"""Random choices inside a chain: numbers, units, partners and places."""

import numpy as np

from pyomo_hen.engine.anneal.chain import Chain
from pyomo_hen.engine.anneal.trial import room
from pyomo_hen.engine.jit import helper, inlined

_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
_LOW_BITS = np.uint64(11)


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
def any_place(chain: Chain, one: int, two: int, stage: int) -> int:
    """The unit between two nodes in a stage, or else in any that has room; -1 for none."""
    status, pair = chain.status[0], chain.pairs[one, two]
    if max(one, two) >= status.streams:
        at_end = max(chain.places[pair, 0], chain.places[pair, status.stages + 1])
        if at_end >= 0 and (chain.places[pair, 1] < 0 or uniform(status) < 0.4):
            return at_end
    for _ in range(3):
        k = chain.places[pair, stage] if stage >= 0 else -1
        if k >= 0 and room(chain, status.first_period, k) > -1e-8:
            return k
        stage = 1 + below(status, status.stages)
    return chain.places[pair, stage] if uniform(status) < 0.2 else -1
