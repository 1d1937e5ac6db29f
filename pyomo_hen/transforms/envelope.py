"""The convex envelope of a unit's area and cost over the box of its duty and approaches."""

import math
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.core import TransformationFactory

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.core.errors import InputError, number
from pyomo_hen.core.means import SMOOTH_MEANS
from pyomo_hen.transforms.base import Relaxation
from pyomo_hen.transforms.unit_relaxation import (
    TOLERANCE,
    PowerLaw,
    UnitRelaxation,
    spaced,
    tangents,
)

# Tangents stop at this share of the largest force: steeper ones only trouble an LP solver.
_LEAST_SHARE = 1e-3


def _tolerance(given: Any) -> float:
    if not 1e-6 <= number(given, "tolerance") <= 0.1:
        raise InputError(f"'tolerance' must be from 1e-6 to 0.1, not {given:g}")
    return float(given)


@TransformationFactory.register(
    "hen.envelope", doc="Relax areas and their costs to tangent planes of their convex envelopes."
)
class Envelope(Relaxation):
    """`hen.envelope`: relax areas and their costs to tangent planes of their convex envelopes.

    Each is concave in the duty and convex in the approaches, so its envelope is spanned by the two
    faces on which the duty is at a bound. Every row is linear.

    Keyword Args:
        targets (Block | list): Transform only the units in these Blocks, at any depth.
        undo (bool): Take this transformation out again, and leave the others.
        tolerance (float): How far, relatively, the planes may lie under the envelope: from 1e-6 to
            0.1, and by default 0.002.
    """

    name = "envelope"
    CONFIG = Relaxation.CONFIG()
    CONFIG.declare(
        "tolerance",
        ConfigValue(
            TOLERANCE,
            _tolerance,
            description="How far, relatively, the tangent planes may lie under the envelope.",
        ),
    )

    def _estimate(self, relaxed: UnitRelaxation, tolerance: float = TOLERANCE, **_: Any) -> None:
        state, (low, high) = relaxed.state, relaxed.duties
        if high == 0:
            return
        weight = relaxed.variable("weight", 0.0, 1.0)  # of the face with the largest duty
        relaxed.add(state.duty == low + (high - low) * weight)
        faces = [(low, 1 - weight), (high, weight)]
        ends = [state.hot_end, state.cold_end]
        _span_faces(relaxed, faces, ends, relaxed.unit.mean, relaxed.sizes, tolerance)
        for name in ("hot", "cold"):
            # A branch needs the flow duty / change, which has the form of an area.
            if (change := relaxed.shared.component(f"{name}_change")) is not None:
                flow = PowerLaw(getattr(state, name).flow, 1.0, 1.0)
                _span_faces(relaxed, faces, [change], "arithmetic", [flow], tolerance)


def _span_faces(
    relaxed: UnitRelaxation,
    faces: list,
    ends: list,
    mean: str,
    sizes: list[PowerLaw],
    tolerance: float,
) -> None:
    """Hold each size over the sum of its perspectives on the faces, each a duty and a weight."""
    boxes = span_of(ends[0]), span_of(ends[-1])
    least, most = (SMOOTH_MEANS[mean](*corner) for corner in zip(*boxes, strict=True))
    if most <= 0:
        relaxed.add(relaxed.state.duty <= 0)
        return
    tolerance /= 1 if mean == "arithmetic" else 2  # the mean's planes take the other half
    touching = spaced(max(least, _LEAST_SHARE * most), most, 2 * math.sqrt(tolerance))
    copies = [_split(relaxed, end, [weight for _, weight in faces]) for end in ends]
    totals: list[Any] = [0.0] * len(sizes)
    for face, (duty, weight) in enumerate(faces):
        if duty == 0:
            continue
        force = relaxed.variable("force", 0.0, most)
        for a, b in tangents(mean, *boxes, tolerance):
            relaxed.add(force <= a * copies[0][face] + b * copies[-1][face])
        for index, (_, scale, power) in enumerate(sizes):
            part = relaxed.variable(
                "part", 0.0, (1 + power) * scale * (duty / touching[0]) ** power
            )
            for point in touching:
                height = scale * (duty / point) ** power
                relaxed.add(part >= height * ((1 + power) * weight - power / point * force))
            totals[index] += part
    relaxed.add(*(size.variable >= total for size, total in zip(sizes, totals, strict=True)))


def _split(relaxed: UnitRelaxation, variable: Any, weights: list) -> list:
    """A variable as the sum of one copy a face, each within its weight times the bounds."""
    low, high = span_of(variable)
    if low == high:
        return [low * weight for weight in weights]
    upper = relaxed.variable("copy", 0.0, high)
    copies = [variable - upper, upper]
    for copy, weight in zip(copies, weights, strict=True):
        relaxed.add(copy >= low * weight, copy <= high * weight)
    return copies
