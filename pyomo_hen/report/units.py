"""The unit table, as rows and as a CSV or XLSX file."""

import csv
import io
import math
import os
from pathlib import Path
from typing import Any

from pyomo_hen.core.errors import InputError, printable
from pyomo_hen.core.network import Network, needs_names
from pyomo_hen.core.records import finite_or_none
from pyomo_hen.core.result import Result
from pyomo_hen.core.sizing import distinct_zones, size, unit_zones
from pyomo_hen.core.units import Operation
from pyomo_hen.io.files import require_writable, write_atomically
from pyomo_hen.report.grid import network_of
from pyomo_hen.report.style import DEGREES


def require_table_path(path: str | os.PathLike) -> None:
    if Path(path).suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: a unit table is CSV or XLSX; end the name in .csv or .xlsx")
    require_writable(path)


def unit_rows(network: Network) -> tuple[list[str], list[list[Any]]]:
    """A header, and a row for each unit and period. Units are numbered as on the grid diagram.

    Area, cost and shells stand in the nominal period's row alone, so that their columns add up.
    New columns go at the end, as programs may read the others by position.
    """
    problem, scale = network.problem, DEGREES[network.problem.temperature_unit]
    named, segmented = needs_names(network), bool(problem.segmented)
    header = [
        *("Unit", "Kind", "Hot", "Cold", "Stage", *(["Period"] if problem.periods else [])),
        "Duty (kW)",
        *(f"{end} ({scale})" for end in ("Hot in", "Hot out", "Cold in", "Cold out")),
        *("Hot fraction", "Cold fraction", "Least approach (K)"),
        *("U (kW/m²/K)", "Area (m²)", "Capital cost (per year)"),
        *["Name"] * named,
        *["Zones"] * segmented,
        *("Shells", "Ft"),
    ]
    rows = []
    for period, name in enumerate(problem.period_names):
        for position, (unit, zones) in enumerate(
            zip(network.units, unit_zones(network, period), strict=True), 1
        ):
            state, needed = unit.operations[period], size(problem, unit, zones)
            # With one zone the approach is that of the temperatures beside it, as a file has them.
            approach = needed.least_approach if len(zones) > 1 else min(state.approaches)
            cost = network.unit_cost(unit) if unit.area >= 0 else None
            rows.append(
                [
                    *(
                        position,
                        problem.unit_kind(unit.hot, unit.cold),
                        unit.hot,
                        unit.cold,
                        unit.stage,
                    ),
                    *([name] if problem.periods else []),
                    *(getattr(state, field) for field in Operation.FIELDS),
                    approach if state.duty else None,
                    *([None] * 3 if period else [needed.u, unit.area, cost]),
                    *[str(unit.name)] * named,
                    *[len(distinct_zones(zones)) or None] * segmented,
                    None if period else finite_or_none(network.shell_count(unit)),
                    finite_or_none(network.ft(unit, period)),
                ]
            )
    return header, rows


def save_units(network: Network | Result, path: str | os.PathLike) -> None:
    """Write the unit table, with a row for each unit and period.

    Args:
        network: A network, or a result that holds one.
        path: The file to write. Its name ends in .csv or .xlsx.
    """
    require_table_path(path)
    header, rows = unit_rows(network_of(network))
    write = _csv if Path(path).suffix.lower() == ".csv" else _xlsx
    write_atomically(path, write([header, *rows]))


def _looks_like_formula(value: object) -> bool:
    return isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))


def _csv(rows: list[list[Any]]) -> bytes:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.12g}"
        return f"'{value}" if _looks_like_formula(value) else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")  # Excel needs the mark to read UTF-8


def _xlsx_value(value: Any) -> Any:
    if isinstance(value, str):
        return printable(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _xlsx(rows: list[list[Any]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "Units", "A2"
    for row in rows:
        sheet.append([_xlsx_value(value) for value in row])
    for head, *cells in sheet.columns:
        names = [cell for cell in cells if isinstance(cell.value, str)]
        head.font, head.alignment = Font(bold=True), Alignment("left" if names else "right")
        for cell in names:
            cell.data_type, cell.quotePrefix = "s", _looks_like_formula(cell.value)
        for cell in cells:
            if isinstance(cell.value, float):
                precise = "fraction" in head.value or head.value.startswith(("U ", "Ft"))
                cell.number_format = "0.000" if precise else "#,##0.00"
        longest = max(len(cell.value) for cell in (head, *names))
        sheet.column_dimensions[head.column_letter].width = min(longest + 4, 50)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
