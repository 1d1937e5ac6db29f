"""Table 5 of Zamora and Grossmann (1998): the root bound of each set of estimators.

python benchmarks/relaxations.py [CASE ...] [--time-limit S]

A is hen.linear, B hen.fractional, C hen.thermodynamic and D hen.quadratic_linear.
"""

import argparse
import time

import pyomo.environ as pyo
from markdown import header, money, row

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.scip import solve_with_scip

FAMILIES = {"A": "linear", "B": "fractional", "C": "thermodynamic", "D": "quadratic_linear"}
# With the binaries relaxed, and as a MINLP. Model A is a MILP.
PUBLISHED = {
    "A": (22_752, 47_138),
    "B": (22_752, 51_017),
    "AB": (22_752, 55_552),
    "C": (23_038, 58_607),
    "AC": (23_038, 58_859),
    "BC": (23_038, 61_550),
    "ABC": (23_038, 62_709),
    "D": (22_752, 64_839),
    "BD": (22_752, 67_958),
    "CD": (23_038, 68_116),
    "BCD": (23_038, 70_386),
    "ABCD": (23_038, 70_484),
    "ABD": (22_752, 70_484),
    "ACD": (23_038, 70_484),
    "AD": (22_752, 70_484),
}


def bound(problem, names, time_limit):
    model = build_model(problem)
    for name in ("hen.tighten_bounds", *names):
        pyo.TransformationFactory(name).apply_to(model)
    found = solve_with_scip(model, Monitor(Options(time_limit)), gap=1e-5)
    return money(found.bound) + ("" if found.finished else " (stopped)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["zamora_4"])
    parser.add_argument("--time-limit", type=float, default=60.0)
    arguments = parser.parse_args()
    models = {letters: [f"hen.{FAMILIES[k]}" for k in letters] for letters in PUBLISHED}
    models["hen.envelope"] = ["hen.envelope"]
    models["C and hen.envelope"] = ["hen.thermodynamic", "hen.envelope"]
    for case in arguments.cases:
        problem, published = hen.load(case), PUBLISHED if case == "zamora_4" else {}
        header(case, "relaxed NLP", "published", "MINLP", "published", "seconds")
        for label, names in models.items():
            continuous = [*names, "gdp.bigm", "core.relax_integer_vars"]
            weak = bound(problem, continuous, arguments.time_limit)
            began = time.perf_counter()
            strong = bound(problem, names, arguments.time_limit)
            first, second = [f"{figure:,}" for figure in published.get(label, ())] or ("", "")
            row(label, weak, first, strong, second, f"{time.perf_counter() - began:.1f}")


if __name__ == "__main__":
    main()
