"""The colours and number formats that pictures and tables share."""

import math

from pyomo_hen.core.errors import printable

HOT, COLD, PINCH, GOOD = "#c23b2e", "#2166ac", "#b26a00", "#1b7f5a"
INK, MUTED, RULE, BAND = "#1f2933", "#616e7c", "#dde2e7", "#f4f6f8"
DEGREES = {"K": "K", "C": "°C"}


def amount(value: float | None) -> str:
    """A duty, area or cost: three digits at least, and no decimals from 1,000."""
    if value is None or not math.isfinite(value):
        return "-"
    if abs(value) >= 999.95:
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{round(value, 9) + 0.0:.3g}"


def datum(value: float | tuple[float, float] | None) -> str:
    """A number of the problem, as the user gave it."""
    if isinstance(value, tuple):
        return " to ".join(map(datum, value))
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1e6 else f"{value:,.6g}"


def degrees(value: float) -> str:
    return f"{round(value, 1) + 0.0:.1f}"


def percent(share: float | None) -> str:
    """A share, with enough digits that a small one does not read as zero."""
    if share is None:
        return "-"
    if 0 < share < 1e-6:
        return "under 0.0001%"
    return f"{100 * share:.2g}%" if abs(share) < 0.01 else f"{share:,.1%}"


def shortened(text: str, most: int) -> str:
    """`text` without its middle: names that share a start tend to differ at the end."""
    text = printable(text)
    if len(text) <= most:
        return text
    tail = most // 3
    return f"{text[: most - tail - 1]}…{text[-tail:]}"
