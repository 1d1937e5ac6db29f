"""Finding the tables, and the single settings, among a sheet's cells."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any

from pyomo_hen.core.costs import AREA_LIMITS, COST_FIELDS, LIMIT_FIELDS
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.existing import LIMITS, PRICES
from pyomo_hen.core.problem import MAX_STREAMS, MAX_UTILITIES
from pyomo_hen.io.tables.headers import (
    TEXT_FIELDS,
    Role,
    field_for_unit,
    field_of,
    names_an_area,
    read_header,
    role_of,
    squeeze,
    states_unit,
)
from pyomo_hen.io.tables.measures import DIMENSIONS, TEMPERATURES, is_unit, measure
from pyomo_hen.io.tables.numerals import decimal_mark, is_blank, is_number, read_number, unit_in
from pyomo_hen.io.tables.records import Column, Context, Record, Table, column_letter, listing
from pyomo_hen.io.tables.sheets import Sheet

SETTINGS = (*COST_FIELDS, *LIMIT_FIELDS, "hours", "stages", "h", "u", "contribution")
_MATCH_RULES = {"forbidden", "required", "min_duty", "fixed", "exponent", *AREA_LIMITS}
_MOST_ROWS = 10 * MAX_STREAMS  # a stream may have a row for each segment
_SUMMARY = re.compile(r"(sub|grand )?totals?\b|sum\b|average\b", re.I)
_COMMENT = re.compile(r"(#|//)(?!\s*\d)")


def find_tables(sheet: Sheet, context: Context) -> list[Table]:
    """The sheet's tables. Whatever belongs to none of them goes in the notes."""
    tables: list[Table] = []
    settings: list[Table] = []
    unused: list[int] = []
    section = Role()
    for number, cells in sheet.rows.items():
        filled = [cell for cell in cells if cell is not None]
        table = tables[-1] if tables else None
        topic = _topic(cells)
        if table and not table.records and topic == table.topic and _extends_header(table, cells):
            pass
        elif topic:
            above = sheet.rows[unused[-1]] if unused[-1:] == [number - 1] else []
            if sum(field_of(cell) is not None for cell in above) < 2 or any(map(is_number, above)):
                above = []
            else:
                unused.pop()
            if table and table.records and table.records[-1].section == section:
                section = Role()
            tables.append(Table(sheet, topic, _columns(cells, above, topic), context))
        elif setting := _setting(sheet, number, filled, context):
            settings.append(setting)
        elif len(filled) == 1 and len(str(filled[0])) > 5 and (role := role_of(filled[0])):
            section = role
        elif table and not table.records and _extends_header(table, cells):
            pass
        elif table and _is_record(table, cells) and not _COMMENT.match(str(filled[0])):
            _refuse_overflow(table, number, cells)
            table.records.append(Record(table, number, cells, section, *table.records[-1:]))
        else:
            unused.append(number)
    units: dict[str, str] = {}
    for table in tables:
        for column in table.columns:  # a header that is repeated may leave out its row of units
            column.unit = units[column.title] = column.unit or units.get(column.title, "")
        _resolve_columns(table)
    tables += settings
    mark = context.decimal or decimal_mark(
        (
            record.at(column)
            for table in tables
            for column in table.columns
            if column.field not in (None, *TEXT_FIELDS)
            for record in table.records
        ),
        sheet.delimiter,
    )
    for table in tables:
        table.decimal = mark
    if not tables and sheet.rows:
        context.note(f"{sheet.label}: not used, as no table or setting was found in it")
    elif unused:
        first = next(cell for cell in sheet.rows[unused[0]] if cell is not None)
        context.note(f"{sheet.label}: {listing('row', unused)} not used ('{str(first)[:40]}')")
    return tables


def _topic(cells: list[Any]) -> str | None:
    """What a table with this header row is about; None if it is no header row."""
    if sum(map(is_number, cells[:5])) > 1:
        return None
    fields = set(map(field_of, cells))
    if {"supply", "target"} <= fields:
        return "sides"
    if any(map(is_number, cells)):
        return None
    if {"hot", "cold"} <= fields:
        own = {field_of(cell, of_exchangers=True) for cell in cells}
        is_sized = own & {"installed", "duty", "hot_in", "cold_in"} or any(
            map(names_an_area, cells)
        )
        headers = [read_header(cell) for cell in cells if isinstance(cell, str)]
        has_rules = fields & _MATCH_RULES or any(
            field == "area" and measure(unit, "area") for field, unit in headers
        )
        is_plant = own & {*TEXT_FIELDS[:3]} and is_sized and not has_rules
        return "exchangers" if is_plant else "matches"
    return "costs" if len(fields & {*COST_FIELDS, "emat"}) > 1 else None


def _columns(cells: list[Any], above: list[Any], topic: str) -> list[Column]:
    columns = []
    for position in range(max(len(cells), len(above))):
        cell, over = (row[position] if position < len(row) else None for row in (cells, above))
        title = str(next((text for text in (cell, over) if text is not None), ""))
        field, unit = read_header(title, topic == "exchangers")
        if cell is not None and over is not None:
            upper = read_header(str(over))
            if field is None or (
                upper.field and is_unit(title) and field_for_unit(upper.field, title)
            ):
                title, field, unit = str(over), upper.field, title if is_unit(title) else ""
            unit = unit or upper.unit
        columns.append(Column(position, title, field, unit))
    return columns


def _extends_header(table: Table, cells: list[Any]) -> bool:
    """Take in a row of symbols or of units under the header."""
    pairs = [
        (column, str(cell))
        for column, cell in zip(table.columns, cells, strict=False)
        if cell is not None and column.field not in TEXT_FIELDS
    ]
    if table.topic in ("matches", "exchangers") and _is_record(table, cells):
        return False
    if any(is_number(cell) for column, cell in pairs if column.field):
        return False
    named = sum(field_of(cell) == column.field for column, cell in pairs if column.field)
    units = sum(is_unit(cell) for _, cell in pairs)
    if named > units or (table.topic == "costs" and not units and len(pairs) > 1):
        for column, cell in pairs:
            column.field = column.field or (field_of(cell) if column.title else None)
            column.unit = column.unit or read_header(cell).unit
        return True
    for column, cell in pairs if units else ():
        if states_unit(cell) and (column.field in DIMENSIONS or column.field == "impact"):
            column.unit = column.unit or cell
    return units > 0


def _is_record(table: Table, cells: list[Any]) -> bool:
    values = {
        column.field: cell
        for column, cell in zip(table.columns, cells, strict=False)
        if column.field and not is_blank(cell)
    }
    if table.topic == "matches":
        return "hot" in values and "cold" in values
    if table.topic == "exchangers":
        is_total = any(isinstance(cell, str) and _SUMMARY.match(cell) for cell in cells[:3])
        sides = values.keys() & {"hot", "cold"}
        return len(sides) == 2 or (not is_total and len(values) > 1 and any(map(is_number, cells)))
    numeric = [cell for field, cell in values.items() if field not in TEXT_FIELDS]
    if any(isinstance(cell, str) and _SUMMARY.match(cell) for cell in cells[:3]) and not (
        is_number(values.get("supply")) and is_number(values.get("target")) and _is_named(cells)
    ):
        return False
    if table.topic == "costs":
        return any(map(is_number, numeric))
    if "supply" in values and "target" in values:
        return True
    named = bool(values.keys() & {"name", "description", "id", "kind"})
    return sum(map(is_number, numeric)) + named > 1


def _is_named(cells: list[Any]) -> bool:
    """Whether a word such as "Total" only starts a longer name."""
    return not any(_SUMMARY.fullmatch(str(cell).rstrip(": ")) for cell in cells[:3])


def _refuse_overflow(table: Table, number: int, cells: list[Any]) -> None:
    too_long = len(table.records) >= _MOST_ROWS
    if too_long and table.topic != "matches" and not table.has("period"):
        raise InputError(
            f"{table.sheet.label}: row {number} is over the limit of {MAX_STREAMS} streams "
            f"and {MAX_UTILITIES} utilities, in {_MOST_ROWS:,} rows; use fewer"
        )
    width = len(table.columns)
    if table.sheet.delimiter == "," and len(cells) > width and is_number(cells[width]):
        raise InputError(
            f"{table.sheet.label}: row {number} has more cells than the header, as happens with "
            "commas inside numbers; put such numbers in quotes, or give each column a header"
        )


def _setting(sheet: Sheet, number: int, filled: list[Any], context: Context) -> Table | None:
    """A row such as `EMAT | 10 | K` or `dTmin = 10`, as a table of one cell."""
    if len(filled) == 1 and isinstance(filled[0], str):
        filled = [part.strip() for part in re.split("[=:]", filled[0].lstrip("# "))]
    values = [cell for cell in filled[1:] if is_number(cell)]
    if (
        len(filled) > 4
        or len(values) != 1
        or field_of(filled[0]) not in (*SETTINGS, *PRICES, *LIMITS)
    ):
        return None
    field, unit = read_header(filled[0])
    units = [c for c in filled[1:] if isinstance(c, str) and not is_number(c) and is_unit(c)]
    unit = unit or (units[0] if units and field in DIMENSIONS else "")
    table = Table(sheet, "settings", [Column(0, filled[0], field, unit)], context)
    table.records.append(Record(table, number, values, Role()))
    return table


def _resolve_columns(table: Table) -> None:
    """Decide what only the units, the other columns or the cells can tell."""
    width = max((len(record.cells) for record in table.records), default=0)
    table.columns += [Column(position, "") for position in range(len(table.columns), width)]
    for column in table.columns:
        if column.field and column.unit:
            column.field = field_for_unit(column.field, column.unit) or column.field
    fields = Counter(column.field for column in table.columns)
    for column in table.columns:
        cells = [cell for record in table.records if not is_blank(cell := record.at(column))]
        word = squeeze(column.title)
        if column.field == "kind" and not any(map(role_of, cells)):
            column.field = "description" if table.topic == "costs" or "design" in word else None
        elif (
            column.field not in TEXT_FIELDS
            and fields[column.field] > 1
            and not any(map(is_number, cells))
        ):
            column.field = None  # such as "From" and "To" with the names of equipment
        elif column.field == "limit" and not _holds_temperatures(column, cells):
            column.field = None  # on a load, say
        elif word == "limit" and not column.unit and (row := _short_of_target(table, column)):
            column.field = None
            table.context.note(
                f"{row.place}: its '{column.title}' lies short of its target, so that column is "
                "not taken for temperatures; if it is meant to be, head it 'T limit'"
            )
        elif word == column.field == "area" and not fields["fixed"]:
            column.field = None  # of the plant, or of an exchanger
        elif column.field in ("hot", "cold") and table.topic == "sides":
            column.field = "name"
        elif column.field == "fcp" and not column.unit and word in ("cp", "f", "heatcapacity"):
            if fields["fcp"] > 1 and word == "f":
                column.field = "flow"
            elif fields["fcp"] > 1:
                column.field = "cp"
            elif fields["flow"]:
                raise InputError(
                    f"{table.sheet.label}: column {column_letter(column.position)} "
                    f"'{column.title}' may be a specific heat or FCp; "
                    "add its unit, as in 'Cp (kJ/kg/K)' or 'CP (kW/K)'"
                )
    names = {"name", "description", "id"}
    first = next((c for c in table.columns if any(r.at(c) for r in table.records)), None)
    if first and first.field is None and not any(c.field in names for c in table.columns):
        labels = [record.at(first) for record in table.records]
        if all(isinstance(label, str) and not is_number(label) for label in labels):
            first.field = "name"
    ends = [column for column in table.columns if column.field in ("supply", "target")]
    for column in (column for column in table.columns if column.field in TEMPERATURES):
        column.unit = column.unit or next((end.unit for end in ends if end.unit), "")


def _short_of_target(table: Table, limits: Column) -> Record | None:
    """The first stream's row in which a bare number cannot be a limit on its temperature."""
    for record in (
        record for record in table.records if record.gives("fcp") or record.gives("duty")
    ):
        cells = [
            record.at(each) for field in ("supply", "target") for each in record.filled(field)[:1]
        ]
        with suppress(InputError, ValueError):
            numbers = (read_number(cell, table.decimal) for cell in (*cells, record.at(limits)))
            supply, target, limit = numbers
            if (target - supply) * (limit - target) < 0 and not unit_in(record.at(limits)):
                return record
    return None


def _holds_temperatures(column: Column, cells: list[Any]) -> bool:
    units = filter(None, (column.unit, *map(unit_in, cells)))
    return any(map(is_number, cells)) and all(field_for_unit("limit", unit) for unit in units)
