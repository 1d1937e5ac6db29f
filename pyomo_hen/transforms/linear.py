"""Al-Khayyal's (1990) linear estimators: (3-1) of Zamora and Grossmann (1998)."""

import math
from typing import Any

from pyomo.core import TransformationFactory

from pyomo_hen.transforms.base import Relaxation
from pyomo_hen.transforms.unit_relaxation import Site, span


@TransformationFactory.register("hen.linear", doc="Relax areas by Al-Khayyal's linear estimators.")
class Linear(Relaxation):
    """The concave envelope of area times driving force. Exact where either is at a bound."""

    name = "linear"

    def _estimate(self, site: Site, **_: Any) -> None:
        area, force = site.unit.area, site.force
        areas, forces = span(area), span(force)
        for corner_area, corner_force in ((areas.low, forces.high), (areas.high, forces.low)):
            if math.isfinite(corner_area):
                product = corner_area * (force - corner_force) + corner_force * area
                site.add(site.state.duty <= site.unit.law.u * product)
