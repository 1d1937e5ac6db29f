"""A reactor and a separator, optimised together with their heat exchanger network.

Unconverted feed is recycled. Low conversion wastes less raw material but sends more flow
round the loop, to be heated and cooled. Designed first, at utility prices, the flowsheet
avoids that flow; designed with its network, it sees how cheaply the heat is recovered.
"""

import pyomo.environ as pyo
from pyomo.network import Arc, Port

import pyomo_hen as hen

STEAM, WATER = 120, 15  # per kW-year

# The figures of "feed" and "effluent" only say which is hot; the flowsheet replaces them.
problem = hen.Problem(
    streams=[
        hen.Stream("feed", supply=310, target=450, fcp=10, h=0.8),
        hen.Stream("effluent", supply=460, target=320, fcp=10, h=0.8),
    ],
    utilities=[
        hen.Utility("steam", "hot", 520, 520, h=5, price=STEAM),
        hen.Utility("water", "cold", 290, 300, h=1, price=WATER),
    ],
    cost=hen.Cost(fixed=3000, area=120),
    emat=20,
    design=hen.Design(stages=1, mean="chen"),
)


def flowsheet() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.fcp = pyo.Var(bounds=(7, 20), initialize=10)  # kW/K, round the loop
    m.conversion = pyo.Var(bounds=(0.3, 0.9), initialize=0.6)
    m.production = pyo.Constraint(expr=m.fcp * m.conversion == 6)

    m.reactor = pyo.Block()
    m.reactor.temperature = pyo.Var(bounds=(420, 480), initialize=450)
    m.reactor.inlet = Port(initialize={"temperature": m.reactor.temperature, "fcp": m.fcp})
    m.reactor.outlet_temperature = pyo.Expression(expr=m.reactor.temperature + 10)
    m.reactor.cost = pyo.Expression(expr=30_000 * pyo.exp((450 - m.reactor.temperature) / 40))

    m.separator = pyo.Block()
    m.separator.temperature = pyo.Var(bounds=(310, 330), initialize=320)
    m.separator.cost = pyo.Expression(expr=500 * (m.separator.temperature - 310))

    waste = 300_000 * m.conversion**2
    m.process_cost = pyo.Expression(expr=waste + m.reactor.cost + m.separator.cost)
    return m


def add_network(m: pyo.ConcreteModel) -> None:
    """The effluent takes the flowsheet's expressions. The feed gets ranges, and an Arc."""
    effluent = {
        "fcp": m.fcp,
        "supply": m.reactor.outlet_temperature,
        "target": m.separator.temperature,
    }
    feed = {"fcp": m.fcp.bounds, "target": m.reactor.temperature.bounds}
    m.hen = hen.NetworkBlock(problem=problem, streams={"feed": feed, "effluent": effluent})
    m.to_reactor = Arc(source=m.hen.stream["feed"].outlet, destination=m.reactor.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    m.cost.expr = m.process_cost + m.hen.total_annual_cost


def solve(m: pyo.ConcreteModel, title: str) -> float:
    results = pyo.SolverFactory("hen.global").solve(m, gap=1e-3)
    print(
        f"{title}: {pyo.value(m.cost):,.0f} a year ({results.solver.termination_condition}), "
        f"conversion {m.conversion.value:.2f}, reactor {m.reactor.temperature.value:.0f} K, "
        f"separator {m.separator.temperature.value:.0f} K"
    )
    return pyo.value(m.cost)


m = flowsheet()
heating = m.fcp * (m.reactor.temperature - 310)
cooling = m.fcp * (m.reactor.outlet_temperature - m.separator.temperature)
m.cost = pyo.Objective(expr=m.process_cost + STEAM * heating + WATER * cooling)
solve(m, "The flowsheet on utilities alone")

add_network(m)
decisions = [m.fcp, m.reactor.temperature, m.separator.temperature]
for variable in decisions:
    variable.fix()
in_two_steps = solve(m, "With its best network")

for variable in decisions:
    variable.unfix()
together = solve(m, "Both designed together")

network = m.hen.network()
print(network.to_dataframe()[["hot", "cold", "duty", "area"]].round(1))
print(f"{1 - together / in_two_steps:.1%} cheaper than in two steps")
assert network.check() and together < in_two_steps
