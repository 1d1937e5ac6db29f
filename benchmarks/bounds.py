"""Looks for a bound that passes the cost of a checked network, on seeded awkward problems.

python benchmarks/bounds.py [--first N] [--count N] [--real]
python benchmarks/bounds.py --cases

With --real the problems have segments, contributions, limits, idle streams and credits.
With --cases it takes each bundled case's bound for any shape, and tries to go under it with two
more stages, non-isothermal mixing and utilities in any stage.
"""

import argparse
import math
import sys
from pathlib import Path

import pyomo_hen as hen
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.anneal import Annealer
from pyomo_hen.engine.task import Task
from pyomo_hen.engine.transport import TransportBound

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_problems import awkward_problem, coarse_real_problem, real_problem
from soundness import bound_and_best


def on_cases():
    wrong = 0
    for case in hen.cases():
        problem = hen.load(case)
        freer = {"mixing": "non-isothermal", "utilities_at": "any-stage"}
        task = Task(Superstructure(problem.replace(stages=problem.stages + 2, **freer)))
        network = task.network(Annealer(task.model).run(600_000))
        assert network.check()
        bound = hen.cost_target(problem, time_limit=1.5)
        wrong += bound > network.tac * (1 + 1e-6)
        print(f"{case}: bound {bound:,.1f}, network {network.tac:,.1f}", flush=True)
    print(f"{wrong} wrong bounds")
    return wrong > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--cases", action="store_true")
    parser.add_argument("--real", action="store_true")
    arguments = parser.parse_args()
    if arguments.cases:
        return on_cases()
    wrong = closed = 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        real = (real_problem, coarse_real_problem)[seed % 2]
        problem = (real if arguments.real else awkward_problem)(seed)
        tree, best = bound_and_best(problem, work=0.15)
        transport = TransportBound(problem).improve(best + 1e-4 * abs(best), math.inf, work=0.1)
        closed += tree >= best - 1e-4 * abs(best) or tree == best
        for name, bound in (("tree", tree), ("transport", transport)):
            if bound > best + 1e-6 * abs(best):
                wrong += 1
                print(f"seed {seed}: the {name} bound {bound} passes {best}", flush=True)
    print(f"{arguments.count} problems, {wrong} wrong bounds, {closed} closed to 1e-4 by the tree")
    return wrong > 0


if __name__ == "__main__":
    sys.exit(main())
