"""A Block bounds each area by what its largest duty needs, but a user's rule can ask for more."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.solvers.models import active, networks_in
from pyomo_hen.solvers.presolve import form_of
from pyomo_hen.solvers.rows import limits_of
from pyomo_hen.transforms.bound_changes import own_limits

_WITH_NO_LIMIT = 10.0  # times the largest area, where a row sets no end to what it may ask


def allow_spare_area(model: Any) -> bool:
    """Raise the Blocks' own bounds to what is asked, unless a transformation rests on them.

    True if any are now out of date.
    """
    blocks = [block for block in networks_in(model) if _is_untransformed(block)]
    units = [unit for block in blocks for unit in block.exchanger.values()]
    asked: dict[int, list[float]] = defaultdict(list)
    for unit, area in _asked(model, blocks):
        asked[id(unit)].append(area)
    for unit in units:
        asked[id(unit)].append(span_of(unit.area).low)
    areas = [area for unit in units for area in (unit.needed_area, *asked[id(unit)])]
    endless, raised = _WITH_NO_LIMIT * max(filter(math.isfinite, areas), default=0.0), False
    for block in blocks:
        own = own_limits(block)
        for unit in block.exchanger.values():
            bound, high = own[id(unit.area)][1], span_of(unit.area).high
            area = max(area if area < math.inf else endless for area in asked[id(unit)])
            area = max(area, high if bound < high < math.inf else 0.0)
            if bound < min(area, unit.max_area) and not block._is_reformulated():
                unit.spare_area, block.as_built.spans, raised = area, None, True
    return raised


def _is_untransformed(block: Any) -> bool:
    units = block.exchanger.values()
    relaxed = any(unit.component("relaxation") is not None for unit in units)
    return not relaxed and next(block.as_built.edits(block), None) is None


def _asked(model: Any, blocks: list) -> Iterator[tuple[Any, float]]:
    """The area with which a unit meets a linear row, whatever the other variables are."""
    units = [unit for block in blocks for unit in block.exchanger.values()]
    sizes = {id(unit.area): unit for unit in units}
    sizes |= {id(unit.area_cost): unit for unit in units if unit.law.area > 0}
    built = {id(row) for block in blocks for row, _ in block.as_built.constraints}
    for row in (row for row in active(model, Constraint) if id(row) not in built):
        if not any(id(variable) in sizes for variable in identify_variables(row.body)):
            continue
        form, (low, high) = form_of(row.body), limits_of(row)
        ends = {id(v): sorted(c * end for end in span_of(v)) for v, c in form.terms}
        # A variable that only adds up costs must not ask for all that its bounds allow.
        follows = {id(v) for v, _ in form.terms if v.is_continuous() and id(v) not in sizes}
        signs = {c > 0 for v, c in form.terms if id(v) in sizes}
        for variable, c in form.terms if form.curve is None else ():
            unit, limit = sizes.get(id(variable)), low if c > 0 else high
            if unit is None or math.isinf(limit):
                continue
            is_cost = variable is unit.area_cost
            rest = sum(
                own[c > 0] if is_cost and key in follows else own[c < 0]
                for key, own in ends.items()
                if key != id(variable)
            )
            # Where areas are set against each other, raising one would only raise the next.
            size = math.inf if len(signs) > 1 else (limit - form.constant - rest) / c
            yield unit, unit.law.area_at(size) if is_cost else size
