"""Which rows are the segments of one stream, and the stream that they make."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, permutations
from typing import Any

from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.streams import Segment, Stream
from pyomo_hen.io.tables.headers import squeeze
from pyomo_hen.io.tables.numerals import is_blank
from pyomo_hen.io.tables.records import Record, listing

JOIN_FLAG = "--join-segments (join_segments=True)"
_ZONE = re.compile("(process)?(zone|subsystem|plant|site|section)(name)?")
_SAME_KELVIN = 1e-6  # a spreadsheet's formulas leave noise
_SHARED = {"dt_contribution": "dT contribution", "limit": "limit"}
_MOST_REASONS = 4


@dataclass(eq=False)
class Row:
    """A process stream's row. `fields` are those of a Stream, and `kind` is as stated."""

    record: Record
    name: str
    kind: str | None
    fields: dict[str, Any]

    @property
    def ends(self) -> tuple[float, float]:
        """Its supply and target; of a range, the far end."""
        supply, target = self.fields["supply"], self.fields["target"]
        targets = target if isinstance(target, list) else [target]
        return supply, max(targets, key=lambda end: abs(end - supply), default=supply)

    @property
    def is_flat(self) -> bool:
        return self.ends[0] == self.ends[1]

    @property
    def is_off(self) -> bool:
        return not (self.fields.get("fcp") or self.fields.get("duty"))


Run = list[Row]


def kind_of(run: Run) -> str | None:
    """Hot or cold. A phase change takes it from the rows beside it."""
    moving = ("hot" if row.ends[0] > row.ends[1] else "cold" for row in run if not row.is_flat)
    return next(moving, None) or next((row.kind for row in run if row.kind), None)


def may_continue(record: Record) -> bool:
    """Whether it has no name, and starts where the row above it ends or says not where."""
    if record.above is None or not record.lacks_name:
        return False
    start, end = record.peek("supply"), record.above.peek("target")
    return not record.filled("supply") or _meet(end, start)


def _meet(end: Any, start: Any) -> bool:
    are_numbers = isinstance(end, float) and isinstance(start, float)
    return are_numbers and math.isclose(end, start, rel_tol=0, abs_tol=_SAME_KELVIN)


def _zone(record: Record) -> tuple[str, str]:
    """Its sheet and zone. A blank cell repeats the one above, as a merged one does."""
    titled = (c for c in record.table.columns if _ZONE.fullmatch(squeeze(c.title)))
    column, source = next(titled, None), record
    while column and is_blank(source.at(column)) and source.above:
        source = source.above
    return record.table.sheet.label, str(source.at(column)) if column else ""


def _shared(run: Run, field: str) -> float | None:
    return next((row.fields[field] for row in run if field in row.fields), None)


def _obstacle(run: Run, later: Run) -> str | None:
    """Why `later` cannot go on from `run`; None if it can."""
    last, first = run[-1], later[0]
    before, this = f"row {last.record.row}", f"row {first.record.row}"
    if _zone(last.record) != _zone(first.record):
        return f"{this} is in another zone or sheet than {before}"
    if isinstance(last.fields["target"], list):
        return f"{before} has a free outlet, so {this} cannot follow it"
    if not _meet(end := last.ends[1], start := first.ends[0]):
        return f"{this} starts at {start:g}, but {before} ends at {end:g}"
    if {kind_of(run), kind_of(later)} >= {"hot", "cold"}:
        return f"{this} is {kind_of(later)}, but {before} is {kind_of(run)}"
    if all(row.is_flat for row in run + later) and not all(row.is_off for row in run + later):
        return f"{before} and {this} both keep one temperature"
    for field, words in _SHARED.items():
        if len({_shared(run, field), _shared(later, field)} - {None}) > 1:
            return f"{this} has another {words} than {before}"
    return None


def _chained(runs: list[Run]) -> list[Run]:
    chains: list[Run] = []
    for run in runs:
        if chains and _obstacle(chains[-1], run) is None:
            chains[-1] = chains[-1] + run
        else:
            chains.append(run)
    return chains


def _in_flow_order(runs: list[Run]) -> list[Run]:
    sign = -1 if kind_of([row for run in runs for row in run]) == "hot" else 1
    return sorted(runs, key=lambda run: (sign * run[0].ends[0], sign * run[-1].ends[1]))


def _joined(runs: list[Run]) -> list[Run]:
    """Runs of one name and zone. Where there is a choice, the table's order makes it, or none."""
    if len(chains := _chained(_in_flow_order(runs))) == 1:
        return chains
    chains = _chained(runs)
    starts, ends = [run[0].ends[0] for run in chains], [run[-1].ends[1] for run in chains]
    links = [
        (k, later)
        for k, later in permutations(range(len(chains)), 2)
        if _meet(ends[k], starts[later]) and _obstacle(chains[k], chains[later]) is None
    ]
    leaving, arriving = (Counter(link[side] for link in links) for side in (0, 1))
    following = {k: later for k, later in links if leaving[k] == arriving[later] == 1}
    joined, left = [], dict.fromkeys(range(len(chains)))
    for first in sorted(left, key=lambda k: k in following.values()):
        line: list[Run] = []
        k = first
        while k in left:
            del left[k]
            line, k = [*line, chains[k]], following.get(k, -1)
        joined += _chained(line)
    return joined


def _under_blank_names(rows: list[Row]) -> Iterator[Run]:
    """Each named row, with the rows under it that have no name and go on from it."""
    run: Run = []
    for row in rows:
        record = row.record
        is_under = run and record.above is run[-1].record and not run[0].record.lacks_name
        if is_under and record.lacks_name:
            if (obstacle := _obstacle(run, [row])) is None:
                run.append(row)
                continue
            words = (
                f"{record.place}: it has no name, but is no segment of '{run[0].name}': {obstacle}"
            )
            if kind_of([row]) is None and not row.is_off:  # an error would hide the note
                raise InputError(f"{words}; correct that, or give the row a name and a type")
            record.table.context.note(words)
        if not (record.filled("supply") or row.is_off):  # only a segment may leave it out
            raise InputError(
                f"{record.place}: stream {row.name}: 'supply' is missing; fill in its temperature"
            )
        yield from [run] if run else []
        run = [row]
    yield from [run] if run else []


def streams_rows(rows: list[Row], join: bool) -> list[Run]:
    """The rows of each stream. Those that repeat a name are one only if asked to `join`."""
    runs, chains = list(_under_blank_names(rows)), []
    by_name: dict[str, dict[tuple, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        if run[0].name == "?":
            chains.append(run)
        else:
            by_name[run[0].name][_zone(run[0].record)].append(run)
    for zones in by_name.values():
        own = [chain for listed in zones.values() for chain in _joined(listed)]
        chains += own
        if join:
            _note_apart(own)
    for run in chains if join else runs:
        if len(run) > 1:
            unasked = "; name them all to keep them apart" * (not join)
            _note(run, f"are joined, as the segments of '{run[0].name}'{unasked}")
    for chain in () if join else (chain for chain in chains if chain not in runs):
        _note(
            chain,
            f"of '{chain[0].name}' each start where another ends, but are read as separate "
            f"streams; {JOIN_FLAG} makes them the segments of one",
        )
        _require_kinds([run for run in runs if run[0] in chain])
    return chains if join else runs


def _note(run: Run, words: str) -> None:
    table, rows = run[0].record.table, sorted(row.record.row for row in run)
    table.context.note(f"{table.sheet.label}: {listing('row', rows)} {words}")


def _note_apart(runs: list[Run]) -> None:
    reasons = [
        _obstacle(run, later) or f"more than two rows meet at {later[0].ends[0]:g}"
        for run, later in pairwise(_in_flow_order(runs))
    ]
    if reasons:
        more = "; ..." * (len(reasons) > _MOST_REASONS)
        table = runs[0][0].record.table
        table.context.note(
            f"{table.sheet.label}: '{runs[0][0].name}' stays {len(runs)} streams: "
            f"{'; '.join(reasons[:_MOST_REASONS])}{more}"
        )


def _require_kinds(runs: list[Run]) -> None:
    """An error hides the notes, so it must name the flag itself."""
    for run in runs:
        if kind_of(run) is None and not run[0].is_off:
            raise InputError(
                f"{run[0].record.place}: stream {run[0].name}: 'supply' equals 'target', a phase "
                f"change, so it needs 'kind' (hot or cold); or pass {JOIN_FLAG} to make it a "
                "segment of the other rows with its name"
            )


def stream_of(run: Run) -> Stream:
    """The stream that these rows make, in this order."""
    name, kind, parts = run[0].name, kind_of(run), []
    is_off = all(row.is_off for row in run)
    for row in run:
        with located(row.record.place):
            # A row that is off need not say which way it would run: another period does.
            own_kind = row.kind or kind or ("hot" if is_off else None)
            parts.append(Stream(name, kind=own_kind, **row.fields))
            if row.is_off and not (is_off or row.is_flat):
                raise InputError(
                    f"stream {name}: this segment has no heat, but others have; give it some, "
                    "or give them all an FCp of 0 to shut the stream off"
                )
    if len(parts) == 1:
        return parts[0]
    films = [film for film, _ in groupby(part.h for part in parts)]
    shared: dict[str, Any] = {field: _shared(run, field) for field in _SHARED}
    with located(run[0].record.place):
        idle = Stream(name, parts[0].supply, parts[-1].target, fcp=0, kind=parts[0].kind, **shared)
        if is_off:
            return replace(idle, h=parts[-1].h)
        h, segments, start = films[0] if len(films) == 1 else None, [], idle.supply
        for part in (part for part in parts if not part.is_off):
            start = start if part.changes_phase else part.far_end
            segments.append(Segment(start, part.duty, part.fcp, None if h else part.h))
        target = start if parts[-1].changes_phase else idle.target
        return replace(idle, target=target, fcp=None, h=h, segments=tuple(segments))
