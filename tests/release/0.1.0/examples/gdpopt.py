"""Solve one small network with each of GDPopt's algorithms, and see which prove anything."""

import pyomo.environ as pyo

import pyomo_hen as hen

m = pyo.ConcreteModel()
m.hen = hen.NetworkBlock(problem=hen.load("faria_1"))
m.cost = pyo.Objective(expr=m.hen.total_annual_cost)

for algorithm in ("LOA", "RIC", "enumerate", "LBB"):
    results = pyo.SolverFactory("hen.gdpopt").solve(m, algorithm=algorithm)
    print(
        f"{algorithm:>9}: {pyo.value(m.cost):,.1f} a year, "
        f"bound {results.problem.lower_bound:,.1f}, {results.solver.termination_condition}"
    )
    assert m.hen.network().check()
