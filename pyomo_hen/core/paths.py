"""A stream's path: its units' names from the supply, in series and in parallel."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from pyomo_hen.core.errors import InputError, located, suggestion
from pyomo_hen.core.streams import Stream, Utility
from pyomo_hen.core.units import Named

Path: TypeAlias = tuple["str | Split", ...]
Split: TypeAlias = tuple[Path, ...]
"""Branches that part at one point and mix at another. An empty one is a bypass."""
Paths = Mapping[str, Path]
Address = tuple[int, ...]
"""A unit's step on its path; then, in a split, its branch and its step on that; and so on."""

MAX_NESTING = 8
_EXAMPLE = '["E1", [["E2", "E3"], ["E4"]], "K1"]'


def names_in(step: str | Split | Path) -> Iterator[str]:
    """The units in a path or in a part of one."""
    if isinstance(step, str):
        yield step
    else:
        for part in step:
            yield from names_in(part)


def splits_in(path: Path) -> Iterator[Split]:
    """A path's splits, nested ones and lone bypasses too."""
    for step in path:
        if not isinstance(step, str):
            yield step
            for branch in step:
                yield from splits_in(branch)


def pruned(path: Path, without: Container[str]) -> Path:
    """The path without some units, and without bypasses."""
    steps: list = []
    for step in path:
        if isinstance(step, str):
            steps += [step] * (step not in without)
        else:
            branches = tuple(filter(None, (pruned(branch, without) for branch in step)))
            steps += [branches] if len(branches) > 1 else [s for own in branches for s in own]
    return tuple(steps)


def addresses(path: Path | Split, above: Address = ()) -> Iterator[tuple[str, Address]]:
    for position, step in enumerate(path):
        if isinstance(step, str):
            yield step, (*above, position)
        else:
            yield from addresses(step, (*above, position))


def are_parallel(one: Address, two: Address) -> bool:
    """Whether two units of a stream are on different branches of a split."""
    return next((k for k, (a, b) in enumerate(zip(one, two, strict=False)) if a != b), 0) % 2 == 1


def checked_paths(
    sides: Mapping[str, Stream | Utility], units: Sequence[Named], given: Any, key: str = "units"
) -> dict[str, Path]:
    """A path for each stream, which passes each of its units once. They are listed under `key`."""
    with located("paths"):
        if not isinstance(given, Mapping):
            raise InputError(f"expected a list for each stream, such as H1: {_EXAMPLE}")
        streams = [name for name, side in sides.items() if isinstance(side, Stream)]
        for name in (name for name in given if name not in streams):
            if name in sides:
                raise InputError(f"{name} is a utility, which has no path; leave it out")
            raise InputError(f"there is no stream {name!r}; {suggestion(name, streams)}")
        paths = {}
        for name in streams:
            with located(name):
                paths[name] = _path(given.get(name, ()), 0)
                _require_own_units(name, paths[name], units, key)
    return paths


def _path(steps: Any, depth: int) -> Path:
    if not isinstance(steps, list | tuple):
        what = "each branch of a split" if depth else "a path"
        raise InputError(f"{what} is a list, not {str(steps)[:40]!r}; write it as in {_EXAMPLE}")
    return tuple(step if isinstance(step, str) else _split(step, depth + 1) for step in steps)


def _split(branches: Any, depth: int) -> Split:
    if not isinstance(branches, list | tuple):
        raise InputError(f"{str(branches)[:40]} is no unit's name; put names in quotes")
    if depth > MAX_NESTING:
        raise InputError(f"splits are nested over {MAX_NESTING} deep; use fewer")
    split = tuple(_path(branch, depth) for branch in branches)
    if len(split) < 2 or split.count(()) > 1:
        raise InputError(
            "a split needs two or more branches, of which one may be the bypass []; "
            f"write it as in {_EXAMPLE}"
        )
    return split


def _require_own_units(stream: str, path: Path, units: Sequence[Named], key: str) -> None:
    listed = Counter(names_in(path))
    own = [unit.name for unit in units if stream in (unit.hot, unit.cold)]
    for name, count in listed.items():
        if count > 1:
            raise InputError(f"it passes {name} {count} times; list each unit once")
        if name not in own:
            for unit in units:
                if unit.name == name:
                    raise InputError(
                        f"{name} joins {unit.hot} and {unit.cold}, not {stream}; correct the "
                        "path or the unit"
                    )
            remedy = suggestion(name, own) if own else f"add it to '{key}'"
            raise InputError(f"there is no unit '{name}'; {remedy}")
    if missing := [name for name in own if name not in listed]:
        raise InputError(f"its path leaves out {', '.join(missing)}; list each of its units")
