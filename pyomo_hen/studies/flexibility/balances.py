"""A network's heat balances as a graph: its independent parts, and its loops."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pyomo_hen.core.network import Network


def affected_and_rest(network: Network) -> tuple[set[str], set[str]]:
    """The streams and limited utilities that a deviation reaches through units, and the rest."""
    problem = network.problem
    unlimited = {u.name for u in problem.utilities if u.load_range == (0.0, math.inf)}
    parts = DisjointSet(problem.sides.keys() - unlimited)
    for unit in network.units:
        if unit.hot in parts and unit.cold in parts:
            parts.merge(unit.hot, unit.cold)
    varied = {item.stream for item in problem.uncertainty if item.high > item.low}
    affected = {name for stream in varied for name in parts.subset(stream)}
    return affected, set(parts) - affected


def eliminate(
    on: np.ndarray, units: Sequence[int], exact: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Solve the `exact` streams' balances: `duties = by_load @ loads + by_loop @ duties[free]`.

    Returns `by_load`, `by_loop` and `free`. `on[stream, unit]` is 1 where they meet. A spanning
    forest of the `units` has its duties fixed by the balances, and the rest are free. Every entry
    is 0, 1 or -1, so a small load is never lost in the rounding of a large one.

    Both lists go from large to small. A free unit is then the smallest of its loop, and in a
    group that only balances itself, the balance that is left over is its largest stream's.
    """
    streams, count = on.shape
    outside = -1  # utilities and free outlets, which take any heat
    parts = DisjointSet([outside, *exact])
    forest: list[int] = []
    free: list[int] = []
    for k in units:
        ends = [s for s in exact if on[s, k]] + [outside, outside]
        (forest if parts.merge(*ends[:2]) else free).append(k)
    solved = [s for s in exact if not parts.merge(outside, s)]
    by_load = np.zeros((count, streams))
    rows, columns = np.array(solved, int), np.array(forest, int)
    by_load[np.ix_(columns, rows)] = np.rint(np.linalg.inv(on[np.ix_(rows, columns)]))
    return by_load, (np.eye(count) - by_load @ on)[:, free], free
