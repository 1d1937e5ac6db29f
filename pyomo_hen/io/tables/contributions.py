"""EMAT, and whether each row keeps its own dT contribution."""

from collections import Counter
from dataclasses import replace
from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.streams import Stream
from pyomo_hen.io.tables.records import Context
from pyomo_hen.io.tables.sides import Entry

_FLAG = "--contributions (contributions=True)"


def settle_emat(
    periods: list[list[Entry]], emat: Any, general: float | None, asked: bool, context: Context
) -> float:
    """EMAT: as given, or else twice the `general` contribution or the streams' commonest.

    Rows keep their own where that is `asked`, or where only that can make sense of the table:
    with no EMAT, and streams that differ.
    """
    entries = [entry for period in periods for entry in period]
    shares = Counter(
        general if entry.side.dt_contribution is None else entry.side.dt_contribution
        for entry in periods[0]
        if isinstance(entry.side, Stream)
    )
    keeps = asked or (emat is None and len(shares) > 1)
    if emat is None:
        emat = 2 * _usual(shares, general if keeps else None, periods[0])
        if not keeps:
            context.note(
                f"EMAT is {emat:g} in every unit: twice the streams' dT contribution (--emat)"
            )
    if keeps:
        _note_kept(entries, emat / 2 if general is None else general, context)
    for entry in entries:
        own = entry.side.dt_contribution
        if not keeps:
            stated = {record.peek("contribution") for record in entry.records} - {None}
            if any(2 * share != emat for share in stated):
                context.note(f"one EMAT holds, not each row's dT contribution; {_FLAG} uses those")
            entry.side = replace(entry.side, dt_contribution=None)
        elif own is None and general is not None and 2 * general != emat:
            entry.side = replace(entry.side, dt_contribution=general)
        if keeps or (own is not None and isinstance(entry.side, Stream)):
            for record in entry.records:
                record.value("contribution")  # so that it counts as used
    return emat


def _usual(shares: Counter, general: float | None, entries: list[Entry]) -> float:
    if not shares:
        raise InputError("it has only utilities; give the table of process streams too")
    if None in shares and len(shares) > 1:
        bare = next(
            e for e in entries if isinstance(e.side, Stream) and e.side.dt_contribution is None
        )
        raise InputError(
            f"{bare.record.place}: stream {bare.side.name} has no dT contribution, and 'emat' is "
            f"missing; fill it in, or pass --emat with {_FLAG} to give it half of that"
        )
    if None in shares:
        raise InputError(
            "'emat', the least temperature approach, is missing; "
            "pass it, as in --emat 10, or add a row such as 'EMAT, 10'"
        )
    return min(shares, key=lambda share: (-shares[share], share)) if general is None else general


def _note_kept(entries: list[Entry], share: float, context: Context) -> None:
    bare = [entry.side.dt_contribution is None for entry in entries]
    if all(bare):
        context.note("no row has a dT contribution, so --contributions changes nothing")
    else:
        rest = f"; a row without one has {share:g} K" * any(bare)
        context.note(f"a unit's least approach is the sum of its sides' dT contributions{rest}")
