"""The cheapest network at each of several values of EMAT, the stages or a price."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pyomo_hen.core.credits import bought_for_credit
from pyomo_hen.core.errors import InputError, choice, number
from pyomo_hen.core.monitor import Options
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result
from pyomo_hen.studies.jobs import Job, neighbours, with_best_of
from pyomo_hen.studies.study import MAX_POINTS, Plan, Study, carry_out, study_options, study_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRICE = "price:"


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Study):
    """The cheapest network at each of several values of one parameter.

    Attributes:
        problem: The problem that was varied.
        points: A Result for each of the `values`.
        complete: False while solves are still to do.
        notes: Sentences for the user.
        parameter: "emat", "stages" or "price:NAME".
        values: Those that are solved, rising.
    """

    _NAME = "sweep"
    parameter: str
    values: tuple[float, ...]

    def _labels(self) -> dict[str, Sequence]:
        return {self.parameter: self.values}

    def _own_keys(self) -> dict[str, Any]:
        return {"parameter": self.parameter, "values": list(self.values)}

    def plot(self) -> "Figure":
        """The cost and its lower bound against the parameter."""
        from pyomo_hen.report.plots import plot_sweep

        price = f"Price of {self.parameter.removeprefix(_PRICE)}, per kW-year"
        label = {"emat": "EMAT, K", "stages": "Stages"}.get(self.parameter, price)
        costs, bounds = ([getattr(p, n) for p in self.points] for n in ("tac", "lower_bound"))
        return plot_sweep(label, self.values, costs, bounds)


def sweep(
    problem: Problem | str | os.PathLike,
    parameter: str,
    values: Iterable[float],
    *,
    time_limit: float | None = None,
    gap: float = Options.gap,
    seed: int = Options.seed,
    workers: int | None = None,
    executor: Executor | None = None,
    output: str | os.PathLike | None = None,
    progress: Callable[[Sweep], None] | None = None,
    **settings: Any,
) -> Sweep:
    """Solve a problem at each of several values of one parameter.

    Args:
        problem: A Problem, a file or a bundled case's name.
        parameter: "emat", "stages" or "price:NAME", the price of a utility. A match that has its
            own EMAT keeps it, and a side its own dT contribution.
        values: The values to solve at.
        time_limit: The seconds of search of all the solves together; 6 a value by default.
        gap: The relative gap at which a solve ends.
        seed: The seed of every solve.
        workers: How many solves run at once; by default, the cores.
        executor: Runs the solves in place of local processes, as a Dask client does.
        output: A JSON file that is saved after each solve, and resumed if it exists.
        progress: Called after each solve, with the sweep so far.
        **settings: Replace the problem's own, as `mixing="no-splits"` does.
    """
    problem = study_problem("sweep", problem, settings)
    prices = [_PRICE + utility.name for utility in problem.utilities]
    choice(parameter, "parameter", ["emat", "stages", *prices])
    if parameter == "stages" and problem.design.shape == "any":
        raise InputError(
            "a design of any shape has no stages to sweep; set the shape to 'stages' "
            "(--shape stages), or sweep another parameter"
        )
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"'values' must be a list of numbers, not {values!r}")
    levels = sorted({number(value, parameter) for value in values})
    if not 1 <= len(levels) <= MAX_POINTS:
        raise InputError(f"a sweep takes 1 to {MAX_POINTS} values, not {len(levels)}")
    for level in levels:
        _variant(problem, parameter, level).require_costs()
    levels = [int(level) for level in levels] if parameter == "stages" else levels
    if parameter == "emat" and all(s.dt_contribution is not None for s in problem.sides.values()):
        raise InputError(
            "every stream and utility has its own 'dt_contribution', so 'emat' changes nothing; "
            "leave those out, or sweep another parameter"
        )
    if parameter == "emat":  # its own value plays no part, and must not bar a resume
        problem = problem.replace(emat=levels[0])
    options = study_options(len(levels), time_limit, gap, seed, workers)
    plan = _SweepPlan(problem, len(levels), options, {"parameter": parameter, "values": levels})
    return carry_out(plan, executor, output, progress)


def _variant(problem: Problem, parameter: str, value: float) -> Problem:
    if not parameter.startswith(_PRICE):
        return problem.replace(**{parameter: value})
    name = parameter.removeprefix(_PRICE)
    return problem.replace(
        utilities=[replace(u, price=value) if u.name == name else u for u in problem.utilities]
    )


class _SweepPlan(Plan[Sweep]):
    name = "sweep"

    def next_job(self, running: Sequence[Job]) -> Job | None:
        parameter = self.settings["parameter"]
        taken = {solve.value for solve in self.solves} | {job.value for job in running}
        waiting = [value for value in self.settings["values"] if value not in taken]
        if not waiting:
            return None
        # The tightest problem first: its network suits all the others.
        value = waiting[-1 if parameter == "emat" else 0]
        networks = {s.value: s.result.network for s in self.solves if s.result.network}
        problem = _variant(self.problem, parameter, value)
        seconds = self.seconds(running, len(waiting))
        return self.job("value", value, problem, seconds, neighbours(networks, value))

    def study(self, complete: bool) -> Sweep:
        results = {solve.value: solve.result for solve in self.solves}
        values = [value for value in self.settings["values"] if value in results]
        points = [results[value] for value in values]
        # Pass networks up and down, so that none is dearer than a neighbour's would be there.
        steps = [(k, k - 1) for k in range(1, len(points))]
        for here, other in [*steps, *(step[::-1] for step in reversed(steps))]:
            if (network := points[other].network) is not None:
                points[here] = with_best_of(points[here], [network], self.options.gap)
        return Sweep(
            problem=self.problem,
            points=tuple(points),
            parameter=self.settings["parameter"],
            values=tuple(values),
            complete=complete,
            notes=tuple(
                f"At {self.settings['parameter']} {value:g}: {remark}"
                for value, point in zip(values, points, strict=True)
                if (remark := _remark(point))
            ),
            _settings=self.settings,
            _solves=tuple(self.solves),
        )


def _remark(point: Result) -> str:
    if point.network is None:
        return " ".join(point.notes) or "No network was found in time."
    return " ".join(bought_for_credit(point.network))
