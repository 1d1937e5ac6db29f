import itertools
import signal
from dataclasses import replace

import numpy as np
import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.search import search
from pyomo_hen.engine.task import Task

FARIA = hen.load("faria_2")


def solve(problem, **options):
    result = hen.synthesize(problem, time_limit=600, workers=1, **options)
    assert result.network is None or result.network.check()
    return result


def with_utility(name, **changes):
    return FARIA.replace(
        utilities=[replace(u, **changes) if u.name == name else u for u in FARIA.utilities]
    )


@pytest.mark.parametrize(
    ("case", "settings", "cost"),
    [
        ("zamora_4", {}, 74_710.8),
        ("zamora_5", {}, 82_042.9),
        ("faria_1", {}, 483_808.0),
        ("faria_2", {}, 154_995.5),
        ("faria_2", {"mean": "lmtd"}, 154_910.6),
        ("lopez_3", {}, 67_234.6),
        ("chang_02", {}, 360_037.2),
        ("chang_03", {}, 715_962.9),
        ("chang_04", {}, 80_959.6),
        ("chang_04", {"mixing": "non-isothermal"}, 80_847.7),
        ("chang_06", {}, 630_812.5),
        ("chen_hung", {}, 25_944),
    ],
)
def test_proves_the_known_optima(case, settings, cost):
    result = solve(case, **settings)
    assert result.status == "optimal"
    assert result.tac == pytest.approx(cost, rel=2e-5)
    assert result.tac * (1 - 1e-4) <= result.lower_bound <= result.tac


@pytest.mark.parametrize("seed", range(5))
def test_one_match_agrees_with_a_scan_of_its_duty(seed):
    problem = random_problem(seed, 1, 1, stages=1, mean="lmtd")
    hot, cold = (stream.load for stream in problem.streams)
    costs = []
    for q in np.linspace(0, min(hot, cold), 400):
        duties = {("H1", "C1", 1): q, ("steam", "C1", 0): cold - q, ("H1", "water", 2): hot - q}
        network = hen.Network.from_duties(problem, {k: v for k, v in duties.items() if v > 0})
        costs += [network.tac] if network.check() else []
    result = solve(problem)
    assert result.lower_bound <= min(costs)
    assert result.tac == pytest.approx(min(costs), rel=3e-3)


def test_seed_order_and_temperature_unit_change_nothing():
    def shifted(side):
        return replace(side, supply=side.supply - 273.15, target=side.target - 273.15)

    other = FARIA.replace(
        streams=[shifted(stream) for stream in reversed(FARIA.streams)],
        utilities=[shifted(utility) for utility in reversed(FARIA.utilities)],
        temperature_unit="C",
    )
    first, again, moved = solve(FARIA), solve(FARIA), solve(other)
    assert (first.network, first.nodes) == (again.network, again.nodes)
    assert [(u.place, u.duty) for u in first.network.units] == [
        (u.place, u.duty) for u in moved.network.units
    ]


@pytest.mark.parametrize(
    "problem",
    [
        FARIA.replace(emat=0),
        FARIA.replace(cost=hen.Cost(0, 150, 0.8)),
        FARIA.replace(cost=hen.Cost(5500, 0)),
        FARIA.replace(streams=FARIA.hot_streams),
        FARIA.replace(streams=FARIA.cold_streams, utilities=FARIA.utilities[:1]),
        FARIA.replace(utilities=[*FARIA.utilities, hen.Utility("tepid", "hot", 320, 320, 1, 1)]),
        FARIA.replace(streams=[hen.Stream("H", 500, (400, 500), h=1, fcp=1)], utilities=[]),
    ],
    ids=["EMAT 0", "no fixed", "free area", "all hot", "all cold", "unused", "no units"],
)
def test_edge_cases_are_proved(problem):
    assert solve(problem).status == "optimal"


def test_equal_approaches_and_no_utility():
    streams = [hen.Stream("H", 400, 320, h=1, fcp=5), hen.Stream("C", 310, 390, h=1, fcp=5)]
    result = solve(FARIA.replace(streams=streams, utilities=[], mean="lmtd"))
    assert result.status == "optimal"
    assert result.tac == pytest.approx(5500 + 150 * 400 / (0.5 * 10))


@pytest.mark.parametrize(
    ("settings", "holds"),
    [
        ({"max_units": 5}, lambda pairs: len(pairs) <= 5),
        ({"matches": [hen.Match("H1", "C2", forbidden=True)]}, lambda p: ("H1", "C2") not in p),
        ({"matches": [hen.Match("H2", "C2", required=True)]}, lambda p: ("H2", "C2") in p),
    ],
)
def test_rules_are_kept_and_cost_more(settings, holds):
    result = solve(FARIA, **settings)
    assert result.status == "optimal"
    assert holds([unit.place[:2] for unit in result.network.units])
    assert result.lower_bound > 154_995.5


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_freer_designs_never_cost_more(seed):
    problem = random_problem(seed, cost=hen.Cost(4000, 300, 0.8))
    ladder = [{"mixing": "no-splits"}, {}, {"mixing": "non-isothermal"}]
    ladder.append({"mixing": "non-isothermal", "utilities_at": "any-stage"})
    results = [solve(problem, gap=2e-3, **settings) for settings in ladder]
    for tighter, freer in itertools.pairwise(results):
        assert freer.lower_bound <= tighter.tac
        assert freer.tac <= tighter.tac * (1 + 2.1e-3)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (with_utility("steam", supply=500, target=500), "C1 cannot reach 650 K"),
        (with_utility("steam", max_load=100), "max_load of steam"),
        (with_utility("steam", min_load=1e5), "min_load"),
        (FARIA.replace(utilities=FARIA.utilities[:1]), "H1 cannot reach 370 K"),
        (FARIA.replace(max_units=3), "short of its target"),
    ],
)
@pytest.mark.full_advice
def test_says_why_there_is_no_network(problem, words):
    result = solve(problem)
    assert (result.status, result.network, result.lower_bound) == ("infeasible", None, None)
    assert words in " ".join(result.notes)


@pytest.mark.full_advice
def test_says_when_one_more_stage_helps():
    # Chang's optimum for two stages is 360,037.2, and three give 356,693.
    problem = hen.load("chang_02")
    result = solve(problem.replace(design=replace(problem.design, stages=None)))
    assert result.problem.design.stages == 2
    assert "One more would help" in " ".join(result.notes)


def test_ctrl_c_returns_the_best_so_far():
    def press(monitor):
        if monitor.network is not None and not monitor.interrupted:
            signal.raise_signal(signal.SIGINT)

    before = signal.getsignal(signal.SIGINT)
    result = solve("chang_14", progress=press)
    assert result.status == "feasible"
    assert "Ctrl-C" in " ".join(result.notes)
    assert signal.getsignal(signal.SIGINT) is before


def test_log_closes_from_both_sides():
    log = solve(FARIA).log
    assert log["upper_bound"].dropna().is_monotonic_decreasing
    assert log["lower_bound"].dropna().is_monotonic_increasing
    assert log["event"].iloc[-1] == "end"


def two_steam_levels(**settings):
    streams = [hen.Stream("H", 90, 40, h=1, duty=500), hen.Stream("C", 60, 220, h=1, duty=3200)]
    utilities = [
        hen.Utility("HP", "hot", 250, 250, h=5, price=200),
        hen.Utility("LP", "hot", 160, 160, h=5, price=60),
        hen.Utility("CW", "cold", 15, 25, h=1, price=10),
    ]
    given = {"streams": streams, "utilities": utilities, "cost": hen.Cost(4000, 300, 0.8)}
    return hen.Problem(emat=10, temperature_unit="C", **given).replace(**settings)


@pytest.mark.parametrize("method", ["global", "enumerate"])
@pytest.mark.full_advice
def test_utilities_at_the_ends_say_what_any_stage_would_save(method):
    result = solve(two_steam_levels(), method=method)
    assert result.tac == pytest.approx(628_340, abs=1)
    assert any(
        "any-stage" in note and "34.1%" in note and "413,84" in note for note in result.notes
    )


@pytest.mark.full_advice
def test_no_network_at_the_ends_points_to_any_stage():
    high, *others = two_steam_levels().utilities
    result = solve(two_steam_levels(utilities=[replace(high, max_load=1500), *others]))
    assert result.status == "infeasible"
    assert any("any-stage) gives a network" in note for note in result.notes)


@pytest.mark.full_advice
def test_one_utility_a_side_or_any_stage_gets_no_such_note():
    for problem in (FARIA, two_steam_levels(utilities_at="any-stage")):
        assert not any("any-stage" in note for note in solve(problem).notes)


def test_a_search_never_lists_every_candidate():
    # Listing a million of them takes longer than a short time limit.
    problem = random_problem(0, 6, 6, stages=4, max_units=30)
    superstructure = Superstructure(problem)
    task, monitor = Task(superstructure), Monitor(Options(time_limit=0.2, workers=1))
    search(task, monitor)
    assert "candidates" not in vars(superstructure)
    hot, cold = (
        [task.stream_names[n] if n >= 0 else None for n in side]
        for side in (task.model.hot, task.model.cold)
    )
    listed = [(c.hot, c.cold, c.stage) for c in superstructure.candidates]
    assert listed == [
        (h or "steam", c or "water", k) for h, c, k in zip(hot, cold, task.model.stage, strict=True)
    ]
