"""SIGTERM and SIGHUP, made to act like Ctrl-C."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

# SCIP stops for SIGINT alone, and lets no Python handler or thread run while it works. So a
# small process reads the numbers of our signals, and answers with SIGINT. `timeout` and a
# closing terminal send theirs twice, which must not count as a second Ctrl-C.
_RELAY = """
import os, signal, sys, time
parent, *numbers = map(int, sys.argv[1:])
for number in numbers:  # a service manager signals every process of the job
    signal.signal(number, signal.SIG_IGN)
last = -float("inf")
while number := os.read(0, 1):
    if number[0] in numbers and time.monotonic() > last + 1:
        last = time.monotonic()
        os.kill(parent, signal.SIGINT)
"""


@contextmanager
def stopping_like_ctrl_c() -> Iterator[None]:
    """For the main thread of a process of our own. A signal that is ignored, by nohup, stays so."""
    known = (getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name))
    numbers = [number for number in known if signal.getsignal(number) != signal.SIG_IGN]
    with ExitStack() as stack:
        relay = None
        if os.name == "posix":
            with suppress(OSError):
                relay = stack.enter_context(_relay(numbers))

        def stop(*_: object) -> None:
            if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a shell's background job
                raise KeyboardInterrupt
            if relay is None or relay.poll() is not None:
                signal.raise_signal(signal.SIGINT)

        for number in numbers:
            stack.callback(signal.signal, number, signal.signal(number, stop))
        yield


@contextmanager
def _relay(numbers: list[int]) -> Iterator[subprocess.Popen]:
    command = [sys.executable, "-I", "-S", "-c", _RELAY, *map(str, [os.getpid(), *numbers])]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as relay:
        assert relay.stdin is not None
        os.set_blocking(relay.stdin.fileno(), False)
        previous = signal.set_wakeup_fd(relay.stdin.fileno(), warn_on_full_buffer=False)
        try:
            yield relay
        finally:
            signal.set_wakeup_fd(previous)
            relay.kill()
