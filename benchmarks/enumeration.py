"""hen.enumerate beside tables 1 and 2 of Chang, Liao, Costa and Bagajewicz (2021), in Markdown.

python benchmarks/enumeration.py [CASE ...] [--time-limit S] [--table 1|2]

Table 1 has both mixings and both options, with the default strategy: 4 solves a case.
Table 2 has free splits, both options and all strategies: 4 more. Times are to the best
network, and in brackets to the end of the solve.
"""

import argparse
import functools

import pyomo_hen as hen

OPTIONS = ("lower-bound", "feasibility")
STRATEGIES = ("global", "nlp", "kkt")
# Case: the paper's example, and its cost with isothermal mixing and with free splits.
EXAMPLES = {
    "faria_2": (1, 154_910.6, 154_910.6),
    "chang_02": (2, 360_037.2, 355_701.5),
    "chang_03": (3, 715_962.9, 715_962.9),
    "chang_04": (4, 80_959.6, 80_847.7),
    "chang_05": (5, 1_758_381.0, 1_731_819.6),
    "chang_06": (6, 632_360.7, 624_569.1),
    "chang_07": (7, 177_261.3, 176_097.1),
}
# The paper's seconds, for option 1 and option 2: isothermal, then free splits by strategy.
SECONDS = {
    1: ((90.0, 239.1, 380.5, 312.6), (168.9, 398.2, 502.7, 462.6)),
    2: ((36.5, 139.5, 305.6, 236.7), (162.3, 512.1, 711.5, 620.3)),
    3: ((69.1, 129.2, 291.3, 212.5), (196.2, 306.5, 511.3, 409.8)),
    4: ((15.2, 63.2, 101.3, 85.3), (369.2, 539.6, 737.2, 655.2)),
    5: ((125.6, 521.6, 303.9, 226.8), (598.2, 1321.2, 1135.6, 972.5)),
    6: ((122.3, 532.8, 318.2, 239.3), (398.5, 825.3, 765.2, 681.3)),
    7: ((652.3, 2391.5, 1235.9, 922.7), (1932.5, 3952.8, 3361.7, 2833.5)),
}
COLUMNS = ("paper's cost", "cost", "status", "gap", "structures", "paper's s", "s")


@functools.cache
def solve(case, mixing, structures, strategy, time_limit):
    options = {"structures": structures, "strategy": strategy, "time_limit": time_limit}
    return hen.synthesize(case, method="enumerate", mixing=mixing, mean="lmtd", **options)


def cells(result, cost, seconds):
    if result.network is None:
        return f"{cost:,.1f}", "none", result.status, "", "", seconds, f"({result.seconds:.1f})"
    bests = ((row["seconds"], row["upper_bound"]) for row in result.history)
    found = next(at for at, best in bests if best and best <= result.tac * (1 + 1e-4))
    structures = max(row.get("structures", 0) for row in result.history)
    gap = "open" if result.gap is None else f"{result.gap:.2%}"
    times = f"{found:.1f} ({result.seconds:.1f})"
    return f"{cost:,.1f}", f"{result.tac:,.1f}", result.status, gap, structures, seconds, times


def table_1(cases, time_limit):
    yield "example", "mixing", "structures from", *COLUMNS
    for case in cases:
        example, *costs = EXAMPLES[case]
        for free, mixing in enumerate(("isothermal", "non-isothermal")):
            for option, seconds in zip(OPTIONS, SECONDS[example], strict=True):
                result = solve(case, mixing, option, "global", time_limit)
                fastest = min(seconds[1:]) if free else seconds[0]
                yield example, mixing, option, *cells(result, costs[free], fastest)


def table_2(cases, time_limit):
    yield "example", "structures from", "strategy", *COLUMNS
    for case in cases:
        example, _, cost = EXAMPLES[case]
        for option, times in zip(OPTIONS, SECONDS[example], strict=True):
            for strategy, seconds in zip(STRATEGIES, times[1:], strict=True):
                result = solve(case, "non-isothermal", option, strategy, time_limit)
                yield example, option, strategy, *cells(result, cost, seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(EXAMPLES))
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--table", type=int, choices=(1, 2))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(EXAMPLES):
        parser.error(f"not one of the paper's examples: {', '.join(sorted(unknown))}")
    for number, table in enumerate((table_1, table_2), 1):
        if arguments.table in (None, number):
            print(f"\nTable {number}\n")
            for line, row in enumerate(table(arguments.cases or EXAMPLES, arguments.time_limit)):
                print("|", " | ".join(map(str, row)), "|", flush=True)
                if line == 0:
                    print("|" + "---|" * len(row))


if __name__ == "__main__":
    main()
