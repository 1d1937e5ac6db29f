"""Where a study's solves run: in this process, in local ones, or on any executor."""

import math
import pkgutil
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import ExitStack, contextmanager
from typing import Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.workers import DIGEST_NAME, probe, require_our_version
from pyomo_hen.studies.jobs import Job, Solve, received, run_job

_ATTEMPTS = 3
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1
# Dask's errors go by name, so that Dask need not be installed.
_DASK_LOSSES = ("KilledWorker", "CommClosedError", "ClosedClientError")


class WorkersLost(Exception):
    """The workers keep dying, or the executor is gone."""


class Pool:
    """Runs jobs, and runs again those whose worker died."""

    def __init__(self, workers: int | None, executor: Any, most: int) -> None:
        """`most` is how many jobs could ever run at once."""
        from pyomo_hen.engine.chains import core_count

        self._executor: Executor | None = None if executor is None else as_executor(executor)
        self._own = executor is None
        self.size = min(workers or (core_count() if self._own else math.inf), most)
        self._futures: dict[Future, Job] = {}
        self._losses: Counter[tuple[str, float]] = Counter()

    @property
    def running(self) -> list[Job]:
        return list(self._futures.values())

    def submit(self, job: Job) -> None:
        future: Future = Future()
        if self._own and self.size == 1:
            future.set_result(run_job(job))
        else:
            executor = self._executor or self._start()
            try:
                future = executor.submit(run_job, job)
            except Exception as error:  # each kind of executor has its own way to be closed
                future.set_exception(BrokenExecutor(error))
        self._futures[future] = job

    def _start(self) -> Executor:
        from pyomo_hen.engine.chains import local_executor
        from pyomo_hen.engine.warmup import warm_up

        warm_up()  # else every worker would compile the engine for itself
        self._executor = local_executor(int(self.size))
        return self._executor

    def finished(self) -> Iterator[Solve]:
        """The solves that are back, after a short wait. They come before any error."""
        wait(self._futures, _POLL_SECONDS, FIRST_COMPLETED)
        errors: dict[Future, BaseException] = {}
        for future in [future for future in self._futures if future.done()]:
            error = CancelledError() if future.cancelled() else future.exception()
            if error is not None:
                errors[future] = error
                continue
            try:
                solve = received(self._futures[future], future.result())
            except InputError as refusal:
                errors[future] = refusal
            else:
                del self._futures[future]
                yield solve
        for error in errors.values():
            lost = isinstance(error, BrokenExecutor | CancelledError)
            if not (lost or type(error).__name__ in _DASK_LOSSES):
                if self._executor and not isinstance(error, InputError | KeyboardInterrupt):
                    probe(self._executor, _CONNECT_SECONDS)  # another version may be the cause
                raise error
        if errors:
            self._again(list(self._futures if self._own else errors), next(iter(errors.values())))

    def _again(self, futures: list[Future], error: BaseException) -> None:
        jobs = [self._futures.pop(future) for future in futures]
        self._losses.update((job.kind, job.value) for job in jobs)
        if max(self._losses.values()) >= _ATTEMPTS:
            reason = next(iter(str(error).splitlines()), type(error).__name__)
            hint = "" if self._own else " (do they have this version of pyomo_hen?)"
            raise WorkersLost(reason + hint)
        if self._own:  # one dead worker breaks a whole pool of processes
            self.close()
        for job in jobs:
            self.submit(job)

    def close(self) -> None:
        """End our own workers. An executor that was handed in stays open."""
        if not self._own:
            for future in self._futures:
                future.cancel()
        elif self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]
            self._executor = None


def as_executor(executor: Any) -> Executor:
    """The executor itself, or a Dask client's, whose present workers must have our version."""
    if hasattr(executor, "get_executor"):
        for address, digest in executor.run(
            pkgutil.resolve_name, DIGEST_NAME, on_error="return"
        ).items():
            if not isinstance(digest, OSError):  # one that is out of reach is judged by its replies
                require_our_version(digest, f"the Dask worker at {address}")
        return executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError(
            "'executor' must be a concurrent.futures.Executor or a Dask Client, "
            f"not a {type(executor).__name__}"
        )
    return executor


@contextmanager
def cluster(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor on a Dask scheduler, and how many workers that has now."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install it with pip install "pyomo_hen[cluster]", '
            "or use --workers for this machine's cores"
        ) from None
    with ExitStack() as stack:
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers ({error}); "
                "give the address that `dask scheduler` printed, as tcp://HOST:PORT"
            ) from None
        stack.enter_context(client)
        yield as_executor(client), len(client.nthreads())
