"""A mark takes the rows that people write, and refuses what the model does not say."""

import math

import pyomo.environ as pyo
import pytest
from marked import chen, lone, plant
from relaxing import relax

import pyomo_hen as hen

CONCAVE = {"cost": hen.Cost(500, 100, 0.6), "area_cost": lambda m: m.c}
OPTIONAL = {"exists": lambda m: m.z}


def sizing(m):
    return m.q <= 0.5 * m.a * chen(m.d1, m.d2)


def cube(m):
    return m.d1 * m.d2 * (m.d1 + m.d2) / 2


def log_mean(m):
    return (m.d1 - m.d2) / pyo.log(m.d1 / m.d2)


FORMS = {
    "product": (lambda m: [sizing(m)], {}),
    "quotient": (lambda m: [m.a >= m.q / (m.u * chen(m.d1, m.d2))], {"u": lambda m: m.u}),
    "equality": (lambda m: [m.a == 2 * m.q / chen(m.d1, m.d2)], {}),
    "own mean": (lambda m: [m.q == 0.5 * m.a * m.free, m.free**3 == cube(m)], {}),
    "mean under": (lambda m: [m.x <= chen(m.d1, m.d2), m.a >= m.q / (0.5 * m.x)], {}),
    "UA": (lambda m: [m.x == 0.5 * m.a, m.q <= m.x * chen(m.d1, m.d2)], {}),
    "0.3333": (lambda m: [m.q <= 0.5 * m.a * cube(m) ** 0.3333], {}),
    "guards": (lambda m: [m.a >= 2 * m.q / ((cube(m) + 1e-6) ** (1 / 3) + 1e-6)], {}),
    "a little more": (lambda m: [m.q <= 0.50004 * m.a * chen(m.d1, m.d2)], {}),
    "log mean": (lambda m: [m.q <= 0.5 * m.a * log_mean(m)], {"mean": "lmtd"}),
    "big-M": (lambda m: [m.a >= 2 * m.q / chen(m.d1, m.d2) - 500 * (1 - m.z)], OPTIONAL),
    "cost": (lambda m: [sizing(m), m.c == 100 * m.a**0.6], CONCAVE),
    "charge": (lambda m: [sizing(m), m.c >= 500 * m.z + 100 * m.a**0.6], CONCAVE | OPTIONAL),
    "switch": (lambda m: [sizing(m), m.c >= m.z * (500 + 100 * m.a**0.6)], CONCAVE | OPTIONAL),
    "expressions": (
        lambda m: [3 * m.q <= 0.5 * (m.a + 2) * chen(m.d1 + m.d2, 30)],
        {"duty": lambda m: 3 * m.q, "area": lambda m: m.a + 2, "cold_end": 30}
        | {"hot_end": lambda m: m.d1 + m.d2},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_at_a_corner_the_estimators_give_what_the_rows_do(form):
    rows, keywords = FORMS[form]
    m = relax(lone(rows, **keywords), "partition", intervals=1)
    assert not any(row.active for row in m.sizing.values())
    m.q.fix(900), m.d1.fix(120), m.d2.fix(80)
    m.size = pyo.Objective(expr=m.a + m.c)
    pyo.SolverFactory("highs").solve(m)
    area = {
        "0.3333": 1800 / 960_000**0.3333,
        "a little more": 900 / 0.50004 / chen(120, 80),
        "log mean": 1800 * math.log(1.5) / 40,
        "expressions": 5400 / chen(200, 30) - 2,
    }.get(form, 1800 / chen(120, 80))
    assert area * (1 - 1e-3) < m.a.value <= area * (1 + 1e-9)
    cost = {"cost": 0, "charge": 500, "switch": 500}.get(form, -100 * area**0.6) + 100 * area**0.6
    assert m.c.value == pytest.approx(cost, abs=1e-4)


WRONG = [
    (lambda m: [sizing(m)], {"u": 0.49}, r"2% under what u = 0.49"),
    (lambda m: [sizing(m)], {"u": 0.51}, r"2% over"),
    (lambda m: [sizing(m)], {"mean": "lmtd"}, "the lmtd mean"),
    (lambda m: [sizing(m)], {"duty": lambda m: m.d1, "hot_end": lambda m: m.q}, "correct 'u'"),
    (lambda m: [sizing(m)], {"cold_end": lambda m: m.d1}, "has d2, which the mark does not"),
    (lambda m: [sizing(m)], {"area": lambda m: m.x}, "no row in 'replaces' gives x"),
    (lambda m: [m.q >= 0.5 * m.a * chen(m.d1, m.d2)], {}, "100% under"),
    (lambda m: [m.q <= 0.5 * m.a * cube(m) ** 0.33], {}, r"4\.7% over"),
    (lambda m: [m.q <= 0.5 * (m.a - 1) * chen(m.d1, m.d2)], {}, "% over"),
    (lambda m: [sizing(m), m.d1 >= m.d2], {}, r"sizing\[2\] says more"),
    (lambda m: [sizing(m), m.a <= 300], {}, "says more"),
    (lambda m: [(0, 0.5 * m.a * chen(m.d1, m.d2) - m.q, 5)], {}, "one limit"),
    (lambda m: [m.q <= 0.5 * m.a * m.x], {}, "add the row that gives it"),
    (lambda m: [m.q <= 0.5 * m.a * m.x, m.x >= chen(m.d1, m.d2)], {}, "lets x be 1e"),
    (lambda m: [m.a >= 2 * m.q / m.free, m.free <= chen(m.d1, m.d2)], {}, "lets free be -"),
    (
        lambda m: [m.q <= 0.5 * m.a * m.x, m.x * pyo.log(m.d1 / m.d2) == m.d1 - m.d2],
        {"mean": "lmtd"},
        "log mean as a quotient",
    ),
    (FORMS["big-M"][0], {}, "name it as 'exists'"),
    (lambda m: [sizing(m), m.c >= 100 * m.a**0.61], CONCAVE, "what 'cost' gives"),
    (lambda m: [sizing(m), m.c >= 400 + 100 * m.a**0.6], CONCAVE, "under what 'cost' gives"),
    (lambda m: [sizing(m), m.c <= 100 * m.a**0.6], CONCAVE, "under what 'cost' gives"),
    (lambda m: [sizing(m), m.c >= 100 * m.a**0.6 + m.q], CONCAVE, "has q"),
    (lambda m: [sizing(m)], CONCAVE, "no row in 'replaces' gives c"),
    (lambda m: [sizing(m)], {"cost": lambda m: m.c}, "its Var as 'area_cost'"),
    (lambda m: [sizing(m)], {"area": 50}, "'area' must be a Var"),
    (lambda m: [sizing(m)], {"u": lambda m: m.x}, "'u' must be one number"),
    (lambda m: [sizing(m)], {"exists": lambda m: m.x}, "one binary Var"),
    (lambda m: [sizing(m)], {"hot_in": 400}, "'hot_out' is missing"),
    (lambda m: [sizing(m)], {"replaces": []}, "no row in 'replaces' gives a"),
    (lambda m: [sizing(m)], {"replaces": ["sizing"]}, "must list Constraints"),
]


@pytest.mark.parametrize(("rows", "keywords", "message"), WRONG)
def test_rows_that_say_something_else_are_refused(rows, keywords, message):
    with pytest.raises(hen.InputError, match=message):
        lone(rows, **keywords)


def test_a_guard_is_refused_once_the_bounds_let_it_count():
    m = lone(FORMS["guards"][0])
    m.d1.setlb(0)
    with pytest.raises(hen.InputError, match=r"% under.*further from 0"):
        relax(m, "envelope")


def test_a_mark_changes_neither_values_nor_components():
    def rows(m):
        m.q.value, m.d1.value = 123.0, 45.0
        return FORMS["own mean"][0](m)

    m = lone(rows)
    assert not list(m.mark.component_objects())
    relax(m, "envelope")
    assert [v.value for v in (m.q, m.d1, m.d2, m.a, m.free)] == [123, 45, None, None, None]


def test_a_mean_that_is_used_elsewhere_is_not_set_free():
    m = lone(FORMS["mean under"][0])
    m.cost = pyo.Objective(expr=m.q / m.x)
    with pytest.raises(hen.InputError, match="cost needs x"):
        relax(m, "linear")


def remark(m, **changes):
    old = m.part[0].mark
    own = old.given | {"u": old.law.u, "mean": "chen", "exists": old.exists} | changes
    del own["area_cost"]
    m.part[0].del_component(old)
    m.part[0].mark = hen.ExchangerMark(**own, replaces=old.replaces[0])
    return m


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda m: {"hot_in": m.t[1], "hot_out": m.t[0]}, "hot_end <= hot_in - cold_out"),
        (lambda m: {"hot_end": m.d2[0], "cold_end": m.d1[0]}, "_end <= hot_"),
        (lambda m: {"exists": None}, "name the unit's binary as 'exists'"),
        (lambda m: {"exists": m.part[1].z} | dict.fromkeys(FURTHER), "the duty is 0 if"),
        (lambda m: {"hot_fcp": 5}, "duty <= hot_fcp"),
        (lambda m: {"cold_fcp": 50}, "name the cold side in 'split'"),
        (lambda m: {"emat": 6}, "is at least 6"),
        (lambda m: dict.fromkeys(FURTHER), "need its temperatures; give it hot_in"),
    ],
)
def test_further_figures_must_follow_from_the_model(changes, message):
    m = plant(0, "binary")
    with pytest.raises(hen.InputError, match=message):
        relax(remark(m, **changes(m)), "thermodynamic")
    assert all(part.sizing.active for part in m.part.values())


FURTHER = "hot_in", "hot_out", "cold_in", "cold_out", "hot_fcp", "cold_fcp"


def test_a_bilinear_balance_and_approaches_that_are_differences():
    m = pyo.ConcreteModel()
    m.f, m.out = pyo.Var(bounds=(5, 10)), pyo.Var(bounds=(290, 400))
    m.a, duty = pyo.Var(domain=pyo.NonNegativeReals), m.f * (400 - m.out)
    m.sizing = pyo.Constraint(expr=duty <= m.a * (100 + m.out - 300) / 2)
    m.mark = hen.ExchangerMark(
        **{"duty": duty, "area": m.a, "hot_end": 100, "cold_end": m.out - 300, "emat": 10},
        **{"hot_in": 400, "hot_out": m.out, "cold_in": 300, "cold_out": 300, "hot_fcp": m.f},
        **{"u": 1, "mean": "arithmetic", "replaces": m.sizing},
    )
    with pytest.raises(hen.InputError, match="'cold_end', out - 300, is at least 10"):
        relax(m, "thermodynamic")
    m.emat = pyo.Constraint(expr=m.out - 300 >= 10)
    m.cost = pyo.Objective(expr=m.a - duty)
    bound = pyo.SolverFactory("hen.global").solve(relax(m, "thermodynamic")).problem.lower_bound
    assert bound == pytest.approx(900 / 55 - 900, rel=1e-3)


def test_what_has_no_bound_is_named():
    m = lone()
    m.q.setub(None)
    with pytest.raises(hen.InputError, match="'duty' is unbounded; give q"):
        relax(m, "linear")
