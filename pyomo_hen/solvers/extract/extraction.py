"""From a model to the engine's Tasks: what can be stated, what cannot, and the way back."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pyomo_hen.blocks.bounded import bounded_blocks
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.linear import UnitBound
from pyomo_hen.engine.model import Point
from pyomo_hen.solvers.extract.algebra import (
    ONE,
    Column,
    Row,
    combined,
    is_constant,
    variables_in,
)
from pyomo_hen.solvers.extract.expressions import Undefined
from pyomo_hen.solvers.extract.installed import install_areas
from pyomo_hen.solvers.extract.read import Nearby, Reading
from pyomo_hen.solvers.extract.rows import (
    AREAS,
    as_caps,
    as_unit_bound,
    can_ask_for_area,
    outside_rows,
    remedy,
    unconditional,
)
from pyomo_hen.solvers.extract.simplify import Simplifier
from pyomo_hen.solvers.extract.tasks import Group, Ranges, has_own_range, level_of, problem_within
from pyomo_hen.solvers.models import networks_in
from pyomo_hen.solvers.rows import limits_of

_FAR_FROM_ZERO = 1e3  # times its range: such a variable is measured from its lower bound


class Extraction:
    """A model as the engine sees it.

    With nothing in `changes`, the optimum of `whole` bounds the model's. With nothing in
    `restrictions` either, the two are the same problem. Both hold phrases for the user.
    `conflicts` names what cannot be met. If the model is not `is_stated`, there are no tasks.
    """

    def __init__(self, model: Any, nearby: Nearby | None = None) -> None:
        self.blocks, self.nearby = networks_in(model), nearby
        self.changes: list[str] = []
        self.restrictions: list[str] = []
        self.conflicts: list[str] = []
        self.remarks: list[str] = []
        self.is_stated = False
        for block in self.blocks:
            block.update_bounds()
        if not self.blocks or any(block.rescaled for block in bounded_blocks(model)):
            self.changes.append("the model has no NetworkBlock, or a rescaled Block")
            return
        if any(block.problem.is_plant for block in self.blocks):
            self.changes.append("a NetworkBlock has existing units")
            return
        try:
            reading = Reading(model, self.blocks, nearby)
        except Undefined:
            self.changes.append("the streams' data have no value")
            return
        self.algebra, self._reader = reading.algebra, reading.reader
        self.changes, self.restrictions = self.algebra.changes, self.algebra.restrictions
        self.conflicts, self.remarks = self.algebra.conflicts, self.algebra.remarks
        self._ranges: Ranges = {}
        self._bounds: list[UnitBound] = []
        self._simplifier = Simplifier(self.algebra)
        self._simplify()
        try:
            self._finish()
        except InputError as error:
            self.changes.append(f"the streams' data describe no problem ({error})")
            return
        self.is_stated = True

    @property
    def reasons(self) -> list[str]:
        """Why the engine's model is not the user's."""
        return list(dict.fromkeys([*self.changes, *self.restrictions]))

    @property
    def conflict(self) -> str:
        """A sentence on the first of the `conflicts`."""
        return f"Nothing meets both {self.conflicts[0]} and the model's other limits."

    @property
    def is_linear(self) -> bool:
        """Whether the engine can design, as well as bound, what is stated."""
        return not self.algebra.relations and all(map(is_constant, self.algebra.flows))

    @property
    def exact(self) -> bool:
        """Whether the engine alone can solve the model."""
        return not self.reasons and self.is_linear

    def _run(self) -> None:
        self._simplifier.run()
        while self.nearby is not None and self.conflicts:  # the tangents are to blame
            self.conflicts.clear()
            self._simplifier.run()

    def _simplify(self) -> None:
        self._run()
        rigid = self._simplifier.rigid
        for key, fields in self.algebra.data.items():
            if fields and has_own_range(self.blocks[key[0]].stream[key[2]]):
                self._release_target(key, fields, rigid)
        self._run()

    def _release_target(self, key: tuple[int, int, str], data: dict[str, Row], rigid: set) -> None:
        """A target that is the only free datum of its stream is just a range for its load."""
        (network, period, name), algebra, simplifier = key, self.algebra, self._simplifier
        target, numbers = data["target"], variables_in(data["target"].form)
        if len(numbers) != 1 or not is_constant(data["supply"].form | data["fcp"].form):
            return
        (number,), block = numbers, self.blocks[network]
        if number in rigid or algebra.whole[number] or len(simplifier.data_with(number)) > 1:
            return
        self._ranges[key] = algebra.interval(target.form)
        slope = (-1 if block.stream[name].is_hot else 1) / data["fcp"].form[ONE]
        duties = {
            Column("duty", network, p, period): slope for p in block.exchanger if name in p[:2]
        }
        factor, rest = target.form[number], {ONE: target.form.get(ONE, 0.0)}
        target.form = {}
        parts = (1 / factor, data["supply"].form), (1 / factor, duties), (-1 / factor, rest)
        simplifier.substitute(number, combined(parts))

    def _superstructure(self, number: int) -> Superstructure:
        block, algebra = self.blocks[number], self.algebra
        return Superstructure(
            problem_within(algebra, block, number, self._ranges, algebra.interval)
        )

    def _finish(self) -> None:
        """Leave only what the engine's rows, bounds and goal can hold."""
        algebra, simplifier = self.algebra, self._simplifier
        simplifier.keeps_caps = True
        asking = (r for r in algebra.rows if can_ask_for_area(algebra, r, self.blocks))
        keys = {key for row in asking for key in outside_rows(row.form)}
        objective = algebra.objective.form
        keys |= {k for k in outside_rows(objective) if k.kind in AREAS and objective[k] < 0}
        if units := sorted({key._replace(kind="area") for key in keys}):
            install_areas(self._reader, simplifier, units, self.blocks)
            self._run()
        for row in list(algebra.rows):
            if outside_rows(row.form):
                simplifier.drop(row)
                self._restate(row)
        self._restate_objective()
        possible = {key for key in algebra.ranges if key.kind in ("duty", "exists", *AREAS)}
        while True:  # units that the data rule out can narrow the data further
            self._run()
            while self._bound_variables():
                self._run()
            self._superstructures = list(map(self._superstructure, range(len(self.blocks))))
            places = [{unit.place for unit in each.candidates} for each in self._superstructures]
            gone = {key for key in possible if key.place not in places[key.network]}
            if not gone:
                break
            possible -= gone
            for key in sorted(gone):
                simplifier.substitute(key, {})
        self._bounds = [each for each in self._bounds if each.place[:3] in places[each.place[3]]]
        rigid = simplifier.rigid
        for number in simplifier.left:
            low, high = algebra.range_of(number)
            if abs(low) > _FAR_FROM_ZERO * (high - low) and number not in rigid:
                rest = algebra.add_variable(
                    algebra.names[number], 0.0, high - low, algebra.whole[number]
                )
                simplifier.substitute(number, {ONE: low, rest: 1.0})
        algebra.rows = [made for row in algebra.rows for made in unconditional(algebra, row)]

    def _restate(self, row: Row) -> None:
        """A row on areas or approaches is a bound on a unit, or a cap on a sum of areas."""
        found = as_unit_bound(self.algebra, row, self.blocks)
        if found is None:
            found, is_whole = as_caps(self.algebra, row)
            if not is_whole:
                self.restrictions.append(remedy(row))
        for each in found:
            if isinstance(each, Row):
                self._simplifier.add(each)
            else:
                self._bounds.append(each)

    def _restate_objective(self) -> None:
        """Areas become their costs, or else a variable. Other such terms are at their least."""
        algebra, objective = self.algebra, self.algebra.objective
        form, areas = dict(objective.form), {}
        for key in (key for key in outside_rows(form) if key.kind == "area"):
            law = self.blocks[key.network].exchanger[key.place].law
            if law.area > 0 and law.exponent == 1:
                cost = key._replace(kind="area_cost")
                form[cost] = form.get(cost, 0.0) + form.pop(key) / law.area
            elif form[key] > 0:
                areas[key] = form.pop(key)
        if areas:
            total = algebra.add_variable(objective.name, *algebra.interval(areas))
            self._simplifier.add(Row({**areas, total: -1.0}, -math.inf, 0.0, objective.name))
            form[total] = 1.0
        for key in outside_rows(form):
            if key.kind != "area_cost" or form[key] < 0:
                least = algebra.interval({key: form.pop(key)})[0]
                is_known = math.isfinite(least)
                form[ONE] = form.get(ONE, 0.0) + (least if is_known else 0.0)
                what = f"a unit's {key.kind}" if key.place[0] else key.kind
                (self.restrictions if is_known else self.changes).append(
                    f"{objective.name} holds {what}; the engine takes duties, straight streams' "
                    "temperatures, `exists`, and areas and their costs with positive weights"
                )
        objective.form = {}
        self._simplifier.add_to_objective(form)

    def _bound_variables(self) -> bool:
        """The engine needs finite bounds. False once every variable has them."""
        algebra, simplifier = self.algebra, self._simplifier
        for number in simplifier.left:
            low, high = algebra.range_of(number)
            if high - low < math.inf:
                continue
            if self.nearby is not None:
                start = min(max(float(np.nan_to_num(algebra.starts[number])), low), high)
                step = 10 * abs(start) or 1e3
                algebra.low[number], algebra.high[number] = (
                    max(low, start - step),
                    min(high, start + step),
                )
                return True
            cost = algebra.objective.form.get(number, 0.0)
            best = low if cost > 0 else high if cost < 0 else min(max(0.0, low), high)
            (self.restrictions if math.isfinite(best) else self.changes).append(
                f"the engine finds no finite range for {algebra.names[number]}; give it bounds"
            )
            simplifier.forget(number, best if math.isfinite(best) else 0.0)
            return True
        return False

    def _group(self, networks: Sequence[int], variables: Sequence[int], constant: float) -> Group:
        blocks = {n: (self.blocks[n], self._superstructures[n]) for n in networks}
        return Group(self.algebra, blocks, variables, self._bounds, self._ranges, constant)

    @cached_property
    def whole(self) -> Group:
        """All networks in one task."""
        return self._group(range(len(self.blocks)), self._simplifier.left, self.constant)

    @property
    def constant(self) -> float:
        return self.algebra.objective.form.get(ONE, 0.0)

    def apart(self) -> list[Group]:
        """Networks that nothing ties, each with its variables. They leave out the `constant`."""
        algebra, variables = self.algebra, self._simplifier.left
        sets = DisjointSet([*variables, *(-1 - n for n in range(len(self.blocks)))])
        ties = [
            [k if isinstance(k, int) else -1 - k.network for k in row.form if k != ONE]
            for row in algebra.rows
        ]
        ties += [list(relation[1:4]) for relation in algebra.relations]
        for (network, *_), fields in algebra.data.items():
            ties += [[-1 - network, *variables_in(row.form)] for row in fields.values()]
        for first, *others in filter(None, ties):
            for other in others:
                sets.merge(first, other)
        for members in sets.subsets():
            if min(members) >= 0:
                sets.merge(-1, min(members))
        parts = sorted(map(sorted, sets.subsets()), key=lambda part: -max(k for k in part if k < 0))
        if len(parts) == 1:
            return [self.whole]
        return [
            self._group(sorted(-1 - k for k in part if k < 0), [k for k in part if k >= 0], 0.0)
            for part in parts
        ]

    def load(self, *points: tuple[Group, Point]) -> None:
        """Put a point of each group into the model."""
        values: dict[Any, float] = {}
        networks: list[tuple] = []
        for group, point in points:
            own = group.task.networks(point)
            values |= group.variable_values(point.y) | group.unit_values(own)
            networks += zip(group.blocks.values(), own, strict=True)
        self.load_variables(values)
        for block, network in networks:
            block.load_network(network)
        self.load_variables(values)  # loading a network has its own say on which units run

    def load_variables(self, values: dict[Any, float]) -> None:
        """Set the user's variables from the values of those that the tasks have."""
        values = {ONE: 1.0, **values}
        for number, form in reversed(self._simplifier.definitions):
            values[number] = level_of(form, values)
        for variable, number in self._reader.users:
            level = values.get(number, 0.0)
            if variable.fixed:
                continue
            if variable.is_logical_type():
                variable.set_value(level > 0.5)
            else:
                low, high = limits_of(variable)
                level = round(level) if variable.is_integer() else min(max(level, low), high)
                variable.set_value(level, skip_validation=True)
