"""A NetworkBlock's ties to a flowsheet: made when it is built, and followed at each solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Block, Constraint, Param, Var
from pyomo.core.expr.visitor import identify_variables
from pyomo.util.subsystems import TemporarySubsystemManager

from pyomo_hen.blocks.components import period_keys
from pyomo_hen.blocks.quantities import parts_of
from pyomo_hen.solvers.heaters.heater import Heater
from pyomo_hen.solvers.heaters.ranges import require_steady_pressures, tie_ranges
from pyomo_hen.solvers.heaters.steady_state import SteadyState, flowsheet_rows, users_components
from pyomo_hen.solvers.heaters.units import flowsheet_of
from pyomo_hen.solvers.models import Values, current_values, every, load_values
from pyomo_hen.solvers.rows import evaluate

_ROOM = 1e-7  # round a fixed value, so that other solvers see no equation twice
_SPARE = 1.25  # segments that only just fit would miss after any move


class Ties:
    """Lists, not maps, so that the record follows the model through `clone` and `pickle`."""

    def __init__(self, network: Any, heaters: list[Heater], periods: list[str]) -> None:
        self.network, self.heaters, self.periods = network, heaters, periods
        self.is_solving = self.has_design = False
        self._stated: tuple[list, list] = [], []
        self._bounds: list[tuple[Any, Any]] = []
        self._fixed: Values = []
        self._spent: list = []
        self._parts: list = []  # of the flowsheet's rows, wherever in the model they are
        self._mixing: list[Heater] = []
        self.conditions: list = []  # the variables of the flowsheet's equations
        self.is_free, self.is_unique = False, True
        self.follow()

    def components(self) -> list:
        kinds = Var, Constraint
        return [each for h in self.heaters for kind in kinds for each in every(h.block, kind)]

    @property
    def variables(self) -> list:
        """The ties' own."""
        return [v for heater in self.heaters for v in every(heater.block, Var)]

    def _statement(self, root: Any) -> tuple[list, list]:
        """All that a user can change in the flowsheet, but the values of its free variables."""
        named = [each for each in self._parts if each.is_named_expression_type()]
        variables = [*users_components(root, self.network, Var)]
        variables += (each for each in self._parts if each.is_variable_type())
        numbers: list = [v.value if v.fixed else (v.bounds, v.is_continuous()) for v in variables]
        params = root.component_objects(Param, active=True, descend_into=Block)
        outside = (
            param for param in params if param.parent_block().parent_block() is not self.network
        )
        numbers += [repr(evaluate(each)) for p in outside if p.mutable for each in p.values()]
        numbers += [repr(evaluate(each)) for each in self._parts if each.is_parameter_type()]
        rows = users_components(root, self.network, Constraint)
        return numbers, [each.expr for each in (*rows, *named)]

    def _differs(self, root: Any) -> bool:
        (numbers, rows), (old_numbers, old_rows) = self._statement(root), self._stated
        return numbers != old_numbers or list(map(id, rows)) != list(map(id, old_rows))

    @property
    def outdated(self) -> bool:
        return not self.is_solving and self._differs(self.network.model())

    def follow(self, root: Any = None) -> None:
        """Take the segments and the ranges at the steady state nearest to the present values."""
        network = self.network
        root = network.model() if root is None else root
        flowsheets = [flowsheet_of(heater.unit) for heater in self.heaters]
        before, rows = current_values(root), flowsheet_rows(root, network, flowsheets)
        differs, self._stated = self._differs(root), ([], [])  # so that a refusal is repeated
        self._parts = parts_of([row.constraint.expr for row in rows])
        stated = self._statement(root)
        if network.component("heater") is not None:
            before += [(v, v.value) for v in self.variables if v.fixed]
        try:
            state = SteadyState(rows, flowsheets, self._usually_given())
            if network.component("heater") is None:
                self._declare()
            moved = [heater.take_segments() for heater in self.heaters]
            if any(moved) or differs:
                with held(state.fixed, []), TemporarySubsystemManager(to_unfix=self.variables):
                    require_steady_pressures(self.heaters, state)
                    self._take(state, list(tie_ranges(self.heaters, state)))
        finally:
            load_values(before)
        self._stated = stated

    def _usually_given(self) -> list:
        """The variables whose present values say most of what the user expects."""
        points = [point for heater in self.heaters for point in heater.points]
        duties = [point.duty for point in points if abs(evaluate(point.duty)) > 0]
        quantities = *duties, *(p.outlet for p in points), *(p.inlet for p in points)
        return [v for each in quantities for v in identify_variables(each, include_fixed=False)]

    def _declare(self) -> None:
        network, keys = self.network, period_keys(self.periods)
        network.heater = Block([heater.name for heater in self.heaters])
        for heater in self.heaters:
            heater.declare(network.heater[heater.name], keys, network.measures)

    def _take(self, state: SteadyState, ranges: list) -> None:
        """A bound that a user has set on a tie stays."""
        old = {id(variable): bounds for variable, bounds in self._bounds}
        self._bounds, self._fixed, self._spent = [], list(state.fixed), state.spent
        for variable, low, high in ranges:
            if low == high:
                self._fixed.append((variable, low))
            new = (low * (1 - _ROOM), high * (1 + _ROOM)) if low == high else (low, high)
            own = zip(variable.bounds, old.get(id(variable), (None, None)), new, strict=True)
            variable.bounds = tuple(end if now == was else now for now, was, end in own)
            self._bounds.append((variable, new))
        equal = (v for row in state.rows if row.low == row.high for v in row.form.variables)
        self.conditions = list({id(v): v for v in (*equal, *self._usually_given())}.values())
        self._mixing = [heater for heater in self.heaters if heater.is_mixture_free]
        self.is_unique = state.is_unique
        self.is_free = any(low < high for _, low, high in ranges) or any(
            heater.is_state_free for heater in self.heaters
        )

    @property
    def may_follow(self) -> bool:
        """A transformation rests on the old segments, which then stay."""
        return self.is_free and next(self.network.as_built.edits(self.network), None) is None

    @property
    def can_move_segments(self) -> bool:
        return self.may_follow and any(len(heater.flat) > 1 for heater in self.heaters)

    def prepare(self, root: Any) -> None:
        """Before a solve."""
        if self.may_follow or self._differs(root):
            self.follow(root)

    @contextmanager
    def holding(self) -> Iterator[Values]:
        """Hold what the flowsheet fixes, which it yields, so that the engine sees numbers."""
        fixed = [(variable, level) for variable, level in self._fixed if not variable.fixed]
        self.is_solving = True
        try:
            with held(fixed, self._spent):
                yield fixed
        finally:
            self.is_solving = False

    @property
    def shifting(self) -> list[Heater]:
        """The heaters whose phase boundaries can move, as their compositions are free."""
        return [heater for heater in self._mixing if heater.has_phase_boundary]

    def misfits(self, gross: bool = False) -> Iterator[Heater]:
        """The heaters whose segments miss their curves at the present values."""
        for each in self.heaters if self.is_free else ():
            allowed = each.most_error if gross else _SPARE * max(each.tolerance, each.error)
            if each.present_error() > allowed:
                yield each


@contextmanager
def held(values: Values, rows: list) -> Iterator[None]:
    """Fix the variables that are free, and deactivate the rows, for a while."""
    values, rows = [pair for pair in values if not pair[0].fixed], [r for r in rows if r.active]
    before = [(v, v.value) for v, _ in values]
    try:
        for variable, level in values:
            variable.fix(level, skip_validation=True)
        for row in rows:
            row.deactivate()
        yield
    finally:
        for row in rows:
            row.activate()
        for variable, _ in values:
            variable.unfix()
        load_values(before)
