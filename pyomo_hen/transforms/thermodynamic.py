"""The thermodynamic estimators: (4-3) to (4-5) of Zamora and Grossmann (1998)."""

import math
from itertools import product
from typing import Any

from pyomo.core import TransformationFactory

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.components import bounds_of, unbounded
from pyomo_hen.blocks.exchanger import TERMINALS, Side
from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms.base import Relaxation
from pyomo_hen.transforms.unit_relaxation import LEAST_FORCE, Affine, PowerLaw, UnitRelaxation


@TransformationFactory.register(
    "hen.thermodynamic", doc="Relax areas by Zamora's thermodynamic estimators."
)
class Thermodynamic(Relaxation):
    """`hen.thermodynamic`: relax areas by Zamora's convex thermodynamic estimators.

    They give the area that a duty needs at the best temperatures that the bounds allow. They bound
    the arithmetic mean, and so every mean. A split only lowers the driving force.

    Keyword Args:
        targets (Block | list): Transform only the units in these Blocks, at any depth.
        undo (bool): Take this transformation out again, and leave the others.
    """

    name = "thermodynamic"

    def _require(self, mark: Any) -> None:
        with located(mark.name):
            if not mark.has_temperatures:
                raise InputError(
                    "these estimators need its temperatures; give it hot_in, hot_out, cold_in and "
                    "cold_out, and hot_fcp and cold_fcp for the sides that are streams"
                )
            for name in TERMINALS:
                if not all(map(math.isfinite, bounds_of(mark.figures[name]))):
                    raise unbounded(mark.figures[name], name)

    def _estimate(self, relaxed: UnitRelaxation, **_: Any) -> None:
        state = relaxed.state
        least = (span_of(state.hot_end).low + span_of(state.cold_end).low) / 2
        lift = max(LEAST_FORCE - least, 0.0)
        sides = (
            _best_means(state.hot, 1, relaxed.duties),
            _best_means(state.cold, -1, relaxed.duties),
        )
        for hot, cold in product(*sides):
            force = Affine(hot.start + cold.start + lift, hot.slope + cold.slope)
            for size in relaxed.sizes:
                _bound(relaxed, size, force, least + lift)


def _best_means(side: Side, sign: int, duties: Span) -> list[Affine]:
    """Functions of the duty that lie over `sign` times the mean of a side's inlet and outlet."""
    inlet, outlet = (
        max(sign * end for end in bounds_of(terminal)) for terminal in (side.inlet, side.outlet)
    )
    if side.fcp is None:
        return [Affine((inlet + outlet) / 2, 0.0)]
    low, high = side.fcp_bounds
    from_inlet = Affine(inlet, -0.5 / high)
    if side.split or low <= 0:
        return [from_inlet]
    from_outlet = Affine(outlet, 0.5 / low)
    first, last = (from_inlet.at(duty) - from_outlet.at(duty) for duty in duties)
    if first <= 1e-9:
        return [from_inlet]
    return [from_outlet] if last >= -1e-9 else [from_inlet, from_outlet]


def _bound(relaxed: UnitRelaxation, size: PowerLaw, force: Affine, least: float) -> None:
    """Hold a size over the convex envelope of its curve. A running unit has force >= least."""
    duty, (low, high) = relaxed.state.duty, relaxed.duties

    def curve(q: Any) -> Any:
        ratio = q / force.at(q)
        return size.scale * (ratio if size.power == 1 else ratio**size.power)

    if force.slope < 0:
        high = min(high, (least - force.start) / force.slope)
    if high <= 0 or force.at(high) < least - 1e-7:
        relaxed.add(duty <= 0)
    elif high - low <= 1e-9 * high:
        relaxed.add(duty <= high, size.variable >= curve(high))
    elif force.start <= 0:
        # The force grows faster than the duty, so a running unit's curve is convex and falls.
        idle = 1 - relaxed.state.running
        heat = relaxed.divisor("heat", max(low, (least - force.start) / force.slope - 1e-9), high)
        relaxed.add(heat <= duty + high * idle, size.variable >= curve(heat) - curve(high) * idle)
    else:
        knee = _knee(force, size.power, low, high)
        if knee == low and high == relaxed.duties.high:
            relaxed.add(size.variable >= curve(duty))
            return
        slope = (curve(knee) - curve(low)) / (knee - low) if knee > low else 0.0
        if knee == high:
            relaxed.add(size.variable >= curve(low) + slope * (duty - low))
        else:
            heat = relaxed.variable("heat", knee, high)  # the larger of the knee and the duty
            relaxed.add(heat >= duty, size.variable >= curve(heat) - slope * (heat - duty))


def _knee(force: Affine, power: float, low: float, high: float) -> float:
    """The duty up to which the convex envelope of (duty / force) ** power is a straight line."""
    if force.slope >= 0:
        return high

    def convex_from(q: float) -> bool:
        """The tangent at q is as steep as the chord from `low`."""
        share = (low / force.at(low) * force.at(q) / q) ** power
        return power * force.start * (q - low) >= (1 - share) * q * force.at(q)

    below, above = (power - 1) * force.start / (2 * force.slope), high  # from the inflection
    if below <= low:
        return low
    while above - below > 1e-13 * high:
        middle = (below + above) / 2
        below, above = (below, middle) if convex_from(middle) else (middle, above)
    return above
