"""The order of a grid diagram's marks from left to right."""

from collections.abc import Sequence
from itertools import accumulate, takewhile
from typing import NamedTuple

from pyomo_hen.core.network import Network
from pyomo_hen.core.paths import names_in
from pyomo_hen.core.pinch import pinch_targets, target_shifts
from pyomo_hen.report.marks import Mark, StreamMarks


class Column(NamedTuple):
    """Marks at one x. A `group`, such as a stage, starts to the right of all earlier groups."""

    marks: list[Mark]
    group: int


def ordered_columns(network: Network, streams: Sequence[StreamMarks]) -> list[Column]:
    """An order that every stream's path agrees with. A split lies close round its units."""
    priorities = _priorities(network)
    columns = _columns_of_circles(streams, priorities)
    rank = {circle: k for k, column in enumerate(columns) for circle in column}
    ranked = [((k, 0), column) for k, column in enumerate(columns)]
    for stream in streams:
        for outward, split in enumerate(stream.splits, 1):
            inside = [rank[circle] for circle in split.circles]
            ranked += [((min(inside), -outward), [split.left])]
            ranked += [((max(inside), outward), [split.right])]
    ranked.sort(key=lambda entry: entry[0])
    # The paths can put a unit after one of a later group, which it then joins.
    groups = list(accumulate((priorities[column[0].unit][0] for column in columns), max))
    return [Column(marks, groups[k]) for (k, _), marks in ranked]


def _priorities(network: Network) -> list[tuple[int, float]]:
    """Each unit's group, and its turn there if the paths leave that open.

    Without stages the groups are: end heaters, above the pinch, the rest, and end coolers.
    """
    problem, units = network.problem, network.units
    kinds = {unit.name: problem.unit_kind(unit.hot, unit.cold) for unit in units}
    if network.is_staged:  # a heater or cooler placed first finds room beside the exchangers
        return [(unit.place[2], kinds[unit.name] == "exchanger") for unit in units]
    at_end: set[str] = set()
    for path in network.paths.values():
        steps = (list(names_in(step)) for step in reversed(path))
        at_end.update(*takewhile(lambda names: "exchanger" not in map(kinds.get, names), steps))
    pinch, shifts, priorities = pinch_targets(problem).pinch, target_shifts(problem), []
    for unit in units:
        heater = kinds[unit.name] == "heater"
        shift = shifts[unit.cold if heater else unit.hot]
        coldest = unit.cold_in + shift if heater else unit.hot_out - shift
        group = 2 if pinch and coldest < pinch.shifted - 1e-3 else 1
        priorities.append(((0 if heater else 3) if unit.name in at_end else group, -coldest))
    return priorities


def _columns_of_circles(
    streams: Sequence[StreamMarks], priorities: Sequence[tuple[int, float]]
) -> list[list[Mark]]:
    """An exchanger's two circles share a column, unless the paths put one left of the other."""
    import networkx as nx

    graph = nx.DiGraph((pipe.left, pipe.right) for stream in streams for pipe in stream.pipes)
    circles = {circle: circle.unit for stream in streams for circle in stream.circles}
    by_unit: dict[int, list[Mark]] = {}
    for circle, unit in circles.items():
        by_unit.setdefault(unit, []).append(circle)

    def conflicts(pair: list[Mark]) -> int:
        """The units that are left of it on one stream, and right of it on the other."""
        hot_left, cold_left, hot_right, cold_right = (
            {circles[mark] for mark in reach(graph, circle) if mark in circles}
            for reach in (nx.ancestors, nx.descendants)
            for circle in pair
        )
        return len(hot_left & cold_right) + len(cold_left & hot_right)

    for hot, cold in sorted((pair for pair in by_unit.values() if len(pair) == 2), key=conflicts):
        if not (nx.has_path(graph, hot, cold) or nx.has_path(graph, cold, hot)):
            graph.add_edges_from([(hot, cold), (cold, hot)])
    merged = nx.condensation(graph)
    columns = {k: [m for m in marks if m in circles] for k, marks in merged.nodes(data="members")}

    def turn(node: int) -> list[tuple]:
        return sorted((priorities[c.unit], c.unit, c.lanes[0]) for c in columns[node])

    return [columns[k] for k in nx.lexicographical_topological_sort(merged, turn) if columns[k]]
