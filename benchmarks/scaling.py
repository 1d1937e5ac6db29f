"""Time and memory from 10 streams to 100, on generated problems with 5 stages.

python benchmarks/scaling.py [STREAMS ...] [--time-limit S]
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import loky
import pyomo.environ as pyo
from markdown import header, percent, row

import pyomo_hen as hen

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_problems import random_problem


def solve(problem, time_limit):
    result = hen.synthesize(problem, time_limit=time_limit, workers=1)
    log = result.log
    first = log["seconds"][log["upper_bound"].notna()].min()
    assert result.network.check()
    return len(result.network.units), f"{first:.1f}", percent(result.gap), f"{result.seconds:.1f}"


def build(problem, _):
    began = time.perf_counter()
    model = pyo.ConcreteModel()
    model.hen = hen.NetworkBlock(problem=problem)
    return (f"{time.perf_counter() - began:.1f}",)


def with_memory(job, *arguments):
    return *job(*arguments), f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("streams", nargs="*", type=int, default=[10, 20, 50, 100])
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    header("streams", "units", "first network, s", "gap", "s", "MB", "Block, s", "Block, MB")
    for count in arguments.streams:
        settings = {"stages": 5, "mean": "lmtd", "emat": 10, "cost": hen.Cost(5000, 400, 0.8)}
        problem = random_problem(0, count // 2, count - count // 2, **settings)
        cells = []
        for job in (solve, build):
            with loky.ProcessPoolExecutor(1) as fresh:  # so that each peak is its own
                cells += fresh.submit(with_memory, job, problem, arguments.time_limit).result()
        row(count, *cells)


if __name__ == "__main__":
    main()
