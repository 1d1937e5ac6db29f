"""A unit's temperature against its heat, from its own balances and its property package."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Var, value

from pyomo_hen.solvers.heaters.equations import Equations, row_of
from pyomo_hen.solvers.heaters.units import Point, state_variables
from pyomo_hen.solvers.models import load_values
from pyomo_hen.solvers.presolve import Row

_FIRST_INTERVALS = 6
_HALVINGS = 7
_POSITIVE = 1e-6
_GRADUAL = "heat", "work", "deltaP"  # the stream has had the same share of each


def sample_curve(unit: Any, time: Any, point: Point, tolerance: float) -> np.ndarray | None:
    """Rows of a share of the duty and the temperature there, for the present inlet.

    None if the unit has no control volume, or that cannot be solved.
    """
    volume = getattr(unit, "control_volume", None)
    if volume is None or volume.component("heat") is None:
        return None
    gradual = [each[time] for each in map(volume.component, _GRADUAL) if each is not None]
    if not all(each.is_variable_type() for each in gradual):
        return None
    found = {0.0: value(point.inlet), 1.0: value(point.outlet)}
    with _simulating(unit, time, gradual) as rows:
        if _spare_equations(rows, gradual) < 0:  # as when one is deactivated
            return None
        equations = Equations(rows)
        # A user's bounds are for the outlet, which lies far from the inside.
        low = equations.bounds[:, 0]
        equations.bounds[:, 0] = np.where(low < 0, -np.inf, np.minimum(low, _POSITIVE))
        equations.bounds[:, 1] = np.inf
        present = equations.present()
        columns = [k for k in map(equations.column, gradual) if k is not None]
        solved, tried = {1.0: present}, set(found)
        shares = np.linspace(0, 1, _FIRST_INTERVALS + 1).tolist()
        for _ in range(_HALVINGS + 1):
            for share in sorted(set(shares) - tried, reverse=True):
                equations.bounds[columns] = share * present[columns, None]
                for near in sorted(solved, key=lambda other: abs(other - share))[:2]:
                    if (result := equations.solve(solved[near])) is not None:
                        equations.load(result)
                        solved[share], found[share] = result, value(point.outlet)
                        break
            tried.update(shares)
            shares = list(_at_bends(np.array(sorted(found.items())), tolerance / 4))
    curve = np.array(sorted(found.items()))
    return curve if np.diff(curve[:, 0]).max() < 2.5 / _FIRST_INTERVALS else None


def _at_bends(curve: np.ndarray, tolerance: float) -> Iterator[float]:
    """The middles of the intervals beside each point that is off its neighbours' line."""
    for k in range(1, len(curve) - 1):
        if abs(np.interp(curve[k, 0], *curve[[k - 1, k + 1]].T) - curve[k, 1]) > tolerance:
            yield from ((a + b) / 2 for a, b in pairwise(curve[k - 1 : k + 2, 0].tolist()))


@contextmanager
def _simulating(unit: Any, time: Any, gradual: list) -> Iterator[list[Row]]:
    """Its equations, with the inlet fixed and the outlet free, whatever the user has specified."""
    volume = unit.control_volume
    variables = list(volume.component_data_objects(Var, descend_into=Block))
    inlet, outlet = (
        [v for own in state_variables(unit, end, time).values() for v in own]
        for end in ("inlet", "outlet")
    )
    state = list(volume.properties_out[time].component_data_objects(Var, descend_into=Block))
    before = [(v, v.fixed, v.value) for v in (*variables, *inlet, *outlet)]
    try:
        for variable in inlet:
            variable.fix()
        for variable in (*outlet, *gradual):
            variable.unfix()
        rows = _equations_in(volume)
        # A fixed vapour fraction, say, is one equation too many. A fixed constant is none.
        for variable in (v for v in state if v.fixed and _spare_equations(rows, gradual) > 0):
            variable.unfix()
            rows = _equations_in(volume)
        yield rows
    finally:
        load_values([(v, level) for v, _, level in before])
        for variable, fixed, _ in before:
            variable.fixed = fixed


def _equations_in(volume: Any) -> list[Row]:
    rows = volume.component_data_objects(Constraint, active=True, descend_into=Block)
    return [row_of(row) for row in rows if row.equality]


def _spare_equations(rows: list[Row], given: list) -> int:
    free = {id(v) for row in rows for v in row.form.variables} - set(map(id, given))
    return sum(bool(row.form.variables) for row in rows) - len(free)
