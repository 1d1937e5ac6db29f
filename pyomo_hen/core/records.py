"""Storing checked fields on frozen dataclasses."""

import math
from typing import Any

from pyomo_hen.core.errors import number


def store(record: object, **fields: Any) -> None:
    """Set fields from within `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(record, name, value)


def store_numbers(record: object, *fields: str, **limits: float) -> None:
    """Check and store the numeric fields that are not None."""
    for name in fields:
        if getattr(record, name) is not None:
            store(record, **{name: number(getattr(record, name), name, **limits)})


def finite_or_none(value: float) -> float | None:
    """A number as a record holds it, since JSON and spreadsheets have no infinity."""
    return float(value) if math.isfinite(value) else None
