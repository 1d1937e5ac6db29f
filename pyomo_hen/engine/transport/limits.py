"""Inequalities on the pairs' total duties and numbers of units, which every network obeys."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import highspy
import numpy as np

from pyomo_hen.core.pinch import Flow, extra_approaches, share_above
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.tolerances import KELVIN_ROUNDING, eased_approach, eased_load, eased_range
from pyomo_hen.engine.highs import new_highs
from pyomo_hen.engine.model import NO_VARIABLES
from pyomo_hen.engine.transport.pairs import Pairs, ordered_sides

_MOST_GROUPS, _MOST_SETS = 20, 20_000
_CUTS_A_ROUND = 3
_ROUNDING = 1e-10


class PairLimit(NamedTuple):
    """Summed over `pairs`, `heat` times duty plus `units` times their number is at least `low`.

    `variables` are coefficients of the first entries of the vector of `variables.py`.
    """

    pairs: np.ndarray
    heat: np.ndarray | float
    units: np.ndarray | float
    low: float
    variables: np.ndarray = NO_VARIABLES
    areas: np.ndarray | float = 0.0  # [pair, BY_AREA or BY_POWER], taken off the sum


class UtilityLimits(NamedTuple):
    """`rows @ loads >= lows` for the utilities' loads, which then cost at least `cost`."""

    rows: np.ndarray
    lows: np.ndarray
    cost: float


def utility_limits(
    problem: Problem, loads: np.ndarray, prices: np.ndarray, easing: float
) -> UtilityLimits:
    """The pinch inequalities that set the least cost of utilities, and the stated limits.

    `loads` has each stream's least and most heat.
    """
    utilities, total = ordered_sides(problem)[1], loads[:, 1].sum() or 1.0
    rows, lows = _pinch_rows(problem, loads, easing)
    stated = [(np.eye(len(utilities))[k] * sign, limit * sign)
        for k, utility in enumerate(utilities)
        for sign, limit in zip((1, -1), eased_load(utility), strict=True)
        if 0 < limit < total * (2 if sign > 0 else 1)
    ]  # fmt: skip
    if problem.design.max_impact is not None:
        rates = problem.impact_rates()
        most = eased_range(0.0, problem.design.max_impact)[1]
        stated.append((-np.array([rates[u.name] for u in utilities]), -most))
    stated = [(row / abs(row).max(), low / abs(row).max()) for row, low in stated if row.any()]
    pinches = len(lows)
    rows = np.vstack([rows, *(row for row, _ in stated)])
    lows = np.append(lows, [low for _, low in stated])
    duals = _duals(rows, lows / total, prices)
    reduced = np.minimum(prices - duals @ rows, 0.0)
    cost = duals @ lows + total * (reduced.sum() - _ROUNDING * duals.sum())
    keep = (duals > 0) | (np.arange(len(lows)) >= pinches)
    return UtilityLimits(rows[keep], lows[keep], max(float(cost), total * prices.clip(max=0).sum()))


def _pinch_rows(
    problem: Problem, loads: np.ndarray, easing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Heat taken above a temperature is given at least EMAT above it; and the mirror image."""
    streams, utilities = ordered_sides(problem)
    sides: list[Stream | Utility] = [*streams, *utilities]
    hot = np.array([side.is_hot for side in sides])
    closest = eased_approach(problem) - easing - KELVIN_ROUNDING
    extra, (least, most) = extra_approaches(problem, closest), loads.T
    # A utility's curve runs over the shares of a unit's duty. A stream that is off has one point.
    totals = np.append(np.where(most > 0, most, 1.0), np.ones(len(utilities)))
    flows = [
        Flow(s.curve, s.is_hot, load, extra[s.name]) for s, load in zip(sides, totals, strict=True)
    ]
    rows, lows = [], []
    for gives, mirrored in ((hot, False), (~hot, True)):
        shift = -closest if mirrored else closest
        spans = [list(flow.spans(0.0 if flow.is_hot else shift, mirrored)) for flow in flows]
        levels = np.unique([span[:2] for own in spans for span in own])
        for inclusive in (True, False):
            parts = (
                (abs(q) * share_above(a, b, levels, inclusive) for a, b, q in own) for own in spans
            )
            above = np.column_stack([sum(own) for own in parts]) / totals
            heat = above[:, : len(streams)] * most
            taken = np.maximum(heat - (most - least), 0.0)
            lows.append(np.where(gives[: len(streams)], -heat, taken).sum(axis=1))
            rows.append(np.where(gives, above, -above)[:, len(streams) :])
    return np.concatenate(rows), np.concatenate(lows)


def _duals(rows: np.ndarray, lows: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Multipliers for `rows @ x >= lows` at the least `prices @ x`; zeros if HiGHS fails."""
    duals = np.zeros(len(lows))
    if not prices.any():
        return duals
    highs = new_highs(time_limit=0.5)
    count, width = rows.shape
    highs.addVars(width, np.zeros(width), np.ones(width))
    highs.changeColsCost(width, np.arange(width), prices / abs(prices).max())
    columns = np.tile(np.arange(width), count)
    starts = np.arange(count) * width
    highs.addRows(count, lows, np.full(count, math.inf), rows.size, starts, columns, rows.ravel())
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        duals = np.maximum(highs.getSolution().row_dual, 0.0) * abs(prices).max()
    return duals


def problem_limits(problem: Problem, pairs: Pairs, loads: UtilityLimits) -> list[PairLimit]:
    """The limits on utilities, required matches and the number of units."""
    streams, utilities = ordered_sides(problem)
    names = [s.name for s in streams] + [u.name for u in utilities]
    number = {name: k for k, name in enumerate(names)}
    utility = pairs.sides.max(axis=1) - len(streams)
    served = np.flatnonzero(utility >= 0)
    limits = [
        PairLimit(served, row[utility[served]], 0.0, low)
        for row, low in zip(loads.rows, loads.lows, strict=True)
    ]
    codes = pairs.sides @ [len(number), 1]
    for (hot, cold), duty in sorted(problem.required_duties().items()):
        own = np.flatnonzero(codes == number[hot] * len(number) + number[cold])
        limits += [
            PairLimit(own, 1.0, 0.0, eased_range(duty, duty)[0]),
            PairLimit(own, 0.0, 1.0, 1.0),
        ]
    if problem.design.max_units is not None:
        limits.append(PairLimit(np.arange(len(codes)), 0.0, -1.0, -problem.design.max_units))
    return limits


class Connections:
    """Cuts that count units: streams cut off from every utility must balance among themselves."""

    def __init__(self, streams: list[Stream], loads: np.ndarray, pairs: Pairs) -> None:
        self.ends = np.minimum(pairs.sides, len(streams))  # the utilities are one vertex
        loads = loads * [1 - _ROUNDING, 1 + _ROUNDING]
        hot = np.array([[stream.is_hot] for stream in streams])
        self.surplus = np.where(hot, loads, -loads[:, ::-1])
        self._known: dict[bytes, int] = {}

    def cuts(self, counts: np.ndarray) -> list[PairLimit]:
        """The cuts that fractional numbers of units break most."""
        broken = sorted(self._broken(counts), key=lambda cut: counts[cut.pairs].sum() - cut.low)
        return broken[:_CUTS_A_ROUND]

    def _broken(self, counts: np.ndarray) -> Iterator[PairLimit]:
        """Merge the two best joined groups, over and over, and try each partition on the way."""
        size = len(self.surplus) + 1
        group = np.arange(size)
        joins = np.zeros((size, size))
        np.add.at(joins, tuple(self.ends.T), counts)
        joins += joins.T
        for parts in range(size - 1, 0, -1):
            present = joins.sum() / 2
            if present < parts - 0.02:
                needed = parts - self._most_subnetworks(group)
                if present < needed - 0.02:
                    crossing = np.flatnonzero(group[self.ends[:, 0]] != group[self.ends[:, 1]])
                    yield PairLimit(crossing, 0.0, 1.0, needed)
            merged, kept = sorted(divmod(int(joins.argmax()), size))
            if merged == kept:
                return
            group[group == merged] = kept
            joins[kept] += joins[merged]
            joins[:, kept] += joins[:, merged]
            joins[merged] = joins[:, merged] = joins[kept, kept] = 0.0

    def _most_subnetworks(self, group: np.ndarray) -> int:
        """At least as many as the disjoint sets of groups that can do without utilities."""
        key = group.tobytes()
        if key not in self._known:
            labels = np.unique(group)[:-1]
            surplus = np.array([self.surplus[group[:-1] == label].sum(axis=0) for label in labels])
            self._known[key] = _most_balanced(surplus)
        return self._known[key]


def _most_balanced(surplus: np.ndarray) -> int:
    """An upper bound on the number of disjoint sets of these ranges whose sums can be zero."""
    alone = (surplus[:, 0] <= 0) & (surplus[:, 1] >= 0)
    crude = int(alone.sum() + min((surplus[:, 0] > 0).sum(), (surplus[:, 1] < 0).sum()))
    if len(surplus) > _MOST_GROUPS:
        return crude
    low, high = np.zeros(1), np.zeros(1)
    for least, most in surplus:
        low, high = np.append(low, low + least), np.append(high, high + most)
    sets = np.flatnonzero((low <= 0) & (high >= 0))[1:]
    if len(sets) > _MOST_SETS:
        return crude
    # Giving each member the largest share it has in any balanced set counts every set once or more.
    members = (sets[:, None] >> np.arange(len(surplus)) & 1).astype(bool)
    shares = 1 / members.sum(axis=1)
    packed = int(sum(shares[column].max(initial=0.0) for column in members.T) + 1e-9)
    # Disjoint sets cannot share a member, so a hitting set bounds their number too.
    hits = 0
    while len(members) and hits < packed:
        members = members[~members[:, members.sum(axis=0).argmax()]]
        hits += 1
    return hits
