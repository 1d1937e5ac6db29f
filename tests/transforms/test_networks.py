"""The transformations cut off no network, and leave a model that the solvers take."""

import numpy as np
import pyomo.environ as pyo
import pytest
from random_problems import random_problem
from relaxing import CONVEX, RELAXATIONS, relax, solve

import pyomo_hen as hen
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.solvers.base import build_model


def random_network(problem, rng):
    """Up to four random units in the stages, and end utilities for the rest."""
    units, last = Superstructure(problem).candidates, problem.stages + 1
    inner = [unit for unit in units if 0 < unit.stage < last]
    ends = [unit.place for unit in units if unit not in inner and "oil" not in unit.place]
    for attempt in range(400):
        picked = rng.permutation(len(inner))[: 4 - attempt // 90]
        duties = {
            inner[k].place: [rng.random() * q for q in inner[k].max_duty] for k in picked.tolist()
        }
        shares = {place: [tuple(rng.uniform(0.3, 1, 2))] * len(q) for place, q in duties.items()}
        for place in ends:
            hot, cold, stage = place
            name = cold if stage == 0 else hot
            duties[place] = []
            for p, scenario in enumerate(problem.scenarios):
                done = sum(q[p] for own, q in duties.items() if name in own and own in shares)
                duties[place].append(max(scenario.stream(name).load_range[0] - done, 0.0))
        branches = shares if problem.design.mixing == "non-isothermal" else None
        network = hen.Network.from_duties(problem, duties, branches)
        if network.check():
            return network
    raise AssertionError("no feasible network was drawn")


def assert_kept(problem, seed):
    """Narrow some bounds around a network, as branching would, and relax in every way."""
    rng, m = np.random.default_rng(seed), build_model(problem)
    network = random_network(problem, rng)
    m.hen.load_network(network)
    held = [(v, v.value) for stream in m.hen.stream.values() for v in stream.temperature.values()]
    for unit in m.hen.exchanger.values():
        held.append((unit.exists, unit.exists.value))
        for state in unit.states:
            own = [state.duty, *state.terminals, state.hot.flow, state.cold.flow]
            held += [(v, v.value) for v in own if v is not None]
    for variable, amount in held:
        if variable.is_continuous() and rng.random() < 0.3:
            variable.bounds = [amount + rng.random() * (end - amount) for end in variable.bounds]
    relax(m, "tighten_bounds", *RELAXATIONS)
    for variable, amount in held:
        assert variable.lb - 1e-6 <= amount <= variable.ub + 1e-6, variable.name
        variable.fix(amount, skip_validation=True)
    for row in m.component_data_objects(pyo.Constraint, active=True):
        assert row.body.polynomial_degree() in (0, 1) or "relaxation" in row.name
    assert solve(m) <= network.tac * (1 + 1e-6)
    assert min(error.cost for error in hen.approximation_errors(m).values()) > -1e-5 * network.tac


@pytest.mark.parametrize("seed", range(6))
def test_no_network_is_cut_off(seed):
    assert_kept(random_problem(seed, varied=True), seed)


def test_several_periods():
    hotter = hen.Period("summer", changes=(hen.Change("H1", "fcp", 26.0),))
    assert_kept(random_problem(3, 2, 1, mixing="non-isothermal").replace(periods=[hotter]), 0)


@pytest.mark.parametrize("name", RELAXATIONS)
def test_big_m_and_hull_agree_under_the_optimum(name):
    values = []
    for reformulation in ("gdp.bigm", "gdp.hull"):
        m = relax(build_model(hen.load("faria_1")), "tighten_bounds", name)
        pyo.TransformationFactory(reformulation).apply_to(m)
        values.append(solve(m))
    assert values[0] == pytest.approx(values[1], rel=1e-6)
    assert 400_000 < values[0] < 483_808


@pytest.mark.parametrize("name", ["linear", "envelope", "partition"])
def test_some_leave_a_milp(name):
    m = relax(build_model(random_problem(1, 1, 2, mixing="non-isothermal", stages=1)), name)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert pyo.value(m.objective) == pytest.approx(solve(m), rel=2e-4)


def test_loa_proves_the_convex_optimum():
    import pyomo_pounce  # noqa: F401

    m = relax(build_model(hen.load("faria_1")), "tighten_bounds", *CONVEX[:4])
    expected = solve(m.clone())
    pyo.SolverFactory("gdpopt.loa").solve(m, mip_solver="highs", nlp_solver="pounce")
    assert pyo.value(m.objective) == pytest.approx(expected, rel=1e-5)
    results = pyo.SolverFactory("hen.gdpopt").solve(m, algorithm="LOA", convex=True)
    assert results.problem.lower_bound == pytest.approx(expected, rel=1e-4)


def test_flowsheet_variables():
    """The bound over a range of flows and supplies holds at the best of them."""
    m = pyo.ConcreteModel()
    m.flow, m.supply = pyo.Var(bounds=(4, 7)), pyo.Var(bounds=(560, 620))
    streams = {"H1": {"fcp": m.flow, "supply": m.supply}}
    m.hen = hen.NetworkBlock(problem=hen.load("faria_1"), streams=streams)
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost + 300 * m.supply + 9000 * m.flow)
    optimum = solve(m.clone())
    assert 0.85 * optimum < solve(relax(m, "tighten_bounds", *CONVEX)) <= optimum
    assert (m.flow.bounds, m.supply.bounds) == ((4, 7), (560, 620))
