"""The quadratic/linear estimator: (5-6) of Zamora and Grossmann (1998)."""

from typing import Any

from pyomo.core import TransformationFactory

from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms.base import Relaxation
from pyomo_hen.transforms.unit_relaxation import Site, chord


@TransformationFactory.register(
    "hen.quadratic_linear", doc="Relax areas by Zamora's quadratic/linear estimator."
)
class QuadraticLinear(Relaxation):
    """Theta^2 / force, with theta on the chord of the duty's root. Exact at the duty's bounds.

    A cost with exponent b gets theta^(1 + b) / force^b, which is convex too.
    """

    name = "quadratic_linear"

    def _estimate(self, site: Site, **_: Any) -> None:
        least, most = site.duties
        for size, scale, power in site.sizes if most > 0 else ():
            # In shares of the largest duty. As a Var, theta cannot round below 0 under its power.
            theta = site.variable("theta", 0.0, 1.0)
            shares = Span(least / most, 1.0)
            site.add(
                theta >= chord(site.state.duty / most, shares, power / (1 + power)),
                size >= scale * most**power * theta ** (1 + power) * site.force**-power,
            )
