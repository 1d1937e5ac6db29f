"""Annealer chains that run beside the proof, on an executor."""

import itertools
import math
import os
import signal
import threading
import time
from concurrent.futures import Executor
from contextlib import ExitStack

import numpy as np

from pyomo_hen.core.workers import OtherVersion, Reply, content_of, probe, reply
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.paths import is_layout_of
from pyomo_hen.engine.physics import evaluate

_EFFORT = 50_000
_FIRST_HINT = 8  # slices
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def core_count() -> int:
    """The cores that this process may use."""
    import loky

    return loky.cpu_count()


def local_executor(workers: int) -> Executor:
    """Worker processes that need no `__main__` guard, and leave Ctrl-C to their parent."""
    import loky

    with ExitStack() as stack:
        if os.name == "posix":
            # loky's tracker starts here and inherits this. Else a hang-up ends it before us.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        return loky.ProcessPoolExecutor(
            workers, initializer=prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )


def prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, which would wait for work for ever."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _advance(annealer: Annealer, hint: Point | None, seconds: float) -> Reply:
    end = time.perf_counter() + seconds
    if hint is not None:
        annealer.offer(hint)
    while time.perf_counter() < end:
        annealer.run(_EFFORT)
    return reply(annealer)


def _checked(model: Model, point: Point | None) -> Point | None:
    """A worker's point with the value that it has here; None if it breaks the model."""
    if point is None:
        return None
    z = np.array(point.z, bool)
    q, fractions, y = (np.array(array, float, order="C") for array in point[2:5])
    layout = np.array(point.layout, np.int64, order="C")
    shape = model.q_max.shape
    # Compiled code checks no index, and no comparison with NaN fails it.
    if (z.shape, q.shape, fractions.shape) != (shape[1:], shape, (*shape, 2)):
        return None
    if y.shape != model.free.low.shape or not np.isfinite(q).all() or q[:, ~z].any():
        return None
    if not is_layout_of(model, layout, z):
        return None
    value = evaluate(model, z, q, fractions, y, layout)
    return Point(value, z, q, fractions, y, layout) if math.isfinite(value) else None


class Chains:
    """Keeps `count` annealers busy until `close`. A chain whose worker dies is dropped.

    Set `best` to the incumbent, and `seconds` to the length of the next slices.
    """

    def __init__(
        self,
        model: Model,
        seed: int,
        count: int,
        executor: Executor | None,
        origin: Point | None = None,
    ) -> None:
        self.best: Point | None = None
        self.count, self.seconds = count, 0.5
        self._model, self._own = model, executor is None
        self._refusal: OtherVersion | None = None
        self._executor = executor or local_executor(count)
        self._found: list[Point | None] = [None] * count
        self._closing = threading.Lock()
        self._closed = False
        self._threads = [
            threading.Thread(
                target=self._drive,
                args=(chain, Annealer(model, seed + 7919 * (chain + 1), origin)),
                daemon=True,
            )
            for chain in range(count)
        ]
        for thread in self._threads:
            thread.start()

    def __bool__(self) -> bool:
        return any(thread.is_alive() for thread in self._threads)

    def _drive(self, chain: int, annealer: Annealer) -> None:
        try:
            if not self._own:
                probe(self._executor)
            self._run(chain, annealer)
        except OtherVersion as refusal:
            self._refusal = refusal
        except Exception:  # the worker or the executor is gone, and the search can do without
            return

    def _run(self, chain: int, annealer: Annealer) -> None:
        hint_at = _FIRST_HINT
        for turn in itertools.count():
            hint = None
            # A hint ends the chain's current restart, so hints grow rare.
            if turn >= hint_at:
                hint_at *= 2
                if self.best and not (annealer.best and annealer.best.value <= self.best.value):
                    hint = self.best
            with self._closing:
                if self._closed:
                    return
                future = self._executor.submit(_advance, annealer, hint, self.seconds)
            annealer = content_of(future.result())
            self._found[chain] = annealer.best = _checked(self._model, annealer.best)

    def found(self) -> list[Point]:
        """The best point of each chain so far. It raises if a worker has another version."""
        if self._refusal is not None:
            raise self._refusal
        return [point for point in self._found if point]

    def close(self) -> None:
        with self._closing:
            self._closed = True
        if self._own:
            self._executor.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]
