"""Operating periods: a sheet or file for each, or a Period column."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.periods import PERIOD_FIELDS, STREAM_FIELDS, Change, Period
from pyomo_hen.core.streams import Segment, Stream
from pyomo_hen.io.tables.records import Context, Record
from pyomo_hen.io.tables.segments import JOIN_FLAG, may_continue
from pyomo_hen.io.tables.sides import Entry, read_sides

_PERIOD = re.compile(
    r"(?<![a-z])(period|season|scenario|summer|winter|spring|autumn|nominal)(?![a-z])", re.I
)


class TabledPeriod(NamedTuple):
    name: str
    weight: float
    entries: list[Entry]


def read_periods(records: list[Record], context: Context) -> list[TabledPeriod]:
    """Each period's streams and utilities, the nominal one first."""
    titles = {r.table.sheet.title for r in records if _PERIOD.search(r.table.sheet.title)}
    groups: dict[str | None, list[Record]] = defaultdict(list)
    name = None
    for record in records:
        title = record.table.sheet.title
        if record.filled("period") or not may_continue(record):
            name = record.text("period") or (title if title in titles and len(titles) > 1 else None)
        groups[name].append(record)
    shared = groups.pop(None, [])
    if len(groups) < 2:
        _refuse_twins(records)
        return [TabledPeriod("nominal", 1.0, read_sides(records))]
    sides = [read_sides(g + [r for r in shared if r in r.table.records]) for g in groups.values()]
    weights = [_weight(group) for group in groups.values()]
    if None in weights and any(weight is not None for weight in weights):
        raise InputError("only some periods have a 'weight'; give one to all, or to none")
    context.note(
        f"{', '.join(map(str, groups))} are read as operating periods"
        f"{' of equal weight' * (None in weights)}; {next(iter(groups))} is the nominal one"
    )
    shares = [1.0 if weight is None else weight for weight in weights]
    return list(map(TabledPeriod, map(str, groups), shares, sides))


def compare_periods(periods: list[TabledPeriod], context: Context) -> tuple[list[Entry], dict]:
    """The nominal streams and utilities, and the problem's fields for the other periods."""
    nominal, *others = periods
    for entry in nominal.entries:
        if isinstance(entry.side, Stream) and entry.side.is_off:
            entry.side = _when_off(entry, others)
    for period in periods:
        if idle := [e.side.name for e in period.entries if getattr(e.side, "is_off", False)]:
            context.note(f"not running in {period.name}: {', '.join(idle)}")
    changed = [Period(other.name, _changes(nominal, other), other.weight) for other in others]
    return nominal.entries, {"periods": changed, "nominal_weight": nominal.weight} if others else {}


def _when_off(entry: Entry, others: list[TabledPeriod]) -> Stream:
    """A stream that is off in the nominal period has the data of the first in which it runs."""
    name = entry.side.name
    for side in (other.side for period in others for other in period.entries):
        if isinstance(side, Stream) and side.name == name and not side.is_off:
            off = Period("off", (Change(name, "fcp", 0),)).apply(side)
            has_films = all(piece.h for piece in side.curve.pieces)
            # Its own row comes first, so that a later one that differs is an error.
            own = {key: getattr(entry.side, key) for key in ("limit", "dt_contribution")}
            stated = {key: value for key, value in own.items() if value is not None}
            with located(entry.record.place):
                return replace(off, h=off.h if has_films else entry.side.h, **stated)
    raise InputError(
        f"{entry.record.place}: stream {name}: 'fcp' must be greater than 0"
        f"{' in some period' * bool(others)}; give it an FCp or a duty, or leave the row out"
    )


def _weight(records: list[Record]) -> float | None:
    weights = set()
    for record in records:
        with located(record.place):
            weights |= set(record.values("weight").values())
            if len(weights) > 1:
                raise InputError("its 'weight' differs from the rest of its period; give one")
    return weights.pop() if weights else None


def _changes(nominal: TabledPeriod, period: TabledPeriod) -> tuple[Change, ...]:
    before = {entry.side.name: entry.side for entry in nominal.entries}
    now = {entry.side.name for entry in period.entries}
    for entry in nominal.entries:
        if isinstance(entry.side, Stream) and entry.side.name not in now:
            raise InputError(
                f"{entry.record.place}: stream {entry.side.name} is missing in {period.name}; "
                f"every period needs every stream, with an FCp of 0 if it is off{_or_join(entry)}"
            )
    changes = []
    for entry in period.entries:
        side, old = entry.side, before.get(entry.side.name)
        with located(f"{entry.record.place}: {side.name}"):
            if old is None or type(old) is not type(side):
                raise InputError(
                    f"it is missing in {nominal.name}; every period needs it{_or_join(entry)}"
                )
            varies: tuple[str, ...] = ()
            if isinstance(side, Stream) and isinstance(old, Stream):
                if side.is_off:
                    changes += [] if old.is_off else [Change(side.name, "fcp", 0.0)]
                    continue
                varied = _varied(old, side)
                changes += [Change(side.name, *item) for item in varied.items()]
                varies = (*PERIOD_FIELDS, *["h"] * bool(side.segments or old.segments))
            for field, value in vars(side).items():
                if field not in (*varies, "curve") and value not in (None, getattr(old, field)):
                    raise InputError(
                        f"'{field}' differs from {nominal.name}, but only streams' temperatures "
                        "and flows may vary between periods; make it the same"
                    )
    return tuple(changes)


def _or_join(entry: Entry) -> str:
    """Numbered names differ between periods that cut a stream into more or fewer rows."""
    is_numbered = re.search(r" #\d+$", entry.side.name)
    asked = entry.record.table.context.join_segments
    return f". For rows that are segments, pass {JOIN_FLAG}" * bool(is_numbered and not asked)


def _varied(old: Stream, new: Stream) -> dict[str, Any]:
    """What a period must say to turn one into the other."""
    varied = {field: getattr(new, field) for field in STREAM_FIELDS}
    varied = {k: value for k, value in varied.items() if value not in (None, getattr(old, k))}
    if not (old.segments or new.segments):
        return varied
    # A blank film coefficient is the nominal one, as for a straight stream.
    own = new.segments or (Segment(new.far_end, new.duty, new.fcp),)
    alike = old.segments if len(old.segments) == len(own) else own
    segments = tuple(
        replace(segment, h=None if (h := segment.h or new.h or like.h) == old.h else h)
        for segment, like in zip(own, alike, strict=True)
    )
    ends = {field: varied[field] for field in ("supply", "target") if field in varied}
    return ends | {"segments": segments} if ends or segments != old.segments else {}


def _refuse_twins(records: list[Record]) -> None:
    """Two sheets with the very same streams are alternatives or periods, not one plant."""
    names: dict[str, set] = defaultdict(set)
    for record in records:
        for column in (record.filled("name") or record.filled("description"))[:1]:
            names[record.table.sheet.label].add(str(record.at(column)))
    seen: dict[frozenset, str] = {}
    for label, found in names.items():
        twin = seen.setdefault(frozenset(found), label)
        if twin != label and len(found) > 1:
            raise InputError(
                f"{twin} and {label} list the same streams; read only one (--sheet), call them "
                "'Period 1' and 'Period 2' if they are operating periods, or rename the streams"
            )
