"""A Problem, or a Cost, of which some fields come from a Pyomo model."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from pyomo.core import value

from pyomo_hen.blocks.money import common_currency, converted_price, converted_term
from pyomo_hen.blocks.quantities import (
    AREA,
    FCP,
    FILM,
    KELVIN,
    NUMBER,
    POWER,
    Measure,
    Measures,
    carries_units,
    converted,
    is_constant,
)
from pyomo_hen.core.costs import AREA_LIMITS, COST_FIELDS, Cost, CostOverride, Match, Sizing
from pyomo_hen.core.errors import InputError, InputWarning, choice, located, number, suggestion
from pyomo_hen.core.problem import ABSOLUTE_ZERO, Design, Problem
from pyomo_hen.core.records import store
from pyomo_hen.core.streams import Stream, Utility

_TEMPERATURES = "supply", "target", "limit"
MEASURES: dict[str, Measure] = {
    **dict.fromkeys((*_TEMPERATURES, "emat", "dt_contribution"), KELVIN),
    **dict.fromkeys(("duty", "min_duty", "min_load", "max_load"), POWER),
    **dict.fromkeys(("h", "u"), FILM),
    **dict.fromkeys(AREA_LIMITS, AREA),
    "fcp": FCP,
    "hours": {"hour": 1},
}
_MUTABLE = ("price", "h", "u", *COST_FIELDS)  # they decide on no unit and no Disjunct
_MONEY = "price", "fixed", "area", "area_cost"
_PARTS = {"cost": Cost, "design": Design, "heater": CostOverride, "cooler": CostOverride}


class _Table(NamedTuple):
    kind: type
    label: str
    keys: tuple[str, ...]


_TABLES = {
    "streams": _Table(Stream, "stream", ("name",)),
    "utilities": _Table(Utility, "utility", ("name",)),
    "matches": _Table(Match, "match", ("hot", "cold")),
}


class _Link(NamedTuple):
    quantity: Any
    built: float


def present_value(quantity: Any, field: str) -> Any:
    """The number that a Param, a fixed Var or an expression of them has now."""
    if not hasattr(quantity, "is_fixed"):
        return quantity
    if quantity.is_indexed() or not quantity.is_fixed():
        raise InputError(
            f"'{field}' must be one number, Param or fixed Var, unlike {quantity}; "
            "only a stream's temperatures and flow can be optimised"
        )
    try:
        return value(quantity)
    except (ValueError, ArithmeticError):
        raise InputError(f"'{field}' has no value; give its Params and fixed Vars one") from None


def measures_for(record: Any, changes: Mapping[str, Any], carried: bool = False) -> Measures:
    """The units of a Block with these arguments."""
    scale = changes.get("temperature_unit", getattr(record, "temperature_unit", "K"))
    zero = ABSOLUTE_ZERO[choice(scale, "temperature_unit", ABSOLUTE_ZERO)]
    if not carries_units(changes):
        return Measures(carried, zero)
    return Measures(True, zero, common_currency(list(_amounts(record, changes))))


def _amounts(record: Any, changes: Any) -> Iterator[Any]:
    """The prices and the cost terms of a record with changes, at any depth."""
    own = vars(record) if dataclasses.is_dataclass(record) else {}
    for field, given in (own | dict(changes if isinstance(changes, Mapping) else {})).items():
        is_change = isinstance(given, Mapping)
        if field in _MONEY:
            yield given
        elif field in _PARTS:
            yield from _amounts(own.get(field) if is_change else given, given)
        elif field in _TABLES and is_change:
            rows = _rows(record, field)
            yield from (x for k in rows | dict(given) for x in _amounts(rows.get(k), given.get(k)))
        elif field in _TABLES and isinstance(given, list | tuple):
            yield from (amount for row in given for amount in _amounts(row, None))


class Linked:
    """A `record` of a `kind` with `changes`, which are by field, or for a table by name and field.

    With no record, the changes give all of one. `quantities` are those that can still change.
    """

    def __init__(
        self, kind: type, record: Any, changes: Mapping[str, Any], measures: Measures
    ) -> None:
        self._kind, self._record, self._measures = kind, record, measures
        self.quantities: list = []
        hours = changes.get("hours", getattr(record, "hours", Problem.hours))
        self._hours = number(present_value(self._converted("hours", hours), "hours"), "hours")
        law = _exponent(getattr(record, "cost", None), changes.get("cost"), 1.0)
        self._changes = self._read(kind, record, changes, law)
        self._values: list | None = None
        self._current: Any = None

    def _read(
        self, kind: type, record: Any, changes: Any, exponent: float | None
    ) -> dict[str, Any]:
        if not isinstance(changes, Mapping):
            raise InputError(f"give its data by field, as {{'h': m.h}}, not {changes!r:.60}")
        exponent, read = _exponent(record, changes, exponent), dict[str, Any]()
        for field, given in changes.items():
            choice(field, "field", (each.name for each in dataclasses.fields(kind)))
            if isinstance(given, Mapping) and field in _TABLES:
                table, read[field] = _TABLES[field], {}
                for key, own in given.items():
                    with located(_label(table, key)):
                        row = _rows(record, field).get(key)
                        read[field][key] = self._read(table.kind, row, own, exponent)
            elif isinstance(given, Mapping) and field in _PARTS:
                with located(field):
                    part = getattr(record, field, None)
                    read[field] = self._read(_PARTS[field], part, given, exponent)
            else:
                read[field] = self._link(field, given, exponent)
        return read

    def _link(self, field: str, given: Any, exponent: float | None) -> Any:
        if not hasattr(given, "is_fixed"):
            return given
        present_value(given, field)
        quantity = self._converted(field, given, exponent)
        if is_constant(quantity):
            return value(quantity)
        self.quantities.append(quantity)
        return _Link(quantity, value(quantity))

    def _converted(self, field: str, given: Any, exponent: float | None = 1.0) -> Any:
        _, zero, currency = self._measures
        if field == "price":
            return converted_price(given, currency, self._hours)
        if field in COST_FIELDS and field != "exponent":
            return converted_term(given, field, currency, exponent)
        zero = zero if field in _TEMPERATURES else 0.0
        return converted(given, MEASURES.get(field, NUMBER), field, zero)

    def current(self) -> Any:
        """The record at the present values. It is the same object until one of them changes."""
        values = [each.is_fixed() and value(each, exception=False) for each in self.quantities]
        if repr(values) != repr(self._values):
            self._current = _changed(self._kind, self._record, self._changes, _checked)
            self._values = values
        return self._current

    def symbolic(self) -> Any:
        """An unchecked record that holds the quantities themselves, to write formulas in them."""
        record = self.current()
        return (
            _changed(self._kind, record, self._changes, _unchecked) if self.quantities else record
        )


class GivenLaw:
    """The `u` and the `cost` of a lone unit. With no cost, the area counts as its cost."""

    def __init__(self, u: Any, cost: Any, measures: Measures) -> None:
        if not isinstance(cost, Cost | Mapping | None):
            raise InputError(f"'cost' must be a Cost or a dict of its fields, not {cost!r}")
        record, fields = (None, cost) if isinstance(cost, Mapping) else (cost or Cost(0, 1), {})
        present_value(u, "u")
        with located("cost"):
            self._u, self._cost = converted(u, FILM, "u"), Linked(Cost, record, fields, measures)
            general = self._cost.current()
        if general.heater or general.cooler:
            note = "a lone unit ignores the cost's 'heater' and 'cooler'; give each its own law"
            warnings.warn(note, InputWarning, stacklevel=2)

    def current(self) -> Sizing:
        with located("cost"):
            cost = self._cost.current()
        return _law(number(present_value(self._u, "u"), "u", above=0), cost)

    def symbolic(self) -> Sizing:
        return _law(self._u, self._cost.symbolic())


def _law(u: Any, cost: Cost) -> Sizing:
    return Sizing.annualized(u, *(getattr(cost, field) for field in COST_FIELDS))


def _exponent(record: Any, changes: Any, general: float | None) -> float | None:
    """The exponent for an `area` coefficient among these changes. None if it can change."""
    own = changes.get("exponent") if isinstance(changes, Mapping) else None
    given = own, getattr(changes, "exponent", None), getattr(record, "exponent", None)
    exponent = next((each for each in given if each is not None), general)
    if exponent is None or not is_constant(exponent):
        return None
    return number(present_value(exponent, "exponent"), "exponent")


def _label(table: _Table, key: Any) -> str:
    return f"{table.label} {'-'.join(map(str, key)) if isinstance(key, tuple) else key}"


def _rows(record: Any, field: str) -> dict[Any, Any]:
    names = _TABLES[field].keys
    rows = {tuple(getattr(row, name) for name in names): row for row in getattr(record, field, ())}
    return rows if len(names) > 1 else {key: row for (key,), row in rows.items()}


def _changed(kind: type, record: Any, changes: dict[str, Any], make: Callable[..., Any]) -> Any:
    fields = dict(changes)
    for field, given in changes.items():
        if isinstance(given, dict) and field in _TABLES:
            table, rows = _TABLES[field], _rows(record, field)
            for key, own in given.items():
                with located(_label(table, key)):
                    names = {} if key in rows else _new_row(table, key, own, rows)
                    rows[key] = _changed(table.kind, rows.get(key), names | own, make)
            fields[field] = tuple(rows.values())
        elif isinstance(given, dict) and field in _PARTS:
            with located(field):
                fields[field] = _changed(_PARTS[field], getattr(record, field, None), given, make)
    return make(kind, record, fields)


def _new_row(table: _Table, key: Any, fields: dict, rows: dict) -> dict[str, Any]:
    names = key if isinstance(key, tuple) else (key,)
    if len(names) != len(table.keys):
        raise InputError(f"its key must be ({', '.join(table.keys)})")
    if rows and table.kind is not Match and "supply" not in fields:
        raise InputError(f"there is no such {table.label}; {suggestion(key, rows)}")
    return dict(zip(table.keys, names, strict=True))


def _checked(kind: type, record: Any, fields: dict[str, Any]) -> Any:
    for field, given in fields.items():
        if isinstance(given, _Link):
            fields[field] = present_value(given.quantity, field)
            if field not in _MUTABLE and fields[field] != given.built:
                raise InputError(
                    f"'{field}' has changed, but the Block was built for {given.built:g}; "
                    "build it again"
                )
    if record is not None:
        return dataclasses.replace(record, **fields)
    for each in dataclasses.fields(kind):
        if each.default is each.default_factory and each.name not in fields:  # it has neither
            raise InputError(f"'{each.name}' is missing; give it")
    return kind(**fields)


def _unchecked(kind: type, record: Any, fields: dict[str, Any]) -> Any:
    made: Any = object.__new__(kind)
    store(made, **{field.name: getattr(record, field.name) for field in dataclasses.fields(kind)})
    for field, given in fields.items():
        if isinstance(given, _Link) and field in _MUTABLE:
            store(made, **{field: given.quantity})
        elif field in _TABLES or field in _PARTS:
            store(made, **{field: given})
    return made
