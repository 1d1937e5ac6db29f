"""Sparse rows that compiled code appends to."""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.jit import compiled, helper

CLOSED, ENTRIES = range(2)


class SparseRows(NamedTuple):
    """`low <= sum(value * x[column]) <= high`. A column may repeat within a row."""

    size: np.ndarray  # the numbers of rows CLOSED and of ENTRIES written
    start: np.ndarray
    column: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    key: np.ndarray  # names a row across nodes, or -1


@compiled
def empty_rows(rows: int, entries: int) -> SparseRows:
    return SparseRows(
        np.zeros(2, np.int64),
        np.zeros(rows + 1, np.int32),
        np.zeros(entries, np.int32),
        np.zeros(entries),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows, np.int32),
    )


@helper
def put(rows: SparseRows, column: int, value: float) -> None:
    """Add a term to the open row."""
    at = rows.size[ENTRIES]
    if value != 0.0:
        if at < len(rows.column):
            rows.column[at], rows.value[at] = column, value
        rows.size[ENTRIES] = at + 1


@helper
def close(rows: SparseRows, low: float, high: float, key: int) -> None:
    """End the open row. One that does not fit is left out, which only relaxes."""
    row = rows.size[CLOSED]
    if rows.size[ENTRIES] > len(rows.column) or row >= len(rows.low):
        rows.size[ENTRIES] = rows.start[row]
        return
    rows.low[row], rows.high[row], rows.key[row] = low, high, key
    rows.start[row + 1] = rows.size[ENTRIES]
    rows.size[CLOSED] = row + 1


@helper
def close_if_violated(rows: SparseRows, high: float, x: np.ndarray, tolerance: float) -> None:
    """End the open row as `<= high` if `x` breaks it by more than `tolerance`; else drop it."""
    first = rows.start[rows.size[CLOSED]]
    total = 0.0
    for at in range(first, min(rows.size[ENTRIES], len(rows.column))):
        total += rows.value[at] * x[rows.column[at]]
    if total > high + tolerance:
        close(rows, -np.inf, high, -1)
    else:
        rows.size[ENTRIES] = first
