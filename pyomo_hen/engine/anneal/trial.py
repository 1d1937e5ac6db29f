"""A move as a transaction: change duties, cost the streams touched, commit or roll back."""

import math

import numpy as np

from pyomo_hen.engine.anneal.chain import (
    CHANGED,
    CHANGED_ROWS,
    CHANGED_VARIABLES,
    COSTED,
    TOUCHED,
    Chain,
)
from pyomo_hen.engine.anneal.spots import (
    follow_path,
    put_on_path,
    restore_path,
    save_path,
    take_off_path,
)
from pyomo_hen.engine.anneal.zoned import off_chord, zoned_cost
from pyomo_hen.engine.jit import helper, inlined
from pyomo_hen.engine.means import mean
from pyomo_hen.engine.zones import paid_size

_UNCHANGED = 1e-8  # K


@inlined
def begin(chain: Chain) -> None:
    status = chain.status[0]
    status.move += 1
    status.changes = status.touches = status.costed = 0
    status.changed_rows = status.changed_variables = 0
    status.first_period, status.last_period = 0, len(chain.flows)


@inlined
def touch(chain: Chain, stream: int) -> None:
    status, node = chain.status[0], chain.nodes[stream]
    if node.changed != status.move:
        node.changed, node.old_count, node.via = status.move, node.count, -1
        chain.lists[TOUCHED, status.touches] = stream
        status.touches += 1
        if status.on_paths:
            save_path(chain, stream)
        for p in range(len(chain.loads)):
            load = chain.loads[p, stream]
            load.old_heat, load.old_supply = load.heat, load.supply
            load.old_least, load.old_most = load.least, load.most


@inlined
def room(chain: Chain, p: int, k: int) -> float:
    """How far a unit's two inlets were apart before the move, beyond EMAT."""
    unit = chain.units[k]
    hot = chain.cells[chain.nodes[unit.hot].buffer, p, unit.hot, unit.hot_cell]
    cold = chain.cells[chain.nodes[unit.cold].buffer, p, unit.cold, unit.cold_cell]
    gap = hot.inlet - cold.inlet
    if unit.zoned:
        gap += off_chord(chain, p, unit.hot, hot.inlet) + off_chord(chain, p, unit.cold, cold.inlet)
    return gap - min(chain.flows[p, k].least_a, chain.flows[p, k].least_b)


@inlined
def weight_of(chain: Chain, p: int, k: int, stream: int) -> float:
    flow = chain.flows[p, k]
    return flow.cold_weight if chain.nodes[stream].is_cold else flow.hot_weight


@inlined
def set_weight(chain: Chain, p: int, k: int, stream: int, weight: float) -> None:
    if chain.nodes[stream].is_cold:
        chain.flows[p, k].cold_weight = weight
    else:
        chain.flows[p, k].hot_weight = weight


@helper
def enter(chain: Chain, k: int, stream: int) -> None:
    """Put a unit on a stream. As a branch, it uses as much of its room as the one beside it."""
    node, other = chain.nodes[stream], -1
    if chain.status[0].on_paths:
        other = chain.spots[k, node.is_cold].anchor
        put_on_path(chain, k, stream)
    else:
        for slot in range(node.count * node.free_splits - 1, -1, -1):
            if chain.units[chain.members[stream, slot]].stage == chain.units[k].stage:
                other = chain.members[stream, slot]
        chain.members[stream, node.count] = k
        node.count += 1
    for p in range(len(chain.flows) * node.free_splits * (other >= 0)):
        factor = max(room(chain, p, other), 1.0) / max(room(chain, p, k), 1.0)
        set_weight(chain, p, k, stream, weight_of(chain, p, other, stream) * factor)


@helper
def save_unit(chain: Chain, k: int) -> None:
    """Note a unit as it was before the move, and put a new one on its streams."""
    status, unit = chain.status[0], chain.units[k]
    unit.changed = status.move
    chain.lists[CHANGED, status.changes] = k
    status.changes += 1
    for p in range(len(chain.flows)):
        flow = chain.flows[p, k]
        if not unit.exists:
            flow.hot_weight = flow.cold_weight = 1.0
        flow.old_q = flow.q
        flow.old_hot_weight, flow.old_cold_weight = flow.hot_weight, flow.cold_weight
    for side in range(2):
        stream = unit.cold if side else unit.hot
        if stream >= status.streams:
            continue
        touch(chain, stream)
        if not unit.exists:
            enter(chain, k, stream)


@inlined
def shift(chain: Chain, p: int, k: int, amount: float) -> None:
    """Add to a unit's duty in a period, as far as its bounds allow."""
    status, unit, flow = chain.status[0], chain.units[k], chain.flows[p, k]
    if unit.changed != status.move:
        save_unit(chain, k)
    duty = min(flow.q + amount, flow.q_max)
    if duty < 1e-10 * flow.q_max:
        duty = 0.0
    if unit.hot < status.streams:
        chain.loads[p, unit.hot].heat += duty - flow.q
        chain.nodes[unit.hot].via = k
    if unit.cold < status.streams:
        chain.loads[p, unit.cold].heat += duty - flow.q
        chain.nodes[unit.cold].via = k
    flow.q = duty


@helper
def shortfall(value: float, low: float, high: float, noise: float) -> float:
    """What must be added to a value to bring it into its range."""
    if value < low - noise:
        return low - value
    return high - value if value > high + noise else 0.0


@inlined
def runs(chain: Chain, k: int) -> bool:
    total = 0.0
    for p in range(len(chain.flows)):
        total += chain.flows[p, k].q
    return total > 0


@helper
def are_exclusive(one: np.record, two: np.record) -> bool:
    """Whether two units are in one exclusive group."""
    if one.group >= 0 and (one.group == two.group or one.group == two.other_group):
        return True
    label = one.other_group
    return label >= 0 and (label == two.group or label == two.other_group)


@inlined
def penalty_change(chain: Chain, before: float, after: float) -> float:
    """The change in the penalty, when a violation goes from one size in kW to another."""
    status = chain.status[0]
    more = int(after != 0) - int(before != 0)
    status.new_violations += more
    return status.violation_penalty * more + status.load_penalty * (abs(after) - abs(before))


@inlined
def follow(chain: Chain, p: int, stream: int) -> None:
    """Work out a stream's temperatures on its current buffer."""
    if chain.status[0].on_paths:
        follow_path(chain, p, stream)
        return
    node, load = chain.nodes[stream], chain.loads[p, stream]
    cells = chain.cells[node.buffer, p, stream]
    for stage in range(len(cells)):
        cells[stage].inlet = cells[stage].spread = 0.0
    heat = 0.0
    for slot in range(node.count):
        k = chain.members[stream, slot]
        flow, cell = chain.flows[p, k], cells[chain.units[k].stage]
        heat += flow.q
        cell.inlet += flow.q
        cell.spread += load.slope * flow.q * (flow.cold_weight if node.is_cold else flow.hot_weight)
    load.heat, temperature = heat, load.supply
    for step in range(len(cells)):
        cell = cells[len(cells) - 1 - step if node.is_cold else step]
        cell.inlet, temperature = temperature, temperature + load.slope * cell.inlet


@inlined
def _keeps_approaches(chain: Chain, k: int) -> bool:
    """Find a unit's approaches, and list it for costing if anything about it has changed."""
    status, unit = chain.status[0], chain.units[k]
    # The ends of a unit with zones do not show whether it has changed. Its cost tests them.
    differs = unit.changed == status.move or unit.zoned > 0
    for p in range(0 if unit.zoned else len(chain.flows)):
        flow = chain.flows[p, k]
        if flow.q > 0:
            hot = chain.cells[chain.nodes[unit.hot].buffer, p, unit.hot, unit.hot_cell]
            cold = chain.cells[chain.nodes[unit.cold].buffer, p, unit.cold, unit.cold_cell]
            flow.new_a = hot.inlet - cold.inlet - cold.spread / flow.cold_weight
            flow.new_b = hot.inlet - cold.inlet + hot.spread / flow.hot_weight
            if (
                not min(flow.new_a - flow.least_a, flow.new_b - flow.least_b)
                >= -status.approach_slack
            ):
                return False
            differs |= abs(flow.new_a - flow.a) + abs(flow.new_b - flow.b) > _UNCHANGED
    if differs:
        chain.lists[COSTED, status.costed] = k
        status.costed += 1
    return True


@inlined
def _unit_cost(chain: Chain, k: int) -> float:
    status, unit = chain.status[0], chain.units[k]
    area = cost = 0.0
    for p in range(len(chain.flows)):
        flow = chain.flows[p, k]
        if flow.q > 0:
            a, b = max(flow.new_a, flow.least_a), max(flow.new_b, flow.least_b)
            missed = a - flow.new_a + b - flow.new_b
            cost += status.approach_penalty * missed * min(unit.capacity, flow.q)
            need = flow.q / (unit.u * mean(unit.mean, a, b))
            if need > unit.area_max:
                cost += status.approach_penalty * flow.q * (1 - unit.area_max / need)
            area = max(area, need)
            cost += flow.price * flow.q
    if area == 0 or area == math.inf:
        unit.new_area = unit.new_paid = area
        return area
    area = unit.new_area = max(area, unit.area_min)
    unit.new_paid = paid_size(area, 1.0, unit.installed, 0.0, unit.exponent)
    return cost + unit.fixed + unit.area_cost * unit.new_paid


@helper
def cost_network(chain: Chain) -> float:
    """The change in energy but for rows: infinite for a lost approach, or exclusive units."""
    status = chain.status[0]
    status.new_violations = status.violations
    change = 0.0
    for index in range(status.touches):
        stream = chain.lists[TOUCHED, index]
        chain.nodes[stream].buffer ^= 1
        for p in range(len(chain.flows)):
            follow(chain, p, stream)
            load = chain.loads[p, stream]
            before = shortfall(load.old_heat, load.old_least, load.old_most, load.noise)
            change += penalty_change(
                chain, before, shortfall(load.heat, load.least, load.most, load.noise)
            )
    for index in range(status.touches):
        stream = chain.lists[TOUCHED, index]
        for slot in range(chain.nodes[stream].count):
            k = chain.members[stream, slot]
            unit = chain.units[k]
            if not unit.exists and unit.group >= 0 and runs(chain, k):
                for earlier in range(slot):
                    other = chain.members[stream, earlier]
                    if are_exclusive(unit, chain.units[other]) and runs(chain, other):
                        return math.inf
            if unit.seen != status.move:
                unit.seen = status.move
                if not _keeps_approaches(chain, k):
                    return math.inf
    for index in range(status.costed):
        k = chain.lists[COSTED, index]
        unit = chain.units[k]
        unit.new_cost = zoned_cost(chain, k) if unit.zoned else _unit_cost(chain, k)
        change += unit.new_cost - unit.cost
        if change == math.inf:
            break
    return change


@helper
def commit(chain: Chain, change: float) -> None:
    status = chain.status[0]
    status.energy += change
    status.violations = status.new_violations
    for index in range(status.changed_rows):
        limit = chain.rows[chain.lists[CHANGED_ROWS, index]]
        limit.total = limit.new_total
    for index in range(status.costed):
        k = chain.lists[COSTED, index]
        unit = chain.units[k]
        unit.cost, unit.area, unit.exists = unit.new_cost, unit.new_area, runs(chain, k)
        unit.paid = unit.new_paid
        if len(chain.owners) and unit.group >= 0:
            owner = chain.owners[unit.group]
            owner.in_use = k if unit.exists else -1 if owner.in_use == k else owner.in_use
        for p in range(len(chain.flows)):
            flow = chain.flows[p, k]
            flow.a, flow.b = flow.new_a, flow.new_b
    for index in range(status.touches):
        stream = chain.lists[TOUCHED, index]
        count, chain.nodes[stream].splits = (
            chain.nodes[stream].count,
            chain.nodes[stream].new_splits,
        )
        for slot in range(count - 1, -1, -1):
            if not chain.units[chain.members[stream, slot]].exists:
                take_off_path(chain, stream, slot)
        if status.on_paths and chain.nodes[stream].count < count:
            for p in range(len(chain.flows)):
                follow_path(chain, p, stream)


@inlined
def roll_back(chain: Chain, costed: bool) -> None:
    status = chain.status[0]
    for index in range(status.changes):
        for p in range(len(chain.flows)):
            flow = chain.flows[p, chain.lists[CHANGED, index]]
            flow.q = flow.old_q
            flow.hot_weight, flow.cold_weight = flow.old_hot_weight, flow.old_cold_weight
    for index in range(status.touches):
        stream = chain.lists[TOUCHED, index]
        node = chain.nodes[stream]
        node.count = node.old_count
        node.buffer ^= costed
        if status.on_paths:
            restore_path(chain, stream)
        for p in range(len(chain.flows)):
            load = chain.loads[p, stream]
            load.heat, load.supply = load.old_heat, load.old_supply
            load.least, load.most = load.old_least, load.old_most
    for index in range(status.changed_variables):
        variable = chain.variables[chain.lists[CHANGED_VARIABLES, index]]
        variable.value = variable.old_value
