"""Where the annealer's runs start, which streams they work on, and the scale of their costs."""

import math

import numpy as np

from pyomo_hen.engine.model import JOIN, UNIT, Model, Point
from pyomo_hen.engine.paths import NEW_STREAM, pruned, streams_of


def empty_point(model: Model) -> Point:
    shape = model.q_max.shape
    z, y = np.zeros(shape[1], bool), np.clip(0.0, model.free.low, model.free.high)
    return Point(math.inf, z, np.zeros(shape), np.ones((*shape, 2)), y)


def neighbourhood(model: Model, point: Point, size: int, random: np.random.Generator) -> np.ndarray:
    """About `size` streams, in a few clusters that the point's exchangers join."""
    count = len(model.is_hot)
    if size >= count:
        return np.arange(count)
    partners: list[list[int]] = [[] for _ in range(count)]
    for hot, cold in zip(model.hot[point.z].tolist(), model.cold[point.z].tolist(), strict=True):
        if min(hot, cold) >= 0:
            partners[hot].append(cold)
            partners[cold].append(hot)
    chosen: set[int] = set()
    while len(chosen) < size:
        goal = min(size, len(chosen) + int(random.integers(2, size + 2)))
        front = [int(random.integers(count))]
        while front and len(chosen) < goal:
            stream = front.pop(0)
            if stream not in chosen:
                chosen.add(stream)
                front += partners[stream]
    return np.array(sorted(chosen))


def any_unit(
    model: Model, point: Point, streams: np.ndarray, random: np.random.Generator
) -> int | None:
    """One of the point's units that joins only these streams and utilities."""
    inside = {-1, *streams.tolist()}
    units = [k for k in np.flatnonzero(point.z) if {model.hot[k], model.cold[k]} <= inside]
    return int(units[random.integers(len(units))]) if units else None


def crossover(model: Model, one: Point, two: Point, random: np.random.Generator) -> Point:
    """The units of `one` in a neighbourhood, and those of `two` on the rest. Unbalanced."""
    count = len(model.is_hot)
    inside = np.zeros(count + 1, bool)
    inside[neighbourhood(model, one, max(2, int(count * random.uniform(0.2, 0.6))), random)] = True
    own = inside[model.hot] | inside[model.cold]
    fractions = np.where(own[:, None], one.fractions, two.fractions)
    z, q = np.where(own, one.z, two.z), np.where(own, one.q, two.q)
    layout = _merged(model, (one.layout, own & z), (two.layout, ~own & z))
    return Point(math.inf, z, q, fractions, two.y, layout)


def _merged(model: Model, *parents: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Some units from each layout, as far along their streams as they were."""
    places = []
    for layout, z in parents:
        streams = streams_of(model, layout)
        first, last = (streams.searchsorted(streams, side) for side in ("left", "right"))
        along = (np.arange(len(layout)) + 0.5 - first) / (last - first)
        places.append((streams + along)[z[layout[:, UNIT]]])
    merged = np.concatenate([pruned(*parent) for parent in parents])
    merged = merged[np.concatenate(places).argsort(kind="stable")]
    starts = np.diff(streams_of(model, merged), prepend=-1) > 0
    merged[:, JOIN] = np.where(starts, NEW_STREAM, np.maximum(merged[:, JOIN], 0))
    return merged


def typical_costs(model: Model) -> tuple[float, float]:
    """What a typical unit costs, and a price a kW well above that of moving heat."""
    if not len(model.hot):
        return 1.0, 1.0
    duty = np.maximum(model.q_max.max(axis=0), 1e-9) / 2
    approach = max(np.ptp(model.supply) / 8, model.emat, 1.0)
    capital = np.abs(model.fixed) + model.area_cost * (duty / model.u / approach) ** model.exponent
    price = np.abs(model.price).sum(axis=0).max()
    typical = max(capital.mean(), 0.02 * price * duty.mean()) or 1.0
    return float(typical), float(3 * (price + typical / duty.mean()))


def unit_cost(model: Model, point: Point) -> float:
    """A point's capital cost a unit, or a share of its running cost where that dwarfs it."""
    running = float((model.price * point.q).sum())
    capital = abs(point.value - model.offset - running - model.free.cost @ point.y)
    cost = max(capital, 0.05 * abs(running)) / max(int(point.z.sum()), 1)
    return cost if cost > 1e-12 * abs(point.value) else 0.0
