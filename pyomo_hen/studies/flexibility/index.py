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
from pyomo_hen.engine.highs import releasing_threads
from pyomo_hen.io.results import load_network
from pyomo_hen.io.schema import deviations_from_dict

if TYPE_CHECKING:
    from pyomo_hen.studies.flexibility.search import IndexSearch

Uncertainty = Mapping[str, Mapping[str, Any]] | Iterable[Deviation]


@dataclass(frozen=True)
class Flexibility:
    """By what factor the deviations can grow with the network operable throughout.

    `flexibility_index` is always safe: it is the `lower_bound`. It is `proved` when the
    `upper_bound` meets it. Just past the `critical_point`, the `limiting` things go wrong.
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
    uncertainty: Uncertainty | None = None,
    time_limit: float = Options.time_limit,
) -> Flexibility:
    """The flexibility index of a network, or of the one in a result or a result file.

    It is for the installed areas with bypasses, or with `ignore_areas` for the structure
    alone. `uncertainty`, such as `{"H1": {"supply": (-10, 10)}}`, replaces the problem's.
    """
    from pyomo_hen.studies.flexibility.search import IndexSearch

    monitor = Monitor(Options(time_limit))
    if isinstance(network, Result):
        if network.network is None:
            raise InputError(f"the result is '{network.status}' and holds no network")
        network = network.network
    elif not isinstance(network, Network):
        network = load_network(network, costed=False)
    if uncertainty is not None:
        problem = network.problem.replace(uncertainty=deviations(uncertainty))
        network = replace(network, problem=problem)
    search = IndexSearch(network, not ignore_areas, lambda: monitor.remaining)
    with monitor.catching_interrupt():
        search.run()
    return summarize(search)


def deviations(uncertainty: Uncertainty) -> Iterable[Deviation]:
    return deviations_from_dict(uncertainty) if isinstance(uncertainty, Mapping) else uncertainty


def summarize(search: "IndexSearch") -> Flexibility:
    from pyomo_hen.studies.flexibility.search import DIGITS, closed
    from pyomo_hen.studies.flexibility.words import explain

    box, edge = search.box, search.edge
    lower = search.safe
    proved = closed(lower, search.upper)
    upper = max(round(search.upper, DIGITS), lower) if math.isfinite(search.upper) else None
    critical: dict[str, dict[str, float]] = {}
    limiting: list[str] = []
    notes = []
    if edge is not None:
        direction, limiting = explain(search.plant, edge, search.fails)
        scale = 0.0 if proved and not lower else edge.scale
        critical = box.values(box.nominal + scale * direction)
        if not search.works:
            notes.append("The network cannot be operated even at the nominal point.")
        elif not scale:
            moves = [
                f"{item.stream} {item.field} {'up' if move > 0 else 'down'}"
                for item in box.problem.uncertainty
                if (move := direction[box.position(item.stream, item.field)])
            ]
            notes.append(f"The network has no margin: it fails with {', '.join(moves)}.")
    if edge is None and search.lower >= box.largest:
        notes.append(f"Nothing fails up to {lower:.4g} times the deviations, where {box.end}.")
    elif not proved:
        notes.append("The index is only a lower bound; a longer time limit may raise it.")
    kind = "installed areas" if search.areas else "structural"
    return Flexibility(lower, kind, proved, lower, upper, critical, limiting, notes)
