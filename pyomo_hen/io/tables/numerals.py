"""Numbers as people type them: decimal commas, thousands marks, units and currency signs."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Number
from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.io.tables.measures import is_unit

DECIMALS = {"point": ".", "comma": ","}
_BLANKS = ("-", "--", "\u2013", "\u2014", "n/a", "na", "n.a.", "none", "null", "nan", "\\n")
_NUMERAL = re.compile(
    r"'?([$€£¥]?) ?([-+]?)((?:\d|[.,]\d)(?:[\d.,]|[ '\u2019_](?=\d{3}))*)(e[-+]?\d+)? ?(.*)", re.I
)
_CREDIT = re.compile(r"[-\u2212\u2013] ?[$€£¥] ?(\d.*)|[$€£¥]? ?\([$€£¥]? ?(\d[^()]*)\)")


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.casefold() in _BLANKS)


def _parts(cell: Any) -> tuple[str, str, str, str] | None:
    """The sign, digits, exponent and unit of a number in text."""
    if not isinstance(cell, str) or len(cell) > 80:
        return None
    text = unicodedata.normalize("NFKC", re.sub("[\u2212\u2013]", "-", cell.replace("º", "°")))
    found = _NUMERAL.fullmatch(re.sub(r'^="(.*)"$', r"\1", text))
    if found is None or (found[5] and not is_unit(found[5])):
        return None
    return found[2], re.sub("[ '\u2019_]", "", found[3]), found[4] or "", found[5]


def is_number(cell: Any) -> bool:
    return (isinstance(cell, Number) and not isinstance(cell, bool)) or _parts(cell) is not None


def unit_in(cell: Any) -> str:
    parts = _parts(cell)
    return parts[3] if parts else ""


def signed_price(cell: Any) -> Any:
    """A credit as accounts write it, -$5 or ($5), in the form that other numbers have."""
    found = _CREDIT.fullmatch(cell) if isinstance(cell, str) else None
    return f"-{found[1] or found[2]}" if found else cell


def _readings(digits: str, exponent: str) -> dict[str, float]:
    """The value under each decimal mark that makes sense of the digits."""
    values = {}
    for mark, group in (".,", ",."):
        grouped = "" if exponent else rf"|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}}"
        if re.fullmatch(rf"(\d*{grouped})(\{mark}\d*)?", digits):
            values[mark] = float(digits.replace(group, "").replace(mark, ".") + exponent)
    return values


def decimal_mark(cells: Iterable[Any], delimiter: str) -> str | None:
    """The mark that a sheet's numbers show; None if they show both or leave it open."""
    readings = [_readings(*parts[1:3]) for parts in map(_parts, cells) if parts]
    marks = {mark for values in readings if len(values) == 1 for mark in values}
    if not marks and delimiter == ",":
        return "."
    if not marks and delimiter != ";":
        # With no comma anywhere, and nothing else to hint at one, 1.234 is what it seems.
        return "." if all(v.get(".", 0) <= v.get(",", 0) for v in readings) else None
    return marks.pop() if len(marks) == 1 else None


def read_number(cell: Any, mark: str | None) -> float:
    if isinstance(cell, Number) and not isinstance(cell, bool | complex):
        return float(cell)  # type: ignore[arg-type]
    parts = _parts(cell)
    values = _readings(*parts[1:3]) if parts else {}
    if parts is None or not values:
        if str(cell).startswith("="):
            raise InputError(
                f"the formula {str(cell)[:40]} has no saved value; "
                "open the file in a spreadsheet program and save it"
            )
        raise InputError(f"'{str(cell)[:40]}' is not a number; correct it")
    if len(set(values.values())) > 1 and mark is None:
        raise InputError(
            f"'{cell}' may be {values['.']:g} or {values[',']:g}; "
            "say which with --decimal point or --decimal comma"
        )
    value = values.get(mark or "", next(iter(values.values())))
    return -value if parts[0] == "-" else value
