"""Al-Khayyal's (1990) linear estimators: (3-1) of Zamora and Grossmann (1998)."""

import math
from typing import Any

from pyomo.core import TransformationFactory

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.components import bounds_of
from pyomo_hen.transforms.base import Relaxation
from pyomo_hen.transforms.unit_relaxation import UnitRelaxation


@TransformationFactory.register("hen.linear", doc="Relax areas by Al-Khayyal's linear estimators.")
class Linear(Relaxation):
    """`hen.linear`: relax areas by Al-Khayyal's linear estimators.

    They are the concave envelope of area times driving force, and exact where either is at a bound.

    Keyword Args:
        targets (Block | list): Transform only the units in these Blocks, at any depth.
        undo (bool): Take this transformation out again, and leave the others.
    """

    name = "linear"

    def _estimate(self, relaxed: UnitRelaxation, **_: Any) -> None:
        area, force = relaxed.sizes[0].variable, relaxed.force
        areas, forces = span_of(area), bounds_of(force)
        for corner_area, corner_force in ((areas.low, forces.high), (areas.high, forces.low)):
            if math.isfinite(corner_area):
                product = corner_area * (force - corner_force) + corner_force * area
                relaxed.add(relaxed.state.duty <= relaxed.unit.law.u * product)
