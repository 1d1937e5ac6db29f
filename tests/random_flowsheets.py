"""Seeded small models with users' rules and free data, shared by the tests and the long benchmark.

SCIP on the same Pyomo model is the judge. It knows nothing of how the engine reads the model.
"""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from pyomo.network import Arc, Port
from random_problems import random_problem

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.engine.transport import TransportBound
from pyomo_hen.engine.tree import Tree
from pyomo_hen.solvers.extract import Extraction
from pyomo_hen.solvers.models import violations
from pyomo_hen.solvers.refresh import refresh
from pyomo_hen.solvers.scip import solve_with_scip

DATA = ("supply", "target", "both", "flow", "tied flows", "pinned", "curved data", "range", "modes")
RULES = (
    *("logic", "count", "least duty", "either", "nested", "lots", "contract", "piecewise"),
    *("max area", "min area", "approach", "temperature", "switch"),
    *("total area", "budget", "thrift", "plot", "recycle", "spare area", "sizes"),
)
CURVED = ("square", "product", "root", "quotient", "exp")
UNSTATED = ("tied approaches", "sine")
KINDS = (*DATA, *RULES, *CURVED, *UNSTATED, "second network", "big-M")


def kinds_of(seed, kinds=KINDS):
    """Every kind is the first of some seed, and up to two more come with it."""
    rng = np.random.default_rng([seed, 14])
    drawn = {kinds[seed % len(kinds)], *rng.choice(kinds, rng.integers(3)).tolist()}
    return sorted(drawn, key=KINDS.index), rng


class Draw:
    """A seed's model, with data and rules of its kinds."""

    def __init__(self, seed, kinds=KINDS):
        self.kinds, self.rng = kinds_of(seed, kinds)
        rng = self.rng
        self.m = m = pyo.ConcreteModel()
        m.rows, m.rules, m.v = pyo.ConstraintList(), pyo.LogicalConstraintList(), pyo.VarList()
        self.extra, self.data, self.arcs = 0.0, {}, []
        self.problem = self._problem(seed, small="second network" in self.kinds)
        self.free = [self.problem.streams[k] for k in rng.permutation(len(self.problem.streams))]
        self.size = hen.synthesize(self.problem, workers=1, gap=0.05).tac
        for kind in self.kinds:
            if kind in DATA and self.free:
                self._add_data(kind, self.free.pop())
        m.hen = hen.NetworkBlock(problem=self.problem, streams=self.data)
        for number, (name, port) in enumerate(self.arcs):
            m.add_component(f"arc{number}", Arc(source=port, destination=m.hen.stream[name].inlet))
        pyo.TransformationFactory("network.expand_arcs").apply_to(m)
        self.load = min(stream.load for stream in self.problem.streams)
        for number, kind in enumerate(self.kinds):
            if kind not in DATA:
                self._add_rule(kind, f"c{number}", seed)
        total = m.hen.total_annual_cost + self.extra
        if rng.random() < 0.2:
            m.profit = pyo.Objective(expr=3 * self.size - total, sense=pyo.maximize)
        else:
            m.cost = pyo.Objective(expr=total)
        if "big-M" in self.kinds:
            pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(m)
            pyo.TransformationFactory("gdp.bigm").apply_to(m)

    def _problem(self, seed, small):
        rng = self.rng
        hot, cold = (1, 1) if small else [(1, 1), (1, 2), (2, 1)][rng.integers(3)]
        problem = random_problem(seed + 1000 * int(rng.integers(100)), hot, cold, varied=True)
        settings = {"stages": 1 + (hot + cold == 2 and rng.random() < 0.5), "utilities_at": "ends"}
        if problem.design.mean == "lmtd" and rng.random() < 0.7:  # SCIP is slow with it
            settings["mean"] = "arithmetic"
        first = problem.streams[0]
        if rng.random() < 0.15 and hot + cold == 2 and first.fcp:
            settings["periods"] = [
                hen.Period("low", (hen.Change(first.name, "fcp", first.fcp / 2),))
            ]
            settings["stages"] = 1
        if settings.get("periods") and rng.random() < 0.5:  # so cold that its exchanger may idle
            cooler = hen.Change(first.name, "supply", first.target_range[1] + 15)
            settings["periods"] = [hen.Period("cool", (cooler,))]
        streams = [s if s.duty else replace(s, target=s.target_range[0]) for s in problem.streams]
        return problem.replace(streams=streams, **settings)

    def _variable(self, low, high, price=0.0, whole=False):
        """With a cost of up to this share of the network's over its range, of either sign."""
        variable = self.m.v.add()
        variable.bounds, variable.domain = (low, high), pyo.Integers if whole else pyo.Reals
        self.extra += self.size * price * self.rng.uniform(-1, 1) * (variable - low) / (high - low)
        return variable

    def _add_data(self, kind, stream):
        m, data = self.m, self.data.setdefault(stream.name, {})
        flow, amount = ("duty", stream.duty) if stream.duty else ("fcp", stream.fcp)
        if kind in ("supply", "both") or (kind in ("target", "range") and stream.duty):
            data["supply"] = self._variable(stream.supply - 14, stream.supply + 14, 0.15)
        if kind in ("target", "both") and stream.fcp:
            data["target"] = stream.target + self._variable(-14, 14, 0.15)
        if kind == "range" and stream.fcp:
            data["target"] = (stream.target - 12, stream.target + 12)
        if kind in ("flow", "tied flows"):
            share = self._variable(0.6, 1.4, 0.5)
            data[flow] = amount * share
            self.extra += self.size * (share - 1) ** 2
            for other in self.free[:1] if kind == "tied flows" else ():
                field = "duty" if other.duty else "fcp"
                self.data.setdefault(other.name, {})[field] = getattr(other, field) * (2 - share)
        if kind == "pinned" and not self.problem.periods:
            data |= {
                "supply": (stream.supply - 9, stream.supply + 9),
                flow: (amount / 2, amount * 2),
            }
            temperature, feed = m.v.add(), m.v.add()
            temperature.fix(stream.supply + 4)
            feed.fix(1.2 * amount)
            port = Port(initialize={"temperature": temperature, flow: feed})
            m.add_component(f"feed{len(self.arcs)}", port)
            self.arcs.append((stream.name, port))
        if kind == "curved data":
            data["supply"] = stream.supply - 10 + 20 * self._variable(0, 1, 0.1) ** 2
        if kind == "modes":
            shift, charge = self._variable(-12, 12), self._variable(0, self.size)
            data["supply"], self.extra = stream.supply + shift, self.extra + charge
            prices = self.rng.uniform(0, 0.1, 3) * self.size
            modes = [[shift == s, charge >= p] for s, p in zip((-12, 0, 9), prices, strict=True)]
            m.modes = Disjunction(expr=modes)

    def _add_rule(self, kind, name, seed):
        m, rng, load = self.m, self.rng, self.load
        units = list(m.hen.exchanger.values())
        inner = [u for place, u in m.hen.exchanger.items() if 0 < place[2] <= self.problem.stages]
        unit = (inner or units)[rng.integers(len(inner or units))]
        a, b, c = (units[k].present.indicator_var for k in rng.integers(len(units), size=3))
        state, share = unit.states[0], float(rng.uniform(0.2, 0.9))
        duty, steam = state.duty, m.hen.utility_load["steam"]
        if kind == "logic":
            m.flag = pyo.BooleanVar()
            rules = [
                a.implies(~b),
                a.xor(b),
                pyo.lor(pyo.land(a, ~c), b),
                ~a.equivalent_to(m.flag & c),
            ]
            m.rules.add(rules[rng.integers(4)])
        elif kind == "count":
            count = [pyo.atmost, pyo.atleast, pyo.exactly][rng.integers(3)](2, a, ~b, c)
            m.rules.add(count if rng.random() < 0.5 else ~count)
        elif kind == "least duty":
            for each in units:
                each.present.least = pyo.Constraint(expr=each.states[0].duty >= share * load / 2)
        elif kind in ("either", "nested"):
            sides = [[duty <= share * load / 2], [duty >= share * load]]
            m.add_component(name, choice := Disjunction(expr=sides, xor=bool(rng.random() < 0.8)))
            if kind == "nested":
                inside = choice.disjuncts[1]
                inside.choice = Disjunction(expr=[[steam <= 0.3 * load], [steam >= 1.5 * load]])
        elif kind == "lots":
            m.rows.add(duty == share * load / 3 * self._variable(0, 9, 0.02, whole=True))
        elif kind == "contract":
            excess = m.v.add()
            excess.setlb(0)
            m.rows.add(excess >= steam - share * load)
            self.extra += 300 * excess
        elif kind == "piecewise" and "big-M" not in self.kinds:
            most = 3 * sum(stream.load for stream in self.problem.streams)
            amount, charge = self._variable(0, most), m.v.add()
            m.rows.add(amount == steam)
            points, levels = [0, share * load, most], [0, 90 * load, 90 * load + 5 * most]
            m.tariff = pyo.Piecewise(
                charge, amount, pw_pts=points, f_rule=levels, pw_constr_type="EQ"
            )
            self.extra += charge
        elif kind == "max area":
            for each in units if rng.random() < 0.5 else [unit]:
                each.area.setub(float(rng.uniform(15, 150)))
        elif kind == "min area":
            unit.present.smallest = pyo.Constraint(expr=unit.area >= 100 * share)
        elif kind == "approach":
            end = state.approaches[rng.integers(2)]
            m.rows.add(end >= 60 * share * unit.exists)
        elif kind == "temperature":
            row = state.hot.inlet - state.cold.inlet >= 120 * share
            unit.present.warm = pyo.Constraint(expr=row)
        elif kind == "switch":
            bought = self._variable(0, 1, whole=True)
            m.rows.add(duty <= share * load + 1e7 * bought)
            self.extra += 0.1 * self.size * bought
        elif kind == "square":
            self.extra += self.size * (steam / load) ** 2 / 30
        elif kind == "product":
            m.rows.add(duty * self._variable(1, 3, 0.1) <= share * load)
        elif kind == "root":
            self.extra += self.size * 0.3 * pyo.sqrt(steam / load + 0.01)
        elif kind == "quotient":
            self.extra += 0.1 * self.size * (steam / load + 1) / self._variable(0.5, 2, 0.3)
        elif kind == "exp":
            x = self._variable(-1, 2)
            m.rows.add(duty <= share * load * pyo.exp(x) / 3)
            self.extra += 0.05 * self.size * (x**3 + abs(x) + pyo.log(x + 2))
        elif kind == "total area":
            m.rows.add(sum(each.area for each in units) <= 200 * share)
        elif kind == "budget":
            loan = self._variable(0, 0.1 * self.size)
            m.rows.add(m.hen.capital_cost <= 0.3 * share * self.size + loan)
            self.extra += 0.5 * loan
        elif kind == "thrift":
            m.rows.add(m.hen.capital_cost <= 0.5 * share * self.size)
            self.extra -= m.hen.capital_cost
        elif kind == "recycle":
            feed, (mix, made, out, back, purge) = (
                self._variable(1, 10, 0.1),
                (m.v.add() for _ in range(5)),
            )
            kept = 1 - 10 ** -rng.uniform(1, 4)
            m.rows.add(mix == feed + back), m.rows.add(made == share * mix)
            m.rows.add(out == (1 - share) * mix), m.rows.add(back == kept * out)
            m.rows.add(purge == (1 - kept) * out), m.rows.add(feed == made + purge)
            m.rows.add(duty <= load * made / 10)
        elif kind == "plot":
            self.extra += 100 * share * sum(each.area for each in units)
        elif kind == "sizes":
            m.rows.add(unit.area == 30 * share * self._variable(0, 12, whole=True))
        elif kind == "tied approaches":
            m.rows.add(state.hot_end + state.cold_end >= 100 * share * unit.exists)
        elif kind == "spare area":
            m.rows.add(sum(each.area for each in units) >= 300 * share)
        elif kind == "sine":
            m.rows.add(duty <= load * (0.5 + 0.4 * pyo.sin(self._variable(0, 5, 0.05))))
        elif kind == "second network":
            m.other = hen.NetworkBlock(problem=self._problem(seed + 1, small=True))
            self.extra += m.other.total_annual_cost
            if rng.random() < 0.7:
                loads = (block.utility_load["water"] for block in (m.hen, m.other))
                m.rows.add(sum(loads) >= 2 * share * load)


def engine_bounds(model, value, work):
    """The bounds of the tree and the transport bound alone, with a cutoff just over a value.

    A cut that wrongly removes the best solutions lets a bound rise to the cutoff.
    """
    extraction = Extraction(model)
    if extraction.changes:
        return {}
    if extraction.conflicts:
        return {"the reading": math.inf}
    task, monitor = extraction.whole.task, Monitor(Options(time_limit=math.inf, gap=1e-6))
    monitor.set_incumbent(value + 2e-4 * abs(value))
    tree = Tree(task.eased(), task.plain, monitor, lambda _: None)
    tree.run(work)
    transport = TransportBound(task).improve(monitor.cutoff, math.inf, work)
    return {"the tree": tree.bound, "the transport bound": transport}


def faults(seed, kinds=KINDS, time_limit=20, work=0.3):
    """What is wrong with hen.global's answer to a draw, and whether it and SCIP have proofs."""
    draw = Draw(seed, kinds)
    m, found = draw.m, []
    refresh(m)
    scip = solve_with_scip(m, Monitor(Options(time_limit=time_limit)))
    results = pyo.SolverFactory("hen.global").solve(m, workers=1, time_limit=time_limit)
    bound, value = results.problem.lower_bound, results.problem.upper_bound
    if m.component("profit") is not None:
        bound, value = -value, -bound
    best = min(value, scip.value)
    noise = 2e-5 * draw.size
    if value < math.inf:
        found += [f"its solution breaks {name}" for name in violations(m)]
        if not m.hen.network().check():
            found.append("its network fails the check")
    bounds = {"hen.global": bound} | (engine_bounds(m, best, work) if best < math.inf else {})
    found += [f"{name} gives {b}, over {best}" for name, b in bounds.items() if b > best + noise]
    if value > scip.value + 10 * noise + 1e-4 * abs(scip.value):
        found.append(f"it ends at {value}, and SCIP at {scip.value}")
    if value < scip.bound - 10 * noise:
        found.append(f"it ends at {value}, under SCIP's bound of {scip.bound}")
    proved = str(results.solver.termination_condition) in ("optimal", "infeasible")
    return (
        [f"seed {seed} ({', '.join(draw.kinds)}): {fault}" for fault in found],
        proved,
        scip.finished,
    )
