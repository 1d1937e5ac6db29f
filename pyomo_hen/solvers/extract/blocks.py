"""A NetworkBlock's variables as forms, and the bounds that a user has put on them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

from pyomo_hen.blocks.as_built import span_of
from pyomo_hen.blocks.components import at
from pyomo_hen.blocks.exchanger import ExchangerBlockData
from pyomo_hen.blocks.stage import StageBlockData
from pyomo_hen.core.units import Place
from pyomo_hen.solvers.extract.algebra import (
    ONE,
    Column,
    Form,
    Row,
    combined,
    is_constant,
    negated,
    variables_in,
)
from pyomo_hen.solvers.extract.expressions import Reader
from pyomo_hen.solvers.rows import evaluate

_SPARE = 1.001  # on a duty's bound, for what the check forgives


class BlockForms:
    """Making one tells the reader the forms of the Block's variables."""

    def __init__(self, reader: Reader, block: Any, number: int) -> None:
        self.reader, self.algebra, self.block, self.number = reader, reader.algebra, block, number
        as_built, known = block.as_built, reader.known
        self._own = {
            id(v): (low, high) for v, low, high in (*as_built.other_limits, *as_built.limits)
        }
        self._duties: dict[tuple[str, int, int], Form] = defaultdict(dict)
        for variable, _, _ in as_built.limits:
            known[id(variable)] = partial(self._other, variable)
        for place, unit in block.exchanger.items():
            self._describe_unit(place, unit)
        for choice, disjuncts in as_built.disjunctions:
            *present, none = binaries = [each.binary_indicator_var for each in disjuncts]
            if isinstance(choice.parent_block(), ExchangerBlockData | StageBlockData):
                known[id(none)] = partial(self._none_of, present)
            else:
                known |= {id(binary): partial(self._of_segments, binary) for binary in binaries}
        for period, p in enumerate(block.period_keys):
            for name, utility in block.utility.items():
                stages = ((1.0, self._duties[name, k, period]) for k in block.stage)
                known[id(utility.load[p])] = combined(stages)
            for name, stream in block.stream.items():
                for position, location in enumerate(stream.path):
                    known[id(stream.at(location, p))] = partial(self._level, name, period, position)
                    if stream.has_segments:
                        heat = stream.heat[at(location, p)]
                        known[id(heat)] = partial(self._heat, name, period, position)

    def _column(self, variable: Any, kind: str, place: Place, period: int = 0) -> Form:
        column, (low, high) = Column(kind, self.number, place, period), self._own[id(variable)]
        self.algebra.ranges[column] = low, high * _SPARE if kind == "duty" else high
        form = self.reader.known[id(variable)] = {column: 1.0}
        return form

    def _other(self, variable: Any) -> Form:
        return self._column(variable, variable.name, ("", "", 0))

    def _of_segments(self, binary: Any) -> Form:
        """The engine has no column for it. A binary that is tied to nothing only relaxes."""
        self.algebra.restrictions.append(
            f"the model holds {binary.name}; the engine takes a stream with segments by its `heat`"
        )
        return {self.algebra.add_variable(binary.name, 0.0, 1.0, whole=True): 1.0}

    def _none_of(self, binaries: list) -> Form:
        return negated(combined((1.0, self.reader.variable(binary)) for binary in binaries))

    def _describe_unit(self, place: Place, unit: Any) -> None:
        (hot, cold, stage), known = place, self.reader.known
        self._column(unit.exists, "exists", place)
        self._column(unit.area, "area", place)
        self._column(unit.area_cost, "area_cost", place)
        for period, state in enumerate(unit.states):
            duty = self._column(state.duty, "duty", place, period)
            if not state.zones:
                self._column(state.hot_end, "hot_end", place, period)
                self._column(state.cold_end, "cold_end", place, period)
            if state.running is not unit.exists:
                known[id(state.running)] = partial(self._running, unit, state)
            for name, side in ((hot, state.hot), (cold, state.cold)):
                self._duties[name, stage, period] |= duty
                if name in self.block.stream:
                    ends = self.block.stream[name].ends(stage, self.block.period_keys[period])
                    inlet, outlet = (partial(self.reader.variable, end) for end in ends)
                    known[id(side.inlet)] = inlet
                    if not side.is_branch:
                        known[id(side.outlet)] = outlet
                else:
                    utility = self.block.problem.sides[name]
                    known[id(side.inlet)] = combined([(utility.supply, {ONE: 1.0})])
                    known[id(side.outlet)] = combined([(utility.target, {ONE: 1.0})])

    def _running(self, unit: Any, state: Any) -> Form:
        """The engine lets a unit with no duty lose its approaches, so this only relaxes."""
        name, algebra = state.running.name, self.algebra
        number = algebra.add_variable(name, 0.0, 1.0, whole=True)
        self.reader.users.append((state.running, number))
        algebra.add_row(
            self.reader.variable(state.duty), -math.inf, 0.0, name, negated({number: 1.0})
        )
        algebra.add_row(self.reader.variable(unit.exists) | {number: -1.0}, 0.0, math.inf, name)
        return {number: 1.0}

    def data(self, name: str, period: int, holding: bool = False) -> dict[str, Row]:
        """A stream's data, in the user's variables alone. A free FCp is one variable.

        A reader of tangents holds flows at their present values, and with `holding` all data.
        A stream that is off, or has segments, has none.
        """
        algebra, stream = self.algebra, self.block.stream[name]
        if (key := (self.number, period, name)) not in algebra.data:
            fields, p = {}, stream.period_keys[period]
            for field, (low, high) in stream.spans(p).items() if stream.has_data(p) else ():
                data = stream.component(field)[p]
                form: Form = {ONE: low}
                if low < high and (holding or (field == "fcp" and self.reader.radius is not None)):
                    form = self._hold(data, low, high)
                elif low < high:
                    form = self.reader.terms(data, data.name).form
                    if field == "fcp" or len(variables_in(form)) + (ONE in form) < len(form):
                        form = {algebra.variable_for(form, data.name): 1.0}
                    algebra.add_row(
                        form, low - 1e-12 * abs(low), high + 1e-12 * abs(high), data.name
                    )
                fields[field] = Row(form, low, high, data.name)
            algebra.data[key] = fields
        return algebra.data[key]

    def _hold(self, data: Any, low: float, high: float) -> Form:
        """Keep one of the data at its present value."""
        now = evaluate(data)
        level = min(max(now, low), high) if math.isfinite(now) else (low + high) / 2
        if math.isfinite(now):
            self.algebra.add_row(self.reader.terms(data, data.name).form, level, level, data.name)
        return {ONE: level}

    def _level(self, name: str, period: int, position: int) -> Form:
        """A stream's temperature after so many stages."""
        stream, data = self.block.stream[name], self.data(name, period)
        temperature = stream.at(stream.path[position], stream.period_keys[period])
        low, high = self._own[id(temperature)]
        if not data:  # with segments it is not linear in the duties
            return combined([(low, {ONE: 1.0})]) if low == high else self._other(temperature)
        if position == 0 or stream.changes_phase:
            return data["supply"].form
        if position == len(stream.path) - 1:
            return data["target"].form
        change = self.reader.quotient(self._heat(name, period, position), data["fcp"].form) or {}
        if not is_constant(data["fcp"].form):
            self.algebra.add_row(change, 0.0, (high - low) * _SPARE, stream.name)
        return combined([(1.0, data["supply"].form), (-1.0 if stream.is_hot else 1.0, change)])

    def _heat(self, name: str, period: int, position: int) -> Form:
        """What a stream has exchanged after so many stages."""
        stages = (min(self.block.stream[name].path[k : k + 2]) for k in range(position))
        return combined((1.0, self._duties[name, stage, period]) for stage in stages)

    def bounds(self) -> Iterator[tuple[Any, float, float]]:
        """The variables whose bounds a user has narrowed, with the new ones."""
        block, as_built = self.block, self.block.as_built
        # Raising these upper bounds frees nothing: the balances and the cost imply them.
        implied = {
            id(variable)
            for unit in block.exchanger.values()
            for variable in (unit.area, unit.area_cost, *(state.duty for state in unit.states))
            if variable is not unit.area or unit.max_area == math.inf
        }
        implied |= {id(load) for each in block.utility.values() for load in each.load.values()}
        binaries = {id(disjunct.binary_indicator_var) for disjunct in as_built.disjuncts}
        for variable, own_low, own_high in (*as_built.limits, *as_built.other_limits):
            low, high = span_of(variable)
            if low < own_low or (high > own_high and id(variable) not in implied):
                self.algebra.changes.append(
                    f"{variable.name} can go outside the Block's own bounds"
                )
            elif high > own_high and isinstance(form := self.reader.known[id(variable)], dict):
                self.algebra.ranges |= {key: (0.0, math.inf) for key in form if "area" in key.kind}
            if not variable.is_continuous() and id(variable) not in binaries:
                self.algebra.restrictions.append(
                    f"{variable.name} is discrete; set it equal to an integer Var of your own"
                )
            if low > own_low or high < own_high:
                yield (
                    variable,
                    low if low > own_low else -math.inf,
                    high if high < own_high else math.inf,
                )
