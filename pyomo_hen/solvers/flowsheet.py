"""What remains of a model without its networks' stages, units and utilities."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.core import ConcreteModel, ConstraintList, Var, quicksum
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.blocks.as_built import source_of
from pyomo_hen.core.tolerances import KELVIN_TOLERANCE
from pyomo_hen.solvers.models import every, networks_in
from pyomo_hen.solvers.presolve import Row, form_of
from pyomo_hen.solvers.rows import limits_of

Targets = Sequence[tuple[Any, float, float]]
"""Vars or expressions, each beside its target and the width of its range."""

_LEAST_CHANGE = 100 * KELVIN_TOLERANCE  # between a stream's supply and its target
_STAY = 1e-8  # the weight on moves that nothing else decides


class Flowsheet:
    """Of a network it keeps the streams' data, their Ports' variables and the rows between them."""

    def __init__(self, model: Any) -> None:
        networks = networks_in(model)
        streams = [stream for block in networks for stream in block.stream.values()]
        self._aside = ConcreteModel()
        self._aside.falls = ConstraintList()
        self._ends: set[int] = set()
        for stream in streams:
            for p in stream.period_keys:
                hotter, colder = stream.at(min(stream.path), p), stream.at(max(stream.path), p)
                self._ends |= {id(hotter), id(colder)}
                if stream.has_data(p) and not stream.changes_phase:
                    self._aside.falls.add(hotter - colder >= _LEAST_CHANGE)
        data = {id(v) for s in streams for each in s.data() for v in identify_variables(each)}
        self._hidden = {id(v) for block in networks for v in every(block, Var)} - data - self._ends
        self._inner = {id(row) for block in networks for row, _ in block.as_built.constraints}
        self._ties = {id(row) for s in streams for row in (*s.enters.values(), *s.leaves.values())}

    def has_variable(self, variable: Any) -> bool:
        return id(variable) not in self._hidden

    def has_row(self, row: Any) -> bool:
        source = id(row if id(row) in self._inner else source_of(row))
        if source in self._inner:
            return source in self._ties
        return all(map(self.has_variable, identify_variables(row.expr)))

    def falls(self) -> list[Row]:
        """The rows that keep a hot stream hot, and a cold one cold."""
        rows = self._aside.falls.values()
        return [Row(form_of(row.body), _LEAST_CHANGE, math.inf, row) for row in rows]

    def distance(self, near: Targets | None, rows: list[Row], guessed: Iterable, sizes: Any) -> Any:
        """The sum of squares from the targets, or else from the values that were not `guessed`."""
        squares = [((each - target) / (width or 1.0)) ** 2 for each, target, width in near or ()]
        loose = self._ends | set(map(id, guessed))  # a Port only follows its stream's data
        for key, v in {id(v): v for row in rows for v in row.form.variables}.items():
            low, high = limits_of(v)
            width = min(max(abs(v.value), sizes.get(v, 1.0)), high - low) or 1.0
            weight = _STAY if near or key in loose else 1.0
            squares.append(weight * ((v - v.value) / width) ** 2)
        return quicksum(squares)
