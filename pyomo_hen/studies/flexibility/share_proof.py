"""SCIP's proof that no duties, idle units and split shares operate a network at a point."""

import math
from collections import defaultdict

import numpy as np
from pyscipopt import Variable, quicksum

from pyomo_hen.solvers.scip_run import new_scip
from pyomo_hen.studies.flexibility.branches import Branching
from pyomo_hen.studies.flexibility.reduced_model import APPROACHES, COLD_END, HOT_END, Mode, Plant
from pyomo_hen.studies.flexibility.scip import claimed_bound, second_look
from pyomo_hen.studies.flexibility.splits import whole_flows
from pyomo_hen.studies.flexibility.uncertainty_set import FLOW, SUPPLY

_ROUNDS = 8
_LEAST_FLOW = 1e-9


def solve_globally(
    plant: Plant, point: np.ndarray, enough: float, seconds: float
) -> tuple[bool, Mode | None]:
    """Whether SCIP proves, twice, that nothing leaves `enough` slack; else any mode it finds.

    Each variable and each row is in its own scale, as SCIP's tolerances are absolute.
    """
    reduced, problem = whole_flows(plant, frozenset()), plant.problem
    offset, matrix = reduced.at(point)
    model = new_scip({"numerics/feastol": 1e-8})
    caps = plant.most_duties(point) / plant.duty_scale - enough
    scaled = [model.addVar(ub=cap * (k in reduced.running)) for k, cap in enumerate(caps)]
    q = np.array(scaled, object) * plant.duty_scale
    signals = offset + matrix @ q
    for s, load in enumerate(plant.region.loads(point)):
        if reduced.by_load[:, s].any():
            excess = (quicksum(q[plant.on[s] > 0]) - load) / plant.load_scale[s]
            model.addCons(excess >= enough)
            model.addCons(excess <= -enough)
    # No unit's temperatures differ by more than its sides' supplies, or by less than `lowest`.
    supply = {u.name: u.supply for u in problem.utilities}
    supply |= {name: point[s, SUPPLY] for name, s in plant.region.number.items()}
    widest = np.maximum([supply[u.hot] - supply[u.cold] for u in plant.units], plant.emat)
    lowest = offset + np.minimum(matrix, 0) @ (caps * plant.duty_scale)
    branching = reduced.branching
    shares: list[Variable] = []
    for parent, branches in branching.splits:
        shares += (model.addVar(ub=1.0) for _ in branches)
        reaching = 1 if parent is None else shares[parent]
        model.addCons(quicksum(shares[b] for b in branches) == reaching)
        for t in np.flatnonzero(np.isin(branching.branch_of, branches)):
            b, units = branching.branch_of[t], np.flatnonzero(branching.stretches[t])
            scale = plant.kelvin_scale[units].min()
            whole = quicksum(q[units]) / point[branching.branches[b].stream, FLOW]
            # A stretch ends no further from the supply than the outlet of some unit that runs.
            most = widest[units].max() / scale + 1
            change = model.addVar(ub=most)
            model.addCons(change * shares[b] >= whole / scale)
            for k, end, _ in np.argwhere(branching.passed[..., t]):
                signals[k, end] += whole - scale * change
                if (units != k).any():  # the unit may idle, and these others still run
                    lowest[k, end] -= scale * most
    for k in reduced.running:
        runs, scale = model.addVar(vtype="B"), plant.kelvin_scale[k]
        model.addCons(scaled[k] <= caps[k] * runs)
        for end in range(2):
            approach = model.addVar(lb=plant.emat[k] / scale + enough, ub=widest[k] / scale + 1)
            room = max(plant.emat[k] - lowest[k, end], 0.0) / scale + 1
            model.addCons(approach <= signals[k, end] / scale + room * (1 - runs))
            signals[k, end] = scale * approach
    for group, kind, weights, constant in reduced.linear:
        if kind not in (HOT_END, COLD_END):
            model.addCons(quicksum(signals[group] * weights) + constant >= enough)
    knots = {k: plant.knots[k][1:-1] for k in reduced.sized}
    for _ in range(_ROUNDS):
        for k, new in knots.items():
            for knot in new:
                model.addCons(quicksum(signals[k] * plant.tangent(k, knot)) >= enough)
        if claimed_bound(model, seconds) == math.inf and second_look(model, seconds) == math.inf:
            return True, None
        if not model.getNSols():
            return False, None
        seconds -= model.getSolvingTime()
        found = {
            k: np.array([model.getVal(x) for x in (*signals[k, APPROACHES], q[k])]) for k in knots
        }
        short = [k for k in knots if reduced.area_slack(k, found[k]) < enough - 1e-6]
        if not short:
            idle = frozenset(k for k, duty in enumerate(scaled) if model.getVal(duty) < 1e-7)
            return False, _mode(plant, idle, branching, list(map(model.getVal, shares)))
        model.freeTransform()
        for k in knots:
            share = plant.share(*found[k][APPROACHES])
            near = [share + step * share * (1 - share) for step in (-0.03, 0, 0.03)]
            knots[k] = near if k in short else []
    return False, None


def _mode(plant: Plant, idle: frozenset[int], whole: Branching, shares: list[float]) -> Mode:
    """The mode with these shares of the `whole` branching, where idle branches give up theirs."""
    flows: dict[tuple[int, frozenset[int]], float] = defaultdict(lambda: _LEAST_FLOW)
    for branch, share in zip(whole.branches, shares, strict=True):
        key = branch.side, frozenset(branch.units) - idle
        flows[key] = max(flows[key], share)
    branching = plant.branching(plant.running(idle))
    return Mode(
        idle, branching.shares([flows[b.side, frozenset(b.units)] for b in branching.branches])
    )
