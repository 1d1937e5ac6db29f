"""hen.contraction beside Faria, Kim and Bagajewicz (2015) and hen.global, as Markdown tables.

python benchmarks/contraction.py [CASE ...] [--time-limit S] [--tables examples 5 6]
"""

import argparse

from markdown import header, money, row

import pyomo_hen as hen

# The paper's rows are cost, gap, iterations and seconds (CPLEX and DICOPT on an i7 at 3.6 GHz).
EXAMPLES = {  # the gap asked for, the intervals, and the paper's row
    "faria_1": (0.01, 8, (483_808, 0.00877, 2, 0.28)),
    "faria_2": (0.01, 2, (154_995, None, "", 250)),
    "faria_3": (0.001, 2, (99_606_288, 0.00099, 5, 20)),
}
TABLE_5 = {
    2: (99_606_280, 0.00099, 5, 20),
    3: (99_606_280, 0.00091, 3, 14),
    4: (99_606_280, 0.00085, 2, 16),
    5: (99_606_280, 0.00096, 1, 4),
    6: (99_615_190, 0.00072, 2, 14),
    7: (99_629_620, 0.00096, 1, 5),
}
TABLE_6 = {
    "contract": (99_606_280, 0.00099, 5, 20),
    "branch": (99_606_280, 0.00144, 100, 108),
    "branch-and-contract": (99_606_280, 0.00099, 6, 35),
}
COLUMNS = "method", "cost", "bound", "gap", "iterations or nodes", "seconds"


def share(gap):
    return "" if gap is None else f"{gap:.3%}"


def published(label, cost, gap, iterations, seconds):
    row(label, "published", money(cost), "", share(gap), iterations, seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(EXAMPLES))
    parser.add_argument("--time-limit", type=float, default=60.0, help="for each run")
    tables = ["examples", "5", "6"]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--no-envelope", action="store_true", help="the paper's MILP alone")
    arguments, results = parser.parse_args(), {}

    def show(label, case, gap, method="contraction", **options):
        if method == "contraction":
            defaults = {"intervals": 2, "variant": "contract"}
            options = defaults | options | {"envelope": not arguments.no_envelope}
        key = case, method, *options.values()
        if key not in results:
            limit = arguments.time_limit
            results[key] = hen.synthesize(case, method=method, gap=gap, time_limit=limit, **options)
        found = results[key]
        figures = money(found.tac), money(found.lower_bound), share(found.gap), found.nodes
        row(label, f"hen.{method}", *figures, f"{found.seconds:.1f}")

    if "examples" in arguments.tables:
        header("case", *COLUMNS)
        for case in arguments.cases:
            gap, intervals, paper = EXAMPLES.get(case, (0.01, 2, None))
            if paper:
                published(case, *paper)
            show(case, case, gap, intervals=intervals)
            show(case, case, gap, "global")
    if "5" in arguments.tables:
        header("faria_3, intervals", *COLUMNS)
        for intervals, paper in TABLE_5.items():
            published(intervals, *paper)
            show(intervals, "faria_3", 0.001, intervals=intervals)
        show("", "faria_3", 0.001, "global")
    if "6" in arguments.tables:
        header("faria_3, variant", *COLUMNS)
        for variant, paper in TABLE_6.items():
            published(variant, *paper)
            show(variant, "faria_3", 0.001, variant=variant)
        show("", "faria_3", 0.001, "global")


if __name__ == "__main__":
    main()
