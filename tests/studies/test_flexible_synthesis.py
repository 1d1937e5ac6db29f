import math

import pytest
from flexible_networks import operable, samples

import pyomo_hen as hen
from pyomo_hen.io.results import result_to_dict
from pyomo_hen.studies.claims import check_result
from pyomo_hen.studies.flexibility.resize import resize
from pyomo_hen.studies.flexibility.search import IndexSearch

# A loose gap and a long limit end every search by its proof, on any machine.
SEARCH = {"gap": 0.02, "time_limit": 3000, "workers": 1}


def two_streams(**settings):
    """The nominal loads match, so the cheapest design is one exchanger with no margin."""
    return hen.Problem(
        streams=[hen.Stream("H", 450, 350, fcp=10, h=1), hen.Stream("C", 320, 420, fcp=10, h=1)],
        utilities=[
            hen.Utility("steam", "hot", 500, 500, h=1, price=80),
            hen.Utility("water", "cold", 290, 300, h=1, price=15),
        ],
        emat=10,
        cost=hen.Cost(2000, 100),
        uncertainty=[hen.Deviation("H", "fcp", -1, 1), hen.Deviation("C", "supply", -5, 5)],
    ).replace(stages=1, **settings)


@pytest.mark.parametrize("strategy", ["periods", "cuts"])
def test_the_final_network_operates_over_the_whole_range(strategy):
    result = hen.synthesize_flexible(two_streams(), strategy=strategy, **SEARCH)
    study = result.studies["flexibility"]
    assert study["flexibility_index"] >= 1
    assert study["kind"] == "installed areas"
    assert (study["rounds"][0]["units"], study["rounds"][0]["flexibility_index"]) == (1, 0)
    assert len(result.network.units) == 3
    assert result.problem == two_streams()
    assert check_result(result_to_dict(result))[1].ok
    assert result.lower_bound <= result.tac
    assert all(operable(result.network, at) for at in samples(result.problem, 1, 24))
    assert any("flexibility index of at least 1" in note for note in result.notes)


def test_the_bound_is_for_flexible_networks():
    result = hen.synthesize_flexible(two_streams(), **SEARCH)
    assert result.status == "optimal"
    assert result.lower_bound > 1.3 * hen.synthesize(two_streams(), **SEARCH).tac
    by_cuts = hen.synthesize_flexible(two_streams(), strategy="cuts", **SEARCH)
    assert result.lower_bound <= by_cuts.tac


def test_more_flexibility_costs_more_and_the_users_periods_stay():
    problem = two_streams(periods=[hen.Period("low", [hen.Change("C", "fcp", 9.5)])])
    narrow, wide = (hen.synthesize_flexible(problem, f, **SEARCH) for f in (0.5, 3))
    assert wide.studies["flexibility"]["flexibility_index"] >= 3
    assert wide.tac > narrow.tac
    assert wide.problem.period_names == ("nominal", "low")
    assert wide.network.check()


@pytest.mark.parametrize("strategy", ["periods", "cuts"])
def test_it_says_so_when_no_structure_qualifies(strategy):
    problem = two_streams(matches=[hen.Match("H", "water", forbidden=True)])
    result = hen.synthesize_flexible(problem, strategy=strategy, **SEARCH)
    assert (result.status, result.network) == ("infeasible", None)
    assert any("No structure qualifies" in note for note in result.notes)


def test_chen_and_hungs_nominal_design_is_enlarged_until_it_qualifies():
    duties = {("H1", "C1", 1): 230, ("H2", "C1", 1): 10, ("H2", "C2", 2): 330}
    network = hen.Network.from_duties(hen.load("chen_hung"), duties | {("H1", "water", 3): 134})
    assert resize(network, 1.0, [], lambda: math.inf).network is None
    spares = [("steam", "C1", 0), ("steam", "C2", 0), ("H2", "water", 3)]
    larger = resize(network, 1.0, spares, lambda: math.inf).network
    assert larger.check()
    assert all(operable(larger, at) for at in samples(larger.problem, 1, 24))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flexibility": 0}, "greater than 0"),
        ({"flexibility": 12}, "H has almost no flow"),
        ({"strategy": "cut"}, "did you mean 'cuts'"),
        ({"uncertainty": {}}, "nothing is uncertain"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(hen.InputError, match=message):
        hen.synthesize_flexible(two_streams(), **options)


def with_oil():
    """Steam is dear. Oil can heat C only from under 390 K, so on standby it has no approach."""
    problem = two_streams(matches=[hen.Match("steam", "C", fixed=20000, area=0)])
    utilities = [hen.Utility("oil", "hot", 480, 400, h=1, price=80), *problem.utilities]
    return problem.replace(utilities=utilities, uncertainty=[hen.Deviation("H", "fcp", -1, 0)])


@pytest.mark.parametrize("strategy", ["periods", "cuts"])
def test_a_standby_heater_need_not_keep_its_approaches(strategy):
    result = hen.synthesize_flexible(with_oil(), strategy=strategy, **SEARCH)
    assert result.lower_bound <= 15_679.9
    assert result.tac == pytest.approx(15_679.9, rel=0.02 if strategy == "periods" else 1e-4)
    assert {unit.hot for unit in result.network.units} == {"H", "oil"}


@pytest.mark.parametrize("steam", [True, False])
@pytest.mark.parametrize("strategy", ["periods", "cuts"])
def test_a_standby_unit_that_cannot_run_in_the_nominal_period(strategy, steam):
    """C needs more heat only when it arrives cold enough for the warm water to give it."""
    problem = hen.Problem(
        streams=[
            hen.Stream("H", 450, 350, fcp=10, h=1),
            hen.Stream("C", 320, (419, 420), fcp=10, h=1),
        ],
        utilities=[hen.Utility("warm", "hot", 329.9, 329.9, h=1, price=1)]
        + [hen.Utility("steam", "hot", 500, 500, h=1, price=80)] * steam,
        matches=[hen.Match("steam", "C", fixed=90000)] * steam,
        emat=10,
        cost=hen.Cost(2000, 10),
        uncertainty=[hen.Deviation("C", "supply", -5, 0)],
    ).replace(stages=2, utilities_at="any-stage")
    duties = {("H", "C", 1): 1000, ("warm", "C", 2): 0}
    known = hen.Network.from_duties(problem, duties, areas=dict.fromkeys(duties, 70.0))
    assert known.check()
    assert all(operable(known, at) for at in samples(problem, 1, 8))
    result = hen.synthesize_flexible(problem, strategy=strategy, **SEARCH)
    assert result.lower_bound <= result.tac <= known.tac


def test_a_cut_that_is_not_proved_raises_no_bound(monkeypatch):
    monkeypatch.setattr(IndexSearch, "sure_failure", lambda self, scale: None)
    nominal = hen.synthesize(two_streams(), **SEARCH).tac
    result = hen.synthesize_flexible(two_streams(), strategy="cuts", **SEARCH)
    assert result.lower_bound <= nominal
    problem = two_streams(matches=[hen.Match("H", "water", forbidden=True)])
    assert hen.synthesize_flexible(problem, strategy="cuts", **SEARCH).status == "unknown"


@pytest.mark.parametrize("strategy", ["periods", "cuts"])
def test_a_pair_that_balances_only_to_rounding_needs_no_heater(strategy):
    plain = two_streams()
    pair = [hen.Stream("H2", 900, 800, fcp=10, h=1), hen.Stream("C2", 700, 800, fcp=10.000005, h=1)]
    problem = plain.replace(streams=[*plain.streams, *pair])
    result = hen.synthesize_flexible(problem, strategy=strategy, **SEARCH)
    assert [u.place[:2] for u in result.network.units if u.cold == "C2"] == [("H2", "C2")]
    assert result.studies["flexibility"]["flexibility_index"] >= 1
