"""Models as users write them, with marks."""

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import pyomo_hen as hen


def chen(a, b):
    return (a * b * (a + b) / 2) ** (1 / 3)


def lone(rows=lambda m: [m.q <= 0.5 * m.a * chen(m.d1, m.d2)], **keywords):
    """One exchanger. A keyword that is a function gets the model."""
    m = pyo.ConcreteModel()
    m.q, m.a = pyo.Var(bounds=(100, 900)), pyo.Var(bounds=(0, 500))
    m.d1, m.d2 = pyo.Var(bounds=(10, 120)), pyo.Var(bounds=(5, 80))
    m.x, m.c = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.free, m.z = pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.u = pyo.Param(initialize=0.5, mutable=True)
    m.on_off = pyo.Constraint(expr=m.q <= 900 * m.z)
    m.sizing = pyo.ConstraintList()
    for row in rows(m):
        m.sizing.add(row)
    named = {"duty": m.q, "area": m.a, "hot_end": m.d1, "cold_end": m.d2, "replaces": [m.sizing]}
    own = {name: each(m) if callable(each) else each for name, each in keywords.items()}
    m.mark = hen.ExchangerMark(**{**named, "u": 0.5, "mean": "chen"} | own)
    return m


STYLES = ("always", "binary", "big-M", "disjunct", "nested", "outside")
TIES = ("none", "least area", "same area", "approach", "reward", "area's floor")


def plant(seed, style, tie="none", exponent=1.0):
    """A hot stream heats two cold ones in turn. Steam and water, at a price, do the rest."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    fcp, *flows = rng.uniform(5, 20, 3).tolist()
    supplies = rng.uniform(300, 380, 2).tolist()
    u, cost = rng.uniform(0.2, 1), hen.Cost(rng.uniform(0, 6000), rng.uniform(200, 900), exponent)
    m.t = pyo.Var(range(3), bounds=(330, 450))
    m.t[0].fix(450)
    m.out = pyo.Var(range(2), bounds={k: (supplies[k], 440) for k in range(2)})
    m.q, m.a = pyo.Var(range(2), bounds=(0, 2000)), pyo.Var(range(2), bounds=(0, 900))
    m.c = pyo.Var(range(2), bounds=(0, 1e6))
    m.d1, m.d2 = pyo.Var(range(2), bounds=(5, 200)), pyo.Var(range(2), bounds=(5, 200))
    m.rows, m.part, charges = pyo.ConstraintList(), pyo.Block(range(2)), []
    for k, part in m.part.items():
        q, a, c, d1, d2 = m.q[k], m.a[k], m.c[k], m.d1[k], m.d2[k]
        m.rows.add(q == fcp * (m.t[k] - m.t[k + 1]))
        m.rows.add(q == flows[k] * (m.out[k] - supplies[k]))
        home, z = _choice(part, style, q, a)
        slack = 400 * (1 - z) if style in ("binary", "big-M") else 0
        home.hot = pyo.Constraint(expr=d1 <= m.t[k] - m.out[k] + slack)
        home.cold = pyo.Constraint(expr=d2 <= m.t[k + 1] - supplies[k] + slack)
        off = 1e3 * (1 - z) if style == "big-M" else 0
        forms = [q <= u * (a + off) * chen(d1, d2), a + off >= q / (u * chen(d1, d2))]
        forms += [a == q / (u * chen(d1, d2))] * (not tie.endswith("area") and style != "big-M")
        home.sizing = pyo.Constraint(expr=forms[rng.integers(len(forms))])
        place = home if rng.random() < 0.5 else part
        named = style in ("binary", "big-M", "disjunct")
        charge = cost.fixed * z if named and place is part and rng.random() < 0.5 else 0
        place.costing = pyo.Constraint(expr=c >= charge + cost.area * a**exponent)
        charges.append(cost.fixed * z - charge)
        (part if style == "outside" else home).mark = hen.ExchangerMark(
            **{"duty": q, "area": a, "hot_end": d1, "cold_end": d2, "u": u, "mean": "chen"},
            **{"hot_in": m.t[k], "hot_out": m.t[k + 1], "hot_fcp": fcp},
            **{"cold_in": supplies[k], "cold_out": m.out[k], "cold_fcp": flows[k]},
            exists=z if named else None,
            cost=cost,
            area_cost=c,
            replaces=[home.sizing, place.costing],
        )
    ties = {
        "least area": m.a[1] >= 1.2 * m.q[0],
        "same area": m.a[0] == m.a[1],
        "approach": m.d1[0] + m.d2[0] + m.d1[1] <= 24,
    }
    if tie in ties:
        m.rows.add(ties[tie])
    if tie == "area's floor":
        m.a[0].setlb(150)
    price = 400 if tie == "approach" else 100
    total = sum(charges) + sum(m.c.values()) + price * (4000 - sum(m.q.values()))
    m.cost = pyo.Objective(expr=total + 2000 * m.d1[0] if tie == "reward" else total)
    return m


def _choice(part, style, q, a):
    """The Block for a unit's rows, and its binary."""
    if style == "always":
        return part, 1
    if style in ("binary", "big-M"):
        part.z = pyo.Var(domain=pyo.Binary)
        part.on_off = pyo.Constraint(expr=q <= 2000 * part.z)
        return part, part.z
    for _ in range(2 if style == "nested" else 1):
        part.on, part.off = Disjunct(), Disjunct()
        part.off.idle = pyo.Constraint(expr=q == 0)
        part.off.no_area = pyo.Constraint(expr=a == 0)
        part.choice = Disjunction(expr=[part.on, part.off])
        part = part.on
    return part, part.binary_indicator_var
