"""What fronts and sweeps share: a budget of time, a file to resume from, and the loop."""

import json
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from pyomo_hen.core.credits import with_credit_notes
from pyomo_hen.core.errors import InputError, InputWarning, choice, located, number, printable
from pyomo_hen.core.monitor import Monitor, Options, deferring_interrupt
from pyomo_hen.core.network import Network, stated_problem
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.records import store
from pyomo_hen.core.result import Result
from pyomo_hen.core.support import require_support
from pyomo_hen.io.files import is_stream, read_json, require_writable, write_json
from pyomo_hen.io.problems import load
from pyomo_hen.io.results import result_from_dict, result_to_dict
from pyomo_hen.io.schema import (
    FORMAT,
    needs_format_2,
    problem_to_dict,
    require_known_format,
    rows,
    table,
)
from pyomo_hen.studies.jobs import KINDS, Job, Solve
from pyomo_hen.studies.parallel import Pool, WorkersLost

if TYPE_CHECKING:
    import pandas as pd

SECONDS_A_POINT = 6.0
MAX_POINTS = 200
CTRL_C = "Stopped by Ctrl-C; these are the finished points."
NOT_SAVED = "The study is not saved: "
# A solve gets from this little to this much of an even share of the time.
_LEAST_SHARE, _MOST_SHARE = 0.1, 2.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Study:
    """Results of one problem's variants.

    Attributes:
        problem: The problem that was varied.
        points: A Result for each variant.
        complete: False while solves are still to do.
        notes: Sentences for the user.
    """

    _NAME: ClassVar[str]
    problem: Problem
    points: tuple[Result, ...]
    complete: bool
    notes: tuple[str, ...] = ()
    _settings: dict[str, Any] = field(default_factory=dict)
    _solves: tuple[Solve, ...] = ()

    def __post_init__(self) -> None:
        # A point may have another solve's network, of which its own notes say nothing.
        noted = (
            replace(p, notes=with_credit_notes(p.notes, p.network)) if p.network else p
            for p in self.points
        )
        store(self, points=tuple(noted))

    def _labels(self) -> dict[str, Sequence]:
        """The columns that tell the points apart."""
        raise NotImplementedError

    def _own_keys(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_dataframe(self) -> "pd.DataFrame":
        """One row a point, with its Network in the column `network`."""
        import pandas as pd

        networks = [point.network for point in self.points]
        totals = ("tac", "impact", "lower_bound", "gap")
        loads = [network.utility_loads() if network else {} for network in networks]
        columns = {
            **self._labels(),
            **{n: pd.Series([getattr(p, n) for p in self.points], dtype=float) for n in totals},
            "status": [point.status for point in self.points],
            "units": [network and len(network.units) for network in networks],
            "area": [network and network.area for network in networks],
            **{f"{u.name} kW": [q.get(u.name) for q in loads] for u in self.problem.utilities},
            "network": pd.Series(networks, dtype=object),
        }
        return pd.DataFrame(columns)

    def to_dict(self) -> dict[str, Any]:
        """The tables of the JSON file."""
        problems = self.problem, *(point.problem for point in self.points)
        return {
            "format": 2 if any(map(needs_format_2, problems)) else FORMAT,
            "study": self._NAME,
            "complete": self.complete,
            **self._own_keys(),
            "settings": self._settings,
            "notes": list(self.notes),
            "problem": problem_to_dict(self.problem),
            "points": [result_to_dict(point) for point in self.points],
            "solves": [s._asdict() | {"result": result_to_dict(s.result)} for s in self._solves],
        }

    def save(self, path: str | os.PathLike) -> None:
        """Write the study as JSON at `path`, from which it can also be resumed."""
        write_json(path, self.to_dict())

    def __repr__(self) -> str:
        points = self.to_dataframe().drop(columns="network").to_string()
        return printable("\n".join([points, *self.notes]))


S = TypeVar("S", bound=Study)


class Plan(Generic[S]):
    """Chooses a study's next solve from those that are finished."""

    name: ClassVar[str]

    def __init__(
        self, problem: Problem, size: int, options: Options, settings: dict[str, Any]
    ) -> None:
        """`size` is the number of points. A file with other `settings` cannot be resumed."""
        self.problem = stated_problem(problem)
        self.size, self.options = size, options
        self.settings: dict[str, Any] = settings | {"gap": options.gap, "seed": options.seed}
        self.solves: list[Solve] = []

    def next_job(self, running: Sequence[Job]) -> Job | None:
        """A job that can start now. With none running, None means that the study is complete."""
        raise NotImplementedError

    def study(self, complete: bool) -> S:
        raise NotImplementedError

    @property
    def spent(self) -> float:
        return sum(solve.result.seconds for solve in self.solves)

    def seconds(self, running: Sequence[Job], parts: float) -> float:
        """One of so many parts of the time that is left."""
        even = self.options.time_limit / self.size
        left = self.options.time_limit - self.spent - sum(min(j.seconds, 1e15) for j in running)
        return min(max(left / parts, _LEAST_SHARE * even), _MOST_SHARE * even)

    def job(
        self, kind: str, value: float, problem: Problem, seconds: float, starts: Sequence[Network]
    ) -> Job:
        options = self.options
        return Job(kind, value, problem, seconds, options.gap, options.seed, tuple(starts))


def study_problem(
    study: str, given: Problem | str | os.PathLike, settings: dict[str, Any]
) -> Problem:
    problem = given.replace(**settings) if isinstance(given, Problem) else load(given, **settings)
    require_support(study, problem)
    return problem


def study_options(
    size: int, time_limit: float | None, gap: float, seed: int, workers: int | None
) -> Options:
    return Options(SECONDS_A_POINT * size if time_limit is None else time_limit, gap, seed, workers)


def carry_out(
    plan: Plan[S],
    executor: Any,
    output: str | os.PathLike | None,
    progress: Callable[[S], None] | None,
) -> S:
    """Do the plan's solves, saving after each. Ctrl-C or lost workers leave it incomplete.

    A save that fails stops nothing. If the last one does, a note and a warning say so.
    """
    if progress is not None and not callable(progress):
        raise InputError(f"'progress' must be a function of the study so far, not {progress!r}")
    if output is not None:
        require_writable(output)
        plan.solves = _saved_solves(output, plan)
    journal = output is not None and not is_stream(output)
    resumed, complete = len(plan.solves), False
    remarks = []
    clock = Monitor(plan.options)
    with closing(Pool(plan.options.workers, executor, plan.size)) as pool:
        try:
            with clock.catching_interrupt():
                while not (complete or clock.interrupted):
                    while len(pool.running) < pool.size and (job := plan.next_job(pool.running)):
                        pool.submit(job)
                    complete = not pool.running
                    for solve in pool.finished():
                        plan.solves.append(solve)
                        so_far = plan.study(False)
                        if output is not None and journal:
                            with suppress(InputError):
                                so_far.save(output)
                        if progress is not None:
                            progress(so_far)
        except WorkersLost as error:
            remarks.append(f"Stopped, as the workers were lost: {error}")
    study = plan.study(complete)
    if output is not None and plan.solves:
        try:
            with suppress(KeyboardInterrupt), deferring_interrupt():
                study.save(output)
        except InputError as error:
            remarks.append(f"{NOT_SAVED}{error}")
            warnings.warn(InputWarning(remarks[-1]), stacklevel=3)
            journal = False
    if clock.interrupted and not complete:
        remarks.append(CTRL_C)
    if not complete and journal and plan.solves:
        remarks.append(f"Run the same study again to go on from {output}.")
    if resumed == len(plan.solves) and complete:
        remarks.append(f"{output} held the finished study; delete it to solve afresh.")
    elif resumed:
        remarks.insert(0, f"Resumed from {output}, which held {resumed} of the solves.")
    return replace(study, notes=(*study.notes, *remarks))


def _saved_solves(path: str | os.PathLike, plan: Plan) -> list[Solve]:
    """The solves in an earlier run's file. Any other file is refused, and left as it is."""
    if not Path(path).is_file() or Path(path).stat().st_size == 0:
        return []
    try:
        data = table(read_json(path))
        require_known_format(data)
        if data.get("study") != plan.name:
            raise InputError(f"it holds no {plan.name} study to resume")
        for key, what, ours in (
            ("problem", "another problem", problem_to_dict(plan.problem)),
            ("settings", "other settings", plan.settings),
        ):
            if differences := _differences(table(data.get(key)), json.loads(json.dumps(ours))):
                raise InputError(f"it was made for {what} ({', '.join(differences)})")
        return [_solve(row, position) for position, row in enumerate(rows(data, "solves"), 1)]
    except InputError as error:
        raise InputError(
            f"{path}: {error}. It was left as it is: name another output file, or delete this one"
        ) from None


def _differences(theirs: dict, ours: dict) -> list[str]:
    found = []
    for key in sorted((theirs.keys() | ours.keys()) - {"name", "source"}):
        there, here = theirs.get(key), ours.get(key)
        if isinstance(there, dict) and isinstance(here, dict):
            found += _differences(there, here)
        elif there != here:
            brief = len(f"{there}{here}") < 60
            found.append(f"{key} is {there} there and {here} here" if brief else f"other {key}")
    return found


def _solve(row: Any, position: int) -> Solve:
    with located(f"solve {position}"):
        row = table(row, Solve._fields, Solve._fields)
        result = result_from_dict(row["result"])
        if result.network is not None and not (check := result.network.check()):
            raise InputError(f"its network fails the check: {check.violations[0]}")
        return Solve(choice(row["kind"], "kind", KINDS), number(row["value"], "value"), result)
