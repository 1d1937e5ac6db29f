"""One unit in one period, as an estimator sees it, and the parts that all relaxations share."""

import math
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, ConstraintList, Var
from pyomo.core.expr.compare import compare_expressions

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.components import Key, by_period, start_inside
from pyomo_hen.blocks.exchanger import State
from pyomo_hen.blocks.quantities import plain
from pyomo_hen.core.costs import Sizing
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import SMOOTH_MEANS
from pyomo_hen.core.superstructure import Span

TOLERANCE = 2e-3
"""How far, relatively, tangent planes lie from the curve that they stand for."""

LEAST_FORCE = 1e-4
"""With EMAT 0, estimators overstate the driving force by this many K, so as not to divide by 0."""

_WIDEST_RATIO = 400.0  # as far as the smooth log mean is the log mean


class PowerLaw(NamedTuple):
    """A Var that is at least `scale * (duty / driving force) ** power`: the area or its cost."""

    variable: Any
    scale: float
    power: float


class Affine(NamedTuple):
    """A temperature, or a difference of two, as a linear function of the duty."""

    start: float
    slope: float

    def at(self, duty: Any) -> Any:
        return self.start + self.slope * duty


def sizes_for(law: Sizing, area: Any, cost: Any) -> list[PowerLaw]:
    """The area, and then its `cost` unless that is None."""
    sizes = [PowerLaw(area, 1 / law.u, 1.0)]
    if cost is not None:
        sizes.append(PowerLaw(cost, law.area / law.u**law.exponent, law.exponent))
    return sizes


def chord(x: Any, ends: Span, power: float) -> Any:
    """The line that meets `x ** power` at the two ends, and lies under it between them."""
    low, high = ends
    if power == 1:
        return x
    if not low < high < math.inf:
        return low**power
    return low**power + (high**power - low**power) / (high - low) * (x - low)


def spaced(low: float, high: float, step: float) -> list[float]:
    """Points from `low` to `high`, whose logarithms are at most `step` apart."""
    return np.geomspace(low, high, 1 + math.ceil(math.log(high / low) / step)).tolist()


def tangents(mean: str, hot: Span, cold: Span, tolerance: float) -> list[tuple[float, float]]:
    """Weights (a, b) for which `mean(hot_end, cold_end) <= a * hot_end + b * cold_end`."""
    if mean == "arithmetic":
        return [(0.5, 0.5)]
    ratios = hot.low / max(cold.high, LEAST_FORCE), hot.high / max(cold.low, LEAST_FORCE)
    low, high = np.clip(ratios, 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    planes = []
    # A mean is homogeneous, so each plane touches it along a whole ray.
    for ratio in spaced(low, max(low, high), 2 * math.sqrt(12 * tolerance)):
        probe = SMOOTH_MEANS[mean](complex(ratio, 1e-20), 1.0)  # a complex-step derivative
        slope = probe.imag / 1e-20
        planes.append((slope, probe.real - slope * ratio))
    return planes


@dataclass(frozen=True)
class UnitRelaxation:
    """One unit in one period. `block` takes what an estimator adds; several may use `shared`.

    If they are in a Disjunct, `outside` takes the rows that must hold without it.
    """

    unit: Any
    state: State
    sizes: list[PowerLaw]
    shared: Any
    block: Any = None
    outside: Any = None

    def on(self, block: Any) -> "UnitRelaxation":
        block.estimators = ConstraintList()
        return self.within(block)

    def within(self, block: Any) -> "UnitRelaxation":
        return replace(self, block=block)

    def add(self, *rows: Any) -> None:
        for row in rows:
            if not (isinstance(row, bool | np.bool_) and row):
                self.block.estimators.add(plain(row))

    def variable(self, name: str, low: float, high: float) -> Any:
        variable = Var(bounds=(low, max(low, high)))
        names = chain([name], (f"{name}_{number}" for number in count(2)))
        self.block.add_component(next(n for n in names if not hasattr(self.block, n)), variable)
        start_inside(variable)
        return variable

    def divisor(self, name: str, low: float, high: float) -> Any:
        """A variable to divide by. `gdp.hull` evaluates a Disjunct's rows with every Var at 0."""
        if self.outside is None:
            return self.variable(name, low, high)
        return low + self.variable(name, 0.0, high - low)

    @property
    def duties(self) -> Span:
        low, high = span_of(self.state.duty)
        return Span(max(low, 0.0), max(high, 0.0))

    @property
    def forces(self) -> Span:
        """The range of the mean of the two approaches."""
        ends = zip(span_of(self.state.hot_end), span_of(self.state.cold_end), strict=True)
        return Span(*(SMOOTH_MEANS[self.unit.mean](hot, cold) for hot, cold in ends))

    @property
    def force(self) -> Any:
        """The driving force, held under the mean of the approaches by linear rows."""
        if self.shared.component("force") is None:
            relaxed, hot, cold = self.within(self.shared), *self.state.approaches
            low, high = self.forces
            lift = max(LEAST_FORCE - low, 0.0)
            force = relaxed.divisor("force", low + lift, high + lift)
            self.shared.forces = [force]
            for a, b in tangents(self.unit.mean, span_of(hot), span_of(cold), TOLERANCE):
                relaxed.add(force <= a * hot + b * cold + lift)
        return self.shared.forces[0]


def require_bounds(unit: Any) -> None:
    for state in unit.states:
        sides = (
            v for side in (state.hot, state.cold) for v in (side.inlet, side.outlet, side.flow)
        )
        for variable in (state.duty, state.hot_end, state.cold_end, *sides):
            if variable is not None and not all(map(math.isfinite, span_of(variable))):
                raise InputError(
                    f"{variable.name} is unbounded; give it a lower and an upper bound"
                )
        for approach in (state.hot_end, state.cold_end):
            if span_of(approach).low < 0:
                raise InputError(f"{approach.name} can be negative; bound it at 0 or more")


def min_size_rows(unit: Any) -> list:
    """The unit's Constraint `min_size`, if it has one that the user has left as it was built."""
    row = unit.component("min_size")
    if row is None or not row.active:
        return []
    return [row] if compare_expressions(row.expr, unit.min_size_rule()) else []


def add_shared(unit: Any, block: Any) -> dict[Key, UnitRelaxation]:
    """Relax the cost's power and the branches' balances, and list the constraints replaced.

    A constraint that the user has deactivated gets no estimator.
    """
    law, periods = unit.law, {}
    concave = law.is_concave and unit.costing.active
    sizes = sizes_for(law, unit.area, unit.area_cost if concave else None)
    if concave:
        block.replaced.append(unit.costing)
    block.shared = Block(*by_period(unit.period_keys))
    for p, state in zip(unit.period_keys, unit.states, strict=True):
        relaxed = UnitRelaxation(unit, state, sizes, block.shared[p]).on(block.shared[p])
        if concave and p == unit.period_keys[0]:
            low, high = span_of(unit.area)
            areas = Span(max(low, 0.0), high)
            relaxed.add(unit.area_cost >= law.area * chord(unit.area, areas, law.exponent))
            if min_size_rows(unit):  # the chord from 0 would never meet this cost
                relaxed.add(unit.area_cost >= law.area * unit.min_area**law.exponent * unit.exists)
        for name, side in (("hot", state.hot), ("cold", state.cold)):
            if side.flow is not None and side.balance.active:
                _relax_branch(relaxed, name)
                block.replaced.append(side.balance)
        if state.sizing.active:
            periods[p] = relaxed
            block.replaced.append(state.sizing)
    return periods


def _relax_branch(relaxed: UnitRelaxation, name: str) -> None:
    """McCormick's envelope of `duty = flow * change`. An idle branch has any outlet."""
    side, duty = getattr(relaxed.state, name), relaxed.state.duty
    hotter, colder = relaxed.state.falling(name)
    least, most = (
        span_of(hotter).low - span_of(colder).high,
        span_of(hotter).high - span_of(colder).low,
    )
    change = relaxed.variable(f"{name}_change", max(least, 0.0), most)
    flows, (low, high) = span_of(side.flow), span_of(change)
    relaxed.add(
        change >= hotter - colder,
        change <= hotter - colder + max(-least, 0.0) * (1 - relaxed.state.running),
        duty <= flows.high * (change - low) + low * side.flow,
        duty <= flows.low * (change - high) + high * side.flow,
        duty >= flows.high * (change - high) + high * side.flow,
        duty >= flows.low * (change - low) + low * side.flow,
    )
