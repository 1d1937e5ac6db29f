"""From sheets to the tables of a problem file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_hen.core.costs import AREA_LIMITS, COST_FIELDS, Match
from pyomo_hen.core.errors import InputError, choice, located, number
from pyomo_hen.core.existing import LIMITS, PRICES
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.io.schema import problem_to_dict
from pyomo_hen.io.tables.contributions import settle_emat
from pyomo_hen.io.tables.exchangers import read_exchangers
from pyomo_hen.io.tables.headers import field_of
from pyomo_hen.io.tables.layout import SETTINGS, find_tables
from pyomo_hen.io.tables.matches import read_laws, read_matches, share_costs
from pyomo_hen.io.tables.measures import scale_of
from pyomo_hen.io.tables.numerals import is_number, read_number, unit_in
from pyomo_hen.io.tables.periods import compare_periods, read_periods
from pyomo_hen.io.tables.records import Context, Record, Table
from pyomo_hen.io.tables.sheets import Sheet
from pyomo_hen.io.tables.sides import Entry

SCALES = ("K", "C", "F")
_COLDEST_KELVIN = 250  # few plants in kelvin go lower, and nearly all in degrees C do


def problem_data(sheets: list[Sheet], options: dict[str, Any], context: Context) -> dict:
    """What a TOML file of the same problem would hold. `options` are the user's settings.

    The tables' prices of changes join those, as they may rest on the cost that the settings give.
    """
    tables = [table for sheet in sheets for table in find_tables(sheet, context)]

    def records(*topics: str) -> list[Record]:
        return [record for table in tables if table.topic in topics for record in table.records]

    if not records("sides"):
        raise InputError(_no_streams(sheets, tables))
    _choose_scale(records("sides"), options.get("temperature_unit"), context)
    stated = _stated(records("settings"), SETTINGS)
    stated = _stated(records("costs", "sides"), ("emat", "hours", "stages")) | stated
    context.hours = number(options.get("hours", stated.get("hours", context.hours)), "hours")
    emat, asked = options.get("emat", stated.get("emat")), context.contributions
    context.contributions = asked or emat is None
    tabled = read_periods(records("sides"), context)
    general = stated.get("contribution")
    emat = settle_emat([period.entries for period in tabled], emat, general, asked, context)
    entries, periods = compare_periods(tabled, context)
    _fill_films(entries, stated, context)
    cost = {term: stated[term] for term in COST_FIELDS if term in stated}
    laws = read_laws(records("costs"))
    plant = read_exchangers(records("exchangers"), {e.side.name: e.side for e in entries}, context)
    added_area = laws.pop("added_area", None)
    if plant["existing"]:
        prices = _stated(records("settings"), (*PRICES, *LIMITS))
        if added_area is not None:
            prices["added_area"] = {"fixed": 0.0} | added_area
            if "annualization" in added_area:
                prices["annualization"] = prices["added_area"].pop("annualization")
        if prices and isinstance(given := options.get("retrofit", {}), Mapping):
            options["retrofit"] = prices | dict(given)
    elif added_area is not None:
        context.note("the cost of added area is not used, as there is no table of exchangers")
    for term in cost.keys() & laws.keys():
        if cost[term] != laws[term]:
            raise InputError(f"the cost term '{term}' is given twice, and differs; keep one")
    cost |= laws
    rules = read_matches(records("matches"), entries)
    share_costs(cost, rules, entries)
    if plant["existing"] and context.capital_yearly:
        if options.get("annualization", cost.get("annualization", 1)) != 1:
            raise InputError(
                "the costs are per year, so the annualization would count twice; give them as "
                "capital, in $ and $/m2"
            )
        context.note("the costs are per year, so a retrofit's capital and payback are too")
    if context.capital_once and "annualization" not in {*cost, *options}:
        context.note("unit costs count as per year; if they are paid once, use --annualization")
    areas = {key: options.get(key, stated.get(key)) for key in AREA_LIMITS}
    problem = Problem(
        streams=tuple(entry.side for entry in entries if isinstance(entry.side, Stream)),
        utilities=tuple(entry.side for entry in entries if isinstance(entry.side, Utility)),
        matches=tuple(Match(*pair, **rule) for pair, rule in rules.items() if rule),
        emat=emat,
        hours=context.hours,
        temperature_unit=context.scale,
        **periods,
        **plant,
    ).replace(stages=stated.get("stages"), **areas)
    for table in tables:
        table.note_unused()
    return problem_to_dict(problem) | ({"cost": cost} if cost else {})


def _no_streams(sheets: list[Sheet], tables: list[Table]) -> str:
    if not any(sheet.rows for sheet in sheets):
        return "it is empty; give a header row, and a row for each stream"
    if any(table.topic == "sides" for table in tables):
        return "there are no streams under the header; give a row for each"
    rows = [(sheet, *row) for sheet in sheets for row in list(sheet.rows.items())[:100]]
    _, row, cells = max(rows, key=lambda found: len(set(map(field_of, found[2][:100])) - {None}))
    fields = set(map(field_of, cells))
    missing = " or ".join(f"'{name}'" for name in ("supply", "target") if name not in fields)
    shown = ", ".join(str(cell)[:30] for cell in cells[:12] if cell is not None)
    return (
        f"no header row names the {missing} temperature (row {row} has: {shown}); "
        "head the columns Name, Supply, Target, FCp and h, with a stream in each row"
    )


def _choose_scale(records: list[Record], wanted: str | None, context: Context) -> None:
    scales, bare = [], []
    for record in records:
        for column in record.filled("supply") + record.filled("target"):
            cell = record.at(column)
            if scale := scale_of(unit_in(cell) or column.unit):
                scales.append(scale)
            elif is_number(cell):
                bare.append(read_number(cell, record.table.decimal or "."))
    if wanted is not None:
        typed = choice(wanted, "temperature_unit", SCALES)
    elif scales:
        typed = scales[0]
        if bare and len(set(scales)) > 1:
            raise InputError("some temperatures have no unit; give it with --temperature-unit")
        if bare:
            context.note(f"temperatures without a unit are taken as {typed}, like the others")
    else:
        typed = "K" if min(bare, default=0) >= _COLDEST_KELVIN else "C"
        context.note(f"temperatures have no unit; taken as {typed} (--temperature-unit)")
    context.typed_scale, context.scale = typed, "C" if typed == "F" else typed
    for scale in sorted({*scales, typed} - {context.scale}):
        context.note(f"temperatures in {scale} are converted to {context.scale}; --emat is in K")


def _stated(records: list[Record], fields: tuple[str, ...]) -> dict[str, Any]:
    """Settings of the whole problem, which must agree wherever they are given."""
    stated: dict[str, Any] = {}
    for record in records:
        with located(record.place):
            for field, value in record.values(*fields).items():
                if stated.setdefault(field, value) != value:
                    raise InputError(
                        f"'{field}' is {value:g} here and {stated[field]:g} before; give one value"
                    )
    return stated


def _fill_films(entries: list[Entry], stated: dict[str, Any], context: Context) -> None:
    """One U for all streams is the same as a film coefficient of 2U on each side."""
    bare = [entry for entry in entries if any(p.h is None for p in entry.side.curve.pieces)]
    overall = set()
    for entry in bare:
        for record in entry.records if isinstance(entry.side, Stream) else ():
            with located(record.place):
                overall |= set() if record.filled("h") else {record.value("u")}
    if len(overall) > 1:
        raise InputError(
            "'U' differs from stream to stream, but belongs to a pair of them; head the column "
            "'h' if it holds film coefficients, or give U in a table of matches"
        )
    u = next(iter(overall), None) or stated.get("u")
    h = stated.get("h", None if u is None else 2 * number(u, "U", above=0))
    if h is not None and bare:
        for entry in bare:
            entry.side = replace(entry.side, h=h)
        reason = "" if "h" in stated else f", which makes U {u:g} between two of them"
        context.note(f"rows without a film coefficient get h = {h:g} kW/m2/K{reason}")
