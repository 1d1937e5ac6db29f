"""Areas that a user's rules can make larger than their duties need, such as standard sizes."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_hen.engine.linear import Relation
from pyomo_hen.engine.model import POWER
from pyomo_hen.solvers.extract.algebra import Column, Form, Row, combined
from pyomo_hen.solvers.extract.expressions import Reader
from pyomo_hen.solvers.extract.simplify import Simplifier


def install_areas(
    reader: Reader, simplifier: Simplifier, areas: Sequence[Column], blocks: list
) -> None:
    """Make variables of these areas and their costs. The engine's own are then what is needed."""
    algebra, costs = reader.algebra, list[tuple[float, Form]]()
    for key in (key for key in areas if algebra.ranges[key][1] < math.inf):
        units = blocks[key.network].exchanger
        unit, most = units[key.place], algebra.ranges[key][1]
        cost_key = key._replace(kind="area_cost")
        law, name = unit.law, unit.area.name
        area = algebra.add_variable(name, 0.0, most, start=unit.area.value or 0.0)
        cost = algebra.add_variable(name, *algebra.ranges[cost_key])
        reader.users += [(unit.area, area), (unit.area_cost, cost)]
        for column, number in ((key, area), (cost_key, cost)):
            simplifier.substitute(column, {number: 1.0})
            simplifier.definitions.append((column, {number: 1.0}))  # earlier ones may hold it
        exists, power, spare = key._replace(kind="exists"), {area: 1.0}, 0.0
        if law.is_concave and reader.radius is None:
            result = algebra.add_variable(name, 0.0, most**law.exponent)
            algebra.relations.append(Relation(POWER, result, area, area, law.exponent))
            power, spare = {result: 1.0}, math.inf
        elif law.exponent < 1:  # a line through a typical area
            present = [each.area.value for each in units.values() if each.exists.value]
            power = {area: float(np.mean(present or 0.0) or most / 10) ** (law.exponent - 1)}
        for form, high in (
            ({area: 1.0, key: -1.0}, math.inf),
            ({exists: most, area: -1.0}, math.inf),
            (combined([(1.0, {area: 1.0}), (-unit.min_area, {exists: 1.0})]), math.inf),
            (combined([(1.0, {cost: 1.0}), (-law.area, power)]), spare),
        ):
            simplifier.add(Row(form, 0.0, high, name))
        costs += [(1.0, {cost: 1.0, cost_key: -1.0})] if reader.radius is None else []
    # It follows from the others, but is the one row that the transport bound can use.
    simplifier.add(Row(combined(costs), 0.0, math.inf, "the installed areas"))
