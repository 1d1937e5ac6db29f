"""The transport bound of one period: a quick floor, a root on ever finer grids, then a tree."""

import heapq
import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.transport.branching import Brancher, Choice, Region
from pyomo_hen.engine.transport.columns import ColumnGeneration
from pyomo_hen.engine.transport.limits import Connections, PairLimit
from pyomo_hen.engine.transport.master import Solution
from pyomo_hen.engine.transport.pairs import AREA, EXPONENT, GAP, INSTALLED, Pairs
from pyomo_hen.engine.transport.plant import Plant
from pyomo_hen.engine.transport.prices import Grid, Prices

_ROUNDS, _PROBE_ROUNDS = 20, 4
_MOST_PROBES = 4
_GROWTH = 0.4
_MOST_NODES = 2500  # of the grid
_MOST_LEVELS = 40
_MOST_OPEN = 20_000
_GAP_SHARE = 0.04
_NODE_RADIUS = 0.6
_FINEST = 2e-5
_SHORTLIST = 8
_EVERYTHING = Region({}, ())
_MOST_STREAMS_FOR_CUTS = 150


class Node(NamedTuple):
    """A region of networks, with what solving their LP found."""

    bound: float
    number: int
    region: Region
    estimate: float
    grid: Grid
    centre: Prices
    solution: Solution | None


class PeriodSearch:
    """`steps` raises `bound`, and yields its work in rough seconds."""

    def __init__(self, plant: Plant, any_shape: bool, branches: bool = True) -> None:
        self.plant, self.any_shape, self.branches = plant, any_shape, branches
        self.bound, self.cutoff = plant.floor, math.inf
        self.values: np.ndarray | None = None  # of the user's variables, where the bound is least
        self.steps = self._run()
        self.nodes = 0
        self._rows: dict[tuple[int, int], int] = {}  # by set of pairs and sign
        self._enclosures: dict[tuple, tuple[slice, list[float]]] = {}  # by relation and its box

    def _run(self) -> Iterator[float]:
        plant = self.plant
        plant.bound_utilities()
        self.bound = plant.floor
        self.pairs = pairs = yield from plant.set_up(self.any_shape)
        capital, typical = _capital_floor(plant, pairs)
        self.bound = plant.floor + capital
        magnitude = abs(plant.running) + capital or typical
        if not 0 < magnitude < math.inf or len(pairs.fixed) == 0:
            return
        yield 0.0
        self.lp = ColumnGeneration(plant, pairs, magnitude)
        self._enclose()
        self.lp.master.take_limits()
        counted = bool(pairs.fixed.any() or (self.lp.limits.count < 0).any())
        cuts = counted and len(plant.streams) <= _MOST_STREAMS_FOR_CUTS
        self.connections = Connections(plant.streams, plant.loads, pairs) if cuts else None
        root = yield from self._root()
        if self.branches and self.bound < self.cutoff:
            grid = self.lp.grid
            spans = grid.depths[grid.first[1:] - 1] * plant.aligned * (not self.any_shape)
            sets = plant.counted_sets(pairs) if counted else []
            self.brancher = Brancher(pairs, self.lp.loads, spans, sets, plant.variables)
            yield from self._tree(root)

    def _tolerance(self, bound: float) -> float:
        """What a node's bound may fall short by: little beside the gap that is left."""
        capital = max(bound - self.plant.floor, 0.0)
        gap = min(self.cutoff - bound, 0.05 * capital)
        return max(_GAP_SHARE * gap, _FINEST * max(abs(bound), 0.01 * self.lp.magnitude))

    def _solve(
        self, region: Region, bound: float, tolerance: float
    ) -> Generator[float, None, Node]:
        """Bound the node that the LP is set to."""
        lp, solution = self.lp, None
        for attempt in range(3):
            rounds = _ROUNDS if self.nodes or attempt else _ROUNDS // 3  # an early first bound
            solution = yield from lp.converge(tolerance, rounds, self.cutoff)
            slack = max(tolerance / 2, (lp.estimate - self.cutoff) / 2)
            proved = yield from lp.certify(slack)
            bound = max(bound, proved)
            if region is _EVERYTHING:
                self.bound = max(self.bound, bound)
            reach = lp.estimate if solution is None else solution.value
            if bound >= min(self.cutoff, reach - 3 * tolerance):
                break
        infeasible = solution is not None and solution.infeasibility > 1e-4 and bound < self.cutoff
        if (
            infeasible
            and (yield from lp.certify(max(abs(bound), lp.magnitude) / 4, weight=0.0)) > 0
        ):
            bound = math.inf
        self.nodes += 1
        return Node(bound, self.nodes, region, lp.estimate, lp.grid, lp.centre, solution)

    def _cut(self, node: Node) -> bool:
        if node.solution is None:
            return False
        cuts, variables = [], self.plant.variables
        if self.connections is not None:
            cuts += self.connections.cuts(node.solution.counts(len(self.pairs.fixed)))
        if variables is not None:
            self.values = node.solution.y
            cuts += variables.tangents(node.solution.y)
        if cuts := cuts[: self.lp.limits.room]:
            self.lp.limits.add(cuts)
            self.lp.master.take_limits()
        return bool(cuts)

    def _refine(self, node: Node) -> bool:
        if node.solution is None or len(self.lp.grid.depths) > _MOST_NODES:
            return False
        return self.lp.refine(node.solution, _GROWTH)

    def _root(self) -> Generator[float, None, Node]:
        tolerance, stalls, value = 0.02 * self.lp.magnitude, 0, -math.inf
        for _ in range(_MOST_LEVELS):
            node = yield from self._solve(_EVERYTHING, self.bound, tolerance)
            self.bound = max(self.bound, node.bound)
            if self.bound >= self.cutoff or node.solution is None:
                break
            gain, value = node.solution.value - value, node.solution.value
            final = self._tolerance(self.bound)
            stalls = stalls + 1 if gain < final and tolerance <= 2 * final else 0
            if stalls >= 2:
                break
            changed = self._cut(node) | self._refine(node)
            yield 0.005
            if not changed and tolerance <= final:
                break
            tolerance = max(min(0.6 * tolerance, 0.01 * (self.bound - self.plant.floor)), final)
        return node

    def _visit(self, node: Node, region: Region) -> None:
        """Set the LP to a region, starting from a node's prices."""
        lp, limits = self.lp, self.lp.limits
        for number, sign in region.counts:
            if (number, sign) not in self._rows:
                self._rows[number, sign] = len(limits.lows)
                limits.add([PairLimit(self.brancher.sets[number], 0.0, sign, -math.inf)])
        for key, row in self._rows.items():
            limits.lows[row] = region.counts.get(key, -math.inf)
        limits.windows = region.windows
        if self.plant.variables is not None:
            limits.box = region.box or self.plant.variables.root
            self._enclose()
        lp.master.take_limits()
        heat = node.centre.heat
        heat = heat if node.grid is lp.grid else node.grid.interpolate(heat, lp.grid)
        lp.centre, lp.radius = node.centre._replace(heat=heat), _NODE_RADIUS

    def _enclose(self) -> None:
        """Turn on the limits that enclose the relations in the LP's box, and no others."""
        limits, variables = self.lp.limits, self.plant.variables
        for rows, _ in self._enclosures.values():
            limits.lows[rows] = -math.inf
        for number, relation in enumerate(variables.relations if variables else ()):
            key = number, *(end[relation[name]] for end in limits.box for name in "ab")
            if variables and key not in self._enclosures:
                new = variables.enclosure(limits.box, number)[: max(limits.room, 0)]
                rows = slice(len(limits.lows), len(limits.lows) + len(new))
                self._enclosures[key] = rows, [limit.low for limit in new]
                limits.add(new)
            rows, lows = self._enclosures[key]
            limits.lows[rows] = lows

    def _choose(self, node: Node, tolerance: float) -> Generator[float, None, Choice | None]:
        """How to divide a node: by past gains, after probing a few choices that have none."""
        if node.solution is None or self.lp.limits.room < 2 * _MOST_PROBES + 2:
            return None
        brancher = self.brancher
        choices = brancher.choices(node.region, node.solution, node.grid, tolerance)
        yield 1e-4 * len(self.plant.streams)
        if (
            sure := next((c for c in choices if any(r.is_empty for r in c.regions)), None)
        ) is not None:
            return sure
        for choice in [c for c in choices[:_SHORTLIST] if brancher.is_new(c)][:_MOST_PROBES]:
            for side, region in enumerate(choice.regions):
                self._visit(node, region)
                yield from self.lp.converge(tolerance, _PROBE_ROUNDS, self.cutoff)
                brancher.learn(choice, side, min(self.lp.estimate, self.cutoff) - node.estimate)
        known = (choice for choice in choices if not brancher.is_new(choice))
        return max(known, key=lambda choice: brancher.score(choice, tolerance), default=None)

    def _tree(self, root: Node) -> Iterator[float]:
        heap = [root]
        while len(heap) < _MOST_OPEN:
            node = heapq.heappop(heap) if heap else root._replace(bound=math.inf)
            self.bound = max(self.bound, node.bound)
            if node.bound >= self.cutoff:
                return
            if node.solution is not None:
                self.lp.master.add(node.solution.columns)
                self.values = node.solution.y
            tolerance = self._tolerance(node.bound)
            choice = yield from self._choose(node, tolerance)
            if choice is None:
                self._visit(node, node.region)
                self._cut(node)
                self._refine(node)
                again = yield from self._solve(node.region, node.bound, tolerance / 2)
                if again.bound < node.bound + 0.1 * tolerance:
                    return
                heapq.heappush(heap, again)
                continue
            for side, region in enumerate(choice.regions):
                if region.is_empty:
                    continue
                self._visit(node, region)
                child = yield from self._solve(region, node.bound, tolerance)
                self.brancher.learn(choice, side, min(child.estimate, self.cutoff) - node.estimate)
                heapq.heappush(heap, child)


def _capital_floor(plant: Plant, pairs: Pairs) -> tuple[float, float]:
    """A quick bound on the capital cost, and the cost of an average unit.

    No unit is cheaper per kW than one that moves all it can across the two supplies.
    """
    streams, least = plant.streams, plant.loads[:, 0]
    area = pairs.table[:, AREA] * (pairs.most / pairs.table[:, GAP]) ** pairs.table[:, EXPONENT]
    costs = pairs.fixed + area * (pairs.table[:, INSTALLED] == 0)
    floors = []
    for side, is_hot in enumerate((True, False)):
        rates = np.full(len(streams) + len(plant.prices), np.inf)
        np.minimum.at(rates, pairs.sides[:, side], costs / pairs.most)
        own = (k for k, stream in enumerate(streams) if stream.is_hot == is_hot and least[k])
        floors.append(sum(rates[k] * least[k] for k in own))
    typical = (costs + abs(pairs.price) * pairs.most).sum() / max(len(costs), 1)
    return float(max(floors)) * (1 - 1e-10), float(typical)
