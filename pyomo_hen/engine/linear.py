"""What a caller can add to a problem: a goal, rows, bounds on units, and variables of its own.

With several networks, a place in any but the first ends with the network's number.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyomo_hen.core.problem import Problem
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.model import EITHER


@dataclass(frozen=True)
class Linear:
    """A linear function of duties, by (place, period), existence, by place, and variables.

    A row with only an upper limit may also have positive weights on `areas` and `area_costs`.
    """

    duty: Mapping[tuple[tuple, int], float] = field(default_factory=dict)
    exists: Mapping[tuple, float] = field(default_factory=dict)
    constant: float = 0.0
    variables: Mapping[int, float] = field(default_factory=dict)
    areas: Mapping[tuple, float] = field(default_factory=dict)
    area_costs: Mapping[tuple, float] = field(default_factory=dict)


class LinearConstraint(NamedTuple):
    """The constraint `low <= body <= high`."""

    body: Linear
    low: float
    high: float


@dataclass(frozen=True)
class Goal:
    """Minimise `linear` plus each unit's annual area cost times its weight (>= 0)."""

    linear: Linear
    area_weights: Mapping[tuple, float] = field(default_factory=dict)


class UnitBound(NamedTuple):
    """A range for the "area" of a unit that exists, or a floor for its "hot_end" or "cold_end"."""

    kind: str
    place: tuple
    period: int
    low: float
    high: float
    name: str = ""


class Variable(NamedTuple):
    low: float
    high: float
    whole: bool = False


class Relation(NamedTuple):
    """The fields of `model.RELATION`."""

    kind: int
    result: int
    a: int
    b: int
    power: float = 0.0
    split: int = EITHER


class FreeStream(NamedTuple):
    """A stream's data in one period, as in `model.Free`. Its problem has it at its widest."""

    network: int
    period: int
    name: str
    supply: Linear
    least_load: Linear
    most_load: Linear
    flow: int = -1


class Surroundings(NamedTuple):
    """A caller's variables. `problems` gives each network's problem at their values.

    An EMAT near zero is raised, by more for wider streams. `easing` takes that difference back.
    """

    variables: Sequence[Variable] = ()
    relations: Sequence[Relation] = ()
    streams: Sequence[FreeStream] = ()
    problems: Callable[[np.ndarray], Sequence[Problem]] | None = None
    easing: float = 0.0


def utility_terms(superstructure: Superstructure, rates: Mapping[str, float]) -> Linear:
    """The sum over utilities of rate times weighted mean load."""
    weights = superstructure.problem.weights
    return Linear(
        {
            (place, period): weight * rate
            for name, rate in rates.items()
            for place in superstructure.places_of(name)
            for period, weight in enumerate(weights)
        }
    )


def running_cost(superstructure: Superstructure) -> Linear:
    """The annual cost of the utilities."""
    prices = {u.name: u.price or 0.0 for u in superstructure.problem.utilities}
    return utility_terms(superstructure, prices)


def cost_goal(superstructure: Superstructure) -> Goal:
    """The total annual cost."""
    fixed = {unit.place: unit.sizing.fixed for unit in superstructure.candidates}
    return Goal(Linear(running_cost(superstructure).duty, fixed), dict.fromkeys(fixed, 1.0))


def impact_goal(superstructure: Superstructure) -> Goal:
    """The annual impact."""
    superstructure.problem.require_impacts()
    return Goal(utility_terms(superstructure, superstructure.problem.impact_rates()))
