"""Compiling the engine ahead of a solve, or loading it from numba's cache."""

import contextlib
import functools
import logging
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_hen.core.costs import Cost
from pyomo_hen.core.monitor import deferring_interrupt
from pyomo_hen.core.problem import Design, Problem
from pyomo_hen.core.streams import Segment, Stream, Utility
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine import relations
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.cache import has_cache
from pyomo_hen.engine.chains import prepare_worker
from pyomo_hen.engine.jit import listening
from pyomo_hen.engine.model import RELATION, Model
from pyomo_hen.engine.sparse import empty_rows
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.transport import warm_transport
from pyomo_hen.engine.tree.relaxation import Relaxation

_NOTICE = (
    "First run: compiling the search to machine code. This takes up to a minute, "
    "and later runs start at once."
)
_NO_CACHE = (
    "Compiling the search to machine code, which takes a minute or so. It cannot be kept for "
    "later runs; set NUMBA_CACHE_DIR to a folder that you can write in."
)
_POLL_SECONDS = 0.05
_ONE_AT_A_TIME = threading.Lock()


class _NotCompiled(Exception):
    def __init__(self, dispatcher: Any) -> None:
        self.can_be_cached = has_cache(dispatcher)


def _sample(zones: bool = False) -> Model:
    segments = Segment(350, fcp=1), Segment(300, fcp=2)
    hot = Stream("H", 400, 300, h=1, segments=segments) if zones else Stream("H", 400, 300, 1, 1)
    problem = Problem(
        streams=(hot, Stream("C", 290, 390, h=1, fcp=1.2)),
        utilities=(Utility("S", "hot", 450, 450, 1, 50), Utility("W", "cold", 280, 280, 1, 5)),
        emat=5,
        cost=Cost(100, 100, 0.8),
        design=Design(stages=1),
    )
    return Task(Superstructure(problem)).model


def _warm_annealer() -> None:
    Annealer(_sample()).run(3000)


def _warm_relations() -> None:
    table, x, rows = np.zeros(1, RELATION), np.ones(1), empty_rows(4, 12)
    relations.value_of(table[0], 1.0)
    relations.error_of(table[0], x)
    relations.narrow_by_relations(table, x, x)
    relations.add_enclosures(table, x, x, rows, 0)
    relations.add_relation_tangents(table, x, x, x, rows, 0.0)


def _warm_tree(zones: bool = False) -> None:
    """Not the whole Tree, whose points need what the annealer compiles anyway."""
    _warm_relations()
    Relaxation(_sample(zones), True).root(1e9, math.inf)


def _warm_zones() -> None:
    _warm_tree(zones=True)


@functools.cache
def warm_up(zones: bool = False) -> None:
    """Run the engine on a tiny problem, with or without the tree's `zones`. Ctrl-C raises at once.

    What is not in the cache is compiled by other processes, as LLVM cannot be interrupted.
    """

    def refuse(started: Any) -> None:
        raise _NotCompiled(started.data["dispatcher"])

    with _ONE_AT_A_TIME:
        try:
            with listening("numba:compile", refuse):
                _warm_tree(zones)
                _warm_annealer()
            return
        except _NotCompiled as missing:
            can_be_cached = missing.can_be_cached
        logging.getLogger("pyomo_hen").warning(_NOTICE if can_be_cached else _NO_CACHE)
        if can_be_cached:
            shares: list[list] = [[_warm_tree], [_warm_annealer], [warm_transport]]
            if zones:  # the tree is then half of all the work, and needs one of two cores to itself
                shares = [[_warm_zones], [_warm_annealer, warm_transport]]
            _run_in_helpers(shares)
        _warm_tree(zones)
        _warm_annealer()


def _run_in_helpers(shares: Sequence[Sequence[Callable[[], None]]]) -> None:
    """Give each share of this module's functions a process, and wait. Failures are left to us."""
    helpers: list[subprocess.Popen] = []
    with deferring_interrupt() as stop:
        try:
            for share in shares:
                code = [
                    # The collector would take an eighth of the time, and a tidy exit a second.
                    "import gc, os; gc.set_threshold(200_000, 50)",
                    f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as m",
                    f"m.{prepare_worker.__name__}({os.getpid()})",
                    *(f"m.{step.__name__}()" for step in share),
                    "os._exit(0)",
                ]
                with contextlib.suppress(OSError):
                    command, quiet = [sys.executable, "-c", "; ".join(code)], subprocess.DEVNULL
                    helpers.append(subprocess.Popen(command, stdout=quiet, stderr=quiet))
            while any(helper.poll() is None for helper in helpers):
                stop()
                time.sleep(_POLL_SECONDS)
        finally:
            for helper in helpers:
                helper.kill()
                helper.wait()
