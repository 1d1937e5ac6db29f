"""The transport bound of one period: a quick floor, a root on ever finer grids, then a tree."""

import heapq
import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.problem import Problem
from pyomo_hen.core.tolerances import eased_load
from pyomo_hen.engine.transport.branching import Brancher, Choice, Region
from pyomo_hen.engine.transport.columns import ColumnGeneration
from pyomo_hen.engine.transport.limits import Connections, PairLimit, problem_limits, utility_limits
from pyomo_hen.engine.transport.master import Solution
from pyomo_hen.engine.transport.pairs import AREA, EXPONENT, GAP, Pairs, list_pairs, ordered_sides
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

    def __init__(self, problem: Problem, any_shape: bool, branches: bool = True) -> None:
        self.problem, self.any_shape, self.branches = problem, any_shape, branches
        self.bound, self.cutoff = 0.0, math.inf
        self.steps = self._run()
        self.nodes = 0
        self._rows: dict[tuple[int, int], int] = {}  # by set of pairs and sign

    def _run(self) -> Iterator[float]:
        problem = self.problem
        loads = utility_limits(problem)
        self.bound = self.utilities = loads.cost
        self.pairs = pairs = yield from list_pairs(problem, self.any_shape)
        capital, typical = _capital_floor(problem, pairs)
        self.bound += capital
        magnitude = self.bound or typical
        if not 0 < magnitude < math.inf or len(pairs.fixed) == 0:
            return
        yield 0.0
        self.lp = ColumnGeneration(problem, pairs, problem_limits(problem, pairs, loads), magnitude)
        counted = bool(pairs.fixed.any()) or problem.design.max_units is not None
        cuts = counted and len(problem.streams) <= _MOST_STREAMS_FOR_CUTS
        self.connections = Connections(problem, pairs) if cuts else None
        root = yield from self._root()
        if self.branches and self.bound < self.cutoff:
            grid = self.lp.grid
            aligned = not self.any_shape and problem.design.mixing != "non-isothermal"
            spans = grid.depths[grid.first[1:] - 1] * aligned
            self.brancher = Brancher(pairs, self.lp.loads, spans, counted)
            yield from self._tree(root)

    def _tolerance(self, bound: float) -> float:
        """What a node's bound may fall short by: little beside the gap that is left."""
        capital = max(bound - self.utilities, 0.0)
        gap = min(self.cutoff - bound, 0.05 * capital)
        return max(_GAP_SHARE * gap, _FINEST * max(bound, 0.01 * self.lp.magnitude))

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
        if infeasible and (yield from lp.certify(max(bound, lp.magnitude) / 4, weight=0.0)) > 0:
            bound = math.inf
        self.nodes += 1
        return Node(bound, self.nodes, region, lp.estimate, lp.grid, lp.centre, solution)

    def _cut(self, node: Node) -> bool:
        if self.connections is None or node.solution is None:
            return False
        counts = node.solution.counts(len(self.pairs.fixed))
        cuts = self.connections.cuts(counts)[: self.lp.limits.room]
        if cuts:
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
            tolerance = max(min(0.6 * tolerance, 0.01 * (self.bound - self.utilities)), final)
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
        lp.master.take_limits()
        heat = node.centre.heat
        heat = heat if node.grid is lp.grid else node.grid.interpolate(heat, lp.grid)
        lp.centre, lp.radius = node.centre._replace(heat=heat), _NODE_RADIUS

    def _choose(self, node: Node, tolerance: float) -> Generator[float, None, Choice | None]:
        """How to divide a node: by past gains, after probing a few choices that have none."""
        if node.solution is None or self.lp.limits.room < 2 * _MOST_PROBES + 2:
            return None
        brancher = self.brancher
        choices = brancher.choices(node.region, node.solution, tolerance)
        yield 1e-4 * len(self.problem.streams)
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
            node = heapq.heappop(heap)
            self.bound = max(self.bound, node.bound)
            if node.bound >= self.cutoff:
                return
            if node.solution is not None:
                self.lp.master.add(node.solution.columns)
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
                self._visit(node, region)
                child = yield from self._solve(region, node.bound, tolerance)
                self.brancher.learn(choice, side, min(child.estimate, self.cutoff) - node.estimate)
                heapq.heappush(heap, child)


def _capital_floor(problem: Problem, pairs: Pairs) -> tuple[float, float]:
    """A quick bound on the capital cost, and the cost of an average unit.

    No unit is cheaper per kW than one that moves all it can across the two supplies.
    """
    streams = ordered_sides(problem)[0]
    area = pairs.table[:, AREA] * (pairs.most / pairs.table[:, GAP]) ** pairs.table[:, EXPONENT]
    costs = pairs.fixed + area
    floors = []
    for side, is_hot in enumerate((True, False)):
        rates = np.full(len(problem.sides), np.inf)
        np.minimum.at(rates, pairs.sides[:, side], costs / pairs.most)
        own = (k for k, stream in enumerate(streams) if stream.is_hot == is_hot and stream.load)
        floors.append(sum(rates[k] * eased_load(streams[k])[0] for k in own))
    typical = (costs + pairs.price * pairs.most).sum() / max(len(costs), 1)
    return float(max(floors)) * (1 - 1e-10), float(typical)
