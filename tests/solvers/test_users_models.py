"""A user's own rows, variables and Disjunctions: none is ignored, and none crashes a solver."""

import math
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from random_rows import KINDS, faults

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.milp import Milp
from pyomo_hen.solvers.models import current_values, violations
from pyomo_hen.solvers.scip import Solution

FARIA_1 = 483_808.0


def model(case="faria_1", **settings):
    return build_model(hen.load(case, **settings))


def match(m):
    return m.hen.exchanger["H1", "C1", 1]


def solve(m, method="global", **options):
    return pyo.SolverFactory(f"hen.{method}").solve(m, workers=1, **options)


def ending(results):
    return str(results.solver.termination_condition)


@pytest.mark.parametrize(
    ("method", "seed"),
    [
        *(("global", seed) for seed in range(len(KINDS))),
        *(("gdpopt", seed) for seed in (0, 6, 12, 71)),
        ("contraction", 2),
        ("zamora", 3),  # benchmarks/user_rows.py runs any number
        *(("enumerate", seed) for seed in (0, 3)),
    ],
)
def test_scaled_rows_hold_and_change_nothing(method, seed):
    assert faults(seed, method) == []


def test_a_large_variable_hides_no_breach():
    m = model("faria_2")
    m.heat = pyo.Var(initialize=3e5)
    m.balance = pyo.Constraint(expr=m.heat == 3e5)
    m.boiler = pyo.Constraint(expr=m.hen.utility_load["steam"] / 1e3 <= m.heat / 1e6)
    assert hen.pinch_targets(m.hen.problem).hot_utility > 300
    assert ending(solve(m)) == "infeasible"


ROWS = {
    "plain": lambda m, x: x <= 300,
    "small": lambda m, x: 1e-12 * x <= 3e-10,
    "large": lambda m, x: 1e12 * x <= 3e14,
    "constant": lambda m, x: x + 1e11 <= 300 + 1e11,
    "fixed": lambda m, x: x + m.fixed <= 300 + 1e11,
    "cancelling": lambda m, x: x + m.a - m.b <= 300,
    "inside a square": lambda m, x: (x + m.a) ** 2 <= (300 + 1e9) ** 2,
    "root": lambda m, x: 1e-9 * pyo.sqrt(x) <= 1e-9 * math.sqrt(300),
    "big-M": lambda m, x: x <= 300 + 1e9 * m.on,
}


@pytest.mark.parametrize(
    ("name", "fixed"),
    [
        *((name, False) for name in ROWS),
        *((name, True) for name in ("small", "fixed", "cancelling")),
    ],
)
def test_a_row_is_judged_by_its_own_terms(name, fixed):
    m = pyo.ConcreteModel()
    m.x, m.a, m.b = pyo.Var(), pyo.Var(initialize=1e9), pyo.Var(initialize=1e9)
    m.on, m.fixed = pyo.Var(domain=pyo.Binary, initialize=0), pyo.Var()
    m.fixed.fix(1e11)
    m.row = pyo.Constraint(expr=ROWS[name](m, m.x))
    for figure, broken in ((299, []), (300 + 1e-7, []), (300.05, ["row"])):
        m.x.fix(figure) if fixed else m.x.set_value(figure)
        assert list(violations(m)) == broken


@pytest.mark.parametrize(
    ("bounds", "figure", "broken"),
    [
        ((0, 1e-9), 2e-9, True),
        ((1e-9, None), 0, True),
        ((1e9, 1e9 + 1), 1e9 + 2, True),
        ((0, 1e-9), 1e-9 + 1e-17, False),
    ],
)
def test_a_bound_is_judged_by_its_own_size(bounds, figure, broken):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds)
    m.x.set_value(figure, skip_validation=True)
    m.objective = pyo.Objective(expr=m.x)
    assert list(violations(m)) == ["the bounds of x"] * broken


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize(("limit", "status"), [(589.9, "infeasible"), (590, "optimal")])
@pytest.mark.parametrize("route", ["engine", "fixed", "SCIP"])
def test_a_constant_row_is_judged_by_its_own_terms(route, limit, status, scale):
    m = model(mean="arithmetic")
    inlet = match(m).hot_in if route == "engine" else m.hen.stream["H1"].supply
    m.row = pyo.Constraint(expr=scale * (inlet + 0.1) <= scale * limit + scale * 0.1)
    if route == "SCIP":
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert ending(solve(m)) == status


@pytest.mark.parametrize("flows", [1e-3, 1, 1e4])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_blocks_rows_take_what_the_check_takes_and_a_users_do_not(sign, flows):
    problem = hen.load("faria_1")
    problem = problem.replace(streams=[replace(s, fcp=flows * s.fcp) for s in problem.streams])
    duty, share = flows * 5 * (590 - 400 + 0.99e-5), 1 + sign * 0.99e-6
    duties = {
        ("H1", "C1", 1): [duty],
        ("H1", "water", 2): [flows * 1100 * share - duty],
        ("steam", "C1", 0): [flows * 4125 * share - duty],
    }
    network, m = hen.Network.from_duties(problem, duties), build_model(problem)
    assert network.check()
    m.hen.load_network(network)
    assert list(violations(m)) == []
    m.row = pyo.Constraint(expr=match(m).duty <= duty * (1 - 3e-6))
    assert list(violations(m)) == ["row"]


def test_a_point_that_breaks_a_row_is_corrected_or_refused():
    m = model()
    solve(m)
    duty, point = match(m).duty.value, Solution(FARIA_1, values=current_values(m))
    m.row = pyo.Constraint(expr=1e-9 * match(m).duty <= 1e-9 * (duty - 0.01))
    best = Incumbent(m, Monitor(Options()))
    best.take(point)
    assert duty - 0.0101 < match(m).duty.value <= duty - 0.01 + 1e-9 and best.monitor.network
    m.never = pyo.Constraint(expr=match(m).exists <= 0)
    best = Incumbent(m, Monitor(Options()))
    best.take(point)
    assert (best.values, best.monitor.upper) == (None, math.inf)


@pytest.mark.parametrize(
    ("route", "scale"), [("engine", 1e-9), ("SCIP", 1e-9), ("SCIP", 1e9), ("gdpopt", 1e-9)]
)
def test_the_objectives_unit_changes_nothing(route, scale):
    m = model()
    m.objective.set_value(scale * m.objective.expr)
    if route == "SCIP":
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    results = solve(m, "gdpopt", algorithm="LBB") if route == "gdpopt" else solve(m)
    assert ending(results) == "optimal"
    assert results.problem.lower_bound / scale == pytest.approx(FARIA_1, rel=2e-4)
    assert m.hen.network().tac == pytest.approx(FARIA_1, rel=2e-4)


@pytest.mark.parametrize("method", ["global", "gdpopt"])
def test_a_users_big_m_is_scaled_with_its_row(method):
    m = model()
    m.x = pyo.Var(initialize=0)
    m.link = pyo.Constraint(expr=pyo.exp(m.x / 1000) == 1 + match(m).duty / 1000)
    m.either = Disjunction(expr=[[1e-6 * match(m).duty <= 1e-4], [1e-6 * match(m).duty >= 5e-4]])
    m.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    for disjunct in m.either.disjuncts:
        m.BigM[disjunct.constraint] = 1e-3
    assert solve(m, method).problem.upper_bound == pytest.approx(FARIA_1, rel=2e-4)


@pytest.mark.parametrize("method", ["global", "gdpopt"])
def test_a_disjunction_with_no_big_m_is_named(method):
    m = model(emat=0, mean="arithmetic")
    m.size = Disjunction(expr=[[match(m).area <= 30], [match(m).area >= 200]])
    remedy = "give hen.exchanger[H1,C1,1].area bounds"
    assert remedy in solve(m, method).solver.message and not list(violations(m))


@pytest.mark.parametrize("algorithm", [None, "LOA", "RIC", "enumerate", "LBB"])
def test_nested_disjunctions(algorithm):
    """The unit is best left out, which leaves none of its own Disjuncts chosen."""
    m, alone = model(mean="arithmetic"), model(mean="arithmetic")
    unit = match(m)
    unit.present.size = Disjunction(expr=[[unit.area <= 30], [unit.area >= 200]])
    chosen = sum(disjunct.binary_indicator_var for disjunct in unit.present.size.disjuncts)
    m.objective.set_value(m.objective.expr + 1e6 * chosen)
    match(alone).exists.fix(0)
    results = solve(m, "gdpopt", algorithm=algorithm) if algorithm else solve(m)
    assert results.problem.upper_bound == pytest.approx(solve(alone).hen.tac, rel=2e-4)


def test_gdpopt_goes_on_from_a_start_that_nested_disjunctions_rule_out():
    m = model()
    for unit in m.hen.exchanger.values():
        unit.present.size = Disjunction(expr=[[unit.area <= 30], [unit.area >= 200]])
    assert solve(m, "gdpopt").problem.upper_bound == pytest.approx(527_963, rel=1e-5)


def scaled(m, transformed=True, **options):
    if transformed:
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for unit in m.hen.exchanger.values():
        m.scaling_factor[unit.duty] = 1e-3
    m.scaling_factor[m.hen.stream["H1"].supply] = 1e-2
    return pyo.TransformationFactory("core.scale_model").create_using(m, **options)


@pytest.mark.parametrize("rename", [True, False])
def test_a_model_from_scale_model_solves(rename):
    m = model()
    copy = scaled(m, rename=rename)
    assert ending(solve(copy)) == "optimal"
    pyo.TransformationFactory("core.scale_model").propagate_solution(copy, m)
    assert m.hen.network().tac == pytest.approx(FARIA_1, rel=1e-4)
    for use in (
        copy.hen.network,
        lambda: solve(copy, "zamora"),
        lambda: pyo.TransformationFactory("hen.linear").apply_to(copy),
    ):
        with pytest.raises(hen.InputError, match="scale_model has rewritten hen"):
            use()


def test_what_scale_model_leaves_wrong_is_refused():
    with pytest.raises(hen.InputError, match=r"in a Disjunct; apply gdp\.bigm"):
        solve(scaled(model(), transformed=False))
    copy = scaled(model(), rename=False)
    copy.hen.stream["H1"].fcp.fix(9)
    with pytest.raises(hen.InputError, match=r"made for another hen.stream\[H1\].fcp"):
        solve(copy)


@pytest.mark.parametrize("method", ["global", "gdpopt"])
def test_booleans_wait_in_the_results_too(method):
    m = model()
    m.y = pyo.BooleanVar([True, False])
    exists = match(m).present.indicator_var
    m.same = pyo.LogicalConstraint(expr=m.y[True].equivalent_to(exists))
    m.other = pyo.LogicalConstraint(expr=m.y[False].equivalent_to(~exists))
    results = solve(m, method, load_solutions=False)
    assert m.y[True].value is None
    m.solutions.load_from(results)
    assert (m.y[True].value, m.y[False].value, exists.value) == (True, False, True)


def test_variables_that_nothing_uses_leave_the_proof_and_keep_their_values():
    m = model()
    m.spare, m.off = pyo.Var(range(3), bounds=(1, 2)), Disjunct()
    m.spare[1].domain = pyo.Integers
    m.off.row = pyo.Constraint(expr=m.spare[2] >= 1)
    m.off.deactivate()
    for variable, figure in zip(m.spare.values(), (0, 1.5, 7), strict=True):
        variable.set_value(figure, skip_validation=True)
    results = solve(m)
    assert (ending(results), results.solver.message) == ("optimal", "optimal")
    assert [variable.value for variable in m.spare.values()] == [0, 1.5, 7]


def test_a_fixed_variable_outside_its_bounds_is_infeasible_once_it_is_used():
    m = model()
    m.cap = pyo.Var(bounds=(0, 500))
    m.cap.set_value(700, skip_validation=True)
    m.cap.fix()
    m.row = pyo.Constraint(expr=match(m).duty <= m.cap)
    assert ending(solve(m)) == "infeasible"


def test_a_special_ordered_set_is_judged():
    m = model()
    m.x = pyo.Var([1, 2], bounds=(0, 600))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.row = pyo.Constraint(expr=match(m).duty == m.x[1] + m.x[2])
    assert ending(solve(m)) == "optimal"
    assert sorted(x.value for x in m.x.values()) == pytest.approx([0, 600])
    m.x[1].value = m.x[2].value = 300
    assert list(violations(m)) == ["one"]


def test_a_sub_block_is_solved_with_its_outside_variables():
    m = pyo.ConcreteModel()
    m.watts, m.plant = pyo.Var(bounds=(0, 6e8)), pyo.Block()
    m.plant.hen = hen.NetworkBlock(problem=hen.load("faria_1"))
    m.plant.cost = pyo.Objective(expr=m.plant.hen.total_annual_cost)
    m.plant.row = pyo.Constraint(expr=m.watts == 1e6 * match(m.plant).duty)
    assert ending(solve(m.plant)) == "optimal"
    assert (m.watts.value, m.watts.bounds) == (pytest.approx(6e8), (0, 6e8))


@pytest.mark.parametrize("method", ["global", "gdpopt"])
def test_a_binary_with_no_weight_needs_no_value(method):
    m = model()
    m.boiler = pyo.Var(range(3), domain=pyo.Binary)
    capacity = sum(size * m.boiler[k] for k, size in enumerate((3000, 0, 2000)))
    m.fits = pyo.Constraint(expr=m.hen.utility_load["steam"] <= capacity)
    m.objective.expr = m.objective.expr + 0 * m.boiler[1]
    assert solve(m, method).problem.upper_bound == pytest.approx(FARIA_1, rel=1e-4)


@pytest.mark.parametrize("own", ["objective", "disjunction"])
def test_a_saved_result_passes_the_check_and_names_its_model(own, tmp_path, capsys):
    m = model()
    if own == "objective":
        m.objective.expr = m.hen.total_annual_cost / 1e6
    else:
        m.size = Disjunction(expr=[[match(m).area <= 10], [match(m).area >= 500]])
    solve(m).hen.save(tmp_path / "r.json")
    assert main(["check", str(tmp_path / "r.json")]) == 0
    assert "for the Pyomo model" in capsys.readouterr().out


def test_ctrl_c_stops_gdpopts_milp(monkeypatch):
    ends, run = [], Milp._run

    def interrupted(self, highs, watch):
        self.monitor.interrupted = len(ends) > 0
        run(self, highs, watch)
        ends.append(highs.getModelStatus().name)

    monkeypatch.setattr(Milp, "_run", interrupted)
    results = solve(model("chang_04"), "gdpopt", algorithm="RIC", time_limit=None)
    assert results.solver.termination_condition == "userInterrupt"
    assert ends[-1] == "kInterrupt"
