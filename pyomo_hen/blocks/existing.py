"""A NetworkBlock's existing units: their stages, and the choice to keep or enlarge each."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, quicksum
from pyomo.gdp import Disjunct, Disjunction

from pyomo_hen.blocks.components import VarBounds, choose, constrain, put
from pyomo_hen.blocks.quantities import AREA, NUMBER
from pyomo_hen.core.costs import Sizing, UnitLimits
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.fitting import earliest_stages, end_units
from pyomo_hen.core.network import Network
from pyomo_hen.core.paths import pruned, splits_in
from pyomo_hen.core.problem import MAX_STAGES, Problem
from pyomo_hen.core.rating import rating, with_prices
from pyomo_hen.core.superstructure import Candidate
from pyomo_hen.core.units import Place, Unit
from pyomo_hen.core.variants import Variant, annual_law, area_range, new_unit_names, prices_of

_REMEDY = "; NetworkBlock needs a plant that fits stages, so use hen.retrofit"


def plant_in_stages(problem: Problem) -> tuple[Problem, dict[Place, str]]:
    """The rated plant with its stages, and each unit's place. Spare stages go between them."""
    problem, _ = with_prices(problem)
    if not problem.existing:
        return problem.replace(stages=problem.stages), {}
    problem, design = rating(problem).network.problem, problem.design
    ends = end_units(problem, problem.existing, problem.paths)
    inner = {name: pruned(path, ends) for name, path in problem.paths.items()}
    try:
        levels = earliest_stages(problem, inner, {})
    except InputError as error:
        raise InputError(f"{error}{_REMEDY}") from None
    needed = max(levels.values(), default=0)
    stages = design.stages or min(max(2 * needed + 1, 2), MAX_STAGES)
    if stages < needed:
        raise InputError(f"the existing units need {needed} stages, not {stages}; give more")
    at = {name: round(level * (stages + 1) / (needed + 1) + 1e-9) for name, level in levels.items()}
    at |= {name: 0 if kind == "heater" else stages + 1 for name, kind in ends.items()}
    served = Counter[tuple[str, int]]()
    for unit in problem.existing:
        if problem.unit_kind(unit.hot, unit.cold) != "exchanger":
            served.update((name, at[unit.name]) for name in {unit.hot, unit.cold} & inner.keys())
    places = {(unit.hot, unit.cold, at[unit.name]): unit.name for unit in problem.existing}
    if len(places) < len(at) or max(served.values(), default=0) > 1:
        raise InputError(f"a split has two units of one match, or two utilities{_REMEDY}")
    if design.mixing == "no-splits" and any(any(splits_in(path)) for path in inner.values()):
        raise InputError("the plant has a split, but the mixing is 'no-splits'; leave that out")
    is_inside = any(1 <= stage <= stages for _, stage in served)
    where = "any-stage" if is_inside else design.utilities_at
    has_shares = any(unit.hot_fraction or unit.cold_fraction for unit in problem.existing)
    mixing = "non-isothermal" if has_shares and design.mixing == "isothermal" else design.mixing
    return problem.replace(stages=stages, utilities_at=where, mixing=mixing), places


def as_in_plant(problem: Problem, names: dict[Place, str], unit: Candidate) -> Candidate | None:
    """A candidate of `as_new_design`. One that is installed costs nothing itself."""
    if unit.place not in names:
        emat = max(problem.unit_limits(unit.hot, unit.cold).emat, unit.limits.emat)
        limits = unit.limits._replace(emat=emat)
        return unit._replace(limits=limits) if prices_of(problem).new_unit else None
    old = problem.installed[names[unit.place]]
    emat, _, most = problem.limits_of(old)
    limits = UnitLimits(max(emat, unit.limits.emat), 0.0, most)
    return unit._replace(sizing=Sizing(old.u or unit.sizing.u, 0.0, 0.0, 1.0), limits=limits)


def add_existing(block: Any) -> None:
    """Declare `existing` and `new_splits`, as yet without bounds."""
    problem, measures = block.problem, block.measures
    growing = {
        name: place
        for place, name in block.installed_at.items()
        if place in block.exchanger
        and problem.limits_of(old := problem.installed[name]).max_area > (old.area or math.inf)
    }
    block.existing = Block(list(growing))
    for name, place in growing.items():
        own, variant = block.existing[name], Variant(name, place[0], place[1], enlarged=True)
        own.place, own.installed = place, area_range(problem, variant)[0]
        own.law = law = annual_law(problem, variant)
        own.added_area = measures.var(AREA, initialize=0.0)
        own.area_cost = measures.var(measures.cost, initialize=0.0)
        own.kept, own.enlarged = Disjunct(), Disjunct()
        constrain(
            own, "size", {None: block.exchanger[place].area <= own.installed + own.added_area}
        )
        # This way round the row is smooth where no area is added.
        if law.is_concave:
            row = own.added_area <= (own.area_cost / law.area) ** (1 / law.exponent)
        else:
            row = own.area_cost == law.area * own.added_area
        constrain(own, "costing", {None: row})
        constrain(own.kept, "nothing", {0: own.added_area <= 0, 1: own.area_cost <= 0})
        runs = block.exchanger[place].exists
        constrain(own, "only_if_used", {None: own.enlarged.binary_indicator_var <= runs})
        own.choice = Disjunction(expr=[own.kept, own.enlarged])
        cost = law.fixed * own.enlarged.binary_indicator_var + own.area_cost
        own.capital_cost = measures.expression(measures.cost, cost)
    splits = {key: units for key, units in _side_by_side(block).items() if units[0]}
    block.new_splits = measures.var(NUMBER, list(splits), initialize=0.0)
    rows = {}
    for key, (new, old) in splits.items():
        # Each new unit adds a branch, but for the first where no existing one runs.
        for number, present in enumerate([unit.exists for unit in old] or [0]):
            added = quicksum(unit.exists for unit in new)
            rows[*key, number] = block.new_splits[key] >= added - 1 + present
    constrain(block, "split_count", rows)


def _side_by_side(block: Any) -> dict[tuple[str, int], tuple[list, list]]:
    """For each stream and stage where it can split, its new and its existing units."""
    found: dict[tuple[str, int], tuple[list, list]] = {}
    for place, unit in block.exchanger.items():
        if 1 <= place[2] <= block.problem.stages and block.problem.design.mixing != "no-splits":
            for name in (name for name in place[:2] if name in block.stream):
                found.setdefault((name, place[2]), ([], []))[place in block.installed_at].append(
                    unit
                )
    return {key: (new, old) for key, (new, old) in found.items() if len(new) + len(old) > 1}


def existing_limits(block: Any, largest: dict[int, float]) -> Iterator[VarBounds]:
    """`largest` has the upper bound of each unit's area, by its id."""
    for name, own in block.existing.items():
        most = max(largest[id(block.exchanger[own.place].area)] - own.installed, 0.0)
        if math.isinf(most):
            raise InputError(f"{name} could grow without end; give an EMAT or 'max_added_share'")
        yield own.added_area, 0.0, most
        yield own.area_cost, 0.0, own.law.area * most**own.law.exponent
    is_priced, sides = prices_of(block.problem).split is not None, _side_by_side(block)
    for key, splits in block.new_splits.items():
        yield splits, 0.0, len(sides[key][0]) * is_priced


def change_costs(block: Any) -> Any:
    """The annual cost of added area and splits."""
    prices = prices_of(block.problem)
    splits = prices.annualization * (prices.split or 0.0) * quicksum(block.new_splits.values())
    return quicksum(own.capital_cost for own in block.existing.values()) + splits


def add_retrofit_limits(block: Any, total: Any) -> None:
    """`total` makes a sum that is an expression even if it is empty."""
    prices, measures = prices_of(block.problem), block.measures
    new = [unit.exists for at, unit in block.exchanger.items() if at not in block.installed_at]
    enlarged = (own.enlarged.binary_indicator_var for own in block.existing.values())
    block.change_count = measures.expression(
        NUMBER, total([*new, *enlarged, *block.new_splits.values()])
    )
    block.capital = measures.expression(measures.cost, block.capital_cost / prices.annualization)
    if prices.max_new_units is not None and new:
        constrain(block, "max_new_units", {None: quicksum(new) <= prices.max_new_units})
    if prices.max_changes is not None:
        constrain(block, "max_changes", {None: block.change_count <= prices.max_changes})
    if prices.max_capital is not None:
        constrain(block, "max_capital", {None: block.capital <= prices.max_capital})


def unit_names(block: Any, places: list[Place]) -> dict[Place, str]:
    free = new_unit_names(block.problem)
    ordered = sorted(places, key=lambda place: (place[2], *place[:2]))
    return {place: block.installed_at.get(place) or next(free) for place in ordered}


def kept_areas(block: Any) -> dict[str, float]:
    """The areas of the units that are not enlarged, by name."""
    kept = ((n, own) for n, own in block.existing.items() if own.kept.indicator_var.value)
    return {name: own.installed for name, own in kept}


def units_by_place(block: Any, network: Network) -> dict[Place, Unit]:
    """A retrofit's running units, with the new ones in any stages that keep its paths."""
    running = {unit.name: unit for unit in network.units if unit.runs}
    if network.is_staged and network.problem.stages == block.problem.stages:
        stages = {name: unit.place[2] for name, unit in running.items()}
    else:
        idle = network.index.keys() - running.keys()
        paths = {name: pruned(path, idle) for name, path in network.paths.items()}
        ends = end_units(block.problem, list(running.values()), paths)
        held = {n: 0 if kind == "heater" else block.problem.stages + 1 for n, kind in ends.items()}
        held |= {name: place[2] for place, name in block.installed_at.items()}
        try:
            stages = earliest_stages(block.problem, paths, held)
        except InputError as error:
            raise InputError(f"the network does not fit {block.name}: {error}") from None
    units = {(unit.hot, unit.cold, stages[name]): unit for name, unit in running.items()}
    for unit in running.values():
        place = unit.hot, unit.cold, stages[unit.name]
        is_own = block.installed_at.get(place) == (
            unit.name if unit.name in block.problem.installed else None
        )
        if place not in block.exchanger or units[place] is not unit or not is_own:
            raise InputError(f"{unit.label} has no place in {block.name}; check its design")
    return units


def write_existing(block: Any, units: dict[Place, Unit]) -> None:
    for own in block.existing.values():
        unit = units.get(own.place)
        added = block.exchanger[own.place].area.value - own.installed
        is_enlarged = unit is not None and unit.area > own.installed
        choose(own.enlarged, is_enlarged)
        choose(own.kept, not is_enlarged)
        put(own.added_area, max(added, 0.0) * is_enlarged)
        put(own.area_cost, own.law.area * own.added_area.value**own.law.exponent)
    for key, (new, old) in _side_by_side(block).items():
        if new:
            added, present = (round(sum(unit.exists.value for unit in own)) for own in (new, old))
            put(block.new_splits[key], max(added - (not present), 0))
