"""The ranges that linear rows and a unit's physics leave its variables."""

import math
from collections import ChainMap
from collections.abc import MutableMapping
from typing import Any, NamedTuple

from pyomo.common.errors import InfeasibleConstraintException

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.exchanger import State
from pyomo_hen.core.means import SMOOTH_MEANS
from pyomo_hen.core.superstructure import Span
from pyomo_hen.transforms.unit_relaxation import Affine

_ROUNDS = 20
_SLACK = 1e-7  # how far bounds may cross, by rounding, before they prove infeasibility

Domains = MutableMapping[int, Span]
"""Variables' ranges by id, where they are narrower than their bounds."""


class Inequality(NamedTuple):
    """The sum of coefficient * variable is at most `most`."""

    terms: list[tuple[float, Any]]
    most: float


def settle(rows: list[Inequality], states: list[State]) -> Domains:
    """The ranges that the rows leave, if no unit has more duty than it could while running."""
    domains: Domains = {}
    always = (state for state in states if span_of(state.running).low > 0)
    rows = rows + [row for state in always for row in _running(state)]
    for _ in range(_ROUNDS):
        _propagate(rows, domains)
        moved = [_limit_duty(state, domains) for state in states]
        if not any(moved):
            break
    return domains


def _running(state: State) -> list[Inequality]:
    """What holds while a unit runs. These give (5-7) and (5-8)."""
    hot, cold = state.hot, state.cold
    rows = [
        Inequality([(1, state.hot_end), (-1, hot.inlet), (1, cold.outlet)], 0.0),
        Inequality([(1, state.cold_end), (-1, hot.outlet), (1, cold.inlet)], 0.0),
    ]
    for side, (hotter, colder) in ((hot, state.falling("hot")), (cold, state.falling("cold"))):
        low, high = side.fcp_bounds
        if side.fcp is not None:
            rows.append(Inequality([(1 / high, state.duty), (-1, hotter), (1, colder)], 0.0))
        if low > 0 and not side.split:
            rows.append(Inequality([(-1 / low, state.duty), (1, hotter), (-1, colder)], 0.0))
    return rows


def domain(domains: Domains, variable: Any) -> Span:
    return domains.get(id(variable)) or span_of(variable)


def _narrow(
    domains: Domains, variable: Any, low: float = -math.inf, high: float = math.inf
) -> bool:
    """Narrow a variable's range, and say whether by enough to matter."""
    old = domain(domains, variable)
    low, high = max(low, old.low), min(high, old.high)
    if low > high + _SLACK * (1 + abs(high)):
        raise InfeasibleConstraintException(f"the bounds leave {variable.name} no value")
    if low > high:
        low = high = min(low, old.high)
    domains[id(variable)] = Span(low, high)
    return high - low < (old.high - old.low) * 0.999 - _SLACK


def _propagate(rows: list[Inequality], domains: Domains) -> None:
    for _ in range(_ROUNDS):
        moved = False
        for terms, most in rows:
            least = [c * domain(domains, variable)[c < 0] for c, variable in terms]
            for k, (c, variable) in enumerate(terms):
                end = (most - sum(least[:k]) - sum(least[k + 1 :])) / c
                if math.isfinite(end):
                    moved |= _narrow(domains, variable, **{"high" if c > 0 else "low": end})
        if not moved:
            return


def while_running(state: State, domains: Domains) -> Domains | None:
    """The narrower ranges of a unit that runs. None if it cannot."""
    own: Domains = ChainMap({}, domains)
    try:
        _propagate(_running(state), own)
    except InfeasibleConstraintException:
        return None
    return own if span_of(state.running).high > 0 else None


def _limit_duty(state: State, domains: Domains) -> bool:
    own = while_running(state, domains)
    return _narrow(domains, state.duty, high=0.0 if own is None else domain(own, state.duty).high)


def needs(
    unit: Any, state: State, own: Domains, duties: Span, widest: bool = True
) -> tuple[list[Span], Span]:
    """The ranges of a running unit's approaches, and of the area that its duty needs.

    `own` has its ranges while it runs. If `widest`, each approach is all of its end's difference.
    """
    mean, spans = SMOOTH_MEANS[unit.mean], [domain(own, end) for end in state.approaches]
    floors = _approach_floors(state, own) if widest else [[Affine(low, 0.0)] for low, _ in spans]
    ends, last = [], []
    for (_, high), lines in zip(spans, floors, strict=True):
        ends.append(Span(min(high, max(min(map(line.at, duties)) for line in lines)), high))
        last.append(min(high, max(line.at(duties.high) for line in lines)))
    best, worst = unit.law.u * mean(ends[0].high, ends[1].high), unit.law.u * mean(*last)
    least = duties.low / best if duties.low > 0 and best > 0 else 0.0
    return ends, Span(least, duties.high / worst if worst > 0 else math.inf)


def _approach_floors(state: State, domains: Domains) -> list[list[Affine]]:
    """Functions of the duty that lie under each approach of a running unit: (A2-3).

    They start at or above 0, so the area that they give grows with the duty, and the largest
    duty gives (A2-8).
    """
    hot_in, hot_out, cold_in, cold_out = (domain(domains, v) for v in state.terminals)
    first = max(domain(domains, state.hot_end).low, hot_in.low - cold_out.high)
    second = max(domain(domains, state.cold_end).low, hot_out.low - cold_in.high)
    (hot_low, hot_high), (cold_low, cold_high) = map(_change_per_duty, (state.hot, state.cold))
    inner = hot_out.low - cold_out.high
    floors = (
        [(first, 0.0), (second, hot_low - cold_high), (inner, hot_low)],
        [(second, 0.0), (first, cold_low - hot_high), (inner, cold_low)],
    )
    return [[Affine(a, b) for a, b in own if a >= 0 and math.isfinite(b)] for own in floors]


def _change_per_duty(side: Any) -> Span:
    low, high = side.fcp_bounds
    if side.kind == "phase-change":
        return Span(0.0, 0.0)
    return Span(1 / high, math.inf if side.split or low <= 0 else 1 / low)
