"""A point's paths, as one list of its units' sides: docs/annealer.md.

The list runs through each stream in turn, from its supply. An entry's *join* is the depth at which
it meets the one before: 0 in series, 1 on another branch, 2 in series on a branch, 3 on another
branch of a split there, and so on. So every list is a network, whatever comes or goes.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_hen.core.paths import MAX_NESTING
from pyomo_hen.engine.jit import compiled, helper
from pyomo_hen.engine.model import JOIN, SIDE, UNIT, Model, Point, record

NEW_STREAM = -1  # the join of a stream's first entry
# An entry in one period. `inlet` is in heat, as in `core/walk.py`. Its `fraction` of the flow is in
# proportion to `q * weight`, and `flow` is all that passes the units of its step of the path.
PASS = record("unit side join", "q fraction weight inlet flow")


def passes(layout: np.ndarray) -> np.ndarray:
    table = np.zeros(len(layout), PASS)
    table["unit"], table["side"], table["join"] = layout.T
    return table


def pruned(layout: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The layout of only these units. Across a gap, two entries meet at the least depth in it."""
    kept = np.flatnonzero(z[layout[:, UNIT]])
    if len(kept) in (0, len(layout)):
        return layout[kept]
    own = layout[kept]
    own[:, JOIN] = np.minimum.reduceat(layout[: kept[-1] + 1, JOIN], np.append(0, kept[:-1] + 1))
    return own


def streams_of(model: Model, layout: np.ndarray) -> np.ndarray:
    """Each entry's stream."""
    return np.where(layout[:, SIDE], model.cold[layout[:, UNIT]], model.hot[layout[:, UNIT]])


def steps_of(model: Model, layout: np.ndarray) -> np.ndarray:
    """For each unit and side, a number that rises along the stream. A split has one."""
    if not model.on_paths:
        return np.stack([model.stage, model.stages + 1 - model.stage], axis=1)
    steps = np.zeros((len(model.hot), 2), np.int64)
    steps[layout[:, UNIT], layout[:, SIDE]] = np.cumsum(layout[:, JOIN] <= 0)
    return steps


def is_layout_of(model: Model, layout: np.ndarray, z: np.ndarray) -> bool:
    """Whether it lists each stream in turn, with just these units. In stages it lists none."""
    if not model.on_paths:
        return layout.shape == (0, 3)
    sides = np.argwhere((np.stack([model.hot, model.cold], axis=1) >= 0) & z[:, None])
    if layout.shape != (len(sides), 3) or sorted(layout[:, :JOIN].tolist()) != sides.tolist():
        return False
    ahead, joins = np.diff(streams_of(model, layout), prepend=-1), layout[:, JOIN]
    within = (ahead == 0) & (joins >= 0) & (joins <= 2 * MAX_NESTING)
    return bool(np.where(ahead > 0, joins == NEW_STREAM, within).all())


def complexity(point: Point) -> tuple[int, int, int]:
    """As that of its Network in `core/alternatives.py`, but blind to bypasses."""
    splits = further = 0
    depths: list[int] = []  # of the splits that are open
    for join in point.layout[:, JOIN].tolist():
        while depths and depths[-1] > join:
            depths.pop()
        if join > 0 and join % 2:
            further += 1
            if join not in depths:
                splits, depths = splits + 1, [*depths, join]
    return int(np.count_nonzero(point.z)), splits, splits + further


def nested(items: Sequence[Any], joins: Sequence[int], depth: int = 0) -> list:
    """One stream's items as a path of `core/paths.py`, with no needless level."""
    cuts = [0, *(n for n in range(1, len(items)) if joins[n] == depth), len(items)]
    parts: list = []
    for first, last in pairwise(cuts if items else ()):
        if last - first == 1:
            parts.append([items[first]] if depth % 2 else items[first])
            continue
        inner = nested(items[first:last], joins[first:last], depth + 1)
        parts += inner[0] if len(inner) == 1 else [inner]
    return parts


def leaves(step: Any) -> list:
    """The items in a part of a `nested` path."""
    return [item for part in step for item in leaves(part)] if isinstance(step, list) else [step]


def flow_through(step: int | list, shares: Any) -> Any:
    """What a unit or a split of a `nested` path takes, from each unit's share or shares."""
    if isinstance(step, int):
        return shares[step]
    return sum(reduce(np.maximum, (flow_through(own, shares) for own in path)) for path in step)


@helper
def _run_end(path: np.ndarray, first: int, depth: int) -> int:
    """Where the entries end that meet `first` at this depth or deeper."""
    last = first + 1
    while last < len(path) and path[last].join >= depth:
        last += 1
    return last


@helper
def _advance(path: np.ndarray, first: int, last: int, depth: int, flow: float) -> None:
    """Along steps in series, each starts where the flow has got to."""
    passed = total = 0.0
    for n in range(first, last):
        if total > 0 and path[n].join == depth:
            passed = total / flow
        path[n].inlet += passed
        total += path[n].q


@compiled
def follow_weights(path: np.ndarray) -> None:
    """Work out fractions and inlets, with no bypass."""
    deepest = 0
    for n in range(len(path)):
        path[n].fraction, path[n].inlet, deepest = 1.0, 0.0, max(deepest, path[n].join)
    for depth in range(deepest + 1):
        first = 0
        while first < len(path):
            last = _run_end(path, first, depth)
            if depth % 2 == 0:
                _advance(path, first, last, depth, path[first].fraction)
            elif last > first + 1:
                total = 1e-300
                for n in range(first, last):
                    total += path[n].q * path[n].weight
                while first < last:
                    end, own = _run_end(path, first, depth + 1), 0.0
                    for n in range(first, end):
                        own += path[n].q * path[n].weight
                    for n in range(first, end):
                        path[n].fraction *= own / total
                    first = end
            first = last


@compiled
def follow_fractions(path: np.ndarray) -> None:
    """Work out inlets, flows and weights. A branch carries the most that a step on it takes."""
    deepest = 0
    for n in range(len(path)):
        own, deepest = path[n], max(deepest, path[n].join)
        own.flow, own.inlet, own.weight = own.fraction if own.q > 0 else 0.0, 0.0, 1.0
    for depth in range(deepest, -1, -1):
        first = 0
        while first < len(path):
            last, flow, duty = _run_end(path, first, depth), 0.0, 0.0
            for n in range(first, last):
                duty += path[n].q
                if n == first or path[n].join == depth:
                    flow = flow + path[n].flow if depth % 2 else max(flow, path[n].flow)
            if depth % 2 == 0:
                _advance(path, first, last, depth, flow if depth else 1.0)
            while depth and first < last:
                end, own_duty = _run_end(path, first, depth + 1), 0.0
                for n in range(first, end):
                    own_duty += path[n].q
                for n in range(first, end):
                    if depth % 2 and own_duty * path[n].flow > 0:
                        path[n].weight *= path[n].flow / flow * duty / own_duty
                    path[n].flow = flow
                first = end
            first = last


def followed(layout: np.ndarray, q: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The PASS of each entry, in one period."""
    table = passes(layout)
    table["q"], table["fraction"] = q[layout[:, UNIT]], fractions[layout[:, UNIT], layout[:, SIDE]]
    follow_fractions(table)
    return table
