"""What a column's header, or a cell in a type column, means."""

import re
import unicodedata
from functools import lru_cache, partial
from typing import Any, NamedTuple

from pyomo_hen.core.costs import AREA_LIMITS
from pyomo_hen.io.tables.measures import DIMENSIONS, measure

_LONGEST_HEADER = 120
_TEMPERATURE = "t temp temperature temperatur spec stream utility"
_COST = "cost costs unit hx exchanger capital annual"
_SIZE = "per unit hx exchanger allowed"
# For each field: its names, then words that may go with them. A header must consist of
# nothing else, so that "inlet pressure" is no supply temperature.
_NAMES = {
    "supply": ("supply in inlet ts tsup start source initial from entry t1", _TEMPERATURE),
    "target": ("target out outlet tt ttar ttarg end final to exit t2", _TEMPERATURE),
    "fcp": (
        "fcp mcp cp wcp f mc mdotcp cpflow heatcapacity capacityrate capacityflow",
        "flow rate flowrate stream total",
    ),
    "duty": (
        "duty q dh deltah load heatflow enthalpy enthalpychange latentheatload",
        "heat stream rate total thermal",
    ),
    "h": (
        "h htc film alpha heattransfer hfilm",
        "coefficient coeff coef individual stream utility value default",
    ),
    "u": ("u overall", "heattransfer htc coefficient coeff coef value"),
    "flow": ("massflow flow m mdot", "rate stream"),
    "cp": ("specificheat", "capacity cp"),
    "fixed": (
        "fixed fixedcharge hxunitcost exchangerunitcost installation",
        f"{_COST} charge",
    ),
    "price": ("price cost costs tariff", "unit energy stream utility annual operating specific"),
    "exponent": ("exponent exp", f"{_COST} area a"),
    "area": ("area variablecost", f"{_COST} coefficient coeff coef factor"),
    "annualization": ("annualization annualisation annuity capitalrecovery crf", "factor"),
    "emat": (
        "emat dtmin deltatmin hrat minimumapproach minapproach minimumtemperature mindt",
        "temperature temp difference approach exchanger global",
    ),
    "contribution": ("(?:d|delta)t(?:min)?cont(?:r|rib|ribution)?", ""),
    "limit": ("limit tlim", "t temp temperature"),
    "hours": ("hours optime operatingtime", "annual operating peryear ayear"),
    "stages": ("stages", "number of no"),
    "impact": ("impact", "factor environmental"),
    "min_load": ("minload minimumload", ""),
    "max_load": ("maxload maximumload maxduty maximumduty", ""),
    "min_duty": ("minduty minimumduty", ""),
    "min_area": ("min(?:imum)?(?:unit|hx|exchanger)?area areamin(?:imum)? amin", _SIZE),
    "max_area": ("max(?:imum)?(?:unit|hx|exchanger)?area areamax(?:imum)? amax", _SIZE),
    "split": ("(?:stream)?split(?:ting)?(?:cost|price) costofa?split", ""),
    "resequence": ("resequenc(?:e|ing)(?:cost|price)? costofresequencing", ""),
    "repipe": ("repip(?:e|ing)(?:cost|price)? costofrepiping", ""),
    "max_new_units": ("max(?:imum)?new(?:units|exchangers)", ""),
    "max_changes": ("max(?:imum)?(?:changes|modifications)", ""),
    "max_capital": ("max(?:imum)?(?:capital|investment) (?:capital)?budget", ""),
    "max_added_share": ("max(?:imum)?added(?:area)?share", ""),
    "forbidden": ("forbidden forbid prohibited", "match matches"),
    "required": ("required compulsory mandatory", "match matches"),
    "kind": ("kind type designation hotcold hotorcold coldhot hc category", "stream utility of"),
    "hot": ("hot", "stream side name"),
    "cold": ("cold", "stream side name"),
    "period": ("period season scenario", "name operating"),
    "weight": ("weight duration", "period"),
    "name": ("name stream streams utility utilities", "process hot cold or and"),
    "description": ("description label tag service", "stream utility"),
    "id": ("id no number nr", "stream utility"),
}
_T = "(?:t|temp|temperature)"
_EXCHANGER = "exchanger heatexchanger hx hex hen unit equipment item"
# In a table of exchangers these come first.
_EXCHANGER_NAMES = {
    "name": (f"name tag {_EXCHANGER}", "no number nr id existing"),
    "installed": (
        "area a surface",
        "installed existing total heattransfer exchanger actual eff effective gross net",
    ),
    "duty": (_NAMES["duty"][0], "heat thermal measured actual current exchanger"),
    "u": ("u overall", "heattransfer htc coefficient coeff coef value design"),
    "shells": ("shells", "number no of inseries"),
    **{
        f"{kind}_{field}": (
            f"{_T}?{side}(?:side|stream)?{_T}?(?:{words}) {other}",
            rest,
        )
        for kind, side in (("hot", "(?:hot|h)"), ("cold", "(?:cold|c)"))
        for field, words, other, rest in (
            ("in", "in|inlet", f"{_T}(?:in|inlet){side} t{kind[0]}i", "t temp temperature"),
            (
                "out",
                "out|outlet",
                f"{_T}(?:out|outlet){side} t{kind[0]}o",
                "t temp temperature",
            ),
            (
                "position",
                "position|pos|order|sequence|seq",
                f"(?:position|order)(?:on)?{side}",
                "stream side",
            ),
            (
                "fraction",
                "fraction|share|splitfraction|flowfraction",
                f"fraction(?:of)?{side}",
                "stream flow",
            ),
        )
    },
}
TEXT_FIELDS = (
    "name",
    "description",
    "id",
    "kind",
    "hot",
    "cold",
    "period",
    "forbidden",
    "required",
    "hot_position",
    "cold_position",
)
# The same word serves for another quantity where the unit says so.
_HOMONYMS = {"h": ("duty",), "fcp": ("cp", "flow"), "flow": ("fcp",)}
_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^}]*)\}")
_NO_UNIT = ("", "optional", "required", "na", "none", "unit", "units")


def _pattern(names: str, others: str) -> re.Pattern:
    name, word = "|".join(names.split()), "|".join([*names.split(), *others.split()])
    return re.compile(f"(?:{word}){{0,3}}(?:{name})(?:{word}){{0,4}}")


_PATTERNS = {field: _pattern(*words) for field, words in _NAMES.items()}
_OF_EXCHANGERS = {field: _pattern(*words) for field, words in _EXCHANGER_NAMES.items()}
_OF_EXCHANGERS |= {
    field: _PATTERNS[field] for field in ("hot", "cold", "emat", "description", "id")
}


class Header(NamedTuple):
    field: str | None
    unit: str = ""


def squeeze(text: Any) -> str:
    """Only the letters and digits, in lower case."""
    letters = unicodedata.normalize("NFKD", str(text)).casefold()
    return "".join(filter(str.isalnum, re.sub("[δ∆]", "d", letters).replace("\u03b1", "alpha")))


def _field_among(patterns: dict[str, re.Pattern], text: str) -> str | None:
    word = squeeze(text)
    return next((field for field, pattern in patterns.items() if pattern.fullmatch(word)), None)


def field_for_unit(field: str, unit: str) -> str | None:
    """The field that a header means, given its unit; None if the unit does not fit."""
    return next((f for f in (field, *_HOMONYMS.get(field, ())) if measure(unit, f)), None)


@lru_cache(maxsize=4096)
def read_header(text: str, of_exchangers: bool = False) -> Header:
    """The field that a header names, and the unit written in it."""
    _field = partial(_field_among, _OF_EXCHANGERS if of_exchangers else _PATTERNS)
    if len(text) > _LONGEST_HEADER:
        return Header(None)
    # A unit without brackets, as in "T_in_K" or "h, kW/(m2 K)".
    for gap in re.finditer(r"[\s_,/:]+|(?=°)", text):
        name, unit = text[: gap.start()], text[gap.end() :].strip("[]").removeprefix("in ")
        field = _field(name)
        if field and field_for_unit(field, unit):
            return Header(field, f"/{unit}" if field == "price" and "/" in gap[0] else unit)
        if field == "price" and "/" in gap[0] and measure(f"/{unit}", field):
            return Header(field, f"/{unit}")
    asides = ["".join(groups).strip() for groups in _BRACKETS.findall(text)]
    field = _field(_BRACKETS.sub(" ", text))
    if field == "area":  # "Area (max)" is no cost
        limits = (_field(f"area {aside}") for aside in asides)
        field = next((limit for limit in limits if limit in AREA_LIMITS), field)
        asides = [aside for aside in asides if _field(f"area {aside}") not in AREA_LIMITS]
    if field is None and asides:
        field = _field(text) or _field(_BRACKETS.sub(" ", text) + asides[0])
        asides = asides[1:] if field else asides
    units = [aside for aside in asides if states_unit(aside) and _field(aside) != (field or "")]
    fitting = [aside for aside in asides if field and field_for_unit(field, aside)]
    if field is not None and field not in DIMENSIONS and field != "impact":
        return Header(field)
    return Header(field, next(iter(fitting + units), ""))


def states_unit(text: str) -> bool:
    return squeeze(text) not in _NO_UNIT or any(sign in text for sign in "$€£¥%")


def names_an_area(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.search("area|surface", squeeze(cell)))


def field_of(cell: Any, of_exchangers: bool = False) -> str | None:
    return read_header(cell, of_exchangers).field if isinstance(cell, str) else None


class Role(NamedTuple):
    """`kind` is hot, cold, both, or None where the temperatures must tell."""

    kind: str | None = None
    utility: bool = False


_ROLES = {
    "(h|hot|hs|source|heatsource)(process)?(streams?)?|(process|stream)hot": Role("hot"),
    "(c|cold|cs|sink|heatsink)(process)?(streams?)?|(process|stream)cold": Role("cold"),
    "hu|uh|(hot|heating)util(ity|ities)?|utilityhot|steam": Role("hot", True),
    "cu|uc|(cold|cooling)util(ity|ities)?|utilitycold|coolingwater|cw": Role("cold", True),
    "both": Role("both", True),
    "u|util(ity|ities)(streams?|data)?": Role(None, True),
    "process|(process)?streams?(data)?": Role(),
}


def role_of(cell: Any) -> Role | None:
    word = squeeze(cell)
    return next((role for words, role in _ROLES.items() if re.fullmatch(words, word)), None)
