"""The one description of a design problem."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo_hen.core.adapters import adapters
from pyomo_hen.core.costs import (
    COST_FIELDS,
    LIMIT_FIELDS,
    Cost,
    Match,
    Sizing,
    UnitLimits,
    check_areas,
    not_required,
)
from pyomo_hen.core.errors import (
    InputError,
    choice,
    located,
    number,
    suggestion,
    whole_characters,
    whole_number,
)
from pyomo_hen.core.existing import (
    BY_PERIOD,
    MAX_EXISTING,
    ExistingUnit,
    Retrofit,
    changed_retrofit,
)
from pyomo_hen.core.means import MEANS
from pyomo_hen.core.paths import Paths, checked_paths
from pyomo_hen.core.periods import Deviation, Period
from pyomo_hen.core.records import store, store_numbers
from pyomo_hen.core.shells import SHELL_ROUNDING, Shells, changed_shells
from pyomo_hen.core.streams import KINDS, Stream, Utility
from pyomo_hen.core.units import Named

MIXINGS = ("no-splits", "isothermal", "non-isothermal")
SHAPES = ("stages", "any")
UTILITY_PLACES = ("ends", "any-stage")
ABSOLUTE_ZERO = {"K": 0.0, "C": -273.15}
MAX_STREAMS = 500
MAX_UTILITIES = 50
MAX_STAGES = 50
MAX_PERIODS = 50
HOURS_IN_LEAP_YEAR = 8784
REQUIRED_SHARE = 0.01


@dataclass(frozen=True)
class Design:
    """The superstructure to search, and caps on the whole network.

    Attributes:
        stages: The number of stages; by default chosen from the stream counts.
        mixing: "no-splits", "isothermal" or "non-isothermal".
        mean: The mean temperature difference: "lmtd", "chen", "paterson" or "arithmetic".
        utilities_at: "ends", or "any-stage" for heaters and coolers inside the stages too.
        max_units: The most units, heaters and coolers included.
        max_impact: The most annual impact.
        shape: "stages", or "any" for networks of any shape. Then `stages` and `utilities_at` do not
            apply, and branches mix at any temperature unless `mixing` is "no-splits".
        min_area: The least m2 of a unit. One that needs less is built to this size.
        max_area: The most m2 of a unit.
    """

    stages: int | None = None
    mixing: str = "isothermal"
    mean: str = "lmtd"
    utilities_at: str = "ends"
    max_units: int | None = None
    max_impact: float | None = None
    shape: str = "stages"
    min_area: float | None = None
    max_area: float | None = None

    def __post_init__(self) -> None:
        with located("design"):
            if self.stages is not None:
                store(self, stages=whole_number(self.stages, "stages", 1, MAX_STAGES))
            if self.max_units is not None:
                store(self, max_units=whole_number(self.max_units, "max_units", 1))
            store_numbers(self, "max_impact", least=0)
            check_areas(self)
            choice(self.mixing, "mixing", MIXINGS)
            choice(self.mean, "mean", MEANS)
            choice(self.utilities_at, "utilities_at", UTILITY_PLACES)
            choice(self.shape, "shape", SHAPES)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Streams, utilities and costs, in kW, K or degrees C, m2 and money per year.

    Pinch targets need only the streams and `emat`. A design also needs `cost`, every
    film coefficient and every price: see `require_costs`.

    Attributes:
        streams: The process streams.
        emat: The least approach in any unit, in K, unless its Match has its own, or a side has a
            `dt_contribution`.
        utilities: The sources and sinks of heat.
        cost: What a unit costs.
        design: The superstructure, and caps on the network.
        matches: Rules and costs for single pairs.
        periods: Operating points beside the nominal one.
        nominal_weight: The nominal point's share of the year, relative to the periods' weights.
        uncertainty: How far stream data may move, for the flexibility index.
        hours: Operating hours a year, for the impact.
        temperature_unit: "K" or "C".
        name: A title for reports.
        source: Where the data come from.
        shells: Size and cost each unit in 1-2 shells, not in countercurrent flow.
        existing: The units that are installed, for `rate` and `retrofit`.
        paths: For each stream, the names of its existing units from its supply, as in a Network.
        retrofit: The prices and limits of changes to them.
    """

    streams: tuple[Stream, ...]
    emat: float
    utilities: tuple[Utility, ...] = ()
    cost: Cost | None = None
    design: Design = field(default_factory=Design)
    matches: tuple[Match, ...] = ()
    periods: tuple[Period, ...] = ()
    nominal_weight: float = 1.0
    uncertainty: tuple[Deviation, ...] = ()
    hours: float = 8000.0
    temperature_unit: str = "K"
    name: str = ""
    source: str = ""
    shells: Shells | None = None
    existing: tuple[ExistingUnit, ...] = ()
    paths: Paths = field(default_factory=dict, hash=False)
    retrofit: Retrofit | None = None

    def __post_init__(self) -> None:
        for name, kind in _COLLECTIONS.items():
            store(self, **{name: _records(getattr(self, name), name, kind)})
        for name, kind in _SINGLES.items():
            value = getattr(self, name)
            if not isinstance(value, kind) and (value is not None or kind not in _OPTIONAL):
                raise InputError(f"'{name}' must be a {kind.__name__}, not {value!r}")
        for name in ("name", "source"):
            whole_characters(getattr(self, name), name)
        store(
            self,
            emat=number(self.emat, "emat", least=0),
            hours=number(self.hours, "hours", above=0),
            nominal_weight=number(self.nominal_weight, "nominal_weight", least=0),
        )
        if self.hours > HOURS_IN_LEAP_YEAR:
            raise InputError(f"'hours' is {self.hours:g}, more than a year has")
        choice(self.temperature_unit, "temperature_unit", ABSOLUTE_ZERO)
        self._check_sides()
        self._check_matches()
        self._check_plant()
        self._check_operation()

    @classmethod
    def from_dataframes(
        cls, streams: Any, utilities: Any = None, matches: Any = None, **settings: Any
    ) -> "Problem":
        """A problem from pandas DataFrames, read as `load` reads tables.

        Args:
            streams: The stream table, which may hold the utilities too.
            utilities: A table of utilities.
            matches: A table of rules for matches.
            **settings: As for `load`, such as `emat=10`.
        """
        frames = {"streams": streams, "utilities": utilities, "matches": matches}
        return adapters.load_dataframes(frames, settings)

    def _check_sides(self) -> None:
        if not self.streams:
            raise InputError("'streams' is empty; give at least one stream")
        for name, most in _LIMITS.items():
            whole_number(len(getattr(self, name)), f"number of {name}", 0, most)
        names = [s.name for s in self.streams] + [u.name for u in self.utilities]
        _refuse_repeats(names, "stream or utility")
        for side in self.sides.values():
            is_stream = isinstance(side, Stream)
            target = side.target[0] if isinstance(side.target, tuple) else side.target
            limit = getattr(side, "limit", None)
            for name, value in (("supply", side.supply), ("target", target), ("limit", limit)):
                if value is not None and value < ABSOLUTE_ZERO[self.temperature_unit]:
                    raise InputError(
                        f"{'stream' if is_stream else 'utility'} {side.name}: '{name}' is "
                        f"{value:g} {self.temperature_unit}, below absolute zero; correct it, "
                        "or 'temperature_unit'"
                    )

    def _check_matches(self) -> None:
        _refuse_repeats((f"{m.hot}-{m.cold}" for m in self.matches), "match")
        for match in self.matches:
            with located(f"match {match.hot}-{match.cold}"):
                self._check_pair(match)
                if self.retrofit and match.annualization is not None:
                    raise InputError("the 'annualization' of [retrofit] holds; leave out its own")
                for stream in (s for s in self.streams if match.required and s.is_off):
                    if stream.name in (match.hot, match.cold):
                        raise InputError(
                            f"it is 'required' in the nominal period, where {stream.name} is off; "
                            "make a period in which both run the nominal one"
                        )
                _, least, most = self.unit_limits(match.hot, match.cold)
                if least > most and not match.forbidden:
                    general = "min_area" if match.min_area is None else "max_area"
                    raise InputError(
                        f"'min_area' is {least:g}, above 'max_area' of {most:g}; correct one, "
                        f"or give the match its own '{general}' in place of the design's"
                    )

    def _check_pair(self, pair: Match | ExistingUnit) -> None:
        for kind in KINDS:
            names = [side.name for side in self.sides.values() if side.kind == kind]
            choice(getattr(pair, kind), kind, names)
        if self.unit_kind(pair.hot, pair.cold) is None:
            raise InputError("two utilities cannot be matched; name a process stream")

    def _check_plant(self) -> None:
        _refuse_repeats((unit.name for unit in self.existing), "existing unit")
        on_stream: dict[str, list[str]] = {stream.name: [] for stream in self.streams}
        for unit in self.existing:
            with located(f"existing unit {unit.name}"):
                self._check_pair(unit)
                for name in BY_PERIOD:
                    own, count = getattr(unit, name), len(self.period_names)
                    if isinstance(own, tuple) and len(own) != count:
                        raise InputError(
                            f"'{name}' has {len(own)} figures for {count} period{'s' * (count > 1)}"
                            "; give one for each, the nominal one first"
                        )
            for name in on_stream.keys() & {unit.hot, unit.cold}:
                on_stream[name].append(unit.name)
        given: Any = self.paths
        if not (self.existing or given):
            return store(self, paths={})
        if isinstance(given, Mapping):  # a lone unit needs no path
            given = {name: own for name, own in on_stream.items() if len(own) == 1} | dict(given)
        paths = checked_paths(self.sides, self.existing, given, "existing")
        return store(self, paths=paths if self.existing else {})

    def _check_operation(self) -> None:
        _refuse_repeats(self.period_names, "period")
        _refuse_repeats((f"{d.stream} {d.field}" for d in self.uncertainty), "uncertainty")
        for period in self.periods:
            with located(f"period {period.name}"):
                for change in period.changes:
                    self.stream(change.stream)
        for deviation in self.uncertainty:
            with located("uncertainty"):
                stream = self.stream(deviation.stream)
                if stream.name in self.segmented:
                    raise InputError(f"{stream.name} has segments, which cannot vary; leave it out")
                if getattr(stream, deviation.field) is None:
                    other = "duty" if stream.duty else "fcp"
                    raise InputError(f"{stream.name} has no '{deviation.field}'; vary '{other}'")
        if self.nominal_weight + sum(period.weight for period in self.periods) <= 0:
            raise InputError("every period has 'weight' 0; give one a positive weight")
        if self.periods:
            _ = self.scenarios  # building them checks each period's streams
        if self.design.max_impact is not None:
            self.require_impacts()

    @cached_property
    def sides(self) -> dict[str, Stream | Utility]:
        """Streams and utilities by name."""
        everything: list[Stream | Utility] = [*self.streams, *self.utilities]
        return {side.name: side for side in everything}

    @property
    def hot_streams(self) -> tuple[Stream, ...]:
        """The streams to cool."""
        return tuple(stream for stream in self.streams if stream.is_hot)

    @property
    def cold_streams(self) -> tuple[Stream, ...]:
        """The streams to heat."""
        return tuple(stream for stream in self.streams if not stream.is_hot)

    def stream(self, name: str) -> Stream:
        """The process stream with this `name`."""
        stream = self.sides.get(name)
        if not isinstance(stream, Stream):
            remedy = suggestion(name, (s.name for s in self.streams))
            raise InputError(f"there is no stream {name!r}; {remedy}")
        return stream

    def unit_kind(self, hot: str, cold: str) -> str | None:
        """'exchanger', 'heater' or 'cooler'; None if `hot` and `cold` are both utilities."""
        heats, cools = (isinstance(self.sides[name], Utility) for name in (hot, cold))
        if heats and cools:
            return None
        return "heater" if heats else "cooler" if cools else "exchanger"

    @cached_property
    def _matches(self) -> dict[tuple[str, str], Match]:
        return {(match.hot, match.cold): match for match in self.matches}

    def forbids(self, hot: str, cold: str) -> bool:
        """Whether the match of `hot` with `cold` is ruled out."""
        match = self._matches.get((hot, cold))
        return match is not None and match.forbidden

    def required_duties(self) -> dict[tuple[str, str], float]:
        """The least nominal duty of each required (hot, cold) pair."""
        duties = {}
        for pair, match in self._matches.items():
            if match.required:
                smaller = min(s.load_range[1] for s in self.streams if s.name in pair)
                duties[pair] = match.min_duty or REQUIRED_SHARE * smaller
        return duties

    def contribution(self, name: str) -> float:
        """The share of a unit's least approach, in K, that the side with this `name` asks for."""
        own = self.sides[name].dt_contribution
        return self.emat / 2 if own is None else own

    def unit_limits(self, hot: str, cold: str) -> UnitLimits:
        """The least approach, and the range of area, of a unit between `hot` and `cold`."""
        design, match = self.design, self._matches.get((hot, cold))
        emat = self.contribution(hot) + self.contribution(cold)
        general = [emat, design.min_area or 0.0, design.max_area or math.inf]
        return UnitLimits(*_overridden(general, match, LIMIT_FIELDS))

    @property
    def is_plant(self) -> bool:
        """Whether its networks are costed as changes to what is installed."""
        return bool(self.existing or self.retrofit)

    @cached_property
    def installed(self) -> dict[str, ExistingUnit]:
        """The existing units by name."""
        return {unit.name: unit for unit in self.existing}

    def own_record(self, unit: Named) -> ExistingUnit | None:
        """The existing unit that a `unit` is, while it joins the same two sides."""
        old = self.installed.get(unit.name)
        return old if old and (old.hot, old.cold) == (unit.hot, unit.cold) else None

    def installed_shells(self, name: str) -> int:
        """The shells of the existing unit with this `name`; 0 if none count."""
        old = self.installed.get(name)
        if not (self.shells and old and old.area):
            return 0
        return old.shells or math.ceil(old.area / self.shells.max_area * (1 - SHELL_ROUNDING))

    def limits_of(self, unit: Named) -> UnitLimits:
        """As `unit_limits`, for one `unit`, which may be installed."""
        emat, least, most = self.unit_limits(unit.hot, unit.cold)
        if (old := self.installed.get(unit.name)) is None:
            return UnitLimits(emat, least, most)
        emat = old.emat if old.emat is not None and self.own_record(unit) else emat
        if old.area is None:
            return UnitLimits(emat, 0.0, math.inf)
        share = self.retrofit.max_added_share if self.retrofit and self.retrofit.added_area else 0.0
        most = most if share is None else min(most, old.area * (1 + share))
        return UnitLimits(emat, old.area, max(most, old.area))

    def has_u(self, unit: ExistingUnit) -> bool:
        """Whether an existing `unit` has a U of its own, of its match or by its films."""
        has_films = None not in (*self._films(unit.hot), *self._films(unit.cold))
        return bool(unit.u) or self.has_own_u(unit.hot, unit.cold) or has_films

    def u_of(self, unit: Named, films: tuple[float | None, float | None]) -> float:
        """As `u`, for one `unit`, which may be installed, where these `films` meet."""
        old = self.own_record(unit)
        return old.u if old and old.u else self.u(unit.hot, unit.cold, films)

    def capital_law(self, hot: str, cold: str, kind: str) -> Sizing:
        """The capital of a "new_unit" or of "added_area", its `kind`, between `hot` and `cold`."""
        cost = getattr(self.retrofit, kind)
        general = [getattr(cost, name) for name in COST_FIELDS]
        law = _overridden(general, getattr(cost, self.unit_kind(hot, cold) or "", None))
        match = self._matches.get((hot, cold)) if kind == "new_unit" else None
        return Sizing.annualized(math.nan, *_overridden(law, match))

    @cached_property
    def least_emat(self) -> float:
        """The least approach that any hot side and any cold side may have."""
        shares = (
            [self.contribution(name) for name, side in self.sides.items() if side.kind == kind]
            for kind in KINDS
        )
        general = sum(min(own, default=self.emat / 2) for own in shares)
        own = [match.emat for match in self.matches] + [unit.emat for unit in self.existing]
        return min([general, *(emat for emat in own if emat is not None)])

    def sizing(self, hot: str, cold: str) -> Sizing:
        """The U value and annual cost law of a unit between the sides `hot` and `cold`.

        Where their film coefficients differ by segment, that is the highest U of any zone.
        """
        _, *law = self._law(hot, cold)
        return Sizing(self.u(hot, cold, (self.best_film(hot), self.best_film(cold))), *law)

    def best_film(self, name: str) -> float | None:
        """The highest film coefficient of the side with this `name`, in any segment and period."""
        return self._best_films.get(name, self.sides[name].h)

    def has_own_u(self, hot: str, cold: str) -> bool:
        """Whether the Match of `hot` and `cold` states U, so that their films do not count."""
        return self._own_u(hot, cold) is not None

    def _own_u(self, hot: str, cold: str) -> float | None:
        return getattr(self._matches.get((hot, cold)), "u", None)

    @cached_property
    def segmented(self) -> frozenset[str]:
        """The names of the streams that have segments, in any period."""
        changes = (change for period in self.periods for change in period.changes)
        later = (change.stream for change in changes if change.field == "segments")
        return frozenset([*(stream.name for stream in self.streams if stream.segments), *later])

    @cached_property
    def _best_films(self) -> dict[str, float | None]:
        return {name: max(filter(None, self._films(name)), default=None) for name in self.segmented}

    def _films(self, name: str) -> list[float | None]:
        periods = self.scenarios if self.periods and name in self.segmented else [self]
        return [piece.h for each in periods for piece in each.sides[name].curve.pieces]

    def unit_cost(self, hot: str, cold: str, area: float, shells: float = 1) -> float:
        """The annual cost of a unit between `hot` and `cold`, with this `area` in `shells`."""
        return self._law(hot, cold).cost(area, shells)

    def _law(self, hot: str, cold: str) -> Sizing:
        if self.cost is None:
            raise InputError(_NO_COST)
        match, law = self._matches.get((hot, cold)), self._laws[self.unit_kind(hot, cold)]
        return Sizing.annualized(math.nan, *(law if match is None else _overridden(law, match)))

    @cached_property
    def _laws(self) -> dict[str | None, list[float]]:
        """The terms of the cost law for each kind of unit."""
        general = [getattr(self.cost, name) for name in COST_FIELDS]
        kinds = (None, "exchanger", "heater", "cooler")
        return {kind: _overridden(general, getattr(self.cost, kind or "", None)) for kind in kinds}

    def u(
        self, hot: str, cold: str, films: tuple[float | None, float | None] | None = None
    ) -> float:
        """The overall heat transfer coefficient between the sides `hot` and `cold`, in kW/m2/K.

        Where their film coefficients differ by segment, give the two `films` that meet.
        """
        if (own := self._own_u(hot, cold)) is not None:
            return own
        sides = self.sides[hot], self.sides[cold]
        hot_film, cold_film = films or map(_one_film, sides)
        if hot_film is None or cold_film is None:
            raise _no_film(sides[hot_film is not None])
        return 1 / (1 / hot_film + 1 / cold_film)

    def require_costs(self) -> None:
        """Raise an InputError unless a network for this problem can be costed."""
        if self.is_plant:
            return self._require_ratings()
        if self.cost is None:
            raise InputError(_NO_COST)
        for side in self.sides.values():
            bare = any(film is None for film in self._films(side.name))
            for other in self.sides.values() if bare else ():
                pair = (side.name, other.name) if side.is_hot else (other.name, side.name)
                match = self._matches.get(pair)
                if other.kind != side.kind and self.unit_kind(*pair) and not (match and match.u):
                    raise _no_film(side)  # not needed where every match has its own U
        for utility in self.utilities:
            if utility.price is None:
                raise InputError(
                    f"utility {utility.name}: 'price' is missing; give it per kW-year, "
                    "or pass --price NAME=PRICE"
                )

        return None

    def _require_ratings(self) -> None:
        """A unit needs a U, unless its area and its duty give one."""
        for unit in self.existing:
            duties = unit.duty if isinstance(unit.duty, tuple) else [unit.duty]
            if not (self.has_u(unit) or (unit.area and any(duties))):
                for name in (name for name in (unit.hot, unit.cold) if None in self._films(name)):
                    fault = _no_film(self.sides[name])
                    raise InputError(f"{fault}, or give existing unit {unit.name} its 'u'")

    def require_impacts(self) -> None:
        """Raise an InputError that names the utilities without an impact factor."""
        missing = [utility.name for utility in self.utilities if utility.impact is None]
        if missing:
            raise InputError(
                f"no 'impact' factor for {', '.join(missing)}; give each utility its impact per kJ"
            )

    def impact_rates(self) -> dict[str, float]:
        """The annual impact of one kW of each utility that has a factor."""
        return {
            u.name: u.impact * 3600 * self.hours for u in self.utilities if u.impact is not None
        }

    @property
    def period_names(self) -> tuple[str, ...]:
        """The periods' names, "nominal" first."""
        return ("nominal", *(period.name for period in self.periods))

    @property
    def weights(self) -> tuple[float, ...]:
        """Each period's share of the year, the nominal one first."""
        weights = (self.nominal_weight, *(period.weight for period in self.periods))
        return tuple(weight / sum(weights) for weight in weights)

    @cached_property
    def scenarios(self) -> tuple["Problem", ...]:
        """Each period as a problem of its own, the nominal one first."""
        units = [[unit.in_period(k) for unit in self.existing] for k in range(len(self.weights))]
        nominal = self.replace(periods=(), nominal_weight=1.0, existing=units[0])
        scenarios = [nominal]
        for period, existing in zip(self.periods, units[1:], strict=True):
            with located(f"period {period.name}"):
                streams = tuple(period.apply(stream) for stream in self.streams)
                off = {stream.name for stream in streams if stream.is_off}
                matches = [not_required(m) if {m.hot, m.cold} & off else m for m in self.matches]
                own = {"streams": streams, "matches": matches, "existing": existing}
                scenarios.append(nominal.replace(uncertainty=(), **own))
        return tuple(scenarios)

    @property
    def stages(self) -> int:
        """The number of stages: the design's, or else one chosen from the stream counts."""
        if self.design.stages is not None:
            return self.design.stages
        most = max(len(self.hot_streams), len(self.cold_streams))
        if self.design.mixing == "no-splits":
            return min(most + 1, 12)  # units in series need a stage each
        return min(max(most, 2), 5)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with `changes` to its fields or to its design's, such as `stages`.

        `shells` may be just their `max_area`, or a dict; what that leaves out stays as it is. So
        may `retrofit` be a dict.
        """
        if isinstance(changes.get("retrofit"), Mapping):
            changes["retrofit"] = changed_retrofit(self.retrofit, self.cost, changes["retrofit"])
        if changes.get("shells") is not None:
            changes["shells"] = changed_shells(self.shells, changes["shells"])
        design_fields = [f.name for f in dataclasses.fields(Design)]
        for name in changes:
            choice(name, "field", [*design_fields, *(f.name for f in dataclasses.fields(self))])
        design = {name: changes.pop(name) for name in design_fields if name in changes}
        changes["design"] = dataclasses.replace(changes.get("design", self.design), **design)
        return dataclasses.replace(self, **changes)


_COLLECTIONS: dict[str, type] = {
    "streams": Stream,
    "utilities": Utility,
    "matches": Match,
    "periods": Period,
    "uncertainty": Deviation,
    "existing": ExistingUnit,
}
_SINGLES = {"design": Design, "cost": Cost, "shells": Shells, "name": str, "source": str}
_SINGLES["retrofit"] = Retrofit
_OPTIONAL = Cost, Shells, Retrofit
_LIMITS = {"streams": MAX_STREAMS, "utilities": MAX_UTILITIES, "periods": MAX_PERIODS}
_LIMITS["existing"] = MAX_EXISTING
_NO_COST = (
    "'cost' is missing; add a [cost] table with fixed, area and exponent, "
    "or pass --fixed-cost, --area-cost and --exponent"
)


def _no_film(side: Stream | Utility) -> InputError:
    kind = "stream" if isinstance(side, Stream) else "utility"
    segments = enumerate(getattr(side, "segments", ()), 1)
    bare = next((f" segment {k}:" for k, segment in segments if segment.h is None), "")
    return InputError(
        f"{kind} {side.name}:{bare} 'h' is missing; give its film coefficient in kW/m2/K, "
        "or pass --default-h"
    )


def _one_film(side: Stream | Utility) -> float | None:
    if not getattr(side, "segments", ()):
        return side.h
    first, *others = {piece.h for piece in side.curve.pieces}
    if others:
        raise InputError(f"stream {side.name} has segments with different 'h', so no one U")
    return first


def _overridden(
    terms: list[float], override: Any, names: Iterable[str] = COST_FIELDS
) -> list[float]:
    given = (getattr(override, name, None) for name in names)
    return [term if own is None else own for term, own in zip(terms, given, strict=True)]


def _records(values: Any, name: str, kind: type) -> tuple:
    records = tuple(values) if isinstance(values, Iterable) else (values,)
    if not all(isinstance(record, kind) for record in records):
        raise InputError(f"'{name}' must be a list of {kind.__name__} objects")
    return records


def _refuse_repeats(names: Iterable[str], what: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{what} '{name}' is given {count} times; rename or remove the others")
