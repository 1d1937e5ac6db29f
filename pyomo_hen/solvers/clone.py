"""A copy of a model with its Arcs expanded, and the way between the two's values."""

from typing import Any

from pyomo.core import BooleanVar, TransformationFactory, Var
from pyomo.network import Arc

from pyomo_hen.solvers.models import Values, active, every


class Clone:
    """`model` is the copy. `twins` has each free Var, the copy's, and the unit of the copy's."""

    def __init__(self, model: Any) -> None:
        import pyomo.environ  # noqa: F401  (registers Pyomo's transformations)

        memo: dict[Any, Any] = {}
        self.model = model.clone(memo)
        self.twins = [(v, memo[id(v)], 1.0) for v in every(model, Var) if not v.fixed]
        self._logic = [(v, memo[id(v)]) for v in every(model, BooleanVar) if not v.fixed]
        if active(self.model, Arc):
            TransformationFactory("network.expand_arcs").apply_to(self.model)

    def point(self) -> Values:
        """The copy's present values, beside the original's variables and in their units."""
        values: Values = []
        for variable, twin in self._logic:
            binary = twin.get_associated_binary()
            truth = twin.value if binary is None or binary.value is None else binary.value > 0.5
            values.append((variable, truth))
        for variable, twin, unit in self.twins:
            values.append((variable, times(twin.value, unit)))
        return values

    def move_to(self, point: Values) -> None:
        """Give the copy's Vars the values of a point of the original."""
        values = {id(variable): value for variable, value in point}
        for variable, twin, unit in self.twins:
            if id(variable) in values:
                twin.set_value(times(values[id(variable)], 1 / unit), skip_validation=True)


def times(value: float | None, factor: float) -> float | None:
    return value if value is None or factor == 1 else value * factor
