"""`pyomo-hen check`: recompute the file of a result, a front or a sweep from its units."""

import argparse

from pyomo_hen.cli.output import NOT_FOUND, SUCCESS, say
from pyomo_hen.core.check import superstructure
from pyomo_hen.core.errors import located
from pyomo_hen.core.result import is_of_users_model
from pyomo_hen.io.files import read_json
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.verify import check_study


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("check", help="recompute a saved network from its units")
    parser.add_argument("result", metavar="RESULT.json")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    with located(arguments.result):
        data = read_json(arguments.result)
        if isinstance(data, dict) and "points" in data:
            results, check = check_study(data)
            summary = f"Networks checked: {len(results)}."
        else:
            result, check = check_result(data)
            summary = f"It costs {result.tac or 0:,.1f}."
            if result.network and not superstructure.applies(result.network):
                summary += " It is held to the problem's rules, but not to its stages."
            if result.gap is not None:
                summary += f" It is {result.status}, with a gap of {result.gap:.4%}."
            if is_of_users_model(result):
                summary += " Its status is for the Pyomo model that it came from."
    if not check:
        say(f"{arguments.result} fails the check:")
        parts = {
            violation: f" [{part}]"
            for part in ("physics", "rules", "superstructure")
            for violation in getattr(check, part)
        }
        for violation in check.violations:
            say(f"  {violation}{parts.get(violation, '')}")
        return NOT_FOUND
    say(f"{arguments.result}: balances, approaches and areas hold. {summary}")
    for doubt in check.doubts:
        say(f"note: {doubt}")
    return SUCCESS
