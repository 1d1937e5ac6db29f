"""Saving a solve's best as it goes."""

import math
import threading
import time
from collections.abc import Callable
from typing import Self

from pyomo_hen.cli.output import say
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.result import Result

_SECONDS = 2.0  # between two saves of one network, whose bound has moved
_REST = 20  # after a save, none for this many times as long as it took
_POLL_SECONDS = 0.5


class Checkpoints:
    """A progress callback that passes `save` the result that `so_far` makes of a Monitor.

    A new network is saved at once, as SCIP may keep every thread waiting next. One that comes
    on the heels of another is left to a thread, as no further progress need come.
    """

    def __init__(
        self, so_far: Callable[[Monitor], Result | None], save: Callable[[Result], None]
    ) -> None:
        self._so_far, self._save = so_far, save
        self._network: Network | None = None
        self._waiting: Result | None = None
        self._taken = self._rested = -math.inf
        self._warned = False
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._poll, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        self._closed.set()
        self._thread.join()
        if error is not None:  # no final result will follow
            self._flush()

    def __call__(self, monitor: Monitor) -> None:
        now = time.monotonic()
        if monitor.network is self._network and now < self._taken + _SECONDS:
            return
        self._network, self._taken = monitor.network, now
        with self._lock:
            self._waiting = self._so_far(monitor) or self._waiting
        if now >= self._rested:
            self._flush()

    def _poll(self) -> None:
        while not self._closed.wait(_POLL_SECONDS):
            self._flush()

    def _flush(self) -> None:
        with self._lock:
            if self._waiting is None:
                return
            began = time.monotonic()
            try:
                self._save(self._waiting)
            except InputError as error:
                if not self._warned:
                    say(f"warning: {error}; the solve goes on", stderr=True)
                self._warned = True
            self._waiting, ended = None, time.monotonic()
            self._rested = ended + _REST * (ended - began)
