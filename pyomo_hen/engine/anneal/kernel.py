"""The compiled Metropolis loop."""

import math

from pyomo_hen.engine.anneal.chain import COLD_WEIGHT, DUTY, HOT_WEIGHT, KEPT, Chain
from pyomo_hen.engine.anneal.draws import uniform
from pyomo_hen.engine.anneal.moves import apply_plan, edit
from pyomo_hen.engine.anneal.repair import repair
from pyomo_hen.engine.anneal.rows import cost_move, work_out_data
from pyomo_hen.engine.anneal.spots import BY_RANK
from pyomo_hen.engine.anneal.trial import (
    begin,
    commit,
    follow,
    penalty_change,
    roll_back,
    shift,
    shortfall,
)
from pyomo_hen.engine.borrow import borrow
from pyomo_hen.engine.jit import helper, outer
from pyomo_hen.engine.model import JOIN, SIDE, UNIT
from pyomo_hen.engine.paths import NEW_STREAM


@helper
def _clear(chain: Chain) -> None:
    status = chain.status[0]
    status.energy, status.new_violations = 0.0, 0
    for j in range(len(chain.variables)):
        variable = chain.variables[j]
        variable.value = variable.kept
        status.energy += variable.cost * variable.value
    for k in range(len(chain.free_streams)):
        work_out_data(chain, k)
    for stream in range(status.streams):
        for slot in range(chain.nodes[stream].count):
            k = chain.members[stream, slot]
            unit = chain.units[k]
            unit.exists, unit.cost, unit.area, unit.paid = 0, 0.0, 0.0, 0.0
            for p in range(len(chain.flows)):
                chain.flows[p, k].q = 0.0
        chain.nodes[stream].count = chain.nodes[stream].splits = 0
        for p in range(len(chain.flows)):
            follow(chain, p, stream)
            load = chain.loads[p, stream]
            status.energy += penalty_change(
                chain, 0.0, shortfall(0.0, load.least, load.most, load.noise)
            )
    for owner in range(len(chain.owners)):
        chain.owners[owner].in_use = -1
    for row in range(len(chain.rows)):
        limit = chain.rows[row]
        limit.total = 0.0
        for position in range(limit.first_variable, limit.last):
            entry = chain.entries[position]
            limit.total += entry.value * chain.variables[entry.unit].value
        lack = shortfall(limit.total, limit.low, limit.high, limit.noise)
        status.energy += penalty_change(chain, 0.0, limit.price * lack)
    status.violations = status.new_violations
    for rank in range(status.kept_entries):
        entry = chain.kept_layout[rank]
        spot = chain.spots[entry[UNIT], entry[SIDE]]
        spot.way, spot.anchor, spot.join, spot.rank = BY_RANK, -1, max(entry[JOIN], 0), rank


@helper
def _restore(chain: Chain, first: int, last: int) -> bool:
    """Add some of the kept units to the network, if together they keep their approaches."""
    begin(chain)
    for index in range(first, last):
        k = chain.lists[KEPT, index]
        for p in range(len(chain.flows)):
            flow, kept = chain.flows[p, k], chain.kept[index, p]
            shift(chain, p, k, kept[DUTY])
            flow.hot_weight, flow.cold_weight = kept[HOT_WEIGHT], kept[COLD_WEIGHT]
    change = cost_move(chain, False)
    if change < math.inf:
        commit(chain, change)
    else:
        roll_back(chain, True)
    return change < math.inf


@helper
def _keep(chain: Chain) -> None:
    status = chain.status[0]
    status.kept, status.kept_entries, status.kept_energy = 0, 0, status.energy
    for j in range(len(chain.variables)):
        chain.variables[j].kept = chain.variables[j].value
    for stream in range(status.streams):
        for slot in range(chain.nodes[stream].count):
            k = chain.members[stream, slot]
            if status.on_paths:
                entry = chain.kept_layout[status.kept_entries]
                entry[UNIT], entry[SIDE] = k, chain.nodes[stream].is_cold
                entry[JOIN] = chain.joins[stream, slot] if slot else NEW_STREAM
                status.kept_entries += 1
            if stream == min(chain.units[k].hot, chain.units[k].cold):
                chain.lists[KEPT, status.kept] = k
                for p in range(len(chain.flows)):
                    flow, kept = chain.flows[p, k], chain.kept[status.kept, p]
                    kept[DUTY] = flow.q
                    kept[HOT_WEIGHT], kept[COLD_WEIGHT] = flow.hot_weight, flow.cold_weight
                status.kept += 1


@helper
def _next_step(size: float, accepted: bool) -> float:
    return min(max(size * (1.4 if accepted else 0.9), 1e-3), 1.0)


@outer
def advance(tables: Chain, reset: bool, moves: int) -> None:
    """Try `moves` moves, cooling at each, and keep the best state met below `keep_below`.

    With `reset`, begin from the kept units, less those that break an approach.
    """
    chain = borrow(tables)
    status = chain.status[0]
    if reset:
        _clear(chain)
        for attempt in range(status.kept + 1):
            first, last = (attempt - 1, attempt) if attempt else (attempt, status.kept)
            if _restore(chain, first, last) and not attempt:
                break
        for stream in range(status.streams):
            chain.joins[stream, 0] = 0  # a first unit may have been left out
        _keep(chain)
        status.kept_energy = math.inf
    for _ in range(moves):
        begin(chain)
        temperature = status.temperature = status.temperature * status.cooling
        if not edit(chain):
            continue
        apply_plan(chain)
        valid = repair(chain)
        change = cost_move(chain, True) if valid else math.inf
        accepted = change <= 0 or (
            change < 20 * temperature and uniform(status) < math.exp(-change / temperature)
        )
        if accepted:
            commit(chain, change)
        else:
            roll_back(chain, valid)
        if valid and status.perturbed >= 0:
            unit = chain.units[status.perturbed]
            unit.step_size = _next_step(unit.step_size, accepted)
        if valid and status.stepped >= 0:
            variable = chain.variables[status.stepped]
            variable.step_size = _next_step(variable.step_size, accepted)
        # Copying a large network takes many moves' time, so it is not done at every gain.
        due = status.move >= status.kept_at + status.streams // 4
        if due and status.energy < status.kept_energy and temperature < status.keep_below:
            status.kept_at = status.move
            _keep(chain)
