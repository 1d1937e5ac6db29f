"""Retrofits of the bundled plants, and of seeded ones.

python benchmarks/retrofits.py [PLANT ...] [--time-limit S]
python benchmarks/retrofits.py --tiny COUNT [--first N]
python benchmarks/retrofits.py --drawn COUNT [--first N]

--tiny compares with brute force. --drawn builds our own design of a drawn problem, rates it, and
retrofits it at dearer utilities, with two seeds: each one's bound must hold for the other's plans.
"""

import argparse
import random
import sys
from dataclasses import replace
from pathlib import Path

from cases import keep
from markdown import header, money, percent, row

import pyomo_hen as hen
from pyomo_hen.report.sections import utility_load

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from plants import brute_retrofit, drawn_prices, tiny_plant
from random_problems import random_problem, real_problem


def on_plants(plants, seconds):
    header("plant", "hot kW today", "after", "changes", "cost", "net saving", "gap", "s")
    for name in plants:
        today, result = hen.rate(name), hen.retrofit(name, time_limit=seconds)
        keep(result, f"{name}_retrofit")
        loads = (f"{utility_load(each.network, 'hot'):,.1f}" for each in (today, result))
        costs = money(result.tac), money(today.tac - result.tac)
        row(name, *loads, len(result.changes), *costs, percent(result.gap), f"{result.seconds:.0f}")


def on_tiny(seeds):
    same = cheaper = faults = 0
    for seed in seeds:
        result = hen.retrofit(tiny_plant(seed), time_limit=20, workers=1)
        brute = brute_retrofit(result.problem)
        same += abs(result.tac - brute) <= 1e-5 * brute
        cheaper += result.tac < brute * (1 - 1e-5)
        if max(result.tac, result.lower_bound) > brute * (1 + 1e-5):
            faults += 1
            print(f"seed {seed}: {result.tac}, bound {result.lower_bound}, brute force {brute}")
    print(f"{len(seeds)} plants, {faults} faults. {same} match brute force, and {cheaper} beat it.")
    return faults > 0


def drawn_design(seed):
    problem = real_problem(seed) if seed % 2 else random_problem(seed, 2, 2, varied=True)
    problem = problem.replace(shape="any" if seed % 3 else "stages")
    return hen.synthesize(problem, time_limit=0.5, workers=1).network


def on_drawn(seeds):
    count = faults = 0
    for seed in seeds:
        if (design := drawn_design(seed)) is None:
            continue
        count, rated, found = count + 1, hen.rate(design).network, []
        for old, new in zip(design.units, rated.units, strict=True):
            for was, now in zip(old.operations, new.operations, strict=True):
                if abs(now.duty - was.duty) > 1e-4 * max(unit.duty for unit in design.units):
                    found.append(f"{old.name} is rated at {now.duty}, not {was.duty}")
        dearer = [replace(utility, price=3 * utility.price) for utility in design.problem.utilities]
        settings = {"utilities": dearer, "retrofit": drawn_prices(random.Random(seed))}
        if design.problem.design.mixing == "no-splits":
            settings["split"] = None
        runs = [hen.retrofit(design, time_limit=2, workers=1, seed=s, **settings) for s in (0, 1)]
        if not all(run.network and all(n.check() for n in run.alternatives) for run in runs):
            found.append("it has no plan, or one fails its check")
        else:
            # A bound is cut off at its own run's cost, so only the other's can refute it.
            least, bound = min(r.tac for r in runs), max(r.lower_bound for r in runs)
            found += [f"the bound {bound} passes {least}"] * (bound > least + 1e-5 * abs(least))
        faults += bool(found)
        if found:
            print(f"seed {seed}: {found[0]}", flush=True)
    print(f"{count} plants, {faults} faults.")
    return faults > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--tiny", type=int)
    parser.add_argument("--drawn", type=int)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    if count := arguments.tiny or arguments.drawn:
        seeds = range(arguments.first, arguments.first + count)
        return (on_tiny if arguments.tiny else on_drawn)(seeds)
    return on_plants(arguments.plants or hen.cases(plants=True), arguments.time_limit)


if __name__ == "__main__":
    sys.exit(main())
