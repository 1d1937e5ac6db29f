"""The units that a plant has, and what changing it costs."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from pyomo_hen.core.costs import Cost
from pyomo_hen.core.errors import InputError, located, number, suggestion, text, whole_number
from pyomo_hen.core.records import store, store_numbers

BY_PERIOD = ("duty", "hot_fraction", "cold_fraction")
LAWS = ("new_unit", "added_area")
PRICES = ("split", "resequence", "repipe")
LIMITS = ("max_new_units", "max_changes", "max_capital", "max_added_share")
MAX_EXISTING = 1000


@dataclass(frozen=True)
class ExistingUnit:
    """An exchanger, heater or cooler that is installed.

    With periods, `duty` and the fractions may be lists with a figure for each, the nominal first.

    Attributes:
        name: What the paths and the results call it.
        hot: The name of its hot stream or utility.
        cold: The name of its cold stream or utility.
        area: In m2. Without it, the unit is large enough for any duty.
        u: In kW/m2/K. It replaces the match's while the unit joins these two sides.
        duty: The kW that were measured. One figure is for the nominal period.
        hot_fraction: On a branch, its share of the hot stream's whole flow. Without it, the
            branches mix at one temperature.
        cold_fraction: The same for the cold stream.
        emat: Its least approach, in K. By default that is the match's, or today's if less.
        shells: How many shells in series it has, where the problem is in shells.
    """

    name: str
    hot: str
    cold: str
    area: float | None = None
    u: float | None = None
    duty: float | tuple[float, ...] | None = None
    hot_fraction: float | tuple[float, ...] | None = None
    cold_fraction: float | tuple[float, ...] | None = None
    emat: float | None = None
    shells: int | None = None

    def __post_init__(self) -> None:
        with located(f"existing unit {self.name}"):
            for field in ("name", "hot", "cold"):
                store(self, **{field: str(text(getattr(self, field), field))})
            store_numbers(self, "area", "u", above=0)
            store_numbers(self, "emat", least=0)
            for field in BY_PERIOD:
                store(self, **{field: _figures(getattr(self, field), field)})
            if self.shells is not None:
                store(self, shells=whole_number(self.shells, "shells", 1, 100_000))

    def in_period(self, period: int) -> "ExistingUnit":
        """The unit with one `period`'s figures, by its position."""
        given = {field: getattr(self, field) for field in BY_PERIOD}
        own: dict[str, Any] = {n: v[period] for n, v in given.items() if isinstance(v, tuple)}
        return replace(self, **{"duty": None if period else self.duty, **own})


def _figures(given: Any, field: str) -> float | tuple[float, ...] | None:
    if isinstance(given, list | tuple):
        return tuple(_figure(each, field) for each in given)
    return None if given is None else _figure(given, field)


def _figure(given: Any, field: str) -> float:
    value = number(given, field, least=0)
    if field != "duty" and value > 1 + 1e-9:
        raise InputError(f"'{field}' is {value:g}; a fraction is at most 1, not a percentage")
    return value


@dataclass(frozen=True)
class Retrofit:
    """The capital that each kind of change takes. A change with no price is not allowed.

    Attributes:
        annualization: The share of the capital that counts each year.
        new_unit: The Cost of a new unit, or a dict of its fields. A Match's terms replace these.
        added_area: The Cost of enlarging a unit, by the area that is added.
        split: For each further branch of a stream.
        resequence: For moving one unit to another position on its streams.
        repipe: For taking one side of a unit to another stream or utility.
        max_new_units: The most new units.
        max_changes: The most changes of all kinds.
        max_capital: The most capital.
        max_added_share: The most area that a unit may gain, as a share of what it has.
    """

    annualization: float = 1.0
    new_unit: Cost | None = None
    added_area: Cost | None = None
    split: float | None = None
    resequence: float | None = None
    repipe: float | None = None
    max_new_units: int | None = None
    max_changes: int | None = None
    max_capital: float | None = None
    max_added_share: float | None = None

    def __post_init__(self) -> None:
        with located("retrofit"):
            store(self, annualization=number(self.annualization, "annualization", above=0))
            store_numbers(self, *PRICES, "max_capital", "max_added_share", least=0)
            for field in ("max_new_units", "max_changes"):
                if getattr(self, field) is not None:
                    store(self, **{field: whole_number(getattr(self, field), field, 0)})
            for field in LAWS:
                if getattr(self, field) is not None:
                    with located(field):
                        store(self, **{field: _law(getattr(self, field))})


def changed_retrofit(own: Retrofit | None, cost: Cost | None, given: Any) -> Retrofit:
    """A problem's `own` prices with these laid over them. With none, its `cost` stands in."""
    with located("retrofit"):
        if not isinstance(given, Mapping):
            raise InputError(f"expected a table of keys and values, not {str(given)[:40]!r}")
        known = [field.name for field in fields(Retrofit)]
        for key in (key for key in given if key not in known):
            raise InputError(f"unknown key '{key}'; {suggestion(key, known)}")
    base = dict(vars(own)) if own else {}
    if own is None and cost is not None:
        law = replace(cost, annualization=1.0)
        base = {"annualization": cost.annualization, **dict.fromkeys(LAWS, law)}
    return Retrofit(**{**base, **given})


def _law(given: Any) -> Cost:
    try:
        law = given if isinstance(given, Cost) else Cost.of(given)
    except InputError as error:
        raise InputError(str(error).removeprefix("cost: ")) from None
    if law.annualization != 1 or any(own and own.annualization for own in (law.heater, law.cooler)):
        raise InputError("one 'annualization' holds for all changes; give it beside the laws")
    return law
