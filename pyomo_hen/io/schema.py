"""A Problem to and from the plain tables of a TOML or JSON file."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

from pyomo_hen.core.costs import LIMIT_FIELDS, Cost, Match
from pyomo_hen.core.errors import InputError, located, suggestion, whole_number
from pyomo_hen.core.existing import LAWS, ExistingUnit, changed_retrofit
from pyomo_hen.core.periods import PERIOD_FIELDS, STREAM_FIELDS, Change, Deviation, Period
from pyomo_hen.core.problem import Design, Problem
from pyomo_hen.core.shells import changed_shells
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.support import uses_any

FORMAT = 1  # written wherever it can hold the content, so that older versions read the file
NEWEST_FORMAT = 2
_PERIOD_KEYS = ("name", "weight", "streams")
_NOUNS: dict[type, str] = {ExistingUnit: "existing unit"}


def table(data: Any, known: Iterable[str] | None = None, needed: Iterable[str] = ()) -> dict:
    """`data` as a dict with only `known` keys and all the `needed` ones."""
    if not isinstance(data, Mapping):
        raise InputError(f"expected a table of keys and values, not {str(data)[:40]!r}")
    if known is not None:
        names = list(known)
        for key in data:
            if key not in names:
                raise InputError(f"unknown key '{key}'; {suggestion(key, names)}")
    for key in needed:
        if data.get(key) is None:
            raise InputError(f"'{key}' is missing; add it")
    return {key: value for key, value in data.items() if value is not None}


def rows(data: Mapping, key: str) -> list:
    """The list under `key`; empty if there is none."""
    found = data.get(key, [])
    if not isinstance(found, list | tuple):
        raise InputError(f"'{key}' must be a list, with one table for each entry")
    return list(found)


def require_known_format(data: Mapping) -> None:
    if whole_number(data.get("format", FORMAT), "format", 1) > NEWEST_FORMAT:
        raise InputError(f"'format' {data['format']} is from a newer version; upgrade pyomo_hen")


def _arguments(kind: type, data: Any, extra: Iterable[str] = ()) -> dict:
    needed = [f.name for f in fields(kind) if f.default is f.default_factory is MISSING]
    return table(data, [*(f.name for f in fields(kind)), *extra], needed)


def _records(data: Mapping, key: str, kind: type) -> list:
    records = []
    for position, row in enumerate(rows(data, key), 1):
        name = row.get("name") if isinstance(row, Mapping) else None
        with located(f"{_NOUNS.get(kind, kind.__name__.lower())} {name or position}"):
            arguments = _arguments(kind, row)
        records.append(kind(**arguments))
    return records


def utilities_from(tables: list) -> list[Utility]:
    return _records({"utilities": tables}, "utilities", Utility)


def _by_stream(data: Mapping, known: Iterable[str] = STREAM_FIELDS) -> list[tuple[str, str, Any]]:
    entries = []
    for stream, values in data.items():
        with located(stream):
            entries += [(stream, *item) for item in table(values, known).items()]
    return entries


def _period(position: int, data: Any) -> Period:
    with located(f"period {position}"):
        data = table(data)
        # A stream called "name", "weight" or "streams" goes inside the `streams` table.
        streams = {key: value for key, value in data.items() if key not in _PERIOD_KEYS}
        changes = _by_stream(streams | table(data.get("streams", {})), PERIOD_FIELDS)
    name = data.get("name", f"period {position}")
    with located(f"period {name}"):
        return Period(name, tuple(Change(*change) for change in changes), data.get("weight", 1.0))


def deviations_from_dict(data: Any) -> list[Deviation]:
    """The deviations in an `uncertainty` table."""
    with located("uncertainty"):
        entries = _by_stream(table(data))
        for stream, name, ends in entries:
            if not isinstance(ends, list | tuple) or len(ends) != 2:
                raise InputError(f"{stream}: '{name}' must be [down, up], such as [-10, 10]")
    return [Deviation(stream, name, *ends) for stream, name, ends in entries]


def problem_from_dict(data: Any) -> Problem:
    """The Problem that a file's tables describe."""
    require_known_format(table(data))
    arguments = _arguments(Problem, data, ["format"])
    arguments.pop("format", None)
    with located("design"):
        arguments["design"] = Design(**_arguments(Design, arguments.get("design", {})))
    if "cost" in arguments:
        arguments["cost"] = Cost.of(arguments["cost"])
    if "shells" in arguments:
        arguments["shells"] = changed_shells(None, arguments["shells"])
    if "retrofit" in arguments:
        arguments["retrofit"] = changed_retrofit(None, None, arguments["retrofit"])
    arguments["existing"] = _records(arguments, "existing", ExistingUnit)
    for key, kind in (("streams", Stream), ("utilities", Utility), ("matches", Match)):
        arguments[key] = _records(arguments, key, kind)
    arguments["periods"] = [_period(*row) for row in enumerate(rows(arguments, "periods"), 1)]
    arguments["uncertainty"] = deviations_from_dict(arguments.get("uncertainty", {}))
    return Problem(**arguments)


def problem_to_dict(problem: Problem) -> dict[str, Any]:
    """The tables that `problem_from_dict` turns into the same Problem."""
    data = plain(problem)
    data["periods"] = []
    for period in problem.periods:
        row: dict[str, Any] = {"name": period.name, "weight": period.weight}
        for change in period.changes:
            home = row.setdefault("streams", {}) if change.stream in _PERIOD_KEYS else row
            home.setdefault(change.stream, {})[change.field] = plain(change.value)
        data["periods"].append(row)
    data["uncertainty"] = {}
    for item in problem.uncertainty:
        data["uncertainty"].setdefault(item.stream, {})[item.field] = [item.low, item.high]
    data["paths"] = {name: plain(path) for name, path in problem.paths.items()}
    for law in data.get("retrofit", {}).keys() & LAWS:
        del data["retrofit"][law]["annualization"]
    if problem.nominal_weight == 1:
        del data["nominal_weight"]
    if problem.design.shape == "stages":
        del data["design"]["shape"]
    first = {key: data[key] for key in ("name", "source", "temperature_unit", "emat")}
    if needs_format_2(problem):
        first = {"format": 2} | first
    return {key: value for key, value in (first | data).items() if value not in ("", [], {})}


def needs_format_2(problem: Problem) -> bool:
    records = problem.design, *problem.matches
    return (
        problem.design.shape != "stages"
        or problem.is_plant
        or uses_any(problem, "segments", "contributions", "limit", "off", "credits", "shells")
        or any(getattr(each, key, None) is not None for each in records for key in LIMIT_FIELDS)
    )


def plain(value: Any) -> Any:
    if is_dataclass(value):
        items = ((f.name, getattr(value, f.name)) for f in fields(value))
        given = ((k, v) for k, v in items if v is not None and v is not False)
        return {key: plain(item) for key, item in given if (key, item) != ("segments", ())}
    return [plain(item) for item in value] if isinstance(value, tuple) else value
