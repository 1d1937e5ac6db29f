"""What the network needs of one of a flowsheet's units."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo.core.base.block import BlockData

from pyomo_hen.blocks.quantities import KELVIN, POWER, converted
from pyomo_hen.core.errors import InputError, located


class Point(NamedTuple):
    """A unit at one time, in K and in kW into its stream."""

    inlet: Any
    outlet: Any
    duty: Any


def listed(heaters: Any) -> list:
    """The units in a list, a dict or an indexed unit, each of which may hold more."""
    units = list(_flattened(heaters))
    if not units:
        raise InputError("'heaters' is empty; list the flowsheet's heaters and coolers")
    for number, unit in enumerate(units):
        if any(unit is other for other in units[:number]):
            raise InputError(f"{unit.name} is in 'heaters' twice; list it once")
    return units


def _flattened(given: Any) -> Iterator[Any]:
    if isinstance(given, BlockData):
        yield given
    elif isinstance(given, list | tuple) or hasattr(given, "values"):
        for each in given.values() if hasattr(given, "values") else given:
            yield from _flattened(each)
    else:
        raise InputError(f"'heaters' must list units, such as m.fs.cooler, not {given!r:.60}")


def flowsheet_of(unit: Any) -> Any:
    """The outermost flowsheet around a unit; for a plain Block, its parent."""
    found, block = unit.parent_block(), unit
    while (block := block.parent_block()) is not None:
        found = block if getattr(block, "is_flowsheet", bool)() else found
    return found


def name_of(unit: Any) -> str:
    return unit.getname(fully_qualified=True, relative_to=flowsheet_of(unit))


def setting(unit: Any, name: str) -> Any:
    return getattr(getattr(unit, "config", None), name, None)


def points_of(unit: Any) -> dict[Any, Point]:
    """By time, which is None if the unit has no time index."""
    with located(unit.name):
        duty = getattr(unit, "heat_duty", None)
        if duty is None:
            raise InputError(
                "it has no 'heat_duty'; use a Heater, or build the unit with has_heat_transfer=True"
            )
        if duty.is_indexed() and duty.dim() != 1:
            raise InputError("its 'heat_duty' varies along it; leave it out, or use a Heater")
        if setting(unit, "dynamic"):
            raise InputError("it is dynamic, but a network is designed for steady states")
        return {
            time: Point(
                converted(_temperature(unit, "inlet", time), KELVIN, "inlet"),
                converted(_temperature(unit, "outlet", time), KELVIN, "outlet"),
                converted(duty[time], POWER, "heat_duty"),
            )
            for time in duty
        }


def state_variables(unit: Any, end: str, time: Any) -> dict[str, list]:
    """By name, those of the "inlet" or the "outlet". There are none without a control volume."""
    states = getattr(getattr(unit, "control_volume", None), _ENDS[end], None)
    found = {} if states is None else states[time].define_state_vars()
    return {name: list(each.values()) for name, each in found.items()}


_ENDS = {"inlet": "properties_in", "outlet": "properties_out"}


def _temperature(unit: Any, end: str, time: Any) -> Any:
    states = getattr(getattr(unit, "control_volume", None), _ENDS[end], None)
    if states is not None:
        found = getattr(states[time], "temperature", None)
    else:
        found = getattr(getattr(unit, end, None), "temperature", None)
    if found is None:
        raise InputError(f"it has no one '{end}' with a temperature; use a Heater in its place")
    return found[time] if found.is_indexed() else found
