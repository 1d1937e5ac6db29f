"""The test, at sample points, that a user's rows say what an ExchangerMark claims.

The rows are solved for the least area, and the least cost, that they allow. If that is under the
mark's law, its estimators would cut solutions off. If it is over, the rows say something more.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.bounded import present_span
from pyomo_hen.blocks.mark_rows import Point, evaluate, setter, solutions, variables_in
from pyomo_hen.core.costs import Sizing
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import MEANS
from pyomo_hen.core.superstructure import Span

# How far the rows may lie under and over the law, relatively. Chen's mean with 0.3333 is 7e-4 over.
MOST_UNDER, MOST_OVER = 1e-4, 1e-3
_ROUNDING = 1e-9
_SAFETY = 2.0  # times the largest mismatch that the samples show
_COUNT, _SEED = 64, 0
_REACH = 1e4  # how far samples go where there is no bound
# Where the bounds reach 0, the least duty and the least approach, as shares of the largest.
_LEAST_DUTY, _LEAST_APPROACH = 1e-3, 1e-7
_APART = (0.0, 0.0, 0.0, 1e-5, -1e-5, 1e-3)  # between approaches, where a log mean is 0 / 0


class Reading(NamedTuple):
    """What a mark's rows were found to say."""

    law: Sizing  # the claimed one, eased so that it lies under the rows
    sizing: list  # the rows that give the area
    inner: list  # the Vars that they define on the way, such as a mean
    spare: float  # the share by which they can ask for more area than the law
    limited: bool  # bounds on the inner Vars can ask for more still
    costing: Any = None  # the row that gives `area_cost`
    charged: bool = False  # `area_cost` includes the fixed charge
    switched: bool = False  # an absent unit's area is free of charge


def read_rows(mark: Any, law: Sizing) -> Reading:
    """Raise an InputError unless the mark's rows state this law within the present bounds."""
    state, costs = mark.states[0], [] if mark.area_cost is None else [mark.area_cost]
    physical = [state.duty, *state.approaches, mark.area, mark.exists]
    own = _ids(costs) - _ids(physical)
    costing = [row for row in mark.replaces if own & _ids([row.body])]
    sizing = [row for row in mark.replaces if not own & _ids([row.body])]
    for row in mark.replaces:
        if not row.equality and (row.lb is None) == (row.ub is None):
            raise InputError(f"{row.name} must have one limit; give any other a row of its own")
    rng = np.random.default_rng(_SEED)
    with np.errstate(all="ignore"):
        point = {id(v): _draw(rng, _finite(span_of(v))) for v in variables_in(physical + costs)}
        point |= {id(v): np.ones(_COUNT) for v in variables_in([mark.exists], fixed=True)}
        reading = _read_sizing(mark, law, sizing, _operating(mark, point, rng))
        if costing:
            return _read_cost(mark, reading, costing, point, rng)
    if costs and law.is_concave:
        raise InputError(
            f"no row in 'replaces' gives {mark.given['area_cost']}; add it, or leave 'area_cost' "
            "out, and the cost stays as it is written"
        )
    return reading


def _ids(quantities: list) -> set[int]:
    return set(map(id, variables_in(quantities, fixed=True)))


def _finite(span: Span) -> Span:
    low = span.low if span.low > -math.inf else min(0.0, span.high - _REACH)
    return Span(low, span.high if span.high < math.inf else low + _REACH)


def _positive(quantity: Any, floor: float, share: float) -> Span:
    low, high = present_span(quantity)
    low, high = _finite(Span(max(low, floor), max(high, floor)))
    return Span(low or share * high, high)


def _draw(rng: Any, span: Span) -> Any:
    """Levels in a range: some at each end, and some crowded towards the lower."""
    shares = np.clip(rng.uniform(-0.1, 1.1, _COUNT), 0, 1) ** rng.choice([1, 4], _COUNT)
    return span.low + shares * (span.high - span.low)


def _operating(mark: Any, point: Point, rng: Any) -> Point:
    """Samples with every corner of the duty and the approaches, and with equal approaches."""
    state = mark.states[0]
    quantities = [*state.approaches, state.duty]
    spans = [_positive(end, mark.emat, _LEAST_APPROACH) for end in state.approaches]
    spans.append(_positive(state.duty, 0.0, _LEAST_DUTY))
    levels = np.array([_draw(rng, span) for span in spans])
    levels[:, :8] = np.transpose(list(product(*spans)))
    common = Span(max(spans[0].low, spans[1].low), min(spans[0].high, spans[1].high))
    for sample, apart in enumerate(_APART if common.low <= common.high else (), start=8):
        levels[:2, sample] = rng.uniform(*common) * np.array([1, 1 + apart])
        levels[:2, sample] = np.clip(levels[:2, sample], *np.transpose(spans[:2]))
    for number, (quantity, level) in enumerate(zip(quantities, levels, strict=True)):
        shared = _ids(quantities[:number] + quantities[number + 1 :])
        pivots = sorted(variables_in([quantity]), key=lambda v: id(v) in shared)
        if move := next(filter(None, (setter(quantity, v, point) for v in pivots)), None):
            point = move(level)
    hot, cold, duty = (evaluate(each, point) + np.zeros(_COUNT) for each in quantities)
    # Between approaches that differ by a rounding error, a log mean is all noise.
    clear = (hot == cold) | (np.abs(hot - cold) > 1e-6 * hot)
    kept = (duty > 0) & (np.minimum(hot, cold) > mark.emat * (1 - _ROUNDING)) & clear
    if not kept.any() and spans[2].high > 0:
        raise InputError(
            "no sample point has a duty and two approaches over 0; correct their bounds or signs"
        )
    return {key: levels[kept] for key, levels in point.items()}


def _pivot(mark: Any, name: str, others: list, point: Point) -> Any:
    """The Var by which the area or its cost is moved."""
    quantity, taken = getattr(mark, name), _ids(others)
    for variable in sorted(variables_in([quantity], fixed=True), key=lambda v: v.fixed):
        if id(variable) not in taken and setter(quantity, variable, point):
            return variable
    raise InputError(
        f"'{name}' must be a Var of its own, or linear in one, unlike {mark.given[name]}; "
        "declare one, with a Constraint that gives it, and put that in 'replaces'"
    )


def _order(rows: list, known: set[int], last: Any) -> list[tuple[Any, Any]]:
    """Each row beside the Var that it gives, ending with the row that gives `last`."""
    steps: list[tuple[Any, Any]] = []
    waiting, known = list(rows), known - {id(last)}

    def unknown(row: Any) -> list:
        found = variables_in([row.body], fixed=True)
        return [v for v in found if id(v) not in known and (v is last or not v.fixed)]

    while ready := [row for row in waiting if len(unknown(row)) == 1]:
        row = min(ready, key=lambda row: unknown(row)[0] is last)
        steps.append((row, unknown(row)[0]))
        waiting = [each for each in waiting if each is not row]
        known.add(id(steps[-1][1]))
    for row in waiting:
        for stray in (v for v in unknown(row) if v is not last):
            remedy = "name it as 'exists'" if stray.is_binary() else "add the row that gives it"
            raise InputError(
                f"{row.name} has {stray.name}, which the mark does not name; {remedy}, "
                "or correct the mark's variables"
            )
    if id(last) not in known:
        raise InputError(f"no row in 'replaces' gives {last.name}; add it, or correct the mark")
    if last.is_integer():
        raise InputError(f"{last.name} is an integer; mark a continuous Var that a row sets to it")
    needed = {id(last)}
    for row, variable in reversed(steps):
        if id(variable) in needed and not variable.is_integer():
            needed |= _ids([row.body])
        else:
            waiting.append(row)
    for row in waiting:
        raise InputError(f"{row.name} says more than the mark; take it out of 'replaces'")
    return steps


def _read_sizing(mark: Any, law: Sizing, rows: list, point: Point) -> Reading:
    state = mark.states[0]
    quantities = [state.duty, *state.approaches]
    count = len(next(iter(point.values()), [0.0]))
    area = _pivot(mark, "area", [*quantities, mark.exists], _first(point))
    *steps, (last, _) = _order(rows, _ids([*quantities, mark.area, mark.exists]), area)
    inner, limited, size = [variable for _, variable in steps], False, count
    if not count:  # it can have no duty, and then no area is too small
        return Reading(law, rows, inner, 0.0, True)
    for row, variable in steps:
        low, high = span_of(variable)
        least, tight, most = solutions(row, _moving(variable, point), size, low < 0)
        limited |= bool(np.any((tight < low * (1 - _ROUNDING)) | (tight > high * (1 + _ROUNDING))))
        # The first samples have every row tight. More are added, with this one as slack as can be.
        point = {key: np.concatenate([x, x[:count], x[:count]]) for key, x in point.items()}
        point[id(variable)] = np.concatenate([tight, least[:count], most[:count]])
        point[id(variable)][np.isinf(point[id(variable)])] = np.nan
        size += 2 * count
    move: Any = setter(mark.area, area, point)
    allowed = solutions(last, move, size, signed=False)[0]
    duty, hot, cold = (evaluate(each, point) + np.zeros(size) for each in quantities)
    claimed = duty / (law.u * np.vectorize(MEANS[mark.mean])(hot, cold))
    mismatch, names = allowed / claimed - 1, " and ".join(row.name for row in rows)
    if np.isnan(mismatch[:count]).mean() > 0.5:
        raise InputError(f"{names} cannot be evaluated; give all Params and fixed Vars a value")

    def refusal(k: int) -> InputError:
        remedy = "correct 'u', 'mean', the variables or the rows, or make any epsilon smaller"
        if k >= count:
            slack = inner[(k // count - 1) // 2]
            remedy = (
                f"its row lets {slack.name} be {point[id(slack)][k]:.3g} there, so write a log "
                "mean as a quotient, turn the row round, or give the Var a lower bound of 0"
            )
        elif min(hot[k], cold[k]) < 1e-3:
            remedy += ", or bound the approaches further from 0"
        return InputError(
            f"by {names} the area is {_phrase(mismatch[k])} what u = {law.u:g} and the "
            f"{mark.mean} mean give, at a duty of {duty[k]:.6g} and approaches of {hot[k]:.6g} and "
            f"{cold[k]:.6g}; {remedy}"
        )

    under, over = _extremes(mismatch[:count], refusal)
    under = max(under, _extremes(np.minimum(mismatch, 0.0), refusal)[0])
    return Reading(law._replace(u=law.u * (1 + under)), rows, inner, under + over, limited)


def _first(point: Point) -> Point:
    return {key: levels[0] if len(levels) else 1.0 for key, levels in point.items()}


def _moving(variable: Any, point: Point) -> Callable[[Any], Point]:
    return lambda level: point | {id(variable): level}


def _extremes(mismatch: Any, refusal: Callable[[int], InputError]) -> tuple[float, float]:
    """How far the rows may lie under the law and over it, between the samples too."""
    mismatch = np.where(np.abs(mismatch) > _ROUNDING, mismatch, 0.0)
    if mismatch.min() < -MOST_UNDER:
        raise refusal(int(mismatch.argmin()))
    if mismatch.max() > MOST_OVER:
        raise refusal(int(mismatch.argmax()))
    return _SAFETY * max(-float(mismatch.min()), 0.0), _SAFETY * max(float(mismatch.max()), 0.0)


def _phrase(mismatch: float) -> str:
    size = "without limit" if math.isinf(mismatch) else f"{100 * abs(mismatch):.3g}%"
    return f"{size} {'over' if mismatch > 0 else 'under'}"


def _read_cost(mark: Any, reading: Reading, rows: list, point: Point, rng: Any) -> Reading:
    law, state = reading.law, mark.states[0]
    others = [state.duty, *state.approaches, mark.exists]
    cost = _pivot(mark, "area_cost", [*others, mark.area], point)
    *steps, (row, _) = _order(rows, _ids([mark.area, mark.area_cost, mark.exists]), cost)
    for extra, _ in steps:
        raise InputError(f"{extra.name} says more than the mark; take it out of 'replaces'")
    low, high = _positive(mark.area, 0.0, _LEAST_DUTY)
    bottom = max(present_span(mark.area).low, 0.0)
    areas = _draw(rng, Span(bottom or min(low, 1.0), high))
    areas[0] = bottom  # where a guard such as (A + 1e-6) ** 0.6 counts for most
    resize: Any = setter(mark.area, _pivot(mark, "area", others, point), point)
    point, claimed = resize(areas), law.area * areas**law.exponent

    def least(exists: float) -> Any:
        own = point | {id(v): exists for v in variables_in([mark.exists], fixed=True)}
        move: Any = setter(mark.area_cost, cost, own)
        return solutions(row, move, _COUNT, signed=True)[0]

    allowed = least(1.0)
    if np.isnan(allowed[1:]).any():
        raise InputError(f"{row.name} cannot be evaluated; give all Params and fixed Vars a value")
    charged = bool(np.median(allowed[1:] - claimed[1:]) > law.fixed / 2 > 0)
    scale = np.maximum(claimed, claimed[1:].min() or 1.0)
    mismatch = (allowed - law.fixed * charged - claimed) / scale
    mismatch[0] = min(mismatch[0], 0.0)

    def refusal(k: int) -> InputError:
        return InputError(
            f"by {row.name} the cost is {allowed[k]:.6g} at an area of {areas[k]:.6g}, "
            f"{_phrase(mismatch[k])} what 'cost' gives; correct one of them, or take out any "
            "epsilon"
        )

    under, _ = _extremes(mismatch, refusal)
    law, switched = law._replace(area=law.area * (1 - under)), False
    if hasattr(mark.exists, "is_fixed"):
        absent = np.maximum(least(0.0), present_span(mark.area_cost).low)
        switched = bool(np.any(absent < claimed * (1 - under) - _ROUNDING * scale))
        if np.any(absent < -_ROUNDING * scale):
            raise InputError(
                f"by {row.name} an absent unit can cost {np.nanmin(absent):.6g}; "
                f"give {cost.name} a lower bound of 0"
            )
    return reading._replace(law=law, costing=row, charged=charged, switched=switched)
