"""Pareto fronts by the command, with one worker and with two, as a Markdown table.

python benchmarks/pareto.py [CASE ...] [--time-limit S] [--points N] [--workers N ...]

Seconds are those of the whole command. The speed-up is over the first number of workers.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from markdown import header, money, row

from pyomo_hen.engine.warmup import warm_up
from pyomo_hen.studies.verify import check_study

PUBLISHED = {"lopez_1": "97,079.84", "lopez_2": "1,220,225.70", "lopez_3": "86,515.34"}


def timed_front(case, flags):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "front.json")
        command = [sys.executable, "-m", "pyomo_hen", "pareto", case, "--json", str(path), *flags]
        began = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return json.loads(path.read_text()), time.perf_counter() - began


def impact_by_hand(point):
    factors = {utility["name"]: utility["impact"] for utility in point["problem"]["utilities"]}
    rate = sum(u["duty"] * factors.get(u[k], 0) for u in point["units"] for k in ("hot", "cold"))
    return rate * 3600 * point["problem"]["hours"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(PUBLISHED))
    parser.add_argument("--time-limit")
    parser.add_argument("--points", default="10")
    parser.add_argument("--workers", nargs="+", default=["1", "2"])
    arguments = parser.parse_args()
    flags = ["--points", arguments.points]
    flags += ["--time-limit", arguments.time_limit] if arguments.time_limit else []
    warm_up()
    header(
        *("case", "workers", "points", "least cost", "published", "least impact", "its cost"),
        *("widest gap", "checked", "seconds", "speed-up"),
    )
    for case in arguments.cases:
        first = None
        for workers in arguments.workers:
            data, seconds = timed_front(case, [*flags, "--workers", workers])
            first, points = first or seconds, data["points"]
            agree = all(abs(p["impact"] - impact_by_hand(p)) <= 1e-9 * p["impact"] for p in points)
            row(
                *(case, workers, len(points), money(points[0]["tac"]), PUBLISHED.get(case, "")),
                *(money(points[-1]["impact"]), money(points[-1]["tac"])),
                f"{max(point['gap'] for point in points):.2%}",
                "yes" if agree and check_study(data)[1] else "NO",
                *(f"{seconds:.1f}", f"{first / seconds:.2f}"),
            )


if __name__ == "__main__":
    main()
