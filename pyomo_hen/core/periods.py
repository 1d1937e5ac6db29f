"""How a plant moves from its nominal point: periods and uncertain ranges."""

from dataclasses import dataclass, replace

from pyomo_hen.core.errors import InputError, choice, located, number, text
from pyomo_hen.core.records import store
from pyomo_hen.core.streams import Stream

STREAM_FIELDS = ("supply", "target", "fcp", "duty")


@dataclass(frozen=True)
class Change:
    """What one quantity of a stream is in a period.

    Attributes:
        stream: The stream's name.
        field: "supply", "target", "fcp" or "duty".
        value: What it is in the period.
    """

    stream: str
    field: str
    value: float | tuple[float, float]

    def __post_init__(self) -> None:
        with located(f"stream {self.stream}"):
            choice(self.field, "field", STREAM_FIELDS)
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
        if fields and stream.segments:
            raise InputError(
                f"stream {stream.name} has segments, which cannot change from period to period; "
                "enter each segment as a stream of its own"
            )
        if "duty" in fields:
            fields.setdefault("fcp", None)
        return replace(stream, **fields) if fields else stream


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
