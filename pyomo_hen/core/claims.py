"""Whether a result's status, bounds and history agree with each other and with its network."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from pyomo_hen.core.check import Check
from pyomo_hen.core.credits import least_value
from pyomo_hen.core.errors import located, number
from pyomo_hen.core.monitor import Options
from pyomo_hen.core.result import OWN_OBJECTIVE, Result, relative_gap
from pyomo_hen.core.tolerances import MOST_UNDER_BOUND, RELATIVE_TOLERANCE


@dataclass(frozen=True)
class Verdict(Check):
    """A check, with the claims that it could neither confirm nor refute."""

    doubts: tuple[str, ...] = ()


def is_over(bound: float | None, value: float) -> bool:
    return bound is not None and bound > value + MOST_UNDER_BOUND * abs(value)


def unproved(result: Result, asked_gap: float) -> Iterator[str]:
    """The fault of a result that says "optimal" outside the gap that was asked for."""
    if result.status == "optimal" and _is_wider(result.gap, asked_gap):
        yield f"'status' is optimal at a gap of {result.gap:.4%}, but {asked_gap:.4%} was asked for"


def _is_wider(gap: float | None, limit: float) -> bool:
    return gap is not None and gap > limit + 2 * RELATIVE_TOLERANCE


def contradictions(result: Result) -> list[str]:
    """What cannot be true of a result whose network, if it has one, passes its check."""
    return [*_status(result), *_bounds(result), *_history(result), *_alternatives(result)]


def _status(result: Result) -> Iterator[str]:
    if result.network is not None and result.status in ("infeasible", "unknown"):
        yield f"'status' is {result.status}, but its units are a network that passes the check"
    elif result.status == "infeasible" and result.lower_bound is not None:
        yield f"'status' is infeasible, but 'lower_bound' is only {result.lower_bound:.10g}"
    elif result.status == "optimal" and result.lower_bound is None:
        if OWN_OBJECTIVE not in result.notes:  # a result holds no bound on such an objective
            yield "'status' is optimal, but there is no 'lower_bound' to prove it"
    elif result.asked_gap is not None:
        yield from unproved(result, result.asked_gap)
    outside = result.network is not None and not result.network.is_staged
    if outside and result.problem.design.shape == "stages" and result.lower_bound is not None:
        yield "'lower_bound' is for networks in stages, and this one is given by paths; remove it"
    if result.objective == "impact" and not _has_impacts(result):
        yield "'objective' is impact, but not every utility has an impact factor"


def _has_impacts(result: Result) -> bool:
    return all(utility.impact is not None for utility in result.problem.utilities)


def _bounds(result: Result) -> Iterator[str]:
    own = {"cost": result.tac, "impact": result.impact}
    for key, objective in (("lower_bound", result.objective), ("any_shape_bound", "cost")):
        bound, value = getattr(result, key), own[objective]
        if value is not None and is_over(bound, value):
            yield f"'{key}' is {bound:.10g}, above the network's own {objective} of {value:.10g}"


def _alternatives(result: Result) -> Iterator[str]:
    if result.alternatives and result.network is None:
        yield "it has 'alternatives', but no network of its own"
    for position, network in enumerate(result.alternatives, 1):
        faults: Iterable[str] = network.check().violations
        if network.problem != result.problem:
            faults = ["its 'problem' is not the result's"]
        elif not faults:
            faults = _bounds(replace(result, network=network))
        yield from (f"alternative {position}: {fault}" for fault in faults)


def _history(result: Result) -> Iterator[str]:
    """A solve's last row has the bounds that it ended with."""
    last = result.history[-1] if result.history else {}
    ended = last.get("event") == "end"
    with located("history"):
        upper, lower = (
            number(last[key], key) if ended and last.get(key) is not None else unknown
            for key, unknown in (("upper_bound", math.inf), ("lower_bound", -math.inf))
        )
    if result.status == "infeasible" and (math.isfinite(upper) or math.isfinite(lower)):
        yield "'status' is infeasible, but 'history' does not end with that proof"
    bound = result.lower_bound
    if bound is None or result.status == "infeasible":
        return
    # Where `asked_gap` is not recorded, a front's point may have another solve's bound, with no
    # row for it: a higher one, or for the cheapest point, which has no cap, a lower one too.
    from_front = result.asked_gap is None and result.objective == "cost" and _has_impacts(result)
    if from_front and result.problem.design.max_impact is None:
        return
    if ended:
        least = least_value(result.problem, result.objective)
        proved = max(lower, least)
        value = result.impact if result.objective == "impact" else result.tac
        expected = proved if value is None else min(proved, value)
        if (is_over(bound, proved) and not from_front) or is_over(expected, max(bound, least)):
            yield f"'lower_bound' is {bound:.10g}, but 'history' ends with a bound of {proved:.10g}"
        elif result.objective == "cost" and is_over(result.any_shape_bound, max(bound, proved)):
            yield "'any_shape_bound' is above 'lower_bound', which is for fewer networks"
    # A wider gap than the default was asked for only if the solve stopped there.
    if result.status == "optimal" and result.asked_gap is None and not from_front:
        gap = relative_gap(upper, lower) if ended else 0.0
        if _is_wider(result.gap, max(gap, Options.gap)):
            reason = f"'history' ends with a gap of {gap:.4%}"
            reason = reason if ended else "no 'asked_gap' or 'history' shows that this was enough"
            yield f"'status' is optimal at a gap of {result.gap:.4%}, but {reason}"
