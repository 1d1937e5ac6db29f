"""`pyomo-hen pareto` and `pyomo-hen sweep`: studies made of many solves."""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rich.text import Text

from pyomo_hen.cli.cluster import add_scheduler_argument, search_options
from pyomo_hen.cli.options import (
    add_problem_arguments,
    add_solver_arguments,
    problem_from,
    problem_source,
)
from pyomo_hen.cli.output import INTERRUPTED, NOT_FOUND, SUCCESS, console, say, show_table
from pyomo_hen.cli.report import front_result, save_drawing
from pyomo_hen.cli.saving import require_outputs, writing
from pyomo_hen.core.errors import InputError, InputWarning, located
from pyomo_hen.core.result import Result
from pyomo_hen.core.shells import COUNTERCURRENT_BOUND
from pyomo_hen.io.problems import saved_tables
from pyomo_hen.studies.claims import save_report
from pyomo_hen.studies.front import Front
from pyomo_hen.studies.pareto import POINTS, pareto_front
from pyomo_hen.studies.study import CTRL_C, NOT_SAVED, SECONDS_A_POINT, Study
from pyomo_hen.studies.sweep import Sweep, sweep

_PICTURES = (".svg", ".png", ".pdf")
_WIDE_GAP = 0.01


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("pareto", help="trade cost against environmental impact")
    parser.add_argument(
        "--points", type=int, default=POINTS, metavar="N", help=f"networks (default {POINTS})"
    )
    parser.add_argument(
        "--weights",
        type=float,
        nargs=2,
        default=(1.0, 1.0),
        metavar=("COST", "IMPACT"),
        help="of the compromise's scaled deviations (default 1 1)",
    )
    parser.add_argument("--report", metavar="OUT.html", help="report the front and its compromise")
    _add_study_arguments(parser)
    parser.set_defaults(run=run_pareto)

    parser = commands.add_parser("sweep", help="solve at several values of EMAT, stages or a price")
    parser.add_argument(
        "--over", required=True, metavar="WHAT", help="emat, stages, or price:NAME of a utility"
    )
    parser.add_argument("--values", required=True, type=float, nargs="+", metavar="V")
    _add_study_arguments(parser)
    parser.set_defaults(run=run_sweep)


def _add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", metavar="OUT", help="save after each solve; resume if it exists")
    parser.add_argument("--plot", metavar="OUT", help="save the plot as .svg, .png or .pdf")
    add_scheduler_argument(parser, "the solves")
    add_problem_arguments(parser)
    add_solver_arguments(
        parser,
        f"seconds of all the solves added up (default {SECONDS_A_POINT:g} a point); "
        "two workers take about half as long",
    )


def run_pareto(arguments: argparse.Namespace) -> int:
    problem = problem_from(arguments)
    _require_outputs(arguments)
    with located(problem_source(arguments)):
        problem.require_impacts()
        problem.require_costs()
    with _running(arguments, arguments.points) as options:
        front = pareto_front(problem, arguments.points, weights=arguments.weights, **options)
    roles = front.to_dataframe()["role"]
    _show(front, ["point", ""], [[str(k), role] for k, role in enumerate(roles, 1)])
    return _finish(front, arguments)


def run_sweep(arguments: argparse.Namespace) -> int:
    if arguments.over in ("emat", "stages"):
        if getattr(arguments, arguments.over) is not None:
            raise InputError(f"--{arguments.over} is what is swept; give it only in --values")
        if arguments.over == "emat" and 0 <= arguments.values[0] < math.inf:
            arguments.emat = arguments.values[0]  # a table has no EMAT of its own
    problem = problem_from(arguments)
    _require_outputs(arguments)
    with _running(arguments, len(set(arguments.values))) as options:
        study = sweep(problem, arguments.over, arguments.values, **options)
    _show(study, [study.parameter], [[f"{value:.10g}"] for value in study.values])
    return _finish(study, arguments)


def _require_outputs(arguments: argparse.Namespace) -> None:
    resumed = saved_tables(arguments.problem[0], study=True) is not None
    require_outputs(arguments, arguments.problem, continued=resumed)
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"{arguments.plot}: name the plot {', '.join(_PICTURES)}")


@contextmanager
def _running(arguments: argparse.Namespace, size: int) -> Iterator[dict[str, Any]]:
    """The keywords of a study."""
    with (
        search_options(arguments) as options,
        _progress(size) as progress,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", NOT_SAVED, InputWarning)  # `_finish` sees to it
        yield options | {"output": arguments.json, "progress": progress}


@contextmanager
def _progress(size: int) -> Iterator[Callable[[Study], None]]:
    """One live line on a terminal, and in a log one line for each new point."""
    screen, shown = console(stderr=True), 0
    if screen.is_terminal:
        with screen.status(f"0 of {size} points") as status:
            yield lambda study: status.update(Text(f"{len(study.points)} of {size} points"))
        return

    def log(study: Study) -> None:
        nonlocal shown
        if len(study.points) > shown:
            shown = len(study.points)
            screen.print(f"{shown} of {size} points")

    yield log


def _show(study: Study, header: list[str], labels: list[list[str]]) -> None:
    """Print the points, each after its labels."""
    points = study.points
    columns: dict[str, Callable[[Result], str]] = {
        "cost": lambda point: f"{point.tac:,.1f}",
        "impact": lambda point: "" if point.impact is None else _impact(point.impact),
        "gap": lambda point: "" if point.gap is None else f"{point.gap:.2%}",
        "units": lambda point: str(len(point.network.units) if point.network else ""),
    }
    if not any(point.impact for point in points):
        del columns["impact"]
    rows = [
        [*label, point.status, *(form(point) if point.network else "" for form in columns.values())]
        for label, point in zip(labels, points, strict=True)
    ]
    if rows:
        say(f"{study.problem.name or 'Problem'}: {len(rows)} point{'s' * (len(rows) > 1)}")
        show_table([*header, "status", *columns], rows, text_columns=len(header) + 1)
    if any((point.gap or 0.0) > _WIDE_GAP for point in points):
        say("A gap is how much less that point might cost. A longer --time-limit narrows it.")
    if study.problem.shells and any(point.status == "feasible" for point in points):
        say(f"Costs are in shells. {COUNTERCURRENT_BOUND}")
    for note in study.notes:
        if not note.startswith(NOT_SAVED):
            say(note)


def _impact(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e5 else f"{value:,.6g}"


def _save_report(front: Front, path: str) -> None:
    result = front_result(front.to_dict())[0]
    save_report(replace(result, notes=(*result.notes, *front.notes)), path)


def _finish(study: Front | Sweep, arguments: argparse.Namespace) -> int:
    found = any(point.network for point in study.points)
    with writing() as outputs:
        notes = tuple(note for note in study.notes if not note.startswith(NOT_SAVED))
        saved = notes == study.notes or outputs.keep(
            arguments.json, replace(study, notes=notes).save
        )
        if arguments.json and study.points and saved:
            say(f"Saved in {arguments.json}")
        if isinstance(study, Front) and found:
            outputs.write(arguments.report, partial(_save_report, study))
        if found:
            outputs.write(arguments.plot, partial(save_drawing, study.plot))
    if CTRL_C in study.notes:
        return INTERRUPTED
    return SUCCESS if found and study.complete else NOT_FOUND
