"""A proof by one LP that a network can be operated throughout a box.

The proof is a control rule: controls that are affine in the parameters, and in each stream's
flow times its temperatures. Under a rule, a limit is multi-affine in the temperatures, in the
flows and in the inverse flows of its own two streams. The curve (flow, 1 / flow) lies in the
triangle of its ends and its apex, where its end tangents meet. So the limit is least at a corner
or an apex, and that one can be found stream by stream, with no list of vertices.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_hen.studies.flexibility.box import FLOW, SUPPLY, TARGET
from pyomo_hen.studies.flexibility.limits import AREA, Limits, Rows
from pyomo_hen.studies.flexibility.lp import GrowingLP

_APEX = 2
_MOST_ROUNDS = 400
# The LP takes the smallest rule, which keeps it from wandering; a violation costs far more.
_RULE_COST, _VIOLATION_COST = 1e-3, 1e4


class Obstacle(NamedTuple):
    """Why no rule was found: points that no one rule serves, the weightiest first.

    `spread` says how much each parameter has to do with it, to split the box by.
    """

    points: list[np.ndarray]
    spread: np.ndarray


class _Corners:
    """Each stream's corners and apexes, as arrays [state, stream, ...].

    At an apex the stream's own temperatures follow the arithmetic mean of its flow's ends,
    and every other term their harmonic mean.
    """

    def __init__(self, limits: Limits, low: np.ndarray, high: np.ndarray) -> None:
        varies = high - low > 1e-12
        counts = np.where(varies.any(axis=0), (2, 2, 3), 1)
        states = np.array(list(product(*map(range, counts))))
        self.flow_state = states[:, FLOW]
        self.middle, half = (low + high) / 2, np.where(varies, (high - low) / 2, 1.0)
        self.own = np.take_along_axis(np.array([low, high, self.middle]), states[:, None], axis=0)
        self.plain = self.own.copy()
        self.plain[self.flow_state == _APEX, :, FLOW] = (low * high)[:, FLOW] / self.middle[:, FLOW]
        self.slopes = 1 / np.array([low, high, self.middle])[: counts[FLOW], :, FLOW]
        self.scaled = (self.own - self.middle) / half
        self.features, self.own_features = (
            self._features((point - self.middle) / half) for point in (self.plain, self.own)
        )
        self.used = self._features(varies.astype(float)) > 0
        self.loads, self.own_loads = map(limits.plant.box.loads, (self.plain, self.own))

    @staticmethod
    def _features(scaled: np.ndarray) -> np.ndarray:
        return np.concatenate([scaled, scaled[..., [SUPPLY, TARGET]] * scaled[..., [FLOW]]], -1)


class _Search:
    """The worst state of every row under a rule, and the cut that it gives."""

    def __init__(self, limits: Limits, corners: _Corners) -> None:
        self.limits, self.corners = limits, corners
        streams = len(corners.middle)
        # Cases: the flow state of each of a group's own two streams.
        cases = np.array(list(product(range(len(corners.slopes)), repeat=2)))
        slopes = corners.slopes[cases[None], limits.own[:, None]]
        self.own_terms = np.einsum("gcs,gisu->gcisu", slopes, limits.by_slope)
        self.terms = limits.plain[:, None] + self.own_terms.sum(axis=3)
        self.is_own = (limits.own[..., None] == np.arange(streams)).astype(float)
        differs = cases[:, :, None] != corners.flow_state
        self.barred = np.where(np.einsum("gsn,cst->gctn", self.is_own, differs), np.inf, 0.0)
        self.direct = np.einsum("ginf,tnf->gitn", limits.by_point, corners.plain)[:, None]

    def worst(self, rows: Rows, start: np.ndarray, rule: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each row's least value, and the case, states and signals where it has it."""
        limits, corners = self.limits, self.corners

        def duties(loads: np.ndarray, features: np.ndarray) -> np.ndarray:
            controls = np.einsum("tnf,nfz->tnz", features, rule)
            return loads[..., None] * limits.by_load.T + controls @ limits.by_control.T

        plain = duties(corners.loads, corners.features)
        extra = duties(corners.own_loads, corners.own_features) - plain
        parts = self.direct + np.tensordot(self.terms, plain, (3, 2))
        groups = np.arange(len(parts))
        for side, own in enumerate(limits.own.T):
            change = np.einsum("gciu,tgu->gcit", self.own_terms[:, :, :, side], extra[:, own])
            parts[groups, :, :, :, own] += change
        base = limits.constant[:, None] + self.terms @ (limits.by_control @ start)
        values = np.einsum("mi,mcitn->mctn", rows.weights, parts[rows.group])
        values += self.barred[rows.group]
        totals = values.min(axis=2).sum(axis=2)
        totals += np.einsum("mi,mci->mc", rows.weights, base[rows.group])
        every, case = np.arange(len(totals)), totals.argmin(axis=1)
        states = values[every, case].argmin(axis=1)
        chosen = np.take_along_axis(parts[rows.group, case], states[:, None, None], axis=2)
        signals = base[rows.group, case] + chosen.sum(axis=(2, 3))
        return totals[every, case] + rows.constant, case, states, signals

    def gradient(self, group: int, weights: np.ndarray, case: int, state: np.ndarray) -> np.ndarray:
        """A row's derivatives by the rule's constants, and then by its slopes."""
        corners, by_control = self.corners, self.limits.by_control
        by_start = weights @ self.terms[group, case] @ by_control
        by_rule = corners.features[state, np.arange(len(state))][..., None] * by_start
        for side, s in enumerate(self.limits.own[group]):
            change = corners.own_features[state[s], s] - corners.features[state[s], s]
            by_rule[s] += np.outer(
                change, weights @ self.own_terms[group, case, :, side] @ by_control
            )
        return np.append(by_start, by_rule[corners.used])


def find_rule(
    limits: Limits,
    low: np.ndarray,
    high: np.ndarray,
    start: np.ndarray,
    enough: float,
    stop: Callable[[], bool],
) -> Obstacle | None:
    """None if a rule keeps `enough` slack from `low` to `high`. `start` suits the middle."""
    plant, corners = limits.plant, _Corners(limits, low, high)
    search = _Search(limits, corners)
    count = len(start) * (1 + int(corners.used.sum()))
    cost = np.append(np.full(2 * count, _RULE_COST), _VIOLATION_COST)
    lp = GrowingLP(cost, np.zeros(len(cost)), np.full(len(cost), np.inf))
    step, rule = np.zeros(count), np.zeros((*corners.used.shape, len(start)))
    cuts: list[tuple] = []
    multipliers = np.zeros(0)
    # Aim above `enough`, so that the cuts get there in finitely many rounds.
    aim = 0.7 * enough
    for _ in range(_MOST_ROUNDS):
        rows = limits.inner_rows()
        rule[corners.used] = step[len(start) :].reshape(int(corners.used.sum()), len(start))
        values, cases, states, signals = search.worst(rows, start + step[: len(start)], rule)
        if values.min() >= enough:
            return None
        matrix, constants, seen = [], [], set()
        for m in np.argsort(values)[: np.count_nonzero(values < enough)]:
            group, weights = rows.group[m], rows.weights[m]
            if (key := (group, rows.kind[m], states[m].tobytes())) in seen:
                continue
            seen.add(key)
            if rows.kind[m] == AREA:
                weights = np.array(plant.tangent(group, plant.knot(group, *signals[m, :2])))
            gradient = search.gradient(group, weights, cases[m], states[m])
            matrix.append(np.concatenate([gradient, -gradient, [1.0]]))
            constants.append(weights @ signals[m] + rows.constant[m] - gradient @ step - aim)
            cuts.append((group, weights, states[m]))
        lp.add(np.array(matrix), np.array(constants))
        if (solved := lp.solve()) is None:
            break
        solution, multipliers = solved
        step = solution[:count] - solution[count:-1]
        if solution[-1] > 0.5 * (aim - enough) or stop():
            break
    if not multipliers.any():
        multipliers = np.ones(1)
    active = [m for m in np.argsort(-multipliers) if multipliers[m] > 1e-5 * multipliers.max()]
    return _obstacle(limits, corners, start, [(multipliers[m], *cuts[m]) for m in active])


def _obstacle(limits: Limits, corners: _Corners, start: np.ndarray, cuts: list[tuple]) -> Obstacle:
    """Sum up the binding cuts: (multiplier, group, weights, states)."""
    box, streams = limits.plant.box, np.arange(len(corners.middle))
    points = {states.tobytes(): corners.own[states, streams] for *_, states in cuts}
    shares = np.array([cut[0] for cut in cuts]) / sum(cut[0] for cut in cuts)
    mean = np.tensordot(shares, [corners.scaled[cut[3], streams] for cut in cuts], 1)

    def total(point: np.ndarray) -> float:
        offset, matrix = limits.at(point)
        signals = offset + matrix @ (limits.by_load @ box.loads(point) + limits.by_control @ start)
        return sum(
            share * cut[2] @ signals[cut[1]] for share, cut in zip(shares, cuts, strict=True)
        )

    # The weighted total does not depend on the controls; it falls towards the worst vertex.
    slopes, worst = np.zeros_like(corners.middle), corners.middle.copy()
    for at in map(tuple, np.argwhere(corners.used[:, :3])):
        ends = [corners.middle.copy(), corners.middle.copy()]
        ends[0][at], ends[1][at] = corners.own[:, *at].min(), corners.own[:, *at].max()
        slopes[at] = total(ends[1]) - total(ends[0])
        worst[at] = ends[int(slopes[at] < 0)][at]
    spread = np.where(corners.used[:, :3], 1 - mean**2, 0.0)
    return Obstacle(
        [worst, *points.values()], spread + np.abs(slopes) / (np.abs(slopes).max() or 1)
    )
