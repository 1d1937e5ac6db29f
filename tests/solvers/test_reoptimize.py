import pytest

import pyomo_hen as hen

# The cheapest structure for chang_02 with free splits, with rough duties.
DUTIES = {
    ("HU", "C1", 0): 700,
    ("H1", "C2", 1): 1700,
    ("H2", "C2", 1): 800,
    ("H1", "C1", 2): 280,
    ("H2", "C1", 2): 2220,
    ("H2", "CU", 3): 500,
}


@pytest.fixture
def network():
    return hen.Network.from_duties(hen.load("chang_02"), DUTIES)


def test_free_splits_reach_the_published_cost(network):
    better = hen.reoptimize(network, mixing="non-isothermal")
    assert better.check()
    assert better.tac == pytest.approx(355_701.5, rel=1e-4)
    assert {unit.place for unit in better.units} == set(DUTIES)


def test_coolers_follow_the_last_stage(network):
    longer = hen.reoptimize(network, mixing="non-isothermal", stages=4)
    assert longer.units[-1].place == ("H2", "CU", 5)


def test_another_mean_changes_the_cost(network):
    true = hen.reoptimize(network, mixing="non-isothermal")
    assert hen.reoptimize(true, mean="arithmetic").tac < true.tac


def test_names_a_unit_that_the_settings_exclude(network):
    with pytest.raises(hen.InputError, match=r"H1-C1.*cannot exist"):
        hen.reoptimize(network, stages=1)


def test_says_why_the_units_cannot_work(network):
    with pytest.raises(hen.InputError, match="where the design allows one"):
        hen.reoptimize(network, mixing="no-splits")


def test_refuses_what_is_no_network():
    with pytest.raises(hen.InputError, match="takes a Network"):
        hen.reoptimize(hen.load("chang_02"))
