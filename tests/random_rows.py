"""Random rows of a user's on a small network, shared by the tests and the long benchmark.

A draw is stated once as functions of plain quantities, in kW, K and m2. The Pyomo model gets them
times random scales, and its own variables in random units. A solution is judged by calling the
same functions on floats, so neither Pyomo nor the product has a say in it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.solvers.base import build_model

LINEAR = ("load", "ratio", "temperature", "offset", "switch")
WITH_VARIABLES = ("variable", "cancelling", "fixed", "lots")
NONLINEAR = ("square", "product", "root")
DISJUNCTIVE = ("either", "conditional", "either_curved")
KINDS = (*LINEAR, *WITH_VARIABLES, *NONLINEAR, *DISJUNCTIVE)
METHODS = {
    "global": KINDS,
    "gdpopt": KINDS,
    "zamora": (*LINEAR, *WITH_VARIABLES, "either", "conditional"),
    "contraction": (*LINEAR, *WITH_VARIABLES, "either", "conditional"),
    "enumerate": LINEAR,
}
TOLERANCE = 2e-5  # of each rule's own size


class Rule(NamedTuple):
    """`body(quantities) <= 0`, or `== 0`. `size` is that of the quantity it is about."""

    body: Callable
    size: float
    equality: bool = False

    def holds(self, quantities):
        figure = self.body(quantities)
        return (abs(figure) if self.equality else figure) <= TOLERANCE * self.size


class Draw:
    """Rules that mostly cut off the free optimum, and now and then every network."""

    def __init__(self, seed, kinds=KINDS):
        self.seed, rng = seed, np.random.default_rng([seed, 2])
        cost = hen.Cost(3000, 200)
        design = {"stages": 1, "mixing": "no-splits", "mean": "arithmetic", "cost": cost}
        for attempt in range(100):
            self.problem = random_problem(100 * seed + attempt, 1, 1 + seed % 2, **design)
            network = hen.synthesize(self.problem, workers=1).network
            matches = [unit for unit in network.units if unit.stage == 1]
            if matches:
                break
        self.match = matches[0]
        self.steam = network.utility_loads(0)["steam"]
        self.variables, self.rules, self.conditional, self.choices = {}, [], [], []
        self.kinds = [kinds[seed % len(kinds)], *rng.choice(kinds, rng.integers(3)).tolist()]
        for number, kind in enumerate(self.kinds):
            self._add(kind, f"v{number}", float(rng.uniform(0.4, 1.1)))

    def _add(self, kind, name, share):
        duty, hot_out = self.match.duty, self.match.hot_out
        most, steam, other = share * duty, self.steam + (1 - share) * duty, name + "b"
        fall = self.match.hot_in - hot_out
        rules = []
        if kind == "load" and share > 1:
            rules = [Rule(lambda q: q["steam"] - steam, duty)]
        elif kind == "load":
            rules = [Rule(lambda q: steam - q["steam"], duty)]
        elif kind == "ratio":
            rules = [Rule(lambda q: steam * q["duty"] / most - q["steam"], duty + abs(steam))]
        elif kind == "temperature":
            rules = [Rule(lambda q: hot_out + (1 - share) * fall - q["hot_out"], 100)]
        elif kind == "offset":
            rules = [Rule(lambda q: q["duty"] + 1e9 - (most + 1e9), duty)]
        elif kind == "switch":
            rules = [Rule(lambda q: q["duty"] - most * q["exists"], duty)]
        elif kind == "variable":
            self.variables[name] = {}
            rules = [
                Rule(lambda q: q[name] - most, duty, equality=True),
                Rule(lambda q: q["duty"] - q[name], duty),
            ]
        elif kind == "cancelling":
            self.variables |= {name: {"bounds": (1e9, 2e9)}, other: {"bounds": (0, 1e9 + most)}}
            rules = [Rule(lambda q: q["duty"] + q[name] - q[other], duty)]
        elif kind == "fixed":
            self.variables[name] = {"fixed": 1e9 + most}
            rules = [Rule(lambda q: q["duty"] + 1e9 - q[name], duty)]
        elif kind == "lots":
            self.variables[name] = {"bounds": (0, 3), "integer": True}
            rules = [Rule(lambda q: q["duty"] - most / 2.5 * q[name], duty, equality=True)]
        elif kind == "square":
            rules = [Rule(lambda q: q["duty"] ** 2 - most**2, duty**2)]
        elif kind == "product":
            self.variables[name] = {"bounds": (2, 5)}
            rules = [Rule(lambda q: q["duty"] * q[name] - 2 * most, duty)]
        elif kind == "root":
            self.variables[name] = {"bounds": (0, math.sqrt(most))}
            rules = [Rule(lambda q: q["duty"] - q[name] ** 2, duty, equality=True)]
        elif kind == "conditional":
            self.conditional.append(Rule(lambda q: q["duty"] - most, duty))
        elif kind == "either":
            self.variables[name] = {}
            rules = [Rule(lambda q: q[name] - q["steam"], duty, equality=True)]
            low, high = self.steam - 0.2 * duty, steam
            sides = Rule(lambda q: q[name] - low, duty), Rule(lambda q: high - q[name], duty)
            self.choices.append(sides)
        else:
            under = Rule(lambda q: q["duty"] ** 2 - most**2, duty**2)
            self.choices.append((under, Rule(lambda q: 1.2 * duty - q["duty"], duty)))
        self.rules += rules

    def build(self, scaled):
        """The model, and its plain quantities as Pyomo expressions."""
        rng = np.random.default_rng([self.seed, 3])

        def scale():
            power = rng.choice([-9, 9, rng.uniform(-9, 9), rng.uniform(-9, 9)])
            return 10.0 ** float(power) if scaled else 1.0

        m = build_model(self.problem)
        unit = m.hen.exchanger[self.match.place]
        own = {"duty": unit.duty, "hot_out": unit.hot_out, "exists": unit.exists}
        quantities = own | {"steam": m.hen.utility_load["steam"]}
        for name, spec in self.variables.items():
            factor = 1 if spec.get("integer") else scale()
            variable = pyo.Var(domain=pyo.Integers if spec.get("integer") else pyo.Reals)
            m.add_component(name, variable)
            if "bounds" in spec:
                variable.bounds = tuple(factor * end for end in spec["bounds"])
            if "fixed" in spec:
                variable.fix(factor * spec["fixed"])
            quantities[name] = variable / factor

        def row(rule):
            body = scale() * rule.body(quantities)
            return body == 0 if rule.equality else body <= 0

        for block, rules in ((m, self.rules), (unit.present, self.conditional)):
            block.rows = pyo.ConstraintList()
            for rule in rules:
                block.rows.add(row(rule))
        for number, sides in enumerate(self.choices):
            m.add_component(f"choice{number}", Disjunction(expr=[[row(rule)] for rule in sides]))
        return m, quantities

    def breaches(self, m, quantities):
        q = {name: pyo.value(each) for name, each in quantities.items()}
        rules = [*self.rules, *(self.conditional if q["exists"] > 0.5 else ())]
        for number, sides in enumerate(self.choices):
            disjuncts = m.component(f"choice{number}").disjuncts
            chosen = [r for r, d in zip(sides, disjuncts, strict=True) if d.indicator_var.value]
            rules += chosen
            if len(chosen) != 1:
                yield f"choice{number} has {len(chosen)} Disjuncts chosen"
        yield from (f"a rule is off by {r.body(q):g}" for r in rules if not r.holds(q))
        for name, spec in self.variables.items():
            low, high = spec.get("bounds", (-math.inf, math.inf))
            if not low - 1e-12 * abs(low) <= q[name] <= high + 1e-12 * abs(high):
                yield f"{name} is outside its bounds"
            if spec.get("integer") and q[name] != round(q[name]):
                yield f"{name} is not whole"
        network = m.hen.network()
        duty = sum(unit.duty for unit in network.units if unit.place == self.match.place)
        if not network.check() or abs(duty - q["duty"]) > TOLERANCE * self.match.duty:
            yield "the values are not a network"


def solve(draw, method, scaled, **options):
    """The status, the cost and the bound, and what is wrong with the solution."""
    m, quantities = draw.build(scaled)
    results = pyo.SolverFactory(f"hen.{method}").solve(m, workers=1, **options)
    status, cost = str(results.solver.termination_condition), results.problem.upper_bound
    wrong = list(draw.breaches(m, quantities)) if cost < math.inf else []
    if cost < math.inf and not math.isclose(pyo.value(m.objective), cost, rel_tol=1e-6):
        wrong.append("the loaded point does not have the reported cost")
    return status, cost, results.problem.lower_bound, wrong


def faults(seed, method, **options):
    """What a method gets wrong on a draw, as written and scaled, beside hen.global as written."""
    draw = Draw(seed, METHODS[method])
    runs = {scaled: solve(draw, method, scaled, **options) for scaled in (False, True)}
    truth, best, _, _ = runs[False] if method == "global" else solve(draw, "global", False)
    found = [] if truth in ("optimal", "infeasible") else [f"hen.global ends as {truth}"]
    for scaled, (status, cost, bound, wrong) in runs.items():
        if bound > best * (1 + 2e-5) or cost < best * (1 - 2e-4):
            wrong.append(f"{status} at {cost} with the bound {bound}, but the best is {best}")
        found += [f"{'scaled' if scaled else 'as written'}: {fault}" for fault in wrong]
    (status, cost, *_), (scaled_status, scaled_cost, *_) = runs.values()
    if status != scaled_status or not math.isclose(cost, scaled_cost, rel_tol=2e-4):
        found.append(f"{status} at {cost} as written, but {scaled_status} at {scaled_cost} scaled")
    return [f"{method}, seed {seed} ({', '.join(draw.kinds)}): {fault}" for fault in found]
