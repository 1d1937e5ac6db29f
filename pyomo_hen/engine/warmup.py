"""Compiling the engine ahead of a solve, or loading it from numba's cache."""

import contextlib
import functools
import logging
import math
import subprocess
import sys
from collections.abc import Callable

from numba.core import event

from pyomo_hen.core.costs import Cost
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.problem import Design, Problem
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.model import Model, Task
from pyomo_hen.engine.transport import warm_transport
from pyomo_hen.engine.tree import Tree

_NOTICE = (
    "First run: compiling the search to machine code. This takes up to a minute, "
    "and later runs start at once."
)


class _OnFirstCompile(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._action: Callable[[], None] | None = action

    def on_start(self, _: event.Event) -> None:
        action, self._action = self._action, None
        if action is not None:
            action()

    def on_end(self, _: event.Event) -> None:
        pass


def _sample() -> Model:
    problem = Problem(
        streams=(Stream("H", 400, 300, h=1, fcp=1), Stream("C", 290, 390, h=1, fcp=1.2)),
        utilities=(Utility("S", "hot", 450, 450, 1, 50), Utility("W", "cold", 280, 280, 1, 5)),
        emat=5,
        cost=Cost(100, 100, 0.8),
        design=Design(stages=1),
    )
    return Task(Superstructure(problem)).model


def warm_the_rest() -> None:
    """The second process's half."""
    _warm_annealer()
    warm_transport()


def _warm_annealer() -> None:
    Annealer(_sample()).run(3000)


def _warm_tree() -> None:
    monitor = Monitor(Options(time_limit=math.inf))
    monitor.upper = 1e9
    Tree(_sample(), True, monitor, lambda _: None).run(1e-3)


@functools.cache
def warm_up() -> None:
    """Run the engine on a tiny problem. With no cache, a second process does half the work."""
    helpers: list[subprocess.Popen] = []
    announce = functools.cache(lambda: logging.getLogger("pyomo_hen").warning(_NOTICE))

    def share_the_work() -> None:
        announce()
        code = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as m; m.warm_the_rest()"
        with contextlib.suppress(OSError):  # then this process does it all
            command = [sys.executable, "-c", code]
            helpers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    try:
        with event.install_listener("numba:compile", _OnFirstCompile(share_the_work)):
            _warm_tree()
        for helper in helpers:
            helper.wait()
        with event.install_listener("numba:compile", _OnFirstCompile(announce)):
            _warm_annealer()
    finally:
        for helper in helpers:
            helper.kill()
