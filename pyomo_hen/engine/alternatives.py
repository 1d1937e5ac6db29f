"""The search for networks to set beside the best: other matches, fewer units and no splits."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_hen.core.alternatives import Shortlist, matches_of, ranked, split_count
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.result import raised, value_of
from pyomo_hen.core.tolerances import TIE
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.looks import clock_of, has_time, look, variant, with_a_unit_less
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.task import Task, pair_numbers

_EFFORT = 15_000  # of each look, for each pair of streams
_MATCHES_SHARE, _NO_SPLITS_SHARE = 0.35, 0.3  # of the time that is then left
_CUT_SHORT = "Time ran out in the search for alternatives; a longer time limit may find others."


class _Collector(Annealer):
    """An annealer that keeps, `by_matches`, a point for each of the `count` best sets of them."""

    def __init__(self, model: Model, seed: int, count: int, by_matches: dict[bytes, Point]) -> None:
        super().__init__(model, seed)
        self._pairs, self._count, self.by_matches = pair_numbers(model), count, by_matches
        self.also_below = math.inf

    def _note(self, point: Point) -> None:
        super()._note(point)
        key, kept = np.unique(self._pairs[point.z]).tobytes(), self.by_matches
        if key not in kept or self._beats(point, kept[key]):
            kept[key] = point
        if len(kept) > self._count:
            del kept[max(kept, key=lambda key: kept[key].value)]
        if len(kept) == self._count:
            self.also_below = max(each.value for each in kept.values())


class _Alternatives:
    def __init__(self, task: Task, monitor: Monitor, shortlist: Shortlist, reserve: float) -> None:
        self.task, self.monitor, self.reserve = task, monitor, reserve
        self.list = shortlist
        self.effort = _EFFORT * len(task.stream_names) ** 2

    @property
    def best(self) -> Network:
        assert self.monitor.network is not None
        return self.monitor.network

    @property
    def seconds(self) -> float:
        return self.monitor.remaining - self.reserve

    def _keep(self, own: Task, points: Iterable[Point]) -> None:
        for point in points:
            network = replace(own.network(point), problem=self.best.problem)
            if network.check():
                value = value_of(network, self.task.objective)
                self.list.networks += [network]
                if value < raised(self.monitor.upper, -TIE):
                    self.list.networks.append(self.best)
                    self.monitor.offer(network, value, "alternatives")

    def _look(self, own: Task, starts: Iterable[Point], clock: Monitor) -> None:
        annealer = Annealer(own.model, self.monitor.options.seed)
        self._keep(own, filter(None, [look(annealer, starts, self.effort, clock)]))

    def with_other_matches(self) -> None:
        """Forbid each match of the best network in turn, then of the next best, as Lawler does."""
        count, task, seed = self.list.count, self.task, self.monitor.options.seed
        if count == 1:
            return
        clock = clock_of(self.monitor, _MATCHES_SHARE * self.seconds)
        pairs, found, start = pair_numbers(task.model), dict[bytes, Point](), task.point(self.best)
        collector = _Collector(task.model, seed, count, found)
        look(collector, [start], self.effort / 2, clock_of(clock, clock.remaining / 2))
        waiting, tried = [(start, frozenset[int]())], set[frozenset[int]]()
        for _ in range(count - 1):
            start, forbidden = waiting.pop(0)
            matches = np.unique(pairs[start.z]).tolist()
            for without in sorted({forbidden | {pair} for pair in matches} - tried, key=sorted):
                if clock.remaining <= 0:
                    break
                tried.add(without)
                allowed = task.model.z_max & ~np.isin(pairs, list(without))
                collector = _Collector(task.model._replace(z_max=allowed), seed, count, found)
                share = clock_of(clock, clock.remaining / len(matches))
                look(collector, [start], self.effort / len(matches) / 2, share)
                waiting += [(collector.best, without)] if collector.best else []
            waiting.sort(key=lambda entry: entry[0].value)
            if not waiting or clock.remaining <= 0:
                break
        self._keep(task, found.values())

    def with_no_splits(self) -> None:
        if split_count(self.best) and has_time(self.task, self.seconds):
            own = variant(self.task, self.best, mixing="no-splits")
            clock = clock_of(self.monitor, _NO_SPLITS_SHARE * self.seconds)
            self._look(own, [own.point(self.best)], clock)

    def with_fewer_units(self) -> None:
        """Each cap starts from the best under the one before, until none is met."""
        network: Network | None = self.best
        while network is not None and (most := len(network.units) - 1) >= 1:
            if not has_time(self.task, self.seconds):
                return None if self.monitor.interrupted else self.monitor.note(_CUT_SHORT)
            # Most networks need about a unit a stream.
            caps_left = max(most - len(self.task.stream_names) + 1, 0) + 1.5
            clock = clock_of(self.monitor, self.seconds / caps_left)
            own = variant(self.task, network, max_units=most)
            start = own.point(network)
            near = with_a_unit_less(own, start, lambda clock=clock: clock.remaining <= 0)  # type: ignore[misc]
            starts = sorted(near, key=lambda point: point.value)[:1]
            self._keep(own, starts)
            self._look(own, starts or [start], clock)
            within = (other for other in self.list.networks if len(other.units) <= most)
            network = next(iter(ranked(within, self.task.objective)), None)
        return None


def find_alternatives(task: Task, monitor: Monitor, shortlist: Shortlist, reserve: float) -> None:
    """Fill the monitor's shortlist, and leave a `reserve` of seconds."""
    search = _Alternatives(task, monitor, shortlist, reserve)
    search.with_other_matches()
    search.with_no_splits()
    search.with_fewer_units()
    if monitor.interrupted:
        return
    if not any(split_count(network) == 0 for network in (search.best, *search.list.networks)):
        monitor.note("No network without splits was found.")
    found = len(set(map(matches_of, (search.best, *shortlist.networks))))
    if found < shortlist.count:
        monitor.note(
            f"Of {shortlist.count} networks that differ in their matches, {found} were found."
            if found > 1
            else "No network with other matches was found."
        )
