"""What a grid diagram shows of each stream: circles, splits, pipes and labels, not yet placed.

A stream has a lane for each of its branches. Lanes are numbered down the whole diagram.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pyomo_hen.core.network import Network
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.walk import SplitPass, Step, UnitPass, walk
from pyomo_hen.report.style import degrees

RADIUS, SLOPE = 8.5, 9.0
BREAKPOINT = "◆"
_ROUNDING = 1e-6  # of a stream's heat or flow


class Label(NamedTuple):
    """Text `dx` right of its mark and `dy` under its lane. It runs away from the mark."""

    text: str
    role: Literal["temperature", "share", "breakpoints", "name", "duty", "change"]
    lane: int
    dx: float
    dy: float


@dataclass(eq=False)
class Mark:
    """A unit's circle, one end of a split, or one end of a stream."""

    stream: Stream
    lanes: range
    step: Step | None = None
    labels: list[Label] = field(default_factory=list)
    x: float = 0.0

    @property
    def unit(self) -> int:
        """A circle's position in the network's units."""
        assert isinstance(self.step, UnitPass)
        return self.step.unit


class Split(NamedTuple):
    left: Mark
    right: Mark
    circles: list[Mark]


class Pipe(NamedTuple):
    left: Mark
    right: Mark
    lane: int
    two_phase: bool


class StreamMarks:
    """One stream in one period. `splits` lists each split before those around it."""

    def __init__(self, network: Network, stream: Stream, period: int, first_lane: int) -> None:
        steps = walk(network, stream, period)
        self.stream, self._forward = stream, 1 if stream.is_hot else -1
        self.heat = steps[-1].end if steps else 0.0
        self.lanes = range(first_lane, first_lane + _lane_count(steps))
        self.circles: list[Mark] = []
        self.splits: list[Split] = []
        self.pipes: list[Pipe] = []
        supply, target = (Mark(stream, self.lanes[:1]) for _ in range(2))
        self.left, self.right = self._left_to_right(supply, target)
        self._follow(steps, supply, target, first_lane, 0.0, self.heat)

    @property
    def marks(self) -> list[Mark]:
        return [*self.circles, *(end for split in self.splits for end in (split.left, split.right))]

    def _left_to_right(self, upstream: Mark, downstream: Mark) -> tuple[Mark, Mark]:
        return (upstream, downstream) if self.stream.is_hot else (downstream, upstream)

    def _follow(
        self, steps: Sequence[Step], source: Mark, sink: Mark, lane: int, heat: float, mixed: float
    ) -> None:
        """A branch from `source`, where it has `heat`, to `sink`, past which it is `mixed`."""
        after = self.stream.after
        for step in steps:
            if isinstance(step, UnitPass):
                inlet = outlet = self._circle(step, lane)
            else:
                inlet, outlet = self._split(step, lane)
            self._pipe(source, inlet, lane, heat)
            source, heat = outlet, step.end
            repeated = step is steps[-1] and degrees(after(heat)) == degrees(after(mixed))
            if not repeated and after(heat) != after(step.start):
                dx = self._forward * (RADIUS + 3 if inlet is outlet else 1)
                outlet.labels.append(Label(degrees(after(heat)), "temperature", lane, dx, -7))
        self._pipe(source, sink, lane, heat)

    def _pipe(self, source: Mark, sink: Mark, lane: int, heat: float) -> None:
        curve, margin = self.stream.curve, _ROUNDING * self.stream.load
        two_phase = not (curve.piece(heat - margin).slope or curve.piece(heat + margin).slope)
        two_phase = two_phase and not self.stream.is_off
        self.pipes.append(Pipe(*self._left_to_right(source, sink), lane, two_phase))

    def _circle(self, step: UnitPass, lane: int) -> Mark:
        self.circles.append(circle := Mark(self.stream, range(lane, lane + 1), step))
        if step.share and (text := _breakpoints(self.stream, step)):
            circle.labels.append(
                Label(text, "breakpoints", lane, self._forward * (RADIUS + 3), 7.5)
            )
        return circle

    def _split(self, step: SplitPass, lane: int) -> tuple[Mark, Mark]:
        lanes, before = range(lane, lane + _lane_count([step])), len(self.circles)
        splitter, mixer = (Mark(self.stream, lanes, step) for _ in range(2))
        bypassed = step.start == step.end and not all(branch.steps for branch in step.branches)
        whole = sum(branch.share for branch in step.branches)
        for branch in step.branches:
            flow = whole * (not branch.steps) if bypassed else branch.share
            share = "<1%" if _ROUNDING < flow < 0.01 else f"{flow:.0%}"
            splitter.labels.append(Label(share, "share", lane, self._forward * (SLOPE + 3), -7))
            self._follow(branch.steps, splitter, mixer, lane, step.start, step.end)
            lane += _lane_count(branch.steps)
        self.splits.append(Split(*self._left_to_right(splitter, mixer), self.circles[before:]))
        return splitter, mixer


def _lane_count(steps: Sequence[Step]) -> int:
    splits = (step for step in steps if isinstance(step, SplitPass))
    return max((sum(_lane_count(b.steps) for b in split.branches) for split in splits), default=1)


def phase_change(stream: Stream) -> str:
    return "condenses" if stream.is_hot else "boils"


def _breakpoints(stream: Stream, step: UnitPass) -> str:
    """The breakpoints that a stream reaches in a unit, and any phase change there."""
    curve, margin = stream.curve, _ROUNDING * stream.load
    if not stream.segments or step.end - step.start <= 2 * margin:
        return ""
    inside = curve.between(step.start + margin, step.end - margin)
    latent = {piece.temperature for _, _, piece in inside if not piece.slope}
    reached = {p.temperature for p in curve.pieces if step.start < p.heat - margin <= step.end}
    words = [
        f"{phase_change(stream)} at " * (level in latent) + degrees(level)
        for level in sorted(latent | reached, reverse=True)
    ]
    if len(words) > 2:
        words = [f"{len(words)} breakpoints", *[phase_change(stream)] * bool(latent)]
    return " ".join(f"{BREAKPOINT} {word}" for word in words)
