"""Yee and Grossmann's big-M model in plain Pyomo, solved by SCIP: the baseline.

It shares nothing with the Blocks but the list of units that can exist. It covers one period,
without splits or with isothermal mixing, and takes Chen's mean for the log mean.
"""

import math
import time
from typing import NamedTuple

import pyomo.environ as pyo

from pyomo_hen.core.means import MEANS
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.task import Task


class Outcome(NamedTuple):
    cost: float | None
    gap: float | None
    seconds: float


def comparable(problem):
    """The problem as SCIP gets it."""
    return problem.replace(mean="chen") if problem.design.mean == "lmtd" else problem


def build(problem):
    layout = Superstructure(problem)
    units, last = layout.candidates, layout.stages + 2
    streams = {stream.name: stream for stream in problem.streams}
    spans = {name: layout.ranges[0][name].temperatures for name in streams}
    m = pyo.ConcreteModel()
    m.rows = pyo.ConstraintList()
    # Stage k lies between boundaries k and k + 1.
    m.t = pyo.Var(list(streams), range(last + 1), bounds=lambda _, name, k: tuple(spans[name]))
    m.q = pyo.Var(range(len(units)), bounds=lambda _, n: (0, units[n].max_duty[0]))
    m.z = pyo.Var(range(len(units)), domain=pyo.Binary)
    m.approach = pyo.Var(range(len(units)), range(2))
    m.area = pyo.Var(range(len(units)), domain=pyo.NonNegativeReals)

    for name, stream in streams.items():
        own = [n for n, unit in enumerate(units) if name in unit.place[:2]]
        m.t[name, 0 if stream.is_hot else last].fix(stream.supply)
        m.rows.add((stream.load_range[0], sum(m.q[n] for n in own), stream.load_range[1]))
        for k in range(last):
            heat = sum(m.q[n] for n in own if units[n].stage == k)
            m.rows.add(m.t[name, k] - m.t[name, k + 1] == stream.slope * heat)
    groups = Task(layout).model.group
    for label in range(groups.max(initial=-1) + 1):
        m.rows.add(sum(m.z[n] for n, own in enumerate(groups) if label in own) <= 1)

    def temperature(name, stage, end):
        """A side's temperature at the hot (0) or the cold (1) end of a unit, and its range."""
        if name in streams:
            return m.t[name, stage + end], spans[name]
        utility = problem.sides[name]
        value = sorted((utility.supply, utility.target), reverse=True)[end]
        return value, (value, value)

    cost = 0
    for n, unit in enumerate(units):
        m.rows.add(m.q[n] <= unit.max_duty[0] * m.z[n])
        for end in range(2):
            (hot, hots), (cold, colds) = (temperature(s, unit.stage, end) for s in unit.place[:2])
            m.approach[n, end].bounds = (problem.emat, max(hots[1] - colds[0], problem.emat))
            big = max(problem.emat + colds[1] - hots[0], 0)
            m.rows.add(m.approach[n, end] <= hot - cold + big * (1 - m.z[n]))
        mean = MEANS[problem.design.mean](m.approach[n, 0], m.approach[n, 1])
        m.rows.add(m.q[n] <= unit.sizing.u * m.area[n] * mean)
        m.area[n].setub(unit.max_duty[0] / (unit.sizing.u * problem.emat))
        cost += unit.sizing.fixed * m.z[n] + unit.sizing.area * m.area[n] ** unit.sizing.exponent
    for utility in problem.utilities:
        load = sum(m.q[n] for n, unit in enumerate(units) if utility.name in unit.place[:2])
        cost += utility.price * load
        if utility.load_range != (0, math.inf):
            m.rows.add((utility.min_load, load, utility.max_load))
    m.cost = pyo.Objective(expr=cost)
    return m


def solve_with_scip(problem, time_limit):
    """SCIP on one thread, to a gap of 1e-4. Building the model is not timed."""
    model = build(comparable(problem))
    options = {"limits/time": time_limit, "limits/gap": 1e-4, "display/verblevel": 0}
    began = time.perf_counter()
    results = pyo.SolverFactory("scip_direct").solve(model, options=options, load_solutions=False)
    seconds = min(time.perf_counter() - began, time_limit)
    upper, lower = results.problem.upper_bound, results.problem.lower_bound
    if upper is None or not abs(upper) < 1e19:
        return Outcome(None, None, seconds)
    return Outcome(upper, (upper - max(lower, 0)) / upper, seconds)
