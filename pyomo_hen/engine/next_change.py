"""The retrofits that are one step from a plan, as starts for the polish."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from pyomo_hen.engine.model import JOIN, SIDE, UNIT, Model, Point
from pyomo_hen.engine.paths import NEW_STREAM, pruned, streams_of
from pyomo_hen.engine.physics import split_count, terminals
from pyomo_hen.engine.task import pair_numbers

_FIRST_DUTY = 0.25  # of a unit's most
_LEEWAY = 10.0  # K by which other duties may open an approach
_AFTER, _BESIDE, _BRANCH_START, _BRANCH_END = range(4)


def change_count(model: Model, point: Point) -> int:
    changes = model.existing.variants["changes"][point.z].sum()
    return int(changes) + split_count(model, point.z, point.layout)


def neighbours(model: Model, point: Point, splits: bool) -> Iterator[Point]:
    """Those that keep its units' places come first. Some may break a limit."""
    variants, pairs = model.existing.variants, pair_numbers(model)
    running, moves, smaller = np.flatnonzero(point.z), [], []
    for k in running.tolist():
        yield _without(point, k)
        own = (variants["owner"] == variants["owner"][k]) & (variants["owner"] >= 0) & model.z_max
        for j in np.flatnonzero(own).tolist():
            if j != k and pairs[j] == pairs[k]:
                yield _in_place_of(point, k, j)
                if model.area_max[j] < model.area_max[k]:
                    smaller += [(k, j)] * int(variants["moved"][j] == variants["moved"][k])
            # A unit keeps its size while it moves: enlarging it is a step of its own.
            if model.area_max[j] == model.area_max[k] and (
                variants["moved"][j] or pairs[j] != pairs[k]
            ):
                moves.append((k, j))
    for at in np.flatnonzero(point.layout[:, JOIN] >= 0) if splits else ():
        for join in {0, 1, 2} - {point.layout[at, JOIN]}:
            layout = point.layout.copy()
            layout[at, JOIN] = join
            yield point._replace(layout=layout, fractions=np.ones_like(point.fractions))
    spare = model.z_max & ~point.z & ~np.isin(variants["owner"], variants["owner"][running])
    new = np.flatnonzero(model.z_max & ~point.z & (variants["owner"] < 0))
    new = new[np.unique(pairs[new], return_index=True)[1]]
    idle = np.flatnonzero(spare & (variants["owner"] >= 0) & (variants["changes"] <= 1))
    for k in [*new.tolist(), *idle.tolist()]:
        yield from _placed(model, point, k, _FIRST_DUTY * model.q_max[:, k], (0, 1), splits)
    for k, j in moves:
        sides = [s for s, own in enumerate((model.hot, model.cold)) if own[j] != own[k]]
        for free in [sides] if sides else ([0], [1]):
            moved = _in_place_of(point, k, j)
            leaves = (moved.layout[:, UNIT] == j) & np.isin(moved.layout[:, SIDE], free)
            layout = moved.layout.copy()
            layout[leaves, UNIT] = k
            rest = moved._replace(layout=pruned(layout, moved.z), q=_without(moved, j).q)
            yield from _placed(model, rest, j, point.q[:, k], tuple(free), splits)
    # A new unit in place of added area: neither half of that step pays alone.
    for k, j in smaller:
        kept, duty = _in_place_of(point, k, j), _FIRST_DUTY * point.q[:, k]
        kept.q[:, j] -= duty
        for other in new[pairs[new] == pairs[k]].tolist():
            yield from _placed(model, kept, other, duty, (0, 1), splits)


def _without(point: Point, k: int) -> Point:
    z, q = point.z.copy(), point.q.copy()
    z[k], q[:, k] = False, 0.0
    return point._replace(z=z, q=q, layout=pruned(point.layout, z))


def _in_place_of(point: Point, old: int, new: int) -> Point:
    z, q, fractions, layout = (a.copy() for a in (point.z, point.q, point.fractions, point.layout))
    z[old], q[:, old], layout[layout[:, UNIT] == old, UNIT] = False, 0.0, new
    z[new], q[:, new], fractions[:, new] = True, point.q[:, old], point.fractions[:, old]
    return point._replace(z=z, q=q, fractions=fractions, layout=layout)


def _placed(
    model: Model, point: Point, k: int, duty: np.ndarray, sides: tuple[int, ...], splits: bool
) -> Iterator[Point]:
    """With a unit at each place on these sides where it has room, on one new branch at most."""
    z, q, fractions = point.z.copy(), point.q.copy(), point.fractions.copy()
    z[k], q[:, k], fractions[:, k] = True, duty, 1.0
    streams = [(side, (model.cold if side else model.hot)[k]) for side in sides]
    streams = [(side, stream) for side, stream in streams if stream >= 0]
    on, period = streams_of(model, point.layout), int(duty.argmax())
    for ways in product(*(_ways(point.layout[on == stream], splits) for _, stream in streams)):
        if sum(way == _BESIDE for _, way in ways) > 1:
            continue
        layout = point.layout
        for (side, stream), (slot, way) in zip(streams, ways, strict=True):
            layout = _inserted(model, layout, k, side, stream, slot, way)
        inlets = terminals(model, period, point.q[period], fractions[period], layout)[k, ::2]
        # A stream with segments is followed on its chord, which says little of its temperature.
        if model.zoned[k] or inlets[0] - inlets[1] > model.approach[period, k].min() - _LEEWAY:
            yield Point(np.inf, z, q, fractions, point.y, layout)


def _ways(entries: np.ndarray, splits: bool) -> list[tuple[int, int]]:
    """How many of a stream's entries a unit follows, and how it joins them."""
    joins = [*entries[:, JOIN].tolist(), 0]
    ends = [n for n in range(1, len(joins)) if joins[n] <= 0]
    starts = [n for n in range(len(entries)) if joins[n] == 1 or joins[n] <= 0 < joins[n + 1]]
    return [
        *((n, _AFTER) for n in range(len(joins))),
        *((n, _BESIDE) for n in ends if splits),
        *((n, _BRANCH_START) for n in starts),
        *((n, _BRANCH_END) for n in ends if joins[n - 1] > 0),
    ]


def _inserted(
    model: Model, layout: np.ndarray, k: int, side: int, stream: int, slot: int, way: int
) -> np.ndarray:
    on = streams_of(model, layout)
    first, last = on.searchsorted(stream), on.searchsorted(stream, "right")
    at, layout = first + slot, layout.copy()
    if way == _BRANCH_START:
        join, layout[at, JOIN] = layout[at, JOIN], 2
    elif slot == 0:
        join = NEW_STREAM
        layout[at : min(at + 1, last), JOIN] = 0
    elif way == _BESIDE:
        join = 1
    else:  # between two entries of a split, it is on the branch of the first
        join = 2 * bool(way == _BRANCH_END or (at < last and layout[at, JOIN] > 0))
    return np.insert(layout, at, (k, side, join), axis=0)
