"""The flexibility index of a network (Swaney and Grossmann, 1985)."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.network import Network
from pyomo_hen.core.periods import Deviation
from pyomo_hen.core.result import Result
from pyomo_hen.core.support import require_support
from pyomo_hen.engine.highs import releasing_threads
from pyomo_hen.io.results import load_network
from pyomo_hen.io.schema import deviations_from_dict

if TYPE_CHECKING:
    from pyomo_hen.studies.flexibility.search import IndexSearch

Deviations = Mapping[str, Mapping[str, Any]] | Iterable[Deviation]


@dataclass(frozen=True)
class Flexibility:
    """By what factor the deviations can grow with the network operable throughout.

    Attributes:
        flexibility_index: The `lower_bound`, so it is always safe. At 1 or more, the network takes
            the whole range.
        kind: "installed areas" or "structural".
        proved: The bounds are within 0.0001, or 0.01% of an index over 1.
        lower_bound: Every point up to this factor is proved operable.
        upper_bound: A point just past this factor is proved inoperable; None if none is known.
        critical_point: The nearest failure found, as `{stream: {field: value}}`.
        limiting: What goes wrong just past that point, in sentences.
        notes: Why the index is zero, or only a bound.
    """

    flexibility_index: float
    kind: str
    proved: bool
    lower_bound: float
    upper_bound: float | None
    critical_point: dict[str, dict[str, float]]
    limiting: list[str]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The fields, as `flex --json` writes them."""
        return asdict(self)


@releasing_threads()
def flexibility_index(
    network: Network | Result | str | os.PathLike,
    *,
    ignore_areas: bool = False,
    uncertainty: Deviations | None = None,
    time_limit: float = Options.time_limit,
) -> Flexibility:
    """By what factor the deviations can grow with a network operable throughout.

    Args:
        network: A Network with straight streams, in stages or given by paths; or a Result or
            result file with one.
        ignore_areas: Give the structural index, as if area were free. By default it is for the
            installed areas, with bypasses.
        uncertainty: Replaces the problem's: Deviations, or each one's (down, up) by stream and
            field, such as `{"H1": {"supply": (-10, 10)}}`.
        time_limit: In seconds. If it runs out, the index is only a lower bound.

    Returns:
        The index with its bounds, the critical point and what limits the network there.
    """
    from pyomo_hen.studies.flexibility.search import IndexSearch

    monitor = Monitor(Options(time_limit))
    if isinstance(network, Result):
        if network.network is None:
            raise InputError(f"the result is '{network.status}' and holds no network")
        network = network.network
    elif not isinstance(network, Network):
        network = load_network(network, costed=False)
    require_support("flexibility_index", network.problem, network)
    if uncertainty is not None:
        problem = network.problem.replace(uncertainty=deviations(uncertainty))
        network = replace(network, problem=problem)
    search = IndexSearch(network, not ignore_areas, lambda: monitor.remaining)
    with monitor.catching_interrupt():
        search.run()
    return summarize(search)


def deviations(uncertainty: Deviations) -> Iterable[Deviation]:
    return deviations_from_dict(uncertainty) if isinstance(uncertainty, Mapping) else uncertainty


def summarize(search: "IndexSearch") -> Flexibility:
    from pyomo_hen.studies.flexibility.explanation import explain
    from pyomo_hen.studies.flexibility.search import DIGITS, closed

    region, boundary = search.region, search.boundary
    lower = search.safe
    proved = closed(lower, search.upper)
    upper = max(round(search.upper, DIGITS), lower) if math.isfinite(search.upper) else None
    critical: dict[str, dict[str, float]] = {}
    limiting: list[str] = []
    notes = []
    if boundary is not None:
        direction, limiting = explain(search.plant, boundary, search.fails)
        scale = 0.0 if proved and not lower else boundary.scale
        critical = region.values(region.nominal + scale * direction)
        if not search.works:
            notes.append("The network cannot be operated even at the nominal point.")
        elif not scale:
            moves = [
                f"{item.stream} {item.field} {'up' if move > 0 else 'down'}"
                for item in region.problem.uncertainty
                if (move := direction[region.position(item.stream, item.field)])
            ]
            notes.append(f"The network has no margin: it fails with {', '.join(moves)}.")
    if boundary is None and search.lower >= region.largest:
        notes.append(f"Nothing fails up to {lower:.4g} times the deviations, where {region.end}.")
    elif not proved:
        notes.append("The index is only a lower bound; a longer time limit may raise it.")
    kind = "installed areas" if search.areas else "structural"
    return Flexibility(lower, kind, proved, lower, upper, critical, limiting, notes)
