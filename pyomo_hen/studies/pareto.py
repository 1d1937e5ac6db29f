"""Cost against impact by the constraint and goal methods of Lopez-Maldonado et al. (2011)."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from itertools import pairwise
from typing import Any

from pyomo_hen.core.credits import bought_for_credit
from pyomo_hen.core.errors import InputError, number, whole_number
from pyomo_hen.core.monitor import Options
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.studies.front import (
    Front,
    cap_of,
    compromise_of,
    efficient,
    objectives,
    points_of,
    spans,
)
from pyomo_hen.studies.jobs import Job, neighbours
from pyomo_hen.studies.study import MAX_POINTS, Plan, carry_out, study_options, study_problem

POINTS = 10
_ROOM = 1e-7  # a cap at exactly the least impact could be lost to rounding
_RESOLUTION = 1e-3  # of the span of impact: points are not sought closer together
_LOPSIDED = 1e6  # with weights further apart than this, the compromise is an end


def pareto_front(
    problem: Problem | str | os.PathLike,
    points: int = POINTS,
    *,
    weights: Sequence[float] = (1.0, 1.0),
    time_limit: float | None = None,
    gap: float = Options.gap,
    seed: int = Options.seed,
    workers: int | None = None,
    executor: Executor | None = None,
    output: str | os.PathLike | None = None,
    progress: Callable[[Front], None] | None = None,
    **settings: Any,
) -> Front:
    """Find `points` networks from the least cost to the least impact, with a compromise.

    Args:
        problem: A Problem, a file or a bundled case's name. Its utilities need impacts.
        points: How many networks to find, the two ends included.
        weights: The goal method's weights, on cost and on impact.
        time_limit: The seconds of search of all the solves together; 6 a point by default.
        gap: The relative gap at which a solve ends.
        seed: The seed of every solve.
        workers: How many solves run at once; by default, the cores.
        executor: Runs the solves in place of local processes, as a Dask client does.
        output: A JSON file that is saved after each solve, and resumed if it exists.
        progress: Called after each solve, with the front so far.
        **settings: Replace the problem's own, as `stages=3` does.
    """
    problem = study_problem("pareto_front", problem, settings)
    problem.require_impacts()
    problem.require_costs()
    size = whole_number(points, "points", 2, MAX_POINTS)
    options = study_options(size, time_limit, gap, seed, workers)
    plan = _FrontPlan(problem, size, options, _weights(weights))
    return carry_out(plan, executor, output, progress)


def _weights(weights: Any) -> list[float]:
    if not hasattr(weights, "__len__") or len(weights) != 2:
        raise InputError(f"'weights' must be two numbers, for cost and impact, not {weights!r}")
    pair = [number(weight, "weights", least=0) for weight in weights]
    if not any(pair):
        raise InputError("'weights' are both 0; make one of them positive")
    return pair


class _FrontPlan(Plan[Front]):
    """First the ends. Then rounds of caps, until there are enough points or no room for more."""

    name = "pareto"

    def __init__(self, problem: Problem, size: int, options: Options, weights: list[float]) -> None:
        super().__init__(problem, size, options, {"points": size, "weights": weights})
        self._queue: list[tuple[str, float]] = []

    def _results(self, kind: str) -> list[Result]:
        return [solve.result for solve in self.solves if solve.kind == kind]

    def _networks(self, kind: str) -> list[Network]:
        return [result.network for result in self._results(kind) if result.network]

    def next_job(self, running: Sequence[Job]) -> Job | None:
        if not all(self._networks(kind) for kind in ("cost", "cleanest")):
            return self._end_job({job.kind for job in running})
        front = efficient(self.solves)
        if not self._queue and not running:
            self._queue = self._round(front)
        room = self.size - len(front) - len(running)
        if len(self._queue) > room and (goals := self._networks("goal")):
            # The compromise takes the place of the cap that is nearest to it.
            self._queue.sort(key=lambda entry: abs(entry[1] - (goals[0].impact or 0.0)))
            self._queue = sorted(self._queue[1:], reverse=True)
        if not self._queue or room <= 0:
            return None
        # Half a part is kept back for the caps that will make up for repeated points.
        seconds = self.seconds(running, min(len(self._queue), room) + 0.5)
        kind, value = self._queue.pop(0)
        networks = {objectives(point).impact: point.network for point in front if point.network}
        if kind == "goal":
            best = compromise_of(front, self.settings["weights"])
            starts = [list(networks.values())[index] for index in sorted({0, best, len(front) - 1})]
            return self.job(kind, value, self.problem, seconds, starts)
        problem = self.problem.replace(max_impact=value)
        return self.job(kind, value, problem, seconds, neighbours(networks, value))

    def _end_job(self, running: set[str]) -> Job | None:
        """The cost has as long as the other end's two solves, so two workers end together."""
        if any(solve.result.status == "infeasible" for solve in self.solves):
            return None
        share = self.options.time_limit / (self.size + 1)
        starts = [solve.result.network for solve in self.solves if solve.result.network]
        for kind, seconds in (("cost", 1.3 * share), ("impact", 0.4 * share)):
            # A search that found nothing gets another try from the other's network.
            wanted = not self._networks(kind) and len(self._results(kind)) < 1 + bool(starts)
            if wanted and kind not in running:
                return self.job(kind, 0.0, self.problem, seconds, starts)
        if not self._networks("impact") or self._results("cleanest") or "cleanest" in running:
            return None
        cap = min(network.impact or 0.0 for network in starts) * (1 + _ROOM)
        cap = min(cap, cap_of(self._results("impact")[-1]))
        seconds = max(1.3 * share - self._results("impact")[-1].seconds, 0.9 * share)
        return self.job("cleanest", cap, self.problem.replace(max_impact=cap), seconds, starts)

    def _round(self, front: Sequence[Result]) -> list[tuple[str, float]]:
        missing = self.size - len(front)
        if missing <= 0 or len(front) < 2 or self._exhausted:
            return []
        caps = [("cap", cap) for cap in self._caps(front, missing)]
        if not self._goal_wanted:
            return caps
        # The last cap waits for the goal, and may give way to it: that is best the middle one.
        middle = [caps.pop(len(caps) // 2)] if caps else []
        return [("goal", self._charge(front)), *caps, *middle]

    @property
    def _exhausted(self) -> bool:
        count = len(self.solves) / self.size
        return count >= 10 or (count >= 2 and self.spent >= self.options.time_limit)

    @property
    def _goal_wanted(self) -> bool:
        weights = self.settings["weights"]
        return not self._results("goal") and max(weights) <= _LOPSIDED * min(weights)

    def _charge(self, front: Sequence[Result]) -> float:
        """The money that a unit of impact is worth in the sum of scaled deviations."""
        (on_cost, on_impact), (cost, impact) = self.settings["weights"], spans(front)
        return on_impact / impact * cost / on_cost

    def _caps(self, front: Sequence[Result], count: int) -> list[float]:
        """Caps spread evenly over the stretches of impact in which a point may still be."""
        span = spans(front).impact
        step = max(_RESOLUTION * span, 3 * RELATIVE_TOLERANCE * objectives(front[-1]).impact)
        tried = [solve.value for solve in self.solves if solve.kind == "cap"]
        stretches, last_looks = {}, []
        for cleaner, cheaper in pairwise(front):
            own, high = objectives(cleaner).impact, objectives(cheaper).impact
            # A cap in between that gave no new point shows that there is none under it.
            low = max([own, *(cap for cap in tried if cap < high - step / 2)])
            on_its_cap = cap_of(cheaper) < high + step / 2 and cap_of(cheaper) in tried
            if high - low < 1.5 * step:
                continue
            if low > own + step and high - low < span / self.size / 2 and not on_its_cap:
                last_looks.append(high - step)  # likely a gap, which this one cap can confirm
            else:
                stretches[low, high] = 0
        for _ in range(count):
            roomy = [(a, b) for (a, b), n in stretches.items() if b - a >= 0.75 * step * (n + 2)]
            if roomy:
                stretches[max(roomy, key=lambda s: (s[1] - s[0]) / (stretches[s] + 1))] += 1
        caps = [
            low + (high - low) * (k + 1) / (n + 1)
            for (low, high), n in stretches.items()
            for k in range(n)
        ]
        # From the cheap end, so that each solve starts from its neighbour's network.
        return sorted([*caps, *last_looks][:count], reverse=True)

    def study(self, complete: bool) -> Front:
        points = points_of(self.solves, self.problem, self.options.gap)
        chosen = self.size > 2 and points and (complete or self._results("goal"))
        return Front(
            problem=self.problem,
            points=tuple(points),
            compromise=compromise_of(points, self.settings["weights"]) if chosen else None,
            complete=complete,
            notes=tuple(self._notes(points)) if complete else (),
            _settings=self.settings,
            _solves=tuple(self.solves),
        )

    def _notes(self, points: Sequence[Result]) -> list[str]:
        if not points:
            reasons = dict.fromkeys(note for s in self.solves for note in s.result.notes)
            return list(reasons) or ["No network was found in time; raise the time limit."]
        notes = []
        proved = all(s.result.status == "optimal" for s in self.solves if s.kind != "goal")
        if len(points) == 1:
            notes.append("The cheapest network found also has the least impact found.")
        elif len(points) < self.size:
            short = f"Only {len(points)} of the {self.size} points are distinct: "
            if self._exhausted:
                notes.append(short + "the search ended first. More time may find others.")
            else:
                doubt = "" if proved else " More time may find others."
                notes.append(short + "every cap on impact between them gave one of these." + doubt)
        for position, point in enumerate(points, 1):
            bought = bought_for_credit(point.network) if point.network else ()
            notes += (f"Point {position}: {note}" for note in bought)
        bound = max((result.lower_bound or 0.0 for result in self._results("impact")), default=0)
        if objectives(points[-1]).impact * (1 - self.options.gap - 2 * RELATIVE_TOLERANCE) > bound:
            notes.append(f"The least impact is not proved; it is at least {bound:,.6g}.")
        return notes
