"""`pyomo-hen targets`: the least utilities and the pinch."""

import argparse

from pyomo_hen.cli.options import add_problem_arguments, problem_from
from pyomo_hen.cli.output import SUCCESS, say
from pyomo_hen.core.pinch import pinch_targets


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("targets", help="least utilities, pinch and least cost")
    add_problem_arguments(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    problem = problem_from(arguments)
    targets, unit = pinch_targets(problem), problem.temperature_unit
    say(f"Targets at EMAT {problem.emat:g}")
    say(f"  least hot utility   {targets.hot_utility:,.1f} kW")
    say(f"  least cold utility  {targets.cold_utility:,.1f} kW")
    for pinch in targets.pinches:
        say(f"  pinch               {pinch.hot:g} {unit} hot, {pinch.cold:g} {unit} cold")
    if not targets.pinches:
        say("  no pinch: this is a threshold problem")
    return SUCCESS
