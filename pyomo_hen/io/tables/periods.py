"""Operating periods: a sheet or file for each, or a Period column."""

import re
from collections import defaultdict
from dataclasses import replace

from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.periods import STREAM_FIELDS, Change, Period
from pyomo_hen.core.streams import Stream
from pyomo_hen.io.tables.records import Context, Record
from pyomo_hen.io.tables.sides import Entry, read_sides

_PERIOD = re.compile(
    r"(?<![a-z])(period|season|scenario|summer|winter|spring|autumn|nominal)(?![a-z])", re.I
)


def read_periods(records: list[Record], context: Context) -> tuple[list[Entry], dict]:
    """The nominal streams and utilities, and the problem's fields for the other periods."""
    titles = {r.table.sheet.title for r in records if _PERIOD.search(r.table.sheet.title)}
    groups: dict[str | None, list[Record]] = defaultdict(list)
    for record in records:
        title = record.table.sheet.title
        name = record.text("period") or (title if title in titles and len(titles) > 1 else None)
        groups[name].append(record)
    shared = groups.pop(None, [])
    if len(groups) < 2:
        _refuse_twins(records)
        return read_sides(records), {}
    (first, nominal), *others = (
        (str(name), read_sides(group + [r for r in shared if r in r.table.records]))
        for name, group in groups.items()
    )
    weights = [_weight(group) for group in groups.values()]
    if None in weights and any(weight is not None for weight in weights):
        raise InputError("only some periods have a 'weight'; give one to all, or to none")
    context.note(
        f"{', '.join(map(str, groups))} are read as operating periods"
        f"{' of equal weight' * (None in weights)}; {first} is the nominal one"
    )
    shares = [1.0 if weight is None else weight for weight in weights]
    periods = [
        Period(name, _changes(nominal, entries, first, name), share)
        for (name, entries), share in zip(others, shares[1:], strict=True)
    ]
    return nominal, {"periods": periods, "nominal_weight": shares[0]}


def _weight(records: list[Record]) -> float | None:
    weights = set()
    for record in records:
        with located(record.place):
            weights |= set(record.values("weight").values())
            if len(weights) > 1:
                raise InputError("its 'weight' differs from the rest of its period; give one")
    return weights.pop() if weights else None


def _changes(nominal: list[Entry], entries: list[Entry], first: str, name: str) -> tuple:
    before = {entry.side.name: entry.side for entry in nominal}
    now = {entry.side.name for entry in entries}
    for entry in nominal:
        if isinstance(entry.side, Stream) and entry.side.name not in now:
            raise InputError(
                f"{entry.record.place}: stream {entry.side.name} is missing in {name}; "
                "every period needs every stream"
            )
    changes = []
    for entry in entries:
        side, old = entry.side, before.get(entry.side.name)
        with located(f"{entry.record.place}: {side.name}"):
            if old is None or type(old) is not type(side):
                raise InputError(f"it is missing in {first}; every period needs it")
            if isinstance(side, Stream):
                varied = {field: getattr(side, field) for field in STREAM_FIELDS}
                changes += [
                    Change(side.name, field, value)
                    for field, value in varied.items()
                    if value is not None and value != getattr(old, field)
                ]
                old = replace(old, **varied) if old.kind == side.kind else old
            for field, value in vars(side).items():
                if value is not None and value != getattr(old, field):
                    raise InputError(
                        f"'{field}' differs from {first}, but only streams' temperatures and "
                        "flows may vary between periods; make it the same"
                    )
    return tuple(changes)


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
