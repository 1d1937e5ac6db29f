"""Whether a plant's network keeps to the changes that are allowed."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pyomo_hen.core.existing import Retrofit
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE, eased_range
from pyomo_hen.core.units import Unit
from pyomo_hen.core.variants import prices_of

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


def of_changes(network: "Network") -> Iterator[str]:
    limits, changes = prices_of(network.problem), network.changes
    for unit in network.units:
        yield from (f"{unit.label}: {fault}" for fault in _of_unit(network, unit, limits))
    for change in changes:
        if getattr(limits, change.kind) is None:
            yield f"'{change.description}' is not allowed, as [retrofit] has no '{change.kind}'"
    new_units = sum(change.kind == "new_unit" for change in changes)
    for key, count in (("max_new_units", new_units), ("max_changes", len(changes))):
        if (most := getattr(limits, key)) is not None and count > most:
            yield f"there are {count} {key[4:].replace('_', ' ')}, over {key} = {most}"
    capital = sum(change.cost for change in changes)
    if (
        limits.max_capital is not None
        and eased_range(0, limits.max_capital)[1] < capital < math.inf
    ):
        yield f"the capital is {capital:.8g}, over max_capital = {limits.max_capital:g}"


def _of_unit(network: "Network", unit: Unit, limits: Retrofit) -> Iterator[str]:
    problem = network.problem
    if (old := problem.installed.get(unit.name)) is None:
        return
    if old.area is None:
        if (unit.hot, unit.cold) != (old.hot, old.cold):
            yield "it has no 'area', so it cannot be repiped"
        return
    least = old.area
    if problem.shells and (count := network.shell_count(unit)) < math.inf:
        least *= count / problem.installed_shells(unit.name)
    _, _, most = problem.limits_of(unit)
    if unit.area < old.area * (1 - RELATIVE_TOLERANCE):
        yield f"its area is {unit.area:.8g} m2, but {old.area:g} m2 are installed"
    elif unit.area < least * (1 - RELATIVE_TOLERANCE):
        yield f"it needs {count} shells of the size that it has, so {least:.8g} m2"
    elif limits.added_area and unit.area > eased_range(0.0, most)[1]:
        yield f"its area is {unit.area:.8g} m2, but max_added_share or max_area allow {most:.8g}"
