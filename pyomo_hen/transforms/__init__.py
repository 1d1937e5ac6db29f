"""Relaxations of the sizing constraints, as Pyomo transformations. Importing registers them."""

from pyomo_hen.transforms import (  # noqa: F401
    envelope,
    fractional,
    linear,
    partition,
    quadratic_linear,
    thermodynamic,
    tighten_bounds,
)
