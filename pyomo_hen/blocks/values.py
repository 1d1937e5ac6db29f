"""From a NetworkBlock's values to a Network, and back."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from pyomo.core import Var, value

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import SMOOTH_MEANS
from pyomo_hen.core.network import Network
from pyomo_hen.core.stages import places_in
from pyomo_hen.core.units import Operation, Place, Unit
from pyomo_hen.core.walk import Flows, unit_passes, walk

# A duty under this share of the unit's largest is a solver's zero.
_NO_DUTY = 1e-7
# An area this much over the need is meant, and not a solver's tolerance.
_OVERSIZE = 1e-4


def read_network(block: Any, least_areas: bool) -> Network:
    from pyomo_hen.blocks.repair import repaired

    problem = block.current_problem()
    most = {unit.place: max(unit.max_duty) for unit in block.superstructure.candidates}
    duties, fractions = {}, {}
    for place, unit in block.exchanger.items():
        if unit.exists.value is None:
            raise InputError(f"{block.name} has no values yet; solve the model or load a network")
        if unit.exists.value > 0.5:
            noise = _NO_DUTY * most.get(place, 0.0)
            duties[place] = [_duty(state, noise) for state in unit.states]
            fractions[place] = [(_share(s.hot), _share(s.cold)) for s in unit.states]
    splits = problem.design.mixing == "non-isothermal"
    network = repaired(problem, duties, fractions if splits else None)
    if least_areas:
        return network
    units = (
        _as_sized(unit, block.exchanger[unit.place].area.value or 0.0) for unit in network.units
    )
    return replace(network, units=tuple(units))


def _duty(state: Any, noise: float) -> float:
    duty = state.duty.value or 0.0
    return duty if duty > noise and (state.running.value or 0.0) > 0.5 else 0.0


def _share(side: Any) -> float:
    if side.flow is None:
        return 1.0
    return min(max((side.flow.value or 0.0) / value(side.fcp), 0.0), 1.0)


def _as_sized(unit: Unit, area: float) -> Unit:
    oversize = area > unit.area * (1 + _OVERSIZE) + 1e-6
    return replace(unit, area=area) if oversize else unit


def write_network(block: Any, network: Network) -> None:
    block.update_bounds()
    units = _by_place(block, network)
    for name, stream in block.stream.items():
        _write_stream(stream, name, units, network)
    for place, exchanger in block.exchanger.items():
        _write_unit(block, place, exchanger, units.get(place))
    for stage in block.stage.values():
        for name, none in stage.no_utility.items():
            options = stage.utility_choice[name].disjuncts
            _choose(none, not any(d.indicator_var.value for d in options if d is not none))
    for period, p in enumerate(block.period_keys):
        for name, load in network.utility_loads(period).items():
            _put(block.utility[name].load[p], load)


def _by_place(block: Any, network: Network) -> dict[Place, Unit]:
    ours, theirs = block.problem, network.problem
    if ours.sides.keys() != theirs.sides.keys() or len(ours.periods) != len(theirs.periods):
        raise InputError(f"the network has other streams, utilities or periods than {block.name}")
    units = {}
    for unit, place in zip(network.units, places_in(ours, network), strict=True):
        if place is None or place not in block.exchanger:
            raise InputError(f"{unit.label} has no place in {block.name}; check its design")
        units[place] = unit
    return units


def _write_stream(block: Any, name: str, units: dict[Place, Unit], network: Network) -> None:
    stage_of = {network.index[unit.name]: stage for (_, _, stage), unit in units.items()}
    for period, p in enumerate(block.period_keys):
        stream = network.problem.scenarios[period].stream(name)
        heat = Flows(network, stream, period).duty(network.paths[name])
        for field in block.fields:
            if block.component(field).ctype is Var:
                amount = stream.after(heat) if field == "target" else getattr(stream, field)
                _put(block.component(field)[p], amount)
        # From the outlet back: a stage with none of the stream's units starts where it ends.
        passes = unit_passes(walk(network, stream, period))
        starts = {stage_of.get(each.unit): each.start for each in passes}
        _put(block.at(block.path[-1], p), stream.after(heat))
        for after, before in pairwise(reversed(block.path)):
            heat = starts.get(min(before, after), heat)
            _put(block.at(before, p), stream.after(heat))


def _write_unit(block: Any, place: Place, exchanger: Any, unit: Unit | None) -> None:
    area, law = max(unit.area, exchanger.min_area) if unit else 0.0, exchanger.law
    hot, cold, stage = place
    for period, (p, state) in enumerate(zip(block.period_keys, exchanger.states, strict=True)):
        operation = unit.operations[period] if unit else None
        duty = operation.duty if operation else 0.0
        _put(state.duty, duty)
        for kind, name in (("hot", hot), ("cold", cold)):
            side = getattr(state, kind)
            if name in block.stream:
                inlet, outlet = (end.value for end in block.stream[name].ends(stage, p))
            else:
                inlet, outlet = block.problem.sides[name].supply, block.problem.sides[name].target
            if side.flow is not None:
                outlet = _write_branch(side, kind, operation if duty > 0 else None, inlet)
            _put(side.inlet, inlet)
            _put(side.outlet, outlet)
        _put(state.hot_end, state.hot.inlet.value - state.cold.outlet.value)
        _put(state.cold_end, state.hot.outlet.value - state.cold.inlet.value)
        if p is not None:
            runs = duty > 0 or (state.running.fixed and state.running.value > 0.5)
            _choose(exchanger.running[p], runs)
            _choose(exchanger.idle[p], not runs)
        # By the model's own smooth mean, not core's sizing, so that its `sizing` row holds.
        mean = SMOOTH_MEANS[exchanger.mean](state.hot_end.value, state.cold_end.value)
        if duty > 0 and mean > 0:
            area = max(area, duty / (law.u * mean))
    _put(exchanger.area, area)
    _put(exchanger.area_cost, law.area * exchanger.area.value**law.exponent)
    _choose(exchanger.present, unit is not None)
    if exchanger.component("absent") is not None:
        _choose(exchanger.absent, unit is None)


def _write_branch(side: Any, kind: str, operation: Operation | None, inlet: float) -> float:
    """Set a branch's flow, and return its outlet temperature."""
    if operation is None:
        _put(side.flow, 0.0)
        return inlet
    _put(side.flow, getattr(operation, f"{kind}_fraction") * value(side.fcp))
    return getattr(operation, f"{kind}_out")


def _put(variable: Any, amount: float) -> None:
    """Set a free variable to the nearest value within its bounds."""
    if not variable.fixed:
        low, high = variable.bounds
        amount = amount if high is None else min(amount, high)
        variable.set_value(amount if low is None else max(amount, low), skip_validation=True)


def _choose(disjunct: Any, chosen: bool) -> None:
    if not disjunct.binary_indicator_var.fixed:
        disjunct.binary_indicator_var.set_value(int(chosen), skip_validation=True)
