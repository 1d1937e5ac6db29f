"""Marginal costs, against hand calculations and finite differences."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from random_problems import coarse_problem, random_problem
from scipy.optimize import minimize_scalar

import pyomo_hen as hen
from pyomo_hen.report.marginal import marginal_costs

NETWORKS = Path(__file__).parents[2] / "benchmarks" / "networks"
INF = math.inf
UNITS = ("H", "C", 1), ("S", "C", 0), ("H", "W", 2)
TOUCHING = [hen.Stream("H", 450, 330, 1, fcp=5), hen.Stream("C", 330, 390, 1, fcp=10)]


def pair(area=100, steam=(), **changes):
    """U is 0.5 everywhere, and both ends of the exchanger have an approach of 120 - duty / 10."""
    return hen.Problem(
        streams=[hen.Stream("H", 450, 335, 1, fcp=10), hen.Stream("C", 330, 445, 1, fcp=10)],
        utilities=[
            hen.Utility("S", "hot", 500, 500, 1, price=80, impact=1e-6, **dict(steam)),
            hen.Utility("W", "cold", 300, 300, 1, price=20, impact=0),
        ],
        emat=10,
        cost=hen.Cost(1000, area),
        design=hen.Design(stages=1, mean="arithmetic"),
    ).replace(**changes)


def exchanging(problem, duty):
    hot, cold = (stream.load for stream in problem.streams)
    duties = zip(UNITS, (duty, cold - duty, hot - duty), strict=True)
    return hen.Network.from_duties(problem, {unit: q for unit, q in duties if q})


def result_of(network, **fields):
    return hen.Result(network.problem, "feasible", network, **fields)


def rates_of(network, period=None):
    frame = result_of(network).marginal_costs(period)
    return {key: (rise, fall) for key, rise, fall, _ in frame.itertuples()}


def moved(stream, quantity, step):
    if quantity == "temperature":
        return replace(stream, supply=stream.supply + step, target=stream.target + step)
    old = getattr(stream, quantity)
    new = tuple(end + step for end in old) if isinstance(old, tuple) else old + step
    return replace(stream, **{quantity: new})


def changed(problem, name, quantity, step, period=None):
    nominal, *others = (
        [moved(s, quantity, step) if s.name == name and period in (None, p) else s for s in streams]
        for p, streams in enumerate(scenario.streams for scenario in problem.scenarios)
    )
    periods = []
    for old, streams in zip(problem.periods, others, strict=True):
        fields = ((s, f) for s in streams for f in ("supply", "target", "fcp" if s.fcp else "duty"))
        periods.append(
            replace(old, changes=[hen.Change(s.name, f, getattr(s, f)) for s, f in fields])
        )
    return problem.replace(streams=nominal, periods=periods)


def assert_differences(network, least_cost=None, period=None):
    def reoptimized(problem):
        try:
            return hen.reoptimize(hen.Network(problem, network.units)).tac
        except hen.InputError:
            return INF

    problem, least_cost = network.problem, least_cost or reoptimized
    base = least_cost(problem)
    for (name, quantity), rates in rates_of(network, period).items():
        is_flow = quantity in ("fcp", "duty")
        size = 2e-5 * getattr(problem.stream(name), quantity) if is_flow else 1e-3
        for step, rate in zip((size, -size), rates, strict=True):
            difference = (least_cost(changed(problem, name, quantity, step, period)) - base) / size
            expected = pytest.approx(difference, rel=2e-3, abs=2e-8 * base / size)
            assert rate == expected, (name, quantity, step)


def test_a_heater_by_hand():
    """A = F (t - s) / (U m), with m = 500 - (s + t) / 2 = 150 and U = 0.5."""
    problem = pair(streams=[hen.Stream("C", 300, 400, 1, fcp=10)])
    frame = result_of(hen.Network.from_duties(problem, {("S", "C", 0): 1000})).marginal_costs()
    per_kw, per_kelvin = 80 + 100 / (0.5 * 150), 100 * 1000 / (0.5 * 150**2) / 2
    assert list(frame.index) == [("C", "supply"), ("C", "target"), ("C", "fcp")]
    assert list(frame.per) == ["K", "K", "kW/K"]
    rises = [-10 * per_kw + per_kelvin, 10 * per_kw + per_kelvin, 100 * per_kw]
    assert list(frame.rise) == pytest.approx(rises)
    assert list(-frame.fall) == pytest.approx(rises)


def test_a_pinch_by_hand():
    """Area is free, and both ends are at EMAT. More flow on one side only opens its own end."""
    rates = rates_of(exchanging(pair(area=0), 1100))
    assert rates["H", "supply"] == pytest.approx((-10 * 80, 10 * 80))
    assert rates["H", "fcp"] == pytest.approx((115 * 20, 110 * 80 - 5 * 20))
    assert rates["C", "fcp"] == pytest.approx((115 * 80, 110 * 20 - 5 * 80))


def test_streams_that_balance_with_no_utility_can_take_no_change():
    assert set(rates_of(exchanging(pair(emat=1), 1150)).values()) == {(INF, INF)}


def test_a_boiler_by_hand():
    problem = pair(streams=[hen.Stream("C", 400, 400, 1, duty=1000, kind="cold")])
    rates = rates_of(hen.Network.from_duties(problem, {("S", "C", 0): 1000}))
    assert rates["C", "temperature"] == pytest.approx((20, -20))
    assert rates["C", "duty"] == pytest.approx((82, -82))
    rates = rates_of(hen.Network.from_duties(problem.replace(emat=100), {("S", "C", 0): 1000}))
    assert rates["C", "temperature"] == pytest.approx((INF, -20))


def test_an_idle_unit_at_emat_may_start_or_stay_idle():
    """In summer H alone takes C to its target, which is just EMAT under the steam."""
    changes = [hen.Change("H", "fcp", 15), hen.Change("C", "target", 420)]
    problem = pair(
        area=0,
        emat=20,
        streams=[hen.Stream("H", 450, 390, 1, fcp=10), hen.Stream("C", 330, 400, 1, fcp=10)],
        utilities=[hen.Utility("S", "hot", 440, 440, 1, price=80)],
        periods=[hen.Period("summer", changes)],
    )
    duties = {("H", "C", 1): [600, 900], ("S", "C", 0): [100, 0]}
    rates = rates_of(hen.Network.from_duties(problem, duties), "summer")
    assert rates["H", "target"] == pytest.approx((15 * 80 / 2, INF))
    assert rates["C", "target"] == (INF, INF)
    summer = hen.Period("summer", [*changes, hen.Change("H", "target", (380, 400))])
    rates = rates_of(hen.Network.from_duties(problem.replace(periods=[summer]), duties), "summer")
    assert rates["C", "target"] == (0, 0)


@pytest.mark.parametrize(
    "name", ["faria_2", "zamora_4", "lopez_1", "chang_04_non_isothermal", "chen_hung_periods"]
)
def test_saved_results_of_bundled_cases(name):
    network = hen.load_result(NETWORKS / f"{name}.json").network
    assert_differences(network)
    if network.problem.periods:
        assert_differences(network, period=1)


@pytest.mark.parametrize("seed", range(16))
def test_random_problems(seed):
    problem = coarse_problem(seed, 5) if seed % 2 else random_problem(seed, 3, 2, varied=True)
    if seed % 4 == 0:
        first = problem.streams[0]
        field = "fcp" if first.fcp else "duty"
        change = hen.Change(first.name, field, 1.4 * getattr(first, field))
        problem = problem.replace(periods=[hen.Period("more", [change])])
    problem = problem.replace(emat=problem.emat or 10)
    if network := hen.synthesize(problem, time_limit=1, gap=0.05, workers=1).network:
        assert_differences(hen.reoptimize(network))


@pytest.mark.parametrize(
    ("problem", "duty"),
    [
        (pair(steam={"min_load": 400}), 750),
        (pair(area=3000, steam={"max_load": 100}), 1050),
        (pair(area=3000, max_impact=100 * 1e-6 * 3600 * 8000), 1050),
        (pair(area=3000, matches=[hen.Match("H", "C", required=True, min_duty=1000)]), 1000),
        (pair(matches=[hen.Match("H", "C", required=True, area=1e5)]), 11.5),
    ],
)
def test_limits_on_loads(problem, duty):
    network = exchanging(problem, duty)
    assert hen.reoptimize(network).tac == pytest.approx(network.tac)
    assert_differences(network)


@pytest.mark.parametrize(
    "limits", [{"emat": 30}, {"max_area": 40}, {"min_area": 120}, {"min_area": 300}]
)
def test_limits_on_a_unit(limits):
    def best(problem):
        emat, least, most = problem.unit_limits("H", "C")
        hot, cold = problem.streams
        gap, slopes = hot.supply - cold.supply, (hot.slope, cold.slope)

        def duty_of(area):
            return gap / (1 / (0.5 * area) + sum(slopes) / 2)

        def cost(duty):
            network = exchanging(problem, duty)
            return network.tac + 200 * max(least - network.units[1].area, 0)

        top = min((gap - emat) / max(slopes), duty_of(most))
        inner = minimize_scalar(cost, bounds=(1, top), method="bounded").x
        return min((cost(q), q) for q in (inner, top, min(duty_of(least or most), top)))

    problem = pair(area=200, matches=[hen.Match("H", "C", **limits)])
    assert_differences(exchanging(problem, best(problem)[1]), lambda p: best(p)[0])


def test_a_network_that_is_nearly_optimal_has_nearly_its_rates():
    problem = pair(area=500)
    best = hen.reoptimize(exchanging(problem, 900))
    near = rates_of(exchanging(problem, best.units[1].duty + 0.1))
    for key, rates in rates_of(best).items():
        assert near[key] == pytest.approx(rates, abs=0.005 * near["C", "target"][0])


def test_what_has_no_marginal_costs_is_refused_by_name():
    best = hen.reoptimize(exchanging(pair(), 900))
    spare = hen.Network(best.problem, [replace(u, area=1.1 * u.area) for u in best.units])
    for result, words in (
        (hen.Result(pair(), "unknown"), "needs a network"),
        (result_of(exchanging(pair(), 900)), "local minimum.*hen.reoptimize"),
        (result_of(spare), "local minimum"),
        (result_of(exchanging(pair(), 1140)), "under EMAT"),
        (result_of(exchanging(pair(emat=0, mean="paterson", streams=TOUCHING), 600)), "of zero"),
        (result_of(best, objective="impact"), "least impact"),
    ):
        with pytest.raises(hen.InputError, match=words):
            result.marginal_costs()
    with pytest.raises(hen.InputError, match="period"):
        result_of(best).marginal_costs("winter")


def section(network):
    hen.save_report(network, "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    return page.partition('id="marginal-costs"')[2].partition("</section>")[0]


def test_the_report_gives_the_rates_or_the_reason():
    text = section(exchanging(pair(area=0), 1100))
    assert all(words in text for words in ("<td>-800.0<", "<td>+8,700<", "differ in size"))
    assert "cannot take that change" in section(exchanging(pair(emat=1), 1150))
    assert "This section needs a local minimum" in section(exchanging(pair(), 900))
    assert section(exchanging(pair(), 1140)) == ""
    problem = pair(streams=[hen.Stream("<b>C", 400, 400, 1, duty=1000, kind="cold")])
    text = section(hen.Network.from_duties(problem, {("S", "<b>C", 0): 1000}))
    assert "&lt;b&gt;C" in text and "Duty up (per kW)" in text and "FCp" not in text


def test_too_many_units_and_periods_are_refused():
    streams = [hen.Stream(f"C{k}", 300, 400, 1, fcp=10) for k in range(31)]
    problem = pair(streams=streams, periods=[hen.Period(f"p{k}") for k in range(49)])
    network = hen.Network.from_duties(problem, {("S", s.name, 0): [1000] * 50 for s in streams})
    with pytest.raises(hen.InputError, match="not 1,550"):
        rates_of(network)
    assert "use Result.marginal_costs()" in next(marginal_costs(result_of(network)))
