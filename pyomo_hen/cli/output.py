"""What the commands print, and their exit codes."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pyomo_hen.core.monitor import Monitor

SUCCESS, NOT_FOUND, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 5.0


def console(stderr: bool = False) -> Console:
    """A console on which users' text stays text, and no figure is cut short in a pipe."""
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else 1000
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def say(message: str, stderr: bool = False) -> None:
    console(stderr).print(message, soft_wrap=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Print a table whose first columns are text and whose others are figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(header):
        table.add_column(
            Text(name), justify="left" if position < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(Text, row))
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
