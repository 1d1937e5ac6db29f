"""Examples 1 to 3 of Zamora and Grossmann (1998), from lone units."""

import pyomo.environ as pyo
import pytest
from relaxing import relax, solve_locally

import pyomo_hen as hen


def three_in_series(target, emat, most):
    m = pyo.ConcreteModel()
    m.t4, m.t5 = pyo.Var(bounds=(300, target)), pyo.Var(bounds=(300, target))
    cold = 300, m.t4, m.t5, target
    common = {"u": 1, "hot_fcp": 10, "cold_fcp": 10, "mean": "arithmetic", "emat": emat}
    for k, supply in enumerate((490, 500, 550)):
        ends = {"hot_in": supply, "hot_out": (300, supply), "cold_in": cold[k]}
        duty = (0, most) if k == 1 else None
        unit = hen.ExchangerBlock(cold_out=cold[k + 1], duty=duty, **ends, **common)
        m.add_component(f"unit{k + 1}", unit)
    m.cost = pyo.Objective(expr=1000 * (m.unit1.area + m.unit2.area + m.unit3.area))
    return m


@pytest.mark.parametrize(
    ("data", "second", "published"),
    [
        ((400, 0, 1000), ["thermodynamic"], 6269.93),
        ((400, 0, 1000), ["quadratic_linear"], 4946.53),
        ((500, 10, 1900), ["thermodynamic"], 20993.59),
        ((500, 10, 1900), ["quadratic_linear"], 22119.60),
        ((500, 10, 1900), ["thermodynamic", "quadratic_linear"], 22484.44),
    ],
)
def test_published_bounds(data, second, published):
    m = relax(three_in_series(*data), "thermodynamic")
    relax(m, "thermodynamic", targets=m.unit2, undo=True)
    relax(m, *second, targets=m.unit2)
    assert solve_locally(m) == pytest.approx(published, abs=0.02)
    errors = hen.approximation_errors(m)
    assert [errors[m.unit1].area, errors[m.unit3].area] == pytest.approx([0, 0], abs=1e-4)
    assert errors[m.unit2].area > 0.1


def test_undoing_gives_the_true_optimum():
    m = relax(three_in_series(400, 0, 1000), "tighten_bounds", "linear", "envelope")
    assert solve_locally(m) < 6397
    relax(m, "linear", "tighten_bounds", "envelope", undo=True)
    assert solve_locally(m) == pytest.approx(6397.79, abs=0.02)
