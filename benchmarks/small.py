"""Time to prove the small cases to 1e-4, beside SCIP. One thread each.

python benchmarks/small.py [CASE ...] [--time-limit S]
"""

import argparse
import resource
import statistics
import time

from markdown import header, money, percent, row
from textbook import comparable, solve_with_scip

import pyomo_hen as hen

SIX = ["zamora_4", "zamora_5", "faria_1", "faria_2", "chang_04", "lopez_3"]
SEEDS = range(5)


def ours(problem, time_limit):
    """The result and whole time of the seed with the median time."""
    runs = []
    for seed in SEEDS:
        began = time.perf_counter()
        result = hen.synthesize(problem, time_limit=time_limit, workers=1, seed=seed)
        runs.append((time.perf_counter() - began, result))
    return sorted(runs, key=lambda run: run[0])[len(runs) // 2]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*SIX, "chang_02", "chang_06"])
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    problems = {case: comparable(hen.load(case)) for case in arguments.cases}
    hen.synthesize("faria_1")  # loads the compiled code
    runs = {case: ours(problem, arguments.time_limit) for case, problem in problems.items()}
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    ratios = {}
    header("case", "cost", "status", "nodes", "s", "SCIP cost", "SCIP gap", "SCIP s", "ratio")
    for case, (seconds, result) in runs.items():
        scip = solve_with_scip(problems[case], arguments.time_limit)
        ratios[case] = scip.seconds / seconds
        theirs = money(scip.cost), percent(scip.gap), f"{scip.seconds:.2f}", f"{ratios[case]:.0f}"
        row(case, money(result.tac), result.status, result.nodes, f"{seconds:.3f}", *theirs)
    print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios.values()):.1f}")
    if set(SIX) <= ratios.keys():
        print(f"Of the first six: {statistics.geometric_mean(ratios[case] for case in SIX):.1f}")
    print(f"Peak memory before SCIP ran: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
