"""The flags that several commands share."""

import argparse
from typing import Any

from pyomo_hen.core.means import MEANS
from pyomo_hen.core.problem import MIXINGS, UTILITY_PLACES, Problem
from pyomo_hen.io.problems import load

_SETTINGS = ("stages", "mixing", "mean", "utilities_at", "emat", "max_units", "max_impact")
_SOLVER_OPTIONS = ("time_limit", "gap", "seed", "workers")


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a file, or a bundled case's name")
    group = parser.add_argument_group("problem settings, which replace the file's")
    group.add_argument("--emat", type=float, metavar="T", help="least approach in any unit, K")
    group.add_argument("--stages", type=int, metavar="N", help="stages of the superstructure")
    group.add_argument("--mixing", choices=MIXINGS, help="how streams may split")
    group.add_argument("--mean", choices=list(MEANS), help="mean temperature difference")
    group.add_argument("--utilities-at", choices=UTILITY_PLACES, help="where utilities may sit")
    group.add_argument("--max-units", type=int, metavar="N", help="most units in the network")
    group.add_argument("--max-impact", type=float, metavar="X", help="cap on the annual impact")


def problem_from(arguments: argparse.Namespace) -> Problem:
    return load(arguments.problem, **_given(arguments, _SETTINGS))


def problem_source(arguments: argparse.Namespace) -> str:
    """The problem's file or case, for error messages."""
    return str(arguments.problem)


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("search")
    group.add_argument("--time-limit", type=float, metavar="S", help="seconds (default 60)")
    group.add_argument("--gap", type=float, metavar="G", help="relative gap to prove (1e-4)")
    group.add_argument("--seed", type=int, metavar="N", help="random seed (default 0)")
    group.add_argument("--workers", type=int, metavar="N", help="processes (default: the cores)")


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The search options that the user gave, as keywords."""
    return _given(arguments, _SOLVER_OPTIONS)


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
