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
from pyomo_hen.transforms.unit_relaxation import PowerLaw, UnitRelaxation, chord

MAX_INTERVALS = 200


class Intervals(NamedTuple):
    """A partitioned variable.

    Attributes:
        variable: A unit's `hot_end`, `cold_end` or `duty`.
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
    blocks = (getattr(unit.component("relaxation"), "partition", {}) for unit in units_in(model))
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
        settings = []
        for unit in units:
            variables = (v for s in unit.states for v in (s.hot_end, s.cold_end, s.duty))
            own = [(v, _checked(points.pop(v))) for v in variables if v in points]
            settings.append({"intervals": config.intervals, "breakpoints": own})
        for variable in points:
            raise InputError(f"{variable} is not the hot_end, cold_end or duty of a targeted unit")
        return settings

    def _estimate(self, relaxed: UnitRelaxation, **settings: Any) -> None:
        state, given = relaxed.state, ComponentMap(settings["breakpoints"])
        relaxed.block.intervals = []

        def divide(name: str) -> Intervals:
            variable = getattr(state, name)
            low, high = span_of(variable)
            points = given.get(variable, np.linspace(low, high, settings["intervals"] + 1).tolist())
            margin = 1e-9 * high
            inner = sorted({point for point in points if low + margin < point < high - margin})
            return _divide(relaxed, name, [low, *inner, high])

        if relaxed.duties.high == 0:
            return
        hot, cold = divide("hot_end"), divide("cold_end")
        for size in relaxed.sizes:
            heat = state.duty if size.power == 1 else _power_of(relaxed, divide("duty"), size.power)
            _share_out(relaxed, size, heat, hot, cold)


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
    intervals = Intervals(variable, points, selected or [running])
    relaxed.block.intervals.append(intervals)
    return intervals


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
