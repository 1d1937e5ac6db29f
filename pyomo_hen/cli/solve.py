"""`pyomo-hen solve`: design a network and prove it."""

import argparse

from pyomo_hen.cli.cluster import add_scheduler_argument, search_options
from pyomo_hen.cli.flex import (
    add_synthesis_arguments,
    flexible_synthesis,
    show_flexibility,
    with_deviations,
)
from pyomo_hen.cli.options import (
    add_problem_arguments,
    add_solver_arguments,
    problem_from,
    problem_source,
)
from pyomo_hen.cli.output import NOT_FOUND, SUCCESS, progress_display
from pyomo_hen.cli.report import add_output_arguments, require_outputs, write_outputs
from pyomo_hen.cli.summary import show_result
from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.result import OBJECTIVES
from pyomo_hen.solvers.enumerate.solver import STRATEGIES, STRUCTURES
from pyomo_hen.solvers.synthesize import METHODS, synthesize


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("solve", help="design the cheapest network and prove it")
    add_problem_arguments(parser)
    add_solver_arguments(parser)
    add_scheduler_argument(parser, "extra annealer chains")
    parser.add_argument("--method", choices=METHODS, default="global", help="default: global")
    parser.add_argument("--objective", choices=OBJECTIVES, default="cost", help="default: cost")
    parser.add_argument("--json", metavar="OUT", help="save the result")
    add_output_arguments(parser)
    add_synthesis_arguments(parser)
    add = parser.add_argument_group("with --method enumerate").add_argument
    add("--structures", choices=STRUCTURES, help="the MILP that proposes them (lower-bound)")
    add("--strategy", choices=STRATEGIES, help="how each structure is optimised (global)")
    parser.set_defaults(run=run)


def _enumerate_options(arguments: argparse.Namespace) -> dict:
    given = {name: vars(arguments)[name] for name in ("structures", "strategy")}
    given = {name: value for name, value in given.items() if value is not None}
    if given and arguments.method != "enumerate":
        raise InputError(f"--{next(iter(given))} needs --method enumerate")
    return given


def run(arguments: argparse.Namespace) -> int:
    problem = with_deviations(problem_from(arguments), arguments)
    require_outputs(arguments, arguments.problem)
    method_options = _enumerate_options(arguments)
    if arguments.scheduler and (arguments.method != "global" or arguments.flexibility is not None):
        raise InputError("--scheduler takes no other --method and no --flexibility; leave it out")
    with (
        search_options(arguments, here=1) as options,
        located(problem_source(arguments)),
        progress_display() as progress,
    ):
        result = flexible_synthesis(problem, arguments, progress) or synthesize(
            problem,
            method=arguments.method,
            objective=arguments.objective,
            progress=progress,
            **options,
            **method_options,
        )
    if arguments.json:
        result.save(arguments.json)
    show_result(result)
    show_flexibility(result.problem, result.studies.get("flexibility", {}))
    write_outputs(result, arguments)
    return SUCCESS if result.network else NOT_FOUND
