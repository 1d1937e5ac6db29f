"""Following a stream along its path.

The state is heat: the kW that the whole flow would have exchanged at that point of its curve.
A branch with half the flow moves twice as far for the same duty, and mixing adds duties.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from pyomo_hen.core.paths import Path, Split, names_in
from pyomo_hen.core.streams import Stream

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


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
        self.index = network.index
        names = names_in(network.paths[stream.name])
        states = {name: network.units[self.index[name]].operations[period] for name in names}
        self.duties = {name: state.duty for name, state in states.items()}
        # At one temperature any share does any duty, and an idle unit is bypassed.
        self.fractions: Mapping[str, float] = {
            name: state.hot_fraction if stream.is_hot else state.cold_fraction
            for name, state in states.items()
            if state.duty > 0 and not stream.changes_phase
        }

    def duty(self, step: str | Split | Path) -> float:
        if isinstance(step, str):
            return self.duties[step]
        return sum(self.duties[name] for name in names_in(step))

    def branch_shares(self, split: Split, share: float) -> list[float]:
        """How a `share` of the whole flow divides. A bypass has what the others leave.

        A branch with no stated share takes flow in proportion to its duty, so that branches mix
        at one temperature if they can.
        """
        duties = [self.duty(branch) for branch in split]
        total = sum(duties)
        if total <= 0:
            return [share / (len(split) - split.count(())) if branch else 0.0 for branch in split]
        least, exact = zip(*map(self._stated_share, split), strict=True)
        spare = share - sum(least)
        unstated = sum(duty for duty, known in zip(duties, exact, strict=True) if not known)
        shares = []
        for duty, own, known in zip(duties, least, exact, strict=True):
            if duty > 0 and not known:
                even = share * duty / total
                if spare <= 0:
                    own = own or even  # too much, which the check will say
                elif () in split:
                    own += min(spare * duty / unstated, max(even - own, 0.0))
                else:
                    own += spare * duty / unstated
            shares.append(own)
        if () in split:
            shares[split.index(())] = max(share - sum(shares), 0.0)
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
        return least, False


def walk(network: "Network", stream: Stream, period: int = 0) -> list[Step]:
    """A stream's steps from its supply. `stream.after(heat)` gives the temperatures."""
    return _steps(Flows(network, stream, period), network.paths[stream.name], 0.0, 1.0, 0.0)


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
