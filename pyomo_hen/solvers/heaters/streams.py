"""`NetworkBlock(heaters=...)`: the Problem's streams, and their data in the flowsheet's terms."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from pyomo.core import value

from pyomo_hen.blocks.linked import MEASURES, present_value
from pyomo_hen.blocks.quantities import KELVIN, converted
from pyomo_hen.core.costs import Match
from pyomo_hen.core.errors import InputError, InputWarning, number, suggestion
from pyomo_hen.core.periods import Change, Period
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.solvers.heaters.heater import Heater
from pyomo_hen.solvers.heaters.notes import segment_notes
from pyomo_hen.solvers.heaters.ties import Ties
from pyomo_hen.solvers.heaters.units import listed, name_of

_OF_EMAT, _LEAST_TOLERANCE = 0.1, 0.1


def tie_heaters(
    network: Any, problem: Problem | None, changes: dict, units: Any, h: Any, tolerance: Any
) -> tuple[Problem, dict[str, dict]]:
    """The problem with the units' streams, and their fields. `changes` are those still to come."""
    emat = changes.get("emat", getattr(problem, "emat", None))
    if emat is None:
        raise InputError("'emat' is missing; give the least approach, in K")
    if tolerance is None:
        tolerance = max(_OF_EMAT * _kelvin(emat, "emat"), _LEAST_TOLERANCE)
    tolerance = number(_kelvin(tolerance, "curve_tolerance"), "curve_tolerance", above=0)
    units = listed(units)
    for unit in units:
        if unit.model() is not network.model():
            raise InputError(f"{unit.name} is in another model; add the Block to that one")
    films, heaters = _films(units, h), [Heater(unit, tolerance) for unit in units]
    periods = _periods(heaters, changes.get("periods", getattr(problem, "periods", ())))
    names = [heater.name for heater in heaters]
    for heater in heaters:
        heater.name = heater.name if names.count(heater.name) == 1 else heater.unit.name
    network.ties = Ties(network, heaters, periods)
    streams, data = [], {}
    later: dict[str, list[Change]] = {period: [] for period in periods[1:]}
    for heater, film in zip(heaters, films, strict=True):
        by_period = zip(*map(heater.stream_data, range(len(periods))), strict=True)
        for name, own in zip(heater.stream_names, by_period, strict=True):
            first, *others = (_present(fields, network.measures.zero) for fields in own)
            streams.append(Stream(name, kind="hot" if heater.is_hot else "cold", **first))
            for period, fields in zip(later, others, strict=True):
                later[period] += [Change(name, *item) for item in fields.items()]
            data[name] = {
                field: dict(zip(periods, (each[field] for each in own), strict=True))
                if later
                else quantity
                for field, quantity in own[0].items()
            } | {"h": film}
    for note in segment_notes(heaters):
        warnings.warn(note, InputWarning, stacklevel=2)
    if "matches" in changes:
        changes["matches"] = _by_segment(changes["matches"], heaters)
    own_fields: dict[str, Any] = {"streams": [*getattr(problem, "streams", ()), *streams]}
    if later:
        own_fields["periods"] = [Period(name, tuple(each)) for name, each in later.items()]
    if problem is None:
        scale = changes.get("temperature_unit", "K")
        return Problem(emat=0, temperature_unit=scale, **own_fields), data
    return problem.replace(**own_fields), data


def _by_segment(matches: Any, heaters: list[Heater]) -> Any:
    """A rule on a unit holds for each of its segments."""
    names = {heater.name: heater.stream_names for heater in heaters}

    def pairs(sides: tuple, fields: Any) -> list[tuple]:
        found = list(product(*(names.get(side, [side]) for side in sides)))
        if len(found) > 1 and (fields.get("required") or fields.get("min_duty") is not None):
            raise InputError(f"a match cannot be required of all segments; use one, as {found[0]}")
        return found

    if isinstance(matches, Mapping):
        if not all(isinstance(k, tuple) and isinstance(v, Mapping) for k, v in matches.items()):
            return matches
        return {pair: own for key, own in matches.items() for pair in pairs(key, own)}
    if not isinstance(matches, list | tuple) or not all(isinstance(m, Match) for m in matches):
        return matches
    return [replace(m, hot=h, cold=c) for m in matches for h, c in pairs((m.hot, m.cold), vars(m))]


def _kelvin(quantity: Any, field: str) -> float:
    return number(present_value(converted(quantity, KELVIN, field), field), field)


def _present(fields: dict[str, Any], zero: float) -> dict[str, Any]:
    now = {f: value(converted(each, MEASURES[f], f, zero)) for f, each in fields.items()}
    return {"target": now["supply"]} | now


def _periods(heaters: list[Heater], own: Any) -> list[str]:
    """A steady state for each time is a period, and the first is the nominal one."""
    _, *others = times = heaters[0].times
    for heater in heaters:
        if len(heater.times) != len(times) or (others and heater.times != times):
            raise InputError(
                f"{heater.unit.name} and {heaters[0].unit.name} have different times; "
                "give them one flowsheet"
            )
    if others and own:
        raise InputError("the flowsheet's times are the periods; leave out the problem's own")
    return ["nominal", *(f"t={time}" for time in others)]


def _films(units: list, h: Any) -> list:
    """Each unit's film coefficient."""
    if h is None:
        raise InputError("'h' is missing; give a film coefficient in kW/m2/K, or one for each unit")
    if not isinstance(h, Mapping):
        return [h] * len(units)
    names = {name: k for k, unit in enumerate(units) for name in (name_of(unit), unit.name)}
    found = {}
    for key, film in h.items():
        members = [key] if isinstance(key, str) else [unit.name for unit in listed(key)]
        for name in members:
            if name not in names:
                raise InputError(f"'h' names {name}, which is no heater; {suggestion(name, names)}")
            found[names[name]] = film
    for k, unit in enumerate(units):
        if k not in found:
            raise InputError(f"'h' has no entry for {unit.name}; give its film coefficient")
    return [found[k] for k in range(len(units))]
