"""Setting HiGHS up, and leaving it as we found it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def new_highs(**options: Any) -> Any:
    """A silent HiGHS with these options."""
    import highspy

    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS does not take {name} = {value!r}")
    return highs


@contextmanager
def releasing_threads() -> Iterator[None]:
    """HiGHS keeps the thread count of its first run, and refuses a later run with another."""
    try:
        yield
    finally:
        if highspy := sys.modules.get("highspy"):
            highspy.Highs.resetGlobalScheduler(True)
