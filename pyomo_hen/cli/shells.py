"""`--shells` on a saved result: its network, put into shells afterwards."""

import argparse

from pyomo_hen.core.errors import InputError, number
from pyomo_hen.core.result import Result


def add_shells_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shells",
        type=float,
        metavar="MAX_AREA",
        help="keep the duties, and size and cost the units in 1-2 shells of this many m2",
    )


def put_in_shells(result: Result, max_area: float) -> Result:
    """No bound or study carries over: they were for other units."""
    if result.network is None:
        raise InputError("it holds no network to put into shells; use solve --shells")
    network = result.network.in_shells(number(max_area, "--shells", above=0))
    note = (
        f"The saved network costs {result.network.tac:,.1f}. With the same duties in shells of "
        f"{max_area:g} m2 it costs {network.tac:,.1f}; solve --shells designs for them."
    )
    return Result(network.problem, "feasible", network, notes=(note,))
