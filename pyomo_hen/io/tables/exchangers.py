"""A table of a plant's exchangers: its existing units, and their order on each stream."""

import math
import re
from itertools import groupby
from typing import Any, NamedTuple

from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.existing import ExistingUnit
from pyomo_hen.core.paths import addresses
from pyomo_hen.core.streams import KINDS, Stream, Utility
from pyomo_hen.io.tables.headers import names_an_area
from pyomo_hen.io.tables.matches import find_side
from pyomo_hen.io.tables.records import Context, Record

_POSITION = re.compile(r"(\d{1,4})(?:\.0)?\s*(?:([a-z])\s*\.?(\d{1,4})?)?")
_SAME = 1.01  # K: data sheets round to whole degrees
_OVERLAP = 0.5  # of their changes: two units that share more of a range are side by side
_MISFIT = 0.02  # of a duty
_FAR = 3.0  # K


class _Row(NamedTuple):
    record: Record
    fields: dict[str, Any]
    ends: dict[str, tuple[float | None, float | None]]  # by kind: the inlet and the outlet


def read_exchangers(
    records: list[Record], sides: dict[str, Stream | Utility], context: Context
) -> dict[str, Any]:
    """The `existing` and the `paths` of a problem."""
    rows: dict[str, _Row] = {}
    for table in {id(record.table): record.table for record in records}.values():
        for column in () if table.has("installed") else table.columns:
            if names_an_area(column.title):
                raise InputError(
                    f"{table.sheet.label}: '{column.title}' is not known to be each exchanger's "
                    "whole area; if it is, head it 'Area (m2)', and else rename it"
                )
    for record in records:
        with located(record.place):
            row = _row(record, sides)
            if rows.setdefault(row.fields["name"], row) is not row:
                raise InputError(f"'{row.fields['name']}' is listed twice; rename or remove one")
    streams = [side for side in sides.values() if isinstance(side, Stream)]
    paths = {
        s.name: _path(
            s, [row for row in rows.values() if row.fields[str(s.kind)] == s.name], sides, context
        )
        for s in streams
    }
    split = {(s, name) for s, path in paths.items() for name, at in addresses(path) if len(at) > 1}
    existing = []
    for row in rows.values():
        with located(row.record.place):
            _use_temperatures(row, sides, split, context)
            existing.append(ExistingUnit(**row.fields))
    for stream in streams:
        _compare_inlets(stream, paths[stream.name], rows, context)
    return {"existing": existing, "paths": paths}


def _row(record: Record, sides: dict[str, Stream | Utility]) -> _Row:
    fields: dict[str, Any] = {"name": record.text("name", "id", "description")}
    for key in ("name", *KINDS):
        if not (fields[key] if key == "name" else record.filled(key)):
            raise InputError(f"the exchanger's '{key}' is missing; fill it in")
    for kind in KINDS:
        side = find_side(sides, record.text(kind) or "")
        if side.kind != kind:
            raise InputError(f"{side.name} is {side.kind}, but stands under '{kind}'; correct it")
        fields[kind] = side.name
    fields |= record.values("u", "duty", "emat", "shells", "hot_fraction", "cold_fraction")
    ends = {kind: (record.value(f"{kind}_in"), record.value(f"{kind}_out")) for kind in KINDS}
    return _Row(record, fields | {"area": record.value("installed")}, ends)


def _path(stream: Stream, rows: list[_Row], sides: dict, context: Context) -> tuple:
    kind = str(stream.kind)
    positions = [row.record.text(f"{kind}_position") for row in rows]
    if len(rows) < 2:
        return tuple(row.fields["name"] for row in rows)
    if all(positions):
        return _by_positions(rows, [str(position) for position in positions])
    inlets = [row.ends[kind][0] for row in rows]
    if not any(positions) and None not in inlets and all(p.slope for p in stream.curve.pieces):
        return _by_temperatures(stream, rows)
    other = "cold" if stream.is_hot else "hot"
    served = [row for row in rows if isinstance(sides[row.fields[other]], Utility)]
    unplaced = [row for row, position in zip(rows, positions, strict=True) if not position]
    if len(served) == 1 and (unplaced == served or (len(rows) == 2 and len(unplaced) == 2)):
        context.note("a heater or cooler with no position is taken to be at the end of its stream")
        rest = [row for row in rows if row is not served[0]]
        return (*_path(stream, rest, sides, context), served[0].fields["name"])
    raise InputError(
        f"{unplaced[0].record.place}: the order of the units on {stream.name} is not given; number "
        f"them from its supply in a column '{kind.title()} position', or give each its "
        f"'{kind.title()} in' temperature"
    )


def _by_positions(rows: list[_Row], positions: list[str]) -> tuple:
    """Units with one number are side by side. In 2a1, 2a2 and 2b, the first two share a branch."""
    places: list[tuple] = []
    for row, position in zip(rows, positions, strict=True):
        if not (found := _POSITION.fullmatch(position.casefold().strip())):
            raise InputError(
                f"{row.record.place}: '{position}' is no position; write 1, 2 and so on from the "
                "supply, and for the branches of a split 2a, 2b, or 2a1, 2a2, 2b"
            )
        branch = found[2] or f"~{row.record.row:09}"
        place = int(found[1]), branch, int(found[3] or 0)
        if any(place == other[:3] for other in places):
            raise InputError(f"{row.record.place}: another unit is at '{position}'; number them")
        places.append((*place, row.fields["name"]))
    path = []
    for _, step in groupby(sorted(places), lambda place: place[0]):
        path.append([[p[3] for p in own] for _, own in groupby(step, lambda place: place[1])])
    return _steps(path)


def _by_temperatures(stream: Stream, rows: list[_Row]) -> tuple:
    """Units that start at about one temperature are side by side."""
    kind, path = str(stream.kind), list[list[list[_Row]]]()

    def depths(row: _Row) -> tuple[float, float]:
        inlet, outlet = (math.inf if t is None else abs(t - stream.supply) for t in row.ends[kind])
        return inlet, outlet

    def is_beside(row: _Row, other: _Row) -> bool:
        (start, end), (first, last) = depths(row), depths(other)
        change = min(end - start, last - first)
        return start - first < (_SAME if math.isinf(max(end, last)) else _OVERLAP * change)

    for row in sorted(rows, key=depths):
        split = path[-1] if path else []
        ends = [depths(branch[-1])[1] for branch in split]
        follows = [
            b for b, end in zip(split, ends, strict=True) if abs(end - depths(row)[0]) < _SAME
        ]
        if follows and _FAR < max(ends) - min(ends) < math.inf:
            follows[0].append(row)
        elif split and is_beside(row, split[0][0]):
            split.append([row])
        else:
            path.append([[row]])
    return _steps([[[row.fields["name"] for row in own] for own in split] for split in path])


def _steps(splits: list[list[list[str]]]) -> tuple:
    steps: list = []
    for split in splits:
        steps += split[0] if len(split) == 1 else [tuple(map(tuple, split))]
    return tuple(steps)


def _heat(side: Stream | Utility, ends: tuple[float | None, float | None]) -> float | None:
    """The kW that a stream's whole flow gives between two temperatures, if they tell."""
    if not isinstance(side, Stream) or ends[0] is None or ends[1] is None:
        return None
    (start, latest), (end, last) = (side.curve.heat_range(each) for each in ends)  # type: ignore[arg-type]
    if start == latest and end == last and end < start:
        raise InputError(
            f"{side.kind} stream {side.name} cannot go from {ends[0]:g} to {ends[1]:g}; swap them"
        )
    return end - start if start == latest and end == last else None


def _use_temperatures(row: _Row, sides: dict, split: set, context: Context) -> None:
    """They give the duty of a unit that takes a stream's whole flow, and else its share."""
    fields, name = row.fields, row.fields["name"]
    heats = {kind: _heat(sides[fields[kind]], row.ends[kind]) for kind in KINDS}
    duties = {}
    for kind, heat in heats.items():
        share = fields.get(f"{kind}_fraction", None if (fields[kind], name) in split else 1.0)
        if heat is not None and share is not None:
            duties[fields[kind]] = heat * share
    if duties:
        duty = fields.setdefault("duty", sum(duties.values()) / len(duties))
        if any(abs(own - duty) > _MISFIT * duty for own in duties.values()):
            each = " and ".join(f"{own:,.1f} kW on {side}" for side, own in duties.items())
            context.note(f"the temperatures of {name} give {each}; {duty:,.1f} kW is used")
    elif "duty" not in fields and any(heats.values()):
        context.note(
            f"the temperatures of {name} give no duty, as it is on a branch; give its Duty, or its "
            "Hot fraction or Cold fraction"
        )
    for kind, heat in heats.items():
        if heat and fields.get("duty") and (fields[kind], name) in split:
            fields.setdefault(f"{kind}_fraction", min(fields["duty"] / heat, 1.0))


def _compare_inlets(stream: Stream, path: tuple, rows: dict[str, _Row], context: Context) -> None:
    """A stated inlet that the duties before it do not give shows a wrong order, or a wrong duty."""
    heat = 0.0
    for step in path:
        names = [step] if isinstance(step, str) else [name for name, _ in addresses(step)]
        inlet = rows[names[0]].ends[str(stream.kind)][0]
        if inlet is not None and abs(inlet - stream.after(heat)) > _FAR:
            context.note(
                f"{names[0]} takes {stream.name} at {inlet:g}, but the duties before it give "
                f"{stream.after(heat):.1f}; check those, and its place"
            )
            return
        if None in (duties := [rows[name].fields.get("duty") for name in names]):
            return
        heat += sum(duties)  # type: ignore[arg-type]
