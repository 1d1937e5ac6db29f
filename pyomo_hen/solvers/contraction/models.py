"""The lower and the upper bounding model of Faria, Kim and Bagajewicz (2015)."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import TransformationFactory, Var

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.components import start_inside
from pyomo_hen.core.errors import InputError
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.superstructure import Span
from pyomo_hen.solvers.copies import Copy, Structure
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import every, load_values, violations
from pyomo_hen.transforms.partition import partitions


class Key(NamedTuple):
    """A unit's number, and "exists", "duty", "hot_end" or "cold_end"."""

    unit: int
    variable: str


Subdomain = dict[Key, Span]
"""The ranges that contraction and branching have left."""

_BATCH = 50  # units relaxed between two looks at the clock
_LOOSEST = 0.005  # the envelope's tolerance while the gap is wide


class Lower(Copy):
    """Section 4's MILP over a box.

    Raises InfeasibleConstraintException if the box is empty, and TimeoutError once time is up.
    """

    def __init__(
        self, model: Any, monitor: Monitor, box: Subdomain, intervals: int, envelope: bool
    ) -> None:
        from pyomo_hen.solvers.milp import Milp

        super().__init__(model, monitor, own_mean=True)
        self.box, self.intervals = box, intervals
        self.root_highs = {key: span_of(self.variable(key)).high for key in box}
        for key, ends in box.items():
            self.variable(key).bounds = ends
        self.apply("hen.tighten_bounds")
        self._relax("hen.partition", intervals=intervals)
        if envelope:
            tolerance = min(max(monitor.gap / 10, monitor.options.gap / 4, 1e-6), _LOOSEST)
            self._relax("hen.envelope", tolerance=tolerance)
        self.apply("gdp.bigm")
        self.selected = {id(each.variable): each.selected for each in partitions(self.model)}
        self.milp = Milp(self.model, monitor)

    def _relax(self, name: str, **options: Any) -> None:
        for first in range(0, len(self.units), _BATCH):
            if self.monitor.remaining <= 0:
                raise TimeoutError
            targets = self.units[first : first + _BATCH]
            TransformationFactory(name).apply_to(self.model, targets=targets, **options)

    def variable(self, key: Key) -> Any:
        return getattr(self.units[key.unit], key.variable)

    def cells(self, key: Key) -> list[Span]:
        """A variable's intervals. Those of a binary are its two values."""
        low, high = span_of(self.variable(key))
        # Narrower intervals gain nothing, and would fall within the solver's tolerances.
        scale = self.root_highs.get(key, high)
        if high - low <= max(0.1 * min(self.monitor.options.gap, 0.1) * high, 1e-6 * scale):
            return [Span(low, high)]
        if key.variable == "exists":
            return [Span(0, 0), Span(1, 1)]
        points = np.linspace(low, high, self.intervals + 1).tolist()
        return [Span(*ends) for ends in pairwise(points)]

    def position(self, key: Key) -> float | None:
        """A point of the interval that the solution selects. None if the unit is absent."""
        variable = self.variable(key)
        if key.variable != "exists" and not self.units[key.unit].exists.value:
            return None
        for cell, binary in self._binaries(key):
            if binary.value:
                return (cell.low + cell.high) / 2
        return variable.value

    def only(self, key: Key, cells: Sequence[Span]) -> Iterator[tuple[Any, float, float]]:
        """Limits that put a variable in neighbouring intervals, and so forbid all the others."""
        yield self.variable(key), cells[0].low, cells[-1].high
        if key.variable != "exists":
            yield self.units[key.unit].exists, 1, 1
        yield from ((binary, 0, 0) for cell, binary in self._binaries(key) if cell not in cells)

    def _binaries(self, key: Key) -> list[tuple[Span, Any]]:
        cells, binaries = self.cells(key), self.selected.get(id(self.variable(key)), ())
        return list(zip(cells, binaries, strict=True)) if len(binaries) == len(cells) > 1 else []


class Upper(Copy):
    """The original model, solved locally on the structure of a lower bounding solution."""

    def __init__(self, best: Incumbent) -> None:
        super().__init__(best.model, best.monitor, own_mean=True)
        self.apply("gdp.bigm")
        self.best = best
        self.tried: set[Structure] = set()

    def improve(self, lower: Lower) -> None:
        for variable in every(lower.model, Var):
            start_inside(variable)
        point, is_new = lower.point(), lower.structure not in self.tried
        self.tried.add(lower.structure)
        load_values(point)
        self._resize()
        self.move_to(point)
        # A concave cost has no derivative at the zero area of an absent unit.
        areas = [u.area for u in self.units if not u.exists.value and span_of(u.area).high > 0]
        areas = [area for area in areas if area.lb == 0 and not area.fixed]
        for area in areas:
            area.fix(0)
        solution = self.solve_locally()
        for area in areas:
            area.unfix()
        if not solution.values and is_new and self.best.value == math.inf:
            solution = self.solve_globally(math.inf)
        self.best.take(solution)

    def _resize(self) -> None:
        """The MILP's duties with their true areas are a network, even with no time for an NLP."""
        block = self.best.blocks[0]
        with suppress(InputError):
            if (network := block.network(least_areas=True)).check():
                block.load_network(network)
                if not any(violations(self.best.model)):
                    self.best.take_current()
