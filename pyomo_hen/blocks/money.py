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
_CALENDAR = "year", "month"


def currency_in(quantities: Any) -> str | None:
    """The name of the first unit in them that measures nothing physical."""
    for _, unit in reversed(leaf_units(quantities)):
        for name, power in measure_of(unit).items():
            if power > 0 and set(getattr(units, name)._get_pint_unit().dimensionality) - _PHYSICAL:
                return name
    return None


def converted_price(price: Any, currency: str | None, hours: float) -> Any:
    """Per kW-year. A price per energy is paid for the operating `hours`, not for the whole year."""
    names = [name for _, unit in leaf_units(price) for name in measure_of(unit)]
    is_annual = any(word in name for name in names for word in _CALENDAR)
    heat = {"kW": -1, "year" if is_annual else "hour": -1}
    measure = _fitting(price, currency, [heat, {"kW": -1}])
    is_hourly = "hour" in measure and not _is_bare(price)
    return converted(price, measure, "price") * (hours if is_hourly else 1)


def _is_bare(quantity: Any) -> bool:
    """It has no units, or they cancel, as in a price that is converted already."""
    try:
        return not carries_units(quantity) or not measure_of(units.get_units(quantity))
    except UnitsError:
        return False


def converted_term(term: Any, field: str, currency: str | None, exponent: float) -> Any:
    """The cost law's `fixed`, `area` or `annualization`, for a year and an area in m2."""
    sizes: list[Measure] = [{"m": -2 * exponent}, {}, {"m": -2}] if field == "area" else [{}]
    options = [{**size, **time} for size in sizes for time in ({"year": -1}, {})]
    measure = _fitting(term, None if field == "annualization" else currency, options)
    if measure.get("m", -2 * exponent) != -2 * exponent and any(
        factor_between(getattr(units, name), unit_for({"m": power})) not in (None, 1)
        for name in measure_of(units.get_units(term))
        for power in (1, 2)
    ):
        raise InputError(
            f"'{field}' is in {units.get_units(term)}, but the exponent is {exponent:g}; "
            "raise its unit of area to that power, or give it for an area in m2"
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
