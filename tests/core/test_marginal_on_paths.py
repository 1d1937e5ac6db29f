"""Marginal costs of networks with paths, against hand calculations and finite differences."""

from dataclasses import replace
from pathlib import Path

import pytest
from brute_paths import cheapest, tight

import pyomo_hen as hen
from pyomo_hen.report.marginal import marginal_costs

NETWORKS = Path(__file__).parents[2] / "benchmarks" / "networks"
STEAM = hen.Utility("S", "hot", 500, 500, 1, price=80)


def result_of(network):
    return hen.Result(network.problem, "feasible", network)


def rates_of(network, period=None):
    return result_of(network).marginal_costs(period)[["rise", "fall"]]


def heater(share):
    problem = hen.Problem(
        streams=[hen.Stream("C", 300, 400, 1, fcp=10)],
        utilities=[STEAM],
        emat=10,
        cost=hen.Cost(1000, 100),
        design=hen.Design(mean="arithmetic"),
    )
    unit = "S", "C", "H1"
    paths = {"C": [[["H1"], []]]}
    return hen.Network.from_duties(problem, {unit: 1000}, {unit: (1, share)}, paths=paths)


def test_a_shut_bypass_changes_no_rate():
    """A = F (t - s) / (U m), with m = 500 - (s + t) / 2 = 150 and U = 0.5."""
    per_kw, per_kelvin = 80 + 100 / (0.5 * 150), 100 * 1000 / (0.5 * 150**2) / 2
    rises = [-10 * per_kw + per_kelvin, 10 * per_kw + per_kelvin, 100 * per_kw]
    assert list(rates_of(heater(1)).rise) == pytest.approx(rises)
    assert "Supply up (per K)" in "".join(marginal_costs(result_of(heater(1))))


def test_an_open_bypass_is_no_minimum():
    with pytest.raises(hen.InputError, match="needs a local minimum"):
        rates_of(heater(0.8))


# Series on both branches; a split that comes first on a branch; one at EMAT, with two on a pair.
@pytest.mark.parametrize(("seed", "exchangers"), [(46, 3), (127, 4), (101, 4)])
def test_rates_are_the_differences_of_the_least_cost(seed, exchangers):
    drawn = tight(seed, exchangers)
    problem = drawn.problem.replace(cost=hen.Cost(1000, 300))
    base, network, start = cheapest(problem, drawn)
    rates = rates_of(network)
    first, *_, last = problem.streams
    for stream, quantity in ((first, "supply"), (first, "fcp"), (last, "target")):
        size = 2e-5 * stream.fcp if quantity == "fcp" else 1e-3
        for step, rate in zip((size, -size), rates.loc[stream.name, quantity], strict=True):
            moved = replace(stream, **{quantity: getattr(stream, quantity) + step})
            streams = [moved if own is stream else own for own in problem.streams]
            cost, *_ = cheapest(problem.replace(streams=streams), drawn, start)
            assert rate == pytest.approx((cost - base) / size, rel=2e-3)


def test_shares_that_are_not_the_best_are_no_minimum():
    """The balances fix every duty, so only the shares are wrong."""
    with pytest.raises(hen.InputError, match="needs a local minimum"):
        rates_of(tight(46, 3))


def test_stages_paths_and_any_shape_give_the_same_rates():
    staged = hen.Network.load(NETWORKS / "chang_02_non_isothermal.json")
    assert staged.problem.design.mixing == "non-isothermal"
    assert not all(isinstance(step, str) for path in staged.paths.values() for step in path)
    problem = staged.problem.replace(mixing="isothermal")  # which says nothing outside stages
    units = [replace(unit, stage=None) for unit in staged.units]
    for network in (
        hen.Network(problem, units, dict(staged.paths)),
        hen.Network(problem.replace(shape="any"), staged.units),
    ):
        assert rates_of(network).values == pytest.approx(rates_of(staged).values)


def test_a_unit_starts_an_idle_branch_from_the_temperature_of_the_split():
    """In winter E takes all of H, with approaches of 70 and 50 K. Then 1 K more is 10 kW for K2.

    Its branch may cool by 110 K, so it takes 1/110 of the flow from E. K2 has area to spare.
    """
    winter = hen.Period("winter", [hen.Change("C", "fcp", 12.5)])
    problem = hen.Problem(
        streams=[hen.Stream("H", 400, 300, 1, fcp=10), hen.Stream("C", 250, 330, 1, fcp=10)],
        utilities=[hen.Utility("W", "cold", 280, 290, 1, price=20)],
        emat=10,
        cost=hen.Cost(1000, 100),
        design=hen.Design(mean="arithmetic", min_area=20),
        periods=[winter],
    )
    duties = {("H", "C", "E"): (800, 1000), ("H", "W", "K1"): (0, 0), ("H", "W", "K2"): (200, 0)}
    paths = {"H": [[["E"], ["K1", "K2"]]], "C": ["E"]}
    rates = rates_of(hen.Network.from_duties(problem, duties, paths=paths), "winter")
    by_mean = -100 * 1000 / (0.5 * 60**2)
    rise = 0.5 * 20 * 10 + by_mean * (2 - 100 / 110) / 2
    assert rates.loc[("H", "supply"), "rise"] == pytest.approx(rise, rel=1e-6)
