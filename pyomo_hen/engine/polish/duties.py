"""An NLP while it is written: its duties, and the means to add variables and rows."""

from typing import NamedTuple

import numpy as np

from pyomo_hen.engine.chords import is_bent
from pyomo_hen.engine.model import Model, Point
from pyomo_hen.engine.paths import steps_of


class _RowBlock(NamedTuple):
    """The rows `low <= constant + matrix @ x <= high`, at their place among all rows."""

    place: slice
    matrix: np.ndarray
    constant: np.ndarray | float
    low: np.ndarray | float
    high: np.ndarray | float


class Side:
    """The hot or the cold side of each duty, as linear functions of the duties."""

    def __init__(
        self, model: Model, side: int, period: np.ndarray, unit: np.ndarray, step: np.ndarray
    ) -> None:
        stream = (model.cold if side else model.hot)[unit]
        stage, process = model.stage[unit], stream >= 0
        same = (stream == stream[:, None]) & (period == period[:, None]) & process
        self.stream = stream
        self.slope = model.slope[period, stream] * process
        self.span = self.slope * np.maximum(model.load_max[period, stream], 1e-9)
        self.inlet = np.where(process, model.supply[period, stream], model.utility_in[unit])
        self.outlet = np.where(process, self.inlet, model.utility_out[unit])
        self.before, self.beside = same & (step < step[:, None]), same & (step == step[:, None])
        # Only with segments can a bypass pay: it moves duty to a better film.
        inner = model.on_paths | (stage >= 1) & (stage <= model.stages)
        self.may_bypass = inner & is_bent(model.curves)[period, stream]


class Duties:
    """The first variables are the scaled duties of the units in `running[P, U]`."""

    def __init__(self, model: Model, start: Point, running: np.ndarray) -> None:
        self.model = model
        self.period, self.unit = self.at = np.nonzero(running)
        steps = steps_of(model, start.layout)[self.unit]
        self.sides = [
            Side(model, side, self.period, self.unit, steps[:, side]) for side in range(2)
        ]
        most = model.q_max[self.at]
        self.duty_scale = np.where(most > 0, most, 1.0)
        self.duty = np.minimum(np.maximum(start.q[self.at], model.q_min[self.at]), most)
        self.x = self.duty / self.duty_scale
        self.low, self.high = model.q_min[self.at] / self.duty_scale, most / self.duty_scale
        self.blocks: list[_RowBlock] = []
        self.terms: list[tuple] = []  # their rows, and then the fields of TERM
        self.height = 0

    def add_variables(self, start: np.ndarray, low: float) -> np.ndarray:
        columns = np.arange(len(self.x), len(self.x) + len(start))
        if len(start):
            self.x = np.append(self.x, np.maximum(start, low))
            self.low = np.append(self.low, np.full(len(start), low))
            self.high = np.append(self.high, np.full(len(start), np.inf))
        return columns

    def add_rows(self, by_duty: np.ndarray | int, *numbers: np.ndarray | float) -> tuple:
        """New rows with a constant, a low and a high end: their numbers and their matrix."""
        count = by_duty if isinstance(by_duty, int) else len(by_duty)
        matrix = np.zeros((count, len(self.x)))
        if not isinstance(by_duty, int):
            matrix[:, : len(self.unit)] = by_duty * self.duty_scale
        self.blocks.append(_RowBlock(slice(self.height, self.height + count), matrix, *numbers))
        self.height += count
        return np.arange(self.height - count, self.height), matrix
