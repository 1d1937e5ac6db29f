"""Tasks for the engine from a simplified model, and the way from their points back to it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_hen.blocks.network import with_streams
from pyomo_hen.blocks.stream import with_data
from pyomo_hen.core.network import Network
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.superstructure import Superstructure
from pyomo_hen.engine.linear import (
    FreeStream,
    Goal,
    Linear,
    LinearConstraint,
    Surroundings,
    UnitBound,
    Variable,
    cost_goal,
)
from pyomo_hen.engine.model import Point
from pyomo_hen.engine.task import Task
from pyomo_hen.solvers.extract.algebra import (
    ONE,
    Algebra,
    Column,
    Form,
    Row,
    combined,
    is_constant,
    variables_in,
)

Ranges = dict[tuple[int, int, str], tuple[float, float]]
"""By (network, period, stream), the targets that are free within a range and tied to no data."""


def problem_within(algebra: Algebra, block: Any, number: int, ranges: Ranges, at: Any) -> Problem:
    """A Block's problem with its streams at their widest. `at` gives the range of a form."""
    streams: dict[str, list] = {}
    for name, own in block.stream.items():
        for period, stream in enumerate(own.streams):
            if not algebra.data[number, period, name]:
                streams.setdefault(name, []).append(stream)
                continue
            spans = {
                field: tuple(min(max(end, row.low), row.high) for end in at(row.form))
                for field, row in algebra.data[number, period, name].items()
            }
            if (number, period, name) in ranges:
                spans["target"] = ranges[number, period, name]
            supply = spans.pop("supply")[stream.is_hot]
            fields = {f: span if f == "target" else span[1] for f, span in spans.items()}
            streams.setdefault(name, []).append(with_data(stream, supply=supply, **fields))
    return with_streams(block, streams)


def has_own_range(stream: Any) -> bool:
    return not stream.changes_phase and stream.target.ctype is Var


class Group:
    """Some networks, and the variables that go with them, as one Task."""

    def __init__(
        self,
        algebra: Algebra,
        blocks: dict[int, tuple[Any, Superstructure]],
        variables: Sequence[int],
        bounds: Sequence[UnitBound],
        ranges: Ranges,
        constant: float,
    ) -> None:
        self.algebra, self.ranges, self.variables = algebra, ranges, variables
        self.blocks = {number: block for number, (block, _) in blocks.items()}
        self._networks = {number: k for k, number in enumerate(blocks)}
        self._is_alone = all(network == 0 for network, *_ in algebra.data)
        self._numbers = {number: k for k, number in enumerate(variables)}
        rows = [self._row(row) for row in algebra.rows if self._holds(row.form)]
        relations = [
            each._replace(**{n: self._numbers[getattr(each, n)] for n in ("result", "a", "b")})
            for each in algebra.relations
            if each.result in self._numbers
        ]
        own = [
            each._replace(place=(*each.place[:3], self._networks[each.place[3]]))
            for each in bounds
            if each.place[3] in blocks
        ]
        superstructures = [superstructure for _, superstructure in blocks.values()]
        streams = [s for n, (_, each) in blocks.items() for s in self._streams(n, each.problem)]
        floors = (s.approach - block.superstructure.approach for block, s in blocks.values())
        around = Surroundings(
            [Variable(*algebra.range_of(number), algebra.whole[number]) for number in variables],
            relations,
            streams,
            self._problems,
            max(*floors, 0.0) if streams else 0.0,
        )
        self.task = Task(superstructures, self._goal(superstructures, constant), rows, own, around)

    def _has(self, key: Any) -> bool:
        if isinstance(key, int):
            return key in self._numbers
        return key != ONE and key.network in self._networks

    def _holds(self, form: Form) -> bool:
        return any(map(self._has, form)) or is_constant(form)

    def _place(self, key: Column) -> tuple:
        network = self._networks[key.network]
        return (*key.place, network) if network else key.place

    def _linear(self, form: Form, unit: float = 1.0) -> Linear:
        columns = [(k, c / unit) for k, c in form.items() if isinstance(k, Column) and self._has(k)]
        return Linear(
            {(self._place(key), key.period): c for key, c in columns if key.kind == "duty"},
            {self._place(key): c for key, c in columns if key.kind == "exists"},
            form.get(ONE, 0.0) / unit,
            {self._numbers[k]: form[k] / unit for k in variables_in(form) if self._has(k)},
            {self._place(key): c for key, c in columns if key.kind == "area"},
            {self._place(key): c for key, c in columns if key.kind == "area_cost"},
        )

    def _row(self, row: Row) -> LinearConstraint:
        """With no constant, and in kW if it has a duty."""
        form = dict(row.form)
        constant = form.pop(ONE, 0.0)
        duties = [abs(c) for key, c in form.items() if getattr(key, "kind", "") == "duty"]
        unit = max(duties or map(abs, form.values()), default=1.0)
        ends = (end - constant for end in (row.low, row.high))
        low, high = (end / unit if abs(end) > row.rounding else 0.0 for end in ends)
        return LinearConstraint(self._linear(form, unit), low, high)

    def _goal(self, superstructures: list[Superstructure], constant: float) -> Goal | None:
        """None stands for the total annual cost of one network."""
        linear = self._linear(self.algebra.objective.form)
        goal = Goal(replace(linear, constant=constant, area_costs={}), linear.area_costs)
        alone = len(superstructures) == 1 and not goal.linear.variables and not constant
        return None if alone and _same(goal, cost_goal(superstructures[0])) else goal

    def _streams(self, number: int, problem: Problem) -> list[FreeStream]:
        found = []
        for (network, period, name), fields in self.algebra.data.items():
            if network != number or all(is_constant(row.form) for row in fields.values()):
                continue
            stream, supply = problem.scenarios[period].stream(name), fields["supply"].form
            load, flow = fields.get("duty", Row({})).form, -1
            if "fcp" in fields:
                fall = (stream.fcp or 0.0) * (1 if stream.is_hot else -1)
                load = combined([(fall, supply), (-fall, fields["target"].form)])
                flow = next((self._numbers[k] for k in variables_in(fields["fcp"].form)), -1)
            forms = map(self._linear, (supply, load, load))
            found.append(FreeStream(self._networks[number], period, name, *forms, flow))  # type: ignore
        return found

    def _problems(self, y: np.ndarray) -> list[Problem]:
        at = partial(_twice, self.variable_values(y))
        return [problem_within(self.algebra, b, n, self.ranges, at) for n, b in self.blocks.items()]

    def variable_values(self, y: np.ndarray) -> dict[Any, float]:
        return {ONE: 1.0, **dict(zip(self.variables, y.tolist(), strict=True))}

    def unit_values(self, networks: Sequence[Network]) -> dict[Any, float]:
        """By Column. Those of absent units are left out."""
        values: dict[Any, float] = {}
        for number, network in zip(self.blocks, networks, strict=True):
            for unit in network.units:
                law = self.blocks[number].exchanger[unit.place].law
                sizes = {
                    "exists": 1.0,
                    "area": unit.area,
                    "area_cost": law.cost(unit.area) - law.fixed,
                }
                values |= {Column(kind, number, unit.place): size for kind, size in sizes.items()}
                for period, state in enumerate(unit.operations):
                    values[Column("duty", number, unit.place, period)] = state.duty
        return values

    def starts(self, networks: Sequence[Network]) -> list[Point]:
        """Points for those of the networks that fit, with the variables as they were read."""
        y = np.nan_to_num([self.algebra.starts[number] for number in self.variables])
        y = np.where(self.task.model.free.whole, np.rint(y), y)
        fitting = [
            [each for each in networks if each.problem.sides.keys() == block.problem.sides.keys()]
            for block in self.blocks.values()
        ]
        if len(fitting) == 1 and not fitting[0] and self._is_alone:
            fitting = [list(networks)]
        elif len(fitting) > 1 and all(len(own) == len(fitting) for own in fitting):
            fitting = [[own[k]] for k, own in enumerate(fitting)]  # one for each of like networks
        return [self.task.point(*each, y=y) for each in zip_longest(*fitting)]


def level_of(form: Form, values: dict[Any, float]) -> float:
    return sum(coefficient * values.get(key, 0.0) for key, coefficient in form.items())


def _twice(values: dict[Any, float], form: Form) -> tuple[float, float]:
    return (level := level_of(form, values)), level


def _same(a: Goal, b: Goal) -> bool:
    pairs: list[tuple[Any, Any]] = [
        (a.linear.duty, b.linear.duty),
        (a.linear.exists, b.linear.exists),
        (a.area_weights, b.area_weights),
    ]
    return all(
        math.isclose(x.get(key, 0.0), y.get(key, 0.0), rel_tol=1e-12)
        for x, y in pairs
        for key in x.keys() | y.keys()
    )
