"""A task whose networks have any shape, and the way between its points and Networks."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pyomo_hen.core.network import Network
from pyomo_hen.core.paths import Path
from pyomo_hen.core.problem import MAX_STAGES, Problem
from pyomo_hen.core.superstructure import MAX_CANDIDATES, Superstructure
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.engine.linear import Goal, impact_goal
from pyomo_hen.engine.model import JOIN, SIDE, UNIT, Model, Point
from pyomo_hen.engine.paths import NEW_STREAM, flow_through, leaves, nested, pruned, streams_of
from pyomo_hen.engine.physics import terminals
from pyomo_hen.engine.task import Task

# The candidates for each pair: many while they cost little, as each is work in every polish.
_FEWEST, _MOST, _CHEAP_SLOTS = 3, 10, 3000


def task_of(problem: Problem, objective: str = "cost", starts: Iterable[Network] = ()) -> Task:
    """The task of a problem with either shape, with room for the units of its `starts`."""
    if problem.design.shape == "any":
        return PathTask(problem, objective, units_a_pair(problem, starts))
    superstructure = Superstructure(problem)
    return Task(superstructure, _goal(superstructure, objective), objective=objective)


def _goal(superstructure: Superstructure, objective: str) -> Goal | None:
    return impact_goal(superstructure) if objective == "impact" else None


class PathTask(Task):
    """Its candidates, limits and rows are those of the freest stages. Points say where units go."""

    def __init__(self, problem: Problem, objective: str = "cost", copies: int = 0) -> None:
        """Each pair gets so many `copies` of its candidate."""
        problem.require_costs()
        splits = problem.design.mixing != "no-splits"
        staged = problem.replace(
            shape="stages",
            stages=copies or units_a_pair(problem),
            mixing="non-isothermal" if splits else "no-splits",
            utilities_at="any-stage",
        )
        candidates = Superstructure(staged)
        super().__init__(candidates, _goal(candidates, objective), objective=objective)
        self.problem, self._splits = problem, splits
        self.model = self.model._replace(on_paths=True, group=self._groups(self.model))

    def _groups(self, model: Model) -> np.ndarray:
        return np.full_like(model.group, -1)

    def _names(self, units: list[int]) -> dict[int, str]:
        return {k: f"E{n}" for n, k in enumerate(units, 1)}

    def numbers(self, network: Network) -> dict[str, int]:
        """A candidate for each of a network's units, by name, but for those that cannot exist."""
        found, used = {}, Counter[tuple[str, str]]()
        for unit in network.units:
            used[pair := (unit.hot, unit.cold)] += 1
            if used[pair] <= self.superstructure.stages and (*pair, 1) in self.parts[0].kind_at:
                found[unit.name] = self.number((*pair, used[pair]))
        return found

    def point(self, *networks: Network | None, y: np.ndarray | None = None) -> Point:
        point, network = super().point(), networks[0] if networks else None
        if network is None:
            return point
        numbers, rows = self.numbers(network), []
        for name, k in numbers.items():
            self.parts[0].put_unit(network.units[network.index[name]], k, point)
        for name, is_hot in zip(self.stream_names, self.model.is_hot.tolist(), strict=True):
            for unit, join in _listed(network.paths.get(name, ()), 0, NEW_STREAM):
                k = numbers.get(unit, -1)
                rows.append((k, not is_hot, join if self._splits else min(join, 0)))
        layout = np.array(rows, np.int64).reshape(-1, 3)
        return point._replace(layout=pruned(layout, np.append(point.z, False)))

    def networks(self, point: Point) -> list[Network]:
        ends = terminals(self.model, 0, point.q[0], point.fractions[0], point.layout)
        units = np.flatnonzero(point.z)
        # From the hot end, as stages would number them.
        order = units[np.argsort(-ends[units].sum(axis=1).round(6), kind="stable")].tolist()
        return [self.named_network(point, self._names(order), True)]

    def named_network(
        self, point: Point, names: Mapping[int, str], reorder: bool = False
    ) -> Network:
        """The Network at a point. Units follow the `names`, and with `reorder` branches too."""
        model, part = self.model, self.parts[0]
        layout = pruned(point.layout, point.z)
        # A share of 0 is left to follow from the duties, as in a phase change.
        slopes = np.pad(model.slope, [(0, 0), (0, 1)])[:, np.stack([model.hot, model.cold], axis=1)]
        shares = np.where((slopes > 0) & (point.q > 0)[..., None], point.fractions, 0.0)
        shares *= self._splits
        paths, streams = {}, streams_of(model, layout)
        rank = {k: position for position, k in enumerate(names)} if reorder else None
        for stream, name in enumerate(self.stream_names):
            own = layout[streams == stream]
            side = int(own[0, SIDE]) if len(own) else 0
            path = _with_bypasses(own[:, UNIT].tolist(), own[:, JOIN].tolist(), shares[..., side])
            paths[name] = _named(_in_order(path, rank) if rank else path, names)
        keys = {(*part.pair(k), name): k for k, name in names.items() if point.z[k]}
        duties = {key: point.q[:, k].tolist() for key, k in keys.items()}
        fractions = {key: shares[:, k].tolist() for key, k in keys.items()}
        return Network.from_duties(self.problem, duties, fractions, paths=paths)


def units_a_pair(problem: Problem, starts: Iterable[Network] = (), usual: int | None = None) -> int:
    """The `usual` number of candidates, or more where `max_area` or the `starts` need them."""
    problem.require_costs()
    hot, cold = problem.hot_streams, problem.cold_streams
    slots = max(len(hot) * len(cold), 1) * len(problem.scenarios)
    counts = [usual or min(max(_CHEAP_SLOTS // slots, _FEWEST), _MOST), *_units_for_area(problem)]
    for network in starts:
        new = (unit for unit in network.units if unit.name not in network.problem.installed)
        counts += Counter((unit.hot, unit.cold) for unit in new).values()
    return max(min(max(counts), MAX_STAGES, MAX_CANDIDATES // slots), 1)


def _units_for_area(problem: Problem) -> Iterator[int]:
    """For each pair with a `max_area`, enough units for its whole load at a close approach."""
    if not (problem.design.max_area or any(match.max_area for match in problem.matches)):
        return
    one_stage = problem.replace(shape="stages", stages=1, utilities_at="any-stage")
    for unit in Superstructure(one_stage).inner:
        gap = problem.sides[unit.hot].supply - problem.sides[unit.cold].supply
        area = max(unit.max_duty) / unit.sizing.u / max(unit.limits.emat, gap / 20)
        yield math.ceil(min(area / unit.limits.max_area, MAX_STAGES))


def _listed(path: Path, depth: int, join: int) -> Iterator[tuple[str, int]]:
    """Each unit of a path with its join. A bypass shows only in the other branches' fractions."""
    for step in path:
        if isinstance(step, str):
            yield step, join
        else:
            for branch in filter(None, step):
                yield from _listed(branch, depth + 2, join)
                join = depth + 1
        join = depth


def _with_bypasses(units: list[int], joins: list[int], shares: np.ndarray) -> list:
    """A stream's path, with a bypass wherever a step leaves some flow in some period."""

    def opened(step: int | list, flow: np.ndarray) -> list:
        own = flow_through(step, shares.T)
        split = step if isinstance(step, list) else [[step]]
        if ((own > 0) & (own < flow * (1 - RELATIVE_TOLERANCE / 2))).any():
            return [[*map(along, split), []]]
        return along(split[0], flow) if len(split) == 1 else [list(map(along, split))]

    def along(path: list, flow: np.ndarray | None = None) -> list:
        flow = flow_through([path], shares.T) if flow is None else flow
        return path if len(leaves(path)) == 1 else [s for step in path for s in opened(step, flow)]

    cuts = [n for n, join in enumerate(joins) if join <= 0]
    parts = (slice(*ends) for ends in zip(cuts, [*cuts[1:], None], strict=False))
    splits = (nested(units[part], joins[part], 1) for part in parts)
    return [step for split in splits for step in opened(split, np.ones(len(shares)))]


def _in_order(path: list, rank: Mapping[int, int]) -> list:
    """Each split's branches by their first unit, and a bypass last."""

    def first(branch: list) -> float:
        return min(map(rank.__getitem__, leaves(branch)), default=math.inf)

    return [
        step if isinstance(step, int) else sorted((_in_order(b, rank) for b in step), key=first)
        for step in path
    ]


def _named(step: Any, names: Mapping[int, str]) -> Any:
    return [_named(part, names) for part in step] if isinstance(step, list) else names[step]
