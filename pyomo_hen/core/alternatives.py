"""Which networks are worth setting beside the best one, and how they differ from it."""

from collections.abc import Iterable, Sequence

from pyomo_hen.core.network import Network
from pyomo_hen.core.paths import splits_in
from pyomo_hen.core.result import raised, value_of
from pyomo_hen.core.tolerances import TIE


def matches_of(network: Network) -> frozenset[tuple[str, str]]:
    """The (hot, cold) pairs that have a unit."""
    return frozenset((unit.hot, unit.cold) for unit in network.units)


def split_count(network: Network) -> int:
    return sum(1 for path in network.paths.values() for _ in splits_in(path))


def complexity(network: Network) -> tuple[int, int, int]:
    """Its units, splits and branches: of two that cost the same, the lesser is the one to build.

    In a plant, its changes count in place of its units.
    """
    splits = [split for path in network.paths.values() for split in splits_in(path)]
    if network.problem.is_plant:
        return len(network.changes), len(splits), sum(map(len, splits))
    return len(network.units), len(splits), sum(map(len, splits))


def ranked(networks: Iterable[Network], objective: str) -> list[Network]:
    """The best first, and of those that tie, the simplest."""
    values = ((value_of(network, objective), network) for network in networks)
    keyed, level = [], None
    for value, network in sorted(values, key=lambda pair: pair[0]):
        level = value if level is None or value > raised(level, TIE) else level
        keyed.append(((level, complexity(network), network.tac), network))
    return [network for _, network in sorted(keyed, key=lambda pair: pair[0])]


class Shortlist:
    """Checked networks of one problem. It is to give `count` that differ in their matches."""

    def __init__(self, count: int, objective: str) -> None:
        self.count, self.objective = count, objective
        self.networks: list[Network] = []

    def beside(self, best: Network | None) -> tuple[Network, ...]:
        """The alternatives to the `best` network, ranked."""
        if best is None:
            return ()
        if best.problem.is_plant:
            return plans(best, self.networks)
        order = [best, *ranked(self.networks, self.objective)]
        seen, chosen = {matches_of(best)}, []
        for network, (fewer, unsplit) in list(zip(order, firsts(order), strict=True))[1:]:
            differs = matches_of(network) not in seen and len(seen) < self.count
            if differs:
                seen.add(matches_of(network))
            if differs or fewer or unsplit:
                chosen.append(network)
        return tuple(chosen)


def plans(best: Network, networks: Iterable[Network]) -> tuple[Network, ...]:
    """With each smaller number of changes, the plan that beats all with fewer. The best first."""
    kept: list[Network] = []
    for network in sorted(networks, key=lambda network: (len(network.changes), network.tac)):
        pays = not kept or network.tac < raised(kept[-1].tac, -TIE)
        if pays and len(network.changes) < len(best.changes):
            kept.append(network)
    return tuple(kept[::-1])


def merged(best: Network, networks: Iterable[Network], objective: str) -> tuple[Network, ...]:
    """All of these as alternatives, ranked, but for one that a better one makes needless."""
    kept: dict[tuple, Network] = {}
    for network in (best, *ranked(networks, objective)):
        kind = matches_of(network), len(network.units), not split_count(network)
        kept.setdefault(kind, network)
    return tuple(kept.values())[1:]


def firsts(order: Sequence[Network]) -> list[tuple[bool, bool]]:
    """For each, whether it has fewer units than all before it, and is the first with no splits."""
    found, fewest, any_unsplit = [], None, False
    for network in order:
        units, unsplit = len(network.units), not split_count(network)
        found.append((fewest is not None and units < fewest, unsplit and not any_unsplit))
        fewest, any_unsplit = (
            min(units, units if fewest is None else fewest),
            any_unsplit or unsplit,
        )
    return found
