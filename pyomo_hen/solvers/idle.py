"""Units with no duty, where the Blocks' nonlinear rows are singular."""

import math
from typing import Any

from pyomo.core import value

from pyomo_hen.blocks.components import at
from pyomo_hen.core.means import arithmetic
from pyomo_hen.solvers.models import networks_in
from pyomo_hen.solvers.presolve import Form, Presolve, Row
from pyomo_hen.solvers.rows import Tolerances, limits_of
from pyomo_hen.transforms.base import units_in
from pyomo_hen.transforms.premises import holds, is_mark

# The least area of a unit with a concave cost, as a share of the least that its largest duty needs.
_FLOOR = 1e-5


class Idle:
    """Takes idle units out of an NLP, and keeps the others off the foot of `area ** exponent`."""

    def __init__(self, model: Any, tolerances: Tolerances) -> None:
        ours = (unit for unit in units_in(model) if not is_mark(unit))
        self._units = [unit for unit in ours if tolerances.owns_variable(unit.area)]
        states = [state for unit in self._units for state in unit.states]
        # Each nonlinear row that holds whenever these variables are 0.
        moot = [(part.sizing, [part.duty]) for unit in self._units for part in unit.sized_parts()]
        moot += [(unit.costing, [unit.area, unit.area_cost]) for unit in self._units]
        sides = [(state.duty, side) for state in states for side in (state.hot, state.cold)]
        moot += [(side.balance, [duty, side.flow]) for duty, side in sides if side.flow is not None]
        self._moot = {id(row): zeros for row, zeros in moot if tolerances.is_as_built(row)}
        self._ends: dict[int, tuple[Any, Any]] = {}
        for block in networks_in(model):
            for name, stream in block.stream.items():
                for k in sorted(stream.path)[:-1]:
                    for p in stream.period_keys:
                        if tolerances.is_as_built(row := block.stage[k].balance[at(name, p)]):
                            self._ends[id(row)] = stream.ends(k, p)
        self._floors: list[tuple[Any, float]] = []

    def simplify(self, presolve: Presolve, rows: list[Row], closed: list) -> list[Row]:
        """The rows that are still needed. The `closed` units get no duty and no area."""
        for unit in self._units:
            if not unit.exists.value:
                _close(presolve, unit, [])
        for unit in closed:
            _close(presolve, unit, [state.duty for state in unit.states])
        rows = presolve.simplify(rows)
        used = {id(v) for row in rows if row.users for v in row.form.variables}
        for state in (state for unit in self._units for state in unit.states):
            for side in (state.hot, state.cold):
                if side.flow is not None and presolve.is_zero(state.duty):
                    if id(side.flow) not in used or not side.flow.value:
                        presolve.restrict(side.flow, 0.0, 0.0)
                    else:
                        rows.append(_equal(side.inlet, side.outlet))
            if state.zones:
                _close_zones(presolve, state, used)
        rows = presolve.simplify(filter(None, (self._restated(presolve, row) for row in rows)))
        self._floors = []
        for unit in self._units:
            relaxed = not unit.costing.active and holds(unit.costing)
            concave = unit.law.is_concave and not relaxed
            if concave and presolve.resolve(unit.area)[0] is not None:
                self._floors.append((unit, floor := _least_area(unit)))
                presolve.restrict(unit.area, floor, math.inf)
        return rows

    def _restated(self, presolve: Presolve, row: Row) -> Row | None:
        key, form = id(row.constraint), row.form
        if key in self._moot and all(map(presolve.is_zero, self._moot[key])):
            return None
        empty = key in self._ends and form.curve is not None and not form.constant
        if empty and all(presolve.is_zero(v) for v, _ in form.terms):
            return _equal(*self._ends[key])
        return row

    def meets(self, row: Row) -> bool:
        """The row is an idle unit's, and plainly holds."""
        zeros = self._moot.get(id(row.constraint))
        return zeros is not None and not any(v.value for v in zeros)

    def faded(self) -> list:
        """The units whose area the last NLP took down to its floor."""
        return [unit for unit, floor in self._floors if unit.area.value < 2 * floor]


def _close(presolve: Presolve, unit: Any, duties: list) -> None:
    for variable in (*duties, unit.area):
        presolve.restrict(variable, 0.0, 0.0)
    if presolve.is_zero(unit.area):
        presolve.restrict(unit.area_cost, 0.0, 0.0)


def _close_zones(presolve: Presolve, state: Any, used: set[int]) -> None:
    """Take out the zones of an idle unit, and those in segments that a side does not reach."""
    zones, zeros = state.zones, []
    curved = [course for course in zones.courses if course.passage]
    if idles := presolve.is_zero(state.duty):
        rates = (*(c.rate for c in zones.courses), *(c.passage.share for c in curved))
        zeros += [rate for rate in rates if rate is not None and id(rate) not in used]
    for pair, zone in zones.zones.items():
        if idles:
            zeros += [zone.duty, zone.area]
        elif any(map(presolve.is_zero, (zone.duty, *(c.advances[pair] for c in curved)))):
            zeros += [*zones.extent(pair), zone.area]
    for variable in zeros:
        presolve.restrict(variable, 0.0, 0.0)


def _equal(one: Any, other: Any) -> Row:
    return Row(Form(0.0, [(one, 1.0), (other, -1.0)]), 0.0, 0.0)


def _least_area(unit: Any) -> float:
    state = unit.states[0]
    duty, *ends = (limits_of(v)[1] for v in (state.duty, *state.approaches))
    flux = unit.law.u * arithmetic(*ends)
    area = duty / flux if 0 < flux < math.inf and 0 < duty < math.inf else value(unit.area) or 1.0
    return _FLOOR * min(area, limits_of(unit.area)[1])
