"""What a unit costs, and the rules for single matches."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from pyomo_hen.core.errors import InputError, located, number, suggestion, text
from pyomo_hen.core.records import store, store_numbers

COST_FIELDS = ("fixed", "area", "exponent", "annualization")
AREA_LIMITS = ("min_area", "max_area")
LIMIT_FIELDS = ("emat", *AREA_LIMITS)


class Sizing(NamedTuple):
    """The U value of a match and its cost law, already annualized."""

    u: float
    fixed: float
    area: float
    exponent: float

    @classmethod
    def annualized(cls, u: Any, fixed: Any, area: Any, exponent: Any, factor: Any) -> "Sizing":
        """From U and the terms of a cost law, in the order of `COST_FIELDS`."""
        return cls(u, factor * fixed, factor * area, exponent)

    @property
    def is_concave(self) -> bool:
        """The cost is not linear in the area."""
        return self.exponent < 1 and self.area > 0

    def cost(self, area: Any, shells: float = 1) -> Any:
        """The annual cost of a unit with this area, in so many equal shells."""
        return self.fixed + self.area * shells ** (1 - self.exponent) * area**self.exponent

    def area_at(self, cost: float) -> float:
        """The area that costs this much, without the fixed cost."""
        try:
            return (max(cost, 0.0) / self.area) ** (1 / self.exponent)
        except OverflowError:
            return float("inf")


class UnitLimits(NamedTuple):
    """The least approach of a match's units, and the least and most area of each."""

    emat: float
    min_area: float
    max_area: float


def check_areas(record: Any) -> None:
    store_numbers(record, "min_area", least=0)
    store_numbers(record, "max_area", above=0)
    if record.max_area is not None and (record.min_area or 0.0) > record.max_area:
        raise InputError(
            f"'min_area' is {record.min_area:g}, above 'max_area' of {record.max_area:g}; "
            "correct one"
        )


def _check_law(law: Any) -> None:
    store_numbers(law, "fixed", "area", least=0)
    store_numbers(law, "exponent", "annualization", above=0)
    if (law.exponent or 1) > 1:
        raise InputError(
            f"'exponent' must be at most 1, not {law.exponent:g}: the proofs need a concave cost"
        )


@dataclass(frozen=True)
class CostOverride:
    """The terms of the cost law that differ for heaters or for coolers. None keeps a Cost's own.

    Attributes:
        fixed: The charge for each unit.
        area: The coefficient of the area term.
        exponent: The power of the area, at most 1.
        annualization: The factor that makes both annual.
    """

    fixed: float | None = None
    area: float | None = None
    exponent: float | None = None
    annualization: float | None = None

    def __post_init__(self) -> None:
        _check_law(self)


@dataclass(frozen=True)
class Cost:
    """A unit costs `annualization * (fixed + area * A**exponent)` a year, for A in m2.

    Attributes:
        fixed: The charge for each unit.
        area: The coefficient of the area term.
        exponent: The power of the area, at most 1.
        annualization: The factor that makes both annual.
        heater: The terms that differ for heaters.
        cooler: The terms that differ for coolers.
    """

    fixed: float
    area: float
    exponent: float = 1.0
    annualization: float = 1.0
    heater: CostOverride | None = None
    cooler: CostOverride | None = None

    def __post_init__(self) -> None:
        with located("cost"):
            store(self, **{name: number(getattr(self, name), name) for name in COST_FIELDS})
            _check_law(self)

    @classmethod
    def of(cls, given: Any) -> "Cost":
        """From a table of a file, `given` as a dict."""
        with located("cost"):
            terms = _terms(cls, given)
            for key in (key for key in ("fixed", "area") if key not in terms):
                raise InputError(f"'{key}' is missing; add it")
            for kind in terms.keys() & {"heater", "cooler"}:
                with located(kind):
                    terms[kind] = CostOverride(**_terms(CostOverride, terms[kind]))
            return cls(**terms)


def _terms(kind: type, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table of keys and values, not {str(given)[:40]!r}")
    known = [field.name for field in fields(kind)]
    for key in (key for key in given if key not in known):
        raise InputError(f"unknown key '{key}'; {suggestion(key, known)}")
    return {key: value for key, value in given.items() if value is not None}


@dataclass(frozen=True)
class Match:
    """Rules for one pair of a hot and a cold stream or utility.

    Attributes:
        hot: The name of the hot side.
        cold: The name of the cold side.
        forbidden: The two may not meet.
        required: The two exchange at least `min_duty` in the nominal period.
        min_duty: In kW; by default 1% of the smaller stream's heat.
        u: Replaces the U value that the film coefficients give, in kW/m2/K.
        fixed: Replaces the Cost's.
        area: Replaces the Cost's.
        exponent: Replaces the Cost's.
        annualization: Replaces the Cost's.
        emat: Replaces the problem's least approach, in K.
        min_area: Replaces the Design's.
        max_area: Replaces the Design's.
    """

    hot: str
    cold: str
    forbidden: bool = False
    required: bool = False
    min_duty: float | None = None
    u: float | None = None
    fixed: float | None = None
    area: float | None = None
    exponent: float | None = None
    annualization: float | None = None
    emat: float | None = None
    min_area: float | None = None
    max_area: float | None = None

    def __post_init__(self) -> None:
        with located(f"match {self.hot}-{self.cold}"):
            text(self.hot, "hot")
            text(self.cold, "cold")
            for flag in ("forbidden", "required"):
                if not isinstance(getattr(self, flag), bool):
                    raise InputError(f"'{flag}' must be true or false")
            store_numbers(self, "u", "min_duty", above=0)
            store_numbers(self, "emat", least=0)
            check_areas(self)
            _check_law(self)
            if self.min_duty is not None and not self.required:
                raise InputError("'min_duty' goes with 'required = true'")
            if self.forbidden and self.required:
                raise InputError("it is both 'forbidden' and 'required'; keep one")


def not_required(match: Match) -> Match:
    return replace(match, required=False, min_duty=None)
