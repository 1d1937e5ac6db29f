"""Quesada and Grossmann's (1993) nonlinear estimators: (3-2) of Zamora and Grossmann (1998)."""

from typing import Any

from pyomo.core import TransformationFactory

from pyomo_hen.blocks.components import bounds_of
from pyomo_hen.transforms.base import Relaxation
from pyomo_hen.transforms.unit_relaxation import UnitRelaxation, chord


@TransformationFactory.register(
    "hen.fractional", doc="Relax areas by Quesada and Grossmann's nonlinear estimators."
)
class Fractional(Relaxation):
    """`hen.fractional`: relax areas by Quesada and Grossmann's nonlinear, convex estimators.

    They are McCormick's for duty times 1 / driving force, and exact where either is at a bound.

    Keyword Args:
        targets (Block | list): Transform only the units in these Blocks, at any depth.
        undo (bool): Take this transformation out again, and leave the others.
    """

    name = "fractional"

    def _estimate(self, relaxed: UnitRelaxation, **_: Any) -> None:
        force, duties = relaxed.force, relaxed.duties
        for size, scale, power in relaxed.sizes:
            heat = chord(relaxed.state.duty, duties, power)
            for duty, corner in zip(duties, reversed(bounds_of(force)), strict=True):
                correction = duty**power * (force**-power - corner**-power) if duty else 0.0
                relaxed.add(size >= scale * (heat * corner**-power + correction))
