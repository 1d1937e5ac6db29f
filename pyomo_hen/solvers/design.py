"""Designs for any model: the engine proposes structures, and a local NLP sets all else.

A round reads the model as linear near one point, anneals that, and solves the NLP of the best
structures. While that pays, the next round starts where it ended. Otherwise it starts from the
best design, or from other stream data or other choices of the user's.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from pyomo_hen.blocks.components import bounds_of
from pyomo_hen.blocks.mark import disjuncts_around
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Options
from pyomo_hen.core.network import Network
from pyomo_hen.core.units import Unit
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.model import Point
from pyomo_hen.solvers.choices import Choices
from pyomo_hen.solvers.extract import Extraction, Group, Nearby
from pyomo_hen.solvers.extract.expressions import Undefined
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.local import LocalNlp
from pyomo_hen.solvers.models import Values, current_values, load_values, minimised
from pyomo_hen.solvers.rows import evaluate
from pyomo_hen.solvers.scip import Solution

_EFFORT = 1500  # the annealer's moves in the first round, for each pair of streams
_MOST_EFFORT = 3_000_000
_STRUCTURES = 3  # tried in one round
_THINNINGS = 2  # in one round
_SMALL = 0.3  # of its streams' loads: no larger unit is left out
_RADII = 0.1, 0.3, 1.0
_GAIN = 1e-5  # less than this share is none


class _Design(NamedTuple):
    value: float
    values: Values
    networks: Sequence[Network]


def _is_chosen(component: Any) -> bool:
    return all(each.indicator_var.value for each in disjuncts_around(component))


def _beats(design: _Design | None, other: _Design) -> bool:
    return design is not None and design.value + _GAIN * abs(design.value) < other.value


def _share_of_load(network: Network, unit: Unit) -> float:
    """Its duty over its smaller stream's load, in the first period in which neither is off."""
    for scenario, state in zip(network.problem.scenarios, unit.operations, strict=True):
        if load := min(s.load_range[1] for s in scenario.streams if s.name in unit.place):
            return state.duty / load
    return 0.0


class Designer:
    """Gives `best` what it finds. It changes the model's values.

    If the Blocks are `as_built`, a design counts only if its networks pass their check.
    """

    def __init__(self, best: Incumbent, starts: Sequence[Network], as_built: bool) -> None:
        self._as_built = as_built
        self.model, self.best, self.monitor = best.model, best, best.monitor
        self.nlp = LocalNlp(self.model, self.monitor)
        self.rounds = self.gained_at = 0
        self._random = np.random.default_rng(self.monitor.options.seed)
        self._data = [
            (data, *span)
            for block in best.blocks
            for data in block.data()
            if (span := bounds_of(data)).low < span.high
        ]
        self._leader = _Design(math.inf, current_values(self.model), starts)
        self._latest: _Design | None = None  # while rounds that go on from it pay
        self._thinned: set[tuple] = set()
        self._hint: list | None = None
        self._choices: Choices | None = None

    @property
    def is_stalled(self) -> bool:
        streams = sum(len(block.stream) for block in self.best.blocks)
        options = len(self._choices.variables) if self._choices else 0
        return self.rounds >= 2 * self.gained_at + streams + min(2 * options, 20)

    def run(self, share: float, most_seconds: float = math.inf) -> None:
        """Go on until rounds stop paying, or have had a share of the time that is left."""
        monitor = self.monitor
        deadline = monitor.seconds + min(share * monitor.remaining, most_seconds)
        while not monitor.done and monitor.seconds < deadline and not self.is_stalled:
            self.round()

    def descend(self) -> None:
        """Go on from the present values for as long as that pays."""
        while (not self.rounds or self._latest) and self.monitor.remaining > 0:
            self.round()

    def settle(self) -> None:
        """A wide gap can close round a poor design: go on from it for as long as that pays."""
        monitor, self._latest = self.monitor, self._leader
        while self._latest and Options.gap < monitor.gap < math.inf and monitor.remaining > 0:
            self.round()

    def round(self) -> None:
        start, self._latest = self._latest, None
        if start is None:
            with self._elsewhere() as is_moved:
                start = self._leader._replace(value=math.inf) if is_moved else self._leader
                found = self._proposals(start, holding=is_moved or self._random.random() < 0.5)
        else:
            load_values(start.values)
            found = self._proposals(start, holding=self._random.random() < 0.5)
        self.rounds += 1
        around, least = current_values(self.model), start
        for extraction, points in found:
            load_values(around)
            if _beats(design := self.try_points(extraction, *points), least):
                self._latest = least = design or least
        if self._data and least is self._leader and least.value < math.inf:
            self._thin(least)

    def _thin(self, design: _Design) -> None:
        """Leave out a small unit: other flows may do without it, which no annealer can see."""
        options = []
        for block, network in zip(self.best.blocks, design.networks, strict=False):
            for unit in network.units:
                share = _share_of_load(network, unit)
                rest = tuple(other for other in network.units if other is not unit)
                key = block.name, frozenset(other.place for other in rest)
                if share < _SMALL and key not in self._thinned:
                    options.append((share, key, block, Network(network.problem, rest)))
        for _, key, block, thinner in sorted(options, key=lambda option: option[0])[:_THINNINGS]:
            self._thinned.add(key)
            load_values(design.values)
            block.load_network(thinner)
            if _beats(found := self.try_present(hopeful=False), design):
                self._latest = found
                return

    def try_points(self, extraction: Extraction, *points: tuple[Group, Point]) -> _Design | None:
        """Solve the NLP from the engine's points, which need not be feasible."""
        # Tangents can lead a property package's variables where no NLP finds its way back from.
        tied = (block.ties for block in self.best.blocks if block.ties is not None)
        steady = [(v, v.value) for ties in tied for v in (*ties.conditions, *ties.variables)]
        try:
            extraction.load(*points)
        except InputError:  # free data can stand at values that describe no stream
            return None
        finally:
            load_values(steady)
        for block in self.best.blocks:
            if not _is_chosen(block):
                truths = (disjunct.indicator_var for disjunct in block.as_built.disjuncts)
                load_values([(truth, False) for truth in truths if not truth.fixed])
        return self.try_present()

    def try_present(self, hopeful: bool = True) -> _Design | None:
        """Solve the NLP from the model's values. Unless it is `hopeful`, give up early."""
        if not self.nlp.solve(hopeful):
            return None
        value, networks = minimised(self.best.objective), []
        with suppress(InputError):
            networks = [block.network(least_areas=True) for block in self.best.blocks]
        if self._as_built and not (networks and all(network.check() for network in networks)):
            return None
        design = _Design(value, current_values(self.model), networks)
        if value < (before := self.best.value) - 1e-3 * _GAIN * abs(value):
            self.best.take(Solution(value, values=design.values))
        if self.best.value < before:
            self._leader = design
            if before - value > _GAIN * abs(value):
                self.gained_at = self.rounds
        return design

    def aim_at(self, extraction: Extraction, y: np.ndarray) -> None:
        """Start a later round near the stream data that the whole task's variables give."""
        load_values(self._leader.values)
        extraction.load_variables(extraction.whole.variable_values(y))
        levels = ((data, evaluate(data), high - low) for data, low, high in self._data)
        self._hint = [each for each in levels if math.isfinite(each[1])]

    @contextmanager
    def _elsewhere(self) -> Iterator[bool]:
        """Give the model values to start from. True unless they are the best design's."""
        load_values(self._leader.values)
        random, held, near = self._random, None, None
        if self._choices is None:
            with suppress(Undefined):
                self._choices = Choices(self.model)
        options = self._choices.variables if self._choices else []
        if self._choices and options:
            if self._leader.value == math.inf:
                self._choices.choose(random)
            if self.rounds and random.random() < 0.5:
                changed = int(random.integers(len(options)))
                held = options[changed] if self._choices.choose(random, changed) else None
        if self._hint:
            near, self._hint = self._hint, None
        elif self.rounds and random.random() < (0.6 if held is None else 0.3):
            near = list(self._other_data())
        is_moved = bool(near) or held is not None or self._leader.value == math.inf
        if is_moved:
            self.nlp.solve_flowsheet(near or None)
        if held is not None:
            held.fix()
        try:
            yield is_moved
        finally:
            if held is not None:
                held.unfix()

    def _other_data(self) -> Iterator[tuple[Any, float, float]]:
        """Some of the data anywhere in their ranges, and often at an end."""
        share = self._random.uniform(0.2, 1.0)
        for data, low, high in self._data:
            level = evaluate(data)
            if self._random.random() < share or not math.isfinite(level):
                level = low + (high - low) * min(max(self._random.uniform(-0.2, 1.2), 0.0), 1.0)
            yield data, level, high - low

    def _proposals(self, start: _Design, holding: bool) -> list[tuple[Extraction, list]]:
        """Sets of points with one for each group, the most promising first."""
        radius = float(self._random.choice(_RADII))
        for nearby in (Nearby(radius, holding), Nearby(radius, True, ignores_rules=True)):
            extraction = Extraction(self.model, nearby)
            groups = extraction.apart() if extraction.is_stated else []
            found = [self._anneal(group, start.networks) for group in groups]
            if found and all(found):
                ranks = range(max(map(len, found)))
                sets = ([own[min(rank, len(own) - 1)] for own in found] for rank in ranks)
                return [(extraction, list(zip(groups, each, strict=True))) for each in sets]
        return []

    def _anneal(self, group: Group, starts: Sequence[Network]) -> list[Point]:
        task = group.task
        annealer = Annealer(task.model, int(self._random.integers(2**31)))
        for point in group.starts(starts):
            annealer.offer(point)
        effort = _EFFORT * len(task.stream_names) ** 2 * (1 + self.rounds / 10)
        annealer.run(int(min(effort, _MOST_EFFORT)), lambda: self.monitor.remaining <= 0)
        return annealer.structures()[:_STRUCTURES]
