"""Looks for a broken constraint, or an answer that depends on units, among random rows of a user's.

python benchmarks/user_rows.py [--first N] [--count N] [--methods global gdpopt ...]
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_rows import METHODS, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    total = 0
    for method in arguments.methods:
        wrong = 0
        for seed in range(arguments.first, arguments.first + arguments.count):
            try:
                found = faults(seed, method, time_limit=arguments.time_limit)
            except Exception as error:
                found = [f"{method}, seed {seed}: {error!r}"]
            wrong += bool(found)
            for fault in found:
                print(fault, flush=True)
        print(f"hen.{method}: {arguments.count} draws, {wrong} with faults", flush=True)
        total += wrong
    return total > 0


if __name__ == "__main__":
    sys.exit(main())
