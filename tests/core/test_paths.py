import pickle
import random
from dataclasses import replace

import pytest
import random_paths

import pyomo_hen as hen

PROBLEM = hen.Problem(
    streams=[
        hen.Stream("H", 200, 100, h=1, fcp=10),
        hen.Stream("A", 20, 120, h=1, fcp=6),
        hen.Stream("B", 20, 70, h=1, fcp=4),
    ],
    utilities=[
        hen.Utility("LP", "hot", 130, 130, h=1, price=50),
        hen.Utility("HP", "hot", 250, 250, h=1, price=100),
        hen.Utility("water", "cold", 10, 20, h=1, price=10),
    ],
    emat=10,
    cost=hen.Cost(1000, 50),
)
DUTIES = {
    ("H", "A", "E1"): 200,
    ("H", "A", "E2"): 100,
    ("H", "B", "E3"): 200,
    ("H", "water", "K"): 500,
    ("LP", "A", "B1"): 180,
    ("HP", "A", "B2"): 120,
}
PATHS = {"H": [[["E1", "E2"], ["E3"]], "K"], "A": ["E2", "E1", "B1", "B2"], "B": ["E3"]}


def typed(shares=None, problem=PROBLEM, **paths):
    fractions = {key: [(shares[key[2]], 0)] for key in DUTIES if key[2] in (shares or {})}
    return hen.Network.from_duties(problem, DUTIES, fractions, paths=PATHS | paths)


def hot_sides(network):
    return [x for unit in network.units[:4] for x in unit.side(hot=True)]


def test_series_units_on_a_branch_and_two_heaters_in_series():
    network = typed()
    assert hot_sides(network) == pytest.approx(
        [200, 500 / 3, 0.6, 500 / 3, 150, 0.6, 200, 150, 0.4, 150, 100, 1]
    )
    assert [unit.cold_out for unit in network.units[4:]] == pytest.approx([100, 120])
    assert network.check()
    assert not network.is_staged
    assert list(network.to_dataframe().name) == ["E1", "E2", "E3", "K", "B1", "B2"]
    assert [{unit.name for unit in loop} for loop in network.loops()] == [{"E1", "E2"}]
    assert network.graph().number_of_edges() == 6
    assert pickle.loads(pickle.dumps(network)) == network


def test_one_stated_share_settles_the_other_branch():
    assert hot_sides(typed({"E2": 0.5})) == pytest.approx(
        [200, 160, 0.5, 160, 140, 0.5, 200, 160, 0.5, 150, 100, 1]
    )


def test_a_nested_split_with_a_bypass():
    network = typed({"E1": 0.8, "E2": 0.2}, H=[[["E1", [["E2"], []]], ["E3"]], "K"])
    assert hot_sides(network) == pytest.approx(
        [200, 175, 0.8, 175, 125, 0.2, 200, 100, 0.2, 150, 100, 1]
    )
    assert network.check()


def test_a_branch_with_no_unit_of_its_own_takes_what_the_others_leave():
    path = [[[[["E1"], []], [["E2"], []]], ["E3"]], "K"]
    network = typed({"E1": 0.4, "E2": 0.25, "E3": 0.5}, H=path)
    assert hot_sides(network)[:6] == pytest.approx([200, 150, 0.4, 160, 120, 0.25])
    assert network.check()


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ({"E1": 0.7, "E3": 0.5}, "H at E1: its branches take 1.2 times its flow"),
        ({"E1": 1.0}, "its branches take 1.4 times"),
        ({"E1": 0.5, "E3": 0.4}, "only 0.9 of its flow; correct the shares"),
        ({"E1": 0.6, "E2": 0.5}, "E2 (H-A): H passes it with 0.5 times its flow"),
        ({"K": 0.9}, "give the unit a bypass"),
        ({"E1": 0.9}, "E3 (H-B): its temperatures cross by 20"),
    ],
)
def test_flows_that_cannot_be(shares, words):
    check = typed(shares).check()
    assert words in "\n".join(check.physics)
    assert not check.superstructure


def test_the_order_along_a_path_counts():
    assert "B1 (LP-A): its approach is 10" in str(
        typed(problem=PROBLEM.replace(emat=11), A=["E2", "E1", "B2", "B1"]).check()
    )
    swapped = replace(typed(), paths=PATHS | {"A": ["E1", "E2", "B1", "B2"]})
    assert "A arrives at 20" in swapped.check().physics[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mixing": "no-splits"}, "H is split"),
        ({"max_units": 5}, "over max_units"),
        ({"matches": [hen.Match("H", "B", forbidden=True)]}, "E3 (H-B): the match is forbidden"),
        ({"matches": [hen.Match("HP", "B", required=True)]}, "required match HP-B"),
        ({"emat": 35}, "under EMAT 35"),
    ],
)
def test_the_problems_rules_hold_for_any_shape(settings, words):
    check = typed(problem=PROBLEM.replace(**settings)).check()
    assert words in "\n".join(check.rules)
    assert check.violations == check.rules


@pytest.mark.parametrize(
    ("paths", "words"),
    [
        ({"B": []}, "B: its path leaves out E3"),
        ({"B": ["E3", "E3"]}, "passes E3 2 times"),
        ({"B": ["E33"]}, "no unit 'E33'; did you mean 'E3'"),
        ({"B": ["E3", "K"]}, "K joins H and water, not B"),
        ({"B": "E3"}, "a path is a list"),
        ({"B": [3]}, "put names in quotes"),
        ({"B": [["E3"]]}, "each branch of a split is a list"),
        ({"B": [[["E3"]]]}, "two or more branches"),
        ({"B": [[["E3"], [], []]]}, "two or more branches"),
        ({"water": ["K"]}, "water is a utility"),
        ({"b": ["E3"]}, "no stream 'b'"),
    ],
)
def test_bad_paths(paths, words):
    with pytest.raises(hen.InputError, match=f"paths: .*{words}"):
        typed(**paths)


def test_units_without_stages_are_never_put_in_an_order_by_guess():
    with pytest.raises(hen.InputError, match="give 'paths'"):
        hen.Network(PROBLEM, typed().units)
    with pytest.raises(hen.InputError, match="together with 'paths'"):
        hen.Network.from_duties(PROBLEM, DUTIES)
    with pytest.raises(hen.InputError, match="2 units are called 'K'"):
        hen.Network.from_duties(PROBLEM, DUTIES | {("HP", "B", "K"): 1}, paths=PATHS)


def test_an_idle_branch_is_a_bypass():
    period = hen.Period("low", [hen.Change("B", "target", (20, 70))])
    duties = {key: [q, {"E3": 0, "K": 700}.get(key[2], q)] for key, q in DUTIES.items()}
    shares = {("H", "A", "E1"): [(0.6, 1), (0.5, 1)]}
    network = hen.Network.from_duties(
        PROBLEM.replace(periods=[period]), duties, shares, paths=PATHS
    )
    assert network.check()
    assert network.units[1].periods[0].hot_out == pytest.approx(140)


STAGED = {("H", "A", 1): 300, ("H", "B", 1): 200, ("H", "water", 2): 500, ("HP", "A", 0): 300}


def test_stages_make_paths_and_names():
    network = hen.Network.from_duties(PROBLEM, STAGED)
    assert network.paths == {"H": ((("E2",), ("E3",)), "E4"), "A": ("E2", "E1"), "B": ("E3",)}
    shares = {("H", "A", 1): [(0.5, 1)], ("H", "B", 1): [(0.3, 1)]}
    bypassed = hen.Network.from_duties(PROBLEM, STAGED, shares)
    assert bypassed.paths["H"][0] == (("E2",), ("E3",), ())
    check = bypassed.check()
    assert check.violations == check.superstructure != ()
    assert replace(bypassed, problem=bypassed.problem.replace(shape="any")).check()
    fewer = replace(network, units=network.units[1:])
    assert [unit.name for unit in fewer.units] == ["E1", "E2", "E3"]
    assert fewer.paths["A"] == ("E1",)


def test_stages_that_the_paths_do_not_follow():
    network = hen.Network.from_duties(PROBLEM, STAGED)
    assert replace(network, paths=network.paths | {"H": [[["E3"], ["E2"]], "E4"]}).is_staged
    other = replace(network, paths=network.paths | {"H": ["E2", "E3", "E4"]})
    assert not other.is_staged
    assert "do not follow the units' stages" in other.check().superstructure[0]


@pytest.mark.parametrize("seed", range(60))
def test_any_figure_that_is_changed_fails_the_check(seed):
    network, rng = random_paths.network(seed), random.Random(seed)
    assert network.check()
    position = rng.randrange(len(network.units))
    unit = network.units[position]
    for name in ("duty", "hot_in", "hot_out", "cold_in", "cold_out", "area"):
        units = list(network.units)
        units[position] = replace(unit, **{name: getattr(unit, name) * 0.9999})
        assert not replace(network, units=units).check(), name
