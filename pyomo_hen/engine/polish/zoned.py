"""The NLP of a structure with segments, shells or limits on branches.

The cost has a kink wherever a unit's end crosses a breakpoint, and a step where its number of
shells changes. So each round holds those, and the next takes the ends across that press on one.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_hen.engine.model import BY_POWER, SUPPLY, Model, Point
from pyomo_hen.engine.paths import followed, steps_of
from pyomo_hen.engine.physics import evaluate, profiles, terminals
from pyomo_hen.engine.polish.functions import (
    AT_COLD_PIECE,
    AT_HOT_PIECE,
    FUNCTION,
    MEAN,
    SHELLS,
)
from pyomo_hen.engine.polish.newton import ZONED
from pyomo_hen.engine.polish.program import Structure
from pyomo_hen.engine.zones import shell_size

_MOST_ROUNDS = 10
_NEAR = 1e-6  # of a stream's span: an end this near to a breakpoint is on it
_ROUND_WORK = 3_000_000  # setting a round up, in multiplications

Crossings = dict[tuple[int, int, int], bool]
"""By period, stream and piece: whether the ends at its start lie on it, or on the one before."""


def solve_zoned(model: Model, start: Point, running: np.ndarray, stop: Callable[[], bool]) -> tuple:
    """As `Structure.solve`, and then the work done."""
    best, point, work, beyond = None, start, 0, Crossings()
    for _ in range(_MOST_ROUNDS):
        structure = _ZonedStructure(model, point, running, beyond)
        q, fractions, y = structure.solve(stop)
        point = start._replace(q=q, fractions=fractions, y=y)
        point = point._replace(value=evaluate(model, *point[1:]))
        work += structure.work + _ROUND_WORK
        before = best.value if best else math.inf
        best = point if point.value <= before or not best else best
        pressed = structure.pressed()
        if stop() or (before < math.inf and not point.value < before - 1e-9 * abs(before)):
            break
        if not pressed and np.array_equal(structure.shells, _shell_counts(model, point)):
            break
        if point.value == math.inf and any(
            beyond.get(key, way) != way for key, way in pressed.items()
        ):
            break  # it is infeasible on both sides
        beyond |= pressed
    assert best is not None
    return best.q, _without_idle_bypasses(model, best), best.y, work


def _profiles(model: Model, point: Point) -> np.ndarray:
    """By period and unit. A start may have approaches that are too close."""
    floor, periods = max(model.emat, 1e-3), range(len(point.q))
    ends = (terminals(model, p, point.q[p], point.fractions[p], point.layout) for p in periods)
    return np.stack([profiles(model, p, own, point.z, floor) for p, own in enumerate(ends)])


def _shell_counts(model: Model, point: Point) -> np.ndarray:
    """For each unit; 0 without shells."""
    counts = np.zeros(len(point.z))
    if model.shell_area == math.inf:
        return counts
    units = _profiles(model, point)
    with np.errstate(divide="ignore", invalid="ignore"):
        areas = np.where(point.q > 0, point.q / (model.u * units["difference"]), 0.0)
    fields = areas, units["log_mean"], units["hot_change"], units["cold_change"]
    services = np.ascontiguousarray(np.stack(fields).T)
    for k in np.flatnonzero(point.z).tolist():
        own = model.area_min[k], model.installed[k], model.installed_shells[k]
        counts[k] = shell_size(services[k], model.shell_area, model.xp, *own)[0]
        if model.installed_shells[k]:  # each further one adds its area
            counts[k] = min(counts[k], np.floor(own[2] * model.area_max[k] / own[1] + 1e-9))
    return np.where(np.isfinite(counts), counts, 1.0)


def _without_idle_bypasses(model: Model, point: Point) -> np.ndarray:
    """The fractions, with the whole flow through the units wherever that costs no more."""
    fractions, steps = point.fractions, steps_of(model, point.layout)
    for p, q in enumerate(point.q):
        path = followed(point.layout, q, fractions[p])
        flows = np.zeros(steps.shape)
        flows[path["unit"], path["side"]] = path["flow"]
        for side, streams in enumerate((model.hot, model.cold)):
            units = np.flatnonzero((q > 0) & (streams >= 0) & (fractions[p, :, side] < 1))
            cells = steps[units, side] * len(model.is_hot) + streams[units]
            for own in (units[cells == cell] for cell in np.unique(cells)):
                total = flows[own[0], side] if model.on_paths else fractions[p, own, side].sum()
                if total < 1 - 1e-12:
                    whole = fractions.copy()
                    whole[p, own, side] /= total
                    value = evaluate(model, *point._replace(fractions=whole)[1:])
                    if value <= point.value + 1e-10 * abs(point.value):
                        fractions = whole
    return fractions


class _ZonedStructure(Structure):
    """Each end keeps to the piece on which it starts, and each unit to its number of shells."""

    def __init__(self, model: Model, start: Point, running: np.ndarray, beyond: Crossings) -> None:
        self.shells = _shell_counts(model, start)
        if self.shells.any():
            shells, present = np.maximum(self.shells, 1.0), model.installed_shells
            dearer = np.maximum(shells - present, 1.0) ** (1 - model.exponent)
            each, weights = model.installed / np.maximum(present, 1.0), model.size_weights.copy()
            weights[:, BY_POWER] *= dearer
            model = model._replace(
                area_cost=model.area_cost * dearer,
                size_weights=weights,
                area_min=np.maximum(model.area_min, each * self.shells),
                area_max=np.minimum(model.area_max, shells * np.maximum(model.shell_area, each)),
            )
        super().__init__(model, start, running)
        self.streams = np.stack([side.stream for side in self.sides], axis=1).repeat(2, axis=1)
        self.curves = model.curves[self.period[:, None], self.streams]  # [duty, end, piece]
        self.pieces = self._pieces(start, beyond)

    def _pieces(self, start: Point, beyond: Crossings) -> np.ndarray:
        units = _profiles(self.model, start)[self.at]
        at = np.stack([units[end] for end in "abcd"], axis=1)
        near = _NEAR * np.stack([side.span for side in self.sides], axis=1).repeat(2, axis=1)
        starts = self.curves["start"] + near[..., None]
        for (period, stream, piece), lies_on_it in beyond.items():
            own = (self.period[:, None] == period) & (self.streams == stream) & lies_on_it
            starts[..., piece] -= 2 * near * own
        pieces = (starts[..., 1:] <= at[..., None]).sum(axis=2)
        pieces[:, 1::2] = np.maximum(pieces[:, 1::2], pieces[:, ::2])
        return pieces

    def _add_approaches(self) -> list[np.ndarray]:
        """Rows for the four positions and the gap, and for the approaches that they give."""
        count, at = len(self.unit), self.pieces[..., None]
        own, following = (np.take_along_axis(self.curves, at + k, 2)[..., 0] for k in (0, 1))
        low, high = np.where(self.pieces > 0, own["start"], -np.inf), following["start"]
        moves = [self._rates(SUPPLY)[self.period, side.stream] for side in self.sides]
        self.first_position, forms = self.height, []
        for end in range(4):
            side, leaves = self.sides[end // 2], end % 2
            free, columns = self.branches[end // 2]
            change = side.beside * leaves
            change[free] = 0
            by_duty = side.slope[:, None] * (side.before + change)
            constant = abs(side.outlet - side.inlet) * leaves
            matrix = self.add_rows(by_duty, constant, low[:, end], high[:, end])[1]
            matrix[free, columns] = side.span[free] * leaves
            self.series[end // 2].add_inlets(matrix, 1.0)
            forms.append((matrix, constant))
        gap = self.sides[0].inlet - self.sides[1].inlet
        _, by_gap = self.add_rows(count, gap, -np.inf, np.inf)
        by_gap[:, self.steps] = moves[0] - moves[1]
        for side, (by_outlet, _), rates, sign in zip(
            self.sides, forms[1::2], moves, (1, -1), strict=True
        ):
            furthest = abs(self.model.limit[self.period, side.stream] - side.inlet)
            some = np.flatnonzero(np.isfinite(furthest))
            _, matrix = self.add_rows(len(some), 0.0, -np.inf, furthest[some])
            matrix += by_outlet[some]
            matrix[:, self.steps] -= sign * rates[some]
        rows, offsets = [], own["depth"] - own["slope"] * own["start"]
        for ends, least in zip(((0, 3), (1, 2)), self.model.approach[self.at].T, strict=True):
            constant = gap - sum(offsets[:, e] + own["slope"][:, e] * forms[e][1] for e in ends)
            numbers, matrix = self.add_rows(count, constant, least, np.inf)
            matrix += by_gap - sum(own["slope"][:, [e]] * forms[e][0] for e in ends)
            rows.append(numbers)
        return rows

    def _means(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Units with several zones, or in shells, get functions for their means and limits."""
        model, unit, count = self.model, self.unit, len(self.unit)
        each = np.zeros(count, FUNCTION)
        each["kind"], each["row"], each["apart"] = (
            MEAN,
            self.first_position + np.arange(count),
            count,
        )
        each["period"], each["hot"], each["cold"] = self.period, *self.streams[:, ::2].T
        each["a"], each["b"], each["c"], each["d"] = self.pieces.T
        each["mean_kind"], each["films"] = model.mean[unit], model.films[unit]
        each["approach"], each["floor"] = model.inner_approach[unit], max(model.emat / 2, 1e-9)
        each["shells"], each["xp"] = self.shells[unit], model.xp
        each["step"] = 1e-4 * np.clip(each["approach"], 0.01, 1.0)
        limits = [each[:0]]
        for duty, pieces in enumerate(self.pieces.tolist()):
            for side, kind in enumerate((AT_HOT_PIECE, AT_COLD_PIECE)):
                other = self.sides[1 - side]
                glides = other.slope[duty] > 0 or other.inlet[duty] != other.outlet[duty]
                for piece in range(pieces[2 * side], pieces[2 * side + 1]) if glides else ():
                    limits.append(own := each[[duty]])
                    own["kind"], own["piece"] = kind, piece + 1
            if each["shells"][duty]:
                limits.append(own := each[[duty]])
                own["kind"] = SHELLS
        kept = np.concatenate(limits)
        counts = kept["kind"] == SHELLS
        low, high = np.where(counts, -np.inf, 0.0), np.where(counts, kept["shells"], np.inf)
        rows, _ = self.add_rows(len(kept), 0.0, low, high)
        self.terms.append((rows, np.full(len(rows), -1), np.arange(len(rows)), 0, ZONED, 1, 1, 0))
        means = super()._means(a, b)
        films = np.take_along_axis(self.curves["film"], self.pieces[..., None], 2).any(axis=(1, 2))
        spans = (self.pieces[:, ::2] < self.pieces[:, 1::2]).any(axis=1)
        zoned = np.flatnonzero(spans | films | (self.shells[unit] > 0))
        means[0, zoned], means[2, zoned] = len(rows) + np.arange(len(zoned)), ZONED
        self.functions = np.concatenate([kept, each[zoned]])
        return means

    def pressed(self) -> Crossings:
        """After the solve, the breakpoints that hold ends back, and the side that those want."""
        rows = self.rows[self.first_position :][: self.pieces.size].reshape(4, -1).T
        push: dict[tuple[int, int, int], float] = {}
        for duty, end in np.argwhere(abs(rows["dual"]) > 1e-7 * rows["scale"]).tolist():
            dual = float(rows["dual"][duty, end])
            piece = int(self.pieces[duty, end]) + (dual > 0)
            key = int(self.period[duty]), int(self.streams[duty, end]), piece
            push[key] = push.get(key, 0.0) + dual
        return {key: total > 0 for key, total in push.items()}
