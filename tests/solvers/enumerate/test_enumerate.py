import json
import math
import os
import signal

import pyomo.environ as pyo
import pytest
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.cli.main import main
from pyomo_hen.solvers.base import build_model
from pyomo_hen.solvers.models import violations


def enumerated(problem, **options):
    return hen.synthesize(problem, method="enumerate", time_limit=math.inf, **options)


def proved(problem, **options):
    return hen.synthesize(problem, workers=1, time_limit=math.inf, **options)


def assert_same_optimum(result, reference):
    assert result.status == reference.status == "optimal"
    assert result.network.check()
    assert result.tac == pytest.approx(reference.tac, rel=1.01e-4)
    assert result.lower_bound <= reference.tac * (1 + 1e-8)


def test_changs_example_4_with_free_splits():
    result = enumerated("chang_04", mixing="non-isothermal")
    assert result.status == "optimal"
    assert result.tac == pytest.approx(80_847.7, rel=1e-4)
    counts = result.log["units"].dropna().tolist()
    assert counts == sorted(counts) and counts[0] == len(result.network.units)


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_hen_global(seed):
    problem = random_problem(seed, 2, 1, varied=True, scale=[1, 1e-3, 1e3][seed % 3])
    reference = proved(problem)
    assert_same_optimum(enumerated(problem), reference)
    if seed % 3 == 0:
        assert_same_optimum(enumerated(problem, structures="feasibility"), reference)


@pytest.mark.parametrize("structures", ["lower-bound", "feasibility"])
@pytest.mark.parametrize("strategy", ["nlp", "kkt"])
def test_golden_search_finds_the_optimum_and_claims_no_proof(structures, strategy):
    problem = random_problem(2, 2, 1, stages=1, mixing="non-isothermal")
    result, reference = (
        enumerated(problem, structures=structures, strategy=strategy),
        proved(problem),
    )
    assert result.tac == pytest.approx(reference.tac, rel=1e-4)
    assert result.status == "feasible" and result.lower_bound < reference.tac
    assert "golden search proves nothing" in result.notes[-1]


def test_the_stopping_rule_spares_structures():
    problem = hen.load("faria_2", stages=1)
    smart, exhaustive = (
        enumerated(problem, structures=kind).log["structures"].max()
        for kind in ("lower-bound", "feasibility")
    )
    assert smart < exhaustive / 2


@pytest.mark.parametrize(
    "limit",
    [
        {"matches": [hen.Match("H1", "C1", forbidden=True)]},
        {"matches": [hen.Match("H1", "water", required=True, min_duty=400)]},
        {"matches": [hen.Match("H1", "C1", u=0.02)]},
        {"max_units": 2},
        {"periods": [hen.Period("low", (hen.Change("H1", "supply", 500),))]},
    ],
)
def test_the_problems_own_limits(limit):
    problem = hen.load("faria_1").replace(**limit)
    result = enumerated(problem)
    assert_same_optimum(result, proved(problem))
    assert result.tac != pytest.approx(483_808, rel=1e-3)


@pytest.mark.parametrize("strategy", ["global", "kkt"])
def test_a_fixed_utility_load(strategy):
    result = enumerated("chang_03", max_units=5, strategy=strategy)
    assert result.network.utility_loads()["HU"] == pytest.approx(1075)
    assert result.tac == pytest.approx(proved("chang_03", max_units=5).tac, rel=1e-4)


def test_no_network_is_proved_and_explained():
    result = enumerated("faria_2", max_units=3)
    assert (result.status, result.network) == ("infeasible", None) and result.notes


def faria_1():
    m = build_model(hen.load("faria_1"))
    return m, m.hen.exchanger["H1", "C1", 1]


CHANGES = {
    "duty": lambda m, x: x.duty.setub(700),
    "everything fixed": lambda m, x: x.duty.fix(600),
    "binary": lambda m, x: x.exists.fix(0),
    "row": lambda m, x: m.add_component("row", pyo.Constraint(expr=x.hot_out >= 450)),
    "objective": lambda m, x: m.objective.set_value(9 * m.hen.capital_cost + m.hen.operating_cost),
    "maximise": lambda m, x: (m.objective.set_value(x.duty), m.objective.set_sense(pyo.maximize)),
}


@pytest.mark.parametrize("strategy", ["global", "kkt"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_users_change_is_honoured(change, strategy):
    values = []
    for name, options in (("enumerate", {"strategy": strategy}), ("global", {"workers": 1})):
        m, exchanger = faria_1()
        CHANGES[change](m, exchanger)
        pyo.SolverFactory(f"hen.{name}").solve(m, time_limit=None, **options)
        assert not list(violations(m))
        assert exchanger.duty.value != pytest.approx(930, abs=1)
        values.append(pyo.value(m.objective))
    assert values[0] == pytest.approx(values[1], rel=1.01e-4)


def test_what_it_cannot_honour_is_refused():
    m, exchanger = faria_1()
    m.small = pyo.Constraint(expr=exchanger.area <= 10)
    with pytest.raises(hen.InputError, match=r"is limited by small.*use hen\.global"):
        pyo.SolverFactory("hen.enumerate").solve(m)
    with pytest.raises(hen.InputError, match="one period"):
        enumerated("chen_hung_periods", strategy="kkt")
    with pytest.raises(hen.InputError, match="kkt"):
        enumerated("faria_1", strategy=3)


def test_ctrl_c_keeps_the_best_so_far():
    def press(monitor):
        if monitor.network and not monitor.interrupted:
            os.kill(os.getpid(), signal.SIGINT)

    result = enumerated("chang_07", progress=press)
    assert result.status == "feasible" and result.network.check()
    assert "Ctrl-C" in result.notes[-1]


def test_with_no_time_it_claims_nothing():
    result = hen.synthesize("chang_07", method="enumerate", time_limit=1e-6)
    assert (result.status, result.lower_bound) == ("unknown", None)


def test_the_command(tmp_path):
    out = tmp_path / "result.json"
    options = ["--structures", "feasibility", "--strategy", "kkt", "--json", str(out)]
    assert main(["solve", "faria_1", "--method", "enumerate", *options]) == 0
    saved = json.loads(out.read_text())
    assert (saved["status"], saved["tac"]) == ("feasible", pytest.approx(483_808, rel=1e-6))
    assert main(["solve", "faria_1", *options]) == 2
