"""Annealer chains that run beside the proof, on an executor."""

import os
import signal
import threading
import time
from concurrent.futures import Executor, Future

from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.model import Model, Point

SLICE_EFFORT = 100_000
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def core_count() -> int:
    """The cores that this process may use."""
    import loky

    return loky.cpu_count()


def local_executor(workers: int) -> Executor:
    """Worker processes that need no `__main__` guard, and leave Ctrl-C to their parent."""
    import loky

    return loky.ProcessPoolExecutor(
        workers, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, which would wait for work for ever."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _advance(annealer: Annealer, hint: Point | None, seconds: float) -> Annealer:
    end = time.perf_counter() + seconds
    if hint is not None:
        annealer.offer(hint)
    while time.perf_counter() < end:
        annealer.run(SLICE_EFFORT)
    return annealer


class Chains:
    """Keeps `count` annealers busy. A chain whose worker dies is dropped."""

    def __init__(self, model: Model, seed: int, count: int, executor: Executor | None) -> None:
        self._own = executor is None
        self._executor = executor or local_executor(count)
        self._running: list[Future] = []
        # Two slices a chain, so that a worker has its next one while the proof is busy.
        for chain in range(1, 2 * count + 1):
            self._submit(Annealer(model, seed + 7919 * chain), None, 0.5)

    def __bool__(self) -> bool:
        return bool(self._running)

    def _submit(self, annealer: Annealer, hint: Point | None, seconds: float) -> None:
        try:
            self._running.append(self._executor.submit(_advance, annealer, hint, seconds))
        except RuntimeError:  # the executor is broken or shut down
            return

    def collect(self, best: Point | None, seconds: float) -> list[Point]:
        """The best points of the chains that are back, which then go on for `seconds`."""
        points = []
        for future in [future for future in self._running if future.done()]:
            self._running.remove(future)
            if future.cancelled() or future.exception() is not None:
                continue
            annealer = future.result()
            behind = best and (annealer.best is None or best.value < annealer.best.value)
            points += [annealer.best] if annealer.best else []
            self._submit(annealer, best if behind else None, seconds)
        return points

    def close(self) -> None:
        if self._own:
            self._executor.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]
        else:
            for future in self._running:
                future.cancel()
