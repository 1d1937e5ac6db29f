"""Units of measure as people type them, and their conversion to kW, K, m2 and years."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache

from pyomo_hen.core.problem import ABSOLUTE_ZERO

_BTU, _KCAL = 1.05505585262, 4.1868
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}  # nobody means milliwatts
_MONEY = ("$", "us$", "€", "£", "¥", "usd", "eur", "euro", "gbp", "chf", "sek", "nzd", "aud", "cad")
# Each symbol's size and dimensions: E in kJ, t in s, T in K, A in m2, M in kg, y in years.
_SYMBOLS: dict[str, tuple[float, str]] = {
    **{f"{prefix}w": (size, "E/t") for prefix, size in _PREFIXES.items()},
    **{f"{prefix}j": (size, "E") for prefix, size in _PREFIXES.items()},
    **{f"{p}w{h}": (3600 * size, "E") for p, size in _PREFIXES.items() for h in ("h", "hr")},
    **{f"{p}{m}": (s, "") for m in _MONEY for p, s in (("", 1.0), ("k", 1e3), ("m", 1e6))},
    **{f"{p}btu": (s * _BTU, "E") for p, s in (("", 1.0), ("k", 1e3), ("mm", 1e6))},
    **{f"{prefix}cal": (size * _KCAL, "E") for prefix, size in _PREFIXES.items()},
    **dict.fromkeys(("s", "sec"), (1.0, "t")),
    **dict.fromkeys(("h", "hr", "hour", "hours"), (3600.0, "t")),
    **dict.fromkeys(("y", "yr", "year", "a", "annum"), (1.0, "y")),
    **dict.fromkeys(("k", "c"), (1.0, "T")),
    "f": (5 / 9, "T"),
    "min": (60.0, "t"),
    "m2": (1.0, "A"),
    "ft2": (0.09290304, "A"),
    "kg": (1.0, "M"),
    "t": (1000.0, "M"),
    "lb": (0.45359237, "M"),
}
_SYMBOL = "|".join(map(re.escape, sorted(_SYMBOLS, key=len, reverse=True)))
_TOKEN = re.compile(rf"({_SYMBOL})(-1)?|(/)|[-\s.*_()]")
_SPELLINGS = (
    (r"(?<![a-z])(deg(rees?)?\.?[ _]?|o(?=[cf]\b))|(?<=m2)deg", ""),
    (r"celsius|centigrade", "c"),
    (r"kelvin", "k"),
    (r"(?<![a-z])sq\.? ?(ft|m)(?![a-z])", r"\g<1>2"),
    (r"(?<![^/$])([kmg]) (?=[wj])", r"\1"),
    (r"fahrenheit", "f"),
    (r"(?<![a-z])per(?![a-z])", "/"),
    (r"\^|\*\*|[^ -~€£¥]", ""),
    (r"(m|ft)-2", r"\g<1>2-1"),
)
TEMPERATURES = ("supply", "target", "limit", "hot_in", "hot_out", "cold_in", "cold_out")
SHARES = ("max_added_share", "hot_fraction", "cold_fraction")
# The dimensions that each field may have, and the unit to suggest.
DIMENSIONS = {
    **dict.fromkeys((*TEMPERATURES, "emat", "contribution"), (("T",), "K, °C or °F")),
    **dict.fromkeys(("duty", "min_load", "max_load", "min_duty"), (("E/t",), "kW")),
    **dict.fromkeys(("h", "u"), (("E/tAT",), "kW/m2/K")),
    **dict.fromkeys(("min_area", "max_area", "installed"), (("A",), "m2")),
    "fcp": (("E/tT",), "kW/K"),
    "flow": (("M/t",), "kg/s"),
    "cp": (("E/MT",), "kJ/kg/K"),
    "price": (("t/Ey", "t/E", "/E"), "$/kW-year or $/MWh"),
    "fixed": (("/y", ""), "$/year"),
    "area": (("/Ay", "/A", "/y", ""), "$/m2 or $/m2-year"),
    **dict.fromkeys(("split", "resequence", "repipe", "max_capital"), (("",), "$")),
    **dict.fromkeys(SHARES, (("",), "%")),
    "hours": (("t", "t/y"), "h"),
}


def _plain(unit: str) -> str:
    unit = re.sub("[°º˚]", "", re.sub("[·⋅•]", " ", unit))
    unit = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").casefold()
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit.strip(" _[]")


def _powers(dimensions: str) -> Counter:
    above, _, below = dimensions.partition("/")
    powers = Counter(above)
    powers.subtract(below)
    return powers


def _parse(unit: str) -> tuple[float, Counter] | None:
    """Everything after the first slash divides, as in kW/m2-K."""
    size, side, position, seen = 1.0, 1, 0, False
    powers: Counter = Counter()
    while position < len(unit):
        token = _TOKEN.match(unit, position)
        if token is None:
            return None
        position = token.end()
        if token[3]:
            side = -1
        elif token[1]:
            power, seen = -1 if token[2] else side, True
            factor, dimensions = _SYMBOLS[token[1]]
            size *= factor**power
            powers.update({name: count * power for name, count in _powers(dimensions).items()})
    return (size, powers) if seen else None


def is_unit(text: str) -> bool:
    return text.strip() == "%" or (
        len(text) < 60 and all(_parse(part) for part in _plain(text).split(" or "))
    )


@lru_cache(maxsize=1024)
def measure(unit: str, field: str) -> tuple[float, str] | None:
    """The size and dimensions of `unit`, or None if it is no unit for this field."""
    if field not in DIMENSIONS or len(unit) >= 60:
        return None
    if field in SHARES:
        return (0.01, "") if unit.strip() == "%" else None
    found = set()
    for part in _plain(unit).split(" or "):
        if field == "area" and "ft" in part:
            return None  # the conversion would depend on the exponent
        readings = filter(None, (_parse(part), _parse(re.sub("[ _]", "/", part))))
        fits = ((s, d) for s, p in readings for d in DIMENSIONS[field][0] if p == _powers(d))
        found.add(next(fits, None))
    return found.pop() if len(found) == 1 else None


def scale_of(unit: str) -> str | None:
    """'K', 'C' or 'F'; None where the unit leaves it open, as 'C or K' does."""
    letter = _plain(unit).strip("() ").upper()
    return letter if letter in ("K", "C", "F") else None


def convert_temperature(value: float, scale: str, to: str) -> float:
    if scale == "F":
        value, scale = tidy((value - 32) * 5 / 9), "C"
    return value if scale == to else round(value - ABSOLUTE_ZERO[scale] + ABSOLUTE_ZERO[to], 9)


def tidy(value: float) -> float:
    """Without the noise that a conversion leaves in the last digits."""
    return float(f"{value:.13g}")
