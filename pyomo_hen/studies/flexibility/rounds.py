"""The rounds of flexible synthesis: design, test, and tighten the design problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor, SubMonitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import MAX_PERIODS, Problem
from pyomo_hen.core.result import raised
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.linear import Linear, LinearConstraint
from pyomo_hen.engine.search import search
from pyomo_hen.engine.task import Task
from pyomo_hen.studies.flexibility.index import summarize
from pyomo_hen.studies.flexibility.point import CLEAR_FAILURE, operate
from pyomo_hen.studies.flexibility.reduced_model import Plant
from pyomo_hen.studies.flexibility.resize import resize, with_points, with_standby
from pyomo_hen.studies.flexibility.search import IndexSearch
from pyomo_hen.studies.flexibility.uncertainty_set import UncertaintySet

_POINTS_A_ROUND = 3
# Until a design qualifies, it is not worth a tight proof or much of the time.
_ROUGH_GAP, _ROUGH_SHARE = 0.01, 0.04
_KEPT_FOR_TESTS = 0.08
_LONGEST_TEST = 600.0


class _RoundMonitor(SubMonitor):
    """One design. Its problem relaxes the flexible one, so its bounds hold for the whole.

    It stops early at a network under `worth_a_test`.
    """

    def __init__(self, parent: Monitor, valid: bool, worth_a_test: float, **options: Any) -> None:
        super().__init__(parent, **options)
        self.valid, self.worth_a_test = valid, worth_a_test

    @property
    def called_off(self) -> bool:
        return self.parent.done or self.upper < self.worth_a_test

    def raise_bound(self, bound: float, event: str = "bound") -> None:
        super().raise_bound(bound, event)
        if self.valid:
            self.parent.raise_bound(min(self.lower, self.upper), event)


class Rounds:
    """The search for the cheapest network whose index, with its areas, is at least `target`."""

    def __init__(self, problem: Problem, target: float, cuts: bool, monitor: Monitor) -> None:
        self.problem, self.target, self.by_cuts, self.monitor = problem, target, cuts, monitor
        self.region = region = UncertaintySet(problem)
        if target > region.largest:
            raise InputError(
                f"'flexibility' is {target:g}, but at {region.largest:.4g} times the deviations "
                f"{region.end}; ask for less, or narrow the deviations"
            )
        self._anywhere = Superstructure(problem, [self.region.ranges(target)])
        self._candidates = self._anywhere.candidates
        self.points: list[np.ndarray] = []
        self.cuts: list[LinearConstraint] = []
        self.log: list[dict[str, Any]] = []
        self.proof: IndexSearch | None = None
        self.valid = True  # no cut so far can have excluded a flexible network
        self._last: Network | None = None
        limit = monitor.options.time_limit
        self._rough_seconds = min(_ROUGH_SHARE * limit, 60.0)
        self._kept = min(_KEPT_FOR_TESTS * limit, 60.0)

    def run(self) -> None:
        monitor, final = self.monitor, False
        while not monitor.done and (left := monitor.remaining - self._kept) > 0:
            solve = self._design(left if final else min(self._rough_seconds, left), final)
            if solve.network is None:
                if solve.status == "infeasible":
                    self._record(None, None, "No network is left.")
                    for note in solve.notes if self.valid else ():
                        monitor.note(note)
                    return
                self._rough_seconds *= 2
                continue
            tightened, count = False, len(self.problem.periods)
            if not (final and self._last and solve.upper > raised(self._last.tac, -1e-7)):
                self._last = solve.network
                units = tuple(replace(u, periods=u.periods[:count]) for u in solve.network.units)
                tightened = self._test(Network(self.problem, units))
            if not tightened and (solve.gap <= monitor.options.gap or (final and solve.proved)):
                return
            final = not tightened

    def _design(self, seconds: float, final: bool) -> Monitor:
        monitor, taken = self.monitor, set(self.problem.period_names)
        names = (f"critical point {n}" for n in range(1, 2 * MAX_PERIODS + 1))
        # A cut may call for a standby unit, and only with several periods may an idle unit
        # lose its approaches. The nominal point, a second time, asks nothing more.
        points = [self.region.nominal] if self.cuts and not self.problem.periods else self.points
        added = map(self.region.period, (name for name in names if name not in taken), points)
        design = self.problem.replace(periods=(*self.problem.periods, *added))
        task = Task(self._superstructure(design), rows=self.cuts)
        starts = [self._last, monitor.network and with_points(monitor.network, design, points)]
        # A little inside the gap, which the spare area widens again.
        gap = 0.8 * monitor.options.gap if final else max(monitor.options.gap, _ROUGH_GAP)
        worth = raised(self._last.tac, -_ROUGH_GAP / 10) if final and self._last else -math.inf
        solve = _RoundMonitor(monitor, self.valid, worth, time_limit=seconds, gap=gap)
        with solve.catching_interrupt():
            search(task, solve, [start for start in starts if start], advice=False)
        if solve.interrupted:
            monitor.interrupt()
        monitor.count_nodes(solve.nodes)
        if not self.cuts:
            monitor.raise_any_shape_bound(solve.any_shape_bound)
        return solve

    def _superstructure(self, design: Problem) -> Superstructure:
        """Under cuts it also has the units that can run only off the design's periods."""
        superstructure = Superstructure(design)
        if self.cuts:
            idle = (0.0,) * len(design.scenarios)
            for part in ("heaters", "inner", "coolers"):
                own = {unit.place: unit for unit in getattr(superstructure, part)}
                every = getattr(self._anywhere, part)
                units = [own.get(unit.place, unit._replace(max_duty=idle)) for unit in every]
                setattr(superstructure, part, units)
        return superstructure

    def _test(self, network: Network) -> bool:
        """Test a design and keep what qualifies. True if the design problem was tightened."""
        index = IndexSearch(network, not self.by_cuts, self._clock(0.1))
        index.run()
        actions = []
        points: list[np.ndarray] = []
        tightened = self.by_cuts and index.safe < self.target
        if not (tightened and self.monitor.network):
            points, outcome = self._qualify(network)
            actions.append(outcome)
        if tightened:
            self._exclude(network, index)
            actions.append("Its structure is excluded.")
        elif not self.by_cuts and (new := self._add(points, index)):
            actions.append(
                f"Added {new} failing point{'s as periods' if new > 1 else ' as a period'}."
            )
            tightened = True
        self._record(
            network, index, " ".join(filter(None, actions)) or "It is not proved to qualify."
        )
        return tightened

    def _qualify(self, network: Network) -> tuple[list[np.ndarray], str]:
        """Offer the network, enlarged as need be. Returns where it failed, and what came of it."""
        ends = [c for c in self._candidates if c.stage in (0, self.problem.stages + 1)]
        # Where a stream has a choice, the utility that reaches furthest comes last, and wins.
        spares = [c.place for c in sorted(ends, key=lambda c: c.max_duty)]
        clock = self._clock(0.4 if self.monitor.network else 0.8)
        points, larger, proof = resize(network, self.target, spares, clock)
        if larger is None or not larger.check():
            return points, ""
        if self.monitor.offer(larger, event="flexible network"):
            self.proof = proof
        if not points and larger.tac < raised(network.tac, _ROUGH_GAP / 10):
            return points, "It qualifies."
        added = len({u.place for u in larger.units} - {u.place for u in network.units})
        units = f" and {added} more unit{'s' * (added > 1)}" if added else ""
        return points, f"With more area{units} it qualifies, at {larger.tac:,.1f}."

    def _exclude(self, network: Network, index: IndexSearch) -> None:
        """Chen and Hung's integer cut (12), made stronger: ask for a unit that might help.

        A unit may idle, so what fails with some units fails with any part of them.
        """
        index.remaining = left = self._clock(0.1)
        point = index.sure_failure(self.target)
        self.valid &= point is not None
        for place in (unit.place for unit in self._candidates):
            if point is None or left() <= 0:
                break
            if all(unit.place != place for unit in network.units):
                larger = with_standby(network, place)
                plant = Plant(larger, areas=False)
                trial, certain = operate(plant, point, CLEAR_FAILURE, late=lambda: left() <= 0)
                if trial is None and certain:
                    network = larger
        chosen = {unit.place for unit in network.units}
        others = {unit.place: 1.0 for unit in self._candidates if unit.place not in chosen}
        self.cuts.append(LinearConstraint(Linear(exists=others), 1.0, math.inf))

    def _add(self, points: list[np.ndarray], index: IndexSearch) -> int:
        """Add failing points as periods: first the critical one, moved out to the range's edge."""
        if points and index.boundary is not None and index.boundary.scale < self.target:
            outer = self.region.nominal + self.target * index.boundary.direction
            if index.fails_at(outer):
                points = [outer, *points]
        before = len(self.points)
        most = min(before + _POINTS_A_ROUND, MAX_PERIODS - len(self.problem.periods))
        # The last point is the one that more area could not serve, if there is such a one.
        for point in (*points[:1], *points[:0:-1]):
            known = (np.allclose(point, other, rtol=1e-7, atol=0) for other in self.points)
            if len(self.points) < most and not any(known):
                self.points.append(point)
        return len(self.points) - before

    def _clock(self, share: float) -> Callable[[], float]:
        """The seconds left of a share of the remaining time, or of the time kept for tests."""
        monitor = self.monitor
        end = monitor.seconds + share * min(max(monitor.remaining, self._kept), _LONGEST_TEST)
        return lambda: 0.0 if monitor.interrupted else end - monitor.seconds

    def _record(self, network: Network | None, index: IndexSearch | None, action: str) -> None:
        self.log.append(
            {
                "round": len(self.log) + 1,
                "tac": network and network.tac,
                "flexibility_index": index and index.safe,
                "kind": "structural" if self.by_cuts else "installed areas",
                "units": network and len(network.units),
                "action": action,
            }
        )
        self.monitor.record(f"round {len(self.log)}")

    def study(self) -> dict[str, Any]:
        """The final network's index, and how it came about."""
        study: dict[str, Any] = {}
        if self.proof is not None:
            self.proof.remaining = self._clock(0.5)
            with self.monitor.catching_interrupt():
                self.proof.run()
            study = summarize(self.proof).to_dict()
        points = [self.region.values(point) for point in self.points]
        return study | {"target": self.target, "design_points": points, "rounds": self.log}
