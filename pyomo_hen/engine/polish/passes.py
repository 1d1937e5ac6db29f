"""The best duties and splits for a given structure."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_hen.engine.model import JOIN, Model, Point, data_at
from pyomo_hen.engine.paths import pruned
from pyomo_hen.engine.physics import KELVIN_SLACK, evaluate, profiles, terminals
from pyomo_hen.engine.polish.program import Structure
from pyomo_hen.engine.polish.zoned import solve_zoned

_MOST_DUTIES = 1500  # the Newton steps are dense
_MOST_PASSES = 6
_NEXT_TO_NONE = 1e-6


def polish(model: Model, point: Point, keep_start: bool = True) -> Point | None:
    """A local optimum on the point's units, or None if nothing feasible was found.

    The start need not be feasible, and if it is, the result is no worse, unless
    `keep_start` is off. Units whose duty falls to zero are dropped, unless a bound or a row
    needs them.
    """
    return polish_with_effort(model, point, keep_start=keep_start)[0]


def nearest_feasible(model: Model, point: Point) -> Point | None:
    """The point, moved just inside the limits that it nearly meets."""
    free = model.free._replace(cost=0 * model.free.cost)
    costless = model._replace(price=0 * model.price, area_cost=0 * model.area_cost, free=free)
    moved = polish(costless, point, keep_start=False)
    return moved and moved._replace(value=evaluate(model, *moved[1:]))


def polish_with_effort(
    model: Model, point: Point, stop: Callable[[], bool] = bool, keep_start: bool = True
) -> tuple[Point | None, int]:
    """`polish`, and the work that it took, in the annealer's moves. `stop` can cut it short."""
    effort = 0
    z = (point.z | model.z_min) & model.z_max
    q = np.ascontiguousarray(np.where(z & (point.q > 0), point.q, 0.0))
    fractions = np.ascontiguousarray(np.where(point.fractions > 0, point.fractions, 1.0))
    y, layout = point.y, point.layout
    value = evaluate(model, z, q, fractions, y, layout) if keep_start else math.inf
    best = Point(value, z, q, fractions, y, pruned(layout, z))
    running = _needed(model, z, q) | _could_start(data_at(model, y), best)
    for _ in range(_MOST_PASSES):
        branches = 2 * len(q) * np.count_nonzero(layout[:, JOIN] > 0)  # their variables, at most
        if np.count_nonzero(running) + branches > _MOST_DUTIES or stop():
            break
        z = _without_idle(model, z, q, y, running)
        if len(q) == 1:
            running = z[None]
        start = Point(value, z, q, fractions, y, pruned(layout, z))
        if model.shell_area < math.inf or model.zoned[z].any():
            q, fractions, y, work = solve_zoned(model, start, running, stop)
        else:
            structure = Structure(model, start, running)
            (q, fractions, y), work = structure.solve(stop), structure.work
        effort += 1000 + len(z) // 10 + work // 3000
        z = _without_idle(model, z, q, y, q > 0)
        value = evaluate(model, z, q, fractions, y, layout)
        if value <= best.value:
            best = Point(value, z, q, fractions, y, pruned(layout, z))
        if model.on_paths:  # a branch with next to no duty still holds flow, and stalls the steps
            q = np.where(q > _NEXT_TO_NONE * model.q_max, q, 0.0)
            z = _without_idle(model, z, q, y, q > 0)
        # A unit that has stopped has no approach to keep, so the others may gain.
        before, running = running, _needed(model, z, q) if len(q) > 1 else z[None]
        if (before == running).all():
            break
    return (best if math.isfinite(best.value) else None), effort


def _needed(model: Model, z: np.ndarray, q: np.ndarray) -> np.ndarray:
    return z & ((q > 0) | (model.q_min > 0))


def _could_start(model: Model, point: Point) -> np.ndarray:
    """The idle units whose approaches would let them run."""
    idle = point.z & (point.q == 0) & (model.q_max > 0)
    for p in np.flatnonzero(idle.any(axis=1)).tolist():
        ends = terminals(model, p, point.q[p], point.fractions[p], point.layout)
        hot_in, hot_out, cold_in, cold_out = ends.T
        approaches = np.stack([hot_in - cold_out, hot_out - cold_in], axis=1)
        if (zoned := idle[p] & model.zoned).any():
            units = profiles(model, p, ends, zoned, 0.0)[zoned]
            approaches[zoned, 0] = np.minimum(units["hot_end"], units["inner"])
            approaches[zoned, 1] = units["cold_end"]
        idle[p] &= (approaches >= model.approach[p] - KELVIN_SLACK).all(axis=1)
    return idle


def _without_idle(
    model: Model, z: np.ndarray, q: np.ndarray, y: np.ndarray, running: np.ndarray
) -> np.ndarray:
    """`z` less the units that never run, as far as the bounds and the rows allow."""
    idle = np.flatnonzero(z & ~running.any(axis=0) & ~model.z_min & (model.fixed >= 0))
    if not len(idle):
        return z
    row = np.repeat(np.arange(len(model.row_low)), np.diff(model.row_start))

    def violations(z: np.ndarray) -> np.ndarray:
        terms = model.row_value * np.concatenate([q.ravel(), z, y])[model.row_index]
        total = np.bincount(row, terms, len(model.row_low))
        return np.maximum(np.maximum(model.row_low - total, total - model.row_high), 0.0)

    z = z.copy()
    for k in idle:
        before = violations(z)
        z[k] = False
        z[k] = (violations(z) > before + 1e-9).any()
    return z
