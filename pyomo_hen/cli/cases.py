"""`pyomo-hen cases`: list the bundled problems."""

import argparse

from pyomo_hen.cli.output import SUCCESS, show_table
from pyomo_hen.io.problems import cases, load


def add_parser(commands: argparse._SubParsersAction) -> None:
    commands.add_parser("cases", help="list the bundled problems").set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    problems = {name: load(name) for name in cases()}
    rows = [(name, p.source, str(len(p.streams)), str(p.stages)) for name, p in problems.items()]
    show_table(("case", "source", "streams", "stages"), rows, text_columns=2)
    plants = {name: load(name) for name in cases(plants=True)}
    rows = [
        (name, p.source, str(len(p.streams)), str(len(p.existing))) for name, p in plants.items()
    ]
    show_table(("plant", "source", "streams", "units"), rows, text_columns=2)
    return SUCCESS
