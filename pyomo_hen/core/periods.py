"""How a plant moves from its nominal point: periods and uncertain ranges."""

from dataclasses import dataclass, replace
from typing import Any

from pyomo_hen.core.errors import InputError, choice, located, number, text
from pyomo_hen.core.records import store
from pyomo_hen.core.streams import Segment, Stream, as_segments

STREAM_FIELDS = ("supply", "target", "fcp", "duty")
PERIOD_FIELDS = (*STREAM_FIELDS, "segments")


@dataclass(frozen=True)
class Change:
    """What one quantity of a stream is in a period.

    Attributes:
        stream: The stream's name.
        field: "supply", "target", "fcp", "duty" or "segments".
        value: What it is in the period. An "fcp" of 0 shuts any stream off. Where the stream has
            segments, a new "supply" or "target" cuts them or draws the outer one out, and a new
            "duty" scales them all.
    """

    stream: str
    field: str
    value: Any

    def __post_init__(self) -> None:
        with located(f"stream {self.stream}"):
            if choice(self.field, "field", PERIOD_FIELDS) == "segments":
                store(self, value=as_segments(self.value))
        if isinstance(self.value, list):
            store(self, value=tuple(self.value))


@dataclass(frozen=True)
class Period:
    """An operating point beside the nominal one.

    Attributes:
        name: What results call it.
        changes: How the streams differ from the nominal ones.
        weight: Its share of the year, relative to the others. With 0 the network must work
            there, but its utilities cost nothing.
    """

    name: str
    changes: tuple[Change, ...] = ()
    weight: float = 1.0

    def __post_init__(self) -> None:
        with located(f"period {self.name}"):
            text(self.name, "name")
            store(self, changes=tuple(self.changes), weight=number(self.weight, "weight", least=0))

    def apply(self, stream: Stream) -> Stream:
        """The `stream` as it is in this period."""
        fields: dict = {c.field: c.value for c in self.changes if c.stream == stream.name}
        if not fields:
            return stream
        if stream.segments and "segments" not in fields:
            with located(f"stream {stream.name}"):
                return _with_segments_moved(stream, **fields)
        if "duty" in fields or fields.get("fcp") == 0 or fields.get("segments"):
            fields = {"fcp": None, "duty": None} | fields
        return replace(stream, **fields)


def _with_segments_moved(stream: Stream, fcp: Any = None, duty: Any = None, **ends: Any) -> Stream:
    if fcp is not None and number(fcp, "fcp") != 0:
        raise InputError("it has segments, so no one 'fcp'; give its 'duty' or its 'segments'")
    last = stream.curve.pieces[-1]
    plain: dict[str, Any] = {"segments": (), "h": stream.h or last.h}
    if fcp is not None or duty == 0:
        return replace(stream, fcp=0.0, duty=duty, **plain, **ends)
    moved = replace(stream, fcp=0.0, **plain, **ends)
    heats = []
    for name, old, new, at_old in (
        ("supply", stream.supply, moved.supply, 0.0),
        ("target", stream.far_end, moved.far_end, stream.curve.end),
    ):
        least, most = (at_old, at_old) if new == old else stream.curve.heat_range(new)
        if least != most:
            raise InputError(
                f"its '{name}' of {new:g} lies at or past a phase change, which leaves its heat "
                "open; give its 'segments' for this period"
            )
        heats.append(least)
    scale = 1.0 if duty is None else number(duty, "duty", least=0) / (heats[1] - heats[0])
    segments, start = [], moved.supply
    for low, high, piece in stream.curve.between(*heats):
        # Stated temperatures, so that a phase change still ends exactly where it starts.
        end = moved.far_end if high == heats[1] else stream.curve.piece(high).temperature
        if end != start or not piece.slope:
            segments.append(Segment(end, duty=scale * (high - low), h=piece.h))
        start = end
    return replace(stream, segments=tuple(segments), **ends)


@dataclass(frozen=True)
class Deviation:
    """How far one quantity of a stream may move from its nominal value.

    Attributes:
        stream: The stream's name.
        field: "supply", "target", "fcp" or "duty".
        low: The most that it may fall, as a number that is not positive.
        high: The most that it may rise.
    """

    stream: str
    field: str
    low: float
    high: float

    def __post_init__(self) -> None:
        with located(f"uncertainty of {self.stream}"):
            choice(self.field, "field", STREAM_FIELDS)
            store(self, low=number(self.low, self.field), high=number(self.high, self.field))
            if not self.low <= 0 <= self.high:
                raise InputError(
                    f"'{self.field}' takes deviations from the nominal value, such as "
                    f"[-10, 10], not [{self.low:g}, {self.high:g}]"
                )
