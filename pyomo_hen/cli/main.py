"""The entry point of the command."""

import argparse
import gc
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from pyomo_hen.cli import cases, check, flex, init, pareto, plant, report, solve, targets
from pyomo_hen.cli.output import BAD_INPUT, INTERRUPTED, finish_printing, say
from pyomo_hen.cli.signals import stopping_like_ctrl_c
from pyomo_hen.core.errors import InputError, printable

COMMANDS = (solve, plant, check, targets, report, flex, pareto, cases, init)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def start() -> int:
    """Run as a process of its own, without the start-up costs that only a library needs."""
    gc.set_threshold(50_000)  # imports make many objects, and next to no garbage
    # Pyomo hooks scipy's import to load scipy.stats, which takes a second, and numba sets that
    # off. Without the hook, Pyomo still loads it when it first needs scipy.
    hooks = sys.meta_path[:]
    sys.meta_path[:] = [hook for hook in hooks if not type(hook).__module__.startswith("pyomo.")]
    import scipy  # noqa: F401

    sys.meta_path[:] = hooks
    with stopping_like_ctrl_c():
        code = main()
    gc.freeze()  # no last collection
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Exit codes: 0 done, 1 no network, 2 bad input, 130 stopped."""
    parser = _Parser(prog="pyomo-hen", description="Design heat exchanger networks, with a proof.")
    parser.add_argument("--version", action="version", version=version("pyomo_hen"))
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.add_parser(commands)
    arguments = parser.parse_args(argv)
    try:
        code = arguments.run(arguments)
        finish_printing()
        return code
    except InputError as error:
        say(f"error: {error}", stderr=True)
        return BAD_INPUT
    except KeyboardInterrupt:
        say("Stopped.", stderr=True)
        return INTERRUPTED
