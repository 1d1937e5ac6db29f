"""The second half of a move: bring every stream that an edit touched back to its load."""

from pyomo_hen.engine.anneal.chain import TOUCHED, Chain
from pyomo_hen.engine.anneal.draws import any_partner, any_place, below, uniform
from pyomo_hen.engine.anneal.trial import shift, shortfall
from pyomo_hen.engine.jit import helper, inlined

_LONGEST_REPAIR = 14


@inlined
def _lack(chain: Chain, p: int, stream: int) -> float:
    load = chain.loads[p, stream]
    return shortfall(load.heat, load.least, load.most, load.noise)


@inlined
def _new_unit(chain: Chain, stream: int, partner: int) -> int:
    """A unit to take up what a stream lacks: with `partner`, or else mostly with a utility."""
    status = chain.status[0]
    if partner < 0:
        partner = any_partner(chain, stream)
        utilities = len(chain.nodes) - status.streams
        if utilities and uniform(status) < 0.7:
            first = below(status, utilities)
            for step in range(utilities):
                partner = status.streams + (first + step) % utilities
                if chain.nodes[partner].is_cold != chain.nodes[stream].is_cold:
                    break
    end = partner if partner < status.streams and uniform(status) < 0.5 else stream
    via = chain.nodes[end].via if chain.nodes[end].changed == status.move else -1
    far = stream + partner - end
    also = chain.nodes[far].via if chain.nodes[far].changed == status.move else -1
    k = any_place(chain, stream, partner, via if via >= 0 and uniform(status) < 0.7 else -1, also)
    return -1 if k < 0 or chain.units[k].locked == status.move else k


@inlined
def _next_unit(chain: Chain, p: int, stream: int, lack: float) -> int:
    """Draw the unit that takes up a stream's lack, favouring those that end the repair."""
    status, node = chain.status[0], chain.nodes[stream]
    total, chosen, partner = 0.0, -1, -1
    if lack > 0:
        total = 0.15
        for index in range(status.touches):
            other = chain.lists[TOUCHED, index]
            if chain.nodes[other].is_cold != node.is_cold and _lack(chain, p, other) > 0:
                total += 0.7
                if uniform(status) * total < 0.7:
                    partner = other
    for slot in range(node.count):
        k = chain.members[stream, slot]
        unit, flow = chain.units[k], chain.flows[p, k]
        if unit.locked == status.move or (flow.q >= flow.q_max if lack > 0 else flow.q == 0):
            continue
        other, weight = unit.hot + unit.cold - stream, 1.0
        if k == node.via:
            continue
        if other >= status.streams:
            weight = 2.0
        elif _lack(chain, p, other) * lack > 0:
            weight = 5.0
        elif chain.nodes[other].count == 1:
            load = chain.loads[p, other]
            weight = 2.0 if load.least < load.most else 0.1 * (lack < 0)
        if weight < 5 and not chain.nodes[other].in_focus:
            weight *= 0.1
        if p > status.first_period and unit.changed == status.move:
            weight = 50.0  # the path that an earlier period took
        total += weight
        if uniform(status) * total < weight:
            chosen = k
    return _new_unit(chain, stream, partner) if chosen < 0 and lack > 0 else chosen


@helper
def repair(chain: Chain) -> bool:
    """Pass each imbalance from unit to unit, until it meets another or a utility.

    False if that fails in a network that had no violations, so that the move is not worth costing.
    """
    status = chain.status[0]
    random = status.random
    for p in range(status.first_period, status.last_period):
        status.random = random  # so that the periods tend to take one path
        steps = _LONGEST_REPAIR
        if status.violations and uniform(status) < 0.5:
            steps = below(status, 4)
        index, stuck = status.touches - 1, -1
        while index >= 0:
            stream = chain.lists[TOUCHED, index]
            lack = _lack(chain, p, stream)
            index -= 1
            if lack == 0:
                continue
            k = _next_unit(chain, p, stream, lack) if steps else -1
            if k >= 0:
                shift(chain, p, k, lack)
                index, steps, stuck = status.touches - 1, steps - 1, -1
            else:
                stuck = stream
        if stuck >= 0 and not status.violations:
            return False
        for index in range(status.touches):
            chain.nodes[chain.lists[TOUCHED, index]].via = -1
    return True
