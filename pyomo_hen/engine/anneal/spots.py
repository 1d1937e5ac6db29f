"""On paths: where on its two streams a unit goes, and putting it there."""

from pyomo_hen.engine.anneal.chain import Chain
from pyomo_hen.engine.jit import helper, inlined
from pyomo_hen.engine.paths import follow_weights

# A spot is next to its anchor, or to the anchor's whole step of the path. Or it has a rank.
BEFORE, AFTER, BESIDE, BEFORE_STEP, AFTER_STEP, BESIDE_STEP, BY_RANK = range(7)
DEEPEST = 2  # join that a move makes: a split within a split is hard to run, and saves little


@helper
def slot_of(chain: Chain, stream: int, k: int) -> int:
    """Its position on the stream, or else the last."""
    slot = 0
    while slot < chain.nodes[stream].count - 1 and chain.members[stream, slot] != k:
        slot += 1
    return slot


@helper
def step_around(chain: Chain, stream: int, slot: int) -> tuple[int, int]:
    """The first and the last slot of the split that holds a slot."""
    first = last = slot
    while first > 0 and chain.joins[stream, first] > 0:
        first -= 1
    while last + 1 < chain.nodes[stream].count and chain.joins[stream, last + 1] > 0:
        last += 1
    return first, last


@helper
def put_on_path(chain: Chain, k: int, stream: int) -> None:
    node, members, joins = chain.nodes[stream], chain.members[stream], chain.joins[stream]
    spot = chain.spots[k, node.is_cold]
    way, at, join = spot.way, 0, 0
    if way == BY_RANK:
        join = spot.join
        while at < node.count and chain.spots[members[at], node.is_cold].rank <= spot.rank:
            at += 1
    elif node.count:
        at = slot_of(chain, stream, spot.anchor)
        join = max(joins[at], joins[at + 1] if at + 1 < node.count else 0)
        join += join % 2 != (way == BESIDE)
        if way == BESIDE and join > DEEPEST:
            way = BESIDE_STEP
        if way >= BEFORE_STEP:
            first, last = step_around(chain, stream, at)
            at, join = first if way == BEFORE_STEP else last, int(way == BESIDE_STEP)
        if way in (BEFORE, BEFORE_STEP):
            joins[at], join = join, joins[at]
        else:
            at += 1
    for slot in range(node.count, at, -1):
        members[slot], joins[slot] = members[slot - 1], joins[slot - 1]
    members[at], joins[at] = k, join
    node.count += 1


@helper
def take_off_path(chain: Chain, stream: int, at: int) -> None:
    node, members, joins = chain.nodes[stream], chain.members[stream], chain.joins[stream]
    node.count -= 1
    joins[at + 1] = min(joins[at], joins[at + 1])
    for slot in range(at, node.count):
        members[slot], joins[slot] = members[slot + 1], joins[slot + 1]


@inlined
def set_cell(chain: Chain, k: int, is_cold: int, cell: int) -> None:
    if is_cold:
        chain.units[k].cold_cell = cell
    else:
        chain.units[k].hot_cell = cell


@helper
def save_path(chain: Chain, stream: int) -> None:
    for slot in range(chain.nodes[stream].count):
        chain.old_members[stream, slot] = chain.members[stream, slot]
        chain.old_joins[stream, slot] = chain.joins[stream, slot]


@helper
def restore_path(chain: Chain, stream: int) -> None:
    for slot in range(chain.nodes[stream].count):
        k = chain.members[stream, slot] = chain.old_members[stream, slot]
        chain.joins[stream, slot] = chain.old_joins[stream, slot]
        set_cell(chain, k, chain.nodes[stream].is_cold, slot)


@helper
def follow_path(chain: Chain, p: int, stream: int) -> None:
    """Give each of a stream's units a cell of its own. One more holds the stream's outlet."""
    node, load = chain.nodes[stream], chain.loads[p, stream]
    cells, path, heat = chain.cells[node.buffer, p, stream], chain.passes[: node.count], 0.0
    for slot in range(node.count):
        own, k = path[slot], chain.members[stream, slot]
        flow = chain.flows[p, k]
        own.q, own.join = flow.q, chain.joins[stream, slot]
        own.weight = flow.cold_weight if node.is_cold else flow.hot_weight
        set_cell(chain, k, node.is_cold, slot)
        heat += flow.q
    follow_weights(path)
    for slot in range(node.count):
        own, cell = path[slot], cells[slot]
        cell.inlet = load.supply + load.slope * own.inlet
        cell.spread = load.slope * own.q * own.weight / own.fraction if own.q > 0 else 0.0
    load.heat, cells[node.count].inlet = heat, load.supply + load.slope * heat
