"""The annealer's cost of a unit that is sized by zones, is in shells or has a branch to limit."""

import math

from pyomo_hen.engine.anneal.chain import Chain
from pyomo_hen.engine.jit import helper
from pyomo_hen.engine.zones import (
    AREA,
    Sides,
    depth_at,
    log_mean_of,
    note_service,
    paid_size,
    profile,
    shell_size,
)


@helper
def off_chord(chain: Chain, p: int, node: int, temperature: float) -> float:
    """How much nearer to its supply a node is than this temperature on its chord."""
    if node >= chain.status[0].streams:
        return 0.0
    position = abs(temperature - chain.loads[p, node].supply)
    return position - depth_at(chain.curves[p, node], position)


@helper
def _side(chain: Chain, p: int, node: int, at: int, weight: float) -> tuple[float, ...]:
    """A side's supply, the positions of its inlet and outlet, and how far that passes its limit."""
    cell = chain.cells[chain.nodes[node].buffer, p, node, at]
    if node >= chain.status[0].streams:
        return cell.inlet, 0.0, abs(cell.spread), 0.0
    load = chain.loads[p, node]
    inlet = abs(cell.inlet - load.supply)
    outlet = inlet + abs(cell.spread) / weight
    return load.supply, inlet, outlet, max(outlet - abs(load.limit - load.supply), 0.0)


@helper
def zoned_cost(chain: Chain, k: int) -> float:
    """With its penalties; infinite if it misses an approach or a limit by more than the slack."""
    status, unit = chain.status[0], chain.units[k]
    area = cost = 0.0
    for p in range(len(chain.flows)):
        flow, curves = chain.flows[p, k], chain.curves[p]
        chain.services[p, AREA] = 0.0
        if flow.q > 0:
            hot, a, b, hot_excess = _side(chain, p, unit.hot, unit.hot_cell, flow.hot_weight)
            cold, c, d, cold_excess = _side(chain, p, unit.cold, unit.cold_cell, flow.cold_weight)
            own = curves[min(unit.hot, status.streams)], curves[min(unit.cold, status.streams)]
            sides = Sides(own[0], own[1], hot - cold, unit.mean, unit.films)
            zones = profile(sides, (a, b, c, d), unit.inner_approach)
            lacks = flow.least_a - zones.hot_end, flow.least_b - zones.cold_end
            missed = max(lacks[0], lacks[1], unit.inner_approach - zones.inner, 0.0)
            missed += hot_excess + cold_excess
            if not missed <= status.approach_slack:
                return math.inf
            cost += flow.price * flow.q
            cost += status.approach_penalty * missed * min(unit.capacity, flow.q)
            need = flow.q / (unit.u * zones.mean)
            area = max(area, need)
            if status.shell_area < math.inf:
                log_mean = log_mean_of(zones, unit.inner_approach)
                note_service(chain.services[p], need, log_mean, zones.hot_change, zones.cold_change)
    shells, installed, present = 1.0, unit.installed, unit.installed_shells
    if area > 0 and status.shell_area < math.inf:
        limits = status.shell_area, status.xp, unit.area_min, installed, present
        shells, area = shell_size(chain.services, *limits)
    if area == 0 or area == math.inf:
        unit.new_area = unit.new_paid = area
        return area
    for p in range(len(chain.flows) * (area > unit.area_max)):
        cost += status.approach_penalty * chain.flows[p, k].q * (1 - unit.area_max / area)
    area = unit.new_area = max(area, unit.area_min)
    unit.new_paid = paid_size(area, shells, installed, present, unit.exponent)
    return cost + unit.fixed + unit.area_cost * unit.new_paid
