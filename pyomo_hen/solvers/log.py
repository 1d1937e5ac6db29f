"""A solve's Monitor, and its log on the screen, in streams and in a file."""

import io
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.config import ConfigDict

from pyomo_hen.core.errors import InputError, InputWarning, located, printable
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.io.files import require_writable, write_atomically


@contextmanager
def monitored(config: ConfigDict) -> Iterator[Monitor]:
    """The Monitor of one solve. The `logfile` is written at the end, even after an error."""
    streams = [sys.stdout] if config.tee is True else list(config.tee or ())
    log = io.StringIO()
    if config.logfile is not None:
        with located("logfile"):
            require_writable(config.logfile)
        streams.append(log)
    seconds = math.inf if config.time_limit is None else config.time_limit
    watcher = _watcher(streams, config.progress)
    monitor = Monitor(Options(seconds, config.gap, config.seed, config.workers, watcher))
    try:
        yield monitor
    finally:
        if log.tell():  # a model that is refused leaves an earlier log alone
            _save(config.logfile, log.getvalue())
    if config.report_timing:
        print(f"      {monitor.seconds:6.2f} seconds required for solver")


def _watcher(streams: list, progress: Any) -> Callable[[Monitor], None] | None:
    if progress is not None and not callable(progress):
        raise InputError(f"'progress' must be a function of the Monitor, not {progress!r}")

    def show(monitor: Monitor) -> None:
        lines = [monitor.summary()]
        if monitor.history[-1]["event"] == "end":
            lines += [*monitor.notes, monitor.status]
        for stream in streams:
            stream.write("".join(f"{line}\n" for line in lines))
            stream.flush()
        if progress is not None:
            progress(monitor)

    return show if streams else progress


def _save(path: str, log: str) -> None:
    try:
        write_atomically(path, printable(log))
    except InputError as error:  # such as a full disk, which must not cost the solution
        warnings.warn(f"the log is lost: {error}", InputWarning, stacklevel=2)
