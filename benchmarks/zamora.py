"""hen.zamora beside Zamora and Grossmann (1998) and beside hen.global, as a Markdown table.

python benchmarks/zamora.py [CASE ...] [--time-limit S] [--lmtd]
"""

import argparse

from markdown import header, money, row

import pyomo_hen as hen

# Cost, root bound, nodes, seconds on an IBM RISC/6000, and the cost with the log mean.
PUBLISHED = {
    "zamora_4": (74_708.8, 70_483.7, 3, 156, 85_967.9),
    "zamora_5": (82_042.9, 77_268.3, 17, 6 * 3600, 83_400.0),
}


def show(case, method, mean, time_limit):
    result = hen.synthesize(case, method=method, mean=mean, time_limit=time_limit)
    root = next((line["convex"] for line in result.history if line.get("convex")), None)
    figures = money(result.tac), money(result.lower_bound), money(root) if root else ""
    row(case, mean, f"hen.{method}", *figures, result.nodes, f"{result.seconds:.1f}", result.status)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(PUBLISHED))
    parser.add_argument("--time-limit", type=float, default=300.0)
    parser.add_argument("--lmtd", action="store_true", help="solve again with the log mean")
    arguments = parser.parse_args()
    header("case", "mean", "method", "cost", "bound", "root bound", "nodes", "seconds", "status")
    for case in arguments.cases:
        for mean in ("arithmetic", "lmtd")[: 1 + arguments.lmtd]:
            if case in PUBLISHED:
                cost, root, nodes, seconds, with_lmtd = PUBLISHED[case]
                figures = money(cost), "", money(root), nodes, seconds
                cells = figures if mean == "arithmetic" else (money(with_lmtd), *[""] * 4)
                row(case, mean, "published", *cells, "")
            for method in ("zamora", "global"):
                show(case, method, mean, arguments.time_limit)


if __name__ == "__main__":
    main()
