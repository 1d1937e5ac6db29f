"""State the sizing constraints in the form that SCIP bounds best. No solution is lost."""

from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, ConstraintList, VarList, value

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.zones import Zone
from pyomo_hen.core.means import MEANS, SMOOTH_MEANS
from pyomo_hen.solvers.models import disjunct_around, networks_in

_RATIOS = (1 / 16, 1 / 4, 1 / 2, 1.0, 2.0, 4.0, 16.0)  # of the approaches, where tangents touch
_LEAST_DIVISOR = 1e-2  # K


def restate_sizing(model: Any) -> None:
    """Give each mean a variable under its tangent planes, and the area as a quotient too.

    SCIP does not see that a mean is concave, and has a tighter estimator for `q / mean` than
    for `area * mean`. Networks with free flows or temperatures gain nothing, and are left.
    """
    extra = Block()
    model.add_component(unique_component_name(model, "restated_sizing"), extra)
    extra.mean, extra.rows = VarList(), ConstraintList()
    for network in networks_in(model):
        data = [span for ranges in network.superstructure.ranges for span in ranges.values()]
        free = any(d.supply.low < d.supply.high or d.fcp.low < d.fcp.high for d in data)
        if free or disjunct_around(network) is not None:
            continue
        built = {id(row): expression for row, expression in network.as_built.constraints}
        for unit in network.exchanger.values():
            for zone in unit.sized_parts() if unit.active else ():
                if zone.sizing.active and zone.sizing.expr is built[id(zone.sizing)]:
                    _restate(unit, zone, extra)


def _restate(unit: Any, zone: Zone, extra: Any) -> None:
    from pyomo_hen.engine.means import mean_slopes

    ends, smooth = zone.approaches, SMOOTH_MEANS[unit.mean]
    lows, highs = zip(*map(span_of, ends), strict=True)
    if min(lows) < _LEAST_DIVISOR or not all(end.fixed or end.has_ub() for end in ends):
        return
    mean = extra.mean.add()
    mean.bounds = smooth(*lows), smooth(*highs)
    if all((end.value or 0.0) > 0 for end in ends):
        mean.set_value(smooth(*(end.value for end in ends)), skip_validation=True)
    extra.rows.add(mean <= smooth(*ends))
    for ratio in _RATIOS if unit.mean != "arithmetic" else ():
        _, by_hot, by_cold = mean_slopes(list(MEANS).index(unit.mean), ratio, 1.0)
        extra.rows.add(mean <= by_hot * ends[0] + by_cold * ends[1])
    extra.rows.add(zone.duty <= value(zone.u) * zone.area * mean)
    extra.rows.add(zone.duty / mean <= value(zone.u) * zone.area)
    zone.sizing.deactivate()
