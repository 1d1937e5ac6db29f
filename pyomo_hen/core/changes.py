"""How a network differs from the plant that is there, and what that costs: docs/retrofit.md.

Only units that run count. One that is idle stays where it is.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, NamedTuple

from pyomo_hen.core.paths import Address, addresses, are_parallel
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.core.units import Unit
from pyomo_hen.core.variants import prices_of

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network

Places = dict[str, dict[str, Address]]
"""By stream, where each of its units is, in the order of the path."""


class Modification(NamedTuple):
    """One change. `kind` is the key of its price. A split's `unit` is one on its new branch.

    `cost` is capital, and infinite for a kind with no price. `area` is the m2 that it buys.
    """

    kind: str
    unit: str
    description: str
    cost: float
    area: float = 0.0


def changes_of(network: "Network") -> tuple[Modification, ...]:
    problem = network.problem
    prices = prices_of(problem)
    running = {unit.name for unit in network.units if unit.runs}
    now: Places = {
        stream: {name: at for name, at in addresses(path) if name in running}
        for stream, path in network.paths.items()
    }
    before: Places = {
        stream: {name: at for name, at in addresses(path) if name in now[stream]}
        for stream, path in (problem.paths.items() if problem.existing else ())
    }

    def priced(kind: str, name: str, description: str) -> Modification:
        price = getattr(prices, kind)
        return Modification(kind, name, description, math.inf if price is None else price)

    moved, found = _moved(network, before, now), []
    for unit in network.units:
        name, old = str(unit.name), problem.installed.get(unit.name)
        if old is None:
            found.append(_new_unit(network, unit, now))
            continue
        for was, side in ((old.hot, unit.hot), (old.cold, unit.cold)):
            if was != side:
                where = f", {_position(name, now[side])}" if name in now.get(side, ()) else ""
                found.append(priced("repipe", name, f"repipe {name} from {was} to {side}{where}"))
        if name in moved:
            streams = {s: now[s] for s in (unit.hot, unit.cold) if s in moved[name]}
            found.append(priced("resequence", name, f"move {name}: {_positions(name, streams)}"))
        if old.area is not None and unit.area > old.area * (1 + RELATIVE_TOLERANCE):
            found.append(_added_area(network, unit, unit.area - old.area))
    for stream, places in now.items():
        for one, two in _new_branches(before.get(stream, {}), places):
            found.append(priced("split", two, f"split {stream}, with {two} beside {one}"))
    return tuple(found)


def _square_metres(area: float) -> str:
    return f"{area:,.0f} m2" if area >= 10 else f"{area:.2g} m2"


def _new_unit(network: "Network", unit: Unit, now: Places) -> Modification:
    problem, name = network.problem, str(unit.name)
    cost = math.inf
    if problem.retrofit and problem.retrofit.new_unit:
        shells = network.shell_count(unit) if problem.shells else 1
        cost = problem.capital_law(unit.hot, unit.cold, "new_unit").cost(unit.area, shells)
    kind = problem.unit_kind(unit.hot, unit.cold)
    words = f"add {kind} {name} of {_square_metres(unit.area)}, from {unit.hot} to {unit.cold}"
    streams = {
        s: now[s] for s in (unit.hot, unit.cold) if name in now.get(s, ()) and len(now[s]) > 1
    }
    words += f": {_positions(name, streams)}" * bool(streams)
    return Modification("new_unit", name, words, float(cost), unit.area)


def _added_area(network: "Network", unit: Unit, area: float) -> Modification:
    problem, name, cost = network.problem, str(unit.name), math.inf
    more = network.shell_count(unit) - problem.installed_shells(name) if problem.shells else 0
    if problem.retrofit and problem.retrofit.added_area:
        cost = problem.capital_law(unit.hot, unit.cold, "added_area").cost(area, max(more, 1))
    shells = f", with {more:.0f} more shell{'s' * (more > 1)}" * (more > 0)
    words = f"add {_square_metres(area)} to {name}{shells}"
    return Modification("added_area", name, words, float(cost), area)


def _side_by_side(places: Mapping[str, Address]) -> list[tuple[str, str]]:
    """A pair of units for each branch of a split but its first."""
    return [(a, b) for a, b in pairwise(places) if are_parallel(places[a], places[b])]


def _new_branches(
    old: Mapping[str, Address], places: Mapping[str, Address]
) -> list[tuple[str, str]]:
    """For each, a unit beside it and one on it. A split that takes in further old units is new."""
    old_pairs, pairs = _side_by_side(old), _side_by_side(places)
    pairs.sort(key=lambda pair: {*pair} in map(set, old_pairs))
    added = [
        (a, b) if a in old else (b, a) for a, b in pairs[: max(len(pairs) - len(old_pairs), 0)]
    ]
    widened = (
        (a, b)
        for a, b in combinations(old, 2)
        if are_parallel(places[a], places[b]) and not are_parallel(old[a], old[b])
    )
    return added or [*widened][:1]


def _conflicts(before: Places, now: Places) -> Iterator[tuple[str, str, str]]:
    """On each stream, two units of which one has moved. A split can put any two side by side."""
    for stream, old in before.items():
        for one, two in combinations(old, 2):
            first, second = now[stream][one], now[stream][two]
            if not are_parallel(first, second) and (
                second < first or are_parallel(old[one], old[two])
            ):
                yield one, two, stream


def _moved(network: "Network", before: Places, now: Places) -> dict[str, set[str]]:
    """The fewest units whose moves explain the new order, and the streams that each moves on."""
    conflicts = list(_conflicts(before, now))
    if not conflicts:
        return {}
    import networkx as nx

    agree = nx.complement(nx.Graph(conflict[:2] for conflict in conflicts))
    # Of equally few, the small ones move.
    by_size = sorted(agree, key=lambda name: network.problem.installed[name].area or math.inf)
    for rank, name in enumerate(by_size):
        agree.nodes[name]["weight"] = len(by_size) ** 2 + rank
    staying = nx.max_weight_clique(agree)[0]
    return {n: {s for *pair, s in conflicts if n in pair} for n in agree if n not in staying}


def _position(name: str, places: Mapping[str, Address]) -> str:
    order, own = list(places), places[name]
    at = order.index(name)
    earlier = [n for n in order[:at] if not are_parallel(places[n], own)]
    later = [n for n in order[at + 1 :] if not are_parallel(places[n], own)]
    if beside := [n for n in order if are_parallel(places[n], own)]:
        mates = [n for n in (*earlier[-1:], *later[:1]) if places[n][:-1] == own[:-1]]
        side = f", {'after' if mates[0] in earlier else 'before'} {mates[0]}" if mates else ""
        last = f" {'and' if len(beside) == 2 else 'to'} {beside[-1]}" * (len(beside) > 1)
        return f"beside {beside[0]}{last}{side}"
    if earlier and later:
        return f"between {earlier[-1]} and {later[0]}"
    return f"after {earlier[-1]}" if earlier else f"before {later[0]}" if later else "alone"


def _positions(name: str, streams: Places) -> str:
    return "; ".join(f"on {stream} {_position(name, own)}" for stream, own in streams.items())
