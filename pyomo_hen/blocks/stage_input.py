"""Checks on the streams and units of a stage that a user assembles."""

from collections.abc import Collection, Mapping
from typing import Any

from pyomo_hen.blocks.as_built import INSIDE
from pyomo_hen.blocks.exchanger import exchangers_in
from pyomo_hen.blocks.quantities import parts_of
from pyomo_hen.blocks.stream import StreamBlockData
from pyomo_hen.core.errors import InputError, located, suggestion, whole_number
from pyomo_hen.core.superstructure import Span
from pyomo_hen.core.tolerances import KELVIN_ROUNDING


def check_streams(stage: Any, streams: Any) -> None:
    stage = whole_number(stage, "stage", 0)
    if not hasattr(streams, "items"):
        raise InputError("give 'streams' by name, as {'H1': m.hot}")
    for name, stream in streams.items():
        if not isinstance(stream, StreamBlockData):
            raise InputError(
                f"stream {name} must be a StreamBlock; use StreamBlock(stream=..., stages=...)"
            )
        if sum(other is stream for other in streams.values()) > 1:
            raise InputError(f"{stream.name} is in 'streams' under two names; correct one")
        first, last = min(stream.path), max(stream.path) - 1
        if not first <= stage <= last:
            kind, end = ("hot", "cooler last") if stream.is_hot else ("cold", "heater first")
            raise InputError(
                f"{kind} stream {name} is not in stage {stage}: it has stages {first} to {last}, "
                f"with its end {end}; leave it out here, or change 'stage' or its 'stages'"
            )


def check_units(
    units: Any, streams: Mapping[str, Any], utilities: Collection[str] | None, model: Any
) -> None:
    """A side that is taken for a utility gives or takes any heat, so a slip must not make one."""
    if not hasattr(units, "items"):
        raise InputError("give 'units' by their sides, as {('H1', 'C1'): m.unit}")
    if isinstance(utilities, str):
        raise InputError(f"'utilities' must be a list of names, as [{utilities!r}]")
    exchangers_in(units, "the stage")
    blocks = model.block_data_objects(descend_into=INSIDE)
    lone = [b for b in blocks if isinstance(b, StreamBlockData) and b.as_built is not None]
    elsewhere = {block.streams[0].name for block in lone}
    for sides, unit in units.items():
        if not isinstance(sides, tuple) or len(sides) != 2:
            raise InputError(f"the key of {unit.name} must be (hot, cold), not {sides!r}")
        with located(unit.name):
            for side, name in zip(("hot", "cold"), sides, strict=True):
                if name in streams:
                    _check_stream_side(unit, side, name, streams[name])
                elif utilities is None or name not in utilities:
                    _check_other_side(unit, side, name, streams, utilities, elsewhere)
            _check_approach(unit, [streams[name].streams[0] for name in sides if name in streams])
            if not any(name in streams for name in sides):
                raise InputError("neither of its sides is one of 'streams'; correct its key")


def _check_approach(unit: Any, streams: list) -> None:
    least = sum(stream.dt_contribution or 0.0 for stream in streams)
    if unit.emat < least - KELVIN_ROUNDING:
        raise InputError(
            f"its 'emat' of {unit.emat:g} is under its streams' dT contributions; "
            f"give it at least {least:g}"
        )


def _check_stream_side(unit: Any, side: str, name: str, stream: Any) -> None:
    if stream.is_hot != (side == "hot"):
        raise InputError(f"{name} cannot be its {side} side; write its key as (hot, cold)")
    if stream.period_keys != unit.period_keys:
        raise InputError(f"it has one period, but {name} has several; use a NetworkBlock")
    if getattr(unit.states[0], side).stream_balance is not None:
        raise InputError(f"its {side} side is in a stage already; give each stage its own units")
    if stream.has_segments:
        _check_for_zones(unit, side, name)


def _check_for_zones(unit: Any, side: str, name: str) -> None:
    if unit.segmented:
        raise InputError(
            f"{unit.segmented[0].name} and {name} have segments; put both in one stage"
        )
    if getattr(unit.states[0], side).fcp is not None:
        raise InputError(f"{name} has segments, so no one FCp; leave out '{side}_fcp'")
    if unit.component("relaxation") is not None or any(unit.as_built.edits(unit)):
        raise InputError(
            f"{name} has segments, which change its sizing; build the stage before you edit or "
            "transform the unit"
        )


def _check_other_side(
    unit: Any,
    side: str,
    name: Any,
    streams: Mapping[str, Any],
    utilities: Collection[str] | None,
    elsewhere: set[str],
) -> None:
    if name in elsewhere:
        raise InputError(f"stream {name} is not in this stage's 'streams'; add it there")
    alike = {key: stream for key, stream in streams.items() if stream.is_hot == (side == "hot")}
    spelt = str(name).strip().casefold() in (str(key).casefold() for key in streams)
    if utilities is not None or spelt or _is_like_a_stream(unit, side, alike.values()):
        known = [*map(str, alike), *(utilities or ())]
        remedy = suggestion(name, known) if known else "correct it"
        remedy += " " if remedy.endswith("?") else ". "
        raise InputError(
            f"there is no {side} stream {name!r}; {remedy}If it is a utility, "
            "name it in 'utilities'"
        )


def _is_like_a_stream(unit: Any, side: str, streams: Any) -> bool:
    """Its ends are a StreamBlock's temperatures, or ranges over half of a stream's way or more."""
    ends = [getattr(unit, "given", {}).get(f"{side}_{end}") for end in ("in", "out")]
    if any(isinstance(part.parent_block(), StreamBlockData) for part in parts_of(ends)):
        return True
    spans = [end for end in ends if isinstance(end, Span)]
    if len(spans) < 2:
        return False
    low, high = min(span.low for span in spans), max(span.high for span in spans)
    is_ranged = any(span.low < span.high for span in spans)
    for stream in streams:
        way = stream.ranges()[0].temperatures
        shared = min(high, way.high) - max(low, way.low)
        if (low, high) == way or (is_ranged and shared >= (way.high - way.low) / 2 > 0):
            return True
    return False
