"""A process stream: its data, its temperature between stages, and its Ports."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyomo.core import Block, Expression, Var, value
from pyomo.network import Port

from pyomo_hen.blocks.bounded import BoundedBlockData
from pyomo_hen.blocks.components import (
    Key,
    VarBounds,
    at,
    bounds_of,
    by_period,
    constrain,
    finite_bounds,
    period_keys,
    set_limits,
)
from pyomo_hen.blocks.declaration import declare_block
from pyomo_hen.blocks.linked import MEASURES
from pyomo_hen.blocks.points import Point
from pyomo_hen.blocks.quantities import KELVIN, POWER, Measures, carries_units, converted, measured
from pyomo_hen.core.errors import InputError, choice, located, whole_number
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.superstructure import Span, StreamRange
from pyomo_hen.core.support import require_support
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE

StreamBlock: Any  # the decorator below defines it

HELD_BY_SEGMENTS = (
    "it has segments, so its '{}' cannot vary; give other numbers in the Stream itself, "
    "or enter each segment as a stream of its own"
)


@declare_block("StreamBlock")
class StreamBlockData(BoundedBlockData):
    """A process stream: its data, and its temperature between stages.

    Its data are fixed Vars, free Vars where a range is given, or Expressions where your model
    gives them. Those of a stream with segments cannot change. In a period in which a stream is off,
    it stays at its supply. With periods, every component takes the period's name as a last index.

    Attributes:
        temperature: Vars. Stage k lies between `temperature[k]`, on its hot side, and
            `temperature[k + 1]`.
        supply: The temperature at which it starts.
        target: The temperature at which it ends. A phase change has none.
        fcp: Its flow times heat capacity, in kW/K. Only a straight stream has it.
        duty: Its heat in kW, for a phase change only.
        heat: With segments, Vars beside `temperature`: the kW exchanged since the supply.
        point: With segments, a Block wherever that heat is free. Its Disjunction `segment` has the
            Disjuncts `in_segment[m]`, and `fill[m]` has the kW of segment m that lie behind.
        inlet: A Port with `temperature`, and any `fcp` or `duty`.
        outlet: The same Port at its other end.

    Methods:
        current: The Stream in each period, at the present values.
        update_bounds: Work the bounds out again after its data change.
    """

    has_segments = False  # a network sets it first: a period's one segment can have its own film

    def build(
        self,
        *_index: Any,
        stream: Stream | Mapping[str, Stream],
        stages: int,
        **data: Any,
    ) -> None:
        """Pyomo calls this with the keywords of `StreamBlock(...)`.

        Args:
            stream: A Stream, or one for each period's name, the nominal one first.
            stages: The number of stages, without those of the end heaters and coolers.
            **data: `supply`, `target` and `fcp`, or `supply` and `duty` for a phase change. Each
                replaces the stream's own value, wherever a period does not change it, by a number,
                a (low, high) range, or a bounded Param, Var or expression; or by a dict of those,
                by period. What has Pyomo units is converted. A stream with segments takes none.
        """
        periods = stream if isinstance(stream, Mapping) else {"nominal": stream}
        if not all(isinstance(each, Stream) for each in periods.values()):
            raise InputError(f"'stream' must be a Stream, not {stream!r}")
        for each in periods.values():
            require_support("StreamBlock", each)
        self._take_measures(Measures(carries_units(data)))
        self.period_keys = keys = period_keys(list(periods))
        self.streams = list(periods.values())
        nominal = self.streams[0]
        self.is_hot = nominal.is_hot
        self.has_segments |= any(each.segments for each in self.streams)
        self.changes_phase = nominal.changes_phase and not self.has_segments
        self.flow_field = flow = "duty" if self.changes_phase else "fcp"
        flows = () if self.has_segments else (flow,)
        self.fields = ("supply", *flows) if self.changes_phase else ("supply", "target", *flows)
        with located(f"stream {nominal.name}"):
            if flows and any(each.changes_phase != self.changes_phase for each in self.streams):
                raise InputError("it changes phase in some periods only; make it two streams")
            for field in data:
                if self.has_segments:
                    raise InputError(HELD_BY_SEGMENTS.format(field))
                choice(field, "field", self.fields)
            for field in self.fields:
                self._add_field(field, data.get(field), list(periods))
        self.off = [
            p
            for p, each in zip(keys, self.streams, strict=True)
            if each.is_off and all(bounds_of(self.component(f)[p]) == (0, 0) for f in flows)
        ]
        last = whole_number(stages, "stages", 1) + 1
        # From the inlet to the outlet, which comes after the stream's end cooler or heater.
        self.path = list(range(1, last + 2) if self.is_hot else range(last, -1, -1))
        kelvin = self.measures.temperature
        self.temperature = self.measures.var(kelvin, sorted(self.path), *by_period(keys))
        outlet = self.supply if self.changes_phase else self.target
        first, final = self.path[0], self.path[-1]
        for name, k, given in (("enters", first, self.supply), ("leaves", final, outlet)):
            ends = {p: self.stated(p).supply if p in self.off else given[p] for p in keys}
            constrain(self, name, {p: self.at(k, p) == ends[p] for p in keys})
        if self.has_segments:
            self._add_points()
        self.inlet, self.outlet = Port(*by_period(keys)), Port(*by_period(keys))
        for p in keys:
            for port, location in ((self.inlet[p], first), (self.outlet[p], final)):
                port.add(self.at(location, p), "temperature")
                for field in flows:
                    port.add(self.component(field)[p], field)
        self._finish_alone()

    def _add_points(self) -> None:
        places = [(k, p) for p in self.period_keys for k in self.path]
        self.heat = self.measures.var(POWER, sorted(self.path), *by_period(self.period_keys))
        spans = {place: self._heat_span(*place) for place in places}
        self.point = Block([at(*place) for place, (low, high) in spans.items() if low < high])
        self.points, rows = {}, {}
        for (k, p), (low, high) in spans.items():
            curve, index = self.stated(p).curve, at(k, p)
            point = Point.at(curve, low)
            if low < high:
                point = Point.declare(self.point[index], curve, self.at(k, p), self.measures)
            self.points[k, p], rows[index] = point, self.heat[index] == point.heat
        constrain(self, "filled", rows)

    def _heat_span(self, location: int, key: Key) -> Span:
        least, most = self.stated(key).load_range
        if location == self.path[0]:
            return Span(0.0, 0.0)
        return Span(least if location == self.path[-1] else 0.0, most)

    def stated(self, key: Key) -> Stream:
        """The Stream that it was given for the period `key`."""
        return self.streams[self.period_keys.index(key)]

    def has_data(self, key: Key) -> bool:
        """Whether its data count in the period `key`. Otherwise it is as `stated`."""
        return not self.has_segments and key not in self.off

    def data(self) -> list:
        return [self.component(field)[p] for field in self.fields for p in self.period_keys]

    def data_limits(self) -> Iterator[VarBounds]:
        return self.limits(self.ranges())

    def _add_field(self, field: str, data: Any, periods: list[str]) -> None:
        own = {p: getattr(stream, field) for p, stream in zip(periods, self.streams, strict=True)}
        if not isinstance(data, Mapping):
            running = [p for p, each in zip(periods, self.streams, strict=True) if not each.is_off]
            data = {p: data for p in running if data is not None and own[p] == own[running[0]]}
        measures, measure, zero = self.measures, MEASURES[field], 0.0
        if measure is KELVIN:
            measure, zero = measures.temperature, measures.zero
        for period, amount in data.items():
            own[choice(period, "period", periods)] = converted(amount, MEASURES[field], field, zero)
        given = list(own.values())
        spans = [finite_bounds(amount, field) for amount in given]
        keys, linked = self.period_keys, any(hasattr(amount, "is_fixed") for amount in given)
        index = by_period(keys)
        component = Expression(*index) if linked else measures.var(measure, *index)
        self.add_component(field, measured(measure, component))
        for p, amount, span in zip(keys, given, spans, strict=True):
            if linked and isinstance(amount, tuple):
                raise InputError(f"period {p} gives '{field}' a range; it needs one number here")
            if linked:
                component[p] = measures.attach(measure, amount)
            elif span.low == span.high:
                component[p].fix(span.low)
            else:
                set_limits([(component[p], *span)])

    def at(self, location: int, key: Key) -> Any:
        """The temperature Var at a `location` in the period `key`."""
        return self.temperature[at(location, key)]

    def locations(self, stage: int) -> tuple[int, int]:
        """Where the stream enters and leaves a `stage`."""
        return (stage, stage + 1) if self.is_hot else (stage + 1, stage)

    def ends(self, stage: int, key: Key) -> tuple[Any, Any]:
        """The temperatures at which the stream enters and leaves a `stage` in the period `key`."""
        entering, leaving = self.locations(stage)
        return self.at(entering, key), self.at(leaving, key)

    def balance_rule(self, stage: int, key: Key, heat: Any) -> Any:
        """The row for a `stage` whose units exchange `heat` in the period `key`, or else None."""
        if self.has_segments:
            entering, leaving = (self.heat[at(k, key)] for k in self.locations(stage))
            return leaving - entering == (0 if heat is None else heat)
        drop = self.at(stage, key) - self.at(stage + 1, key)
        if heat is not None and key in self.off:
            return heat == 0
        return drop == 0 if heat is None or self.changes_phase else self.fcp[key] * drop == heat

    def spans(self, key: Key) -> dict[str, Span]:
        """The present range of each of the stream's data in the period `key`."""
        with located(f"stream {self.streams[0].name}"):
            spans = {name: finite_bounds(self.component(name)[key], name) for name in self.fields}
            flow, stream = self.flow_field, self.stated(key)
            if self.has_segments:
                _require_as_stated(stream, spans)
            elif key in self.off:
                if spans[flow] != (0, 0):
                    raise InputError(
                        f"it was built as off{f' in period {key}' if key else ''}, so its '{flow}' "
                        "must stay 0; change the Problem, and build the Block again"
                    )
            elif spans[flow].low <= 0:
                raise InputError(f"'{flow}' can be {spans[flow].low:g}; bound it above 0")
            else:
                _require_within_limit(stream, spans)
        return spans

    def ranges(self) -> list[StreamRange]:
        """What the stream's data can now be, in each period."""
        ranges = []
        for p, stream in zip(self.period_keys, self.streams, strict=True):
            spans = self.spans(p)
            if p in self.off:
                rest = Span(stream.supply, stream.supply)
                ranges.append(StreamRange(rest, rest, Span(0.0, 0.0), 0.0))
                continue
            if self.has_segments:
                ranges.append(StreamRange.of(stream))
                continue
            supply = spans["supply"]
            if self.changes_phase:
                endless = Span(math.inf, math.inf)
                ranges.append(StreamRange(supply, supply, endless, spans["duty"].high))
                continue
            target, fcp = spans["target"], spans["fcp"]
            change = supply.high - target.low if self.is_hot else target.high - supply.low
            if change <= 0:
                raise InputError(
                    f"stream {stream.name}: it is {stream.kind}, so its 'target' must be able "
                    f"to lie {'below' if self.is_hot else 'above'} its 'supply'; correct one"
                )
            ranges.append(StreamRange(supply, target, fcp, fcp.high * change))
        return ranges

    def span_at(self, location: int, data: StreamRange) -> Span:
        """The temperatures that the stream can have at a `location`, within its `data`."""
        ends = {self.path[0]: data.supply, self.path[-1]: data.target}
        return ends.get(location, data.temperatures)

    def limits(self, ranges: Sequence[StreamRange]) -> Iterator[VarBounds]:
        """Bounds on the temperatures, for the `ranges` of the data in each period."""
        for p, data in zip(self.period_keys, ranges, strict=True):
            yield from ((self.at(k, p), *self.span_at(k, data)) for k in self.path)
            for k in self.path if self.has_segments else ():
                yield self.heat[at(k, p)], *self._heat_span(k, p)
                yield from self.points[k, p].limits(*self._heat_span(k, p))
            if self.has_segments and data.target.low < data.target.high:
                yield self.target[p], *data.target  # narrowing it is a rule, and not new data

    def current(self) -> list[Stream]:
        """The stream in each period, at the present values. A free target keeps its range."""
        streams = []
        for p, stream in zip(self.period_keys, self.streams, strict=True):
            spans, fields = self.spans(p), dict[str, Any]()
            if not self.has_data(p):
                streams.append(stream)
                continue
            for name, (low, high) in spans.items():
                now = low if low == high else value(self.component(name)[p], exception=False)
                fields[name] = (low + high) / 2 if now is None else min(max(now, low), high)
            if not self.changes_phase and self.target.ctype is Var:
                fields["target"] = spans["target"]
            streams.append(with_data(stream, **fields))
        return streams


def _require_as_stated(stream: Stream, spans: Mapping[str, Span]) -> None:
    for field, (low, high) in (("supply", [stream.supply] * 2), ("target", stream.target_range)):
        if spans[field].low < low or spans[field].high > high:
            raise InputError(HELD_BY_SEGMENTS.format(field))


def _require_within_limit(stream: Stream, spans: Mapping[str, Span]) -> None:
    field = "target" if "target" in spans else "supply"
    end = spans[field][not stream.is_hot]
    if stream.limit is not None and (end < stream.limit if stream.is_hot else end > stream.limit):
        raise InputError(
            f"its '{field}' can be {end:g}, past its 'limit' of {stream.limit:g}; bound it, "
            "or ease the limit"
        )


def with_data(stream: Stream, supply: float, target: Any = None, **flow: Any) -> Stream:
    """A stream with other data. Its target, or its range, keeps to its side of the supply."""
    if stream.changes_phase:
        return replace(stream, supply=supply, target=supply, **flow)
    low, high = target if isinstance(target, tuple) else (target, target)
    if low < high:
        low, high = (low, min(high, supply)) if stream.is_hot else (max(low, supply), high)
    if max(abs(low - supply), abs(high - supply)) < KELVIN_TOLERANCE:  # it needs no heat
        low, high = sorted((supply, supply + KELVIN_TOLERANCE * (-1 if stream.is_hot else 1)))
    return replace(stream, supply=supply, target=(low, high), **flow)
