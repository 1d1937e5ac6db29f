"""Pyomo models with users' rules and free data: cost, gap and time.

python benchmarks/flowsheets.py [--release FOLDER] [--only NAME ...]
python benchmarks/flowsheets.py --random COUNT [--first N]

Each model is solved in a process of its own. With --release, also by the package in that folder.
--random sets seeded small models against SCIP instead.
"""

import argparse
import itertools
import json
import math
import os
import runpy
import subprocess
import sys
import time
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
from markdown import header, money, percent, row

import pyomo_hen as hen

ROOT = Path(__file__).resolve().parent.parent


def alone(case, **streams):
    m = pyo.ConcreteModel()
    m.supply = pyo.Var()
    for bounds in streams.values():
        m.supply.bounds, m.supply.value = bounds, sum(bounds) / 2
    data = {name: {"supply": m.supply} for name in streams}
    m.hen = hen.NetworkBlock(problem=hen.load(case), streams=data)
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost)
    return m


def with_rule(kind):
    m = alone("chang_10")
    a, b = m.hen.exchanger["H2", "C2", 1], m.hen.exchanger["H4", "C1", 2]
    if kind == "linear":
        m.rule = pyo.Constraint(expr=a.exists + b.exists <= 1)
    if kind == "logical":
        rule = a.present.indicator_var.implies(~b.present.indicator_var)
        m.rule = pyo.LogicalConstraint(expr=rule)
    if kind == "own variable":
        m.water = pyo.Var(bounds=(0, 1e4))
        m.rule = pyo.Constraint(expr=m.water == m.hen.utility_load["CU"])
    if kind == "total area":
        m.rule = pyo.Constraint(expr=sum(u.area for u in m.hen.exchanger.values()) <= 200)
    for unit in m.hen.exchanger.values():
        if kind == "least duty":
            unit.present.least = pyo.Constraint(expr=unit.duty >= 100)
        if kind == "most area":
            unit.area.setub(40)
    return m


def twice(case):
    m = pyo.ConcreteModel()
    m.plant = hen.NetworkBlock([1, 2], problem=hen.load(case))
    m.cost = pyo.Objective(expr=sum(plant.total_annual_cost for plant in m.plant.values()))
    return m


def free_streams(case, size):
    """Two hot and two cold streams may move by 15 K and 30% of their flow, at a price."""
    problem = hen.load(case).replace(mean="chen")
    streams = [*problem.hot_streams[:2], *problem.cold_streams[:2]]
    names = [stream.name for stream in streams]
    m = pyo.ConcreteModel()
    m.shift = pyo.Var(names, bounds=(-15, 15), initialize=0)
    m.flow = pyo.Var(names, bounds=(0.7, 1.3), initialize=1)
    data = {
        s.name: {"supply": s.supply + m.shift[s.name], "fcp": s.fcp * m.flow[s.name]}
        for s in streams
    }
    m.hen = hen.NetworkBlock(problem=problem, streams=data)
    m.one_flow = pyo.Constraint(expr=m.flow[names[0]] == m.flow[names[2]])
    moves = sum(0.02 * (m.shift[n] / 15) ** 2 + 0.05 * ((m.flow[n] - 1) / 0.3) ** 2 for n in names)
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost + size * moves)
    return m


class LastSolve(Exception):
    """Carries an example's model out of its script."""


def example(name, solves):
    """Its model just before the last of its solves."""
    solver = type(pyo.SolverFactory("hen.global"))
    solve, calls = solver.solve, itertools.count(1)

    def until_last(self, model, **_):
        if next(calls) == solves:
            raise LastSolve(model)
        return solve(self, model, gap=1e-3 if name == "flowsheet" else 0.01)

    try:
        with mock.patch.object(solver, "solve", until_last), redirect_stdout(sys.stderr):
            runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    except LastSolve as last:
        return last.args[0]
    raise ValueError(f"{name}.py has fewer than {solves} solves")


RULES = "linear", "logical", "least duty", "most area", "own variable", "total area"
SIZES = {"faria_2": 155_000, "chang_10": 43_300, "chang_14": 1_490_000}
# name: how to build it, the time limit and the gap
MODELS = {
    **{f"chang_10, {kind}": (partial(with_rule, kind), 15, 1e-4) for kind in RULES},
    "faria_2, one free supply": (partial(alone, "faria_2", H1=(630, 670)), 5, 1e-4),
    "faria_2 twice": (partial(twice, "faria_2"), 5, 1e-4),
    "chang_10, one free supply": (partial(alone, "chang_10", H1=(413, 453)), 20, 1e-4),
    **{
        f"{case}, four free streams, {seconds} s": (
            partial(free_streams, case, size),
            seconds,
            1e-4,
        )
        for case, size in SIZES.items()
        for seconds in (30, 120)
    },
    "flowsheet.py, to 5%": (partial(example, "flowsheet", 3), 30, 0.05),
    "flowsheet.py, to 0.1%": (partial(example, "flowsheet", 3), 30, 1e-3),
    "shared_steam.py, to 1%": (partial(example, "shared_steam", 2), 30, 0.01),
    "shared_steam.py, to 0.01%": (partial(example, "shared_steam", 2), 30, 1e-4),
}


def solve_one(name):
    hen.synthesize("faria_1")  # loads the compiled code
    build, seconds, gap = MODELS[name]
    m, began = build(), time.perf_counter()
    results = pyo.SolverFactory("hen.global").solve(m, time_limit=seconds, gap=gap)
    ends = results.problem.upper_bound, results.problem.lower_bound
    print(json.dumps([*ends, time.perf_counter() - began]))


def cells(name, package):
    command = [sys.executable, __file__, "--one", name]
    environment = os.environ | {"PYTHONPATH": str(package)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    value, bound, seconds = json.loads(done.stdout.splitlines()[-1])
    gap = (value - bound) / value if math.isfinite(value - bound) else None
    return money(value if value < math.inf else None), percent(gap), f"{seconds:.2f}"


def against_scip(seeds):
    sys.path.insert(0, str(ROOT / "tests"))
    from random_flowsheets import faults

    wrong = ours = theirs = 0
    for seed in seeds:
        found, proved, by_scip = faults(seed)
        wrong, ours, theirs = wrong + bool(found), ours + proved, theirs + by_scip
        for fault in found:
            print(fault, flush=True)
    print(f"{len(seeds)} draws, {wrong} with faults; proved: {ours} by us, {theirs} by SCIP")
    return wrong > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the models' names")
    parser.add_argument("--random", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--one", choices=MODELS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        return solve_one(arguments.one)
    if arguments.random:
        return against_scip(range(arguments.first, arguments.first + arguments.random))
    packages = [ROOT, *filter(None, [arguments.release])]
    header("model", "cost", "gap", "s", *["release: cost", "gap", "s"] * (len(packages) - 1))
    for name in (name for name in MODELS if any(part in name for part in arguments.only)):
        row(name, *(cell for package in packages for cell in cells(name, package)))
    return 0


if __name__ == "__main__":
    sys.exit(main())
