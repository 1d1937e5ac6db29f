"""Linear limits under which split shares can move within a box, for a control rule to keep."""

import copy
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from pyomo_hen.studies.flexibility.point import Trial
from pyomo_hen.studies.flexibility.reduced_model import (
    APPROACHES,
    DUTY,
    HEAT,
    ReducedModel,
    SlackRow,
    SlackRows,
)

_MOST_BRANCHES = 5

_Row = tuple[np.ndarray, float]


def with_moving_shares(reduced: ReducedModel, near: Trial, radius: float) -> ReducedModel:
    """The limits of a mode with shares, and controls that move the shares, still linear.

    A stretch changes in temperature as its whole stream would with `heat = duty / share + shift`.
    Its branch then needs `share * (1 - shift / heat)` of the flow, and more does no harm. With each
    heat within `radius` of its value in `near`, the branches fit in the flow if they do so at the
    ends of those ranges.

    A branch with several units has one more control, the `growth` of its share. That must cover the
    needs of each of its stretches, and of each split in it.
    """
    plant, branching, shares = reduced.plant, reduced.branching, np.array(reduced.mode.shares)
    count = len(plant.units)
    heats = branching.stretches @ near.duties / np.array(near.mode.shares)[branching.branch_of]
    moving = [b for _, own in branching.splits if len(own) <= _MOST_BRANCHES for b in own]
    shifted = np.flatnonzero(np.isin(branching.branch_of, moving))
    growing = [b for b in moving if len(branching.branches[b].units) > 1]
    scales = plant.load_scale[[branch.stream for branch in branching.branches]]
    columns = np.eye(count + len(shifted) + len(growing))
    shifts = np.zeros((len(heats), len(columns)))
    shifts[shifted] = columns[count : count + len(shifted)]
    growth = dict(zip(growing, columns[count + len(shifted) :], strict=True))
    rows: list[_Row] = []
    for parent, branches in branching.splits:
        spared, largest = [], 0.0  # by each branch, at the ends of its range
        for b in (b for b in branches if b in moving):
            own, scale = np.flatnonzero(branching.branch_of == b), scales[b]
            heat = (branching.stretches[own] @ columns[:count] / shares[b] + shifts[own]) / scale
            middle = np.maximum(heats[own] / scale, 0.1)
            ends = middle[-1] * np.array([1 / (1 + radius), 1 + radius])
            # A short stretch gets the whole branch's width, as its own may be next to nothing.
            ranges = ends + (middle - middle[-1])[:, None]
            rows += [*zip(heat, -ranges[:, 0], strict=True), *zip(-heat, ranges[:, 1], strict=True)]
            largest = max(largest, middle[-1])
            if b in growth:
                growth[b] = growth[b] / (scale * middle[-1])
                for shift, own_ends in zip(shifts[own] / scale, ranges, strict=True):
                    rows += [(shift + at * growth[b], 0.0) for at in own_ends]
                spared.append([-shares[b] * growth[b]])
            else:
                spared.append([shares[b] / at * shifts[own[0]] / scale for at in ends])
        if parent in growth:
            spared.append([shares[parent] * growth[parent]])
        weight = (largest or 1.0) / (1.0 if parent is None else shares[parent])
        rows += [(weight * np.sum(parts, axis=0), 0.0) for parts in product(*spared) if parts]
    wider = _widened(reduced, rows, scales[[*branching.branch_of[shifted], *growing]])
    wider.by_slope[:count, APPROACHES] -= branching.passed @ shifts
    return wider


def _widened(reduced: ReducedModel, rows: list[_Row], scales: np.ndarray) -> ReducedModel:
    """A copy with more controls, of these `scales`, and `rows` on the duties and on those."""

    def grown(array: np.ndarray, fill: float = 0) -> np.ndarray:
        return np.concatenate([array, np.full((len(rows), *array.shape[1:]), fill, array.dtype)])

    wider, added = copy.copy(reduced), (0, len(scales))
    wider.plain = grown(np.pad(reduced.plain, ((0, 0), (0, 0), added)))
    wider.by_slope = grown(np.pad(reduced.by_slope, ((0, 0), (0, 0), (0, 0), added)))
    wider.constant, wider.by_point = grown(reduced.constant), grown(reduced.by_point)
    wider.own = grown(reduced.own, -1)
    wider.linear = list(reduced.linear)
    for group, (row, constant) in enumerate(rows, len(reduced.own)):
        wider.plain[group, HEAT] = row
        wider.linear.append(SlackRow(group, DUTY, (0, 0, 1), constant))
    wider.rows = SlackRows.of(wider.linear)
    wider.by_load = np.pad(reduced.by_load, (added, (0, 0)))
    wider.by_control = block_diag(reduced.by_control, np.diag(scales))
    return wider
