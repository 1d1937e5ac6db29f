"""What the commands print, and their exit codes."""

import errno
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pyomo_hen.core.errors import InputError, printable
from pyomo_hen.core.monitor import Monitor

SUCCESS, NOT_FOUND, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_NARROWEST_TEXT = 8
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 5.0


class _Stream:
    """A standard stream whose failure, as after `| head` or a hang-up, stops no work."""

    lost: OSError | None = None  # why standard output failed, if not for want of a reader

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.encoding = getattr(stream, "encoding", None)

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, text: str) -> None:
        if self._stream is None:
            return
        try:
            if hasattr(self._stream, "reconfigure"):
                self._stream.reconfigure(errors="backslashreplace")
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            if self._stream is sys.stdout and error.errno not in (errno.EPIPE, errno.EIO):
                _Stream.lost = error
            # Keep other writers from failing too, and Python at its exit.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def flush(self) -> None:
        self.write("")


def finish_printing() -> None:
    """Flush what others wrote. Raise if what was printed is lost, as on a full disk."""
    for stream in (sys.stdout, sys.stderr):
        _Stream(stream).flush()
    lost, _Stream.lost = _Stream.lost, None
    if lost is not None:
        raise InputError(f"cannot write to standard output ({lost.strerror}); send it elsewhere")


def console(stderr: bool = False) -> Console:
    """A console on which users' text stays text, and no figure is cut short in a pipe."""
    stream: Any = _Stream(sys.stderr if stderr else sys.stdout)
    width = None if stream.isatty() else 1000
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def say(message: str, stderr: bool = False) -> None:
    console(stderr).print(printable(message), soft_wrap=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Print a table whose first columns are text and whose others are figures.

    On a terminal so narrow that figures would be folded, it comes in several parts.
    """
    lines = [header, *rows]
    widths = [max(len(line[k]) for line in lines) for k in range(len(header))]
    figures = (len(cell) for line in lines[1:] for cell in line[text_columns:])
    folded = max([_NARROWEST_TEXT, *figures])  # the widest columns give way first
    needs = [min(width, folded) + 2 for width in widths]
    room = console().width - sum(needs[:text_columns])
    parts: list[list[int]] = [[]]
    for column in range(text_columns, len(header)):
        if parts[-1] and sum(needs[k] for k in (*parts[-1], column)) > room:
            parts.append([])
        parts[-1].append(column)
    for part in parts:
        first, *others = ([*line[:text_columns], *(line[k] for k in part)] for line in lines)
        _show_part(first, others, text_columns)


def _show_part(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(header):
        table.add_column(
            Text(printable(name)),
            justify="left" if position < text_columns else "right",
            overflow="fold",
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console().print(table)


@contextmanager
def progress_display() -> Iterator[Callable[[Monitor], None]]:
    """A progress callback: one live line on a terminal, and a line now and then in a log."""
    screen = console(stderr=True)
    if screen.is_terminal:
        with screen.status("solving") as status:
            yield lambda monitor: status.update(Text(monitor.summary()))
        return
    last = -math.inf

    def log(monitor: Monitor) -> None:
        nonlocal last
        if monitor.seconds > max(_QUIET_SECONDS, last + _SECONDS_BETWEEN_LINES):
            last = monitor.seconds
            screen.print(monitor.summary())

    yield log
