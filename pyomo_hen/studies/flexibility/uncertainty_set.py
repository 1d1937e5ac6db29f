"""The box of operating points that a problem's deviations span."""

from typing import Any

import numpy as np

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.periods import Change, Period
from pyomo_hen.core.problem import ABSOLUTE_ZERO, Problem
from pyomo_hen.core.superstructure import Span, StreamRange

SUPPLY, TARGET, FLOW = range(3)
_COLUMNS = {"supply": SUPPLY, "target": TARGET, "fcp": FLOW, "duty": FLOW}
_LARGEST_SCALE = 100.0
# The box stops this share short of a zero flow, or of a supply that meets its target.
_MARGIN = 0.01


class UncertaintySet:
    """The boxes that the deviations span, at any scale, for streams with no segments.

    A point is an array [stream, (supply, target, flow)].

    The target is the end of the outlet's range that is nearest to the supply. The flow is
    the FCp, or the duty of a phase change, whose one temperature is its supply.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.streams = sorted(problem.streams, key=lambda stream: stream.name)
        self.number = {stream.name: s for s, stream in enumerate(self.streams)}
        self.sign = np.array([1.0 if stream.is_hot else -1.0 for stream in self.streams])
        self.changes_phase = np.array([stream.changes_phase for stream in self.streams])
        ends = [(s.supply, s.target_range[s.is_hot]) for s in self.streams]
        flows = [s.duty if s.changes_phase else s.fcp for s in self.streams]
        self.nominal = np.column_stack([ends, np.array(flows, float)])
        self.down, self.up = np.zeros_like(self.nominal), np.zeros_like(self.nominal)
        for deviation in problem.uncertainty:
            at = self.position(deviation.stream, deviation.field)
            if self.down[at] or self.up[at]:
                raise InputError(
                    f"uncertainty: {deviation.stream} changes phase at one temperature; "
                    "vary 'supply' or 'target', not both"
                )
            self.down[at], self.up[at] = deviation.low, deviation.high
        self.varies = self.up > self.down
        if not self.varies.any():
            raise InputError(
                "nothing is uncertain; add an [uncertainty] table such as "
                "H1 = { supply = [-10, 10] }, or pass --vary H1 supply -10 10"
            )
        self.largest, self.end = min(self._ends())

    def position(self, stream: str, field: str) -> tuple[int, int]:
        s = self.number[stream]
        return s, _COLUMNS["supply" if field == "target" and self.changes_phase[s] else field]

    def _ends(self) -> list[tuple[float, str]]:
        """The scales past which some stream's data make no sense."""
        ends = [(_LARGEST_SCALE, "the search ends")]
        zero = ABSOLUTE_ZERO[self.problem.temperature_unit]
        for s, stream in enumerate(self.streams):
            hot, cold = (SUPPLY, TARGET) if stream.is_hot else (TARGET, SUPPLY)
            at, down, up = self.nominal[s], self.down[s], self.up[s]
            margins = [
                (at[FLOW], -down[FLOW], "has almost no flow"),
                (at[SUPPLY] - zero, -down[SUPPLY], "nears absolute zero"),
                (stream.target_range[0] - zero, -down[TARGET], "nears absolute zero"),
            ]
            if not stream.changes_phase:
                margins.append((at[hot] - at[cold], up[cold] - down[hot], "arrives at its target"))
            ends += [
                (float((1 - _MARGIN) * room / rate), f"{stream.name} {what}")
                for room, rate, what in margins
                if rate > 0
            ]
        return ends

    def corners(self, scale: float) -> tuple[np.ndarray, np.ndarray]:
        return self.nominal + scale * self.down, self.nominal + scale * self.up

    def ranges(self, scale: float) -> dict[str, StreamRange]:
        """What each stream's data can be in the box of this scale."""
        ranges = {}
        for stream, low, high, at in zip(
            self.streams, *self.corners(scale), self.nominal, strict=True
        ):
            supply, flow = (Span(float(low[c]), float(high[c])) for c in (SUPPLY, FLOW))
            if stream.changes_phase:
                ranges[stream.name] = StreamRange(supply, supply, Span(np.inf, np.inf), flow.high)
                continue
            moves = low[TARGET] - at[TARGET], high[TARGET] - at[TARGET]
            target = Span(*np.add(stream.target_range, moves).tolist())
            span = max(supply.high - target.low, target.high - supply.low)
            ranges[stream.name] = StreamRange(supply, target, flow, flow.high * span)
        return ranges

    def scale(self, point: np.ndarray) -> float:
        """The scale of the smallest box that holds the point."""
        move = point - self.nominal
        reach = np.where(move > 0, self.up, self.down)
        return float(np.divide(move, reach, out=np.zeros_like(move), where=reach != 0).max())

    def direction(self, point: np.ndarray) -> np.ndarray:
        """The move from the nominal point towards this one, at scale 1."""
        return (point - self.nominal) / (self.scale(point) or 1.0)

    def loads(self, point: np.ndarray) -> np.ndarray:
        """The least heat that each stream must exchange. Leading axes are kept."""
        span = self.sign * (point[..., SUPPLY] - point[..., TARGET])
        return point[..., FLOW] * np.where(self.changes_phase, 1.0, span)

    def values(self, point: np.ndarray) -> dict[str, dict[str, float]]:
        """The uncertain parameters at a point, by stream and field."""
        values: dict[str, dict[str, float]] = {}
        for item in self.problem.uncertainty:
            value = float(point[self.position(item.stream, item.field)])
            values.setdefault(item.stream, {})[item.field] = float(f"{value:.7g}")
        return values

    def period(self, name: str, point: np.ndarray) -> Period:
        """The point as a period where the network must work, at no operating cost."""
        changes = []
        for stream, at, move in zip(self.streams, point, point - self.nominal, strict=True):
            fields: dict[str, Any] = {}
            if move[SUPPLY]:
                fields["supply"] = float(at[SUPPLY])
            if shift := float(move[SUPPLY if stream.changes_phase else TARGET]):
                low, high = (end + shift for end in stream.target_range)
                fields["target"] = fields["supply"] if stream.changes_phase else (low, high)
            if move[FLOW]:
                fields["duty" if stream.changes_phase else "fcp"] = float(at[FLOW])
            changes += [Change(stream.name, *item) for item in fields.items()]
        return Period(name, tuple(changes), weight=0.0)
