"""`pyomo-hen flex`: the flexibility index of a network. Also the flags of flexible synthesis."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pyomo_hen.cli.options import solver_options
from pyomo_hen.cli.output import SUCCESS, say, show_table
from pyomo_hen.cli.saving import require_outputs, writing
from pyomo_hen.core.errors import InputError, located, number
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.periods import Deviation
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import Result
from pyomo_hen.core.support import require_support
from pyomo_hen.io.files import read_json, write_atomically, write_json
from pyomo_hen.io.results import load_network
from pyomo_hen.io.schema import FORMAT
from pyomo_hen.report.page import result_report
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.flexibility.index import flexibility_index
from pyomo_hen.studies.flexibility.synthesis import STRATEGIES, synthesize_flexible

_COLUMNS = (("units", "d"), ("tac", ",.1f"), ("flexibility_index", ".4f"))
_KINDS = {
    "structural": "structural: areas are ignored",
    "installed areas": "with the installed areas and bypasses",
}


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("flex", help="how far flows and temperatures may move")
    parser.add_argument("result", metavar="RESULT.json")
    parser.add_argument(
        "--ignore-areas", action="store_true", help="the structural index, as if areas were free"
    )
    _add_deviation_arguments(parser)
    parser.add_argument(
        "--time-limit",
        type=float,
        default=Options.time_limit,
        metavar="S",
        help="seconds (default 60)",
    )
    parser.add_argument("--json", metavar="OUT", help="save the index")
    parser.add_argument("--report", metavar="OUT.html", help="save a report with the index")
    parser.set_defaults(run=run)


def add_synthesis_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("flexible synthesis").add_argument
    add("--flexibility", type=float, metavar="F", help="least flexibility index; 1 is the range")
    add(
        "--flexibility-strategy",
        choices=STRATEGIES,
        help="add failing points as periods (default), or cut off failing structures",
    )
    _add_deviation_arguments(parser)


def _add_deviation_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("deviations, which replace the problem's").add_argument
    add(
        "--vary",
        nargs=4,
        action="append",
        metavar=("STREAM", "FIELD", "DOWN", "UP"),
        help="as in: --vary H1 supply -10 10. FIELD is supply, target, fcp or duty",
    )
    add("--vary-supplies", type=float, metavar="K", help="every supply temperature, either way")
    add("--vary-flows", type=float, metavar="PERCENT", help="every flow, either way")


def with_deviations(problem: Problem, arguments: argparse.Namespace) -> Problem:
    """The problem with the deviations of the flags, if there are any."""
    ranges: dict[tuple[str, str], tuple[float, float]] = {}
    for stream in problem.streams:
        if arguments.vary_supplies is not None:
            if problem.segmented:
                require_support("flexibility_index", problem)
            kelvin = number(arguments.vary_supplies, "--vary-supplies", above=0)
            ranges[stream.name, "supply"] = -kelvin, kelvin
        if arguments.vary_flows is not None:
            require_support("flexibility_index", problem)
            field = "duty" if stream.changes_phase else "fcp"
            size = number(arguments.vary_flows, "--vary-flows", above=0) * getattr(stream, field)
            ranges[stream.name, field] = -size / 100, size / 100
    for name, field, down, up in arguments.vary or ():
        try:
            ranges[name, field] = float(down), float(up)
        except ValueError:
            raise InputError(
                f"--vary {name} {field}: give two numbers, such as -10 10, not {down} {up}"
            ) from None
    if not ranges:
        return problem
    return problem.replace(uncertainty=[Deviation(*key, *ends) for key, ends in ranges.items()])


def flexible_synthesis(
    problem: Problem, arguments: argparse.Namespace, progress: Callable[[Monitor], None]
) -> Result | None:
    """The result of `solve --flexibility`; None if that was not asked for."""
    if arguments.flexibility is None:
        if arguments.flexibility_strategy:
            raise InputError("--flexibility-strategy goes with --flexibility; add --flexibility 1")
        return None
    if (arguments.method, arguments.objective) != ("global", "cost"):
        raise InputError("--flexibility takes no other --method or --objective; leave them out")
    return synthesize_flexible(
        problem,
        arguments.flexibility,
        strategy=arguments.flexibility_strategy or STRATEGIES[0],
        progress=progress,
        **solver_options(arguments),
    )


def run(arguments: argparse.Namespace) -> int:
    network = load_network(arguments.result, costed=False)
    require_outputs(arguments, [arguments.result])
    with located(arguments.result):
        checked = check_result(read_json(arguments.result)) if arguments.report else None
        network = replace(network, problem=with_deviations(network.problem, arguments))
        study = flexibility_index(
            network, ignore_areas=arguments.ignore_areas, time_limit=arguments.time_limit
        ).to_dict()
    with writing() as outputs:
        if arguments.json:
            outputs.keep(arguments.json, lambda path: write_json(path, {"format": FORMAT, **study}))
        show_flexibility(network.problem, study)
        if checked:
            result, check = checked
            studies = {**result.studies, "flexibility": study}
            result = replace(result, problem=network.problem, network=network, studies=studies)
            page = result_report(result, check.violations, new_index=True)
            outputs.write(arguments.report, lambda path: write_atomically(path, page))
    return SUCCESS


def show_flexibility(problem: Problem, study: Mapping[str, Any]) -> None:
    """Print an index, after the rounds of synthesis that led to it."""
    if study.get("rounds"):
        rows = [
            [
                f"{row['round']}. {row['action']}",
                *("" if row[key] is None else format(row[key], form) for key, form in _COLUMNS),
            ]
            for row in study["rounds"]
        ]
        show_table(["round", "units", "cost", f"index ({study['rounds'][0]['kind']})"], rows)
    if "flexibility_index" not in study:
        return
    index, upper = study["flexibility_index"], study["upper_bound"]
    if study["proved"]:
        verdict = f"{_formatted(index)}, proved"
    else:
        most = "" if upper is None else f" and at most {_formatted(upper)}"
        verdict = f"at least {_formatted(index)}{most}, only a bound"
    say(f"{'flexibility index':<22}{verdict} ({_KINDS[study['kind']]})")
    if index >= 1:
        say("The network operates over the whole range of the deviations.")
    elif upper is not None and upper < 1:
        say("The network does not operate over the whole range of the deviations.")
    if study["critical_point"]:
        rows = []
        for item in problem.uncertainty:
            stream = problem.stream(item.stream)
            nominal = getattr(stream, item.field)
            nominal = nominal[stream.is_hot] if isinstance(nominal, tuple) else nominal
            critical = study["critical_point"][item.stream][item.field]
            span = f"{nominal + item.low:.6g} to {nominal + item.high:.6g}"
            rows.append([item.stream, item.field, f"{nominal:.6g}", span, f"{critical:.6g}"])
        show_table(["stream", "field", "nominal", "range", "critical point"], rows, text_columns=2)
        say("Just past the critical point:")
        for sentence in study["limiting"]:
            say(f"  {sentence}")
    for note in study["notes"]:
        say(note)


def _formatted(index: float) -> str:
    """Four decimals, or more where those would round a failure up to 1."""
    return f"{index:.6f}" if 0.9999 < index < 1 else f"{index:.4f}"
