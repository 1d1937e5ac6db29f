"""Every bundled case with its own settings: ours, SCIP's and the published cost.

python benchmarks/cases.py [CASE ...] [--time-limit S] [--workers N] [--non-isothermal] [--no-scip]

SCIP gets the same time and one thread. With one worker it runs beside us, and otherwise after.
A network that beats the one kept in benchmarks/networks/ replaces it.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import loky
from markdown import header, money, percent, row
from textbook import solve_with_scip

import pyomo_hen as hen

NETWORKS = Path(__file__).parent / "networks"
# With the case's own mixing, and non-isothermal. Each case's file names its paper. The last two
# are quoted at second hand from Caballero et al. (2021) and Bao et al. (2018).
PUBLISHED = {
    "zamora_4": (74_708.8, None),
    "zamora_5": (82_042.9, None),
    "faria_1": (483_808, None),
    "faria_2": (154_995, None),
    "faria_3": (99_606_288, None),
    "lopez_1": (97_079.8, None),
    "lopez_2": (1_220_225.7, None),
    "lopez_3": (86_515.3, None),
    "chen_hung": (None, None),
    "chen_hung_periods": (41_876, None),
    "chang_02": (360_037.2, 355_701.5),
    "chang_03": (715_962.9, 715_962.9),
    "chang_04": (80_959.6, 80_847.7),
    "chang_05": (1_758_381, 1_731_819.6),
    "chang_06": (632_360.7, 624_569.1),
    "chang_07": (177_261.3, 176_097.1),
    "chang_08": (64_015, 64_015),
    "chang_10": (43_329.2, 43_314),
    "chang_11": (3_441_663, 3_424_958.8),
    "chang_12": (139_398.1, 139_387),
    "chang_13": (6_674_677, 6_654_330.1),
    "chang_14": (1_501_004, 1_498_935.1),
    "chang_15": (1_414_857, 1_407_203.3),
    "chang_16": (1_912_763, 1_840_936.2),
    "aromatics": (None, 2_891_064),
    "ahmad_10": (None, 5_587_883),
}


def keep(result, name):
    path = NETWORKS / f"{name}.json"
    if result.network and (not path.exists() or result.tac < hen.load_result(path).tac * 0.999999):
        NETWORKS.mkdir(exist_ok=True)
        replace(result, history=()).save(path)


def excess_after(result, seconds):
    """How far the best network at that time was above the final one."""
    log = result.log
    early = log["upper_bound"][log["seconds"] <= seconds].dropna()
    return early.min() / result.tac - 1 if len(early) else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--time-limit", type=float, default=600)
    parser.add_argument("--no-scip", action="store_true")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--non-isothermal", action="store_true")
    arguments = parser.parse_args()
    free = arguments.non_isothermal
    with_scip = not (arguments.no_scip or free)
    names = ["case", "streams", "settings", "published", "cost", "against", "gap", "s", "at 10 s"]
    header(*names, *(["SCIP cost", "SCIP gap"] if with_scip else []))
    pool = loky.ProcessPoolExecutor(1)
    for case in arguments.cases or [c for c, costs in PUBLISHED.items() if costs[1] or not free]:
        problem = hen.load(case, **({"mixing": "non-isothermal"} if free else {}))
        rival = with_scip and not problem.periods
        job = solve_with_scip, problem, arguments.time_limit
        beside = pool.submit(*job) if rival and arguments.workers == 1 else None
        result = hen.synthesize(problem, time_limit=arguments.time_limit, workers=arguments.workers)
        keep(result, f"{case}_non_isothermal" if free else case)
        design, published = problem.design, PUBLISHED.get(case, (None, None))[free]
        cells = [
            case,
            len(problem.streams),
            f"{problem.stages} stages, {design.mixing}, {design.mean}, EMAT {problem.emat:g}",
            money(published),
            money(result.tac),
            f"{result.tac / published - 1:+.2%}" if published and result.tac else "",
            "proved" if result.status == "optimal" else percent(result.gap),
            f"{result.seconds:.1f}",
            percent(excess_after(result, 10)),
        ]
        if rival:
            scip = (beside or pool.submit(*job)).result()
            cells += [money(scip.cost), percent(scip.gap)]
        row(*cells)


if __name__ == "__main__":
    main()
