"""The local search for split shares. As controls, they make operation nonconvex."""

import numpy as np
from scipy.optimize import minimize

from pyomo_hen.studies.flexibility.branches import Shares
from pyomo_hen.studies.flexibility.reduced_model import APPROACHES, Mode, Plant, ReducedModel
from pyomo_hen.studies.flexibility.uncertainty_set import FLOW

_LEAST_SHARE = 1e-4


def whole_flows(plant: Plant, idle: frozenset[int]) -> ReducedModel:
    """The limits as if every branch had its stream's whole flow."""
    return plant.reduced(Mode(idle, (1.0,) * len(plant.branching(plant.running(idle)).branches)))


def best_shares(
    plant: Plant, point: np.ndarray, mode: Mode, controls: np.ndarray, duties: np.ndarray
) -> Shares:
    """The shares that locally leave the most slack, searched from those of `duties`."""
    reduced = whole_flows(plant, mode.idle)
    branching, units = reduced.branching, len(plant.units)
    if not branching.splits:
        return ()
    offset, matrix = reduced.at(point)
    base = reduced.by_load @ plant.region.loads(point)
    slope = 1 / point[[branching.branches[b].stream for b in branching.branch_of], FLOW]
    count, branches = len(controls), len(branching.branches)
    by_control, passed = matrix @ reduced.by_control, branching.passed.sum(axis=2)
    together = branching.split_of[:, None] == branching.split_of

    def state(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each stretch's duty and share, and the signals. The flows' logarithms are in `x`."""
        q = base + reduced.by_control @ x[:count]
        duty, share = branching.stretches @ q, np.array(branching.shares(np.exp(x[count:-1])))
        signals, share = offset + matrix @ q, share[branching.branch_of]
        signals[:units, APPROACHES] -= passed @ (slope * duty * (1 / share - 1))
        return duty, share, signals

    def slacks(x: np.ndarray) -> np.ndarray:
        *_, signals = state(x)
        areas = [reduced.area_slack(k, signals[k]) for k in reduced.sized]
        return np.append(reduced.rows.values(signals), areas) - x[-1]

    def jacobian(x: np.ndarray) -> np.ndarray:
        duty, share, signals = state(x)
        by_x = np.pad(by_control, ((0, 0), (0, 0), (0, branches)))
        by_duty = (slope * (1 / share - 1))[:, None] * (branching.stretches @ reduced.by_control)
        by_ratio = np.eye(branches) - together * branching.ratios(np.exp(x[count:-1]))
        by_share = (slope * duty / share)[:, None] * (
            branching.within[branching.branch_of] @ by_ratio
        )
        by_x[:units, APPROACHES] += passed @ np.hstack([-by_duty, by_share])
        areas = [
            plant.tangent(k, plant.share(*signals[k, APPROACHES])) @ by_x[k] for k in reduced.sized
        ]
        rows = np.vstack([reduced.rows.gradients(by_x), *areas])
        return np.column_stack([rows, -np.ones(len(rows))])

    if mode.shares is None:
        first = [np.maximum(duties, plant.duty_scale)[b.units].sum() for b in branching.branches]
    else:
        first = list(mode.shares)
    least = np.log(_LEAST_SHARE)
    logarithms = np.log(branching.ratios(np.exp(np.log(first))))
    start = np.concatenate([controls, np.maximum(logarithms, least), [0.0]])
    start[-1] = slacks(start).min()
    found = minimize(
        lambda x: -x[-1],
        start,
        jac=lambda x: -np.eye(len(x))[-1],
        method="SLSQP",
        bounds=[(None, None)] * count + [(least, 0.0)] * branches + [(None, None)],
        constraints={"type": "ineq", "fun": slacks, "jac": jacobian},
        options={"maxiter": 60, "ftol": 1e-10},
    ).x
    return branching.shares(np.exp((found if np.isfinite(found).all() else start)[count:-1]))
