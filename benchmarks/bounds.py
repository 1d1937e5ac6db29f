"""Looks for a bound that passes the cost of a checked network, on seeded awkward problems.

python benchmarks/bounds.py [--first N] [--count N]
"""

import argparse
import math
import sys
from pathlib import Path

from pyomo_hen.engine.transport import TransportBound

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_problems import awkward_problem
from soundness import bound_and_best


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=2000)
    arguments = parser.parse_args()
    wrong = closed = 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        problem = awkward_problem(seed)
        tree, best = bound_and_best(problem, work=0.15)
        transport = TransportBound(problem).improve(best * 1.0001, math.inf, work=0.1)
        closed += tree >= best * (1 - 1e-4)
        for name, bound in (("tree", tree), ("transport", transport)):
            if bound > best * (1 + 1e-6):
                wrong += 1
                print(f"seed {seed}: the {name} bound {bound} passes {best}", flush=True)
    print(f"{arguments.count} problems, {wrong} wrong bounds, {closed} closed to 1e-4 by the tree")
    return wrong > 0


if __name__ == "__main__":
    sys.exit(main())
