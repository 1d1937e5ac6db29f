"""Looks for results that depend on names, order, units or a repeated period, on seeded problems.

python benchmarks/invariance.py [METHOD ...] [--first N] [--count N] [--streams N] [--time-limit S]

A contradiction is a checked network under the bound of an equivalent or a freer problem.
"""

import argparse
import sys
from pathlib import Path

from markdown import header, row

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from equivalents import METHODS, trial


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--streams", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=5)
    arguments = parser.parse_args()
    table = []
    for method in arguments.methods:
        solves = wrong = unproved = refuted = 0
        for seed in range(arguments.first, arguments.first + arguments.count):
            faults, results = trial(seed, method, arguments.time_limit, arguments.streams)
            open_ = [n for n, r in results.items() if r.status not in ("optimal", "infeasible")]
            overruled = [n for n, r in results.items() if any("refuted" in s for s in r.notes)]
            for label, found in (("wrong", faults), ("unproved", open_), ("refuted", overruled)):
                if found:
                    print(f"{method}, seed {seed}, {label}: {'; '.join(found)}", flush=True)
            solves, wrong = solves + len(results), wrong + len(faults)
            unproved, refuted = unproved + len(open_), refuted + len(overruled)
        table.append((method, arguments.count, solves, wrong, unproved, refuted))
    header("method", "draws", "solves", "contradictions", "not proved", "refuted by a second look")
    for line in table:
        row(*line)
    return any(line[3] for line in table)


if __name__ == "__main__":
    sys.exit(main())
