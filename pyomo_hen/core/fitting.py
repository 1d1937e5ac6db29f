"""Giving stages to units whose paths are known."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.paths import Paths, names_in
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.units import Named


def end_units(problem: Problem, units: Sequence[Named], paths: Paths) -> dict[str, str]:
    """The kind of each heater and cooler that is alone at the end of its stream."""
    last = {path[-1] for path in paths.values() if path and isinstance(path[-1], str)}
    kinds = {u.name: str(problem.unit_kind(u.hot, u.cold)) for u in units if u.name in last}
    return {name: kind for name, kind in kinds.items() if kind != "exchanger"}


def earliest_stages(problem: Problem, paths: Paths, held: Mapping[str, int]) -> dict[str, int]:
    """Each unit's stage, as near to the hot end as its paths allow. Some are `held` to theirs."""
    import networkx as nx

    beside, order = nx.Graph(), list[tuple[str, str]]()
    for stream in problem.streams:
        steps = []
        for step in paths[stream.name][:: 1 if stream.is_hot else -1]:
            if not isinstance(step, str) and any(len([*names_in(own)]) > 1 for own in step):
                raise InputError(
                    f"{stream.name} has several units on one branch, which no stage has"
                )
            steps += [names] if (names := list(names_in(step))) else []
            nx.add_path(beside, names)
        order += (pair for one, two in pairwise(steps) for pair in product(one, two))
    group = {name: frozenset(own) for own in nx.connected_components(beside) for name in own}
    graph = nx.DiGraph((group[one], group[two]) for one, two in order)
    graph.add_nodes_from(group.values())
    if not nx.is_directed_acyclic_graph(graph):
        names = sorted(name for own, _ in nx.find_cycle(graph) for name in own)
        raise InputError(f"streams pass {', '.join(names)} in orders that no stages give")
    stages: dict[frozenset, int] = {}
    for own in nx.topological_sort(graph):
        least = 1 + max((stages[other] for other in graph.predecessors(own)), default=-1)
        fixed = {held[name] for name in own if name in held} or {max(least, 1)}
        if len(fixed) > 1 or min(fixed) < least:
            raise InputError(f"there is no stage for {', '.join(sorted(own))} in that order")
        stages[own] = min(fixed)
    return {name: stages[own] for name, own in group.items()}
