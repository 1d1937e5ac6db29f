"""`pyomo-hen solve`: design a network and prove it."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from pyomo_hen.cli.checkpoints import Checkpoints
from pyomo_hen.cli.cluster import add_scheduler_argument, search_options
from pyomo_hen.cli.continuation import Continuation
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
from pyomo_hen.cli.output import NOT_FOUND, SUCCESS, progress_display, say
from pyomo_hen.cli.report import add_output_arguments, write_outputs
from pyomo_hen.cli.saving import require_folder, require_outputs, spare_copy, writing
from pyomo_hen.cli.summary import show_result
from pyomo_hen.core.errors import InputError, located, whole_number
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import OBJECTIVES, Result
from pyomo_hen.core.support import require_new_design
from pyomo_hen.io.files import is_stream
from pyomo_hen.io.problems import saved_tables
from pyomo_hen.solvers.enumerate.solver import STRATEGIES, STRUCTURES
from pyomo_hen.solvers.starts import restated
from pyomo_hen.solvers.synthesize import MAX_ALTERNATIVES, METHODS, synthesize

_UNFINISHED = "Saved while the search was running; solve this file to go on."


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("solve", help="design the cheapest network and prove it")
    add_problem_arguments(parser)
    add_solver_arguments(parser)
    add_scheduler_argument(parser, "extra annealer chains")
    parser.add_argument("--method", choices=METHODS, default="global", help="default: global")
    parser.add_argument("--objective", choices=OBJECTIVES, default="cost", help="default: cost")
    parser.add_argument("--json", metavar="OUT", help="save the result, and the best so far")
    parser.add_argument(
        "--alternatives",
        type=int,
        metavar="N",
        help="keep the N best that differ in their matches, and simpler ones too",
    )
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
    with located(problem_source(arguments)):
        require_new_design("solve", problem)
    saved = saved_tables(arguments.problem[0])
    require_outputs(arguments, arguments.problem, continued=saved is not None)
    method_options = _enumerate_options(arguments)
    if arguments.scheduler and (arguments.method != "global" or arguments.flexibility is not None):
        raise InputError("--scheduler takes no other --method and no --flexibility; leave it out")
    if arguments.alternatives is not None:
        if arguments.flexibility is not None:
            raise InputError("--flexibility keeps no --alternatives; leave out one of them")
        count = whole_number(arguments.alternatives, "--alternatives", 1, MAX_ALTERNATIVES)
        method_options["alternatives"] = count
    elif arguments.save_alternatives and not (saved and saved.get("alternatives")):
        raise InputError("--save-alternatives needs --alternatives N")
    require_folder(arguments.save_alternatives, [*arguments.problem, arguments.json])
    with located(problem_source(arguments)):
        continuation = Continuation(saved, problem, arguments)
    if continuation.takes_starts:
        method_options["start"] = continuation.starts
    monitors: set[Monitor] = set()
    with (
        search_options(arguments, here=1) as options,
        located(problem_source(arguments)),
        progress_display() as show,
        _checkpoints(problem, arguments, continuation) as checkpoint,
    ):

        def progress(monitor: Monitor) -> None:
            if monitor not in monitors:
                monitors.add(monitor)
                continuation.offer(monitor)
            checkpoint(monitor)
            show(monitor)

        result = flexible_synthesis(problem, arguments, progress) or synthesize(
            problem,
            method=arguments.method,
            objective=arguments.objective,
            progress=progress,
            **options,
            **method_options,
        )
    result = continuation.best(result)
    if result.status == "unknown" and any(monitor.interrupted for monitor in monitors):
        raise KeyboardInterrupt  # there is nothing to save
    with writing() as outputs:
        if arguments.json and continuation.may_save(result):
            if continuation.is_behind(result) and (spare := spare_copy(arguments.json)):
                say(f"note: {arguments.json} held a better network, which is kept in {spare}")
            outputs.keep(arguments.json, result.save)
        elif arguments.json and (wider := continuation.with_new_alternatives(result)):
            say(f"note: {arguments.json} keeps its network and its bound, and gains alternatives")
            outputs.keep(arguments.json, wider.save)
        elif arguments.json:
            say(f"note: this run did not improve on {arguments.json}, which is left as it is")
        show_result(result)
        show_flexibility(result.problem, result.studies.get("flexibility", {}))
        write_outputs(result, arguments, outputs)
    return SUCCESS if result.network else NOT_FOUND


def _checkpoints(
    problem: Problem, arguments: argparse.Namespace, continuation: Continuation
) -> AbstractContextManager[Callable[[Monitor], None]]:
    if not arguments.json or is_stream(arguments.json):
        return nullcontext(lambda _: None)

    def so_far(monitor: Monitor) -> Result | None:
        result = monitor.so_far(problem, arguments.method, arguments.objective)
        if arguments.method != "global":  # its bound has had no second look yet
            result = replace(result, lower_bound=None, history=())
        if arguments.flexibility is not None:
            notes = (*result.notes, "The bound is for networks with the flexibility asked for.")
            studies = {"flexibility": {"target": arguments.flexibility}}
            result = replace(result, notes=notes, studies=studies)
        result = continuation.best(result)
        if result.network is None:
            return None
        result = restated(result, result.network, [result.lower_bound], gap=0.0)
        return replace(
            result, status="feasible", asked_gap=None, notes=(*result.notes, _UNFINISHED)
        )

    def save(result: Result) -> None:
        if continuation.may_save(result) and not continuation.is_behind(result):
            result.save(arguments.json)

    return Checkpoints(so_far, save)
