"""Yee and Grossmann's stage-wise superstructure, as a generalized disjunctive program."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from pyomo.core import Var, quicksum

from pyomo_hen.blocks.as_built import AsBuilt
from pyomo_hen.blocks.bounded import BoundedBlockData
from pyomo_hen.blocks.bounds import network_limits
from pyomo_hen.blocks.components import VarBounds, constrain, period_keys, set_limits
from pyomo_hen.blocks.declaration import declare_block
from pyomo_hen.blocks.exchanger import ExchangerBlock
from pyomo_hen.blocks.existing import (
    add_existing,
    add_retrofit_limits,
    as_in_plant,
    change_costs,
    plant_in_stages,
)
from pyomo_hen.blocks.linked import Linked, measures_for
from pyomo_hen.blocks.network_input import by_record, merged, stream_data
from pyomo_hen.blocks.quantities import NUMBER, POWER, carries_units, is_constant
from pyomo_hen.blocks.stage import StageBlock
from pyomo_hen.blocks.stream import HELD_BY_SEGMENTS, StreamBlock
from pyomo_hen.blocks.utility import UtilityBlock
from pyomo_hen.blocks.values import read_network, write_network
from pyomo_hen.core.adapters import adapters
from pyomo_hen.core.errors import LARGEST_NUMBER, InputError, located
from pyomo_hen.core.network import Network
from pyomo_hen.core.periods import Change
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.records import store
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.superstructure import Candidate, Span, Superstructure
from pyomo_hen.core.support import require_support
from pyomo_hen.core.units import Place
from pyomo_hen.core.variants import as_new_design

NetworkBlock: Any  # the decorator below defines it

_OF_THE_STREAM = "h", "limit", "dt_contribution"  # fields that are no StreamBlock's data


@declare_block("NetworkBlock")
class NetworkBlockData(BoundedBlockData):
    """Every network of a problem's stage-wise superstructure, as a disjunctive program.

    Write `m.hen = NetworkBlock(problem=problem)`. It declares no Objective: you choose one.
    Stages count from 1 at the hot end. End heaters have stage 0 and end coolers `stages + 1`.

    Attributes:
        total_annual_cost: An Expression: the sum of the next two.
        capital_cost: An Expression: the units' cost per year.
        operating_cost: An Expression: the utilities' cost per year.
        impact: An Expression, per year. Every utility needs an `impact` factor.
        utility_load: By name, an Expression for a utility's kW, weighted over the periods.
        unit_count: An Expression: the number of units that exist.
        exchanger: By (hot, cold, stage), an ExchangerBlock for each exchanger, heater and cooler
            that can exist.
        stream: A StreamBlock for each stream's name.
        utility: A UtilityBlock for each utility's name.
        stage: A StageBlock for each stage.
        heater: With `heaters`, a Block for each: the Vars `supply`, `target` and `scale` that tie
            it to its streams.
        existing: In a retrofit, a Block for each unit that may be enlarged, by its name: the Var
            `added_area`, and the Disjuncts `kept` and `enlarged` of its Disjunction `choice`.
        installed_at: In a retrofit, the name of the existing unit at each (hot, cold, stage).
        capital: In a retrofit, an Expression: what the changes cost to make.
        change_count: In a retrofit, an Expression: the number of changes.
        problem: Its Problem, with any Params as they were at the last solve.

    Methods:
        network: The present values as a Network.
        load_network: Set every free variable and indicator from a Network.
        current_problem: The problem with the streams' data at their present values.
        update_bounds: Work the bounds out again after its data change.
    """

    ties: Any = None  # to a flowsheet's heaters

    def build(
        self,
        *_index: Any,
        problem: Problem | None = None,
        streams: Mapping[str, Mapping[str, Any]] | None = None,
        heaters: Sequence[Any] | None = None,
        h: Any = None,
        curve_tolerance: Any = None,
        **settings: Any,
    ) -> None:
        """Pyomo calls this with the keywords of `NetworkBlock(...)`.

        What has Pyomo units is converted, and the Block's components then have units too.

        Args:
            problem: The streams, utilities, costs and design. It must be in stages, and not
                in shells. Its existing units keep their order, and are not repiped.
            streams: Data from your own model, by stream and field, such as
                `{"H1": {"fcp": m.flow}}`. The fields are `supply`, `target` and `fcp`, or `supply`
                and `duty` for a phase change. Each is a number, a (low, high) range, or a bounded
                Param, Var or expression. The field `h` is a number or a mutable Param, and `limit`
                and `dt_contribution` are numbers. A stream with segments takes only numbers, and
                only for those three.
            heaters: IDAES Heaters, or other units with one inlet, one outlet and a `heat_duty`.
                They become streams, beside any of the problem's.
            h: Their film coefficient in kW/m2/K: one for all, or a dict by unit or by its name.
            curve_tolerance: How many K their segments may lie from the property package's curve.
                By default it is a tenth of `emat`, and at least 0.1.
            **settings: Fields of a Problem or of its Design, such as `emat`, `utilities`, `cost`
                and `stages`. They replace the problem's, and with `heaters` make one needless.
                A dict changes single fields, and can hold mutable Params for prices, film
                coefficients, U and cost terms: `cost={"area": m.area_price}`,
                `utilities={"steam": {"price": m.price}}`, `matches={("H1", "C1"): {"u": m.u}}`.
        """
        if not isinstance(problem, Problem) and (problem is not None or heaters is None):
            raise InputError(
                f"'problem' must be a Problem, not {problem!r}; use pyomo_hen.load, "
                "or give a flowsheet's 'heaters'"
            )
        data = stream_data(streams or {})
        with located(self.name):
            changes = by_record(settings)
            carried = heaters is not None or carries_units(data)
            self.measures = measures_for(problem, changes, carried)
            if heaters is not None:
                problem, own = adapters.tie_heaters(
                    self, problem, changes, heaters, h, curve_tolerance
                )
                data = merged(own, data)
            elif h is not None or curve_tolerance is not None:
                raise InputError("'h' and 'curve_tolerance' go with 'heaters'; leave them out")
        assert problem is not None
        for name, own in data.items():
            problem.stream(name)
            if fields := {field: own.pop(field) for field in _OF_THE_STREAM if field in own}:
                changes.setdefault("streams", {})[name] = fields
        if isinstance(changes.get("retrofit"), Mapping):
            changes["retrofit"] = problem.replace(retrofit=changes["retrofit"]).retrofit
        self.linked = Linked(Problem, problem, changes, self.measures)
        self._stated = problem = self.linked.current()
        for name in problem.segmented:
            if not is_constant(changes.get("streams", {}).get(name, {}).get("h")):
                raise InputError(f"stream {name}: {HELD_BY_SEGMENTS.format('h')}")
        if problem.existing:  # its paths are the same in either shape
            problem = problem.replace(shape="stages")
        require_support("NetworkBlock", problem)
        self.installed_at: dict[Place, str] = {}
        if problem.is_plant:
            with located(self.name):
                _require_plain_laws(self.linked, changes)
                problem, self.installed_at = plant_in_stages(problem)
        self.problem = problem = problem.replace(stages=problem.stages)
        self.period_keys = period_keys(problem.period_names)
        self._add_streams(data)
        self.superstructure = self._superstructure(self._ranges())
        symbolic = self.linked.symbolic()
        if self.linked.quantities:  # no law differs by period, and no period could take a Param
            store(symbolic, periods=())
        changeable = {name for name in data if data[name] or name in (streams or {})}
        self._add_units(changeable - problem.segmented, symbolic)
        self._add_stages()
        self._add_zones(symbolic)
        if problem.is_plant:
            add_existing(self)
        self._add_utilities(symbolic)
        limits = list(network_limits(self))
        set_limits(limits)
        self._add_choices()
        self._add_rules()
        # The ties are rows and variables like a user's own.
        ties = self.ties.components() if self.ties else []
        self._record(AsBuilt(self, limits, [*self.data(), *ties]))

    def _add_streams(self, data: Mapping[str, Mapping[str, Any]]) -> None:
        problem = self.problem
        self.stream = StreamBlock(sorted(stream.name for stream in problem.streams), rule=None)
        for name, block in self.stream.items():
            streams = (scenario.stream(name) for scenario in problem.scenarios)
            periods = dict(zip(problem.period_names, streams, strict=True))
            block.has_segments = name in problem.segmented
            block.build(stream=periods, stages=problem.stages, **data.get(name, {}))

    def _ranges(self) -> list[dict]:
        ranges = {name: block.ranges() for name, block in self.stream.items()}
        return [{n: r[p] for n, r in ranges.items()} for p in range(len(self.period_keys))]

    def _superstructure(self, ranges: list[dict]) -> Superstructure:
        problem = self.problem
        return Superstructure(as_new_design(problem) if problem.is_plant else problem, ranges)

    def _candidates(self, superstructure: Superstructure) -> list[Candidate]:
        units = superstructure.candidates
        if not self.problem.is_plant:
            return units
        return list(filter(None, (as_in_plant(self.problem, self.installed_at, u) for u in units)))

    def _add_units(self, changeable: set[str], symbolic: Problem) -> None:
        # A Param can take any value later, so its stream gets every unit.
        anything = Span(-LARGEST_NUMBER, LARGEST_NUMBER)
        ranges = self._ranges()
        for own, name in product(ranges, changeable):
            own[name] = own[name]._replace(supply=anything, target=anything)
        widest = self._candidates(
            self._superstructure(ranges) if changeable else self.superstructure
        )
        self.exchanger = ExchangerBlock([unit.place for unit in widest], rule=None)
        has_terms = self.linked.quantities and not self.problem.is_plant
        mean, periods = self.problem.design.mean, self.problem.period_names
        for unit in widest:
            block = self.exchanger[unit.place]
            emat, least, most = unit.limits
            terms = symbolic.sizing(unit.hot, unit.cold) if has_terms else None
            block.declare(unit.sizing, mean, emat, periods, True, least, most, terms)
            for side, name in (("hot", unit.hot), ("cold", unit.cold)):
                if name not in self.stream:
                    for period in range(len(periods)):
                        block.describe(period, side, kind="utility")

    def _add_stages(self) -> None:
        last = self.problem.stages + 1
        self.stage = StageBlock(range(last + 1), rule=None)
        for k, stage in self.stage.items():
            streams = {n: s for n, s in self.stream.items() if {k, k + 1} <= set(s.path)}
            units = {
                (hot, cold): unit for (hot, cold, at), unit in self.exchanger.items() if at == k
            }
            mixing = self.problem.design.mixing if 0 < k < last else "no-splits"
            stage.build(stage=k, streams=streams, units=units, mixing=mixing)
        loads = {}
        for name, stream in self.stream.items():
            for p in self.period_keys if stream.changes_phase else ():
                index = name if p is None else (name, p)
                heat = (s.heat[index] for s in self.stage.values() if index in s.heat)
                loads[index] = quicksum(heat) == stream.duty[p]
        constrain(self, "latent_heat", loads)

    def _add_zones(self, symbolic: Problem) -> None:
        for (hot, cold, stage), unit in self.exchanger.items():
            if unit.segmented:
                old = self.problem.installed.get(self.installed_at.get((hot, cold, stage), ""))
                sides = (self.problem.sides[name] for name in (hot, cold))
                utilities = {side.kind: side for side in sides if isinstance(side, Utility)}
                unit.add_zones(
                    partial(_zone_u, symbolic, hot, cold, old.u if old else None), utilities
                )

    def _add_choices(self) -> None:
        options: dict[int, dict[str, list]] = {k: defaultdict(list) for k in self.stage}
        for (hot, cold, k), unit in self.exchanger.items():
            if hot in self.stream and cold in self.stream:
                unit.add_choice()
            else:
                options[k][hot if hot in self.stream else cold].append(unit)
        for k, stage in self.stage.items():
            stage.add_utility_choices(options[k])

    def _add_utilities(self, symbolic: Problem) -> None:
        problem, expression, cost = self.problem, self.measures.expression, self.measures.cost
        self.utility = UtilityBlock(sorted(u.name for u in problem.utilities), rule=None)
        for name, block in self.utility.items():
            units = [unit for (*sides, _), unit in self.exchanger.items() if name in sides]
            price = symbolic.sides[name].price  # type: ignore[union-attr]
            block.build(problem=problem, utility=name, units=units, price=price)
        utilities, units = list(self.utility.values()), list(self.exchanger.values())
        loads = {name: block.mean_load for name, block in self.utility.items()}
        self.utility_load = expression(POWER, loads)
        self.unit_count = expression(NUMBER, quicksum(unit.exists for unit in units))
        changes = [change_costs(self)] if problem.is_plant else []
        capital = quicksum([*(unit.capital_cost for unit in units), *changes])
        self.capital_cost = expression(cost, capital)
        self.operating_cost = expression(cost, quicksum(block.cost for block in utilities))
        self.total_annual_cost = expression(cost, self.capital_cost + self.operating_cost)
        if all(utility.impact is not None for utility in problem.utilities):
            self.impact = expression(NUMBER, quicksum(block.impact for block in utilities))

    def __getattr__(self, name: str) -> Any:
        if name == "impact" and "problem" in self.__dict__:
            self.problem.require_impacts()
        raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")

    def _add_rules(self) -> None:
        design = self.problem.design
        rows = {}
        for pair, least in sorted(self.problem.required_duties().items()):
            units = [unit for (hot, cold, _), unit in self.exchanger.items() if (hot, cold) == pair]
            rows[pair] = self._total(unit.states[0].duty for unit in units) >= least
        constrain(self, "required_match", rows)
        if self.problem.is_plant:
            add_retrofit_limits(self, self._total)
        if design.max_units is not None:
            constrain(self, "max_units", {None: self.unit_count <= design.max_units})
        if design.max_impact is not None:
            scale = max([*self.problem.impact_rates().values(), 1.0])  # to kW, for tolerances
            constrain(self, "max_impact", {None: self.impact / scale <= design.max_impact / scale})

    def _total(self, terms: Iterator[Any]) -> Any:
        """A sum that is an expression even if empty, so that a rule on it stays a constraint."""
        variables = list(terms)
        if not variables and self.component("zero") is None:
            self.zero = Var(bounds=(0, 0), initialize=0)
        return quicksum(variables) if variables else self.zero

    def data(self) -> list:
        streams = [quantity for stream in self.stream.values() for quantity in stream.data()]
        return streams + self.linked.quantities

    @property
    def outdated(self) -> bool:
        return super().outdated or (self.ties is not None and self.ties.outdated)

    def update_bounds(self) -> None:
        """Work the bounds out again after the data changed. Bounds you set are kept.

        The `hen.` solvers do this themselves; call it before using any other solver.
        """
        self.require_unscaled()
        if self.ties is not None and self.ties.outdated:
            self.ties.follow()
        super().update_bounds()

    def _follow_params(self) -> None:
        """Bring the problem, and the units' laws, up to date with prices, U and cost terms."""
        with located(self.name):
            stated = self.linked.current()
        if stated is not self._stated:
            self.as_built.spans = None  # outdated, even if the Params go back to what they were
            if self.problem.is_plant:  # only prices can change
                self._stated, self.problem = (
                    stated,
                    self.problem.replace(utilities=stated.utilities),
                )
                return
            self._stated, self.problem = stated, stated.replace(stages=stated.stages)
            for name, block in self.stream.items():
                block.streams = [scenario.stream(name) for scenario in self.problem.scenarios]
            for (hot, cold, _), unit in self.exchanger.items():
                unit.follow_law(stated.sizing(hot, cold), self.as_built)

    def data_limits(self) -> Iterator[VarBounds]:
        self._follow_params()
        superstructure = self._superstructure(self._ranges())
        for unit in self._candidates(superstructure):
            if unit.place not in self.exchanger:
                raise InputError(
                    f"the new stream data allow {unit.hot}-{unit.cold}, which {self.name} was "
                    "built without; name the changing streams in its 'streams' argument"
                )
        self.superstructure = superstructure
        return network_limits(self)

    def current_problem(self) -> Problem:
        """The problem with the streams' data at their present values."""
        self.require_unscaled()
        self._follow_params()
        return with_streams(self, {name: block.current() for name, block in self.stream.items()})

    def network(self, *, least_areas: bool = False) -> Network:
        """The present values as a Network, with a solver's rounding noise taken out.

        Values that describe no feasible network, such as a relaxation's, give one that fails its
        `check()`.

        Args:
            least_areas: Give each unit just the area that it needs, even if its Var is larger.
        """
        return read_network(self, least_areas)

    def load_network(self, network: Network) -> None:
        """Set every free variable and indicator to a network's values.

        Args:
            network: A network in stages, with the same streams, utilities and periods. Its number
                of stages may differ, if each of its units has a place here. A retrofit may be
                given by paths that fit these stages.
        """
        if not (isinstance(network, Network) and network.problem.is_plant):
            require_support("NetworkBlock", network.problem, network)
        write_network(self, network)


def _require_plain_laws(linked: Linked, changes: Mapping[str, Any]) -> None:
    """A plant is rated once, so only its utilities' prices may change."""
    utilities = changes.get("utilities")
    rows = utilities.values() if isinstance(utilities, Mapping) else ()
    prices = [row["price"] for row in rows if not is_constant(row.get("price"))]
    if len(linked.quantities) > len(prices):
        raise InputError(
            "with existing units, only a utility's 'price' can be a Param; give numbers"
        )


def _zone_u(problem: Problem, hot: str, cold: str, u: float | None, *films: float | None) -> Any:
    if u:
        return u
    own = zip(films, (hot, cold), strict=True)
    hot_film, cold_film = (film or problem.sides[name].h for film, name in own)
    return problem.u(hot, cold, (hot_film, cold_film))


def with_streams(block: Any, current: Mapping[str, list[Stream]]) -> Problem:
    """A NetworkBlock's problem with these streams, by name and then by period."""
    problem = block.problem
    if all(current[name] == own.streams for name, own in block.stream.items()):
        return problem
    periods = []
    for number, period in enumerate(problem.periods, start=1):
        changes = tuple(
            Change(name, field, getattr(streams[number], field))
            for name, streams in current.items()
            if name not in problem.segmented
            for field in {*block.stream[name].fields, "target"}
            if getattr(streams[number], field) != getattr(streams[0], field)
        )
        kept = (change for change in period.changes if change.stream in problem.segmented)
        periods.append(replace(period, changes=(*sorted(changes, key=str), *kept)))
    # The default least duty of a required match stays what it was when the Block was built.
    least = problem.required_duties()
    matches = [replace(m, min_duty=least.get((m.hot, m.cold)) or None) for m in problem.matches]
    streams = [current[stream.name][0] for stream in problem.streams]
    return problem.replace(streams=streams, periods=periods, matches=matches)
