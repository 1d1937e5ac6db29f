"""Utilities that earn money, and the heat that is bought only to earn it."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from pyomo_hen.core.pinch import pinch_targets
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Utility

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network

_WORTH_MENTIONING = 1e-3  # of the load that earns the credit
_BOUGHT = "kW are in effect bought"


def earns(utility: Utility) -> bool:
    return (utility.price or 0.0) < 0


def has_credits(problem: Problem) -> bool:
    return any(map(earns, problem.utilities))


def least_value(problem: Problem, objective: str = "cost") -> float:
    """What no network goes under, with no proof needed."""
    return -math.inf if objective == "cost" and has_credits(problem) else 0.0


def paying_pairs(problem: Problem) -> Iterator[str]:
    """A sentence on each credit that is worth more than a utility of the other kind costs."""
    for credit in filter(earns, problem.utilities):
        others = [u for u in problem.utilities if u.kind != credit.kind and u.price is not None]
        cheapest = min(others, key=lambda utility: utility.price or 0.0, default=None)
        if cheapest and (cheapest.price or 0.0) + (credit.price or 0.0) < 0:
            yield (
                f"{credit.name} earns {-(credit.price or 0.0):g} a kW-year, more than "
                f"{cheapest.name} costs, so a design gains by using more of both; correct the "
                f"prices, or give {credit.name} a 'max_load'"
            )


def with_credit_notes(notes: Iterable[str], network: "Network") -> tuple[str, ...]:
    """The notes, with what they say of credits made true of this network."""
    kept = (note for note in notes if _BOUGHT not in note)
    return (*kept, *bought_for_credit(network))


def bought_for_credit(network: "Network") -> Iterator[str]:
    """A sentence on any credit that rests on more utility than the streams need."""
    problem = network.problem
    for is_hot, verb in ((False, "heating"), (True, "cooling")):
        credits = [u.name for u in problem.utilities if earns(u) and u.is_hot == is_hot]
        earning = bought = 0.0
        for period, weight in enumerate(problem.weights if credits else ()):
            loads, targets = network.utility_loads(period), pinch_targets(problem.scenarios[period])
            used = sum(loads[u.name] for u in problem.utilities if u.is_hot != is_hot)
            own = sum(loads[name] for name in credits)
            needed = targets.cold_utility if is_hot else targets.hot_utility
            earning, bought = earning + weight * own, bought + weight * min(own, used - needed)
        if bought > _WORTH_MENTIONING * earning > 0:
            yield (
                f"Of the {earning:,.1f} kW that earn a credit as {' and '.join(credits)}, "
                f"up to {bought:,.1f} {_BOUGHT}: the network uses that much {verb} beyond its "
                "target. To see how much the credit causes, solve with its price at 0."
            )
