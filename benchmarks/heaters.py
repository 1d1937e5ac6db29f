"""Times faria_2 as four IDAES Heaters: building the NetworkBlock, and the proof.

python benchmarks/heaters.py

The first row has the loading of the engine's machine code in it, but not its compiling.
"""

import sys
import time
from pathlib import Path

import pyomo.environ as pyo
from markdown import header, money, row

import pyomo_hen as hen

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from idaes_flowsheets import as_heaters


def main():
    problem = hen.load("faria_2")
    settings = {name: getattr(problem, name) for name in ("utilities", "cost", "emat", "design")}
    header("run", "cost", "status", "build, s", "solve, s")
    for run in ("first in a process", "second"):
        m, heaters = as_heaters(problem)
        began = time.perf_counter()
        m.fs.hen = hen.NetworkBlock(heaters=heaters, h=1, **settings)
        m.cost = pyo.Objective(expr=m.fs.hen.total_annual_cost)
        built = time.perf_counter()
        status = pyo.SolverFactory("hen.global").solve(m).solver.termination_condition
        seconds = built - began, time.perf_counter() - built
        row(run, money(pyo.value(m.cost)), status, *(f"{each:.2f}" for each in seconds))


if __name__ == "__main__":
    main()
