"""`pyomo-hen targets`: the least utilities and the pinch."""

import argparse

from pyomo_hen.cli.options import add_problem_arguments, problem_from
from pyomo_hen.cli.output import SUCCESS, say
from pyomo_hen.cli.report import require_outputs
from pyomo_hen.core.pinch import pinch_targets
from pyomo_hen.report.page import save_report


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("targets", help="least utilities, pinch and least cost")
    add_problem_arguments(parser)
    parser.add_argument("--report", metavar="OUT.html", help="save the targets and curves")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    problem = problem_from(arguments)
    require_outputs(arguments, arguments.problem)
    targets, unit = pinch_targets(problem), problem.temperature_unit
    say(f"Targets at EMAT {problem.emat:g}")
    say(f"  least hot utility   {targets.hot_utility:,.1f} kW")
    say(f"  least cold utility  {targets.cold_utility:,.1f} kW")
    for pinch in targets.pinches:
        say(f"  pinch               {pinch.hot:g} {unit} hot, {pinch.cold:g} {unit} cold")
    if not targets.pinches:
        say("  no pinch: this is a threshold problem")
    if arguments.report:
        save_report(problem, arguments.report)
        say(f"Wrote {arguments.report}")
    return SUCCESS
