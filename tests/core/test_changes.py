"""What counts as a change to a plant, and what the check allows."""

import pytest
from plants import one_exchanger

import pyomo_hen as hen
from pyomo_hen.core.idle import with_idle_units

PRICES = {
    "new_unit": hen.Cost(1000, 10),
    "added_area": hen.Cost(100, 10, 0.5),
    "annualization": 0.5,
}
PRICES |= {"split": 20, "resequence": 300, "repipe": 4000}
TODAY = ["A", "B", "C"]


def plant(today=TODAY, **prices):
    """Each of four hot streams can give the cold stream 100 kW, over 100 K or more."""
    hot = [hen.Stream(f"H{name}", 300, (200, 300), h=1, fcp=10) for name in "ABCN"]
    return one_exchanger(
        streams=[*hot, hen.Stream("C", 50, (50, 200), h=1, fcp=20)],
        existing=[hen.ExistingUnit(name, f"H{name}", "C", area=10) for name in "ABC"],
        paths={"C": today},
        retrofit=PRICES | prices,
    )


def plan(problem, path, hot=(), **areas):
    sides = {name: f"H{name}" for name in "ABCN" if f"'{name}'" in repr(path)} | dict(hot)
    keys = {name: (side, "C", name) for name, side in sides.items()}
    paths = {"C": path, **{side: [name] for name, side in sides.items()}}
    areas = {keys[name]: area for name, area in areas.items()}
    return hen.Network.from_duties(problem, dict.fromkeys(keys.values(), 100), None, areas, paths)


@pytest.mark.parametrize(
    ("today", "path", "changes"),
    [
        (TODAY, ["A", "C"], []),
        (TODAY, ["C", "A", "B"], ["move C: on C before A"]),
        (TODAY, [[["A", "C"], ["B"]]], ["split C, with B beside C"]),
        (TODAY, [[["A"], ["C"]], "B"], ["move B: on C after C", "split C, with C beside A"]),
        ([[["A"], ["B"]], "C"], [[["B"], ["A"]], "C"], []),
        ([[["A"], ["B"]], "C"], ["A", "C"], []),
        ([[["A"], ["B"]], "C"], [[["A", "C"], ["B"]]], ["split C, with C beside B"]),
        ([[["A"], ["B"]], "C"], ["A", "B", "C"], ["move A: on C before B"]),
        ([[["A"], ["B"]], "C"], [[["A"], ["B"], ["C"]]], ["split C, with C beside B"]),
    ],
)
def test_moves_and_splits(today, path, changes):
    network = plan(plant(today), path)
    assert [change.description for change in network.changes] == changes
    whole = with_idle_units(network)
    assert whole.check() and len(whole.units) == 3 and whole.tac == network.tac
    assert changes or path != ["A", "C"] or whole.paths == network.problem.paths


def test_each_change_has_its_price():
    network = plan(plant(), ["A", "N", "B", "C"], {"C": "HN", "N": "HC"}, A=35, N=5)
    costs = {change.kind: change.cost for change in network.changes}
    assert costs == {"added_area": 100 + 10 * 5, "repipe": 4000, "new_unit": 1050}
    assert network.tac == 0.5 * 5200 and network.check()
    assert network.changes[0].description == "add 25 m2 to A"


@pytest.mark.parametrize(
    ("prices", "said"),
    [
        ({"new_unit": None}, "has no 'new_unit'"),
        ({"added_area": None}, "has no 'added_area'"),
        ({"resequence": None}, "has no 'resequence'"),
        ({"split": None}, "has no 'split'"),
        ({"max_new_units": 0}, "1 new units, over max_new_units = 0"),
        ({"max_changes": 3}, "4 changes, over max_changes = 3"),
        ({"max_capital": 1500}, "capital is 1520, over"),
        ({"max_added_share": 2}, "max_added_share or max_area allow 30"),
    ],
)
def test_the_check_holds_a_plan_to_its_prices_and_limits(prices, said):
    path = ["B", [["A"], ["N"]], "C"]
    assert plan(plant(), path, A=35, N=5).check()
    assert said in str(plan(plant(**prices), path, A=35, N=5).check())


def test_installed_area_cannot_be_taken_away():
    assert "10 m2 are installed" in str(plan(plant(), TODAY, A=5).check())
