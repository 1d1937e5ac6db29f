"""Following a stream along its path.

The state is heat: the kW that the whole flow would have exchanged at that point of its curve.
A branch with half the flow moves twice as far for the same duty, and mixing adds duties.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from pyomo_hen.core.paths import Path, Split, names_in
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network

_LEAST_CHANGE = 1e-3  # K; a share that is worked out from less would be mostly rounding


class UnitPass(NamedTuple):
    """A `share` of the flow goes through `network.units[unit]`, from heat `start` to `end`."""

    unit: int
    share: float
    start: float
    end: float


class Branch(NamedTuple):
    """A bypass has no steps."""

    share: float
    steps: list["Step"]


class SplitPass(NamedTuple):
    """The flow parts at heat `start`, and has `end` once it is mixed."""

    start: float
    end: float
    branches: list[Branch]


Step: TypeAlias = UnitPass | SplitPass


class Flows:
    """The duties and stated shares of one stream's units in one period. 0 is no stated share."""

    def __init__(self, network: "Network", stream: Stream, period: int) -> None:
        self.index, self._stream = network.index, stream
        path = network.paths[stream.name]
        names = names_in(path)
        states = {name: network.units[self.index[name]].operations[period] for name in names}
        self._states = states
        self.duties = {name: state.duty for name, state in states.items()}
        # An idle unit is bypassed, and the stage-wise model has no shares for a phase change.
        has_shares = not (stream.changes_phase and network.is_staged) or any(
            () in step for step in path if not isinstance(step, str)
        )
        self.fractions: Mapping[str, float] = {
            name: state.hot_fraction if stream.is_hot else state.cold_fraction
            for name, state in states.items()
            if state.duty > 0 and has_shares
        }

    def duty(self, step: str | Split | Path) -> float:
        if isinstance(step, str):
            return self.duties[step]
        return sum(self.duties[name] for name in names_in(step))

    def branch_shares(self, split: Split, share: float) -> list[float]:
        """How a `share` of the whole flow divides. A bypass, or else idle branches, get the rest.

        A branch with no stated share takes flow in proportion to its duty, so that branches mix
        at one temperature if they can.
        """
        duties = [self.duty(branch) for branch in split]
        total = sum(duties)
        if total <= 0:
            return [share / (len(split) - split.count(())) if branch else 0.0 for branch in split]
        least, exact = zip(*map(self._stated_share, split), strict=True)
        shares, spare = list(least), share - sum(least)
        if unstated := [k for k, duty in enumerate(duties) if duty > 0 and not exact[k]]:
            heat = sum(duties[k] for k in unstated)
            per_kw = (spare + sum(least[k] for k in unstated)) / heat
            per_kw = min(per_kw, share / total) if () in split else per_kw
            even = all(per_kw * duties[k] > least[k] for k in unstated)
            for k in unstated:
                if spare <= 0:  # too much, which the check will say
                    shares[k] = least[k] or share * duties[k] / total
                else:
                    shares[k] = per_kw * duties[k] if even else least[k] + spare * duties[k] / heat
        idle = [split.index(())] if () in split else [k for k, q in enumerate(duties) if q <= 0]
        left = max(share - sum(shares), 0.0)
        for k in idle if () in split or left > RELATIVE_TOLERANCE * share else ():
            shares[k] = left / len(idle)
        return shares

    def _stated_share(self, branch: Path) -> tuple[float, bool]:
        """The least share that a branch's units need, and whether it can have no more."""
        for step in branch:
            if isinstance(step, str) and self.fractions.get(step, 0.0) > 0:
                return self.fractions[step], True
        least = 0.0
        for split in (step for step in branch if not isinstance(step, str)):
            shares, exact = zip(*map(self._stated_share, split), strict=True)
            if all(exact):
                return sum(shares), True
            least = max(least, sum(shares))
        implied = self._share_by_inlets(branch)
        return (implied, True) if implied else (least, False)

    def _share_by_inlets(self, branch: Path) -> float | None:
        """Where each unit on a branch has a bypass, only their inlets show the branch's flow."""
        steps = [step for step in branch if self.duty(step) > 0]
        if len(steps) < 2:
            return None
        firsts = (next(name for name in names_in(step) if self.duties[name] > 0) for step in steps)
        first, *later = (self._states[name].side(self._stream.is_hot).inlet for name in firsts)
        for count, inlet in enumerate(later, 1):
            if abs(inlet - first) > _LEAST_CHANGE:
                (start, latest), (end, last) = map(self._stream.curve.heat_range, (first, inlet))
                if start == latest < end == last:
                    return self.duty(tuple(steps[:count])) / (end - start)
        return None


def walk(network: "Network", stream: Stream, period: int = 0) -> list[Step]:
    """A stream's steps from its supply. `stream.after(heat)` gives the temperatures."""
    return follow(Flows(network, stream, period), network.paths[stream.name])


def follow(flows: Flows, path: Path) -> list[Step]:
    return _steps(flows, path, 0.0, 1.0, 0.0)


def _steps(flows: Flows, path: Path, heat: float, share: float, mixed: float) -> list[Step]:
    """A branch with no flow is shown to end where it is `mixed`."""
    steps: list[Step] = []
    for step in path:
        duty = flows.duty(step)
        end = heat + duty / share if share > 0 else mixed
        if isinstance(step, str):
            own = flows.fractions.get(step) or share
            steps.append(UnitPass(flows.index[step], own, heat, heat + duty / own if own else end))
        else:
            pairs = zip(step, flows.branch_shares(step, share), strict=True)
            branches = [Branch(own, _steps(flows, part, heat, own, end)) for part, own in pairs]
            steps.append(SplitPass(heat, end, branches))
        heat = end
    return steps


def unit_passes(steps: Sequence[Step]) -> Iterator[UnitPass]:
    for step in steps:
        if isinstance(step, UnitPass):
            yield step
        else:
            for branch in step.branches:
                yield from unit_passes(branch.steps)


def sides_of_units(network: "Network", period: int = 0) -> list[tuple[UnitPass, UnitPass]]:
    """Each unit's hot and cold side. A utility runs along its curve from 0 to 1."""
    found = {
        (each.unit, stream.is_hot): each
        for stream in network.problem.scenarios[period].streams
        for each in unit_passes(walk(network, stream, period))
    }
    wholes = (UnitPass(k, 1.0, 0.0, 1.0) for k in range(len(network.units)))
    return [(found.get((w.unit, True), w), found.get((w.unit, False), w)) for w in wholes]
