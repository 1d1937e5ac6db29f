"""Reading files with clear errors, and writing them atomically."""

import codecs
import contextlib
import json
import os
import stat
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_hen.core.errors import InputError

MAX_FILE_BYTES = 50_000_000
MAX_DEPTH = 100
TOO_DEEP = f"its keys or lists are nested over {MAX_DEPTH} deep; a problem needs only a few levels"
_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")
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
        return shallow(json.loads(text, object_pairs_hook=_without_repeats))
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"it is not valid JSON: {TOO_DEEP}") from None
    except ValueError as error:
        other = Path(path).suffix.lower() in (".toml", ".csv", ".tsv")
        remedy = "; give a result's file, as solve --json writes it" * other
        raise InputError(f"it is not valid JSON: {error}{remedy}") from None


def shallow(data: Any) -> Any:
    """`data`, unless it is nested so deep that even a message about it would overflow the stack."""
    level = [data]
    for _ in range(MAX_DEPTH):
        nests = {id(item): item for item in level if isinstance(item, Mapping | list | tuple)}
        level = [
            item
            for nest in nests.values()
            for item in (nest.values() if isinstance(nest, Mapping) else nest)
        ]
        if not level:
            return data
    raise InputError(TOO_DEEP)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"key '{key}' is given twice; keep one")
        table[key] = value
    return table


def identity(path: str | os.PathLike) -> object:
    """What is equal for all the names of one file, whether or not it exists yet."""
    real = os.path.realpath(path)
    try:
        found = os.stat(real)
    except OSError:
        return os.path.normcase(real)
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.normcase(real)


def is_stream(path: str | os.PathLike) -> bool:
    """Whether the path is a pipe, a device or an open descriptor, which takes only one copy."""
    special = os.path.exists(path) and not os.path.isfile(path)
    return special or os.path.abspath(path).startswith(_STREAMS)


def require_writable(path: str | os.PathLike) -> None:
    """Refuse an output path now, not after a long solve."""
    try:
        mode = Path(path).stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = None
    except (OSError, ValueError) as error:  # such as a name that is too long
        raise _cannot_write(path, error) from None
    if mode is not None:
        if stat.S_ISDIR(mode):
            raise InputError(f"{path}: it is a folder; name a file")
        if not stat.S_ISREG(mode):
            return
        if _is_read_only(Path(path)):
            raise InputError(f"{path}: it is read-only; make it writable, or use another name")
    folder = Path(os.path.realpath(path) if os.path.islink(path) else path).parent
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot write in folder {folder}; make it, or use another")


def _is_read_only(path: Path) -> bool:
    """By its mode too, as root has access to everything."""
    return not os.access(path, os.W_OK) or not path.stat().st_mode & 0o222


def _cannot_write(path: str | os.PathLike, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot write it ({reason}); use another name or folder")


def write_atomically(path: str | os.PathLike, content: str | bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old one or the new one."""
    if isinstance(content, str):
        try:
            content = content.encode()
        except UnicodeEncodeError:
            raise InputError(f"{path}: a name has a broken character; retype it") from None
    require_writable(path)
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(content)  # a pipe or a device must not be replaced
            return
        target = Path(path).resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
            draft = Path(folder, target.name)
            with open(draft, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            _copy_permissions(target, draft)
            os.replace(draft, target)
    except OSError as error:
        raise _cannot_write(path, error) from None


def _copy_permissions(source: Path, target: Path) -> None:
    """The owner, group and mode, as far as the user and the file system allow."""
    if not source.exists():
        return
    old = source.stat()
    for owner in (old.st_uid, -1) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(target, owner, old.st_gid)
    with contextlib.suppress(OSError):
        target.chmod(stat.S_IMODE(old.st_mode))


def write_json(path: str | os.PathLike, data: Any) -> None:
    text = json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    # A note may quote a file name that is not Unicode. Python's escape for that is JSON's too.
    write_atomically(path, text.encode(errors="backslashreplace"))
