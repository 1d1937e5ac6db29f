"""Streams with segments, and shells, on all cores. With --release, what they cost straight streams.

python benchmarks/real.py [--time-limit S]
python benchmarks/real.py --release FOLDER

FOLDER holds the package of an earlier version. The two versions take turns, on one thread.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from markdown import header, money, percent, row

import pyomo_hen as hen

IN_PIECES = {"ponce_ortega_4": 465_510, "crude": 4_808_708}
SMALL = [
    "zamora_4",
    "zamora_5",
    "faria_1",
    "faria_2",
    "chang_04",
    "lopez_3",
    "chang_02",
    "chang_06",
]
FIRST_SOLVE = """
import time
began = time.perf_counter()
import pyomo_hen as hen
hen.synthesize({case!r}, time_limit=0.5, workers=1)
print(time.perf_counter() - began)
"""
TIMES = """
import json, math, statistics, time
import pyomo_hen as hen
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.search import Task
from pyomo_hen.engine.transport import TransportBound

def seconds(run):
    times = []
    for seed in range(9):
        began = time.perf_counter()
        run(seed)
        times.append(time.perf_counter() - began)
    return statistics.median(times)

hen.synthesize("chang_10", time_limit=1, workers=1)
problem = hen.load("chang_14")
model = Task(Superstructure(problem)).model
times = [seconds(lambda seed: hen.synthesize(case, workers=1, seed=seed)) for case in {small!r}]
annealer = seconds(lambda seed: Annealer(model, seed).run(1_000_000))
bound = seconds(lambda _: TransportBound(problem).improve(math.inf, math.inf, work=1))
print(json.dumps([statistics.geometric_mean(times), annealer, bound]))
"""


def designs(seconds):
    header("case", "stages", "cost", "units", "in pieces", "saving", "gap", "to any shape")
    for case, pieces in IN_PIECES.items():
        problem = hen.load(case, mixing="non-isothermal", utilities_at="any-stage")
        result = hen.synthesize(problem, stages=problem.stages + 2, time_limit=seconds)
        shares = 1 - result.tac / pieces, result.gap, 1 - result.any_shape_bound / result.tac
        cost = money(result.tac), len(result.network.units), money(pieces)
        row(case, result.problem.stages, *cost, *map(percent, shares))
    ideal = hen.synthesize("aromatics", time_limit=seconds).network
    built = hen.synthesize("aromatics", shells=500, time_limit=seconds)
    header("aromatics", "cost", "units", "shells", "gap")
    for name, network, gap in (
        ("countercurrent", ideal, ""),
        ("put into shells afterwards", ideal.in_shells(500), ""),
        ("designed in shells", built.network, percent(built.gap)),
    ):
        shells = sum(map(network.shell_count, network.units)) if network.problem.shells else ""
        row(name, money(network.tac), len(network.units), shells, gap)


def run(code, folder, cache):
    env = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, cwd=cache, capture_output=True)
    done.check_returncode()
    return json.loads(done.stdout)


def against(release, rounds=4):
    folders, found = (Path(release).resolve(), Path(__file__).resolve().parent.parent), {}
    for folder in folders * rounds:
        with tempfile.TemporaryDirectory() as cache:
            first = run(FIRST_SOLVE.format(case="faria_2"), folder, cache)
            times = run(TIMES.format(small=SMALL), folder, cache)
        zoned = first
        if folder == folders[1]:
            with tempfile.TemporaryDirectory() as cache:
                zoned = run(FIRST_SOLVE.format(case="ponce_ortega_4"), folder, cache)
        found.setdefault(folder, []).append([*times, first, zoned])
    header("seconds, medians", "earlier", "now", "ratio")
    names = (
        "small proofs",
        "annealer",
        "transport bound",
        "first solve",
        "first solve with segments",
    )
    for k, name in enumerate(names):
        old, new = (statistics.median(each[k] for each in found[folder]) for folder in folders)
        row(name, f"{old:.3g}", f"{new:.3g}", f"{new / old:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--release")
    arguments = parser.parse_args()
    return against(arguments.release) if arguments.release else designs(arguments.time_limit)


if __name__ == "__main__":
    main()
