"""The one description of a heat exchanger network."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from pyomo_hen.core.check import Check, check_network
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import required_area
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.superstructure import Place
from pyomo_hen.core.units import Operation, Unit

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

Fractions = Mapping[Place, Sequence[tuple[float, float]]]


@dataclass(frozen=True)
class Network:
    """Units placed on a problem's streams. Costs are per year."""

    problem: Problem
    units: tuple[Unit, ...]

    @classmethod
    def from_duties(
        cls,
        problem: Problem,
        duties: Mapping[Place, float | Sequence[float]],
        fractions: Fractions | None = None,
        areas: Mapping[Place, float] | None = None,
    ) -> "Network":
        """Work out temperatures and areas from the duty at each (hot, cold, stage).

        With periods, give a duty for each, the nominal one first. `fractions` holds a unit's
        (hot, cold) share of its streams' flows in each period; without them, branches mix
        isothermally. `areas` replaces the least area that does the duty, which is NaN without
        film coefficients.
        """
        if problem.design.stages is None:
            last = (k - (problem.unit_kind(h, c) == "cooler") for h, c, k in duties)
            problem = problem.replace(stages=max([1, *last]))
        by_period = {p: list(q) if isinstance(q, Sequence) else [q] for p, q in duties.items()}
        operations = [
            _operate(
                scenario,
                {place: float(q[period]) for place, q in by_period.items()},
                {place: shares[period] for place, shares in (fractions or {}).items()},
            )
            for period, scenario in enumerate(problem.scenarios)
        ]
        units = []
        for place in sorted(duties, key=lambda place: (place[2], place[0], place[1])):
            states = [operation[place] for operation in operations]
            try:
                u, mean = problem.u(*place[:2]), problem.design.mean
                area = max(required_area(s.duty, u, *s.approaches, mean) for s in states)
            except InputError:  # a bare structure, with no film coefficients
                area = math.nan
            units.append(
                Unit(
                    hot=place[0],
                    cold=place[1],
                    stage=place[2],
                    area=(areas or {}).get(place, area),
                    periods=tuple(states[1:]),
                    **asdict(states[0]),
                )
            )
        return cls(problem, tuple(units))

    def unit_cost(self, unit: Unit) -> float:
        """The annual capital cost of one unit."""
        return float(self.problem.sizing(unit.hot, unit.cold).cost(unit.area))

    @property
    def capital_cost(self) -> float:
        return sum(self.unit_cost(unit) for unit in self.units)

    def utility_loads(self, period: int | None = None) -> dict[str, float]:
        """kW of each utility in one period (0 is nominal), or else the weighted mean."""
        weights = dict(enumerate(self.problem.weights)) if period is None else {period: 1.0}
        loads = {utility.name: 0.0 for utility in self.problem.utilities}
        for unit in self.units:
            for name in {unit.hot, unit.cold} & loads.keys():
                loads[name] += sum(w * unit.operations[p].duty for p, w in weights.items())
        return loads

    @property
    def operating_cost(self) -> float:
        loads = self.utility_loads()
        return sum((u.price or 0.0) * loads[u.name] for u in self.problem.utilities)

    @property
    def tac(self) -> float:
        """The total annual cost."""
        return self.capital_cost + self.operating_cost

    @property
    def impact(self) -> float | None:
        """The annual impact of the utilities; None if one in use has no factor."""
        rates = self.problem.impact_rates()
        used = {name: load for name, load in self.utility_loads().items() if load > 0}
        if not used.keys() <= rates.keys():
            return None
        return float(sum(rates[name] * load for name, load in used.items()))

    @property
    def area(self) -> float:
        return sum(unit.area for unit in self.units)

    def check(self) -> Check:
        """Recompute balances, approaches and areas from the units alone."""
        return check_network(self)

    def to_dataframe(self, period: int = 0) -> "pd.DataFrame":
        """One row a unit, as it runs in a period (0 is nominal)."""
        import pandas as pd

        rows = [
            [
                *unit.place,
                self.problem.unit_kind(unit.hot, unit.cold),
                *(getattr(unit.operations[period], name) for name in Operation.FIELDS),
                unit.area,
                self.unit_cost(unit),
            ]
            for unit in self.units
        ]
        columns = ["hot", "cold", "stage", "kind", *Operation.FIELDS, "area", "capital_cost"]
        return pd.DataFrame(rows, columns=columns)

    def graph(self) -> "nx.MultiGraph":
        """Streams and used utilities as nodes, and units as edges keyed by stage."""
        import networkx as nx

        graph = nx.MultiGraph()
        graph.add_nodes_from(stream.name for stream in self.problem.streams)
        for unit in self.units:
            graph.add_edge(unit.hot, unit.cold, key=unit.stage, duty=unit.duty, area=unit.area)
        for name, data in graph.nodes(data=True):
            side = self.problem.sides[name]
            data.update(kind=side.kind, utility=isinstance(side, Utility))
        return graph

    def loops(self) -> list[list[Unit]]:
        """A basis of the loops: round each, duty can shift with every balance kept."""
        import networkx as nx

        # A node for each unit turns two units on one pair into an ordinary cycle.
        graph = nx.Graph((name, unit) for unit in self.units for name in (unit.hot, unit.cold))
        return [[n for n in cycle if isinstance(n, Unit)] for cycle in nx.cycle_basis(graph)]

    def subnetworks(self) -> list[set[str]]:
        """The groups of streams and utilities that exchange heat only among themselves."""
        import networkx as nx

        return list(nx.connected_components(self.graph()))

    def save(self, path: str | os.PathLike) -> None:
        """Write a result file with this network and no bound."""
        from pyomo_hen.core.result import Result

        Result(self.problem, "feasible", self).save(path)

    @staticmethod
    def load(path: str | os.PathLike) -> "Network":
        """The network in a result file."""
        from pyomo_hen.io.results import load_network

        return load_network(path)

    def _repr_svg_(self) -> str:
        from pyomo_hen.report import network_svg

        return network_svg(self)


def _operate(
    problem: Problem, duties: dict[Place, float], fractions: dict[Place, tuple[float, float]]
) -> dict[Place, Operation]:
    """Follow each stream of one period from its supply through its units."""
    stages: dict[str, dict[int, list[Place]]] = defaultdict(lambda: defaultdict(list))
    for place in duties:
        for name in place[:2]:
            stages[name][place[2]].append(place)
    fields: dict[Place, dict[str, float]] = {place: {} for place in duties}
    for name, places_by_stage in stages.items():
        side, heat = problem.sides[name], 0.0
        for _, places in sorted(places_by_stage.items(), reverse=not side.is_hot):
            total = sum(duties[place] for place in places)
            for place in places:
                if isinstance(side, Stream):
                    share = duties[place] / total if total > 0 else 1 / len(places)
                    if place in fractions and duties[place] > 0 and not side.changes_phase:
                        share = float(fractions[place][0 if side.is_hot else 1]) or share
                    through = duties[place] / share if share > 0 else total
                    values = side.after(heat), side.after(heat + through), share
                else:
                    values = side.supply, side.target, 1.0
                for end, value in zip(("in", "out", "fraction"), values, strict=True):
                    fields[place][f"{side.kind}_{end}"] = value
            heat += total
    return {place: Operation(duty=duties[place], **fields[place]) for place in duties}
