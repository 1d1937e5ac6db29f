"""Cost laws and rules for matches, wherever the tables state them."""

import re
from collections import Counter, defaultdict
from typing import Any

from pyomo_hen.core.costs import AREA_LIMITS, COST_FIELDS, LIMIT_FIELDS, CostOverride, Match
from pyomo_hen.core.errors import InputError, located, suggestion
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.io.tables.headers import squeeze
from pyomo_hen.io.tables.records import Record
from pyomo_hen.io.tables.sides import Entry

Rules = dict[tuple[str, str], dict[str, Any]]
_FLAGS = ("forbidden", "required")
_NUMBERS = ("u", "min_duty", *COST_FIELDS, *LIMIT_FIELDS)
_TRUTH = dict.fromkeys(("1", "true", "yes", "y", "x"), True)
_TRUTH |= dict.fromkeys(("0", "false", "no", "n"), False)
_UNIT_KINDS = {"heater": "heater|heating|hotutil|furnace", "cooler": "cooler|cooling|coldutil"}
_ADDED_AREA = "added|additional|extraarea|enlarg"


def read_laws(records: list[Record]) -> dict[str, Any]:
    """The `cost` table, from rows for exchangers, heaters and coolers; and `added_area`."""
    laws: dict[str, dict] = {}
    for record in records:
        with located(record.place):
            labels = [c for field in ("kind", "name", "description") for c in record.filled(field)]
            for column in labels:
                column.read.add(record.row)
            words = squeeze([record.at(column) for column in labels])
            kinds = [kind for kind, pattern in _UNIT_KINDS.items() if re.search(pattern, words)]
            kinds = ["added_area"] if re.search(_ADDED_AREA, words) else kinds
            law = record.values(*COST_FIELDS)
            CostOverride(**law)
            for kind in kinds or ["exchanger"]:
                if laws.setdefault(kind, law) != law:
                    raise InputError(f"it is a second cost law for {kind}s; keep one")
    return laws.pop("exchanger", {}) | laws


def read_matches(records: list[Record], entries: list[Entry]) -> Rules:
    """The rules in a table of matches, and in the rows of streams and utilities."""
    sides = {entry.side.name: entry.side for entry in entries}
    rules: Rules = defaultdict(dict)
    for side, record in ((entry.side, record) for entry in entries for record in entry.records):
        with located(record.place):
            own = (
                record.values("u", *COST_FIELDS, *AREA_LIMITS) if isinstance(side, Utility) else {}
            )
            for other in sides.values() if own else ():
                if isinstance(other, Stream) and other.kind != side.kind:
                    _add(rules, side, other, own)
            for flag in _FLAGS:
                listed = record.text(flag) or ""
                for name in [listed] if listed in sides else re.split("[,;]", listed):
                    if name.strip():
                        _add(rules, side, find_side(sides, name.strip()), {flag: True})
    seen = set()
    for record in records:
        with located(record.place):
            hot, cold = (find_side(sides, record.text(kind) or "") for kind in ("hot", "cold"))
            rule = record.values(*_NUMBERS)
            rule |= {flag: True for flag in _FLAGS if _is_set(record, flag)}
            if not record.table.has(*_NUMBERS, *_FLAGS):
                raise InputError(
                    "it says nothing about the match; add a Forbidden or Required column"
                )
            if (hot.name, cold.name) in seen:
                raise InputError(f"match {hot.name}-{cold.name} is given twice; keep one")
            seen.add((hot.name, cold.name))
            _add(rules, hot, cold, rule)
    return rules


def _is_set(record: Record, flag: str) -> bool:
    word = (record.text(flag) or "no").casefold()
    if word not in _TRUTH:
        raise InputError(f"'{flag}' must be yes or no, not '{word}'")
    return _TRUTH[word]


def find_side(sides: dict[str, Stream | Utility], name: str) -> Stream | Utility:
    if name in sides:
        return sides[name]
    alike = [side for known, side in sides.items() if known.casefold() == name.casefold()]
    if len(alike) != 1:
        raise InputError(f"there is no stream or utility '{name}'; {suggestion(name, sides)}")
    return alike[0]


def _add(rules: Rules, one: Stream | Utility, other: Stream | Utility, rule: dict) -> None:
    if one.kind == other.kind:
        raise InputError(f"{one.name} and {other.name} are both {one.kind}, so they cannot match")
    pair = (one.name, other.name) if one.is_hot else (other.name, one.name)
    rules[pair] |= rule
    Match(*pair, **rules[pair])


def share_costs(cost: dict[str, Any], rules: Rules, entries: list[Entry]) -> None:
    """Keep as exceptions only the terms that differ, so that an option changes all the rest.

    Where every exchanger has a term of its own, the commonest becomes the general one.
    """
    streams = [entry.side for entry in entries if isinstance(entry.side, Stream)]
    pairs = [(h.name, c.name) for h in streams if h.is_hot for c in streams if not c.is_hot]
    allowed = [rule for pair in pairs if not (rule := rules.get(pair, {})).get("forbidden")]
    for term in COST_FIELDS:
        if term not in cost and allowed and all(term in rule for rule in allowed):
            cost[term] = Counter(rule[term] for rule in allowed).most_common(1)[0][0]
        overrides = [cost[kind] for kind in _UNIT_KINDS if kind in cost]
        for law in overrides:
            if term in cost and law.get(term) == cost[term]:
                del law[term]
        for rule in [] if any(term in law for law in overrides) else rules.values():
            if term in cost and rule.get(term) == cost[term]:
                del rule[term]
    for kind in _UNIT_KINDS:
        if cost.get(kind) == {}:
            del cost[kind]
