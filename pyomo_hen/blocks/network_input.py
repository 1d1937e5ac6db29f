"""The keywords of a NetworkBlock, sorted by what they change."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pyomo_hen.core.errors import InputError, choice
from pyomo_hen.core.problem import Design, Problem


def stream_data(streams: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(streams, Mapping):
        raise InputError("give 'streams' by name and field, as {'H1': {'fcp': m.flow}}")
    for name, own in streams.items():
        if not isinstance(own, Mapping):
            raise InputError(f"stream {name}: give its data by field, as {{'fcp': m.flow}}")
    return {name: dict(own) for name, own in streams.items()}


def merged(tied: dict[str, dict], given: dict[str, dict]) -> dict[str, dict]:
    for name in tied.keys() & given.keys():
        if given[name].keys() - {"h"}:
            raise InputError(f"stream {name} has its data from the flowsheet; change them there")
    return {name: tied.get(name, {}) | given.get(name, {}) for name in tied | given}


def by_record(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings as changes to a Problem, with those of its Design under "design"."""
    own, design = ([field.name for field in fields(kind)] for kind in (Problem, Design))
    for name in settings:
        choice(name, "keyword", ["problem", "heaters", "h", "curve_tolerance", *own, *design])
    changes = {name: given for name, given in settings.items() if name in own}
    if loose := {name: given for name, given in settings.items() if name in design}:
        whole = changes.get("design", {})
        if not isinstance(whole, Design | Mapping):
            raise InputError(f"'design' must be a Design or a dict of its fields, not {whole!r}")
        changes["design"] = {**(vars(whole) if isinstance(whole, Design) else whole), **loose}
    return changes
