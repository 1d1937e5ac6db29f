"""Move a solver's point, which is feasible to that solver's tolerances, onto the constraints."""

import math
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint

from pyomo_hen.blocks.components import start_inside
from pyomo_hen.solvers.models import enforced, variables_in_use, violations
from pyomo_hen.solvers.rows import Tolerances, evaluate, excess, limits_of, slopes
from pyomo_hen.solvers.sizes import typical_sizes

_NEWTON_STEPS = 12
_FAR = 1e9  # times the largest breach: no step gets there


def correct(model: Any) -> bool:
    """Make the present values meet every active constraint, by least steps of the continuous ones.

    False if that fails; the values then mean nothing.
    """
    tolerances = Tolerances(model)
    variables = [v for v in variables_in_use(model, tolerances) if not v.fixed]
    for variable in variables:
        make_whole(variable)
        start_inside(variable)
    if not any(violations(model)):
        return True
    rows = list(enforced(model, Constraint))
    sizes = typical_sizes([row for row in rows if not tolerances.owns(row)], variables, tolerances)
    free = [variable for variable in variables if variable.is_continuous()]
    for _ in range(_NEWTON_STEPS):
        broken = [tolerances.breaks(row) for row in rows]
        if not any(broken) or not _step(rows, broken, free, sizes):
            break
    return not any(violations(model))


def make_whole(variable: Any) -> None:
    """Round an integer. One whose coefficients are all 0 gets no value from a solver."""
    if variable.is_integer() and not variable.fixed:
        low, high = limits_of(variable)
        near_zero = min(max(0, low + 0.49), high - 0.49)
        value = near_zero if variable.value is None else variable.value
        variable.set_value(round(value), skip_validation=True)


def _step(rows: list, broken: list[bool], variables: list, sizes: ComponentMap) -> bool:
    """Meet the broken rows' tangents, and leave no other row further off than it is."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import hstack, lil_array

    columns = {id(variable): number for number, variable in enumerate(variables)}
    scales = np.array([max(abs(v.value), 1e-3 * sizes[v]) for v in variables])
    matrix, room, worst = lil_array((len(rows), len(variables))), np.zeros((len(rows), 2)), 0.0
    for number, (row, is_broken) in enumerate(zip(rows, broken, strict=True)):
        value, (low, high) = evaluate(row.body), limits_of(row)
        entries = {columns[id(v)]: slope for v, slope in slopes(row.body) if id(v) in columns}
        norm = max((abs(slope) * scales[column] for column, slope in entries.items()), default=0.0)
        if is_broken and not (norm > 0 and math.isfinite(value)):
            return False
        if is_broken:
            worst = max(worst, excess(value, low, high) / norm)
        else:
            low, high = min(low, value), max(high, value)
        for column, slope in entries.items():
            matrix[number, column] = slope * scales[column] / norm
        room[number] = np.array([low - value, high - value]) / (norm or 1.0)
    # Steps are in units of the largest breach, so that the LP's own tolerance leaves none.
    scales, room = scales * worst, np.clip(room / worst, -_FAR, _FAR)
    reach = np.array(
        [(high - v.value, v.value - low) for v in variables for low, high in [limits_of(v)]]
    )
    found = milp(
        np.ones(2 * len(variables)),
        constraints=LinearConstraint(hstack([matrix, -matrix]), *room.T),
        bounds=Bounds(0, np.minimum(reach.T / scales, _FAR).ravel()),
    )
    if not found.success:
        return False
    up, down = np.split(found.x, 2)
    for variable, step in zip(variables, (up - down) * scales, strict=True):
        variable.set_value(variable.value + float(step), skip_validation=True)
        start_inside(variable)
    return True
