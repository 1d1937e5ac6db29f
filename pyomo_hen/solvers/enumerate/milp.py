"""The MILPs that propose structures: the paper's PSTR (feasibility) and PLB (lower bound).

Both relax the problem, so they pass over no network. Duties are shares of their upper bounds.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyscipopt import quicksum

from pyomo_hen.core.monitor import Monitor
from pyomo_hen.engine.model import NON_ISOTHERMAL, Model, Point
from pyomo_hen.engine.physics import KELVIN_SLACK
from pyomo_hen.engine.tree.inequalities import inequalities
from pyomo_hen.solvers.enumerate.areas import AreaCosts
from pyomo_hen.solvers.enumerate.structure import approaches, on_streams
from pyomo_hen.solvers.scip_run import new_scip


class OutOfTime(Exception):
    """The time limit or Ctrl-C came while a MILP was being built."""


class Milp:
    """Balances, approaches and the problem's limits. With `intervals`, area costs too."""

    def __init__(self, model: Model, plain: bool, intervals: int, monitor: Monitor) -> None:
        self.model, self.monitor, self.scip = model, monitor, new_scip(seed=monitor.options.seed)
        scip, (periods, count) = self.scip, model.q_max.shape
        self.z = [
            scip.addVar(vtype="B", lb=float(low), ub=float(high), obj=fixed)
            for low, high, fixed in zip(model.z_min, model.z_max, model.fixed, strict=True)
        ]
        self.size = np.where(model.q_max > 0, model.q_max, 1.0)
        self.x = [scip.addVar(ub=1.0, obj=cost) for cost in (model.price * self.size).flat]
        scip.addObjoffset(model.offset)
        self._columns = self.x + self.z
        self._scales = np.append(self.size, np.ones(count))
        for row in inequalities(model, plain):
            self._add_row(row.terms.items(), row.low, row.high)
        areas = AreaCosts(scip, model, intervals) if intervals else None
        for period in range(periods):
            self._add_period(period, areas)

    def _check_time(self) -> None:
        if self.monitor.remaining <= 0:
            raise OutOfTime

    def _add_row(self, terms: Iterable[tuple[Any, float]], low: float, high: float) -> None:
        self._check_time()
        scaled = [(self._columns[column], value * self._scales[column]) for column, value in terms]
        size = max((abs(value) for _, value in scaled), default=1.0)
        body = quicksum(value / size * variable for variable, value in scaled)
        if low > -math.inf:
            self.scip.addCons(body >= low / size)
        if high < math.inf:
            self.scip.addCons(body <= high / size)

    def _add_period(self, period: int, areas: AreaCosts | None) -> None:
        model, scip, count = self.model, self.scip, len(self.z)
        first, size = period * count, self.size[period]
        for stream, member in enumerate(on_streams(model)):
            terms = [(first + unit, 1.0) for unit in np.flatnonzero(member)]
            self._add_row(terms, model.load_min[period, stream], model.load_max[period, stream])
        constant, matrix = approaches(model, period, np.arange(count))
        spans = np.append(model.slope[period] * model.load_max[period], 0.0)
        emat = model.emat - KELVIN_SLACK
        for unit in range(count):
            self._check_time()
            x, on = self.x[first + unit], self.z[unit]
            if len(model.q_max) > 1:  # a unit may idle, and then keeps no approach
                on = scip.addVar(vtype="B")
                scip.addCons(on <= self.z[unit])
            scip.addCons(x <= max(model.q_max[period, unit], 0.0) / size[unit] * on)
            if model.q_min[period, unit] > 0:
                scip.addCons(x >= model.q_min[period, unit] / size[unit])
            ends = []
            for row in (unit, count + unit):
                part = slice(*matrix.indptr[row : row + 2])
                others = matrix.indices[part]
                rates = dict(zip(others.tolist(), matrix.data[part] * size[others], strict=True))
                worst = max(sum(rates.values()), -spans[model.hot[unit]] - spans[model.cold[unit]])
                # The approach of a working unit, and zero for any other.
                end = scip.addVar(ub=max(constant[row], 0.0))
                scip.addCons(end >= emat * on)
                scip.addCons(end <= constant[row] * on + rates.get(unit, 0.0) * x)
                actual = constant[row] + quicksum(v * self.x[first + k] for k, v in rates.items())
                scip.addCons(end <= actual - (constant[row] + worst) * (1 - on))
                ends.append((end, max(constant[row], 1e-3)))
            if areas and model.area_cost[unit] > 0 and model.q_max[period, unit] > 0:
                areas.add_unit(period, unit, x, on, ends)
        if areas:
            areas.add_streams(period)
        if (model.mixing == NON_ISOTHERMAL).any():
            self._add_flows(period, np.maximum(constant[:count], constant[count:]) - emat)

    def _add_flows(self, period: int, room: np.ndarray) -> None:
        """A branch changes its temperature by at most its `room`, so it needs some flow."""
        model, first = self.model, period * len(self.z)
        for stream, member in enumerate(on_streams(model) & (room > 1e-3)):
            slope = model.slope[period, stream]
            for stage in range(1, model.stages + 1):
                units = np.flatnonzero(member & (model.stage == stage))
                if slope > 0 and len(units) > 1:
                    self._add_row([(first + u, slope / room[u]) for u in units], -math.inf, 1.0)

    def point(self, solution: Any) -> Point:
        """A solution's units and duties, which need not be a network. None is the LP's."""
        values = np.array([self.scip.getSolVal(solution, column) for column in self._columns])
        z = values[len(self.x) :] > 0.5
        q = np.maximum(values[: len(self.x)], 0.0).reshape(self.size.shape) * self.size * z
        return Point(math.inf, z, q, np.ones((*q.shape, 2)))
