"""`pyomo-hen check`: recompute the file of a result, a front or a sweep from its units."""

import argparse
from collections.abc import Iterator

from pyomo_hen.cli.output import NOT_FOUND, SUCCESS, say
from pyomo_hen.cli.shells import add_shells_argument, put_in_shells
from pyomo_hen.cli.summary import show_units
from pyomo_hen.core.check import superstructure
from pyomo_hen.core.claims import Verdict
from pyomo_hen.core.credits import bought_for_credit
from pyomo_hen.core.errors import InputError, located
from pyomo_hen.core.network import Network, needs_names
from pyomo_hen.core.result import Result, is_of_users_model
from pyomo_hen.core.walk import SplitPass, unit_passes, walk
from pyomo_hen.io.files import read_json
from pyomo_hen.io.schema import needs_format_2
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.verify import check_study


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("check", help="recompute a saved network from its units")
    parser.add_argument("result", metavar="RESULT.json")
    add_shells_argument(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    with located(arguments.result):
        data = read_json(arguments.result)
        if is_study := isinstance(data, dict) and "points" in data:
            if arguments.shells is not None:
                raise InputError("--shells takes one network, not a study; leave it out")
            results, check = check_study(data)
        else:
            result, check = check_result(data)
            if check and arguments.shells is not None:
                result = put_in_shells(result, arguments.shells)
                assert result.network is not None
                check = Verdict(**vars(result.network.check()), doubts=result.notes)
                if not check:
                    say(
                        f"Its units hold as they are, but not in shells of {arguments.shells:g} m2."
                    )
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
    network = None if is_study else result.network
    if network and (needs_names(network) or needs_format_2(network.problem)):
        show_units(network)  # what was worked out for a typed-in network
    summary = f"Networks checked: {len(results)}." if is_study else _summary(result)
    say(f"{arguments.result}: balances, approaches and areas hold. {summary}")
    remarks = (*_closed_bypasses(network), *bought_for_credit(network)) if network else ()
    for doubt in (*check.doubts, *remarks):
        say(f"note: {doubt}")
    return SUCCESS


def _summary(result: Result) -> str:
    summary = f"It costs {result.tac or 0:,.1f}{' in shells' * bool(result.problem.shells)}."
    if result.problem.is_plant:
        summary += f" Changes to the plant: {len(result.changes)}."
    if count := len(result.alternatives):
        summary += f" Alternatives checked: {count}."
    has_stages = result.problem.design.shape == "stages"
    if has_stages and result.network and not superstructure.applies(result.network):
        summary += " It is held to the problem's rules, but not to its stages."
    if result.gap is not None:
        summary += f" It is {result.status}, with a gap of {result.gap:.4%}."
    if is_of_users_model(result):
        summary += " Its status is for the Pyomo model that it came from."
    return summary


def _closed_bypasses(network: Network) -> Iterator[str]:
    """A bypass that was typed in has no flow unless its units' fractions leave it some."""
    problem = network.problem
    for period, name in enumerate(() if network.is_staged else problem.period_names):
        for stream in problem.scenarios[period].streams:
            steps = walk(network, stream, period)
            for split in (step for step in steps if isinstance(step, SplitPass)):
                steps += (step for branch in split.branches for step in branch.steps)
                if split.end > split.start and any(
                    not branch.steps and branch.share < 1e-9 for branch in split.branches
                ):
                    unit = network.units[next(unit_passes([split])).unit]
                    when = f" in period {name}" * bool(problem.periods)
                    yield (
                        f"the bypass of {stream.name} round {unit.name} has no flow{when}; "
                        f"to open it, give the '{stream.kind}_fraction' of its units there"
                    )
