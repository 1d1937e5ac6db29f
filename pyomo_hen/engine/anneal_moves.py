"""The annealer's moves: an edit of the network, then a repair of the balances it upset."""

import math

import numpy as np

from pyomo_hen.engine.anneal_chain import FOCUS, TOUCHED, Chain
from pyomo_hen.engine.anneal_jit import helper, inlined
from pyomo_hen.engine.anneal_trial import enlist, room, shift, shortfall, touch

_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
_LOW_BITS = np.uint64(11)
_LONGEST_REPAIR = 14


@helper
def uniform(status: np.record) -> float:
    """The next number of Knuth's 64-bit congruential generator, in [0, 1)."""
    status.random = status.random * _MULTIPLIER + _INCREMENT
    return np.int64(status.random >> _LOW_BITS) * 2.0**-53


@helper
def _below(status: np.record, count: int) -> int:
    return int(uniform(status) * count)


@inlined
def _any_unit(chain: Chain, stream: int) -> int:
    status, count = chain.status[0], chain.nodes[stream].count
    return chain.members[stream, _below(status, count)] if count else -1


@inlined
def _any_partner(chain: Chain, node: int) -> int:
    """A stream in focus, or a utility, of the other kind."""
    status, kind = chain.status[0], 1 - chain.nodes[node].is_cold
    count = status.cold_count if kind else status.hot_count
    return chain.choices[kind, _below(status, count)] if count else node


@helper
def _place(chain: Chain, one: int, two: int, stage: int) -> int:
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
        stage = 1 + _below(status, status.stages)
    return chain.places[pair, stage] if uniform(status) < 0.2 else -1


@helper
def _give(chain: Chain, k: int, source: int, share: float) -> None:
    """Plan to add to a unit a share of the duty of `source`, or with -1, of its own most."""
    status = chain.status[0]
    step = chain.plan[status.planned]
    step.unit, step.source, step.share = k, source, share
    status.planned += 1


@inlined
def carry_out(chain: Chain) -> None:
    """Make the planned changes, and keep the repair from undoing them."""
    status = chain.status[0]
    for index in range(status.planned):
        step = chain.plan[index]
        unit = chain.units[step.unit]
        if status.planned <= 4 or max(unit.hot, unit.cold) < status.streams:
            unit.locked = status.move
        for p in range(status.first_period, status.last_period):
            if step.source < 0:
                duty = chain.flows[p, step.unit].q_max
            elif chain.units[step.source].changed == status.move:
                duty = chain.flows[p, step.source].old_q
            else:
                duty = chain.flows[p, step.source].q
            shift(chain, p, step.unit, step.share * duty)


@helper
def _hand_over(chain: Chain, old: int, new: int, share: float) -> bool:
    if new < 0 or new == old:
        return False
    _give(chain, old, old, -share)
    _give(chain, new, old, share)
    return True


@inlined
def _in_stage(chain: Chain, k: int, stage: int) -> int:
    return chain.places[chain.pairs[chain.units[k].hot, chain.units[k].cold], stage]


@inlined
def _rewire(chain: Chain, stream: int, k: int) -> bool:
    """Give all or part of a unit's duty to a unit with another partner."""
    status, partner = chain.status[0], _any_partner(chain, stream)
    new = _place(chain, stream, partner, chain.units[k].stage if uniform(status) < 0.5 else -1)
    if new < 0:
        return False
    share, draw = 1.0, uniform(status)
    if draw < 0.3:
        share = uniform(status) ** 2
    elif draw < 0.6 and partner < status.streams and chain.nodes[partner].count:
        # Exactly what empties one of the partner's units.
        other, p = _any_unit(chain, partner), status.first_period
        if other != new and 0 < chain.flows[p, other].q < chain.flows[p, k].q:
            _give(chain, k, other, -1.0)
            return _hand_over(chain, other, new, 1.0)
    return _hand_over(chain, k, new, share)


@inlined
def _swap_partners(chain: Chain, stream: int, k: int) -> bool:
    """Two streams of one kind trade the partners of a unit each, or of all their units."""
    status, unit = chain.status[0], chain.units[k]
    partner = unit.hot + unit.cold - stream
    twin = _any_partner(chain, partner)
    if twin == stream or twin >= status.streams or not chain.nodes[twin].count:
        return False
    if uniform(status) < 0.2:
        own = chain.nodes[stream].count
        for slot in range(own + chain.nodes[twin].count):
            old = chain.members[stream, slot] if slot < own else chain.members[twin, slot - own]
            unit = chain.units[old]
            partner = unit.hot if chain.nodes[stream].is_cold else unit.cold
            new = chain.places[chain.pairs[twin if slot < own else stream, partner], unit.stage]
            if not _hand_over(chain, old, new, 1.0):
                return False
        return True
    j = _any_unit(chain, twin)
    other = chain.units[j]
    flip = uniform(status) < 0.5
    one = _place(chain, twin, partner, other.stage if flip else unit.stage)
    two = _place(chain, stream, other.hot + other.cold - twin, unit.stage if flip else other.stage)
    if uniform(status) < 0.5:
        one, two = two, one
    return min(one, two) >= 0 and _hand_over(chain, k, one, 1.0) and _hand_over(chain, j, two, 1.0)


@inlined
def _restage(chain: Chain, stream: int, k: int) -> bool:
    """Move a unit, or part of it, to another stage, or trade stages with a neighbour."""
    status, unit, draw = chain.status[0], chain.units[k], uniform(chain.status[0])
    if draw < 0.25:
        j = _any_unit(chain, stream)
        moved = _hand_over(chain, k, _in_stage(chain, k, chain.units[j].stage), 1.0)
        return moved and _hand_over(chain, j, _in_stage(chain, j, unit.stage), 1.0)
    stage = 1 + _below(status, status.stages - 1)
    stage += stage >= unit.stage
    if max(unit.hot, unit.cold) >= status.streams:
        stage = _below(status, status.stages + 2)
    if draw < 0.8:
        share = 1.0 if draw < 0.7 else uniform(status)
        return _hand_over(chain, k, _in_stage(chain, k, stage), share)
    return _push(chain, k, 1 if draw < 0.9 else -1, uniform(status) < 0.5)


@inlined
def _push(chain: Chain, k: int, way: int, whole_splits: bool) -> bool:
    """Move a unit one stage along, and ahead of it every unit that stands in its way."""
    status = chain.status[0]
    queue, done, count = chain.lists[2], 0, 1
    queue[0], chain.units[k].seen = k, -status.move
    while done < count:
        unit = chain.units[queue[done]]
        if not 1 <= unit.stage + way <= status.stages:
            return False
        done += 1
        for side in range(2):
            stream = unit.cold if side else unit.hot
            for slot in range(chain.nodes[stream].count):
                j = chain.members[stream, slot]
                ahead = (chain.units[j].stage - unit.stage) * way
                with_it = ahead == 1 or (ahead == 0 and (whole_splits or done > 1))
                if with_it and chain.units[j].seen != -status.move:
                    queue[count], chain.units[j].seen = j, -status.move
                    count += 1
    for index in range(count):
        j = queue[index]
        if not _hand_over(chain, j, _in_stage(chain, j, chain.units[j].stage + way), 1.0):
            return False
    return True


@inlined
def _resplit(chain: Chain, stream: int, k: int) -> bool:
    """Change the share of a stream that goes through one branch."""
    status, beside = chain.status[0], 0
    for slot in range(chain.nodes[stream].count):
        beside += chain.units[chain.members[stream, slot]].stage == chain.units[k].stage
    if beside < 2:
        return False
    enlist(chain, k)
    factor = math.exp((2 * uniform(status) - 1) ** 3)
    for p in range(status.first_period, status.last_period):
        if chain.nodes[stream].is_cold:
            chain.flows[p, k].cold_weight *= factor
        else:
            chain.flows[p, k].hot_weight *= factor
    return True


@inlined
def _mend_row(chain: Chain) -> bool:
    """Change one unit of a broken row by what the row lacks."""
    status = chain.status[0]
    limit = chain.limits[_below(status, len(chain.limits))]
    lack = shortfall(limit.total, limit.low, limit.high, limit.noise)
    if lack == 0 or limit.first == limit.last:
        return False
    entry = chain.entries[limit.first + _below(status, limit.last - limit.first)]
    k, amount = entry.unit, lack / entry.value
    if _in_stage(chain, k, chain.units[k].stage) < 0 or (amount < 0 and not chain.units[k].exists):
        return False
    if entry.period < 0:
        _give(chain, k, -1, uniform(status) ** 3 if amount > 0 else -1.0)
    elif chain.flows[entry.period, k].q_max > 0:
        status.first_period, status.last_period = entry.period, entry.period + 1
        _give(chain, k, -1, amount / chain.flows[entry.period, k].q_max)
    return True


@helper
def edit(chain: Chain) -> bool:
    """Make one random change. False if the one drawn does not apply."""
    status = chain.status[0]
    status.nudged, status.planned = -1, 0
    stream = chain.choices[FOCUS, _below(status, status.focus_count)]
    if status.faults and uniform(status) < 0.2:
        if len(chain.limits) and uniform(status) < 0.5:
            return _mend_row(chain)
        touch(chain, stream)
        return True
    k, draw = _any_unit(chain, stream), uniform(status)
    if status.last_period > 1 and uniform(status) < (0.7 if draw < 0.3 else 0.15):
        status.first_period = _below(status, status.last_period)
        status.last_period = status.first_period + 1
    if k < 0 or draw > 0.92:
        new = _place(chain, stream, _any_partner(chain, stream), _below(status, status.stages) + 1)
        if new >= 0:
            _give(chain, new, -1, 1.0 if uniform(status) < 0.2 else uniform(status) ** 3)
        return new >= 0
    if draw < 0.3:
        if status.free_splits and draw < 0.1:
            return _resplit(chain, stream, k)
        status.nudged = k
        _give(chain, k, k, chain.units[k].stride * (2 * uniform(status) - 1))
        return True
    if draw < 0.38:
        _give(chain, k, k, -1.0)
        return True
    if draw < 0.66:
        return _rewire(chain, stream, k)
    if draw < 0.78:
        return _swap_partners(chain, stream, k)
    return _restage(chain, stream, k)


@inlined
def _lack(chain: Chain, p: int, stream: int) -> float:
    load = chain.loads[p, stream]
    return shortfall(load.heat, load.least, load.most, load.noise)


@inlined
def _new_unit(chain: Chain, p: int, stream: int, partner: int) -> int:
    """A unit to take up what a stream lacks: with `partner`, or else mostly with a utility."""
    status = chain.status[0]
    if partner < 0:
        partner = _any_partner(chain, stream)
        utilities = len(chain.nodes) - status.streams
        if utilities and uniform(status) < 0.7:
            first = _below(status, utilities)
            for step in range(utilities):
                partner = status.streams + (first + step) % utilities
                if chain.nodes[partner].is_cold != chain.nodes[stream].is_cold:
                    break
    end = partner if partner < status.streams and uniform(status) < 0.5 else stream
    via = chain.nodes[end].via if chain.nodes[end].changed == status.move else -1
    stage = chain.units[via].stage if via >= 0 and uniform(status) < 0.7 else -1
    k = _place(chain, stream, partner, stage)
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
        total += weight
        if uniform(status) * total < weight:
            chosen = k
    return _new_unit(chain, p, stream, partner) if chosen < 0 and lack > 0 else chosen


@helper
def repair(chain: Chain) -> bool:
    """Pass each imbalance from unit to unit, until it meets another or a utility.

    False if that fails in a network that had no faults, so that the move is not worth costing.
    """
    status = chain.status[0]
    random = status.random
    for p in range(status.first_period, status.last_period):
        status.random = random  # so that the periods tend to take one path
        steps = _LONGEST_REPAIR
        if status.faults and uniform(status) < 0.5:
            steps = _below(status, 4)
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
        if stuck >= 0 and not status.faults:
            return False
        for index in range(status.touches):
            chain.nodes[chain.lists[TOUCHED, index]].via = -1
    return True
