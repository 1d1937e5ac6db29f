"""A front of cost against impact, and how finished solves make one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result, relative_gap
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE, TIE
from pyomo_hen.solvers.starts import restated
from pyomo_hen.studies.jobs import Solve
from pyomo_hen.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class Front(Study):
    """Results by rising cost and falling impact. None is dominated by another.

    Attributes:
        problem: The problem, without the caps on impact.
        points: The Results. Each one's `lower_bound` holds for every network with no more impact
            than its own.
        complete: False while solves are still to do.
        notes: Sentences for the user.
        compromise: The index of the goal method's point, or None.
    """

    _NAME = "pareto"
    compromise: int | None = None

    def _labels(self) -> dict[str, Sequence]:
        roles: list[list[str]] = [[] for _ in self.points]
        done = {solve.kind for solve in self._solves if solve.result.network}
        for index, role, known in (
            (0, "least cost", "cost" in done),
            (-1, "least impact", "cleanest" in done),
            (self.compromise or 0, "compromise", self.compromise is not None),
        ):
            if known:
                roles[index].append(role)
        return {"role": [", ".join(names) for names in roles]}

    def _own_keys(self) -> dict[str, Any]:
        return {"compromise": self.compromise}

    def plot(self) -> "Figure":
        """Cost against impact, with the ends and the compromise marked."""
        from pyomo_hen.report.plots import plot_front

        points = [{"tac": p.tac, "impact": p.impact, "gap": p.gap} for p in self.points]
        return plot_front({"points": points, "compromise": self.compromise})


class Objectives(NamedTuple):
    cost: float
    impact: float


def objectives(result: Result) -> Objectives:
    """Those of a result that has a network."""
    return Objectives(result.tac or 0.0, result.impact or 0.0)


def cap_of(result: Result) -> float:
    cap = result.problem.design.max_impact
    return math.inf if cap is None else cap


def efficient(solves: Sequence[Solve]) -> list[Result]:
    """The results that no other dominates or repeats, by rising impact."""
    kept: list[Result] = []
    # The search for the least impact pays no heed to cost, so its network is no point.
    found = [solve.result for solve in solves if solve.kind != "impact" and solve.result.network]
    for result in sorted(found, key=lambda result: objectives(result)[::-1]):
        cost, impact = objectives(result)
        if kept and relative_gap(objectives(kept[-1]).cost, cost) <= TIE:
            continue
        if kept and impact <= objectives(kept[-1]).impact * (1 + RELATIVE_TOLERANCE):
            kept.pop()
        kept.append(result)
    return kept


def points_of(solves: Sequence[Solve], problem: Problem, gap: float) -> list[Result]:
    """The front by rising cost, each point with the best bound that any solve gives it."""
    costed = [solve for solve in solves if solve.kind != "impact" and solve.result.network]
    points: list[Result] = []
    for result in reversed(efficient(solves)):
        cap = cap_of(result)
        if not points and any(solve.kind == "cost" for solve in costed):
            variant, cap = problem, cap_of(Result(problem, "unknown"))
        else:
            caps = (cap_of(solve.result) for solve in costed)
            cap = min([cap, *(other for other in caps if other >= objectives(result).impact)])
            variant = problem.replace(max_impact=cap)
        if cap > cap_of(result):  # that bound was proved under the tighter cap
            result = replace(result, any_shape_bound=None)
        assert result.network is not None
        network = replace(result.network, problem=variant)
        points.append(restated(result, network, (_bound(solve, cap) for solve in costed), gap))
    return points


def _bound(solve: Solve, cap: float) -> float | None:
    """What a solve proves of the cost of networks under a cap."""
    bound, own = solve.result.lower_bound, cap_of(solve.result)
    if solve.kind == "goal" and bound and math.isfinite(cap):
        return bound + solve.value * (own - cap)  # the charged cost is bounded at every impact
    return bound if own >= cap else None


def spans(points: Sequence[Result]) -> Objectives:
    """How far apart the two ends are, in cost and in impact."""
    costs, impacts = zip(*map(objectives, points), strict=True)
    return Objectives(max(costs) - min(costs), max(impacts) - min(impacts))


def compromise_of(points: Sequence[Result], weights: Sequence[float]) -> int:
    """The point of the least weighted sum of deviations, each scaled by its span.

    Neither objective can be under its target, so the targets drop out of the comparison.
    """
    scales = [weight / (span or 1.0) for weight, span in zip(weights, spans(points), strict=True)]
    scores = [scales[0] * cost + scales[1] * impact for cost, impact in map(objectives, points)]
    return scores.index(min(scores))
