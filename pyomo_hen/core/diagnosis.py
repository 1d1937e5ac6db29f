"""Plain reasons why a problem has no network."""

from collections.abc import Iterator

from pyomo_hen.core.pinch import Segment, shortfall
from pyomo_hen.core.problem import Problem
from pyomo_hen.core.streams import Stream
from pyomo_hen.core.superstructure import least_approach

# A shortfall this small could be rounding, and is left for the search to judge.
_KELVIN_MARGIN = 1e-5
_LOAD_MARGIN = 1e-6


def obstacles(problem: Problem) -> list[str]:
    """Sentences that each prove, on their own, that no network exists."""
    found = []
    for name, scenario in zip(problem.period_names, problem.scenarios, strict=True):
        reasons = [*_out_of_reach(scenario)] or [*_short_of_heat(scenario)] or [*_loads(scenario)]
        found += [f"In period {name}, {r}" if problem.periods else r for r in reasons]
    return found


def _cannot_reach(problem: Problem, stream: Stream) -> str:
    if stream.changes_phase:
        return f"{stream.name} cannot exchange its {stream.load:g} kW"
    return f"{stream.name} cannot reach {stream.after(stream.load):g} {problem.temperature_unit}"


def _remedy(problem: Problem, stream: Stream) -> str:
    add = "a colder utility" if stream.is_hot else "a hotter utility"
    return f"Add {add}, or ease the target or EMAT ({problem.emat:g})."


def _out_of_reach(problem: Problem) -> Iterator[str]:
    for stream in problem.streams:
        if stream.load == 0:
            continue
        sign, other = (-1, "cold") if stream.is_hot else (1, "hot")
        partners = [
            side
            for side in problem.sides.values()
            if side.kind == other
            and side.load_range[1] > 0
            and not problem.forbids(*(side.name, stream.name)[::sign])
        ]
        if not partners:
            yield (
                f"{_cannot_reach(problem, stream)}: it has no {other} stream or utility to "
                f"meet. Add a {other} utility."
            )
            continue
        best = max(partners, key=lambda side: sign * side.supply)
        limit = best.supply - sign * least_approach(problem)
        if sign * (stream.after(stream.load) - limit) > _KELVIN_MARGIN:
            yield (
                f"{_cannot_reach(problem, stream)}: its {'coldest' if stream.is_hot else 'hottest'}"
                f" partner, {best.name} at {best.supply:g}, takes it no further than {limit:g}. "
                f"{_remedy(problem, stream)}"
            )


def _heat_shortfalls(problem: Problem, heating: bool) -> list[tuple[float, float]]:
    """(level, kW) by falling level: what utilities that enter beyond the level must supply.

    For cooling, levels are negated temperatures, so that both read as heating does.
    """
    sign, segments = 1 if heating else -1, []
    for stream in problem.streams:
        gives = stream.is_hot == heating
        load = stream.load_range[gives]
        shift = 0.0 if gives else problem.emat - _KELVIN_MARGIN
        ends = sorted(sign * end + shift for end in (stream.supply, stream.after(load)))
        segments.append(Segment(ends[0], ends[1], load if gives else -load))
    noise = _LOAD_MARGIN * sum(stream.load_range[1] for stream in problem.streams)
    tops = (sign * u.supply for u in problem.utilities if u.is_hot == heating)
    return [(top, lack) for top, lack in shortfall(segments, tops) if lack > noise]


def _short_of_heat(problem: Problem) -> Iterator[str]:
    for heating, sign, what in ((True, 1, "heating"), (False, -1, "cooling")):
        for level, lack in _heat_shortfalls(problem, heating):
            able = [u for u in problem.utilities if u.is_hot == heating and sign * u.supply > level]
            most = sum(utility.load_range[1] for utility in able)
            if lack > most * (1 + _LOAD_MARGIN):
                needy = [
                    stream
                    for stream in problem.streams
                    if stream.is_hot != heating
                    and sign * stream.after(stream.load) + problem.emat > level
                ]
                limits = ", ".join(f"max_load of {utility.name}" for utility in able)
                yield (
                    f"{' or '.join(_cannot_reach(problem, stream) for stream in needy[:5])}: "
                    f"after all heat recovery {lack:.6g} kW of {what} is still needed, and the "
                    f"utilities that can reach there offer {most:g} kW. "
                    + (f"Raise {limits}." if able else _remedy(problem, needy[0]))
                )
                break


def _loads(problem: Problem) -> Iterator[str]:
    for utility in problem.utilities:
        room = sum(s.load_range[1] for s in problem.streams if s.is_hot != utility.is_hot)
        if utility.load_range[0] > room * (1 + _LOAD_MARGIN):
            yield (
                f"{utility.name} cannot reach its min_load of {utility.load_range[0]:g} kW: "
                f"the streams can take {room:g} kW from it. Lower min_load."
            )
