"""What a retrofit's paths cost, as in `core/changes.py`: new splits, and units out of order."""

import numpy as np

from pyomo_hen.engine.jit import helper

OUT_OF_ORDER = -1


@helper
def _entry(variants: np.ndarray, own: np.record) -> int:
    variant = variants[own.unit]
    return variant.cold_entry if own.side else variant.hot_entry


@helper
def new_splits(variants: np.ndarray, parallel: np.ndarray, path: np.ndarray) -> int:
    """The branches that one stream has gained, from the PASS of its units. `q` says which run.

    It is OUT_OF_ORDER if units that are not to be moved have left their order.
    """
    count = least = 0
    for n in range(len(path)):
        if path[n].q <= 0:
            continue
        entry, stays = _entry(variants, path[n]), not variants[path[n].unit].moved
        join, is_neighbour, before = 1 << 30, True, -1
        for m in range(len(path) - 1, -1, -1):
            if m < n:
                join = min(join, path[m + 1].join)
            if path[m].q <= 0:
                continue
            other = _entry(variants, path[m])
            before = max(before, other) if other < entry else before
            if m < n:
                count += is_neighbour and join % 2 == 1
                is_neighbour = False
                if min(entry, other) >= 0 and join % 2 == 1 and not parallel[other, entry]:
                    least = 1
                both_stay = stays and not variants[path[m].unit].moved and min(entry, other) >= 0
                if both_stay and join % 2 == 0 and (other > entry or parallel[other, entry]):
                    return OUT_OF_ORDER
        count -= before >= 0 and parallel[before, entry]
    return max(count, least)
