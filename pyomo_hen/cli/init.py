"""`pyomo-hen init`: write a problem file, from a template or from tables."""

import argparse
import os
import shlex
from pathlib import Path

from pyomo_hen.cli.options import add_problem_arguments, problem_from, problem_settings
from pyomo_hen.cli.output import SUCCESS, say
from pyomo_hen.cli.saving import require_outputs
from pyomo_hen.core.errors import InputError
from pyomo_hen.io.files import write_atomically
from pyomo_hen.io.problems import save_problem

TEMPLATE = """\
# A problem for pyomo-hen. Replace the figures with your plant's.
# Units: kW, m2, money per year, and the temperature unit below.
name = "my plant"
temperature_unit = "C"  # or "K"
emat = 10               # the least temperature approach in any unit

# fcp is in kW/K; duty, in kW, may stand in for it. h is the film coefficient in kW/m2/K.
streams = [
  { name = "product", supply = 210, target = 60, fcp = 12, h = 0.8 },
  { name = "effluent", supply = 150, target = 45, duty = 1890, h = 1.2 },
  { name = "feed", supply = 30, target = 180, fcp = 16, h = 0.9 },
  { name = "wash water", supply = 70, target = 130, fcp = 21, h = 1.5 },
  # A phase change, and an outlet that is free in a range:
  # { name = "condenser", kind = "hot", supply = 105, target = 105, duty = 400, h = 3 },
  # { name = "flue gas", supply = 320, target = [140, 200], fcp = 2, h = 0.1 },
  # A curve, in flow order. A segment that ends where it starts changes phase:
  # { name = "vapour", supply = 140, target = 110, h = 1, segments = [
  #   { to = 110, fcp = 2 }, { to = 110, duty = 600, h = 3 },
  # ] },
  # Optional: dt_contribution, its share of a unit's least approach; limit, for any branch.
]

# price is per kW-year, and negative for a credit.
# Optional: min_load and max_load in kW, impact per kJ, and dt_contribution.
utilities = [
  { name = "steam", kind = "hot", supply = 230, target = 230, h = 5, price = 120 },
  { name = "cooling water", kind = "cold", supply = 20, target = 30, h = 1.5, price = 12 },
]

# Rules for single matches:
# matches = [
#   { hot = "effluent", cold = "wash water", forbidden = true },
#   { hot = "product", cold = "feed", required = true, u = 0.35, emat = 5 },
# ]

# A unit of A m2 costs annualization * (fixed + area * A^exponent) a year.
[cost]
fixed = 6000
area = 400
exponent = 0.8
annualization = 1
# heater = { fixed = 8000 }  # terms that differ for heaters; likewise cooler

[design]
shape = "any"           # or "stages", which Pyomo models and flexible designs need
mean = "lmtd"           # or "chen", "paterson", "arithmetic"
# mixing = "no-splits"  # to split no stream
# max_units = 8
# min_area = 2          # of each unit; one that needs less is built to this size
# max_area = 500
# Only with shape = "stages": stages = 2, mixing = "non-isothermal", utilities_at = "any-stage".

# To size and cost each unit in 1-2 shells, and not in countercurrent flow:
# [shells]
# max_area = 300       # of one shell
"""


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("init", help="write a template, or convert tables to TOML")
    add_problem_arguments(parser, optional=True)
    parser.add_argument(
        "-o", "--output", metavar="OUT.toml", help="default: problem.toml, or named as the table"
    )
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    sources, output = arguments.problem, arguments.output
    if output is None and sources and Path(sources[-1]).suffix.lower() == ".toml":
        output = sources.pop()  # as in `init plant.toml` and `init plant.csv plant.toml`
    output = output or f"{Path(sources[0]).stem if sources else 'problem'}.toml"
    require_outputs(arguments, sources, more=[("output", output)])
    if os.path.isfile(output) and not arguments.force:
        raise InputError(f"{output}: it exists already; choose another with -o, or pass --force")
    command = "solve"
    if sources:
        save_problem(problem := problem_from(arguments), output)
        command = "rate" if problem.existing else command
    elif problem_settings(arguments):
        raise InputError("the template takes no settings; edit it, or name a table to convert")
    elif Path(output).suffix.lower() != ".toml":
        raise InputError(f"{output}: the template is TOML; name it .toml")
    else:
        write_atomically(output, TEMPLATE)
    say(f"Wrote {output}. Next: pyomo-hen {command} {shlex.quote(output)}")
    return SUCCESS
