"""The lower-bound MILP's estimates of area cost.

A unit's area cost is a multiple of `(duty / mean)**b`. With `root = duty**(b / (1 + b))` that is
`root**(1 + b) / mean**b`, which is convex and homogeneous, so it lies above planes through the
origin, as the mean lies below some. Only `root` bends the wrong way, and is cut into intervals.

The same is done for `(duty**2 / (duty * mean))**b`. A unit's moment is the integral, over its
duty, of the heat that its stream has exchanged so far, and the two moments limit that divisor.
"""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
from pyscipopt import quicksum

from pyomo_hen.engine.means import mean, mean_slopes
from pyomo_hen.engine.model import Model

# Where tangents are taken.
_APPROACH_RATIOS = (1 / 30, 1 / 9, 1 / 4, 1 / 2, 1.0, 2.0, 4.0, 9.0, 30.0)
_DUTY_SHARES = (0.25, 0.5, 0.75, 1.0)
_ROOT_RATIOS = 0.15 * 1.3 ** np.arange(26)


class AreaCosts:
    """Adds area costs to a MILP's objective. A duty `x` is a share of its upper bound."""

    def __init__(self, scip: Any, model: Model, intervals: int) -> None:
        self.scip, self.model, self.intervals = scip, model, intervals
        self._costs: dict[int, tuple[Any, float]] = {}  # one a unit, for all periods
        self._moments: dict[tuple[int, int], list[tuple[int, Any, Any]]] = defaultdict(list)

    def add_unit(self, period: int, unit: int, x: Any, on: Any, ends: list) -> None:
        """`ends` has each approach's variable beside its greatest value."""
        model, scip, power = self.model, self.scip, self.model.exponent[unit]
        (hot_end, widest_hot), (cold_end, widest_cold) = ends
        widest = mean(model.mean[unit], widest_hot, widest_cold)
        share, product = scip.addVar(), scip.addVar()  # of the widest mean; and that times x
        scip.addCons(share <= on)
        for ratio in _APPROACH_RATIOS:
            _, by_hot, by_cold = mean_slopes(model.mean[unit], ratio, 1.0)
            scip.addCons(widest * share <= by_hot * hot_end + by_cold * cold_end)
        lost = self._add_moments(period, unit, x, on)
        scip.addCons(widest * product <= (widest_hot + widest_cold) / 2 * x - lost)

        area = model.q_max[period, unit] / (model.u[unit] * widest)
        factor = model.area_cost[unit] * area**power
        if unit not in self._costs:
            self._costs[unit] = scip.addVar(obj=factor), factor
        cost, scale = self._costs[unit]
        fills = self._add_fills(on)
        breaks = np.linspace(0, 1, self.intervals + 1) ** ((1 + power) / power)
        scip.addCons(x == _secants(breaks, fills))
        ratios = _ROOT_RATIOS[_ROOT_RATIOS * model.emat < 1.3 * widest]
        for order, divisor, least in ((1, share, 0.0), (2, product, 0.6)):
            root = scip.addVar(ub=1.0)
            scip.addCons(root == _secants(breaks ** (order * power / (1 + power)), fills))
            for at in ratios[ratios > least]:
                plane = (1 + power) * root - power * at * divisor
                scip.addCons(scale / (factor * at**power) * cost >= plane)

    def _add_fills(self, on: Any) -> list:
        """How full each interval of the duty is. One fills before the next starts."""
        fills = [self.scip.addVar(ub=1.0) for _ in range(self.intervals)]
        self.scip.addCons(fills[0] <= on)
        for fill, following in itertools.pairwise(fills):
            full = self.scip.addVar(vtype="B")
            self.scip.addCons(following <= full)
            self.scip.addCons(full <= fill)
        return fills

    def _add_moments(self, period: int, unit: int, x: Any, on: Any) -> Any:
        """What the unit's moments take from `x` times its arithmetic mean."""
        model, terms = self.model, []
        for stream in (model.hot[unit], model.cold[unit]):
            if stream >= 0 and model.slope[period, stream] > 0:
                moment = self.scip.addVar()
                for at in _DUTY_SHARES:
                    self.scip.addCons(moment >= at * x - at**2 / 2 * on)
                self._moments[period, stream].append((unit, x, moment))
                terms.append(model.slope[period, stream] * model.q_max[period, unit] * moment)
        return quicksum(terms)

    def add_streams(self, period: int) -> None:
        """Units that move Q on a stream have moments of at least Q^2 / 2, however they split."""
        model = self.model
        for stream, is_hot in enumerate(model.is_hot):
            sizes = model.q_max[period] / model.load_max[period, stream]
            order, own = model.stage * (1 if is_hot else -1), self._moments[period, stream]
            for last in sorted({order[unit] for unit, _, _ in own}):
                first = [(sizes[unit], x, moment) for unit, x, moment in own if order[unit] <= last]
                duty = quicksum(size * x for size, x, _ in first)
                moments = quicksum(size**2 * moment for size, _, moment in first)
                for at in _DUTY_SHARES:
                    self.scip.addCons(moments >= at * duty - at**2 / 2)


def _secants(values: np.ndarray, fills: list) -> Any:
    return quicksum(rise * fill for rise, fill in zip(np.diff(values), fills, strict=True))
