"""Simplified rows in the engine's terms: big-Ms for conditions, and bounds on single units."""

import math
from collections.abc import Iterator
from dataclasses import replace

from pyomo_hen.engine.linear import UnitBound
from pyomo_hen.solvers.extract.algebra import (
    IN_ROWS,
    ONE,
    Algebra,
    Column,
    Form,
    Row,
    combined,
    negated,
)

AREAS = "area", "area_cost"
_OF_A_UNIT = *AREAS, "hot_end", "cold_end"
_OVERSIZED = 100.0  # a binary's coefficient this far over the need is a big-M


def outside_rows(form: Form) -> list[Column]:
    """The columns that the engine's rows cannot hold."""
    return [key for key in form if isinstance(key, Column) and key.kind not in IN_ROWS]


def remedy(row: Row) -> str:
    """Why the engine cannot hold a row that has such columns, and what it can."""
    kinds = {key.kind for key in outside_rows(row.form)}
    if kinds <= set(AREAS):
        return f"{row.name} holds an area with no upper bound; give the problem a 'max_area'"
    if kinds <= set(_OF_A_UNIT):
        return (
            f"{row.name} is more than a least approach; write it in the unit's temperatures, "
            "inside its `present` Disjunct"
        )
    other = min(kinds - set(_OF_A_UNIT))
    return (
        f"{row.name} holds {other}; the engine takes duties and temperatures between stages, "
        "or with segments a stream's `heat`"
    )


def as_unit_bound(algebra: Algebra, row: Row, blocks: list) -> list[UnitBound | Row] | None:
    """A row on one unit's area or approach as a bound, and any rows that go with it; else None."""
    key, *others = outside_rows(row.form)
    exists = Column("exists", key.network, key.place)
    if others or key.kind not in _OF_A_UNIT or row.form.keys() - {key, exists, ONE}:
        return None
    if any(condition != {exists: 1.0} for condition in row.conditions):
        return None
    unit, (own_low, own_high) = blocks[key.network].exchanger[key.place], algebra.ranges[key]

    def allowed(present: int) -> list[float]:
        rest = row.form.get(ONE, 0.0) + present * row.form.get(exists, 0.0)
        ends = [(end - rest) / row.form[key] for end in (row.low, row.high)]
        return ends[:: 1 if row.form[key] > 0 else -1]

    (low, high), found = allowed(1), list[UnitBound | Row]()
    is_area, noise = "area" in key.kind, (row.rounding + 1e-12) / abs(row.form[key])
    least, most = (-math.inf, math.inf) if row.conditions else allowed(0)
    if is_area and least > noise and own_high == math.inf:  # it may have an area while absent
        return None
    if least > (0.0 if is_area else own_high) + noise or most < own_low - noise:
        found.append(Row({exists: 1.0}, 1.0, math.inf, row.name))
    if low > own_high + noise or high < own_low - noise:
        if is_area and own_high < min(low, unit.max_area):
            algebra.remarks.append(
                f"{row.name} asks for more than the {own_high:.4g} to which {unit.name}.{key.kind} "
                "was bounded; give the problem a 'min_area', or solve before any transformation."
            )
        neither = Row({}, 1.0, math.inf, row.name)  # it may not be present, nor absent
        return [neither if found else Row({exists: 1.0}, -math.inf, 0.0, row.name)]
    if key.kind == "area_cost":
        if not unit.law.area or (low > 0 and unit.law.exponent < 1):
            return None
        low, high = map(unit.law.area_at, (low, high))
    if not is_area and high < own_high:
        return None
    if is_area and high <= 0:
        duties = (key._replace(kind="duty", period=p) for p in range(len(unit.states)))
        return [*found, *(Row({duty: 1.0}, -math.inf, 0.0, row.name) for duty in duties)]
    kind = "area" if is_area else key.kind
    return [*found, UnitBound(kind, (*key.place, key.network), key.period, low, high, row.name)]


def can_ask_for_area(algebra: Algebra, row: Row, blocks: list) -> bool:
    """Whether a row holds areas, in a way that can make a unit larger than its duty needs."""
    keys = outside_rows(row.form)
    if not keys or any(key.kind not in AREAS for key in keys):
        return False
    return as_unit_bound(algebra, row, blocks) is None and not as_caps(algebra, row)[1]


def as_caps(algebra: Algebra, row: Row) -> tuple[list[UnitBound | Row], bool]:
    """Any side of a row that less area never breaks, and whether the row says no more."""
    keys, sides = outside_rows(row.form), ((1.0, row.high), (-1.0, -row.low))
    caps: list[UnitBound | Row] = []
    for sign, limit in sides:
        falls = all(key.kind in AREAS and sign * row.form[key] > 0 for key in keys)
        has_big_m = not row.conditions or all(algebra.ranges[key][1] < math.inf for key in keys)
        if falls and has_big_m and limit < math.inf:
            low, high = sorted(sign * end for end in row.reach)
            form = combined([(sign, row.form)])
            caps.append(replace(row, form=form, low=-math.inf, high=limit, reach=(low, high)))
    return caps, len(caps) == sum(limit < math.inf for _, limit in sides)


def unconditional(algebra: Algebra, row: Row) -> Iterator[Row]:
    """Rows that say the same with no conditions. Every variable must have finite bounds."""
    if not row.conditions:
        yield _with_least_big_ms(algebra, row)
        return
    form, (first, *others) = row.form, row.conditions
    if not others and len(first) == 1 and getattr(key := next(iter(first)), "kind", "") == "exists":
        # An absent unit has no duty.
        form = {
            k: c for k, c in form.items() if k is ONE or isinstance(k, int) or k[1:3] != key[1:3]
        }
    least, most = algebra.interval(form)
    least, most = max(least, row.reach[0]), min(most, row.reach[1])
    unmet = combined((1.0, negated(condition)) for condition in row.conditions)
    sides = [((row.low, math.inf), min(least - row.low, 0.0))]
    for limits, big_m in (*sides, ((-math.inf, row.high), max(most - row.high, 0.0))):
        if any(map(math.isfinite, limits)):
            body = combined([(1.0, row.form), (-big_m, unmet)])
            yield Row(body, *limits, row.name, rounding=row.rounding + 1e-15 * abs(big_m))


def _with_least_big_ms(algebra: Algebra, row: Row) -> Row:
    """A user's big-M, cut back to what the row needs. A huge one would swamp the other terms."""
    if math.isfinite(row.low) and math.isfinite(row.high):
        return row
    sign, limit = (1.0, row.high) if row.low == -math.inf else (-1.0, -row.low)
    form = combined([(sign, row.form), (-limit, {ONE: 1.0})])
    for key in [k for k in form if algebra.is_whole(k) and algebra.range_of(k) == (0, 1)]:
        tight = int(form[key] > 0)  # the value at which the row bites
        rest = {k: c for k, c in form.items() if k != key}
        rest = combined([(1.0, rest), (tight * form[key], {ONE: 1.0})])
        need = algebra.interval(rest)[1]
        if 0 < _OVERSIZED * need < abs(form[key]):
            form = combined([(1.0, rest), (-need, negated({key: 1.0}) if tight else {key: 1.0})])
            row = Row(form, -math.inf, 0.0, row.name, rounding=row.rounding)
    return row
