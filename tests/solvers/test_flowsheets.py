"""Users' rules and free data in hen.global, against hand calculations, SCIP and sampled data."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from limited import cost_by_hand
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port
from random_flowsheets import KINDS, engine_bounds, faults, kinds_of
from random_problems import random_problem
from trade_offs import recovery

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.extract import Extraction
from pyomo_hen.solvers.local import LocalNlp
from pyomo_hen.solvers.models import violations

FARIA_2 = 154_995.5
MATCH, HEATER = ("H", "C", 1), ("steam", "C", 0)


def solve(m, method="global", **options):
    return pyo.SolverFactory(f"hen.{method}").solve(m, workers=1, **options)


def proved(m, **options):
    """The optimum, which the engine must find and prove without SCIP."""
    results = solve(m, **options)
    pyo.assert_optimal_termination(results)
    assert "SCIP" not in results.solver.message and not list(violations(m))
    return results.problem.upper_bound


def with_data(m, problem, extra=0.0, **streams):
    m.hen = hen.NetworkBlock(problem=problem, streams=streams)
    m.objective = pyo.Objective(expr=m.hen.total_annual_cost + extra)
    return m


# benchmarks/flowsheets.py --random runs any number.
SEEDS = (1, 4, 5, 6, 7, 8, 10, 11, 12, 13, 14, 17, 18, 19, 22, 24, 25, 26, 27, 28, 32)


def test_the_seeds_draw_every_kind():
    assert {kind for seed in SEEDS for kind in kinds_of(seed)[0]} == set(KINDS)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_models_agree_with_scip(seed):
    assert faults(seed, work=0.15)[0] == []


def test_a_disjunction_takes_the_cheaper_side():
    m = build_model(recovery())
    duty = m.hen.exchanger[MATCH].duty
    m.either = Disjunction(expr=[[duty <= 700], [duty >= 880]])
    assert cost_by_hand(700) < cost_by_hand(880)
    assert proved(m) == pytest.approx(cost_by_hand(700), rel=1e-6)
    assert [d.indicator_var.value for d in m.either.disjuncts] == [True, False]


def test_integer_lots_and_an_unbounded_excess():
    m = build_model(recovery())
    m.lots, m.excess = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, None))
    m.size = pyo.Constraint(expr=m.hen.exchanger[MATCH].duty == 120 * m.lots)
    m.over = pyo.Constraint(expr=m.excess >= m.hen.utility_load["steam"] - 200)
    m.objective.expr += 50 * m.excess
    costs = [cost_by_hand(120 * n) + 50 * max(800 - 120 * n, 0) for n in range(8)]
    assert proved(m) == pytest.approx(min(costs), rel=1e-6)
    assert m.lots.value == np.argmin(costs)


LOGIC = {
    "implies": lambda a, b, c: (a & b).implies(c),
    "not implies": lambda a, b, c: ~a.implies(b | c),
    "xor": lambda a, b, c: a.xor(b & ~c),
    "equivalent": lambda a, b, c: ~(a | b).equivalent_to(c),
    "at most": lambda a, b, c: pyo.atmost(1, a, b, ~c) | (a & c),
    "not exactly": lambda a, b, c: ~pyo.exactly(1, a, b, c),
    "not at least": lambda a, b, c: ~pyo.atleast(2, a, b.xor(c), c),
}


@pytest.mark.parametrize("rule", LOGIC)
def test_logic_allows_just_the_rows_of_its_truth_table(rule):
    m = build_model(recovery())
    m.truth, m.binary = pyo.BooleanVar(range(3)), pyo.Var(range(3), domain=pyo.Binary)
    m.rule = pyo.LogicalConstraint(expr=LOGIC[rule](*m.truth.values()))
    m.row = pyo.Param(range(3), mutable=True, initialize=0)
    m.set = pyo.Constraint(range(3), rule=lambda m, k: m.binary[k] == m.row[k])
    for k in range(3):
        m.truth[k].associate_binary_var(m.binary[k])
    for row in itertools.product((0, 1), repeat=3):
        for k, level in enumerate(row):
            m.row[k], m.truth[k].value = level, bool(level)
        expected = "optimal" if pyo.value(m.rule.expr) else "infeasible"
        assert solve(m, gap=0.5).solver.termination_condition == expected


@pytest.mark.parametrize(
    ("limit", "duty"),
    [
        (lambda u: u.area <= 30, 600),
        (lambda u: u.area <= 30 * u.exists, 600),
        (lambda u: u.area_cost <= 300 * 30, 600),
        (lambda u: u.cold_end >= 40, 600),
        (lambda u: u.hot_end >= 50 * u.exists, 500),
    ],
)
def test_a_row_on_an_area_or_an_approach(limit, duty):
    m = build_model(recovery())
    m.limit = pyo.Constraint(expr=limit(m.hen.exchanger[MATCH]))
    assert proved(m) == pytest.approx(cost_by_hand(duty), rel=1e-5)


def test_a_cap_on_the_sum_of_areas():
    m = build_model(recovery())
    most = (cost_by_hand(600) - 90 * 400) / 300
    m.plot = pyo.Constraint(expr=sum(unit.area for unit in m.hen.exchanger.values()) <= most)
    assert proved(m) == pytest.approx(cost_by_hand(600), rel=1e-5)


def test_a_bound_that_no_value_meets_is_named():
    m = build_model(recovery())
    m.hen.exchanger[MATCH].hot_end.setlb(500)
    results = solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert "hot_end" in results.solver.message


def test_data_that_an_arc_pins_are_numbers_to_the_engine():
    m = with_data(
        pyo.ConcreteModel(), hen.load("faria_2"), H1={"supply": (600, 700), "fcp": (5, 20)}
    )
    m.temperature, m.flow = pyo.Var(), pyo.Var()
    m.feed = Port(initialize={"temperature": m.temperature, "fcp": m.flow})
    m.arc = Arc(source=m.feed, destination=m.hen.stream["H1"].inlet)
    m.flow.fix(10)
    m.heated = pyo.Constraint(expr=m.flow * (m.temperature - 400) == 2500)
    assert solve(m).problem.upper_bound == pytest.approx(FARIA_2, rel=1e-6)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    assert Extraction(m).whole.task.is_plain_cost


def test_a_free_supply_is_no_worse_than_any_that_is_sampled():
    m = pyo.ConcreteModel()
    m.supply = pyo.Var(bounds=(630, 670))
    with_data(m, hen.load("faria_2"), 700 * (m.supply - 630), H1={"supply": m.supply})
    best, sampled = proved(m), []
    assert m.hen.network().problem.stream("H1").supply == pytest.approx(m.supply.value)
    for level in (m.supply.value, 630, 650, 670):
        m.supply.fix(level)
        sampled.append(proved(m))
    assert best == pytest.approx(sampled[0], rel=1e-4) == min(sampled)


@pytest.mark.parametrize("seed", range(4))
def test_no_bound_passes_sampled_flows_and_temperatures(seed):
    """Larger than SCIP can judge: each sample is solved with its data fixed."""
    rng, problem = np.random.default_rng(seed), random_problem(seed, varied=True)
    m, data = pyo.ConcreteModel(), {}
    m.shift, m.flow = pyo.Var(range(2), bounds=(-12, 12)), pyo.Var(range(2), bounds=(0.5, 1.5))
    for k, stream in enumerate(problem.streams[1:3]):
        field = "duty" if stream.duty else "fcp"
        data[stream.name] = {
            "supply": stream.supply + m.shift[k],
            field: getattr(stream, field) * m.flow[k],
        }
    with_data(m, problem, 1e5 * sum((flow - 1) ** 2 for flow in m.flow.values()), **data)
    best = solve(m, gap=0.03, time_limit=5).problem.upper_bound
    variables = [*m.shift.values(), *m.flow.values()]
    for _ in range(2):
        for variable in variables:
            variable.fix(float(np.clip(variable.value * rng.uniform(0.9, 1.1), *variable.bounds)))
        best = min(best, solve(m, gap=0.01).problem.upper_bound)
    for variable in variables:
        variable.unfix()
    bounds = engine_bounds(m, best, work=0.5)
    assert len(bounds) == 2 and 0.6 * best < max(bounds.values()) <= best * (1 + 1e-5)


def two_plants(first, second, constant=0.0):
    m = pyo.ConcreteModel()
    m.one, m.two = hen.NetworkBlock(problem=first), hen.NetworkBlock(problem=second)
    m.objective = pyo.Objective(expr=m.one.total_annual_cost + m.two.total_annual_cost + constant)
    return m


@pytest.mark.parametrize("constant", [0, -2 * FARIA_2 + 20_000])
def test_networks_that_nothing_ties_are_solved_apart(constant):
    m = two_plants(hen.load("faria_2"), hen.load("faria_2"), constant)
    assert len(Extraction(m).apart()) == 2
    assert proved(m) == pytest.approx(2 * FARIA_2 + constant, abs=0.1)


def test_tied_networks_may_differ_in_their_designs():
    other = recovery(stages=2, mixing="no-splits", periods=[hen.Period("same", ())])
    m = two_plants(recovery(), other)
    steam = m.one.utility_load["steam"] + m.two.utility_load["steam"]
    m.boiler = pyo.Constraint(expr=steam >= 800)
    assert len(Extraction(m).apart()) == 1
    assert proved(m, gap=1e-3) == pytest.approx(2 * cost_by_hand(600), rel=1e-3)


def test_an_edit_after_big_m_is_not_taken_for_the_block():
    m = build_model(recovery())
    bigm = pyo.TransformationFactory("gdp.bigm")
    bigm.apply_to(m)
    assert Extraction(m).exact
    bigm.get_transformed_constraints(m.hen.exchanger[MATCH].present.approach["hot_end"])[
        0
    ].deactivate()
    assert "approach[hot_end] is deactivated" in Extraction(m).changes[0]


def two_reactors():
    """The second costs more, and can give a hotter stream."""
    m, supply = pyo.ConcreteModel(), recovery().stream("H").supply
    m.supply, m.x = pyo.Var(bounds=(supply, supply + 30)), pyo.Var(bounds=(0, 3))
    m.reactor = Disjunction(expr=[[m.supply == supply], [m.supply == supply + 30 * pyo.tanh(m.x)]])
    extra = 1000 * m.reactor.disjuncts[1].binary_indicator_var + 100 * m.x
    return with_data(m, recovery(), extra, H={"supply": m.supply})


@pytest.mark.parametrize("method", ["global", "gdpopt"])
def test_a_users_choice_is_made_where_neither_the_engine_nor_scip_can_read_it(method):
    m = two_reactors()
    options = {"gdpopt": {"iterlim": 1}} if method == "gdpopt" else {}
    results = solve(m, method, **options)
    assert m.reactor.disjuncts[1].indicator_var.value and not list(violations(m))
    hotter = m.hen.network().problem
    assert m.hen.network().tac == pytest.approx(hen.synthesize(hotter).tac, rel=2e-4)
    assert results.problem.upper_bound < cost_by_hand(764)
    assert method == "gdpopt" or "the term tanh" in results.solver.message


def test_a_failed_nlp_costs_one_step(monkeypatch):
    calls, honest = itertools.count(), LocalNlp.solve
    monkeypatch.setattr(LocalNlp, "solve", lambda *given: next(calls) % 3 == 2 and honest(*given))
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(bounds=(8, 12))
    with_data(m, recovery(), 1e4 * (m.flow - 10) ** 2, H={"fcp": m.flow})
    assert proved(m, gap=1e-3) <= cost_by_hand(764)


def test_a_network_inside_a_disjunct_gets_a_design():
    m = pyo.ConcreteModel()
    m.plant, m.cost = Disjunct(range(2)), pyo.Var(bounds=(0, 1e6))
    for plant, problem in zip(
        m.plant.values(), (recovery(emat=50), recovery(emat=40)), strict=True
    ):
        plant.hen = hen.NetworkBlock(problem=problem)
        plant.pays = pyo.Constraint(expr=m.cost >= plant.hen.total_annual_cost)
    m.choice, m.objective = Disjunction(expr=list(m.plant.values())), pyo.Objective(expr=m.cost)
    results = solve(m, gap=1e-3)
    assert "inside a Disjunct" in results.solver.message and m.plant[1].indicator_var.value
    assert m.cost.value == pytest.approx(cost_by_hand(600), rel=1e-3)


def test_a_curve_is_not_imposed_on_the_other_side_of_a_disjunction():
    m = build_model(recovery())
    m.x = pyo.Var(bounds=(-5, 5))
    m.either = Disjunction(expr=[[pyo.log(m.x) >= 0], [m.x <= -1]])
    m.objective.expr += 1000 * m.x
    results = solve(m)
    assert m.x.value == pytest.approx(-5) and results.problem.lower_bound > -math.inf
    assert results.problem.lower_bound <= cost_by_hand(764) - 5000


def test_a_balance_that_others_imply_is_no_restriction():
    m = build_model(recovery())
    m.feed = pyo.Var(bounds=(1, 10))
    m.flow = pyo.Var(["mix", "made", "out", "back", "purge"], bounds=(0, 1000))
    mix, made, out, back, purge = m.flow.values()
    m.balances = pyo.ConstraintList()
    for row in (mix == m.feed + back, made == 0.3 * mix, out == (1 - 0.3) * mix):
        m.balances.add(row)
    for row in (back == 0.999 * out, purge == (1 - 0.999) * out, m.feed == made + purge):
        m.balances.add(row)
    m.objective.expr -= 1000 * made
    proved(m)
    assert made.value == pytest.approx(3 / (1 - 0.999 * 0.7))


def test_a_huge_big_m_does_not_fix_its_binary():
    m = build_model(recovery())
    m.bought = pyo.Var(domain=pyo.Binary)
    m.needs = pyo.Constraint(expr=m.hen.exchanger[MATCH].duty <= 1e13 * m.bought)
    m.objective.expr += 100 * m.bought
    assert proved(m) == pytest.approx(cost_by_hand(764) + 100, rel=1e-4)


def test_data_that_an_impossible_unit_settles():
    hot, cold = recovery().streams
    problem = recovery(streams=[hot, cold, hen.Stream("D", 460, 480, fcp=1, h=1)])
    m = pyo.ConcreteModel()
    m.flow, m.supply = pyo.Var(bounds=(10, 14)), pyo.Var(bounds=(440, 490))
    with_data(m, problem, H={"fcp": m.flow, "supply": m.supply})
    m.pinned = pyo.Constraint(expr=m.supply == 450)
    m.more = pyo.Constraint(expr=m.flow <= 10 + 4 * m.hen.exchanger["H", "D", 1].exists)
    m.water = pyo.Constraint(expr=m.hen.utility_load["water"] <= 300)
    assert proved(m) == pytest.approx(hen.synthesize(problem).tac, rel=1e-4)


def test_rounded_equations_agree_within_the_tolerance():
    m = build_model(recovery())
    m.x = pyo.Var()
    m.rounded, m.exact = pyo.Constraint(expr=m.x == 0.6666667), pyo.Constraint(expr=3 * m.x == 2)
    assert proved(m) == pytest.approx(cost_by_hand(764), rel=1e-4)


@pytest.mark.parametrize("method", ["global", "gdpopt", "contraction"])
def test_a_variable_with_a_factor_of_zero_needs_no_value(method):
    m = build_model(recovery())
    m.x, m.factor = pyo.Var(), pyo.Param(initialize=0, mutable=True)
    m.row = pyo.Constraint(expr=m.factor * m.x <= 5)
    assert solve(m, method).problem.upper_bound == pytest.approx(cost_by_hand(764), rel=1e-4)


def test_a_count_of_booleans_in_a_constraint_is_refused():
    m = build_model(recovery())
    m.truth = pyo.BooleanVar()
    m.row = pyo.Constraint(expr=500 * pyo.count_if(m.truth) >= m.hen.exchanger[MATCH].duty)
    with pytest.raises(hen.InputError, match="row counts the BooleanVar truth"):
        solve(m)


def test_a_binary_that_is_fixed_after_big_m_stays_in_the_engine():
    m = build_model(recovery())
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    m.hen.exchanger[MATCH].exists.fix(0)
    assert proved(m) == pytest.approx(cost_by_hand(0), rel=1e-6)


def test_data_that_are_a_difference_keep_their_range():
    m = pyo.ConcreteModel()
    m.supply, m.parts = pyo.Var(bounds=(340, 360)), pyo.Var(range(2), bounds=(0, 1000))
    m.tie = pyo.Constraint(expr=m.supply == m.parts[0] - m.parts[1])
    with_data(
        m, recovery(), sum((p - 300) ** 2 for p in m.parts.values()) / 100, C={"supply": m.supply}
    )
    assert proved(m, gap=1e-3) < cost_by_hand(764) + 700


@pytest.mark.parametrize("method", ["global", "gdpopt"])
def test_a_rule_can_ask_for_more_area_than_any_duty_needs(method):
    m = build_model(recovery())
    assert m.hen.exchanger["steam", "C", 0].area.ub < 80
    for unit in m.hen.exchanger.values():
        unit.present.least = pyo.Constraint(expr=unit.area >= 80)
    results = solve(m, method, **({"gdpopt": {"iterlim": 1}} if method == "gdpopt" else {}))
    assert results.hen.tac == pytest.approx(cost_by_hand(800, least=80), rel=1e-4)


def test_a_rule_can_ask_for_a_dearer_unit_than_any_duty_needs():
    m = build_model(recovery())
    for unit in m.hen.exchanger.values():
        unit.present.least = pyo.Constraint(expr=unit.area_cost >= 300 * 80)
    assert proved(m) == pytest.approx(cost_by_hand(800, least=80), rel=1e-4)


def test_a_variable_for_the_total_cost_leaves_the_bounds_on_areas():
    m = build_model(recovery())
    m.total = pyo.Var(bounds=(0, 1e9))
    m.sum = pyo.Constraint(expr=m.total == m.hen.total_annual_cost)
    assert proved(m) == pytest.approx(cost_by_hand(764), rel=1e-4)
    assert m.hen.exchanger[HEATER].area.ub == pytest.approx(40)


def test_like_shells_are_not_held_to_the_smaller_bound():
    m = build_model(recovery(cost=hen.Cost(0, 100)))
    m.same = pyo.Constraint(expr=m.hen.exchanger[HEATER].area == m.hen.exchanger[MATCH].area)
    area = np.linspace(30, 200, 2000)
    rest = 20_000 / (area + 20)
    by_hand = 100 * (2 * area + rest / (25 + rest / 40)) + 90 * rest
    assert proved(m) == pytest.approx(by_hand.min(), rel=2e-4)


def test_spare_area_follows_a_param_at_once():
    m = pyo.ConcreteModel()
    m.flow = pyo.Param(initialize=10, mutable=True)
    unit = with_data(m, recovery(), C={"fcp": m.flow}).hen.exchanger[HEATER]
    m.flux = pyo.Constraint(expr=unit.duty <= 5 * unit.area)
    m.flow = 30
    proved(m)
    assert unit.area.value == pytest.approx(2050 / 5, rel=1e-3)  # 950 kW recovered, at the EMAT


def test_spare_area_does_not_rest_on_an_earlier_rule():
    m = build_model(recovery())
    m.least = pyo.Constraint(expr=m.hen.exchanger[HEATER].area >= 50)
    proved(m)
    m.del_component(m.least)
    m.shells = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.size = pyo.Constraint(expr=m.hen.exchanger[HEATER].area == 100 * m.shells)
    proved(m)
    assert m.shells.value == 1


def test_big_m_on_a_users_disjunction_alone_is_no_change_of_data():
    m = build_model(recovery())
    units = m.hen.exchanger
    m.either = Disjunction(expr=[[units[HEATER].area >= 80], [units[MATCH].duty <= 700]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m, targets=[m.either])
    assert proved(m) == pytest.approx(cost_by_hand(700), rel=1e-4)


def test_a_cap_on_a_small_remainder_is_kept():
    m = build_model(recovery())
    m.feed, m.product = pyo.Var(bounds=(0, 1e6)), pyo.Var(bounds=(0, 1e6))
    m.leak = pyo.Var(bounds=(0, 0.1))
    m.kept = pyo.Constraint(expr=m.product == 0.9999995 * m.feed)
    m.lost = pyo.Constraint(expr=m.leak == m.feed - m.product)
    m.objective.expr -= 0.01 * m.product
    proved(m)
    assert m.feed.value == pytest.approx(2e5, rel=1e-2)


def test_a_variable_for_the_total_area_has_the_installed_one():
    m = build_model(recovery())
    m.total = pyo.Var()
    m.sum = pyo.Constraint(expr=m.total == sum(unit.area for unit in m.hen.exchanger.values()))
    m.least = pyo.Constraint(expr=m.total >= 500)
    assert proved(m) == pytest.approx(300 * 500 + 90 * 50, rel=1e-4)
    assert m.total.value == pytest.approx(500)


def test_after_big_m_the_blocks_bound_on_an_area_is_named():
    m = build_model(recovery())
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    m.hen.exchanger["steam", "C", 0].area.setlb(80)
    assert "more than the 40 to which hen.exchanger[steam,C,0].area" in solve(m).solver.message


@pytest.mark.parametrize("exponent", [1, 0.8])
def test_areas_in_standard_sizes(exponent):
    m = build_model(recovery(cost=hen.Cost(0, 300, exponent)))
    m.shells = pyo.Var(list(m.hen.exchanger), domain=pyo.NonNegativeIntegers)
    m.sizes = pyo.Constraint(
        list(m.hen.exchanger), rule=lambda m, *at: m.hen.exchanger[at].area == 25 * m.shells[at]
    )
    # With n shells the exchanger recovers 1000 a / (a + 20) kW; each utility needs one shell.
    costs = [
        300 * ((25 * n) ** exponent + 2 * 25**exponent) + 90 * 20_000 / (25 * n + 20)
        for n in range(1, 16)
    ]
    results = solve(m)
    pyo.assert_optimal_termination(results)
    assert "SCIP" not in results.solver.message
    assert (results.hen.status, results.hen.tac) == ("optimal", pytest.approx(min(costs), rel=1e-4))


def test_a_flowsheets_result_has_the_marginal_costs_of_its_network():
    m = pyo.ConcreteModel()
    m.supply = pyo.Var(bounds=(440, 480))
    with_data(m, recovery(), 10 * (m.supply - 450) ** 2, H={"supply": m.supply})
    rate = solve(m).hen.marginal_costs().loc[("H", "supply"), "rise"]
    assert rate == pytest.approx(-20 * (m.supply.value - 450), rel=1e-3)


def test_a_unit_that_cannot_work_in_a_period_still_counts_in_a_rule():
    problem = recovery(
        streams=[hen.Stream("H", 450, 330, fcp=10, h=1), hen.Stream("C", 380, 440, fcp=10, h=1)],
        periods=[hen.Period("cool", (hen.Change("H", "supply", 370),))],
    )
    m = build_model(problem)
    m.rule = pyo.Constraint(expr=m.hen.exchanger[MATCH].exists >= 1)
    best = hen.synthesize(problem).tac
    assert max(engine_bounds(m, 2 * best, work=0.3).values()) <= best * (1 + 1e-5)
