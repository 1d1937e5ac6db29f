"""The cells of CSV files, workbooks and DataFrames."""

import csv
import io
import math
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from pyomo_hen.core.errors import InputError, located
from pyomo_hen.io.files import marked_encoding, read_bytes
from pyomo_hen.io.tables.headers import field_of

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".numbers")
MAX_TABLE_BYTES = 10_000_000
MAX_UNPACKED_BYTES = 20_000_000
MAX_ROWS = 30_000
MAX_CELLS = 2_000_000
_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))
_TRIM = "keep only the stream data in it"


@dataclass(frozen=True)
class Sheet:
    """Rows that are not blank, by their number. A blank cell is None."""

    label: str
    title: str
    rows: dict[int, list[Any]]
    delimiter: str = ""
    hidden: bool = False


def read_sheets(path: str | os.PathLike, encoding: str | None, notes: list[str]) -> list[Sheet]:
    with located(path):
        data = read_bytes(path, MAX_TABLE_BYTES)
        if data.startswith(b"PK\x03\x04"):
            return _workbook(data, str(path))
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("it is an old or password-protected workbook; save it as plain .xlsx")
        text, guess = _decode(data, encoding)
        if guess:
            notes.append(
                f"{path}: not clean UTF-8, so read as {guess}; if names look odd, use --encoding"
            )
        return [_delimited(text, str(path))]


def frame_sheet(frame: Any, label: str) -> Sheet:
    """A DataFrame as a spreadsheet shows it: the header, then the rows."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{label}: expected a pandas DataFrame, not {type(frame).__name__}")
    index = frame.index
    if any(index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif index.inferred_type == "string":
        frame = frame.reset_index(names="id", allow_duplicates=True)
    headers = [
        [None if str(cell).startswith("Unnamed: ") else cell for cell in level]
        for level in map(frame.columns.get_level_values, range(frame.columns.nlevels))
    ]
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    with located(label):
        return Sheet(label, label, _rows([*headers, *body], first=1 - len(headers)))


def _rows(rows: Iterable[Iterable[Any]], first: int = 1) -> dict[int, list[Any]]:
    kept, count = {}, 0
    for number, row in enumerate(rows, first):
        cells = [_clean(cell) for cell in row]
        count += len(cells)
        if any(cell is not None for cell in cells):
            kept[number] = cells
        if len(kept) > MAX_ROWS or count > MAX_CELLS:
            raise InputError(f"it has over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; {_TRIM}")
    return kept


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return " ".join(cell.translate(_INVISIBLE).split()) or None
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def _decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the code page if it had to be guessed."""
    try:
        return data.decode(encoding or marked_encoding(data)), None
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try cp1252 or utf-8") from None
    except UnicodeError:
        if encoding or marked_encoding(data) != "utf-8-sig":
            raise InputError(
                f"it is not {encoding or marked_encoding(data)} text; save it again as UTF-8"
            ) from None
    text = data.decode("utf-8-sig", errors="replace")
    if len(re.findall("[^\0-\x7f]", text)) > 3 * text.count("\ufffd"):
        return text, "UTF-8 with a few damaged letters"
    guess = "cp1252"
    # Detectors misjudge a few stray accents, but do well on whole words in another script.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        best = from_bytes(data).best()
        guess = best.encoding if best else guess
    return data.decode(guess, errors="replace"), guess


def _delimited(text: str, path: str) -> Sheet:
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("it is not text; save it as CSV or XLSX")

    def split(delimiter: str, strict: bool = False) -> Iterator[list[str]]:
        lines = io.StringIO(text, newline=None)
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)

    def headers_found(delimiter: str) -> int:
        rows = islice(split(delimiter), 100)
        return max(
            (len({field_of(cell) for cell in row[:100]} - {None}) for row in rows), default=0
        )

    try:
        delimiter = max(_DELIMITERS, key=headers_found)
        if headers_found(delimiter) < 2:
            delimiter = max(_DELIMITERS, key=text.count)
        for number, row in enumerate(split(delimiter), 1):
            # An open quote swallows the rows after it, and the streams in them.
            if any("\n" in cell and cell.count(delimiter) > 2 for cell in row) and (
                text.count('"') % 2 or any(re.search(rf"\d\{delimiter}\d", cell) for cell in row)
            ):
                raise InputError(f"row {number}: a quote is opened and not closed; remove it")
            if number > MAX_CELLS // 2:
                raise InputError(f"it has over {MAX_ROWS:,} rows; {_TRIM}")
        return Sheet(path, Path(path).stem, _rows(split(delimiter)), delimiter)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}); save it again as CSV") from None


def _workbook(data: bytes, path: str) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never unpacks more than an entry declares.
            size = sum(entry.file_size for entry in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // 10**6
            raise InputError(
                f"it unpacks to {size // 10**6} MB, over the limit of {limit}; {_TRIM}"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            sheets = []
            for sheet in values.worksheets:
                rows = _rows(_cells(sheet, formulas[sheet.title]))
                label, hidden = f"{path}, sheet '{sheet.title}'", sheet.sheet_state != "visible"
                sheets.append(Sheet(label, sheet.title, rows, hidden=hidden))
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"it is damaged, or no XLSX workbook ({str(error)[:80]}); save it again as .xlsx or CSV"
        ) from None


def _cells(values: Any, formulas: Any) -> Iterator[list[Any]]:
    """Saved values. A formula that was never calculated stays as text, not as a blank."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state them wrongly
    for saved, typed in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        yield [
            formula if cell.value is None and cell.data_type != "str" else cell.value
            for cell, formula in zip_longest(saved, typed)
        ]
