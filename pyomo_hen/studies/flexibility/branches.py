"""Which duties move the temperatures that each unit meets, and on how much of the flow.

More flow on a branch brings all its temperatures nearer the supply, and changes none outside it.
So no limit gains from flow round the units: bypasses and idle branches are shut, and left out.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pyomo_hen.core import walk

Shares = tuple[float, ...]
"""Each branch's share of its stream's whole flow."""


class Course(NamedTuple):
    """The steps of a stream, which is the hot `side` (0) of its units or their cold one (1)."""

    stream: int
    side: int
    steps: Sequence[walk.Step]


class Branch(NamedTuple):
    """Its `units` include those of its own splits. The network gives it a `nominal` share."""

    stream: int
    side: int
    units: list[int]
    nominal: float


class StreamSplit(NamedTuple):
    """Two or more `branches`, which divide the flow of the branch `parent`, or else all of it."""

    parent: int | None
    branches: list[int]


class _Kept(NamedTuple):
    nominal: float
    steps: list["_Step"]


_Step: TypeAlias = int | list[_Kept]


class Branching:
    """The paths through some of a plant's `count` units.

    `kept` has their positions in the plant, by their positions in the network.

    A stretch runs from the start of a branch to the end of one of its steps. At the hot end (0) or
    the cold end (1) of unit `k`, the stream on a `side` has the heat

        trunk[k, end, side] @ duties + passed[k, end, side] @ heats

    where `heats = stretches @ duties / shares[branch_of]`.

    A split comes after the one that it is nested in.
    """

    def __init__(self, courses: Sequence[Course], kept: Mapping[int, int], count: int) -> None:
        self.branches: list[Branch] = []
        self.splits: list[StreamSplit] = []
        self.trunk = np.zeros((count, 2, 2, count))
        self._abreast = np.zeros((count, 2, count))  # the units of the outermost split
        self._own: dict[tuple[int, int], int] = {}  # the innermost branch, by unit and side
        self._stretches: list[tuple[int, list[int]]] = []
        self._passed: list[tuple[int, int, int, int]] = []
        outermost = []
        for course in courses:
            before: list[int] = []
            for step in _pruned(course.steps, kept):
                units, side = _units([step]), course.side
                self.trunk[np.ix_(units, (0, 1), [side], before)] = 1.0
                if isinstance(step, int):
                    self.trunk[step, 1 - side, side, step] = 1.0
                else:
                    self._abreast[np.ix_(units, [side], units)] = 1.0
                    outermost.append((min(units), side, course, step))
                before += units
        for *_, course, split in sorted(outermost, key=lambda found: found[:2]):
            self._add_split(course, split, None)
        self.branch_of = np.array([branch for branch, _ in self._stretches], int)
        self.stretches = np.zeros((len(self._stretches), count))
        for row, (_, units) in zip(self.stretches, self._stretches, strict=True):
            row[units] = 1.0
        self.passed = np.zeros((count, 2, 2, len(self._stretches)))
        for at in self._passed:
            self.passed[at] = 1.0
        self.split_of = np.repeat(range(len(self.splits)), [len(s.branches) for s in self.splits])
        # Whether a branch is another, or is nested in it.
        self.within = np.eye(len(self.branches), dtype=bool)
        for parent, branches in self.splits:
            if parent is not None:
                self.within[branches] |= self.within[parent]

    def _add_split(self, course: Course, split: list[_Kept], parent: int | None) -> None:
        stream, side, _ = course
        first, nested = len(self.branches), []
        self.splits.append(StreamSplit(parent, list(range(first, first + len(split)))))
        for b, (nominal, steps) in enumerate(
            sorted(split, key=lambda x: min(_units(x.steps))), first
        ):
            self.branches.append(Branch(stream, side, _units(steps), nominal))
            for n, step in enumerate(steps):
                last = len(self._stretches) - 1
                self._passed += (
                    (k, end, side, last)
                    for k in (_units([step]) if n else ())
                    for end in ((side,) if isinstance(step, int) else (0, 1))
                )
                self._stretches.append((b, _units(steps[: n + 1])))
                if isinstance(step, int):
                    self._passed.append((step, 1 - side, side, last + 1))
                    self._own[step, side] = b
                else:
                    nested.append((step, b))
        for step, b in nested:
            self._add_split(course, step, b)

    def by_duty(self, shares: Shares | None) -> np.ndarray:
        """The streams' heats per kW of each duty, as [unit, end, side, duty].

        Without `shares` they follow the duties, so that branches mix at one temperature. That is
        not linear part of the way along a branch. There the heat of the mixture stands in, which
        is never less, so that duties that keep the limits with it keep the true ones.
        """
        if shares is None:
            return self.trunk + self.passed.any(axis=3, keepdims=True) * self._abreast[:, None]
        return self.trunk + self.passed @ (self.stretches / np.array(shares)[self.branch_of, None])

    def ratios(self, flows: np.ndarray) -> np.ndarray:
        """Each branch's part of the flow that reaches its split, in proportion to `flows`."""
        return flows / np.bincount(self.split_of, flows)[self.split_of]

    def shares(self, flows: Sequence[float] | np.ndarray) -> Shares:
        """The shares if every split divides all its flow in proportion to `flows`."""
        if not self.branches:
            return ()
        return tuple(np.where(self.within, self.ratios(np.array(flows)), 1.0).prod(axis=1).tolist())

    def fractions(self, unit: int, shares: Shares) -> tuple[float, float]:
        """A unit's hot and cold share."""
        hot, cold = (self._own.get((unit, side)) for side in range(2))
        return 1.0 if hot is None else shares[hot], 1.0 if cold is None else shares[cold]


def _pruned(steps: Sequence[walk.Step], kept: Mapping[int, int]) -> list[_Step]:
    """The steps with the kept units alone, and with no more splits than those need."""
    found: list[_Step] = []
    for step in steps:
        if isinstance(step, walk.UnitPass):
            found += [kept[step.unit]] if step.unit in kept else []
        else:
            branches = list(_branches(step, kept))
            found += branches[0].steps if len(branches) == 1 else [branches] if branches else []
    return found


def _branches(split: walk.SplitPass, kept: Mapping[int, int]) -> Iterator[_Kept]:
    for branch in split.branches:
        steps = _pruned(branch.steps, kept)
        if len(steps) == 1 and not isinstance(steps[0], int):
            yield from steps[0]  # a branch that only splits again
        elif steps:
            yield _Kept(branch.share, steps)


def _units(steps: Sequence[_Step]) -> list[int]:
    return [
        k
        for step in steps
        for k in ([step] if isinstance(step, int) else (k for b in step for k in _units(b.steps)))
    ]
