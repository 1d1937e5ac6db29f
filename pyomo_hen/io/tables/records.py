"""A table's rows, read field by field in the product's units. What is never read is reported."""

import dataclasses
import math
import re
from dataclasses import dataclass
from typing import Any

from pyomo_hen.core.errors import InputError, located
from pyomo_hen.io.tables.headers import TEXT_FIELDS, Role, squeeze
from pyomo_hen.io.tables.measures import (
    DIMENSIONS,
    SHARES,
    TEMPERATURES,
    convert_temperature,
    measure,
    scale_of,
    tidy,
)
from pyomo_hen.io.tables.numerals import is_blank, is_number, read_number, signed_price, unit_in
from pyomo_hen.io.tables.sheets import Sheet

_RANGE = re.compile(r"(.+?) ?(?: to |\.\.+) ?(.+)|[\[(](.+)(?:, |; ?)(.+)[\])]")
_LARGEST_SHARE = 3
_ZERO_IS_BLANK = ("fcp", "duty", "flow", "price")
# What to say of a figure without a unit, where that is not the field's usual one.
_ASSUMED = dict.fromkeys(("fixed", "area", "hours", "emat", "contribution"), "")
_ASSUMED |= dict.fromkeys(("split", "resequence", "repipe", "max_capital", *SHARES), "")
_ASSUMED["price"] = "per kW-year"


@dataclass
class Context:
    """What all the tables of one problem share."""

    notes: list[str]
    decimal: str | None = None
    hours: float = 8000.0
    typed_scale: str = "K"  # of temperatures without a unit
    scale: str = "K"  # of the problem
    capital_once: bool = False  # some cost is in money, not in money a year
    capital_yearly: bool = False
    join_segments: bool = False
    contributions: bool = False  # the rows' own may count

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


@dataclass
class Column:
    position: int
    title: str
    field: str | None = None
    unit: str = ""
    read: set[int] = dataclasses.field(default_factory=set)


@dataclass(eq=False)
class Table:
    """`topic` is sides (streams and utilities), matches, exchangers, costs or settings."""

    sheet: Sheet
    topic: str
    columns: list[Column]
    context: Context
    records: list["Record"] = dataclasses.field(default_factory=list)
    decimal: str | None = None

    def has(self, *fields: str) -> bool:
        return any(column.field in fields for column in self.columns)

    def note_unused(self) -> None:
        whole = []
        for column in self.columns:
            rows = [
                record.row
                for record in self.records
                if record.row not in column.read
                and not is_blank(record.at(column))
                and not (column.field in _ZERO_IS_BLANK and _is_zero(record.at(column)))
            ]
            name = f"'{column.title}'" if column.title else column_letter(column.position)
            if rows and column.read:
                where = listing("row", rows)
                self.context.note(f"{self.sheet.label}: column {name} not used in {where}")
            elif rows:
                whole.append(name)
        if whole:
            what = "setting" if self.topic == "settings" else "column"
            of = f" of the {self.topic}" if self.topic in ("costs", "matches", "exchangers") else ""
            self.context.note(f"{self.sheet.label}: {listing(what, whole)}{of} not used")


@dataclass(eq=False)
class Record:
    table: Table
    row: int
    cells: list[Any]
    section: Role
    above: "Record | None" = None  # in its table

    @property
    def place(self) -> str:
        return f"{self.table.sheet.label}, row {self.row}"

    def at(self, column: Column) -> Any:
        return self.cells[column.position] if column.position < len(self.cells) else None

    def filled(self, field: str) -> list[Column]:
        columns = (column for column in self.table.columns if column.field == field)
        if field in TEXT_FIELDS[:3]:  # "NA" is a fair name
            return [column for column in columns if self.at(column) is not None]
        return [column for column in columns if not is_blank(self.at(column))]

    @property
    def lacks_name(self) -> bool:
        """Whether it is blank in the column that names the table's rows."""
        naming = next((field for field in TEXT_FIELDS[:3] if self.table.has(field)), "name")
        return not self.filled(naming)

    def peek(self, field: str) -> Any:
        """The field's number; None if it has none that can be used. This is no reading."""
        try:
            return self._value(field)
        except InputError:
            return None

    def gives(self, field: str) -> bool:
        """Whether the field has something other than a blank or 0. This is no reading."""
        return not all(_is_zero(self.at(column)) for column in self.filled(field))

    def text(self, *fields: str) -> str | None:
        """The text of the first of these fields that the row has."""
        for column in (column for name in fields for column in self.filled(name)):
            column.read.add(self.row)
            cell = self.at(column)
            return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        return None

    def value(self, field: str) -> Any:
        """The field's number, or None. A target may be a range."""
        for column in self.filled(field):
            column.read.add(self.row)
        return self._value(field)

    def _value(self, field: str) -> Any:
        values = []
        for column in self.filled(field):
            cell = self.at(column)
            with located(f"column '{column.title}'"):
                if field == "target" and (ends := _ends(cell)):
                    return [self._convert(end, column, field) for end in ends]
                values.append(self._convert(cell, column, field))
        if any(not math.isclose(value, values[0], rel_tol=2e-3) for value in values[1:]):
            titles = " and ".join(f"'{column.title}'" for column in self.filled(field))
            raise InputError(
                f"columns {titles} both give '{field}', and differ; rename one, "
                "or put tables that stand side by side one under the other"
            )
        return values[0] if values else None

    def values(self, *fields: str) -> dict[str, Any]:
        return {name: value for name in fields if (value := self.value(name)) is not None}

    def _convert(self, cell: Any, column: Column, field: str) -> float:
        context, label = self.table.context, self.table.sheet.label
        cell = signed_price(cell) if field == "price" else cell
        value, unit = read_number(cell, self.table.decimal), unit_in(cell) or column.unit
        if field == "price" and column.unit and not measure(unit, field):
            unit = column.unit if measure(unit, "fixed") else unit  # a bare currency sign
        if field == "impact" and unit and not squeeze(unit).endswith("kj"):
            raise InputError(f"give the impact per kJ, not in '{unit}'")
        if unit == "%" and field not in SHARES and unit_in(cell):
            raise InputError(f"'{cell}' is not a number; correct it")
        if field == "max_added_share" and not unit and value > _LARGEST_SHARE:
            raise InputError(f"{value:g} may be a percentage; write {value:g}% or {100 * value:g}%")
        if field not in DIMENSIONS:
            return value
        found = measure(unit, field) if unit else None
        if unit and found is None:
            raise InputError(
                f"cannot use the unit '{unit}'; use one such as {DIMENSIONS[field][1]}"
            )
        if field in TEMPERATURES:
            return convert_temperature(value, scale_of(unit) or context.typed_scale, context.scale)
        if found is None:
            assumed = _ASSUMED.get(field, DIMENSIONS[field][1])
            if context.typed_scale == "F" and "T" in DIMENSIONS[field][0][0]:
                raise InputError("with temperatures in °F this needs a unit; add it to the header")
            if assumed:
                context.note(f"{label}: '{column.title}' has no unit; taken as {assumed}")
            return value
        size, dimensions = found
        if dimensions == "/E":
            size *= 3600 * context.hours
            context.note(f"prices per energy count {context.hours:g} hours a year (--hours)")
        elif dimensions == "t/E":
            context.note(f"prices in {unit} are taken as per year")
        elif field == "hours":
            size /= 3600
        elif field in ("fixed", "area") and "y" not in dimensions:
            context.capital_once = True
        elif field in ("fixed", "area"):
            context.capital_yearly = True
        return value if size == 1 else tidy(value * size)


def _is_zero(cell: Any) -> bool:
    return is_number(cell) and not re.match(r"[^a-zA-Z]*[1-9]|-?inf", str(cell))


def _ends(cell: Any) -> list[Any]:
    if isinstance(cell, list | tuple):
        return list(cell)
    found = _RANGE.fullmatch(cell) if isinstance(cell, str) and len(cell) < 80 else None
    return [end for end in found.groups() if end] if found else []


def column_letter(position: int) -> str:
    rest, letter = divmod(position, 26)
    return (column_letter(rest - 1) if rest else "") + chr(ord("A") + letter)


def listing(noun: str, items: list) -> str:
    """Such as "rows 1, 4-9" or "column 'Zone'"."""
    runs: list[list] = []
    for item in items:
        if runs and isinstance(item, int) and item == runs[-1][-1] + 1:
            runs[-1][1:] = [item]
        else:
            runs.append([item])
    shown = ", ".join("-".join(map(str, run)) for run in runs[:20])
    return f"{noun}{'s' * (len(items) > 1)} {shown}{', ...' * (len(runs) > 20)}"
