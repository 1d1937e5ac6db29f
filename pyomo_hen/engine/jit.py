"""The decorators for compiled code. An edit under core/ or engine/ compiles all of it again."""

import functools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba import config, njit, types
from numba.core import event

from pyomo_hen.core.monitor import deferring_interrupt
from pyomo_hen.engine.cache import attach_cache

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Listener(event.Listener):
    def __init__(self, action: Callable[[event.Event], None]) -> None:
        self._action, self._thread = action, threading.current_thread()

    def on_start(self, started: event.Event) -> None:
        if threading.current_thread() is self._thread:
            self._action(started)

    def on_end(self, _: event.Event) -> None:
        pass


def listening(kind: str, action: Callable[[event.Event], None]) -> AbstractContextManager:
    """Call `action` whenever numba starts an event of this kind in this thread."""
    return event.install_listener(kind, _Listener(action))


def _compile_until_interrupt(compile_: Callable, signature: Any) -> Any:
    """Ctrl-C raises between numba's passes. Inside one, LLVM's callbacks would swallow it."""
    with deferring_interrupt() as stop, listening("numba:run_pass", lambda _: stop()):
        return compile_(signature)


def _plain(**options: Any) -> Callable[[Callable], Any]:
    """numba would compile a function again for each constant that is passed to it."""

    def decorate(function: Callable) -> Any:
        dispatcher = njit(**options, **_OPTIONS)(function)
        if not config.DISABLE_JIT:
            template = dispatcher.get_call_template
            dispatcher.get_call_template = lambda args, kws: template(
                tuple(map(types.unliteral, args)), kws
            )
        return dispatcher

    return decorate


def _cached(**options: Any) -> Callable[[Callable], Any]:
    def decorate(function: Callable) -> Any:
        dispatcher = _plain(nogil=True, **options)(function)
        if not config.DISABLE_JIT:
            attach_cache(dispatcher)
            dispatcher.compile = functools.partial(_compile_until_interrupt, dispatcher.compile)
        return dispatcher

    return decorate


compiled = _cached()

# These count no references, so they cannot allocate, but they take tuples of arrays cheaply.
outer = _cached(_nrt=False)
# These also get no Python wrapper, which is slow to compile: only compiled code may call them.
helper = _plain(_nrt=False, no_cpython_wrapper=True)
inlined = _plain(_nrt=False, no_cpython_wrapper=True, forceinline=True)
# Like a helper, but it may allocate.
allocating = _plain(no_cpython_wrapper=True)
