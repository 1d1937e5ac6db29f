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

_WITH_NO_LIMIT = 10.0  # times the largest area, where a row's other variables have no bounds


def allow_spare_area(model: Any) -> None:
    """Raise the Blocks' own bounds to what is asked, unless a transformation rests on them."""
    blocks = [block for block in networks_in(model) if _is_untransformed(block)]
    units = {id(unit.area): unit for block in blocks for unit in block.exchanger.values()}
    own = {
        id(v): high for block in blocks for v, _, high in block.as_built.limits if id(v) in units
    }
    largest = max(filter(math.isfinite, own.values()), default=0.0)
    asked: dict[int, float] = defaultdict(float)
    for key, area in _asked(model, blocks, units):
        endless = units[key].spare_area or _WITH_NO_LIMIT * largest
        asked[key] = max(asked[key], area if area < math.inf else endless)
    for block in blocks:
        for unit in block.exchanger.values():
            key, (low, high) = id(unit.area), span_of(unit.area)
            area = max(asked[key], low, high if own[key] < high < math.inf else 0.0)
            if own[key] < min(area, unit.max_area):
                unit.spare_area, block.as_built.spans = area, None  # the bounds are out of date


def _is_untransformed(block: Any) -> bool:
    units = block.exchanger.values()
    relaxed = any(unit.component("relaxation") is not None for unit in units)
    return not relaxed and next(block.as_built.edits(block), None) is None


def _asked(model: Any, blocks: list, units: dict[int, Any]) -> Iterator[tuple[int, float]]:
    """The area with which a unit meets a linear row, whatever the other variables are."""
    built = {id(row) for block in blocks for row, _ in block.as_built.constraints}
    for row in (row for row in active(model, Constraint) if id(row) not in built):
        if not any(id(variable) in units for variable in identify_variables(row.body)):
            continue
        form, (low, high) = form_of(row.body), limits_of(row)
        ends = {id(v): sorted(c * end for end in span_of(v)) for v, c in form.terms}
        for variable, c in form.terms if form.curve is None else ():
            limit = low if c > 0 else high
            others = (own[c < 0] for key, own in ends.items() if key != id(variable))
            # Where areas are set against each other, raising one would only raise the next.
            against = any(id(v) in units and c * other < 0 for v, other in form.terms)
            if id(variable) in units and math.isfinite(limit) and not against:
                rest = sum(others)
                yield id(variable), (limit - form.constant - rest) / c
