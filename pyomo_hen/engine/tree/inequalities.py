"""Linear rows over duties and binaries that hold in the whole tree."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.curves import Curve, Piece
from pyomo_hen.core.pinch import Flow, shortfall
from pyomo_hen.engine.model import ARITHMETIC, LMTD, NO_SPLITS, Model
from pyomo_hen.engine.task import sides_of

MOST_STREAMS_FOR_SUBSETS = 12


class Inequality(NamedTuple):
    """A row over the columns of a box, which start with `[q.ravel(), z]`."""

    terms: dict[int, float]
    low: float
    high: float


def inequalities(model: Model, plain: bool, first_free: int = 0) -> list[Inequality]:
    """`plain` is as in `Task`. The user's variables have the columns from `first_free` on.

    The model's own rows come first, without their areas.
    """
    rows = [*_given(model, first_free), *_groups(model), *_utility_targets(model)]
    return [*rows, *_stage_order(model, plain)] if model.stages_alike else rows


def _exists(model: Model, units: list[int], sign: float = 1.0) -> dict[int, float]:
    return {model.q_max.size + unit: sign for unit in units}


def _given(model: Model, first_free: int) -> Iterator[Inequality]:
    own = model.q_max.size + len(model.hot)
    index = np.where(model.row_index < own, model.row_index, model.row_index - own + first_free)
    for row, (low, high) in enumerate(zip(model.row_low, model.row_high, strict=True)):
        part = slice(model.row_start[row], model.row_start[row + 1])
        terms = zip(index[part].tolist(), model.row_value[part].tolist(), strict=True)
        yield Inequality(dict(terms), low, high)


def _groups(model: Model) -> Iterator[Inequality]:
    members = defaultdict(list)
    for unit, labels in enumerate(model.group.tolist()):
        for label in labels:
            members[label].append(unit)
    members.pop(-1, None)
    for units in members.values():
        yield Inequality(_exists(model, units), 0, 1)


def _curve(model: Model, period: int, stream: int) -> Curve:
    supply, chord = model.supply[period, stream], model.slope[period, stream]
    sign = -1 if model.is_hot[stream] else 1
    return Curve(
        Piece(start and start / chord, supply + sign * depth, sign * chord * slope)
        for start, depth, slope, _ in model.curves[period, stream].tolist()
        if start < math.inf
    )


def _extra_approaches(model: Model) -> np.ndarray:
    """For each side, some kelvin: every unit keeps its two sides', on top of the least EMAT."""
    sides, left = sides_of(model), model.inner_approach - model.emat
    extra = np.full(len(model.is_hot) + int(model.utility.max(initial=0)) + 1, np.inf)
    for side in sides:
        np.minimum.at(extra, side, left)
        left = left - extra[side]
    return np.where(np.isfinite(extra), extra, 0.0)


def _utility_targets(model: Model) -> Iterator[Inequality]:
    """What the streams lack above a temperature must come from utilities hotter than it."""
    count = len(model.hot)
    extra, served = _extra_approaches(model), np.maximum(*sides_of(model))
    for period in range(len(model.supply)):
        curves = [_curve(model, period, stream) for stream in range(len(model.is_hot))]
        for heating, side in ((True, model.hot), (False, model.cold)):
            loads = np.where(model.is_hot == heating, model.load_max, model.load_min)[period]
            flows = map(Flow, curves, model.is_hot, loads, extra)
            noise = 1e-9 * model.load_max[period].sum()
            tops = (1 if heating else -1) * model.utility_in - extra[served]
            reach = np.where(side < 0, tops, -math.inf)
            last = 0.0
            for top, lack in shortfall(flows, heating, model.emat - 1e-7, reach.tolist()):
                if lack > last + noise:
                    last, units = lack, np.flatnonzero(reach > top).tolist()
                    duties = {period * count + unit: 1.0 for unit in units}
                    yield Inequality(duties, lack - noise, math.inf)
                    yield Inequality(_exists(model, units), 1, math.inf)


def _stage_order(model: Model, plain: bool) -> Iterator[Inequality]:
    """Of the placements of one network, keep those in which no unit can move up a stage.

    A unit can move if its streams have no other unit in either stage. A stream at constant
    temperature is in nobody's way. If the same match is there already, and one unit is never
    dearer than the two in series, it can move too.
    """
    glides = model.slope.max(axis=0) > 0
    sides = list(zip(model.hot.tolist(), model.cold.tolist(), model.utility.tolist(), strict=True))
    stages, groups = model.stage.tolist(), model.group.tolist()
    number = {(side, stages[unit]): unit for unit, side in enumerate(sides)}
    on_stream, in_group = defaultdict(set), defaultdict(set)
    for unit, side in enumerate(sides):
        for stream, label in zip(side[:2], groups[unit], strict=True):
            on_stream[stream, stages[unit]].add(unit)
            in_group[label].add(unit)
    additive = np.isin(model.mean, (LMTD, ARITHMETIC)) & (len(model.supply) == 1)
    keeps = _utility_stages(model) if plain else {}
    for unit, side in enumerate(sides):
        stage = stages[unit]
        earlier = number.get((side, stage - 1))
        if keeps.get(unit) is False:
            yield Inequality(_exists(model, [unit]), 0, 0)
        if earlier is None or unit in keeps or not (plain or 1 < stage <= model.stages):
            continue
        streams = [stream for stream in side[:2] if stream >= 0 and glides[stream]]
        blockers = {earlier}.union(
            *(on_stream[stream, k] for stream in streams for k in (stage - 1, stage)),
            *(in_group[label] for label in groups[earlier] if label >= 0),
        )
        steady = model.utility_in[unit] == model.utility_out[unit]
        if plain and (not streams or (additive[unit] and steady)):
            blockers.remove(earlier)
        terms = _exists(model, sorted(blockers - {unit}), -1.0) | _exists(model, [unit])
        yield Inequality(terms, -math.inf, 0)


def _utility_stages(model: Model) -> dict[int, bool]:
    """Whether to keep each heater or cooler of a stream at constant temperature.

    There the stage makes no difference, and one unit a utility is enough. So each utility can
    have a stage of its own or, if there are too few, they can take the stages in order.
    """
    keeps: dict[int, bool] = {}
    for stream in np.flatnonzero(model.slope.max(axis=0) == 0):
        served = (np.maximum(model.hot, model.cold) == stream) & (model.utility >= 0)
        own = np.flatnonzero(served & (model.mixing != NO_SPLITS))
        rank = np.unique(model.utility[own], return_inverse=True)[1]
        stage = np.unique(model.stage[own], return_inverse=True)[1]
        kept = stage == rank if rank.max(initial=0) <= stage.max(initial=0) else stage <= rank
        keeps |= dict(zip(own.tolist(), kept.tolist(), strict=True))
    return keeps


def least_units(model: Model) -> np.ndarray:
    """For each subset of streams, as a bit mask, how many units must touch it.

    Each stream needs a path to the outside, except in groups that balance on their own.
    """
    count = len(model.is_hot)
    if count > MOST_STREAMS_FOR_SUBSETS:
        return np.zeros(1, np.int64)
    masks = np.arange(1 << count)
    member = (masks[:, None] >> np.arange(count)) & 1
    least = member @ np.where(model.is_hot, model.load_min[0], -model.load_max[0])
    most = member @ np.where(model.is_hot, model.load_max[0], -model.load_min[0])
    noise = 1e-6 * (member @ model.load_max[0])
    closed = np.zeros(len(masks), np.int64)
    for balanced in np.flatnonzero((least <= noise) & (most >= -noise))[1:]:
        holders = masks[masks & balanced == balanced]
        closed[holders] = np.maximum(closed[holders], closed[holders ^ balanced] + 1)
    return member.sum(axis=1) - closed
