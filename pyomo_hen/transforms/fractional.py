"""Quesada and Grossmann's (1993) nonlinear estimators: (3-2) of Zamora and Grossmann (1998)."""

from typing import Any

from pyomo.core import TransformationFactory

from pyomo_hen.transforms.base import Relaxation
from pyomo_hen.transforms.unit_relaxation import Site, chord, span


@TransformationFactory.register(
    "hen.fractional", doc="Relax areas by Quesada and Grossmann's nonlinear estimators."
)
class Fractional(Relaxation):
    """McCormick's estimators of duty times 1 / force. Exact where either is at a bound."""

    name = "fractional"

    def _estimate(self, site: Site, **_: Any) -> None:
        force, duties = site.force, site.duties
        for size, scale, power in site.sizes:
            heat = chord(site.state.duty, duties, power)
            for duty, corner in zip(duties, reversed(span(force)), strict=True):
                correction = duty**power * (force**-power - corner**-power) if duty else 0.0
                site.add(size >= scale * (heat * corner**-power + correction))
