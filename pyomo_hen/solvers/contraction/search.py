"""Section 5 of Faria, Kim and Bagajewicz (2015), whose step numbers these are."""

import heapq
import itertools
import math
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Constraint
from pyomo.core.expr.visitor import identify_variables

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.core.monitor import Monitor
from pyomo_hen.core.superstructure import Span
from pyomo_hen.solvers.contraction.models import Key, Lower, Subdomain, Upper
from pyomo_hen.solvers.incumbent import Incumbent
from pyomo_hen.solvers.models import active, objective_of
from pyomo_hen.transforms.errors import approximation_errors

MOST_INTERVALS = 64


class _Empty(Exception):
    """The box in hand holds nothing under the cutoff."""


class Search:
    """Whatever is eliminated or fathomed costs at least the Monitor's cutoff."""

    lower: Lower

    def __init__(self, model: Any, monitor: Monitor, config: ConfigDict) -> None:
        self.model, self.monitor, self.config = model, monitor, config
        self.best = Incumbent(model, monitor)
        self.upper, self.intervals = Upper(self.best), config.intervals
        self.keys: list[Key] = []
        units = self.upper.units
        for number, unit in enumerate(units):
            duty = ["duty"] if config.envelope or unit.law.exponent < 1 else []
            self.keys += [Key(number, name) for name in ("exists", *duty, "hot_end", "cold_end")]
        self.free_when_absent = _free_approaches(model, self.best.blocks[0])
        self.seen: dict[Key, list[float]] = {}  # where solutions under the cutoff have lain
        self.errors: list[float] = []  # by how much the MILP understates each unit's cost
        self.bound = -math.inf  # of the box in hand
        self.open: list[tuple[float, int, Subdomain]] = []
        self.milps = self.eliminated = 0
        self.failed = False

    @property
    def done(self) -> bool:
        return self.monitor.done or self.failed

    def contract(self) -> None:
        """Bound contraction alone, with more intervals whenever it stalls."""
        box: Subdomain = {}
        while not self.done and self.intervals <= MOST_INTERVALS:
            self._visit(box, contracting=True)
            if not self.done:
                self.intervals += self.lower.box == box  # step 6
                box = self.lower.box
        self._explain()

    def branch(self, contracting: bool) -> None:
        """Branch and bound, (a) without or (b) with one round of contraction at each node."""
        self.open, numbers = [(-math.inf, 0, {})], itertools.count(1)
        while self.open and not self.done:
            self.bound, _, box = heapq.heappop(self.open)
            self._visit(box, contracting)
            if self.bound < self.monitor.cutoff and not self.done:
                for half in self._bisect():
                    heapq.heappush(self.open, (self.bound, next(numbers), half))
        self._explain()

    def _explain(self) -> None:
        if not self.monitor.done:
            self.monitor.note(
                "The partition MILP could not raise the bound any further. "
                "To close the gap, use hen.global (--method global)."
            )

    def _visit(self, box: Subdomain, contracting: bool) -> None:
        """One iteration, or one node."""
        self.monitor.count_nodes()
        self.milps = self.eliminated = 0
        try:
            self._partition(box)
            self._bound_both_ways()
            cyclic = self.config.elimination == "cyclic"
            while contracting and not self.done and self._eliminate() and cyclic:
                self.seen = {key: [] for key in self.keys}  # the finer MILP may rule them out
        except _Empty:
            self._raise_bound(math.inf)
        except TimeoutError:
            self.failed = True
        columns = {"intervals": self.intervals, "milps": self.milps, "eliminated": self.eliminated}
        self.monitor.record("iteration", **columns)

    def _partition(self, box: Subdomain) -> None:
        try:
            self.lower = Lower(self.model, self.monitor, box, self.intervals, self.config.envelope)
        except InfeasibleConstraintException:
            raise _Empty from None

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        others = (least for least, *_ in self.open[:1])
        self.best.raise_bound(min(self.bound, self.monitor.cutoff, *others))

    def _bound_both_ways(self) -> None:
        """Steps 1 to 3."""
        self.milps += 1
        gap = 0.1 * self.monitor.options.gap
        found = self.lower.milp.solve(self.monitor.cutoff, gap=gap, watch=self._raise_bound)
        self._raise_bound(found.bound)
        self.failed = not found.finished
        if found.value < math.inf:
            self.seen = {key: [] for key in self.keys}
            self._remember()
            errors = approximation_errors(self.lower.units)
            self.errors = [e.cost if u.exists.value else -math.inf for u, e in errors.items()]
            self.upper.improve(self.lower)
        if self.bound >= self.monitor.cutoff:
            raise _Empty

    def _remember(self) -> None:
        for key, points in self.seen.items():
            if (point := self.lower.position(key)) is not None:
                points.append(point)

    def _eliminate(self) -> bool:
        """Steps 4 and 5: one pass over the variables. Says whether any range has narrowed."""
        before = self.eliminated
        for key in sorted(self.keys, key=lambda key: -self.errors[key.unit]):
            exists = span_of(self.lower.variable(Key(key.unit, "exists")))
            cells = self.lower.cells(key)
            if self.done or exists.high == 0 or len(cells) == 1:
                continue
            # A trial speaks only of a unit that exists, and an absent one must keep its values.
            anywhere = key.variable == "exists" or exists.low == 1 or key in self.free_when_absent
            kept = cells
            if anywhere or key.variable == "duty":
                kept = self._trim(key, kept)
            if anywhere:
                kept = self._trim(key, kept[::-1])[::-1]
            if kept != cells:
                self.eliminated += len(cells) - len(kept)
                self._partition(self.lower.box | {key: Span(kept[0].low, kept[-1].high)})
        return self.eliminated > before and not self.done

    def _trim(self, key: Key, cells: list[Span]) -> list[Span]:
        """Forbid the first intervals, as far as solutions have lain. Drop the rest if empty."""
        count = 1
        while count < len(cells):
            rest = sorted(cells[count:])
            if not any(rest[0].low <= point <= rest[-1].high for point in self.seen[key]):
                self.milps += 1
                found = self.lower.milp.solve(self.monitor.cutoff, self.lower.only(key, rest))
                if found.bound == math.inf:  # a proof, which a MILP that timed out never gives
                    return cells[:count]
                if found.value == math.inf:
                    break
                self._remember()
                if self.lower.structure not in self.upper.tried:
                    self.upper.improve(self.lower)
            count += 1
        return cells

    def _bisect(self) -> list[Subdomain]:
        """Halve the relatively widest variable of the unit whose cost is understated most."""
        lower = self.lower

        def width(key: Key) -> float:
            low, high = span_of(lower.variable(key))
            return 1 - low / high if len(lower.cells(key)) > 1 else 0.0

        keys = [key for key in self.keys if key.variable != "exists" and width(key)]
        if not keys:
            self.failed = True
            return []
        key = max(keys, key=lambda key: (self.errors[key.unit], width(key)))
        low, high = span_of(lower.variable(key))
        middle = (low + high) / 2
        return [lower.box | {key: half} for half in (Span(low, middle), Span(middle, high))]


def _free_approaches(model: Any, block: Any) -> set[Key]:
    """The approaches that no row of the user's holds, which mean nothing if the unit is absent."""
    own = {id(row) for row, _ in block.as_built.constraints}
    rows = [row for row in active(model, Constraint) if id(row) not in own]
    held = {id(v) for row in (*rows, objective_of(model)) for v in identify_variables(row.expr)}
    return {
        Key(number, name)
        for number, unit in enumerate(block.exchanger.values())
        for name in ("hot_end", "cold_end")
        if id(unit.component(name)) not in held
    }
