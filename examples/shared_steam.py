"""Two plants that draw on one boiler, which cannot supply all that they would like."""

import pyomo.environ as pyo

import pyomo_hen as hen


def plant(hot: hen.Stream, cold: hen.Stream) -> hen.Problem:
    return hen.Problem(
        streams=[hot, cold],
        utilities=[
            hen.Utility("steam", "hot", 520, 520, h=5, price=60),
            hen.Utility("water", "cold", 290, 300, h=1, price=10),
        ],
        cost=hen.Cost(fixed=4000, area=300),
        emat=5,
        design=hen.Design(stages=1, mean="chen"),
    )


problems = {
    "north": plant(
        hen.Stream("product", supply=460, target=330, fcp=12, h=0.6),
        hen.Stream("feed", supply=320, target=470, fcp=11, h=0.6),
    ),
    "south": plant(
        hen.Stream("bottoms", supply=430, target=320, fcp=20, h=0.4),
        hen.Stream("crude", supply=310, target=440, fcp=18, h=0.3),
    ),
}

m = pyo.ConcreteModel()
m.north = hen.NetworkBlock(problem=problems["north"])
m.south = hen.NetworkBlock(problem=problems["south"])
m.cost = pyo.Objective(expr=m.north.total_annual_cost + m.south.total_annual_cost)
m.capacity = pyo.Param(initialize=2000, mutable=True)  # kW
m.boiler = pyo.Constraint(
    expr=m.north.utility_load["steam"] + m.south.utility_load["steam"] <= m.capacity
)

costs = []
for capacity in (2000, 900):
    m.capacity = capacity
    results = pyo.SolverFactory("hen.global").solve(m)
    pyo.assert_optimal_termination(results)
    networks = m.north.network(), m.south.network()
    north, south = (network.utility_loads()["steam"] for network in networks)
    costs.append(pyo.value(m.cost))
    print(f"boiler {capacity} kW: north {north:.0f}, south {south:.0f}, {costs[-1]:,.0f} a year")
    assert all(network.check() for network in networks) and north + south <= capacity + 0.01
assert costs[1] > costs[0]
