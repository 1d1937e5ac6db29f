"""The best flow fractions for given duties: the paper's convex model PS2, solved in two ways."""

import numpy as np
from scipy.optimize import minimize

from pyomo_hen.engine.means import mean_slopes
from pyomo_hen.engine.model import NON_ISOTHERMAL, Model

_NO_ROOM = 1e-9  # of a stream's flow
_CLOSEST = 1e-9  # K; some means have no slope at a zero approach
_MOST_STEPS = 200


class Branches:
    """The branches of a structure's splits whose outlet temperatures are free."""

    def __init__(self, model: Model, z: np.ndarray) -> None:
        splits: dict[tuple[int, int, int], list[int]] = {}
        for unit in np.flatnonzero(z & (model.mixing == NON_ISOTHERMAL)).tolist():
            for side, stream in enumerate((model.hot[unit], model.cold[unit])):
                if stream >= 0 and model.slope[0, stream] > 0:
                    splits.setdefault((side, stream, model.stage[unit]), []).append(unit)
        shared = [(side, units) for (side, *_), units in splits.items() if len(units) > 1]
        table = [(u, side, n) for n, (side, units) in enumerate(shared) for u in units]
        self.unit, self.side, self.split = np.array(table, np.int64).reshape(-1, 3).T

    def __len__(self) -> int:
        return len(self.unit)

    def least_fractions(self, model: Model, ends: np.ndarray) -> np.ndarray:
        """The flow at which each branch's approach is EMAT, from terminals at the whole flow."""
        room = ends[self.unit, 0] - ends[self.unit, 2] - model.emat
        change = ends[self.unit, 2 * self.side] - ends[self.unit, 2 * self.side + 1]
        return np.abs(change) / np.maximum(room, _CLOSEST)

    def shortage(self, model: Model, ends: np.ndarray) -> float:
        """The most that a split needs beyond its stream's flow. Feasible if not positive."""
        return float(np.bincount(self.split, self.least_fractions(model, ends)).max()) - 1.0


class Splits:
    """Minimise the area cost over fractions that sum to 1 in each split and keep EMAT.

    An approach is concave in its branch's fraction, a mean is concave and rising, and the cost
    is a convex, falling function of the mean. So the model is convex for every mean.
    """

    def __init__(self, model: Model, branches: Branches, q: np.ndarray, ends: np.ndarray) -> None:
        self.mean, running = int(model.mean[0]), q[branches.unit] > 0
        self.unit, self.side = branches.unit[running], branches.side[running]
        split = branches.split[running]
        self.member = (split == np.unique(split)[:, None]).astype(float)
        least = branches.least_fractions(model, ends)[running]
        self.least = least / np.maximum(self.member @ least @ self.member, 1.0)
        # Spare flow is first shared out by duty, as with isothermal mixing.
        spare = (1 - self.member @ self.least) / (self.member @ q[self.unit])
        self.start = self.least + q[self.unit] * (spare @ self.member)
        self.terms = []
        for unit in np.unique(self.unit).tolist():
            hot_in, hot_out, cold_in, cold_out = ends[unit].tolist()
            own = [-1, -1]
            for branch in np.flatnonzero(self.unit == unit).tolist():
                own[self.side[branch]] = branch
            power = float(model.exponent[unit])
            factor = float(model.area_cost[unit] * (q[unit] / model.u[unit]) ** power)
            changes = hot_in - hot_out, cold_out - cold_in
            self.terms.append((own, changes, hot_in - cold_in, factor, power))

    def cost(self, fractions: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The area cost of the branches' units, with its gradient and its Hessian."""
        shares = [*fractions.tolist(), 1.0]  # a side that is not split has the last entry
        total, gradient, hessian = 0.0, np.zeros(len(shares)), np.zeros((len(shares),) * 2)
        for own, changes, inlets, factor, power in self.terms:
            a, b = (max(inlets - changes[s] / shares[own[s]], _CLOSEST) for s in range(2))
            mean, *slopes = mean_slopes(self.mean, a, b)
            # Every mean is homogeneous, so one second derivative gives all three.
            above, below = mean_slopes(self.mean, a, 1.01 * b), mean_slopes(self.mean, a, 0.99 * b)
            cross = (above[1] - below[1]) / (0.02 * b)
            bends = (-cross * b / a, cross), (cross, -cross * a / b)
            rates = [changes[s] / shares[own[s]] ** 2 for s in range(2)]
            value = factor * mean**-power
            pull = -power * value / mean
            total += value
            for s in range(2):
                gradient[own[s]] += pull * slopes[s] * rates[s]
                hessian[own[s], own[s]] -= 2 * pull * slopes[s] * rates[s] / shares[own[s]]
                for t in range(2):
                    bend = bends[s][t] - (1 + power) * slopes[s] * slopes[t] / mean
                    hessian[own[s], own[t]] += pull * bend * rates[s] * rates[t]
        return total, gradient[:-1], hessian[:-1, :-1]

    def within_limits(self, fractions: np.ndarray) -> np.ndarray:
        """The fractions with a solver's noise removed from their bounds and their sums."""
        extra = np.maximum(fractions - self.least, 0.0)
        spare, used = np.maximum(1 - self.member @ self.least, 0.0), self.member @ extra
        return self.least + extra * (spare / np.where(used > 0, used, 1.0) @ self.member)


def solve_nlp(splits: Splits) -> np.ndarray:
    """The best fractions, from a general NLP solver."""
    cost, _, hessian = splits.cost(splits.start)
    if cost <= 0:
        return splits.start
    # SLSQP starts from a unit Hessian, so each fraction is measured in its own curvature.
    size = np.minimum(np.sqrt(cost / np.maximum(hessian.diagonal(), 1e-300)), 1.0)
    size = np.maximum(size, 0.01 * splits.start)
    member = splits.member * size

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _ = splits.cost(np.maximum(x * size, splits.least))
        return value / cost, gradient * size / cost

    result = minimize(
        objective,
        splits.start / size,
        jac=True,
        method="SLSQP",
        bounds=[(least, None) for least in splits.least / size],
        constraints={"type": "eq", "fun": lambda x: member @ x - 1, "jac": lambda _: member},
        options={"ftol": 1e-12, "maxiter": _MOST_STEPS},
    )
    fractions = splits.within_limits(result.x * size)
    return fractions if splits.cost(fractions)[0] < cost else splits.start


def solve_kkt(splits: Splits) -> np.ndarray:
    """The best fractions, by Newton's method on the Karush-Kuhn-Tucker equations.

    In a split, every branch saves the same cost with its last bit of flow, except those held at
    EMAT, which save less.
    """
    member, least, x = splits.member, splits.least, splits.start
    cost, gradient, hessian = splits.cost(x)
    roomy = (1 - member @ least) @ member > _NO_ROOM
    free = roomy.copy()
    for _ in range(_MOST_STEPS if cost > 0 and roomy.any() else 0):
        rows = member[member @ free > 0]
        step, prices = _newton_step(gradient / cost, hessian / cost, rows, free)
        gain = -float(gradient @ step)
        if gain <= 1e-13 * cost:
            multipliers = np.where(roomy & ~free, gradient / cost + prices @ rows, 0.0)
            if multipliers.min() > -1e-9:
                break
            free[multipliers.argmin()] = True
            continue
        reach = np.divide(least - x, step, out=np.full(len(x), np.inf), where=step < 0)
        length = longest = min(float(reach.min()), 1.0)
        while True:
            moved = np.maximum(x + length * step, least)
            trial = splits.cost(moved)
            if trial[0] <= cost - 0.1 * length * gain + 1e-13 * cost or length < 1e-12:
                break
            length /= 2
        if length == longest < 1:
            free[reach.argmin()] = False
        x, (cost, gradient, hessian) = moved, trial
    return splits.within_limits(x)


def _newton_step(
    gradient: np.ndarray, hessian: np.ndarray, rows: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step of the free fractions that keeps the `rows`' sums, and the rows' multipliers."""
    at = np.flatnonzero(free)
    count = len(at)
    system = np.zeros((count + len(rows),) * 2)
    # The small diagonal stands in for the curvature of a unit whose area costs nothing.
    system[:count, :count] = hessian[at][:, at] + 1e-9 * np.eye(count)
    system[count:, :count] = rows[:, at]
    system[:count, count:] = rows[:, at].T
    solution = np.linalg.solve(system, np.append(-gradient[at], np.zeros(len(rows))))
    step = np.zeros(len(free))
    step[at] = solution[:count]
    return step, solution[count:]
