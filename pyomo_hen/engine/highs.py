"""Leaving HiGHS as we found it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def releasing_threads() -> Iterator[None]:
    """HiGHS keeps the thread count of its first run, and refuses a later run with another."""
    try:
        yield
    finally:
        if highspy := sys.modules.get("highspy"):
            highspy.Highs.resetGlobalScheduler(True)
