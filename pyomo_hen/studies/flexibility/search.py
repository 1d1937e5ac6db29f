"""Bounds on the flexibility index: failing points from above, proofs of operation from below."""

import heapq
import math
import time
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from pyomo_hen.core.network import Network
from pyomo_hen.studies.flexibility.active_set import nearest_failure
from pyomo_hen.studies.flexibility.balances import affected_and_rest
from pyomo_hen.studies.flexibility.moving_shares import with_moving_shares
from pyomo_hen.studies.flexibility.point import (
    CLEAR_FAILURE,
    ROUNDED,
    Boundary,
    find_boundary,
    operate,
    operate_nominally,
    try_mode,
    try_shares,
)
from pyomo_hen.studies.flexibility.reduced_model import APPROACHES, Mode, Plant, ReducedModel
from pyomo_hen.studies.flexibility.rule import Conflict, find_rule
from pyomo_hen.studies.flexibility.share_proof import solve_globally
from pyomo_hen.studies.flexibility.uncertainty_set import FLOW

GAP = 1e-4
DIGITS = 6
# In percent of a limit's scale. A point fails at the first; a proof may allow up to the second.
_FAILS, _ALLOWED = 1e-6, 1e-5
_POINTS_TRIED = 6
_FIRST_BOXES = 12
_HINTS = 4
_MOST_FOUND = 10
# How far a branch's heat may move, over the size of a box. The wide ones are for paths, where a
# heater or cooler on a branch takes up all of its stream's change.
_RADII = (0.5, 2, 8, 32)


def closed(lower: float, upper: float) -> bool:
    return upper - lower <= GAP * max(lower, 1.0)


def _tested(network: Network, areas: bool) -> Plant:
    """The plant without the parts that no deviation reaches, if those work as they stand."""
    affected, unaffected = affected_and_rest(network)
    if unaffected:
        rest = Plant(network, areas, unaffected)
        trial, _ = operate(rest, rest.region.nominal, -ROUNDED, _designed(rest))
        if trial is None:
            return Plant(network, areas)
    return Plant(network, areas, affected)


def _designed(plant: Plant) -> list[Mode]:
    """The modes to try first: all units running, and the network's own shares."""
    units = plant.units

    def own_shares(idle: frozenset[int]) -> Mode:
        branching = plant.branching(plant.running(idle))
        flows = [
            units[first].side(not side).fraction if not others else nominal
            for _, side, (first, *others), nominal in branching.branches
        ]
        return Mode(idle, branching.shares(flows) if min(flows, default=1.0) > 0 else None)

    modes = []
    if plant.splits and all(min(u.hot_fraction, u.cold_fraction) > 0 for u in units):
        modes += [Mode(), own_shares(frozenset())]
    idle = frozenset(k for k, unit in enumerate(units) if unit.duty <= 0)
    if plant.splits and idle and not plant.in_stages:
        modes.append(own_shares(idle))
    return modes


class IndexSearch:
    """`lower` is proved operable. `boundary` is the nearest failure found; `upper` is certain."""

    def __init__(self, network: Network, areas: bool, remaining: Callable[[], float]) -> None:
        self.plant = plant = _tested(network, areas)
        self.region, self.areas, self.remaining = plant.region, areas, remaining
        self.lower, self.upper = 0.0, math.inf
        self.boundary: Boundary | None = None
        self.modes: list[Mode] = []
        self._found: list[Mode] = []  # by SCIP, where the local search for shares failed
        nominal, certain, forgiven = operate_nominally(plant, -_FAILS, _designed(plant))
        self.fails, self.allowed = forgiven - _FAILS, forgiven - _ALLOWED
        self.works = nominal is not None
        self.first = Mode() if nominal is None else nominal.mode
        self.modes.append(self.first)
        if nominal is None:
            self._take(Boundary(0.0, np.zeros_like(self.region.nominal), self.first, certain))

    def run(self, most: float = math.inf, any_failure: bool = False) -> None:
        """Close the bounds, up to scale `most`, or stop at the first failure inside it."""
        self._most, self._any_failure = min(most, self.region.largest), any_failure
        # Doubling keeps the boxes no larger than they need to be.
        scale = 1.0 if math.isinf(most) else most
        while not self._done and self._cover(scale, _FIRST_BOXES):
            scale *= 2
        self._approach()
        began = self.remaining()
        self._solve_active_sets(min(0.25 * began, 10.0))
        boxes = 4 * _FIRST_BOXES
        while not self._done:
            if not self._cover(max(2 * self.lower, scale), boxes):
                self._approach(boxes // 4)
                self._solve_active_sets(min(0.25 * self.remaining(), boxes / 10))
            boxes *= 4
        found = self.boundary
        if found and self.plant.splits and not any_failure and not self._confirm(found):
            self.boundary = None
            self.run(most)

    @property
    def safe(self) -> float:
        """The lower bound, to the digits that the tolerance on the limits leaves."""
        found = self.boundary
        lower = self.lower if found is None or closed(found.scale, self.lower) else found.scale
        return round(float(lower), DIGITS) if lower > GAP else 0.0

    def fails_at(self, point: np.ndarray) -> bool:
        trial, _ = operate(self.plant, point, self.allowed, self.modes[:_HINTS])
        return trial is None

    def sure_failure(self, scale: float) -> np.ndarray | None:
        """A point in the box of this scale, proved to leave less slack than `CLEAR_FAILURE`."""
        if self.boundary is None or self.boundary.scale >= scale:
            return None
        start, direction = self.boundary.scale, self.boundary.direction
        for share in (1.0, 0.3, 0.1, 0.01, 0.001):  # a failure off the vertices may end again
            point = self.region.nominal + (start + share * (scale - start)) * direction
            trial, certain = operate(self.plant, point, CLEAR_FAILURE, self._found, self._late)
            if trial is None and self.plant.splits:
                seconds = self._seconds_to_confirm
                certain, _ = solve_globally(self.plant, point, CLEAR_FAILURE, seconds)
            if trial is None and certain:
                return point
        return None

    @property
    def _seconds_to_confirm(self) -> float:
        return min(max(self.remaining() / 2, 0.5), 20)

    @property
    def _goal(self) -> float:
        return min(self._most, math.inf if self.boundary is None else self.boundary.scale)

    def _late(self) -> bool:
        return self.remaining() <= 0

    @property
    def _stopped(self) -> bool:
        found = self.boundary and (self._any_failure or closed(0.0, self.boundary.scale))
        return found or self._late()

    @property
    def _done(self) -> bool:
        reached = closed(self.lower, self._goal) if self.boundary else self.lower >= self._goal
        return reached or self._stopped

    def _take(self, boundary: Boundary) -> None:
        if self.boundary is None or boundary.scale < self.boundary.scale:
            self.boundary = boundary
        if boundary.certain:
            self.upper = min(self.upper, boundary.scale)

    def _test(self, point: np.ndarray) -> Mode | None:
        """A mode that operates at the point. If there is none, move the boundary in."""
        hints = [*self.modes[:_HINTS], *self._found]
        trial, certain = operate(self.plant, point, self.fails - _FAILS, hints, self._late)
        if trial is None:
            if self._late() and not certain:
                return None
            scale, direction = self.region.scale(point), self.region.direction(point)
            boundary = Boundary(scale, direction, self.first, certain)
            self._take(boundary)
            if not self._any_failure:
                self._take(find_boundary(self.plant, boundary, self.fails, self._found, self._late))
            return None
        self.modes = [trial.mode, *(mode for mode in self.modes if mode != trial.mode)]
        return trial.mode

    def _cover(self, scale: float, boxes: int) -> bool:
        """Cover the box of this scale, or up to the boundary, with rules; nearest parts first."""
        order = count()
        queue = [(0.0, next(order), *self.region.corners(min(scale, self._goal)))]
        while queue and boxes > 0 and not self._stopped:
            goal = min(scale, self._goal)
            near, _, low, high = heapq.heappop(queue)
            if near >= goal:
                continue
            least, most = self.region.corners(goal)
            low, high = np.maximum(low, least), np.minimum(high, most)
            conflict = self._serve(low, high)
            if conflict is None:
                continue
            parts = [(low, high)]
            if self._goal >= goal * (1 - 1e-9):
                parts, boxes = self._halves(low, high, conflict), boxes - 1
            elif self._goal > 0.9 * goal:
                boxes -= 1  # a boundary that only creeps is off the vertices
            for part in parts:
                near = self.region.scale(np.clip(self.region.nominal, *part))
                heapq.heappush(queue, (near, next(order), *part))
        goal = min(scale, self._goal)
        self.lower = max(self.lower, min([goal, *(near for near, *_ in queue)]))
        return self.lower >= goal

    def _serve(self, low: np.ndarray, high: np.ndarray) -> Conflict | None:
        """Find a rule for one part, in the modes that its middle and its hard points need."""
        middle, goal = (low + high) / 2, self._goal
        conflict = Conflict([], (high > low).astype(float))
        modes = [self._test(middle)]
        if modes[0] is not None and self.plant.splits:
            modes.insert(0, try_shares(self.plant, middle, modes[0], math.inf).mode)
        for position, mode in enumerate(modes):
            if mode is None or self._goal < goal or position == _HINTS or self._stopped:
                break
            for reduced, start in self._variants(mode, low, high):
                found = find_rule(reduced, low, high, start, self.allowed, lambda: self._stopped)
                if found is None:
                    return None
                conflict = conflict if conflict.points else found
                if self._failure_among(found.points, goal, modes):
                    return conflict
        return conflict

    def _failure_among(self, points: list[np.ndarray], goal: float, modes: list) -> bool:
        """Test the points, and list the modes that they need."""
        for point in points[:_POINTS_TRIED]:
            if self._goal < goal or self._stopped:
                return True
            if (mode := self._test(point)) not in modes:
                modes.append(mode)
        return self._goal < goal

    def _variants(
        self, mode: Mode, low: np.ndarray, high: np.ndarray
    ) -> Iterator[tuple[ReducedModel, np.ndarray]]:
        """The mode's limits, with controls for the middle; then those in which its shares move."""
        plant, middle = self.plant, (low + high) / 2
        start = try_mode(plant, middle, mode, self.fails)
        if start.slack >= self.allowed:
            yield plant.reduced(mode), start.controls
        if mode.shares is not None:
            best = try_shares(plant, middle, mode, math.inf)
            size = 2 * (high - low)[:, :FLOW].max() / plant.spread[plant.splits[0]].max()
            size += ((high - low)[:, FLOW] / high[:, FLOW]).max()
            for factor in _RADII[: 2 if plant.in_stages else None]:
                reduced = with_moving_shares(plant.reduced(mode), best, factor * size)
                shifts = reduced.by_control.shape[1] - len(best.controls)
                yield reduced, np.pad(best.controls, (0, shifts))

    def _halves(
        self, low: np.ndarray, high: np.ndarray, conflict: Conflict
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        width = (high - low) / np.where(self.region.varies, self.region.up - self.region.down, 1.0)
        at = np.unravel_index(np.argmax((conflict.spread + 0.02) * width), low.shape)
        lower_high, upper_low = high.copy(), low.copy()
        lower_high[at] = upper_low[at] = (low[at] + high[at]) / 2
        return [(low, lower_high), (upper_low, high)]

    def _approach(self, boxes: int = 1) -> None:
        """Raise the lower bound by bisection, in case nothing better can be proved in time."""
        top = min(self._goal, max(2 * self.lower, 1.0))
        for _ in range(5):
            if self._done:
                return
            scale = (self.lower + min(top, self._goal)) / 2
            if not self._cover(scale, boxes):
                top = scale

    def _solve_active_sets(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        modes = [self.first]
        while not self._done and (left := end - time.perf_counter()) > 0:
            bound, point = nearest_failure(
                self.plant, modes, (self.lower, self._goal), self.allowed, left
            )
            self.lower = max(self.lower, bound)
            if point is None:
                return
            before = self._goal, len(modes), sum(map(len, self.plant.knots))
            if (mode := self._test(point)) is not None:
                trial = try_mode(self.plant, point, mode)
                for k in self.plant.reduced(mode).sized:
                    self.plant.knot(k, *trial.signals[k, APPROACHES])
                modes += [mode] * (mode not in modes)
            if before == (self._goal, len(modes), sum(map(len, self.plant.knots))):
                return

    def _confirm(self, boundary: Boundary) -> bool:
        """Shares were searched locally, so only a global solve makes a failure certain.

        False if it shows that the boundary is none.
        """
        for step in (0.8 * GAP, 1e-3, 1e-2, 1e-1) if self.works else (0.0,):
            scale = boundary.scale + step * max(boundary.scale, 1.0)
            if scale > self.region.largest:
                break
            point = self.region.nominal + scale * boundary.direction
            fails, mode = solve_globally(self.plant, point, self.fails, self._seconds_to_confirm)
            if fails:
                self.upper = min(self.upper, scale)
                break
            if mode and step < GAP and self.works and not self._late():
                trial = try_shares(self.plant, point, mode, self.fails)
                if trial.slack >= self.fails and len(self._found) < _MOST_FOUND:
                    self._found.append(trial.mode)
                    return False
        return True
