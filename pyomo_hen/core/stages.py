"""Stages as one way to make paths."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pyomo_hen.core.errors import InputError
from pyomo_hen.core.paths import Path, Paths, Split
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.tolerances import RELATIVE_TOLERANCE
from pyomo_hen.core.units import Place, Unit

if TYPE_CHECKING:
    from pyomo_hen.core.network import Network


class StagePaths(Mapping[str, Path]):
    """The paths that stages imply. A Network that is given these makes them anew from its units.

    So they are read-only: to change one, copy them into a dict.
    """

    def __init__(self, paths: Mapping[str, Path] | None = None) -> None:
        self._paths = dict(paths or {})

    def __getitem__(self, name: str) -> Path:
        return self._paths[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self._paths, **other}

    def __repr__(self) -> str:
        return repr(self._paths)

    @classmethod
    def of(cls, problem: Problem, units: Sequence[Unit]) -> "StagePaths":
        by_stage: dict[str, dict[int, list[Unit]]] = defaultdict(lambda: defaultdict(list))
        for unit in units:
            if unit.stage is None:
                raise InputError(
                    f"{unit.label} has no 'stage'; give every unit one, or give 'paths'"
                )
            for name in {unit.hot, unit.cold}:
                by_stage[name][unit.stage].append(unit)
        paths = {}
        for stream in problem.streams:
            stages = sorted(by_stage[stream.name].items(), reverse=not stream.is_hot)
            paths[stream.name] = tuple(_step(stream, own) for _, own in stages)
        return cls(paths)


def _step(stream: Stream, units: list[Unit]) -> str | Split:
    """A stage's units are in parallel, and flow that none of them takes goes round."""
    periods = zip(*(unit.operations for unit in units), strict=False)
    running = ([s.side(stream.is_hot).fraction for s in states if s.duty > 0] for states in periods)
    spare = any(shares and sum(shares) < 1 - RELATIVE_TOLERANCE for shares in running)
    branches: list[Path] = [(unit.name,) for unit in units]
    if spare and not stream.changes_phase:
        branches.append(())
    return tuple(branches) if len(branches) > 1 else units[0].name


def follow_stages(problem: Problem, units: Sequence[Unit], paths: Paths) -> bool:
    """Whether the units' stages give these paths, but for bypasses and the order of branches."""
    if isinstance(paths, StagePaths):
        return True

    def steps(path: Path) -> list[set[Path]]:
        return [{(step,)} if isinstance(step, str) else set(step) - {()} for step in path]

    if any(unit.stage is None for unit in units):
        return False
    return all(steps(paths[n]) == steps(own) for n, own in StagePaths.of(problem, units).items())


def is_held_to_stages(network: "Network") -> bool:
    return network.is_staged and network.problem.design.shape == "stages"


def has_free_shares(network: "Network") -> bool:
    """Whether branches may mix at any temperature. Only stages can forbid that."""
    return network.problem.design.mixing == "non-isothermal" or not is_held_to_stages(network)


def places_in(problem: Problem, network: "Network") -> list[Place | None]:
    """Each unit's place in a problem with another number of stages; None if its stage is gone.

    End coolers stay at the end. So does a cooler in the first stage that goes, if there is room.
    """
    old, new = network.problem.stages, problem.stages
    taken = {unit.place for unit in network.units}
    places: list[Place | None] = []
    for hot, cold, stage in (unit.place for unit in network.units):
        is_cooler = network.problem.unit_kind(hot, cold) == "cooler"
        if stage > old or (stage == new + 1 and is_cooler and (hot, cold, old + 1) not in taken):
            places.append((hot, cold, new + 1))
        else:
            places.append((hot, cold, stage) if stage <= new else None)
    return places
