"""Bound a network's cost with a MILP, narrow the worst unit, and go back to the exact model."""

import pyomo.environ as pyo

import pyomo_hen as hen

m = pyo.ConcreteModel()
m.hen = hen.NetworkBlock(problem=hen.load("faria_1"))
m.cost = pyo.Objective(expr=m.hen.total_annual_cost)
tighten = pyo.TransformationFactory("hen.tighten_bounds")
envelope = pyo.TransformationFactory("hen.envelope")


def lower_bound():
    """Solve a big-M copy of the relaxed model. Returns its bound, and the copy."""
    tighten.apply_to(m)  # this also rebuilds the estimators on the new bounds
    milp = pyo.TransformationFactory("gdp.bigm").create_using(m)
    results = pyo.SolverFactory("highs").solve(milp)
    return results.problem.lower_bound, milp


envelope.apply_to(m)
root, milp = lower_bound()
print(f"root bound {root:,.0f}")
errors = hen.approximation_errors(milp)
for unit, error in errors.items():
    print(f"  {unit.name}: {error.area:.2f} m2 too small, worth {error.cost:,.0f} a year")

# Branch once, at the duty of the unit whose cost is understated most.
worst = max(errors, key=lambda unit: errors[unit].cost)
tighten.apply_to(m, undo=True)
duty = m.find_component(worst.name).duty
(low, high), middle, halves = duty.bounds, worst.duty.value, []
for ends in ((low, middle), (middle, high)):
    duty.bounds = ends
    halves.append(lower_bound()[0])
print(f"after one branching {min(halves):,.0f}")

tighten.apply_to(m, undo=True)
envelope.apply_to(m, undo=True)
duty.bounds = low, high
pyo.SolverFactory("hen.global").solve(m)
print(f"optimum {pyo.value(m.cost):,.0f}")
assert root < min(halves) <= pyo.value(m.cost)
