"""Yee and Grossmann's model of faria_2, written by hand. Marks let our relaxations bound it."""

import pyomo.environ as pyo

import pyomo_hen as hen

# The supply and target temperature, the FCp and the film coefficient. Utilities have no FCp.
HOT = {"H1": (650, 370, 10, 1), "H2": (590, 370, 20, 1)}
COLD = {"C1": (410, 650, 15, 1), "C2": (350, 500, 13, 1)}
DATA = HOT | COLD | {"steam": (680, 680, None, 5), "water": (300, 320, None, 1)}
PRICE = {"steam": 80, "water": 15}
STAGES, EMAT, FIXED, PER_M2, BIG = (1, 2), 10, 5500, 150, 400

# Stages count from the hot end. Heaters come before the first, and coolers after the last.
UNITS = [(i, j, k) for i in HOT for j in COLD for k in STAGES]
UNITS += [("steam", j, 0) for j in COLD] + [(i, "water", 3) for i in HOT]


def chen(a, b):
    return (a * b * (a + b) / 2) ** (1 / 3)


def yee_grossmann():
    m = pyo.ConcreteModel()

    # Stage k lies between the temperatures k and k + 1.
    places = {(i, k) for i in HOT for k in range(1, 5)} | {(j, k) for j in COLD for k in range(4)}
    m.t = pyo.Var(sorted(places), bounds=lambda m, s, k: tuple(sorted(DATA[s][:2])))
    for s, (supply, target, _, _) in (HOT | COLD).items():
        for k, level in zip((1, 4) if s in HOT else (3, 0), (supply, target), strict=True):
            m.t[s, k].bounds = level, level

    m.q = pyo.Var(UNITS, domain=pyo.NonNegativeReals)
    m.area = pyo.Var(UNITS, domain=pyo.NonNegativeReals)
    m.dt = pyo.Var(UNITS, ["hot", "cold"])
    m.z = pyo.Var(UNITS, domain=pyo.Binary)

    @m.Constraint([(s, k) for s, k in m.t if (s, k + 1) in m.t])
    def balance(m, s, k):
        heat = sum(m.q[i, j, at] for i, j, at in UNITS if s in (i, j) and at == k)
        return DATA[s][2] * (m.t[s, k] - m.t[s, k + 1]) == heat

    m.on_off, m.approach = pyo.Constraint(UNITS), pyo.Constraint(m.dt.index_set())
    m.sizing = pyo.Constraint(UNITS)
    m.mark = pyo.Block(UNITS)
    for unit in UNITS:
        i, j, k = unit
        hot_in, hot_out = (m.t[i, k], m.t[i, k + 1]) if i in HOT else DATA[i][:2]
        cold_in, cold_out = (m.t[j, k + 1], m.t[j, k]) if j in COLD else DATA[j][:2]
        q, area, z, u = m.q[unit], m.area[unit], m.z[unit], 1 / (1 / DATA[i][3] + 1 / DATA[j][3])
        hot_end, cold_end = m.dt[unit, "hot"], m.dt[unit, "cold"]

        # Every estimator rests on bounds, so these are as narrow as the data make them.
        q.setub(largest_duty(i, j))
        for end, hot, cold in ((hot_end, hot_in, cold_out), (cold_end, hot_out, cold_in)):
            (hot_low, hot_high), (cold_low, cold_high) = bounds(hot), bounds(cold)
            least = max(EMAT, hot_low - cold_high)
            end.bounds = least, max(least, hot_high - cold_low)
            m.approach[end.index()] = end <= hot - cold + BIG * (1 - z)
        area.setub(q.ub / (u * chen(hot_end.lb, cold_end.lb)))
        m.on_off[unit] = q <= q.ub * z
        m.sizing[unit] = q <= u * area * chen(hot_end, cold_end)

        # Only hen.thermodynamic and hen.tighten_bounds use the figures after `replaces`.
        m.mark[unit].unit = hen.ExchangerMark(
            duty=q,
            area=area,
            hot_end=hot_end,
            cold_end=cold_end,
            u=u,
            mean="chen",
            exists=z,
            replaces=[m.sizing[unit]],
            hot_in=hot_in,
            hot_out=hot_out,
            cold_in=cold_in,
            cold_out=cold_out,
            hot_fcp=DATA[i][2],
            cold_fcp=DATA[j][2],
            split="both" if k in STAGES else "neither",
        )

    utilities = sum(PRICE.get(i, PRICE.get(j, 0)) * m.q[i, j, k] for i, j, k in UNITS)
    capital = sum(FIXED * m.z[unit] + PER_M2 * m.area[unit] for unit in UNITS)
    m.cost = pyo.Objective(expr=utilities + capital)
    return m


def bounds(temperature):
    return getattr(temperature, "bounds", (temperature, temperature))


def largest_duty(i, j):
    """Neither stream can pass its target, or come within EMAT of the other's supply."""
    (hot, hot_target, hot_fcp, _), (cold, cold_target, cold_fcp, _) = DATA[i], DATA[j]
    sides = (
        (hot_fcp, hot - max(hot_target, cold + EMAT)),
        (cold_fcp, min(cold_target, hot - EMAT) - cold),
    )
    return min(fcp * change for fcp, change in sides if fcp)


def with_our_block():
    m = pyo.ConcreteModel()
    m.hen = hen.NetworkBlock(problem=hen.load("faria_2"))
    m.cost = pyo.Objective(expr=m.hen.total_annual_cost)
    return m


def lower_bound(m):
    for name in ("hen.tighten_bounds", "hen.envelope", "gdp.bigm"):
        pyo.TransformationFactory(name).apply_to(m)
    return pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 1e-7}).problem.lower_bound


if __name__ == "__main__":
    by_hand, ours = lower_bound(yee_grossmann()), lower_bound(with_our_block())
    print(f"written by hand {by_hand:,.0f}, and with a NetworkBlock {ours:,.0f}")
    assert abs(by_hand - ours) < 1e-6 * ours
