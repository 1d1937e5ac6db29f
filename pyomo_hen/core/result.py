"""What a solve returns."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo_hen.core.adapters import adapters
from pyomo_hen.core.changes import Modification
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.marginal import marginal_costs
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.rating import rating

if TYPE_CHECKING:
    import pandas as pd

STATUSES = ("optimal", "feasible", "infeasible", "unknown")
RATE, RETROFIT = "rate", "retrofit"  # methods
OBJECTIVES = ("cost", "impact")
LOG_COLUMNS = ("seconds", "nodes", "upper_bound", "lower_bound", "event")
OWN_OBJECTIVE = "The status and the log are of the model's own objective, as minimised."
OWN_CONSTRAINTS = "The bound holds with the model's own constraints, not without them."
ANY_SHAPE_CONDITION = "as long as each unit joins a hot side to a cold one, and not two utilities"
_NO_SAVING = 1e-7
# How the notes of 0.1.0 start where it left that unsaid.
_OWN_MODEL = OWN_OBJECTIVE, OWN_CONSTRAINTS, "Solved by SCIP", "The engine's proof holds"


def any_shape_claim(least_cost: float) -> str:
    """What a bound for networks of any shape says, with the condition that it rests on."""
    claim = "can meet this problem"
    if math.isfinite(least_cost):
        claim = f"costs less than {math.floor(least_cost * 10) / 10:,.1f} a year"
    return f"No network of any shape {claim}, {ANY_SHAPE_CONDITION}."


def is_of_users_model(result: "Result") -> bool:
    """Its status and bound are for a Pyomo model that has more in it than the result's problem."""
    return any(note.startswith(_OWN_MODEL) for note in result.notes)


def value_of(network: Network | None, objective: str) -> float:
    if network is None:
        return math.inf
    return network.tac if objective == "cost" else network.impact or 0.0


def relative_gap(upper: float, lower: float) -> float:
    """How far `lower` is under `upper`, as a share of `upper`."""
    if not (math.isfinite(upper) and math.isfinite(lower)):
        return math.inf
    return max(upper - lower, 0.0) / max(abs(upper), 1e-9)


def raised(cost: float, share: float) -> float:
    """`cost`, plus a `share` of its size. With credits it may be negative."""
    return cost * (1 + (share if cost > 0 else -share))


@dataclass(frozen=True)
class Result:
    """The best network found, and how far from the best possible it can be.

    Attributes:
        problem: The problem, with the number of stages that was used.
        status: "optimal", "feasible", "infeasible" or "unknown".
        network: The best network; None if none was found.
        lower_bound: A bound on the `objective` over the problem's superstructure, or with the
            shape "any", over all networks.
        seconds: The time of the solve, without start-up or compiling.
        method: The method that solved it.
        objective: "cost" or "impact".
        nodes: The nodes or iterations that the method took.
        any_shape_bound: A bound on the cost of networks of every structure in which each unit
            joins a hot side to a cold one, and not two utilities.
        notes: Sentences for the user.
        history: The rows of `log`.
        studies: The JSON of studies made on the network, such as "flexibility".
        asked_gap: The gap that "optimal" stands for.
        alternatives: Further checked networks to choose from, where they were asked for: those
            with other matches, with fewer units and with no splits, the best first. For a retrofit,
            they are the best plans with fewer changes.
    """

    problem: Problem
    status: str
    network: Network | None = None
    lower_bound: float | None = None
    seconds: float = 0.0
    method: str = ""
    objective: str = "cost"
    nodes: int = 0
    any_shape_bound: float | None = None
    notes: tuple[str, ...] = ()
    history: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)
    studies: Mapping[str, Any] = field(default_factory=dict, repr=False)
    asked_gap: float | None = None
    alternatives: tuple[Network, ...] = field(default=(), repr=False)

    @property
    def tac(self) -> float | None:
        """The network's total annual cost."""
        return None if self.network is None else self.network.tac

    @property
    def impact(self) -> float | None:
        """The network's annual impact."""
        return None if self.network is None else self.network.impact

    @property
    def changes(self) -> tuple[Modification, ...]:
        """A retrofit's changes, as in `Network.changes`."""
        return () if self.network is None else self.network.changes

    @property
    def capital(self) -> float | None:
        """What a retrofit's changes cost to make; None for a new design."""
        if self.network is None or not self.network.problem.is_plant:
            return None
        return float(sum(change.cost for change in self.changes))

    @property
    def saving(self) -> float | None:
        """What a retrofit saves on utilities each year, before its capital is counted."""
        if self.network is None or not self.network.problem.existing:
            return None
        today = rating(self.network.problem).network.operating_cost
        saving = today - self.network.operating_cost
        return saving if abs(saving) > _NO_SAVING * abs(today) else 0.0

    @property
    def payback(self) -> float | None:
        """The years in which the `saving` repays the `capital`; None if it never does."""
        saving = self.saving
        return (self.capital or 0.0) / saving if saving and saving > 0 else None

    @property
    def gap(self) -> float | None:
        """(objective - lower bound) / objective; None without both."""
        value = self.impact if self.objective == "impact" else self.tac
        if value is None or self.lower_bound is None:
            return None
        return relative_gap(value, self.lower_bound)

    @property
    def log(self) -> "pd.DataFrame":
        """The bounds over time, one row an event or iteration."""
        import pandas as pd

        columns = dict.fromkeys([*LOG_COLUMNS, *(key for row in self.history for key in row)])
        return pd.DataFrame(list(self.history), columns=list(columns))

    def marginal_costs(self, period: int | str | None = None) -> "pd.DataFrame":
        """What a small change to each stream's supply, target and FCp adds to the annual cost.

        The units stay, and their duties, splits and areas are optimised anew. So the network must
        be at a local minimum of its cost, and any other is an InputError.

        Args:
            period: The one period that changes, by name or position. By default all do, equally.

        Returns:
            A row for each (stream, quantity): "supply", "target" and "fcp", or for a phase change
            "temperature" and "duty". `rise` and `fall` are the cost added by one `per` in that
            direction: negative for a saving, and infinite if these units cannot take the change.
        """
        if self.problem is None:
            raise InputError(
                "marginal_costs needs one network, and this model has several or none; for a "
                "Block's network n, use Result(n.problem, 'feasible', n).marginal_costs()"
            )
        if self.network is None:
            raise InputError(f"marginal_costs needs a network, but this result is {self.status}")
        if self.objective != "cost":
            raise InputError(
                "marginal_costs needs a network of least cost, but this one is of least impact; "
                "solve for cost, with 'max_impact' as a cap"
            )
        return marginal_costs(self.network, period)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result, with its whole problem, as JSON at `path`."""
        adapters.save_result(self, path)
