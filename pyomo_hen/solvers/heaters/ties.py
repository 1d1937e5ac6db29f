"""A NetworkBlock's ties to a flowsheet: made when it is built, and followed at each solve."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Block, Constraint, Param, Var

from pyomo_hen.blocks.components import period_keys
from pyomo_hen.core.errors import InputWarning
from pyomo_hen.solvers.heaters.heater import Heater
from pyomo_hen.solvers.heaters.ranges import tie_ranges
from pyomo_hen.solvers.heaters.steady_state import SteadyState, flowsheet_rows, users_components
from pyomo_hen.solvers.heaters.units import flowsheet_of
from pyomo_hen.solvers.models import Values, current_values, every, load_values
from pyomo_hen.solvers.rows import evaluate

_ROOM = 1e-7  # round a fixed value, so that other solvers see no equation twice
_SPARE = 1.25  # segments that only just fit would miss after any move
_GONE = 1e-2  # K: what is left of a segment that the solution has all but closed


class Ties:
    """Lists, not maps, so that the record follows the model through `clone` and `pickle`."""

    def __init__(self, network: Any, heaters: list[Heater], periods: list[str]) -> None:
        self.network, self.heaters, self.periods = network, heaters, periods
        self.is_solving = self.has_design = False
        self._stated: tuple[list, list] = [], []
        self._bounds: list[tuple[Any, Any]] = []
        self._fixed: Values = []
        self._spent: list = []
        self.variables: list = []  # of the flowsheet's equations, and of the ties
        self._is_free, self._is_unique = False, True
        self.follow()

    def components(self) -> list:
        kinds = Var, Constraint
        return [each for h in self.heaters for kind in kinds for each in every(h.block, kind)]

    def _statement(self, root: Any) -> tuple[list, list]:
        """All that a user can change in the flowsheet, but the values of its free variables."""
        variables = users_components(root, self.network, Var)
        numbers: list = [v.value if v.fixed else (v.bounds, v.is_continuous()) for v in variables]
        params = root.component_objects(Param, active=True, descend_into=Block)
        outside = (
            param for param in params if param.parent_block().parent_block() is not self.network
        )
        numbers += [repr(evaluate(each)) for p in outside if p.mutable for each in p.values()]
        return numbers, [row.expr for row in users_components(root, self.network, Constraint)]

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
        before, stated = current_values(root), self._statement(root)
        try:
            state = SteadyState(flowsheet_rows(root, network, flowsheets), flowsheets)
            if network.component("heater") is None:
                self._declare()
            moved = [heater.take_segments() for heater in self.heaters]
            if any(moved) or self._differs(root):
                with _held(state.fixed, []):
                    ranges = list(tie_ranges(self.heaters, state))
                self._take(state, ranges)
        finally:
            load_values(before)
        self._stated = stated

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
        own = (v for heater in self.heaters for v in every(heater.block, Var))
        equal = (v for row in state.rows if row.low == row.high for v in row.form.variables)
        self.variables = list({id(v): v for v in (*own, *equal)}.values())
        self._is_unique = state.is_unique
        self._is_free = any(low < high for _, low, high in ranges)

    @property
    def _may_follow(self) -> bool:
        """A transformation rests on the old segments, which then stay."""
        return self._is_free and next(self.network.as_built.edits(self.network), None) is None

    @property
    def can_move_segments(self) -> bool:
        return self._may_follow and any(len(heater.flat) > 1 for heater in self.heaters)

    def prepare(self, root: Any) -> None:
        """Before a solve."""
        if self._differs(root) or self._may_follow:
            self.follow(root)

    @contextmanager
    def holding(self) -> Iterator[Values]:
        """Hold what the flowsheet fixes, which it yields, so that the engine sees numbers."""
        held = [(variable, level) for variable, level in self._fixed if not variable.fixed]
        self.is_solving = True
        try:
            with _held(held, self._spent):
                yield held
        finally:
            self.is_solving = False

    def misfits(self) -> Iterator[tuple[Heater, float]]:
        """The heaters whose segments miss their curves at the present values, and by how much."""
        for heater in self.heaters if self._is_free else ():
            if (error := heater.present_error()) > _SPARE * max(heater.tolerance, heater.error):
                yield heater, error

    def segment_notes(self) -> Iterator[str]:
        """What was taken or assumed of each curve."""
        for heater in self.heaters:
            name, count = heater.unit.name, len(heater.flat)
            if heater.reacts:
                yield f"{name} is a reactor, so all its heat is at its outlet temperature."
            elif not heater.is_sampled and heater.flat != (True,):
                yield f"No curve could be worked out for {name}, so it is taken as straight."
            elif count > 1 or heater.error > heater.tolerance:
                yield (
                    f"The heat of {name} is not linear in temperature: it is {count} "
                    f"segment{'s' * (count > 1)} from its property package at the present point, "
                    f"within {heater.error:.2g} K, each a stream of its own."
                )

    def notes(self, solved: bool) -> Iterator[str]:
        """For a solver's message. If `solved`, the model has the solution's values."""
        yield from self.segment_notes()
        if not self._is_unique:
            yield "What the flowsheet's equations fix was held at its present steady state."
        if self._is_free:
            where = f"{self.network.name}.heater"
            yield f"The bound holds within the ranges in {where}, which local solves gave."
        for heater, error in self.misfits() if solved else ():
            note = (
                f"At the solution, the segments of {heater.unit.name} are up to {error:.2g} K off "
                "its curve, and so may approaches be; solve again, which takes them there."
            )
            warnings.warn(note, InputWarning, stacklevel=2)
            yield note
        for heater in self.heaters if solved and self._is_free else ():
            changes = (c for n in range(len(self.periods)) for c in heater.changes(n).values())
            if len(heater.flat) > 1 and any(evaluate(change) < _GONE for change in changes):
                yield (
                    f"{heater.unit.name} ends at a phase boundary, which its segments cannot "
                    "cross; to look past it, build the NetworkBlock from a point there."
                )


@contextmanager
def _held(values: Values, rows: list) -> Iterator[None]:
    before, rows = [(v, v.value) for v, _ in values], [row for row in rows if row.active]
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
