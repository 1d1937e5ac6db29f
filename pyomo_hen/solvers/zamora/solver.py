"""`hen.zamora`: the hybrid branch and bound / outer approximation of Zamora and Grossmann (1998).

The step numbers are those of the main stage in their section 7.
"""

import heapq
import itertools
import math
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue, document_class_CONFIG
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.opt import SolverFactory

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.core.errors import InputError, choice
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.base import Solver
from pyomo_hen.solvers.copies import Copy, Structure, require_assumptions
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import Values, networks_in
from pyomo_hen.solvers.review import reviewed
from pyomo_hen.solvers.scip import Solution
from pyomo_hen.solvers.zamora.convex import Convex, InletRanges
from pyomo_hen.transforms.errors import approximation_errors

ESTIMATORS = ("linear", "fractional", "thermodynamic", "quadratic_linear")
_NARROWEST = 1e-4  # K


def _estimators(names: Any) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else tuple(names)
    if not names:
        raise InputError("name at least one")
    return tuple(choice(name, "estimators", (*ESTIMATORS, "envelope")) for name in names)


@SolverFactory.register("hen.zamora", doc="Zamora and Grossmann's hybrid global search")
@document_class_CONFIG(methods=["solve"])
class ZamoraSolver(Solver):
    """For one network with no splits and a linear area cost, and any linear constraints on it."""

    method = "zamora"
    CONFIG = Solver.CONFIG()
    CONFIG.declare(
        "estimators",
        ConfigValue(ESTIMATORS, _estimators, description="The relaxations that make model (C)."),
    )

    def _search(self, model: Any, monitor: Monitor, config: ConfigDict) -> Values | None:
        require_assumptions(self.name, model)
        search = _Search(model, monitor, config.estimators)
        search.run()
        return reviewed(search.best)


class _Search:
    """The tree. Its `alpha` and its bounds are of model (P), which has the arithmetic mean."""

    def __init__(self, model: Any, monitor: Monitor, estimators: tuple[str, ...]) -> None:
        self.model, self.monitor, self.estimators = model, monitor, estimators
        self.best, self.alpha = Incumbent(model, monitor), math.inf
        self.nonconvex = Copy(model, monitor).apply("gdp.bigm")
        self.mean, self.true = networks_in(model)[0].problem.design.mean, None
        if self.mean != "arithmetic":
            self.true = Copy(model, monitor, own_mean=True).apply("gdp.bigm")
        self.analysed: list[Structure] = []
        self.open: list[tuple[float, int, InletRanges]] = [(-math.inf, 0, {})]
        self.closed = math.inf  # the least bound of any structure or box that is done with
        self.stalled = False

    @property
    def cutoff(self) -> float:
        gap = 0.999 * self.monitor.options.gap
        return self.alpha - gap * abs(self.alpha) if self.alpha < math.inf else math.inf

    def run(self) -> None:
        monitor, numbers = self.monitor, itertools.count(1)
        while self.open and self.open[0][0] < self.cutoff and not self._must_stop():
            bound, _, box = heapq.heappop(self.open)  # step 1
            monitor.count_nodes()
            bound, halves, columns = self._analyse(bound, box)
            for half in halves:
                heapq.heappush(self.open, (bound, next(numbers), half))
            if not halves:
                self.closed = min(self.closed, bound)
            self._report(math.inf)
            monitor.record("node", **columns)
        if self.stalled and monitor.remaining > 0.1:  # a sub-solver's clock runs a little ahead
            monitor.note("A sub-problem could not be solved, so the search stopped early.")
        if self.true is not None and not monitor.proved:
            monitor.note(
                f"The bound is that of the arithmetic mean, and the network is re-optimised with "
                f"'{self.mean}'. To close the gap, use hen.global (--method global)."
            )

    def _must_stop(self) -> bool:
        return self.stalled or self.monitor.done

    def _report(self, bound: float) -> None:
        """Raise the overall bound, given that of the box in hand."""
        others = (least for least, *_ in self.open[:1])
        self.best.raise_bound(min(bound, self.closed, *others))
        self.monitor.tick()

    def _analyse(
        self, bound: float, box: InletRanges
    ) -> tuple[float, list[InletRanges], dict[str, Any]]:
        """Step 2: outer approximation of (C). Returns a bound, the boxes to search, and a log."""
        try:
            convex = Convex(self.model, self.monitor, box, self.estimators)
        except InfeasibleConstraintException:
            return math.inf, [], {}
        for structure in self.analysed:
            convex.exclude(structure)
        beta, halves, seen, masters = math.inf, [box], set(), 0
        while not self._must_stop():
            cutoff = self.cutoff
            master = convex.solve_master(cutoff)
            bound, masters = max(bound, master.bound), masters + 1
            self.stalled = not master.finished
            self._report(bound)
            if bound >= cutoff or master.value == math.inf:
                halves = [box] if self.stalled else []
                break
            if bound >= beta:
                break
            structure, relaxed = convex.structure, convex.solve_subproblem()
            if relaxed.value < beta:
                beta, halves = relaxed.value, self._bisect(convex, box)
            # A structure that comes back, by an NLP's failure or tolerance, is closed too.
            if relaxed.value < cutoff or structure in seen:
                self._bound_from_above(structure, relaxed.values or master.values)
                convex.exclude(structure)
            seen.add(structure)
        convex_value = beta if beta < math.inf else None
        return (
            bound,
            halves,
            {"convex": convex_value, "masters": masters, "cuts": len(self.analysed)},
        )

    def _bound_from_above(self, structure: Structure, start: Values) -> None:
        """Steps 3 and 4: a local, then a global solve of (P) on one structure.

        They range over the whole problem, not one box, so that the cut holds in every box.
        """
        self.nonconvex.move_to(start)
        self._offer(self.nonconvex.solve_locally())
        solution = self.nonconvex.solve_globally(self.cutoff)
        self._offer(solution)
        self.analysed.append(structure)
        self.closed = min(self.closed, solution.bound)
        self.stalled = not solution.finished

    def _offer(self, solution: Solution) -> None:
        if solution.value >= self.alpha:
            return
        if self.true is None:
            self.best.take(solution)
            self.alpha = self.best.value
        else:
            self.alpha = solution.value
            self.true.move_to(solution.values)
            local = self.true.solve_locally()
            self.best.take(local if local.values else self.true.solve_globally(self.best.value))

    def _bisect(self, convex: Convex, box: InletRanges) -> list[InletRanges]:
        """Step 5: halve an inlet temperature of the unit whose area is understated most."""
        errors = [error.area for error in approximation_errors(convex.units).values()]
        for number in sorted(range(len(errors)), key=lambda n: -errors[n]):
            state, root = convex.units[number].states[0], self.nonconvex.units[number].states[0]
            distances = {}
            for side in ("hot", "cold"):
                inlet, whole = getattr(state, side).inlet, span_of(getattr(root, side).inlet)
                low, high = span_of(inlet)
                if high - low > _NARROWEST and errors[number] > 0:
                    assumed = high if side == "hot" else low
                    distances[side] = abs(inlet.value - assumed) / (whole.high - whole.low)
            if distances:
                side = max(distances, key=distances.__getitem__)
                low, high = span_of(getattr(state, side).inlet)
                middle = (low + high) / 2
                return [box | {(number, side): ends} for ends in ((low, middle), (middle, high))]
        return [box]  # nothing is understated, and the integer cut moves the search on
