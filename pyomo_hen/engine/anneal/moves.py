"""The annealer's edits of a network. The balances that they upset are repaired afterwards."""

import math

from pyomo_hen.engine.anneal.chain import COSTED, FOCUS, VARIABLE, Chain
from pyomo_hen.engine.anneal.draws import (
    any_partner,
    any_place,
    any_spot,
    any_unit,
    below,
    new_on_paths,
    uniform,
    unit_of_pair,
)
from pyomo_hen.engine.anneal.reorder import in_place_of, reorder
from pyomo_hen.engine.anneal.rows import set_variable, value_after
from pyomo_hen.engine.anneal.spots import AFTER, set_cell, slot_of, step_around
from pyomo_hen.engine.anneal.trial import save_unit, set_weight, shift, shortfall, touch, weight_of
from pyomo_hen.engine.jit import helper, inlined
from pyomo_hen.engine.model import MOST_LOAD

# Where each kind of edit ends in a uniform draw. The rest add a unit.
_RESPLIT, _PERTURB, _DROP, _REWIRE, _SWAP, _RESTAGE = 0.1, 0.3, 0.38, 0.66, 0.78, 0.92
_VARIABLE_SHARE = 0.1  # of the edits, where the user has variables
_REFIT_SHARE = 0.3  # of the edits of an existing unit


@helper
def _plan(chain: Chain, k: int, source: int, share: float) -> None:
    """Plan to add to a unit a share of the duty of `source`, or with -1, of its own most."""
    status = chain.status[0]
    step = chain.plan[status.planned]
    step.unit, step.source, step.share = k, source, share
    status.planned += 1


@inlined
def apply_plan(chain: Chain) -> None:
    """Make the planned changes, and keep the repair from undoing them."""
    status = chain.status[0]
    for index in range(status.planned):
        step = chain.plan[index]
        unit = chain.units[step.unit]
        # After an edit of many units, their heaters and coolers take up the difference.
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
def _transfer(chain: Chain, old: int, new: int, share: float) -> bool:
    if new < 0 or new == old:
        return False
    _plan(chain, old, old, -share)
    _plan(chain, new, old, share)
    return True


@inlined
def _in_stage(chain: Chain, k: int, stage: int) -> int:
    return chain.places[chain.pairs[chain.units[k].hot, chain.units[k].cold], stage]


@inlined
def _rewire(chain: Chain, stream: int, k: int) -> bool:
    """Give all or part of a unit's duty to a unit with another partner."""
    status, partner = chain.status[0], any_partner(chain, stream)
    near = k if uniform(status) < (0.85 if status.on_paths else 0.5) else -1
    draw, p = uniform(status), status.first_period
    other = any_unit(chain, partner) if 0.3 <= draw < 0.6 and partner < status.streams else -1
    new = any_place(chain, stream, partner, near, other)
    if new < 0:
        return False
    if other >= 0 and other != new and 0 < chain.flows[p, other].q < chain.flows[p, k].q:
        # Exactly what empties one of the partner's units.
        _plan(chain, k, other, -1.0)
        return _transfer(chain, other, new, 1.0)
    return _transfer(chain, k, new, uniform(status) ** 2 if draw < 0.3 else 1.0)


@inlined
def _swap_partners(chain: Chain, stream: int, k: int) -> bool:
    """Two streams of one kind trade the partners of a unit each, or of all their units."""
    status, unit = chain.status[0], chain.units[k]
    partner = unit.hot + unit.cold - stream
    peer = any_partner(chain, partner)
    if peer == stream or peer >= status.streams or not chain.nodes[peer].count:
        return False
    if uniform(status) < 0.2:
        own = chain.nodes[stream].count
        for slot in range(own + chain.nodes[peer].count):
            old = chain.members[stream, slot] if slot < own else chain.members[peer, slot - own]
            unit = chain.units[old]
            partner = unit.hot if chain.nodes[stream].is_cold else unit.cold
            taker = peer if slot < own else stream
            if status.on_paths:
                new = in_place_of(chain, old, stream + peer - taker, taker)
            else:
                new = chain.places[chain.pairs[taker, partner], unit.stage]
            if not _transfer(chain, old, new, 1.0):
                return False
        return True
    j = any_unit(chain, peer)
    other = chain.units[j]
    near, also = (j, k) if uniform(status) < 0.5 else (k, j)
    one = any_place(chain, peer, partner, near, also)
    two = any_place(chain, stream, other.hot + other.cold - peer, also, near)
    if uniform(status) < 0.5:
        one, two = two, one
    return min(one, two) >= 0 and _transfer(chain, k, one, 1.0) and _transfer(chain, j, two, 1.0)


@inlined
def _restage(chain: Chain, stream: int, k: int) -> bool:
    """Move a unit, or part of it, to another stage, or trade stages with a neighbour."""
    status, unit, draw = chain.status[0], chain.units[k], uniform(chain.status[0])
    if draw < 0.25:
        j = any_unit(chain, stream)
        if j == k:
            j = any_unit(chain, stream)
        moved = _transfer(chain, k, _in_stage(chain, k, chain.units[j].stage), 1.0)
        return moved and _transfer(chain, j, _in_stage(chain, j, unit.stage), 1.0)
    stage = 1 + below(status, status.stages - 1)
    stage += stage >= unit.stage
    if max(unit.hot, unit.cold) >= status.streams:
        stage = below(status, status.stages + 2)
    if draw < 0.8:
        share = 1.0 if draw < 0.7 else uniform(status)
        return _transfer(chain, k, _in_stage(chain, k, stage), share)
    return _push(chain, k, 1 if draw < 0.9 else -1, uniform(status) < 0.5)


@inlined
def _divide(chain: Chain, stream: int, k: int) -> bool:
    """On paths, give a unit's duty or part of it to a new one between the same two nodes."""
    status, unit = chain.status[0], chain.units[k]
    new = new_on_paths(chain, unit.hot, unit.cold, -1, -1)
    if new >= 0 and uniform(status) < 0.6:  # the two parts stay together on this stream
        any_spot(chain, new, stream, k, -1)
        return _transfer(chain, k, new, uniform(status))
    return _transfer(chain, k, new, 1.0 if uniform(status) < 0.5 else uniform(status))


@inlined
def _refit(chain: Chain, k: int) -> bool:
    """Let an existing unit use its area, or make it another of its variants."""
    status, unit = chain.status[0], chain.units[k]
    if uniform(status) < 0.3 and unit.installed > 0:
        _plan(chain, k, k, (unit.installed / unit.area - 1) * uniform(status))
        return True
    owner, j, same_pair = chain.owners[unit.group], k, uniform(status) < 0.6
    for _ in range(20):
        j = chain.siblings[owner.first + below(status, owner.last - owner.first)]
        if j != k and same_pair == (
            chain.units[j].hot == unit.hot and chain.units[j].cold == unit.cold
        ):
            break
    other = chain.units[j]
    if j == k or _in_stage(chain, j, other.stage) < 0:
        return False
    other.placed, may_move = status.move, chain.variants[j].moved or chain.variants[k].moved
    for is_cold in range(2):
        stream, was = (other.cold, unit.cold) if is_cold else (other.hot, unit.hot)
        if stream == was and stream < status.streams and not (may_move and uniform(status) < 0.6):
            spot = chain.spots[j, is_cold]
            spot.way, spot.anchor = AFTER, k
            set_cell(chain, j, is_cold, unit.cold_cell if is_cold else unit.hot_cell)
        elif stream < status.streams:
            any_spot(chain, j, stream, -1, -1)
    _transfer(chain, k, j, 1.0)
    if unit.area > other.area_max:
        _plan(chain, j, k, (other.area_max / unit.area - 1) * uniform(status))
    elif uniform(status) < 0.6:
        _plan(chain, j, k, uniform(status) ** 2 - 0.3 * (other.area_max == other.installed))
    return True


@inlined
def _push(chain: Chain, k: int, way: int, whole_splits: bool) -> bool:
    """Move a unit one stage along, and ahead of it every unit that stands in its way."""
    status = chain.status[0]
    queue, done, count = chain.lists[COSTED], 0, 1  # that list is free until the move is costed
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
        if not _transfer(chain, j, _in_stage(chain, j, chain.units[j].stage + way), 1.0):
            return False
    return True


@inlined
def _resplit(chain: Chain, stream: int, k: int) -> bool:
    """Change the share of a stream that goes through one branch."""
    status, beside = chain.status[0], 0
    if status.on_paths:
        first, last = step_around(chain, stream, slot_of(chain, stream, k))
        beside = last - first + 1
    else:
        for slot in range(chain.nodes[stream].count):
            beside += chain.units[chain.members[stream, slot]].stage == chain.units[k].stage
    if beside < 2 or not chain.nodes[stream].free_splits:
        return False
    save_unit(chain, k)
    factor = math.exp((2 * uniform(status) - 1) ** 3)
    for p in range(status.first_period, status.last_period):
        set_weight(chain, p, k, stream, factor * weight_of(chain, p, k, stream))
    return True


@inlined
def _has_fixed_duty(chain: Chain, k: int) -> bool:
    """Whether a unit alone serves a stream with a set load, so that its duty cannot move."""
    status = chain.status[0]
    for stream in (chain.units[k].hot, chain.units[k].cold):
        if stream < status.streams and chain.nodes[stream].count == 1 and not status.violations:
            load = chain.loads[status.first_period, stream]
            if load.least == load.most:
                return True
    return False


@inlined
def _satisfy_row(chain: Chain) -> bool:
    """Change one unit or variable of a violated row by what the row lacks."""
    status = chain.status[0]
    limit = chain.rows[below(status, len(chain.rows))]
    lack = shortfall(limit.total, limit.low, limit.high, limit.noise)
    if lack == 0 or limit.first == limit.last:
        return False
    entry = chain.entries[limit.first + below(status, limit.last - limit.first)]
    k, amount = entry.unit, lack / entry.value
    if entry.period == VARIABLE:
        set_variable(chain, k, value_after(chain.variables[k], amount))
        return True
    hot, cold = chain.units[k].hot, chain.units[k].cold
    if status.on_paths and amount > 0:
        k = any_place(chain, hot, cold, -1, -1)
    elif status.on_paths:
        k = unit_of_pair(chain, chain.pairs[hot, cold], True)
    if k < 0 or _in_stage(chain, k, chain.units[k].stage) < 0:
        return False
    if amount < 0 and not chain.units[k].exists:
        return False
    if entry.period < 0:
        _plan(chain, k, -1, uniform(status) ** 3 if amount > 0 else -1.0)
    elif chain.flows[entry.period, k].q_max > 0:
        status.first_period, status.last_period = entry.period, entry.period + 1
        _plan(chain, k, -1, amount / chain.flows[entry.period, k].q_max)
    return True


@inlined
def _move_variable(chain: Chain) -> bool:
    """Step a variable, send it to a bound, or let it take the place of a unit on its stream."""
    status = chain.status[0]
    j, draw = below(status, len(chain.variables)), uniform(status)
    variable = chain.variables[j]
    step = (variable.high - variable.low) * (2 * uniform(status) - 1)
    if variable.is_data and draw < 0.3:
        free = below(status, len(chain.free_streams))
        p, stream = divmod(chain.free_streams[free], status.streams)
        k, rate = any_unit(chain, stream), chain.data[free, MOST_LOAD, j]
        if k < 0 or rate == 0:
            return False
        step = -chain.flows[p, k].q / rate
        _plan(chain, k, k, -1.0)
    elif draw < 0.45:
        step *= 1e3
    else:
        step, status.stepped = step * variable.step_size, j
    value = value_after(variable, step)
    if value == variable.value:
        return False
    set_variable(chain, j, value)
    return True


@helper
def edit(chain: Chain) -> bool:
    """Make one random change. False if the one drawn does not apply."""
    status = chain.status[0]
    status.perturbed, status.stepped, status.planned = -1, -1, 0
    if len(chain.variables) and uniform(status) < _VARIABLE_SHARE:
        return _move_variable(chain)
    stream = chain.choices[FOCUS, below(status, status.focus_count)]
    if status.violations and uniform(status) < 0.2:
        if len(chain.rows) and uniform(status) < 0.5:
            return _satisfy_row(chain)
        touch(chain, stream)
        return True
    k, draw = any_unit(chain, stream), uniform(status)
    if status.last_period > 1 and uniform(status) < (0.7 if draw < _PERTURB else 0.15):
        status.first_period = below(status, status.last_period)
        status.last_period = status.first_period + 1
    if k < 0 or draw > _RESTAGE:
        new = any_place(chain, stream, any_partner(chain, stream), -1, -1)
        if new >= 0:
            _plan(chain, new, -1, 1.0 if uniform(status) < 0.2 else uniform(status) ** 3)
        return new >= 0
    if len(chain.owners) and chain.units[k].group >= 0 and uniform(status) < _REFIT_SHARE:
        return _refit(chain, k)
    if draw < _PERTURB:
        if status.free_splits and draw < _RESPLIT:
            return _resplit(chain, stream, k)
        if _has_fixed_duty(chain, k):
            return False
        status.perturbed = k
        _plan(chain, k, k, chain.units[k].step_size * (2 * uniform(status) - 1))
        return True
    if draw < _DROP:
        _plan(chain, k, k, -1.0)
        return True
    if draw < _REWIRE:
        return _rewire(chain, stream, k)
    if draw < _SWAP:
        return _swap_partners(chain, stream, k)
    if not status.on_paths:
        return _restage(chain, stream, k)
    return _divide(chain, stream, k) if uniform(status) < 0.35 else reorder(chain, stream, k)
