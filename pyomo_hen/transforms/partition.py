"""The partition of Faria, Kim and Bagajewicz (2015), (32) to (38): a mixed-integer linear model."""

from collections.abc import Mapping
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.core import Binary, TransformationFactory, Var, quicksum

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.core.errors import InputError, number, whole_number
from pyomo_hen.core.means import MEANS
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms.base import Relaxation, units_in
from pyomo_hen.transforms.premises import is_mark, relaxation_of
from pyomo_hen.transforms.unit_relaxation import PowerLaw, UnitRelaxation, chord

MAX_INTERVALS = 200
_DIVIDED = "hot_end", "cold_end", "duty"


class Intervals(NamedTuple):
    """A partitioned variable.

    Attributes:
        variable: A unit's `hot_end`, `cold_end` or `duty`; a mark's as it was given.
        points: The ends of its intervals, rising.
        selected: Binary Vars, of which the kth is 1 if the variable lies from `points[k]` to
            `points[k + 1]`. They add up to the binary with which the unit runs; with one interval
            there is just that binary.
    """

    variable: Any
    points: list[float]
    selected: list

    @property
    def chosen(self) -> int | None:
        """The interval of the present solution. None if the unit does not run in it."""
        return next((k for k, r in enumerate(self.selected) if (r.value or 0) > 0.5), None)


def partitions(model: Any) -> list[Intervals]:
    """The intervals of each variable that `hen.partition` has divided.

    Args:
        model: A model, a Block of one, or a list of Blocks.

    Returns:
        For each, its `variable`, the `points` that divide it, the binaries `selected`, and the
        number of the `chosen` interval.
    """
    blocks = (getattr(relaxation_of(unit), "partition", {}) for unit in units_in(model))
    periods = (period for block in blocks for period in block.values())
    return [each for period in periods for each in getattr(period, "intervals", ())]


@TransformationFactory.register("hen.partition", doc="Relax areas to a MILP, by Faria's partition.")
class Partition(Relaxation):
    """`hen.partition`: relax areas to a mixed-integer linear model, by Faria's partition.

    Each approach lies in one interval, and the area is sized for the intervals' upper ends.
    The paper shares the area out among the cells. Sharing out the duty has the same integer
    solutions, needs no bound on the area, and has a tighter linear relaxation.
    A concave cost partitions the duty as well.

    Keyword Args:
        targets (Block | list): Transform only the units in these Blocks, at any depth.
        undo (bool): Take this transformation out again, and leave the others.
        intervals (int): The number of equal intervals between each variable's bounds; by default 4.
        breakpoints (ComponentMap | list): A map, or pairs, from a unit's `hot_end`, `cold_end` or
            `duty` to the points at which to divide it instead. Its bounds are added.
    """

    name = "partition"
    CONFIG = Relaxation.CONFIG()
    CONFIG.declare(
        "intervals",
        ConfigValue(
            4,
            lambda count: whole_number(count, "intervals", 1, MAX_INTERVALS),
            description="The number of equal intervals between each variable's bounds.",
        ),
    )
    CONFIG.declare(
        "breakpoints",
        ConfigValue(
            description="A ComponentMap, or a list of pairs, from a unit's `hot_end`, `cold_end` "
            "or `duty` to the points at which to divide it instead. Its bounds are added."
        ),
    )

    def _settings(self, units: list, config: ConfigDict) -> list[dict[str, Any]]:
        given = config.breakpoints or ()
        try:
            pairs = given.items() if isinstance(given, Mapping) else given
            points = ComponentMap((variable, list(own)) for variable, own in pairs)
        except (TypeError, ValueError):
            raise InputError("'breakpoints' must pair each Var with a list of numbers") from None
        settings, used = [], set()
        for unit in units:
            variables = (_as_given(unit, s, name)[0] for s in unit.states for name in _DIVIDED)
            own = [(v, _checked(points[v])) for v in variables if v in points]
            used |= {id(variable) for variable, _ in own}  # marks can share an approach
            settings.append({"intervals": config.intervals, "breakpoints": own})
        for variable in (variable for variable in points if id(variable) not in used):
            raise InputError(f"{variable} is not the hot_end, cold_end or duty of a targeted unit")
        return settings

    def _estimate(self, relaxed: UnitRelaxation, **settings: Any) -> None:
        state, given = relaxed.state, ComponentMap(settings["breakpoints"])
        relaxed.block.intervals = []

        def divide(name: str) -> Intervals:
            variable, unit = _as_given(relaxed.unit, state, name)
            low, high = span_of(getattr(state, name))
            points = np.linspace(low, high, settings["intervals"] + 1).tolist()
            points = [unit * point for point in given[variable]] if variable in given else points
            margin = 1e-9 * high
            inner = sorted({point for point in points if low + margin < point < high - margin})
            own = _divide(relaxed, name, [low, *inner, high])
            shown = Intervals(variable, [point / unit for point in own.points], own.selected)
            relaxed.block.intervals.append(shown)
            return own

        if relaxed.duties.high == 0:
            return
        hot, cold = divide("hot_end"), divide("cold_end")
        for size in relaxed.sizes:
            heat = state.duty if size.power == 1 else _power_of(relaxed, divide("duty"), size.power)
            _share_out(relaxed, size, heat, hot, cold)


def _as_given(unit: Any, state: Any, name: str) -> tuple[Any, float]:
    """A quantity as the user knows it, and the kW or K in its unit."""
    return (unit.given[name], unit.unit_of(name)) if is_mark(unit) else (getattr(state, name), 1.0)


def _checked(points: list) -> list[float]:
    whole_number(len(points), "breakpoints", 0, MAX_INTERVALS + 1)
    return [number(point, "breakpoints") for point in points]


def _divide(relaxed: UnitRelaxation, name: str, points: list[float]) -> Intervals:
    """(32) and (33). A unit that does not run selects no interval."""
    variable, running, selected = getattr(relaxed.state, name), relaxed.state.running, []
    if len(points) > 2:
        binaries = Var(range(len(points) - 1), domain=Binary, initialize=0)
        relaxed.block.add_component(f"{name}_in", binaries)
        selected = list(binaries.values())
        lows, highs = (
            quicksum(end * r for end, r in zip(ends, selected, strict=True))
            for ends in (points[:-1], points[1:])
        )
        relaxed.add(
            quicksum(selected) == running,
            variable >= lows + points[0] * (1 - running),
            variable <= highs + points[-1] * (1 - running),
        )
        if relaxed.outside is not None:
            around = relaxed.unit.disjuncts[0].binary_indicator_var
            relaxed.within(relaxed.outside).add(quicksum(selected) <= around)
    return Intervals(variable, points, selected or [running])


def _power_of(relaxed: UnitRelaxation, duty: Intervals, power: float) -> Any:
    """The duty's power, by the chord of the selected interval."""
    parts, chords = [], []
    for (low, high), r in zip(pairwise(duty.points), duty.selected, strict=True):
        part, ends = relaxed.variable("part", 0.0, high), Span(max(low, 0.0), high)
        relaxed.add(part >= low * r, part <= high * r)
        start = chord(0.0, ends, power)
        parts.append(part)
        chords.append(start * r + (chord(1.0, ends, power) - start) * part)
    relaxed.add(quicksum(parts) == duty.variable)
    return quicksum(chords)


def _share_out(
    relaxed: UnitRelaxation, size: PowerLaw, heat: Any, hot: Intervals, cold: Intervals
) -> None:
    """(34) to (38): all of `heat` goes to the selected cell, and meets its largest force."""
    most, mean = relaxed.duties.high**size.power, MEANS[relaxed.unit.mean]
    cells = list(product(range(len(hot.selected)), range(len(cold.selected))))
    forces = {(i, j): mean(hot.points[i + 1], cold.points[j + 1]) for i, j in cells}
    share = Var(cells, bounds=(0.0, most), initialize=0.0)
    relaxed.block.add_component("share" if size.power == 1 else "cost_share", share)
    for end, intervals in enumerate((hot, cold)):
        for k, r in enumerate(intervals.selected):
            relaxed.add(quicksum(share[cell] for cell in cells if cell[end] == k) <= most * r)
    open_cells = [cell for cell in cells if forces[cell] > 0]
    need = quicksum(share[cell] * forces[cell] ** -size.power for cell in open_cells)
    relaxed.add(
        quicksum(share[cell] for cell in open_cells) == heat, size.variable >= size.scale * need
    )
