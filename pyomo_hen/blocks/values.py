"""From a NetworkBlock's values to a Network, and back."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from pyomo.core import Var, value

from pyomo_hen.blocks.components import at, choose, put
from pyomo_hen.blocks.existing import kept_areas, unit_names, units_by_place, write_existing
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
    if problem.is_plant:  # only what runs is a change, and no unit has spare area but its own
        duties = {place: own for place, own in duties.items() if any(own)}
        names = unit_names(block, list(duties))
        return repaired(problem, duties, fractions if splits else None, names, kept_areas(block))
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
    if not side.is_branch or (side.fcp is None and not side.passage):
        return 1.0
    share = side.passage.share.value if side.passage else (side.flow.value or 0.0) / value(side.fcp)
    return min(max(share or 0.0, 0.0), 1.0)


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
    if block.problem.is_plant:
        write_existing(block, units)
    for stage in block.stage.values():
        for name, none in stage.no_utility.items():
            options = stage.utility_choice[name].disjuncts
            choose(none, not any(d.indicator_var.value for d in options if d is not none))
    for period, p in enumerate(block.period_keys):
        for name, load in network.utility_loads(period).items():
            put(block.utility[name].load[p], load)


def _by_place(block: Any, network: Network) -> dict[Place, Unit]:
    ours, theirs = block.problem, network.problem
    if ours.sides.keys() != theirs.sides.keys() or len(ours.periods) != len(theirs.periods):
        raise InputError(f"the network has other streams, utilities or periods than {block.name}")
    for name in sorted(theirs.segmented - ours.segmented):
        raise InputError(
            f"{name} has segments in the network, but not in {block.name}; build the Block from "
            "the network's problem"
        )
    if ours.installed.keys() != theirs.installed.keys():
        raise InputError(f"the network is for other existing units than {block.name}")
    if ours.is_plant:
        return units_by_place(block, network)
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
        for field in block.fields if p not in block.off else ():
            if block.component(field).ctype is Var:
                amount = stream.after(heat) if field == "target" else getattr(stream, field)
                put(block.component(field)[p], amount)
        # From the outlet back: a stage with none of the stream's units starts where it ends.
        passes = unit_passes(walk(network, stream, period))
        starts = {stage_of.get(each.unit): each.start for each in passes}
        heats = {block.path[-1]: heat}
        for after, before in pairwise(reversed(block.path)):
            heats[before] = starts.get(min(before, after), heats[after])
        for location, heat in heats.items():
            put(block.at(location, p), stream.after(heat))
            if block.has_segments:
                put(block.heat[at(location, p)], heat)
                block.points[location, p].move_to(heat)


def _write_unit(block: Any, place: Place, exchanger: Any, unit: Unit | None) -> None:
    area, law = max(unit.area, exchanger.min_area) if unit else 0.0, exchanger.law
    hot, cold, stage = place
    choose(exchanger.present, unit is not None)
    if exchanger.component("absent") is not None:
        choose(exchanger.absent, unit is None)
    for period, (p, state) in enumerate(zip(block.period_keys, exchanger.states, strict=True)):
        operation = unit.operations[period] if unit else None
        duty = operation.duty if operation else 0.0
        put(state.duty, duty)
        for kind, name in (("hot", hot), ("cold", cold)):
            side = getattr(state, kind)
            if name in block.stream:
                inlet, outlet = (end.value for end in block.stream[name].ends(stage, p))
            else:
                inlet, outlet = block.problem.sides[name].supply, block.problem.sides[name].target
            if side.is_branch:
                outlet = _write_branch(side, kind, operation if duty > 0 else None, inlet)
            put(side.inlet, inlet)
            put(side.outlet, outlet)
        put(state.hot_end, state.hot.inlet.value - state.cold.outlet.value)
        put(state.cold_end, state.hot.outlet.value - state.cold.inlet.value)
        if p is not None:
            runs = duty > 0 or (state.running.fixed and state.running.value > 0.5)
            choose(exchanger.running[p], runs)
            choose(exchanger.idle[p], not runs)
        # By the model's own smooth mean, not core's sizing, so that its `sizing` row holds.
        mean = SMOOTH_MEANS[exchanger.mean](state.hot_end.value, state.cold_end.value)
        if state.zones:
            area = max(area, state.zones.follow())
        elif duty > 0 and mean > 0:
            area = max(area, duty / (law.u * mean))
    put(exchanger.area, area)
    put(exchanger.area_cost, law.area * exchanger.area.value**law.exponent)


def _write_branch(side: Any, kind: str, operation: Operation | None, inlet: float) -> float:
    """Set a branch's flow, and return its outlet temperature."""
    share = getattr(operation, f"{kind}_fraction") if operation else 0.0
    if passage := side.passage:
        put(passage.share, share)
        advance = operation.duty / share if operation and share else 0.0
        passage.end.move_to(sum(passage.start.present_fills) + advance)
    else:
        put(side.flow, 0.0 if side.fcp is None else share * value(side.fcp))
    return getattr(operation, f"{kind}_out") if operation else inlet
