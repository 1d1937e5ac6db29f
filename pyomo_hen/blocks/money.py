"""Prices and cost terms that have Pyomo units: a currency, per some heat, area or time."""

from typing import Any

from pyomo.core.base.units_container import UnitsError, units

from pyomo_hen.blocks.quantities import (
    Measure,
    carries_units,
    converted,
    factor_between,
    leaf_units,
    measure_of,
    unit_for,
)
from pyomo_hen.core.errors import InputError

_PHYSICAL = {f"[{name}]" for name in ("length", "mass", "time", "temperature", "substance")}
_CALENDAR = "year", "month", "week", "day"


def currency_of(quantity: Any) -> str | None:
    """The name of the part of its unit that measures nothing physical."""
    for name, power in _net_measure(quantity).items():
        if power > 0 and set(getattr(units, name)._get_pint_unit().dimensionality) - _PHYSICAL:
            return name
    return None


def common_currency(amounts: list) -> str | None:
    """The one in which a Block with these prices and cost terms counts. Plain ones are in it."""
    found = [currency_of(each) for each in amounts if hasattr(each, "is_fixed") or each]
    names = sorted({name for name in found if name is not None})
    if len(names) > 1 and None in found:
        raise InputError(
            f"the plain prices and costs could be in {' or '.join(names)}; give them units, or "
            "convert the others to one currency with pyomo.environ.units.convert"
        )
    return next(iter(names), None)


def _net_measure(quantity: Any) -> Measure:
    """Of terms that disagree, such as a price plus 5, that of any one."""
    if not (leaves := leaf_units(quantity)):
        return {}
    try:
        return measure_of(units.get_units(quantity))
    except UnitsError:
        return measure_of(leaves[0][1])


def converted_price(price: Any, currency: str | None, hours: float) -> Any:
    """Per kW-year. A price per energy is paid for the operating `hours`, not for the whole year."""
    given = _net_measure(price)
    dated = sum(power for name, power in given.items() if any(w in name for w in _CALENDAR))
    heat = {"kW": -1, "year" if dated < 0 else "hour": -1}
    measure = _fitting(price, currency, [heat, {"kW": -1}])
    return converted(price, measure, "price") * (hours if "hour" in measure and given else 1)


def converted_term(term: Any, field: str, currency: str | None, exponent: float | None) -> Any:
    """The cost law's `fixed`, `area` or `annualization`, for a year and an area in m2.

    The `exponent` is None if it can change.
    """
    exact: list[Measure] = [] if exponent is None else [{"m": -2 * exponent}]
    sizes: list[Measure] = [*exact, {}, {"m": -2}] if field == "area" else [{}]
    options = [{**size, **time} for size in sizes for time in ({"year": -1}, {})]
    measure = _fitting(term, None if field == "annualization" else currency, options)
    if (
        "m" in measure
        and {"m": measure["m"]} not in exact
        and any(
            factor_between(getattr(units, name), unit_for({"m": power})) not in (None, 1)
            for name in measure_of(units.get_units(term))
            for power in (1, 2)
        )
    ):
        fault = "can change; "
        if exponent is not None:
            fault = f"is {exponent:g}; raise its unit of area to that power, or "
        raise InputError(
            f"'{field}' is in {units.get_units(term)}, but the exponent {fault}give it for an "
            "area in m2"
        )
    return converted(term, measure, field)


def _fitting(quantity: Any, currency: str | None, options: list) -> Measure:
    """The first of the measures, with or without the currency, that has its dimension."""
    measures = [{currency: 1, **each} for each in options if currency] + options
    try:
        given = units.get_units(quantity) if carries_units(quantity) else None
    except UnitsError:
        given = None
    fits = (m for m in measures if given is not None and factor_between(given, unit_for(m)))
    return next(fits, measures[0])
