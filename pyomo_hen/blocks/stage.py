"""One stage: the streams' balances over it, their splits, and the choice of utilities."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pyomo.core import quicksum
from pyomo.gdp import Disjunct, Disjunction

from pyomo_hen.blocks.bounded import BoundedBlockData
from pyomo_hen.blocks.components import VarBounds, at, constrain, finite_bounds
from pyomo_hen.blocks.declaration import declare_block
from pyomo_hen.blocks.quantities import POWER, Measures
from pyomo_hen.blocks.stage_input import check_streams, check_units
from pyomo_hen.blocks.zones import Passage
from pyomo_hen.core.errors import choice, located
from pyomo_hen.core.problem import MIXINGS

StageBlock: Any  # the decorator below defines it


@declare_block("StageBlock")
class StageBlockData(BoundedBlockData):
    """One stage: it joins units to the streams that pass through it.

    Components are indexed by stream. With periods, those that vary take the period's name too.

    Attributes:
        heat: An Expression: the kW that a stream exchanges in this stage.
        balance: The Constraint that ties that heat to the stream's change of temperature, or with
            segments to its change of heat.
        split: With non-isothermal mixing, the Constraint that the branches fit in the flow.
        limit: In a lone stage, the Constraint that a branch keeps within its stream's `limit`.
        one_unit: With no splits, the Constraint that a stream has at most one unit here.
        utility_choice: In a network, the Disjunction over a stream's heaters or coolers.
        no_utility: The Disjunct of that choice in which it has none.

    Methods:
        update_bounds: Work the branches' bounds out again after a stream's FCp changes.
    """

    def build(
        self,
        *_index: Any,
        stage: int,
        streams: Mapping[str, Any],
        units: Mapping[tuple[str, str], Any],
        mixing: str = "isothermal",
        utilities: Collection[str] | None = None,
    ) -> None:
        """Pyomo calls this with the keywords of `StageBlock(...)`.

        Args:
            stage: Its number: from 1 at the hot end, with 0 for the end heaters and `stages + 1`
                for the end coolers.
            streams: The StreamBlocks that pass through it, by name.
            units: Its ExchangerBlocks, by the names of their (hot, cold) sides.
            mixing: "no-splits", "isothermal" or "non-isothermal".
            utilities: The names of the sides that are not streams. Without them, any other name is
                a utility's, unless it or its side looks like a stream's.
        """
        if not self._is_part:
            with located(self.name):
                check_streams(stage, streams)
                check_units(units, streams, utilities, self.model())
        parts = (*streams.values(), *units.values())
        self._take_measures(Measures(any(part.measures.carried for part in parts)))
        self.number, self.mixing = stage, choice(mixing, "mixing", MIXINGS)
        self.streams, self.units = dict(streams.items()), dict(units.items())
        self.branches: list[tuple[Any, Any]] = []  # each one's flow, and its stream's FCp
        heat: dict[Any, Any] = {}
        rows: dict[str, dict] = {n: {} for n in ("balance", "inlet", "outlet", "split", "one_unit")}
        served = {
            name: {
                cold if stream.is_hot else hot: unit
                for (hot, cold), unit in units.items()
                if name in (hot, cold)
            }
            for name, stream in streams.items()
        }
        for name, stream in streams.items():
            own = served[name]
            for p in stream.period_keys:
                heat[at(name, p)] = total = quicksum(unit.duty[p] for unit in own.values())
                rows["balance"][at(name, p)] = stream.balance_rule(stage, p, total if own else None)
            self._join(name, stream, own, rows)
            if mixing == "no-splits" and any(n in streams for n in own) and len(own) > 1:
                rows["one_unit"][name] = quicksum(unit.exists for unit in own.values()) <= 1
        self.heat = self.measures.expression(POWER, heat)
        for name, entries in rows.items():
            constrain(self, name, entries)
        for name, stream in streams.items():
            self._describe(name, stream, served[name])
        for unit in () if self._is_part else units.values():
            if unit.segmented and unit.component("zones") is None:
                unit.add_zones(lambda *_, u=unit.terms.u: u, {})
        self._finish_alone()

    def data(self) -> list:
        return [fcp for _, fcp in self.branches]

    def data_limits(self) -> Iterator[VarBounds]:
        return ((flow, 0.0, finite_bounds(fcp, "fcp").high) for flow, fcp in self.branches)

    def _join(self, name: str, stream: Any, units: dict[str, Any], rows: dict[str, dict]) -> None:
        side = "hot" if stream.is_hot else "cold"
        branches = self.mixing == "non-isothermal" and not stream.changes_phase
        if stream.has_segments:
            self._join_segments(side, stream, units, branches)
            flows = [unit.component(f"{side}_share") for unit in units.values() if branches]
        else:
            flows = [unit.add_branch(side) for unit in units.values() if branches]
        for p, own in zip(stream.period_keys, stream.streams, strict=True):
            entering, leaving = stream.ends(self.number, p)
            for other, unit in units.items():
                index = at((name, other), p)
                rows["inlet"][index] = unit.component(f"{side}_in")[p] == entering
                outlet = unit.component(f"{side}_out")[p]
                if not branches:
                    rows["outlet"][index] = outlet == leaving
                elif own.limit is not None and not self._is_part:  # a network has it as a bound
                    row = outlet >= own.limit if stream.is_hot else outlet <= own.limit
                    rows.setdefault("limit", {})[index] = row
            if flows:  # what no branch takes goes round the stage
                whole = 1 if stream.has_segments else stream.fcp[p]
                rows["split"][at(name, p)] = quicksum(flow[p] for flow in flows) <= whole
                self.branches += [(flow[p], whole) for flow in flows if not stream.has_segments]

    def _join_segments(self, side: str, stream: Any, units: dict[str, Any], branches: bool) -> None:
        ends = stream.locations(self.number)
        passages = [
            Passage(own, *(stream.points[k, p] for k in ends))
            for p, own in zip(stream.period_keys, stream.streams, strict=True)
        ]
        for unit in units.values():
            unit.add_passages(side, passages, branches)

    def _describe(self, name: str, stream: Any, units: dict[str, Any]) -> None:
        shared = len(units) > 1 and self.mixing != "no-splits"
        kind = "phase-change" if stream.changes_phase else "stream"
        kind = "segments" if stream.has_segments else kind
        for period, p in enumerate(stream.period_keys):
            for unit in units.values():
                unit.describe(
                    period,
                    "hot" if stream.is_hot else "cold",
                    kind=kind,
                    fcp=stream.fcp[p] if kind == "stream" and p not in stream.off else None,
                    split=shared or self.mixing == "non-isothermal",
                    stream_balance=self.balance[at(name, p)],
                )

    def add_utility_choices(self, options: Mapping[str, list]) -> None:
        """Let each stream in `options` take one of the heaters or coolers listed, or none."""
        self.no_utility = Disjunct(list(options))
        self.utility_choice = Disjunction(list(options))
        for name, units in options.items():
            disjuncts = [*(unit.present for unit in units), self.no_utility[name]]
            for disjunct in disjuncts:
                others = [unit for unit in units if unit.present is not disjunct]
                rows = [row for unit in others for row in unit.when_absent()]
                constrain(disjunct, "nothing_else", dict(enumerate(rows)))
            self.utility_choice[name] = disjuncts
