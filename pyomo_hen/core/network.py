"""The one description of a heat exchanger network."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any, SupportsFloat

from pyomo_hen.core.adapters import adapters
from pyomo_hen.core.changes import Modification, changes_of
from pyomo_hen.core.check import Check, check_network
from pyomo_hen.core.errors import InputError, choice, located, text, whole_number
from pyomo_hen.core.paths import Paths, checked_paths
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.records import store
from pyomo_hen.core.shells import Service, Shells, ft
from pyomo_hen.core.sizing import distinct_zones, service, shells_of, size, unit_zones, zones
from pyomo_hen.core.stages import StagePaths, follow_stages
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.core.units import DefaultName, Operation, Unit
from pyomo_hen.core.walk import UnitPass, sides_of_units

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

Fractions = Mapping[Any, tuple[float, float] | Sequence[tuple[float, float]]]


@dataclass(frozen=True)
class Network:
    """Units on a problem's streams. Costs are per year.

    Attributes:
        problem: The streams, utilities, costs and rules.
        units: The exchangers, heaters and coolers.
        paths: For each stream, its units' names from its supply. A list of lists is a split, and
            an empty branch a bypass: `["E1", [["E2", "E3"], ["E4"]], "K1"]`. If it is left out,
            it follows from the units' stages.
    """

    problem: Problem
    units: tuple[Unit, ...]
    paths: Paths = field(default_factory=StagePaths, hash=False, repr=False)

    def __post_init__(self) -> None:
        by_stages = self.paths is None or isinstance(self.paths, StagePaths)
        store(self, units=_named(self.units, rename=by_stages))
        if by_stages:
            store(self, paths=StagePaths.of(self.problem, self.units))
        else:
            store(self, paths=checked_paths(self.problem.sides, self.units, self.paths))

    @classmethod
    def from_duties(
        cls,
        problem: Problem,
        duties: Mapping[Any, float | Sequence[float]],
        fractions: Fractions | None = None,
        areas: Mapping[Any, float] | None = None,
        paths: Mapping[str, Sequence[Any]] | None = None,
    ) -> "Network":
        """Work out temperatures and areas from the duties.

        Args:
            problem: The problem that the network is for.
            duties: The kW of each unit, keyed by (hot, cold, stage), or with `paths` by
                (hot, cold, name). With periods, a duty for each, the nominal one first.
            fractions: By the same keys, the unit's (hot, cold) shares of its streams' whole flows;
                with periods, a list of such pairs. Without them, or for a share of 0, branches
                mix at one temperature.
            areas: By the same keys, areas that replace the least that does the duty and keeps
                `min_area`. That is NaN without film coefficients.
            paths: Each stream's path, for a network that is not in stages.
        """
        _require_keys(problem, duties, named=paths is not None)
        for key in (*(fractions or ()), *(areas or ())) if paths is not None else ():
            if key not in duties:
                raise InputError(f"{key} has a fraction or an area but no duty; use the same keys")
        keys = list(duties) if paths is not None else sorted(duties, key=lambda k: (k[2], *k[:2]))
        drafts = []
        for position, key in enumerate(keys, 1):
            loads, shares = _duties_and_shares(key, duties[key], (fractions or {}).get(key))
            staged = {"stage": key[2], "name": DefaultName(f"E{position}")}
            if paths is None and problem.existing:
                raise InputError("a plant's units need their names; give 'paths'")
            label: dict[str, Any] = staged if paths is None else {"name": key[2]}
            area = (areas or {}).get(key, math.nan)
            drafts.append(draft_unit(problem, key[0], key[1], loads, shares, area, **label))
        return worked_out(problem, drafts, dict(paths) if isinstance(paths, StagePaths) else paths)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each unit's position in `units`, by its name."""
        return {unit.name: position for position, unit in enumerate(self.units)}

    @cached_property
    def is_staged(self) -> bool:
        """Whether every unit has a stage, and the paths follow them."""
        return follow_stages(self.problem, self.units, self.paths)

    def unit_cost(self, unit: Unit) -> float:
        """The annual capital cost of one `unit`; in a plant, that of its changes."""
        if self.problem.is_plant:
            own = (c for c in self.changes if c.unit == unit.name)
            return self._annualized(own)
        shells = self.shell_count(unit) if self.problem.shells else 1
        return float(self.problem.unit_cost(unit.hot, unit.cold, unit.area, shells))

    @cached_property
    def changes(self) -> tuple[Modification, ...]:
        """How it differs from its problem's existing units: none for a new design.

        Each has a `kind`, the name of its `unit`, a `description`, its capital `cost` and the
        `area` that it buys.
        """
        return changes_of(self) if self.problem.is_plant else ()

    def _annualized(self, changes: Iterable[Modification]) -> float:
        prices = self.problem.retrofit
        return (prices.annualization if prices else 1.0) * sum(change.cost for change in changes)

    @cached_property
    def _services(self) -> dict[str, dict[int, Service]]:
        """By unit, and by each period in which it runs."""
        found: dict[str, dict[int, Service]] = {unit.name: {} for unit in self.units}
        for period, scenario in enumerate(self.problem.scenarios):
            for unit, own in zip(self.units, unit_zones(self, period), strict=True):
                if unit.operations[period].duty > 0:
                    found[unit.name][period] = service(scenario, unit, own)
        return found

    def shell_count(self, unit: Unit) -> float:
        """The 1-2 shells in series that a `unit` has, or would need; infinite past a cross."""
        services = list(self._services[unit.name].values())
        return shells_of(self.problem, unit, services, unit.area).shells

    def ft(self, unit: Unit, period: int | str = 0) -> float:
        """A `unit`'s Ft in those shells, in a `period`. It is NaN if it idles, or past a cross."""
        own, shells = self._services[unit.name].get(period_of(self, period)), self.shell_count(unit)
        return ft(*own[1:], shells) if own and shells < math.inf else math.nan

    def in_shells(self, shells: Shells | float | Mapping[str, float] | None) -> "Network":
        """The same duties and splits, with each unit sized and costed anew in 1-2 shells.

        Args:
            shells: The most m2 of a shell, or all their fields. None is countercurrent flow.
        """
        if self.problem.is_plant:
            raise InputError("an existing plant cannot be sized anew; rate it with its [shells]")
        drafts = [replace(unit, area=math.nan) for unit in self.units]
        return worked_out(self.problem.replace(shells=shells), drafts, self.paths)

    @property
    def capital_cost(self) -> float:
        """The annual cost of all units; in a plant, that of its changes."""
        if self.problem.is_plant:
            return self._annualized(self.changes)
        return sum(self.unit_cost(unit) for unit in self.units)

    def utility_loads(self, period: int | str | None = None) -> dict[str, float]:
        """kW of each utility in a `period`, by name or position; without one, the weighted mean."""
        every = dict(enumerate(self.problem.weights))
        weights = every if period is None else {period_of(self, period): 1.0}
        loads = {utility.name: 0.0 for utility in self.problem.utilities}
        for unit in self.units:
            for name in {unit.hot, unit.cold} & loads.keys():
                loads[name] += sum(w * unit.operations[p].duty for p, w in weights.items())
        return loads

    @property
    def operating_cost(self) -> float:
        """The annual cost of the utilities."""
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
        """The m2 of all units."""
        return sum(unit.area for unit in self.units)

    def check(self) -> Check:
        """Recompute balances, approaches and areas from the units alone.

        The answer is true if the network holds. Else its `violations` say why not, and so do its
        three parts: `physics`, `rules` and `superstructure`.
        """
        return check_network(self)

    def to_dataframe(self, period: int | str = 0) -> "pd.DataFrame":
        """One row a unit, as it runs in a `period`, by name or position (0 is nominal).

        After `capital_cost` come `least_approach` and the number of `zones`, where a stream has
        segments; then `shells` and `ft`; and the names, unless they are just positions in stages.
        """
        import pandas as pd

        period = period_of(self, period)
        rows = [
            [
                *(unit.hot, unit.cold, unit.stage, self.problem.unit_kind(unit.hot, unit.cold)),
                *(getattr(unit.operations[period], name) for name in Operation.FIELDS),
                unit.area,
                self.unit_cost(unit),
            ]
            for unit in self.units
        ]
        columns = ["hot", "cold", "stage", "kind", *Operation.FIELDS, "area", "capital_cost"]
        frame = pd.DataFrame(rows, columns=columns)
        if self.problem.segmented:
            found = list(map(distinct_zones, unit_zones(self, period)))
            frame["least_approach"] = [
                size(self.problem.scenarios[period], unit, own).least_approach if own else math.nan
                for unit, own in zip(self.units, found, strict=True)
            ]
            frame["zones"] = list(map(len, found))
        frame["shells"] = list(map(self.shell_count, self.units))
        frame["ft"] = [self.ft(unit, period) for unit in self.units]
        return frame.assign(name=list(map(str, self.index))) if needs_names(self) else frame

    def graph(self) -> "nx.MultiGraph":
        """Streams and used utilities as nodes, and units as edges keyed by stage, or by name."""
        import networkx as nx

        graph = nx.MultiGraph()
        graph.add_nodes_from(stream.name for stream in self.problem.streams)
        for unit in self.units:
            key = unit.stage if self.is_staged else unit.name
            graph.add_edge(unit.hot, unit.cold, key=key, duty=unit.duty, area=unit.area)
        for name, data in graph.nodes(data=True):
            side = self.problem.sides[name]
            data.update(kind=side.kind, utility=isinstance(side, Utility))
        return graph

    def loops(self) -> list[list[Unit]]:
        """A basis of the loops: round each, duty can shift with every balance kept."""
        import networkx as nx

        # A node for each unit turns two units on one pair into an ordinary cycle.
        graph = nx.Graph((n, k) for k, unit in enumerate(self.units) for n in (unit.hot, unit.cold))
        return [[self.units[n] for n in c if isinstance(n, int)] for c in nx.cycle_basis(graph)]

    def subnetworks(self) -> list[set[str]]:
        """The groups of streams and utilities that exchange heat only among themselves."""
        import networkx as nx

        return list(nx.connected_components(self.graph()))

    def save(self, path: str | os.PathLike) -> None:
        """Write a result file at `path`, with this network and no bound."""
        adapters.save_network(self, path)

    @staticmethod
    def load(path: str | os.PathLike) -> "Network":
        """The network in the result file at `path`."""
        return adapters.load_network(path)

    def _repr_svg_(self) -> str:
        return adapters.network_svg(self)


def period_of(network: Network, period: int | str) -> int:
    """The position of a period that is given by name or position."""
    names = network.problem.period_names
    if isinstance(period, str):
        return names.index(choice(period, "period", names))
    from_end = isinstance(period, int) and -len(names) <= period < 0
    return whole_number(period + len(names) if from_end else period, "period", 0, len(names) - 1)


def stated_problem(problem: Problem) -> Problem:
    """The problem as results have it: with the number of stages that a search takes."""
    return problem.replace(stages=problem.stages) if problem.design.shape == "stages" else problem


def needs_names(network: Network) -> bool:
    """Whether the network says more than its units' places do."""
    if network.problem.existing:
        return True
    if any(u.stage is None or u.name != f"E{k}" for k, u in enumerate(network.units, 1)):
        return True
    return network.paths != StagePaths.of(network.problem, network.units)


def _named(units: Sequence[Unit], rename: bool) -> tuple[Unit, ...]:
    """The units, each with a name of its own. Names that were given by position can `rename`."""
    keeps = [u.name != "" and not (rename and isinstance(u.name, DefaultName)) for u in units]
    taken = Counter(text(unit.name, "name") for unit, k in zip(units, keeps, strict=True) if k)
    for name, times in taken.items():
        if times > 1:
            raise InputError(f"{times} units are called '{name}'; give each its own 'name'")
    named = []
    for position, (unit, kept) in enumerate(zip(units, keeps, strict=True), 1):
        name = unit.name if kept else next(f"E{k}" for k in count(position) if f"E{k}" not in taken)
        taken[name] = 1
        named.append(unit if name == unit.name else replace(unit, name=DefaultName(name)))
    return tuple(named)


def _duties_and_shares(key: tuple, duties: Any, shares: Any) -> tuple[list, list | None]:
    """Each as a list by period. For one period they may stand alone."""

    def listed(given: Any) -> list:
        several = isinstance(given, Iterable) and getattr(given, "shape", None) != ()
        return list(given) if several and not isinstance(given, str) else [given]

    def are_numbers(values: list) -> bool:
        return all(isinstance(value, SupportsFloat) for value in values)

    if not are_numbers(loads := listed(duties)):
        raise InputError(f"{key}: its duty is {duties!r}; give a number, or one for each period")
    if shares is None:
        return loads, None
    pairs = [own] if are_numbers(own := listed(shares)) else list(map(listed, own))
    if not all(len(pair) == 2 and are_numbers(pair) for pair in pairs):
        raise InputError(
            f"{key}: its fractions are {shares!r}; give (hot, cold), such as (1, 0.8), "
            "or a list with such a pair for each period"
        )
    return loads, pairs


def _require_keys(problem: Problem, duties: Mapping, named: bool) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"from_duties takes a Problem, not {problem!r:.60}; use hen.load first")
    for key in duties:
        if not (isinstance(key, tuple) and len(key) == 3 and isinstance(key[2], str) == named):
            raise InputError(
                f"{key!r} is no key for a duty; write (hot, cold, stage), or (hot, cold, name) "
                "together with 'paths'"
            )
        for kind, name in zip(("hot", "cold"), key, strict=False):
            if name not in problem.sides or problem.sides[name].kind != kind:
                raise InputError(f"{key}: {name} is not a {kind} stream or utility; correct it")


def draft_unit(
    problem: Problem,
    hot: str,
    cold: str,
    duties: Sequence[float],
    fractions: Sequence[tuple[float, float]] | None = None,
    area: float = math.nan,
    **label: Any,
) -> Unit:
    """A unit for `worked_out`, with its `stage` or `name`. Shares of 0 and a NaN area are open."""
    periods = len(problem.scenarios)
    fractions = [(0.0, 0.0)] * periods if fractions is None else fractions
    if min(len(duties), len(fractions)) < periods:
        raise InputError(f"{hot}-{cold} needs a duty, and any shares, for all {periods} periods")
    if (given := max(len(duties), len(fractions))) > periods:
        raise InputError(
            f"{hot}-{cold} has duties or shares for {given} periods, but the problem has "
            f"{periods}; leave out the others, or add them to its 'periods'"
        )
    unknown = dict.fromkeys(("hot_in", "hot_out", "cold_in", "cold_out"), math.nan)
    nominal, *others = (
        Operation(duty=float(duty), hot_fraction=float(a), cold_fraction=float(b), **unknown)
        for duty, (a, b) in zip(duties, fractions, strict=True)
    )
    return Unit(hot=hot, cold=cold, area=area, periods=tuple(others), **label, **vars(nominal))


def worked_out(problem: Problem, drafts: Sequence[Unit], paths: Any = None) -> Network:
    """The network with its temperatures, and with the shares and areas that were left open."""
    draft = Network(problem, tuple(drafts), paths)
    if problem.design.stages is None and draft.is_staged:
        last = (u.place[2] - (problem.unit_kind(u.hot, u.cold) == "cooler") for u in draft.units)
        with located("the units' stages"):
            problem = problem.replace(stages=max([1, *last]))
    if not draft.is_staged:
        # The check sees every unit's share, and must then find the same shares for the branches.
        draft = with_shares(draft)
    periods = [(own, sides_of_units(draft, p)) for p, own in enumerate(draft.problem.scenarios)]
    units = []
    for k, unit in enumerate(draft.units):
        runs = [
            (scenario, unit, state.duty, *sides[k])
            for (scenario, sides), state in zip(periods, unit.operations, strict=True)
        ]
        area = unit.area
        with suppress(InputError):  # a bare structure, with no film coefficients
            if math.isnan(area):
                area = _least_area(problem, unit, runs)
        nominal, *others = (_state(*run) for run in runs)
        states = tuple(Operation(**state) for state in others)
        units.append(replace(unit, area=area, periods=states, **nominal))
    return Network(problem, tuple(units), draft.paths)


def _least_area(problem: Problem, unit: Unit, runs: Sequence[tuple]) -> float:
    least = problem.limits_of(unit).min_area
    if not problem.shells:
        area = max(size(problem, unit, zones(*run)).area for run in runs)
    else:
        services = [service(problem, unit, zones(*run)) for run in runs if run[2] > 0]
        if any(math.isnan(own.area) for own in services):
            return math.nan
        count, area = shells_of(problem, unit, services, least)
        if present := problem.installed_shells(unit.name):  # further ones are as large
            area = max(area, least * (count / present))
    is_kept = unit.name in problem.installed and area <= least * (1 + RELATIVE_TOLERANCE)
    return least if is_kept else max(area, least)


def with_shares(draft: Network) -> Network:
    periods = [sides_of_units(draft, p) for p in range(len(draft.problem.scenarios))]
    shares = (
        [{"hot_fraction": hot.share, "cold_fraction": cold.share} for hot, cold in sides]
        for sides in zip(*periods, strict=True)
    )
    return replace(draft, units=tuple(map(stating, draft.units, shares)))


def stating(unit: Unit, fields: Sequence[Mapping[str, Any]]) -> Unit:
    """The unit with some fields replaced in each period, the nominal one first."""
    nominal, *others = fields
    periods = (replace(state, **own) for state, own in zip(unit.periods, others, strict=True))
    return replace(unit, periods=tuple(periods), **nominal)


def _state(problem: Problem, unit: Unit, duty: float, *passes: UnitPass) -> dict[str, Any]:
    state = {"duty": duty}
    for kind, name, own in zip(("hot", "cold"), (unit.hot, unit.cold), passes, strict=True):
        side = problem.sides[name]
        state[f"{kind}_in"] = side.curve.temperature(own.start)
        state[f"{kind}_out"] = side.after(own.end) if isinstance(side, Stream) else side.target
        state[f"{kind}_fraction"] = own.share
    return state
