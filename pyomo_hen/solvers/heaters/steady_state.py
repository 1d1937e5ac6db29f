"""The flowsheet without its networks: its present point, what it fixes, and how far it can move."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Var
from pyomo.core.expr.visitor import identify_variables
from pyomo.network import Arc

from pyomo_hen.blocks.bounded import bounded_blocks
from pyomo_hen.core.errors import InputError
from pyomo_hen.solvers.heaters.equations import Equations, row_of
from pyomo_hen.solvers.models import Values, active, every
from pyomo_hen.solvers.presolve import Row
from pyomo_hen.solvers.rows import excess, limits_of

_ROUNDING = 1e-7


def users_components(root: Any, network: Any, kind: type) -> Iterator[Any]:
    """The active ones that are in no Disjunct, and not our Blocks' own."""
    ours = {id(each) for block in (*bounded_blocks(root), network) for each in every(block, kind)}
    found = root.component_data_objects(kind, active=True, descend_into=Block)
    return (each for each in found if id(each) not in ours)


def flowsheet_rows(root: Any, network: Any, flowsheets: Sequence[Any]) -> list[Row]:
    """The continuous rows that are tied to the flowsheets, and hold nothing of a network."""
    from scipy.cluster.hierarchy import DisjointSet

    for arc in active(root, Arc):
        if all(any(_is_within(port, each) for each in flowsheets) for port in arc.ports):
            raise InputError(f"{arc.name} is not expanded; apply network.expand_arcs first")
    ours = {id(v) for block in (*bounded_blocks(root), network) for v in every(block, Var)}
    rows, sets = [], DisjointSet([0])
    for constraint in users_components(root, network, Constraint):
        form = (row := row_of(constraint)).form
        if form.variables and all(v.is_continuous() and id(v) not in ours for v in form.variables):
            rows.append(row)
            for variable in form.variables:
                sets.add(id(variable))
                sets.merge(id(variable), id(form.variables[0]))
                if any(_is_within(variable, each) for each in flowsheets):
                    sets.merge(id(variable), 0)
    rows = [row for row in rows if sets.connected(0, id(row.form.variables[0]))]
    _require_within_bounds(users_components(root, network, Var), rows)
    return rows


def _require_within_bounds(variables: Iterator[Any], rows: list[Row]) -> None:
    """A property package's bounds are easily overlooked, and leave the model no solution."""
    for v in (v for v in variables if v.fixed and v.value is not None):
        if excess(v.value, *limits_of(v)) > _ROUNDING * abs(v.value) and any(
            each is v for row in rows for each in identify_variables(row.constraint.body)
        ):
            raise InputError(
                f"{v.name} is fixed at {v.value:g}, outside its bounds {v.bounds}; change the one "
                "or the other"
            )


def _is_within(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block


class SteadyState:
    """Making one puts a solution of the equations into the model, near its present values.

    `fixed` has the variables that the equations leave no freedom, beside their values, and
    `spent` the rows that say no more than that. The `kept` variables stay, where they can.
    """

    def __init__(self, rows: list[Row], flowsheets: Sequence[Any], kept: list) -> None:
        self.rows = rows
        self.fixed: Values = []
        self.spent: list = []
        self.is_unique = True
        if not (equalities := [row for row in rows if row.low == row.high]):
            return
        equations = Equations(equalities)
        equations.load(point := _nearest(equations, kept))
        columns, used, self.is_unique = equations.determined(point)
        found = (equations.variables[k] for k in columns)
        self.fixed = [(v, v.value) for v in found if any(_is_within(v, f) for f in flowsheets)]
        known = {id(variable) for variable, _ in self.fixed}
        own = (equations.rows[k] for k in used)
        self.spent = [r.constraint for r in own if known.issuperset(map(id, r.form.variables))]


def _nearest(equations: Equations, kept: list) -> np.ndarray:
    bounds = equations.bounds.copy()
    start = np.clip(equations.present(), *bounds.T)
    if equations.holds(start):
        return start
    for columns in (*filter(None, [equations.free_among(kept)]), []):
        equations.bounds[columns] = start[columns, None]
        point, equations.bounds = equations.solve(start), bounds.copy()
        if point is not None:
            return point
    equations.bounds[:] = -math.inf, math.inf
    if (point := equations.solve(equations.present())) is not None:
        past = np.abs(point - np.clip(point, *bounds.T)) / np.maximum(np.abs(point), 1.0)
        if past.max() == 0:
            return point
        variable = equations.variables[column := int(past.argmax())]
        raise InputError(
            f"the steady state nearest to the flowsheet's present values has {variable.name} at "
            f"{point[column]:g}, outside its bounds {variable.bounds}; change those, or what is "
            "fixed, or initialise the flowsheet"
        )
    worst = equations.rows[int(np.argmax(equations.misses(start)))]
    raise InputError(
        "no steady state of the flowsheet was found near its present values, which miss "
        f"{worst.constraint.name} most; see that not too much is fixed, and initialise and solve "
        "the flowsheet first"
    )


def extremes(equations: Equations, start: np.ndarray, variable: Any) -> list[float]:
    """The least and the most that local solves find for a variable; NaN where they fail."""
    column = equations.column(variable)
    assert column is not None
    points = (equations.solve(start, column, sign) for sign in (1.0, -1.0))
    return [math.nan if point is None else float(point[column]) for point in points]
