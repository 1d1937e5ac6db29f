"""A retrofit's part in a move: each existing unit in one place, its order, and new splits."""

from pyomo_hen.engine.anneal.chain import CHANGED, TOUCHED, Chain
from pyomo_hen.engine.anneal.trial import runs
from pyomo_hen.engine.existing import OUT_OF_ORDER, new_splits
from pyomo_hen.engine.jit import helper


@helper
def is_used_twice(chain: Chain) -> bool:
    """Whether the move leaves two variants of one existing unit running."""
    for index in range(chain.status[0].changes):
        k = chain.lists[CHANGED, index]
        owner = chain.units[k].group
        if owner < 0 or chain.units[k].exists or not runs(chain, k):
            continue
        if chain.owners[owner].in_use >= 0 and runs(chain, chain.owners[owner].in_use):
            return True
        for earlier in range(index):
            j = chain.lists[CHANGED, earlier]
            if chain.units[j].group == owner and runs(chain, j):
                return True
    return False


@helper
def more_splits(chain: Chain) -> tuple[bool, int]:
    """Whether the move keeps the units' order, and the new splits that it adds."""
    more = 0
    for index in range(chain.status[0].touches):
        stream = chain.lists[TOUCHED, index]
        node = chain.nodes[stream]
        path = chain.passes[: node.count]
        for slot in range(node.count):
            own, k = path[slot], chain.members[stream, slot]
            own.unit, own.side, own.join = k, node.is_cold, chain.joins[stream, slot]
            own.q = runs(chain, k)
        node.new_splits = new_splits(chain.variants, chain.parallel, path)
        if node.new_splits == OUT_OF_ORDER:
            return False, 0
        more += node.new_splits - node.splits
    return True, more
