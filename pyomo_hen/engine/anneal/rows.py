"""The rows' part in a move, and the user's variables, which follow the duties where they can."""

import math

import numpy as np

from pyomo_hen.engine.anneal.chain import CHANGED, CHANGED_ROWS, CHANGED_VARIABLES, COSTED, Chain
from pyomo_hen.engine.anneal.draws import below
from pyomo_hen.engine.anneal.plant import is_used_twice, more_splits
from pyomo_hen.engine.anneal.trial import cost_network, penalty_change, runs, shortfall, touch
from pyomo_hen.engine.jit import helper, inlined
from pyomo_hen.engine.model import BY_AREA, BY_POWER, LEAST_LOAD, MOST_LOAD, SUPPLY

_MOST_FOLLOWERS = 24  # variables that one move may change


@inlined
def _add_to_row(chain: Chain, row: int, amount: float) -> None:
    status, limit = chain.status[0], chain.rows[row]
    if limit.changed != status.move:
        limit.changed, limit.new_total = status.move, limit.total
        chain.lists[CHANGED_ROWS, status.changed_rows] = row
        status.changed_rows += 1
    limit.new_total += amount


@helper
def work_out_data(chain: Chain, k: int) -> None:
    """Give a stream with free data those of the variables' present values."""
    p, stream = divmod(chain.free_streams[k], chain.status[0].streams)
    load, data, count = chain.loads[p, stream], chain.data[k], len(chain.variables)
    supply, least, most = data[SUPPLY, count], data[LEAST_LOAD, count], data[MOST_LOAD, count]
    for j in range(count):
        value = chain.variables[j].value
        supply += data[SUPPLY, j] * value
        least += data[LEAST_LOAD, j] * value
        most += data[MOST_LOAD, j] * value
    load.supply, load.least, load.most = supply, least, most


@helper
def set_variable(chain: Chain, j: int, value: float) -> None:
    """Change a variable, once in a move. A stream's data must change before the repair."""
    status, variable = chain.status[0], chain.variables[j]
    value = min(max(value, variable.low), variable.high)
    variable.changed, variable.old_value, variable.value = status.move, variable.value, value
    chain.lists[CHANGED_VARIABLES, status.changed_variables] = j
    status.changed_variables += 1
    for position in range(variable.first, variable.last):
        entry = chain.entries[position]
        _add_to_row(chain, entry.row, entry.value * (value - variable.old_value))
    for k in range(len(chain.free_streams) * variable.is_data):
        if chain.data[k, SUPPLY, j] or chain.data[k, LEAST_LOAD, j] or chain.data[k, MOST_LOAD, j]:
            touch(chain, chain.free_streams[k] % status.streams)
            work_out_data(chain, k)


@helper
def value_after(variable: np.record, step: float) -> float:
    """The nearest value that a variable can have, at least a step from its own."""
    value = variable.value + step
    if variable.whole:
        value = np.ceil(value - 1e-9) if step > 0 else np.floor(value + 1e-9)
    return min(max(value, variable.low), variable.high)


@helper
def _follow(chain: Chain, j: int, step: float) -> None:
    """Give a variable its cheapest value that meets all its rows; failing that, take the step."""
    status, variable = chain.status[0], chain.variables[j]
    low, high = variable.low, variable.high
    for position in range(variable.first, variable.last):
        entry = chain.entries[position]
        limit = chain.rows[entry.row]
        total = limit.new_total if limit.changed == status.move else limit.total
        one, two = (limit.low - total) / entry.value, (limit.high - total) / entry.value
        low, high = (
            max(low, variable.value + min(one, two)),
            min(high, variable.value + max(one, two)),
        )
    if variable.whole:
        low, high = np.ceil(low - 1e-9), np.floor(high + 1e-9)
    if low > high:
        value = value_after(variable, step)
    elif variable.cost:
        value = low if variable.cost > 0 else high
    else:
        value = min(max(variable.value, low), high)
    if value != variable.value:
        set_variable(chain, j, value)


@inlined
def _let_variables_follow(chain: Chain) -> None:
    """Pass each changed row to its variables, and so on to their other rows."""
    status, index = chain.status[0], 0
    while index < status.changed_rows and status.changed_variables < _MOST_FOLLOWERS:
        limit = chain.rows[chain.lists[CHANGED_ROWS, index]]
        count, index = limit.last - limit.first_variable, index + 1
        first = below(status, count) if count > 1 else 0
        for step in range(min(count, _MOST_FOLLOWERS)):
            entry = chain.entries[limit.first_variable + (first + step) % count]
            variable = chain.variables[entry.unit]
            lack = shortfall(limit.new_total, limit.low, limit.high, limit.noise)
            if (lack or variable.cost) and variable.changed != status.move and not variable.is_data:
                _follow(chain, entry.unit, lack / entry.value)


@helper
def cost_move(chain: Chain, follow: bool) -> float:
    """The move's change in energy. The user's variables may `follow` it."""
    status, change = chain.status[0], cost_network(chain)
    if not change < math.inf:
        return math.inf
    if len(chain.variants):
        keeps_order, splits = more_splits(chain)
        if not keeps_order or is_used_twice(chain):
            return math.inf
        change += splits * status.split_cost
        for row in range(len(chain.rows) if splits else 0):
            _add_to_row(chain, row, splits * chain.rows[row].split)
    for index in range(status.changes):
        k = chain.lists[CHANGED, index]
        unit = chain.units[k]
        for position in range(unit.first, unit.last):
            entry = chain.entries[position]
            if entry.period < 0:
                amount = float(int(runs(chain, k)) - unit.exists)
            else:
                amount = chain.flows[entry.period, k].q - chain.flows[entry.period, k].old_q
            _add_to_row(chain, entry.row, entry.value * amount)
    for index in range(status.costed if len(chain.sized_rows) else 0):
        k = chain.lists[COSTED, index]
        unit = chain.units[k]
        more, by_power = unit.new_area - unit.area, unit.new_paid - unit.paid
        for number in range(len(chain.sized_rows)):
            weights = chain.size_weights[number]
            amount = weights[BY_AREA, k] * more + weights[BY_POWER, k] * by_power
            if amount:
                _add_to_row(chain, chain.sized_rows[number], amount)
    if follow and len(chain.variables):
        _let_variables_follow(chain)
    for index in range(status.changed_variables):
        variable = chain.variables[chain.lists[CHANGED_VARIABLES, index]]
        change += variable.cost * (variable.value - variable.old_value)
    for index in range(status.changed_rows):
        limit = chain.rows[chain.lists[CHANGED_ROWS, index]]
        before = shortfall(limit.total, limit.low, limit.high, limit.noise)
        after = shortfall(limit.new_total, limit.low, limit.high, limit.noise)
        change += penalty_change(chain, limit.price * before, limit.price * after)
    return change
