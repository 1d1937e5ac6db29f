"""Whether a network can be operated at one point, and how."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_hen.studies.flexibility.lp import SlackLP
from pyomo_hen.studies.flexibility.reduced_model import (
    APPROACHES,
    AREA,
    COLD_END,
    HOT_END,
    Mode,
    Plant,
    SlackRow,
    SlackRows,
)
from pyomo_hen.studies.flexibility.splits import best_shares

_FIRST_KNOTS = (0.02, 0.15, 0.35, 0.5, 0.65, 0.85, 0.98)
_MOST_CUTS = 60
_MOST_MODES = 2000
# A nominal point that is out by less than this is taken to be rounded, and forgiven.
ROUNDED = 1e-3
# A slack that no rounding accounts for.
CLEAR_FAILURE = -2 * ROUNDED


class Trial(NamedTuple):
    """The controls that leave the most slack at a point, in one mode.

    They leave `slack`, and none leave more than `bound`. The `rows` that have `multipliers`
    are the active set.
    """

    mode: Mode
    slack: float
    bound: float
    controls: np.ndarray
    duties: np.ndarray
    signals: np.ndarray
    rows: SlackRows
    multipliers: np.ndarray


def try_mode(plant: Plant, point: np.ndarray, mode: Mode, enough: float = math.inf) -> Trial:
    """Maximise the least slack, or stop once it is known to be over or under `enough`."""
    reduced = plant.reduced(mode)
    offset, matrix = reduced.at(point)
    base = reduced.by_load @ plant.region.loads(point)
    offset, matrix = offset + matrix @ base, matrix @ reduced.by_control
    lp = SlackLP(reduced.reach(point))
    rows: list[SlackRow] = []
    new = reduced.linear + [
        SlackRow(k, AREA, plant.tangent(k, knot)) for k in reduced.sized for knot in _FIRST_KNOTS
    ]
    for _ in range(_MOST_CUTS):
        rows += new
        added = SlackRows.of(new)
        lp.add(added.gradients(matrix), added.values(offset))
        controls, lp_slack, multipliers, bound = lp.solve()
        signals = offset + matrix @ controls
        slack = reduced.slack(signals)
        if math.isfinite(enough) and not slack < enough <= lp_slack:
            break
        new = [
            SlackRow(k, AREA, plant.tangent(k, plant.share(*signals[k, APPROACHES])))
            for k in reduced.sized
            if reduced.area_slack(k, signals[k]) < lp_slack - 2e-8
        ]
        if not new:
            break
    duties = base + reduced.by_control @ controls
    return Trial(mode, slack, bound, controls, duties, signals, SlackRows.of(rows), multipliers)


def try_shares(plant: Plant, point: np.ndarray, mode: Mode, enough: float) -> Trial:
    """`try_mode`, with the split shares moved if the mode's own do not do."""
    trial = try_mode(plant, point, mode, enough)
    if trial.slack >= enough or not plant.splits:
        return trial
    shares = best_shares(plant, point, mode, trial.controls, trial.duties)
    other = try_mode(plant, point, Mode(mode.idle, shares), enough)
    return other if other.slack > trial.slack else trial


def operate(
    plant: Plant,
    point: np.ndarray,
    enough: float,
    hints: Sequence[Mode] = (),
    late: Callable[[], bool] = lambda: False,
) -> tuple[Trial | None, bool]:
    """A way to operate with `enough` slack, or None; and whether that answer is certain.

    A mode that fails can only be mended by idling a unit of its active set, so the search
    over idle units branches on those alone.
    """
    for mode in hints:
        trial = try_mode(plant, point, mode, enough)
        if trial.slack >= enough:
            return trial, True
    certain = not plant.splits
    queue: list[tuple[frozenset[int], frozenset[int]]] = [(frozenset(), frozenset())]
    for position, (idle, kept) in enumerate(queue):
        if position == _MOST_MODES or (position and late()):
            return None, False
        if not _can_balance(plant, point, idle, enough):
            continue
        trial = try_shares(plant, point, Mode(idle), enough)
        if trial.slack >= enough:
            return trial, True
        certain &= trial.bound < enough + 1e-7
        active = (trial.multipliers > 0) & np.isin(trial.rows.kind, (HOT_END, COLD_END, AREA))
        for unit in sorted(set(trial.rows.group[active].tolist()) - kept):
            queue.append((idle | {unit}, kept))
            kept |= {unit}
    for mode in hints if plant.splits else ():
        trial = try_shares(plant, point, mode, enough)
        if trial.slack >= enough:
            return trial, True
    return None, certain


def operate_nominally(
    plant: Plant, enough: float, hints: Sequence[Mode] = ()
) -> tuple[Trial | None, bool, float]:
    """`operate` at the nominal point, and the slack, at most 0, that is put down to rounding."""
    point = plant.region.nominal
    trial, certain = operate(plant, point, enough, hints)
    if trial is not None:
        return trial, certain, 0.0
    trial, certain = operate(plant, point, -ROUNDED, hints)
    return trial, certain, min(try_mode(plant, point, trial.mode).slack, 0.0) if trial else 0.0


def _can_balance(plant: Plant, point: np.ndarray, idle: frozenset[int], enough: float) -> bool:
    """Whether the heat balances alone can be met; if not, no more idling helps."""
    if not idle:
        return True
    reduced = plant.reduced(Mode(idle))
    offset, matrix = reduced.at(point)
    rows = SlackRows.of([row for row in reduced.linear if row.kind not in (HOT_END, COLD_END)])
    by_duty = rows.gradients(matrix)
    constant = rows.values(offset) + by_duty @ reduced.by_load @ plant.region.loads(point)
    lp = SlackLP(reduced.reach(point))
    lp.add(by_duty @ reduced.by_control, constant)
    return lp.solve().bound >= enough - 1e-7


class Boundary(NamedTuple):
    """Where operation ends along a direction, and the last mode that worked."""

    scale: float
    direction: np.ndarray
    mode: Mode
    certain: bool


def find_boundary(
    plant: Plant, failing: Boundary, enough: float, hints: list[Mode], late: Callable[[], bool]
) -> Boundary:
    """Walk from the nominal point, where the mode works, to the first failure before `failing`."""
    nominal, (end, direction, mode, _) = plant.region.nominal, failing
    low = 0.0
    while True:
        high = end
        while high - low > 2e-7:
            if late():
                return failing
            middle = (low + high) / 2
            trial = try_shares(plant, nominal + middle * direction, mode, enough)
            if trial.slack >= enough:
                low, mode = middle, trial.mode
            else:
                high = middle
        past = high + 1e-6
        if past >= end:
            return failing._replace(scale=low, mode=mode)
        other, certain = operate(plant, nominal + past * direction, enough, hints, late)
        if other is None:
            return Boundary(low, direction, mode, certain)
        low, mode = past, other.mode
