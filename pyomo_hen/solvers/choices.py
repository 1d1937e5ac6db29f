"""Other values for a user's integers and indicators, within the rules that hold only those."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

from pyomo_hen.solvers.extract.algebra import ONE
from pyomo_hen.solvers.extract.read import Nearby, Reading
from pyomo_hen.solvers.extract.rows import unconditional
from pyomo_hen.solvers.models import networks_in

_SECONDS = 1.0
_FAR = 1e6  # for an integer with no bound


class Choices:
    """`variables` are the user's discrete ones, Booleans too."""

    def __init__(self, model: Any) -> None:
        reading = Reading(model, networks_in(model), Nearby(math.inf, False))
        algebra = reading.algebra
        users = [(v, k) for v, k in reading.reader.users if algebra.whole[k] and not v.fixed]
        self.variables = [variable for variable, _ in users]
        columns: dict[Any, int] = {key: column for column, (_, key) in enumerate(users)}
        for number in np.flatnonzero(algebra.whole).tolist():
            algebra.low[number] = max(algebra.low[number], -_FAR)
            algebra.high[number] = min(algebra.high[number], _FAR)
        whole = (row for row in algebra.rows if all(map(algebra.is_whole, row.form)))
        rows = [made for row in whole for made in unconditional(algebra, row)]
        for key in (key for row in rows for key in row.form):
            columns.setdefault(key, len(columns))
        columns.setdefault(ONE, len(columns))
        matrix = lil_array((len(rows), len(columns)))
        for number, row in enumerate(rows):
            for key, coefficient in row.form.items():
                matrix[number, columns[key]] = coefficient
        self._rows = LinearConstraint(matrix, [r.low for r in rows], [r.high for r in rows])
        self._bounds = np.array(list(map(algebra.range_of, columns)), float)

    def choose(self, random: np.random.Generator, changed: int | None = None) -> bool:
        """Set values that meet the rules, near the present ones but for one that is `changed`."""
        low, high = self._bounds.T.copy()
        count, costs = len(self.variables), np.zeros(len(low))
        now = [0.0 if v.value is None else float(v.value) for v in self.variables]
        now = np.clip(np.rint(now), low[:count], high[:count]).tolist()
        for column, level in enumerate(now):
            # One step at most, and only one way, so that the distance is linear.
            way = (
                1
                if level == low[column] or (level < high[column] and random.random() < 0.5)
                else -1
            )
            ends = level + way * (column == changed), level + way * max(1, 10 * (changed is None))
            low[column], high[column] = max(min(ends), low[column]), min(max(ends), high[column])
            costs[column] = way * random.uniform(1, 2)
        if (low > high).any():
            return False
        found = milp(
            costs,
            constraints=self._rows,
            integrality=np.ones(len(low)),
            bounds=Bounds(low, high),
            options={"time_limit": _SECONDS},
        )
        if found.x is None:
            return False
        for variable, level in zip(self.variables, found.x, strict=False):
            variable.set_value(bool(level > 0.5) if variable.is_logical_type() else round(level))
        return True
