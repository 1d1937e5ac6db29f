"""`pyomo-hen rate` and `pyomo-hen retrofit`: a plant as it is, and how to improve it."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from pyomo_hen.cli.checkpoints import Checkpoints
from pyomo_hen.cli.cluster import add_scheduler_argument, search_options
from pyomo_hen.cli.options import (
    add_problem_arguments,
    add_retrofit_arguments,
    add_solver_arguments,
    problem_from,
    problem_source,
)
from pyomo_hen.cli.output import NOT_FOUND, SUCCESS, progress_display, say, show_table
from pyomo_hen.cli.report import add_output_arguments, write_outputs
from pyomo_hen.cli.saving import require_folder, require_outputs, writing
from pyomo_hen.cli.summary import show_splits, show_units
from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.rating import rating
from pyomo_hen.core.result import RETROFIT, Result
from pyomo_hen.io.files import is_stream
from pyomo_hen.report.plant import (
    NO_CHANGE,
    change_rows,
    payback_words,
    plan_rows,
    rating_lines,
    rating_rows,
)
from pyomo_hen.solvers.plant import as_plant, rate, retrofit

_UNFINISHED = "Saved while the search was running."


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("rate", help="work out how an existing plant runs")
    add_problem_arguments(parser)
    parser.add_argument("--json", metavar="OUT", help="save the result")
    add_output_arguments(parser, alternatives=None)
    parser.set_defaults(run=run_rate, save_alternatives=None)

    parser = commands.add_parser("retrofit", help="find the best changes to an existing plant")
    add_problem_arguments(parser)
    add_retrofit_arguments(parser)
    add_solver_arguments(parser)
    add_scheduler_argument(parser, "extra annealer chains")
    parser.add_argument("--json", metavar="OUT", help="save the result, and the best so far")
    add_output_arguments(parser, alternatives="plan with fewer changes")
    parser.set_defaults(run=run_retrofit)


def _plant(arguments: argparse.Namespace) -> Problem:
    for flag, given in (
        ("--stages", arguments.stages is not None),
        ("--shape stages", arguments.shape == "stages"),
        ("--mixing isothermal", arguments.mixing == "isothermal"),
        ("--utilities-at ends", arguments.utilities_at == "ends"),
    ):
        if given:
            raise InputError(
                f"{flag} is for a design in stages, but a plant has paths; leave it out"
            )
    problem = problem_from(arguments)
    require_outputs(arguments, arguments.problem)
    require_folder(arguments.save_alternatives, [*arguments.problem, arguments.json])
    with located(problem_source(arguments)):
        return as_plant(arguments.problem[0], problem)


def run_rate(arguments: argparse.Namespace) -> int:
    plant = _plant(arguments)
    with located(problem_source(arguments)):
        result = rate(plant)
    assert result.network is not None
    with writing() as outputs:
        outputs.write(arguments.json, result.save)
        say(f"{plant.name or 'The plant'}, as it runs today:")
        show_units(result.network)
        show_splits(result.network)
        show_table(*rating_rows(result.network), text_columns=3)
        for line in rating_lines(result):
            say(line)
        if all(utility.price is not None for utility in plant.utilities):
            say(f"Utilities cost {result.network.operating_cost:,.1f} a year.")
        for note in result.notes:
            say(f"note: {note}")
        write_outputs(result, arguments, outputs)
    return SUCCESS


def run_retrofit(arguments: argparse.Namespace) -> int:
    plant, monitors = _plant(arguments), set[Monitor]()
    with (
        search_options(arguments, here=1) as options,
        located(problem_source(arguments)),
        progress_display() as show,
        _checkpoints(plant, arguments.json) as checkpoint,
    ):

        def progress(monitor: Monitor) -> None:
            monitors.add(monitor)
            checkpoint(monitor)
            show(monitor)

        result = retrofit(plant, progress=progress, **options)
    if result.status == "unknown" and any(monitor.interrupted for monitor in monitors):
        raise KeyboardInterrupt  # there is nothing to save
    with writing() as outputs:
        if arguments.json:
            outputs.keep(arguments.json, result.save)
        _show_retrofit(result)
        write_outputs(result, arguments, outputs)
    return SUCCESS if result.network else NOT_FOUND


def _checkpoints(plant: Problem, path: str | None) -> AbstractContextManager[Callable]:
    if not path or is_stream(path):
        return nullcontext(lambda _: None)

    def so_far(monitor: Monitor) -> Result | None:
        result = monitor.so_far(plant, RETROFIT)
        result = replace(result, status="feasible", asked_gap=None, any_shape_bound=None)
        return replace(result, notes=(*result.notes, _UNFINISHED)) if result.network else None

    return Checkpoints(so_far, lambda result: result.save(path))


def _show_retrofit(result: Result) -> None:
    problem, network = result.problem, result.network
    say(
        f"{problem.name or 'Plant'}: {len(problem.streams)} streams, "
        f"{len(problem.existing)} existing units"
    )
    lines = {"status": f"{result.status} ({result.seconds:.2f} s)"}
    if network is not None:
        show_units(network)
        show_splits(network)
        if network.changes:
            show_table(*change_rows(network))
        else:
            say(NO_CHANGE)
        lines |= _figures(result, network)
    if result.lower_bound is not None:
        gap = "" if result.gap is None else f" (gap {result.gap:.4%})"
        lines["lower bound on cost"] = f"{result.lower_bound:,.1f}{gap}"
    for name, value in lines.items():
        say(f"{name:<22}{value}")
    for note in result.notes:
        say(note)
    if result.alternatives:
        say("The best plan found for each number of changes:")
        show_table(*plan_rows(result), text_columns=2)


def _figures(result: Result, network: Network) -> dict[str, str]:
    lines = {"capital": f"{result.capital:,.1f}"}
    loads = {name: f"{load:,.1f} kW" for name, load in network.utility_loads().items()}
    if result.problem.existing:
        today = rating(result.problem).network
        lines["yearly saving"] = f"{result.saving:,.1f} of {today.operating_cost:,.1f} on utilities"
        lines["payback"] = payback_words(result)
        loads = {n: f"{loads[n]} (today {load:,.1f})" for n, load in today.utility_loads().items()}
    lines["total annual cost"] = (
        f"{network.tac:,.1f} (changes {network.capital_cost:,.1f}, "
        f"utilities {network.operating_cost:,.1f})"
    )
    lines["utility loads"] = ", ".join(f"{name} {load}" for name, load in loads.items()) or "none"
    return lines | {"check": str(network.check())}
