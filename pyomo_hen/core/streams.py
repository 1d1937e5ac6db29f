"""Process streams and utilities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import accumulate

from pyomo_hen.core.curves import Curve, Piece
from pyomo_hen.core.errors import (
    InputError,
    choice,
    located,
    number,
    suggestion,
    text,
    whole_number,
)
from pyomo_hen.core.records import store, store_numbers

MAX_SEGMENTS = 200
KINDS = ("hot", "cold")


@dataclass(frozen=True)
class Segment:
    """A straight part of a stream. One that ends where it starts changes phase, and needs `duty`.

    Attributes:
        to: The temperature at which it ends.
        duty: Its heat in kW; or give `fcp`.
        fcp: Its flow times heat capacity, in kW/K.
        h: Its film coefficient in kW/m2/K, if that is not the stream's.
    """

    to: float
    duty: float | None = None
    fcp: float | None = None
    h: float | None = None

    def __post_init__(self) -> None:
        store(self, to=number(self.to, "to"))
        store_numbers(self, "duty", "fcp", "h", above=0)


@dataclass(frozen=True)
class Stream:
    """A process stream to heat or cool: a curve of temperature against heat.

    Give one of `fcp`, `duty` and `segments`. A stream with `supply == target` changes phase, and
    needs `duty` and `kind`. With an `fcp` of 0 it does not run, as in a period that shuts it off.

    Attributes:
        name: What results call it.
        supply: The temperature at which it starts.
        target: The temperature at which it ends, or (low, high) to leave that free.
        h: Its film coefficient, in kW/m2/K.
        fcp: Its flow times heat capacity, in kW/K. None for a phase change, and with segments.
        duty: Its heat in kW. Once made, it is set only for a phase change: see `load`.
        kind: "hot" or "cold". Once made, it is always set.
        segments: In flow order, Segments or dicts with their keys. The last ends at the target,
            or at the far end of its range.
        dt_contribution: Its share of a unit's least approach, in K. By default half of EMAT.
        limit: The hottest that any branch of a cold stream may get, or the coldest for a hot one.
    """

    name: str
    supply: float
    target: float | tuple[float, float]
    h: float | None = None
    fcp: float | None = None
    duty: float | None = None
    kind: str | None = None
    segments: tuple[Segment, ...] = ()
    dt_contribution: float | None = None
    limit: float | None = None

    def __post_init__(self) -> None:
        with located(f"stream {self.name}"):
            text(self.name, "name")
            store(self, supply=number(self.supply, "supply"), target=_outlet(self.target))
            store_numbers(self, "fcp", "duty", "limit")
            store_numbers(self, "h", *(n for n in ("fcp", "duty") if getattr(self, n)), above=0)
            store_numbers(self, "dt_contribution", least=0)
            self._derive_kind()
            self._derive_segments()
            self._derive_flow()
            self._check_limit()

    def _derive_kind(self) -> None:
        low, high = self.target_range
        if self.kind is not None:
            choice(self.kind, "kind", KINDS)
        if low < self.supply < high:
            raise InputError("'target' range holds the supply; keep it on one side")
        if self.changes_phase:
            if self.kind is None:
                raise InputError(
                    "'supply' equals 'target', a phase change, so it needs 'kind' "
                    "(hot or cold) and 'duty'"
                )
            return
        kind = "hot" if low < self.supply else "cold"
        if self.kind not in (None, kind):
            raise InputError(
                f"'kind' is {self.kind}, but 'supply' and 'target' make it {kind}; correct one"
            )
        store(self, kind=kind)

    def _derive_segments(self) -> None:
        segments, start = as_segments(self.segments), self.supply
        for position, segment in enumerate(segments, 1):
            with located(f"segment {position}"):
                if segment.to != start and (segment.to < start) != self.is_hot:
                    raise InputError(
                        f"a {self.kind} stream cannot go from {start:g} 'to' {segment.to:g}; "
                        "list the segments in flow order"
                    )
                _heat_of(segment, start)
            start = segment.to
        store(self, segments=segments)
        if not segments:
            return
        if self.fcp is not None or self.duty is not None:
            raise InputError("its 'segments' give its heat; leave out its own 'fcp' and 'duty'")
        if start != (end := self.far_end):
            raise InputError(f"its last segment ends at {start:g}, not at the 'target' of {end:g}")
        if len(segments) == 1:  # that is a straight stream
            fcp = (
                _heat_of(segment, self.supply) / abs(end - self.supply) if end != self.supply else 0
            )
            flow = {"fcp": segment.fcp or fcp} if fcp else {"duty": segment.duty}
            store(self, segments=(), h=segment.h or self.h, **flow)
        elif self.changes_phase:
            raise InputError("its 'segments' are all at one temperature; give one 'duty' instead")

    def _derive_flow(self) -> None:
        if self.segments:
            return
        if self.changes_phase:
            if self.fcp == 0 and not self.duty:
                store(self, fcp=None, duty=0.0)
            if self.duty is None or self.fcp is not None:
                raise InputError("a phase change needs 'duty' in kW, and no 'fcp'")
            return
        if self.duty is None:
            if self.fcp is None:
                raise InputError("'fcp' is missing; give 'fcp' in kW/K or 'duty' in kW")
            return
        if isinstance(self.target, tuple) and self.duty:
            raise InputError("a 'target' range leaves the duty open; give 'fcp', not 'duty'")
        store(self, fcp=_fcp_of(self.duty, self.fcp, abs(self.supply - self.far_end)), duty=None)

    def _check_limit(self) -> None:
        end = self.far_end
        if self.limit is not None and (self.limit > end if self.is_hot else self.limit < end):
            raise InputError(
                f"its 'limit' of {self.limit:g} keeps it from its 'target' of {end:g}; "
                f"{'lower' if self.is_hot else 'raise'} the limit, or ease the target"
            )

    @property
    def is_hot(self) -> bool:
        """Whether it gives heat."""
        return self.kind == "hot"

    @property
    def target_range(self) -> tuple[float, float]:
        """The lowest and highest outlet temperature."""
        return self.target if isinstance(self.target, tuple) else (self.target, self.target)

    @property
    def far_end(self) -> float:
        """The target, or the end of its range that is furthest from the supply."""
        return self.target_range[not self.is_hot]

    @property
    def is_off(self) -> bool:
        """Whether it does not run."""
        return self.fcp == 0 or self.duty == 0

    @property
    def changes_phase(self) -> bool:
        """Whether it keeps one temperature throughout."""
        return self.target_range == (self.supply, self.supply)

    @property
    def slope(self) -> float:
        """Kelvin of change per kW: 1 / FCp, and 0 for a phase change. Not with segments."""
        if self.segments:
            raise InputError(f"stream {self.name} has segments, but one FCp is needed here")
        return 1 / self.fcp if self.fcp else 0.0

    @cached_property
    def curve(self) -> Curve:
        """Its temperature against the heat exchanged since its supply."""
        sign = -1 if self.is_hot else 1
        if not self.segments:
            return Curve([Piece(0.0, self.supply, sign * self.slope, self.h)])
        starts = [self.supply, *(segment.to for segment in self.segments)]
        heats = list(map(_heat_of, self.segments, starts))
        parts = zip(self.segments, starts, heats, accumulate(heats, initial=0.0), strict=False)
        pieces = [Piece(at, t, (s.to - t) / heat, s.h or self.h) for s, t, heat, at in parts]
        return Curve(pieces, sum(heats))

    @property
    def load_range(self) -> tuple[float, float]:
        """The least and most heat, in kW, that the stream exchanges."""
        if self.duty is not None:
            return self.duty, self.duty
        if self.segments:
            near, far = self.target_range[:: -1 if self.is_hot else 1]
            return self.curve.heat_range(near)[0] if near != far else self.curve.end, self.curve.end
        least, most = sorted(abs(self.supply - t) * (self.fcp or 0) for t in self.target_range)
        return least, most

    @property
    def load(self) -> float:
        """The heat, in kW, that the stream must exchange."""
        return self.load_range[0]

    @property
    def reach(self) -> float:
        """The most heat along its curve for any branch: at its `limit`, or where it has run dry."""
        last = self.curve.pieces[-1]
        if not last.slope:
            return self.load_range[1]
        if self.limit is None:
            return math.inf
        return max(last.heat + (self.limit - last.temperature) / last.slope, self.load_range[1])

    def after(self, heat: float, start: float | None = None) -> float:
        """The temperature after exchanging `heat` kW, from `start` or else the supply."""
        if start is None:
            return self.curve.temperature(heat)
        return start + heat * (-self.slope if self.is_hot else self.slope)


def as_segments(given: object) -> tuple[Segment, ...]:
    if not isinstance(given, list | tuple):
        raise InputError("'segments' must be a list, with one table for each segment")
    whole_number(len(given), "number of segments", 0, MAX_SEGMENTS)
    segments = []
    for position, each in enumerate(given, 1):
        with located(f"segment {position}"):
            segments.append(_segment(each))
    return tuple(segments)


def _segment(given: object) -> Segment:
    if not isinstance(given, Mapping):
        if not isinstance(given, Segment):
            raise InputError(f"expected a table such as {{ to = 80, fcp = 12 }}, not {given!r:.40}")
        return given
    for key in given:
        if key not in (known := [field.name for field in fields(Segment)]):
            raise InputError(f"unknown key '{key}'; {suggestion(key, known)}")
    if given.get("to") is None:
        raise InputError("'to' is missing; give the temperature at which it ends")
    return Segment(**given)


def _heat_of(segment: Segment, start: float) -> float:
    change = abs(segment.to - start)
    if not change and (segment.duty is None or segment.fcp is not None):
        raise InputError("it ends where it starts, a phase change, so it needs 'duty' and no 'fcp'")
    if segment.duty is None:
        if segment.fcp is None:
            raise InputError("'fcp' is missing; give 'fcp' in kW/K or 'duty' in kW")
        return segment.fcp * change
    if change:
        _fcp_of(segment.duty, segment.fcp, change)
    return segment.duty


def _fcp_of(duty: float, stated: float | None, change: float) -> float:
    fcp = duty / change
    if stated is not None and not math.isclose(fcp, stated, rel_tol=1e-6):
        raise InputError(f"'duty' means an fcp of {fcp:g}, but 'fcp' is {stated:g}; keep one")
    return stated or fcp


def _outlet(target: object) -> float | tuple[float, float]:
    if not isinstance(target, list | tuple):
        return number(target, "target")
    ends = [number(end, "target") for end in target]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"a 'target' range is [low, high], not {ends}")
    return ends[0] if ends[0] == ends[1] else (ends[0], ends[1])


@dataclass(frozen=True)
class Utility:
    """A source or sink of heat. Every unit takes it from `supply` to `target`.

    Attributes:
        name: What results call it.
        kind: "hot" or "cold".
        supply: The temperature at which it enters a unit.
        target: The temperature at which it leaves.
        h: Its film coefficient, in kW/m2/K.
        price: Its cost per kW-year. A negative one is a credit, as for raising steam.
        impact: Its environmental impact per kJ.
        min_load: The least kW to use, in each period.
        max_load: The most kW to use, in each period.
        dt_contribution: Its share of a unit's least approach, in K. By default half of EMAT.
    """

    name: str
    kind: str
    supply: float
    target: float
    h: float | None = None
    price: float | None = None
    impact: float | None = None
    min_load: float | None = None
    max_load: float | None = None
    dt_contribution: float | None = None

    def __post_init__(self) -> None:
        with located(f"utility {self.name}"):
            text(self.name, "name")
            choice(self.kind, "kind", KINDS)
            store(self, supply=number(self.supply, "supply"), target=number(self.target, "target"))
            store_numbers(self, "h", above=0)
            store_numbers(self, "price")
            store_numbers(self, "impact", "min_load", "max_load", "dt_contribution", least=0)
            if self.supply != self.target and (self.supply > self.target) != self.is_hot:
                raise InputError(
                    f"a {self.kind} utility cannot go from 'supply' {self.supply:g} to "
                    f"'target' {self.target:g}; swap them or change 'kind'"
                )
            if self.load_range[0] > self.load_range[1]:
                raise InputError("'min_load' is above 'max_load'; correct one")

    @property
    def is_hot(self) -> bool:
        """Whether it gives heat."""
        return self.kind == "hot"

    @cached_property
    def curve(self) -> Curve:
        """Its temperature against the share of a unit's duty, from 0 to 1."""
        return Curve([Piece(0.0, self.supply, self.target - self.supply, self.h)])

    @property
    def load_range(self) -> tuple[float, float]:
        """The least and most total load, in kW."""
        return self.min_load or 0.0, math.inf if self.max_load is None else self.max_load
