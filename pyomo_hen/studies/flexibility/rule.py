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
from scipy.optimize import nnls

from pyomo_hen.studies.flexibility.reduced_model import APPROACHES, AREA, ReducedModel, SlackRows
from pyomo_hen.studies.flexibility.uncertainty_set import FLOW, SUPPLY, TARGET

_APEX = 2
_MOST_ROUNDS = 400
_CUTS_KEPT = 200


class Conflict(NamedTuple):
    """Why no rule was found: points that no one rule serves, the weightiest first.

    `spread` says how much each parameter has to do with it, to split the box by.
    """

    points: list[np.ndarray]
    spread: np.ndarray


class _Cut(NamedTuple):
    """A row on one group's signals, at the `states` of the streams where it was least."""

    group: int
    weights: np.ndarray
    states: np.ndarray


class _Corners:
    """Each stream's corners and apexes, as arrays [state, stream, ...].

    At an apex the stream's own temperatures follow the arithmetic mean of its flow's ends,
    and every other term their harmonic mean.
    """

    def __init__(self, reduced: ReducedModel, low: np.ndarray, high: np.ndarray) -> None:
        varies = high - low > 1e-14 * np.abs(high)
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
        self.loads, self.own_loads = map(reduced.plant.region.loads, (self.plain, self.own))

    @staticmethod
    def _features(scaled: np.ndarray) -> np.ndarray:
        return np.concatenate([scaled, scaled[..., [SUPPLY, TARGET]] * scaled[..., [FLOW]]], -1)


class _WorstCase:
    """The worst state of every row under a rule, and the cut that it gives."""

    def __init__(self, reduced: ReducedModel, corners: _Corners) -> None:
        self.reduced, self.corners = reduced, corners
        streams = len(corners.middle)
        # Cases: the flow state of each of a group's own two streams.
        cases = np.array(list(product(range(len(corners.slopes)), repeat=2)))
        slopes = corners.slopes[cases[None], reduced.own[:, None]]
        self.own_terms = np.einsum("gcs,gisu->gcisu", slopes, reduced.by_slope)
        self.terms = reduced.plain[:, None] + self.own_terms.sum(axis=3)
        self.is_own = (reduced.own[..., None] == np.arange(streams)).astype(float)
        differs = cases[:, :, None] != corners.flow_state
        self.barred = np.where(np.einsum("gsn,cst->gctn", self.is_own, differs), np.inf, 0.0)
        self.direct = np.einsum("ginf,tnf->gitn", reduced.by_point, corners.plain)[:, None]

    def worst(self, rows: SlackRows, start: np.ndarray, rule: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each row's least value, and the case, states and signals where it has it."""
        reduced, corners = self.reduced, self.corners

        def duties(loads: np.ndarray, features: np.ndarray) -> np.ndarray:
            controls = np.einsum("tnf,nfz->tnz", features, rule)
            return loads[..., None] * reduced.by_load.T + controls @ reduced.by_control.T

        plain = duties(corners.loads, corners.features)
        extra = duties(corners.own_loads, corners.own_features) - plain
        parts = self.direct + np.tensordot(self.terms, plain, (3, 2))
        groups = np.arange(len(parts))
        for side, own in enumerate(reduced.own.T):
            change = np.einsum("gciu,tgu->gcit", self.own_terms[:, :, :, side], extra[:, own])
            parts[groups, :, :, :, own] += change
        base = reduced.constant[:, None] + self.terms @ (reduced.by_control @ start)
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
        corners, by_control = self.corners, self.reduced.by_control
        by_start = weights @ self.terms[group, case] @ by_control
        by_rule = corners.features[state, np.arange(len(state))][..., None] * by_start
        for side, s in enumerate(self.reduced.own[group]):
            change = corners.own_features[state[s], s] - corners.features[state[s], s]
            by_rule[s] += np.outer(
                change, weights @ self.own_terms[group, case, :, side] @ by_control
            )
        return np.vstack([by_start, by_rule[corners.used]])


def find_rule(
    reduced: ReducedModel,
    low: np.ndarray,
    high: np.ndarray,
    start: np.ndarray,
    enough: float,
    stop: Callable[[], bool],
) -> Conflict | None:
    """None if a rule keeps `enough` slack from `low` to `high`. `start` suits the middle."""
    plant, corners = reduced.plant, _Corners(reduced, low, high)
    search = _WorstCase(reduced, corners)
    controls, used = len(start), int(corners.used.sum())
    metric = _metric(reduced, corners.middle)
    rule, constants = np.zeros((*corners.used.shape, controls)), start
    cuts: list[_Cut] = []
    normals, values = np.zeros((0, controls * (1 + used))), np.zeros(0)
    # Aim above `enough`, so that the cuts get there in finitely many rounds.
    aim = enough + 5e-6
    for _ in range(_MOST_ROUNDS):
        rows = reduced.inner_rows()
        worst, cases, states, signals = search.worst(rows, constants, rule)
        if worst.min() >= enough:
            return None
        new = {}
        for m in np.argsort(worst)[: np.count_nonzero(worst < enough)]:
            group, weights = rows.group[m], rows.weights[m]
            if (key := (group, rows.kind[m], states[m].tobytes())) not in new:
                if rows.kind[m] == AREA:
                    weights = np.array(plant.tangent(group, plant.share(*signals[m, APPROACHES])))
                    if weights @ signals[m] - aim > 0.7 * (worst[m] - aim):
                        plant.knot(group, *signals[m, APPROACHES])  # the chord is much of the fault
                gradient = search.gradient(group, weights, cases[m], states[m]) @ metric
                new[key] = gradient.ravel(), weights @ signals[m] + rows.constant[m] - aim
                cuts.append(_Cut(group, weights, states[m]))
        normals = np.vstack([normals, *(normal for normal, _ in new.values())])
        values = np.append(values, [value for _, value in new.values()])
        step, multipliers = _shortest_step(normals, values)
        if step is None or stop():
            break
        change = step.reshape(1 + used, controls) @ metric.T
        constants = constants + change[0]
        rule[corners.used] += change[1:]
        values += normals @ step
        kept = np.flatnonzero((multipliers > 0) | (np.arange(len(cuts)) >= len(cuts) - _CUTS_KEPT))
        normals, values, multipliers = normals[kept], values[kept], multipliers[kept]
        cuts = [cuts[m] for m in kept]
    if not multipliers.any():
        multipliers = np.ones(1)
    active = [m for m in np.argsort(-multipliers) if multipliers[m] > 1e-5 * multipliers.max()]
    return _conflict(reduced, corners, start, [cuts[m] for m in active], multipliers[active])


def _metric(reduced: ReducedModel, middle: np.ndarray) -> np.ndarray:
    """A basis of the controls in which each unit step moves the limits about as much."""
    _, matrix = reduced.at(middle)
    by_duty = reduced.rows.gradients(matrix)
    _, sizes, axes = np.linalg.svd(by_duty @ reduced.by_control, full_matrices=False)
    return axes.T / sizes


def _shortest_step(normals: np.ndarray, values: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """The shortest step with `normals @ step + values >= 0`, or None; and the multipliers.

    This is Lawson and Hanson's (1974) reduction to non-negative least squares.
    """
    size = max(-values.min(), 1e-12)
    matrix = np.vstack([normals.T, -values / size])
    lengths = np.linalg.norm(matrix, axis=0) + 1e-12
    goal = np.zeros(len(matrix))
    goal[-1] = 1.0
    try:
        multipliers = nnls(matrix / lengths, goal, maxiter=20 * len(values))[0] / lengths
    except RuntimeError:
        return None, np.maximum(-values, 0.0)
    residual = matrix @ multipliers - goal
    if -residual[-1] < 1e-9:
        return None, multipliers
    return -size * residual[:-1] / residual[-1], multipliers


def _conflict(
    reduced: ReducedModel,
    corners: _Corners,
    start: np.ndarray,
    cuts: list[_Cut],
    multipliers: np.ndarray,
) -> Conflict:
    """Sum up the binding cuts."""
    region, streams = reduced.plant.region, np.arange(len(corners.middle))
    points = {states.tobytes(): corners.own[states, streams] for *_, states in cuts}
    shares = multipliers / sum(multipliers)
    mean = np.tensordot(shares, [corners.scaled[cut.states, streams] for cut in cuts], 1)

    def total(point: np.ndarray) -> float:
        offset, matrix = reduced.at(point)
        signals = offset + matrix @ (
            reduced.by_load @ region.loads(point) + reduced.by_control @ start
        )
        return sum(
            share * cut.weights @ signals[cut.group]
            for share, cut in zip(shares, cuts, strict=True)
        )

    # The weighted total does not depend on the controls; it falls towards the worst vertex.
    varies = corners.used[:, [SUPPLY, TARGET, FLOW]]
    slopes, worst = np.zeros_like(corners.middle), corners.middle.copy()
    for at in map(tuple, np.argwhere(varies)):
        ends = [corners.middle.copy(), corners.middle.copy()]
        ends[0][at], ends[1][at] = corners.own[:, *at].min(), corners.own[:, *at].max()
        slopes[at] = total(ends[1]) - total(ends[0])
        worst[at] = ends[int(slopes[at] < 0)][at]
    spread = np.where(varies, 1 - mean**2, 0.0)
    return Conflict(
        [worst, *points.values()], spread + np.abs(slopes) / (np.abs(slopes).max() or 1)
    )
