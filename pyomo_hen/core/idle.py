"""A plant's idle units, put back where they stand."""

from collections.abc import Mapping

from pyomo_hen.core.network import Network, draft_unit, worked_out
from pyomo_hen.core.paths import Address, Path, addresses, are_parallel, names_in


def with_idle_units(network: Network) -> Network:
    """The network with all its plant's units, and those first."""
    problem, paths = network.problem, dict(network.paths)
    units, none = {unit.name: unit for unit in network.units}, [0.0] * len(problem.scenarios)
    for stream, path in problem.paths.items():
        places = dict(addresses(path))
        for name in (name for name in places if name not in units):
            paths[stream] = _with_unit(paths[stream], name, places)
    old = [
        units.pop(unit.name)
        if unit.name in units
        else draft_unit(problem, unit.hot, unit.cold, none, name=unit.name)
        for unit in problem.existing
    ]
    return worked_out(problem, [*old, *units.values()], paths)


def _with_unit(path: Path, name: str, places: Mapping[str, Address]) -> Path:
    own, present = places[name], [other for other in names_in(path) if other in places]
    mates = [n for n in present if len(own) > 1 and places[n][:-1] == own[:-1]]
    if mates:  # on its branch
        mate = min(mates, key=lambda other: abs(places[other][-1] - own[-1]))
        return _replaced(path, mate, (mate, name) if places[mate] < own else (name, mate))
    beside = {other for other in present if are_parallel(places[other], own)}
    if steps := [k for k, step in enumerate(path) if beside & {*names_in(step)}]:
        around = path[steps[0] : steps[-1] + 1]
        is_split = len(around) == 1 and not isinstance(around[0], str)
        split = (*(around[0] if is_split else [around]), (name,))
        return (*path[: steps[0]], split, *path[steps[-1] + 1 :])  # type: ignore[arg-type]
    earlier = {other for other in present if places[other] < own}
    at = max((k + 1 for k, step in enumerate(path) if earlier & {*names_in(step)}), default=0)
    return (*path[:at], name, *path[at:])


def _replaced(path: Path, name: str, names: tuple[str, ...]) -> Path:
    steps: list = []
    for step in path:
        if isinstance(step, str):
            steps += names if step == name else [step]
        else:
            steps.append(tuple(_replaced(branch, name, names) for branch in step))
    return tuple(steps)
