"""What the published methods share: working copies of a model, and what they ask of it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Constraint, SOSConstraint, TransformationFactory, Var, value
from pyomo.network import Arc
from pyomo.opt import TerminationCondition

from pyomo_hen.blocks.components import start_inside
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.means import arithmetic
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.solvers.models import Values, active, every, networks_in, objective_of, sign_of
from pyomo_hen.solvers.pounce import solve_with_pounce
from pyomo_hen.solvers.scaling import Scaled, explaining_big_m
from pyomo_hen.solvers.scip import Solution, solve_with_scip
from pyomo_hen.transforms.base import units_in

Structure = tuple[int, ...]
"""For each unit, 1 if it exists."""

_NLP_ITERATIONS = 300


def is_linear(expression: Any) -> bool:
    return expression.polynomial_degree() in (0, 1)


def require_assumptions(solver: str, model: Any) -> None:
    """Refuse a model that a published method cannot solve."""
    for reason in _objections(model):
        raise InputError(f"{solver} {reason}, or use hen.global (--method global)")


def _objections(model: Any) -> Iterator[str]:
    blocks = networks_in(model)
    if len(blocks) != 1:
        yield f"solves one NetworkBlock, not {len(blocks)}; solve each in a model of its own"
    block = blocks[0]
    for edit in block.as_built.edits(block):
        yield f"needs the Block as it was built, but {edit}; give it the original"
    relaxed = {id(row) for u in block.exchanger.values() for row in (u.costing, u.states[0].sizing)}
    rows = [row for row in active(model, Constraint) if id(row) not in relaxed]
    others = [row for row in rows if not is_linear(row.body)]
    others += [] if is_linear(objective_of(model).expr) else [objective_of(model)]
    for row in (*others, *active(model, Arc), *active(model, SOSConstraint)):
        yield f"assumes linear constraints and a linear objective, unlike {row.name}; rewrite it"


class Copy(Scaled):
    """A scaled copy of the user's model, with the arithmetic mean unless `own_mean`."""

    def __init__(self, model: Any, monitor: Monitor, own_mean: bool = False) -> None:
        super().__init__(model, objective=False)
        self.original, self.monitor = model, monitor
        self.units = units_in(networks_in(self.model))
        objective = objective_of(self.model)
        self.objective = sign_of(objective) * objective.expr
        for unit in () if own_mean else self.units:
            unit.mean, state = "arithmetic", unit.states[0]
            force = arithmetic(state.hot_end, state.cold_end)
            state.sizing.set_value(state.duty <= unit.law.u * unit.area * force)

    def apply(self, *names: str) -> Any:
        with explaining_big_m(self.original):
            for name in names:
                TransformationFactory(name).apply_to(self.model)
        return self

    @property
    def structure(self) -> Structure:
        return tuple(round(unit.exists.value or 0) for unit in self.units)

    def move_to(self, point: Values) -> None:
        super().move_to(point)
        for _, twin, _ in self.twins:
            start_inside(twin)

    def solve_locally(self, tolerance: float = 1e-8) -> Solution:
        """The NLP with every integer as it is now. Its value proves nothing."""
        options = {"max_iter": _NLP_ITERATIONS, "tol": tolerance}
        with _fixed(v for v in every(self.model, Var) if v.is_integer()):
            ended = solve_with_pounce(self.model, self.monitor, **options)
        if ended != TerminationCondition.optimal:
            return Solution()
        for variable in every(self.model, Var):
            start_inside(variable)
        return Solution(value(self.objective), values=self.point())

    def solve_globally(self, cutoff: float) -> Solution:
        """The best that the present structure can do, if that is under the cutoff."""
        with _fixed(unit.exists for unit in self.units):
            gap = 0.1 * self.monitor.options.gap
            found = solve_with_scip(self.model, self.monitor, gap=gap, cutoff=cutoff)
        found.load()
        return Solution(found.value, found.bound, found.finished, values=self.point())


@contextmanager
def _fixed(integers: Iterable[Any]) -> Iterator[None]:
    free = [variable for variable in integers if not variable.fixed]
    for variable in free:
        variable.fix(round(variable.value or 0))
    try:
        yield
    finally:
        for variable in free:
            variable.unfix()
