"""The quadratic/linear estimator: (5-6) of Zamora and Grossmann (1998)."""

from typing import Any

from pyomo.core import TransformationFactory

from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms.base import Relaxation
from pyomo_hen.transforms.unit_relaxation import UnitRelaxation, chord


@TransformationFactory.register(
    "hen.quadratic_linear", doc="Relax areas by Zamora's quadratic/linear estimator."
)
class QuadraticLinear(Relaxation):
    """`hen.quadratic_linear`: relax areas by Zamora's convex quadratic/linear estimator.

    It is theta^2 / driving force, with theta on the chord of the duty's root, and is exact at the
    duty's bounds. A cost with exponent b gets theta^(1 + b) / force^b, which is convex too.

    Keyword Args:
        targets (Block | list): Transform only the units in these Blocks, at any depth.
        undo (bool): Take this transformation out again, and leave the others.
    """

    name = "quadratic_linear"

    def _estimate(self, relaxed: UnitRelaxation, **_: Any) -> None:
        least, most = relaxed.duties
        for size, scale, power in relaxed.sizes if most > 0 else ():
            # In shares of the largest duty. As a Var, theta cannot round below 0 under its power.
            theta = relaxed.variable("theta", 0.0, 1.0)
            shares = Span(least / most, 1.0)
            relaxed.add(
                theta >= chord(relaxed.state.duty / most, shares, power / (1 + power)),
                size >= scale * most**power * theta ** (1 + power) * relaxed.force**-power,
            )
