"""The order of size of a model's variables, before any solution is known."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from pyomo_hen.solvers.rows import Tolerances, evaluate, limits_of

SMALLEST, LARGEST = 1.0, 1e4
"""The sizes for which solvers' tolerances are made, and which K, kW and m2 mostly have."""

_POWERS = [10.0**power for power in range(-18, 19)]
_GOLDEN = (math.sqrt(5) - 1) / 2


def unit_for(size: float) -> float:
    """The unit in which a size suits a solver."""
    return size / min(max(size, SMALLEST), LARGEST)


def typical_sizes(rows: list, variables: list, tolerances: Tolerances) -> ComponentMap:
    """Each free variable's size. A user's follows from the terms that it has to balance.

    Bounds come second, since a bound of 1e9 often stands for none.
    """
    sizes, waiting = ComponentMap(), ComponentMap()
    given = {id(each) for block in tolerances.blocks for each in block.inputs()}
    for v in variables:
        if v.fixed:
            continue
        low, high = limits_of(v)
        if tolerances.owns_variable(v) or not v.is_continuous():
            sizes[v] = min(max(abs(low), abs(high)), LARGEST) or 1.0
        elif id(v) in given or low == high:
            sizes[v] = _size_by_bounds(v, trusted=True)
        else:
            waiting[v] = None
    by_variable = defaultdict(list)
    for row in rows if waiting else ():
        repn = generate_standard_repn(row.body, quadratic=False)
        for v in (*repn.linear_vars, *repn.nonlinear_vars):
            by_variable[id(v)].append((row, repn))
    near = list(waiting)
    while waiting:
        found = ComponentMap()
        for v in near:
            if (size := _size_by_rows(v, by_variable[id(v)], sizes)) is not None:
                found[v] = size
        if not found:
            bounded = [v for v in waiting if None not in v.bounds] or waiting
            found = ComponentMap((v, _size_by_bounds(v, trusted=False)) for v in bounded)
        sizes.update(found)
        for v in found:
            del waiting[v]
        repns = {id(repn): repn for v in found for _, repn in by_variable[id(v)]}.values()
        others = (v for repn in repns for v in (*repn.linear_vars, *repn.nonlinear_vars))
        near = list({id(v): v for v in others if v in waiting}.values())
    return sizes


def _magnitudes(variable: Any) -> tuple[float, float]:
    """The least and the most that a variable's bounds let its absolute value be."""
    low, high = limits_of(variable)
    return max(low, -high, 0.0), max(abs(low), abs(high))


def _size_by_bounds(variable: Any, trusted: bool) -> float:
    least, most = _magnitudes(variable)
    size = most if trusted or most <= LARGEST else abs(variable.value or 1.0)
    return min(max(size, least), most) or 1.0


def _size_by_rows(variable: Any, rows: list, sizes: ComponentMap) -> float | None:
    """An equation with one other term determines it. Else the size nearest to the usual wins."""
    least, most = _magnitudes(variable)
    found = []
    for row, repn in rows:
        if (size := _balancing_size(variable, row, repn, sizes)) and math.isfinite(size):
            size = min(max(size, least), most)
            limit = row.equality and row.ub != repn.constant
            determines = (
                row.equality and len(repn.linear_vars) + len(repn.nonlinear_vars) + limit <= 2
            )
            found.append((not determines, abs(math.log(unit_for(size))), size))
    return min(found)[2] if found else None


def _balancing_size(variable: Any, row: Any, repn: Any, sizes: ComponentMap) -> float | None:
    """The size at which a variable's term is as large as the largest known one in a row."""
    linear = list(zip(repn.linear_vars, repn.linear_coefs, strict=True))
    terms = [abs(c) * sizes.get(v, _magnitudes(v)[0]) for v, c in linear if v is not variable]
    if row.equality or len(linear) > 1 or repn.nonlinear_vars:  # else it is only a bound
        terms += [abs(end - repn.constant) for end in limits_of(row) if math.isfinite(end)]
    unknown = [v for v in repn.nonlinear_vars if v not in sizes]
    with typical_values((v for v in repn.nonlinear_vars if v in sizes), sizes, unknown):
        if repn.nonlinear_vars and not unknown:
            terms.append(abs(evaluate(repn.nonlinear_expr)))
        largest = max((term for term in terms if math.isfinite(term)), default=0.0)
        for v, c in linear:
            if v is variable:
                return largest / abs(c)
        return _size_in_curve(variable, repn.nonlinear_expr, largest) if len(unknown) == 1 else None


def _size_in_curve(variable: Any, curve: Any, target: float) -> float | None:
    least, most = _magnitudes(variable)
    sign = -1 if limits_of(variable)[1] <= 0 else 1

    def at(size: float) -> float:
        variable.set_value(sign * size, skip_validation=True)
        return evaluate(curve)

    target = target or abs(at(0.0))
    misses = []
    for size in {min(max(power, least), most) for power in _POWERS} if target > 0 else ():
        if 0 < (change := abs(at(size) - at(size / 2)) / target) < math.inf:
            misses.append((abs(math.log(change)) + 0.01 * abs(math.log(size)), size))
    return min(misses)[1] if misses else None


@contextmanager
def typical_values(
    variables: Iterable[Any], sizes: Any, others: Iterable[Any] = ()
) -> Iterator[None]:
    """Give variables values of their size for a while. `others` get theirs back too."""
    variables = list(variables)
    before = [(v, v.value) for v in (*variables, *others)]
    for number, v in enumerate(variables, start=1):
        low, high = limits_of(v)
        low, high = max(low, min(high, 0.0) - sizes[v]), min(high, max(low, 0.0) + sizes[v])
        # No two are alike, so that no difference of them is 0.
        share = 0.6 + 0.3 * (number * _GOLDEN % 1)
        v.set_value(low + share * (high - low), skip_validation=True)
    try:
        yield
    finally:
        for v, value in before:
            v.set_value(value, skip_validation=True)
