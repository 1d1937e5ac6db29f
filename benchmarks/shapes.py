"""Designs of any shape, beside the best costs known and the freest search in stages.

python benchmarks/shapes.py [CASE ...] [--time-limit S] [--only any|stages]
python benchmarks/shapes.py --seeded COUNT [--first N]

The freest stages are two more than the case's, with non-isothermal mixing and utilities in any
stage. Each network of any shape is kept in benchmarks/networks/, if it beats the one there.
With --seeded it compares small drawn problems with their proved optimum in stages.
"""

import argparse
import sys
from pathlib import Path

from cases import excess_after, keep
from markdown import header, money, percent, row

import pyomo_hen as hen
from pyomo_hen.core.alternatives import split_count

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_problems import (
    awkward_problem,
    coarse_problem,
    coarse_real_problem,
    random_problem,
    real_problem,
)

DRAWS = (
    awkward_problem,
    real_problem,
    coarse_problem,
    coarse_real_problem,
    lambda seed: random_problem(seed, 3, 2, varied=True),
)


def freest(problem):
    stages = problem.stages + 2
    return problem.replace(stages=stages, mixing="non-isothermal", utilities_at="any-stage")


def on_cases(cases, seconds, only):
    own = ["any shape", "units", "splits", "gap", "s", "at 10 s"] * (only != "stages")
    header("case", "streams", *own, *["freest stages", "s"] * (only != "any"))
    for case in cases:
        problem = hen.load(case)
        cells = [case, len(problem.streams)]
        if only != "stages":
            # Some cases come from papers that allow no splits. The freest stages allow them too.
            result = hen.synthesize(problem, shape="any", mixing="isothermal", time_limit=seconds)
            keep(result, f"{case}_any_shape")
            cells += [money(result.tac), len(result.network.units), split_count(result.network)]
            cells += ["proved" if result.status == "optimal" else percent(result.gap)]
            cells += [f"{result.seconds:.0f}", percent(excess_after(result, 10))]
        if only != "any":
            result = hen.synthesize(freest(problem), time_limit=seconds)
            cells += [money(result.tac), f"{result.seconds:.0f}"]
        row(*cells)


def on_seeds(seeds):
    proved = cheaper = optimal = faults = 0
    for seed in seeds:
        problem = DRAWS[seed % len(DRAWS)](seed)
        staged = hen.synthesize(problem, time_limit=2, workers=1)
        free = hen.synthesize(problem, shape="any", time_limit=3, workers=1)
        bound = float("inf") if free.status == "infeasible" else free.any_shape_bound
        for result in filter(lambda each: each.network, (staged, free)):
            if bound is not None and bound > result.tac + 1e-5 * abs(result.tac):
                faults += 1
                print(f"seed {seed}: the bound {bound} passes {result.tac}", flush=True)
        optimal += free.status == "optimal"
        if staged.status == "optimal":
            proved, allowed = proved + 1, 1e-6 * abs(staged.tac)
            if free.network is None or free.tac > staged.tac + allowed:
                faults += 1
                print(f"seed {seed}: {free.tac} ({free.status}) is over {staged.tac}", flush=True)
            else:
                cheaper += free.tac < staged.tac - 100 * allowed
    print(
        f"{len(seeds)} problems, {faults} faults. {proved} were proved in stages, of which any "
        f"shape is cheaper on {cheaper}. {optimal} were proved for any shape."
    )
    return faults > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--time-limit", type=float, default=300)
    parser.add_argument("--only", choices=("any", "stages"))
    parser.add_argument("--seeded", type=int)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.seeded:
        return on_seeds(range(arguments.first, arguments.first + arguments.seeded))
    return on_cases(arguments.cases or hen.cases(), arguments.time_limit, arguments.only)


if __name__ == "__main__":
    sys.exit(main())
