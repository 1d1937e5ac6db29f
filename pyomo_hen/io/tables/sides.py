"""Rows as streams and utilities."""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from pyomo_hen.core.errors import InputError, located, number
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.io.tables.headers import Role, role_of, squeeze
from pyomo_hen.io.tables.measures import tidy
from pyomo_hen.io.tables.records import Record, listing
from pyomo_hen.io.tables.segments import Row, stream_of, streams_rows

_ROUNDING = 0.01  # how far a rounded duty may be from FCp times the change in temperature
_NOT_HEAT = re.compile("electric|power|work")


@dataclass
class Entry:
    """A stream or utility, and the rows that it came from."""

    side: Stream | Utility
    records: list[Record]

    @property
    def record(self) -> Record:
        return self.records[0]


def read_sides(records: list[Record]) -> list[Entry]:
    """The streams and utilities of one period, each with a name of its own."""
    context = records[0].table.context
    entries: list[Entry] = []
    rows: list[Row] = []
    negative: set[Row] = set()
    for record in records:
        name = record.text("name", "description", "id") or "?"
        with located(record.place):
            role = _role(record)
            if role is None:
                context.note(f"{record.place}: not used, as it is not heat")
                record.table.records.remove(record)
                continue
            with located(f"{'utility' if role.utility else 'stream'} {name}"):
                fields = _utility(record) if role.utility else _stream(record, rows[-1:])
                fields |= _contribution(record, role)
            if role.utility:
                entries += [Entry(u, [record]) for u in _utilities(record, name, role.kind, fields)]
                continue
        rows.append(Row(record, name, role.kind, fields))
        if fields.get("duty", 0) < 0:
            fields["duty"] *= -1
            negative.add(rows[-1])
    signs = {}
    for run in streams_rows(rows, context.join_segments):
        entries.append(entry := Entry(stream_of(run), [row.record for row in run]))
        for row in (row for row in run if row.fields.get("duty")):
            signs[entry.side.kind, row in negative] = f"{row.record.place}: stream {run[0].name}"
    for (kind, is_negative), where in signs.items():
        # A sign may tell hot from cold. Any other negative duty is a slip.
        other = "cold" if kind == "hot" else "hot"
        if is_negative and ((kind, False) in signs or (other, True) in signs):
            raise InputError(f"{where}: 'duty' is negative; make it positive")
        if is_negative:
            context.note(f"the minus sign on {kind} streams' duties is dropped")
    _note_totals(entries)
    order = {record: position for position, record in enumerate(records)}
    entries.sort(key=lambda entry: min(map(order.__getitem__, entry.records)))
    _name(entries)
    return entries


def _note_totals(entries: list[Entry]) -> None:
    """A row that sums up a stream's segments would count their heat twice."""
    streams = [(entry, entry.side) for entry in entries if isinstance(entry.side, Stream)]
    for joined in (stream for _, stream in streams if stream.segments):
        for entry, lone in streams:
            is_alike = (lone.supply, lone.target) == (joined.supply, joined.target)
            if (
                is_alike
                and not lone.segments
                and math.isclose(lone.load, joined.load, rel_tol=_ROUNDING)
            ):
                entry.record.table.context.note(
                    f"{entry.record.place}: it has the ends and heat of all of '{joined.name}', "
                    "and is read as a further stream; if it is their total, delete it"
                )


def _contribution(record: Record, role: Role) -> dict[str, float]:
    """One that turns out not to count must raise no error: see `settle_emat`."""
    if not record.table.context.contributions:
        return {}
    share = record.peek("contribution") if role.utility else record.value("contribution")
    return {} if share is None or (role.utility and share < 0) else {"dt_contribution": share}


def _role(record: Record) -> Role | None:
    stated = record.text("kind")
    role = role_of(stated) if stated else record.section
    if role is None:
        if _NOT_HEAT.match(squeeze(stated)):
            return None
        raise InputError(
            f"the type '{stated}' is unknown; use hot, cold, hot utility or cold utility"
        )
    table = record.table
    titles = [squeeze(column.title) for column in table.columns if column.field == "name"]
    headed = any("utilit" in title and "stream" not in title for title in titles)
    flows = record.gives("fcp") or record.gives("duty") or record.gives("flow")
    sheet = squeeze(table.sheet.title)
    titled = "utilit" in sheet and "stream" not in sheet and not table.has("fcp", "flow")
    free = record.filled("price") and not table.has("fcp", "duty", "flow")
    hinted = bool(record.gives("price") or free or titled)
    apart = sheet in ("utilities", "utility", "utilitydata") and table.has("price")
    utility = role.utility or record.section.utility or headed or apart or (hinted and not flows)
    return Role(role.kind, utility)


def _temperatures(record: Record, **implied: float) -> dict[str, Any]:
    fields = implied | record.values("supply", "target", "h")
    for name in ("supply", "target"):
        if name not in fields:
            raise InputError(f"'{name}' is missing; fill in its temperature")
    return fields


def _is_off(record: Record) -> bool:
    flows = ["fcp", "duty"]
    if record.filled("cp") or not record.gives("flow"):
        flows.append("flow")
    return any(map(record.filled, flows)) and not any(map(record.gives, flows))


def _stream(record: Record, last: list[Row]) -> dict[str, Any]:
    """Its fields. Without a name and a supply, it starts where the `last` row ends, if above it."""
    implied = {}
    if last and last[0].record is record.above and record.lacks_name:
        implied["supply"] = last[0].ends[1]
    if _is_off(record):  # then it needs no temperatures
        record.values("fcp", "duty", "flow", "cp")
        if record.filled("supply") and record.filled("target"):
            return _temperatures(record) | record.values("limit") | {"fcp": 0.0}
        level = implied.get("supply", 0.0)
        return {"supply": level, "target": level, "fcp": 0.0} | record.values("h")
    fields = _temperatures(record, **implied) | record.values("limit")
    supply, target = fields["supply"], fields["target"]
    if supply == target and record.gives("duty"):
        return fields | record.values("duty")
    fields |= record.values(*(name for name in ("fcp", "duty") if record.gives(name)))
    if not fields.keys() & {"fcp", "duty"} and record.filled("flow") and record.filled("cp"):
        flow, cp = (number(record.value(name), name, above=0) for name in ("flow", "cp"))
        fields["fcp"] = tidy(flow * cp)
    if not fields.keys() & {"fcp", "duty"}:
        if record.table.has("fcp", "duty", "cp"):
            raise InputError("'fcp' is missing; give FCp or a duty, or mark the row as a utility")
        unknown = [f"'{c.title}'" for c in record.table.columns if c.title and not c.field]
        hint = f" ({listing('column', unknown)} not understood)" if unknown else ""
        raise InputError(f"no column gives 'fcp' or 'duty'{hint}; head one FCp or Duty")
    if "fcp" in fields and "duty" in fields and not isinstance(target, list):
        duty = abs(fields["fcp"] * (supply - target))
        if math.isclose(duty, abs(fields["duty"]), rel_tol=_ROUNDING):
            del fields["duty"]
            label = record.table.sheet.label
            record.table.context.note(f"{label}: FCp is used; the duties agree with it within 1%")
    return fields


def _utility(record: Record) -> dict[str, Any]:
    if record.filled("supply") and not record.filled("target"):
        record.table.context.note(f"{record.place}: no target, so it stays at its supply")
        fields = record.values("supply", "h")
        fields["target"] = fields["supply"]
    else:
        fields = _temperatures(record)
    if isinstance(fields["target"], list):
        raise InputError("its 'target' cannot be a range; give one temperature")
    return fields | record.values("price", "impact", "min_load", "max_load")


def _utilities(record: Record, name: str, kind: str | None, fields: dict) -> list[Utility]:
    low, high = sorted((fields["supply"], fields["target"]))
    note = record.table.context.note
    if kind == "both":
        note(
            f"{record.place}: {name} can heat and cool, so it became '{name} (hot)' and "
            f"'{name} (cold)', each bought at its price (--price changes one)"
        )
        return [
            Utility(f"{name} (hot)", "hot", **fields | {"supply": high, "target": low}),
            Utility(f"{name} (cold)", "cold", **fields | {"supply": low, "target": high}),
        ]
    if kind is None and low < high:
        kind = "hot" if fields["supply"] == high else "cold"
    if kind is None:
        named = role_of(name.rstrip("0123456789"))
        kind = named.kind if named else "hot" if squeeze(name).endswith("steam") else None
        if kind is None:
            raise InputError(f"utility {name}: 'kind' is missing; add a Type column: hot or cold")
        note(f"{record.place}: {name} is taken as a {kind} utility, by its name")
    return [Utility(name, kind, **fields)]


def _name(entries: list[Entry]) -> None:
    """Number the names that repeat, and name the rows without one H1, C1, HU1, ..."""
    counts = Counter(entry.side.name for entry in entries)
    taken = set(counts)
    last: Counter = Counter()
    for entry in entries:
        side, note = entry.side, entry.record.table.context.note
        if side.name == "?":
            stem = str(side.kind)[0].upper() + "U" * isinstance(side, Utility)
            note("rows without a name are called H1, C1, HU1, CU1 and so on")
        elif counts[side.name] > 1:
            stem = f"{side.name} #"
            note(f"the name '{side.name}' is used {counts[side.name]} times, so it is numbered")
        else:
            continue
        last[stem] += 1
        while f"{stem}{last[stem]}" in taken:
            last[stem] += 1
        taken.add(f"{stem}{last[stem]}")
        entry.side = replace(side, name=f"{stem}{last[stem]}")
