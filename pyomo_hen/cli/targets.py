"""`pyomo-hen targets`: the least utilities, the pinch and the least cost."""

import argparse
import math
from typing import Any

from pyomo_hen.cli.options import add_problem_arguments, problem_from
from pyomo_hen.cli.output import NOT_FOUND, SUCCESS, say
from pyomo_hen.cli.saving import require_outputs, writing
from pyomo_hen.core.diagnosis import obstacles
from pyomo_hen.core.errors import InputError, number
from pyomo_hen.core.pinch import Pinch, has_one_shift, pinch_targets, target_emat
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.result import any_shape_claim
from pyomo_hen.core.support import require_support
from pyomo_hen.io.files import write_json
from pyomo_hen.report.wording import pinch_sides
from pyomo_hen.solvers.target import TIME_LIMIT, cost_target
from pyomo_hen.studies.claims import save_report


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("targets", help="least utilities, pinch and least cost")
    add_problem_arguments(parser)
    parser.add_argument(
        "--time-limit",
        type=float,
        default=TIME_LIMIT,
        metavar="S",
        help=f"seconds for the least cost (default {TIME_LIMIT:g})",
    )
    parser.add_argument("--json", metavar="OUT", help="save the targets")
    parser.add_argument("--report", metavar="OUT.html", help="save the targets and curves")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    number(arguments.time_limit, "--time-limit", above=0)
    problem = problem_from(arguments)
    require_outputs(arguments, arguments.problem)
    nominal, *others = (_show_targets(problem, k) for k in range(len(problem.scenarios)))
    cost = _show_cost(problem, arguments.time_limit)
    data = {
        "emat": target_emat(problem),
        "temperature_unit": problem.temperature_unit,
        **nominal,
        **({"periods": dict(zip(problem.period_names[1:], others, strict=True))} if others else {}),
        "any_shape_bound": None if cost == math.inf else cost,
        "infeasible": cost == math.inf,
        "notes": [] if cost is None else [any_shape_claim(cost)],
    }
    with writing() as outputs:
        outputs.write(arguments.json, lambda path: write_json(path, data))
        outputs.write(arguments.report, lambda path: save_report(problem, path))
    return NOT_FOUND if cost == math.inf else SUCCESS


def _show_targets(problem: Problem, period: int) -> dict[str, Any]:
    scenario = problem.scenarios[period]
    targets = pinch_targets(scenario)
    when = f", in period {problem.period_names[period]}" * bool(problem.periods)
    emat = target_emat(problem)
    rule = f"at EMAT {emat:g}{', the least of any match' * (emat < problem.emat)}"
    if not has_one_shift(problem):
        eased = f", each less {(problem.emat - emat) / 2:g} K for a match's own EMAT"
        rule = "with each stream's dT contribution" + eased * (emat < problem.emat)
    say(f"Targets {rule}{when}")
    say(f"  least hot utility   {targets.hot_utility:,.1f} kW")
    say(f"  least cold utility  {targets.cold_utility:,.1f} kW")
    pinches = [_show_pinch(scenario, pinch) for pinch in targets.pinches]
    if not targets.pinches:
        say("  no pinch: this is a threshold problem")
    return {
        "hot_utility": targets.hot_utility,
        "cold_utility": targets.cold_utility,
        "pinches": pinches,
    }


def _show_pinch(problem: Problem, pinch: Pinch) -> dict[str, Any]:
    unit = problem.temperature_unit
    if has_one_shift(problem):
        say(f"  pinch               {pinch.hot:g} {unit} hot, {pinch.cold:g} {unit} cold")
        return pinch._asdict()
    say(f"  pinch               {pinch.shifted:g} {unit} shifted")
    sides = pinch_sides(pinch, problem)
    for own in sides:
        label = f"{own.kind}, with {own.contribution:g} K"
        say(f"    {label:<17} {own.temperature:g} {unit}: {', '.join(own.streams)}")
    levels = {name: own.temperature for own in sides for name in own.streams}
    return pinch._asdict() | {"shifted": pinch.shifted, "streams": levels}


def _show_cost(problem: Problem, seconds: float) -> float | None:
    try:
        require_support("the transport bound", problem)
        problem.require_costs()
        cost = cost_target(problem, time_limit=seconds)
    except InputError as missing:
        say(f"No least cost: {missing}")
        return None
    say(any_shape_claim(cost))
    if problem.is_plant:
        say("That is for a retrofit: utilities, plus the annualised changes.")
    if problem.shells and cost < math.inf:
        say("That is for countercurrent units, which never cost more than shells.")
    for reason in obstacles(problem) if cost == math.inf and not problem.is_plant else ():
        say(reason)
    return cost
