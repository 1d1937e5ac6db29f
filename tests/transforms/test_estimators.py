"""Each estimator on lone units: valid, exact where its theorem says, and convex."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import identify_variables
from relaxing import CONVEX, RELAXATIONS, relax, solve

import pyomo_hen as hen
from pyomo_hen.core.means import MEANS, required_area

U, HOT_FCP, COLD_FCP, DUTIES = 0.7, 12.0, 20.0, (100, 900)
HOT_IN, COLD_IN = (450, 500), (300, 360)
LAWS = [("arithmetic", 1), ("lmtd", 0.6), ("chen", 1), ("paterson", 0.8)]


def exchanger(mean, exponent, **changes):
    data = {
        "hot_in": HOT_IN,
        "hot_out": (320, 500),
        "cold_in": COLD_IN,
        "cold_out": (300, 480),
        "duty": DUTIES,
        "hot_fcp": HOT_FCP,
        "cold_fcp": COLD_FCP,
    }
    cost = hen.Cost(0, 10, exponent)
    return hen.ExchangerBlock(u=U, mean=mean, emat=5, cost=cost, **(data | changes))


def estimates(name, points, make, **options):
    """The least area and cost that a relaxation allows at each point, and the true ones."""
    m = pyo.ConcreteModel()
    m.copy = pyo.Block(range(len(points)))
    for block in m.copy.values():
        block.unit = make()
    relax(m, name, **options)
    units = [block.unit for block in m.copy.values()]
    for unit, point in zip(units, points, strict=True):
        for variable, amount in point.items():
            unit.component(variable).fix(amount)
    m.total = pyo.Objective(expr=sum(unit.area + unit.area_cost for unit in units))
    solve(m)
    found = np.array([(unit.area.value, unit.area_cost.value) for unit in units])
    areas = [
        required_area(u.duty.value, U, u.hot_end.value, u.cold_end.value, u.mean) for u in units
    ]
    true = np.array([(area, 10 * area ** units[0].law.exponent) for area in areas])
    errors = np.array(list(hen.approximation_errors(m).values()))
    assert errors == pytest.approx(true - found, abs=1e-4)
    return found, true


def random_points(seed, count, **fixed):
    rng, ranges = (
        np.random.default_rng(seed),
        {"duty": DUTIES, "hot_in": HOT_IN, "cold_in": COLD_IN},
    )
    return [{k: rng.uniform(*ends) for k, ends in ranges.items()} | fixed for _ in range(count)]


@pytest.mark.parametrize(("mean", "exponent"), LAWS)
@pytest.mark.parametrize("name", RELAXATIONS)
def test_underestimates_and_is_convex(name, mean, exponent):
    ends = random_points(1, 8)
    middles = [{k: (a[k] + b[k]) / 2 for k in a} for a, b in zip(ends[:4], ends[4:], strict=True)]
    found, true = estimates(name, ends + middles, lambda: exchanger(mean, exponent))
    assert (found <= true * (1 + 1e-6)).all()
    assert (found >= 0.3 * true)[:, 0].all()
    if name in CONVEX:
        assert (found[8:] <= (found[:4] + found[4:8]) / 2 + 1e-5).all()


@pytest.mark.parametrize("name", ["quadratic_linear", "fractional", "envelope"])
@pytest.mark.parametrize(("mean", "exponent"), [("arithmetic", 0.6), *LAWS[:2]])
def test_exact_at_the_bounds_of_the_duty(name, mean, exponent):
    points = [point for duty in DUTIES for point in random_points(2, 3, duty=duty)]
    found, true = estimates(name, points, lambda: exchanger(mean, exponent))
    planes = name == "envelope" or mean != "arithmetic"
    assert found == pytest.approx(true, rel=2.1e-3 if planes else 1e-6)


def test_envelope_follows_its_tolerance():
    points = random_points(2, 2, duty=DUTIES[1])
    found, true = estimates("envelope", points, lambda: exchanger("lmtd", 1), tolerance=1e-5)
    assert found == pytest.approx(true, rel=1.1e-5)


def test_envelope_is_the_tightest_estimator_on_the_box():
    points = random_points(3, 6)
    best, _ = estimates("envelope", points, lambda: exchanger("arithmetic", 0.6))
    for name in ("linear", "fractional", "quadratic_linear"):
        found, _ = estimates(name, points, lambda: exchanger("arithmetic", 0.6))
        assert (found <= best * 1.003).all()


def test_thermodynamic_is_exact_at_the_best_inlets():
    points = random_points(4, 4, hot_in=HOT_IN[1], cold_in=COLD_IN[0])
    found, true = estimates("thermodynamic", points, lambda: exchanger("arithmetic", 1))
    assert found == pytest.approx(true, rel=1e-6)


def test_thermodynamic_takes_the_envelope_of_a_concave_cost():
    """(q / (200 - q / 10))^0.6 has the tangent from the origin at q = 800."""
    given = {"hot_in": 500, "cold_in": 300, "hot_fcp": 10, "cold_fcp": 10, "duty": (0, 1500)}
    points = [{"duty": duty} for duty in (200, 800, 1300)]
    found, true = estimates("thermodynamic", points, lambda: exchanger("arithmetic", 0.6, **given))
    assert found[:, 1] == pytest.approx([true[1, 1] / 4, true[1, 1], true[2, 1]], rel=1e-6)


@pytest.mark.parametrize(("water_out", "concave"), [(310, True), (380, False)])
def test_thermodynamic_cooler(water_out, concave):
    """The curve is concave if the stream leaves above the water's mean, and then gets its chord."""
    given = {"hot_in": (330, 500), "hot_out": 330, "cold_in": 300, "cold_out": water_out}
    given |= {"cold_fcp": None, "duty": (700, 2000)}
    points = [{"duty": duty} for duty in (700, 1350, 2000)]
    found, true = estimates("thermodynamic", points, lambda: exchanger("arithmetic", 1, **given))
    true[1] = (true[0] + true[2]) / 2 if concave else true[1]
    assert found == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize("name", ["linear", "fractional"])
def test_exact_at_the_bounds_of_the_force(name):
    given = {"hot_fcp": None, "cold_fcp": None, "hot_out": 400, "cold_out": 380}
    corners = [(HOT_IN[1], COLD_IN[0]), (HOT_IN[0], COLD_IN[1])]
    points = [{"duty": 400, "hot_in": hot, "cold_in": cold} for hot, cold in corners]
    found, true = estimates(name, points, lambda: exchanger("arithmetic", 1, **given))
    assert found == pytest.approx(true, rel=1e-6)


def test_partition_sizes_for_the_upper_ends():
    """The approaches 79 and 75 lie in the first and third quarters of 70..120 and 40..100."""
    given = {"hot_fcp": None, "cold_fcp": None, "hot_out": 400, "cold_out": 380}
    point = {"duty": 400, "hot_in": 459, "cold_in": 325}
    found, _ = estimates("partition", [point], lambda: exchanger("chen", 1, **given))
    assert found[0, 0] == pytest.approx(400 / U / MEANS["chen"](82.5, 85))


@pytest.mark.parametrize(("mean", "exponent"), LAWS)
def test_every_row_is_a_convex_function(mean, exponent):
    """Outer approximation needs more than a convex set: it takes tangents of each row."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(5)
    m.unit = exchanger(mean, exponent, optional=True, duty=(0, 2400))
    m.cooler = exchanger(mean, exponent, hot_out=330, cold_in=300, cold_out=380, cold_fcp=None)
    relax(m, *RELAXATIONS)
    rows = m.component_data_objects(pyo.Constraint, active=True)
    curves = [row for row in rows if row.body.polynomial_degree() not in (0, 1)]
    assert len(curves) >= 6
    for row in curves:
        free = list(identify_variables(row.body, include_fixed=False))
        assert row.has_ub() != row.has_lb()
        for _ in range(20):
            a, b = rng.uniform(*zip(*(v.bounds for v in free), strict=True), (2, len(free)))
            heights = []
            for point in (a, b, (a + b) / 2):
                for variable, amount in zip(free, point, strict=True):
                    variable.set_value(amount, skip_validation=True)
                heights.append(pyo.value(row.body) * (1 if row.has_ub() else -1))
            assert heights[2] <= (heights[0] + heights[1]) / 2 + 1e-9


@pytest.mark.parametrize("name", RELAXATIONS)
def test_no_least_approach(name):
    """With EMAT 0 the arithmetic mean can be 0, and the area has no bound."""
    m = pyo.ConcreteModel()
    ends = dict.fromkeys(("hot_in", "hot_out", "cold_in", "cold_out"), (300, 400))
    cost = hen.Cost(0, 10, 0.7)
    m.unit = hen.ExchangerBlock(u=1, hot_fcp=10, cold_fcp=10, mean="arithmetic", cost=cost, **ends)
    relax(m, "tighten_bounds", name)
    m.unit.duty.fix(500)
    m.least = pyo.Objective(expr=m.unit.area + m.unit.area_cost)
    solve(m)
    assert 2 < m.unit.area.value <= 10 + 1e-6
