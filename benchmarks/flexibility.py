"""Flexibility indices and flexible synthesis, as Markdown tables.

python benchmarks/flexibility.py [CASE ...] [--time-limit S]

The cases are designed, given a quarter more area, and tested with 10 and 20 uncertain parameters.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

from markdown import header, money, row

import pyomo_hen as hen
from pyomo_hen.io.results import result_from_dict

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from flexible_networks import LINEAR, OFF_VERTEX

SPARE_AREA = 1.25


def deviations(problem, both):
    """5 K on supplies and 5% on flows: both on every stream, or on every other one in turn."""
    supplies = [hen.Deviation(s.name, "supply", -5, 5) for s in problem.streams]
    flows = [hen.Deviation(s.name, "fcp", -0.05 * s.fcp, 0.05 * s.fcp) for s in problem.streams]
    return supplies + flows if both else supplies[::2] + flows[1::2]


def show_index(name, network, ignore_areas, time_limit, published=""):
    began = time.perf_counter()
    found = hen.flexibility_index(network, ignore_areas=ignore_areas, time_limit=time_limit)
    seconds = time.perf_counter() - began
    size = len(network.problem.streams), len(network.problem.uncertainty)
    proved = "yes" if found.proved else f"no, at most {found.upper_bound}"
    row(name, *size, found.kind, f"{found.lower_bound:.4f}", published, proved, f"{seconds:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["chang_10", "ahmad_10"])
    parser.add_argument("--time-limit", type=float, default=60.0)
    arguments = parser.parse_args()
    limit = arguments.time_limit

    header("design", "cost", "published", "lower bound", "status", "seconds")
    designs = {}
    for name, published in (("chen_hung", ""), ("chen_hung_periods", "41,876")):
        designs[name] = result = hen.synthesize(name, time_limit=limit)
        figures = money(result.tac), published, money(result.lower_bound)
        row(name, *figures, result.status, f"{result.seconds:.1f}")

    header("network", "streams", "parameters", "kind", "index", "published", "proved", "seconds")
    for name, data, published in (("linear", LINEAR, 0.5), ("off a vertex", OFF_VERTEX, 0.1477)):
        show_index(name, result_from_dict(data, costed=False).network, True, limit, published)
    show_index("chen_hung", designs["chen_hung"].network, True, limit)
    show_index("chen_hung_periods", designs["chen_hung_periods"].network, True, limit, 1.7134)
    show_index("chen_hung_periods", designs["chen_hung_periods"].network, False, limit)
    for name in arguments.cases:
        network = hen.synthesize(name, time_limit=limit / 10).network
        units = tuple(replace(unit, area=SPARE_AREA * unit.area) for unit in network.units)
        for both in (False, True):
            problem = network.problem.replace(uncertainty=deviations(network.problem, both))
            for ignore_areas in (True, False):
                show_index(name, hen.Network(problem, units), ignore_areas, limit)

    names = "cost", "lower bound", "status", "index", "structural index", "rounds"
    header("flexible synthesis", "strategy", *names, "first flexible network, s", "seconds")
    problems = [hen.load("chen_hung"), hen.load(arguments.cases[0])]
    problems[1] = problems[1].replace(uncertainty=deviations(problems[1], both=False))
    for problem in problems:
        for strategy in ("periods", "cuts"):
            result = hen.synthesize_flexible(problem, strategy=strategy, time_limit=limit)
            study = result.studies["flexibility"]
            indices, first = ["none", "none"], "none"
            if result.network:
                structural = hen.flexibility_index(result, ignore_areas=True, time_limit=limit)
                indices = [f"{study['lower_bound']:.4f}", f"{structural.lower_bound:.4f}"]
                first = next(f"{r['seconds']:.1f}" for r in result.history if r["upper_bound"])
            figures = money(result.tac), money(result.lower_bound), result.status, *indices
            times = first, f"{result.seconds:.1f}"
            row(problem.name, strategy, *figures, len(study["rounds"]), *times)


if __name__ == "__main__":
    main()
