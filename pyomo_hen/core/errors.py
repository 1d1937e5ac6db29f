"""The error raised for bad input, and the field checks that raise it."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real

# Beyond this, sums of products overflow or lose every digit that a solver needs.
LARGEST_NUMBER = 1e15
# What a terminal obeys, what turns the text around it, and what UTF-8 or XML cannot hold.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(words: str) -> str:
    """`words` fit for a terminal, a page or a workbook: other characters are spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], words)


class _Printable(Exception):
    """Its message may quote a file."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(printable(part) if isinstance(part, str) else part for part in parts))


class InputError(_Printable, ValueError):
    """Input that cannot be used. The message names the place and the remedy."""


class InputWarning(_Printable, UserWarning):
    """Input that went unused, or something that had to be assumed about it."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where`, such as a file or a row, in front of any InputError from the block."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(printable(f"{where}: ")):
            raise
        raise InputError(f"{where}: {error}") from None


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The remedy for a word that is none of the choices."""
    known = list(choices)
    lowered = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(word).lower(), lowered, n=1)
    if close:
        return f"did you mean '{lowered[close[0]]}'?"
    return f"use one of: {', '.join(known[:30])}{', ...' if len(known) > 30 else ''}"


def number(
    value: object, field: str, *, least: float | None = None, above: float | None = None
) -> float:
    """`value` as a finite float, at `least` or `above` a limit."""
    if hasattr(value, "is_numeric_type"):
        raise InputError(
            f"'{field}' must be a plain number here, not Pyomo's {value!s:.60}; give that to the "
            "Block in a dict, as in NetworkBlock(problem=problem, cost={'fixed': m.fixed})"
        )
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"'{field}' must be a number, not {value!r}")
    if not abs(value) <= LARGEST_NUMBER:  # type: ignore[operator]
        raise InputError(f"'{field}' must be a finite number up to 1e15, not {value}")
    result = float(value)
    if least is not None and result < least:
        raise InputError(f"'{field}' must be at least {least:g}, not {result:g}")
    if above is not None and result <= above:
        raise InputError(f"'{field}' must be greater than {above:g}, not {result:g}")
    return result


def whole_number(value: object, field: str, least: int, most: float = math.inf) -> int:
    """`value` as an int from `least` to `most`."""
    result = number(value, field, least=least)
    if not result.is_integer():
        raise InputError(f"'{field}' must be a whole number, not {result:g}")
    if result > most:
        raise InputError(f"'{field}' is {result:g}, over the limit of {most:g}; use fewer")
    return int(result)


def choice(value: object, field: str, choices: Iterable[str]) -> str:
    """`value`, if it is one of the choices."""
    known = list(choices)
    if value not in known:
        raise InputError(f"'{field}' cannot be {value!r}; {suggestion(value, known)}")
    return str(value)


def text(value: object, field: str) -> str:
    """`value` as a name: one line of text that is not blank."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"'{field}' must be text in quotes and not blank, not {value!r}")
    if any(ord(letter) < 32 or 127 <= ord(letter) < 160 for letter in value):
        raise InputError(f"'{field}' {value!r} has a control character; remove it")
    return whole_characters(value, field)


def whole_characters(value: str, field: str) -> str:
    """`value`, unless it has a lone surrogate, which no file or solver can take."""
    if re.search(r"[\ud800-\udfff]", value):
        raise InputError(f"'{field}' {value!r} has a broken character (a surrogate); retype it")
    return value
