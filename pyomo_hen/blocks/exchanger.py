"""One countercurrent exchanger, heater or cooler.

What a transformation can rely on, for every `ExchangerBlockData`, alone or in a network:

    law          Sizing(u, fixed, area, exponent): U and the annualized cost law, as numbers
    law_terms    the Pyomo quantities in the rows that stand for those of them that can change
    mean, emat   the mean's name (see core.means) and the least approach
    area         Var, at most `max_area`. Without that, it has no upper bound only if the mean
                 can be 0 (EMAT 0 with `paterson` or `arithmetic`) or a lone unit's duty has none
    min_area     a number. If it is over 0, the Constraint `min_size` is
                 `area >= min_area * exists`, so a unit may be larger than its duty needs
    area_cost    Var, held by the Constraint `costing`: `area_cost >= c * area**b`, which is
                 nonconvex if b < 1, and is the linear equality if b = 1
    exists       the binary Var; fixed at 1 if the unit is not `optional`
    present      the Disjunct in which it exists; None if it is not `optional`
    states       one `State` a period, the nominal one first. It holds that period's Vars and
                 nonconvex Constraints, whether the components are scalar or indexed

Every Disjunct is linear. The nonconvex constraints (`costing`, each state's `sizing`, each
side's `balance` and `stream_balance`) are outside the Disjuncts and hold for an absent unit
too, which has duty 0. An approach Var is at most its end's temperature difference only
while `State.running` is 1; otherwise it is free within its bounds, and the terminal
temperatures may cross. Read bounds from the Vars, since users and transformations change them.

A unit on a stream with segments is `segmented`. Its states have `zones`, each with a sizing row of
its own, and the state's `sizing` only adds up their areas. No transformation takes such a unit.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pyomo.core import Binary, Block, Var, quicksum
from pyomo.gdp import Disjunct, Disjunction

from pyomo_hen.blocks.as_built import AsBuilt
from pyomo_hen.blocks.bounded import BoundedBlockData
from pyomo_hen.blocks.components import (
    Key,
    VarBounds,
    bounds_of,
    by_period,
    constrain,
    finite_bounds,
    period_keys,
    set_limits,
    start_inside,
)
from pyomo_hen.blocks.declaration import declare_block
from pyomo_hen.blocks.linked import MEASURES, GivenLaw, measures_for
from pyomo_hen.blocks.points import Point
from pyomo_hen.blocks.quantities import AREA, FCP, KELVIN, NUMBER, POWER, converted, plain
from pyomo_hen.blocks.zones import Passage, Zone, Zones
from pyomo_hen.core.costs import Cost, Sizing
from pyomo_hen.core.errors import InputError, choice, located, number
from pyomo_hen.core.means import MEANS, SMOOTH_MEANS
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.superstructure import Span
from pyomo_hen.core.tolerances import approach_floor

TERMINALS = ("hot_in", "hot_out", "cold_in", "cold_out")


class Side(NamedTuple):
    """The hot or the cold side of a unit in one period.

    `kind` is "stream", "phase-change" (inlet equals outlet), "utility" (both are constant) or
    "segments" (it has a `passage`).
    `fcp` is the whole stream's: a number or a Pyomo expression, or None if there is none.
    Always `duty <= fcp * |inlet - outlet|`; unless `split`, a running unit has equality.
    """

    inlet: Any
    outlet: Any
    kind: str
    fcp: Any = None
    split: bool = False
    flow: Any = None  # the Var for the FCp of this branch, with non-isothermal mixing
    balance: Any = None  # the unit's own `duty == (flow or fcp) * |inlet - outlet|`, if any
    stream_balance: Any = None  # in a network, the stream's balance over this stage
    passage: Passage | None = None

    @property
    def is_branch(self) -> bool:
        """It has an outlet of its own, as with non-isothermal mixing."""
        return (self.passage.share if self.passage else self.flow) is not None

    @property
    def fcp_bounds(self) -> Span:
        """The present range of `fcp`. Its top is infinite if there is none."""
        return Span(0.0, math.inf) if self.fcp is None else bounds_of(self.fcp)


class State(NamedTuple):
    """A unit's Vars and its sizing Constraint in one period."""

    duty: Any
    hot: Side
    cold: Side
    hot_end: Any  # the approach, at most hot.inlet - cold.outlet
    cold_end: Any  # the approach, at most hot.outlet - cold.inlet
    sizing: Any  # duty <= U * area * mean(hot_end, cold_end)
    running: Any  # the binary that is 1 if it may have a duty: `exists`, with one period
    disjunct: Any  # the Disjunct of `running`; None if the unit always runs
    zones: Zones | None = None

    @property
    def terminals(self) -> tuple[Any, Any, Any, Any]:
        """The temperatures, in the order of `TERMINALS`."""
        return self.hot.inlet, self.hot.outlet, self.cold.inlet, self.cold.outlet

    @property
    def approaches(self) -> tuple[Any, Any]:
        return self.hot_end, self.cold_end

    @property
    def gaps(self) -> tuple[Any, Any]:
        """The temperature differences at its ends, which the `approaches` keep under."""
        return self.hot.inlet - self.cold.outlet, self.hot.outlet - self.cold.inlet

    def falling(self, side: str) -> tuple[Any, Any]:
        """The hotter and the colder temperature of the "hot" or the "cold" side."""
        hot, cold = self.hot, self.cold
        return (hot.inlet, hot.outlet) if side == "hot" else (cold.outlet, cold.inlet)


class Ranges(NamedTuple):
    """The bounds that the data put on a unit in one period."""

    duty: Span
    hot_in: Span
    hot_out: Span
    cold_in: Span
    cold_out: Span


ExchangerBlock: Any  # the decorator below defines it


@declare_block("ExchangerBlock")
class ExchangerBlockData(BoundedBlockData):
    """A countercurrent exchanger, heater or cooler, alone or in a NetworkBlock.

    It is sized from its two ends, or by zones once a stage joins it to a stream with segments.
    In a network with periods, duties, temperatures, approaches, flows and zones are indexed by the
    period's name.

    Attributes:
        duty: A Var, in kW.
        hot_in: A Var: the inlet temperature of its hot side.
        hot_out: A Var: the outlet temperature of its hot side, before any mixing.
        cold_in: A Var: the inlet temperature of its cold side.
        cold_out: A Var: the outlet temperature of its cold side, before any mixing.
        hot_end: A Var: the approach at its hot end, from EMAT up.
        cold_end: A Var: the approach at its cold end.
        hot_flow: In a stage with non-isothermal mixing, a Var for the FCp of its hot branch.
        cold_flow: The same for its cold branch.
        hot_share: In place of `hot_flow` on a stream with segments, a Var for its share of flow.
        cold_share: The same for its cold branch.
        zones: On a stream with segments, a Block with the Vars `duty`, `area`, `hot_end` and
            `cold_end`, by the numbers of a hot and a cold segment.
        area: A Var, in m2.
        area_cost: A Var: the annual cost of that area.
        capital_cost: An Expression that adds the fixed charge.
        exists: The binary Var of `present`; fixed at 1 if the unit is not optional.
        present: The Disjunct in which it exists; None if it is not optional.
        sizing: The Constraint `duty <= U * area * mean(hot_end, cold_end)`, which relaxations
            replace. With zones, it adds up their areas.
        costing: The Constraint that ties `area_cost` to `area`.
        min_size: With a `min_area`, the Constraint `area >= min_area * exists`.

    Methods:
        update_bounds: Work a lone unit's bounds out again after its data change.
    """

    def build(
        self,
        *_index: Any,
        u: Any,
        hot_in: Any,
        hot_out: Any,
        cold_in: Any,
        cold_out: Any,
        duty: Any = None,
        hot_fcp: Any = None,
        cold_fcp: Any = None,
        mean: str = "lmtd",
        emat: float = 0.0,
        cost: Cost | Mapping[str, Any] | None = None,
        optional: bool = False,
    ) -> None:
        """Pyomo calls this with the keywords of `ExchangerBlock(...)`.

        Each temperature, the duty and each FCp is a number, a (low, high) range, or a bounded
        Param, Var or expression that it then equals. What has Pyomo units is converted.

        Args:
            u: The overall heat transfer coefficient, in kW/m2/K. It may be a mutable Param.
            hot_in: The inlet temperature of the hot side.
            hot_out: The outlet temperature of the hot side.
            cold_in: The inlet temperature of the cold side.
            cold_out: The outlet temperature of the cold side.
            duty: In kW. By default it is free, as far as the FCps allow.
            hot_fcp: In kW/K. It adds the hot side's energy balance.
            cold_fcp: In kW/K. It adds the cold side's energy balance.
            mean: The mean temperature difference: "lmtd", "chen", "paterson" or "arithmetic".
            emat: The least approach, in K.
            cost: What the unit costs: a Cost, or a dict of its fields, which may be mutable Params.
                Without it, `area_cost` is the area.
            optional: Let a Disjunction decide whether the unit exists.
        """
        with located(f"exchanger {self.name}"):
            given = dict(zip(TERMINALS, (hot_in, hot_out, cold_in, cold_out), strict=True))
            if duty is not None:
                given["duty"] = duty
            others = {"cost": cost, "others": [u, emat, hot_fcp, cold_fcp]}
            self.measures = measures_for(None, given | others)
            given = {n: converted(v, MEASURES.get(n, KELVIN), n) for n, v in given.items()}
            self.given_law = GivenLaw(u, cost, self.measures)
            emat = number(converted(emat, KELVIN, "emat"), "emat", least=0)
            emat = approach_floor(emat, choice(mean, "mean", MEANS))
            spans = {name: finite_bounds(value, name) for name, value in given.items()}
            law, terms = self.given_law.current(), self.given_law.symbolic()
            self.declare(law, mean, emat, optional=optional, terms=terms)
            links = {name: value for name, value in given.items() if hasattr(value, "is_fixed")}
            self.given = spans | links
            set_limits((self.component(name), *span) for name, span in spans.items())
            for side, fcp in (("hot", hot_fcp), ("cold", cold_fcp)):
                self._add_lone_side(side, converted(fcp, FCP, f"{side}_fcp"), spans)
        set_limits(self.data_limits())
        if links:
            constrain(self, "link", {name: self.component(name) == v for name, v in links.items()})
        if optional:
            self.add_choice()
        self._finish_alone()

    def _add_lone_side(self, side: str, fcp: Any, spans: dict[str, Span]) -> None:
        if fcp is None:
            ends = spans[f"{side}_in"], spans[f"{side}_out"]
            constant = all(end.low == end.high for end in ends)
            self.describe(0, side, kind="utility" if constant else "stream")
            return
        span = finite_bounds(fcp, f"{side}_fcp")
        if isinstance(fcp, tuple | list):
            fcp = self.measures.var(FCP, bounds=span, initialize=span.high)
            self.add_component(f"{side}_fcp", fcp)
        self.given[f"{side}_fcp"] = fcp
        self.describe(0, side, fcp=fcp)
        self._add_balance(side, [fcp])

    def data(self) -> list:
        given = (self.component(n) if isinstance(v, Span) else v for n, v in self.given.items())
        flows = (side.fcp for s in self.states if s.zones for side in (s.hot, s.cold))
        return [each for each in (*given, *flows) if hasattr(each, "is_fixed")] + self.law_terms

    def data_limits(self) -> Iterator[VarBounds]:
        with located(f"exchanger {self.name}"):
            self.follow_law(self.given_law.current(), self.as_built)
            spans = {name: self._given_span(name) for name in self.given}
            most = math.inf
            for side, hotter, colder in (("hot", "in", "out"), ("cold", "out", "in")):
                if (fcp := spans.pop(f"{side}_fcp", None)) is not None:
                    if fcp.low < 0 or fcp.high <= 0:
                        raise InputError(f"'{side}_fcp' must be positive, not {fcp.low:g}")
                    change = spans[f"{side}_{hotter}"].high - spans[f"{side}_{colder}"].low
                    most = min(most, fcp.high * max(change, 0.0))
            least, limit = spans.get("duty", Span(0.0, math.inf))
            if least < 0:
                raise InputError("'duty' cannot be negative; give it a lower bound of 0")
            spans["duty"] = Span(least, max(least, min(most, limit)))
            if self.optional and math.isinf(spans["duty"].high):
                raise InputError("an optional unit needs a largest duty; give 'duty' or an FCp")
        return self.limits([Ranges(**spans)])

    def _given_span(self, name: str) -> Span:
        """The present range of an argument. A range grows with the bounds of its Var."""
        given = self.given[name]
        if not isinstance(given, Span):
            return finite_bounds(given, name)
        low, high = self.component(name).bounds
        if low is None or high is None:
            raise InputError(f"'{name}' is unbounded; give it a lower and an upper bound")
        return Span(min(low, given.low), max(high, given.high))

    def declare(
        self,
        law: Sizing,
        mean: str,
        emat: float,
        periods: Sequence[str] = ("nominal",),
        optional: bool = True,
        min_area: float = 0.0,
        max_area: float = math.inf,
        terms: Sizing | None = None,
    ) -> None:
        """Declare the Vars, as yet without bounds, and the constraints that every unit has.

        `law` has U and the costs, and `periods` the periods' names. `mean`, `emat` and `optional`
        are as in `build`. If the unit exists, it has from `min_area` to `max_area` m2.
        `terms` is the law in Pyomo's quantities, if any can change.
        """
        self._take_measures(self.measures)
        self.law, self.mean, self.emat, self.optional = law, mean, emat, optional
        self.terms = terms = terms or law
        self.law_terms = [term for term in terms if hasattr(term, "is_fixed")]
        self.min_area, self.max_area = min_area, max_area
        self.needed_area = 0.0  # for its largest duty
        self.spare_area = 0.0  # what a user's rules can ask of it, whatever its duty
        self.period_keys = keys = period_keys(periods)
        measures = self.measures
        kinds = {"duty": POWER, **dict.fromkeys(TERMINALS, measures.temperature)}
        for name, measure in (*kinds.items(), ("hot_end", KELVIN), ("cold_end", KELVIN)):
            self.add_component(name, measures.var(measure, *by_period(keys)))
        self.area = measures.var(AREA, initialize=1.0)
        self.area_cost = measures.var(measures.cost, initialize=law.area)
        if optional:
            self.present = Disjunct()
        else:
            self.present = None
            self.always = Var(domain=Binary)
            self.always.fix(1)
        if len(keys) > 1:
            self._add_idling()
        means = {p: SMOOTH_MEANS[mean](self.hot_end[p], self.cold_end[p]) for p in keys}
        constrain(self, "sizing", {p: self.duty[p] <= terms.u * self.area * means[p] for p in keys})
        constrain(self, "costing", {None: self._costing_rule()})
        if min_area > 0:
            constrain(self, "min_size", {None: self.min_size_rule()})
        cost = terms.fixed * self.exists + self.area_cost
        self.capital_cost = measures.expression(measures.cost, cost)
        self.states = [self._add_state(p) for p in keys]

    def _costing_rule(self) -> Any:
        _, _, coefficient, exponent = self.terms
        is_linear = not self.law.is_concave
        stays = not any(hasattr(term, "is_fixed") for term in (coefficient, exponent))
        cost = coefficient * (self.area if is_linear and stays else self.area**exponent)
        return self.area_cost == cost if is_linear else self.area_cost >= cost

    def follow_law(self, law: Sizing, as_built: Any) -> None:
        """Take the present values of the `law_terms`. `as_built` is its owner's record."""
        before, self.law = self.law, law
        if law.is_concave != before.is_concave:
            as_built.restate(self.costing, plain(self._costing_rule()))

    @property
    def exists(self) -> Any:
        """The binary Var that is 1 if the unit exists."""
        return self.present.binary_indicator_var if self.optional else self.always

    def min_size_rule(self) -> Any:
        """The expression of the Constraint `min_size`."""
        return plain(self.area >= self.min_area * self.exists)

    def _add_idling(self) -> None:
        keys = self.period_keys
        self.running, self.idle = Disjunct(keys), Disjunct(keys)
        self.runs_or_idles = Disjunction(keys)
        for p in keys:
            constrain(self.idle[p], "no_duty", {None: self.duty[p] <= 0})
            self.runs_or_idles[p] = [self.running[p], self.idle[p]]
        rows = {p: self.running[p].binary_indicator_var <= self.exists for p in keys}
        constrain(self, "runs_if_present", rows)

    def _add_state(self, p: Key) -> State:
        disjunct = self.present if p is None else self.running[p]
        ends = {
            "hot_end": (self.hot_end[p], self.hot_in[p] - self.cold_out[p]),
            "cold_end": (self.cold_end[p], self.hot_out[p] - self.cold_in[p]),
        }
        if disjunct is None:
            constrain(self, "approach", {end: a == b for end, (a, b) in ends.items()})
        else:
            constrain(disjunct, "approach", {end: a <= b for end, (a, b) in ends.items()})
        return State(
            self.duty[p],
            Side(self.hot_in[p], self.hot_out[p], "stream"),
            Side(self.cold_in[p], self.cold_out[p], "stream"),
            self.hot_end[p],
            self.cold_end[p],
            self.sizing[p],
            self.exists if disjunct is None else disjunct.binary_indicator_var,
            disjunct,
        )

    def describe(self, period: int, side: str, **fields: Any) -> None:
        """Fill in `fields` of the "hot" or the "cold" `side` of a `period`'s State."""
        state = self.states[period]
        self.states[period] = state._replace(**{side: getattr(state, side)._replace(**fields)})

    def add_branch(self, side: str) -> Any:
        """Give one `side` a flow of its own, `hot_flow` or `cold_flow`, and its balance."""
        flow = self.measures.var(FCP, *by_period(self.period_keys))
        self.add_component(f"{side}_flow", flow)
        for period, p in enumerate(self.period_keys):
            self.describe(period, side, flow=flow[p])
        self._add_balance(side, [flow[p] for p in self.period_keys])
        return flow

    def add_passages(self, side: str, passages: Sequence[Passage], is_branch: bool) -> None:
        """Put one `side` on a stream with segments, with one of the `passages` in each period.

        If it `is_branch`, it gets its own share of the flow, and its own end in `hot_point` or
        `cold_point`.
        """
        keys, measures = self.period_keys, self.measures
        if is_branch:
            shares, points = measures.var(NUMBER, *by_period(keys)), Block(*by_period(keys))
            self.add_component(f"{side}_share", shares)
            self.add_component(f"{side}_point", points)
        for period, (p, passage) in enumerate(zip(keys, passages, strict=True)):
            if is_branch:
                outlet = self.component(f"{side}_out")[p]
                end = Point.declare(points[p], passage.stream.curve, outlet, measures)
                passage = passage._replace(end=end, share=shares[p])
            self.describe(period, side, passage=passage)

    @property
    def segmented(self) -> list[Stream]:
        """The streams with segments that it is on."""
        sides = self.states[0].hot, self.states[0].cold
        return [side.passage.stream for side in sides if side.passage]

    def add_zones(self, u: Callable[..., Any], utilities: Mapping[str, Utility]) -> None:
        """Size it by zones, once both sides are described. See Zones for `u` and `utilities`."""
        self.zones = Block(*by_period(self.period_keys))
        for period, (p, state) in enumerate(zip(self.period_keys, self.states, strict=True)):
            zones = Zones(self.zones[p], self, state, u, utilities)
            state.sizing.set_value(plain(quicksum(self.zones[p].area.values()) <= self.area))
            self.states[period] = state._replace(zones=zones)
        if self.as_built is not None:  # a lone unit has its bounds already
            limits, known = list(self.data_limits()), len(self.as_built.limits)
            for variable in self.as_built.move_bounds(limits[:known]):
                start_inside(variable)
            set_limits(limits[known:])
            self._record(AsBuilt(self, limits))

    def sized_parts(self) -> Iterator[Zone]:
        """What has a nonconvex sizing row in each period: its zones, or else the whole unit."""
        for state in self.states:
            whole = Zone(state.duty, self.area, state.approaches, self.law.u, state.sizing)
            yield from state.zones.zones.values() if state.zones else [whole]

    def _add_balance(self, side: str, flows: list) -> None:
        rows = {}
        for p, state, flow in zip(self.period_keys, self.states, flows, strict=True):
            hotter, colder = state.falling(side)
            rows[p] = state.duty == flow * (hotter - colder)
        balance = constrain(self, f"{side}_balance", rows)
        for period, p in enumerate(self.period_keys):
            self.describe(period, side, balance=balance[p])

    def when_absent(self) -> list:
        """The constraints of any Disjunct in which this unit does not exist."""
        rows = [state.duty <= 0 for state in self.states]
        # A Disjunct cannot hold an unbounded variable; the cost then brings the area to 0.
        return [*rows, self.area <= 0, self.area_cost <= 0] if self.area.has_ub() else rows

    def add_choice(self) -> None:
        """Add the Disjunction between `present` and `absent`, once the bounds are set."""
        self.absent = Disjunct()
        constrain(self.absent, "nothing", dict(enumerate(self.when_absent())))
        self.choice = Disjunction(expr=[self.present, self.absent])

    def limits(self, ranges: Sequence[Ranges]) -> Iterator[VarBounds]:
        """Bounds that cut off no way of running the unit within each period's `ranges`."""
        area = self.min_area
        for state, spans in zip(self.states, ranges, strict=True):
            variables = state.duty, *state.terminals
            yield from ((v, *span) for v, span in zip(variables, spans, strict=True))
            least = []
            for approach, hot, cold in (
                (state.hot_end, spans.hot_in, spans.cold_out),
                (state.cold_end, spans.hot_out, spans.cold_in),
            ):
                least.append(max(self.emat, hot.low - cold.high))
                yield approach, least[-1], max(least[-1], hot.high - cold.low)
            flux = self.law.u * SMOOTH_MEANS[self.mean](*least)
            flux = state.zones.least_flux if state.zones else flux
            # With EMAT 0 the bound must not come and go with the data: Disjuncts rely on it.
            bounded = flux > 0 and (self.emat > 0 or not self.optional)
            area = max(area, spans.duty.high / flux if bounded else math.inf)
        self.needed_area = min(area, self.max_area)
        area = min(max(area, self.spare_area), self.max_area)
        yield self.area, 0.0, area
        yield self.area_cost, 0.0, self.law.area and self.law.area * area**self.law.exponent
        for state, spans in zip(self.states, ranges, strict=True):
            yield from state.zones.limits(spans) if state.zones else ()
            for side, outlet in ((state.hot, spans.hot_out), (state.cold, spans.cold_out)):
                if side.passage and side.is_branch:
                    yield side.passage.share, 0.0, 1.0
                    yield from side.passage.end.limits(0.0, side.passage.furthest(outlet))


def exchangers_in(units: Any, user: str) -> list:
    """A list of ExchangerBlocks, from one, an indexed one, a dict or a list."""
    given = units.values() if hasattr(units, "values") else units
    found = [units] if isinstance(units, ExchangerBlockData) else list(given)
    for unit in found:
        if not isinstance(unit, ExchangerBlockData):
            raise InputError(f"{user}: its 'units' must be ExchangerBlocks, unlike {unit}")
    return found
