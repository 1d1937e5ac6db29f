"""Reading files with clear errors, and writing them atomically."""

import codecs
import json
import os
import tempfile
from pathlib import Path
from typing import Any

from pyomo_hen.core.errors import InputError

MAX_FILE_BYTES = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}); check the path") from None
    if len(data) > limit:
        raise InputError(f"it is over the limit of {limit // 10**6} MB")
    return data


def marked_encoding(data: bytes) -> str:
    """The Unicode encoding that a byte-order mark or the zero bytes show; else UTF-8."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[start:200:2].count(0) > len(data[:200]) / 4:
            return name
    return "utf-8-sig"


def read_text(path: str | os.PathLike) -> str:
    data = read_bytes(path)
    try:
        return data.decode(marked_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file again as UTF-8") from None


def read_json(path: str | os.PathLike) -> Any:
    try:
        text = read_text(path)
        if not text.strip():
            raise InputError("it is empty")
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"key '{key}' is given twice; keep one")
        table[key] = value
    return table


def require_writable(path: str | os.PathLike) -> None:
    """Refuse an output path now, not after a long solve."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: it is a folder; name a file")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: cannot write in folder {target.parent}; make it, or use another")


def write_atomically(path: str | os.PathLike, content: str | bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old one or the new one."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # a pipe or a device must not be replaced
            return
        target = Path(path).resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
            draft = Path(folder, target.name)
            with open(draft, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror})") from None


def write_json(path: str | os.PathLike, data: Any) -> None:
    write_atomically(path, json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
