import math
import os
import signal

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.models import violations
from pyomo_hen.solvers.scip import solve_with_scip

FARIA_1 = 483_808.0


def model(**settings):
    return build_model(hen.load("faria_1", mean="arithmetic", **settings))


def solve(m, **options):
    return pyo.SolverFactory("hen.global").solve(m, workers=1, **options)


def units(m):
    """The exchanger, the heater and the cooler."""
    return [m.hen.exchanger[p] for p in (("H1", "C1", 1), ("steam", "C1", 0), ("H1", "water", 2))]


def add(m, row):
    m.row = pyo.Constraint(expr=row)


def test_results_are_pyomos_and_the_solution_is_loaded():
    m = build_model(hen.load("faria_1"))
    with pyo.SolverFactory("hen.global") as solver:
        assert solver.available()
        results = solver.solve(m, workers=1)
    pyo.assert_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(FARIA_1, rel=1e-6)
    assert FARIA_1 * (1 - 1.01e-4) <= results.problem.lower_bound <= results.problem.upper_bound
    assert pyo.value(m.objective) == pytest.approx(results.hen.tac)
    assert units(m)[0].present.indicator_var.value is True
    assert results.hen.log["event"].iloc[-1] == "end"


LINEAR = {
    "fixed duty": lambda m, x, heater, cooler: x.duty.fix(600),
    "duty bound": lambda m, x, heater, cooler: x.duty.setub(700),
    "fixed binary": lambda m, x, heater, cooler: x.exists.fix(0),
    "fixed indicator": lambda m, x, heater, cooler: x.absent.indicator_var.fix(True),
    "deactivated disjunct": lambda m, x, heater, cooler: x.present.deactivate(),
    "no cooler": lambda m, *_: m.hen.stage[2].no_utility["H1"].indicator_var.fix(True),
    "temperature": lambda m, x, heater, cooler: m.hen.stream["H1"].temperature[2].setlb(450),
    "terminals": lambda m, x, heater, cooler: add(m, x.hot_out - x.cold_in >= 40),
    "load": lambda m, x, heater, cooler: add(m, m.hen.utility_load["steam"] >= 3500),
    "ratio": lambda m, x, heater, cooler: add(m, x.duty == 2 * cooler.duty),
    "unit count": lambda m, x, heater, cooler: add(m, m.hen.unit_count <= 2),
    "too little steam": lambda m, x, heater, cooler: m.hen.utility["steam"].load.setub(100),
    "fixed inlet": lambda m, x, heater, cooler: add(m, x.hot_in == 500),
    "supply": lambda m, x, heater, cooler: m.hen.stream["H1"].supply.fix(640),
    "weights": lambda m, *_: m.objective.set_value(3 * m.hen.capital_cost + m.hen.operating_cost),
    "area": lambda m, x, heater, cooler: m.objective.set_value(m.objective.expr + 900 * x.area),
    "most recovery": lambda m, x, *_: (m.objective.set_value(x.duty), m.objective.set_sense(-1)),
}


def either(m, x, heater, cooler):
    m.either = Disjunction(expr=[[x.duty <= 500], [x.duty >= 945]])


def logic(m, x, heater, cooler):
    m.logic = pyo.LogicalConstraint(
        expr=heater.present.indicator_var.implies(~x.present.indicator_var)
    )


def other_variable(m, x, heater, cooler):
    m.lots = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    add(m, x.duty == 400 * m.lots)


def conditional(m, x, heater, cooler):
    x.present.row = pyo.Constraint(expr=x.duty <= 700)


RULES = {
    "area limit": lambda m, x, heater, cooler: x.area.setub(10),
    "fixed area": lambda m, x, heater, cooler: x.area.fix(80),
    "budget": lambda m, x, heater, cooler: add(m, m.hen.capital_cost <= 75_000),
    "wider approach": lambda m, x, heater, cooler: x.cold_end.setlb(30),
    "nonlinear": lambda m, x, heater, cooler: add(m, x.duty**2 <= 700**2),
    "square": lambda m, x, *_: m.objective.set_value(m.objective.expr + 0.2 * x.duty**2),
    "big-M": lambda m, *_: pyo.TransformationFactory("gdp.bigm").apply_to(m),
    "spare area": lambda m, x, heater, cooler: add(m, x.area + heater.area >= 400),
    "disjunction": either,
    "logic": logic,
    "other variable": other_variable,
    "conditional": conditional,
}
GENERAL = {
    "narrower approach": lambda m, x, heater, cooler: x.cold_end.setlb(1),
    "capped approach": lambda m, x, heater, cooler: heater.cold_end.setub(100),
    "deactivated": lambda m, x, heater, cooler: x.costing.deactivate(),
    "edited": lambda m, x, heater, cooler: x.sizing.set_value(x.duty <= 5 * x.area),
    "edited cost": lambda m, x, heater, cooler: x.capital_cost.set_value(9 * x.area_cost),
    "whole kW": lambda m, x, heater, cooler: setattr(x.duty, "domain", pyo.Integers),
    "hull": lambda m, *_: pyo.TransformationFactory("gdp.hull").apply_to(m),
}


@pytest.mark.parametrize("change", [*LINEAR, *RULES, *GENERAL])
def test_a_change_is_honoured(change):
    m = model()
    (LINEAR | RULES | GENERAL)[change](m, *units(m))
    results = solve(m)
    expected = solve_with_scip(m, Monitor(Options(time_limit=600)))
    said = "SCIP" in results.solver.message or "proof holds although" in results.solver.message
    assert said == (change in GENERAL)
    if expected.value == math.inf:
        assert results.solver.termination_condition == "infeasible"
    else:
        pyo.assert_optimal_termination(results)
        assert abs(pyo.value(m.objective)) == pytest.approx(abs(expected.value), rel=2e-4)
        assert list(violations(m)) == []


def test_a_restriction_that_does_not_bind_keeps_the_engines_proof():
    m = model()
    add(m, units(m)[0].hot_end + units(m)[0].cold_end >= 12)
    assert "proof holds although row is more than a least approach" in solve(m).solver.message


def test_the_guard_catches_what_the_reading_misses(monkeypatch):
    monkeypatch.setattr("pyomo_hen.solvers.extract.read.Reading._read_row", lambda *_: None)
    m = model()
    add(m, units(m)[0].duty <= 700)
    assert "breaks row" in solve(m).solver.message
    assert units(m)[0].duty.value == pytest.approx(700)


def test_a_solution_that_is_no_network_is_not_called_one():
    m = model()
    m.hen.stream["C1"].leaves.deactivate()
    m.hen.stage[0].balance.deactivate()
    results = solve(m)
    assert results.solver.termination_condition == "optimal"
    assert (results.hen.status, results.hen.network) == ("unknown", None)


def test_the_solution_can_wait_in_the_results():
    m = model()
    before = units(m)[0].duty.value
    results = solve(m, load_solutions=False)
    assert units(m)[0].duty.value == before
    m.solutions.load_from(results)
    assert m.hen.network().tac == pytest.approx(results.problem.upper_bound)


def test_options_come_as_pyomo_users_give_them(capsys):
    solver, seen = pyo.SolverFactory("hen.global", seed=3), []
    solver.options["gap"] = 0.01
    solver.solve(model(), options={"workers": 1}, timelimit=50, tee=True, progress=seen.append)
    options = seen[0].options
    assert (options.seed, options.gap, options.workers, options.time_limit) == (3, 0.01, 1, 50)
    assert "bound" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_limt": 1}, "did you mean 'time_limit'"),
        ({"gap": -1}, "'gap'"),
        ({"start": 3}, "Net"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(hen.InputError, match=words):
        solve(model(), **options)


def test_an_objective_is_needed():
    m = model()
    m.objective.deactivate()
    with pytest.raises(hen.InputError, match="0 active Objectives"):
        solve(m)


def test_a_warm_start_is_searched_from():
    m = model()
    first = solve(m).hen
    assert solve(m, warmstart=True, start=first.network, gap=0.5).hen.tac <= first.tac + 1e-6


def test_ctrl_c_stops_scip_with_the_best_so_far(monkeypatch):
    monkeypatch.setattr("pyomo_hen.solvers.design.Designer.run", lambda *_: None)
    m = model(stages=3)
    pyo.TransformationFactory("gdp.hull").apply_to(m)

    def interrupt(monitor):
        if monitor.history[-1]["event"] == "network" and not monitor.interrupted:
            os.kill(os.getpid(), signal.SIGINT)

    results = solve(m, progress=interrupt, gap=0, time_limit=600)
    assert results.solver.termination_condition == "userInterrupt"
    assert m.hen.network().check()
